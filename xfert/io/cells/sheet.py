"""A grid of cells in which a cell that repeats is stored, and interpreted, only once."""

import datetime
import math
import numbers
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from xfert.errors import FertError, choose
from xfert.io.cells.numerals import PLAIN, Kind, read_cell

Index = Sequence[int] | np.ndarray | slice

#: Invisible marks go, and the full-width forms of East Asian keyboards become ASCII.
_ASCII: dict[int, int | None] = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad\x1a"))
_ASCII |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}


@dataclass(frozen=True)
class Sheet:
    """Cells as `codes[row, column]`, which index `texts`, `kinds` and `values`. Code 0 is empty.

    `values[code]` is the cell's number under a decimal point and under a decimal comma. `lines`
    and `places` say where each row and column is in the file, counting from 1.
    """

    name: str
    codes: np.ndarray
    texts: np.ndarray
    kinds: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    places: np.ndarray
    #: None for a workbook or a DataFrame.
    delimiter: str | None = None
    #: The name of a workbook's sheet.
    title: str = ""

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Index = slice(None), columns: Index = slice(None)) -> "Sheet":
        """Some rows and columns, which still know their place in the file."""
        codes = self.codes[rows][:, columns]
        return replace(self, codes=codes, lines=self.lines[rows], places=self.places[columns])

    def row(self, row: int | np.integer) -> list[str]:
        return self.texts[self.codes[row]].tolist()

    def column(self, column: int) -> tuple[np.ndarray, list[str]]:
        """An index for each row into the distinct texts, which are in order of first use."""
        index, used = pd.factorize(self.codes[:, column], size_hint=64)
        merged, texts = pd.factorize(self.texts[used])
        return merged[index], texts.tolist()

    def retyped(self, change: Callable[[str], str]) -> "Sheet":
        """The sheet with words and negative codes, such as "n/k" or -999, read as other text."""
        kinds, values = self.kinds.copy(), self.values.copy()
        for code in np.flatnonzero((kinds < Kind.NUMBER) | (values < 0).any(axis=1)):
            kinds[code], values[code, 0], values[code, 1] = read_cell(change(self.texts[code]))
        return replace(self, kinds=kinds, values=values)

    def where(self, row: int, column: int | None = None) -> str:
        """A row or a cell, as messages name it."""
        place = f"{self.name}, {'line' if self.delimiter else 'row'} {self.lines[row]}"
        if column is None:
            return place
        number = self.places[column]
        return f"{place}, column {number} ({letters(number)}{self.lines[row]})"

    def excerpt(self) -> str:
        """The first cells, for a message."""
        rows = ([text[:20] for text in self.row(i)[:6]] for i in range(min(3, len(self))))
        return " / ".join(map(str, rows))

    def fail(self, row: int, column: int, problem: str) -> NoReturn:
        """Raise an error that names a cell and quotes it. `problem` continues the sentence."""
        text = self.texts[self.codes[row, column]]
        raise FertError(f"{self.where(row, column)}: {text[:60]!r} {problem}")

    def numbers(
        self,
        columns: Sequence[int],
        decimal: str | None = None,
        *,
        fractional: bool = False,
        dash: float = math.nan,
    ) -> np.ndarray:
        """The numbers in `columns`, by row and column. Empty and withheld cells are NaN.

        The decimal mark is `decimal`, or else the one that these cells prove. `fractional` says
        that they are too small to have thousands separators, as rates are.
        """
        codes = self.codes[:, list(columns)]
        used = np.zeros(len(self.texts), bool)
        used[codes] = True

        def first(among: np.ndarray) -> tuple[int, int] | None:
            if not (among & used).any():
                return None
            row, column = divmod(int(among[codes].argmax()), len(columns))
            return row, columns[column]

        if cell := first(self.kinds == Kind.DATE):
            self.fail(*cell, "is a date, probably made from a number by a spreadsheet. Retype it.")
        if cell := first(self.kinds == Kind.TEXT):
            self.fail(*cell, "is not a number. Correct it, or leave it empty if it is unknown.")
        kinds = (Kind.POINT, Kind.COMMA, Kind.EITHER)
        point, comma, either = (first(self.kinds == kind) for kind in kinds)
        if decimal is None and either and not (point or comma):
            # 1.234 beside 1,234 proves nothing, and one of them would be read as thousands.
            small = (self.kinds == Kind.EITHER) & (abs(self.values.T) < 1000)
            point, comma = first(small[0]), first(small[1])
            if not (point and comma):
                point, comma, decimal = None, None, self._likely_mark(codes, either, fractional)
        if decimal is None and point and comma:
            one, other = sorted([point, comma])
            where = f"{self.texts[self.codes[one]]!r} in line {self.lines[one[0]]}"
            self.fail(*other, f"has another decimal mark than {where}. Write all in one way.")
        decimal = choose("decimal", decimal or ("," if comma else "."), (".", ","))
        if cell := comma if decimal == "." else point:
            self.fail(*cell, f"is not a number with decimal={decimal!r}. Correct one of the two.")
        return np.where(self.kinds == Kind.DASH, dash, self.values[:, int(decimal == ",")])[codes]

    def _likely_mark(self, codes: np.ndarray, cell: tuple[int, int], fractional: bool) -> str:
        """The decimal mark of numbers that prove none, and have a `cell` such as 1.234."""
        mark, other = (",", ".") if "," in self.texts[self.codes[cell]] else (".", ",")
        # Among plain whole numbers, many with exactly three digits after a mark are thousands.
        kinds, sizes = self.kinds[codes], self.values[codes, 0]
        many = (kinds == Kind.EITHER).sum() >= 5
        plain = sizes[kinds == Kind.NUMBER].max(initial=0)
        if fractional or mark == self.delimiter or (many and 0 < plain < 1000):
            return mark if fractional else other
        as_point, as_comma = self.values[self.codes[cell]]
        self.fail(
            *cell,
            f"could be {as_point:g} or {as_comma:g}, and no other cell settles it. Pass "
            f'decimal="." for {as_point:g}, or decimal="," for {as_comma:g}.',
        )


