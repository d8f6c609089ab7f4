"""Births drawn in continuous time from intensities that are constant within Lexis cells."""

import math

import numpy as np

from xfert.kernels.jit import kernel

#: How the first axis of the intensities is indexed, and how age and duration are counted.
BY_COHORT, REACHED, TRIANGLES = 1, 2, 4
#: What `draw_births` returns.
DONE, UNKNOWN_CELL, TOO_MANY = 0, 1, 2


@kernel
def draw_births(
    intensity: np.ndarray,
    first_year: int,
    first_age: int,
    cells: int,
    twins: float,
    born: np.ndarray,
    end: float,
    rng: np.random.Generator,
    births: np.ndarray,
    where: np.ndarray,
) -> int:
    """Fill `births` (woman, birth) with decimal years up to `end`.

    `intensity` is (time, age, triangle, parity, duration). Its ends stand for all earlier and
    later times, and for all higher parities and durations. Each woman goes from one birthday, new
    year or anniversary of her last birth to the next, until her cumulated intensity reaches an
    exponential draw. If she meets an unknown intensity, `where` gets its year, age and parity.
    """
    times, ages, _, parities, durations = intensity.shape
    reached = (cells & REACHED) != 0
    for woman in range(born.size):
        cohort = math.floor(born[woman])
        origin = float(cohort) if reached else born[woman]
        age, parity, duration = first_age, 0, 0
        now = origin + age
        year = math.floor(now)
        last = np.inf
        left = rng.standard_exponential()
        while now < end and age < first_age + ages:
            birthday, anniversary = origin + (age + 1), last + (duration + 1)
            stop = min(birthday, year + 1.0, anniversary, end)
            time = (cohort if cells & BY_COHORT else year) - first_year
            rate = intensity[
                min(max(time, 0), times - 1),
                age - first_age,
                year - age - cohort if cells & TRIANGLES else 0,
                min(parity, parities - 1),
                min(duration, durations - 1),
            ]
            if math.isnan(rate):
                where[0], where[1], where[2] = year, age, parity
                return UNKNOWN_CELL
            if rate * (stop - now) > left:
                now += left / rate
                for _ in range(2 if twins > 0 and rng.random() < twins else 1):
                    if parity == births.shape[1]:
                        return TOO_MANY
                    births[woman, parity] = now
                    parity += 1
                last, duration = float(year) if reached else now, 0
                left = rng.standard_exponential()
            else:
                left -= rate * (stop - now)
                now = stop
                age += now >= birthday
                year += now >= year + 1.0
                duration += now >= anniversary
    return DONE
