"""Writing data and results as tidy CSV and Excel."""

import contextlib
import gzip
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.limits import SHEET_ROWS, check_grid
from xfert.errors import FertError, choose, import_extra
from xfert.io.atomic import check_writable, replacing
from xfert.io.formats.own import WITHOUT
from xfert.io.sources import PathLike, inputs_of
from xfert.io.tables.classes import nominal
from xfert.io.tables.labels import ABOVE, BELOW, Span
from xfert.schema import DIMENSIONS

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")


def to_table(
    ds: xr.Dataset, path: PathLike, *, across: str | None = None, decimal: str = "."
) -> None:
    """Write a tidy table: a column for each label and each variable, and a row for each cell.

    A total, such as `asfr`, is repeated on the rows of its birth orders. Variables whose
    dimensions do not nest, such as results by period and by cohort, go in separate sheets of a
    workbook, or in separate rows of a text file. Missing values are empty. A label that a
    spreadsheet would run, such as "=1+1", is stored as text in Excel, and after an apostrophe in
    text files. The file appears only when it is whole. `read_table` reads the values and
    labels back; to keep the attributes too, write NetCDF.

    Parameters
    ----------
    ds
        Data or results. A DataArray is accepted by ``xfert.to_table``.
    path
        A name that ends in .csv, .tsv or .xlsx. Text files may end in .gz as well.
    across
        A dimension, such as ``"age"`` or ``"country"``, whose labels head the columns of a wide
        table. The other dimensions run down, in a block of rows for each variable.
    decimal
        ``","`` writes decimal commas, and semicolons between the cells of a CSV file.

    Examples
    --------
    >>> import pathlib, tempfile, xfert
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xfert.to_table(xfert.example().fert.tfr(), f"{folder}/tfr.csv")
    ...     pathlib.Path(folder, "tfr.csv").read_text().splitlines()[0]
    'country,period,tfr'
    """
    ds = as_dataset(ds)
    choose("decimal", decimal, (".", ","))
    name = Path(path).name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if suffix not in _SEPARATORS and not name.endswith(".xlsx"):
        raise FertError(f"{path} must end in .csv, .tsv or .xlsx, which says what to write.")
    check_writable(path, inputs_of(ds))
    if any(isinstance(index, pd.MultiIndex) for index in ds.indexes.values()):
        ds = ds.unstack()
    tables = _tables(ds, str(path)) if across is None else {"table": _wide(ds, across, str(path))}
    with replacing(path) as draft:
        if suffix == ".xlsx":
            _write_workbook(tables, ds.attrs, draft)
            return
        separator = ";" if decimal == _SEPARATORS[suffix] else _SEPARATORS[suffix]
        table = _stacked(list(tables.values()), ds)
        opener: Any = gzip.open if name.endswith(".gz") else open
        with opener(draft, "wt", encoding="utf-8", newline="") as file:
            table.to_csv(file, index=False, sep=separator, decimal=decimal, lineterminator="\n")


def as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """What the writers are given, as a Dataset."""
    if isinstance(data, xr.DataArray):
        return data.to_dataset(name=data.name or "value", promote_attrs=True)
    if not isinstance(data, xr.Dataset) or not data.data_vars:
        raise FertError("There is nothing to write. Pass a Dataset with variables, or a DataArray.")
    return data


def _tables(ds: xr.Dataset, where: str) -> dict[str, pd.DataFrame]:
    """A table for each set of dimensions that no other includes, named by them."""
    rank = {dim: i for i, dim in enumerate(DIMENSIONS)}
    groups: dict[frozenset[Any], list[Any]] = {}
    for name in sorted(ds.data_vars, key=lambda name: -ds[name].ndim):
        dims = frozenset(ds[name].dims)
        home = min((group for group in groups if dims <= group), key=len, default=dims)
        groups.setdefault(home, []).append(name)
    tables = {}
    for group, names in groups.items():
        part = ds[[name for name in ds.data_vars if name in names]]
        order = sorted(
            (dim for dim in part.dims if dim in group), key=lambda dim: rank.get(str(dim), -1)
        )
        check_grid({str(dim): part.sizes[dim] for dim in order}, where)
        rows = part.compute() if order else part.compute().expand_dims("_row")
        table = rows.to_dataframe(order or None).reset_index(drop=not order)
        attached = [name for name in part.coords if name not in order and name in table]
        for name in part.data_vars:
            attrs = part[name].attrs
            if "flag_meanings" in attrs and "flag_values" in attrs:
                meanings = zip(
                    np.ravel(attrs["flag_values"]), attrs["flag_meanings"].split(), strict=False
                )
                table[name] = table[name].map(dict(meanings))
        tables["_".join(map(str, order)) or "values"] = table[[*order, *attached, *part.data_vars]]
    return tables


