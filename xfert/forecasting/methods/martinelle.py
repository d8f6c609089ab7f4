"""Completion by the model of Martinelle (1989), under assumed progression ratios."""

from functools import partial

import numpy as np
import xarray as xr

from xfert.core.ages import is_reproductive, require_early_start
from xfert.core.arguments import match
from xfert.core.dataset import last_parity_open, require_parities
from xfert.core.status import gravest_of
from xfert.errors import FertError, warn
from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.forecasting.methods.jump_off import last_cells, last_squares, square_inputs
from xfert.kernels.martinelle import TOLERANCE
from xfert.models.martinelle.complete import Completion
from xfert.models.martinelle.convolve import (
    Ratios,
    describe_ratios,
    for_orders,
    guard_ratios,
    ratios,
)
from xfert.models.martinelle.schedules import Schedules, describe_schedules, read_schedules
from xfert.schema import Status

_PURPOSE = "Martinelle's completion"


def _setup(
    data: Data,
    *,
    ppr: Ratios | None = None,
    schedules: xr.Dataset | None = None,
    form: str = "integral",
    max_scale: float = 3.0,
    rise: float = 0.015,
    ceiling: float = 0.2,
    blend: int = 5,
) -> Plan:
    completion = Completion(rise, ceiling, max_scale, blend)
    if "asfr_by_order" not in data.rates and "parity" not in data.rates.coords:
        warn(
            f"{_PURPOSE} needs rates by birth order, and the data have none, so unfinished "
            "cohorts stay missing. The method 'pooled' completes totals."
        )
        return Plan(_project_nothing)
    require_parities(data.rates, _PURPOSE)
    rates = data.rates["asfr_by_order"]
    require_early_start(rates, _PURPOSE)
    orders, is_open = rates.sizes["parity"], last_parity_open(rates)
    if orders == 1 and is_open:
        raise FertError(
            f"{_PURPOSE} needs first births on their own, but all orders are one class."
        )
    source, inputs = read_schedules(schedules, form, rates)
    attrs: dict[str, object] = {"ppr": "default", "form": form}
    attrs["schedules"] = describe_schedules(schedules)
    if ppr is not None:
        given = ratios(ppr)
        attrs["ppr"] = describe_ratios(given)
        given = guard_ratios(for_orders(given, orders), open_last=is_open)
        given = match("ppr", given, rates, optional=True)
        dims: list[str] = [dim for dim in ("cohort", "parity") if dim in given.dims]
        inputs["ppr"] = given, dims
    squares, years = square_inputs(data)
    squares.pop("square asfr", None)
    return Plan(
        partial(_project, completion=completion, source=source, years=years),
        inputs={**inputs, **squares},
        extras={"assumed_ppr": ("cohort", "parity")},
        attrs=attrs | vars(completion),
    )


def _project_nothing(history: History) -> Projection:
    return Projection(status=np.full(len(history.asfr), Status.NO_BIRTH_ORDER))


def _project(
    history: History, *, completion: Completion, source: Schedules, years: np.ndarray | None
) -> Projection:
    rates = history.asfr_by_order
    assert rates is not None
    batch, orders = len(rates), rates.shape[-1]
    varying = {name: a for name, a in history.inputs.items() if not name.startswith("square")}
    last = last_squares(history, "asfr_by_order", years)
    given = varying.pop("ppr", np.full((batch, orders), np.nan)).reshape(batch, -1, orders)
    tables = source.tables(varying, batch, history.time, history.age, orders)
    out, ppr, status = completion.populations(
        rates,
        history.age,
        history.ages_seen,
        given,
        tables,
        history.open_last,
        np.nan_to_num(last - last_cells(history, rates)),
    )
    # A cohort whose past is unknown has no total, but a forecast by year needs its future.
    future = np.arange(history.age.size) >= history.ages_seen[:, None]
    unseen = (status == Status.GAP_IN_DATA) & future[:, -1:]
    unseen &= ~np.isnan(last[:, is_reproductive(history.age)].sum(axis=1, keepdims=True))
    for i, c in zip(*np.nonzero(unseen.any(axis=-1)), strict=True):
        np.copyto(out[i, c], last[i], where=future[c, :, None] & unseen[i, c])
    status[unseen] = Status.FALLBACK_METHOD
    closed = slice(orders - history.open_last)
    status[..., closed][ppr[..., closed] > 1 + TOLERANCE] = Status.INCONSISTENT_DATA
    # A gap in the orders is no gap in the total.
    of_total = np.where(status == Status.GAP_IN_DATA, Status.NO_BIRTH_ORDER, status)
    return Projection(
        asfr_by_order=out,
        status=gravest_of(of_total.reshape(-1, orders)).reshape(batch, -1),
        status_by_order=status,
        extras={"assumed_ppr": ppr},
    )


METHOD = Method("martinelle", _setup, layout="cohort")
