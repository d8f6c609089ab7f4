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
    if np.isnan(history.inputs["tfr"]).all(axis=1).any():
        raise FertError("tfr has no value for one of the populations. Give a path for each.")
    latest = history.asfr[:, -1].sum(axis=1)
    path = read_path(history, "tfr", latest, lowest=0)
    scale = path / np.where(latest > 0, latest, np.nan)[:, None]
    total, orders = _each(history, lambda rates: rates[:, -1:] * scale[..., None, None])
    return Projection(total, orders, np.where(latest == 0, Status.TOO_FEW_BIRTHS, Status.OK))


def _setup_period(data: Data, *, tfr: Path | None = None) -> Plan:
    """The latest pattern by age and order, scaled to a path of the TFR."""
    if tfr is None:
        raise FertError(
            "method='period' needs a path of the TFR, such as tfr=1.7 or tfr={2030: 1.6, "
            "2040: 1.7}. To keep the latest TFR, use method='freeze'."
        )
    return Plan(_period, path_inputs("tfr", tfr), attrs={"tfr": describe_path(tfr)})


FREEZE = Method("freeze", _setup_freeze, uses_orders=False)
MGC = Method("mgc", _setup_mgc, uses_orders=False)
PERIOD = Method("period", _setup_period, uses_orders=False)
