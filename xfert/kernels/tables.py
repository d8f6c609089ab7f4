"""Increment-decrement tables by age and parity."""

import math

import numpy as np

from xfert.kernels.jit import kernel

#: How intensities and births are related. LINEAR is that of HFD's cohort tables.
HFD, EXPONENTIAL, HALF_YEAR, LINEAR = range(4)
#: What an unknown rate means at an age: zero, zero that is reported, or unknown.
OUTER, LATE, NEEDED = range(3)
#: What was found in a table, as bits. A HOLE is an unknown age that a known one follows.
SEEN, NO_START, UNKNOWN, HOLE, LATE_ZEROED, STRAINED, IMPOSSIBLE = (1 << bit for bit in range(7))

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
    _tables(rates, exact, roles, settings, found, overall, totals, margins, cells)
    if not by_age:
        return found, *overall, *totals
    # NumPy's exponential is vectorised, and numba's is not.
    np.subtract(1.0, np.exp(cells[-1], out=cells[-1]), out=cells[-1])
    return found, *overall, *totals, *margins, *cells


@kernel
def _tables(
    rates: np.ndarray,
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
    size, ages, parities = rates.shape
    intensity, probability, share, births, exposure, cumulated, remaining, lifetime = cells
    total, mean_age, ppr, women, years, interval = totals
    waited = np.empty(parities)
    for i in range(size):
        k = i if by_age else 0
        bits = _screen(rates[i], roles, start, intensity[k])
        # A table whose first needed age is unknown must not show childless women before it.
        nobody = np.nan if bits & NO_START or not bits & SEEN else 0.0
        for j in range(parities):
            women[i, j] = nobody + (j == start)
            total[i, j] = mean_age[i, j] = years[i, j] = interval[i, j] = waited[j] = nobody
        for x in range(ages):
            arriving = early = 0.0
            for j in range(parities):
                held, m, is_open = women[i, j], intensity[k, x, j], j >= closed
                if incidence:
                    b = m + nobody
                    m = _intensity(convention, b, held, early, is_open)
                elif m >= ceiling:
                    m = 0.0
                    bits |= STRAINED * (held > _MATERIAL)
                q, made, lived, early = _step(convention, m, held, early, is_open)
                if not incidence:
                    b = 0.0 if held + arriving == 0 else made
                    if b > held + arriving and not is_open:
                        b = held + arriving
                        bits |= STRAINED * (b > _MATERIAL)
                left = held + arriving - (0.0 if is_open else b)
                if incidence:
                    bits |= STRAINED * (left < -ROUNDING)
                    if b == b and m != m:
                        q, early = 1.0, b
                    early = b if convention == LINEAR else early
                # `waited` sums the years since the last birth over the women at the parity.
                leaving = waited[j] * q if held != 0 else 0.0
                interval[i, j] += leaving
                waited[j] += left - leaving
                women[i, j], arriving = left, b
                total[i, j] += b
                mean_age[i, j] += b * exact[x]
                years[i, j] += (held + left) / 2
                if by_age:
                    intensity[k, x, j], share[k, x, j], births[k, x, j] = m + nobody, held, b
                    probability[k, x, j] = _ratio(b, held) if incidence else q + nobody
                    exposure[k, x, j] = lived if convention == HFD else (held + left) / 2
                    cumulated[k, x, j] = total[i, j]
        everyone = aged = reached = 0.0
        for j in range(parities):
            everyone += total[i, j]
            aged += mean_age[i, j]
            mean_age[i, j] = _ratio(mean_age[i, j], total[i, j])
            interval[i, j] = _ratio(interval[i, j], total[i, j]) if start < j < closed else np.nan
            ppr[i, j] = _ratio(total[i, j], reached + (j == start))
            reached = total[i, j]
        overall[0][i], overall[1][i], found[i] = everyone, _ratio(aged, everyone), bits
        if by_age:
            _margins(births[k], margins[0][k], margins[1][k])
            _remaining(intensity[k], remaining[k], lifetime[k])


@kernel
def _screen(rates: np.ndarray, roles: np.ndarray, start: int, clean: np.ndarray) -> int:
    """Copy `rates` to `clean`, with zero for those that may be unknown, and return the findings."""
    ages, parities = rates.shape
    plain = True
    source, target = rates.reshape(-1), clean.reshape(-1)
    for c in range(source.size):
        target[c] = source[c]
        plain &= (source[c] >= 0) & (source[c] < np.inf)
    if plain:
        return SEEN
    bits, first = 0, True
    for x in range(ages):
        known = False
        for j in range(start, parities):
            rate = rates[x, j]
            if rate == rate:
                known = True
                bits |= IMPOSSIBLE * (rate < 0 or rate == np.inf)
            elif roles[x] == NEEDED:
                bits |= UNKNOWN
            else:
                clean[x, j] = 0.0
                bits |= LATE_ZEROED * (roles[x] == LATE)
        bits |= SEEN * known
        if roles[x] == NEEDED:
            bits |= NO_START * (first and not known) | HOLE * (known and bits & UNKNOWN > 0)
            first = False
    return bits


@kernel(inline="always")
def _step(
    convention: int, m: float, held: float, early: float, is_open: bool
) -> tuple[float, float, float, float]:
    """One year at one parity: the probability, births, woman-years, and early births.

    Early births are those after which the convention leaves time for another in the same year.
    """
    if convention != EXPONENTIAL and convention != HALF_YEAR:
        q = m / (1 + m / 2)
        lived = held + early / 2
        if not is_open:
            lived -= (held if convention == HFD else lived) * q / 2
        return q, m * lived, lived, held * q if convention == HFD else m * lived
    if is_open:
        return m, m * (held + early / 2), held, 0.0
    if convention == EXPONENTIAL:
        q = 1 - math.exp(-m)
        return q, held * q, held, 0.0
    half = 1 - math.exp(-m / 2)
    q = half * (2 - half)
    return q, held * q + early * half, held, held * half


@kernel
def _intensity(convention: int, b: float, held: float, early: float, is_open: bool) -> float:
    """The intensity for which `_step` gives `b` births, or NaN if there is none."""
    if b == 0 and held == held:
        return 0.0
    if is_open:
        return _ratio(b, held + early / 2)
    if convention == LINEAR:
        return _ratio(b, held + (early - b) / 2)
    if not b < held + early:
        return np.nan
    if convention == EXPONENTIAL:
        return -math.log1p(-b / held)
    both = 2 * held + early
    return -2 * math.log1p(-2 * b / (both + math.sqrt(both * both - 4 * held * b)))


@kernel
def _margins(births: np.ndarray, cumulated: np.ndarray, mean_order: np.ndarray) -> None:
    so_far = 0.0
    for x in range(births.shape[0]):
        everyone = orders = 0.0
        for j in range(births.shape[1]):
            everyone += births[x, j]
            orders += births[x, j] * (j + 1)
        so_far += everyone
        cumulated[x], mean_order[x] = so_far, _ratio(orders, everyone)


@kernel
def _remaining(intensity: np.ndarray, remaining: np.ndarray, negated: np.ndarray) -> None:
    for j in range(intensity.shape[1]):
        later = 0.0
        for x in range(intensity.shape[0] - 1, -1, -1):
            later += intensity[x, j]
            remaining[x, j], negated[x, j] = later, -later


@kernel
def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else np.nan
