"""Martinelle's chain from first births to every later order, many cohorts at a time.

Cohorts that share their schedules are laid side by side in a small block. Every step, including
the running total, is then a loop of unit stride over cohorts, which the compiler vectorises.
The arguments are described in `martinelle`.
"""

import numpy as np

from xfert.kernels.jit import kernel
from xfert.kernels.martinelle import LAGS, NO_DATA, OK, last_ages

#: The cohorts in a block. Its working arrays stay in the processor's cache.
BLOCK = 64

Array = np.ndarray


def convolve_chain(
    rates: Array,
    ppr: Array,
    rows: Array,
    curves: Array,
    lags: Array,
    midpoint: bool,
    start: int,
    end: int,
    out: Array,
    status: Array,
) -> None:
    """Fill `out` and `status` from the first births, `rates[:, :, 0]`."""
    doubtful = np.empty(len(rates), dtype=np.bool_)
    _chain(rates, ppr, rows, curves, lags, midpoint, out, doubtful)
    status[:] = OK
    at = np.flatnonzero(doubtful)
    if at.size:
        first, seen, own = out[at, 0], np.empty_like(at), np.empty_like(at)
        last_ages(first, start, end, np.empty_like(first), seen, own)
        out[at[own != OK], 1:] = np.nan
        unassumed = np.isnan(out[at, 1:, 0]).any(-1)
        status[at] = np.where((own == OK) & unassumed, NO_DATA, own)


@kernel
def _at(x: int, j: int) -> np.uint64:
    """Where age x of cohort j lies in a block. Unsigned, it needs no test for a negative index."""
    return np.uint64(x * BLOCK + j)


@kernel(fastmath={"contract"})
def _look_up(births: Array, final: Array, curve: Array, midpoint: bool, values: Array) -> None:
    """Φ at the end of each age, or φ at its middle, after a first row of zeros."""
    top, half = curve.size - 2.0, 0.5 if midpoint else 0.0
    step, reached = np.empty(BLOCK), np.zeros(BLOCK)
    for j in range(BLOCK):
        step[j] = top / final[j] if final[j] > 1e-300 else 0.0
    for x in range(births.size // BLOCK):
        for j in range(BLOCK):
            rate = births[_at(x, j)]
            reached[j] += rate
            position = (reached[j] - half * rate) * step[j]
            # This also catches NaN, which must not become an index.
            values[_at(x + 1, j)] = position if position < top else top
    # Reading a table does not vectorise, so it has a loop to itself.
    for k in range(births.size):
        position = values[k + BLOCK]
        cell = np.int64(position)
        low, high = curve[np.uint64(cell)], curve[np.uint64(cell + 1)]
        values[k + BLOCK] = low + (position - cell) * (high - low)


@kernel(fastmath={"contract"})
def _weigh(
    births: Array, final: Array, ratio: Array, values: Array, midpoint: bool, weights: Array
) -> None:
    """The next births that follow from those at each age, after a row of zeros for each lag."""
    pad = (weights.size - births.size) // BLOCK
    for x in range(births.size // BLOCK):
        if midpoint:
            for j in range(BLOCK):
                weights[_at(pad + x, j)] = ratio[j] * births[_at(x, j)] * values[_at(x + 1, j)]
        else:
            for j in range(BLOCK):
                gain = values[_at(x + 1, j)] - values[_at(x, j)]
                weights[_at(pad + x, j)] = ratio[j] * final[j] * (gain if gain > 0.0 else 0.0)


@kernel(fastmath={"contract"})
def _gather(weights: Array, lags: Array, births: Array, final: Array) -> None:
    """The births at each age, gathered over intervals, and their totals."""
    pad, ages = lags.shape
    for k in range(births.size):
        births[k] = 0.0
    for run in range(0, pad, LAGS):
        by = lags[run : run + LAGS]
        for x in range(ages):
            # A tuple stays in registers, where an array would be read again for each cohort.
            short = (by[0, x], by[1, x], by[2, x], by[3, x], by[4, x], by[5, x])
            shares = (*short, by[6, x], by[7, x], by[8, x], by[9, x], by[10, x])
            for j in range(BLOCK):
                total = births[_at(x, j)]
                for d in range(LAGS):
                    total += shares[d] * weights[_at(pad + x - run - d, j)]
                births[_at(x, j)] = total
    for j in range(BLOCK):
        final[j] = 0.0
    for x in range(ages):
        for j in range(BLOCK):
            final[j] += births[_at(x, j)]


@kernel
def _chain(
    rates: Array,
    ppr: Array,
    rows: Array,
    curves: Array,
    lags: Array,
    midpoint: bool,
    out: Array,
    doubtful: Array,
) -> None:
    """Run the chain with zero for any rate that is unknown or impossible, and mark its cohort."""
    cohorts, orders, ages = out.shape
    births, weights = np.zeros(ages * BLOCK), np.zeros((lags.shape[2] + ages) * BLOCK)
    values, final, ratio = np.zeros((ages + 1) * BLOCK), np.zeros(BLOCK), np.zeros(BLOCK)
    i = 0
    while i < cohorts:
        row, size = rows[i], 1
        while size < BLOCK and i + size < cohorts and rows[i + size] == row:
            size += 1
        for j in range(size):
            c, total, sound = np.uint64(i + j), 0.0, True
            for x in range(ages):
                rate = out[c, 0, x] = rates[c, x, 0]
                usable = (rate >= 0.0) & (rate < np.inf)
                rate = rate if usable else 0.0
                births[_at(x, j)] = rate
                total += rate
                sound &= usable
            final[j], doubtful[c] = total, not sound
        for p in range(1, orders):
            for j in range(size):
                ratio[j] = ppr[i + j, p] + 0.0 * curves[row, p - 1, 0]
            _look_up(births, final, curves[row, p - 1], midpoint, values)
            _weigh(births, final, ratio, values, midpoint, weights)
            _gather(weights, lags[row, p - 1], births, final)
            for j in range(size):
                c = np.uint64(i + j)
                doubtful[c] |= np.isnan(final[j])
                for x in range(ages):
                    out[c, p, x] = births[_at(x, j)]
        i += size
