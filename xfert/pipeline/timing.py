"""The measures of cohort timing that a run reports."""

import xarray as xr

from xfert.core.ages import age_range
from xfert.core.labels import collect, flag
from xfert.core.structure import prepare, widths
from xfert.lexis.derive import find
from xfert.tempo.cohorts.birthday import KIND_NAMES, Kind, cohort_timing, shift_ratio
from xfert.tempo.cohorts.recovery import recuperation

#: Years between the cohorts that a shift ratio compares, as in Frejka and Sardon (2005).
_LAG = 10

_TIMING = {
    "before": "fertility_before_27",
    "after": "fertility_after_27",
    "share_before": "share_before_27",
}
_SHIFT = {"ratio": "shift_ratio", "kind": "shift_kind"}
_RECUPERATION = {
    "reference_cohort": "recuperation_reference",
    "trough": "trough",
    "trough_age": "trough_age",
    "recuperation_index": "recuperation_index",
    "lasting_loss": "lasting_loss",
    "k": "lesthaeghe_k",
    "R": "lesthaeghe_r",
    "status": "recuperation_status",
}


def timing_results(ds: xr.Dataset) -> xr.Dataset:
    """Measures by cohort from observed rates alone, and by order too if there are orders.

    Grouped ages, and ages that do not lie on both sides of 27 and 30, give an empty Dataset.
    """
    ds = prepare(ds)
    first, last = age_range(ds)
    if (widths(ds) != 1).any() or first >= 27 or last < 30:
        return xr.Dataset()
    arrays = []
    for suffix in ("", "_by_order"):
        if find(ds, "asfr" + suffix, check=False) is None:
            continue
        by_order = bool(suffix)
        shift = shift_ratio(ds, lag=_LAG, by_order=by_order)
        shift["kind" + suffix] = _as_flags(shift["kind" + suffix])
        for result, names in (
            (cohort_timing(ds, by_order=by_order), _TIMING),
            (shift, _SHIFT),
            (recuperation(ds, by_order=by_order), _RECUPERATION),
        ):
            for old, new in names.items():
                array = result[old + suffix].rename(new + suffix)
                arrays.append(array.drop_vars(["reference_cohort", "lexis"], errors="ignore"))
    return collect(*arrays, like=ds)


def _as_flags(kind: xr.DataArray) -> xr.DataArray:
    """Kinds as CF flags, which take one byte each."""
    codes = xr.zeros_like(kind, dtype=int)
    for code, name in enumerate(KIND_NAMES):
        codes = codes.where(kind != name, code)
    return flag(codes, flags=Kind, long_name=kind.attrs["long_name"]).assign_attrs(lag=_LAG)
