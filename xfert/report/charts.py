"""A population's pictures, as small SVG with legends in HTML, which wrap on a narrow screen."""

import contextlib
import io
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfert.plot import by_age, by_year, surface
from xfert.plot.panels import Axes, named
from xfert.plot.sources import take
from xfert.plot.style import time_name
from xfert.report.markup import Html, join, tag
from xfert.report.notes import known_at
from xfert.report.overview import Row

_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "xfert",
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "axes.edgecolor": "#888888",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 5,
    "lines.linewidth": 1.4,
    "grid.color": "#e8e8e8",
}
_DASHES = {"--": "5 3", ":": "1.5 2.5"}
_SPARK = (96, 26)


@contextlib.contextmanager
def canvas() -> Iterator[Axes]:
    """The page's style, and axes for all its line charts: making ticks is what takes the time."""
    import matplotlib.style

    with matplotlib.style.context(["default", _SETTINGS]):
        ax = _axes(0.825)
        ax.grid(axis="y")
        ax.set_axisbelow(True)
        ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
        yield ax


def figures(groups: Mapping[str, xr.Dataset], row: Row, lines: Axes) -> list[Html]:
    """The pictures that one population's results allow, drawn on the axes of `canvas`."""
    root, rates = groups["/"], groups.get("period_rates", xr.Dataset())
    totals = take(root, ["tfr", "adjusted_tfr", "ccf", "cohort_mean_age", "share_projected"])
    wanted: list[tuple[str, Callable[..., Any], xr.Dataset]] = []
    series = "tfr" in root and known_at(root, "tfr", "period").sum() > 1
    if series:
        caption = "Period and cohort fertility" if "ccf" in root else "Period fertility"
        wanted.append((caption, by_year.tfr, totals))
    if (whole := known_at(root, "ccf", "cohort")).any():
        by_order = known_at(root, "ccf_by_order", "cohort").any()
        names = ["ccf", "share_projected"] + ["ccf_by_order", "share_projected_by_order"] * int(
            by_order
        )
        caption = "Completed fertility" + ", by birth order" * int(by_order)
        wanted.append((caption, by_year.ccf, take(root, names)))
    if row.cohort is not None and row.cohort in root["cohort"].values[whole]:
        one = groups["completed"].sel(cohort=row.cohort)
        wanted.append((f"Rates by age of the {row.cohort} cohort", by_age.age_schedules, one))
    elif row.period is not None:
        one = rates.sel(period=row.period)
        wanted.append((f"Rates by age in {time_name(one, 'period')}", by_age.age_schedules, one))
    elif not np.isnan(row.tfr):
        wanted.append(("Rates by age", by_age.age_schedules, rates))
    if series:
        wanted.append(("Rates by year and age", surface.lexis, rates))
    simulated = " (simulated)" * ("simulated" in root.attrs)
    return [_figure(caption + simulated, plot, data, lines) for caption, plot, data in wanted]


def sparkline(year: np.ndarray, tfr: np.ndarray, top: float) -> Html:
    """A TFR over `year`, on a scale from 0.5 to `top` that all populations share."""
    width, height = _SPARK
    x = 1 + (width - 2) * (year - year[0]) / max(1, year[-1] - year[0])
    y, level = (1 + (height - 2) * (top - value) / (top - 0.5) for value in (tfr, np.array(2.1)))
    known = np.isfinite(y)
    moves = np.where(np.append(False, known[:-1]), "L", "M")
    path = "".join(
        f"{m}{a:.1f} {b:.1f}" for m, a, b in zip(moves[known], x[known], y[known], strict=True)
    )
    rule = tag("path", d=f"M0 {level:.1f}H{width}", stroke="#ccc")
    line = tag("path", d=path, stroke="currentColor", fill="none", stroke_width=1.2)
    return tag("svg", rule, line, width=width, height=height, aria_hidden="true")


def _axes(width: float) -> Axes:
    from matplotlib.figure import Figure

    ax = Figure(figsize=(4.6, 2.9)).add_axes((0.135, 0.15, width, 0.82))
    ax.xaxis.set_label_coords(0.5, -0.11)
    ax.yaxis.set_label_coords(-0.095 / width, 0.5)
    return ax


def _figure(caption: str, plot: Callable[..., Any], data: xr.Dataset, lines: Axes) -> Html:
    ax = _axes(0.82) if plot is surface.lexis else lines
    for old in [*ax.lines, *ax.collections]:
        old.remove()
    ax.relim()
    drawn = plot(data.drop_attrs(deep=False), ax=ax)
    # The page has its own headings, legends and notes, so no label from a file is in a chart.
    ax.set_title("", loc="left", y=1)
    for extra in [*ax.texts, *filter(None, [ax.get_legend()])]:
        extra.remove()
    if plot is surface.lexis:
        ax.set_aspect("auto")
        ax.locator_params(axis="y", nbins=5)
        drawn.colorbar.ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
        drawn = []
    text = io.StringIO()
    ax.figure.savefig(text, format="svg", dpi=130, transparent=True)
    legend = tag("p", *(_swatch(*item) for item in named(drawn).items()), cls="legend")
    picture = tag("div", _small(text.getvalue()), role="img", aria_label=caption)
    return tag("figure", tag("figcaption", caption), picture, legend)


def _swatch(label: str, artist: Any) -> Html:
    from matplotlib.colors import to_hex

    if hasattr(artist, "get_xdata"):
        dashes = _DASHES.get(artist.get_linestyle())
        style = {
            "stroke": to_hex(artist.get_color()),
            "stroke_width": 2,
            "stroke_dasharray": dashes,
        }
    else:
        style = {"stroke": to_hex(artist.get_facecolor()[0], keep_alpha=True), "stroke_width": 10}
    mark = tag("svg", tag("path", d="M0 5H21", **style), width=21, height=10, aria_hidden="true")
    return tag("span", join([mark, " ", label]))


def _small(svg: str) -> Html:
    """matplotlib's SVG, fit to stand in a page, without what a screen does not show."""
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", svg, count=1)
    svg = re.sub(r"<metadata>.*?</metadata>|<style.*?</style>", "", svg, flags=re.DOTALL)
    svg = re.sub(r' id="(?:[\w.]+_\d+|unnamed|style|image\w+)"', "", svg)
    svg = re.sub(r"font-family: '[^']*';? ?| transform=\"rotate\(-0 [^)]*\)\"", "", svg)
    svg = re.sub(r'\b(d|x|y|transform)="[^"]*"', _rounded, svg)
    svg = re.sub(r"\s+", " ", re.sub(r">\s+<", "><", svg))
    return Html(svg.strip())


def _rounded(attribute: re.Match[str]) -> str:
    short = re.sub(r"-?\d+\.\d{2,}", lambda number: f"{float(number[0]):.1f}", attribute[0])
    return re.sub(r"\s*([ML])\s+", r"\1", short)
