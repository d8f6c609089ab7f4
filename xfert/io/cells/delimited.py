"""Splitting text into cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xfert.core.limits import check_cells
from xfert.errors import FertError
from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.cells.sheet import Sheet, build, tidy_text

#: In order of precedence: a comma or a space is often part of a cell, and a tab never is.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_CHUNK_CELLS = 2**17
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)


def split_text(text: str, name: str, delimiter: str | None = None) -> Sheet:
    """The cells of delimited text with "\\n" line ends."""
    _refuse_other_formats(text, name)
    declared = _DECLARED.match(text)
    if declared and declared[1] in _DELIMITERS:
        delimiter, text = declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or find_delimiter(text)
    content = text.encode(errors="replace")
    width = _most_cells(content, delimiter, name)
    try:
        reader = pd.read_csv(
            io.BytesIO(b"\n" + content),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width + 1),
            header=None,
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            # Hashing a whole column of numbers would take more than linear time.
            chunksize=max(64, _CHUNK_CELLS // (width + 1)),
        )
        with reader:
            chunks = [[pd.factorize(c.to_numpy()) for _, c in part.items()] for part in reader]
    except ValueError as error:
        row = re.search(r"EOF inside string starting at row (\d+)", str(error))
        if row:
            raise FertError(
                f"{name}, line {row[1]}: a quotation mark is never closed, so the file is cut off "
                "or damaged. Close it, or get a new copy."
            ) from None
        raise FertError(f"{name} cannot be split into cells. Save it again as CSV.") from None
    columns = [_joined(parts) for parts in zip(*chunks, strict=True)]
    sheet = build(name, columns, _lines(columns, len(columns[0][0]), '"' in text), delimiter)
    _check_end(sheet, text, delimiter)
    return sheet


def _joined(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, list[str]]:
    """A column's index into its cells, which are distinct within each part."""
    indexes = []
    cells: list[str] = []
    for index, distinct in parts:
        indexes.append(np.where(index < 0, -1, index + len(cells)).astype(np.int32))
        cells += distinct.tolist()
    return np.concatenate(indexes), cells


def find_delimiter(text: str) -> str:
    """The first delimiter that splits a good part of the lines into cells with a number."""
    lines = [line for line in text[: 2**17].split("\n") if line.strip()]
    lines = [line[:2000] for line in lines[:60] + lines[60::20][:40]]
    scores = {mark: sum(_has_number(line, mark) for line in lines) for mark in _DELIMITERS}
    # Commas that only ever stand between digits belong to numbers: column names would have others.
    if not any(re.search(r"\D,|,\D|^,", line) for line in lines):
        scores[","] = 0
    enough = max(1, max(scores.values()) / 2)
    found = next((mark for mark in _DELIMITERS if scores[mark] >= enough), " ")
    if found == " ":
        # Notes have numbers between spaces too, and may outnumber the rows of a short table.
        mark = max(_DELIMITERS[:-1], key=scores.__getitem__)
        headed = any(mark in line for line in lines[:1]) or (
            mark != "," and sum(mark in line for line in lines) > 1
        )
        if scores[mark] >= 2 or (scores[mark] and headed) or not scores[" "]:
            return mark if scores[mark] else ","
    return found


def _has_number(line: str, delimiter: str) -> bool:
    if delimiter not in line:
        return False
    cells = _cells(line, delimiter)
    return len(cells) > 1 and any(read_cell(tidy_text(c))[0] >= Kind.DATE for c in cells[:40])


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _most_cells(content: bytes, delimiter: str, name: str) -> int:
    """A bound on the cells in a row, found without splitting, so that a refusal is cheap."""
    rows = content.count(b"\n") + 1
    check_cells(rows, 1, name)
    if b'"' in content:
        content = re.sub(rb'(?<![^\s,;|])"[^"]*(?:""[^"]*)*"', b"x", content)
    if delimiter == " ":
        content = re.sub(rb"[ \t]+", b" ", content)
    others = bytes(set(range(256)) - {10, ord(delimiter)})
    width = max(map(len, io.BytesIO(content.translate(None, others) + b"\n")))
    check_cells(rows, width, name)
    return width


def _lines(columns: list[tuple[np.ndarray, list[str]]], rows: int, quoted: bool) -> np.ndarray:
    """The line on which each row starts. A quoted cell can hold line ends of its own."""
    inside = np.zeros(rows, np.int64)
    for index, cells in columns if quoted else ():
        breaks = np.array([cell.count("\n") for cell in cells] + [0])
        if breaks.any():
            inside += breaks[index]
    return np.arange(rows) + inside.cumsum() - inside


def _check_end(sheet: Sheet, text: str, delimiter: str) -> None:
    """Refuse a last line that stops short, without a line end, after rows of equal length."""
    *before, last = (
        _cells(line.strip(" "), delimiter) for line in text[-(2**16) :].split("\n")[-3:]
    )
    if len(before) < 2 or len(sheet) < 3 or not 1 < len(last) < len(before[0]) == len(before[1]):
        return
    kinds = sheet.kinds[sheet.codes[-2:, :2]] >= Kind.NUMBER
    if (kinds[0] == kinds[1]).all() and (sheet.kinds[sheet.codes[-1]] >= Kind.NUMBER).any():
        raise FertError(
            f"{sheet.where(-1)}: the file ends after {len(last)} of {len(before[0])} cells, so it "
            "is cut off. Get a new copy, or end the line if it is whole."
        )


def _refuse_other_formats(text: str, name: str) -> None:
    start = text[:2000].lstrip().lower()
    if start.startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise FertError(
            f"{name}, line 1: this is a web page or XML, and not a table. Download the data "
            "again, as CSV or Excel."
        )
    if "\0" in text or start.startswith(("%pdf", '{"', "[{")):
        raise FertError(f"{name} is damaged, or is not a text table. Save it as CSV or Excel.")
