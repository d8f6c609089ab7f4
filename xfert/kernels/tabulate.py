"""Cutting women's lives into cells of period, age, parity and duration.

Dates are century months, and years count from 1900. `births` has a row for each woman, in
rising order with NaN at the end. The kernel counts in whole ticks of time, so that no rounding can
put an instant on the wrong side of a birthday.
"""

import math
from typing import NamedTuple

import numpy as np

from xfert.kernels.jit import kernel

#: When women are counted.
NEW_YEARS, ONE_DATE, INTERVIEW = 0, 1, 2

#: Ticks in a month and in a year. They count from 1 January of the year 1900 − `_ERA`.
_MONTH, _YEAR, _ERA = 2**28, 12 * 2**28, 2000
#: No date is this many months from 1900, or more.
_FAR = 10_000.0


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
    #: Whether only months are known. If so, the last one is left out, and a woman changes parity
    #: in the middle of a month. If not, a birth on the last day counts.
    monthly: bool
    stock: int
    #: The date of the count of women, or the first and the last 1 January.
    first_count: float
    last_count: float


@kernel(inline="always")
def _ticks(months: float) -> int:
    """A number of months, held within `_FAR`. NaN is the far future."""
    return math.floor((max(months, -_FAR) if months < _FAR else _FAR) * _MONTH)


@kernel(inline="always")
def _date(month: float) -> int:
    return _ticks(month) + (_ERA * _YEAR - _MONTH)


@kernel(inline="always")
def _years(ticks: int) -> int:
    """`ticks // _YEAR` for 0 to 10,000 years, without a division."""
    return (ticks >> 30) * 21846 >> 16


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
        sound = abs(previous) < _FAR
        for k in range(births.shape[1]):
            date = births[i, k]
            sound &= (date >= previous) | (date != date)
            latest = date if date > latest else latest
            previous = date
        if not (sound & (latest <= interview[i]) & (interview[i] < _FAR)):
            return i, first, last, end, youngest, oldest, longest
        origin = 12.0 * (_years(_date(born[i])) - _ERA) + 1.0 if reached else born[i]
        age = births[i, 0] - origin
        youngest = age if age < youngest else youngest
        oldest, longest = max(oldest, latest - origin), max(longest, exit[i] - origin)
        first, last, end = min(first, born[i]), max(last, born[i]), max(end, exit[i])
    first, last, end = _ticks(first) / _MONTH, _ticks(last) / _MONTH, _ticks(end) / _MONTH
    return -1, first, last, end, youngest, oldest, longest


@kernel(inline="always")
def _counts(born: int, interview: int, entry: int, exit: int, plan: Plan) -> tuple[int, int]:
    """The first date on which a woman is counted, and on how many dates, a year apart."""
    date = _date(plan.first_count)
    if plan.stock == NEW_YEARS:
        first = max(_years(born) + plan.first_age + 1, _years(max(entry, date) - 1) + 1)
        last = min(_years(born) + plan.last_age + 1, _years(min(exit, _date(plan.last_count))))
        return first * _YEAR, last - first + 1
    present = entry <= date <= exit
    if plan.stock == INTERVIEW:  # as she was at its end, with a child born that month
        date, present = interview + 1, exit == interview
    within = plan.first_age * _YEAR < date - born <= (plan.last_age + 1) * _YEAR
    return date, int(present & within)


@kernel(inline="always")
def _add(pairs: np.ndarray, cell: int, amount: int, weight: float) -> None:
    pairs[np.uint64(2 * cell)] += weight * amount
    pairs[np.uint64(2 * cell + 1)] += amount


@kernel(inline="always")
def _add_any(pairs: np.ndarray, cell: int, amount: int, weight: float) -> None:
    """Add an amount if it is positive, without a branch. If it is not, the cell may not exist."""
    _add(pairs, cell * (amount > 0), max(amount, 0), weight)


