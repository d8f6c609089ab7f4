"""Sharing the forecast total between birth orders, through each cohort's own parity table."""

from dataclasses import dataclass

import numpy as np

from xfert.forecasting.pooled.series import OFFSET, cumulated, filled, slope, smooth, trend
from xfert.forecasting.pooled.terms import bounded, growth
from xfert.kernels.pooled import share_out

ORDER_TERMS = ("constant", "trend", "slow_trend", "slope", "roughness")
ORDER_ERROR_TERMS = ("constant", "horizon")
#: First, second, third and later births each have their own coefficients.
GROUPS = 4
#: Added to the share of women at risk. Rates add up to nearly or more than one first birth per
#: woman in some real cohorts, where a true intensity would be wild.
CUSHION = 0.03
#: The most of the women at risk who can have a birth of a closed order within a year.
HIGHEST_RISK = 0.6


def classes(total: np.ndarray, orders: np.ndarray, closed: int) -> np.ndarray:
    """The first `closed` orders, and an open class with the rest, without gaps in time.

    In years without orders, the total is shared as in the nearest years that have them.
    """
    first = orders[..., :closed]
    if orders.shape[-1] > closed:
        rest = orders[..., closed:].sum(axis=-1)
    else:
        rest = np.maximum(total - first.sum(axis=-1), 0)
    parts = np.concatenate([first, rest[..., None]], axis=-1)
    whole = parts.sum(axis=-1, keepdims=True)
    if not np.isnan(whole).any():
        return parts
    shares = np.nan_to_num(filled(parts / np.where(whole > 0, whole, np.nan)))
    return np.where(np.isnan(whole), shares * total[..., None], parts)


def intensities(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Births per woman at risk, and each cohort's births by the end of each cell."""
    before = cumulated(parts)
    at_risk = np.concatenate([np.ones_like(before[..., :1]), before[..., :-1]], axis=-1)
    at_risk[..., :-1] -= before[..., :-1]
    return parts / (np.maximum(at_risk, 0) + CUSHION), before + parts


@dataclass(frozen=True)
class OrderOrigins:
    """The state by order of some populations, each at the year that a forecast starts from."""

    #: Intensities of shape (origin, year, order, age), the latest year first.
    intensity: np.ndarray
    #: The latest rates, of shape (origin, order, age).
    rates: np.ndarray

    def centred(self, values: np.ndarray) -> np.ndarray:
        """`values` of shape (origin, ..., order, age), less their mean over the births at each age.

        The total is forecast apart, so only the differences between orders matter.
        """
        shares = smooth(self.rates, 0) + 1e-9
        shares /= shares.sum(axis=1, keepdims=True)
        shares = shares if values.ndim == 3 else shares[:, None]
        return values - (values * shares).sum(axis=-2, keepdims=True)

    def terms(self, horizons: np.ndarray) -> list[dict[str, np.ndarray]]:
        """For each order, the terms of the change in ln(intensity + offset) against the others."""
        logs = np.log(self.intensity + OFFSET)
        smoothed, gradual = smooth(logs), growth(horizons)
        by_age = {
            "trend": (8 * trend(smoothed, 1.5), gradual),
            "slow_trend": (8 * trend(smoothed, 4.0), gradual),
            "slope": (3 * slope(smoothed[:, 0]), gradual),
            "roughness": (10 * (logs[:, 0] - smooth(logs[:, 0], 2)), growth(horizons, 1.5, 1.0)),
        }
        terms = {name: (bounded(self.centred(v)), by) for name, (v, by) in by_age.items()}
        return [
            {"constant": 0.3 * gradual[None]}
            | {name: values[:, None, order] * by for name, (values, by) in terms.items()}
            for order in range(self.rates.shape[1])
        ]


def order_error_terms(horizons: np.ndarray) -> dict[str, np.ndarray]:
    """The terms of the size of the error in one order's change against the others."""
    return {"constant": np.ones((1, 1, 1)), "horizon": np.log(growth(horizons, 20.0, 1.0))[None]}


def shared(
    total: np.ndarray,
    intensity: np.ndarray,
    reached: np.ndarray,
    scale: np.ndarray | None = None,
    shocks: np.ndarray | None = None,
) -> np.ndarray:
    """Paths of one population's `total`, of shape (path, horizon, age), with an axis of orders.

    `intensity` is by horizon, age and order, and `reached` by age and order. Each path's
    intensities are disturbed by its `shocks`, by horizon and order, times `scale`.
    """
    orders = intensity.shape[-1]
    scale = np.zeros_like(intensity) if scale is None else scale
    shocks = np.zeros((*total.shape[:2], orders)) if shocks is None else shocks
    result = np.empty((*total.shape, orders))
    arrays = (total, intensity, reached, scale, shocks)
    share_out(
        *(np.require(a, np.float64, ["C", "W"]) for a in arrays), CUSHION, HIGHEST_RISK, result
    )
    return result
