"""Sample paths around a forecast of the total.

A path is the forecast with three kinds of error: in the TFR, which populations partly share; in the
pattern by age, which leaves the TFR alone; and, in a small population, the chance of its births.
"""

from functools import cache, cached_property, lru_cache

import numpy as np

from xfert.forecasting.interface import Draws, History
from xfert.forecasting.pooled.chance import ORDINARY
from xfert.forecasting.pooled.tfr_model import HIGH, above
from xfert.forecasting.pooled.total import Tfr, Total, lacking
from xfert.kernels.pooled import disturb

#: The standard deviation of the logarithm of a path's own scale, which makes the tails heavy.
TAILS = 0.35
#: The size of the errors in paths, against the mean absolute error of past forecasts.
TFR_WIDTH, PATTERN_WIDTH = 0.94, 0.48
#: The correlation of one year's change in an error with the next year's.
PERSISTENCE = 0.5
#: Errors in the pattern at ages this many years apart have the correlation exp(−½).
AGE_RANGE = 6.0
#: Paths are this much wider for a series of one year, and no wider for a full window.
SHORT_WIDENING = 0.5
#: They are this much wider again for 20 years of rates or fewer, and no wider from 45.
RECENT_WIDENING, RECENT_YEARS = 0.3, (20, 45)
#: And this much wider in a small population, whose real trend is hidden by chance.
SMALL_WIDENING = 0.2
#: The variance that chance leaves in the pattern at the jump-off, over that in the TFR.
PATTERN_DOUBT = 6.0
#: Years that are interpolated from periods have errors as if they were this much further ahead.
INTERPOLATED_LAG = 1.0
#: For models of version 1: the width, the range over age, and the variance that all ages share.
_FIRST_WIDTH, _FIRST_AGE_RANGE, _FIRST_COMMON = 0.88, 9.0, 0.55
_MANY_WOMEN = 1500
#: The kernel takes just this many.
_AGE_PATTERNS = 4


