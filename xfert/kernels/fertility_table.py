"""Increment-decrement tables by age and parity."""

import math
from typing import Any

import numpy as np

from xfert.kernels.jit import kernel

#: How intensities and births are related. LINEAR is that of HFD's cohort tables.
HFD, EXPONENTIAL, HALF_YEAR, LINEAR = range(4)
#: What an unknown rate means at an age: zero, zero that is reported, or unknown.
OUTER, LATE, NEEDED = range(3)
#: What was found in a table, as bits.
SEEN, NO_START, UNKNOWN, LATE_ZEROED, STRAINED, IMPOSSIBLE = (1 << bit for bit in range(6))

#: The results of `tables` after the findings, by their dimensions beside the batch.
OVERALL = ("patfr", "mean_age")
BY_PARITY = (
    "patfr_by_order",
    "mean_age_by_order",
    "ppr",
    "parity_distribution",
    "years_lived",
    "mean_interval",
)
BY_AGE = ("cumulated_fertility", "mean_order")
BY_CELL = (
    "intensity",
    "birth_probability",
    "parity_share",
    "table_births",
    "table_exposure",
    "cumulated_fertility_by_order",
    "remaining_intensity",
    "lifetime_probability",
)

#: Rounded rates can take a share of women this far below zero without contradicting each other.
ROUNDING = 0.002
#: Leaving out an intensity that this share of the table's women is exposed to gets reported.
_MATERIAL = 0.01
_INFINITY = np.array(np.inf).view(np.uint64)[()]

#: Tables are built this many at a time, side by side. The names below are offsets of rows of
#: that length, so that the compiler can see that the rows do not overlap.
_LANES = 64
#: What a parity carries from age to age. _WAITED sums its women's years since their last birth.
_WOMEN, _TOTAL, _AGED, _YEARS, _INTERVAL, _WAITED, _STATE = range(0, 7 * _LANES, _LANES)
#: What one parity passes to the next, after its births.
_EARLY, _NOBODY, _STRAIN, _PASSED = range(_LANES, 5 * _LANES, _LANES)
#: The columns of a cell after its intensity, in the order of BY_CELL.
_PROBABILITY, _SHARE, _BIRTHS, _EXPOSURE, _CUMULATED, _REMAINING = range(_LANES, 7 * _LANES, _LANES)
#: The spare places keep cells from competing for the same lines of the cache.
_COLUMNS = 7 * _LANES + 8


def tables(
    rates: np.ndarray,
    exact: np.ndarray,
    roles: np.ndarray,
    convention: int,
    *,
    incidence: bool = False,
    open_last: bool = True,
    start: int = 0,
    ceiling: float = math.inf,
    by_age: bool = True,
) -> tuple[np.ndarray, ...]:
    """A table for each (age, parity) schedule in `rates`, for one woman at parity `start`.

    The rates are intensities, of which those from `ceiling` up count as zero, or with `incidence`
    the table's own births. `exact` and `roles` describe the ages. Returns the findings, then
    OVERALL and BY_PARITY, and with `by_age` also BY_AGE and BY_CELL.
    """
    size, ages, parities = rates.shape
    flat, closed = rates.reshape(size, ages * parities), parities - int(open_last)
    found = np.empty(size, np.int8)
    overall, totals = np.empty((len(OVERALL), size)), np.empty((len(BY_PARITY), size, parities))
    margins = cells = None
    if by_age:
        margins = np.empty((len(BY_AGE), size, ages))
        cells = tuple(np.empty(flat.shape) for _ in BY_CELL)
    # numba compiles no branch that depends on an argument which is None.
    general = (int(convention), bool(incidence)) if convention != HFD or incidence else None
    settings = (general, closed, int(start), float(ceiling))
    columns = np.empty((ages * parities if by_age else 1, _COLUMNS))
    work = np.empty((parities, _STATE)), np.empty(_PASSED), columns
    results: Any = found, overall, totals, margins, cells
    _tables(flat, flat.reshape(-1).view(np.uint64), exact, roles, *settings, *work, *results)
    if margins is None or cells is None:
        return found, *overall, *totals
    # NumPy's exponential is vectorised, and numba's is not.
    for i in range(0, size, 2 * _LANES):
        remaining, lifetime = (column[i : i + 2 * _LANES] for column in cells[-2:])
        np.subtract(1.0, np.exp(-remaining), out=lifetime)
    return found, *overall, *totals, *margins, *(cell.reshape(rates.shape) for cell in cells)


