"""The short table that a run prints."""

import math

import xarray as xr

from xfert.core.structure import last_parity_open
from xfert.report.overview import Row, count, dims_of, populations

_MOST_ROWS = 60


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
