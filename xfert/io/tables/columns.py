"""Giving each column of a table its role: labels of a dimension, values, or neither."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xfert.errors import FertError
from xfert.io.cells.numerals import Kind
from xfert.io.cells.sheet import Sheet
from xfert.io.tables.headings import VALUE_NAMES, Heading, read_headings
from xfert.io.tables.labels import TOTAL, UNKNOWN, Span, read_age, read_order, read_year
from xfert.io.tables.layout import Layout
from xfert.io.tables.names import names_variables, read_name, role_of
from xfert.io.tables.options import Log, Options, same

_CODES = ("code", "id")


@dataclass
class Column:
    """A column of labels. `role` is None until it is known, and for the user's own dimensions."""

    sheet: Sheet
    place: int
    name: str
    role: str | None = None

    @property
    def kinds(self) -> np.ndarray:
        return self.sheet.kinds[self.sheet.codes[:, self.place]]

    @property
    def numeric(self) -> bool:
        """Whether it has numbers, and more of them than words."""
        counts = np.bincount(self.kinds, minlength=len(Kind))
        return bool(counts[Kind.NUMBER :].sum() > counts[Kind.TEXT] + counts[Kind.DATE])


@dataclass
class Columns:
    labels: list[Column]
    values: list[Heading]
    captions: str


def sort_columns(layout: Layout, options: Options, hint: str | None, log: Log) -> Columns:
    """Find the columns of labels and of values."""
    header, body = layout.header, layout.body
    labels: list[Column] = []
    candidates: list[Column] = []
    unnamed: list[Column] = []
    for place in range(body.codes.shape[1]):
        cells = [
            t for t in header.texts[header.codes[:, place]] if t and not t.startswith("Unnamed: ")
        ]
        column = Column(body, place, cells[-1] if cells else "")
        # A name can run on below itself, as in "Age" over "(years)".
        names = [column.name, *([" ".join(cells)] if _is_remark(column.name) else [])]
        names = names[::-1] if column.name.lower().strip("()") == "years" else names
        log.columns.append(column.name)
        if ignored := [given for given in options.ignore if any(same(given, n) for n in names)]:
            log.used.update(f"ignore={given!r}" for given in ignored)
            continue
        column.role = _role(names, options, log)
        if (
            not column.role
            and same(column.name, "name")
            and labels
            and labels[-1].role == "country"
        ):
            column.role = "country"
        if column.role in ("age", "period") and not column.numeric and _lists_variables(column):
            hint, column.role = column.role, "variable"
        if column.role and column.kinds.any():
            labels.append(column)
        elif not column.role:
            (candidates if cells else unnamed).append(column)
    labels = _without_codes(labels)
    _settle_birth_year(labels, header)
    worded = [c for c in candidates if _holds_words(c, options)]
    stubs = [
        c
        for c in unnamed
        if candidates and c.place < candidates[-1].place and _is_stub(c, candidates)
    ]
    if layout.sections is not None:
        stubs.append(Column(layout.sections, 0, "section"))
    for column in stubs + worded:
        column.role = _role_by_content(column, {c.role for c in labels})
        labels.append(column)
    candidates = [c for c in candidates if not any(c is other for other in worded)]
    taken = {column.role for column in labels if column.role}
    values, captions = read_headings(
        header, [c.place for c in candidates], taken, options, hint, layout.title
    )
    if any(options.across in heading.labels for heading in values):
        log.used.add("across")
    read = {heading.column for heading in values}
    unread = [column for column in candidates if column.place not in read]
    if not values:
        values = [Heading(_only_values(unread, layout, options).place)]
        unread = [column for column in unread if column.place != values[0].column]
    _refuse_lost_values(
        unread, [c for c in unnamed if not any(c is s for s in stubs)], values, layout
    )
    return Columns(labels + [c for c in unread if c.kinds.any()], values, captions)


def _lists_variables(column: Column) -> bool:
    return names_variables(column.sheet.column(column.place)[1][:50])


def _without_codes(labels: list[Column]) -> list[Column]:
    """Leave out "Age code" beside "Age": a code need not mean what it seems to."""
    named = {column.name.lower() for column in labels if column.role != "country"}
    return [
        c
        for c in labels
        if not any(c.name.lower() == f"{n} {end}" for n in named for end in _CODES)
    ]


def _is_remark(text: str) -> bool:
    return not (read_name(text)[0] or read_year(text) or read_age(text) or read_order(text))


def _role(names: list[str], options: Options, log: Log) -> str | None:
    given = next(filter(None, map(options.named, names)), None)
    if given:
        log.used.add(f"{given}={options.names[given]!r}")
        return None if given in VALUE_NAMES else given
    role = next(filter(None, map(role_of, map(options.relabelled, names))), None)
    return None if role and isinstance(options.names.get(role), str) else role


