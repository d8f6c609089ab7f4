"""The rows of an HFD file that has been through a spreadsheet or an editor."""

import re

import numpy as np
import pandas as pd

from xfert.errors import FertError
from xfert.io.cells.delimited import split_text
from xfert.io.cells.loading import load_sheet
from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.cells.sheet import Sheet
from xfert.io.hfd.aligned import LABEL_COLUMNS, Table
from xfert.io.hfd.files import COUNTS, HfdFile, column_names

AGAIN = "Download the file again."

_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "source")
# A spreadsheet reads the open age "12-" as minus twelve.
_LABEL = re.compile(r"[-']?(\d{1,3}[,. '’]\d{3}|\d{1,9})(?:[.,]0+)? ?[+-]?")


def read_resaved(file: HfdFile, decimal: str | None) -> tuple[Table, np.ndarray]:
    """The file's table, and the line of each row."""
    sheet = load_sheet(file.source)
    if sheet.codes.shape[1] == 1 or _header_row(sheet, file, whole=True) is not None:
        sheet = _split_again(sheet)
    top = _header_row(sheet, file, whole=False)
    if top is None:
        raise FertError(
            f"{file.source}, line {file.header_line}: the column names are not separated as the "
            f"rows are. {AGAIN}"
        )
    places = np.flatnonzero(sheet.codes[top]).tolist()
    body = _body(sheet, top, places)
    table: Table = {}
    values = {}
    for name, place in zip(file.columns, places, strict=True):
        if name == "code":
            table[name] = _codes(body, place)
        elif name in LABEL_COLUMNS:
            table[name] = _labels(body, place)
        elif name not in _REMARKS:
            values[name] = place
    for name, place in values.items():
        wrong = np.isin(body.kinds[body.codes[:, place]], (Kind.TEXT, Kind.DASH))
        if wrong.any():
            row = int(wrong.argmax())
            cell = body.row(row)[place][:30]
            raise FertError(f"{body.where(row)}: {cell!r} under {name!r} is not a number. {AGAIN}")
    numbers = body.numbers(list(values.values()), decimal, fractional=file.kind not in COUNTS)
    return table | dict(zip(values, numbers.T, strict=True)), body.lines


def _header_row(sheet: Sheet, file: HfdFile, whole: bool) -> int | None:
    """The row of column names, if it has them all in one cell, or else one in each."""
    for row in range(min(len(sheet), 30)):
        cells = [text for text in sheet.row(row) if text]
        if column_names(" ".join(cells)) == file.columns:
            return row if len(cells) == (1 if whole else len(file.columns)) else None
    return None


def _split_again(sheet: Sheet) -> Sheet:
    """Split the lines that a spreadsheet kept whole, in its first column."""
    lines = [""] * int(sheet.lines[-1])
    for row, line in enumerate(sheet.lines):
        lines[line - 1] = (
            (sheet.delimiter or " ").join(filter(None, sheet.row(row))).replace('"', "")
        )
    return split_text("\n".join(lines) + "\n", sheet.name, " ")


def _body(sheet: Sheet, top: int, places: list[int]) -> Sheet:
    """The rows under the column names, without notes at the end."""
    end = len(sheet)
    while end > top + 1 and _is_note(sheet, end - 1, places):
        end -= 1
    body = sheet.take(slice(top + 1, end))
    body = body.take((body.codes != sheet.codes[top]).any(axis=1))
    if not len(body):
        raise FertError(f"{sheet.where(top)}: no rows follow. {AGAIN}")
    filled = body.codes != 0
    counts = filled.sum(axis=1)
    wrong = counts > filled[:, places].sum(axis=1)
    if sheet.delimiter == " ":
        wrong |= counts < len(places)
    if wrong.any():
        row = int(wrong.argmax())
        raise FertError(
            f"{body.where(row)}: there are {counts[row]} values for {len(places)} columns, so the "
            f"file is cut off or damaged. {AGAIN}"
        )
    return body


def _is_note(sheet: Sheet, row: int, places: list[int]) -> bool:
    first = next(filter(None, sheet.row(row)))
    if first[0].isdigit() or first.endswith(":"):
        return first.endswith(":")
    if first.isupper() and " " not in first:
        return False
    # Notes can hold numbers, but not a year and a value where the rows have them.
    kinds = sheet.kinds[sheet.codes[row, places]]
    return bool(kinds[1:2].max() < Kind.NUMBER or kinds[2:].max(initial=0) < Kind.MISSING)


def _codes(body: Sheet, place: int) -> pd.Categorical:
    index, texts = body.column(place)
    if "" in texts:
        body.fail(
            int((index == texts.index("")).argmax()), place, "is not a country's code. Fill it in."
        )
    return pd.Categorical.from_codes(index, texts)


def _labels(body: Sheet, place: int) -> np.ndarray:
    index, texts = body.column(place)
    labels = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        if found := _LABEL.fullmatch(text):
            labels[i] = int(re.sub(r"\D", "", found[1]))
        elif read_cell(text)[0] not in (Kind.EMPTY, Kind.MISSING):
            body.fail(int((index == i).argmax()), place, f"is not a year or an age. {AGAIN}")
    return labels[index]
