"""The pace of postponement r = γ + δ (x − ā), found by iteration on smoothed moments."""

import math

import numpy as np

from xfert.kernels.codes import (
    END_OF_SERIES,
    GAP_IN_DATA,
    LATE_AGES_UNKNOWN,
    NO_DATA,
    NOT_CONVERGED,
    OK,
    SERIES_TOO_SHORT,
    TEMPO_OUT_OF_RANGE,
    TOO_FEW_BIRTHS,
)
from xfert.kernels.fertility_table import LATE, NEEDED
from xfert.kernels.jit import kernel

#: The rows of a series' parameters.
GAMMA, DELTA, MEAN = range(3)
#: In place of a year's status: a negative or infinite rate, for which the caller raises an error.
IMPOSSIBLE = -1

#: A smoothing spline needs this many consecutive years.
SHORTEST = 5
#: Iteration ends when the next step would move r by less than this, ten years from the mean.
TOLERANCE = 1e-9
#: Rounds at each length of step. A series that does not settle starts again with shorter steps.
ROUNDS = 200
STEPS = (0.5, 0.25, 0.1)
#: Holding r at its limit is reported if the ages concerned have this share of the rates.
_MATERIAL = 0.01
#: A cell is sparse below this many woman-years, if also below this share of its year's largest.
_WOMAN_YEARS, _SHARE = 1000.0, 0.05

#: The mean exact age, the width and the role of each age.
AgeAxis = tuple[np.ndarray, np.ndarray, np.ndarray]
#: The middle of each period, and whether it directly follows the one before.
Calendar = tuple[np.ndarray, np.ndarray]


