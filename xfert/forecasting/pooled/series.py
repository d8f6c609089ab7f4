"""Series of age schedules on plain arrays of shape (population, year, age, ...)."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xfert.kernels.pooled import fill_gaps

#: The years of rates, up to and including the jump-off, from which trends are measured.
WINDOW = 10
#: The exact ages that the regressions cover. Younger and older ones follow the nearest.
MODEL_AGES = (15, 45)
#: Added to a rate before its logarithm is taken, so that thin ages cannot dominate.
OFFSET = 0.005


def model_ages(exact_age: np.ndarray) -> slice:
    """The positions of the ages that the regressions cover."""
    first, stop = np.searchsorted(exact_age, MODEL_AGES)
    return slice(int(first), int(stop))


def filled(values: np.ndarray, axis: int = 1) -> np.ndarray:
    """Fill gaps by a straight line and ends by the nearest value. An empty series stays NaN."""
    if not np.isnan(values).any():
        return values
    result = np.array(values, np.float64, order="C")
    fill_gaps(result.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1))
    return result


def cumulated(rates: np.ndarray) -> np.ndarray:
    """The births of each cell's cohort before that cell. Earlier years are like the first."""
    before = np.zeros_like(rates)
    for age in range(1, rates.shape[2]):
        reached = before[:, :, age - 1] + rates[:, :, age - 1]
        before[:, 1:, age], before[:, 0, age] = reached[:, :-1], reached[:, 0]
    return before


def reached_by(rates: np.ndarray) -> np.ndarray:
    """The births so far of the cohort at each age in the last year, as `cumulated` counts them."""
    reached = rates[:, -1].copy()
    for back in range(1, rates.shape[2]):
        reached[:, back:] += rates[:, max(rates.shape[1] - 1 - back, 0), :-back]
    return reached


def latest(values: np.ndarray) -> np.ndarray:
    """The window of years that ends at the jump-off, latest first. The first year repeats."""
    return values.take((values.shape[1] - 1 - np.arange(WINDOW)).clip(0), axis=1)


def windows(values: np.ndarray, rows: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The `WINDOW` years that end at each of `years`, latest first. The first year repeats."""
    return values[rows[:, None], (years[:, None] - np.arange(WINDOW)).clip(0)]


def trend_weights(memory: float) -> np.ndarray:
    """Weights on a window that give its mean yearly change, fading by e every `memory` years."""
    weights = np.exp(-np.arange(WINDOW - 1) / memory)
    return np.diff(weights / weights.sum(), prepend=0, append=0)


def sampling_variance(rates: np.ndarray) -> np.ndarray:
    """The variance that chance alone gives ln(TFR) in `windows`, which is about 1 / births.

    It is read from how ragged the yearly changes are over age. Models of version 1 use it. It runs
    low where many ages have no birth.
    """
    changes = np.diff(np.sqrt(rates), axis=1)
    ragged = ((changes - smooth(changes, 2)) ** 2).mean(axis=(1, 2))
    # A root halves the noise, a change doubles its variance, and smoothing leaves 55% of that.
    return ragged * 2 / 0.55 / (rates.sum(axis=2).mean(axis=1) + 1e-9)


def level_smoothers(penalty: np.ndarray) -> np.ndarray:
    """For each `penalty` on yearly changes, the matrix that smooths a window over time."""
    steps = np.diff(np.eye(WINDOW), axis=0)
    values, vectors = np.linalg.eigh(steps.T @ steps)
    return vectors / (1 + penalty[:, None, None] * values.clip(0)) @ vectors.T


def smooth(values: np.ndarray, degree: int = 1, reach: float = 1.5) -> np.ndarray:
    """A local polynomial along the last axis, with Gaussian weights of `reach` years."""
    size = values.shape[-1]
    return (values.reshape(-1, size) @ _smoother(size, degree, reach)).reshape(values.shape)


def slope(values: np.ndarray) -> np.ndarray:
    """The change with each year of age, along the last axis."""
    return values @ _differences(values.shape[-1])


def ahead(values: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """From (n, age) to (n, horizon, age): the value at the age that the cell's cohort has now.

    It is zero for a cohort that has not begun.
    """
    size = values.shape[1]
    padded = np.concatenate([np.zeros_like(values), values], axis=1)
    return sliding_window_view(padded, size, axis=1)[:, (size - horizons).clip(0)]


def offset_for(rates: np.ndarray) -> np.ndarray:
    """`OFFSET`, tapered where rates are lower, so that no births appear at ages that have none."""
    near = smooth(rates, 0)
    near = np.minimum(near, 10 * rates + 0.1 * near) + 1e-12
    return OFFSET * near / (near + OFFSET)


@lru_cache
def _differences(size: int) -> np.ndarray:
    return np.asarray(np.gradient(np.eye(size), axis=1)) if size > 1 else np.zeros((1, 1))


@lru_cache
def _smoother(size: int, degree: int, reach: float) -> np.ndarray:
    columns = []
    for age in range(size):
        distance = np.arange(size) - age
        root = np.exp(-0.25 * (distance / reach) ** 2)
        powers = np.vander(distance, min(degree + 1, size), increasing=True)
        columns.append(np.linalg.pinv(powers * root[:, None])[0] * root)
    return np.stack(columns, axis=1)
