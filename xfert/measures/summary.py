"""Totals and moments of fertility schedules."""

import xarray as xr

from xfert.core.ages import (
    Ages,
    age_text,
    exact_ages,
    fill_outer_ages,
    select_ages,
    sum_ages,
)
from xfert.core.blocks import ratio
from xfert.core.labels import label
from xfert.core.structure import lexis_of, prepare, time_of, widths
from xfert.errors import warn
from xfert.lexis.derive import variable
from xfert.lexis.shapes import cohort_view, period_view
from xfert.schema import CORE_AGES


def tfr(ds: xr.Dataset, *, by_order: bool = False, ages: Ages = None) -> xr.DataArray:
    """The total fertility rate of each period: Σ width × rate over age.

    Parameters
    ----------
    ds
        Rates, or births with exposure, in any Lexis shape.
    by_order
        Give one value for each birth order.
    ages
        The first and the last age to include. By default, all in the dataset. The sum is
        missing if any of them within 15-49 is; outside 15-49 a missing rate counts as zero.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.tfr(by_order=True).dims
    ('country', 'period', 'parity')
    """
    rate = schedule(ds, "period", by_order, ages, "The TFR")
    return _named(sum_ages(rate), "tfr", rate, by_order)


def ccf(ds: xr.Dataset, *, by_order: bool = False, ages: Ages = None) -> xr.DataArray:
    """Completed cohort fertility: Σ width × rate over the ages of each cohort.

    It is missing for a cohort that is unfinished, or was not seen from its start; `complete`
    projects the unfinished ones. The arguments are those of `tfr`, and `ages` refers to the
    cells that `to_cohort` gives.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.ccf(ages=(15, 39)).attrs["ages"]
    '15-39'
    """
    rate = cohort_schedule(ds, by_order, ages, "Completed cohort fertility")
    return _named(sum_ages(rate), "ccf", rate, by_order)


def cumulated_fertility(
    ds: xr.Dataset, *, by_order: bool = False, ages: Ages = None
) -> xr.DataArray:
    """Births per woman up to the end of each age, for the dataset's own periods or cohorts.

    The value at an age includes that age, unlike in HFD's cumulative files. It is missing from
    the first unknown age within 15-49 onwards. The arguments are those of `tfr`.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.to_cohort().fert.cumulated_fertility().dims
    ('country', 'cohort', 'age')
    """
    rate = schedule(ds, None, by_order, ages, "Cumulated fertility")
    births = fill_outer_ages(rate) * xr.DataArray(widths(rate), dims="age")
    total = births.cumsum("age", skipna=False).assign_coords(rate.coords)
    total = total.where(rate.notnull() | (rate["age"] >= CORE_AGES[0]))
    return _named(total, "cumulated_fertility", rate, by_order)


def mean_age(ds: xr.Dataset, *, by_order: bool = False, ages: Ages = None) -> xr.DataArray:
    """The mean age at birth, for the dataset's own periods or cohorts.

    Each cell's mean exact age is weighted by its rate. For the cohorts of period data, call
    `to_cohort` first. The arguments are those of `tfr`.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.mean_age().attrs["units"]
    'year'
    """
    rate = schedule(ds, None, by_order, ages, "The mean age")
    return _named(mean_of(rate), "mean_age", rate, by_order)


def sd_age(ds: xr.Dataset, *, by_order: bool = False, ages: Ages = None) -> xr.DataArray:
    """The standard deviation of the age at birth, about the mean that `mean_age` gives.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.sd_age().dims
    ('country', 'period')
    """
    rate = schedule(ds, None, by_order, ages, "The spread of the age at birth")
    square = ratio(sum_ages(rate, exact_ages(rate) ** 2), sum_ages(rate))
    return _named((square - mean_of(rate) ** 2).clip(min=0) ** 0.5, "sd_age", rate, by_order)


def mean_of(rate: xr.DataArray) -> xr.DataArray:
    """The mean exact age of a schedule. It is missing where there are no births."""
    return ratio(sum_ages(rate, exact_ages(rate)), sum_ages(rate))


def schedule(
    ds: xr.Dataset, layout: str | None, by_order: bool, ages: Ages, purpose: str
) -> xr.DataArray:
    """Incidence rates over `ages`, by "period", by "cohort", or in the dataset's own layout."""
    ds = prepare(ds)
    name = "asfr_by_order" if by_order else "asfr"
    ds = with_weights(ds, variable(ds, name, purpose))
    view = cohort_view(ds) if (layout or time_of(ds)) == "cohort" else period_view(ds)
    return select_ages(variable(view, name, purpose, check=False), ages)


def cohort_schedule(ds: xr.Dataset, by_order: bool, ages: Ages, purpose: str) -> xr.DataArray:
    """Incidence rates by cohort, with a warning if nothing shows that they are a cohort's."""
    rate = schedule(ds, "cohort", by_order, ages, purpose)
    if time_of(rate) is None and lexis_of(rate) != "cohort-age":
        warn(
            f"{purpose} is a measure of cohorts, but these rates have no 'cohort' or 'period'. If "
            "they are a period's, use tfr or fertility_table. If they are a cohort's, say which, "
            "as in ds.assign_coords(cohort=1970)."
        )
    return rate


def with_weights(ds: xr.Dataset, *rates: xr.DataArray) -> xr.Dataset:
    """`rates`, with only those variables of `ds` that weight them in a change of shape."""
    weights = [name for name in ("exposure", "women") if name in ds] or ["exposure_by_parity"]
    ds = ds.drop_vars([name for name in ds.data_vars if name not in weights])
    return ds.assign({rate.name: rate for rate in rates})


def _named(value: xr.DataArray, name: str, rate: xr.DataArray, by_order: bool) -> xr.DataArray:
    return label(value, f"{name}_by_order" if by_order else name, rate, ages=age_text(rate))
