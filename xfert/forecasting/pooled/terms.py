"""What forecasts are made from: terms by origin, horizon and age.

The constant factors give the terms like sizes, which is what one ridge penalty for all assumes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xfert.forecasting.pooled.series import (
    OFFSET,
    ahead,
    level_smoothers,
    slope,
    smooth,
    trend_weights,
)

#: The terms that the total and the orders share.
COMMON_TERMS = (
    "constant",
    "level",
    "trend",
    "trend_ahead",
    "trend_young",
    "trend_all",
    "trend_slope",
    "ageing_by_slope",
    "roughness",
)
#: The terms of the total in models of version 1, and now.
FIRST_TERMS = (*COMMON_TERMS, "ageing", "catch_up")
TERMS = (
    *(name for name in FIRST_TERMS if name not in ("trend", "trend_slope", "catch_up")),
    *("catch_up_later", "ageing_when_late", "long_ageing", "early_births"),
)
#: The terms of the logarithm of the mean absolute error.
ERROR_TERMS = ("constant", "horizon", "noise", "noise_at_first", "change", "level")

#: The TFR at which the term for the level is zero.
CENTRAL_TFR = 1.7
#: A TFR outside this range counts as the nearer end, and above it the term fades.
TFR_RANGE = (1.1, 3.5)
#: Terms are squeezed within this bound, so that an unheard-of series cannot run away.
BOUND = 3.0
#: No term grows after this many years.
LAST_HORIZON = 30
#: The ages below this lead the others.
YOUNG = 23
#: Births before the first of these ages are early, and a mean age above the second is late.
EARLY, LATE = 20, 28
#: Trends are measured after smoothing over time, by the variance of chance over this squared.
TRUE_STEP = 0.02
#: A year's change in ln(TFR) is squeezed within this bound, so that a leap is not taken as a trend.
LEAP = 0.04


class Term(NamedTuple):
    """A product of `values` and `weights`, which are by horizon."""

    #: By origin and age, or by origin, horizon and age. Any axis may have length 1.
    values: np.ndarray
    weights: np.ndarray


Terms = dict[str, Term]


def growth(horizons: np.ndarray, years: float = 10.0, power: float = 0.9) -> np.ndarray:
    """How an effect builds up with the horizon and then levels off. It is 1 at ten years."""
    reached = -np.expm1(-((np.minimum(horizons, LAST_HORIZON) / years) ** power))
    return reached / -np.expm1(-((10 / years) ** power))


def bounded(values: np.ndarray, bound: float = BOUND) -> np.ndarray:
    result = values * (1 / bound)
    np.tanh(result, out=result)
    result *= bound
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
    #: The variance that chance gives ln(TFR).
    chance: np.ndarray

    def terms(self, horizons: np.ndarray, names: tuple[str, ...] = TERMS) -> Terms:
        """The terms of the change in ln(rate + offset), with at least those in `names`."""
        typical, ageing = growth(horizons), bounded(self._ageing)
        catch_up = bounded(self._catch_up(horizons))
        terms = self.common_terms(self._logs, self.rates[:, 0] + OFFSET, horizons) | {
            "ageing": Term(ageing, typical),
            "catch_up": Term(catch_up, growth(horizons, 3)),
        }
        if set(names) <= set(terms):
            return terms
        ends, whole = self.rates[:, [0, -1]] + 1e-9, self.whole[:, None]
        now, before = np.split(ends @ self.exact_age / ends.sum(axis=2), 2, axis=1)
        early = (ends[:, 0] @ (self.exact_age < EARLY))[:, None] / self._tfr[:, :1]
        return terms | {
            "catch_up_later": Term(catch_up, growth(horizons, 15)),
            "ageing_when_late": Term(ageing * np.tanh((now - LATE) / 2.5) * whole, typical),
            "long_ageing": Term(bounded(0.5 * (now - before)), typical),
            "early_births": Term(0.5 * np.log(early.clip(0.004, 0.25) / 0.05) * whole, typical),
        }

    def common_terms(self, logs: np.ndarray, weights: np.ndarray, horizons: np.ndarray) -> Terms:
        """The terms for a series of `logs`, shaped as the rates, whose ages have `weights`."""
        logs = logs - self._leaps
        trends = np.stack([trend_weights(1.5), trend_weights(6.0)]) @ self._calm @ logs
        fast, slow = bounded(8 * smooth(trends)).swapaxes(0, 1)
        young = weights * ((self.exact_age < YOUNG) + 1e-9)
        typical, lasting = growth(horizons), growth(horizons, 20)
        return {
            # Its small size holds the constant back more than the other terms.
            "constant": Term(np.full((1, 1), 0.07), typical),
            "level": Term(self._level, growth(horizons, 16, 1.2)),
            "trend": Term(fast, lasting),
            "trend_ahead": Term(
                _ahead(fast * weights, horizons) / _ahead(weights, horizons), typical
            ),
            "trend_young": Term(np.average(fast, 1, young, keepdims=True), lasting),
            "trend_all": Term(np.average(fast, 1, weights, keepdims=True), growth(horizons, 4, 1)),
            "trend_slope": Term(bounded(6 * slope(smooth(slow))), lasting),
            "ageing_by_slope": Term(self._ageing_by_slope, typical),
            "roughness": Term(
                bounded(10 * (logs[:, 0] - smooth(logs[:, 0], 2))), growth(horizons, 1.5, 1)
            ),
        }

    def error_terms(self, horizons: np.ndarray, change: np.ndarray) -> Terms:
        """The terms of the size of the error, given the forecast `change`."""
        jitter = abs(np.diff(self._logs, 2, axis=1)).mean(axis=1)
        # A series that is too short or too smooth to show its noise counts as a quiet one.
        noise = np.log(smooth(jitter, 0).clip(0.01, 0.3) / 0.03)
        flat = np.ones(horizons.size)
        return horizon_terms(horizons) | {
            "noise": Term(0.5 * noise, flat),
            "noise_at_first": Term(noise, 1 / horizons),
            "change": Term(np.tanh(2 * abs(change) / growth(horizons)[:, None]) - 0.3, flat),
            "level": Term(abs(self._level) - 0.25, flat),
        }

    @cached_property
    def steadiness(self) -> np.ndarray:
        """How evenly the TFR has moved. It is about 1 for a typical country."""
        jitter = abs(np.diff(np.log(self._tfr), 2)).mean(axis=1, keepdims=True)
        # No real series is smoother than this: one that is has been interpolated.
        return 0.3 / (10 * jitter.clip(0.005) + 0.05)

    @cached_property
    def _calm(self) -> np.ndarray:
        """Smooths a small population's window, so that chance does not pass for a trend."""
        return level_smoothers(self.chance / TRUE_STEP**2)

    @cached_property
    def _leaps(self) -> np.ndarray:
        """The part of each earlier year's logs that is due to leaps of the TFR since."""
        steps = np.diff(np.log(self._tfr), axis=1)
        excess = np.pad((steps - bounded(steps, LEAP)).cumsum(axis=1), ((0, 0), (1, 0)))
        return excess[..., None] * (self.rates / (self.rates + OFFSET))

    @cached_property
    def _logs(self) -> np.ndarray:
        return np.log(self.rates + OFFSET)

    @cached_property
    def _tfr(self) -> np.ndarray:
        return self.rates.sum(axis=2) + 1e-9

    @cached_property
    def _level(self) -> np.ndarray:
        tfr = self._tfr[:, :1]
        fade = np.minimum(TFR_RANGE[1] / tfr, 1)
        return 1.5 * np.log(tfr.clip(*TFR_RANGE) / CENTRAL_TFR) * fade * self.whole[:, None]

    @cached_property
    def _ageing(self) -> np.ndarray:
        """The rise in the mean age at birth over four years."""
        rates = self._calm[:, [0, 4]] @ self.rates + 1e-9
        return -0.75 * np.diff(rates @ self.exact_age / rates.sum(axis=2))

    @cached_property
    def _ageing_by_slope(self) -> np.ndarray:
        return bounded(7 * self._ageing * slope(smooth(self._logs[:, 0])))

    def _catch_up(self, horizons: np.ndarray) -> np.ndarray:
        """How far a cohort would, at today's rates, be ahead of the one that now has the age."""
        period = self.rates[:, 0].cumsum(axis=1)
        lead = self.reached - period
        to_come = period[:, -1:] - period
        return (ahead(lead, horizons) - lead[:, None]) * (1.85 / (to_come + 0.35))[:, None]


def horizon_terms(horizons: np.ndarray) -> Terms:
    """The terms of the size of an error that depends on the horizon alone."""
    one = np.ones((1, 1))
    return {
        "constant": Term(one, np.ones(horizons.size)),
        "horizon": Term(one, np.log(growth(horizons, 20, 1))),
    }


def _ahead(values: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """The sum over the ages that each cell's cohort has still to pass, up to the cell's own."""
    running = values.cumsum(axis=1)
    return running[:, None] - ahead(running, horizons)
