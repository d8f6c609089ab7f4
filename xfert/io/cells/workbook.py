"""The cells of a workbook: Excel's, old or new, or OpenDocument's."""

import io
import re
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from xfert.core.limits import FILE_BYTES, WORKBOOK_CELLS, check_bytes, check_cells
from xfert.errors import FertError, import_extra
from xfert.io.cells.numerals import Kind
from xfert.io.cells.sheet import Sheet, build, column_number

_OLD, _NEW = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def is_workbook(start: bytes) -> bool:
    """Whether a file that is not a plain zip archive begins as a workbook does."""
    return start.startswith((_OLD, _NEW))


def split_workbook(content: bytes, name: str, sheet: Any) -> list[Sheet]:
    """The sheets with these names or positions, from 0, or else all that have numbers."""
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    try:
        if content.startswith(_NEW):
            _check_size(content, name)
        book = calamine.load_workbook(io.BytesIO(content))
        asked = sheet if isinstance(sheet, list | tuple) else [] if sheet is None else [sheet]
        titles = [_title(book.sheet_names, one, name) for one in asked] or book.sheet_names
        pages = [(t, book.get_sheet_by_name(t).to_python(skip_empty_area=False)) for t in titles]
    except (FertError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the library is no Exception.
        raise FertError(
            f"{name} is not a whole workbook ({str(error)[:100]}). Save it again as .xlsx or CSV, "
            "without a password."
        ) from None
    filled = [page for page in pages if any(cell != "" for row in page[1] for cell in row)]
    sheets = []
    for title, rows in filled or pages[:1]:
        index = np.arange(len(rows))
        columns = [(index, column) for column in zip(*rows, strict=True)]
        sheets.append(replace(build(f"{name}, sheet {title!r}", columns, index + 1), title=title))
    numeric = [
        s for s in sheets if (s.kinds[s.codes[:500, 1:]] >= Kind.NUMBER).any(axis=1).sum() > 1
    ]
    return (numeric if sheet is None else sheets) or sheets


def _title(titles: list[str], sheet: Any, name: str) -> str:
    for i, title in enumerate(titles):
        if sheet == i or str(sheet).strip().lower() == title.strip().lower():
            return title
    raise FertError(f"{name} has no sheet {sheet!r}. Choose sheet= among {titles}.")


def _check_size(content: bytes, name: str) -> None:
    """Refuse a far cell before the library makes room for every cell up to it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(entry.file_size for entry in archive.infolist()), FILE_BYTES, name)
        for member in (m for m in archive.namelist() if "worksheets/" in m or m == "content.xml"):
            xml = archive.read(member)
            cells = re.findall(rb'c r="([A-Z]{1,7})(\d{1,12})"[^>/]*>', xml)
            far = re.findall(rb'row r="(\d{8,12})"', xml)
            rows = [*map(int, far), *(int(row) for _, row in cells)]
            columns = [column_number(letter.decode()) for letter in {column for column, _ in cells}]
            check_cells(max(rows, default=0), max(columns, default=1), name, WORKBOOK_CELLS)
            # OpenDocument repeats cells and rows. Those after the last value take no room.
            height = width = 0
            for row in xml[: max(xml.rfind(b"value-type"), 0) + 10].split(b"<table:table-row")[1:]:
                height += sum(map(int, re.findall(rb'rows-repeated="(\d{1,12})"', row[:200]))) or 1
                used = row[: row.rfind(b"value-type") + 1]
                repeats = re.findall(rb'columns-repeated="(\d{1,12})"', used)
                width = max(width, used.count(b"cell ") + sum(map(int, repeats)))
                if b"</table:table>" in row:
                    height = 0
                check_cells(height * bool(used), width, name, WORKBOOK_CELLS)
