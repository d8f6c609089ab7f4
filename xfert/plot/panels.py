"""One panel, or one for each label of `col`, with its title, legend and notes."""

import math
import textwrap
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xfert.core.dataset import selected_parity
from xfert.errors import FertError, import_extra
from xfert.plot.names import name_of
from xfert.plot.overlay import Line, overlay, restyle
from xfert.plot.style import GREY, MOST_LINES, VERBATIM, class_name, time_name

#: matplotlib's types, which cannot be named without importing it.
Axes: TypeAlias = Any
Artist: TypeAlias = Any
#: A picture's artists, or with `col` its figure.
Drawn: TypeAlias = Any

#: More panels than this cannot be read.
MOST_PANELS = 60
_SPREAD = ("quantile", "draw")
_LAST = ("period", "cohort", "parity", "age", "duration", "jump_off")


def panels(
    data: xr.Dataset,
    draw: Callable[[Axes, xr.Dataset], list[Artist]],
    *,
    dims: Collection[str],
    ax: Axes,
    col: str | None,
    labels: tuple[str, str],
    legend: dict[str, Any] | None = None,
    key: Callable[[list[Axes]], None] | None = None,
    hue: str | None = None,
    line: Line | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Call `draw` on each panel's data, which have no other dimensions than `dims`.

    With `hue`, `line` is called instead for each of its labels. `legend` places the legend of a
    single panel, and `key` explains the colours in its stead. Without `col` the artists are
    returned, and with it the figure.
    """
    import_extra("matplotlib", "plot", "Plotting")
    col, hue, size = facet(col), facet(hue), style.pop("figsize", None)
    if hue is not None:
        _check_hue(data, hue, [*dims, col], line, style)
    data = _reduced(data, [*dims, hue] if hue else dims, col, line is not None).compute()
    parts = [data] if col is None else [data.isel({col: i}) for i in range(data.sizes[col])]
    grid = ax is None and col is not None
    axes = _new_axes(len(parts), size) if ax is None else _given_axes(ax, len(parts))
    artists = []
    for one, part in zip(axes, parts, strict=True):
        shared = bool(one.get_legend())  # with an earlier picture
        if hue and line:
            each = [part.isel({hue: i}) for i in range(part.sizes[hue])]
            names = [_words(member, hue) for member in each]
            drawn = overlay(one, dict(zip(names, each, strict=True)), line, style)
        else:
            drawn = restyle(draw(one, part), style)
        artists += drawn
        if not drawn and not shared:
            one.text(0.5, 0.5, "no data", color=GREY, ha="center", transform=one.transAxes)
        heading = title(part, col)
        heading *= not shared or heading == one.get_title("left")
        one.set_title(heading, loc="left", fontsize="medium", **VERBATIM)
        one.spines[["top", "right"]].set_visible(False)
        one.set_xlabel(labels[0], **VERBATIM)
        if not grid or one.get_subplotspec().is_first_col():
            one.set_ylabel(labels[1], **VERBATIM)
    if key is not None:
        key(axes)
    elif grid:
        columns = int(axes[0].figure.get_figwidth() / 1.5)
        _legend(axes[0].figure, artists, loc="outside upper center", ncols=columns)
    else:
        owner = artists[0].axes if artists else axes[0]
        earlier = owner.get_legend().legend_handles if owner.get_legend() else []
        _legend(owner, [*earlier, *artists], **legend or {})
    _note(axes[0], data, source, whole_figure=grid)
    return artists if col is None else axes[0].figure


def facet(col: str | None) -> str | None:
    """The dimension that `col` names. `order` stands for `parity`."""
    return "parity" if col == "order" else col


def one_order(ds: xr.Dataset, col: str | None, result: str | None = None) -> bool:
    """Whether each panel shows one birth order, as it must if `result` is held only by order."""
    no_total = f"{result}_by_order" in ds and result not in ds
    return facet(col) == "parity" or selected_parity(ds) is not None or no_total


def each_order(col: str | None, hue: str | None) -> list[str]:
    """`parity` in a list, if each order gets a line and a colour in every panel."""
    return ["parity"] if facet(col) != "parity" and hue is None else []


def few(data: xr.Dataset, dim: str | None, col: str | None) -> list[str]:
    """`dim` in a list, if its labels are several, but few enough to have a line each."""
    fits = dim is not None and dim != facet(col) and 1 < data.sizes.get(dim, 1) <= MOST_LINES
    return [str(dim)] if fits else []


def title(part: xr.Dataset, col: str | None = None) -> str:
    """The labels that were selected, such as "Sweden, cohort 1970, order 2"."""
    chosen = [
        str(name)
        for name, coord in part.coords.items()
        if not coord.ndim
        and name != "lexis"
        and (name in (col, *_LAST) or coord.dtype.kind in "UOT")
    ]
    return ", ".join(_words(part, name) for name in sorted(chosen, key=lambda name: name in _LAST))


def _words(part: xr.Dataset, name: str) -> str:
    if name in ("period", "cohort"):
        return ("cohort " if name == "cohort" else "") + time_name(part, name)
    if name == "parity":
        return f"order {class_name(part, 1)}"
    return name_of(name.replace("_", "-") if name in _LAST else name, part[name].item())


def named(artists: Sequence[Artist]) -> dict[str, Artist]:
    """The first artist of each label. Those that explain a style, not a colour, come last."""
    entries: dict[str, Artist] = {}
    for artist in sorted(artists, key=lambda artist: artist.get_gid() == "style"):
        if artist.get_gid() != "unnamed":
            entries.setdefault(artist.get_label(), artist)
    return entries


def _check_hue(
    data: xr.Dataset, hue: str, taken: list[str | None], line: Line | None, style: dict[str, Any]
) -> None:
    if line is None:
        raise FertError(f"This picture has no place for hue. Pass col={hue!r} instead.")
    if hue not in (free := [str(dim) for dim in data.dims if dim not in (*taken, *_SPREAD)]):
        cure = f"Choose one of {', '.join(map(repr, free))}." if free else "Leave it out."
        raise FertError(f"hue={hue!r} is not a dimension that can have colours here. {cure}")
    if data.sizes[hue] > MOST_LINES and "color" not in style:
        raise FertError(
            f"hue={hue!r} would need {data.sizes[hue]} colours. Select up to {MOST_LINES} with "
            f"ds.sel({hue}=[...]), or draw all as a background, with color='0.8'."
        )


def _reduced(data: xr.Dataset, dims: Collection[str], col: str | None, hue: bool) -> xr.Dataset:
    free = [str(dim) for dim in data.dims if dim not in (*dims, *_SPREAD)]
    free.sort(key=lambda dim: data.sizes[dim])
    if col is not None and col not in free:
        cure = f"Choose one of {', '.join(map(repr, free))}." if free else "Leave it out."
        raise FertError(f"col={col!r} is not a dimension that can make panels here. {cure}")
    if col is not None and not 0 < data.sizes[col] <= MOST_PANELS:
        raise FertError(
            f"col={col!r} would make {data.sizes[col]} panels. Select 1 to {MOST_PANELS} first, "
            f"with ds.sel({col}=[...])."
        )
    left = [dim for dim in free if dim != col and data.sizes[dim] != 1]
    if left:
        sizes = " and ".join(f"{data.sizes[dim]} labels of {dim!r}" for dim in left)
        picks = ", ".join(_example(data, dim) for dim in left)
        panel = f", or pass col={left[0]!r}" if col is None else ""
        panel += f" or hue={left[0]!r}" if hue and panel else ""
        raise FertError(
            f"The picture has no place for {sizes}. Select first, as in ds.sel({picks}){panel}."
        )
    return data.squeeze([dim for dim in free if dim != col])


def _example(data: xr.Dataset, dim: str) -> str:
    labels = data[dim].values.tolist()
    if dim == "parity":
        return f"order={labels[0] + 1}"
    return f"{dim}={labels[len(labels) // 2]!r}" if labels else f"{dim}=..."


def _new_axes(count: int, size: tuple[float, float] | None) -> list[Axes]:
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    if count == 1:
        return [pyplot.subplots(figsize=size or (7, 4.3), layout="compressed")[1]]
    columns = 2 if count == 4 else min(count, 3 if count <= 9 else 5)
    rows = math.ceil(count / columns)
    size = size or (3.4 * columns + 0.8, 2.6 * rows + 0.8)
    figure = pyplot.figure(figsize=size, layout="compressed")
    axes = figure.subplots(rows, columns, sharex=True, sharey=True).ravel().tolist()
    for i, one in enumerate(axes):
        one.tick_params(labelbottom=True)
        if i >= count:
            one.remove()
    return axes[:count]


def _given_axes(ax: Axes, count: int) -> list[Axes]:
    axes = np.ravel(ax).tolist()
    if len(axes) != count or not all(hasattr(one, "add_collection") for one in axes):
        raise FertError(f"ax must be matplotlib axes, one for each panel: {count} here.")
    return axes


def _legend(owner: Any, artists: Sequence[Artist], **place: Any) -> None:
    if entries := named(artists):
        style = {"frameon": False, "fontsize": "small", **place}
        for text in owner.legend(list(entries.values()), list(entries), **style).get_texts():
            text.set(**VERBATIM)


def _note(ax: Axes, data: xr.Dataset, source: bool | str, *, whole_figure: bool) -> None:
    """Say under the picture what is not an observation, and where the data came from."""
    notes = ["Simulated data."] if "simulated" in data.attrs else []
    notes += [data.attrs["note"]] if "note" in data.attrs else []
    notes += [f"Estimated: {data.attrs['estimated']}."] if "estimated" in data.attrs else []
    if source is True:
        source = "simulated" not in data.attrs and data.attrs.get("source", False)
    notes += [f"Source: {str(source).rstrip('.')}."] if source else []
    for old in [text for text in ax.texts if text.get_gid() == "note"]:
        said = old.get_text().replace("\n", " ")
        notes = [said, *(note for note in notes if note not in said)]
        old.remove()
    if not notes:
        return
    share = 1 if whole_figure else ax.get_position().width
    inches = share * ax.figure.bbox.width / ax.figure.dpi
    text = textwrap.fill(" ".join(notes), max(30, int(15 * inches)), break_on_hyphens=False)
    style = {"fontsize": "x-small", "color": GREY, "ha": "left", **VERBATIM}
    if whole_figure:
        ax.figure.supxlabel(text, x=0.01, **style)
    else:
        under = ("axes fraction", ax.xaxis.label)
        ax.annotate(text, (0, 0), (0, -4), under, "offset points", va="top", gid="note", **style)