def _settle_birth_year(labels: list[Column], header: Sheet) -> None:
    """A "year of birth" is the mother's if there are calendar years too. Alone it is either."""
    roles = {column.role for column in labels}
    across = any(read_year(text) not in (None, TOTAL) for text in header.row(-1))
    for column in labels:
        if column.role == "birth_year":
            if not (across or roles & {"period", "cohort"}):
                header.fail(
                    -1,
                    column.place,
                    f"could be the child's year or the mother's. Pass period={column.name!r} or "
                    f"cohort={column.name!r}.",
                )
            column.role = "period" if "cohort" in roles else "cohort"


def _holds_words(column: Column, options: Options) -> bool:
    """Whether a column holds labels. One with a heading for values holds damaged values."""
    meaning, rest = read_name(column.name)
    dated = read_year(column.name) or read_age(column.name) or read_order(column.name)
    if same(column.name, "row labels"):
        return True
    if column.numeric or dated or (meaning and not rest) or options.named(column.name):
        return False
    marked = bool(meaning or options.across) and not (column.kinds == Kind.TEXT).any()
    return bool(column.kinds.any()) and not marked


def _is_stub(column: Column, headed: list[Column]) -> bool:
    """Whether a column without a heading stands left of the values."""
    first = next((other.place for other in headed if other.numeric), headed[0].place)
    return column.place < first and bool(column.kinds.any())


def _role_by_content(column: Column, taken: set[str | None]) -> str | None:
    texts = [text for text in column.sheet.column(column.place)[1][:400] if text]

    def mostly(reader: Callable[[str], Span | None], low: int, high: int) -> bool:
        spans = [span for span in map(reader, texts) if span not in (TOTAL, UNKNOWN)]
        return (
            2 * sum(bool(s and low <= max(s) and s.first <= high) for s in spans) > len(spans) > 0
        )

    if "variable" not in taken and _lists_variables(column):
        return "variable"
    unnamed = column.name.lower() in ("", "section", "row labels")
    if unnamed and not taken & {"period", "cohort"} and mostly(read_year, 1000, 9999):
        return "period"
    other = re.search(
        r"\bage\b.*(father|partner|marr|union)|(father|gestation).*\bage", column.name, re.I
    )
    if "age" not in taken and len(texts) > 1 and not other and mostly(read_age, 10, 130):
        return "age"
    worded = any(re.search("child|birth|order", text, re.IGNORECASE) for text in texts)
    if worded and not taken & {"order", "parity"} and mostly(read_order, 0, 40):
        return "parity" if any("previous" in text.lower() for text in texts) else "order"
    return None


def _only_values(unread: list[Column], layout: Layout, options: Options) -> Column:
    numeric = [column for column in unread if column.numeric]
    if len(numeric) == 1 and options.variable:
        return numeric[0]
    _refuse_dates(unread, layout)
    raise FertError(
        f"{layout.header.where(-1)}: none of the columns {layout.header.row(-1)[:12]} is known to "
        'hold births, women, exposure or rates. Name it, as in births="..." or asfr="...", or say '
        'what runs across the top, as in across="country".'
    )


def _refuse_dates(unread: list[Column], layout: Layout) -> None:
    for column in unread:
        rows = np.flatnonzero(
            layout.header.kinds[layout.header.codes[:, column.place]] == Kind.DATE
        )
        if rows.size:
            layout.header.fail(int(rows[0]), column.place, date_cure(column.name))


def date_cure(text: str) -> str:
    """The end of the message for a label that has become a date."""
    return (
        "is a date, probably an age group such as 10-14 that a spreadsheet turned into one. Say "
        f'what it was, as in relabel={{"{text}": "10-14"}}.'
    )


def _refuse_lost_values(
    unread: list[Column], unnamed: list[Column], values: list[Heading], layout: Layout
) -> None:
    """Refuse numbers that would silently be left out of a row of years, ages or orders."""
    _refuse_dates(unread, layout)
    for column in unnamed:
        numbers = column.kinds >= Kind.NUMBER
        if numbers.any():
            layout.body.fail(
                int(numbers.argmax()),
                column.place,
                "is in a column without a heading. Give it one, or look for a delimiter inside a "
                "cell of this row, such as a comma in a number without quotation marks.",
            )
    across = [heading.column for heading in values if heading.labels]
    for column in unread:
        beside = len(across) > 1 and (column.place > across[0] or re.search(r"\d", column.name))
        if beside and column.numeric:
            raise FertError(
                f"{layout.header.where(-1, column.place)}: the heading {column.name!r} is not a "
                f"year, an age or an order like those beside it. Say what it means with "
                f"relabel={{{column.name!r}: ...}}, or pass ignore=[{column.name!r}]."
            )
