"""Series of age schedules on plain arrays of shape (population, year, age, ...)."""

from functools import lru_cache

import numpy as np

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
    missing = np.isnan(values)
    if not missing.any():
        return values
    size = values.shape[axis]
    at = np.arange(size).reshape([-1 if i == axis else 1 for i in range(values.ndim)])
    before = np.maximum.accumulate(np.where(missing, -1, at), axis)
    after = np.flip(np.minimum.accumulate(np.flip(np.where(missing, size, at), axis), axis), axis)
    before = np.where(before < 0, after, before)
    after = np.where(after == size, before, after)
    low, high = (np.take_along_axis(values, i.clip(0, size - 1), axis) for i in (before, after))
    return low + (high - low) * (at - before) / np.maximum(after - before, 1)


def cumulated(rates: np.ndarray) -> np.ndarray:
    """The births of each cell's cohort before that cell. Earlier years are like the first."""
    before = np.zeros_like(rates)
    for age in range(1, rates.shape[2]):
        reached = before[:, :, age - 1] + rates[:, :, age - 1]
        before[:, 1:, age], before[:, 0, age] = reached[:, :-1], reached[:, 0]
    return before


def windows(values: np.ndarray, rows: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The `WINDOW` years that end at each of `years`, latest first. The first year repeats."""
    return values[rows[:, None], (years[:, None] - np.arange(WINDOW)).clip(0)]


def trend(values: np.ndarray, memory: float) -> np.ndarray:
    """The mean yearly change in `windows`, with weights that fall by e every `memory` years."""
    weights = np.exp(-np.arange(WINDOW - 1) / memory)
    return np.diff(weights / weights.sum(), prepend=0, append=0) @ values


def smooth(values: np.ndarray, degree: int = 1) -> np.ndarray:
    """A local polynomial along the last axis, with Gaussian weights of 1.5 years."""
    return values @ _smoother(values.shape[-1], degree)


def slope(values: np.ndarray) -> np.ndarray:
    """The change with each year of age, along the last axis."""
    return np.gradient(values, axis=-1) if values.shape[-1] > 1 else np.zeros_like(values)


def ahead(values: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """From (n, age) to (n, horizon, age): the value at the age that the cell's cohort has now.

    It is zero for a cohort that has not begun.
    """
    now = np.arange(values.shape[1]) - horizons[:, None]
    return values[:, now.clip(0)] * (now >= 0)


def offset_for(rates: np.ndarray) -> np.ndarray:
    """`OFFSET`, tapered where rates are lower, so that no births appear at ages that have none."""
    near = smooth(rates, 0)
    near = np.minimum(near, 10 * rates + 0.1 * near) + 1e-12
    return OFFSET * near / (near + OFFSET)


@lru_cache
def _smoother(size: int, degree: int) -> np.ndarray:
    columns = []
    for age in range(size):
        distance = np.arange(size) - age
        root = np.exp(-0.25 * (distance / 1.5) ** 2)
        powers = np.vander(distance, min(degree + 1, size), increasing=True)
        columns.append(np.linalg.pinv(powers * root[:, None])[0] * root)
    return np.stack(columns, axis=1)
