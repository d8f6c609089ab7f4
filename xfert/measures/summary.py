"""Totals and moments of fertility schedules, and the family sizes that they imply."""

import xarray as xr

from xfert.core.ages import (
    Ages,
    age_text,
    exact_ages,
    fill_outer_ages,
    require_early_start,
    select_ages,
    sum_ages,
)
from xfert.core.apply import ratio
from xfert.core.assemble import only, put
from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    parity_coords,
    require_parities,
    time_of,
    widths,
)
from xfert.core.labels import label
from xfert.core.prepare import prepare
from xfert.core.status import warn_if_impossible
from xfert.errors import FertError, warn
from xfert.lexis.rates import variable
from xfert.lexis.shapes import in_cohorts, in_periods
from xfert.schema import REPRODUCTIVE_AGES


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
    return warn_if_impossible(_named(sum_ages(rate), "tfr", rate, by_order))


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
    return warn_if_impossible(_named(sum_ages(rate), "ccf", rate, by_order))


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
    total = total.where(rate.notnull() | (rate["age"] >= REPRODUCTIVE_AGES[0]))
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
    rate = schedule(ds, None, by_order, ages, "The standard deviation of the age at birth")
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
    data = in_cohorts(ds) if (layout or time_of(ds)) == "cohort" else in_periods(ds)
    return select_ages(variable(data, name, purpose, check=False), ages)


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
    return put(only(ds, weights), {rate.name: rate for rate in rates})


def _named(value: xr.DataArray, name: str, rate: xr.DataArray, by_order: bool) -> xr.DataArray:
    return label(value, f"{name}_by_order" if by_order else name, rate, ages=age_text(rate))


def progression_ratios(ds: xr.Dataset, *, ages: Ages = None) -> xr.DataArray:
    """Each cohort's parity progression ratios: births of order p + 1 per birth of order p.

    The value at parity 0 is the share who become mothers. For an open last class it counts all
    later births, so it may pass 1. Unfinished cohorts are missing, unless `ages` ends earlier.
    For a period's ratios, see `fertility_table`.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.progression_ratios().dims
    ('country', 'cohort', 'parity')
    """
    totals = _totals(ds, ages, "A progression ratio")
    return warn_if_impossible(label(ratios_of(totals), "ppr", totals, ages=totals.attrs["ages"]))


def parity_distribution(ds: xr.Dataset, *, ages: Ages = None) -> xr.DataArray:
    """The share of each cohort at each final parity, or at the end of `ages`.

    The last class is open. Migration can give a cohort more births of one order than of the one
    before; a share is then negative, and is shown with a warning.

    Examples
    --------
    >>> import xfert
    >>> shares = xfert.example().fert.parity_distribution()
    >>> round(float(shares.sum("parity").max()), 9)
    1.0
    """
    totals = _totals(ds, ages, "A parity distribution")
    return warn_if_impossible(
        label(distribution_of(totals), "parity_distribution", totals, ages=totals.attrs["ages"])
    )


def childlessness(ds: xr.Dataset, *, ages: Ages = None) -> xr.DataArray:
    """The share of each cohort with no birth at the end of its childbearing years, or of `ages`.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.childlessness(ages=(15, 29)).dims
    ('country', 'cohort')
    """
    totals = _totals(ds, ages, "Childlessness")
    none = distribution_of(totals).isel(parity=0, drop=True)
    return warn_if_impossible(label(none, "childlessness", totals, ages=totals.attrs["ages"]))


def ratios_of(totals: xr.DataArray) -> xr.DataArray:
    """Progression ratios from births per woman of each order, starting with the first."""
    return ratio(totals, totals.shift(parity=1, fill_value=1.0))


def distribution_of(totals: xr.DataArray) -> xr.DataArray:
    """Shares by parity from births per woman of each order, starting with the first."""
    closed = totals.sizes["parity"] - int(last_parity_open(totals))
    totals = totals.isel(parity=slice(closed)).drop_vars(
        parity_coords(1, open_last=True), errors="ignore"
    )
    reached = totals.pad(parity=(1, 0), constant_values=1.0)
    shares = reached - totals.pad(parity=(0, 1), constant_values=0.0)
    return shares.assign_coords(parity_coords(closed + 1, open_last=True))


def _totals(ds: xr.Dataset, ages: Ages, purpose: str) -> xr.DataArray:
    rate = cohort_schedule(ds, True, ages, purpose)
    if "parity" not in rate.dims:
        attached = [name for name in ("order", "parity_open") if name in rate.coords]
        kept = {name: ("parity", [rate[name].item()]) for name in attached}
        rate = rate.expand_dims("parity", axis=-1).assign_coords(kept)
    require_parities(rate, purpose)
    require_early_start(rate, purpose)
    if rate.sizes["parity"] == 1 and last_parity_open(rate):
        raise FertError(f"{purpose} needs first births on their own, but all orders are one class.")
    return label(sum_ages(rate), "ccf_by_order", rate, ages=age_text(rate))
