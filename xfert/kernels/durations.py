"""Mothers by time since their last birth, from the births that their cohort has had."""

import numpy as np

from xfert.kernels.jit import kernel

#: A parity that holds fewer women than this is empty.
_NOBODY = 1e-12


def follow(
    rates: np.ndarray, shares: np.ndarray, profile: np.ndarray, open_last: bool
) -> tuple[np.ndarray, np.ndarray]:
    """How each parity divides by duration in a cell's exposure, and in its women as it ends.

    `rates` by order and the parities' `shares` of exposure are (year, age, parity), and a cohort
    runs along a diagonal. `profile` is (batch, parity, duration), and each result (batch, year,
    age, parity, duration). Exposure is by the duration *reached* in the cell: arrivals are at 0,
    and the women who began it at d are at d + 1. So `profile` and exposure have one class more
    than the women, whose last class is open. The women's last column is spare.
    """
    lived, women = np.empty((2, len(profile), *rates.shape, profile.shape[-1]))
    arrivals = np.concatenate([np.ones_like(rates[..., :1]), rates[..., :-1]], axis=-1)
    arrivals[..., -1] += rates[..., -1] if open_last else 0.0
    opening = shares - (arrivals - rates) / 2
    cells = [np.ravel(array) for array in (rates, arrivals, opening)]
    for g, *out in zip(np.ascontiguousarray(profile), lived, women, strict=True):
        own_lived, own_women = (array.reshape(rates.size, -1) for array in out)
        _follow(cells[0], cells[1], cells[2], g, rates.shape[1], own_lived, own_women)
    return lived, women


@kernel
def _follow(
    births: np.ndarray,
    arrivals: np.ndarray,
    opening: np.ndarray,
    g: np.ndarray,
    ages: int,
    lived: np.ndarray,
    women: np.ndarray,
) -> None:
    """Cells are flat, by year, age and parity. `opening` is the parity's share as a cell begins,
    where that is known. The last column of `women` holds its share as the cell ends."""
    parities, last = g.shape[0], g.shape[1] - 1
    for c in range(births.size):
        j, born, arrived = c % parities, births[c], arrivals[c]
        # The cohort's cell of last year or, if that is unknown, this year's at the age before.
        b = c - parities * (ages + 1)
        b = b if b >= 0 and women[b, last] >= 0 else c - parities
        size = women[b, last] if j > 0 and c // parities % ages > 0 else 0.0
        size = opening[c] if size > _NOBODY and opening[c] > 0 else size
        risk = square = expected = years = left = _NOBODY
        for d in range(last + 1):
            count = arrived / 2 if d == 0 else size * women[b, d - 1] if size != 0 else 0.0
            lived[c, d] = count
            risk += count * g[j, d]
            square += count * g[j, d] * g[j, d]
        # Births are m g(d) times the mean of the women before and after them.
        slack = 1 - born * square / (2 * risk * risk)
        m = born / risk / (0.1 if slack < 0.1 else slack)
        for d in range(last + 1):
            women[c, d] = lived[c, d] * g[j, d] / (1 + m * g[j, d] / 2)
            expected += women[c, d]
        for d in range(last + 1):
            count, gone = lived[c, d], women[c, d] * born / expected
            gone = count if gone > count else gone
            lived[c, d], women[c, d] = count - gone / 2, count - gone
            years += count - gone / 2
            left += count - gone
        # An empty parity counts as newly entered.
        lived[c, 0] += _NOBODY
        women[c, 0] += _NOBODY + arrived / 2
        women[c, last - 1] += women[c, last]
        left += arrived / 2
        for d in range(last + 1):
            lived[c, d] /= years
            women[c, d] /= left
        women[c, last] = left
