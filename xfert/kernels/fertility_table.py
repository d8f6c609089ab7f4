"""Increment-decrement tables by age and parity."""

import math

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
    kept = size if by_age else 1
    found = np.empty(size, np.int8)
    overall = tuple(np.empty(size) for _ in OVERALL)
    totals = tuple(np.empty((size, parities)) for _ in BY_PARITY)
    margins = tuple(np.empty((kept, ages)) for _ in BY_AGE)
    cells = tuple(np.empty((kept, ages, parities)) for _ in BY_CELL)
    closed = parities - int(open_last)
    settings = (int(convention), bool(incidence), closed, int(start), float(ceiling), bool(by_age))
    flat = rates.reshape(size, ages * parities)
    outputs = (
        found,
        overall,
        totals,
        margins,
        tuple(c.reshape(kept, flat.shape[1]) for c in cells),
    )
    _tables(flat, flat.reshape(-1).view(np.uint64), exact, roles, settings, *outputs)
    if not by_age:
        return found, *overall, *totals
    # NumPy's exponential is vectorised, and numba's is not.
    for i in range(0, size, 2 * _LANES):
        remaining, lifetime = (column[i : i + 2 * _LANES] for column in cells[-2:])
        np.subtract(1.0, np.exp(-remaining), out=lifetime)
    return found, *overall, *totals, *margins, *cells


@kernel
def _tables(
    rates: np.ndarray,
    patterns: np.ndarray,
    exact: np.ndarray,
    roles: np.ndarray,
    settings: tuple[int, bool, int, int, float, bool],
    found: np.ndarray,
    overall: tuple[np.ndarray, ...],
    totals: tuple[np.ndarray, ...],
    margins: tuple[np.ndarray, ...],
    cells: tuple[np.ndarray, ...],
) -> None:
    convention, incidence, closed, start, ceiling, by_age = settings
    size, ages, parities = len(rates), exact.size, totals[0].shape[1]
    state, passed = np.empty((parities, _STATE)), np.empty(_PASSED)
    columns = np.empty((ages * parities if by_age else 1, _COLUMNS))
    for first in range(0, size, _LANES):
        count = min(_LANES, size - first)
        block = rates[first : first + count]
        plain = _plain(patterns[first * ages * parities : (first + count) * ages * parities])
        for k in range(count):
            bits = found[first + k] = SEEN if plain else _screen(block[k], roles, start)
            # A table whose first needed age is unknown must not show childless women before it.
            nobody = np.nan if bits & NO_START or not bits & SEEN else 0.0
            passed[_NOBODY + k], passed[_STRAIN + k] = nobody, 0.0
            for j in range(parities):
                for row in range(k, _STATE, _LANES):
                    state[j, row] = nobody
            state[start, _WOMEN + k] += 1
        for x in range(ages):
            unknown = np.nan if roles[x] == NEEDED else 0.0
            for k in range(_NOBODY):
                passed[k] = 0.0
            for j in range(parities):
                c = x * parities + j
                cell = columns[c if by_age else 0]
                for k in range(count):
                    rate = block[k, c]
                    cell[k] = rate if rate == rate else unknown
                arguments = (j >= closed, ceiling, exact[x], count, state[j], passed, cell)
                # With its settings as constants, HFD's table compiles to vector instructions.
                if convention != HFD or incidence:
                    _year(convention, incidence, True, *arguments)
                elif by_age:
                    _year(HFD, False, True, *arguments)
                else:
                    _year(HFD, False, False, *arguments)
        for k in range(count):
            found[first + k] |= STRAINED * (passed[_STRAIN + k] > 0)
            _summarise(state, k, start, closed, first + k, overall, totals)
        if by_age:
            _write(columns, first, count, margins, cells)


