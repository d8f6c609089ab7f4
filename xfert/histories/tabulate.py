"""Births, exposure and women from birth histories."""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.arguments import span, whole
from xfert.core.dataset import parity_coords
from xfert.core.histories import one_date, years_from_months
from xfert.core.labels import describe, stamp, storable
from xfert.core.limits import LABELS, check_grid
from xfert.errors import FertError, choose, warn
from xfert.histories.women import By, Extent, Lives, Pair, lives_of, new_year, whole_groups, year_of
from xfert.kernels import tabulate as kernels
from xfert.schema import BY_PARITY, REPRODUCTIVE_AGES, SHAPES, TRIANGLES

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


_LEFT_OUT = ("births_in_interview_month", "births_outside_observation", "births_outside_ages")
#: Interviews within this many months are one survey, which has one date.
_FIELDWORK = 30


@dataclass(frozen=True)
class _Counts:
    """The kernel's flat results, with a row for each set of weights, or unit of a jackknife."""

    #: A weighted and an unweighted sum for each cell. Exposure is in months.
    exposure: np.ndarray
    births: np.ndarray
    women: np.ndarray
    left_out: dict[str, int]


def tabulate(
    ds: xr.Dataset,
    *,
    window: Window = None,
    age_width: int = 1,
    lexis: str = "period-age",
    by: By = None,
    ages: Pair = None,
    periods: Pair = None,
    period_width: int = 1,
    last_parity: int = 4,
    last_duration: int = 10,
    women_on: Date = None,
) -> xr.Dataset:
    """Count births and woman-years by period, age, parity and time since the last birth.

    Parameters
    ----------
    ds
        Birth histories, as `read_histories` gives them.
    window
        Months before each woman's interview, in place of calendar years: ``36`` for the last
        three years, or ``(37, 72)`` for the three before them.
    age_width, period_width
        Years in each group.
    lexis
        The Lexis shape. In ``"period-cohort"``, age and duration are those reached in the year.
    by
        One or more columns, each of which becomes a dimension.
    ages
        The first and the last age. By default 15-49, or as far as any woman has lived; single
        years widen to take in every birth.
    periods
        The first and the last calendar year. By default, all with any exposure.
    last_parity, last_duration
        The open last classes.
    women_on
        The one date on which to count `women`: a decimal year, a date, or ``"interview"``. By
        default it is each 1 January, or the interview if there is a `window`.

    Returns
    -------
    xarray.Dataset
        `births` and `exposure`; `births_by_order`, `exposure_by_parity` and `women`, which are
        also by parity and duration; and the first four again as `unweighted_births` and so on.
        Attributes that start with ``births_`` count the births that were left out, by reason.
        A cell that nobody was observed in has no exposure, so its rates are missing.

    Notes
    -----
    Twins are two births with a zero interval. If dates are months, the month of interview is
    left out, age is ⌊(month − month of birth)/12⌋, and a woman changes parity in the middle of
    the month. The women whom an all-women factor adds are childless.

    Examples
    --------
    >>> from xfert.core.histories import make_histories
    >>> h = make_histories([1081, 1100], 1441, [[1390, 1420], [1430, float("nan")]])
    >>> counts = tabulate(h, window=36, age_width=5)
    >>> float(counts.births.sum()), float(counts.exposure.sum())
    (2.0, 6.0)
    """
    choose("lexis", lexis, SHAPES)
    widths = {
        "age": whole("age_width", age_width, 1, 100),
        "period": whole("period_width", period_width, 1, 100),
    }
    last = (
        whole("last_parity", last_parity, 1, LABELS["parity"][1]),
        whole("last_duration", last_duration, 0, 60),
    )
    lives = lives_of(ds, by, "Tabulating", reached=lexis == "period-cohort", by_unit=True)
    frame = frame_of(lives, lexis, window, ages, periods, widths, last, women_on)
    counts = _count(lives, frame)
    kept = _years_kept(lives, frame, counts, periods is None)
    variables = {}
    for column, prefix in enumerate(("", "unweighted_")):
        for total, pairs in (("births", counts.births), ("exposure", counts.exposure)):
            dims, values = _grouped(lives, frame, frame.flow, pairs[:, column::2], kept)
            values = _replicated(lives, values, weighted=not prefix)
            values = values / 12 if total == "exposure" else values
            variables[prefix + total] = dims[:-2], values.sum((-2, -1)), _described(prefix, total)
            variables[prefix + BY_PARITY[total]] = (
                dims,
                values,
                _described(prefix, BY_PARITY[total]),
            )
    # A cohort's group of ages spans several new years, and so has no one count.
    if "cohort" not in frame.stock or widths["age"] == 1:
        dims, values = _grouped(lives, frame, frame.stock, counts.women, kept, True)
        variables["women"] = dims, _replicated(lives, values, weighted=True), {}
    attrs = lives.attrs | storable({"window": window, **counts.left_out})
    result = stamp(xr.Dataset(variables, _coords(lives, frame, kept), attrs), lexis)
    if frame.plan.stock != kernels.NEW_YEARS:
        result.variables["women"].attrs.update(_dated(lives, frame, counts))
    return result


