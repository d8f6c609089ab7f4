"""The rows of an HFD file, checked, with errors that name the line."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn

import numpy as np
import pandas as pd

from xfert.errors import FertError
from xfert.io.cells.workbook import is_workbook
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
    table: pd.DataFrame

    def values(self, *columns: str) -> np.ndarray:
        for column in columns:
            if column not in self.table:
                raise FertError(
                    f"{self.file.source}, line {self.file.header_line}: the column {column!r} is "
                    f"missing. {AGAIN}"
                )
        return self.table[list(columns)].to_numpy(np.float64)


def parse(file: HfdFile, decimal: str | None = None, faults: list[str] | None = None) -> Rows:
    """Read a file's rows. Refuses truncation, repeats, negative values and impossible labels.

    Given a list of `faults`, it adds to that those after which the rest can still be read.
    """
    text = _Text(file, decimal, faults)
    table = text.table
    if file.country is None:
        merged, codes = pd.factorize(table["code"].cat.categories.str.upper())
        countries, country = codes.tolist(), merged[table["code"].cat.codes.to_numpy()]
    else:
        countries, country = [file.country], np.zeros(len(table), np.int64)
    time = text.labels(table, "year" if file.time == "period" else "cohort", file.time)
    age_column = next((name for name in ("age", "ardy", "x") if name in table), None)
    age = text.labels(table, age_column, "age") if age_column else None
    triangle = None
    if age is not None and file.time == "period" and "cohort" in table:
        triangle = _triangles(text, time - age - table["cohort"].to_numpy(), age)
    rows = Rows(file, countries, country, time, age, triangle, table)
    _check_keys(text, rows)
    _check_values(text, table)
    return rows


class _Text:
    """The table under the column names, and the line of each of its rows."""

    def __init__(self, file: HfdFile, decimal: str | None, faults: list[str] | None) -> None:
        self.file, self.faults = file, faults
        self.lines: np.ndarray | None = None
        self.body = _body(file) if decimal != "," else b""
        table = self._as_published()
        if table is None:
            self.body = b""
            table, self.lines = read_resaved(file, decimal)
        else:
            self._check_last_number(len(table))
        self.table = table

    def line_of(self, row: int) -> int:
        if self.lines is not None:
            return int(self.lines[row])
        numbered = enumerate(io.BytesIO(self.body), self.file.header_line + 1)
        return next(islice((number for number, line in numbered if line.strip()), int(row), None))

    def fail(self, row: int, problem: str) -> NoReturn:
        raise FertError(f"{self.file.source}, line {self.line_of(row)}: {problem}")

    def fault(self, row: int, problem: str) -> None:
        if self.faults is None:
            self.fail(row, problem)
        self.faults.append(f"{self.file.source}, line {self.line_of(row)}: {problem}")

    def _as_published(self) -> pd.DataFrame | None:
        """The table, quickly, or None unless the file is exactly in HFD's own layout."""
        columns, body = self.file.columns, self.body
        first = re.search(rb"\S[^\n]*", body)
        if first is None or len(first[0].split()) != len(columns):
            return None
        if not body.isascii() or any(mark in body for mark in (b"\t", b",", b";", b'"', b"\0")):
            return None
        # Counts without HFD's decimals have been reformatted, so a point may group thousands.
        if self.file.kind in COUNTS and b"." not in first[0]:
            return None
        check_cells(body.count(b"\n"), len(columns), str(self.file.source))
        try:
            table = pd.read_csv(
                # Open ages and cohorts, such as "12-" and "1939+", are read as their bound.
                io.BytesIO(body.replace(b"+ ", b"  ").replace(b"- ", b"  ")),
                sep=r"\s+",
                names=columns,
                dtype={name: "category" if name == "code" else np.float64 for name in columns},
                na_values={name: ["."] for name in columns if name != "code"},
                keep_default_na=False,
                quoting=csv.QUOTE_NONE,
            )
        except ValueError:
            return None
        labels = [name for name in ("age", "ardy", "x", "cohort") if name in table]
        return None if any((table[name].to_numpy() < 0).any() for name in labels) else table

    def labels(self, table: pd.DataFrame, column: str, dim: str) -> np.ndarray:
        values, (low, high) = table[column].to_numpy(), LABELS[dim]
        wrong = ~((values >= low) & (values <= high) & (values == np.floor(values)))
        if wrong.any():
            row = int(wrong.argmax())
            self.fail(
                row,
                f"{column} {values[row]:g} is not a whole number from {low} to {high}. Correct it.",
            )
        return values.astype(np.int64)

    def _check_last_number(self, rows: int) -> None:
        if rows > 1 and not self.body[-1:].isspace():
            ends = [
                line.split()[-1] for line in self.body[-4096:].split(b"\n")[-12:] if line.strip()
            ]
            *before, last = (
                len(end.partition(b".")[2]) for end in ends if end != b"." or end is ends[-1]
            )
            # A spreadsheet drops final zeros, so only a number shorter than all others is cut.
            if ends[-1] != b"." and len(set(before)) == 1 and last < before[0]:
                self.fault(rows - 1, f"the file is cut off in the middle of a number. {AGAIN}")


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
        first = text.line_of(int((key == key[row]).argmax()))
        more = f" There are {repeated.sum() - 1:,} more like it." if repeated.sum() > 1 else ""
        text.fault(row, f"this row is a duplicate of line {first}. Remove one of them.{more}")
        series = series[~repeated]
    if rows.age is None:
        return
    # Every year or cohort has the same rows, so a short one shows where rows were lost.
    group, held = pd.factorize(series)
    counts = np.bincount(group)
    if counts.min() < counts.max():
        short = int((counts < counts.max()).argmax())
        row = int(np.flatnonzero(rows.country * 10_000 + rows.time == held[short])[-1])
        text.fault(
            row,
            f"{rows.time[row]} has {counts[short]} rows where others have {counts.max()}, so the "
            f"file is cut off or has lost a row. {AGAIN}",
        )


def _check_values(text: _Text, table: pd.DataFrame) -> None:
    signed = text.file.kind in _SIGNED
    for column in table.columns.drop("code", errors="ignore"):
        values = table[column].to_numpy()
        wrong = np.isinf(values) if signed else (values < 0) | np.isinf(values)
        if wrong.any():
            row = int(wrong.argmax())
            text.fault(
                row, f"{column} is {values[row]:g}, but cannot be negative or infinite. Correct it."
            )
