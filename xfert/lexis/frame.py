"""The part of the Lexis diagram that a tabulation of birth histories covers."""

import math
from dataclasses import dataclass

import numpy as np

from xfert.errors import FertError
from xfert.io.histories.layout import INSTANT
from xfert.io.limits import LABELS
from xfert.lexis.lives import Lives, new_year, span, whole, year_of
from xfert.schema import CORE_AGES

Window = int | tuple[int, int] | None
Pair = tuple[int, int] | None


@dataclass(frozen=True)
class Frame:
    """Single years of age and time, and the stretch of each woman's life that lies in them."""

    lexis: str
    #: The time dimension, or None for one window before interview.
    time: str | None
    years: np.ndarray
    ages: np.ndarray
    cohort: np.ndarray
    #: The date from which a woman's age counts.
    origin: np.ndarray
    #: The dates between which the window or the periods lie, for all women or for each.
    opens: np.ndarray | float
    closes: np.ndarray | float
    #: The same, narrowed to the ages.
    low: np.ndarray
    high: np.ndarray


def frame_of(
    lives: Lives, lexis: str, window: Window, ages: Pair, periods: Pair, widths: tuple[int, int]
) -> Frame:
    """Settle the ages and years, which come in whole groups of `widths`."""
    cohort = year_of(lives.born)
    origin = new_year(cohort) if lexis == "period-cohort" else lives.born
    time = "cohort" if lexis == "cohort-age" else "period" if window is None else None
    if window is not None and periods is not None:
        raise FertError("Give either window or periods, not both.")
    if widths[1] > 1 and time != "period":
        raise FertError("period_width needs periods: drop it, or window and lexis='cohort-age'.")
    opens, closes = _window(lives, window)
    if periods is not None:
        periods = whole_groups("periods", span("periods", periods, *LABELS["period"]), widths[1])
        opens, closes = new_year(periods[0]), new_year(periods[1] + 1)
    if ages is None:
        ages = _default_ages(lives, origin, widths[0])
    first, last = whole_groups("ages", span("ages", ages, *LABELS["age"]), widths[0])
    low = np.maximum(origin + 12.0 * first, opens)
    high = np.minimum(origin + 12.0 * (last + 1), closes)
    start, stop = np.maximum(low, lives.entry), np.minimum(high, lives.exit)
    seen = start < stop
    if not seen.any():
        raise FertError(
            f"No woman was observed at ages {first}-{last} in the periods or window asked for. "
            f"The histories end in {year_of(lives.exit.max())}."
        )
    if time == "cohort":
        years = np.arange(cohort.min(), cohort.max() + 1)
    elif time is None:
        years = np.arange(1)
    else:
        end = max(stop.max(where=seen, initial=-np.inf) - INSTANT, _last_day_birth(lives))
        begin, width = int(year_of(start.min(where=seen, initial=np.inf))), widths[1]
        periods = periods or (begin // width * width, (int(year_of(end)) // width + 1) * width - 1)
        years = np.arange(periods[0], periods[1] + 1)
        low = np.maximum(low, new_year(years[0]))
        high = np.minimum(high, new_year(years[-1] + 1))
    single = np.arange(first, last + 1)
    return Frame(lexis, time, years, single, cohort, origin, opens, closes, low, high)


def _last_day_birth(lives: Lives) -> float:
    """A birth on the last day of observation counts, even if that day opens a year."""
    latest = lives.birth_range[2]
    return latest if not lives.monthly and latest == lives.exit.max() else -np.inf


def _window(lives: Lives, window: Window) -> tuple[np.ndarray | float, np.ndarray | float]:
    if window is None:
        return -np.inf, np.inf
    if isinstance(window, tuple | list):
        nearest, furthest = span("window", window, 1, 1200)
    else:
        nearest, furthest = 1, whole("window", window, 1, 1200)
    closes = np.inf if nearest == 1 else lives.interview - (nearest - 1)
    return lives.interview - furthest, closes


def _default_ages(lives: Lives, origin: np.ndarray, width: int) -> tuple[int, int]:
    """15-49 as far as anyone has lived it. Single years widen to take in every birth."""
    lived = math.ceil((lives.exit - origin).max() / 12) - 1
    first, last = CORE_AGES[0], max(CORE_AGES[0], min(CORE_AGES[1], lived))
    if width > 1:
        return first, first + ((last - first) // width + 1) * width - 1
    youngest, oldest, _ = lives.birth_range
    if math.isfinite(youngest) and origin is not lives.born:
        ages = lives.births - origin[:, None]
        youngest, oldest = np.fmin.reduce(ages, axis=None), np.fmax.reduce(ages, axis=None)
    if math.isfinite(youngest):
        first, last = min(first, int(youngest // 12)), max(last, int(oldest // 12))
    return first, last


def whole_groups(argument: str, pair: tuple[int, int], width: int) -> tuple[int, int]:
    """`pair`, if the years from its first to its last fill groups of `width`."""
    if (pair[1] - pair[0] + 1) % width:
        raise FertError(
            f"{argument}={pair} does not divide into groups of {width} years. Both ends are "
            "included, as in (15, 49)."
        )
    return pair
