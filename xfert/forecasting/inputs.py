"""The data that a projection accepts: rates by single years, or a TFR alone."""

import xarray as xr

from xfert.core.ages import reproductive_ages
from xfert.core.apply import guard
from xfert.core.dataset import require_single_years, time_of
from xfert.core.labels import provenance, stamp
from xfert.core.prepare import prepare, tidy
from xfert.errors import FertError, warn

#: A TFR alone goes through the engine as the rate at this one age.
_ONLY_AGE = 30
#: The attribute that marks such data.
_ALONE = "from_tfr_alone"


def is_tfr_alone(ds: object) -> bool:
    """Whether `ds` has a TFR and nothing by age, or is what `series` makes of that."""
    if not isinstance(ds, xr.Dataset):
        return False
    return _ALONE in ds.attrs or ("tfr" in ds and not any("age" in v.dims for v in ds.values()))


def series(ds: xr.Dataset, purpose: str, *, tfr_alone: bool = False) -> xr.Dataset:
    """Prepared data that have single ages and a time dimension. `tfr_alone` allows a mere TFR."""
    if is_tfr_alone(ds) and _ALONE not in ds.attrs:
        if not tfr_alone:
            raise FertError(
                f"{purpose} needs rates by age, and the data have only a TFR. To project that, "
                "use ds.fert.forecast(until=...)."
            )
        ds = _as_rates(ds, purpose)
    ds = prepare(ds)
    layout = time_of(ds)
    if layout is None or "age" not in ds.dims:
        raise FertError(
            f"{purpose} needs an 'age' dimension, and a 'period' or a 'cohort'. If yours have "
            "other names, map them with ds.fert.declare(...)."
        )
    require_single_years(ds, purpose)
    if not reproductive_ages(ds).any():
        raise FertError(f"{purpose} needs ages within 15-49.")
    if "jump_off" in ds.data_vars:
        warn(
            f"{purpose} takes the projected rates of an earlier projection as if they were "
            "observed. Use the data that it came from, or accept this with "
            "ds.drop_vars('jump_off')."
        )
    return ds if layout in ds.dims else ds.expand_dims(layout)


def without_age(result: xr.Dataset) -> xr.Dataset:
    """A forecast of what `series` made of a TFR alone, with no trace of its one age."""
    result = result.assign(observed=result["observed"].squeeze("age", drop=True))
    result = result.drop_dims("age").drop_vars(["mean_age", "lexis"])
    everything: list[xr.Dataset | xr.Variable] = [result, *result.variables.values()]
    for labelled in everything:
        labelled.attrs = {k: v for k, v in labelled.attrs.items() if k not in ("ages", "lexis")}
    return result


def _as_rates(ds: xr.Dataset, purpose: str) -> xr.Dataset:
    ds = tidy(ds[[name for name in ("tfr", "jump_off") if name in ds]])
    tfr = ds["tfr"].drop_vars(["lexis", "age", "age_width", "age_open"], errors="ignore")
    if "period" not in tfr.coords or "cohort" in tfr.dims or "parity" in tfr.coords:
        raise FertError(
            f"{purpose} needs a TFR of all orders by 'period', and it has {tfr.dims}. If the "
            "years have another name, use ds.rename(year='period')."
        )
    if tfr.dtype.kind not in "iuf":
        raise FertError(f"'tfr' must hold numbers, but its type is {tfr.dtype}.")
    attrs = {**provenance(tfr), **provenance(ds), _ALONE: 1}
    rates = guard(tfr).drop_attrs(deep=False).expand_dims(age=[_ONLY_AGE], axis=-1)
    extra = {"jump_off": ds["jump_off"].variable} if "jump_off" in ds else {}
    return stamp(xr.Dataset({"asfr": rates, **extra}, attrs=attrs), "period-age")
