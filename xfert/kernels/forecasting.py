"""Joining the observed past of populations to their projected future."""

import numpy as np

from xfert.kernels.jit import kernel

#: The layers of `sums`.
PAST, FUTURE, MOMENT, FIRST_HOLE, SEEN, UNPROJECTED = range(6)
#: The last year of a population that has no data. Its first is the negative.
NEVER = -(2**30)


@kernel
def edge(
    rates: np.ndarray, years: np.ndarray, reproductive: np.ndarray, sign: int, out: np.ndarray
) -> None:
    """The last of `years` (time, age) with a rate at a `reproductive` age.

    With `sign` −1 it is the first. `rates` has the shape (batch, time, age, order), and its first
    order decides. Years rise with time, and do not fall with age.
    """
    batch, times, ages = rates.shape[:3]
    for b in range(batch):
        best = NEVER
        for step in range(times):
            t = times - 1 - step if sign > 0 else step
            if sign * years[t, 0] <= best and sign * years[t, ages - 1] <= best:
                break
            for x in range(ages):
                year = sign * years[t, x]
                if year > best and reproductive[x] and rates[b, t, x, 0] == rates[b, t, x, 0]:
                    best = year
        out[b] = sign * best


def gather(past: np.ndarray, future: np.ndarray, source: np.ndarray) -> np.ndarray:
    """For each pair of cells in `source`, their mean, as (batch, pair, order).

    `past` and `future` have the shape (batch, cell, order), but one past may stand for all.
    `source` counts the cells of `past`, then those of `future`. A cell at −1 is unknown.
    """
    result = np.empty((len(future), len(source), future.shape[2]))
    _gather(past, future, source, result)
    return result


@kernel
def _gather(past: np.ndarray, future: np.ndarray, source: np.ndarray, result: np.ndarray) -> None:
    known, orders = past.shape[1], future.shape[2]
    for b in range(future.shape[0]):
        row = b if len(past) > 1 else 0
        for k in range(source.shape[0]):
            one, other = source[k, 0], source[k, 1]
            for j in range(orders):
                first = future[b, one - known, j] if one >= known else past[row, one, j]
                second = future[b, other - known, j] if other >= known else past[row, other, j]
                result[b, k, j] = 0.5 * (first + second) if one >= 0 and other >= 0 else np.nan


def splice(
    past: np.ndarray,
    future: np.ndarray,
    rows: np.ndarray,
    ages_seen: np.ndarray,
    reproductive: np.ndarray,
    exact_age: np.ndarray,
    first: int,
    finished: int,
    skipped: int,
    rates: np.ndarray,
    observed: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `rows` of `rates`, `observed` and `sums`, in one pass.

    Rates have the shape (batch, cohort, age, order). `future` holds only `rows`, and lacks the
    first `skipped` cohorts, which are among the `finished`. `rates` and `observed` cover the ages
    from index `first`.
    `sums` is (layer, batch, cohort, order): observed births, projected births, births
    times age, the first `reproductive` age that is unknown in the past or else -1, whether any age
    is observed, and how many such ages of the future are missing. A cohort with no observed age
    gets no future, and a finished one gets zeros.
    """
    shapes = (*past.shape[1:], future.shape[1], rates.shape[2])
    flat = past.reshape(-1), future.reshape(-1), rates.reshape(-1), observed.reshape(-1)
    ages = (ages_seen, reproductive, exact_age)
    _splice(*flat, sums, rows, *ages, shapes, first, finished, skipped)


@kernel
def _splice(
    given: np.ndarray,
    ahead: np.ndarray,
    out: np.ndarray,
    marks: np.ndarray,
    sums: np.ndarray,
    rows: np.ndarray,
    ages_seen: np.ndarray,
    reproductive: np.ndarray,
    exact_age: np.ndarray,
    shapes: tuple[int, ...],
    first: int,
    finished: int,
    skipped: int,
) -> None:
    cohorts, ages, orders, projections, kept = shapes
    for i in range(rows.size):
        b = rows[i]
        for c in range(cohorts):
            # Unsigned places in the flat arrays need no test for a negative index.
            source, target = (b * cohorts + c) * ages * orders, (b * cohorts + c) * kept * orders
            later = (i * projections + c - skipped) * ages * orders
            any_known = False
            for q in range(ages * orders):
                any_known |= given[np.uint64(source + q)] == given[np.uint64(source + q)]
            for q in range(kept * orders):
                value = out[np.uint64(target + q)] = given[np.uint64(source + first * orders + q)]
                marks[np.uint64(target + q)] = value == value
            for j in range(orders):
                seen, q = False, j
                while any_known and not seen and q < ages * orders:
                    seen, q = not np.isnan(given[np.uint64(source + q)]), q + orders
                known = projected = moment = unprojected = 0.0
                hole, end = -1, ages_seen[c]
                for k in range(kept):
                    x, at = np.uint64(first + k), np.uint64(target + k * orders + j)
                    value = out[at]
                    if value == value:
                        known += value
                        moment += value * exact_age[x]
                    elif first + k < end:
                        if hole < 0 and reproductive[x]:
                            hole = first + k
                            if not seen:
                                break
                    elif seen:
                        value = 0.0 if c < finished else np.nan
                        if finished <= c < skipped + projections:
                            value = ahead[np.uint64(later + (first + k) * orders + j)]
                        out[at] = value
                        if value == value:
                            projected += value
                            moment += value * exact_age[x]
                        else:
                            unprojected += reproductive[x]
                sums[PAST, b, c, j] = known
                sums[FUTURE, b, c, j] = projected
                sums[MOMENT, b, c, j] = moment
                sums[FIRST_HOLE, b, c, j] = hole
                sums[SEEN, b, c, j] = seen
                sums[UNPROJECTED, b, c, j] = unprojected
