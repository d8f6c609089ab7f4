"""Joining the observed past of populations to their projected future."""

import numpy as np

from xfert.kernels.jit import kernel

#: The layers of `sums`.
PAST, FUTURE, MOMENT, FIRST_HOLE, SEEN, UNPROJECTED = range(6)
#: The last year of a population that has no data. Its first is the negative.
NEVER = -(2**30)


@kernel
def span(rates: np.ndarray, years: np.ndarray, reproductive: np.ndarray) -> np.ndarray:
    """The first and last of `years` (time, age) with a rate at a `reproductive` age: (2, batch).

    `rates` has the shape (batch, time, age, order), and its first order decides.
    """
    result = np.empty((2, rates.shape[0]), dtype=np.int64)
    for b in range(rates.shape[0]):
        first, last = -NEVER, NEVER
        for t in range(rates.shape[1]):
            for x in range(rates.shape[2]):
                if reproductive[x] and not np.isnan(rates[b, t, x, 0]):
                    first, last = min(first, years[t, x]), max(last, years[t, x])
        result[0, b], result[1, b] = first, last
    return result


@kernel
def gather(past: np.ndarray, future: np.ndarray, source: np.ndarray) -> np.ndarray:
    """For each pair of cells in `source`, their mean, as (batch, pair, order).

    `past` and `future` have the shape (batch, cell, order), but one past may stand for all.
    `source` counts the cells of `past`, then those of `future`. A cell at −1 is unknown.
    """
    known, orders = past.shape[1], future.shape[2]
    result = np.empty((future.shape[0], source.shape[0], orders))
    for b in range(future.shape[0]):
        row = min(b, past.shape[0] - 1)
        for k in range(source.shape[0]):
            one, other = source[k, 0], source[k, 1]
            for j in range(orders):
                first = future[b, one - known, j] if one >= known else past[row, one, j]
                second = future[b, other - known, j] if other >= known else past[row, other, j]
                result[b, k, j] = 0.5 * (first + second) if min(one, other) >= 0 else np.nan
    return result


@kernel
def splice(
    past: np.ndarray,
    future: np.ndarray,
    rows: np.ndarray,
    ages_seen: np.ndarray,
    reproductive: np.ndarray,
    exact_age: np.ndarray,
    first: int,
    rates: np.ndarray,
    observed: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `rows` of `rates`, `observed` and `sums`, in one pass.

    Rates have the shape (batch, cohort, age, order). `future` holds only `rows`, and only the
    unfinished cohorts, which are the last. `rates` and `observed` cover the ages from index
    `first`. `sums` is (layer, batch, cohort, order): observed births, projected births, births
    times age, the first `reproductive` age that is unknown in the past or else -1, whether any age
    is observed, and how many such ages of the future are missing. A cohort with no observed age
    gets no future, and a finished one gets zeros.
    """
    finished = past.shape[1] - future.shape[1]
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
                        if reproductive[x] and hole < 0:
                            hole = x
                    elif seen:
                        value = 0.0 if c < finished else future[i, c - finished, x, j]
                        if np.isnan(value):
                            unprojected += reproductive[x]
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