def build(
    name: str,
    columns: Sequence[tuple[np.ndarray, Sequence[Any]]],
    lines: np.ndarray,
    delimiter: str | None = None,
) -> Sheet:
    """A sheet from each column's index and distinct cells, without its empty rows and columns.

    An index of -1 is an empty cell. Cells that are numbers already are never read as text.
    """
    known: dict[str | float, int] = {"": 0}
    decimals: list[str] = []

    def code_of(cell: Any) -> int:
        # Decimals seldom repeat, so they are not looked up. They count back from the end.
        if isinstance(cell, str) and (plain := PLAIN.fullmatch(cell)):
            decimals.append(plain[1])
            return -len(decimals)
        return known.setdefault(_clean(cell), len(known))

    codes = np.zeros((len(lines), len(columns)), np.int32, order="F")
    for i, (index, cells) in enumerate(columns):
        codes[:, i] = np.array([*map(code_of, cells), 0], np.int32)[index]
    size = len(known) + len(decimals)
    codes[codes < 0] += size
    texts, kinds = np.empty(size, object), np.full(size, Kind.POINT, np.int8)
    values = np.full((size, 2), np.nan)
    texts[len(known) :] = decimals[::-1]
    values[len(known) :, 0] = np.fromiter(map(float, reversed(decimals)), float, len(decimals))
    for code, cell in enumerate(known):
        if isinstance(cell, str):
            texts[code] = cell
            kinds[code], values[code, 0], values[code, 1] = read_cell(cell)
        else:
            texts[code] = repr(cell).removesuffix(".0")
            kinds[code], values[code] = Kind.NUMBER, cell
    places = np.arange(1, len(columns) + 1)
    sheet = Sheet(name, codes, texts, kinds, values, lines, places, delimiter)
    rows, used = np.ravel(codes.any(axis=1)), np.ravel(codes.any(axis=0))
    if not rows.any():
        raise FertError(f"{name} is empty. Check the export that made it.")
    return sheet if rows.all() and used.all() else sheet.take(rows, used)


def tidy_text(cell: str) -> str:
    """A cell without stray spaces, invisible marks, or the ="..." that keeps text from Excel."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", cell.translate(_ASCII))
    text = " ".join(cell.split())
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def _clean(cell: Any) -> str | float:
    if isinstance(cell, str):
        return tidy_text(cell)
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        # Long whole numbers are identifiers, whose last digits a float would lose.
        exact = abs(cell) < 2**53  # type: ignore[operator]
        return float(cell) if exact else "" if cell != cell else str(cell)
    return _clean(str(cell))


def column_number(name: str) -> int:
    """The place of the column that a spreadsheet calls `name`."""
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(name)))


def letters(place: int) -> str:
    """A column's name in a spreadsheet."""
    return letters((place - 1) // 26) + chr(65 + (place - 1) % 26) if place else ""
