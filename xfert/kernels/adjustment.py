"""Bongaarts and Feeney's pace of postponement, and the division of rates by 1 − r."""

import numpy as np

from xfert.kernels.jit import kernel
from xfert.kernels.tables import NEEDED
from xfert.kernels.tempo import (
    ABSENT,
    AT_END,
    EMPTY,
    IMPOSSIBLE,
    SOLVED,
    TOO_SHORT,
    UNKNOWN,
    AgeAxis,
    Calendar,
)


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
                found = ABSENT if not known else UNKNOWN if lacking else SOLVED if total else EMPTY
                mean[t, j], state[t, j] = aged / total, IMPOSSIBLE if impossible else found
        for t in range(years):
            for j in range(parities):
                r, found = np.nan, state[t, j]
                if found == SOLVED:
                    before = follows[t] and state[t - 1, j] in (SOLVED, EMPTY)
                    after = t + 1 < years and follows[t + 1] and state[t + 1, j] in (SOLVED, EMPTY)
                    if before and after:
                        r = (mean[t + 1, j] - mean[t - 1, j]) / (times[t + 1] - times[t - 1])
                        found = SOLVED if r == r else EMPTY
                    else:
                        found = AT_END if before or after else TOO_SHORT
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
