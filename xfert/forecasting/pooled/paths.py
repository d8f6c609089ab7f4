"""Random errors with the pattern of past ones: smooth over age, and persistent over time."""

from functools import lru_cache

import numpy as np

#: Errors at ages this many years apart have the correlation exp(−½), apart from a common part.
AGE_RANGE = 7.0
#: The share of the variance that all ages have in common.
COMMON = 0.2
#: The Hurst exponent of errors over the horizon: 0.5 is a random walk, and 1 a straight line.
PERSISTENCE = 0.8
#: The standard deviation of the logarithm of a path's own scale, which makes the tails heavy.
TAILS = 0.4
#: The size of the errors in paths, against the mean absolute error of past forecasts.
WIDTH = 1.0
ORDER_WIDTH = 1.0
_AGE_PATTERNS = 6


def path_scales(draws: int, rng: np.random.Generator) -> np.ndarray:
    """A scale for each path, such that its product with a standard normal has a mean size of 1."""
    logs = TAILS * rng.standard_normal(draws).clip(-3, 3) - TAILS**2 / 2
    return np.sqrt(np.pi / 2) * np.exp(logs)[:, None, None]


def walks(draws: int, horizon: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal series by draw, horizon and `count`. A longer horizon only extends them."""
    steps = rng.standard_normal((horizon, draws * count))
    return (_over_time(horizon, PERSISTENCE) @ steps).reshape(horizon, draws, count).swapaxes(0, 1)


def surfaces(
    scales: np.ndarray, horizon: int, exact_age: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Standard normal surfaces of shape (draw, horizon, age), each times its scale."""
    draws = len(scales)
    grid, patterns = _over_age(AGE_RANGE, COMMON)
    by_age = np.stack([np.interp(exact_age, grid, pattern) for pattern in patterns])
    series = (scales * walks(draws, horizon, len(by_age), rng)).reshape(draws * horizon, -1)
    return (series @ by_age).reshape(draws, horizon, -1)


@lru_cache
def _over_time(horizon: int, hurst: float) -> np.ndarray:
    """The Cholesky factor of the correlations of fractional Brownian motion."""
    h = np.arange(1.0, horizon + 1)
    power = h ** (2 * hurst)
    covariance = (power[:, None] + power - abs(h[:, None] - h) ** (2 * hurst)) / 2
    return np.linalg.cholesky(covariance / np.sqrt(np.outer(power, power)))


@lru_cache
def _over_age(reach: float, common: float) -> tuple[np.ndarray, np.ndarray]:
    """Ages, and the leading patterns of the correlations between them."""
    grid = np.arange(15.0, 45.5, 0.5)
    correlation = common + (1 - common) * np.exp(-0.5 * ((grid[:, None] - grid) / reach) ** 2)
    values, vectors = np.linalg.eigh(correlation)
    patterns = (vectors[:, -_AGE_PATTERNS:] * np.sqrt(values[-_AGE_PATTERNS:])).T
    # The sign of an eigenvector is up to the library, and a seed must give the same paths anywhere.
    return grid, patterns * np.sign(patterns[:, :1]) / np.linalg.norm(patterns, axis=0)
