"""The chart across populations: a row for each, from the highest TFR to the lowest."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from xfert.plot.style import BLACK, BLUE, GREEN, RED
from xfert.report.markup import Html, join, tag
from xfert.report.overview import HEADLINE_AGE, Row
from xfert.report.summary import REPLACEMENT
from xfert.report.svg import Scale, legend, sample, swatch

#: With more populations than this, only so many at each end of the ranking are named.
MOST_NAMED, AT_EACH_END = 60, 10


def named(rows: Sequence[Row]) -> list[Row]:
    """The populations that the chart names, and that get a section of their own."""
    if len(rows) <= MOST_NAMED:
        return list(rows)
    ranked = _ranked(rows)
    ends = {id(row) for row in (*ranked[:AT_EACH_END], *ranked[-AT_EACH_END:])}
    return [row for row in rows if id(row) in ends]


def ranking(rows: Sequence[Row], links: Mapping[int, str], interval: str, mark: str) -> Html:
    """The figure. `links` leads from the `id` of each named row to its section."""
    if len(ranked := _ranked(rows)) < 2:
        return Html()
    shown = [row for row in ranked if id(row) in links]
    values = [
        (row.tfr, row.tfr + row.timing, row.ccf, row.forecast, *row.forecast_interval)
        for row in shown
    ]
    x = Scale(np.array(values), 4, 96, tight=True)
    same_year = len({row.period for row in ranked}) == 1
    lines = [
        _line(
            join([
                tag("a", row.title, href=links[id(row)]),
                "" if same_year else tag("small", f" {row.period}"),
            ]),
            _marks(row, x),
            f"{row.tfr:.2f}",
            x,
        )
        for row in shown
    ]  # fmt: skip
    if others := [row for row in ranked if id(row) not in links]:
        places = dict.fromkeys(_at(x, row.tfr) for row in others)
        strokes = [_stroke(at, BLACK, opacity=0.45) for at in places]
        lines.insert(AT_EACH_END, _line(f"{len(others)} others", strokes, "", x))
    ticks = (tag("text", text, x=f"{at}%", y=13) for text, at in x.ticks.items())
    axis = tag("div", tag("span"), tag("svg", *ticks, text_anchor="middle"), tag("span", "TFR"))
    caption = "Births per woman, ranked by the latest TFR" + mark
    rule = {"replacement": swatch("#999", "2 2")} if x.low <= REPLACEMENT <= x.high else {}
    key = legend(_key(shown, interval) | rule)
    chart = tag("div", axis, *lines, axis if len(lines) > 20 else "", cls="ranking")
    return tag("figure", tag("figcaption", caption), key, chart)


def _ranked(rows: Sequence[Row]) -> list[Row]:
    return sorted((row for row in rows if not math.isnan(row.tfr)), key=lambda row: -row.tfr)


def _at(x: Scale, value: float) -> str:
    return f"{x(value):.1f}%"


def _line(name: str, marks: Sequence[Html], value: str, x: Scale) -> Html:
    grid = [
        tag("line", x1=f"{at}%", x2=f"{at}%", y2=20, stroke="#e6e6e6") for at in x.ticks.values()
    ]
    if x.low <= REPLACEMENT <= x.high:
        at = _at(x, REPLACEMENT)
        grid.append(tag("line", x1=at, x2=at, y2=20, stroke="#999", stroke_dasharray="2 2"))
    picture = tag("svg", *grid, *marks, aria_hidden="true")
    return tag("div", tag("span", name), picture, tag("span", value))


def _stroke(at: str, colour: str, y: int = 10, **look: float) -> Html:
    return tag("line", x1=at, x2=at, y1=y - 6, y2=y + 6, stroke=colour, **look)


def _dot(at: str, y: int = 10) -> Html:
    return tag("circle", cx=at, cy=y, r=3.6, fill=BLACK)


def _ring(at: str, y: int = 10) -> Html:
    return tag("circle", cx=at, cy=y, r=4, fill="none", stroke=RED, stroke_width=1.5)


def _diamond(at: str, y: int = 10) -> Html:
    return tag("svg", tag("path", d="M-5 0l5 5 5-5-5-5z", fill=BLUE), x=at, y=y, overflow="visible")


def _marks(row: Row, x: Scale) -> list[Html]:
    marks = []
    low, high = row.forecast_interval
    if high > low:
        ends = {"x1": _at(x, low), "x2": _at(x, high), "y1": 10, "y2": 10}
        marks.append(tag("line", **ends, stroke=GREEN, stroke_width=12, opacity=0.2))
    if row.until:
        marks.append(_stroke(_at(x, row.forecast), GREEN, stroke_width=2.5))
    for value, draw in ((row.ccf, _diamond), (row.tfr + row.timing, _ring), (row.tfr, _dot)):
        marks += [] if math.isnan(value) else [draw(_at(x, value))]
    return marks


def _key(rows: Sequence[Row], interval: str) -> dict[str, Html]:
    key = {"latest TFR": sample(_dot("50%", 6))}
    if any(not math.isnan(row.adjusted_tfr) for row in rows):
        key["without the recent effect of timing"] = sample(_ring("50%", 6))
    if any(not math.isnan(row.ccf) for row in rows):
        key[f"completed fertility of women then {HEADLINE_AGE}"] = sample(_diamond("50%", 6))
    if until := max(row.until or 0 for row in rows):
        key[f"TFR forecast for {until}"] = sample(_stroke("50%", GREEN, 6, stroke_width=2.5))
    if any(row.forecast_interval[1] > row.forecast_interval[0] for row in rows):
        key[f"its {interval}"] = swatch(GREEN, area=True)
    return key
