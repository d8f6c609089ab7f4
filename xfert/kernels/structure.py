"""Women by age, parity and duration, moved forward a year at a time.

The state is (parity, duration, row), so that inner loops run along age with unit stride. Row r
holds the women who reach the r-th age in the year: row 0 is the entering cohort, and there is one
row more than there are ages.
"""

import math

import numpy as np

from xfert.kernels.jit import kernel

#: The rows of `at`, which says where each year lies in a path: at -1 it lies before the path.
ENTERING, SURVIVAL, MIGRATION = 0, 1, 2
#: The bits of `notes`.
LATE_AGES_EMPTY, TOO_MANY_LEFT = 1, 2


@kernel
def project(
    women: np.ndarray,
    intensity: np.ndarray,
    start: np.ndarray,
    first_births: np.ndarray,
    entering: np.ndarray,
    survival: np.ndarray,
    migration: np.ndarray,
    first_at: np.ndarray,
    at: np.ndarray,
    first_age: int,
    from_squares: bool,
    to_squares: bool,
    by_order: np.ndarray,
    totals: np.ndarray,
    tfr: np.ndarray,
    structure: np.ndarray,
    notes: np.ndarray,
) -> None:
    """Project each population from its year `start`, an index, and leave earlier years alone.

    `women` and `intensity` are (batch, age, parity, duration). The paths are `first_births`
    (batch, time, age), which `first_at` indexes by year and row; `entering` (batch, time);
    `survival` (batch, time, row); and `migration` (batch, time, row, parity or 1).

    It fills `by_order` (births and rates, batch, year, parity, age), `totals` (births, rates and
    exposure, batch, year, age), `tfr` (batch, year, each order and then all), and `structure`
    (batch, year, parity, duration or 1, age).
    """
    _, ages, parities, durations = women.shape
    rows = ages + 1
    now, then = np.zeros((parities, durations, rows)), np.zeros((parities, durations, rows))
    hazard, chance = np.zeros((parities, durations, rows + 1)), np.zeros_like(now)
    again, older, births = (
        np.zeros((parities, rows)),
        np.zeros((parities, rows)),
        np.zeros((parities, rows)),
    )
    alive = np.zeros(rows + 1)
    for i in range(women.shape[0]):
        usual = _load(women[i], intensity[i], first_age, now, hazard)
        _chances(hazard, now, from_squares, chance, again, older)
        for year in range(start[i], tfr.shape[1]):
            girls = entering[i, at[ENTERING, year]] if at[ENTERING, year] >= 0 else usual
            now[0, 0, 0] = girls
            if year == start[i]:
                for r in range(1, rows):
                    if now[0, 0, r] < 0:
                        now[0, 0, r] = girls
            _record(now, structure[i, year])
            _first_births(first_births[i], first_at[year], hazard, from_squares, chance, older)
            lives, moves = at[SURVIVAL, year], at[MIGRATION, year]
            if lives >= 0 or moves >= 0:
                notes[i] |= _half_year(now, survival[i], lives, migration[i], moves)
            _give_birth(now, chance, again, births, alive)
            if lives >= 0 or moves >= 0:
                notes[i] |= _half_year(now, survival[i], lives, migration[i], moves)
            _grow_older(now, then)
            now, then = then, now
            notes[i] |= _rates(
                births, alive, older, first_age, to_squares, i, year, by_order, totals, tfr
            )


