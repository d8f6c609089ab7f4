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

    Duration has the stride 1. These describe every Lexis shape, because the triangle is
    year − age − cohort.
    """

    offset: int
    group: int
    cohort: int
    year: int
    age: int
    parity: int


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
    cells: np.ndarray,
    women: np.ndarray,
) -> tuple[int, int, int]:
    """Add to each row of `cells` the months lived and the births, each weighted and then
    unweighted, and to `women` those present just before each date of counting.

    Returns the births in the frame that lie in the month of interview, outside observation, and
    outside the ages.

    Within a stay at one parity, a woman's birthday and that of her youngest child cut every
    calendar year into the same three parts.
    """
    in_last_month = unobserved = other_ages = 0
    for i in range(born.size):
        w, cohort = weight[i], _year(born[i])
        origin = 12.0 * cohort + 1.0 if plan.reached else born[i]
        birthday = origin - 1.0 - 12.0 * cohort
        opens = max(plan.opens, interview[i] - plan.furthest)
        closes = min(plan.closes, interview[i] - plan.nearest)
        begin = max(origin + 12.0 * plan.first_age, opens, entry[i])
        stop = min(origin + 12.0 * (plan.last_age + 1), closes, exit[i])
        seen_until = exit[i] if plan.delay else exit[i] + plan.instant
        base = flow.offset + group[i] * flow.group + cohort * flow.cohort

        count, counts = _counts(born[i], interview[i], entry[i], exit[i], plan)
        place = stock.offset + group[i] * stock.group + cohort * stock.cohort
        place += _year(count) * stock.year + (math.ceil((count - born[i]) / 12.0) - 1) * stock.age

        previous, top = born[i], 0
        for k in range(births.shape[1] + 1):
            date = births[i, k] if k < births.shape[1] else np.nan
            parity = min(k, plan.last_parity)
            end = date + plan.delay if date + plan.delay < stop else stop
            if begin < end:
                since = _year(previous)
                anniversary = 0.0 if plan.reached else previous - 1.0 - 12.0 * since
                early, late = min(birthday, anniversary), max(birthday, anniversary)
                birthday_first = int(birthday <= anniversary)
                first, last = _year(begin), _year(end)
                cell = base + first * flow.year + (first - cohort - 1) * flow.age
                cell += parity * flow.parity
                for year in range(first, last + 1):
                    low, high = begin - 1.0 - 12.0 * year, end - 1.0 - 12.0 * year
                    one = min(early, high) - max(0.0, low)
                    two = min(late, high) - max(early, low)
                    three = min(12.0, high) - max(late, low)
                    if one > 0.0:
                        at = np.uint64(cell + min(year - since - 1, top))
                        cells[at, 0] += w * one
                        cells[at, 1] += one
                    if two > 0.0:
                        duration = min(year - since - birthday_first, top)
                        at = np.uint64(cell + birthday_first * flow.age + duration)
                        cells[at, 0] += w * two
                        cells[at, 1] += two
                    if three > 0.0:
                        at = np.uint64(cell + flow.age + min(year - since, top))
                        cells[at, 0] += w * three
                        cells[at, 1] += three
                    cell += flow.year + flow.age
                begin = end

            if counts > 0 and not date < count:
                steps = min(counts, int((date - count) / 12.0) + 1) if date == date else counts
                duration = math.ceil((count - previous) / 12.0) - 1
                for step in range(steps):
                    women[np.uint64(place + parity * stock.parity + min(duration + step, top))] += w
                    place += stock.year + stock.age
                count, counts = count + 12.0 * steps, counts - steps

            if date != date:
                break
            if opens <= date < closes:
                year, age = _year(date), math.floor((date - origin) / 12.0)
                if plan.delay and date >= interview[i]:
                    in_last_month += 1
                elif not entry[i] <= date < seen_until:
                    unobserved += 1
                elif not plan.first_age <= age <= plan.last_age:
                    other_ages += 1
                else:
                    gap = year - _year(previous) if plan.reached else int((date - previous) / 12.0)
                    cell = base + year * flow.year + age * flow.age + parity * flow.parity
                    cells[cell + min(gap, top), 2] += w
                    cells[cell + min(gap, top), 3] += 1.0
            previous, top = date, plan.last_duration
    return in_last_month, unobserved, other_ages
