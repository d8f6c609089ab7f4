"""The rows of an HFD file, checked, with errors that name the line."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn

import numpy as np
import pandas as pd

from xfert.errors import FertError
from xfert.io.hfd.files import HfdFile
from xfert.io.limits import LABELS
from xfert.io.sources import decode

_NUMBER = re.compile(r"\.|[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?[+-]?", re.IGNORECASE)
_AGAIN = "Download the file again."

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
                    f"missing. {_AGAIN}"
                )
        return self.table[list(columns)].to_numpy(np.float64)


def parse(file: HfdFile) -> Rows:
    """Read a file's rows. Refuses truncation, repeats, negative values and impossible labels."""
    text = _Text(file)
    table = text.table()
    if file.country is None:
        countries = [str(code).upper() for code in table["code"].cat.categories]
        country = table["code"].cat.codes.to_numpy(np.int64)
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
    """The lines under the column names."""

    def __init__(self, file: HfdFile) -> None:
        self.file = file
        parts = decode(file.source.read()).split("\n", file.header_line)
        self.body = parts[-1] if len(parts) > file.header_line else ""

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        numbered = enumerate(io.StringIO(self.body), self.file.header_line + 1)
        return ((number, line.split()) for number, line in numbered if line.strip())

    def line_of(self, row: int) -> int:
        return next(islice(self.lines(), int(row), None))[0]

    def fail(self, row: int, problem: str) -> NoReturn:
        raise FertError(f"{self.file.source}, line {self.line_of(row)}: {problem}")

    def table(self) -> pd.DataFrame:
        columns = self.file.columns
        first = re.search(r"\S[^\n]*", self.body)
        if first is None:
            line = self.file.header_line
            raise FertError(f"{self.file.source}, line {line}: no rows follow. {_AGAIN}")
        if len(first[0].split()) != len(columns):
            self._find_fault()
        # Open ages and cohorts, such as "12-" and "1939+", are read as their bound.
        content = self.body.encode().replace(b"+ ", b"  ").replace(b"- ", b"  ")
        if b"\t" in content:
            content = content.replace(b"+\t", b"\t").replace(b"-\t", b"\t")
        try:
            table = pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+",
                names=columns,
                dtype={name: "category" if name == "code" else np.float64 for name in columns},
                na_values={name: ["."] for name in columns if name != "code"},
                keep_default_na=False,
                quoting=csv.QUOTE_NONE,
                low_memory=False,
            )
        except ValueError:
            self._find_fault()
        self._check_last_number(len(table))
        return table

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
        if rows > 1 and not self.body[-1].isspace():
            before, last = (line.split() for line in self.body[-4096:].split("\n")[-2:])
            digits = [len(row[-1].partition(".")[2]) for row in (before, last) if row]
            if last[-1] != "." and digits[-1] < digits[0]:
                self.fail(rows - 1, f"the file is cut off in the middle of a number. {_AGAIN}")

    def _find_fault(self) -> NoReturn:
        columns = self.file.columns
        for row, (_, cells) in enumerate(self.lines()):
            if len(cells) != len(columns):
                self.fail(
                    row,
                    f"there are {len(cells)} values for {len(columns)} columns, so the file is "
                    f"cut off or damaged. {_AGAIN}",
                )
            for column, cell in zip(columns, cells, strict=True):
                if column != "code" and not _NUMBER.fullmatch(cell):
                    self.fail(row, f"{cell[:30]!r} under {column!r} is not a number. {_AGAIN}")
        self.fail(0, f"the rows from here on are not in HFD's layout. {_AGAIN}")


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
        text.fail(row, f"this row is a duplicate of line {first}. Remove one of them.")
    if rows.age is None:
        return
    # Every year or cohort has the same rows, so a short one shows where rows were lost.
    group, _ = pd.factorize(series)
    counts = np.bincount(group)
    if counts.min() < counts.max():
        short = int((counts < counts.max()).argmax())
        row = int(np.flatnonzero(group == short)[-1])
        text.fail(
            row,
            f"{rows.time[row]} has {counts[short]} rows where others have {counts.max()}, so the "
            f"file is cut off or has lost a row. {_AGAIN}",
        )


def _check_values(text: _Text, table: pd.DataFrame) -> None:
    signed = text.file.kind in _SIGNED
    for column in table.columns.drop("code", errors="ignore"):
        values = table[column].to_numpy()
        wrong = np.isinf(values) if signed else (values < 0) | np.isinf(values)
        if wrong.any():
            row = int(wrong.argmax())
            text.fail(
                row, f"{column} is {values[row]:g}, but cannot be negative or infinite. Correct it."
            )
