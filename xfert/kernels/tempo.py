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

_USABLE = (OK, LATE_AGES_UNKNOWN)
#: The rows of the work space, by year, after the parameters: two moments, then the spline's own.
_MOMENTS, _SLOPE, _NEXT1, _NEXT2, _BEND, _ROWS = 3, 5, 6, 7, 8, 9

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
    (exact, width, _), (times, follows) = ages, calendar
    smoothed, (years, count, parities) = bool(free[GAMMA] or free[DELTA]), rates.shape[1:]
    # Births at one age have a mean, but no variance.
    _, outcome = _mean_ages(rates, ages, fewest=1 + int(free[DELTA]))
    outcome[np.isin(outcome, _USABLE) & np.isnan(given.sum(0))] = GAP_IN_DATA
    usable = np.isin(outcome, _USABLE)
    joined = usable & np.roll(usable, 1, axis=1) & (follows & smoothed)[:, None]
    starts, ends = usable & ~joined, usable & ~np.roll(joined, -1, axis=1)
    (batch, order, first), (*_, last) = (np.nonzero(a.swapaxes(1, 2)) for a in (starts, ends))
    runs = np.column_stack([batch, order, first, last + 1])
    series = rates if exposure is None else _steadied(rates, exposure, follows)
    result = np.where(smoothed & (last + 1 - first < SHORTEST), SERIES_TOO_SHORT, NOT_CONVERGED)
    found, used = np.full(given.shape, np.nan), np.zeros(len(runs), np.int16)
    work = np.empty((years, count)), np.empty((_ROWS, years))
    for step in STEPS:
        todo = np.flatnonzero(result == NOT_CONVERGED)
        took = np.empty(todo.size, np.int64)
        settings = (free, exact, width, times, smoothing, float(limit), step)
        _solve(series, given, runs[todo], *settings, *work, found, took)
        used[todo] += np.minimum(took, ROUNDS).astype(np.int16)
        result[todo[took <= ROUNDS]] = OK
    run = (starts.swapaxes(1, 2).cumsum() - 1).reshape(-1, parities, years).swapaxes(1, 2)[usable]
    rounds, solved = np.zeros(outcome.shape, np.int16), result[run]
    own = np.where(smoothed & (starts | ends)[usable], END_OF_SERIES, outcome[usable])
    rounds[usable], outcome[usable] = used[run], np.where(solved == OK, own, solved)
    pace, held = np.empty(rates.shape), np.empty(outcome.shape, bool)
    cells = series.reshape(-1, count, parities), pace.reshape(-1, count, parities)
    _by_age(*cells, found.reshape(3, -1, parities), exact, float(limit), held.reshape(-1, parities))
    outcome[held & bool(limit)] = TEMPO_OUT_OF_RANGE
    return pace, found, outcome, rounds


