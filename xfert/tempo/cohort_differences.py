"""Differences between cohorts, age by age."""

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, fill_outer_ages
from xfert.core.apply import apply, ratio
from xfert.core.arguments import number
from xfert.core.dataset import widths
from xfert.schema import REPRODUCTIVE_AGES
from xfert.tempo.cohort_rates import NOISE, Listed, Pairs, carry_forward, read_cohorts


def cohort_differences(
    ds: xr.Dataset,
    *,
    cohorts: Listed = None,
    reference: int | None = None,
    lag: int | None = None,
    tolerance: float = 0.0005,
    by_order: bool = False,
    ages: Ages = None,
) -> xr.Dataset:
    """At which ages each cohort had fewer or more births than another (Frejka and Sardon 2005).

    Unfinished cohorts are compared as far as both go, and are missing from there on.

    Parameters
    ----------
    ds
        Rates, or births with exposure, in any Lexis shape.
    cohorts
        The cohorts to list, oldest first. By default, all. Each is compared with the one listed
        before it, so the first has no result.
    reference, lag
        Compare each instead with this base cohort, or with the cohort `lag` years older.
    tolerance
        A run of fewer births per woman than this joins the run before it, or the one after it
        if it is the first.
    by_order
        Compare each birth order. The results' names then end in ``_by_order``.
    ages
        The first and the last age to include, as in `ccf`.

    Returns
    -------
    xarray.Dataset
        By cohort and age: the rates' `difference` and `percent_change`; `cumulated_difference`
        to the end of the age; and, for the run of ages in deficit or in surplus that the age
        belongs to, its number `run`, `run_first_age`, `run_last_age` and `run_total`. By cohort:
        `ccf_difference`, `ccf_percent_change`, `status`, and the coordinate `reference_cohort`.

    Examples
    --------
    >>> import xfert
    >>> sweden = xfert.example("frejka-sardon")
    >>> run = sweden.fert.cohort_differences().sel(cohort=1950, age=25)
    >>> int(run.run_first_age), int(run.run_last_age), round(float(run.run_total), 3)
    (19, 29, -0.194)
    """
    number("tolerance", tolerance, hint="It is in births per woman.")
    data = read_cohorts(ds, by_order, ages, None, "Comparing cohorts")
    pairs = Pairs.of(data.rate, cohorts, reference, lag)
    difference, births = pairs.change(data.rate), births_of(data.rate)
    gain = pairs.change(births)
    cumulated = cumulate(gain).where(difference.notnull() | (gain["age"] >= REPRODUCTIVE_AGES[0]))
    age = gain["age"].values
    runs = apply(
        _runs,
        [(gain, ["age"])],
        [["age"]] * 4,
        first=age,
        last=age + widths(gain) - 1,
        tolerance=max(tolerance, NOISE),
    )
    run, first, last, total = (part.where(cumulated.notnull()) for part in runs)
    ccf = births.sum("age", skipna=False)
    measures = {
        "difference": difference,
        "percent_change": 100 * ratio(difference, pairs.base(data.rate)),
        "cumulated_difference": cumulated,
        "run": run,
        "run_first_age": first,
        "run_last_age": last,
        "run_total": total,
        "ccf_difference": pairs.change(ccf),
        "ccf_percent_change": 100 * ratio(pairs.change(ccf), pairs.base(ccf)),
    }
    settings = {"reference": reference, "lag": lag, "tolerance": tolerance}
    status = pairs.status(data.status)
    return pairs.mark(data.results(measures, status, method="frejka-sardon", **settings))


def births_of(rate: xr.DataArray) -> xr.DataArray:
    """Births per woman in each age group. Unknown ones outside 15-49 count as zero."""
    return fill_outer_ages(rate) * xr.DataArray(widths(rate), dims="age")


def cumulate(births: xr.DataArray) -> xr.DataArray:
    """The sum to the end of each age, missing from the first unknown age on."""
    return births.cumsum("age", skipna=False).assign_coords(births.coords)


def _runs(
    gain: np.ndarray, first: np.ndarray, last: np.ndarray, tolerance: float
) -> tuple[np.ndarray, ...]:
    """Each age's run: its number, first age, last age and sum. Runs stop at an unknown age."""
    known = np.logical_and.accumulate(~np.isnan(gain), axis=1)
    gain = np.where(known, gain, 0.0)
    sign = np.sign(gain) * (np.abs(gain) > NOISE)
    total = _split(gain, sign, known)[3]
    number, start, end, total = _split(gain, sign * (np.abs(total) >= tolerance), known)
    return number.astype(float), first[start].astype(float), last[end].astype(float), total


def _split(gain: np.ndarray, sign: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """Cut where `sign` turns: run numbers, first and last positions, and sums. 0 never cuts."""
    sign = carry_forward(sign, sign != 0, axis=1)
    starts, ends = np.ones_like(known), np.ones_like(known)
    starts[:, 1:] = ends[:, :-1] = (sign[:, 1:] * sign[:, :-1] < 0) | ~known[:, 1:]
    position = np.arange(gain.shape[1])
    start = np.maximum.accumulate(position * starts, axis=1)
    end = np.minimum.accumulate(np.where(ends, position, position[-1])[:, ::-1], axis=1)[:, ::-1]
    through = gain.cumsum(axis=1)
    total = np.take_along_axis(through, end, 1) - np.take_along_axis(through - gain, start, 1)
    return starts.cumsum(axis=1), start, end, total
