"""Opening anything that holds a table, and finding the rows under one line of column names."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from xfert.core.limits import check_cells
from xfert.errors import FertError
from xfert.io.cells.delimited import split_text
from xfert.io.cells.numerals import Kind
from xfert.io.cells.sheet import Sheet, build
from xfert.io.cells.workbook import is_workbook, split_workbook
from xfert.io.sources import Source, check_script, decode


def load_sheet(
    source: Source | pd.DataFrame, *, sheet: str | int | None = None, encoding: str | None = None
) -> Sheet:
    """Every cell of a text file, a workbook or a DataFrame, trimmed, with no empty rows."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    with within_memory(source):
        content = source.read()
        if not is_workbook(content):
            return split_text(as_text(content, source, encoding), str(source))
        sheets = split_workbook(content, str(source), sheet)
    if len(sheets) > 1:
        titles = [sheet.title for sheet in sheets]
        raise FertError(f"{source} has several sheets. Choose one with sheet=, among {titles}.")
    return sheets[0]


def as_text(content: bytes, source: Source, encoding: str | None) -> str:
    """The text of a file that has not too many lines."""
    check_cells(content.count(b"\n"), 1, str(source))
    if encoding is None:
        check_script(content, source)
    return decode(content, encoding)


@contextlib.contextmanager
def within_memory(source: object) -> Iterator[None]:
    """Turn a lack of memory into a refusal."""
    try:
        yield
    except MemoryError:
        raise FertError(f"{source} passes the limit of the memory here. Split it.") from None


def under_header(sheet: Sheet) -> tuple[list[str], Sheet]:
    """The column names and the rows of a table of records, without its titles and footers."""
    kinds = sheet.kinds[sheet.codes[:200]]
    filled, values = (kinds != Kind.EMPTY).sum(axis=1), (kinds >= Kind.DATE).sum(axis=1)
    names = (kinds == Kind.TEXT).sum(axis=1)
    typical = np.median(filled[values > 0]) if values.any() else filled.max()
    heads = (
        (filled >= max(2, typical - 1)) & (2 * names > filled) & ~(kinds >= Kind.NUMBER).any(axis=1)
    )
    if not heads.any():
        raise FertError(f"{sheet.where(0)}: there is no line of column names. Add one.")
    # A title that holds the delimiter looks like names too, but has fewer cells than they do.
    start = int(heads.argmax())
    data = start + int(np.append(~heads[start:] & (values[start:] > 0), True).argmax())
    top: int = max(
        np.flatnonzero(heads[:data]).tolist(),
        key=lambda row: (filled[row], row if values[row] == 0 else -row),
    )
    end = len(sheet)
    while end > top + 1 and _is_note(sheet, end - 1, top):
        end -= 1
    body = sheet.take(slice(top + 1, end))
    repeated = np.flatnonzero(body.codes[:, 0] == sheet.codes[top, 0])
    repeated = repeated[(body.codes[repeated] == sheet.codes[top]).all(axis=1)]
    if repeated.size:
        body = body.take(np.delete(np.arange(len(body)), repeated))
    if not len(body):
        raise FertError(f"{sheet.where(top)}: no rows follow the column names. Check the export.")
    return sheet.row(top), body


def _is_note(sheet: Sheet, row: int, top: int) -> bool:
    """Whether a row is prose, or starts with words where the records have numbers."""
    kinds = sheet.kinds[sheet.codes[row]]
    if kinds[0] != Kind.TEXT:
        return False
    numbered = sheet.kinds[sheet.codes[top + 1, 0]] >= Kind.NUMBER
    worded = (kinds <= Kind.TEXT).all() or sheet.row(row)[0].endswith(":")
    return bool(worded or (numbered and 2 * (kinds != Kind.EMPTY).sum() <= len(kinds)))


def _from_frame(frame: pd.DataFrame) -> Sheet:
    check_cells(len(frame), len(frame.columns), "The DataFrame")
    index, depth = frame.index, frame.columns.nlevels
    columns: list[tuple[tuple[Any, ...], Any]] = []
    # An index without a name holds labels unless it just counts the rows.
    if any(index.names) or index.nlevels > 1 or not _counts_rows(frame):
        for level, name in enumerate(index.names):
            columns.append(((*[""] * (depth - 1), name), index.get_level_values(level)))
    columns += [(name if depth > 1 else (name,), column) for name, column in frame.items()]
    # What the columns are, such as "cohort" after a pivot, stands above them as a caption.
    caption = " ".join(str(name) for name in frame.columns.names if name)
    first, above, factorised = len(columns) - len(frame.columns), depth + bool(caption), []
    for i, (names, column) in enumerate(columns):
        try:
            codes, cells = pd.factorize(column)
        except TypeError:
            codes, cells = pd.factorize(column.astype(str))
        codes = np.concatenate([np.arange(above), np.where(codes < 0, -1, codes + above)])
        heads = (caption * (i == first), *names) if caption else names
        factorised.append((codes, [*heads, *cells.tolist()]))
    return build("The DataFrame", factorised, np.arange(-above, len(frame)) + 1)


def _counts_rows(frame: pd.DataFrame) -> bool:
    """Whole numbers are row numbers, unless they can be the ages or years that no column has."""
    if frame.index.dtype.kind not in "iu" or not len(frame):
        return not len(frame)
    numeric = all(dtype.kind in "iuf" for dtype in frame.dtypes)
    named = any("age" in str(name).lower() for name in frame.columns)
    return named or not numeric or frame.index.min() < 10
