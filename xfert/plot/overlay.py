"""Several populations or scenarios on one axes, and the caller's own style."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfert.errors import FertError
from xfert.plot.style import BLACK, COLOURS, GREY, PROJECTED

#: Draws a picture's main line on some axes, with a label and in a colour.
Line = Callable[[Any, xr.Dataset, str, str], list[Any]]


def overlay(
    ax: Any, parts: Mapping[str, xr.Dataset], line: Line, style: dict[str, Any]
) -> list[Any]:
    """A `line` for each part, in colours that the axes do not have yet."""
    from matplotlib.colors import to_hex

    used = {to_hex(old.get_color()) for old in ax.lines if len(old.get_xdata())}
    free = sorted(COLOURS, key=lambda colour: colour in used)
    groups = []
    for i, (name, part) in enumerate(parts.items()):
        group = restyle(line(ax, part, name, free[i % len(free)]), style)
        if "color" in style and "label" not in style:  # a background, whose lines look alike
            for artist in (artist for artist in group if artist.get_gid() != "style"):
                artist.set_gid("unnamed")
        groups.append(group)
    if "color" not in style and len(groups) > 1:
        _join_past(groups)
    drawn = [artist for group in groups for artist in group]
    bands = {a.get_label(): a for a in drawn if a.get_gid() == "style" and not _is_line(a)}
    for artist in (artist for artist in drawn if artist.get_label() in bands):
        artist.set_gid("unnamed")
    for label, band in bands.items():
        look = {"color": GREY, "alpha": band.get_alpha(), "linewidth": 0}
        drawn.append(ax.fill_between([], [], [], label=label, gid="style", **look))
    return drawn


def restyle(artists: list[Any], style: Mapping[str, Any]) -> list[Any]:
    """Give matplotlib's keywords to the lines, or else to the areas. Projections stay dashed."""
    if not style or not artists:
        return artists
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.colors import same_color

    own = [a for a in artists if _is_line(a) and a.get_gid() != "style"] or artists
    first = own[0]
    look = normalize_kwargs(dict(style), first)
    try:
        if "label" in look:
            first.set_label(look.pop("label"))
        if _is_line(first) and "color" in look:
            colour, old = look.pop("color"), first.get_color()
            for artist in artists:
                has = artist.get_color() if _is_line(artist) else artist.get_facecolor()[0][:3]
                if same_color(has, old):
                    artist.set_color(colour)
        for artist in own:
            dashed = _is_line(artist) and artist.get_linestyle() == PROJECTED
            artist.set(**look | ({"linestyle": PROJECTED} if dashed else {}))
    except (AttributeError, TypeError, ValueError) as error:
        raise FertError(
            f"matplotlib refused a keyword ({error}). Check its name and its value."
        ) from None
    return artists


def _join_past(groups: list[list[Any]]) -> None:
    """Scenarios share their past, which is drawn once, in a colour of its own."""
    lines = [[a for a in group if _is_line(a) and a.get_gid() != "style"] for group in groups]
    if any(len(pair) != 2 for pair in lines):
        return
    shown = lines[0][0].get_xydata()
    if not all(np.array_equal(past.get_xydata(), shown, equal_nan=True) for past, _ in lines):
        return
    for group, (past, future) in zip(groups, lines, strict=True):
        future.set(label=past.get_label(), gid=None)
        if group is groups[0]:
            past.set(color=BLACK, label="observed")
        else:
            past.remove()
            group.remove(past)
        for key in [a for a in group if _is_line(a) and a.get_gid() == "style"]:
            key.set_gid("unnamed")


def _is_line(artist: Any) -> bool:
    return hasattr(artist, "get_xydata")
