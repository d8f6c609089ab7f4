"""Methods that carry each age's own rate forward."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xfert.core.arguments import Path, describe_path, whole
from xfert.errors import FertError
from xfert.forecasting.engine import on_labels
from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.forecasting.methods.paths import path_inputs, read_path
from xfert.schema import Status


def _each(history: History, rule: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray | None]:
    """`rule`, which takes rates by order, applied to the total and to the orders."""
    orders = history.asfr_by_order
    return [rule(history.asfr[..., None])[..., 0], None if orders is None else rule(orders)]


def _freeze(history: History) -> Projection:
    total, orders = _each(history, lambda rates: np.repeat(rates[:, -1:], history.horizon, axis=1))
    return Projection(total, orders)


def _setup_freeze(data: Data) -> Plan:
    """Every age keeps its latest rate."""
    return Plan(_freeze)


def _mgc(history: History, years: int, trend_years: int) -> Projection:
    start = history.jump_off - years + 1
    steps = np.minimum(np.arange(history.horizon) + 1, trend_years)[:, None, None]

    def rule(rates: np.ndarray) -> np.ndarray:
        slope = (rates[:, -1:] - on_labels(rates, history.time, np.array([start]))) / (years - 1)
        return np.maximum(rates[:, -1:] + slope * steps, 0.0)

    def status(rates: np.ndarray | None) -> np.ndarray | None:
        if rates is None:
            return None
        short = np.isnan(rates[:, history.time <= start]).reshape(len(rates), -1).all(axis=1)
        return np.where(short, Status.SERIES_TOO_SHORT, Status.OK)

    total, orders = _each(history, rule)
    return Projection(total, orders, status(history.asfr), status(history.asfr_by_order))


def _setup_mgc(data: Data, *, years: int = 5, trend_years: int = 5) -> Plan:
    """Each age's change over the last `years` years goes on for `trend_years`, then stops.

    Myrskylä, Goldstein and Cheng (2013).
    """
    years, trend_years = whole("years", years, 2), whole("trend_years", trend_years, 0)
    project = partial(_mgc, years=years, trend_years=trend_years)
    return Plan(project, attrs={"years": years, "trend_years": trend_years})


def _period(history: History) -> Projection:
    for name in ("tfr", "mean_age"):
        if name in history.inputs and np.isnan(history.inputs[name]).all(axis=1).any():
            raise FertError(
                f"{name} has no value for one of the populations. Give a path for each."
            )
    latest = history.asfr[:, -1].sum(axis=1)
    path = read_path(history, "tfr", latest, lowest=0)
    scale = path / np.where(latest > 0, latest, np.nan)[:, None]
    if "mean_age" in history.inputs:
        moved = _to_mean_age(history)
        total, orders = _each(history, lambda rates: moved(rates[:, -1]) * scale[..., None, None])
    else:
        total, orders = _each(history, lambda rates: rates[:, -1:] * scale[..., None, None])
    return Projection(total, orders, np.where(latest == 0, Status.TOO_FEW_BIRTHS, Status.OK))


def _to_mean_age(history: History) -> Callable[[np.ndarray], np.ndarray]:
    """What moves the latest rates, by (batch, age, order), to each year's mean age.

    It tilts them by exp(b × age), which of all schedules with that mean is the nearest in relative
    entropy. A normal curve just shifts, and no birth appears at an age that has none.
    """
    now, age = history.asfr[:, -1], history.exact_age
    shares = now / np.where(now.sum(axis=1) > 0, now.sum(axis=1), np.nan)[:, None]
    goal = read_path(history, "mean_age", shares @ age)
    gap, slope = age - goal[..., None], np.zeros((*goal.shape, 1))
    for _ in range(40):
        tilt = np.exp(slope * gap)
        tilt /= (shares[:, None] * tilt).sum(axis=2, keepdims=True)
        miss, square = ((shares[:, None] * tilt * gap**k).sum(axis=2)[..., None] for k in (1, 2))
        if not (abs(miss) > 1e-11).any():
            return lambda rates: rates[:, None] * tilt[..., None]
        slope = (slope - (miss / (square - miss**2 + 1e-9)).clip(-0.1, 0.1)).clip(-1, 1)
    worst = np.nanargmax(abs(miss))
    raise FertError(
        f"mean_age={goal.flat[worst]:g} cannot be reached from the latest schedule, whose mean age "
        f"is {(shares @ age)[worst // goal.shape[1]]:.1f}. Give an age in years, nearer to it."
    )


def _setup_period(data: Data, *, tfr: Path | None = None, mean_age: Path | None = None) -> Plan:
    """The latest pattern by age and order, brought to a path of the TFR and of the mean age."""
    paths = {name: p for name, p in (("tfr", tfr), ("mean_age", mean_age)) if p is not None}
    if not paths:
        raise FertError(
            "method='period' needs a path of the TFR, such as tfr=1.7 or tfr={2030: 1.6, "
            "2040: 1.7}, or of mean_age. To keep the latest of both, use method='freeze'."
        )
    if data.tfr_alone and mean_age is not None:
        raise FertError("mean_age needs rates by age, and the data have only a TFR.")
    inputs = {k: v for name, path in paths.items() for k, v in path_inputs(name, path).items()}
    return Plan(_period, inputs, attrs={name: describe_path(p) for name, p in paths.items()})


FREEZE = Method("freeze", _setup_freeze, uses_orders=False, tfr_alone=True)
MGC = Method("mgc", _setup_mgc, uses_orders=False, tfr_alone=True)
PERIOD = Method("period", _setup_period, uses_orders=False, tfr_alone=True)
