"""Women by age, parity and duration, moved forward a year at a time.

The state is (duration, parity, row), so that inner loops run over all parities and ages at once,
with unit stride. Row r holds the women who reach the r-th age in the year: row 0 is the entering
cohort, and there is one row more than there are ages. The childless stay at duration 0.

Nobody is copied from one year to the next. The state is a window on a longer tape: moved back by
one duration and one row, it shows everybody a year further on.
"""

import math

import numpy as np

from xfert.kernels.jit import kernel

#: The rows of `at`, which says where each year lies in a path: at -1 it lies before the path.
ENTERING, SURVIVAL, MIGRATION = 0, 1, 2
#: The bits of `notes`.
LATE_AGES_UNKNOWN, TOO_MANY_LEFT = 1, 2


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
    (batch, year, duration or 1, parity, row).
    """
    _, ages, parities, durations = women.shape
    rows, years = ages + 1, tfr.shape[1]
    shape, cells = (durations, parities, rows), parities * rows
    size = durations * cells
    tape, chance = np.zeros(size + years * (cells + 1)), np.zeros(shape)
    hazard, per_woman = np.zeros((durations, parities, rows + 1)), np.zeros(rows)
    again, older = np.zeros((parities, rows)), np.zeros((parities, rows))
    births, at_risk = np.zeros((parities, rows)), np.zeros((parities, rows))
    for i in range(women.shape[0]):
        head = tape.size - size
        now = tape[head:].reshape(shape)
        typical = _load(women[i], intensity[i], first_age, now, hazard)
        notes[i] |= LATE_AGES_UNKNOWN * _late_unknown(women[i], intensity[i], first_age)
        _chances(hazard, now, from_squares, chance, again, older)
        for year in range(start[i], years):
            now = tape[head : head + size].reshape(shape)
            girls = entering[i, at[ENTERING, year]] if at[ENTERING, year] >= 0 else typical
            _enter(now, girls, year == start[i])
            if year == start[i] or first_at[year, 0] >= 0:
                _first_births(first_births[i], first_at[year], hazard, from_squares, chance, older)
            lives, moves = at[SURVIVAL, year], at[MIGRATION, year]
            closed = lives < 0 and moves < 0
            out = structure[i, year].ravel()
            if not closed:
                _record(now.ravel(), out)
                notes[i] |= _half_year(now, survival[i], lives, migration[i], moves)
            # In a closed population, the women of 1 January are recorded on the way.
            copy = out[: size if closed and out.size == size else 0]
            _give_birth(now.ravel(), chance.ravel(), births.ravel(), at_risk.ravel(), copy)
            if closed and not copy.size:
                _record(at_risk.ravel(), out)
            head -= cells
            longer = tape[head : head + size + cells].reshape(durations + 1, parities, rows)
            _move_mothers(longer, again, births)
            if not closed:
                notes[i] |= _half_year(longer[:-1], survival[i], lives, migration[i], moves)
            head -= 1
            notes[i] |= _exposure(at_risk, first_age, to_squares, i, year, totals, per_woman)
            _rates(births, older, per_woman, to_squares, i, year, by_order, totals, tfr)


@kernel
def _load(
    women: np.ndarray, intensity: np.ndarray, first_age: int, now: np.ndarray, hazard: np.ndarray
) -> float:
    """Lay one population out by rows, with -1 for girls who were not counted.

    What is unknown before age 15 or from age 45 counts as zero.
    `hazard` gets a zero before the first age and after the last. The result is the mean size
    of an entering cohort: the mean of the five youngest that were counted.
    """
    ages, parities, durations = women.shape
    now.fill(0.0)
    typical, cohorts = 0.0, 0
    for x in range(ages):
        outer = not 15 <= first_age + x < 45
        for p in range(parities):
            for d in range(durations):
                count, rate = women[x, p, d], intensity[x, p, min(d, intensity.shape[2] - 1)]
                if not (math.isnan(count) and (outer or (p == 0 and d > 0))):
                    now[d if p else 0, p, x + 1] += count
                hazard[d, p, x + 1] = 0.0 if outer and math.isnan(rate) else rate
    youngest = True
    for r in range(1, ages + 1):
        size, next_size = _cohort_size(now, r), _cohort_size(now, min(r + 1, ages))
        # A survey reaches only those of its youngest cohort who had their birthday in time.
        if first_age + r <= 15 and (size == 0 or (youngest and size < 0.75 * next_size)):
            now[:, :, r] = 0.0
            now[0, 0, r] = -1.0
        else:
            typical, cohorts = typical + size, cohorts + 1
            if cohorts == 5:
                break
        youngest &= size == 0
    return typical / cohorts


@kernel
def _late_unknown(women: np.ndarray, intensity: np.ndarray, first_age: int) -> bool:
    """Whether any of the women or the intensities at ages 45-49 are unknown."""
    late = slice(max(45 - first_age, 0), 50 - first_age)
    childless = women[late, 0, 0].sum() + intensity[late, 0, 0].sum()
    return math.isnan(childless + women[late, 1:].sum() + intensity[late, 1:].sum())


@kernel
def _cohort_size(now: np.ndarray, row: int) -> float:
    size = 0.0
    for d in range(now.shape[0]):
        for p in range(now.shape[1]):
            size += now[d, p, row]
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
    durations, parities, rows = chance.shape
    after_all, whole = np.zeros(rows), np.zeros(rows)
    for p in range(1, parities):
        after_all.fill(0.0)
        whole.fill(0.0)
        for d in range(durations):
            e = min(d + 1, durations - 1)
            for r in range(rows):
                before, after = 0.0, hazard[e, p, r + 1]
                if squares:  # the birthday and the anniversary fall independently in the year
                    before = hazard[d, p, r] / 3 + hazard[e, p, r] / 6
                    after = hazard[d, p, r + 1] / 6 + after / 3
                    if before + after > 0:
                        weight = now[d, p, r] + 1e-30
                        after_all[r] += weight * after
                        whole[r] += weight * (before + after)
                chance[d, p, r] = before + after
        for r in range(rows):
            older[p, r] = after_all[r] / whole[r] if whole[r] > 0 else 1 - r / (rows - 1)
            rate = hazard[0, p, r + 1]
            if squares:
                rate = (hazard[0, p, r] + 2 * rate) / 3
            again[p, r] = 1 + math.expm1(-rate) / rate if rate != 0 else 0.0
    _to_chances(chance.ravel())


@kernel(fastmath={"contract"})
def _to_chances(hazards: np.ndarray) -> None:
    """1 − exp(−m), to rounding. Unlike a call of `exp`, this loop runs on vectors."""
    for k in range(hazards.size):
        step = (40.0 if hazards[k] > 40 else hazards[k]) / 1024
        chance = 1.0
        for term in range(9, 1, -1):
            chance = 1 - chance * step * (1 / term)
        chance *= step
        for _ in range(10):  # the chance in twice the time
            chance *= 2 - chance
        hazards[k] = chance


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
    durations, parities, rows = now.shape
    classes, note = migration.shape[2], 0
    span, residents, factor = parities // classes, np.empty(rows), np.empty(rows)
    for c in range(classes):
        residents.fill(0.0)
        for d in range(durations):
            for p in range(c * span, (c + 1) * span):
                for r in range(rows):
                    residents[r] += now[d, p, r]
        for r in range(rows):
            kept = math.sqrt(survival[lives, r]) if lives >= 0 else 1.0
            migrants = migration[moves, r, c] / 2 if moves >= 0 else 0.0
            after = kept * residents[r] + migrants
            if after < 0:
                factor[r], note = 0.0, TOO_MANY_LEFT
            elif residents[r] != 0:
                factor[r] = after / residents[r]
            else:
                now[0, c, r] += migrants
                factor[r] = 1.0
        for d in range(durations):
            for p in range(c * span, (c + 1) * span):
                for r in range(rows):
                    now[d, p, r] *= factor[r]
    return note


@kernel
def _enter(now: np.ndarray, girls: float, first_year: bool) -> None:
    """Fill row 0, and in the first year also the rows of girls who were not counted."""
    now[:, :, 0] = 0.0
    now[0, 0, 0] = girls
    if first_year:
        for r in range(1, now.shape[2]):
            if now[0, 0, r] < 0:
                now[0, 0, r] = girls


@kernel
def _record(now: np.ndarray, out: np.ndarray) -> None:
    """Copy the flat state, summed over duration if `out` has room for only one."""
    for k in range(out.size):
        out[k] = now[k]
    for first in range(out.size, now.size, out.size):
        part = now[first:]
        for k in range(out.size):
            out[k] += part[k]


@kernel
def _give_birth(
    now: np.ndarray, chance: np.ndarray, births: np.ndarray, at_risk: np.ndarray, copy: np.ndarray
) -> None:
    """Take the year's mothers out of the flat state, and sum them and all women over duration.

    `copy`, unless it is empty, gets the state as it was.
    """
    births.fill(0.0)
    at_risk.fill(0.0)
    for first in range(0, now.size, births.size):
        women, shares, before = now[first:], chance[first:], copy[first:]
        for k in range(births.size):
            count, share = women[k], shares[k]
            if copy.size:
                before[k] = count
            born = count * share if count != 0 else 0.0
            births[k] += born
            at_risk[k] += count
            women[k] = count - born


@kernel
def _move_mothers(longer: np.ndarray, again: np.ndarray, births: np.ndarray) -> None:
    """Put new mothers in at duration 0, and add the births that follow within the same year.

    `longer` is the state a duration on, with one class too many, which joins the open one.
    """
    durations, parities, rows = longer.shape[0] - 1, longer.shape[1], longer.shape[2]
    last = parities - 1
    for r in range(rows):
        longer[0, 0, r], longer[1, 0, r] = longer[1, 0, r], 0.0
    for p in range(1, last):
        for r in range(rows):
            mothers, share = births[p - 1, r], again[p, r]
            more = mothers * share if mothers != 0 else 0.0
            longer[0, p, r] = mothers - more
            births[p, r] += more
    for r in range(rows):
        mothers, share = births[last - 1, r] + births[last, r], again[last, r]
        longer[0, last, r] = mothers
        births[last, r] += mothers * share / (1 - share) if mothers != 0 else 0.0
    open_class, beyond = longer[durations - 1].ravel(), longer[durations].ravel()
    for k in range(open_class.size):
        open_class[k] += beyond[k]


@kernel
def _exposure(
    at_risk: np.ndarray,
    first_age: int,
    squares: bool,
    i: int,
    year: int,
    totals: np.ndarray,
    per_woman: np.ndarray,
) -> int:
    """Exposure in the cells that are wanted, and its inverse, which makes rates of births."""
    note = 0
    for p in range(1, at_risk.shape[0]):
        for r in range(at_risk.shape[1]):
            at_risk[0, r] += at_risk[p, r]
    for x in range(totals.shape[3]):
        exposure = (at_risk[0, x] + at_risk[0, x + 1]) / 2 if squares else at_risk[0, x]
        totals[2, i, year, x] = exposure
        per_woman[x] = 1 / exposure
        if exposure == 0:
            per_woman[x] = np.nan if 15 <= first_age + x < 45 else 0.0
            note |= LATE_AGES_UNKNOWN if 45 <= first_age + x <= 49 else 0
    return note


@kernel(fastmath={"reassoc"})
def _rates(
    births: np.ndarray,
    older: np.ndarray,
    per_woman: np.ndarray,
    squares: bool,
    i: int,
    year: int,
    by_order: np.ndarray,
    totals: np.ndarray,
    tfr: np.ndarray,
) -> None:
    """Births and rates in the cells that are wanted."""
    parities, ages = births.shape[0], totals.shape[3]
    for x in range(ages):
        totals[0, i, year, x] = 0.0
    tfr[i, year, parities] = 0.0
    for p in range(parities):
        total = 0.0
        for x in range(ages):
            born = births[p, x]
            if squares:
                born = born * older[p, x] + births[p, x + 1] * (1 - older[p, x + 1])
            by_order[0, i, year, p, x], by_order[1, i, year, p, x] = born, born * per_woman[x]
            totals[0, i, year, x] += born
            total += born * per_woman[x]
        tfr[i, year, p] = total
        tfr[i, year, parities] += total
    for x in range(ages):
        totals[1, i, year, x] = totals[0, i, year, x] * per_woman[x]