@kernel(forceinline=True)
def _year(
    convention: int,
    incidence: bool,
    by_age: bool,
    is_open: bool,
    ceiling: float,
    age: float,
    count: int,
    state: np.ndarray,
    passed: np.ndarray,
    cell: np.ndarray,
) -> None:
    """Take the women at one parity of `count` tables through one year of age."""
    for k in range(count):
        opening, m, nobody = state[_WOMEN + k], cell[k], passed[_NOBODY + k]
        present, early, b = opening + passed[k], passed[_EARLY + k], m + nobody
        strained = not incidence and (m >= ceiling) & (opening > _MATERIAL)
        if incidence:
            m = _intensity(convention, b, opening, early, is_open)
        elif m >= ceiling:
            m = 0.0
        q, made, lived, early = _step(convention, m, opening, early, is_open)
        if incidence:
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
        if by_age:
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
    overall: tuple[np.ndarray, ...],
    totals: tuple[np.ndarray, ...],
) -> None:
    by_order, mean_age, ppr, women, years, interval = totals
    everyone = aged = reached = 0.0
    for j in range(state.shape[0]):
        total = by_order[i, j] = state[j, _TOTAL + k]
        women[i, j], years[i, j] = state[j, _WOMEN + k], state[j, _YEARS + k] / 2
        mean_age[i, j] = _ratio(state[j, _AGED + k], total)
        interval[i, j] = _ratio(state[j, _INTERVAL + k], total) if start < j < closed else np.nan
        ppr[i, j] = _ratio(total, reached + (j == start))
        everyone, aged, reached = everyone + total, aged + state[j, _AGED + k], total
    overall[0][i], overall[1][i] = everyone, _ratio(aged, everyone)


@kernel
def _write(
    columns: np.ndarray,
    first: int,
    count: int,
    margins: tuple[np.ndarray, ...],
    cells: tuple[np.ndarray, ...],
) -> None:
    """Move a block's columns to the results, and add those that are sums of them."""
    ages = margins[0].shape[1]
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
    births, (cumulated, mean_order) = cells[3], margins
    for i in range(first, first + count):
        so_far = 0.0
        for x in range(ages):
            everyone = orders = 0.0
            for j in range(parities):
                everyone += births[i, x * parities + j]
                orders += births[i, x * parities + j] * (j + 1)
            so_far += everyone
            cumulated[i, x], mean_order[i, x] = so_far, _ratio(orders, everyone)


@kernel
def _screen(rates: np.ndarray, roles: np.ndarray, start: int) -> int:
    """What is known, unknown and impossible in one flattened schedule."""
    bits, first, parities = 0, True, rates.size // roles.size
    for x in range(roles.size):
        known = False
        for j in range(start, parities):
            rate = rates[x * parities + j]
            if rate == rate:
                known = True
                bits |= IMPOSSIBLE * (rate < 0 or rate == np.inf)
            else:
                bits |= UNKNOWN * (roles[x] == NEEDED) | LATE_ZEROED * (roles[x] == LATE)
        bits |= SEEN * known
        if roles[x] == NEEDED:
            bits |= NO_START * (first and not known)
            first = False
    return bits


@kernel(forceinline=True)
def _plain(patterns: np.ndarray) -> bool:
    """Whether floats are all finite and not negative, as bit patterns below infinity's are."""
    largest = np.uint64(0)
    for c in range(patterns.size):
        largest = max(largest, patterns[c])
    return bool(largest < np.uint64(0x7FF << 52))


@kernel(forceinline=True)
def _step(
    convention: int, m: float, opening: float, early: float, is_open: bool
) -> tuple[float, float, float, float]:
    """One year at one parity: the probability, births, woman-years, and early births.

    Early births are those after which the convention leaves time for another in the same year.
    """
    if convention != EXPONENTIAL and convention != HALF_YEAR:
        q = m / (1 + m / 2)
        lived = opening + early / 2
        if not is_open:
            lived -= (opening if convention == HFD else lived) * q / 2
        return q, m * lived, lived, opening * q if convention == HFD else m * lived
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
