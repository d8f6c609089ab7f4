"""The short table that a run prints."""

import itertools
import math

import xarray as xr

from xfert.core.structure import last_parity_open, population_dims
from xfert.report.overview import Row, headline, populations

_MOST_ROWS = 60


def text_table(root: xr.Dataset) -> str:
    """The latest TFR of each population, and the completed fertility of one of its cohorts."""
    shown = list(itertools.islice(populations(root), _MOST_ROWS + 1))
    rows = [headline(name, results) for name, results in shown[:_MOST_ROWS]]
    orders = [f"#{order}" for order in root["order"].values] if "ccf_by_order" in root else []
    if orders and last_parity_open(root):
        orders[-1] += "+"
    name = ", ".join(dim for dim in population_dims(root) if dim not in ("quantile", "draw"))
    header = [name, "years", "TFR", "cohort", "CCF", *orders, "childless", "projected", "notes"]
    table = [header, *map(_cells, rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(
            [row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]
        ).rstrip()
        for row in table
    ]
    if len(shown) > _MOST_ROWS:
        lines.append(f"... only the first {_MOST_ROWS} populations are shown")
    return "\n".join(lines)


def _cells(row: Row) -> list[str]:
    def number(value: float, form: str = ".2f") -> str:
        return "-" if math.isnan(value) else format(value, form)

    return [
        row.name,
        "-" if row.last_year is None else f"{row.first_year}-{row.last_year}",
        number(row.tfr),
        str(row.cohort or "-"),
        *map(number, (row.ccf, *row.ccf_by_order)),
        number(row.childlessness, ".0%"),
        number(row.share_projected, ".0%"),
        "; ".join(row.notes),
    ]
