"""A past for cohorts that a short series does not see from the start, and the flag for it."""

import numpy as np
import xarray as xr

from xfert.core.ages import lag_of, reproductive_ages
from xfert.core.apply import apply
from xfert.core.assemble import put
from xfert.core.dataset import last_parity_open, lexis_of, time_of
from xfert.core.prepare import prepare
from xfert.core.status import gravest
from xfert.lexis.shear import shear
from xfert.measures.increments import as_float
from xfert.schema import Status

ASSUMED_START = "assumed_start"
#: One year's rates can imply more first births than women, which no cohort has. Those that are
#: carried back give each order at most this share of the one before.
_MOST_GO_ON = 0.95
#: The same bound for a cohort whose later years were observed.
_MOST_EVER = 0.97


def with_earlier_years(rates: xr.Dataset) -> xr.Dataset:
    """`rates` with every unknown past `asfr_by_order` taken from the next year that has one."""
    rate, lag = as_float(rates["asfr_by_order"]), lag_of(lexis_of(rates))
    by_cohort = time_of(rates) == "cohort"
    if by_cohort:
        rate = shear(rate, "period", lag=lag)
    else:
        first, last = rate["period"].values[[0, -1]]
        years = np.arange(first - rate.sizes["age"] - 1, last + 1)
        rates = rates.drop_vars("period_width", errors="ignore").reindex(period=years)
        rate = as_float(rates["asfr_by_order"])
    cells = ["period", "age", "parity"]
    closed = rate.sizes["parity"] - last_parity_open(rate)
    (filled,) = apply(_carry_back, [(rate, cells)], [cells], closed=closed)
    filled = filled.transpose(*rate.dims)
    if by_cohort:
        filled = shear(filled, "cohort", rates["cohort"].values, lag=lag)
    return put(rates, {"asfr_by_order": filled})


def _carry_back(rates: np.ndarray, closed: int) -> np.ndarray:
    filled = rates.copy()
    for t in range(rates.shape[1] - 2, -1, -1):
        np.copyto(filled[:, t], filled[:, t + 1], where=np.isnan(filled[:, t]))
    totals, before = np.nansum(filled, axis=2), np.ones(filled.shape[:2])
    for j in range(closed):
        before = np.minimum(totals[..., j], _MOST_GO_ON * before)
        filled[..., j] *= (before / np.maximum(totals[..., j], 1e-300))[..., None]
    return np.where(np.isnan(rates), filled, rates)


def possible(reached: xr.DataArray) -> xr.DataArray:
    """Assumed births so far, kept below those of the order before, which later years can pass."""
    return apply(_possible, [(reached, ["parity"])], [["parity"]])[0]


def _possible(reached: np.ndarray) -> np.ndarray:
    result, before = reached.copy(), np.ones(len(reached))
    for j in range(reached.shape[1]):
        result[:, j] = before = np.minimum(reached[:, j], _MOST_EVER * before)
    return result


def assumed_years(ds: xr.Dataset, time: str = "period") -> xr.DataArray | None:
    """The periods or cohorts of `ds` in which a start was assumed, or None if none was."""
    if ASSUMED_START not in ds.data_vars:
        return None
    ds = prepare(ds[[ASSUMED_START]])
    cells = ds[ASSUMED_START].astype(bool).isel(age=reproductive_ages(ds))
    if time not in cells.coords:
        cells = cells if time_of(ds) in cells.dims else cells.expand_dims(str(time_of(ds)))
        cells = shear(cells, time, lag=lag_of(lexis_of(ds)))
    return cells.any([d for d in ("age", "triangle") if d in cells.dims]).reset_coords(drop=True)


def flag_assumed(status: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """`status`, with the flag for years or cohorts of `ds` that rest on an assumed start."""
    time = "cohort" if "cohort" in status.coords else "period"
    if (assumed := assumed_years(ds, time)) is None:
        return status
    if time in status.dims:
        assumed = assumed.reindex({time: status[time].values}, fill_value=False)
    return gravest(status, assumed * np.int8(Status.ASSUMED_START))
