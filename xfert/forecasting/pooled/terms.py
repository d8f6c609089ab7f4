"""What the forecast of the total is made from: terms by origin, horizon and age.

The constant factors give the terms like sizes, which is what one ridge penalty for all assumes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfert.forecasting.pooled.series import OFFSET, ahead, slope, smooth, trend

TERMS = (
    "constant",
    "level",
    "catch_up",
    "trend",
    "trend_ahead",
    "trend_young",
    "trend_slope",
    "trend_by_level",
    "trend_by_spread",
    "trend_by_noise",
    "ageing",
    "ageing_by_slope",
    "ageing_by_noise",
    "spread",
    "roughness",
)
#: The terms of the logarithm of the mean absolute error.
ERROR_TERMS = ("constant", "horizon", "noise", "noise_at_first", "change", "level")

#: Where the terms for the TFR, and for the standard deviation of the age at birth, are zero.
CENTRAL_TFR = 1.8
CENTRAL_SPREAD = 5.3
#: A TFR outside this range counts as the nearer end, and above it the term fades.
TFR_RANGE = (1.1, 3.5)
#: Terms are squeezed within this bound, so that an unheard-of series cannot run away.
BOUND = 3.0
#: Nothing changes after this many years.
LAST_HORIZON = 30


def growth(horizons: np.ndarray, years: float = 10.0, power: float = 0.9) -> np.ndarray:
    """How an effect builds up with the horizon and then levels off. It is 1 at ten years."""
    reached = -np.expm1(-((np.minimum(horizons, LAST_HORIZON) / years) ** power))
    return (reached / -np.expm1(-((10 / years) ** power)))[:, None]


def bounded(values: np.ndarray, bound: float = BOUND) -> np.ndarray:
    return bound * np.tanh(values / bound)


def stacked(terms: dict[str, np.ndarray], names: tuple[str, ...], dtype: type) -> np.ndarray:
    """The terms in the order of `names`, as one array of shape (term, origin, horizon, age)."""
    origins, horizons, ages = np.broadcast_shapes(*(term.shape for term in terms.values()))
    result: np.ndarray = np.empty((len(names), origins, horizons, ages), dtype)
    for layer, name in zip(result, names, strict=True):
        layer[:] = terms[name]
    return result


@dataclass(frozen=True)
class Origins:
    """The state of some populations, each at the year that a forecast starts from."""

    #: Rates of shape (origin, year, age), the latest year first.
    rates: np.ndarray
    #: Each cohort's births so far, by its present age.
    reached: np.ndarray
    exact_age: np.ndarray
    #: Whether the rates are all of a population's fertility, so that their sum is its TFR.
    whole: np.ndarray

    def terms(self, horizons: np.ndarray) -> dict[str, np.ndarray]:
        """The terms of the change in ln(rate + offset), which broadcast to (origin, horizon, age)."""
        now, logs = self.rates[:, 0], np.log(self.rates + OFFSET)
        smoothed = smooth(logs)
        fast, slow = 8 * trend(smoothed, 1.5), 8 * trend(smoothed, 4.0)
        weights = now + OFFSET
        young = weights * ((self.exact_age < 25) + 1e-9)
        mean_age, spread = self._moments()
        ageing = 0.75 * (mean_age[:, :1] - mean_age[:, 4:5])
        noise = np.tanh(2 * self._noise)
        by_age = {
            "constant": np.full((1, 1), 0.3),
            "trend": fast,
            "trend_young": (fast * young).sum(axis=1, keepdims=True) / young.sum(axis=1)[:, None],
            "trend_slope": 6 * slope(smooth(slow)),
            "trend_by_level": 2 * slow * self._level,
            "trend_by_spread": slow * np.tanh(2 * spread),
            "trend_by_noise": fast * noise,
            "ageing": ageing,
            "ageing_by_slope": 7 * ageing * slope(smoothed[:, 0]),
            "ageing_by_noise": 0.3 * np.tanh(4 * ageing) * noise,
        }
        terms = {name: bounded(term)[:, None] for name, term in by_age.items()}
        terms["trend_ahead"] = _between(bounded(fast) * weights, horizons) / _between(
            weights, horizons
        )
        terms["catch_up"] = bounded(self._catch_up(horizons))
        terms = {name: term * growth(horizons) for name, term in terms.items()}
        at_once = growth(horizons, 1.5, 1.0)
        return terms | {
            "level": self._level[:, None] * growth(horizons, 16.0, 1.2),
            "spread": 1.3 * bounded(spread, 0.8)[:, None] * at_once,
            "roughness": bounded(10 * (logs[:, 0] - smooth(logs[:, 0], 2)))[:, None] * at_once,
        }

    def error_terms(self, horizons: np.ndarray, change: np.ndarray) -> dict[str, np.ndarray]:
        """The terms of the size of the error, given the forecast `change`."""
        logs = np.log(self.rates + OFFSET)
        jitter = abs(np.diff(logs, 2, axis=1)).mean(axis=1)
        # A series that is too short or too smooth to show its noise counts as a quiet one.
        noise = np.log(smooth(jitter, 0).clip(0.01, 0.3) / 0.03)[:, None]
        return {
            "constant": np.ones((1, 1, 1)),
            "horizon": np.log(growth(horizons, 20.0, 1.0))[None],
            "noise": 0.5 * noise,
            "noise_at_first": noise / horizons[:, None],
            "change": np.tanh(2 * abs(change) / growth(horizons)) - 0.3,
            "level": abs(self._level)[:, None] - 0.25,
        }

    @cached_property
    def _tfr(self) -> np.ndarray:
        return self.rates.sum(axis=2) + 1e-9

    @cached_property
    def _level(self) -> np.ndarray:
        tfr = self._tfr[:, :1]
        fade = np.minimum(TFR_RANGE[1] / tfr, 1)
        return 1.5 * np.log(tfr.clip(*TFR_RANGE) / CENTRAL_TFR) * fade * self.whole[:, None]

    @cached_property
    def _noise(self) -> np.ndarray:
        """How unevenly the TFR has moved. It is about zero for a typical country."""
        return 10 * abs(np.diff(np.log(self._tfr), 2)).mean(axis=1, keepdims=True) - 0.25

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean age in each year, and the latest standard deviation less its central value."""
        shares = self.rates + 1e-9
        shares /= shares.sum(axis=2, keepdims=True)
        mean = shares @ self.exact_age
        variance = (shares[:, 0] * (self.exact_age - mean[:, :1]) ** 2).sum(axis=1, keepdims=True)
        return mean, (np.sqrt(variance) - CENTRAL_SPREAD) * self.whole[:, None]

    def _catch_up(self, horizons: np.ndarray) -> np.ndarray:
        """How far a cohort would, at today's rates, be ahead of the one that now has the age."""
        period = self.rates[:, 0].cumsum(axis=1)
        lead = self.reached - period
        to_come = period[:, -1:] - period
        return 2 * (ahead(lead, horizons) - lead[:, None]) / (to_come + 0.5)[:, None]


def _between(values: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """The sum over the ages that each cell's cohort has still to pass, up to the cell's own."""
    running = values.cumsum(axis=1)
    return running[:, None] - ahead(running, horizons)
