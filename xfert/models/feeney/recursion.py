"""Feeney's equation 2 on plain arrays, in its cohort form and its period form.

`births` is (batch, year, 1 + parity): all births, then each order. Both forms fill it in place
after each population's `jump_off`, an index. Schedules `psi` are (batch, parity, interval), without
NaN. Those of the past, `then`, have an axis of years too, whose last holds for all later ones.
"""

import numpy as np


def cohort_form(
    births: np.ndarray, psi: np.ndarray, left: np.ndarray, jump_off: np.ndarray, open_last: bool
) -> None:
    """Bᵢ₊₁(t) = Σ Bᵢ(t − d) ψᵢ(d). Past births count with the weights `left` of `still_waiting`."""
    batch, parities, intervals = psi.shape
    entrants = np.full((batch, intervals + births.shape[1], parities), np.nan)
    entrants[:, intervals:] = _entrants(births, open_last)
    years = intervals + jump_off[:, None] - np.arange(intervals - 1)
    entrants[np.arange(batch)[:, None], years] *= left[:, :, 1:].swapaxes(1, 2)
    for year in range(jump_off.min() + 1, births.shape[1]):
        earlier = entrants[:, intervals + year - 1 : year : -1]
        due = _times(earlier.swapaxes(1, 2), psi[:, :, 1:]).sum(axis=-1)
        ahead = year > jump_off
        births[ahead, year] = _within_year(due, psi[:, :, 0], open_last)[ahead]
        entrants[ahead, intervals + year] = _entrants(births[ahead, year], open_last)


def still_waiting(then: np.ndarray, psi: np.ndarray, year: np.ndarray, girls: float) -> np.ndarray:
    """The share who have not progressed as `year` begins, over what it would be under `psi`.

    A ratio above 1 leaves nobody to count, so its parity keeps the weight 1.
    """
    (_, waiting), (hazard, start) = _hazards(psi, girls), _hazards(then, girls)
    actual, rows = start[:, 0].copy(), np.arange(len(psi))
    for back in range(psi.shape[-1] * (then.shape[1] > 1), 0, -1):
        stay = 1 - hazard[rows, (year - back).clip(0, then.shape[1] - 1)]
        actual[..., 1:] = (actual * stay)[..., :-1]
    counted = _countable(then, psi, girls) & (waiting > 0)
    return np.divide(actual, waiting, out=np.ones_like(actual), where=counted)


def calibration(
    births: np.ndarray, then: np.ndarray, year: np.ndarray, open_last: bool, girls: float
) -> np.ndarray:
    """Each order's registered births in `year`, over those that its schedules give."""
    rows = np.arange(len(births))
    psi = then[rows, year.clip(0, then.shape[1] - 1)]
    years = year[:, None] - np.arange(psi.shape[-1])
    earlier = _entrants(births, open_last)[rows[:, None], years.clip(0)]
    earlier[years < 0] = np.nan
    weights = psi * still_waiting(then, psi, year, girls)
    expected = _times(earlier.swapaxes(1, 2), weights).sum(axis=-1)
    actual = births[rows, year, 1:]
    return np.divide(actual, expected, out=np.ones_like(actual), where=expected != 0)


def period_form(
    births: np.ndarray,
    psi: np.ndarray,
    then: np.ndarray,
    factor: np.ndarray,
    jump_off: np.ndarray,
    open_last: bool,
    girls: float,
    counted: np.ndarray | None = None,
) -> np.ndarray:
    """Move women through parity and interval, and return them as (batch, year, parity, interval).

    They are the women of 1 January, by the interval that a birth in that year would have. They
    come from past births times `factor`, except where `counted` gives them for the first projected
    year.
    """
    latest, earlier = _hazards(psi, girls)[0], _hazards(then, girls)[0]
    countable = _countable(then, psi, girls)
    women = np.full(psi.shape, np.nan)
    women[:, :, 0] = 0.0
    result = np.empty((len(psi), births.shape[1], *psi.shape[1:]))
    for year in range(births.shape[1]):
        if counted is not None:
            start = (year == jump_off + 1)[:, None, None] & ~np.isnan(counted)
            women = np.where(start, counted, women)
        result[:, year] = women
        ahead = year > jump_off
        past = countable & ~ahead[:, None, None]
        hazard = np.where(past, earlier[:, min(year, then.shape[1] - 1)], latest)
        due = _times(women, hazard).sum(axis=-1)
        births[ahead, year] = _within_year(due, hazard[:, :, 0] * factor, open_last)[ahead]
        women[:, :, 0] = _entrants(births[:, year], open_last) * factor
        women[:, 0, 0] *= girls
        women[:, :, 1:] = (women * (1 - hazard))[:, :, :-1]
        women[:, :, 0] = 0.0
    return np.where(result < 0, np.nan, result)


def _hazards(psi: np.ndarray, girls: float) -> tuple[np.ndarray, np.ndarray]:
    """A woman's chance of the next birth at each interval, and that of still waiting for it."""
    psi = psi.copy()
    psi[..., 0, :] /= girls
    waiting = 1 - psi.cumsum(axis=-1) + psi
    hazard = np.divide(psi, waiting, out=np.zeros_like(psi), where=waiting != 0)
    # Dividing by nobody loses the births that a ratio above 1 still asks for.
    hazard[(waiting == 0) & (psi > 0)] = np.nan
    return hazard, waiting


def _countable(then: np.ndarray, psi: np.ndarray, girls: float) -> np.ndarray:
    """The parities, as (batch, parity, 1), at which no schedule has more births than women."""
    most = np.maximum(then.sum(axis=-1).max(axis=1), psi.sum(axis=-1))
    most[:, 0] /= girls
    return (most <= 1 + 1e-12)[..., None]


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
