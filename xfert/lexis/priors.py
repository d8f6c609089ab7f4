"""What fertility schedules look like, as a Gaussian prior on the cube roots of their rates."""

import functools
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

#: The mean exact ages at which the prior is fitted.
AGES = np.arange(12, 56) + 0.5
_PATTERNS = 24
#: The room for smooth shapes that the patterns lack, such as those of single birth orders.
_FREEDOM = 0.05


@dataclass(frozen=True)
class Prior:
    mean: np.ndarray
    covariance: np.ndarray


def fit_patterns(schedules: np.ndarray) -> np.ndarray:
    """The mean and the main patterns of variation of schedules at `AGES`, one to a column."""
    roots = np.cbrt(schedules / schedules.sum(1, keepdims=True))
    _, size, patterns = np.linalg.svd(roots - roots.mean(0), full_matrices=False)
    scaled = patterns[:_PATTERNS].T * size[:_PATTERNS] / np.sqrt(len(roots) - 1)
    return np.column_stack([roots.mean(0), scaled])


@functools.cache
def shipped_patterns() -> np.ndarray:
    with (files("xfert") / "data" / "age_patterns.csv").open() as file:
        return np.loadtxt(file, delimiter=",")[:, 1:]


def schedule_prior(ages: np.ndarray, patterns: np.ndarray) -> Prior:
    """The prior at any exact ages."""
    columns = np.column_stack([np.interp(ages, AGES, column) for column in patterns.T])
    mean, variation = columns[:, 0], columns[:, 1:]
    taper = np.sqrt(mean / patterns[:, 0].max())
    smooth = _FREEDOM**2 * _smoothness(ages) * np.outer(taper, taper)
    return Prior(mean, variation @ variation.T + np.outer(mean, mean) + smooth)


def smooth_prior(ages: np.ndarray) -> Prior:
    """A prior that only expects smoothness, for intensities, which need not fall to zero."""
    return Prior(np.full(ages.size, ages.size ** (-1 / 3)), _smoothness(ages))


def _smoothness(ages: np.ndarray) -> np.ndarray:
    """A Matérn 5/2 correlation, with a range of 15 years."""
    distance = np.sqrt(5) * np.abs(np.subtract.outer(ages, ages)) / 15
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
