"""Cutting women's lives into cells of period, age, parity and duration.

Dates are century months, and years count from 1900. `births` has a row for each woman, in
rising order with NaN at the end. Results are added to flat arrays. A cell lies at
``base[woman] + year * strides[0] + age * strides[1] + parity * strides[2] + duration``, which
can describe every Lexis shape, because a woman's cohort fixes her triangle.
"""

import math

import numpy as np

from xfert.kernels.jit import kernel


@kernel(inline="always")
def _year(date: float) -> int:
    return math.floor((date - 1.0) / 12.0)


@kernel
def extent(
    origin: np.ndarray, interview: np.ndarray, births: np.ndarray
) -> tuple[int, float, float, float]:
    """The first woman with impossible dates or -1, the least and greatest age at a birth in
    months from `origin`, and the date of the latest birth."""
    youngest, oldest, latest = np.inf, -np.inf, -np.inf
    for i in range(origin.size):
        if not 0.0 <= interview[i] - origin[i] < 1e5:
            return i, youngest, oldest, latest
        previous = origin[i]
        for k in range(births.shape[1]):
            date = births[i, k]
            if date == date:
                if not previous <= date <= interview[i]:
                    return i, youngest, oldest, latest
                youngest = min(youngest, date - origin[i])
                oldest = max(oldest, date - origin[i])
                latest = max(latest, date)
            previous = date
    return -1, youngest, oldest, latest


@kernel
def add_exposure(
    origin: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    births: np.ndarray,
    weight: np.ndarray,
    base: np.ndarray,
    strides: np.ndarray,
    last_parity: int,
    last_duration: int,
    delay: float,
    reached: bool,
    out: np.ndarray,
) -> None:
    """Add the months lived from `start` to `stop` to `out`: weighted, then unweighted.

    A woman changes parity `delay` months after the date of a birth. If `reached`, durations
    rise on 1 January. Within a spell at one parity, her birthday and that of her youngest child
    cut every calendar year into the same three parts.
    """
    by_year, by_age, by_parity = strides[0], strides[1], strides[2]
    for i in range(origin.size):
        w, cohort = weight[i], _year(origin[i])
        birthday = origin[i] - 1.0 - 12.0 * cohort
        begin, previous = start[i], origin[i]
        for k in range(births.shape[1] + 1):
            date = births[i, k] if k < births.shape[1] else np.nan
            final = not date + delay < stop[i]
            end = stop[i] if final else date + delay
            if begin < end:
                since, top = _year(previous), last_duration if k else 0
                anniversary = 0.0 if reached else previous - 1.0 - 12.0 * since
                early, late = min(birthday, anniversary), max(birthday, anniversary)
                middle_age = by_age if birthday <= anniversary else 0
                first, last = _year(begin), _year(end)
                cell = base[i] + first * by_year + (first - cohort - 1) * by_age
                cell += min(k, last_parity) * by_parity
                for year in range(first, last + 1):
                    one, two, three = early, late - early, 12.0 - late
                    if year == first or year == last:  # noqa: SIM109
                        low, high = begin - 1.0 - 12.0 * year, end - 1.0 - 12.0 * year
                        one = min(early, high) - max(0.0, low)
                        two = min(late, high) - max(early, low)
                        three = min(12.0, high) - max(late, low)
                    before, after = min(year - since - 1, top), min(year - since, top)
                    if one > 0.0:
                        at = np.uint64(cell + before)
                        out[at, 0] += w * one
                        out[at, 1] += one
                    if two > 0.0:
                        at = np.uint64(cell + middle_age + (before if middle_age else after))
                        out[at, 0] += w * two
                        out[at, 1] += two
                    if three > 0.0:
                        at = np.uint64(cell + by_age + after)
                        out[at, 0] += w * three
                        out[at, 1] += three
                    cell += by_year + by_age
                begin = end
            if final:
                break
            previous = date


@kernel
def add_births(
    origin: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    births: np.ndarray,
    weight: np.ndarray,
    base: np.ndarray,
    strides: np.ndarray,
    last_parity: int,
    last_duration: int,
    reached: bool,
    out: np.ndarray,
) -> None:
    """Add the births from `start` up to but not at `stop` to `out`: weighted, then unweighted."""
    for i in range(origin.size):
        previous = origin[i]
        for k in range(births.shape[1]):
            date = births[i, k]
            if not date < stop[i]:
                break
            if date >= start[i]:
                year, age = _year(date), math.floor((date - origin[i]) / 12.0)
                duration = year - _year(previous) if reached else int((date - previous) / 12.0)
                cell = base[i] + year * strides[0] + age * strides[1]
                cell += min(k, last_parity) * strides[2] + min(duration, last_duration if k else 0)
                out[cell, 0] += weight[i]
                out[cell, 1] += 1.0
            previous = date


@kernel
def add_women(
    born: np.ndarray,
    first: np.ndarray,
    dates: np.ndarray,
    births: np.ndarray,
    weight: np.ndarray,
    base: np.ndarray,
    strides: np.ndarray,
    last_parity: int,
    last_duration: int,
    out: np.ndarray,
) -> None:
    """Add each woman to `out` as she was just before `first`, and yearly for `dates` dates."""
    for i in range(born.size):
        left, date = dates[i], first[i]
        age = math.ceil((date - born[i]) / 12.0) - 1
        cell = base[i] + _year(date) * strides[0] + age * strides[1]
        previous = born[i]
        for k in range(births.shape[1] + 1):
            following = births[i, k] if k < births.shape[1] else np.nan
            steps = left
            if following == following:
                steps = min(left, math.floor((following - date) / 12.0) + 1)
            if steps > 0:
                duration, top = math.ceil((date - previous) / 12.0) - 1, last_duration if k else 0
                offset = min(k, last_parity) * strides[2]
                for step in range(steps):
                    out[np.uint64(cell + offset + min(duration + step, top))] += weight[i]
                    cell += strides[0] + strides[1]
                left -= steps
                date += 12.0 * steps
            if left <= 0:
                break
            previous = following


@kernel
def count_births(births: np.ndarray, start: np.ndarray, stop: np.ndarray) -> int:
    """The number of births from `start` up to but not at `stop`."""
    count = 0
    for i in range(births.shape[0]):
        for k in range(births.shape[1]):
            count += (births[i, k] >= start[i]) & (births[i, k] < stop[i])
    return count
