"""One row of headline results for each population of a run."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.structure import population_dims
from xfert.schema import Status

#: The overview shows the cohort that reached this age in a population's last year.
HEADLINE_AGE = 30

#: What cannot be known of any population's oldest cohorts is no news.
_ORDINARY = (Status.OK, Status.NO_DATA, Status.NOT_SEEN_FROM_START)

REASONS = {
    Status.NO_DATA: "no data",
    Status.NOT_SEEN_FROM_START: "not seen from the start",
    Status.GAP_IN_DATA: "gap in the data",
    Status.NO_BIRTH_ORDER: "no birth order",
    Status.UNFINISHED: "unfinished, and not projected",
}


@dataclass(frozen=True)
class Row:
    """A population's headline results. What is not known is NaN, or None for a year."""

    name: str
    first_year: int | None
    last_year: int | None
    tfr: float
    cohort: int | None
    ccf: float
    ccf_by_order: tuple[float, ...]
    childlessness: float
    share_projected: float
    notes: tuple[str, ...]


def populations(root: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """The name and the results of each population."""
    dims = [dim for dim in population_dims(root) if dim not in ("quantile", "draw")]
    for index in itertools.product(*(range(root.sizes[dim]) for dim in dims)):
        one = root.isel(dict(zip(dims, index, strict=True)))
        yield ", ".join(str(one[dim].values) for dim in dims) or "all", one


def headline(name: str, results: xr.Dataset) -> Row:
    """The row of one population."""
    first = last = cohort = None
    if "tfr" in results and "period" in results.dims:
        years = results["period"].values[results["tfr"].notnull().values].tolist()
        first, last = (years[0], years[-1]) if years else (None, None)
        results = results.sel(period=last) if years else results.drop_dims("period")
    notes: list[str] = []
    if "cohort" in results.dims:
        seen = results["cohort"].values[(results["status"] != Status.NO_DATA).values]
        if seen.size:
            wanted = seen[-1] if last is None else last - HEADLINE_AGE
            cohort = int(seen[np.abs(seen - wanted).argmin()])
        notes = _notes(results, cohort)
        results = results.drop_dims("cohort") if cohort is None else results.sel(cohort=cohort)

    def value(variable: str) -> float:
        return float(results[variable]) if variable in results else np.nan

    orders = tuple(results["ccf_by_order"].values.tolist()) if "ccf_by_order" in results else ()
    shares = value("childlessness"), value("share_projected")
    return Row(name, first, last, value("tfr"), cohort, value("ccf"), orders, *shares, tuple(notes))


def reason(code: int) -> str:
    """A status flag in words."""
    return REASONS.get(Status(code), Status(code).name.lower().replace("_", " "))


def _notes(results: xr.Dataset, cohort: int | None) -> list[str]:
    """Why the headline cohort is missing or needs care, and which others are missing."""
    if cohort is None:
        return [reason(Status.NO_DATA)]
    notes = []
    for prefix, suffix in (("", ""), ("by order: ", "_by_order")):
        if f"status{suffix}" not in results:
            continue
        status = results[f"status{suffix}"].transpose("cohort", ...)
        codes = status.values.reshape(status.shape[0], -1)
        values = results.get(f"ccf{suffix}", xr.full_like(status, np.nan, float))
        missing = values.isnull().transpose("cohort", ...).values.reshape(len(codes), -1).any(1)
        own = set(codes[results["cohort"].values == cohort].ravel().tolist()) - {Status.OK}
        for code in sorted(own | (set(codes[missing].ravel().tolist()) - set(_ORDINARY))):
            cohorts = results["cohort"].values[(codes == code).any(1)]
            span = f" ({cohorts[0]}-{cohorts[-1]})" if cohorts.size > 1 else f" ({cohorts[0]})"
            note = reason(code) + ("" if code == Status.NO_BIRTH_ORDER else span)
            if note not in notes:
                notes.append(note if code == Status.NO_BIRTH_ORDER else prefix + note)
    return notes
