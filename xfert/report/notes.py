"""Why a population's results are missing or need care, in words."""

import numpy as np
import xarray as xr

from xfert.core.dataset import selected_parity, widths
from xfert.schema import REPRODUCTIVE_AGES, Status

_REASONS = {
    Status.NO_DATA: "no data for the cohort",
    Status.NOT_SEEN_FROM_START: "not seen from the start",
    Status.GAP_IN_DATA: "gap in the data",
    Status.NO_PARITY_EXPOSURE: "no exposure by parity",
    Status.UNFINISHED: "unfinished, and not projected",
    Status.ASSUMED_TOTAL_PASSED: "assumed total already passed",
    Status.FALLBACK_METHOD: "a simpler method stood in",
    Status.TEMPO_OUT_OF_RANGE: "postponement too fast to adjust for",
    Status.END_OF_SERIES: "at an end of the series",
    Status.LATE_AGES_UNKNOWN: "unknown rates from age 45 counted as zero",
    Status.OUTSIDE_EXPERIENCE: "unlike any population that the model has learnt from",
    Status.INCONSISTENT_DATA: "the data contradict themselves",
}
_LACK_OF_DATA = {
    Status.NO_DATA,
    Status.NOT_SEEN_FROM_START,
    Status.GAP_IN_DATA,
    Status.NO_BIRTH_ORDER,
}
_UNREMARKABLE = (Status.OK, Status.NO_DATA, Status.END_OF_SERIES)
OF_EVERY_SERIES = (
    "A cohort has a CCF only if the data begin by its first years of childbearing. The adjusted "
    "TFR is least certain in the first and last years of a series."
)
_TOTALS = ("tfr", "ccf", "tfr_by_order", "ccf_by_order")
#: Each result that has a status: its name for readers, its variable, and the status's.
_CHECKED = (
    ("Adjusted TFR", "adjusted_tfr", "adjusted_tfr_status"),
    ("PATFR", "patfr", "patfr_status"),
    ("PADTFR", "padtfr", "padtfr_status"),
    ("CCF", "ccf", "status"),
    ("CCF by order", "ccf_by_order", "status_by_order"),
)


def reason(code: int) -> str:
    """A status flag in words."""
    return _REASONS.get(Status(code), Status(code).name.lower().replace("_", " "))


def spans(labels: np.ndarray, width: np.ndarray | int = 1) -> str:
    """Years as runs, such as "1956-1989, 2009". Many runs are cut short."""
    ends = labels + width - 1
    cuts = np.flatnonzero(labels[1:] > ends[:-1] + 1)
    pairs = zip(labels[np.append(0, cuts + 1)], ends[np.append(cuts, -1)], strict=True)
    runs = [str(first) if first == last else f"{first}-{last}" for first, last in pairs]
    return ", ".join(runs if len(runs) <= 3 else [runs[0], "...", runs[-1]])


def headline_notes(results: xr.Dataset, cohort: int | None) -> tuple[str, ...]:
    """The gaps in a population's years, and why its headline cohort is missing or needs care."""
    years, ordered = _years(results, "tfr"), _years(results, "tfr_by_order")
    notes = [] if selected_parity(results) is None else [f"order {int(results['parity']) + 1} only"]
    if years.size and (gap := np.setdiff1d(np.arange(years[0], years[-1]), years)).size:
        notes.append(f"no TFR for {spans(gap)}")
    if "forecast_status" in results and years.size:
        ahead = results["forecast_status"].values[results["period"].values > years[-1]]
        notes += [f"forecast: {reason(code)}" for code in np.setdiff1d(ahead, [Status.OK])]
    if cohort is None:
        nothing = not any(results[n].notnull().any() for n in _TOTALS if n in results)
        return ("no year or cohort is known at all ages",) if nothing else tuple(notes)
    total = _codes(results, "status", cohort)
    orders = _codes(results, "status_by_order", cohort) - total
    life = np.arange(cohort + REPRODUCTIVE_AGES[0], years.max(initial=0) + 1)
    if Status.NO_DATA in total and life.size and life[0] < years[0]:
        total = total - {Status.NO_DATA} | {Status.NOT_SEEN_FROM_START}
    # A method that needs the orders gives their lack as the total's status too.
    orders_only = life.size and np.isin(life, years).all() and not np.isin(life, ordered).all()
    if Status.NO_BIRTH_ORDER in total or (orders_only and "tfr_by_order" in results):
        total, orders = total - _LACK_OF_DATA, orders | (total & _LACK_OF_DATA)
    notes += [
        "cohort " * (code == Status.NOT_SEEN_FROM_START) + reason(code) for code in sorted(total)
    ]
    if orders & _LACK_OF_DATA and not total & _LACK_OF_DATA:
        notes.append(f"birth order only in {spans(ordered)}" if ordered.size else "no birth order")
    return (*notes, *(f"by order: {reason(code)}" for code in sorted(orders - _LACK_OF_DATA)))


def all_notes(results: xr.Dataset) -> list[tuple[str, str]]:
    """For each result of one population, where it is missing or needs care, and why.

    What `OF_EVERY_SERIES` says is left out, and results with the same note share it.
    """
    notes: dict[str, list[str]] = {}
    for words, name, flag in _CHECKED:
        if name not in results or flag not in results or not results[name].ndim:
            continue
        time = "cohort" if name.startswith("ccf") else "period"
        labels = results[time].values
        codes = results[flag].transpose(time, ...).values.reshape(labels.size, -1)
        known = results[name].notnull().transpose(time, ...).values.reshape(codes.shape)
        # Only the population's own years count, and orders only where they differ from the total.
        own = np.isin(labels, _years(results, "tfr")) | (time == "cohort")
        if name == "ccf_by_order" and "ccf" in results:
            own = results["ccf"].notnull().values
        width, found = widths(results, time), []
        for there, verb in ((False, "missing for"), (True, "needs care in")):
            for code in np.setdiff1d(
                codes[known == there],
                [*_UNREMARKABLE, *[Status.NOT_SEEN_FROM_START] * (name == "ccf")],
            ):
                hit = own & ((codes == code) & (known == there)).any(1)
                if hit.any():
                    which = "cohorts " * (time == "cohort") + spans(labels[hit], width[hit])
                    found.append(f"{verb} {which} ({reason(code)})")
        if found:
            notes.setdefault("; ".join(found) + ".", []).append(words)
    return [(", ".join(names), text) for text, names in notes.items()]


def known_at(results: xr.Dataset, name: str, time: str) -> np.ndarray:
    """At which periods or cohorts a measure is known, or in a run without totals, an order's."""
    for present in (name, f"{name}_by_order"):
        if present in results and time in results[present].dims:
            values = results.variables[present].transpose(time, ...).values
            return np.isfinite(values).reshape(len(values), -1).any(1)
    return np.zeros(0, dtype=bool)


def _years(results: xr.Dataset, name: str) -> np.ndarray:
    """Each calendar year for which a period measure is known."""
    if not (known := known_at(results, name, "period")).any():
        return np.arange(0)
    periods = zip(results["period"].values[known], widths(results, "period")[known], strict=True)
    return np.array([year for first, width in periods for year in range(first, first + width)])


def _codes(results: xr.Dataset, name: str, cohort: int) -> set[int]:
    codes = results[name].sel(cohort=cohort).values.ravel().tolist() if name in results else []
    return set(codes) - {Status.OK}
