"""Cohorts moved on through the parities by the latest intensities."""

from functools import partial

import numpy as np
import xarray as xr

from xfert.core.ages import require_early_start
from xfert.core.apply import ratio
from xfert.core.dataset import lexis_of, require_parities
from xfert.forecasting.engine import LONGEST_BRIDGE
from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.forecasting.methods.paths import Inputs
from xfert.lexis.rates import find, variable
from xfert.lexis.shapes import to_lexis
from xfert.lexis.shear import shear, shear_cells
from xfert.measures.parity_exposure import intensities, parity_exposure, with_intensity
from xfert.schema import Status

_PURPOSE = "Projecting intensities"
#: Frozen incidence rates stand in for unknown intensities. From this many births, that is flagged.
_MATERIAL = 0.001


def by_year(data: Data) -> tuple[xr.DataArray, xr.DataArray]:
    """Intensities, and the parities' shares of exposure, by period at the ages of the rates."""
    require_parities(variable(data.rates, "asfr_by_order", _PURPOSE, check=False), _PURPOSE)
    require_early_start(data.rates, _PURPOSE)
    ds = data.source
    if lexis_of(ds) == "cohort-age":
        cells = parity_exposure(ds)
    else:
        reached = lexis_of(data.rates) == "period-cohort"
        cells = with_intensity(to_lexis(ds, "period-cohort") if reached else ds)
    rate = intensities(cells, _PURPOSE, thin=True)
    part, whole = (find(cells, name, check=False) for name in ("exposure_by_parity", "exposure"))
    share = xr.full_like(rate, np.nan) if part is None or whole is None else ratio(part, whole)
    if "period" in rate.dims:
        return rate, share
    return shear(rate, "period", lag=1), shear(share, "period", lag=1)


def yearly_inputs(**arrays: xr.DataArray) -> Inputs:
    """Arrays by period as the inputs of a plan, for `latest`."""
    dims = ("year", "age", "parity")
    renamed = {name: array.rename(period="year") for name, array in arrays.items()}
    return {name: (a, [dim for dim in dims if dim in a.dims]) for name, a in renamed.items()}


def adult(history: History) -> np.ndarray:
    """Ages 15-44, at which intensities must be known."""
    return (history.age >= 15) & (history.age < 45)


def latest(history: History, years: np.ndarray, *names: str) -> list[np.ndarray]:
    """The named inputs in each population's last year with intensities, if that is recent."""
    known = ~np.isnan(history.inputs["intensity"][:, :, adult(history), 0]).all(axis=2)
    known &= (years <= history.jump_off) & (years >= history.jump_off - LONGEST_BRIDGE)
    last = years.size - 1 - known[:, ::-1].argmax(axis=1)
    found = [history.inputs[name][np.arange(len(last)), last] for name in names]
    for values in found:
        values[~known.any(axis=1)] = np.nan
    return found


def advance(
    history: History, schedules: np.ndarray, share: np.ndarray, stood_in: np.ndarray | None = None
) -> Projection:
    """Apply intensities by (batch, year ahead, age, parity) to each cohort's own parities.

    Births are the intensity times the mean of the women at the parity before and after the year,
    as in HFD's cohort tables. The last of `schedules` holds for all later years. `stood_in`
    marks, by batch and parity, where they are not what the method asks for.
    """
    rates, seen = history.asfr_by_order, history.ages_seen
    assert rates is not None
    step, orders = history.age + history.lag, rates.shape[-1]
    frozen = shear_cells(rates, history.time, np.array([history.jump_off]), -step)
    first = np.searchsorted(-seen, -history.age.size, side="right")
    cohorts, seen = history.time[first:], seen[first:]
    reached = _reached(rates[:, first:], seen, share, frozen[:, 0], history.open_last)
    no_start = np.isnan(reached)
    births, borrowed = np.full(rates.shape, np.nan), np.zeros_like(reached)
    for x in range(history.age.size):
        n = np.count_nonzero(seen > x)
        ahead = (cohorts[n:] + step[x] - history.jump_off - 1).clip(0, schedules.shape[1] - 1)
        before = np.ones_like(reached[:, n:, 0])
        arriving = np.zeros_like(before)
        for j in range(orders):
            m, so_far = schedules[:, ahead, x, j], reached[:, n:, j]
            is_open = history.open_last and j == orders - 1
            women = before if is_open else before - so_far
            born = m * np.maximum(women + arriving / 2, 0) / (1 if is_open else 1 + m / 2)
            born = np.where(np.isnan(m), frozen[:, :, x, j], born)
            if not is_open:
                born = np.where(np.isnan(women), born, born.clip(max=(women + arriving).clip(0)))
            borrowed[:, n:, j] += np.where(np.isnan(m), born, 0.0)
            births[:, first + n :, x, j] = born
            before, arriving = so_far.copy(), born
            so_far += born
    simpler = borrowed >= _MATERIAL
    if stood_in is not None:
        simpler |= stood_in[:, None]
    status = np.zeros(rates.shape[:2] + rates.shape[3:], dtype=np.int8)
    status[:, first:] = np.where(simpler, Status.FALLBACK_METHOD, Status.OK)
    future = (np.arange(history.age.size) >= seen[:, None])[..., None]
    unknown = np.isnan(births[:, first:]).any(axis=2, where=future)
    status[:, first:][unknown & no_start] = Status.NO_PARITY_EXPOSURE
    status[np.isnan(frozen[:, 0, adult(history)]).all(axis=(1, 2))] = Status.NO_BIRTH_ORDER
    lacking = np.where(status == Status.FALLBACK_METHOD, 0, status).max(axis=-1)
    total = np.where(lacking > 0, lacking, status.max(axis=-1))
    return Projection(asfr_by_order=births, status=total, status_by_order=status)


def _reached(
    rates: np.ndarray, seen: np.ndarray, share: np.ndarray, frozen: np.ndarray, open_last: bool
) -> np.ndarray:
    """The share of each cohort that has had a birth of each order, at the jump-off.

    A cohort that was not seen from its start takes it from the latest exposure by parity.
    """
    past = np.arange(rates.shape[2]) < seen[:, None]
    own = rates.sum(axis=2, where=past[..., None])
    exposed = 1 - share.cumsum(axis=-1) + frozen / 2
    if open_last:
        exposed[..., -1] = 0.0
    return np.where(np.isnan(own).any(axis=-1, keepdims=True), exposed[:, seen - 1], own)


def _project(history: History, years: np.ndarray) -> Projection:
    intensity, share = latest(history, years, "intensity", "share")
    return advance(history, intensity[:, None], share)


def _setup(data: Data) -> Plan:
    """The latest intensities, applied to each cohort's own parity distribution."""
    rate, share = by_year(data)
    inputs = yearly_inputs(intensity=rate, share=share)
    return Plan(partial(_project, years=rate["period"].values), inputs)


METHOD = Method("intensities", _setup, layout="cohort")
