"""Identifiers, and joining a table of births to the table of women."""

import numpy as np
import pandas as pd

from xfert.core.limits import LABELS, check_grid
from xfert.errors import FertError, warn
from xfert.io.histories import roles
from xfert.io.histories.faults import Faults, birth_faults
from xfert.io.histories.records import Records
from xfert.io.histories.roles import Layout

_MOST_BABIES = 8


def keep_live_births(table: Records, found: dict[str, int], notes: list[str]) -> None:
    """NSFG's rows are pregnancies, of which outcome 1 is a live birth. Other codes vary."""
    j = found["outcome"]
    if roles.key(table.names[found["child_born"]]) == "datend":
        live = table.numbers([j])[j] == 1
        if not live.any():
            raise FertError(f"No row of {table.name} has outcome 1, which is a live birth.")
        notes.append(f"{(~live).sum()} pregnancies whose outcome is not 1 are no births")
        table.keep(live)
    elif (outcomes := _keys(table.labels(j)).nunique()) > 1:
        warn(
            f"{table.name} has {outcomes} kinds of {table.names[j]!r}, and every row is read as a "
            "live birth. If they are pregnancies, keep only the live births first."
        )


def _keys(labels: np.ndarray) -> pd.Index:
    """Labels as text, the same whether a table held 7, 7.0 or "7"."""
    return pd.Index(labels, dtype=object).map(
        lambda v: "" if pd.isna(v) else str(v).removesuffix(".0").casefold()
    )


def warn_of_repeats(layout: Layout) -> None:
    """Warn if two rows of women have one identifier."""
    if "id" in layout.roles:
        ids = pd.Index(layout.women.labels(layout.roles["id"]))
        if (again := ids.duplicated() & ids.notna()).any():
            warn(
                f"{layout.women.name}, {layout.women.rows(again)}: the identifier repeats an "
                "earlier one, and each row counts as a woman. Remove rows that are copies."
            )


def by_woman(
    layout: Layout,
    women: dict[str, np.ndarray],
    births: np.ndarray,
    coded: np.ndarray,
    faults: Faults,
    notes: list[str],
) -> np.ndarray:
    """The rows of the table of births, as one row for each woman."""
    records, table = layout.women, layout.births
    labels = records.labels(layout.roles["id"]), table.labels(layout.table_roles["id"])
    plain = all(ids.dtype.kind == "i" for ids in labels)
    ours, theirs = map(pd.Index if plain else _keys, labels)
    if (unclear := ours.duplicated() | (ours == "")).any():
        raise FertError(
            f"{records.name}, {records.rows(unclear)}: the identifier is missing or repeats an "
            "earlier one, so births cannot be matched to women. Name a unique one with id=."
        )
    mother, babies = ours.get_indexer(theirs), _babies(layout, notes)
    matched = mother >= 0
    problems = birth_faults(women["born"][mother], women["interview"][mother], births)
    problems["the date is missing (if that means no birth, pass no_birth='')"] = (
        np.isnan(births) & ~coded & (babies != 0)
    )
    counted = np.isin(babies, range(_MOST_BABIES + 1))
    problems[f"the number of babies is not from 0 to {_MOST_BABIES}"] = ~counted & ~coded
    faults.add("the mother is not in the table of women", ~matched, table)
    for problem, among in problems.items():
        faults.add(problem, among & matched, table)
        faults.unusable[mother[among & matched]] = True
    rows = np.flatnonzero(matched & counted & ~np.isnan(births))
    rows = np.repeat(rows, babies[rows].astype(np.int64))
    rows = rows[np.argsort(mother[rows], kind="stable")]
    counts, most = np.bincount(mother[rows], minlength=len(records)), LABELS["parity"][1]
    faults.add(f"the woman has more than {most} births", counts > most)
    rank = np.arange(rows.size) - (counts.cumsum() - counts)[mother[rows]]
    width = int(np.clip(counts.max(), 1, most))
    check_grid({"women": len(records), "births": width}, table.name)
    result = np.full((len(records), width), np.nan)
    result[mother[rows], np.minimum(rank, width - 1)] = births[rows]
    return result


def _babies(layout: Layout, notes: list[str]) -> np.ndarray:
    table, j = layout.births, layout.table_roles.get("babies")
    if j is None:
        return np.ones(len(table))
    babies = table.numbers([j])[j]
    if roles.key(table.names[j]) == "nbrnaliv" and (unknown := babies == 9).any():
        notes.append(f"{unknown.sum()} deliveries with an unknown number of babies had one")
        babies = np.where(unknown, 1.0, babies)
    return babies
