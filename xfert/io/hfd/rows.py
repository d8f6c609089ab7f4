"""The rows of an HFD file, as published or as saved again, with errors that name the line."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from xfert.core.limits import LABELS, check_cells
from xfert.errors import FertError
from xfert.io.cells.delimited import split_text
from xfert.io.cells.loading import load_sheet
from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.cells.sheet import Sheet
from xfert.io.cells.workbook import is_workbook
from xfert.io.hfd.files import COUNTS, HfdFile, column_names
from xfert.io.sources import decode

AGAIN = "Download the file again."

_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "source")
# A spreadsheet reads the open age "12-" as minus twelve.
_LABEL = re.compile(r"[-']?(\d{1,3}[,. '’]\d{3}|\d{1,9})(?:[.,]0+)? ?[+-]?")

#: Floats by the name of their column, and a Categorical under "code".
Table = dict[str, Any]

LABEL_COLUMNS = ("year", "cohort", "age", "ardy", "x")

_SPACE, _POINT, _ZERO = b" .0"
#: A block of this size stays in the processor's cache.
_BLOCK_BYTES = 2**20
#: Lines differ in length only by their country's code.
_LONGEST_CODE = 60
#: A whole number of this many digits is exact as a float, so each value is correctly rounded.
_MOST_DIGITS = 15

#: The only indicator that can be negative.
_SIGNED = ("adjtfr",)


@dataclass
class Rows:
    """A parsed file. `country` indexes `countries`; `triangle` is 0, 1, or -1 for both."""

    file: HfdFile
    countries: list[str]
    country: np.ndarray
    time: np.ndarray
    age: np.ndarray | None
    triangle: np.ndarray | None
    table: Table

    def column(self, name: str) -> np.ndarray:
        if name not in self.table:
            raise FertError(
                f"{self.file.source}, line {self.file.header_line}: the column {name!r} is "
                f"missing. {AGAIN}"
            )
        return self.table[name]


class _Text:
    """The table under the column names, and the line of each of its rows."""

    def __init__(self, file: HfdFile, decimal: str | None, faults: list[str] | None) -> None:
        self.file, self.faults = file, faults
        body = _body(file) if decimal != "," else b""
        check_cells(body.count(b"\n"), len(file.columns), str(file.source))
        table = read_aligned(body, file.columns, counts=file.kind in COUNTS)
        if table is None:
            self.table, self.lines = read_resaved(file, decimal)
            self._check_last_number(body)
        else:
            rows = len(table[file.columns[0]])
            self.table, self.lines = table, np.arange(rows) + file.header_line + 1

    def fail(self, row: int, problem: str) -> NoReturn:
        raise FertError(f"{self.file.source}, line {self.lines[row]}: {problem}")

    def fault(self, row: int, problem: str) -> None:
        if self.faults is None:
            self.fail(row, problem)
        self.faults.append(f"{self.file.source}, line {self.lines[row]}: {problem}")

    def labels(self, column: str, dim: str) -> np.ndarray:
        values, (low, high) = self.table[column], LABELS[dim]
        wrong = ~((values >= low) & (values <= high) & (values == np.floor(values)))
        if wrong.any():
            row = int(wrong.argmax())
            self.fail(
                row,
                f"{column} {values[row]:g} is not a whole number from {low} to {high}. Correct it.",
            )
        return values.astype(np.int64)

    def _check_last_number(self, body: bytes) -> None:
        """Find a last line without its end, whose number has fewer decimals than all before."""
        tail = body[-4096:]
        last_line = self.file.header_line + body.count(b"\n") + 1
        if self.lines[-1] != last_line or not re.search(rb"\d\.?\Z", tail) or b"," in tail:
            return
        *before, last = map(len, re.findall(rb"\d(\.\d*)?\r?$", tail, re.MULTILINE)[-12:])
        if len(before) > 1 and len(set(before)) == 1 and last < before[0]:
            self.fault(-1, f"the file is cut off in the middle of a number. {AGAIN}")


def parse(file: HfdFile, decimal: str | None = None, faults: list[str] | None = None) -> Rows:
    """Read a file's rows. Refuses truncation, repeats, negative values and impossible labels.

    Given a list of `faults`, it adds to that those after which the rest can still be read.
    """
    text = _Text(file, decimal, faults)
    table = text.table
    if file.country is None:
        codes = [code.upper() for code in table["code"].categories.tolist()]
        countries = list(dict.fromkeys(codes))
        position = {code: i for i, code in enumerate(countries)}
        country = np.array([position[code] for code in codes])[table["code"].codes]
    else:
        countries, country = [file.country], np.zeros(len(text.lines), np.int64)
    time = text.labels("year" if file.time == "period" else "cohort", file.time)
    age_column = next((name for name in ("age", "ardy", "x") if name in table), None)
    age = text.labels(age_column, "age") if age_column else None
    triangle = None
    if age is not None and file.time == "period" and "cohort" in table:
        triangle = _triangles(text, time - age - table["cohort"], age)
    rows = Rows(file, countries, country, time, age, triangle, table)
    _check_keys(text, rows)
    _check_values(text)
    return rows


def _body(file: HfdFile) -> bytes:
    """The bytes under the column names, with "\\n" or "\\r\\n" line ends."""
    content = file.source.read()
    if is_workbook(content):
        return b""
    start = content[:8192]
    if not start.isascii() or b"\0" in start or start.count(b"\r") > start.count(b"\r\n") + 1:
        content = decode(content).encode(errors="replace")
    parts = content.split(b"\n", file.header_line)
    return parts[-1] if len(parts) > file.header_line else b""


def _triangles(text: _Text, lag: np.ndarray, age: np.ndarray) -> np.ndarray | None:
    if text.file.shape == "period-cohort":
        wrong = lag != 0
    else:
        whole = np.isnan(lag) & ((age == age.min()) | (age == age.max()))
        wrong = ~((lag == 0) | (lag == 1) | whole)
    if wrong.any():
        text.fail(int(wrong.argmax()), "the cohort does not fit the year and the age. Correct it.")
    return np.nan_to_num(lag, nan=-1).astype(np.int64) if text.file.shape == "triangle" else None


def _check_keys(text: _Text, rows: Rows) -> None:
    series = rows.country * 10_000 + rows.time
    key = series if rows.age is None else series * 1000 + rows.age
    if rows.triangle is not None:
        key = key * 2 + np.maximum(rows.triangle, 0)
    repeated = np.array([False]) if (key[1:] > key[:-1]).all() else pd.Index(key).duplicated()
    if repeated.any():
        row = int(repeated.argmax())
        first = text.lines[(key == key[row]).argmax()]
        more = f" There are {repeated.sum() - 1:,} more like it." if repeated.sum() > 1 else ""
        text.fault(row, f"this row is a duplicate of line {first}. Remove one of them.{more}")
        series = series[~repeated]
    if rows.age is None:
        return
    # Every year or cohort has the same rows, so a short one shows where rows were lost.
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    group, present = pd.factorize(series[starts])
    counts = np.bincount(group, np.diff(starts, append=len(series))).astype(np.int64)
    if counts.min() < counts.max():
        short = int((counts < counts.max()).argmax())
        row = int(np.flatnonzero(rows.country * 10_000 + rows.time == present[short])[-1])
        text.fault(
            row,
            f"{rows.time[row]} has {counts[short]} rows where others have {counts.max()}, so the "
            f"file is cut off or has lost a row. {AGAIN}",
        )


def _check_values(text: _Text) -> None:
    for column, values in text.table.items():
        if column != "code" and text.file.kind not in _SIGNED and (wrong := values < 0).any():
            row = int(wrong.argmax())
            text.fault(row, f"{column} is {values[row]:g}, but cannot be negative. Correct it.")


def read_aligned(body: bytes, columns: Sequence[str], counts: bool) -> Table | None:
    """Each column of the lines in `body`, or None unless every character is where HFD puts it.

    In a file of `counts`, three decimals could be a group of thousands, and give None too.
    """
    # Blocks of equal size, so that a last line that is cut off never stands alone.
    parts = len(body) // _BLOCK_BYTES + 1
    cuts = [body.find(b"\n", len(body) * i // parts) + 1 or len(body) for i in range(1, parts)]
    blocks = []
    for start, end in itertools.pairwise([0, *cuts, len(body)]):
        if (block := _read_block(body[start:end], columns, counts)) is None:
            return None
        blocks.append(block)
    if len(blocks) == 1:
        return blocks[0]
    join: dict[str, Any] = {"code": pd.api.types.union_categoricals}
    return {name: join.get(name, np.concatenate)([b[name] for b in blocks]) for name in columns}


def _read_block(body: bytes, columns: Sequence[str], counts: bool) -> Table | None:
    characters = _characters(body)
    if characters is None:
        return None
    lowest, highest = characters.min(axis=1), characters.max(axis=1)
    blank = (lowest == highest) & np.isin(lowest, list(b" \r"))
    edges = np.flatnonzero(np.diff(~blank, prepend=False, append=False))
    if edges.size != 2 * len(columns):
        return None
    table: Table = {}
    for name, start, end in zip(columns, edges[::2], edges[1::2], strict=True):
        field = characters[start:end]
        if name in LABEL_COLUMNS and len(field) > 1 and not field[-1].tobytes().strip(b" +-"):
            field = field[:-1]  # open ages and cohorts, such as 12- and 1939+, count as their bound
        column = _aligned_codes(field) if name == "code" else _numbers(field, counts)
        if column is None:
            return None
        table[name] = column
    return table


def _characters(body: bytes) -> np.ndarray | None:
    """The characters by place and line, with the lines set flush right."""
    end = len(body) - len(body[-4096:]) + len(body[-4096:].rstrip(b"\r\n"))
    closing = b"\r\n" if b"\r" in body[:4096] else b"\n"
    text = np.frombuffer(
        b"".join([b" " * _LONGEST_CODE, memoryview(body)[:end], closing]), np.uint8
    )
    ends = np.flatnonzero(text == 10)
    lengths = np.diff(ends, prepend=_LONGEST_CODE - 1) - 1
    width, shortest = int(lengths.max()), int(lengths.min())
    if width - shortest > min(_LONGEST_CODE, shortest) or not shortest:
        return None
    lines = np.lib.stride_tricks.sliding_window_view(text, width)
    characters = np.empty((width, ends.size), np.uint8)
    for i in range(0, ends.size, 2048):  # in blocks that stay in the processor's cache
        characters[:, i : i + 2048] = lines[ends[i : i + 2048] - width].T
    for place in range(width - shortest):
        characters[place, lengths < width - place] = _SPACE
    return characters


def _aligned_codes(field: np.ndarray) -> pd.Categorical | None:
    starts = np.flatnonzero(np.append(True, (field[:, 1:] != field[:, :-1]).any(axis=0)))
    texts = [code.tobytes().strip(b" ").decode("latin-1") for code in field[:, starts].T]
    if not all(text.isascii() and text.replace("_", "a").isalnum() for text in set(texts)):
        return None
    index, codes = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(
        np.repeat(index, np.diff(starts, append=field.shape[1])), codes
    )


def _numbers(field: np.ndarray, counts: bool) -> np.ndarray | None:
    """Numbers with their points in one place. A lone point in the last place is missing."""
    missing = (field[-1] == _POINT) & (field[:-1] == _SPACE).all(axis=0)
    point = field[:, missing.argmin()].tobytes().find(b".", 0, -1)
    whole = len(field) if point < 0 else point
    decimals = max(0, len(field) - whole - 1)
    if not whole or whole + decimals > _MOST_DIGITS or (counts and decimals == 3):
        return None
    digits = field - _ZERO
    is_digit = digits < 10
    sound = is_digit.copy()
    # Spaces can only lead, and the last place before the point has a digit.
    sound[: whole - 1] = (is_digit[: whole - 1] & is_digit[1:whole]) | (
        field[: whole - 1] == _SPACE
    )
    if point >= 0:
        sound[point] = field[point] == _POINT
    if not (sound.all(axis=0) | missing).all():
        return None
    digits *= is_digit
    number: np.ndarray = np.zeros(field.shape[1], np.int32 if whole + decimals < 10 else np.int64)
    for place in (place for place in range(len(field)) if place != point):
        number *= 10
        number += digits[place]
    values = number / 10.0**decimals
    values[missing] = np.nan
    return values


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
    body = _resaved_body(sheet, top, places)
    table: Table = {}
    values = {}
    for name, place in zip(file.columns, places, strict=True):
        if name == "code":
            table[name] = _resaved_codes(body, place)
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


def _resaved_body(sheet: Sheet, top: int, places: list[int]) -> Sheet:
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
    if sheet.row(row - 1)[places[0]].startswith(first) and np.count_nonzero(sheet.codes[row]) < 3:
        kinds = sheet.kinds[sheet.codes[row - 1, places]]
        if kinds[1:2].max() >= Kind.NUMBER:  # the start of another row of the same country
            return False
    # Notes can hold numbers, but not a year and a value where the rows have them.
    kinds = sheet.kinds[sheet.codes[row, places]]
    return bool(kinds[1:2].max() < Kind.NUMBER or kinds[2:].max(initial=0) < Kind.MISSING)


def _resaved_codes(body: Sheet, place: int) -> pd.Categorical:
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
