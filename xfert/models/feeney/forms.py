"""The cohort form and the period form of Feeney's projection, on plain arrays.

`births` is (batch, year, 1 + parity): all births, then each order. Both forms fill it in place
after each population's `jump_off`, an index. Schedules are (batch, parity, interval), without NaN.
"""

import numpy as np


def cohort_form(births: np.ndarray, psi: np.ndarray, jump_off: np.ndarray, open_last: bool) -> None:
    """Bᵢ₊₁(t) = Σ Bᵢ(t − d) ψᵢ(d), from the births of earlier years."""
    batch, parities, intervals = psi.shape
    before = np.full((batch, intervals, parities + 1), np.nan)
    series = np.concatenate([before, births], axis=1)
    for year in range(jump_off.min() + 1, births.shape[1]):
        earlier = _entrants(series[:, intervals + year - 1 : year : -1], open_last)
        due = _times(earlier.swapaxes(1, 2), psi[:, :, 1:]).sum(axis=-1)
        ahead = year > jump_off
        series[ahead, intervals + year] = _within_year(due, psi[:, :, 0], open_last)[ahead]
    births[:] = series[:, intervals:]


def period_form(
    births: np.ndarray,
    psi: np.ndarray,
    jump_off: np.ndarray,
    open_last: bool,
    girls: float,
    counted: np.ndarray | None = None,
) -> np.ndarray:
    """Move women through parity and interval, and return them as (batch, year, parity, interval).

    They are the women of 1 January, by the interval that a birth in that year would have. They
    come from past births, except where `counted` gives them for the first projected year.
    """
    psi = psi.copy()
    psi[:, 0] /= girls
    waiting = 1 - psi.cumsum(axis=-1) + psi
    hazard = np.divide(psi, waiting, out=np.zeros_like(psi), where=waiting != 0)
    # Dividing by nobody loses the births that a ratio above 1 still asks for.
    hazard[(waiting == 0) & (psi > 0)] = np.nan
    women = np.full(psi.shape, np.nan)
    women[:, :, 0] = 0.0
    result = np.empty((len(psi), births.shape[1], *psi.shape[1:]))
    for year in range(births.shape[1]):
        if counted is not None:
            start = (year == jump_off + 1)[:, None, None] & ~np.isnan(counted)
            women = np.where(start, counted, women)
        result[:, year] = women
        ahead = year > jump_off
        due = _times(women, hazard).sum(axis=-1)
        births[ahead, year] = _within_year(due, hazard[:, :, 0], open_last)[ahead]
        women[:, :, 0] = _entrants(births[:, year], open_last)
        women[:, 0, 0] *= girls
        women[:, :, 1:] = (women * (1 - hazard))[:, :, :-1]
        women[:, :, 0] = 0.0
    return np.where(result < 0, np.nan, result)


def _entrants(births: np.ndarray, open_last: bool) -> np.ndarray:
    """Who enters each parity. The open class is also entered by its own births."""
    entrants = births[..., :-1].copy()
    if open_last:
        entrants[..., -1] += births[..., -1]
    return entrants


def _times(count: np.ndarray, share: np.ndarray) -> np.ndarray:
    """An unknown count does no harm where none of it gives birth."""
    return np.where(share == 0, 0.0, count * share)


def _within_year(due: np.ndarray, at_once: np.ndarray, open_last: bool) -> np.ndarray:
    """Add the births that follow another in the same year, order by order, and the total."""
    for parity in range(1, due.shape[1]):
        due[:, parity] += _times(due[:, parity - 1], at_once[:, parity])
    if open_last:
        due[:, -1] /= 1 - at_once[:, -1]
    return np.concatenate([due.sum(axis=1, keepdims=True), due], axis=1)
