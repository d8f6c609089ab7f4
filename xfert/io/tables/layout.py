"""Finding each block of numbers on a sheet, with its headings, subheadings, title and footer."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xfert.errors import FertError
from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.cells.sheet import Sheet
from xfert.io.tables.labels import TOTAL, UNKNOWN, is_age, is_year, read_age
from xfert.io.tables.names import DIMENSION_ROLES, read_label, role_of
from xfert.io.tables.options import Options
from xfert.io.tables.words import words

#: The headings must be among this many rows, and a sheet may hold this many tables.
_TOP_ROWS = 200
_RULE = re.compile(r"[-=:+_]{3,}$")


@dataclass
class Layout:
    """The parts of one table, as rows of its sheet. Subheadings stand between rows of the body."""

    sheet: Sheet
    title: np.ndarray
    header: np.ndarray
    body: np.ndarray
    subheadings: np.ndarray
    footer: np.ndarray

    @property
    def has_values(self) -> bool:
        numbers = self.sheet.kinds[self.sheet.codes[self.body, 1:]] >= Kind.NUMBER
        return bool(numbers.any(axis=1).sum() > 1 or numbers.sum() > 1)


def find_layouts(sheet: Sheet, options: Options) -> Iterator[Layout]:
    """The tables of a sheet from the top down, or the one that the user pointed at."""
    sheet = _chosen(sheet, options)
    for count in range(_TOP_ROWS):
        found = _first_table(sheet, options)
        if found is None and not count:
            raise FertError(
                f"{sheet.where(0)}: no rows of numbers follow the headings. The table begins "
                f"{sheet.excerpt()}. Point at the numbers with header=, rows= and columns=."
            )
        if found is None:
            return
        yield found
        if options.rows or options.header is not None or not found.footer.size:
            return
        sheet = sheet.take(slice(found.footer[0], None))


def _chosen(sheet: Sheet, options: Options) -> Sheet:
    """The sheet without the columns that were not asked for, and without lines drawn across it."""
    drawn = [code for code in np.unique(sheet.codes[:_TOP_ROWS]) if _RULE.match(sheet.texts[code])]
    keep = ~np.ravel(np.isin(sheet.codes, [0, *drawn]).all(axis=1)) if drawn else slice(None)
    if options.columns:
        columns = np.isin(sheet.places, options.columns)
        # A title keeps its line, though it starts in a column that is left out.
        lone = (sheet.codes != 0).sum(axis=1) == 1
        lone &= np.logical_and.accumulate(lone)
        first = sheet.codes[lone].max(axis=1, initial=0)
        sheet = sheet.take(columns=np.flatnonzero(columns))
        if not sheet.codes.any():
            raise FertError(f"{sheet.name} has nothing in the columns of columns=. A is column 1.")
        sheet.codes[lone] = 0
        sheet.codes[lone, 0] = first
        keep = np.isin(np.arange(len(sheet)), np.arange(len(sheet))[keep]) & sheet.codes.any(axis=1)
    return sheet.take(keep) if len(sheet.lines[keep]) else sheet


def _first_table(sheet: Sheet, options: Options) -> Layout | None:
    kinds = sheet.kinds[sheet.codes]
    filled, numbers = (kinds != Kind.EMPTY).sum(axis=1), kinds >= Kind.NUMBER
    # Titles and subheadings may stand left of the table.
    dense = np.flatnonzero(numbers.any(axis=1) & (filled > 1))[: 2 * _TOP_ROWS]
    left = int((kinds[dense] != Kind.EMPTY).any(axis=0).argmax())
    valued = (kinds[:, left + 1 :] >= Kind.MISSING).any(axis=1) | (numbers[:, left] & (filled > 1))
    header = (
        None if options.header is None else np.flatnonzero(np.isin(sheet.lines, options.header))
    )
    if options.rows:
        rows = np.flatnonzero(np.isin(sheet.lines, options.rows))
        rows = rows if header is None else np.setdiff1d(rows, header)
    else:
        after = int(header[-1]) + 1 if header is not None and header.size else 0
        start = _first_row(sheet, filled, valued, left) if header is None else after
        rows = np.arange(start, len(sheet))
    if not (filled[rows] > 1).any():
        return None
    start = int(rows[(filled[rows] > 1).argmax()])
    sample = kinds[rows[valued[rows]][:_TOP_ROWS]]
    numeric = (sample >= Kind.NUMBER).sum(axis=0) > (sample == Kind.TEXT).sum(axis=0)
    numeric[left] &= not numeric[left + 1 :].any()
    if header is None:
        # Rows that were pointed at can lie far below their headings.
        first = min(start, _first_row(sheet, filled, valued, left)) if options.rows else start
        header = _headings(sheet, first, filled, numeric, left)
    if not options.rows:
        rows = np.arange(header[-1] + 1 if header.size else start, len(sheet))
        rows = _until_the_end(sheet, rows, header, filled, valued, numeric, left)
    footer = np.arange(rows[-1] + 1, len(sheet))
    for heading in sheet.codes[header[filled[header] > 1]]:
        alike = np.flatnonzero(sheet.codes[rows, left] == heading[left])
        rows = np.delete(rows, alike[(sheet.codes[rows[alike]] == heading).all(axis=1)])
    heads, idle = _subheadings(sheet, rows, filled, valued, numeric)
    body = np.setdiff1d(rows, [*heads, *idle], assume_unique=True)
    if not body.size:
        return None
    body = body[1:] if len(body) > 1 and _counts_columns(sheet, body[0]) else body
    _check_spaces(sheet, body, filled)
    title = np.arange(header[0] if header.size else rows[0])
    return Layout(sheet, title, header, body, np.array(heads, np.int64), footer[:_TOP_ROWS])


def _is_label(text: str) -> bool:
    return is_year(text) or is_age(text)


def _first_row(sheet: Sheet, filled: np.ndarray, valued: np.ndarray, left: int) -> int:
    """The first row of values. Above it, numbers are years, ages or orders that head columns."""
    top = min(len(sheet), _TOP_ROWS)
    enough = min(3, np.median(filled[:top][valued[:top]])) if valued[:top].any() else 2
    above: list[str] = []
    for row in np.flatnonzero(sheet.codes[:top, left + 1 :].any(axis=1)).tolist():
        texts, kinds = sheet.row(row), sheet.kinds[sheet.codes[row]]
        places = [i for i in range(left + 1, len(texts)) if kinds[i] >= Kind.NUMBER]
        places += [
            i
            for i in range(left + 1, len(texts))
            if places and i > places[0] and is_age(texts[i]) and i not in places
        ]
        over = [above[i] for i in places] if above else [""]
        settled = all(over) and len(set(over)) == len(over) and not above[left].endswith(":")
        labelled = _is_label(texts[left]) or read_age(texts[left]) == TOTAL
        if texts[left].endswith(":") and not labelled:
            heading = True
        elif places:
            years = is_year(texts[places[0]]) and role_of(texts[left]) in DIMENSION_ROLES
            heads = _could_head(
                [t for i, t in enumerate(texts) if i in places or (i > left and is_age(t))],
                bool(above),
            )
            heading = heads and (years or not (settled or labelled))
            if not above:  # Without headings, the first row has ages where the next has.
                pairs = zip(texts, sheet.row(row + 1) if row + 1 < top else (), strict=False)
                heading = not any(
                    is_age(a) and is_age(b) and read_cell(b)[0] == Kind.TEXT for a, b in pairs
                )
            heading |= (
                filled[row] < enough and not (above and labelled) and sum(map(bool, above)) < enough
            )
        else:
            marked = np.isin(kinds[left + 1 :], (Kind.MISSING, Kind.DASH)).sum() * 2 >= filled[row]
            named = sum(role_of(text) in DIMENSION_ROLES for text in texts)
            under = [
                t
                for t, name in zip(texts, above, strict=False)
                if all(above[left:]) and role_of(name)
            ]
            heading = (
                not above
                or bool(named)
                or not (marked or any(map(_is_label, [texts[left], *under])))
            )
        if not heading:
            return int(row)
        above = texts
    return len(sheet)


def _could_head(numbers: list[str], strictly: bool) -> bool:
    """Whether numbers can be headings: years, or ages or orders that rise in steps."""
    if all(map(is_year, numbers)):
        return True
    starts = [span.first for text in numbers if is_age(text) and (span := read_age(text))]
    steps = [b - a for a, b in pairwise(starts)]
    even = all(step in (1, 5) or step <= 0 for step in steps) and max(steps, default=1) > 0
    return len(starts) == len(numbers) and (even or not strictly)


def _headings(
    sheet: Sheet, start: int, filled: np.ndarray, numeric: np.ndarray, left: int
) -> np.ndarray:
    """The rows of headings: upwards from the values, until they tell the columns apart."""
    found: list[int] = []
    for row in range(start - 1, max(start - 16, -1), -1):
        cells, below = sheet.row(row), sheet.codes[found]
        paths = [tuple(path) for path in below[:, numeric].T.tolist()]
        whole = bool(found) and all(map(any, paths)) and len(set(paths)) == len(paths)
        corner = " ".join(filter(None, cells[: left + 1]))
        if not any(cells[left + 1 :]):
            if whole:
                break
            continue
        gap = (
            bool(found) and sheet.lines[row + 1] > sheet.lines[row] + 1 and not found[-1] > row + 1
        )
        names_stub = role_of(corner) in DIMENSION_ROLES and not (gap and below[:, left].any())
        wraps = not gap and filled[row] == filled[start] > 3
        if corner.endswith(":") or (whole and corner and not (names_stub or wraps)):
            break
        found.append(row)
    return np.arange(found[-1], found[0] + 1) if found else np.arange(0)


def _until_the_end(
    sheet: Sheet,
    rows: np.ndarray,
    header: np.ndarray,
    filled: np.ndarray,
    valued: np.ndarray,
    numeric: np.ndarray,
    left: int,
) -> np.ndarray:
    """`rows` as far as other headings, and without the notes at their end."""
    apart = (np.diff(sheet.lines[rows]) > 1) | (filled[rows[:-1]] == 1)
    named = np.isin(sheet.codes[rows[1:], left], sheet.codes[header, left]) & (
        sheet.codes[rows[1:], left] > 0
    )
    first = rows[valued[rows].argmax()]
    for row in rows[1:][(apart | named) & (filled[rows[1:]] > 1) & (rows[1:] > first)]:
        codes = sheet.codes[row]
        kinds, stub = sheet.kinds[codes[numeric]], sheet.texts[codes[left]]
        if (
            _is_label(stub)
            or (sheet.codes[header, None] == sheet.codes[row : row + 2]).all(axis=2).any()
        ):
            continue
        numbers = sheet.texts[codes[numeric][kinds >= Kind.NUMBER]].tolist()
        again = codes[left] in sheet.codes[header, left] and (stub or len(numbers) > 1)
        if (again and _could_head(numbers, True)) if numbers else (kinds == Kind.TEXT).any():
            rows = rows[rows < row]
            break
    last = rows[valued[rows]][-_TOP_ROWS:].tolist() or [rows[0]]
    while len(last) > 1 and _is_note(sheet, last[-1], first, left):
        last.pop()
    end = last[-1]
    while end < rows[-1] and _goes_on(sheet.row(end)[left], sheet.row(end + 1)[left]):
        end += 1
    return rows[rows <= end]


def _is_note(sheet: Sheet, row: int, first: int, left: int) -> bool:
    """Whether a last row with a number or a mark is a note, such as "Source:, 2024" or a legend."""
    own, usual = sheet.kinds[sheet.codes[row]], sheet.kinds[sheet.codes[first]]
    text = next(filter(None, sheet.row(row)))
    if own[left + 1 :].max(initial=0) < Kind.MISSING:
        return bool((own > 0).sum() < (usual > 0).sum() or len(sheet.row(row)[left + 1]) > 15)
    if own.max() < Kind.NUMBER and own[left] in (Kind.MISSING, Kind.DASH):
        return True
    found = words(text)
    noted = text[0] in "©#" or bool(found and "note" in found[0].means)
    unlike = _is_label(sheet.row(first)[left]) or ":" in text or len(found) == 1
    return bool((noted and unlike) or (own.max() < Kind.NUMBER and len(text) > 60))


def _goes_on(before: str, text: str) -> bool:
    """Whether a row after the last number has the next label, and so belongs to the table."""
    age, older = read_age(before), read_age(text)
    if (text and text == before) or (is_year(text) and is_year(before)):
        return True
    # The number of a footnote is smaller than the age above it.
    return bool(age and older and (older.first > age.first or older.first > 9))


def _subheadings(
    sheet: Sheet, rows: np.ndarray, filled: np.ndarray, valued: np.ndarray, numeric: np.ndarray
) -> tuple[list[int], list[int]]:
    """The rows that hold only a heading for the rows under them, and those that say nothing."""
    sample = sheet.texts[sheet.codes[rows[valued[rows]][:_TOP_ROWS]]].T
    years, ages = (
        [2 * sum(map(test, column)) > sum(map(bool, column)) for column in sample]
        for test in (is_year, is_age)
    )
    heads, idle = [], []
    for row in rows[(filled[rows] == 1) | (~valued[rows] & (filled[rows] == 2))].tolist():
        *corner, text = filter(None, sheet.row(row))
        column = np.flatnonzero(sheet.codes[row])[-1]
        below = sheet.row(min(row + 1, len(sheet) - 1))[column]
        # A label like those around it is a row of missing values.
        alike = is_year(text) if years[column] else ages[column] and is_age(text)
        if (
            read_age(text) in (TOTAL, UNKNOWN)
            and read_age(text) == read_age(below)
            and row < rows[-1]
        ):
            idle.append(row)  # a label in two languages
        elif alike or any(map(_is_label, corner)) or read_age(text) == UNKNOWN:
            continue
        elif (
            not (corner or numeric[column])
            or read_label(text).meaning
            or (row < rows[-1] and row + 1 not in rows)
        ):
            heads.append(row)
    return heads, idle


def _counts_columns(sheet: Sheet, row: int) -> bool:
    """Whether the row under the headings only counts the columns, as yearbooks do."""
    cells = [text.strip("()") for text in sheet.row(row)]
    below = sheet.row(row + 1)[0]
    return len(cells) > 2 and cells == [str(n + 1) for n in range(len(cells))] and below not in "12"


def _check_spaces(sheet: Sheet, body: np.ndarray, filled: np.ndarray) -> None:
    """Between spaces an empty cell leaves no trace, and the rest of its row would move left."""
    counts = filled[body]
    typical = int(np.bincount(counts).argmax()) if len(body) > 2 else counts.max()
    if sheet.delimiter == " " and (odd := (counts != typical) & (counts > 1)).any():
        raise FertError(
            f"{sheet.where(body[odd.argmax()])}: there are {counts[odd.argmax()]} cells between "
            f'spaces, where other rows have {typical}. Write "." for an empty cell, or separate '
            "cells with commas or tabs."
        )
