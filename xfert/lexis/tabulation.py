"""Births, exposure and women from birth histories."""

import datetime
import math
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.labels import stamp, storable
from xfert.core.structure import parity_coords
from xfert.errors import FertError, choose
from xfert.io.histories.layout import INSTANT, one_date, years_from_months
from xfert.io.limits import LABELS, check_grid
from xfert.kernels.lifelines import add_births, add_exposure, add_women, count_births
from xfert.lexis.frame import Frame, Pair, Window, frame_of
from xfert.lexis.lives import By, Lives, lives_of, new_year, whole, year_of
from xfert.schema import BY_PARITY, SHAPES, TRIANGLES, VARIABLES

Date = float | str | datetime.date | np.datetime64 | None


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

    Notes
    -----
    Twins are two births with a zero interval. If dates are months, the month of interview is
    left out, age is ⌊(month − month of birth)/12⌋, and a woman changes parity in the middle of
    the month. The women whom an all-women factor adds are childless.

    Examples
    --------
    >>> from xfert.io.histories.layout import make_histories
    >>> h = make_histories([1081, 1100], 1441, [[1390, 1420], [1430, float("nan")]])
    >>> counts = tabulate(h, window=36, age_width=5)
    >>> float(counts.births.sum()), float(counts.exposure.sum())
    (2.0, 6.0)
    """
    choose("lexis", lexis, SHAPES)
    widths = whole("age_width", age_width, 1, 100), whole("period_width", period_width, 1, 100)
    whole("last_parity", last_parity, 1, LABELS["parity"][1])
    whole("last_duration", last_duration, 0, 60)
    if lexis == "triangle" and max(widths) > 1:
        raise FertError("Lexis triangles need single years. Drop age_width and period_width.")
    lives = lives_of(ds, by, "Tabulating")
    frame = frame_of(lives, lexis, window, ages, periods, widths)
    grid = _Grid(lives, frame, (int(last_parity), int(last_duration)), widths)
    births, exposure = grid.births(), grid.exposure()
    result = xr.Dataset(coords=grid.coords())
    for total, counts in (("births", births), ("exposure", exposure)):
        for prefix, (dims, values) in zip(("", "unweighted_"), counts, strict=True):
            result[prefix + total] = dims[:-2], values.sum((-2, -1))
            result[prefix + BY_PARITY[total]] = dims, values
    women_on = "interview" if women_on is None and window is not None else women_on
    # A cohort's group of ages spans several new years, and so has no one count.
    if women_on is not None or frame.time == "period" or widths[0] == 1:
        result["women"] = grid.women(women_on)
    result = stamp(result, lexis)
    _describe(result, women_on)
    left_out = _left_out(lives, frame, int(births[1][1].sum()))
    result.attrs = lives.attrs | storable({"window": window, **left_out})
    return result


class _Grid:
    """Runs the kernels on single years, and gives their flat results dimensions and groups."""

    def __init__(
        self, lives: Lives, frame: Frame, last: tuple[int, int], widths: tuple[int, int]
    ) -> None:
        self.lives, self.frame, self.last, self.widths = lives, frame, last, widths
        self.start = np.maximum(frame.low, lives.entry)
        self.reached = frame.lexis == "period-cohort"
        self.sizes = self._sizes(frame.time, frame.lexis == "triangle")
        check_grid({d: len(v) for d, v in lives.coords.items()} | self.sizes, "Tabulating")
        self.place = self._place(self.sizes)

    def coords(self) -> dict[str, Any]:
        frame, coords = self.frame, dict[str, Any](self.lives.coords)
        if frame.time:
            coords[frame.time] = frame.years[:: self.widths[1]]
        coords["age"] = frame.ages[:: self.widths[0]]
        for dim, width in zip(("age", "period"), self.widths, strict=True):
            if width > 1:
                coords[f"{dim}_width"] = (dim, np.full(len(coords[dim]), width))
        if "triangle" in self.sizes:
            coords["triangle"] = list(TRIANGLES)
        coords |= parity_coords(self.sizes["parity"], open_last=True)
        return coords | {"duration": np.arange(self.sizes["duration"])}

    def births(self) -> list[tuple[list[str], np.ndarray]]:
        lives, out = self.lives, self._zeros(self.sizes, 2)
        seen = self.frame.origin, self.start, np.minimum(self.frame.high, lives.births_end)
        for weight, cells in zip(lives.weights, out, strict=True):
            add_births(*seen, lives.births, weight, *self.place, *self.last, self.reached, cells)
        return self._pair(out)

    def exposure(self) -> list[tuple[list[str], np.ndarray]]:
        lives, out = self.lives, self._zeros(self.sizes, 2)
        seen = self.frame.origin, self.start, np.minimum(self.frame.high, lives.exit)
        options = *self.place, *self.last, 0.5 if lives.monthly else 0.0, self.reached
        for weight, cells in zip(lives.weights, out, strict=True):
            add_exposure(*seen, lives.births, weight, *options, cells)
            if lives.factor is not None:
                unmarried = np.zeros_like(cells)
                add_exposure(*seen, *self._unmarried(weight), *options, unmarried)
                cells[:, 0] += unmarried[:, 0]
        return self._pair(out / 12)

    def women(self, date: Date) -> tuple[list[str], np.ndarray]:
        lives = self.lives
        sizes = self._sizes(self.frame.time if date is None else None, False)
        options, out = (*self._place(sizes), *self.last), self._zeros(sizes)
        when = lives.born, *(self._new_years() if date is None else self._on(date))
        for weight, cells in zip(lives.weights, out, strict=True):
            add_women(*when, lives.births, weight, *options, cells)
            if lives.factor is not None:
                add_women(*when, *self._unmarried(weight), *options, cells)
        return self._shaped(out, sizes, stock=True)

    def _unmarried(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The births and the weights of the women whom the all-women factor adds."""
        assert self.lives.factor is not None
        return np.empty((weight.size, 0)), weight * (self.lives.factor - 1)

    def _new_years(self) -> tuple[np.ndarray, np.ndarray]:
        """The first 1 January on which each woman is counted, and how many there are."""
        lives, frame = self.lives, self.frame
        first = frame.cohort + (frame.ages[0] + 1)
        last = np.minimum(first + (frame.ages.size - 1), year_of(lives.exit))
        if lives.entry is not lives.born:
            first = np.maximum(first, year_of(lives.entry - INSTANT) + 1)
        if frame.time == "period":
            first, last = np.maximum(first, frame.years[0]), np.minimum(last, frame.years[-1])
        elif np.isfinite(frame.closes).all():
            first = np.maximum(first, year_of(frame.opens))
            last = np.minimum(last, year_of(frame.closes))
        return new_year(first), last - first + 1

    def _on(self, date: Date) -> tuple[np.ndarray, np.ndarray]:
        """The date for each woman, and 1 if she is counted on it."""
        lives, ages = self.lives, self.frame.ages
        if str(date) == "interview":
            # She is counted as she was at the end of the interview, with a child born that month.
            when, present = lives.interview + INSTANT, lives.exit == lives.interview
        else:
            when = np.full(lives.born.size, one_date(date, "women_on"))
            present = (lives.entry <= when) & (when <= lives.exit)
        age = np.ceil((when - lives.born) / 12) - 1
        present &= (age >= ages[0]) & (age <= ages[-1])
        if not present.any() and str(date) != "interview":
            raise FertError(f"No woman was under observation at women_on={date!r}.")
        return when, present.astype(np.int64)

    def _sizes(self, time: str | None, triangles: bool) -> dict[str, int]:
        sizes = {time: self.frame.years.size} if time else {}
        sizes |= {"age": self.frame.ages.size} | ({"triangle": 2} if triangles else {})
        return sizes | {"parity": self.last[0] + 1, "duration": self.last[1] + 1}

    def _place(self, sizes: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
        """Each woman's base, and the strides of year, age and parity, as the kernels take them."""
        frame, shape = self.frame, list(sizes.values())
        step = {dim: math.prod(shape[i + 1 :]) for i, dim in enumerate(sizes)}
        period, cohort, triangle = (step.get(dim, 0) for dim in ("period", "cohort", "triangle"))
        base = self.lives.group * math.prod(shape)
        base -= frame.ages[0] * step["age"] + (frame.years[0] - 1900) * (period + cohort)
        if cohort or triangle:  # the triangle is year - age - cohort: 0 if lower and 1 if upper
            base += (frame.cohort - 1900) * (cohort - triangle)
        return base, np.array([period + triangle, step["age"] - triangle, step["parity"]])

    def _zeros(self, sizes: dict[str, int], *more: int) -> np.ndarray:
        cells = self.lives.groups * math.prod(sizes.values())
        return np.zeros((len(self.lives.weights), cells, *more))

    def _pair(self, out: np.ndarray) -> list[tuple[list[str], np.ndarray]]:
        return [self._shaped(out[..., i], self.sizes) for i in (0, 1)]

    def _shaped(
        self, flat: np.ndarray, sizes: dict[str, int], stock: bool = False
    ) -> tuple[list[str], np.ndarray]:
        dims = [*self.lives.coords, *sizes]
        values = flat.reshape(*map(len, self.lives.coords.values()), *sizes.values())
        for dim, width in zip(("age", "period"), self.widths, strict=True):
            if width > 1 and dim in sizes:
                starts, axis = np.arange(0, sizes[dim], width), dims.index(dim)
                if stock and dim == "period":
                    values = values.take(starts, axis)
                else:
                    values = np.add.reduceat(values, starts, axis)
        return dims, np.ascontiguousarray(values)


def _describe(result: xr.Dataset, women_on: Date) -> None:
    for name in ("births", "births_by_order", "exposure", "exposure_by_parity"):
        meaning = VARIABLES[name]
        attrs = {"long_name": f"unweighted {meaning.description}", "units": meaning.units}
        result.variables[f"unweighted_{name}"].attrs.update(attrs)
    if str(women_on) == "interview":
        result.variables["women"].attrs.update(long_name="women at interview", date=women_on)
    elif women_on is not None:
        date = float(years_from_months(one_date(women_on, "women_on")))
        result.variables["women"].attrs.update(long_name="women on one date", date=date)


def _left_out(lives: Lives, frame: Frame, counted: int) -> dict[str, int]:
    """The births in the window or periods that are in no cell, unweighted and by reason."""

    def within(start: np.ndarray | float, stop: np.ndarray | float) -> int:
        ends = (
            np.require(np.broadcast_to(e, lives.born.shape), np.float64, "CW")
            for e in (start, stop)
        )
        return count_births(lives.births, *ends)

    asked = within(frame.opens, frame.closes)
    known = seen = asked
    if lives.monthly and asked > counted:
        known = seen = within(frame.opens, np.minimum(frame.closes, lives.interview))
    if known > counted:
        seen = within(
            np.maximum(frame.opens, lives.entry), np.minimum(frame.closes, lives.births_end)
        )
    return {
        "births_in_interview_month": asked - known,
        "births_outside_observation": known - seen,
        "births_outside_ages": seen - counted,
    }
