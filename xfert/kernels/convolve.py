"""The tuned twin of `martinelle.next_order`: every later order, many cohorts at a time.

Cohorts that share their schedules are laid side by side in a small block. Every step, including
the running total, is then a loop of unit stride over cohorts, which the compiler vectorises. A
block holds each order as shares of its total, so that the steps are the same for all cohorts.
The arguments are described in `martinelle`.
"""

import numpy as np

from xfert.kernels.jit import kernel
from xfert.kernels.martinelle import LAGS

#: The cohorts in a block. Its working arrays stay in the processor's cache. A power of two is
#: slower, because a cohort's ages then compete for the same few lines of that cache.
BLOCK = 72

Array = np.ndarray
#: A flat array, a first index and a step.
Run = tuple[Array, int, int]


@kernel
def _at(x: int, j: int) -> np.uint64:
    """Where age x of cohort j lies in a block. Unsigned, it needs no test for a negative index."""
    return np.uint64(x * BLOCK + j)


@kernel(inline="always")
def _copy(source: Run, target: Run, size: int, factor: float) -> None:
    """Copy with a factor, four values at a time. Left alone, the compiler uses slow gathers."""
    (old, at, step), (new, to, stride) = source, target
    if step == stride == 1:
        for k in range(size):
            new[np.uint64(to + k)] = factor * old[np.uint64(at + k)]
        return
    for _ in range(size // 4):
        a, b = old[np.uint64(at)], old[np.uint64(at + step)]
        c, d = old[np.uint64(at + 2 * step)], old[np.uint64(at + 3 * step)]
        new[np.uint64(to)], new[np.uint64(to + stride)] = factor * a, factor * b
        to += 2 * stride
        new[np.uint64(to)], new[np.uint64(to + stride)] = factor * c, factor * d
        at, to = at + 4 * step, to + 2 * stride
    for k in range(size % 4):
        new[np.uint64(to + k * stride)] = factor * old[np.uint64(at + k * step)]


@kernel
def _to_shares(births: Array, total: Array, faults: Array) -> None:
    """Divide by each cohort's `total`. An unknown or impossible rate is zero, and a fault."""
    total[:] = 0.0
    for x in range(births.size // BLOCK):
        for j in range(BLOCK):
            rate = births[_at(x, j)]
            usable = (rate >= 0.0) & (rate < np.inf)
            births[_at(x, j)] = rate = rate if usable else 0.0
            total[j] += rate
            faults[j] += 0.0 if usable else 1.0
    for x in range(births.size // BLOCK):
        for j in range(BLOCK):
            births[_at(x, j)] *= 1.0 / total[j] if total[j] > 1e-300 else 0.0


@kernel(fastmath={"reassoc"}, forceinline=True)
def _plain_total(rates: Array, first: int, step: int, size: int) -> float:
    """The sum of a run of rates. It is not finite if one is unknown or impossible."""
    total, negative = 0.0, False
    if step == 1:
        for k in range(size):
            total += rates[np.uint64(first + k)]
            negative |= rates[np.uint64(first + k)] < 0.0
    else:
        for k in range(size):
            total += rates[np.uint64(first + k * step)]
            negative |= rates[np.uint64(first + k * step)] < 0.0
    return np.nan if negative else total


@kernel(fastmath={"contract"})
def _look_up(lines: Array, cells: Array, positions: Array, values: Array) -> None:
    """The curve at `positions` on its grid. `lines` holds each cell's intercept and slope."""
    for x in range(cells.size // BLOCK):
        cell, differ = cells[_at(x, 0)], np.uint32(0)
        for j in range(BLOCK):
            differ |= cell ^ cells[_at(x, j)]
        # Reading a table does not vectorise, but at young and old ages one cell serves all.
        if differ:
            for j in range(BLOCK):
                own = cells[_at(x, j)]
                values[_at(x, j)] = lines[0, own] + positions[_at(x, j)] * lines[1, own]
        else:
            start, rise = lines[0, cell], lines[1, cell]
            for j in range(BLOCK):
                values[_at(x, j)] = start + positions[_at(x, j)] * rise


@kernel(fastmath={"contract"})
def _weigh(
    shares: Array, curve: Array, midpoint: bool, cells: Array, values: Array, weights: Array
) -> None:
    """The share of next births that follow from each age. `values` starts with a row of zeros."""
    top, half = curve.size - 2.0, 0.5 if midpoint else 0.0
    for k in range(shares.size):
        reached = values[k + BLOCK] = values[k] + shares[k]
        position = (reached - half * shares[k]) * top
        # This also catches NaN, which must not become an index.
        position = position if position < top else top
        cells[k], weights[k] = np.int32(position), position
    lines = np.empty((2, curve.size - 1))
    for cell in range(curve.size - 1):
        lines[1, cell] = slope = curve[cell + 1] - curve[cell]
        lines[0, cell] = curve[cell] - cell * slope
    _look_up(lines, cells, weights, values[BLOCK:])
    if midpoint:
        for k in range(shares.size):
            weights[k] = shares[k] * values[k + BLOCK]
    else:
        for k in range(shares.size):
            gain = values[k + BLOCK] - values[k]
            weights[k] = gain if gain > 0.0 else 0.0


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
def chain(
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
    (cohorts, orders, ages), stride_in = out.shape, rates.shape[2]
    shares, totals = np.zeros((orders, ages * BLOCK)), np.empty((orders, BLOCK))
    weights, values = np.zeros((lags.shape[2] + ages) * BLOCK), np.zeros((ages + 1) * BLOCK)
    cells, faults = np.empty(ages * BLOCK, np.uint32), np.empty(BLOCK)
    given, block, flat = rates.reshape(-1), shares.reshape(-1), out.reshape(-1)
    i = 0
    while i < cohorts:
        row, size = rows[i], 1
        while size < BLOCK and i + size < cohorts and rows[i + size] == row:
            size += 1
        plain, faults[:] = True, 0.0
        for j in range(size):
            start = (i + j) * ages * stride_in
            total = totals[0, j] = _plain_total(given, start, stride_in, ages)
            plain &= total < np.inf
            factor = 1.0 / total if total > 1e-300 else 0.0
            _copy((given, start, stride_in), (block, j, BLOCK), ages, factor)
        if not plain:
            for j in range(size):
                _copy((given, (i + j) * ages * stride_in, stride_in), (block, j, BLOCK), ages, 1.0)
            _to_shares(shares[0], totals[0], faults)
        for p in range(1, orders):
            curve = curves[row, p - 1]
            _weigh(shares[p - 1], curve, midpoint, cells, values, weights[-ages * BLOCK :])
            _gather(weights, lags[row, p - 1], shares[p])
            totals[p] = np.nan if np.isnan(curve[0]) else 1.0
            if midpoint and not np.isnan(curve[0]):
                _to_shares(shares[p], totals[p], faults)
        # Memory takes the results fastest in one unbroken run.
        for j in range(size):
            c, final = i + j, totals[0, j]
            _copy((given, c * ages * stride_in, stride_in), (flat, c * orders * ages, 1), ages, 1.0)
            for p in range(1, orders):
                final *= ppr[c, p] * totals[p, j]
                source = block, p * ages * BLOCK + j, BLOCK
                _copy(source, (flat, (c * orders + p) * ages, 1), ages, final)
            doubtful[c] = faults[j] != 0.0 or np.isnan(final)
        i += size
