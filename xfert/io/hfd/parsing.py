"""The rows of an HFD file, checked, with errors that name the line."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from xfert.errors import FertError
from xfert.io.cells.workbook import is_workbook
from xfert.io.hfd.aligned import Table, read_aligned
from xfert.io.hfd.files import COUNTS, HfdFile
from xfert.io.hfd.resaved import AGAIN, read_resaved
from xfert.io.limits import LABELS, check_cells
from xfert.io.sources import decode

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
    group, held = pd.factorize(series[starts])
    counts = np.bincount(group, np.diff(starts, append=len(series))).astype(np.int64)
    if counts.min() < counts.max():
        short = int((counts < counts.max()).argmax())
        row = int(np.flatnonzero(rows.country * 10_000 + rows.time == held[short])[-1])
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
