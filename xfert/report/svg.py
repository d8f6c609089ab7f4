"""Charts as small SVG, written directly: a plotting library takes longer than the whole run.

No label from a file is drawn inside one. Legends are HTML, so that they wrap on a narrow screen.
"""

import base64
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xfert.plot.style import GREY, beside, solid_and_dashed
from xfert.report.markup import Html, join, tag

DASHED, DOTTED = "5 3", "1.5 2.5"
_WIDTH, _HEIGHT = 420, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 36, 404, 24, 212
_SPARK = (96, 26)
#: From no births to the most, in red, green and blue.
_SHADES = np.array([[255, 255, 229], [161, 218, 180], [65, 182, 196], [44, 127, 184], [8, 29, 88]])


@dataclass(frozen=True)
class Series:
    """A line that is dashed where it was not `seen`, with a band from `low` to `high`."""

    label: str
    colour: str
    x: np.ndarray
    y: np.ndarray
    seen: np.ndarray | bool = True
    dashes: str | None = None
    #: The band's name, and its lower and upper edge.
    band: tuple[str, np.ndarray, np.ndarray] | None = None


class Scale:
    """Round ticks for some values, and where each value lies between `start` and `end`."""

    def __init__(
        self,
        values: np.ndarray,
        start: float,
        end: float,
        *,
        years: bool = False,
        tight: bool = False,
    ) -> None:
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        if high - low < 1e-6:
            low, high = (low - 1, high + 1) if years else (max(0, low - 0.1), high + 0.1)
        rough = max((high - low) / (7 if years else 6), years)
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * n for n in (1, 2, 5, 10) if unit * n >= rough - 1e-12)
        if not (years or tight):
            low, high = step * math.floor(low / step), step * math.ceil(high / step)
        self.low, self.high, self.start, self.end = low, high, start, end
        ticks = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        digits = max(0, -math.floor(math.log10(step) + 1e-9))
        self.ticks = {f"{tick:.{digits}f}": round(float(self(tick)), 1) for tick in ticks}

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        share = (np.asarray(values) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)


def lines(
    caption: str, series: Sequence[Series], titles: tuple[str, str], *, from_zero: bool = False
) -> Html:
    """A figure of lines. It is empty if they have no points."""
    series = [one for one in series if np.isfinite(one.x + one.y).any()]
    if not series:
        return Html()
    heights = [v[np.isfinite(one.y)] for one in series for v in (one.y, *(one.band or ())[1:])]
    heights += [np.zeros(1)] * from_zero
    along = np.concatenate([one.x[np.isfinite(one.y)] for one in series])
    x = Scale(along, _LEFT, _RIGHT, years=True)
    y = Scale(np.concatenate(heights), _BOTTOM, _TOP)
    areas, paths = [], []
    named: dict[str, Html] = {}
    styles: dict[str, Html] = {}
    for one in series:
        across = x(one.x)
        if one.band and (d := _area(across, y(one.band[1]), y(one.band[2]))):
            areas.append(tag("path", d=d, fill=one.colour, opacity=0.18))
            styles.setdefault(one.band[0], swatch(one.colour, area=True))
        solid, dashed = solid_and_dashed(one.x, one.y, one.seen)
        for shown, dashes in ((solid, one.dashes), (dashed, DASHED)):
            if shown.any():
                d = _line(across, y(one.y), shown)
                paths.append(tag("path", d=d, stroke=one.colour, stroke_dasharray=dashes))
                named.setdefault(one.label, swatch(one.colour, dashes))
        if solid.any() and dashed.any():
            styles.setdefault("projected", swatch(GREY, DASHED))
    drawn = tag("g", *paths, fill="none", stroke_width=1.6)
    return _figure(caption, [*_frame(x, y, titles), *areas, drawn], named | styles)


def surface(
    caption: str, year: np.ndarray, age: np.ndarray, rates: np.ndarray, titles: tuple[str, str]
) -> Html:
    """A figure of `rates` by single year and age. `year` and `age` hold the two ends of each."""
    top = np.nanmax(rates) or 1.0
    x, y = Scale(year, _LEFT, _RIGHT, years=True), Scale(age, _BOTTOM, _TOP, years=True)
    size = {"x": _LEFT, "y": _TOP, "width": _RIGHT - _LEFT, "height": _BOTTOM - _TOP}
    image = tag("image", href=_png(rates.T[::-1] / top), preserveAspectRatio="none", **size)
    levels = np.linspace(0, top, len(_SHADES))
    key = {
        f"{level:.2f}": swatch("#{:02x}{:02x}{:02x}".format(*shade), area=True, opacity=1)
        for level, shade in zip(levels, _SHADES, strict=True)
    }
    return _figure(caption, [*_frame(x, y, titles), image], key | {"births per woman-year": Html()})


