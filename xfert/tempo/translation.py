"""What the level and the timing of cohorts' births did to the period TFR."""

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_range, lag_of, reproductive_ages, sum_ages
from xfert.core.apply import apply, ratio
from xfert.core.arguments import span
from xfert.core.dataset import lexis_of, require_single_years, time_of
from xfert.core.prepare import prepare
from xfert.core.status import gravest
from xfert.errors import FertError
from xfert.lexis.shapes import to_lexis
from xfert.lexis.shear import shear
from xfert.measures.summary import mean_of, schedule
from xfert.schema import Status
from xfert.tempo.cohort_rates import (
    NOISE,
    Cohorts,
    Pairs,
    one_cohort,
    read_cohorts,
)


def standardised_tfr(
    ds: xr.Dataset,
    *,
    reference: int,
    periods: tuple[int, int] | None = None,
    max_estimated: float | None = None,
    by_order: bool = False,
    ages: Ages = None,
) -> xr.Dataset:
    """The TFR had every cohort kept its own CCF but one age pattern (McDonald and Kippen).

    It is Σ CCF(t − x) p(x) over ages x, where p is the reference cohort's share of births at each
    age. A year needs the CCF of every cohort aged 15-49 in it. For recent years, use
    `max_estimated`, or call this on the result of `complete`.

    Parameters
    ----------
    ds, max_estimated, by_order, ages
        As in `cohort_timing`.
    reference
        The cohort whose age pattern all are given. Where it is unfinished, results are missing.
    periods
        The first and the last year of a span, whose change is to be split. Quantum's share is
        Σ (standardised TFR − its first value) / Σ (TFR − its first value) over the span.

    Returns
    -------
    xarray.Dataset
        By period: `tfr`; `standardised_tfr`; `timing_effect`, which is the first less the
        second; `ccf_at_mean_age`, as in `translate_cohorts`; `share_estimated`; and `status`.
        With `periods`, also `quantum_share` and `tempo_share`.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.standardised_tfr(reference=1960).timing_effect.dims
    ('country', 'period')
    """
    data, rate = _both_ways(ds, by_order, ages, max_estimated, "The standardised TFR")
    reference = one_cohort(data.rate, reference)
    ccf, tfr = sum_ages(data.rate), sum_ages(rate)
    own, total, state = (a.sel(cohort=reference, drop=True) for a in (data.rate, ccf, data.status))
    pattern = ratio(own, total).drop_vars("lexis")
    standardised = sum_ages(in_period_cells(ccf, rate, lexis_of(data.rate)) * pattern)
    placed, _ = _at_mean_age(data, rate, ccf)
    measures = {
        "tfr": tfr,
        "standardised_tfr": standardised,
        "timing_effect": tfr - standardised,
        "ccf_at_mean_age": placed,
        "share_estimated": _share_estimated(data, rate),
    }
    if periods is not None:
        measures |= _shares(tfr, standardised, periods)
    status = gravest(_status(data, rate), state.where(total != 0, Status.TOO_FEW_BIRTHS.value))
    return data.results(
        measures, status, method="mcdonald-kippen", reference=reference, periods=periods
    )


def translate_cohorts(
    ds: xr.Dataset,
    *,
    max_estimated: float | None = None,
    by_order: bool = False,
    ages: Ages = None,
) -> xr.Dataset:
    """Ryder's timing index and linear translation, as Ortega and Kohler (2002) review them.

    The index of a year is the sum of the shares of their CCF that cohorts had in it. It is below
    1 while births are postponed. Linear translation gives TFR ≈ CCF (1 − dμ/dc) in the year
    c + μ, where μ is the mean age of cohort c, and dμ/dc is half its change from c − 1 to c + 1.
    The arguments are those of `cohort_timing`.

    Returns
    -------
    xarray.Dataset
        By period: `tfr`; `timing_index`; `quantum_index`, the first over the second;
        `ccf_at_mean_age` and `translated_tfr`, both interpolated between successive cohorts;
        `share_estimated`; and the `status` of the index. By cohort: `ccf`, `mean_year`, which is
        c + μ, and `mean_age_change`, which is dμ/dc.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.translate_cohorts(by_order=True).timing_index_by_order.dims
    ('country', 'period', 'parity')
    """
    data, rate = _both_ways(ds, by_order, ages, max_estimated, "Translating cohorts")
    ccf, tfr, mean = sum_ages(data.rate), sum_ages(rate), mean_of(data.rate)
    index = ryder_index(rate, ccf, lexis_of(data.rate))
    cohort = mean["cohort"].values
    pace = (Pairs(cohort, cohort + 1).base(mean) - Pairs(cohort, cohort - 1).base(mean)) / 2
    placed, year = _at_mean_age(data, rate, ccf)
    translated, _ = _at_mean_age(data, rate, (ccf * (1 - pace)).where(pace < 1))
    measures = {
        "tfr": tfr,
        "timing_index": index,
        "quantum_index": ratio(tfr, index),
        "ccf_at_mean_age": placed,
        "translated_tfr": translated,
        "share_estimated": _share_estimated(data, rate),
        "ccf": ccf,
        "mean_year": year,
        "mean_age_change": pace,
    }
    status = _status(data, rate)
    status = status.where(index.notnull() | (status != Status.OK), Status.TOO_FEW_BIRTHS.value)
    return data.results(measures, status, method="ryder")


