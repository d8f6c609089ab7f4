"""Feeney's schedules from period intensities by age, parity and duration."""

from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import is_reproductive, require_early_start, select_ages
from xfert.core.apply import apply
from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    require_parities,
    require_single_years,
    time_of,
)
from xfert.core.labels import add_note, label, provenance
from xfert.core.prepare import prepare
from xfert.errors import FertError
from xfert.lexis.rates import variable
from xfert.lexis.shapes import in_periods
from xfert.measures.durations import (
    INFERRED,
    each_population,
    history_of,
    with_own_profile,
)
from xfert.measures.increments import LATE_AGE, as_float
from xfert.measures.parity_exposure import can_estimate, with_intensity

_PURPOSE = "Feeney's model"
#: Later first births count at this age reached, and longer intervals at this one, so that a
#: projection needs no more past years than that.
_LAST_AGE, _LONGEST = 45, 20
_CELL = ["age", "parity", "duration"]


def has_rates(ds: xr.Dataset) -> bool:
    """Whether `ds` holds cells by age and order, from which schedules might follow."""
    return any({"age", "parity"} <= set(array.dims) for array in ds.data_vars.values())


def progression_of(ds: xr.Dataset, per_person: float) -> xr.DataArray:
    """ψ of each period's table by duration. `per_person` girls live to it for each person born."""
    ds, profile = with_own_profile(prepare(ds))
    inferred = "duration" not in ds.dims
    if inferred and not can_estimate(ds):
        raise FertError(
            f"{_PURPOSE} needs 'progression', intensities by duration, or a series of rates by "
            "order in single years. Use method='lotka' for rates by age alone."
        )
    data = with_intensity(ds) if inferred else ds if time_of(ds) == "cohort" else in_periods(ds)
    rate = as_float(variable(data, "intensity", _PURPOSE, duration=True))
    require_parities(rate, _PURPOSE)
    require_single_years(rate, _PURPOSE, periods=False)
    require_early_start(select_ages(rate, None), _PURPOSE)
    origin, history = provenance(rate), None
    if inferred:
        past, history = history_of(data, profile)
        inputs, lead = [(rate, past[0][1]), *past], ["period"]
        origin = add_note(origin, "estimated", INFERRED)
    elif np.array_equal(rate.coords.get("duration", ()), range(max(ds.sizes["duration"], 2))):
        inputs, lead = [(rate, _CELL)], []
    else:
        raise FertError(f"{_PURPOSE} needs intensities by single years of 'duration', from 0.")
    (psi,) = apply(
        _chunk,
        inputs,
        [[*lead, "parity", "interval"]],
        sizes={"interval": _LAST_AGE + 1},
        history=history,
        age=rate["age"].values,
        reached=lexis_of(rate) == "period-cohort",
        open_last=last_parity_open(rate),
        late=time_of(rate) != "cohort",
    )
    psi = psi.assign_coords(interval=np.arange(_LAST_AGE + 1)).drop_vars("lexis")
    return label(psi * xr.where(psi["parity"] == 0, per_person, 1.0), "progression", **origin)


def _chunk(
    rates: np.ndarray, *past: np.ndarray, history: dict[str, Any] | None, **settings: Any
) -> np.ndarray:
    if history is None:
        return _schedules(rates, **settings)
    psi = np.full((*rates.shape[:2], rates.shape[3], _LAST_AGE + 1), np.nan)
    for one in each_population(*past, **history):
        psi[one.where] = _schedules(rates[one.where][..., None] * one.relative, **settings)
    return psi


def _schedules(
    rates: np.ndarray, *, age: np.ndarray, reached: bool, open_last: bool, late: bool
) -> np.ndarray:
    """Follow one woman through `rates` (batch, age, parity, duration), and count each parity's
    births by the years since the birth before, for each woman who reached it."""
    batch, _, parities, durations = rates.shape
    rates = rates.copy()
    rates[:, :, 0] = rates[:, :, 0, :1]
    # No mother is so long past a birth at such an age, so these may be unknown.
    optional = (np.arange(durations) > age[:, None] - 10) | ~is_reproductive(age)[:, None]
    optional |= (late & (age >= LATE_AGE))[:, None]
    unknown = (np.isnan(rates) & ~optional[:, None]).any(axis=(1, 2, 3))
    rates, lag = np.nan_to_num(rates), np.arange(1, _LONGEST + 1)
    now, before = np.minimum(lag, durations - 1), np.minimum(lag - 1, durations - 1)
    women, psi = np.zeros((batch, parities, _LONGEST)), np.zeros((batch, parities, _LAST_AGE + 1))
    women[:, 0, 0], arrived = 1.0, np.zeros((batch, parities))
    for x, m in zip(age, rates.swapaxes(0, 1), strict=True):
        left = women * -np.expm1(-(m[..., now] + m[..., now if reached else before]) / 2)
        born, again = left.sum(axis=-1), np.minimum(-np.expm1(-m[..., 0] / 2), 0.9)
        women -= left
        women[..., -1] += women[..., -2]
        women[..., 1:-1], women[..., 0] = women[..., :-2].copy(), 0.0
        for j in range(1, parities):
            new = born[:, j - 1]
            if open_last and j == parities - 1:
                new = (new + born[:, j]) / (1 - again[:, j])
            at_once = new * again[:, j]
            born[:, j] += at_once
            psi[:, j, 0] += at_once
            arrived[:, j] += new
            women[:, j, 0] = new - at_once
        psi[:, 1:, 1 : _LONGEST + 1] += left[:, 1:]
        for year in (x, x + (not reached)):  # a completed age lies in two ages reached
            psi[:, 0, min(year, _LAST_AGE)] += born[:, 0] / 2
    psi[:, 1:] /= np.maximum(arrived[:, 1:, None], 1e-300)
    psi[unknown] = np.nan
    return psi
