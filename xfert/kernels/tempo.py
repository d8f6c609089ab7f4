"""The pace of postponement r = γ + δ (x − ā), found by iteration on smoothed moments."""

import math

import numpy as np

from xfert.kernels.jit import kernel

#: The rows of a series' parameters.
GAMMA, DELTA, MEAN = range(3)
#: What became of a year.
SOLVED, AT_END, UNKNOWN, EMPTY, TOO_SHORT, NOT_CONVERGED = range(6)

#: A smoothing spline needs this many consecutive years.
SHORTEST = 5
#: Iteration ends when the next step would move r by less than this, ten years from the mean.
TOLERANCE = 1e-9
#: Rounds at each length of step. A series that does not settle starts again with shorter steps.
ROUNDS = 200
STEPS = (0.5, 0.25, 0.1)


@kernel
def solve_pace(
    rates: np.ndarray,
    given: np.ndarray,
    free: np.ndarray,
    exact: np.ndarray,
    width: np.ndarray,
    times: np.ndarray,
    follows: np.ndarray,
    smoothing: np.ndarray,
    limit: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """γ, δ and ā for each (period, age) series in `rates`, with each year's outcome and rounds.

    `given` is (batch, 3, period), and `free` marks its rows that are to be estimated instead.
    `follows` says which periods directly follow the one before: each unbroken run of known years
    is solved on its own. `smoothing` holds λ for the mean and for the log of the deviation.
    """
    size, years, _ = rates.shape
    found = np.empty((size, 3, years))
    outcome, rounds = np.empty((size, years), np.int8), np.zeros((size, years), np.int16)
    smoothed = free[GAMMA] or free[DELTA]
    for i in range(size):
        for t in range(years):
            outcome[i, t] = _usable(rates[i, t], given[i], free, t)
        first = 0
        while first < years:
            end = first + 1
            result, count = int(outcome[i, first]), 0
            if result == SOLVED:
                while smoothed and end < years and follows[end] and outcome[i, end] == SOLVED:
                    end += 1
                result = TOO_SHORT if smoothed and end - first < SHORTEST else NOT_CONVERGED
            run = np.empty((3, end - first))
            for step in STEPS:
                if result == NOT_CONVERGED:
                    for p in range(3):
                        for t in range(first, end):
                            run[p, t - first] = 0.0 if free[p] else given[i, p, t]
                    span, when = rates[i, first:end], times[first:end]
                    used = _iterate(span, run, free, exact, width, when, smoothing, limit, step)
                    count += min(used, ROUNDS)
                    result = SOLVED if used <= ROUNDS else NOT_CONVERGED
            for t in range(first, end):
                at_end = result == SOLVED and smoothed and (t == first or t == end - 1)
                outcome[i, t], rounds[i, t] = AT_END if at_end else result, count
                for p in range(3):
                    found[i, p, t] = run[p, t - first] if result == SOLVED else np.nan
            first = end
    return found, outcome, rounds


@kernel
def pace_by_age(
    rates: np.ndarray, found: np.ndarray, exact: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """r within ± `limit`, and the share of each year's rates at ages where it is held there."""
    size, years, ages = rates.shape
    pace, held = np.empty((size, years, ages)), np.empty((size, years))
    for i in range(size):
        for t in range(years):
            total = beyond = 0.0
            for x in range(ages):
                r = found[i, GAMMA, t] + found[i, DELTA, t] * (exact[x] - found[i, MEAN, t])
                total += rates[i, t, x]
                if abs(r) > limit:
                    r = math.copysign(limit, r)
                    beyond += rates[i, t, x]
                pace[i, t, x] = r
            held[i, t] = beyond / total
    return pace, held


@kernel
def _usable(rates: np.ndarray, given: np.ndarray, free: np.ndarray, t: int) -> int:
    total, ages = 0.0, 0
    for x in range(rates.size):
        total += rates[x]
        ages += rates[x] > 0
    for p in range(3):
        total += 0.0 if free[p] else given[p, t]
    if total != total:
        return UNKNOWN
    # Births at one age have a mean, but no spread.
    return SOLVED if ages > free[DELTA] else EMPTY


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
