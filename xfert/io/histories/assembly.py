"""From columns with known roles to the checked Dataset of birth histories."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.histories import DATES, WEIGHTS, make_histories
from xfert.errors import FertError
from xfert.io.histories import dates, linking, roles
from xfert.io.histories.faults import (
    Faults,
    birth_faults,
    check_calendar,
    check_women,
    warn_of_lost_column,
    warn_of_sample,
)
from xfert.io.histories.records import Records
from xfert.io.histories.roles import Layout
from xfert.schema import COORDINATES

_AMOUNTS = (*WEIGHTS, "children")
_RESERVED = (*DATES, *WEIGHTS, *COORDINATES, "woman", "birth", "precision", "cluster", "stratum")
#: Numbers that files use to fill the columns of births that did not happen.
_FILLERS = (0, -1, -9, -99, -999, -9999, 9999, 99999, 999999, 99999999)


@dataclass(frozen=True)
class Options:
    dates: str | None
    calendar: str | None
    no_birth: list[Any] | None
    drop: bool


def assemble(
    layout: Layout, options: Options, wanted: Sequence[str] | None, interview: float | None
) -> xr.Dataset:
    """Load, convert and check the columns. `interview` is one date for all, if it is given."""
    records, notes = layout.women, list[str]()
    kept = _load(layout, wanted, notes)
    women, births, coded, precision = _values(layout, options, interview, notes)
    others = _others(layout, kept)
    if options.calendar is None:
        check_calendar(women["interview"], others, records.name)
    faults = Faults(records, np.zeros(len(records), dtype=bool))
    check_women(faults, women)
    if layout.table is None:
        linking.warn_of_repeats(layout)
        warn_of_lost_column(records, layout.dated, births)
        own = women["born"][:, None], women["interview"][:, None]
        for problem, among in birth_faults(*own, births).items():
            faults.add(problem, np.asarray(among.any(axis=1)))
    else:
        births = linking.by_woman(layout, women, births[:, 0], coded[:, 0], faults, notes)
    faults.report(options.drop)
    usable = ~faults.unusable
    warn_of_sample(records, (~np.isnan(births)).sum(axis=1), women, others, usable)
    women.pop("children", None)
    if "all_women_factor" in women and (women["all_women_factor"][usable] == 1).all():
        del women["all_women_factor"]
    attrs = _attrs(layout, notes, int(faults.unusable.sum()))
    columns: dict[str, Any] = {name: values[usable] for name, values in women.items()}
    h = make_histories(child_born=births[usable], precision=precision, attrs=attrs, **columns)
    h = h.assign({name: ("woman", values[usable]) for name, values in others.items()})
    for group, factor in roles.OWN_FACTORS.items():
        if group in h and factor in h and "all_women_factor" in h:
            h[group].attrs["all_women_factor"] = factor
    return h


def _load(layout: Layout, wanted: Sequence[str] | None, notes: list[str]) -> list[int]:
    """Read the columns in use, keep the live births, and return the columns that are labels."""
    values = [j for role, j in layout.roles.items() if role in (*DATES, *_AMOUNTS)]
    if layout.table is None:
        if set(values) & set(layout.dated):
            raise FertError("child_born takes in one of the woman's own columns. List the names.")
        values += layout.dated
    kept = roles.other_columns(layout.women, {*values} - {layout.roles.get("children")}, wanted)
    layout.women.load(values, sorted({*kept, *layout.roles.values()} - set(values)))
    if (table := layout.table) is not None:
        table.load([*layout.table_roles.values()], [])
        if "outcome" in layout.table_roles:
            linking.keep_live_births(table, layout.table_roles, notes)
    return kept


def _values(
    layout: Layout, options: Options, interview: float | None, notes: list[str]
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray, str]:
    """The women's dates and amounts, the births by row and column, which of these were codes for
    no birth, and the precision."""
    women, births = layout.women, layout.births
    coded = births.blank(layout.dated, [str(code) for code in options.no_birth or ()])
    own = {role: (women, j) for role, j in layout.roles.items() if role in DATES}
    dated = [(births, j) for j in layout.dated]
    written = "%" in (options.dates or "")
    numeric = [c for c in (*own.values(), *dated) if dates.is_numeric(*c)]
    numeric = [(r, j) for r, j in numeric if not written or j in r.typed]
    amounts = {role: (women, j) for role, j in layout.roles.items() if role in _AMOUNTS}
    if "children" in amounts and women.labels(amounts["children"][1]).dtype.kind not in "if":
        del amounts["children"]
    read: dict[tuple[Records, int], np.ndarray] = {}
    for records in dict.fromkeys((women, births)):
        columns = [j for r, j in (*numeric, *amounts.values()) if r is records]
        read |= {(records, j): values for j, values in records.numbers(columns).items()}
    result = {role: _scaled(read[c], role, women.names[c[1]]) for role, c in amounts.items()}
    _empty_codes(layout, read, coded, options.no_birth, result.get("children"), notes)
    months, monthly = _months(own, dated, numeric, read, options, notes)
    result |= {role: months[c] for role, c in own.items()}
    if interview is not None:
        result["interview"] = np.full(len(women), interview)
    elif "interview" not in result:
        if np.isnan(result["exit"]).any():
            raise FertError(
                f"{women.name}, {women.rows(np.isnan(result['exit']))}: exit is empty. Give the "
                "date on which the register ends, as interview=."
            )
        result["interview"] = np.full(len(women), result["exit"].max())
    result["child_born"] = np.stack([months[c] for c in dated], axis=1)
    precision = _round(result, monthly, notes)
    return result, result.pop("child_born"), coded, precision


def _months(
    own: dict[str, tuple[Records, int]],
    dated: list[tuple[Records, int]],
    numeric: list[tuple[Records, int]],
    read: dict[tuple[Records, int], np.ndarray],
    options: Options,
    notes: list[str],
) -> tuple[dict[tuple[Records, int], np.ndarray], bool]:
    """Every column of dates in century months, and whether any is written without days."""
    written = [c for c in (*own.values(), *dated) if c not in numeric]
    unit = options.dates if options.dates in dates.UNITS else None
    values, monthly = dates.calendar_dates(written, None if unit else options.dates)
    months = dict(zip(written, values, strict=True))
    filled = [c for c in numeric if not np.isnan(read[c]).all()]
    if filled and unit is None:
        end = own.get("interview", own.get("exit"))
        both = own["born"] in filled and end in filled
        unit = dates.unit_of(
            read[filled[0] if not both else own["born"]], read[end] if both and end else None
        )
        notes.append(f"dates={unit!r}")
    shift = dates.CALENDARS[options.calendar or "gregorian"]
    if shift and (unit != "cmc" or written):
        raise FertError("calendar converts century-month codes only. Convert other dates first.")
    months |= {c: dates.from_numbers(read[c], unit or "cmc") + shift for c in numeric}
    if unit == "years":
        dates.warn_of_whole_years([months[c] for c in (own["born"], *dated)])
    whole = all(np.array_equal(np.floor(months[c]), months[c], equal_nan=True) for c in filled)
    return months, monthly or (bool(filled) and unit in ("cmc", "yyyymm") and whole)


def _round(values: dict[str, np.ndarray], monthly: bool, notes: list[str]) -> str:
    """Settle the precision, and cut the dates to whole months if that is what they are."""
    phase = None if monthly else dates.month_phase([values["born"], values["child_born"]])
    if phase is None and not monthly:
        return "exact"
    if phase is not None:
        notes.append("precision is 'month', because all dates of birth share one day of the month")
    # Decimal years that were rounded can fall just short of the month that they open.
    slack = 0.07 if phase is not None and phase < 0.07 else 0.0
    for name in DATES.keys() & values.keys():
        values[name] = np.floor(values[name] + slack)
    return "month"


def _scaled(values: np.ndarray, role: str, name: str) -> np.ndarray:
    if role == "weight" and roles.key(name) == "v005":
        return values / 1e6
    in_per_cent = role == "all_women_factor" and 2 * (values >= 100).sum() > values.size
    return values / 100 if in_per_cent else values


def _empty_codes(
    layout: Layout,
    read: dict[tuple[Records, int], np.ndarray],
    coded: np.ndarray,
    codes: list[Any] | None,
    children: np.ndarray | None,
    notes: list[str],
) -> None:
    """Turn the codes for no birth into NaN.

    9999 can also be a birth of unknown date. So a filler is taken unasked only if it is 0, or
    stands in place of empty cells, or leaves each woman her stated number of children.
    """
    columns = {
        i: (layout.births, j) for i, j in enumerate(layout.dated) if (layout.births, j) in read
    }
    if not columns:
        return
    values = np.stack([read[c] for c in columns.values()], axis=1)
    if codes is None and layout.table is None:
        codes = [code for code in _FILLERS if (values == code).any()]
        real = ~np.isnan(values) & ~np.isin(values, codes)
        agrees = children is not None and np.array_equal(real.sum(axis=1), children)
        if not agrees and (len(codes) > 1 or np.isnan(values).any()):
            codes = [code for code in codes if code == 0]
        notes += [f"no_birth={code}" for code in codes]
    marked = np.isin(
        values, [float(code) for code in codes or () if isinstance(code, numbers.Real)]
    )
    if "" in (codes or ()):
        marked |= np.isnan(values)
    for k, (i, column) in enumerate(columns.items()):
        coded[:, i] |= marked[:, k]
        read[column] = np.where(marked[:, k], np.nan, values[:, k])


def _others(layout: Layout, kept: list[int]) -> dict[str, np.ndarray]:
    records = layout.women
    others: dict[str, np.ndarray] = {
        r: records.labels(layout.roles[r]) for r in ("cluster", "stratum") if r in layout.roles
    }
    for j in kept:
        name = roles.variable_name(records.names[j])
        if layout.roles.get(name) == j and name in others:
            continue
        while name in others or name in _RESERVED:
            name += "_"
        values = records.labels(j)
        if name.startswith("awfact") and values.dtype.kind in "if":
            values = _scaled(values.astype(float), "all_women_factor", name)
        others[name] = values
    return others


def _attrs(layout: Layout, notes: list[str], dropped: int) -> dict[str, Any]:
    taken = {role: layout.women.names[j] for role, j in layout.roles.items()}
    taken["child_born"] = " ".join(layout.births.names[j] for j in layout.dated)
    attrs: dict[str, Any] = {"columns": ", ".join(f"{role}={name}" for role, name in taken.items())}
    return attrs | ({"assumed": "; ".join(notes)} if notes else {}) | {"women_left_out": dropped}
