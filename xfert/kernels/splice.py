"""Joining the observed past of cohorts to their projected future."""

import numpy as np

from xfert.kernels.jit import kernel

#: The layers of `sums`.
PAST, FUTURE, MOMENT, FIRST_HOLE, SEEN, UNPROJECTED = range(6)


@kernel
def splice(
    past: np.ndarray,
    future: np.ndarray,
    rows: np.ndarray,
    ages_seen: np.ndarray,
    unfinished: np.ndarray,
    core: np.ndarray,
    exact_age: np.ndarray,
    first: int,
    rates: np.ndarray,
    observed: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `rows` of `rates`, `observed` and `sums`, in one pass.

    Rates have the shape (batch, cohort, age, order), and `future` holds only `rows`. `rates` and
    `observed` cover the ages from index `first`. `sums` is (layer, batch, cohort, order): observed
    births, projected births, births times age, the first `core` age that is unknown in the past
    or else -1, whether any age is observed, and how many core ages of the future are missing.
    A cohort with no observed age gets no future, and a finished one gets zeros.
    """
    for i in range(rows.size):
        b = rows[i]
        for c in range(past.shape[1]):
            for j in range(past.shape[3]):
                seen = False
                for x in range(past.shape[2]):
                    if not np.isnan(past[b, c, x, j]):
                        seen = True
                        break
                known = projected = moment = unprojected = 0.0
                hole = -1.0
                for k in range(rates.shape[2]):
                    x = first + k
                    value = past[b, c, x, j]
                    observed[b, c, k, j] = not np.isnan(value)
                    if not np.isnan(value):
                        known += value
                        moment += value * exact_age[x]
                    elif x < ages_seen[c]:
                        if core[x] and hole < 0:
                            hole = x
                    elif seen:
                        value = future[i, c, x, j] if unfinished[c] else 0.0
                        if np.isnan(value):
                            unprojected += core[x]
                        else:
                            projected += value
                            moment += value * exact_age[x]
                    rates[b, c, k, j] = value
                sums[PAST, b, c, j] = known
                sums[FUTURE, b, c, j] = projected
                sums[MOMENT, b, c, j] = moment
                sums[FIRST_HOLE, b, c, j] = hole
                sums[SEEN, b, c, j] = seen
                sums[UNPROJECTED, b, c, j] = unprojected
