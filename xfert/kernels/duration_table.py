"""Increment-decrement tables by age, parity and duration."""

import math

import numpy as np

from xfert.kernels.fertility_table import EXPONENTIAL, HFD
from xfert.kernels.jit import kernel


def table_births(rates: np.ndarray, convention: int, reached: bool, open_last: bool) -> np.ndarray:
    """Births by age and parity for each (age, parity, duration) schedule of intensities.

    A woman in class d on her birthday spends the year half at the completed duration d and half
    at d + 1, or with `reached` wholly at d + 1. Those who arrive during the year are at 0.
    """
    births = np.zeros(rates.shape[:3])
    closed = rates.shape[2] - int(open_last)
    linear, halves = convention == HFD, convention not in (HFD, EXPONENTIAL)
    _tables(np.ascontiguousarray(rates), linear, halves, 1.0 if reached else 0.5, closed, births)
    return births


@kernel
def _tables(
    rates: np.ndarray, linear: bool, halves: bool, later: float, closed: int, births: np.ndarray
) -> None:
    size, ages, parities, durations = rates.shape
    women = np.empty((parities, durations))
    for i in range(size):
        women.fill(0.0)
        women[0, 0] = 1.0
        for x in range(ages):
            # `early` are those of the arrivals who have time for another birth in the year.
            arriving = early = 0.0
            for j in range(parities):
                fresh, is_open = rates[i, x, j, 0], j >= closed
                if linear or is_open:
                    made = early * fresh / 2
                else:
                    made = early * (1 - math.exp(-fresh / 2))
                made = made if is_open else min(made, arriving)
                staying, early = arriving - (0.0 if is_open else made), 0.0
                for d in range(durations - 1, -1, -1):
                    present, older = women[j, d], min(d + 1, durations - 1)
                    m = (1 - later) * rates[i, x, j, d] + later * rates[i, x, j, older]
                    q = m / (1 + m / 2) if linear or is_open else 1 - math.exp(-m)
                    moved = present * min(q, 1.0)
                    if is_open:
                        made += present * q * (1 + fresh / 2)
                        staying += moved
                    else:
                        made += moved
                        early += moved if linear else present * halves * (1 - math.exp(-m / 2))
                    women[j, d] = 0.0
                    women[j, older] += present - moved
                women[j, 0] += staying
                births[i, x, j] = arriving = made