def _wide(ds: xr.Dataset, across: str, where: str) -> pd.DataFrame:
    """One table with `across` in the headings. Its corner names both directions."""
    dim = (
        {"order": "parity", "year": "period"}.get(across, across)
        if across not in ds.dims
        else across
    )
    choose("across", dim, [str(name) for name in ds.dims])
    headings = _headings(ds, dim)
    blocks = []
    for name in ds.data_vars:
        one = ds[[name]].drop_vars([c for c in ds[name].coords if dim in ds[c].dims])
        one = one.drop_vars([c for c in one.coords if one[c].ndim > 1])
        (table,) = _tables(one, where).values()
        if dim in table:
            table = table.sort_values(dim, kind="stable")
            columns = table[name].to_numpy().reshape(len(headings), -1).T
            table, values = table[table[dim] == 0], pd.DataFrame(columns, columns=headings)
        else:
            values = pd.DataFrame({WITHOUT: table[name]})
        labels = table.drop(columns=[name, dim], errors="ignore").reset_index(drop=True)
        whole = labels.astype({n: "Int64" for n in labels if labels[n].dtype.kind in "iu"})
        blocks.append((whole.assign(variable=name), values))
    labels, values = (pd.concat(parts, ignore_index=True) for parts in zip(*blocks, strict=True))
    # The dimensions follow the variable, so that the innermost stands beside the values.
    rank = {"variable": -2} | {name: i for i, name in enumerate(DIMENSIONS) if name in ds.dims}
    order = sorted(labels, key=lambda name: rank.get(name, -1 if name in ds.dims else -3))
    corner = {order[-1]: f"{order[-1]}\\{'order' if dim == 'parity' else dim}"}
    values = values[sorted(values, key=WITHOUT.__eq__)]
    return pd.concat([labels[order].rename(columns=corner), values], axis=1)


def _headings(ds: xr.Dataset, dim: str) -> list[str]:
    """The labels of `dim` as people write them, with their widths and open ends."""
    labels = ds[dim].values.tolist()
    if dim not in ("age", "period", "parity"):
        return [str(label) for label in labels]
    years = ds[f"{dim}_width"].values.tolist() if f"{dim}_width" in ds.coords else [1] * len(labels)
    opened = (
        ds[f"{dim}_open"].values.tolist() if f"{dim}_open" in ds.coords else [False] * len(labels)
    )
    spans = []
    for i, (label, width, is_open) in enumerate(zip(labels, years, opened, strict=True)):
        first, below = label + (dim == "parity"), is_open and dim == "age" and not i and label < 30
        spans.append(
            Span(BELOW if below else first, ABOVE if is_open and not below else first + width - 1)
        )
    if [span.width for span in nominal(spans)] != years:
        raise FertError(
            f"An open group of {dim} is not as wide as its neighbour, which its heading could not "
            "say. Put another dimension across, or leave out across=."
        )
    return [str(span) for span in spans]


def _stacked(tables: list[pd.DataFrame], ds: xr.Dataset) -> pd.DataFrame:
    """One table for a text file, with its labels first and no cell that starts a formula."""
    table = tables[0]
    if len(tables) > 1:
        whole = [t.astype({n: "Int64" for n in t if t[n].dtype.kind in "iu"}) for t in tables]
        table = pd.concat(whole, ignore_index=True)
        table = table[sorted(table.columns, key=lambda name: name in ds.data_vars)]
    for name in table.columns:
        if table[name].dtype.kind not in "biufmM":
            table[name] = table[name].map({x: as_text(x) for x in table[name].dropna().unique()})
    return table.rename(columns=as_text)


def as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _write_workbook(tables: dict[str, pd.DataFrame], attrs: dict[Any, Any], draft: Path) -> None:
    openpyxl = import_extra("openpyxl", "excel", "Writing Excel")
    if (rows := max(map(len, tables.values()))) >= SHEET_ROWS:
        raise FertError(f"{rows:,} rows do not fit in a sheet. Write CSV, or select fewer.")
    about = pd.DataFrame({"attribute": list(attrs), "text": [str(text) for text in attrs.values()]})
    book = openpyxl.Workbook(write_only=True)

    def cell(page: Any, value: Any) -> Any:
        if value is pd.NA:
            return None
        if isinstance(value, int | float | np.integer):
            return None if math.isnan(value) else str(value) if math.isinf(value) else value
        text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", str(value))[:32767]
        stored = openpyxl.cell.WriteOnlyCell(page, text)
        stored.data_type = "s"
        if _FORMULA.match(text):
            stored.quotePrefix = True
        return stored

    content = io.BytesIO()
    try:
        for title, table in {**tables, **({"about": about} if attrs else {})}.items():
            page = book.create_sheet(re.sub(r"\W", "_", title)[-29:])
            page.append([cell(page, name) for name in table.columns])
            for row in table.itertuples(index=False):
                page.append([cell(page, value) for value in row])
        book.save(content)
    except OSError:
        # openpyxl's scratch files would fail again, with a traceback, when they are collected.
        for page in book.worksheets:
            with contextlib.suppress(OSError, AttributeError):
                page._writer.close()
        raise
    draft.write_bytes(content.getbuffer())
