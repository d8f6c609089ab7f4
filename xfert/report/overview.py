"""One row of headline results for each population of a run."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.structure import population_dims, selected_parity, widths
from xfert.report.notes import headline_notes, known_at

#: The overview shows the cohort that reached this age in a population's last year.
HEADLINE_AGE = 30


@dataclass(frozen=True)
class Row:
    """A population's headline results. What is not known is NaN, or None for a year."""

    name: str
    #: The first and the last year with a TFR, and the label of the last period.
    years: tuple[int, int] | None
    period: int | None
    tfr: float
    cohort: int | None
    ccf: float
    ccf_by_order: tuple[float, ...]
    childlessness: float
    share_projected: float
    notes: tuple[str, ...]


def dims_of(root: xr.Dataset) -> list[str]:
    """The dimensions that tell the populations of a run apart."""
    spread = {"quantile"} | ({"draw"} if "ccf_draw" in root else set())
    return [dim for dim in population_dims(root) if dim not in spread]


def count(root: xr.Dataset) -> int:
    """The number of populations."""
    return math.prod(root.sizes[dim] for dim in dims_of(root))


def populations(root: xr.Dataset, most: int) -> Iterator[tuple[Row, dict[str, int], xr.Dataset]]:
    """The row, the position and the results of the first populations. Only these are read."""
    dims = dims_of(root)
    indices = list(itertools.islice(np.ndindex(*(root.sizes[dim] for dim in dims)), most))
    root = root.isel({d: slice(max(index[i] for index in indices) + 1) for i, d in enumerate(dims)})
    root = root.compute()
    if selected_parity(root) is not None:
        names = {
            str(name).replace("_by_order", ""): name for name in sorted(root.data_vars, key=str)
        }
        root = xr.Dataset({plain: root[name] for plain, name in names.items()}, attrs=root.attrs)
    lone = str(root["country"].values) if "country" in root.coords else "all"
    for index in indices:
        place = dict(zip(dims, index, strict=True))
        labels = {dim: root[dim].values[i] for dim, i in place.items()}
        words = [x if isinstance(x, str) else f"{dim} {x}" for dim, x in labels.items()]
        results = root.isel(place)
        yield _headline(", ".join(words) or lone, results), place, results


def _headline(name: str, results: xr.Dataset) -> Row:
    years = period = cohort = None
    if (known := known_at(results, "tfr", "period")).any():
        labels, width = results["period"].values[known], widths(results, "period")[known]
        period, years = int(labels[-1]), (int(labels[0]), int(labels[-1] + width[-1] - 1))
    if (known := known_at(results, "ccf", "cohort")).size:
        labels = results["cohort"].values
        wanted = years[1] - HEADLINE_AGE if years else labels[known].max(initial=-1)
        cohort = int(wanted) if wanted in labels else None

    def value(variable: str) -> float:
        return float(at(results, variable, period=period, cohort=cohort))

    orders = at(results, "ccf_by_order", cohort=cohort)
    by_order = tuple(orders.reshape(-1).tolist()) if "ccf_by_order" in results else ()
    shares = value("childlessness"), value("share_projected")
    notes = headline_notes(results, cohort)
    return Row(name, years, period, value("tfr"), cohort, value("ccf"), by_order, *shares, notes)


def at(results: xr.Dataset, name: str, **labels: int | None) -> np.ndarray:
    """The values of a variable at a period or a cohort. They are NaN if either is absent."""
    if name not in results:
        return np.array(np.nan)
    array = results.variables[name]
    for dim in set(labels) & set(array.dims):
        found = np.flatnonzero(results.variables[dim].values == labels[dim])
        array = array.isel({dim: found[0]}) if found.size else array.isel({dim: 0}) * np.nan
    return array.values