def _count(lives: Lives, frame: Frame) -> _Counts:
    check_grid({dim: len(v) for dim, v in lives.coords.items()} | frame.flow, "Tabulating")
    sizes = [lives.groups * math.prod(grid.values()) for grid in (frame.flow, frame.stock)]
    group, units = lives.group, 1
    if lives.jackknife:
        lives.jackknife.check(sizes[0])
        group, units = group + lives.jackknife.unit * lives.groups, lives.jackknife.stratum.size
    months, births = (np.zeros((len(lives.weights), 2 * units * sizes[0])) for _ in range(2))
    women = np.zeros((len(lives.weights), units * sizes[1]))
    dates = lives.born, lives.interview, lives.entry, lives.exit
    places = group, frame.plan, frame.strides(frame.flow), frame.strides(frame.stock)
    for i, weight in enumerate(lives.weights):
        sums = months[i], births[i], women[i]
        left_out = kernels.add_lives(*dates, lives.births, weight, *places, *sums)
        if lives.factor is not None:
            added, childless = np.zeros_like(months[i]), np.empty((weight.size, 0))
            unmarried = weight * (lives.factor - 1)
            kernels.add_lives(*dates, childless, unmarried, *places, added, *sums[1:])
            months[i, ::2] += added[::2]
    months, births, women = (a.reshape(len(a) * units, -1) for a in (months, births, women))
    return _Counts(months, births, women, dict(zip(_LEFT_OUT, left_out, strict=True)))


def _replicated(lives: Lives, values: np.ndarray, *, weighted: bool) -> np.ndarray:
    """A table for each replicate, if `values` are for the units of a jackknife."""
    if not lives.jackknife:
        return values
    if weighted:
        return lives.jackknife.replicate(values)
    return np.broadcast_to(values.sum(axis=0), (lives.jackknife.factor.size, *values.shape[1:]))


def _years_kept(lives: Lives, frame: Frame, counts: _Counts, trim: bool) -> slice:
    """The frame's years, or with `trim` its periods from the first observed to the last."""
    states = lives.groups * frame.flow["parity"] * frame.flow["duration"]
    cells = counts.exposure.any(axis=0) | counts.births.any(axis=0)
    seen = cells.reshape(states, frame.flow.get("period", 1), -1).any(axis=(0, 2))
    if not seen.any():
        raise FertError(
            f"No woman was observed at ages {frame.ages[0]}-{frame.ages[-1]} in the periods or "
            f"window asked for. The histories end in {year_of(lives.extent.last_exit)}."
        )
    if "period" not in frame.flow or not trim:
        return slice(None)
    first, last = np.flatnonzero(seen)[[0, -1]] // frame.widths["period"]
    return slice(first * frame.widths["period"], (last + 1) * frame.widths["period"])


def _grouped(
    lives: Lives,
    frame: Frame,
    sizes: dict[str, int],
    flat: np.ndarray,
    kept: slice,
    stock: bool = False,
) -> tuple[list[str], np.ndarray]:
    """Flat single years, as dimensions and groups. A period's stock is that of its first day."""
    dims = [*lives.coords, *sizes]
    shape = [*map(len, lives.coords.values()), *sizes.values()]
    values = flat.reshape(-1, *shape[1:])
    values = values[tuple(kept if dim == "period" else slice(None) for dim in dims)]
    for dim, width in frame.widths.items():
        if width > 1 and dim in sizes:
            axis = dims.index(dim)
            starts = np.arange(0, values.shape[axis], width)
            first_day = stock and dim == "period"
            values = (
                values.take(starts, axis) if first_day else np.add.reduceat(values, starts, axis)
            )
    states = [dims.index("parity"), dims.index("duration")]
    order = [*(axis for axis in range(len(dims)) if axis not in states), *states]
    return [dims[axis] for axis in order], np.ascontiguousarray(values.transpose(order))


