"""Random errors with the pattern of past ones: smooth over age, and lasting over time."""

from functools import cache

import numpy as np

#: Errors at ages this many years apart have the correlation exp(−½), apart from a common part.
AGE_RANGE = 9.0
#: The share of the variance that all ages have in common.
COMMON = 0.55
#: The standard deviation of the logarithm of a path's own scale, which makes the tails heavy.
TAILS = 0.35
#: The size of the errors in paths, against the mean absolute error of past forecasts.
WIDTH = 0.88
ORDER_WIDTH = 0.9
_AGE_PATTERNS = 4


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


def surfaces(
    scales: np.ndarray, horizon: int, exact_age: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Normal errors by path, horizon and age, with the standard deviation `scales` throughout."""
    grid, patterns = _over_age()
    by_age = np.stack([np.interp(exact_age, grid, pattern) for pattern in patterns])
    series = walks(scales, horizon, _AGE_PATTERNS, rng).reshape(-1, _AGE_PATTERNS)
    return (series @ by_age).reshape(scales.size, horizon, -1)


@cache
def _over_age() -> tuple[np.ndarray, np.ndarray]:
    """Ages, and the leading patterns of the correlations between them."""
    grid = np.arange(15.0, 45.5, 0.5)
    correlation = COMMON + (1 - COMMON) * np.exp(-0.5 * ((grid[:, None] - grid) / AGE_RANGE) ** 2)
    values, vectors = np.linalg.eigh(correlation)
    patterns = (vectors[:, -_AGE_PATTERNS:] * np.sqrt(values[-_AGE_PATTERNS:])).T
    # The sign of an eigenvector is up to the library, and a seed must give the same paths anywhere.
    return grid, patterns * np.sign(patterns[:, :1]) / np.linalg.norm(patterns, axis=0)