def solve_pace(
    rates: np.ndarray,
    exposure: np.ndarray | None,
    given: np.ndarray,
    free: np.ndarray,
    ages: AgeAxis,
    calendar: Calendar,
    smoothing: np.ndarray,
    limit: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """r within ± `limit` for (batch, period, age, parity) `rates`; γ, δ and ā; outcomes; rounds.

    `given` is (3, batch, period, parity), and `free` marks its rows that are to be estimated
    instead. Each unbroken run of known years is solved on its own. `smoothing` holds λ for the
    mean and for the log of the deviation. With `exposure`, sparse cells are steadied first.
    """
    pace, found = np.empty(rates.shape), given.copy()
    outcome, rounds = np.empty(found.shape[1:], np.int8), np.empty(found.shape[1:], np.int16)
    exposure = rates[:0] if exposure is None else exposure
    _solve(rates, exposure, free, ages, calendar, smoothing, limit, pace, found, outcome, rounds)
    return pace, found, outcome, rounds


@kernel
def _solve(
    rates: np.ndarray,
    exposure: np.ndarray,
    free: np.ndarray,
    ages: AgeAxis,
    calendar: Calendar,
    smoothing: np.ndarray,
    limit: float,
    pace: np.ndarray,
    found: np.ndarray,
    outcome: np.ndarray,
    rounds: np.ndarray,
) -> None:
    (exact, width, roles), (times, follows) = ages, calendar
    size, years, count, parities = rates.shape
    series, smoothed = np.empty((years, count)), free[GAMMA] or free[DELTA]
    for i in range(size):
        for j in range(parities):
            states, own = outcome[i, :, j], found[:, i, :, j]
            for t in range(years):
                for x in range(count):
                    series[t, x] = rates[i, t, x, j]
                states[t] = _usable(series[t], roles, free[DELTA])
                if _solvable(states[t]) and math.isnan(own[0, t] + own[1, t] + own[2, t]):
                    states[t] = GAP_IN_DATA
            if exposure.size:
                _steady(series, rates[i, :, :, j], exposure[i, :, :, j], follows)
            first = 0
            while first < years:
                end, result, used = first + 1, int(states[first]), 0
                if _solvable(result):
                    while smoothed and end < years and follows[end] and _solvable(states[end]):
                        end += 1
                    result = (
                        SERIES_TOO_SHORT if smoothed and end - first < SHORTEST else NOT_CONVERGED
                    )
                run, span, when = np.empty((3, end - first)), series[first:end], times[first:end]
                for step in STEPS:
                    if result == NOT_CONVERGED:
                        for p in range(3):
                            for t in range(first, end):
                                run[p, t - first] = own[p, t]
                        took = _iterate(span, run, free, exact, width, when, smoothing, limit, step)
                        used += min(took, ROUNDS)
                        result = OK if took <= ROUNDS else NOT_CONVERGED
                for t in range(first, end):
                    rounds[i, t, j] = used
                    for p in range(3):
                        own[p, t] = run[p, t - first] if result == OK else np.nan
                    if result != OK:
                        states[t] = result
                    elif smoothed and (t == first or t == end - 1):
                        states[t] = END_OF_SERIES
                    if _by_age(series[t], own[:, t], exact, limit, pace[i, t, :, j]) and limit:
                        states[t] = TEMPO_OUT_OF_RANGE
                first = end


@kernel
def _solvable(status: int) -> bool:
    return status in (OK, LATE_AGES_UNKNOWN)


@kernel
def _by_age(
    rates: np.ndarray, found: np.ndarray, exact: np.ndarray, limit: float, pace: np.ndarray
) -> bool:
    """Fill in one year's r, and say whether holding it at `limit` matters."""
    total = beyond = 0.0
    for x in range(rates.size):
        r = found[GAMMA] + found[DELTA] * (exact[x] - found[MEAN])
        total += rates[x]
        if abs(r) > limit:
            r = math.copysign(limit, r)
            beyond += rates[x]
        pace[x] = r
    return beyond > _MATERIAL * total


@kernel
def _usable(rates: np.ndarray, roles: np.ndarray, variation: bool) -> int:
    """What one year's rates allow. Unknown ones that count as zero are set to it."""
    known = fertile = 0
    lacking = late = False
    for x in range(rates.size):
        if rates[x] < 0 or rates[x] == np.inf:
            return IMPOSSIBLE
        if rates[x] == rates[x]:
            known += 1
            fertile += rates[x] > 0
        else:
            lacking, late, rates[x] = lacking or roles[x] == NEEDED, late or roles[x] == LATE, 0.0
    if lacking or not known:
        return GAP_IN_DATA if known else NO_DATA
    # Births at one age have a mean, but no variance.
    return TOO_FEW_BIRTHS if fertile <= variation else LATE_AGES_UNKNOWN if late else OK


@kernel
def _steady(
    series: np.ndarray, rates: np.ndarray, exposure: np.ndarray, follows: np.ndarray
) -> None:
    """Draw the sparse cells of `series` towards their age's mean over the years.

    The moments of an intensity schedule weigh every age alike, however few women are at risk.
    Each age keeps the share of its variance that is not noise, which second differences over
    time measure. So a smooth series is left as it is.
    """
    years, ages = series.shape
    sparse = np.empty((ages, years), np.bool_)
    for t in range(years):
        largest = 0.0
        for x in range(ages):
            largest = exposure[t, x] if exposure[t, x] > largest else largest
        for x in range(ages):
            few = exposure[t, x] < min(_WOMAN_YEARS, _SHARE * largest)
            sparse[x, t] = few and rates[t, x] == rates[t, x]
    for x in range(ages):
        total = squares = noise = cells = triples = 0.0
        unbroken = 0
        for t in range(years):
            unbroken = (unbroken * follows[t] + 1) * sparse[x, t]
            if sparse[x, t]:
                total, squares, cells = total + series[t, x], squares + series[t, x] ** 2, cells + 1
            if unbroken >= 3:
                noise += (series[t, x] - 2 * series[t - 1, x] + series[t - 2, x]) ** 2 / 6
                triples += 1
        if triples:
            mean, noise = total / cells, noise / triples
            variation = squares / cells - mean * mean
            lost = noise / variation if variation > noise else 1.0
            for t in range(years):
                if sparse[x, t]:
                    series[t, x] -= lost * (series[t, x] - mean)


@kernel
def _iterate(
    rates: np.ndarray,
    run: np.ndarray,
    free: np.ndarray,
    exact: np.ndarray,
    width: np.ndarray,
    times: np.ndarray,
    smoothing: np.ndarray,
    limit: float,
    step: float,
) -> int:
    """Move the free rows of `run` to their fixed point. Returns the rounds, or one too many."""
    years = rates.shape[0]
    series, slope, work = np.empty((2, years)), np.empty(years), np.empty((4, years))
    for count in range(1, ROUNDS + 1):
        moved = 0.0
        for t in range(years):
            gamma, delta, centre = run[GAMMA, t], run[DELTA, t], run[MEAN, t]
            mean, variance = _moments(rates[t], exact, width, gamma, delta, centre, limit)
            series[GAMMA, t] = mean
            series[DELTA, t] = math.log(variance) / 2 if free[DELTA] else 0.0
            if free[MEAN]:
                moved = max(moved, abs(mean - centre) / 100)
                run[MEAN, t] = mean
        for p in range(2):
            if free[p]:
                _spline_slope(times, series[p], smoothing[p], slope, work)
                for t in range(years):
                    change = slope[t] - run[p, t]
                    if change != change:
                        return ROUNDS + 1
                    moved = max(moved, abs(change) * (10 if p == DELTA else 1))
                    run[p, t] += step * change
        if moved < TOLERANCE:
            return count
    return ROUNDS + 1


@kernel(fastmath={"reassoc"})
def _moments(
    rates: np.ndarray,
    exact: np.ndarray,
    width: np.ndarray,
    gamma: float,
    delta: float,
    centre: float,
    limit: float,
) -> tuple[float, float]:
    """The mean and the variance of the adjusted schedule."""
    total = first = second = 0.0
    origin = exact[exact.size // 2]
    for x in range(rates.size):
        pace = gamma + delta * (exact[x] - centre)
        pace = limit if pace > limit else pace
        pace = -limit if pace < -limit else pace
        adjusted, age = rates[x] * width[x] / (1 - pace), exact[x] - origin
        total += adjusted
        first += adjusted * age
        second += adjusted * age * age
    return origin + first / total, second / total - (first / total) ** 2


@kernel
def _spline_slope(
    x: np.ndarray, y: np.ndarray, lam: float, slope: np.ndarray, work: np.ndarray
) -> None:
    """The slope at `x` of the g that minimises Σ (y − g)² + λ ∫ g″², by Reinsch's algorithm."""
    n = x.size
    pivot, next1, next2, bend = work[0], work[1], work[2], work[3]
    pivot[0] = next1[0] = next2[0] = bend[0] = bend[n - 1] = 0.0
    # Factorise the five-banded system for g″ at the inner knots, substituting forward on the way.
    for i in range(1, n - 1):
        a, b = 1 / (x[i] - x[i - 1]), 1 / (x[i + 1] - x[i])
        c = 1 / (x[i + 2] - x[i + 1]) if i < n - 2 else 0.0
        h, g = i - 1, max(i - 2, 0)
        pivot[i] = (x[i + 1] - x[h]) / 3 + lam * (a * a + (a + b) ** 2 + b * b)
        pivot[i] -= next1[h] ** 2 * pivot[h] + next2[g] ** 2 * pivot[g]
        beside = (x[i + 1] - x[i]) / 6 - lam * b * (a + 2 * b + c)
        next1[i] = (beside - next1[h] * next2[h] * pivot[h]) / pivot[i]
        next2[i] = lam * b * c / pivot[i]
        bend[i] = (y[i + 1] - y[i]) * b - (y[i] - y[h]) * a
        bend[i] -= next1[h] * bend[h] + next2[g] * bend[g]
    for i in range(n - 2, 0, -1):
        bend[i] = bend[i] / pivot[i] - next1[i] * bend[i + 1] - next2[i] * bend[min(i + 2, n - 1)]
    before = 0.0
    for i in range(n):
        jerk = (bend[i + 1] - bend[i]) / (x[i + 1] - x[i]) if i < n - 1 else 0.0
        pivot[i], before = y[i] - lam * (jerk - before), jerk
    for i in range(n - 1):
        gap = x[i + 1] - x[i]
        chord = (pivot[i + 1] - pivot[i]) / gap
        slope[i] = chord - gap * (2 * bend[i] + bend[i + 1]) / 6
        slope[i + 1] = chord + gap * (bend[i] + 2 * bend[i + 1]) / 6


@kernel
def central_pace(
    rates: np.ndarray, ages: AgeAxis, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of the mean age of (batch, period, age, parity) `rates`, and each outcome."""
    (exact, width, roles), (times, follows) = ages, calendar
    size, years, count, parities = rates.shape
    pace, outcome = np.empty((size, years, parities)), np.empty((size, years, parities), np.int8)
    mean, state = np.empty((years, parities)), np.empty((years, parities), np.int8)
    for i in range(size):
        for t in range(years):
            for j in range(parities):
                total = aged = 0.0
                known, lacking, impossible = False, False, False
                for x in range(count):
                    rate = rates[i, t, x, j]
                    if 0 <= rate < np.inf:
                        known = True
                        total += rate * width[x]
                        aged += rate * width[x] * exact[x]
                    elif rate == rate:
                        impossible = True
                    elif roles[x] == NEEDED:
                        lacking = True
                found = (
                    NO_DATA
                    if not known
                    else GAP_IN_DATA
                    if lacking
                    else OK
                    if total
                    else TOO_FEW_BIRTHS
                )
                mean[t, j], state[t, j] = aged / total, IMPOSSIBLE if impossible else found
        for t in range(years):
            for j in range(parities):
                r, found = np.nan, state[t, j]
                if found == OK:
                    before = follows[t] and state[t - 1, j] in (OK, TOO_FEW_BIRTHS)
                    after = (
                        t + 1 < years and follows[t + 1] and state[t + 1, j] in (OK, TOO_FEW_BIRTHS)
                    )
                    if before and after:
                        r = (mean[t + 1, j] - mean[t - 1, j]) / (times[t + 1] - times[t - 1])
                        found = OK if r == r else TOO_FEW_BIRTHS
                    else:
                        found = END_OF_SERIES if before or after else SERIES_TOO_SHORT
                pace[i, t, j], outcome[i, t, j] = r, found
    return pace, outcome


def divide(
    rates: np.ndarray, pace: np.ndarray, empty: np.ndarray, ages: AgeAxis
) -> tuple[np.ndarray, ...]:
    """(batch, age, parity) `rates` / (1 − `pace`), whose age axis may have length 1.

    Returns those, their sum over parity, and the sums over age before and after. In the `empty`
    schedules, which have no r for lack of births, zero stays zero.
    """
    results = np.empty(rates.shape), np.empty(rates.shape[:2]), *np.empty((2, *empty.shape))
    _divide(rates, pace, empty, *ages[1:], *results)
    return results


@kernel
def _divide(
    rates: np.ndarray,
    pace: np.ndarray,
    empty: np.ndarray,
    width: np.ndarray,
    roles: np.ndarray,
    adjusted: np.ndarray,
    all_orders: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> None:
    size, ages, parities = rates.shape
    for i in range(size):
        for j in range(parities):
            old = new = 0.0
            for x in range(ages):
                rate, r = rates[i, x, j], pace[i, min(x, pace.shape[1] - 1), j]
                value = adjusted[i, x, j] = 0.0 if empty[i, j] and rate == 0 else rate / (1 - r)
                all_orders[i, x] = all_orders[i, x] + value if j else value
                if rate == rate or roles[x] == NEEDED:
                    old += rate * width[x]
                    new += value * width[x]
            before[i, j], after[i, j] = old, new
