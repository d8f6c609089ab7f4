"""The data model: Lexis shapes, dimensions, variables and status flags."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

#: Each Lexis shape, with HFD's code for it.
SHAPES = {"triangle": "TR", "period-age": "RR", "cohort-age": "VH", "period-cohort": "VV"}
TRIANGLES = ("lower", "upper")

#: A missing value at these ages makes a sum missing. Outside them it counts as zero.
CORE_AGES = (15, 49)
#: Data that span these ages count as a whole reproductive life.
WHOLE_AGES = (16, 44)

#: Dimensions with a demographic meaning. Any other tells independent populations apart.
DIMENSIONS = ("period", "cohort", "age", "triangle", "parity", "duration", "interval")

#: Attributes that say where numbers came from. Results inherit them from their input.
PROVENANCE = ("source", "simulated", "assumed", "estimated")

COORDINATES = {
    "period": "calendar year",
    "period_width": "years in the period",
    "cohort": "woman's year of birth",
    "age": "age of woman",
    "age_width": "years in the age group",
    "age_open": "whether the age group is open",
    "triangle": "Lexis triangle",
    "parity": "births that the woman already has",
    "order": "birth order",
    "parity_open": "whether the class includes all higher parities",
    "duration": "years since the last birth",
    "interval": "calendar years between two births",
    "lexis": "Lexis shape",
}


@dataclass(frozen=True)
class Variable:
    """What a variable means. `dims` are those it must have, beside any for time and population."""

    dims: tuple[str, ...]
    kind: Literal["count", "rate", "stock", "schedule", "measure"]
    units: str
    description: str


def _measure(units: str, description: str, *dims: str) -> Variable:
    return Variable(dims, "measure", units, description)


#: A result `x_by_order` that is not listed is `x` with a `parity` dimension.
VARIABLES = {
    "births": Variable(("age",), "count", "1", "live births"),
    "births_by_order": Variable(("age", "parity"), "count", "1", "live births by order"),
    "exposure": Variable(("age",), "count", "year", "woman-years"),
    "exposure_by_parity": Variable(("age", "parity"), "count", "year", "woman-years by parity"),
    "asfr": Variable(("age",), "rate", "year-1", "births per woman-year"),
    "asfr_by_order": Variable(
        ("age", "parity"), "rate", "year-1", "births by order per woman-year of all women"
    ),
    "intensity": Variable(
        ("age", "parity"), "rate", "year-1", "births per woman-year of women at the parity"
    ),
    "women": Variable(("age",), "stock", "1", "women on 1 January"),
    "progression": Variable(
        ("parity", "interval"), "schedule", "1", "next births per birth, by interval"
    ),
    "tfr": _measure("1", "total fertility rate"),
    "adjusted_tfr": _measure("1", "tempo-adjusted total fertility rate"),
    "patfr": _measure("1", "parity- and age-adjusted total fertility rate"),
    "ccf": _measure("1", "completed cohort fertility"),
    "cumulated_fertility": _measure("1", "births per woman up to the end of the age", "age"),
    "mean_age": _measure("year", "mean age at birth"),
    "cohort_mean_age": _measure("year", "cohort mean age at birth"),
    "sd_age": _measure("year", "standard deviation of the age at birth"),
    "ppr": _measure("1", "parity progression ratio", "parity"),
    "parity_distribution": _measure("1", "share of women by final parity", "parity"),
    "childlessness": _measure("1", "share of women who end childless"),
    "share_projected": _measure("1", "share of completed fertility that is projected"),
    "observed": _measure("1", "whether the cell was observed", "age"),
}

#: The variables that functions compute from.
INPUTS = tuple(name for name, variable in VARIABLES.items() if variable.kind != "measure")

#: The name that a total takes when it has a `parity` dimension.
BY_PARITY = {"births": "births_by_order", "asfr": "asfr_by_order", "exposure": "exposure_by_parity"}


class Status(IntEnum):
    """Why a result is missing, or needs care. The numbers are part of the file format."""

    OK = 0
    #: The population has no data for this cohort or year.
    NO_DATA = 1
    #: The cohort's early ages lie before the data begin.
    NOT_SEEN_FROM_START = 2
    #: An age or a year that the result needs is missing.
    GAP_IN_DATA = 3
    NO_BIRTH_ORDER = 4
    NO_PARITY_EXPOSURE = 5
    #: The method needs more years or cohorts than the population has.
    SERIES_TOO_SHORT = 6
    #: The cohort has not reached the last age that the result needs.
    UNFINISHED = 7
    #: The cohort had already passed its assumed total, so its future rates are zero.
    ASSUMED_TOTAL_PASSED = 8
    #: Meeting the assumed total would need more rescaling than is allowed.
    ASSUMED_TOTAL_NOT_MET = 9
    #: A simpler method stood in for the one that was asked for.
    FALLBACK_METHOD = 10
    NOT_CONVERGED = 11
    #: There are too few births or women for the measure to exist.
    TOO_FEW_BIRTHS = 12
    #: The pace of postponement is too near 1 to adjust for, or was held at its limit.
    TEMPO_OUT_OF_RANGE = 13
    #: The estimate lies at an end of the series, where it is the least certain.
    END_OF_SERIES = 14
    #: Unknown rates from age 45 were counted as zero.
    LATE_AGES_UNKNOWN = 15
    #: The data contradict themselves, such as more first births than women.
    INCONSISTENT_DATA = 16
    #: More of the result would be estimated than is allowed.
    TOO_MUCH_ESTIMATED = 17