class TfrPaths:
    """Relative errors in the TFR of a batch of populations."""

    def __init__(self, tfr: Tfr, history: History) -> None:
        self.tfr, self.history = tfr, history

    @cached_property
    def widening(self) -> np.ndarray:
        """What errors are multiplied by for want of data, by population and horizon."""
        lag = INTERPOLATED_LAG * self.tfr.interpolated
        years = (~np.isnan(self.history.asfr[:, :, self.history.age.size // 2])).sum(axis=1)
        recent = np.interp(years, RECENT_YEARS, (1 + RECENT_WIDENING, 1))
        small = SMALL_WIDENING * (1 - self.tfr.smoother.trust(ORDINARY))
        return np.outer(
            recent + small + SHORT_WIDENING * self.tfr.lacking, (1 + lag / self.tfr.horizons) ** 0.8
        )

    def errors(self, i: int, own: np.ndarray, scales: np.ndarray, draws: Draws) -> np.ndarray:
        """By horizon and path, from a population's `own` normal shocks.

        Those have one more row than there are horizons: the first is for the level at the jump-off.
        """
        tfr, size = self.tfr, self.tfr.horizons.size
        low, high = tfr.model.common_share
        # The scales are each population's own, and would weaken the correlation.
        share = min((low + (high - low) * above(tfr.now[i], HIGH)) * np.exp(TAILS**2), 1.0)
        shocks = (
            np.sqrt(share) * draws.common(self.history.jump_off + 1, size)
            + np.sqrt(1 - share) * own[1:]
        )
        drift = _drifts(size) * (TFR_WIDTH * self.widening[i] * tfr.error[i])[:, None]
        return (drift @ shocks) * scales + np.sqrt(tfr.smoother.doubt[i]) * own[0]

    def with_chance(self, i: int, rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`rates` by path, horizon and age, as a small population's births would show them."""
        if not (chance := self.tfr.smoother.drawn[i]):
            return rates
        women = 1 / (chance * self.tfr.now[i])
        if women > _MANY_WOMEN:
            # As good as Poisson counts here, and several times faster.
            noise = rng.standard_normal(rates.swapaxes(0, 1).shape, np.float32).swapaxes(0, 1)
            return np.maximum(rates + noise * np.sqrt(rates / women, dtype=np.float32), 0)
        return np.divide(rng.poisson(women * rates.swapaxes(0, 1)).swapaxes(0, 1), women, order="C")

    def sample(self, i: int, point: np.ndarray, draws: Draws) -> np.ndarray:
        """Paths of the TFR alone around `point`, by path, horizon and one age."""
        scales, (own, chance) = path_scales(draws.size, draws.rng), draws.rng.spawn(2)
        u = self.errors(i, own.standard_normal((point.size + 1, draws.size)), scales, draws).T
        return self.with_chance(i, (point * (1 + u / np.sqrt(1 + u * u)))[..., None], chance)


class Paths:
    """Paths of the rates of a batch of populations."""

    def __init__(self, total: Total) -> None:
        self.total = total
        self.tfr = None if total.tfr is None else TfrPaths(total.tfr, total.history)
        self._loadings: tuple[int, np.ndarray] = (-1, np.empty(0))

    def sample(
        self, i: int, scales: np.ndarray, rng: np.random.Generator, draws: Draws
    ) -> np.ndarray:
        """The rates of population `i` by path, horizon and age. Its own shocks are from `rng`."""
        total, horizon = self.total, self.total.history.horizon
        if self.tfr is None:
            return self._of_first_version(i, scales, rng)
        shocks = rng.standard_normal((horizon + 1, draws.size, _AGE_PATTERNS))
        series = (_drifts(horizon) @ shocks[1:].reshape(horizon, -1)).reshape(shocks[1:].shape)
        series *= scales[:, None]
        series[..., 0] = self.tfr.errors(i, shocks[..., 0], scales, draws)
        rates = np.empty((draws.size, horizon, total.history.age.size))
        centre = (total.point[i] + total.offset[i]) * total.now[i].any()
        disturb(series, self._loading(i), centre, total.offset[i], rates)
        if not self.tfr.tfr.smoother.drawn[i]:
            return rates
        return self.tfr.with_chance(i, rates, rng.spawn(1)[0])

    def _loading(self, i: int) -> np.ndarray:
        """How the TFR's error, then each pattern's, moves the rates: by horizon, error and age."""
        if self._loadings[0] != i:
            assert self.tfr is not None
            total, exact_age = self.total, self.total.history.exact_age
            size = PATTERN_WIDTH * self.tfr.widening[i][:, None] * total.error[i]
            size = np.sqrt(size**2 + PATTERN_DOUBT * self.tfr.tfr.smoother.doubt[i])
            loading = size[:, None] * _patterns(tuple(exact_age), AGE_RANGE, None)
            centre = total.point[i] + total.offset[i] + 1e-300
            loading -= loading @ (centre / centre.sum(axis=1, keepdims=True))[..., None]
            loading[:, 0] = total.point[i] / centre
            self._loadings = i, loading
        return self._loadings[1]

    def _of_first_version(self, i: int, scales: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Errors that are a random walk, partly common to all ages, and a population's own."""
        total, history = self.total, self.total.history
        series = walks(scales, history.horizon, _AGE_PATTERNS, rng).swapaxes(0, 1).copy()
        by_age = _patterns(tuple(history.exact_age), _FIRST_AGE_RANGE, _FIRST_COMMON)
        rates = np.empty((scales.size, history.horizon, history.age.size))
        width = _FIRST_WIDTH * (1 + SHORT_WIDENING * lacking(total.years[i]))
        loading = width * total.error[i][:, None] * by_age
        disturb(series, loading, total.centre[i], total.offset[i], rates)
        return rates


def path_scales(draws: int, rng: np.random.Generator) -> np.ndarray:
    """A scale for each path, such that its product with a standard normal has a mean size of 1."""
    logs = TAILS * rng.standard_normal(draws).clip(-3, 3) - TAILS**2 / 2
    return np.sqrt(np.pi / 2) * np.exp(logs)


def walks(scales: np.ndarray, horizon: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random walks by path, horizon and `count`, with the standard deviation `scales` throughout.

    A longer horizon only extends them.
    """
    sums = rng.standard_normal((horizon, scales.size, count)).cumsum(axis=0).swapaxes(0, 1)
    sizes = scales[:, None] / np.sqrt(np.arange(1, horizon + 1))
    return np.multiply(sums, sizes[..., None], order="C")


@lru_cache
def _drifts(horizon: int) -> np.ndarray:
    """From yearly shocks to errors by horizon, whose changes persist and whose variance is 1."""
    since = np.arange(horizon)[:, None] - np.arange(horizon) + 1
    weights = 1 - PERSISTENCE ** since.clip(0)
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


@lru_cache
def _patterns(exact_age: tuple[float, ...], reach: float, common: float | None) -> np.ndarray:
    """Patterns by age whose squares add to 1. With no `common` part, the first is left empty."""
    grid, patterns = _leading(reach, common or 0.0)
    if common is None:
        # The largest is nearly flat, which is the TFR's part.
        patterns = np.roll(patterns, 1, axis=0) * (np.arange(_AGE_PATTERNS) > 0)[:, None]
    patterns = patterns / np.linalg.norm(patterns, axis=0)
    return np.stack([np.interp(exact_age, grid, pattern) for pattern in patterns])


@cache
def _leading(reach: float, common: float) -> tuple[np.ndarray, np.ndarray]:
    """Ages, and the leading patterns of the correlations between them, the largest last."""
    grid = np.arange(15.0, 45.5, 0.5)
    correlation = common + (1 - common) * np.exp(-0.5 * ((grid[:, None] - grid) / reach) ** 2)
    values, vectors = np.linalg.eigh(correlation)
    patterns = (vectors[:, -_AGE_PATTERNS:] * np.sqrt(values[-_AGE_PATTERNS:])).T
    # The sign of an eigenvector is up to the library, and a seed must give the same paths anywhere.
    return grid, patterns * np.sign(patterns[:, :1])
