"""Shares of women by parity, and intensities that rest on too few of them."""

import numpy as np

from xfert.kernels.fertility_table import ROUNDING
from xfert.kernels.jit import kernel

#: HFD leaves out intensities that rest on this many woman-years or fewer.
_THIN = 5.0
#: On fewer woman-years than this, an intensity of 1 or more is taken for noise too.
_FEW = 100.0
#: With less exposure than this at an age, it is taken for shares or weights, and none is thin.
_POPULATION = 500.0


def blank(rates: np.ndarray, exposure: np.ndarray, total: np.ndarray, thin: bool) -> np.ndarray:
    """(batch, age, parity) `rates`, with zero where nobody, or with `thin` few, are at risk."""
    result = np.empty(rates.shape)
    _blank(rates, exposure, total, thin, result)
    return result


@kernel
def _blank(
    rates: np.ndarray, exposure: np.ndarray, total: np.ndarray, thin: bool, result: np.ndarray
) -> None:
    size, ages, parities = rates.shape
    for i in range(size):
        for j in range(parities):
            # A year whose births are unknown stays unknown.
            seen = False
            for x in range(ages):
                if rates[i, x, j] == rates[i, x, j]:
                    seen = True
                    break
            for x in range(ages):
                rate, at_risk = rates[i, x, j], exposure[i, x, j]
                if thin and total[i, x] > _POPULATION:
                    few = at_risk <= _THIN or (rate >= 1 and at_risk < _FEW)
                else:
                    few = at_risk == 0 and total[i, x] > 0
                result[i, x, j] = 0.0 if seen and few else rate


def reached_in_squares(
    rates: np.ndarray, weights: np.ndarray, follows: np.ndarray, reproductive: np.ndarray
) -> np.ndarray:
    """Births of each order so far, in (batch, period, age, parity) squares of incidence `rates`.

    A square has the mean of its two birthdays. From one birthday to the next, a cohort adds the
    mean of the two squares that it crosses, by their `weights`. Outside the `reproductive` ages, an
    unknown mean counts as zero.
    """
    result = np.empty(rates.shape)
    _reached(rates, weights, follows, reproductive, np.empty((2, rates.shape[2] + 1)), result)
    return result


@kernel
def _reached(
    rates: np.ndarray,
    weights: np.ndarray,
    follows: np.ndarray,
    reproductive: np.ndarray,
    birthdays: np.ndarray,
    result: np.ndarray,
) -> None:
    size, years, ages, parities = rates.shape
    for i in range(size):
        for j in range(parities):
            for t in range(years):
                now, last = t % 2, 1 - t % 2
                birthdays[now, 0], begun = 0.0, False
                for x in range(ages):
                    begun |= reproductive[x]
                    if follows[t]:
                        early, late = weights[i, t - 1, x], weights[i, t, x]
                        old, new = rates[i, t - 1, x, j], rates[i, t, x, j]
                        mean = (old * early + new * late) / (early + late)
                        mean = mean if mean == mean else (old + new) / 2
                        mean = mean if mean == mean or reproductive[x] else 0.0
                        birthdays[now, x + 1] = birthdays[last, x] + mean
                    else:
                        birthdays[now, x + 1] = np.nan if begun else 0.0
                    result[i, t, x, j] = (birthdays[now, x] + birthdays[now, x + 1]) / 2


def shares(reached: np.ndarray, closed: int) -> np.ndarray:
    """The shares at each parity, from those (batch, parity) who have had a birth of each order.

    A share that rounding takes below zero becomes zero. One further below makes all unknown.
    """
    result = np.empty(reached.shape)
    _shares(reached, closed, result)
    return result


@kernel
def _shares(reached: np.ndarray, closed: int, result: np.ndarray) -> None:
    for i in range(reached.shape[0]):
        above, scale = 1.0, 1.0
        for j in range(reached.shape[1]):
            share = above - (reached[i, j] if j < closed else 0.0)
            if share < 0:
                scale, share = scale - share if share >= -ROUNDING else np.nan, 0.0
            result[i, j], above = share, reached[i, j]
        for j in range(reached.shape[1]):
            result[i, j] /= scale
