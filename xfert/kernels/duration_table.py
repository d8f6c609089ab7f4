"""Increment-decrement tables by age, parity and duration.

This is NumPy over many tables at once. Most of the work is exponentials, in which a compiled loop
is no faster, and every first run would wait for the compiler.
"""

import numpy as np

from xfert.kernels.fertility_table import EXPONENTIAL, HFD

#: Tables are built this many at a time, which keeps an age's cells in the cache.
BLOCK = 512


def table_births(rates: np.ndarray, convention: int, reached: bool, open_last: bool) -> np.ndarray:
    """Births by age and parity for each (age, parity, duration) schedule of intensities.

    A woman in class d on her birthday spends the year half at the completed duration d and half
    at d + 1, or with `reached` wholly at d + 1. Those who arrive during the year are at 0.
    """
    births = np.empty(rates.shape[:3])
    closed = rates.shape[2] - int(open_last)
    for first in range(0, len(rates), BLOCK):
        block = np.moveaxis(rates[first : first + BLOCK], 0, -1)
        women = np.zeros(block.shape[1:])
        women[0, 0] = 1.0
        for x, year in enumerate(block):
            born = _year(women, np.ascontiguousarray(year), convention, reached, closed)
            births[first : first + BLOCK, x] = born.T
    return births


def _year(
    women: np.ndarray, rates: np.ndarray, convention: int, reached: bool, closed: int
) -> np.ndarray:
    """Take `women` (parity, duration, table) through one age, and return each parity's births."""
    linear, fresh = convention == HFD, rates[:, 0]
    coming = np.concatenate([rates[:, 1:], rates[:, -1:]], axis=1)
    m = coming if reached else (rates + coming) / 2
    stay = np.exp(-m)
    if not reached:  # the anniversary falls at any time of the year, which mixes the two hazards
        mixed = slice(0 if linear else closed, None)
        stay[mixed] *= 1 + (coming[mixed] - m[mixed]) ** 2 / 6
    q = 1 - stay
    if linear:
        # This convention has slightly more births than constant hazards give. The excess is taken
        # at the parity's mean intensity, or its peak would magnify it.
        mean = (women * m)[:closed].sum(axis=1) / (women[:closed].sum(axis=1) + 1e-300) + 1e-300
        q[:closed] *= (-mean / (1 + mean / 2) / np.expm1(-mean))[:, None]
        np.minimum(q, 1.0, out=q)
    moved = women * q
    births = moved.sum(axis=1)
    # `early` are those of the next parity's arrivals who have time for another birth in the year.
    early, again = births.copy(), fresh / 2
    if not linear:
        early = (women * -np.expm1(-m / 2)).sum(axis=1) * (convention != EXPONENTIAL)
        again[:closed] = -np.expm1(-again[:closed])
    arrived = np.zeros_like(births)
    if closed < len(women):  # after a birth in the open class, the year goes on at duration 0
        waited = np.divide(q[-1], m[-1], out=np.ones_like(q[-1]), where=m[-1] > 1e-9)
        arrived[-1] = births[-1]
        births[-1] += fresh[-1] * (women[-1] * (1 - waited)).sum(axis=0)
    for j in range(1, len(women)):
        more = early[j - 1] * again[j]
        more = np.minimum(more, births[j - 1]) if j < closed else more
        births[j] += more
        arrived[j] += births[j - 1] - more * (j < closed)
    left = women - moved
    women[:, 0], women[:, 1:] = arrived, left[:, :-1]
    women[:, -1] += left[:, -1]
    return births
