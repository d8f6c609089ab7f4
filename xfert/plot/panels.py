"""One panel, or one for each label of `col`, with its title, legend and notes."""

import math
import textwrap
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xfert.core.dataset import selected_parity
from xfert.errors import FertError, import_extra
from xfert.plot.style import GREY, VERBATIM, class_name, time_name

#: matplotlib's types, which cannot be named without importing it.
Axes: TypeAlias = Any
Artist: TypeAlias = Any
#: A picture's artists, or with `col` its figure.
Drawn: TypeAlias = Any

#: More lines than this cannot be told apart, and more panels cannot be read.
MOST_LINES, MOST_PANELS = 10, 60
_SPREAD = ("quantile", "draw")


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
) -> Drawn:
    """Call `draw` on each panel's data, which have no other dimensions than `dims`.

    `legend` places the legend of a single panel, and `key` explains the colours in its stead.
    Without `col` the artists are returned, and with it the figure.
    """
    import_extra("matplotlib", "plot", "Plotting")
    col = facet(col)
    data = _reduced(data, dims, col).compute()
    parts = [data] if col is None else [data.isel({col: i}) for i in range(data.sizes[col])]
    grid = ax is None and col is not None
    axes = _new_axes(len(parts)) if ax is None else _given_axes(ax, len(parts))
    artists = []
    for one, part in zip(axes, parts, strict=True):
        drawn = draw(one, part)
        artists += drawn
        if not drawn:
            one.text(0.5, 0.5, "no data", color=GREY, ha="center", transform=one.transAxes)
        one.set_title(title(part, col), loc="left", fontsize="medium", **VERBATIM)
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
        _legend(artists[0].axes if artists else axes[0], artists, **legend or {})
    _note(axes[0], data, whole_figure=grid)
    return artists if col is None else axes[0].figure


def facet(col: str | None) -> str | None:
    """The dimension that `col` names. `order` stands for `parity`."""
    return "parity" if col == "order" else col


def one_order(ds: xr.Dataset, col: str | None, result: str | None = None) -> bool:
    """Whether each panel shows one birth order, as it must if `result` is held only by order."""
    no_total = f"{result}_by_order" in ds and result not in ds
    return facet(col) == "parity" or selected_parity(ds) is not None or no_total


def few(data: xr.Dataset, dim: str | None, col: str | None) -> list[str]:
    """`dim` in a list, if its labels are several, but few enough to have a line each."""
    fits = dim is not None and dim != facet(col) and 1 < data.sizes.get(dim, 1) <= MOST_LINES
    return [str(dim)] if fits else []


def title(part: xr.Dataset, col: str | None = None) -> str:
    """The labels that were selected, such as "SWE, cohort 1970, order 2"."""
    words, last = [], []
    for name, coord in part.coords.items():
        if coord.ndim:
            continue
        if name in ("period", "cohort"):
            last.append(("cohort " if name == "cohort" else "") + time_name(part, str(name)))
        elif name == "parity":
            last.append(f"order {class_name(part, 1)}")
        elif name in ("age", "duration", "jump_off"):
            last.append(f"{str(name).replace('_', '-')} {coord.values}")
        elif name != "lexis" and (name == col or coord.dtype.kind in "UOT"):
            text = coord.dtype.kind in "UOT"
            words.append(str(coord.values) if text else f"{name} {coord.values}")
    return ", ".join(words + last)


def named(artists: Sequence[Artist]) -> dict[str, Artist]:
    """The first artist of each label. Those that explain a style, not a colour, come last."""
    entries: dict[str, Artist] = {}
    for artist in sorted(artists, key=lambda artist: artist.get_gid() == "style"):
        if artist.get_gid() != "unnamed":
            entries.setdefault(artist.get_label(), artist)
    return entries


def _reduced(data: xr.Dataset, dims: Collection[str], col: str | None) -> xr.Dataset:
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
        raise FertError(
            f"The picture has no place for {sizes}. Select first, as in ds.sel({picks}){panel}."
        )
    return data.squeeze([dim for dim in free if dim != col])


def _example(data: xr.Dataset, dim: str) -> str:
    labels = data[dim].values.tolist()
    if dim == "parity":
        return f"order={labels[0] + 1}"
    return f"{dim}={labels[len(labels) // 2]!r}" if labels else f"{dim}=..."


def _new_axes(count: int) -> list[Axes]:
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    if count == 1:
        return [pyplot.subplots(figsize=(7, 4.3), layout="compressed")[1]]
    columns = 2 if count == 4 else min(count, 3 if count <= 9 else 5)
    rows = math.ceil(count / columns)
    size = (3.4 * columns + 0.8, 2.6 * rows + 0.8)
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


def _note(ax: Axes, data: xr.Dataset, *, whole_figure: bool) -> None:
    """Say under the picture what is not an observation."""
    notes = ["Simulated data."] if "simulated" in data.attrs else []
    notes += [data.attrs["note"]] if "note" in data.attrs else []
    notes += [f"Estimated: {data.attrs['estimated']}."] if "estimated" in data.attrs else []
    if not notes:
        return
    share = 1 if whole_figure else ax.get_position().width
    inches = share * ax.figure.bbox.width / ax.figure.dpi
    text = textwrap.fill(" ".join(notes), max(30, int(15 * inches)))
    style = {"fontsize": "x-small", "color": GREY, "ha": "left", **VERBATIM}
    if whole_figure:
        ax.figure.supxlabel(text, x=0.01, **style)
    else:
        under = ("axes fraction", ax.xaxis.label)
        ax.annotate(text, (0, 0), (0, -4), under, "offset points", va="top", gid="note", **style)
