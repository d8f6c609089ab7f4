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
    closed = rates.shape[-1] - int(open_last)
    f, w, g = map(np.ascontiguousarray, (rates, shares, profile))
    _follow(f, w, g, closed, lived, women)
    return lived, women


@kernel
def _follow(
    f: np.ndarray, w: np.ndarray, g: np.ndarray, closed: int, lived: np.ndarray, women: np.ndarray
) -> None:
    batch, years, ages, parities, classes = women.shape
    last = classes - 1
    for i in range(batch):
        for t in range(years):
            for x in range(ages):
                for j in range(parities):
                    # A cohort whose past is unknown is taken to have lived through this year's
                    # rates. The spare column holds the size of the parity.
                    known = t > 0 and x > 0 and women[i, t - 1, x - 1, j, last] >= 0
                    then = t - 1 if known else t
                    size = women[i, then, x - 1, j, last] if x > 0 and j > 0 else 0.0
                    born, arrived = f[t, x, j], f[t, x, j - 1] if j > 0 else 1.0
                    if j >= closed:
                        arrived += born
                    counted = w[t, x, j] - (arrived - born) / 2
                    size = counted if size > _NOBODY and counted > 0 else size
                    risk = square = 0.0
                    for d in range(classes):
                        count = arrived / 2 if d == 0 else 0.0
                        if d > 0 and size != 0:
                            count = size * women[i, then, x - 1, j, d - 1]
                        lived[i, t, x, j, d] = count
                        risk += count * g[i, j, d]
                        square += count * g[i, j, d] * g[i, j, d]
                    # Births are m g(d) times the mean of the women before and after them.
                    m = born / (risk + _NOBODY)
                    slack = 1 - m * square / (2 * risk + _NOBODY)
                    m /= 0.1 if slack < 0.1 else slack
                    expected = _NOBODY
                    for d in range(classes):
                        hazard = m * g[i, j, d]
                        women[i, t, x, j, d] = lived[i, t, x, j, d] * hazard / (1 + hazard / 2)
                        expected += women[i, t, x, j, d]
                    years_lived = left = 0.0
                    for d in range(classes):
                        count, gone = lived[i, t, x, j, d], women[i, t, x, j, d] * born / expected
                        gone = count if gone > count else gone
                        spare = _NOBODY if d == 0 else 0.0
                        lived[i, t, x, j, d] = count - gone / 2 + spare
                        women[i, t, x, j, d] = (arrived if d == 0 else count) - gone + spare
                        years_lived += lived[i, t, x, j, d]
                        left += women[i, t, x, j, d]
                    women[i, t, x, j, last - 1] += women[i, t, x, j, last]
                    for d in range(classes):
                        lived[i, t, x, j, d] /= years_lived
                        women[i, t, x, j, d] /= left
                    women[i, t, x, j, last] = left
