"""What can be wrong with birth histories, and the messages that say where."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from xfert.core.histories import years_from_months
from xfert.core.limits import LABELS
from xfert.errors import FertError, warn
from xfert.io.histories.records import Records

#: A birth outside these ages is taken for an error in a date.
_MOTHERS_AGES = (8, 70)
#: It takes this many women to show that the childless were left out.
_ENOUGH_WOMEN = 10
_DHS_CALENDARS = {"ET": "ethiopian", "NP": "nepali", "AF": "persian"}
_CALENDAR_CURE = (
    "For century-month codes, pass calendar='ethiopian', 'nepali' or 'persian'. Convert other "
    "dates first. If they are Gregorian as they stand, pass calendar='gregorian'."
)


@dataclass
class Faults:
    """Gathers every fault, so that one message can list them all."""

    women: Records
    #: The women who cannot be used.
    unusable: np.ndarray
    found: list[str] = field(default_factory=list)

    def add(self, problem: str, among: np.ndarray, records: Records | None = None) -> None:
        """Note a problem with some women, or with some rows of another table."""
        if among.any():
            if records is None:
                self.unusable |= among
            records = self.women if records is None else records
            self.found.append(f"{records.name}, {records.rows(among)}: {problem}.")

    def report(self, drop: bool) -> None:
        listed = "\n".join(self.found)
        if self.found and (not drop or self.unusable.all()):
            cure = "" if drop else ", or pass invalid='drop' to leave these women out"
            raise FertError(f"The birth histories have faults. Correct them{cure}.\n{listed}")
        if self.found:
            warn(f"{self.unusable.sum():,} women were left out, for these faults.\n{listed}")


def check_women(faults: Faults, women: Mapping[str, np.ndarray]) -> None:
    """Note the faults in each woman's own dates and weights."""
    born, interview = women["born"], women["interview"]
    for name, meaning in (("born", "the woman's date of birth"), ("interview", "the interview")):
        faults.add(f"{meaning} is missing", np.isnan(women[name]))
    for name in ("born", "interview", "entry", "exit"):
        if name in women:
            year, (low, high) = years_from_months(women[name]), LABELS["cohort"]
            faults.add(f"{name} is not a date from {low} to {high}", (year < low) | (year > high))
    oldest = LABELS["age"][1]
    faults.add("the interview comes before the woman's birth", interview < born)
    faults.add(
        f"the woman is over {oldest} at the interview, so the dates may be in different calendars",
        np.fmin(interview, women.get("exit", interview)) > born + 12 * oldest,
    )
    if "entry" in women:
        late = women["entry"] > np.fmin(interview, women.get("exit", interview))
        faults.add("entry comes after exit or the interview", late)
    if "exit" in women:
        faults.add("exit comes before the woman's birth", women["exit"] < born)
    for name, least in (("weight", 0), ("all_women_factor", 1)):
        if name in women:
            usable = (women[name] >= least) & (women[name] < np.inf)
            faults.add(f"{name} is missing or below {least}", ~usable)


def birth_faults(
    born: np.ndarray, interview: np.ndarray, births: np.ndarray
) -> dict[str, np.ndarray]:
    """Each problem that a birth can have, and the births that have it."""
    young, old = _MOTHERS_AGES
    late, hint = births > interview, " (if it is a code for no birth, list it in no_birth=)"
    return {
        f"a birth comes before the mother's own{hint}": births < born,
        f"a birth comes after the interview{hint}": late,
        f"the mother is under {young} or over {old} at a birth, so a date is wrong or in another "
        "calendar": (births >= born)
        & ~late
        & ((births < born + 12 * young) | (births >= born + 12 * (old + 1))),
    }


def check_calendar(interview: np.ndarray, others: Mapping[str, np.ndarray], name: str) -> None:
    """Refuse dates that show signs of another calendar."""
    known = interview[np.isfinite(interview)]
    year = int(years_from_months(np.median(known))) if known.size else 0
    codes = {str(code)[:2].upper() for code in set(others.get("v000", ()))}
    stated = others.get("v007", np.empty(0))
    if year > datetime.date.today().year + 1:
        sign = f"the interviews are in {year}, which is in the future"
    elif country := min(codes & set(_DHS_CALENDARS), default=None):
        sign = f"DHS surveys with v000 {country} use the {_DHS_CALENDARS[country]!r} calendar"
    elif stated.dtype.kind in "iuf" and ((stated > 1300) & (stated < 1500)).any():
        sign = "the year of interview, v007, is a Persian one"
    else:
        return
    raise FertError(f"{name}: the dates seem to be in another calendar: {sign}. {_CALENDAR_CURE}")


def warn_of_lost_column(records: Records, columns: Sequence[int], births: np.ndarray) -> None:
    """Warn if the numbered columns that hold births skip a number."""
    filled = ~np.isnan(births).all(axis=0)
    ends = [re.search(r"\d+$", records.names[j]) for j in np.asarray(columns)[filled]]
    numbers = {int(end[0][-3:]) for end in ends if end}
    lost = set(range(1, max(numbers, default=0))) - numbers
    if lost and all(ends) and max(numbers) <= LABELS["parity"][1]:
        warn(
            f"{records.name}: the column of births numbered {min(lost)} is absent or empty, but a "
            "later one is filled, so births may be lost. Check the export."
        )


def warn_of_sample(
    records: Records,
    counts: np.ndarray,
    women: Mapping[str, np.ndarray],
    others: Mapping[str, np.ndarray],
    kept: np.ndarray,
) -> None:
    """Warn if the women are not all women, or their births not all their births."""
    if kept.sum() >= _ENOUGH_WOMEN and counts[kept].all():
        warn(
            f"{records.name} holds mothers only: every woman has a birth. Without the childless, "
            "rates and first-birth measures are too high. Read the file of all women."
        )
    if "all_women_factor" not in women and np.any(others.get("v020", 0) == 1):
        warn(
            f"{records.name} is a sample of ever-married women (v020 is 1) without an all-women "
            "factor, so rates are too high. Include awfactt."
        )
    differ = kept & (np.abs(women.get("children", counts) - counts) > 0)
    if differ.any():
        warn(
            f"{records.name}, {records.rows(differ)}: the number of children differs from the "
            "number of dated births, so parities may be wrong. The dates are used. Check "
            "child_born= and no_birth=."
        )
