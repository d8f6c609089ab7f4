"""Martinelle's chain from first births to every later order, many cohorts at a time.

Cohorts that share their schedules are laid side by side in a small block. Every step, including
the running total, is then a loop of unit stride over cohorts, which the compiler vectorises.
The arguments are described in `martinelle`.
"""

import numpy as np

from xfert.kernels import martinelle
from xfert.kernels.jit import kernel
from xfert.kernels.martinelle import LAGS, NO_DATA, OK

#: The cohorts in a block. Its working arrays stay in the processor's cache. A power of two is
#: slower, because a cohort's ages then compete for the same few lines of that cache.
BLOCK = 56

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
        martinelle.last_ages(first, start, end, np.empty_like(first), seen, own)
        out[at[own != OK], 1:] = np.nan
        unassumed = np.isnan(out[at, 1:, 0]).any(-1)
        status[at] = np.where((own == OK) & unassumed, NO_DATA, own)


@kernel
def _at(x: int, j: int) -> np.uint64:
    """Where age x of cohort j lies in a block. Unsigned, it needs no test for a negative index."""
    return np.uint64(x * BLOCK + j)


@kernel(inline="always")
def _copy(source: Array, at: int, step: int, target: Array, to: int, stride: int, n: int) -> None:
    """Copy n values between flat arrays, four at a time: vector gathers would be slower."""
    for _ in range(n // 4):
        a, b = source[np.uint64(at)], source[np.uint64(at + step)]
        c, d = source[np.uint64(at + 2 * step)], source[np.uint64(at + 3 * step)]
        target[np.uint64(to)], target[np.uint64(to + stride)] = a, b
        target[np.uint64(to + 2 * stride)], target[np.uint64(to + 3 * stride)] = c, d
        at, to = at + 4 * step, to + 4 * stride
    for k in range(n % 4):
        target[np.uint64(to + k * stride)] = source[np.uint64(at + k * step)]


@kernel
def _totals(births: Array, final: Array) -> None:
    for j in range(BLOCK):
        final[j] = 0.0
    for x in range(births.size // BLOCK):
        for j in range(BLOCK):
            final[j] += births[_at(x, j)]


@kernel(fastmath={"contract"})
def _look_up(
    births: Array, final: Array, curve: Array, midpoint: bool, cells: Array, values: Array
) -> None:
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
            position = position if position < top else top
            cell = np.floor(position)
            cells[_at(x, j)], values[_at(x + 1, j)] = np.int32(cell), position - cell
    # Reading a table does not vectorise, so it has a loop to itself.
    slope = curve[1:] - curve[:-1]
    for k in range(births.size):
        at = np.uint64(cells[k])
        values[k + BLOCK] = curve[at] + values[k + BLOCK] * slope[at]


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
def _gather(weights: Array, lags: Array, births: Array) -> None:
    """The births at each age, gathered over intervals."""
    pad, ages = lags.shape
    for run in range(0, pad, LAGS):
        by = lags[run : run + LAGS]
        for x in range(ages):
            # A tuple stays in registers, where an array would be read again for each cohort.
            short = (by[0, x], by[1, x], by[2, x], by[3, x], by[4, x], by[5, x])
            shares = (*short, by[6, x], by[7, x], by[8, x], by[9, x], by[10, x])
            for j in range(BLOCK):
                total = births[_at(x, j)] if run else 0.0
                for d in range(LAGS):
                    total += shares[d] * weights[_at(pad + x - run - d, j)]
                births[_at(x, j)] = total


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
    (cohorts, orders, ages), held = out.shape, rates.shape[2]
    births, weights = np.zeros((orders, ages * BLOCK)), np.zeros((lags.shape[2] + ages) * BLOCK)
    values, final, ratio = np.zeros((ages + 1) * BLOCK), np.zeros(BLOCK), np.zeros(BLOCK)
    cells, faults, first = np.empty(ages * BLOCK, np.uint32), np.empty(BLOCK), births[0]
    given, block, flat = rates.reshape(-1), births.reshape(-1), out.reshape(-1)
    i = 0
    while i < cohorts:
        row, size = rows[i], 1
        while size < BLOCK and i + size < cohorts and rows[i + size] == row:
            size += 1
        for j in range(size):
            _copy(given, (i + j) * ages * held, held, block, j, BLOCK, ages)
        faults[:] = 0.0
        for x in range(ages):
            for j in range(BLOCK):
                rate = first[_at(x, j)]
                usable = (rate >= 0.0) & (rate < np.inf)
                first[_at(x, j)] = rate if usable else 0.0
                faults[j] += 0.0 if usable else 1.0
        for p in range(1, orders):
            curve = curves[row, p - 1]
            for j in range(size):
                ratio[j] = np.nan if np.isnan(curve[0]) else ppr[i + j, p]
                faults[j] += np.isnan(ratio[j])
            _totals(births[p - 1], final)
            _look_up(births[p - 1], final, curve, midpoint, cells, values)
            _weigh(births[p - 1], final, ratio, values, midpoint, weights)
            _gather(weights, lags[row, p - 1], births[p])
        # Memory takes the results fastest in one unbroken run.
        for j in range(size):
            doubtful[i + j], to = faults[j] != 0.0, (i + j) * orders * ages
            _copy(given, (i + j) * ages * held, held, flat, to, 1, ages)
            _copy(block, ages * BLOCK + j, BLOCK, flat, to + ages, 1, (orders - 1) * ages)
        i += size
