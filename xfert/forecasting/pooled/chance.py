"""Chance in small populations: how large it is, and rates with most of it taken out.

Its size is the variance that Poisson births give ln(TFR), which is 1 / births. Every smoother here
is linear in the rates, because the logarithm or the root of a noisy rate is biased.
"""

import numpy as np

from xfert.forecasting.pooled.series import WINDOW, smooth

#: The chance of 5,000 births a year. Countries have up to this much, so the fitted model allows for
#: it, and only the excess is smoothed away.
ORDINARY = 1 / 5000
#: How far the true ln(TFR) moves in a year, which is what smoothing over time must leave.
TRUE_STEP = 0.04
#: Half of the schedule gives way to a smooth curve over age when this much chance is left.
_RAGGED = 1 / 2000
#: Counts that are further than this factor from the chance in the rates are not the births behind
#: them. They may be in thousands, or weighted up from a survey.
_BELIEVED = 5.0
#: How much of the variance of independent errors a local parabola over age leaves in its residuals.
_LEFT = 0.55
#: The yearly irregularity of ln(TFR) that is not put down to chance when the TFR is all there is.
_IRREGULAR = 0.02
_GROUP = 5


def chance_in_rates(rates: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Chance as it shows in rates by (origin, year, age), of which the years `seen` are real.

    It is read from how ragged the yearly changes are over age. Split age groups are smooth over
    age whatever their size, so it is also read from how the five-year groups jump about in time.
    """
    mean = rates.mean(axis=1) + 1e-12
    tfr, changes = mean.sum(axis=1), np.diff(rates, axis=1)
    ragged = changes - smooth(changes, 2)
    pairs = seen[:, 1:] & seen[:, :-1]
    by_age = _mean(np.einsum("nta,nta->nt", ragged, ragged), pairs) / (2 * _LEFT * tfr**2)

    group = np.arange(rates.shape[2]) // _GROUP
    member = (group[:, None] == np.arange(group[-1] + 1)).astype(np.float64)
    bends, share = np.diff(changes @ member, axis=1), mean @ member / tfr[:, None]
    # What all groups do together may be real. Second differences have six times the variance.
    own = bends - bends.sum(axis=2, keepdims=True) * share[:, None]
    free = (1 - (share**2).sum(axis=1)).clip(0.1)
    squares = _mean(np.einsum("ntg,ntg->nt", own, own), pairs[:, 1:] & pairs[:, :-1])
    return np.maximum(by_age, squares / (6 * free * tfr**2) - 3 * by_age)


def chance_in_totals(tfr: np.ndarray) -> np.ndarray:
    """Chance as it shows in a TFR by (population, year), which may have gaps."""
    bends = abs(np.diff(tfr, 2, axis=1))
    level = _mean(np.nan_to_num(tfr), ~np.isnan(tfr)) + 1e-12
    size = _mean(np.nan_to_num(bends), ~np.isnan(bends)) / level
    return np.maximum(np.pi / 2 * size**2 / 6 - _IRREGULAR**2, 0)


def with_counts(
    shown: np.ndarray, births: np.ndarray, seen: np.ndarray, smoothed: bool = False
) -> np.ndarray:
    """Chance from `births` by origin and year where they are believable, and else as `shown`.

    Rates that were `smoothed` show none, but are no better evidence than their births.
    """
    counted = seen & ~np.isnan(births)
    births = np.where(counted, births, 0.0)
    mean = _mean(births, counted)
    agree = (shown * mean > 1 / _BELIEVED) & (shown * mean < _BELIEVED)
    # Whole numbers are taken at their word where the rates are too few or too smooth to judge.
    whole = (abs(births - births.round()) < 1e-6).all(axis=1) & (seen.sum(axis=1) < 4)
    return np.where((mean > 0) & (agree | whole | smoothed), 1 / mean.clip(1e-12), shown)


class Smoother:
    """Takes the chance above `ORDINARY` out of windows of years. It leaves countries alone."""

    def __init__(self, chance: np.ndarray, seen: np.ndarray) -> None:
        #: The chance that is smoothed away, by origin.
        self.excess = np.maximum(chance - ORDINARY, 0)
        #: The chance that paths draw: all of it from `ORDINARY` up, and none below half that.
        self.drawn = np.minimum(chance, 2 * chance - ORDINARY).clip(0)
        self._rows = rows = np.flatnonzero(self.excess)
        #: The variance that it leaves in ln(TFR) at the jump-off.
        self.doubt = np.zeros(chance.size)
        if rows.size:
            # The posterior of a random walk that is seen through noise.
            steps, weights = np.diff(np.eye(WINDOW), axis=0), seen[rows] + 1e-9
            stiffness = (self.excess[rows, None, None] / TRUE_STEP**2) * (steps.T @ steps)
            covariance = np.linalg.inv(weights[:, None] * np.eye(WINDOW) + stiffness)
            self._over_time = covariance * weights[:, None]
            self.doubt[rows] = self.excess[rows] * covariance[:, 0, 0]

    def __call__(self, rates: np.ndarray) -> np.ndarray:
        """Smooth rates by origin, year (the latest first), age and perhaps order."""
        if not (rows := self._rows).size:
            return rates
        some = (self._over_time @ rates[rows].reshape(rows.size, WINDOW, -1)).clip(0)
        some = np.moveaxis(some.reshape(-1, *rates.shape[1:]), 2, -1)
        curve = smooth(some, 2, 3.0).clip(0)
        curve *= some.sum(axis=-1, keepdims=True) / (curve.sum(axis=-1, keepdims=True) + 1e-300)
        weight = self.doubt[rows] / (self.doubt[rows] + _RAGGED)
        result = rates.copy()
        result[rows] = np.moveaxis((some.T + weight * (curve - some).T).T, -1, 2)
        return result

    def trust(self, variance: float) -> np.ndarray:
        """The weight, by origin, of a signal whose true `variance` competes with the excess."""
        return variance / (variance + self.excess)


def _mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    return (values * counted).sum(axis=1) / counted.sum(axis=1).clip(1)
