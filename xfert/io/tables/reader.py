"""`read_table`: from tables as they are published to xfert's data model."""

import contextlib
import numbers
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from xfert.core.limits import LABELS
from xfert.errors import FertError, choose
from xfert.io.cells.sheet import column_number
from xfert.io.formats.own import read_own
from xfert.io.sources import PathLike, Source, find_sources, remember
from xfert.io.tables.assembly import assemble
from xfert.io.tables.names import VALUE_NAMES
from xfert.io.tables.options import Log, Options, listed
from xfert.io.tables.steps import load, shown, to_records
from xfert.io.urls import downloaded, is_url
from xfert.schema import DIMENSIONS, INPUTS, SHAPES

Table: TypeAlias = PathLike | pd.DataFrame

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".px")
_NAMES = (*DIMENSIONS, "order", "year", "country", "sex", *VALUE_NAMES)


def read_table(
    path: Table | Sequence[Table],
    *,
    lexis: str | None = None,
    variable: str | Sequence[str | None] | None = None,
    per: float | None = None,
    across: str | None = None,
    select: Mapping[str, Any] | None = None,
    header: int | str | Sequence[int] | None = None,
    rows: int | str | Sequence[int] | None = None,
    columns: str | Sequence[int | str] | None = None,
    sum_over: str | Sequence[str] | None = None,
    absent: str = "missing",
    ignore: str | Sequence[str] = (),
    relabel: Mapping[str, Any] | None = None,
    age_width: int | None = None,
    unknown: str = "spread",
    dash: str | None = None,
    decimal: str | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    strict: bool = True,
    step: str | None = None,
    **names: str | int,
) -> Any:
    """Read births, women, exposure or rates by age, from a table as it was published.

    The table can be long, or wide with years, ages or birth orders across. Titles, footers and
    flags are passed over, totals are checked and never counted twice, and a withheld or absent
    cell is missing. Columns of other labels become dimensions. Whatever was assumed is in the
    attribute `assumed`. Where a table is ambiguous, the error names the cell and the argument.

    Parameters
    ----------
    path
        A CSV, TSV, Excel, OpenDocument, PC-Axis, JSON-stat or SDMX-CSV file, which may be in a gzip
        or zip archive; its http or https URL; a DataFrame; or a list of them, such as one of births
        and one of women.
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
        The rows to read, as ``{column: label or labels}``. A long text table is filtered while it
        is read, so it can be far larger than memory.
    header, rows
        The rows of headings and of values, as the file numbers them from 1: one row,
        ``(first, last)``, a list, or text such as ``"9:56"``. ``header=[]`` says there are none.
    columns
        The columns of labels and values, likewise or by letter, such as ``"A,F:L"``.
    sum_over
        Columns to add the counts up over, such as ``"Marital status"``.
    absent
        Whether births that have no row are ``"missing"``, or ``"zero"`` as in some registers.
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
        A workbook's sheet, by name or position from 0; or a list of sheets to combine. By
        default, the one that has a table by age, or all that are pages of one table.
    encoding
        The encoding of text that is not Unicode, if its words do not show it.
    strict
        If false, faults such as duplicate keys and cells that are no numbers are left for `check`
        to report, and those cells are missing or keep their first value.
    step
        ``"cells"`` or ``"tidy"`` stops after that step, and returns its result as a DataFrame.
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
    options = Options(
        {"period" if name == "year" else name: given for name, given in names.items()},
        lexis, None, per, "period" if across == "year" else across,
        {} if select is None else select, [ignore] if isinstance(ignore, str | int) else ignore,
        {} if relabel is None else relabel, decimal, dash, unknown, age_width,
        _places("header", header), _places("rows", rows), _places("columns", columns),
        () if sum_over is None else listed(sum_over), absent, sheet, encoding,
    )  # fmt: skip
    _check(options)
    log = Log()
    with contextlib.ExitStack() as downloads:
        sources = _sources(path, options, downloads)
        books = [load(source, options, log) for source in sources]
    if step is not None:
        choose("step", step, ("cells", "tidy"))
        return shown([page for book in books for page in book], step, options)
    ds = read_own(books[0], options) if variable is None and len(books) == 1 else None
    if ds is None:
        ds = _dataset(books, variable, options, log)
        ds.attrs, ds.encoding["layout"] = log.close(strict), "\n".join(log.found)
    files = [source for source in sources if isinstance(source, Source)]
    return remember(ds, ", ".join(dict.fromkeys(f.name for f in files)), files) if files else ds


def _dataset(books: list[Any], variable: Any, options: Options, log: Log) -> Any:
    pages = 1 if options.sheet is None else len(listed(options.sheet))
    stated, records = _variables(variable, len(books) * pages), []
    try:
        for i, book in enumerate(books):
            records += to_records(book, stated[i * pages :][:pages], options, log)
        _require_used(options, log, records[0].sheet.name)
        ds = assemble(records, options, log)
        _require_used(options, log, records[0].sheet.name, summed=True)
    except FertError as error:
        if len(books) == 1 and log.columns and not records:
            _require_used(Options(options.names), log, "The table")
        refusal = FertError("\n".join(dict.fromkeys([*log.faults, str(error)])))
        for line in log.found:
            refusal.add_note(f"Found: {line}")
        raise refusal from None
    return ds


def _check(options: Options) -> None:
    for name, choices in {
        "lexis": SHAPES,
        "dash": ("zero", "missing"),
        "decimal": (".", ","),
        "unknown": ("spread", "keep"),
        "absent": ("missing", "zero"),
    }.items():
        if getattr(options, name) is not None:
            choose(name, getattr(options, name), choices)
    for name, given in options.names.items():
        if name not in _NAMES:
            raise FertError(
                f"read_table has no argument {name}=. Columns can be named as: {', '.join(_NAMES)}."
            )
        low, high = LABELS[name] if name in ("period", "cohort") else (1, 0)
        dated = isinstance(given, numbers.Integral) and low <= int(given) <= high
        if not (isinstance(given, str) or dated):
            year = f", or a year from {low} to {high}" if high else ""
            raise FertError(f"{name}={given!r} must be the name of a column{year}.")
    per = 1 if options.per is None else options.per
    if not (isinstance(per, numbers.Real) and 0 < per < np.inf):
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


def _places(name: str, given: Any) -> list[int] | None:
    """Rows or columns by their numbers, from any of the ways to give them."""
    if given is None or (name == "header" and not listed(given)):
        return None if given is None else []
    pair = isinstance(given, tuple) and len(given) == 2
    text = (":" if pair else ",").join(map(str, listed(given))).upper().replace(" ", "")
    if name == "columns":
        text = re.sub("[A-Z]{1,3}", lambda found: str(column_number(found[0])), text)
    ends = [re.fullmatch(r"([1-9]\d{0,6})(?:[:-](\d{1,7}))?", part) for part in text.split(",")]
    found = [range(int(end[1]), int(end[2] or end[1]) + 1) if end else () for end in ends]
    if not all(found):
        raise FertError(f'{name}={given!r} must count from 1, as in rows="5:40", columns="A:F".')
    return [place for places in found for place in places]


def _sources(path: Any, options: Options, stack: contextlib.ExitStack) -> list[Any]:
    found: list[Source | pd.DataFrame] = []
    for item in path if isinstance(path, list | tuple) and path else [path]:
        if isinstance(item, pd.DataFrame | pd.Series):
            found.append(pd.DataFrame(item))
            continue
        large = bool(options.select)
        files = stack.enter_context(downloaded(item, large)) if is_url(item) else find_sources(item)
        tables = [s for s in files if s.named or is_table_name(s.name)]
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


def _require_used(options: Options, log: Log, where: str, summed: bool = False) -> None:
    """Refuse an argument that had no effect, since it was meant to have one."""
    asked = [f"{name}={given!r}" for name, given in options.names.items() if isinstance(given, str)]
    asked += [f"select={name!r}" for name in options.select]
    asked += [f"ignore={name!r}" for name in options.ignore]
    asked += [f"sum_over={name!r}" for name in options.sum_over if summed]
    if options.across and "across" not in log.used:
        raise FertError(f"across={options.across!r}: no headings of {where} can be its labels.")
    if options.per and "per" not in log.used:
        kind = "rates" if options.per > 1 else "women or exposure"
        raise FertError(f"per={options.per:g} is for {kind}, and {where} has none. Leave it out.")
    for argument in asked:
        if argument not in log.used:
            has = list(dict.fromkeys(filter(None, log.columns)))[:30]
            raise FertError(f"{argument}: {where} has no such column. It has {has}.")
