"""The headline results of each population of a run, and the short table that a run prints."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.dataset import last_parity_open, population_dims, selected_parity, widths
from xfert.report.notes import headline_notes, known_at

_MOST_ROWS = 60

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
    sampled = {"quantile"} | ({"draw"} if "ccf_draw" in root else set())
    return [dim for dim in population_dims(root) if dim not in sampled]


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


def text_table(root: xr.Dataset) -> str:
    """The latest TFR of each population, and the completed fertility of one of its cohorts."""
    rows = [row for row, _, _ in populations(root, _MOST_ROWS)]
    orders = [f"#{order}" for order in order_names(root)] if rows[0].ccf_by_order else []
    name = ", ".join(dims_of(root))
    header = [name, "years", "TFR", "cohort", "CCF", *orders, "childless", "projected", "notes"]
    columns = list(zip(header, *map(_cells, rows), strict=True))
    columns = [columns[0], *(c for c in columns[1:] if set(c[1:]) - {"-", ""})]
    padded = []
    for i, column in enumerate(columns):
        pad = str.ljust if i == 0 or column[0] == "notes" else str.rjust
        padded.append([pad(cell, max(map(len, column))) for cell in column])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    if count(root) > _MOST_ROWS:
        lines.append(f"... only the first {_MOST_ROWS} populations are shown")
    return "\n".join(lines)


def order_names(root: xr.Dataset) -> list[str]:
    """The birth orders of a run, such as "1", "2" and "3+"."""
    names = [str(parity + 1) for parity in root["parity"].values.reshape(-1)]
    return [*names[:-1], names[-1] + "+" * last_parity_open(root)]


def number(value: float, form: str = ".2f") -> str:
    """A number, or a dash if it is missing."""
    return "-" if math.isnan(value) else format(value, "z" + form)


def share(value: float) -> str:
    """A percentage that is never rounded to none or to all."""
    return "<1%" if 0 < value < 0.01 else ">99%" if 0.99 < value < 1 else number(value, ".0%")


def _cells(row: Row) -> list[str]:
    return [
        "".join(c if c.isprintable() else " " for c in row.name),
        "-" if row.years is None else "-".join(map(str, dict.fromkeys(row.years))),
        number(row.tfr),
        str(row.cohort or "-"),
        *map(number, (row.ccf, *row.ccf_by_order)),
        number(row.childlessness, ".0%"),
        share(row.share_projected),
        "; ".join(row.notes),
    ]