def _coords(lives: Lives, frame: Frame, kept: slice) -> dict[str, Any]:
    coords = dict[str, Any](lives.coords)
    if frame.time:
        coords[frame.time] = frame.years[kept][:: frame.widths["period"]]
    coords["age"] = frame.ages[:: frame.widths["age"]]
    for dim, width in frame.widths.items():
        if width > 1:
            coords[f"{dim}_width"] = (dim, np.full(len(coords[dim]), width))
    if "triangle" in frame.flow:
        coords["triangle"] = list(TRIANGLES)
    coords |= parity_coords(frame.flow["parity"], open_last=True)
    return coords | {"duration": np.arange(frame.flow["duration"])}


def _described(prefix: str, name: str) -> dict[str, str]:
    attrs = describe(name)
    return attrs | {"long_name": prefix.replace("_", " ") + attrs["long_name"]}


def _dated(lives: Lives, frame: Frame, counts: _Counts) -> dict[str, Any]:
    """The attributes of women who are counted once. `date` is a decimal year."""
    if frame.plan.stock == kernels.ONE_DATE:
        date = float(years_from_months(frame.plan.first_count))
        if not counts.women.any():
            raise FertError(f"No woman was observed on the date of women_on, {date:.2f}.")
        return {"long_name": "women on one date", "date": date}
    if np.ptp(lives.interview) > _FIELDWORK:
        return {"long_name": "women at interview"}
    mean = float(years_from_months(lives.interview.mean() + lives.monthly / 2))
    return {"long_name": "women at interview", "date": mean}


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
    ages = default_ages(lives.extent, widths["age"]) if ages is None else ages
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
    reached, months = lexis == "period-cohort", window_of(lives, window)
    if lives.known_from is not None:
        start = np.maximum(opens, lives.interview - months[0])
        start = np.minimum(start, counted[0]) if stock == kernels.ONE_DATE else start
        last = last[0], _known_duration(lives, start, last[1])
    plan = kernels.Plan(
        *ages, *last, reached, opens, closes, *months, lives.monthly, stock, *counted
    )

    over_time = {time: years.size} if time else {}
    states = {"parity": last[0] + 1, "duration": last[1] + 1}
    flow = over_time | {"age": single.size} | ({"triangle": 2} if lexis == "triangle" else {})
    women = (over_time if stock == kernels.NEW_YEARS else {}) | {"age": single.size}
    return Frame(time, years, single, widths, states | flow, states | women, plan)


def _known_duration(lives: Lives, start: np.ndarray, wanted: int) -> int:
    """The last duration whose open class holds every woman whose last birth has no date."""
    undated = lives.births[:, 0] < lives.known_from
    months = (np.maximum(start, lives.entry) - lives.known_from)[undated]
    known = int(months.min(initial=12 * wanted) // 12)
    if known < wanted:
        warn(
            f"The histories are truncated, so durations are known up to {known} years only, and "
            "end with an open class there. A period progression ratio then leaves out all later "
            f"births, and is too low. Pass last_duration={known} to accept that."
        )
    return known


def window_of(lives: Lives, window: Window) -> tuple[float, float]:
    """The months before interview at which the window opens and closes."""
    if window is None:
        return math.inf, -math.inf
    if isinstance(window, tuple | list):
        nearest, furthest = span("window", window, 1, 1200)
    else:
        nearest, furthest = 1, whole("window", window, 1, 1200)
    if lives.known_from is not None and (lives.known_from > lives.interview - furthest).any():
        warn(
            f"The histories are truncated, and some go back only "
            f"{np.nanmin(lives.interview - lives.known_from):.0f} months, so the rates are not for "
            f"the whole of window={window}. Shorten it."
        )
    return float(furthest), -math.inf if nearest == 1 else nearest - 1.0


def _all_periods(extent: Extent, width: int) -> tuple[int, int]:
    first, last = int(year_of(extent.first_born)), int(year_of(extent.last_exit))
    return first // width * width, (last // width + 1) * width - 1


def default_ages(extent: Extent, width: int) -> tuple[int, int]:
    """15-49 as far as anyone has lived it. Single years widen to take in every birth."""
    lived = math.ceil(extent.oldest / 12) - 1
    first, last = REPRODUCTIVE_AGES[0], max(REPRODUCTIVE_AGES[0], min(REPRODUCTIVE_AGES[1], lived))
    if width > 1:
        return first, first + ((last - first) // width + 1) * width - 1
    if math.isfinite(extent.youngest_mother):
        first = min(first, int(extent.youngest_mother // 12))
        last = max(last, int(extent.oldest_mother // 12))
    return first, last
