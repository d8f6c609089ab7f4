"""Telling a table's title, column headings, rows and footer apart."""

import re
from dataclasses import dataclass, replace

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
_RULE = re.compile(r"[-=:+]{3,}$")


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
    sheet = _without_rules(sheet)
    top, start = _find_header(sheet, options)
    end = _find_end(sheet, start)
    rows = np.arange(start + _numbers_columns(sheet, start), end)
    for heading in sheet.codes[top:start]:
        alike = np.flatnonzero(sheet.codes[rows, 0] == heading[0])
        rows = np.delete(rows, alike[(sheet.codes[rows[alike]] == heading).all(axis=1)])
    heads = _subheadings(sheet, rows)
    rows = np.setdiff1d(rows, heads, assume_unique=True)
    if not rows.size:
        raise FertError(f"{sheet.where(top)}: no rows follow the headings. Check the export.")
    heads, above = _with_first_subheading(sheet, heads, top, start, int(rows[0]))
    start -= start - 1 in heads
    sections = None
    if len(heads) > 1 and heads[0] < rows[0]:
        lone = sheet.take(heads[np.searchsorted(heads, rows) - 1])
        sections = replace(lone, codes=lone.codes.max(axis=1, keepdims=True))
    elif heads.size:
        above = np.append(above, heads[heads < rows[0]])
    header, body = _without_row_numbers(sheet.take(slice(top, start)), sheet.take(rows))
    _check_rows(body)
    footer = _prose(sheet, np.arange(end, min(len(sheet), end + _TOP_ROWS)))
    return Layout(_prose(sheet, above), header, body, footer, sections)


def _without_rules(sheet: Sheet) -> Sheet:
    """The sheet without the lines that are drawn across it, such as "-----"."""
    drawn = [code for code in np.unique(sheet.codes[:_TOP_ROWS]) if _RULE.match(sheet.texts[code])]
    if not drawn:
        return sheet
    rules = np.ravel(np.isin(sheet.codes, [0, *drawn]).all(axis=1))
    return sheet if rules.all() else sheet.take(~rules)


def _numbers_columns(sheet: Sheet, row: int) -> bool:
    """Whether the row under the headings only counts the columns, as yearbooks do."""
    cells = [text.strip("()") for text in sheet.row(row)]
    counts = len(cells) > 2 and cells == [str(n + 1) for n in range(len(cells))]
    return counts and role_of(sheet.row(row - 1)[0]) in ("age", "period", "cohort", "country")


def _subheadings(sheet: Sheet, rows: np.ndarray) -> np.ndarray:
    """The rows that hold only a heading or a note for the rows around them."""
    codes = sheet.codes[rows]
    alone = (codes != 0).sum(axis=1) == 1
    labelled = codes[~alone, 0].any()
    years = all(read_year(text) for text in sheet.texts[np.unique(codes[:_TOP_ROWS, 0])] if text)

    def is_heading(row: np.ndarray) -> bool:
        text = sheet.texts[row.max()]
        if not row[0]:
            return bool(sheet.kinds[row.max()] == Kind.TEXT and _names_values(text))
        # A label alone on its row is a row of missing values if it is like the labels around it.
        if years:
            return not read_year(text)
        return not read_age(text) or bool(labelled and read_year(text) not in (None, TOTAL))

    return np.array([rows[i] for i in np.flatnonzero(alone) if is_heading(codes[i])], np.int64)


def _names_values(text: str) -> bool:
    meaning, rest = read_name(text)
    return meaning is not None and not rest