@kernel
def _load(
    women: np.ndarray, intensity: np.ndarray, first_age: int, now: np.ndarray, hazard: np.ndarray
) -> float:
    """Lay one population out by rows, with -1 for girls who were not counted.

    `hazard` gets a zero before the first age and after the last. The result is the usual size
    of an entering cohort: the mean of the five youngest that were counted.
    """
    ages, parities, durations = women.shape
    now.fill(0.0)
    usual, cohorts = 0.0, 0
    for x in range(ages):
        outer = not 15 <= first_age + x <= 49
        for p in range(parities):
            for d in range(durations):
                count, rate = women[x, p, d], intensity[x, p, min(d, intensity.shape[2] - 1)]
                if not (math.isnan(count) and (outer or (p == 0 and d > 0))):
                    now[p, d if p else 0, x + 1] += count
                hazard[p, d, x + 1] = 0.0 if outer and math.isnan(rate) else rate
    youngest = True
    for r in range(1, ages + 1):
        size, next_size = _cohort_size(now, r), _cohort_size(now, min(r + 1, ages))
        # A survey reaches only those of its youngest cohort who had their birthday in time.
        if first_age + r <= 15 and (size == 0 or (youngest and size < 0.75 * next_size)):
            for p in range(parities):
                for d in range(durations):
                    now[p, d, r] = 0.0
            now[0, 0, r] = -1.0
        else:
            usual, cohorts = usual + size, cohorts + 1
            if cohorts == 5:
                break
        youngest &= size == 0
    return usual / cohorts


@kernel
def _cohort_size(now: np.ndarray, row: int) -> float:
    size = 0.0
    for p in range(now.shape[0]):
        for d in range(now.shape[1]):
            size += now[p, d, row]
    return size


@kernel
def _chances(
    hazard: np.ndarray,
    now: np.ndarray,
    squares: bool,
    chance: np.ndarray,
    again: np.ndarray,
    older: np.ndarray,
) -> None:
    """A mother's `chance` of a birth in the year, and that of one `again` after a birth in it.

    `older` is the share of a row's births that come after the birthday.
    """
    parities, durations, rows = chance.shape
    for p in range(1, parities):
        for r in range(rows):
            after_all, whole = 0.0, 0.0
            for d in range(durations):
                e = min(d + 1, durations - 1)
                before, after = 0.0, hazard[p, e, r + 1]
                if squares:  # the birthday and the anniversary fall independently in the year
                    before = hazard[p, d, r] / 3 + hazard[p, e, r] / 6
                    after = hazard[p, d, r + 1] / 6 + after / 3
                chance[p, d, r] = 1 - math.exp(-before - after)
                if before + after > 0:
                    weight = now[p, d, r] + 1e-30
                    after_all, whole = after_all + weight * after, whole + weight * (before + after)
            older[p, r] = after_all / whole if whole > 0 else 1 - r / (rows - 1)
            rate = hazard[p, 0, r + 1]
            if squares:
                rate = (hazard[p, 0, r] + 2 * rate) / 3
            again[p, r] = 1 + math.expm1(-rate) / rate if rate != 0 else 0.0


@kernel
def _first_births(
    path: np.ndarray,
    at: np.ndarray,
    hazard: np.ndarray,
    squares: bool,
    chance: np.ndarray,
    older: np.ndarray,
) -> None:
    """The chance of a first birth: from the scenario where it has a value, or else the latest."""
    rows = at.size
    for r in range(rows):
        before, after = hazard[0, 0, r], hazard[0, 0, r + 1]
        if at[r] >= 0:
            if r > 0 and not math.isnan(path[at[r], r - 1]):
                before = path[at[r], r - 1]
            if r < rows - 1 and not math.isnan(path[at[r], r]):
                after = path[at[r], r]
        chance[0, 0, r] = 1 - math.exp(-(before + after) / 2 if squares else -after)
        older[0, r] = after / (before + after) if before + after > 0 else 1 - r / (rows - 1)


@kernel
def _half_year(
    now: np.ndarray, survival: np.ndarray, lives: int, migration: np.ndarray, moves: int
) -> int:
    """Half of a year's deaths and migrants. Migrants resemble the residents whom they join."""
    parities, durations, rows = now.shape
    classes, note = migration.shape[2], 0
    span = parities // classes
    for r in range(rows):
        kept = math.sqrt(survival[lives, r]) if lives >= 0 else 1.0
        for c in range(classes):
            residents = 0.0
            for p in range(c * span, (c + 1) * span):
                for d in range(durations):
                    residents += now[p, d, r]
            migrants = migration[moves, r, c] / 2 if moves >= 0 else 0.0
            if kept * residents + migrants < 0:
                migrants, note = -kept * residents, TOO_MANY_LEFT
            factor = max(kept + migrants / residents, 0.0) if residents > 0 else 1.0
            for p in range(c * span, (c + 1) * span):
                for d in range(durations):
                    now[p, d, r] *= factor
            if residents == 0:
                now[c, 0, r] = migrants
    return note