def ryder_index(rate: xr.DataArray, ccf: xr.DataArray, lexis: str) -> xr.DataArray:
    """Σ over age of `rate`, by period, over the `ccf` of its cohort, summed in `lexis` cells."""
    return sum_ages(ratio(rate, in_period_cells(ccf, rate, lexis)))


def in_period_cells(value: xr.DataArray, rate: xr.DataArray, lexis: str) -> xr.DataArray:
    """A `value` by cohort, for each period and age of `rate`.

    A square takes the mean of its two cohorts, if `lexis`, the shape of the cohorts' own cells,
    is "cohort-age". Ages outside 15-49 whose cohort has no value borrow the nearest within.
    """
    cells = _by_period_and_age(value, rate, lexis)
    inside = np.flatnonzero(reproductive_ages(rate))
    mean = (cells[0] + cells[-1]) / 2
    if inside.size:
        nearest = np.arange(rate.sizes["age"]).clip(inside[0], inside[-1])
        mean = mean.fillna(mean.isel(age=nearest).assign_coords(age=mean["age"]))
    return mean


def _both_ways(
    ds: xr.Dataset, by_order: bool, ages: Ages, max_estimated: float | None, purpose: str
) -> tuple[Cohorts, xr.DataArray]:
    """The cohorts of `ds`, and its rates by period on the same ages."""
    ds = prepare(ds)
    if "age" in ds.dims:
        require_single_years(ds, purpose)
    if time_of(ds) == "period" and "period" not in ds.dims:
        ds = ds.expand_dims("period")
    if lexis_of(ds) == "triangle":
        ds = to_lexis(ds, "period-cohort")
    data = read_cohorts(ds, by_order, ages, max_estimated, purpose)
    return data, schedule(ds, "period", by_order, age_range(data.rate), purpose)


def _by_period_and_age(value: xr.DataArray, rate: xr.DataArray, lexis: str) -> list[xr.DataArray]:
    """`value` by period and age, once for each of the cohorts that a cell holds."""
    cells = value.drop_vars("lexis", errors="ignore").expand_dims(age=rate["age"].values, axis=-1)
    lags = range(lag_of(lexis) + 1)
    return [shear(cells, "period", rate["period"].values, lag=lag) for lag in lags]


def _status(data: Cohorts, rate: xr.DataArray) -> xr.DataArray:
    """For each year, the fault of a cohort that it needs, if any has one."""
    reproductive = reproductive_ages(rate) | ~reproductive_ages(rate).any()
    cells = xr.concat(_by_period_and_age(data.status, rate, lexis_of(data.rate)), "half").isel(
        age=reproductive
    )
    cells = cells.fillna(Status.NO_DATA.value)
    status = xr.where(sum_ages(rate).isnull(), Status.NO_DATA.value, Status.OK.value)
    return gravest(status, cells, over=("half", "age"))


def _share_estimated(data: Cohorts, rate: xr.DataArray) -> xr.DataArray:
    shares = in_period_cells(data.share_estimated, rate, lexis_of(data.rate))
    return ratio(sum_ages(rate * shares), sum_ages(rate))


def _shares(
    tfr: xr.DataArray, standardised: xr.DataArray, periods: object
) -> dict[str, xr.DataArray]:
    have = tfr["period"].values
    pair = span("periods", periods, have[0], have[-1])
    if pair[0] == pair[1]:
        raise FertError(f"periods must be two different years, not {periods!r}.")
    spans = (a.reindex(period=np.arange(pair[0], pair[1] + 1)) for a in (tfr, standardised))
    change, part = ((a - a.isel(period=0, drop=True)).sum("period", skipna=False) for a in spans)
    quantum = part / change.where(abs(change) > 1000 * NOISE)
    return {
        "quantum_share": quantum,
        "tempo_share": 1 - quantum,
    }


def _at_mean_age(
    data: Cohorts, rate: xr.DataArray, value: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """`value` by cohort, placed in the periods of `rate`, and the year that each cohort marks."""
    year, period = mean_of(data.rate) + data.rate["cohort"], rate["period"].values
    (placed,) = apply(
        _interpolate,
        [(value, ["cohort"]), (year, ["cohort"])],
        [["period"]],
        sizes={"period": period.size},
        adjacent=np.diff(year["cohort"].values) == 1,
        period=period,
    )
    return placed.assign_coords(period=period), year


def _interpolate(
    value: np.ndarray, year: np.ndarray, adjacent: np.ndarray, period: np.ndarray
) -> np.ndarray:
    """Straight lines between successive cohorts. Where several cross a year, their mean."""
    total, count = np.zeros((2, len(value), period.size))
    for i in np.flatnonzero(adjacent):
        start, end = year[:, i, None], year[:, i + 1, None]
        step = (period - start) / np.where(end > start, end - start, np.nan)
        line = value[:, i, None] * (1 - step) + value[:, i + 1, None] * step
        crosses = (step >= 0) & (step <= 1) & ~np.isnan(line)
        total += np.where(crosses, line, 0.0)
        count += crosses
    return total / np.where(count > 0, count, np.nan)
