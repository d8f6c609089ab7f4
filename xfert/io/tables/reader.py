"""`read_table`: from tables as they are published to xfert's data model."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.limits import LABELS
from xfert.errors import FertError, choose
from xfert.io.cells.loading import load_sheet
from xfert.io.cells.sheet import Sheet
from xfert.io.histories.roles import WOMEN, key
from xfert.io.sources import PathLike, Source, find_sources, remember
from xfert.io.tables.assembly import assemble
from xfert.io.tables.headings import VALUE_NAMES
from xfert.io.tables.options import Log, Options
from xfert.io.tables.records import read_records
from xfert.schema import DIMENSIONS, INPUTS, SHAPES

Table: TypeAlias = PathLike | pd.DataFrame

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls")
_NAMES = (*DIMENSIONS, "order", "year", "country", "sex", *VALUE_NAMES)


def read_table(
    path: Table | Sequence[Table],
    *,
    lexis: str | None = None,
    variable: str | Sequence[str | None] | None = None,
    per: float | None = None,
    across: str | None = None,
    select: Mapping[str, Any] | None = None,
    ignore: str | Sequence[str] = (),
    relabel: Mapping[str, Any] | None = None,
    age_width: int | None = None,
    unknown: str = "spread",
    dash: str | None = None,
    decimal: str | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    strict: bool = True,
    **names: str | int,
) -> xr.Dataset:
    """Read births, women, exposure or rates by age, from a table as it was published.

    The table can be long, or wide with years, ages or birth orders across. Titles, footers and
    flags are passed over, totals are checked and never counted twice, and a withheld or absent
    cell is missing. Columns of other labels become dimensions. Whatever was assumed is in the
    attribute `assumed`. Where a table is ambiguous, the error names the cell and the argument.

    Parameters
    ----------
    path
        A CSV, TSV or Excel file, which may be in a gzip or zip archive, a DataFrame, or a list of
        them, such as one of births and one of women.
    lexis
        The Lexis shape. Unless the table says otherwise, years are taken as ``"period-age"`` and
        cohorts as ``"cohort-age"``.
    variable
        What values without a name are, such as ``"births"``; or a list, with one for each table.
    per
        1000 for rates per 1,000 women, 100 for rates in per cent, or 0.001 for women or exposure in
        thousands. A title or a heading that says so is enough.
    across
        The dimension whose labels head the columns, such as ``"cohort"`` or ``"country"``.
    select
        The rows to read, as ``{column: label or labels}``.
    ignore
        Columns to leave out, by name, and rows, by label.
    relabel
        Labels and headings to replace before they are read, such as ``{"Oct-14": "10-14"}``,
        and codes among the values, such as ``{"-999": ""}``.
    age_width
        Years in each age group, if ages are labelled by their start, or to read the groups of a
        table that has single years too.
    unknown
        ``"spread"`` births of unknown age or order in proportion, or ``"keep"`` them apart, in
        variables such as `births_unknown_age` and `births_unknown_order`.
    dash
        Whether "-" is ``"zero"`` or ``"missing"``. By default it is zero where that is plausible.
    decimal
        The decimal mark, ``"."`` or ``","``, if the numbers do not show it.
    sheet
        A workbook's sheet, by name or position from 0; or a list of sheets to combine.
    encoding
        The encoding of text that is not UTF-8, UTF-16 or Windows-1252.
    strict
        If false, faults such as duplicate keys and cells that are no numbers are left for `check`
        to report, and those cells are missing or keep their first value.
    **names
        xfert's name as the keyword and the column's as the value, such as ``age="Alter"``.
        ``order=`` counts from 1 and ``parity=`` from 0. ``women=`` are counted on 1 January.
        ``period=2023`` gives the year of a table that has none.

    Returns
    -------
    Dataset
        The table's variables, and the rates if it has both births and women or exposure.

    Examples
    --------
    >>> import pandas as pd, xfert
    >>> table = pd.DataFrame({
    ...     "Age of mother": ["Under 20", "20-24", "25-29", "30-34", "35-39", "40 and over"],
    ...     "Births per 1,000 women": [10, 50, 100, 110, 60, 10],
    ... })
    >>> ds = xfert.read_table(table)
    >>> ds.age.values, round(float(ds.fert.tfr()), 2)
    (array([15, 20, 25, 30, 35, 40]), 1.7)
    """
    options = _checked(Options(
        {"period" if name == "year" else name: given for name, given in names.items()},
        lexis, None, per, across, {} if select is None else select,
        [ignore] if isinstance(ignore, str | int) else ignore, {} if relabel is None else relabel,
        decimal, dash, unknown, age_width,
    ))  # fmt: skip
    pages = list(sheet) if isinstance(sheet, list | tuple) else [sheet]
    tables = [(source, page) for source in _sources(path) for page in pages]
    log, records = Log(), []
    try:
        for (source, page), stated in zip(tables, _variables(variable, len(tables)), strict=True):
            cells = load_sheet(source, sheet=page, encoding=encoding)  # type: ignore[arg-type]
            _refuse_histories(cells)
            records += read_records(cells, replace(options, variable=stated), log)
        _require_used(options, log, records[0].sheet.name)
        ds = assemble(records, options, log)
    except FertError as error:
        if len(tables) == 1 and log.columns and not records:
            _require_used(Options(options.names), log, cells.name)
        raise FertError("\n".join(dict.fromkeys([*log.faults, str(error)]))) from None
    ds.attrs = log.close(strict)
    files = [source for source, _ in tables if isinstance(source, Source)]
    names_of_files = ", ".join(dict.fromkeys(source.name for source in files))
    return remember(ds, names_of_files, files) if files else ds


def _refuse_histories(cells: Sheet) -> None:
    names = set(map(key, cells.row(0))) if len(cells) else set()
    if all(names.intersection(WOMEN[role].split()) for role in ("born", "interview")):
        raise FertError(
            f"{cells.name} holds birth histories, with a row for each woman. In Python, "
            "xfert.read_histories(path).fert.tabulate() turns them into a table, and "
            ".fert.to_netcdf(...) saves that for the command line."
        )


def _checked(options: Options) -> Options:
    for name, choices in {
        "lexis": SHAPES,
        "dash": ("zero", "missing"),
        "decimal": (".", ","),
        "unknown": ("spread", "keep"),
    }.items():
        if getattr(options, name) is not None:
            choose(name, getattr(options, name), choices)
    for name, given in options.names.items():
        if name not in _NAMES:
            raise FertError(
                f"read_table has no argument {name}=. Columns can be named as: {', '.join(_NAMES)}."
            )
        low, high = LABELS[name] if name in ("period", "cohort") else (1, 0)
        if not (
            isinstance(given, str)
            or (isinstance(given, numbers.Integral) and low <= int(given) <= high)
        ):
            year = f", or a year from {low} to {high}" if high else ""
            raise FertError(f"{name}={given!r} must be the name of a column{year}.")
    if options.per is not None and not (
        isinstance(options.per, numbers.Real) and 0 < options.per < np.inf
    ):
        raise FertError(f"per must be a positive number, such as 1000, not {options.per!r}.")
    if options.age_width is not None and options.age_width not in range(1, 51):
        raise FertError(f"age_width must be a whole number of years, not {options.age_width!r}.")
    if not isinstance(options.ignore, list | tuple | set):
        raise FertError(f"ignore must be a name or a list of names, not {options.ignore!r}.")
    if not isinstance(options.across, str | None):
        raise FertError(f'across must be a name, such as "cohort", not {options.across!r}.')
    for name in ("select", "relabel"):
        if not isinstance(getattr(options, name), Mapping):
            raise FertError(f'{name} must be a dict, such as {name}={{"this": "that"}}.')
    return replace(options, across="period") if options.across == "year" else options


def _sources(path: Any) -> list[Source | pd.DataFrame]:
    found: list[Source | pd.DataFrame] = []
    for item in path if isinstance(path, list | tuple) and path else [path]:
        if isinstance(item, pd.DataFrame | pd.Series):
            found.append(pd.DataFrame(item))
            continue
        tables = [s for s in find_sources(item) if s.named or is_table_name(s.name)]
        if not tables:
            raise FertError(f"{item} holds no table ({', '.join(_SUFFIXES)}). Check the path.")
        found += tables
    return found


def is_table_name(name: str) -> bool:
    """Whether a file in a folder or an archive is read as a table."""
    aside = name.lower().startswith(("readme", "licen", "notes", "metadata", "~$"))
    return PurePath(name).suffix.lower() in _SUFFIXES and not aside


def _variables(variable: Any, tables: int) -> list[str | None]:
    given = list(variable) if isinstance(variable, list | tuple) else [variable] * tables
    if len(given) != tables:
        raise FertError(f"variable has {len(given)} names for {tables} tables. Give one for each.")
    return [name and choose("variable", name, (*INPUTS, "asfr_share", "tfr")) for name in given]


def _require_used(options: Options, log: Log, where: str) -> None:
    """Refuse an argument that had no effect, since it was meant to have one."""
    asked = [f"{name}={given!r}" for name, given in options.names.items() if isinstance(given, str)]
    asked += [f"select={name!r}" for name in options.select]
    asked += [f"ignore={name!r}" for name in options.ignore]
    if options.across and "across" not in log.used:
        raise FertError(f"across={options.across!r}: no headings of {where} can be its labels.")
    if options.per and "per" not in log.used:
        kind = "rates" if options.per > 1 else "women or exposure"
        raise FertError(f"per={options.per:g} is for {kind}, and {where} has none. Leave it out.")
    for argument in asked:
        if argument not in log.used:
            raise FertError(f"{argument}: {where} has no such column. It has {log.columns[:30]}.")
