"""What colours and dashes mean.

A solid line is observed, a dashed one is projected, and a dotted one is a model's estimate for a
time that was observed. Projected areas are hatched.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.dataset import last_parity_open, widths

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
)
BLACK, GREY = "#1a1a1a", "#666666"
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, GREY, "#882255", "#999933", "#332288")

#: More lines than this cannot be told apart.
MOST_LINES = len(COLOURS)

PROJECTED, ESTIMATED = "--", ":"
HATCH = "///"
#: A label from a user's file is text, whatever dollar signs it has.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}

AGE, RATE, BIRTHS = "Age (years)", "Births per woman-year", "Births per woman"


def curve(ax: Any, x: Any, y: Any, seen: Any = True, *, label: str, **style: Any) -> list[Any]:
    """A line that is dashed wherever it leads to or from a point that was not `seen`."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    seen, ahead = solid_and_dashed(x, y, seen)
    lines = []
    if seen.any():
        lines += ax.plot(x, np.where(seen, y, np.nan), label=label, **_dots(seen) | style)
    if ahead.any():
        dashed = _dots(ahead) | style | {"linestyle": PROJECTED, "markerfacecolor": "white"}
        name = {"gid": "unnamed"} if lines else {"label": label}
        lines += ax.plot(x, np.where(ahead, y, np.nan), **name, **dashed)
        lines += ax.plot([], [], PROJECTED, color=GREY, label="projected", gid="style")
    return lines


def solid_and_dashed(x: np.ndarray, y: np.ndarray, seen: Any) -> tuple[np.ndarray, np.ndarray]:
    """The points of a line's observed part, and of its projected part, which joins on to it."""
    known = np.isfinite(x) & np.isfinite(y)
    seen = np.broadcast_to(np.asarray(seen, dtype=bool), y.shape) & known
    future = known & ~seen
    return seen, known & (future | beside(future))


def band(ax: Any, x: Any, data: xr.Dataset, name: str, colour: str) -> list[Any]:
    """The intervals of `name`: between each pair of quantiles, or holding 80% of its paths."""
    if data.sizes.get("quantile", 0) > 1 and f"{name}_quantile" in data:
        ends = data[f"{name}_quantile"].sortby("quantile")
    elif data.sizes.get("draw", 0) > 1 and f"{name}_draw" in data:
        ends = data[f"{name}_draw"].quantile([0.1, 0.9], "draw", skipna=False)
    else:
        return []
    levels, values = ends["quantile"].values, ends.transpose("quantile", ...).values
    pairs, drawn = levels.size // 2, []
    alpha = 0.2 if pairs == 1 else 1 - 0.6 ** (1 / pairs)
    for i in range(pairs):
        low, high = values[i], values[-1 - i]
        if not (wide := high > low).any():
            continue
        style = {"linewidth": 0, "label": interval_name(levels[i], levels[-1 - i]), "gid": "style"}
        where = wide | beside(wide)
        drawn.append(ax.fill_between(x, low, high, where, color=colour, alpha=alpha, **style))
        if i:  # the legend shows an inner band as dark as it looks, on top of the outer ones
            drawn[-1].set_gid("unnamed")
            shade = 1 - (1 - alpha) ** (i + 1)
            drawn.append(ax.fill_between([], [], [], color=colour, alpha=shade, **style))
    return drawn


def interval_name(low: float, high: float) -> str:
    """What to call the range between two quantiles."""
    if np.isclose(low + high, 1):
        return f"{100 * (high - low):g}% interval"
    return f"{100 * low:g}% to {100 * high:g}% quantile"


def each_time(data: xr.Dataset, dim: str) -> Iterator[tuple[xr.Dataset, str, Any]]:
    """Each period or cohort, with its name and a colour that darkens with time."""
    from matplotlib import colormaps

    shades = colormaps["viridis"](np.linspace(0.8, 0, data.sizes[dim]))
    for i, shade in enumerate(shades):
        one = data.isel({dim: i})
        yield one, time_name(one, dim), shade


def each_parity(data: xr.Dataset) -> Iterator[tuple[xr.Dataset, str]]:
    """Each parity, or the one selected, with the colour that its births have in every picture."""
    count = data.sizes.get("parity")
    for one in [data] if count is None else (data.isel(parity=i) for i in range(count)):
        yield one, COLOURS[int(one["parity"]) % len(COLOURS)]


def class_name(one: xr.Dataset, offset: int = 0) -> str:
    """The selected parity, or with an offset of 1 its order, such as "4+"."""
    return f"{int(one['parity']) + offset}{'+' * last_parity_open(one)}"


def time_name(one: xr.Dataset, dim: str) -> str:
    """The selected year, or span of years."""
    first, width = int(one[dim]), int(widths(one, dim))
    return str(first) if width == 1 else f"{first}–{first + width - 1}"


def whole_years(ax: Any) -> None:
    """Put the ticks of the horizontal axis at whole numbers."""
    from matplotlib.ticker import MaxNLocator

    room = int(np.clip(2.2 * ax.bbox.width / ax.figure.dpi, 3, 10))
    ax.xaxis.set_major_locator(MaxNLocator(room, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)


def from_zero(ax: Any) -> None:
    """Make the vertical axis reach zero, and leave it free to grow."""
    ax.update_datalim([(0, 0)], updatex=False)
    for line in ax.lines:
        line.sticky_edges.y.append(0)


def beside(marked: np.ndarray) -> np.ndarray:
    """Which points have a marked neighbour."""
    padded = np.concatenate([[False], marked, [False]])
    return padded[:-2] | padded[2:]


def _dots(shown: np.ndarray) -> dict[str, Any]:
    """Markers for the points that have no neighbour, which a line would not show."""
    alone = shown & ~beside(shown)
    return {"marker": "o", "markersize": 3.5, "markevery": alone.tolist()} if alone.any() else {}