@kernel
def _tables(
    rates: np.ndarray,
    patterns: np.ndarray,
    exact: np.ndarray,
    roles: np.ndarray,
    general: tuple[int, bool] | None,
    closed: int,
    start: int,
    ceiling: float,
    state: np.ndarray,
    passed: np.ndarray,
    columns: np.ndarray,
    found: np.ndarray,
    overall: np.ndarray,
    totals: np.ndarray,
    margins: np.ndarray | None,
    cells: tuple[np.ndarray, ...] | None,
) -> None:
    (size, length), parities = rates.shape, len(state)
    for first in range(0, size, _LANES):
        count = size - first if size - first < _LANES else _LANES
        plain = _plain(patterns, first * length, count * length)
        for k in range(count):
            bits = found[first + k] = SEEN if plain else _screen(rates[first + k], roles, start)
            # A table whose first needed age is unknown must not show childless women before it.
            nobody = np.nan if bits & NO_START or not bits & SEEN else 0.0
            passed[_NOBODY + k], passed[_STRAIN + k] = nobody, 0.0
            for j in range(parities):
                for row in range(k, _STATE, _LANES):
                    state[j, row] = nobody
            state[start, _WOMEN + k] += 1
        for x in range(exact.size):
            unknown = np.nan if roles[x] == NEEDED else 0.0
            for k in range(_NOBODY):
                passed[k] = 0.0
            for j in range(parities):
                c = x * parities + j
                cell = columns[0 if cells is None else c]
                for k in range(count):
                    rate = rates[np.uint64(first + k), np.uint64(c)]
                    cell[k] = rate if rate == rate else unknown
                _year(
                    general, margins, j >= closed, ceiling, exact[x], count, state[j], passed, cell
                )
        for k in range(count):
            found[first + k] |= STRAINED * (passed[_STRAIN + k] > 0)
            _summarise(state, k, start, closed, first + k, overall, totals)
        if cells is not None:
            _write(columns, first, count, margins, cells)


@kernel(forceinline=True)
def _year(
    general: tuple[int, bool] | None,
    by_age: np.ndarray | None,
    is_open: bool,
    ceiling: float,
    age: float,
    count: int,
    state: np.ndarray,
    passed: np.ndarray,
    cell: np.ndarray,
) -> None:
    """Take the women at one parity of `count` tables through one year of age.

    `general` holds the convention, and whether the rates are births. Without it this is HFD's
    table from intensities, which compiles to vector instructions.
    """
    convention, incidence = (HFD, False) if general is None else general
    for k in range(count):
        opening, m, nobody = state[_WOMEN + k], cell[k], passed[_NOBODY + k]
        present, early, b = opening + passed[k], passed[_EARLY + k], m + nobody
        strained = not incidence and (m >= ceiling) & (opening > _MATERIAL)
        m = 0.0 if m >= ceiling else m
        if general is None:
            q, made, lived, early = _even_step(True, m, opening, early, is_open)
        else:
            m = _intensity(convention, b, opening, early, is_open) if incidence else m
            q, made, lived, early = _step(convention, m, opening, early, is_open)
        if general is not None and incidence:
            if b == b and m != m:
                q, early = 1.0, b
            early = b if convention == LINEAR else early
            strained = present - (0.0 if is_open else b) < -ROUNDING
        else:
            too_many = (made > present) & (not is_open)
            b = present if too_many | (present == 0) else made
            strained |= too_many & (present > _MATERIAL)
        left = present - (0.0 if is_open else b)
        leaving = state[_WAITED + k] * q if opening != 0 else 0.0
        state[_INTERVAL + k] += leaving
        state[_WAITED + k] += left - leaving
        state[_WOMEN + k] = left
        state[_TOTAL + k] += b
        state[_AGED + k] += b * age
        state[_YEARS + k] += opening + left
        passed[k], passed[_EARLY + k] = b, early
        passed[_STRAIN + k] += 1.0 if strained else 0.0
        if by_age is not None:
            q = (
                _ratio(b, opening)
                if incidence or (convention == LINEAR and opening > 0)
                else q + nobody
            )
            cell[k], cell[_PROBABILITY + k] = m + nobody, q
            cell[_SHARE + k], cell[_BIRTHS + k] = opening, b
            cell[_EXPOSURE + k] = lived if convention == HFD else (opening + left) / 2


