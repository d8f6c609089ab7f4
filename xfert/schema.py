"""The data model: Lexis shapes, dimensions, variables and status flags."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

#: Each Lexis shape, with HFD's code for it.
SHAPES = {"triangle": "TR", "period-age": "RR", "cohort-age": "VH", "period-cohort": "VV"}
TRIANGLES = ("lower", "upper")

#: A missing value at these ages makes a sum missing. Outside them it counts as zero.
REPRODUCTIVE_AGES = (15, 49)
#: Data that span these ages count as a whole reproductive life.
WHOLE_AGES = (16, 44)

#: Dimensions with a demographic meaning. Any other tells independent populations apart.
DIMENSIONS = ("period", "cohort", "age", "triangle", "parity", "duration", "interval")

#: Attributes that say where numbers came from. Results inherit them from their input.
PROVENANCE = ("source", "simulated", "assumed", "estimated")
#: The attribute that tells code how exposure by parity was made, if it was not given: "cumulated"
#: from cohorts' rates, or "cumulated_per_woman" for one woman-year at each age. It is inherited.
PARITY_EXPOSURE = "parity_exposure"
#: The attribute that tells code which calls made the numbers. It is inherited, and holds codes with
#: spaces between them: "infer_durations", "smooth", "split_ages" and "split_periods".
DERIVED_BY = "derived_by"
#: Every attribute that results inherit.
INHERITED = (*PROVENANCE, PARITY_EXPOSURE, DERIVED_BY)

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

#: The units and the long name of each result that no function takes as data.
RESULTS = {
    "adjusted_asfr": ("year-1", "tempo-adjusted births per woman-year"),
    "adjusted_asfr_by_order": ("year-1", "tempo-adjusted births by order per woman-year"),
    "adjusted_intensity": ("year-1", "tempo-adjusted births per woman-year at the parity"),
    "pace": ("1", "pace of postponement r: rates are divided by 1 - r"),
    "gamma": ("1", "yearly change in the mean age of the schedule"),
    "delta": ("year-1", "yearly change in the log of the schedule's standard deviation"),
    "adjusted_mean_age": ("year", "mean age of the adjusted schedule"),
    "converged": ("1", "whether the iteration reached its fixed point"),
    "rounds": ("1", "rounds of iteration"),
    "total_births": ("1", "live births at all ages"),
    "generation_size": ("1", "mean generation size: births / TFR"),
    "quantum": ("1", "PATFR of the tempo-adjusted intensities"),
    "tempo_effect": ("1", "share of the adjusted TFR that is lost to postponement"),
    "parity_effect": ("1", "share by which parity composition lifts the adjusted TFR"),
    "tempo_effect_on_patfr": ("1", "share of the quantum that is lost to postponement"),
    "parity_effect_on_tfr": ("1", "share by which parity composition lifts the TFR"),
    "years_lived": ("year", "years lived at the parity"),
    "mean_interval": ("year", "mean interval from reaching the parity to the next birth"),
    "mean_order": ("1", "mean birth order"),
    "birth_probability": ("1", "probability of a birth at the age and parity"),
    "parity_share": ("1", "share of the table's women at the parity as the age begins"),
    "table_births": ("1", "births per woman of the table"),
    "table_exposure": ("year", "years lived per woman of the table"),
    "remaining_intensity": ("1", "sum of the intensities from the age on"),
    "lifetime_probability": ("1", "probability of another birth from the age on"),
    "more_births": ("1", "probability of at least this many more births"),
    "cohort_sd_age": ("year", "standard deviation of the cohort's age at birth"),
    "table_mean_age": ("year", "mean age at birth in the period fertility table"),
    "crude_birth_rate": ("1e-3 year-1", "births per 1,000 people"),
    "gfr": ("year-1", "general fertility rate: births per woman-year below age 45"),
    "ceb": ("1", "mean children ever born"),
    "ceb_by_age": ("1", "mean children ever born, by age at interview"),
    "ceb_from_40": ("1", "mean children ever born to women aged 40 or more"),
    "pdtfr": ("1", "parity- and duration-adjusted total fertility rate"),
    "padtfr": ("1", "parity-, age- and duration-adjusted total fertility rate"),
    "ageing_effect": ("1", "change in later births when only first births go on being postponed"),
    "net_ageing_effect": ("1", "change in later births when every order goes on being postponed"),
    "assumed_start": ("1", "whether the cohort's parities rest on rates that were carried back"),
    "duration_profile": ("1", "intensity by duration, relative to its peak"),
    "calibration": ("1", "factor that brings the schedule to the year's registered births"),
    "past_progression": ("1", "next births per birth, by interval, before the change"),
    "births_going_on": ("1", "births per woman of the table to those who have another"),
    "births_stopping": ("1", "births per woman of the table to those who have no more"),
    "mean_age_going_on": ("year", "mean age at the birth of those who have another"),
    "mean_age_stopping": ("year", "mean age at the birth of those who have no more"),
    "progressed": ("1", "share who have had the next birth by the end of the duration"),
    "at_risk": ("1", "women without the next birth who are observed as the duration begins"),
    "median_interval": ("year", "duration by which half have had the next birth"),
    "mothers": ("1", "women in the parity cohort"),
    "unweighted_mothers": ("1", "unweighted women in the parity cohort"),
    "highest_age_covered": (
        "year",
        "highest age at which the sample has women throughout the period",
    ),
    "growth_rate": ("year-1", "stable rate of growth"),
    "nrr": ("1", "net reproduction rate"),
    "cycle_length": ("year", "length of the generational wave"),
    "contraction": ("1", "ratio of successive amplitudes of the generational wave"),
    "maternity": ("1", "births per person born, by age reached"),
    "maternity_by_order": ("1", "births per person born, by age and order"),
    "order_share": ("1", "share of stable births that are of the order"),
    "peak_year": ("year", "year of the peak"),
    "trough_year": ("year", "year of the trough that follows the peak"),
    "peak": ("1", "growth-corrected births at the peak"),
    "amplitude": ("1", "peak less trough"),
    "relative_amplitude": ("1", "amplitude over the mean of peak and trough"),
    "jump_off": ("year", "last calendar year that the data touch"),
    "assumed_ppr": ("1", "assumed progression ratio"),
    "k": ("1", "Lesthaeghe's k: the deficit, as a multiple of the standard"),
    "R": ("1", "Lesthaeghe's R: the recovery, as a multiple of the standard"),
    "share_estimated": ("1", "share of completed fertility that is estimated"),
    "ccf_at_mean_age": ("1", "CCF of the cohort that reaches its mean age at birth in the year"),
    "after": ("1", "births per woman after the birthday"),
    "before": ("1", "births per woman before the birthday"),
    "kind": ("1", "kind of shift around the birthday"),
    "ratio": ("percent", "shift ratio around the birthday"),
    "share_before": ("1", "share of births before the birthday"),
    "ccf_percent_change": ("percent", "change in completed fertility from the base cohort"),
    "ccf_difference": ("1", "completed fertility less the base cohort's"),
    "run_total": ("1", "surplus of births over the run, negative for a deficit"),
    "run_last_age": ("year", "last age of the run"),
    "run_first_age": ("year", "first age of the run"),
    "run": ("1", "number of the run of deficit or surplus"),
    "cumulated_difference": ("1", "births so far less those of the base cohort"),
    "percent_change": ("percent", "change in the rate from the base cohort"),
    "difference": ("year-1", "rate less that of the base cohort"),
    "lasting_loss": ("1", "shortfall of completed fertility from the reference"),
    "recuperation_index": ("1", "share of the trough made up"),
    "recuperated": ("1", "births made up after the trough"),
    "trough_age": ("year", "exact age at the trough"),
    "trough": ("1", "lowest cumulated difference from the reference cohort"),
    "reference_cohort": ("1", "cohort that the others are compared with"),
    "standard_recovery": ("1", "standard recovery of births by the end of the age"),
    "standard_deficit": ("1", "standard deficit of births by the end of the age"),
    "tempo_share": ("1", "share of the TFR's change that is due to timing"),
    "quantum_share": ("1", "share of the TFR's change that is due to completed fertility"),
    "mean_age_change": ("1", "years that the mean age rises by from cohort to cohort"),
    "mean_year": ("1", "year of birth plus mean age at birth"),
    "translated_tfr": ("1", "TFR that linear translation gives from cohorts"),
    "quantum_index": ("1", "TFR over the timing index"),
    "timing_index": ("1", "sum of the shares of their CCF that cohorts had in the year"),
    "timing_effect": ("1", "TFR less the standardised TFR"),
    "standardised_tfr": ("1", "TFR with the reference cohort's age pattern"),
    "before_difference": ("1", "difference in births per woman before the birthday"),
    "after_difference": ("1", "difference in births per woman after the birthday"),
    "growth_corrected_births": ("1", "growth-corrected births"),
    "women_by_interval": ("1", "women on 1 January"),
    "first_birth_probability": (
        "1",
        "yearly chance of a first birth, among women who will have one",
    ),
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
    #: The population is unlike any that the forecaster has learnt from.
    OUTSIDE_EXPERIENCE = 18
    #: Older cohorts' parities rest on rates carried back from the first year with birth order.
    ASSUMED_START = 19
