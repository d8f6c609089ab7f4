"""`read_table`: from tables as they are published to xfert's data model."""

import numbers
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.structure import parities_from_zero, prepare, widths
from xfert.errors import FertError, choose
from xfert.io.cells.loading import load_sheet
from xfert.io.limits import HIGHEST_TFR, LABELS
from xfert.io.sources import INPUTS_KEY, PathLike, Source, find_sources
from xfert.io.tables.ages import settle_ages
from xfert.io.tables.arrays import as_labels, drop_totals, settle_sex, settle_years, to_array
from xfert.io.tables.blocks import to_block
from xfert.io.tables.combine import Arrays, combine
from xfert.io.tables.headings import VALUE_NAMES
from xfert.io.tables.labels import READERS
from xfert.io.tables.names import is_count
from xfert.io.tables.options import Log, Options
from xfert.io.tables.orders import adds_up, split_orders
from xfert.io.tables.records import Records, read_records
from xfert.schema import DIMENSIONS, INPUTS, SHAPES

Table = PathLike | pd.DataFrame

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
        If false, faults in the values, such as duplicate keys, are left for `check` to report.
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
        [ignore] if isinstance(ignore, str) else ignore, {} if relabel is None else relabel,
        decimal, dash, unknown, age_width,
    ))  # fmt: skip
    pages = list(sheet) if isinstance(sheet, list | tuple) else [sheet]
    tables = [(source, page) for source in _sources(path) for page in pages]
    log, records = Log(), []
    for (source, page), stated in zip(tables, _variables(variable, len(tables)), strict=True):
        cells = load_sheet(source, sheet=page, encoding=encoding)  # type: ignore[arg-type]
        try:
            records += read_records(cells, replace(options, variable=stated), log)
        except FertError:
            if len(tables) == 1:
                _require_used(options, log, cells.name, after_fault=True)
            raise
    _require_used(options, log, records[0].sheet.name)
    ds = _assemble(records, options, log)
    files = [source.name for source, _ in tables if isinstance(source, Source)]
    origin = {"source": ", ".join(dict.fromkeys(files))} if files else {}
    ds.attrs = origin | log.close(strict)
    ds.encoding[INPUTS_KEY] = [str(s.path.absolute()) for s, _ in tables if isinstance(s, Source)]
    return ds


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
        tables = [
            source
            for source in find_sources(item)
            if source.named
            or (PurePath(source.name).suffix.lower() in _SUFFIXES and not _is_aside(source.name))
        ]
        if not tables:
            raise FertError(f"{item} holds no table ({', '.join(_SUFFIXES)}). Check the path.")
        found += tables
    return found


def _is_aside(name: str) -> bool:
    return name.lower().startswith(("readme", "licen", "notes", "metadata", "~$"))


def _variables(variable: Any, tables: int) -> list[str | None]:
    given = list(variable) if isinstance(variable, list | tuple) else [variable] * tables
    if len(given) != tables:
        raise FertError(f"variable has {len(given)} names for {tables} tables. Give one for each.")
    return [name and choose("variable", name, (*INPUTS, "asfr_share", "tfr")) for name in given]


def _require_used(options: Options, log: Log, where: str, after_fault: bool = False) -> None:
    asked = [f"{name}={given!r}" for name, given in options.names.items() if isinstance(given, str)]
    if after_fault and not log.columns:
        return
    if not after_fault:
        asked += [f"select={name!r}" for name in options.select]
        asked += [f"ignore={name!r}" for name in options.ignore]
        if options.per and "per" not in log.used:
            kind = "rates" if options.per > 1 else "women or exposure"
            raise FertError(
                f"per={options.per:g} is for {kind}, and {where} has none. Leave it out."
            )
    for argument in asked:
        if argument not in log.used:
            raise FertError(f"{argument}: {where} has no such column. It has {log.columns[:30]}.")


