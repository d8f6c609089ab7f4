"""The cells of an Excel workbook, old or new."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from xfert.core.limits import FILE_BYTES, SHEET_ROWS, WORKBOOK_CELLS, check_bytes, check_cells
from xfert.errors import FertError, import_extra
from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.cells.sheet import Sheet, build

_OLD, _NEW = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"

Rows = list[Sequence[Any]]


def is_workbook(start: bytes) -> bool:
    """Whether a file that is not a plain zip archive begins as a workbook does."""
    return start.startswith((_OLD, _NEW))


def split_workbook(content: bytes, name: str, sheet: str | int | None) -> Sheet:
    """The sheet with this name or position, from 0, or else the only one with numbers."""
    with _as_fert_error(name):
        pages = _old_pages(content) if content.startswith(_OLD) else _new_pages(content, name)
        titles = list(pages)
        if sheet is not None:
            chosen = [
                t for i, t in enumerate(titles) if sheet == i or str(sheet).lower() == t.lower()
            ]
            if not chosen:
                raise FertError(f"{name} has no sheet {sheet!r}. Choose sheet= among {titles}.")
            titles = chosen[:1]
        read = {title: _bounded(pages[title], name) for title in titles}
    if len(read) > 1:
        read = {title: rows for title, rows in read.items() if _has_numbers(rows)} or read
    if len(read) != 1:
        raise FertError(f"{name} has several sheets. Choose one with sheet=, among {list(read)}.")
    ((title, rows),) = read.items()
    everyone, width = np.arange(len(rows)), max(map(len, rows), default=0)
    columns = [(everyone, [r[i] if i < len(r) else "" for r in rows]) for i in range(width)]
    return build(f"{name}, sheet {title!r}", columns, everyone + 1)


@contextlib.contextmanager
def _as_fert_error(name: str) -> Iterator[None]:
    """The Excel libraries raise errors of any type for a damaged file, and warn about styles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FertError:
        raise
    except Exception as error:
        raise FertError(
            f"{name} is not a whole Excel workbook ({str(error)[:100]}). Save it again as .xlsx "
            "or CSV, without a password."
        ) from None


def _new_pages(content: bytes, name: str) -> dict[str, Iterable[Sequence[Any]]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(entry.file_size for entry in archive.infolist()), FILE_BYTES, name)
    openpyxl = import_extra("openpyxl", "excel", "Reading Excel")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()
    return {page.title: page.iter_rows(values_only=True) for page in book.worksheets}


def _old_pages(content: bytes) -> dict[str, Iterable[Sequence[Any]]]:
    xlrd = import_extra("xlrd", "excel", "Reading Excel")
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return (
            xlrd.error_text_from_code[cell.value]
            if cell.ctype == xlrd.XL_CELL_ERROR
            else cell.value
        )

    return {p.name: (list(map(value, row)) for row in p.get_rows()) for p in book.sheets()}


def _bounded(rows: Iterable[Sequence[Any]], name: str) -> Rows:
    kept: Rows = []
    width = filled = 0
    for number, row in enumerate(rows, 1):
        cells = list(row)
        while cells and cells[-1] is None:
            cells.pop()
        if number > SHEET_ROWS:
            raise FertError(f"{name} has more rows than Excel's limit of {SHEET_ROWS:,}. Use CSV.")
        kept.append(cells or ())
        if cells:
            width, filled = max(width, len(cells)), number
        check_cells(number, width if cells else 1, name, WORKBOOK_CELLS)
    return kept[:filled]


def _has_numbers(rows: Rows) -> bool:
    """Whether numbers stand beside labels, as they do not on a sheet of notes or contents."""
    return sum(any(read_cell(str(c))[0] >= Kind.NUMBER for c in row[1:]) for row in rows[:500]) > 1
