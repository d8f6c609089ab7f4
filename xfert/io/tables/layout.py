"""Telling a table's title, column headings, rows and footer apart."""

import re
from dataclasses import dataclass

import numpy as np

from xfert.errors import FertError
from xfert.io.cells.numerals import Kind
from xfert.io.cells.sheet import Sheet
from xfert.io.tables.labels import READERS, TOTAL, read_age, read_year
from xfert.io.tables.names import DIMENSION_ROLES, read_name, role_of
from xfert.io.tables.options import Options

#: The headings must be among this many rows.
_TOP_ROWS = 200
_NOTE = re.compile(
    r"(sources?|notes?|footnotes?|released?|published|created|generated|extracted|exported"
    r"|downloaded|printed|(last )?updated?|copyright|contact|quelle|stand|page|rows?)\b|©|_{3}|#",
    re.IGNORECASE,
)


@dataclass
class Layout:
    """The parts of a table. `sections` labels each row of `body` with the subheading above it."""

    title: str
    header: Sheet
    body: Sheet
    footer: str
    sections: Sheet | None


def find_layout(sheet: Sheet, options: Options) -> Layout:
    """Split a sheet into its parts."""
    top, start = _find_header(sheet, options)
    end = _find_end(sheet, start)
    rows = np.arange(start, end)
    codes = sheet.codes[start:end]
    keep = np.ones(len(rows), bool)
    for heading in sheet.codes[top:start]:
        alike = np.flatnonzero(codes[:, 0] == heading[0])
        keep[alike[(codes[alike] == heading).all(axis=1)]] = False
    alone = np.flatnonzero(keep & ~codes[:, 1:].any(axis=1))
    numbered = sheet.kinds[codes[keep & codes[:, 1:].any(axis=1), 0]]
    years = all(read_year(text) for text in sheet.texts[np.unique(codes[:_TOP_ROWS, 0])] if text)
    # A label alone on its row is a row of missing values if it is like the labels around it.
    heads = [
        row
        for row in alone
        if not (read_year if years else read_age)(text := sheet.texts[codes[row, 0]])
        or (not years and numbered.any() and read_year(text) not in (None, TOTAL))
    ]
    keep[heads] = False
    sections, notes = None, _prose(sheet, rows[heads])
    if len(heads) > 1 and heads[0] == 0:
        above = np.array(heads)[np.searchsorted(heads, np.flatnonzero(keep)) - 1]
        sections = sheet.take(rows[above], [0])
    if not keep.any():
        raise FertError(f"{sheet.where(top)}: no rows follow the headings. Check the export.")
    title = _prose(sheet, np.arange(top)) + (f"\n{notes}" if heads == [0] else "")
    footer = _prose(sheet, np.arange(end, min(len(sheet), end + _TOP_ROWS)))
    body = sheet.take(slice(start, end) if keep.all() else rows[keep])
    return Layout(title, sheet.take(slice(top, start)), body, footer, sections)


def _find_header(sheet: Sheet, options: Options) -> tuple[int, int]:
    """The first row of the headings, and the first row after them."""
    kinds = sheet.kinds[sheet.codes[:_TOP_ROWS]]
    filled, valued = (kinds != Kind.EMPTY).sum(axis=1), (kinds[:, 1:] >= Kind.MISSING).any(axis=1)
    enough = min(3, int(np.median(filled[valued]))) if valued.any() else 2
    last = None
    for row in range(len(kinds)):
        if filled[row] > 1 and _is_heading(sheet, row, options, first=last is None):
            last = row
        elif last is not None and valued[row] and filled[row] >= enough:
            break
    if last is None:
        raise FertError(
            f"{sheet.where(0)}: no row has column names that xfert knows, such as year, age and "
            f"births. The table begins {[text[:20] for text in sheet.row(0)[:8]]}. Name the "
            'columns with arguments such as age="..." and births="...".'
        )
    top, start = last, last + 1
    while top and _continues_up(sheet, top - 1):
        top -= 1
    while start < len(kinds) and not valued[start] and _continues_down(sheet, start):
        start += 1
    if start == len(sheet):
        raise FertError(f"{sheet.where(last)}: no rows follow the headings. Check the export.")
    return top, start


def _is_heading(sheet: Sheet, row: int, options: Options, first: bool) -> bool:
    texts, kinds = sheet.row(row), sheet.kinds[sheet.codes[row]]
    words = [text for text, kind in zip(texts, kinds, strict=True) if kind == Kind.TEXT]
    names = any(role_of(text) in DIMENSION_ROLES or options.named(text) for text in words)
    if kinds[0] >= Kind.NUMBER or (not first and _is_label(texts[0]) and not names):
        return False
    if (kinds >= Kind.NUMBER).any():
        labels = [text for text, kind in zip(texts, kinds, strict=True) if kind >= Kind.NUMBER]
        return (names or first or not texts[0]) and _could_be_labels(labels)
    if not (first or names) and np.isin(kinds, (Kind.MISSING, Kind.DASH)).any():
        return False
    cells = [options.relabelled(text) for text in texts if text]
    return names or any(role_of(text) or read_name(text)[0] or _is_label(text) for text in cells)


def _could_be_labels(numbers: list[str]) -> bool:
    ages = map(read_age, numbers)
    return all(map(read_year, numbers)) or all(age and age.last <= 130 for age in ages)


def _is_label(text: str) -> bool:
    return len(text) < 60 and any(READERS[dim](text) for dim in ("age", "period", "order"))


def _continues_up(sheet: Sheet, row: int) -> bool:
    first, *rest = sheet.row(row)
    return any(rest) and (not first or (role_of(first) in DIMENSION_ROLES and first[-1] != ":"))


def _continues_down(sheet: Sheet, row: int) -> bool:
    first, *rest = sheet.row(row)
    if _is_label(first):
        return False
    return not first or role_of(first) is not None or (any(rest) and first[0] in "([")


def _find_end(sheet: Sheet, start: int) -> int:
    """The first row of the footer."""
    kinds = sheet.kinds[sheet.codes[start:]]
    valued = np.flatnonzero((kinds[:, 1:] >= Kind.MISSING).any(axis=1)) + start
    end = int(valued[-1]) + 1 if valued.size else start
    # A note can hold a number too, such as the year of its source.
    usual = np.median((kinds[:_TOP_ROWS] != Kind.EMPTY).sum(axis=1))
    for row in valued[:0:-1][:_TOP_ROWS]:
        first = sheet.row(row)[0]
        short = (kinds[row - start] != Kind.EMPTY).sum() < usual or kinds[0, 0] >= Kind.NUMBER
        if not (_NOTE.match(first) and (short or ":" in first or _is_label(sheet.row(start)[0]))):
            break
        end = int(valued[np.searchsorted(valued, row) - 1]) + 1
    while end < len(sheet) and _is_row_without_numbers(sheet, end):
        end += 1
    return end


def _is_row_without_numbers(sheet: Sheet, row: int) -> bool:
    """Whether a row after the last number belongs to the table all the same."""
    first, *rest = sheet.row(row)
    before = sheet.row(row - 1)[0]
    if first and first == before:
        return True
    age, older = read_age(before), read_age(first)
    if read_year(first) and read_year(before):
        return True
    # The number of a footnote is smaller than the age above it.
    return bool(age and older and len(first) < 30 and (older.first > age.first or older.first > 9))


def _prose(sheet: Sheet, rows: np.ndarray) -> str:
    joint = "," if sheet.delimiter == "," else " "
    return "\n".join(joint.join(filter(None, sheet.row(row))) for row in rows[:_TOP_ROWS])
