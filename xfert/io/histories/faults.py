"""What can be wrong with birth histories, and the messages that say where."""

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


@dataclass
class Faults:
    """Gathers every fault, so that one message can list them all."""

    women: Records
    #: The women who cannot be used.
    unusable: np.ndarray
    #: The rows that are no part of the sample, whose values do not matter.
    excluded: np.ndarray
    found: list[str] = field(default_factory=list)

    def add(self, problem: str, among: np.ndarray, records: Records | None = None) -> None:
        """Note a problem with some women, or with some rows of another table."""
        among = among & ~self.excluded if records is None else among
        if among.any():
            if records is None:
                self.unusable |= among
            records = self.women if records is None else records
            self.found.append(f"{records.name}, {records.rows(among)}: {problem}.")

    def report(self, drop: bool) -> None:
        listed = "\n".join(self.found)
        if self.found and (not drop or (self.unusable | self.excluded).all()):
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