def sparkline(one: Series, years: tuple[int, int], levels: tuple[float, float]) -> Html:
    """A TFR on scales that all populations share, with a rule at 2.1."""
    width, height = _SPARK

    def y(value: np.ndarray | float) -> np.ndarray:
        return 1 + (height - 2) * (levels[1] - np.asarray(value)) / (levels[1] - levels[0])

    x = 1 + (width - 2) * (one.x - years[0]) / max(1, years[1] - years[0])
    parts = [tag("path", d=f"M0 {y(2.1):.1f}H{width}", stroke="#ccc")]
    if one.band and (d := _area(x, y(one.band[1]), y(one.band[2]))):
        parts.append(tag("path", d=d, fill=one.colour, opacity=0.18))
    for shown, dashes in zip(solid_and_dashed(x, one.y, one.seen), (None, "2 1.5"), strict=True):
        if shown.any():
            d = _line(x, y(one.y), shown)
            parts.append(tag("path", d=d, stroke=one.colour, stroke_dasharray=dashes))
    return tag("svg", *parts, width=width, height=height, fill="none", aria_hidden="true")


def swatch(
    colour: str, dashes: str | None = None, *, area: bool = False, opacity: float = 0.25
) -> Html:
    """A sample of a line or of a band."""
    look = {"stroke_width": 10, "opacity": opacity} if area else {"stroke_width": 2}
    return sample(tag("path", d="M0 6H21", stroke=colour, stroke_dasharray=dashes, **look))


def sample(*marks: Html) -> Html:
    """Marks at the size of a legend's entry."""
    return tag("svg", *marks, width=21, height=12, aria_hidden="true")


def legend(entries: dict[str, Html]) -> Html:
    """Each label after its sample."""
    items = (tag("span", join([mark, " ", label])) for label, mark in entries.items())
    return tag("p", *items, cls="legend")


def _figure(caption: str, parts: list[Html], key: dict[str, Html]) -> Html:
    svg = tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", font_size=12)
    picture = tag("div", svg, role="img", aria_label=caption, cls="picture")
    return tag("figure", tag("figcaption", caption), picture, legend(key))


def _frame(x: Scale, y: Scale, titles: tuple[str, str]) -> Iterator[Html]:
    grid = "".join(f"M{_LEFT} {at}H{_RIGHT}" for at in y.ticks.values())
    marks = "".join(f"M{at} {_BOTTOM}v4" for at in x.ticks.values())
    yield tag("path", d=grid, stroke="#e6e6e6")
    yield tag("path", d=f"M{_LEFT} {_BOTTOM}H{_RIGHT}{marks}", stroke="#888")
    up = (tag("text", text, x=_LEFT - 5, y=round(at + 4, 1)) for text, at in y.ticks.items())
    along = [tag("text", text, x=at, y=_BOTTOM + 17) for text, at in x.ticks.items()]
    along.append(tag("text", titles[0], x=(_LEFT + _RIGHT) // 2, y=_HEIGHT - 4))
    yield tag("g", *up, text_anchor="end", fill="#444")
    yield tag("g", *along, text_anchor="middle", fill="#444")
    yield tag("text", titles[1], x=1, y=12, fill="#444")


def _line(x: np.ndarray, y: np.ndarray, shown: np.ndarray) -> str:
    """A path that breaks at each gap. A point on its own becomes a ring."""
    starts = ~np.append(False, shown[:-1])[shown]
    rings = ~beside(shown)[shown]
    points = zip(starts.tolist(), rings.tolist(), x[shown].tolist(), y[shown].tolist(), strict=True)
    return "".join(
        f"{'M' if start else ' '}{a:.1f} {b:.1f}" + "m-1 0a1 1 0 1 0 0-.01" * ring
        for start, ring, a, b in points
    )


def _area(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    wide = abs(high - low) > 1e-6
    shown = (wide | beside(wide)) & np.isfinite(x + low + high)
    ends = np.flatnonzero(np.diff(shown, prepend=False, append=False)).reshape(-1, 2)
    outlines = (
        (np.append(x[a:b], x[a:b][::-1]), np.append(low[a:b], high[a:b][::-1])) for a, b in ends
    )
    return "".join(_line(a, b, np.ones(a.size, bool)) + "Z" for a, b in outlines)


def _png(shares: np.ndarray) -> str:
    """An image of shares from 0 to 1, clear where they are missing, as a data URL."""
    steps = np.linspace(0, len(_SHADES) - 1, 63)
    shades = np.column_stack([np.interp(steps, range(len(_SHADES)), c) for c in _SHADES.T])
    pixels = np.nan_to_num(np.round(62 * shares) + 1).astype(np.uint8)
    chunks = {
        b"IHDR": struct.pack(">2I5B", *pixels.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE": bytes(3) + shades.astype(np.uint8).tobytes(),
        b"tRNS": bytes(1),
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),
        b"IEND": b"",
    }
    content = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
    return "data:image/png;base64," + base64.b64encode(content).decode()
