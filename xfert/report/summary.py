"""What a reader came for, in sentences made from the numbers."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xfert.report.overview import EARLIER_COHORT, HEADLINE_AGE, RECENT_YEARS, Row, share

REPLACEMENT = 2.1
#: A smaller difference in births per woman is called none.
_SLIGHT = 0.02
_ROUGH = "rough, since it lacks birth order"

Paragraphs = Iterator[tuple[str, str]]


def about_one(row: Row, interval: str) -> Paragraphs:
    """A heading and a few sentences on each of: the level, timing, cohorts and the forecast."""
    if not math.isnan(row.tfr):
        text = f"The TFR was {row.tfr:.2f}" + (f" in {_years(row)}" if row.years else "")
        if abs(row.change) >= _SLIGHT:
            way = "up" if row.change > 0 else "down"
            text += f", {way} from {row.tfr - row.change:.2f} ten years before"
        elif not math.isnan(row.change):
            text += ", much as ten years before"
        yield "Now", f"{text}.{_chance([row])}"
    if not math.isnan(effect := row.timing):
        if abs(effect) < _SLIGHT:
            text = "Changes in the age at birth hardly moved the TFR in recent years."
        else:
            cause, verb = ("Later", "lowered") if effect > 0 else ("Earlier", "raised")
            text = (
                f"{cause} births have {verb} it: in the last {RECENT_YEARS} years it averaged "
                f"{row.adjusted_tfr - effect:.2f}, and without that shift would have been about "
                f"{row.adjusted_tfr:.2f}."
            )
        yield "Timing", text + f" This estimate is {_ROUGH}." * row.rough_timing
    if not math.isnan(row.ccf):
        text = f"Women born in {row.cohort} "
        if row.share_projected > 0:
            text += f"are projected to end with {row.ccf:.2f} births on average"
            text += _range(row.ccf_interval, interval)
        else:
            text += f"had {row.ccf:.2f} births on average"
        if not math.isnan(row.earlier_ccf):
            text += f", against {row.earlier_ccf:.2f} for those born {EARLIER_COHORT} years earlier"
        if row.share_projected > 0:
            text += f". Of their births, {share(row.share_projected)} are still to come"
        yield "Cohorts", text + "."
    if row.until:
        text = f"The TFR is forecast at {row.forecast:.2f} in {row.until}"
        text += _range(row.forecast_interval, interval)
        yield "Ahead", f"{text}. Frozen rates would keep it at {row.tfr:.2f}."


def about_all(rows: Sequence[Row], interval: str) -> Paragraphs:
    """`about_one` for several populations. Each counts once, whatever its size."""
    if now := _having(rows, lambda row: row.tfr):
        years = sorted({row.years[1] for row in now if row.years})
        text = f"In {years[0]}, the TFR " if len(years) == 1 else "The latest TFR "
        text += _spread(now, lambda row: row.tfr, dated=len(years) > 1) + ". "
        below = sum(row.tfr < REPLACEMENT for row in now)
        text += f"It was below the replacement level of about {REPLACEMENT} in "
        text += _count(below, len(now)) + "."
        if changed := _having(now, lambda row: row.change):
            text += f" Over ten years it {_moves([row.change for row in changed])}."
        yield "Now", text + _chance(now)
    if timed := _having(rows, lambda row: row.timing):
        later = [row.timing for row in timed if row.timing >= _SLIGHT]
        earlier = [-row.timing for row in timed if row.timing <= -_SLIGHT]
        text = f"In the last {RECENT_YEARS} years of data, later births lowered the TFR in "
        text += _count(len(later), len(timed)) + " with an estimate" * (len(timed) < len(rows))
        text += f", typically by {np.median(later):.2f}." if later else "."
        text += f" Earlier births raised it in {len(earlier)}." if earlier else ""
        if rough := sum(row.rough_timing for row in timed):
            which = "The" if rough == len(timed) else f"For {rough} of them the"
            text += f" {which} estimate is {_ROUGH}."
        yield "Timing", text
    if done := _having(rows, lambda row: row.ccf):
        cohorts = {row.cohort for row in done}
        who = (
            f"born in {done[0].cohort}"
            if len(cohorts) == 1
            else f"aged {HEADLINE_AGE} in the last year"
        )
        projected = any(row.share_projected > 0 for row in done)
        text = f"For women {who}, {'projected ' * projected}completed fertility "
        text += _spread(done, lambda row: row.ccf, "ranges", "is") + "."
        if both := _having(done, lambda row: row.earlier_ccf):
            moves = _moves([row.ccf - row.earlier_ccf for row in both], "is lower", "is higher")
            text += f" Against women born {EARLIER_COHORT} years earlier, it {moves}."
        yield "Cohorts", text
    if ahead := [row for row in rows if row.until]:
        text = f"The forecast TFR for {ahead[0].until} "
        text += _spread(ahead, lambda row: row.forecast, "ranges", "is") + "."
        if bounded := _having(ahead, lambda row: row.forecast_interval[0]):
            ends = np.array([row.forecast_interval for row in bounded])
            inside = sum(
                low <= row.tfr <= high for row, (low, high) in zip(bounded, ends, strict=True)
            )
            text += (
                f" The {interval} is typically {np.median(np.diff(ends)):.2f} wide. It includes "
                "the latest TFR, at which frozen rates would stay, in "
                f"{_count(inside, len(bounded))}."
            )
        yield "Ahead", text


def _having(rows: Sequence[Row], value: Callable[[Row], float]) -> list[Row]:
    return [row for row in rows if not math.isnan(value(row))]


def _years(row: Row) -> str:
    return "–".join(map(str, dict.fromkeys([row.period, row.years[1] if row.years else None])))


def _range(ends: tuple[float, float], interval: str) -> str:
    return f" ({interval} {ends[0]:.2f}–{ends[1]:.2f})" if ends[1] > ends[0] else ""


def _spread(
    rows: Sequence[Row],
    value: Callable[[Row], float],
    ranged: str = "ranged",
    was: str = "was",
    *,
    dated: bool = False,
) -> str:
    low, high = (
        f"{value(row):.2f} in {row.title}" + f" ({row.period})" * dated
        for row in (min(rows, key=value), max(rows, key=value))
    )
    if low == high:
        return f"{was} {low}" if len(rows) == 1 else f"{was} {value(rows[0]):.2f} in all"
    middle = f", with a median of {np.median([value(row) for row in rows]):.2f}"
    return f"{ranged} from {low} to {high}" + middle * (len(rows) > 2)


def _count(some: int, total: int) -> str:
    if some in (0, total):
        return "none" if not some else {1: "the one", 2: "both"}.get(total, f"all {total}")
    return f"{some} of {total}"


def _moves(changes: Sequence[float], fell: str = "fell", rose: str = "rose") -> str:
    down, up = (sum(sign * change >= _SLIGHT for change in changes) for sign in (-1, 1))
    if not down and not up:
        return "hardly differs"
    (most, first), (rest, second) = sorted([(down, fell), (up, rose)], reverse=True)
    text = f"{first} in {_count(most, len(changes))}" + f" and {second} in {rest}" * bool(rest)
    middle = f". The median difference is {np.median(changes):+z.2f}".replace("-", "−")
    return text + middle * (len(changes) > 2)


def _chance(rows: Sequence[Row]) -> str:
    """A warning where there are so few births that chance shows in the second decimal."""
    known = _having(rows, lambda row: row.tfr_error)
    if not known or (error := 1.96 * np.median([row.tfr_error for row in known])) < _SLIGHT:
        return ""
    ranks = ", so the ranks are uncertain" * (len(rows) > 1)
    which = "a typical" if ranks else "this"
    return f" Chance alone can move {which} TFR by {error:.2f} either way{ranks}."