@kernel
def _give_birth(
    now: np.ndarray, chance: np.ndarray, again: np.ndarray, births: np.ndarray, alive: np.ndarray
) -> None:
    """Take the year's births out of `now`, age the durations, and put new mothers in at 0."""
    parities, durations, rows = now.shape
    births.fill(0.0)
    alive.fill(0.0)
    for p in range(parities):
        for d in range(durations if p else 1):
            for r in range(rows):
                count = now[p, d, r]
                born = count * chance[p, d, r] if count != 0 else 0.0
                alive[r] += count
                births[p, r] += born
                now[p, d, r] = count - born
    for p in range(1, parities):
        for d in range(durations - 1, 0, -1):
            keep = d == durations - 1
            for r in range(rows):
                now[p, d, r] = now[p, d - 1, r] + (now[p, d, r] if keep else 0.0)
        last = p == parities - 1
        for r in range(rows):
            mothers = births[p - 1, r] + (births[p, r] if last else 0.0)
            more = mothers * again[p, r] if mothers != 0 else 0.0
            staying = now[p, 0, r] if durations == 1 else 0.0
            now[p, 0, r] = staying + (mothers if last else mothers - more)
            births[p, r] += more / (1 - again[p, r]) if last and more != 0 else more


@kernel
def _grow_older(now: np.ndarray, then: np.ndarray) -> None:
    for p in range(now.shape[0]):
        for d in range(now.shape[1] if p else 1):
            then[p, d, 0] = 0.0
            for r in range(now.shape[2] - 1):
                then[p, d, r + 1] = now[p, d, r]


@kernel
def _record(now: np.ndarray, out: np.ndarray) -> None:
    pooled = out.shape[1] == 1
    for p in range(now.shape[0]):
        for d in range(now.shape[1]):
            if pooled and d > 0:
                for x in range(out.shape[2]):
                    out[p, 0, x] += now[p, d, x + 1]
            else:
                for x in range(out.shape[2]):
                    out[p, d, x] = now[p, d, x + 1]


@kernel
def _rates(
    births: np.ndarray,
    alive: np.ndarray,
    older: np.ndarray,
    first_age: int,
    squares: bool,
    i: int,
    year: int,
    by_order: np.ndarray,
    totals: np.ndarray,
    tfr: np.ndarray,
) -> int:
    """Births, exposure and rates in the cells that are wanted. `alive` is used up."""
    parities, ages, note = births.shape[0], totals.shape[3], 0
    for x in range(ages):
        exposure = (alive[x] + alive[x + 1]) / 2 if squares else alive[x]
        totals[0, i, year, x], totals[2, i, year, x] = 0.0, exposure
        alive[x] = 1 / exposure if exposure != 0 else np.nan
        if exposure == 0 and not 15 <= first_age + x < 45:
            alive[x] = 0.0
            note |= LATE_AGES_EMPTY if 45 <= first_age + x <= 49 else 0
    tfr[i, year, parities] = 0.0
    for p in range(parities):
        for x in range(ages):
            born = births[p, x]
            if squares:
                born = born * older[p, x] + births[p, x + 1] * (1 - older[p, x + 1])
            by_order[0, i, year, p, x], by_order[1, i, year, p, x] = born, born * alive[x]
            totals[0, i, year, x] += born
        total = 0.0
        for x in range(ages):
            total += by_order[1, i, year, p, x]
        tfr[i, year, p] = total
        tfr[i, year, parities] += total
    for x in range(ages):
        totals[1, i, year, x] = totals[0, i, year, x] * alive[x]
    return note