def _with_first_subheading(
    sheet: Sheet, heads: np.ndarray, top: int, start: int, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """The subheadings and the title. That of the first block of rows can stand above the rest."""
    title = np.arange(top)
    named = [row for row in heads if _names_values(sheet.texts[sheet.codes[row].max()])]
    if not named or heads[0] < first:
        return heads, title
    for row in (start - 1, top - 1):
        if row >= 0 and np.count_nonzero(sheet.codes[row]) == 1:
            return np.append(row, heads), title[title != row]
    sheet.fail(
        named[0],
        int(sheet.codes[named[0]].argmax()),
        "starts other values, and nothing says what those above it are. Give them a subheading "
        "too, or put the two in separate files.",
    )


def _without_row_numbers(header: Sheet, body: Sheet) -> tuple[Sheet, Sheet]:
    """R writes a number before each row, and no heading for it."""
    if header.codes[:, -1].any() or not body.codes[:, -1].all() or len(body) < 2:
        return header, body
    if not np.array_equal(body.values[body.codes[:, 0], 0], np.arange(1, len(body) + 1)):
        return header, body
    return header.take(columns=slice(-1)), body.take(columns=slice(1, None))


def _check_rows(body: Sheet) -> None:
    """Between spaces an empty cell leaves no trace, and the rest of its row would move left."""
    if body.delimiter != " ":
        return
    counts = (body.codes != 0).sum(axis=1)
    typical = int(np.bincount(counts).argmax()) if len(body) > 2 else counts.max()
    if (odd := (counts != typical) & (counts > 1)).any():
        row = int(odd.argmax())
        raise FertError(
            f"{body.where(row)}: there are {counts[row]} cells between spaces, where other rows "
            f'have {typical}. Write "." for an empty cell, or separate cells with commas or tabs.'
        )


def _find_header(sheet: Sheet, options: Options) -> tuple[int, int]:
    """The first row of the headings, and the first row after them."""
    kinds = sheet.kinds[sheet.codes[:_TOP_ROWS]]
    filled, valued = (kinds != Kind.EMPTY).sum(axis=1), (kinds[:, 1:] >= Kind.MISSING).any(axis=1)
    enough = min(3, int(np.median(filled[valued]))) if valued.any() else 2
    last = None
    for row in range(len(kinds)):
        if filled[row] > 1 and _is_heading(sheet, row, options, last):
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


def _is_heading(sheet: Sheet, row: int, options: Options, last: int | None) -> bool:
    """Whether a row holds headings. `last` is the row of headings above it, if there is one."""
    first = last is None
    texts, kinds = sheet.row(row), sheet.kinds[sheet.codes[row]]
    words = [text for text, kind in zip(texts, kinds, strict=True) if kind == Kind.TEXT]
    names = any(role_of(text) in DIMENSION_ROLES or options.named(text) for text in words)
    if kinds[0] >= Kind.NUMBER and not (first and names and read_year(texts[0])):
        return False
    if not first and _is_label(texts[0]) and not names:
        return False
    if (kinds >= Kind.NUMBER).any():
        labels = [text for text, kind in zip(texts, kinds, strict=True) if kind >= Kind.NUMBER]
        if last is not None and _holds_data(sheet.row(last), kinds):
            return False
        spanned = last is not None and len(labels) > 1 and not all(sheet.row(last))
        dated = spanned and all(map(read_year, labels))
        return (names or first or dated or not texts[0]) and _could_be_labels(labels)
    if not (first or names) and np.isin(kinds, (Kind.MISSING, Kind.DASH)).any():
        return False
    cells = [options.relabelled(text) for text in texts if text]
    return names or any(role_of(text) or read_name(text)[0] or _is_label(text) for text in cells)


def _holds_data(above: list[str], kinds: np.ndarray) -> bool:
    """Whether a row has a number in a column that a full row of headings has settled."""
    return all(above) and any(
        kind >= Kind.NUMBER
        and above.count(name) == 1
        and (role_of(name) in DIMENSION_ROLES or (name.isdigit() and kinds[0] == Kind.TEXT))
        for name, kind in zip(above, kinds, strict=True)
    )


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
    typical = np.median((kinds[:_TOP_ROWS] != Kind.EMPTY).sum(axis=1))
    for row in valued[:0:-1][:_TOP_ROWS]:
        first = sheet.row(row)[0]
        short = (kinds[row - start] != Kind.EMPTY).sum() < typical or kinds[0, 0] >= Kind.NUMBER
        note = _NOTE.match(first)
        # Words after the first, without a colon, can make a name, as in "Page County".
        plain = note and (":" in first or (short and not first[note.end() :].strip().istitle()))
        own = kinds[row - start]
        legend = own[0] in (Kind.MISSING, Kind.DASH) and own.max() < Kind.NUMBER
        if not (plain or legend or (note and _is_label(sheet.row(start)[0]))):
            break
        end = int(valued[np.searchsorted(valued, row) - 1]) + 1
    while end < len(sheet) and _is_row_without_numbers(sheet, end):
        end += 1
    return end


def _is_row_without_numbers(sheet: Sheet, row: int) -> bool:
    """Whether a row after the last number belongs to the table all the same."""
    first = sheet.row(row)[0]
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