@kernel(inline="always")
def _add_stay(
    time: np.ndarray, flow: Strides, cell: int, dates: tuple[int, int, int, int], top: int, w: float
) -> None:
    """Add a stay at one parity. `cell` is its place at year, age and duration 0, and `dates` are
    its begin and end, and those from which age and duration count. `top` is the last duration.

    The anniversaries of the last two dates cut every calendar year into the same three parts.
    """
    begin, end, origin, previous = dates
    first, last, cohort, since = _years(begin), _years(end), _years(origin), _years(previous)
    birthday, anniversary = origin - cohort * _YEAR, previous - since * _YEAR
    early, late = min(birthday, anniversary), max(birthday, anniversary)
    older = int(birthday <= anniversary)  # whether she is older in the middle part
    age, longer, step = flow.age, flow.duration, flow.year + flow.age

    cell, gap = cell + first * step - (cohort + 1) * age, first - since
    low, high = begin - first * _YEAR, end - first * _YEAR
    middle = cell + older * age + min(gap - older, top) * longer
    _add_any(time, cell + min(gap - 1, top) * longer, min(early, high) - low, w)
    _add_any(time, middle, min(late, high) - max(early, low), w)
    _add_any(time, cell + age + min(gap, top) * longer, min(_YEAR, high) - max(late, low), w)
    if last == first:
        return

    whole = last - first - 1
    rising = max(min(whole, top - gap), 0)
    at = cell + gap * longer
    for _ in range(rising):
        at += step + longer
        _add(time, at - longer, early, w)
        _add(time, at + older * (age - longer), late - early, w)
        _add(time, at + age, _YEAR - late, w)
    at = cell + rising * step + top * longer
    for _ in range(whole - rising):
        at += step
        _add(time, at, birthday, w)
        _add(time, at + age, _YEAR - birthday, w)

    cell, gap, high = cell + (whole + 1) * step, last - since, end - last * _YEAR
    middle = cell + older * age + min(gap - older, top) * longer
    _add_any(time, cell + min(gap - 1, top) * longer, min(early, high), w)
    _add_any(time, middle, min(late, high) - early, w)
    _add_any(time, cell + age + min(gap, top) * longer, high - late, w)


@kernel
def add_lives(
    born: np.ndarray,
    interviews: np.ndarray,
    entries: np.ndarray,
    exits: np.ndarray,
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
    """Fill `months` with the time lived, and add the births to `babies`. Both hold a weighted and
    an unweighted sum for each cell. Add those present just before each count to `women`.

    Returns the births in the frame that lie in the month of interview, outside observation, and
    outside the ages.
    """
    in_last_month = unobserved = other_ages = 0
    delay, never = _MONTH // 2 * plan.monthly, _date(_FAR)
    for i in range(born.size):
        w, own = weight[i], _date(born[i])
        interview, entry, exit = _date(interviews[i]), _date(entries[i]), _date(exits[i])
        cohort = _years(own)
        origin = cohort * _YEAR if plan.reached else own
        opens = max(_date(plan.opens), interview - _ticks(plan.furthest))
        closes = min(_date(plan.closes), interview - _ticks(plan.nearest))
        begin = max(origin + plan.first_age * _YEAR, opens, entry)
        stop = min(origin + (plan.last_age + 1) * _YEAR, closes, exit)
        base = flow.offset + group[i] * flow.group + (cohort - _ERA) * flow.cohort
        base -= _ERA * flow.year

        count, counts = _counts(own, interview, entry, exit, plan)
        place = stock.offset + group[i] * stock.group + (cohort - _ERA) * stock.cohort
        place += (_years(count) - _ERA) * stock.year + _years(count - own - 1) * stock.age

        # Durations count from `since`, which is the date of the `previous` birth or its New Year.
        previous, since, top = own, origin, 0
        for k in range(births.shape[1] + 1):
            date = _date(births[i, k]) if k < births.shape[1] else never
            parity = min(k, plan.last_parity)
            cell, end = base + parity * flow.parity, min(date + delay, stop)
            if begin < end:
                _add_stay(months, flow, cell, (begin, end, origin, since), top, w)
                begin = end

            if counts > 0 and date >= count:
                steps, duration = (
                    min(counts, _years(date - count) + 1),
                    _years(count - previous - 1),
                )
                for step in range(steps):
                    state = parity * stock.parity + min(duration + step, top) * stock.duration
                    women[np.uint64(place + state)] += w
                    place += stock.year + stock.age
                count, counts = count + steps * _YEAR, counts - steps

            if date == never:
                break
            year, age = _years(date), _years(date - origin)
            if opens <= date < closes:
                if plan.monthly and date >= interview:
                    in_last_month += 1
                elif not entry <= date <= exit - plan.monthly:
                    unobserved += 1
                elif not plan.first_age <= age <= plan.last_age:
                    other_ages += 1
                else:
                    cell += min(_years(date - since), top) * flow.duration
                    _add(babies, cell + year * flow.year + age * flow.age, 1, w)
            previous, top = date, plan.last_duration
            since = year * _YEAR if plan.reached else date
    months /= _MONTH
    return in_last_month, unobserved, other_ages