def _assemble(records: list[Records], options: Options, log: Log) -> xr.Dataset:
    by_name: dict[str, list[Records]] = defaultdict(list)
    spelling: dict[tuple[str, str], str] = {}
    for part in records:
        for dim in set(part.keys) - set(READERS):
            spelt = {x: spelling.setdefault((dim, x.casefold()), x) for x in part.keys[dim].labels}
            part.keys[dim] = part.keys[dim].mapped(spelt.get)
        by_name[part.meaning.variable].append(part)
    counts, declared = any(map(is_count, by_name)), all(part.declared for part in records)
    by_age = any(name in INPUTS for name in by_name) and "asfr_share" not in by_name
    arrays: Arrays = {}
    for name, parts in by_name.items():
        if by_age and name not in INPUTS:
            log.ignored.append(name)
            continue
        block = settle_sex(to_block(name, parts, options, log), log)
        block = settle_years(drop_totals(block, counts and not declared, log), declared, log)
        split = split_orders(block, set(by_name), options, log)
        for ordered in split:
            for final in settle_ages(ordered, options, declared, log):
                arrays.setdefault(final.name, to_array(final))
        if name == "births" and adds_up(split):
            # Each order's births of unknown age were spread apart, and the total follows them.
            added = arrays["births_by_order"].sum("parity", skipna=False)
            if added.shape == arrays[name].shape:
                arrays[name] = added.fillna(arrays[name]).rename(name)
    _settle_all_orders(arrays, options, log)
    _check_scale(arrays, by_name, options, log)
    timings = {part.meaning.timing for part in by_name.get("women", [])}
    if len(timings) > 1:
        raise FertError("The women are counted at different times of year. Read the tables apart.")
    lexis = _shape(records, arrays, options, log)
    ds = combine(arrays, lexis, next(iter(timings), None), log)
    for name, (dim, values) in {
        k: v for part in records[::-1] for k, v in part.riders.items()
    }.items():
        if dim in ds.dims and name not in ds.variables:
            ds = ds.assign_coords(
                {name: (dim, as_labels([values.get(str(x), "") for x in ds[dim].values]))}
            )
    return prepare(ds)


def _settle_all_orders(arrays: Arrays, options: Options, log: Log) -> None:
    """Say whether orders without an open class are all the births, and keep totals in step."""
    for name in ("births", "asfr"):
        parts, total = arrays.get(f"{name}_by_order"), arrays.get(name)
        if parts is None:
            continue
        added = parts.sum("parity", skipna=False)
        agree = False
        if total is not None and (both := (added - total).notnull()).any():
            agree = abs(float((added - total).sum())) <= 0.002 * float(total.where(both).sum())
        if "parity_open" not in parts.coords and not agree:
            if total is None and parts.sizes["parity"] > 2 and parities_from_zero(parts):
                log.assumed.append(
                    f"orders up to {int(parts['parity'][-1]) + 1} are all the births"
                )
            else:
                closed = ("parity", np.zeros(parts.sizes["parity"], bool))
                arrays[f"{name}_by_order"] = parts.assign_coords(parity_open=closed)


def _check_scale(
    arrays: Arrays, by_name: dict[str, list[Records]], options: Options, log: Log
) -> None:
    """Find rates per 1,000 or in per cent that nothing marked as such."""
    for name in ("asfr", "asfr_by_order", "intensity") if options.per is None else ():
        if name not in arrays:
            continue
        rate = arrays[name]
        total = (rate * xr.DataArray(widths(rate), dims="age")).sum("age").values
        large = (rate > 1.5).sum("age").values >= min(3, rate.sizes["age"])
        wrong = large & (total > 4 * HIGHEST_TFR) if name == "intensity" else large
        rising = (rate.diff("age") >= 0).all("age") & (rate.isel(age=-1) > 0.3)
        if name != "intensity" and rate["age"][-1] >= 40 and rate.sizes["age"] > 3 and rising.any():
            log.faults.append(
                f"{by_name.get(name, by_name.get('asfr', []))[0].where(0)}: these rates rise to the "
                "last age, so they seem to be cumulative. Take their differences, or pass per=1."
            )
        elif (wrong | ((total > HIGHEST_TFR) & (name != "intensity"))).any():
            part = max(
                by_name.get(name) or by_name["asfr"], key=lambda p: np.nanmax(p.values, initial=0)
            )
            i = int(np.nan_to_num(part.values).argmax())
            log.faults.append(
                f"{part.where(i)}: {part.values[i]:g} is too high for births per woman. Pass "
                "per=1000 for rates per 1,000, per=100 for rates in per cent, or per=1 to keep it."
            )
            return


def _shape(records: list[Records], arrays: Arrays, options: Options, log: Log) -> str:
    events = [part for part in records if part.meaning.variable != "women"] or records
    stated = sorted({part.lexis for part in events if part.lexis})
    if options.lexis is None and len(stated) > 1:
        raise FertError(f"The tables are in different Lexis shapes, {stated}. Read them apart.")
    if options.lexis or stated:
        return options.lexis or stated[0]
    if any("cohort" in array.dims for array in arrays.values()):
        log.assumed.append("ages are completed years of a cohort (lexis='cohort-age')")
        return "cohort-age"
    log.assumed.append("ages are completed years, in Lexis squares (lexis='period-age')")
    return "period-age"
