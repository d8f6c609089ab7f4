"""Cutting women's lives into cells of period, age, parity and duration.

Dates are century months, and years count from 1900. `births` has a row for each woman, in
rising order with NaN at the end.
"""

import math
from typing import NamedTuple

import numpy as np

from xfert.kernels.jit import kernel

#: When women are counted.
NEW_YEARS, ONE_DATE, INTERVIEW = 0, 1, 2


class Strides(NamedTuple):
    """Where a cell lies in a flat array: at `offset`, plus each label times its stride.

    These describe every Lexis shape, because the triangle is year − age − cohort.
    """

    offset: int
    group: int
    cohort: int
    year: int
    age: int
    parity: int
    duration: int


class Plan(NamedTuple):
    """What to count. Each pair of ages and years includes both ends."""

    first_age: int
    last_age: int
    last_parity: int
    last_duration: int
    #: Whether age and duration are those reached in the year.
    reached: bool
    #: The dates between which to count, and the same in months before each interview.
    opens: float
    closes: float
    furthest: float
    nearest: float
    #: A woman changes parity this many months after the date of a birth.
    delay: float
    #: Less than the time between two dates. Exact dates count a birth on the last day.
    instant: float
    stock: int
    #: The date of the count of women, or the first and the last 1 January.
    first_count: float
    last_count: float


@kernel(inline="always")
def _year(date: float) -> int:
    return math.floor((date - 1.0) / 12.0)


@kernel
def extent(
    born: np.ndarray, interview: np.ndarray, exit: np.ndarray, births: np.ndarray, reached: bool
) -> tuple[int, float, float, float, float, float, float]:
    """The first woman with impossible dates or -1; the first and the last date of a woman's birth;
    the last exit; and in months, the least and greatest age at a birth and the greatest at exit."""
    first, last, end = np.inf, -np.inf, -np.inf
    youngest, oldest, longest = np.inf, -np.inf, -np.inf
    for i in range(born.size):
        previous = latest = born[i]
        sound = abs(previous) < 1e4
        for k in range(births.shape[1]):
            date = births[i, k]
            sound &= (date >= previous) | (date != date)
            latest = date if date > latest else latest
            previous = date
        if not (sound & (latest <= interview[i]) & (interview[i] < 1e4)):
            return i, first, last, end, youngest, oldest, longest
        origin = 12.0 * _year(born[i]) + 1.0 if reached else born[i]
        age = births[i, 0] - origin
        youngest = age if age < youngest else youngest
        oldest, longest = max(oldest, latest - origin), max(longest, exit[i] - origin)
        first, last, end = min(first, born[i]), max(last, born[i]), max(end, exit[i])
    return -1, first, last, end, youngest, oldest, longest


@kernel(inline="always")
def _counts(born: float, interview: float, entry: float, exit: float, plan: Plan) -> tuple:
    """The first date on which a woman is counted, and on how many dates, a year apart."""
    if plan.stock == NEW_YEARS:
        cohort = _year(born)
        first = max(cohort + plan.first_age + 1, _year(entry - plan.instant) + 1)
        first = max(first, _year(plan.first_count))
        last = min(cohort + plan.last_age + 1, _year(min(exit, plan.last_count)))
        return 12.0 * first + 1.0, last - first + 1
    if plan.stock == INTERVIEW:  # as she was at its end, with a child born that month
        date, present = interview + plan.instant, exit == interview
    else:
        date, present = plan.first_count, entry <= plan.first_count <= exit
    within = 12.0 * plan.first_age < date - born <= 12.0 * (plan.last_age + 1)
    return date, int(present & within)


@kernel(inline="always")
def _add(pairs: np.ndarray, cell: int, amount: float, weight: float) -> None:
    pairs[np.uint64(2 * cell)] += weight * amount
    pairs[np.uint64(2 * cell + 1)] += amount


@kernel(inline="always")
def _add_any(pairs: np.ndarray, cell: int, amount: float, weight: float) -> None:
    """Add an amount if it is positive, without a branch. If it is not, the cell may not exist."""
    _add(pairs, cell * (amount > 0.0), max(amount, 0.0), weight)


