"""The run's period indicators: tempo adjustment, fertility tables and their decomposition."""

import xarray as xr

from xfert.core.ages import age_range
from xfert.core.structure import parities_from_zero, widths
from xfert.lexis.derive import find
from xfert.lexis.shapes import period_view
from xfert.measures.exposure import can_estimate, parity_exposure
from xfert.measures.tables import fertility_table
from xfert.schema import WHOLE_AGES
from xfert.tempo.adjust import tempo_adjust
from xfert.tempo.layers import decompose

_LAYERS = (
    "generation_size",
    "tempo_effect",
    "parity_effect",
    "quantum",
    "tempo_effect_on_patfr",
    "parity_effect_on_tfr",
)


def period_results(ds: xr.Dataset) -> xr.Dataset:
    """Every period indicator that the variables and ages of `ds` allow, without an age dimension.

    `adjusted_tfr` is Bongaarts and Feeney's and `patfr` uses HFD's table, as HFD publishes them.
    The layers rest on `kohler_ortega_tfr`. Each of the three parts has its own status.
    """
    ds = period_view(ds)
    if "parity" not in ds.dims or "age" not in ds.dims:
        return xr.Dataset()
    series = "period" in ds.dims and find(ds, "asfr_by_order", check=False) is not None
    results: dict[str, xr.DataArray] = {}
    if series:
        names = {"adjusted_tfr": "adjusted_tfr", "status": "adjusted_tfr_status"}
        results |= _take(tempo_adjust(ds), names)
    if _has_tables(ds):
        # Estimated once for both, and in every block of countries, so that all have the same notes.
        ds = parity_exposure(ds) if can_estimate(ds) else ds
        names = {"patfr": "patfr", "ppr": "period_ppr", "status": "patfr_status"}
        results |= _take(fertility_table(ds, by_age=False), names)
        if series:
            names = {"adjusted_tfr": "kohler_ortega_tfr", "status": "decomposition_status"}
            results |= _take(decompose(ds), {name: name for name in _LAYERS} | names)
    return xr.Dataset(results)


def _has_tables(ds: xr.Dataset) -> bool:
    whole = (widths(ds) == 1).all() and age_range(ds)[0] <= WHOLE_AGES[0]
    known = can_estimate(ds) or find(ds, "intensity", check=False) is not None
    return bool(whole and parities_from_zero(ds) and known)


def _take(result: xr.Dataset, names: dict[str, str]) -> dict[str, xr.DataArray]:
    """The named variables and their by-order forms, under the run's names."""
    return {
        new + suffix: result[old + suffix]
        for old, new in names.items()
        for suffix in ("", "_by_order")
        if old + suffix in result
    }
