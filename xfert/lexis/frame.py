"""The part of the Lexis diagram that a tabulation of birth histories covers."""

import datetime
import math
from dataclasses import dataclass

import numpy as np

from xfert.errors import FertError
from xfert.io.histories.layout import one_date
from xfert.io.limits import LABELS
from xfert.kernels import lifelines as kernels
from xfert.lexis.lives import Extent, Lives, Pair, new_year, span, whole, whole_groups, year_of
from xfert.schema import CORE_AGES

Window = int | tuple[int, int] | None
Date = float | str | datetime.date | np.datetime64 | None


@dataclass(frozen=True)
class Frame:
    """Single years of age and time, which come in whole groups of `widths`."""

    #: The time dimension, or None for one window before interview.
    time: str | None
    years: np.ndarray
    ages: np.ndarray
    widths: dict[str, int]
    #: The sizes of one group's births and exposure, and of its women. Parity and duration come
    #: first, so that the cells which one life passes through lie close together in memory.
    flow: dict[str, int]
    stock: dict[str, int]
    plan: kernels.Plan

    def strides(self, sizes: dict[str, int]) -> kernels.Strides:
        """The layout of a flat array with these sizes for each group."""
        shape = list(sizes.values())
        step = {dim: math.prod(shape[i + 1 :]) for i, dim in enumerate(sizes)}
        period, cohort, triangle = (step.get(dim, 0) for dim in ("period", "cohort", "triangle"))
        return kernels.Strides(
            offset=-int(self.ages[0] * step["age"] + (self.years[0] - 1900) * (period + cohort)),
            group=math.prod(shape),
            cohort=cohort - triangle,
            year=period + triangle,
            age=step["age"] - triangle,
            parity=step["parity"],
            duration=step["duration"],
        )


def frame_of(
    lives: Lives,
    lexis: str,
    window: Window,
    ages: Pair,
    periods: Pair,
    widths: dict[str, int],
    last: tuple[int, int],
    women_on: Date,
) -> Frame:
    """Settle the ages and years. Without `periods`, they are all in which anyone could count."""
    time = "cohort" if lexis == "cohort-age" else "period" if window is None else None
    if lexis == "triangle" and max(widths.values()) > 1:
        raise FertError("Lexis triangles need single years. Drop age_width and period_width.")
    if window is not None and periods is not None:
        raise FertError("Give either window or periods, not both.")
    if widths["period"] > 1 and time != "period":
        raise FertError("period_width needs periods: drop it, or window and lexis='cohort-age'.")
    ages = _default_ages(lives.extent, widths["age"]) if ages is None else ages
    ages = whole_groups("ages", span("ages", ages, *LABELS["age"]), widths["age"])
    if periods is None:
        periods = _all_periods(lives.extent, widths["period"])
        opens, closes = new_year(periods[0]), math.inf
    else:
        periods = span("periods", periods, *LABELS["period"])
        whole_groups("periods", periods, widths["period"])
        opens, closes = new_year(periods[0]), new_year(periods[1] + 1)
    cohorts = int(year_of(lives.extent.first_born)), int(year_of(lives.extent.last_born))
    bounds = cohorts if time == "cohort" else periods
    years, single = np.arange(bounds[0], bounds[1] + 1), np.arange(ages[0], ages[1] + 1)

    stock, counted = kernels.NEW_YEARS, (opens, closes - 12.0 * (time == "period"))
    if str(women_on) == "interview" or (women_on is None and window is not None):
        stock = kernels.INTERVIEW
    elif women_on is not None:
        stock, counted = kernels.ONE_DATE, (one_date(women_on, "women_on"), 0.0)
    reached = lexis == "period-cohort"
    plan = kernels.Plan(
        *ages, *last, reached, opens, closes, *_window(window), lives.monthly, stock, *counted
    )

    over_time = {time: years.size} if time else {}
    states = {"parity": last[0] + 1, "duration": last[1] + 1}
    flow = over_time | {"age": single.size} | ({"triangle": 2} if lexis == "triangle" else {})
    women = (over_time if stock == kernels.NEW_YEARS else {}) | {"age": single.size}
    return Frame(time, years, single, widths, states | flow, states | women, plan)


def _window(window: Window) -> tuple[float, float]:
    """The months before interview at which the window opens and closes."""
    if window is None:
        return math.inf, -math.inf
    if isinstance(window, tuple | list):
        nearest, furthest = span("window", window, 1, 1200)
    else:
        nearest, furthest = 1, whole("window", window, 1, 1200)
    return float(furthest), -math.inf if nearest == 1 else nearest - 1.0


def _all_periods(extent: Extent, width: int) -> tuple[int, int]:
    first, last = int(year_of(extent.first_born)), int(year_of(extent.last_exit))
    return first // width * width, (last // width + 1) * width - 1


def _default_ages(extent: Extent, width: int) -> tuple[int, int]:
    """15-49 as far as anyone has lived it. Single years widen to take in every birth."""
    lived = math.ceil(extent.oldest / 12) - 1
    first, last = CORE_AGES[0], max(CORE_AGES[0], min(CORE_AGES[1], lived))
    if width > 1:
        return first, first + ((last - first) // width + 1) * width - 1
    if math.isfinite(extent.youngest_mother):
        first = min(first, int(extent.youngest_mother // 12))
        last = max(last, int(extent.oldest_mother // 12))
    return first, last