@kernel(forceinline=True)
def _summarise(
    state: np.ndarray,
    k: int,
    start: int,
    closed: int,
    i: int,
    overall: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Fill in table `i` of OVERALL and BY_PARITY."""
    everyone = all_aged = reached = 0.0
    for j in range(len(state)):
        total, aged = state[j, _TOTAL + k], state[j, _AGED + k]
        totals[0, i, j], totals[1, i, j] = total, _ratio(aged, total)
        totals[2, i, j] = _ratio(total, reached + (j == start))
        totals[3, i, j], totals[4, i, j] = state[j, _WOMEN + k], state[j, _YEARS + k] / 2
        totals[5, i, j] = _ratio(state[j, _INTERVAL + k], total * (start < j < closed))
        everyone, all_aged, reached = everyone + total, all_aged + aged, total
    overall[0, i], overall[1, i] = everyone, _ratio(all_aged, everyone)


@kernel
def _write(
    columns: np.ndarray,
    first: int,
    count: int,
    margins: Any,
    cells: tuple[np.ndarray, ...],
) -> None:
    """Move a block's columns to the results, and add those that are sums of them."""
    ages = margins.shape[2]
    parities = len(columns) // ages
    for c in range(ages * parities):
        back = ages * parities - 1 - c
        for k in range(count):
            born, later = columns[c, _BIRTHS + k], columns[back, k]
            if c >= parities:
                born += columns[c - parities, _CUMULATED + k]
                later += columns[back + parities, _REMAINING + k]
            columns[c, _CUMULATED + k], columns[back, _REMAINING + k] = born, later
    for column in range(len(cells) - 1):
        target = cells[column]
        for k in range(count):
            for c in range(ages * parities):
                target[first + k, c] = columns[c, column * _LANES + k]
    births = cells[3]
    for i in range(first, first + count):
        so_far = 0.0
        for x in range(ages):
            everyone = orders = 0.0
            for j in range(parities):
                everyone += births[i, x * parities + j]
                orders += births[i, x * parities + j] * (j + 1)
            so_far += everyone
            margins[0, i, x], margins[1, i, x] = so_far, _ratio(orders, everyone)


@kernel
def _screen(rates: np.ndarray, roles: np.ndarray, start: int) -> int:
    """What is known, unknown and impossible in one flattened schedule."""
    bits, first, parities = 0, True, rates.size // roles.size
    for x in range(roles.size):
        count, impossible = 0, False
        for j in range(start, parities):
            rate = rates[np.uint64(x * parities + j)]
            count += rate == rate
            impossible |= (rate < 0) | (rate == np.inf)
        known = count > 0
        bits |= IMPOSSIBLE * impossible
        if count < parities - start:
            bits |= UNKNOWN * (roles[x] == NEEDED) | LATE_ZEROED * (roles[x] == LATE)
        bits |= SEEN * known
        if roles[x] == NEEDED:
            bits |= NO_START * (first and not known)
            first = False
    return bits


@kernel(forceinline=True)
def _plain(patterns: np.ndarray, first: int, count: int) -> bool:
    """Whether floats are all finite and not negative, as bit patterns below infinity's are."""
    odd = False
    for pattern in patterns[first : first + count]:
        odd |= pattern >= _INFINITY
    return not odd


@kernel(forceinline=True)
def _even_step(
    period: bool, m: float, opening: float, early: float, is_open: bool
) -> tuple[float, float, float, float]:
    """`_step` with births spread evenly over the year, in HFD's `period` or cohort table."""
    q = m / (1 + m / 2)
    lived = opening + early / 2
    if not is_open:
        lived -= (opening if period else lived) * q / 2
    return q, m * lived, lived, opening * q if period else m * lived


@kernel(forceinline=True)
def _step(
    convention: int, m: float, opening: float, early: float, is_open: bool
) -> tuple[float, float, float, float]:
    """One year at one parity: the probability, births, woman-years, and early births.

    Early births are those after which the convention leaves time for another in the same year.
    """
    if convention != EXPONENTIAL and convention != HALF_YEAR:
        return _even_step(convention == HFD, m, opening, early, is_open)
    if is_open:
        return m, m * (opening + early / 2), opening, 0.0
    if convention == EXPONENTIAL:
        q = 1 - math.exp(-m)
        return q, opening * q, opening, 0.0
    half = 1 - math.exp(-m / 2)
    q = half * (2 - half)
    return q, opening * q + early * half, opening, opening * half


@kernel
def _intensity(convention: int, b: float, opening: float, early: float, is_open: bool) -> float:
    """The intensity for which `_step` gives `b` births, or NaN if there is none."""
    if b == 0 and opening == opening:
        return 0.0
    if is_open:
        return _ratio(b, opening + early / 2)
    if convention == LINEAR:
        return _ratio(b, opening + (early - b) / 2)
    if not b < opening + early:
        return np.nan
    if convention == EXPONENTIAL:
        return -math.log1p(-b / opening)
    both = 2 * opening + early
    return -2 * math.log1p(-2 * b / (both + math.sqrt(both * both - 4 * opening * b)))


@kernel
def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else np.nan
