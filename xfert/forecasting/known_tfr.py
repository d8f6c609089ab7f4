"""Years whose TFR has been published before their rates by age."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xfert.core.arguments import as_path, describe_path, match
from xfert.core.dataset import lexis_of
from xfert.core.limits import HIGHEST_TFR
from xfert.errors import FertError, warn
from xfert.forecasting.interface import Data, Draws, History, Method, Plan, Projection

Known = Mapping[int, float] | xr.DataArray

#: A known TFR for a year that has rates may differ from their sum by this share without a warning.
_AGREES = 0.02


def with_known_tfr(method: Method, known: Known | None) -> Method:
    """`method`, made to pass through the `known` totals and to go on from the last of them."""
    if known is None:
        return method
    if not method.tfr_alone:
        raise FertError(
            f"method={method.name!r} takes no known_tfr. Use 'pooled', 'freeze', 'mgc' or 'period'."
        )
    totals = as_path("known_tfr", known).reset_coords(drop=True)
    if "period" not in totals.dims:
        raise FertError("known_tfr needs its years, as in known_tfr={2024: 1.25}.")
    return replace(method, adapt=partial(_adapt, totals=totals, text=describe_path(known)))


def _adapt(plan: Plan, data: Data, totals: xr.DataArray, text: object) -> Plan:
    if lexis_of(data.rates) == "cohort-age":
        raise FertError(
            "known_tfr is by calendar year, and a cohort-age cell spans two. Convert the data "
            "with ds.fert.to_lexis('period-age') first."
        )
    totals = match("known_tfr", totals, data.rates, optional=True)
    years = xr.DataArray(totals["period"].values, dims="year")
    return replace(
        plan,
        project=partial(_project, project=plan.project),
        inputs={
            **plan.inputs,
            "known_tfr": (totals.rename(period="year"), ["year"]),
            "known years": (years, ["year"]),
        },
        attrs={**plan.attrs, "known_tfr": text},
    )


def _project(history: History, project: Callable[[History], Projection]) -> Projection:
    """Scale the method's first years to the known totals, and project again from the last."""
    totals = history.inputs["known_tfr"]
    ahead = history.inputs["known years"][0].astype(np.int64) - history.jump_off
    _check(history, totals, ahead)
    first = project(replace(history, horizon=int(max(history.horizon, ahead[-1]))))
    assert first.asfr is not None
    usable = ~np.isnan(totals) & (ahead > 0)
    counts = np.where(usable, ahead, 0).max(axis=1)
    # Populations with the same number of known years go on together.
    groups, total = {}, np.empty_like(first.asfr[:, : history.horizon])
    orders = (
        None if first.asfr_by_order is None else first.asfr_by_order[:, : history.horizon].copy()
    )
    for count in np.unique(counts).tolist():
        rows = np.flatnonzero(counts == count)
        sums = np.nansum(first.asfr[rows, :count], axis=2)
        scale = _scales(sums, np.where(usable, totals, np.nan)[rows], ahead)
        fixed = first.asfr[rows, :count] * scale[..., None]
        parts = None
        if first.asfr_by_order is not None:
            parts = first.asfr_by_order[rows, :count] * scale[..., None, None]
        later = project(_extended(history, rows, fixed, parts))
        total[rows] = _joined(fixed, later.asfr, history.horizon)
        if orders is not None:
            orders[rows] = _joined(parts, later.asfr_by_order, history.horizon)
        groups[count] = rows, fixed, parts, later

    def sample(i: int, draws: Draws, by_order: bool) -> tuple[np.ndarray, np.ndarray | None]:
        rows, fixed, parts, later = groups[counts[i]]
        assert later.sample is not None
        at = int(np.searchsorted(rows, i))
        paths, split = later.sample(at, draws, by_order)
        if split is not None and parts is not None:
            split = _joined(parts[at, None], split, history.horizon)
        return _joined(fixed[at, None], paths, history.horizon), split

    return replace(first, asfr=total, asfr_by_order=orders, sample=first.sample and sample)


def _check(history: History, totals: np.ndarray, ahead: np.ndarray) -> None:
    if (totals <= 0).any() or (totals > HIGHEST_TFR).any():
        raise FertError(f"known_tfr must be births per woman, above 0 and up to {HIGHEST_TFR}.")
    if not -history.time.size < ahead[-1] <= 100:
        raise FertError(
            f"known_tfr ends in {ahead[-1] + history.jump_off}, and the data in "
            f"{history.jump_off}. Label it by calendar years."
        )
    past = (ahead <= 0) & (ahead > -history.time.size)
    sums = history.asfr[:, ahead[past] - 1].sum(axis=2)
    if (abs(sums - totals[:, past]) > _AGREES * totals[:, past]).any():
        warn(
            "known_tfr differs from the rates in a year that has rates by age, and the rates are "
            "kept. To use the total instead, cut that year from the data."
        )


def _scales(sums: np.ndarray, totals: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """What takes `sums` by horizon to the `totals`. It runs straight through years between them."""
    scales = np.ones_like(sums)
    for scale, own, wanted in zip(scales, sums, totals, strict=True):
        at = ahead[~np.isnan(wanted)]
        ratios = wanted[~np.isnan(wanted)] / np.where(own > 0, own, np.nan)[at - 1]
        scale[:] = np.interp(np.arange(own.size) + 1, np.r_[0, at], np.r_[1.0, ratios])
    return scales


def _extended(
    history: History, rows: np.ndarray, total: np.ndarray, orders: np.ndarray | None
) -> History:
    """Some `rows` of the history, with more years of rates."""
    count, past = total.shape[1], history.asfr_by_order
    if past is not None and orders is not None:
        past = np.concatenate([past[rows], orders], axis=1)
    inputs = {name: values[rows] for name, values in history.inputs.items()}
    if (births := inputs.get("births")) is not None:
        room = [(0, 0), (0, count)] + [(0, 0)] * (births.ndim - 2)
        inputs["births"] = np.pad(births, room, constant_values=np.nan)
    return replace(
        history,
        asfr=np.concatenate([history.asfr[rows], total], axis=1),
        asfr_by_order=past,
        time=np.arange(history.time[0], history.jump_off + count + 1),
        jump_off=history.jump_off + count,
        horizon=max(history.horizon - count, 1),
        inputs=inputs,
    )


def _joined(fixed: np.ndarray | None, later: np.ndarray | None, horizon: int) -> np.ndarray:
    assert fixed is not None and later is not None
    fixed = np.broadcast_to(fixed, (len(later), *fixed.shape[1:]))
    return np.concatenate([fixed, later], axis=1)[:, :horizon]