def _mean_ages(rates: np.ndarray, ages: AgeAxis, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """Each year's mean age, and what its rates allow if `fewest` ages must have births."""
    shape = (*rates.shape[:2], rates.shape[3])
    mean, state = np.empty(shape), np.empty(shape, np.int8)
    flat = (array.reshape(-1, shape[2]) for array in (mean, state))
    _survey(rates.reshape(-1, *rates.shape[2:]), *ages, fewest, *flat)
    return mean, state


@kernel
def _survey(
    rates: np.ndarray,
    exact: np.ndarray,
    width: np.ndarray,
    roles: np.ndarray,
    fewest: int,
    mean: np.ndarray,
    state: np.ndarray,
) -> None:
    size, ages, parities = rates.shape
    for i in range(size):
        for j in range(parities):
            total = aged = 0.0
            known = fertile = unknown = 0
            impossible = False
            for x in range(ages):
                rate = rates[i, x, j]
                if 0 <= rate < np.inf:
                    known, fertile, births = known + 1, fertile + (rate > 0), rate * width[x]
                    total, aged = total + births, aged + births * exact[x]
                elif rate == rate:
                    impossible = True
                else:
                    unknown |= 1 << roles[x]
            found = LATE_AGES_UNKNOWN if unknown & 1 << LATE else OK
            found = TOO_FEW_BIRTHS if fertile < fewest else found
            found = GAP_IN_DATA if unknown & 1 << NEEDED else found
            mean[i, j] = aged / total
            state[i, j] = IMPOSSIBLE if impossible else found if known else NO_DATA


@kernel
def _by_age(
    rates: np.ndarray,
    pace: np.ndarray,
    found: np.ndarray,
    exact: np.ndarray,
    limit: float,
    held: np.ndarray,
) -> None:
    """Fill in each year's r, and mark those in which holding it at `limit` matters."""
    size, ages, parities = rates.shape
    for i in range(size):
        for j in range(parities):
            gamma, delta, centre = found[GAMMA, i, j], found[DELTA, i, j], found[MEAN, i, j]
            total = beyond = 0.0
            for x in range(ages):
                r, rate = gamma + delta * (exact[x] - centre), rates[i, x, j]
                rate = rate if rate == rate else 0.0
                total += rate
                if abs(r) > limit:
                    r, beyond = math.copysign(limit, r), beyond + rate
                pace[i, x, j] = r
            held[i, j] = beyond > _MATERIAL * total


def _steadied(rates: np.ndarray, exposure: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """`rates`, with the sparse cells drawn towards their age's mean over the years.

    The moments of an intensity schedule weigh every age alike, however few women are at risk.
    Each age keeps the share of its variance that is not noise, which second differences over
    time measure. So a smooth series is left as it is.
    """
    largest = np.fmax.reduce(exposure, axis=2, keepdims=True, initial=0.0)
    sparse = (exposure < np.minimum(_WOMAN_YEARS, _SHARE * largest)) & (rates == rates)
    triples = sparse[:, 2:] & sparse[:, 1:-1] & sparse[:, :-2]
    triples &= (follows[2:] & follows[1:-1])[:, None, None]
    i, x, j = np.nonzero(triples.any(1))
    series, sparse, triples = rates[i, :, x, j], sparse[i, :, x, j], triples[i, :, x, j]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = series.mean(1, keepdims=True, where=sparse)
        variation = (series**2).mean(1, keepdims=True, where=sparse) - mean**2
        noise = (np.diff(series, 2) ** 2 / 6).mean(1, keepdims=True, where=triples)
        lost = np.where(variation > noise, noise / variation, 1.0)
        steadied = rates.copy()
        steadied[i, :, x, j] = np.where(sparse, series - lost * (series - mean), series)
    return steadied


@kernel
def _solve(
    rates: np.ndarray,
    given: np.ndarray,
    runs: np.ndarray,
    free: np.ndarray,
    exact: np.ndarray,
    width: np.ndarray,
    times: np.ndarray,
    smoothing: np.ndarray,
    limit: float,
    step: float,
    series: np.ndarray,
    work: np.ndarray,
    found: np.ndarray,
    took: np.ndarray,
) -> None:
    """Move the free parameters of each run, (batch, parity, first, end), to their fixed point.

    `took` gets its rounds, or one too many, and `found` the parameters of those that settle.
    """
    for k in range(len(runs)):
        i, j, first, end = runs[k, 0], runs[k, 1], runs[k, 2], runs[k, 3]
        for t in range(first, end):
            for x in range(exact.size):
                rate = rates[i, t, x, j]
                series[t, x] = rate if rate == rate else 0.0
            for p in range(3):
                work[p, t] = given[p, i, t, j]
        rounds, moved = 0, 1.0
        while moved >= TOLERANCE and rounds < ROUNDS:
            rounds, moved = rounds + 1, 0.0
            for t in range(first, end):
                centre = work[MEAN, t]
                mean, variance = _moments(
                    series[t], exact, width, work[GAMMA, t], work[DELTA, t], centre, limit
                )
                work[_MOMENTS + GAMMA, t] = mean
                work[_MOMENTS + DELTA, t] = math.log(variance) / 2 if free[DELTA] else 0.0
                if free[MEAN]:
                    change, work[MEAN, t] = abs(mean - centre) / 100, mean
                    moved = change if change > moved else moved
            for p in range(2):
                if free[p]:
                    _spline_slope(times, first, end, smoothing[p], _MOMENTS + p, work)
                    for t in range(first, end):
                        change = work[_SLOPE, t] - work[p, t]
                        work[p, t] += step * change
                        change = abs(change) * (10 if p == DELTA else 1)
                        moved = change if change > moved or change != change else moved
        took[k] = rounds if moved < TOLERANCE else ROUNDS + 1
        if moved < TOLERANCE:
            for p in range(3):
                for t in range(first, end):
                    found[p, i, t, j] = work[p, t]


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
    x: np.ndarray, first: int, end: int, lam: float, y: int, work: np.ndarray
) -> None:
    """The slope at `x` of the g that minimises Σ (y − g)² + λ ∫ g″², by Reinsch's algorithm.

    The knots run from `first` to before `end`, and `y` is the row of `work` with their values.
    """
    # Factorise the five-banded system for g″ at the inner knots, substituting forward on the way.
    # The figures of the last row have the suffix 1, and those of the row before it 2.
    pivot1 = pivot2 = next1 = far1 = far2 = bend1 = bend2 = 0.0
    for i in range(first + 1, end - 1):
        left, right, here = x[i] - x[i - 1], x[i + 1] - x[i], work[y, i]
        a, b, c = 1 / left, 1 / right, 1 / (x[i + 2] - x[i + 1]) if i < end - 2 else 0.0
        pivot = (left + right) / 3 + lam * (a * a + (a + b) * (a + b) + b * b)
        pivot -= next1 * next1 * pivot1 + far2 * far2 * pivot2
        bend = (work[y, i + 1] - here) * b - (here - work[y, i - 1]) * a
        bend -= next1 * bend1 + far2 * bend2
        next1 = (right / 6 - lam * b * (a + 2 * b + c) - next1 * far1 * pivot1) / pivot
        pivot1, pivot2, bend1, bend2, far1, far2 = (
            pivot,
            pivot1,
            bend,
            bend1,
            lam * b * c / pivot,
            far1,
        )
        work[_BEND, i], work[_NEXT1, i], work[_NEXT2, i] = bend / pivot, next1, far1
    # Substitute back. Each g″ gives the jump of g‴, and so g, at the knot after it.
    bend1 = bend2 = jerk1 = fitted1 = gap1 = 0.0
    for i in range(end - 2, first - 2, -1):
        bend = gap = jerk = 0.0
        if i > first:
            bend = work[_BEND, i] - work[_NEXT1, i] * bend1 - work[_NEXT2, i] * bend2
        if i >= first:
            gap = x[i + 1] - x[i]
            jerk = (bend1 - bend) / gap
        fitted = work[y, i + 1] - lam * (jerk1 - jerk)
        if i < end - 2:
            chord = (fitted1 - fitted) / gap1
            work[_SLOPE, i + 1] = chord - gap1 * (2 * bend1 + bend2) / 6
            if i == end - 3:
                work[_SLOPE, i + 2] = chord + gap1 * (bend1 + 2 * bend2) / 6
        bend1, bend2, jerk1, fitted1, gap1 = bend, bend1, jerk, fitted, gap


def central_pace(
    rates: np.ndarray, ages: AgeAxis, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of the mean age of (batch, period, age, parity) `rates`, and each outcome."""
    (mean, state), (times, follows) = _mean_ages(rates, ages, fewest=1), calendar
    state[state == LATE_AGES_UNKNOWN] = OK
    seen = (state == OK) | (state == TOO_FEW_BIRTHS)
    before = np.roll(seen, 1, axis=1) & follows[:, None]
    after = np.roll(seen & follows[:, None], -1, axis=1)
    pace = np.full(mean.shape, np.nan)
    pace[:, 1:-1] = (mean[:, 2:] - mean[:, :-2]) / (times[2:] - times[:-2])[:, None]
    own = np.array([SERIES_TOO_SHORT, END_OF_SERIES, OK], np.int8)[before.view(np.int8) + after]
    own[(own == OK) & np.isnan(pace)] = TOO_FEW_BIRTHS
    outcome = np.where(state == OK, own, state)
    pace[outcome != OK] = np.nan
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
    (size, ages, parities), by_age = rates.shape, pace.shape[1] > 1
    for i in range(size):
        for j in range(parities):
            old = new = 0.0
            for x in range(ages):
                rate, r = rates[i, x, j], pace[i, x * by_age, j]
                value = adjusted[i, x, j] = 0.0 if empty[i, j] and rate == 0 else rate / (1 - r)
                all_orders[i, x] = all_orders[i, x] + value if j else value
                if rate == rate or roles[x] == NEEDED:
                    old += rate * width[x]
                    new += value * width[x]
            before[i, j], after[i, j] = old, new