@kernel(inline="always")
def _add_stay(
    months: np.ndarray,
    flow: Strides,
    cell: int,
    dates: tuple[float, float, float, float],
    top: int,
    w: float,
) -> None:
    """Add a stay at one parity. `cell` is its place at year, age and duration 0, and `dates` are
    its begin and end, and those from which age and duration count. `top` is the last duration.

    The anniversaries of the last two dates cut every calendar year into the same three parts.
    """
    begin, end, origin, previous = dates
    first, last, cohort, since = _year(begin), _year(end), _year(origin), _year(previous)
    birthday, anniversary = origin - 1.0 - 12.0 * cohort, previous - 1.0 - 12.0 * since
    early, late = min(birthday, anniversary), max(birthday, anniversary)
    older = int(birthday <= anniversary)  # whether she is older in the middle part
    age, longer, step = flow.age, flow.duration, flow.year + flow.age

    cell, gap = cell + first * step - (cohort + 1) * age, first - since
    low, high = begin - 1.0 - 12.0 * first, end - 1.0 - 12.0 * first
    middle = cell + older * age + min(gap - older, top) * longer
    _add_any(months, cell + min(gap - 1, top) * longer, min(early, high) - low, w)
    _add_any(months, middle, min(late, high) - max(early, low), w)
    _add_any(months, cell + age + min(gap, top) * longer, min(12.0, high) - max(late, low), w)
    if last == first:
        return

    whole = last - first - 1
    rising = max(min(whole, top - gap), 0)
    at = cell + gap * longer
    for _ in range(rising):
        at += step + longer
        _add(months, at - longer, early, w)
        _add(months, at + older * (age - longer), late - early, w)
        _add(months, at + age, 12.0 - late, w)
    at = cell + rising * step + top * longer
    for _ in range(whole - rising):
        at += step
        _add(months, at, birthday, w)
        _add(months, at + age, 12.0 - birthday, w)

    cell, gap, high = cell + (whole + 1) * step, last - since, end - 1.0 - 12.0 * last
    middle = cell + older * age + min(gap - older, top) * longer
    _add_any(months, cell + min(gap - 1, top) * longer, min(early, high), w)
    _add_any(months, middle, min(late, high) - early, w)
    _add_any(months, cell + age + min(gap, top) * longer, high - late, w)


@kernel
def add_lives(
    born: np.ndarray,
    interview: np.ndarray,
    entry: np.ndarray,
    exit: np.ndarray,
    births: np.ndarray,
    weight: np.ndarray,
    group: np.ndarray,
    plan: Plan,
    flow: Strides,
    stock: Strides,
    months: np.ndarray,
    babies: np.ndarray,
    women: np.ndarray,
) -> tuple[int, int, int]:
    """Add the time lived to `months` and the births to `babies`, which hold a weighted and an
    unweighted sum for each cell, and add those present just before each count to `women`.

    Returns the births in the frame that lie in the month of interview, outside observation, and
    outside the ages.
    """
    in_last_month = unobserved = other_ages = 0
    for i in range(born.size):
        w, cohort = weight[i], _year(born[i])
        origin = 12.0 * cohort + 1.0 if plan.reached else born[i]
        opens = max(plan.opens, interview[i] - plan.furthest)
        closes = min(plan.closes, interview[i] - plan.nearest)
        begin = max(origin + 12.0 * plan.first_age, opens, entry[i])
        stop = min(origin + 12.0 * (plan.last_age + 1), closes, exit[i])
        seen_until = exit[i] if plan.delay else exit[i] + plan.instant
        base = flow.offset + group[i] * flow.group + cohort * flow.cohort

        count, counts = _counts(born[i], interview[i], entry[i], exit[i], plan)
        place = stock.offset + group[i] * stock.group + cohort * stock.cohort
        place += _year(count) * stock.year + (math.ceil((count - born[i]) / 12.0) - 1) * stock.age

        # Durations count from `since`, which is the date of the `previous` birth or its New Year.
        previous, since, top = born[i], origin, 0
        for k in range(births.shape[1] + 1):
            date = births[i, k] if k < births.shape[1] else np.nan
            parity = min(k, plan.last_parity)
            cell = base + parity * flow.parity
            end = date + plan.delay if date + plan.delay < stop else stop
            if begin < end:
                _add_stay(months, flow, cell, (begin, end, origin, since), top, w)
                begin = end

            if counts > 0 and not date < count:
                steps = min(counts, int((date - count) / 12.0) + 1) if date == date else counts
                duration = math.ceil((count - previous) / 12.0) - 1
                for step in range(steps):
                    state = parity * stock.parity + min(duration + step, top) * stock.duration
                    women[np.uint64(place + state)] += w
                    place += stock.year + stock.age
                count, counts = count + 12.0 * steps, counts - steps

            if date != date:
                break
            year = _year(date)
            if opens <= date < closes:
                age = math.floor((date - origin) / 12.0)
                if plan.delay and date >= interview[i]:
                    in_last_month += 1
                elif not entry[i] <= date < seen_until:
                    unobserved += 1
                elif not plan.first_age <= age <= plan.last_age:
                    other_ages += 1
                else:
                    cell += min(int((date - since) / 12.0), top) * flow.duration
                    _add(babies, cell + year * flow.year + age * flow.age, 1.0, w)
            previous, top = date, plan.last_duration
            since = 12.0 * year + 1.0 if plan.reached else date
    return in_last_month, unobserved, other_ages
