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
    births, women = np.zeros(rates.shape[:3]), np.empty(rates.shape[2:])
    closed = rates.shape[2] - int(open_last)
    linear, halves = convention == HFD, convention not in (HFD, EXPONENTIAL)
    later = 1.0 if reached else 0.5
    _tables(np.ascontiguousarray(rates), linear, halves, later, closed, women, births)
    return births


@kernel
def _tables(
    rates: np.ndarray,
    linear: bool,
    halves: bool,
    later: float,
    closed: int,
    women: np.ndarray,
    births: np.ndarray,
) -> None:
    size, ages, parities, durations = rates.shape
    for i in range(size):
        for j in range(parities):
            for d in range(durations):
                women[j, d] = 1.0 if j + d == 0 else 0.0
        for x in range(ages):
            # `early` are those of the arrivals who have time for another birth in the year.
            arriving = early = 0.0
            for j in range(parities):
                fresh, is_open = rates[i, x, j, 0], j >= closed
                made = early * (fresh / 2 if linear or is_open else 1 - math.exp(-fresh / 2))
                made = made if is_open or made < arriving else arriving
                staying, early, older = arriving - (0.0 if is_open else made), 0.0, durations - 1
                # The linear convention has slightly more births than constant hazards give. That
                # excess is taken at the parity's mean intensity, or its peak would magnify it.
                everyone, mean = 1e-150, 1e-300
                for d in range(durations):
                    coming = rates[i, x, j, d + 1 if d < older else d]
                    everyone += women[j, d]
                    mean += women[j, d] * ((1 - later) * rates[i, x, j, d] + later * coming)
                mean /= everyone
                excess = -mean / (1 + mean / 2) / math.expm1(-mean) if linear else 1.0
                for d in range(durations - 1, -1, -1):
                    present, own, coming = women[j, d], rates[i, x, j, d], rates[i, x, j, older]
                    m = (1 - later) * own + later * coming
                    # The anniversary falls at any time of the year, which mixes the two hazards.
                    spread = ((1 - later) * (coming - own)) ** 2 if linear or is_open else 0.0
                    q = 1 - math.exp(-m) * (1 + spread / 6)
                    if is_open:  # after a birth, the rest of the year is lived at duration 0
                        made += present * (q + (fresh * (1 - q / m) if m > 1e-9 else 0.0))
                        staying += present * q
                    else:
                        q = 1.0 if q * excess > 1 else q * excess
                        made += present * q
                        early += present * (q if linear else halves * (1 - math.exp(-m / 2)))
                    women[j, d] = 0.0
                    women[j, older] += present * (1 - q)
                    older = d
                women[j, 0] += staying
                births[i, x, j] = arriving = made
