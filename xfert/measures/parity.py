"""Final family sizes of cohorts, from their completed fertility by order."""

import xarray as xr

from xfert.core.ages import Ages, age_text, require_early_start, sum_ages
from xfert.core.blocks import ratio
from xfert.core.labels import label
from xfert.core.structure import last_parity_open, parity_coords, require_parities
from xfert.errors import FertError
from xfert.measures.summary import cohort_schedule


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
    return label(ratios_of(totals), "ppr", totals, ages=totals.attrs["ages"])


def parity_distribution(ds: xr.Dataset, *, ages: Ages = None) -> xr.DataArray:
    """The share of each cohort at each final parity, or at the end of `ages`.

    The last class is open. Migration can give a cohort more births of one order than of the one
    before; a share is then negative, and is shown as it is.

    Examples
    --------
    >>> import xfert
    >>> shares = xfert.example().fert.parity_distribution()
    >>> round(float(shares.sum("parity").max()), 9)
    1.0
    """
    totals = _totals(ds, ages, "A parity distribution")
    return label(distribution_of(totals), "parity_distribution", totals, ages=totals.attrs["ages"])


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
    return label(none, "childlessness", totals, ages=totals.attrs["ages"])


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
        riders = [name for name in ("order", "parity_open") if name in rate.coords]
        kept = {name: ("parity", [rate[name].item()]) for name in riders}
        rate = rate.expand_dims("parity", axis=-1).assign_coords(kept)
    require_parities(rate, purpose)
    require_early_start(rate, purpose)
    if rate.sizes["parity"] == 1 and last_parity_open(rate):
        raise FertError(f"{purpose} needs first births on their own, but all orders are one class.")
    return label(sum_ages(rate), "ccf_by_order", rate, ages=age_text(rate))
