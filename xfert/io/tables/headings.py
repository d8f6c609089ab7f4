"""What the headings say about each column of values: its variable, and labels that run across."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from xfert.errors import FertError
from xfert.io.cells.sheet import Sheet
from xfert.io.tables.labels import (
    READERS,
    TOTAL,
    UNKNOWN,
    plain,
    read_age,
    read_order,
    read_sex,
    read_year,
)
from xfert.io.tables.names import DIMENSION_ROLES, Meaning, read_name, role_of
from xfert.io.tables.options import Options, same
from xfert.schema import INPUTS

VALUE_NAMES = (*INPUTS, "tfr", "value")

#: A larger number across the top is an age.
_HIGHEST_ORDER = 12
#: What small numbers across the top are, by the words above them.
_IN_TITLE = {
    "parity": re.compile(r"previous (live )?(born )?(children|births)|number of children|parity"),
    "order": re.compile(r"\b(orders?|rank|rang|geburtenfolge)\b"),
    "something else": re.compile(r"duration|plurality|multiplicity|month|quintile|decile|interval"),
}


@dataclass
class Heading:
    """One column of values. `labels` holds the text of its label in each dimension."""

    column: int
    meaning: Meaning = field(default_factory=Meaning)
    labels: dict[str, str] = field(default_factory=dict)


def read_headings(
    header: Sheet,
    columns: Sequence[int],
    taken: Collection[str],
    options: Options,
    hint: str | None,
    title: str,
) -> tuple[list[Heading], str]:
    """The columns whose headings are understood, and the captions that span them.

    `taken` are the dimensions that run down the table, and `hint` names one that runs across.
    """
    rows = [
        [options.relabelled(text) for text in header.take(columns=columns).row(r)]
        for r in range(len(header))
    ]
    levels, captions = _levels([row for row in rows if any(row)], options)
    hints = [options.across, *(role_of(text) for text in (hint or "", *captions))]
    hints += [role_of(text) for level in levels for text in level]
    # A name in the corner, above the name of the rows, is that of the columns.
    hints += [role_of(text) for text in header.texts[header.codes[:-1, 0]]]
    words = plain("\n".join([title, *captions]))
    titled = [dim for dim, pattern in _IN_TITLE.items() if pattern.search(words)]
    headings = [Heading(column) for column in columns]
    failed = {i for i in range(len(columns)) if not any(level[i] for level in levels)}
    foreign = _foreign_levels(levels, options)
    for level in levels:
        named = [hint for hint in (*hints, *(titled if _starts_low(level) else ())) if hint]
        failed |= _read_level(level, headings, taken, named, options, header, level in foreign)
    return [h for i, h in enumerate(headings) if i not in failed], "\n".join(captions)


def _starts_low(level: list[str]) -> bool:
    """Whether headings could count children, since one of them is 0, 1 or 2."""
    return any(span and 0 <= span.first <= 2 for span in map(read_order, level))


def _foreign_levels(levels: list[list[str]], options: Options) -> list[list[str]]:
    """The rows of headings that label a dimension of the user's own."""
    if options.across in (None, *READERS):
        return []
    strange = [row for row in levels if not all(_understood(t, options) for t in row if t)]
    return strange or levels[-1:]


def _levels(rows: list[list[str]], options: Options) -> tuple[list[list[str]], list[str]]:
    """Rows of headings with each spanning cell repeated, and the lone cells that are prose."""
    if not rows:
        return [], []
    full = [row for row in rows if sum(map(bool, row)) > 1] or rows[-1:]
    lone = [row for row in rows if not any(row is other for other in full)]
    captions = [next(filter(None, row)) for row in lone]
    spanning = [
        row
        for row, text in zip(lone, captions, strict=True)
        if not role_of(text) and (_understood(text, options) or (options.across and len(rows) == 2))
    ]
    pieces = not all(_understood(text, options) for row in full for text in row if text)
    joined = [" ".join(filter(None, cells)) for cells in zip(*full, strict=True)]
    if (
        len(full) > 1
        and pieces
        and sum(_understood(text, options) for text in joined) > len(joined) / 2
    ):
        full = [joined]
    return [*map(_fill_right, spanning + full[:-1]), full[-1]], captions


def _fill_right(row: list[str]) -> list[str]:
    filled = [""]
    for text in row:
        filled.append(text or filled[-1])
    return filled[1:]


def _split(text: str, options: Options) -> tuple[Meaning | None, str]:
    """A heading's variable, if it names one, and its label, if it has one."""
    meaning, rest = read_name(text)
    if (given := options.named(text)) in VALUE_NAMES:
        stated = meaning or Meaning()
        timing = stated.timing or ("start" if given == "women" else None)
        return Meaning("" if given == "value" else given, stated.per, timing), ""
    if meaning and meaning.variable and meaning.variable in options.names:
        return None, text
    if role_of(text) in DIMENSION_ROLES or same(text, "column labels"):
        return None, ""
    return meaning, rest


def _understood(text: str, options: Options) -> bool:
    rest = _split(text, options)[1]
    return not rest or bool(_dimensions(rest)) or read_sex(text) is not None


def _dimensions(label: str) -> set[str]:
    """The dimensions in which this could be a label."""
    year, age, order = read_year(label), read_age(label), read_order(label)
    found = {"period", "cohort"} if year and year != TOTAL else set()
    if age and (age.first <= 999 or age == UNKNOWN):
        found |= {"age", "duration", "interval"}
    if order and (order.first <= 40 or order == UNKNOWN):
        found |= {"order", "parity"}
    return found


def _read_level(
    level: list[str],
    headings: list[Heading],
    taken: Collection[str],
    hints: list[str],
    options: Options,
    header: Sheet,
    foreign: bool,
) -> set[int]:
    """Add one row's meanings and labels to `headings`. Returns those that it cannot read."""
    texts = [text for text in level if text]
    sexes = {"male", "female"} <= set(map(read_sex, texts))
    groups: dict[str, list[tuple[Heading, str]]] = defaultdict(list)
    failed = set()
    for i, (heading, text) in enumerate(zip(headings, level, strict=True)):
        meaning, label = _split(text, options)
        if text and (foreign or (sexes and read_sex(text))):
            named = meaning is not None and foreign
            heading.meaning = (meaning if named and meaning else Meaning()).over(heading.meaning)
            if label or not named:
                heading.labels[str(options.across) if foreign else "sex"] = label if named else text
        elif label and not _dimensions(label):
            failed.add(i)
        else:
            heading.meaning = (meaning or Meaning()).over(heading.meaning)
            if label:
                groups[heading.meaning.variable].append((heading, label))
    if len(groups) == 2 and all(
        read_order(label) in (TOTAL, UNKNOWN) for _, label in groups.get("", [(0, "")])
    ):
        # "Total" beside B1, B2 and B3 is their total.
        unnamed = groups.pop("")
        (group,) = groups.values()
        for heading, _ in unnamed:
            heading.meaning = heading.meaning.over(group[0][0].meaning)
        group += unnamed
    for group in groups.values():
        labels = _unpacked([label for _, label in group])
        others = {*taken, *(dim for heading, _ in group for dim in heading.labels)}
        where = header.where(-1, group[0][0].column)
        bare = all(
            label.isdigit() and label in level
            for label in labels
            if read_order(label) not in (TOTAL, UNKNOWN)
        )
        dim = _dimension_of(labels, others, hints, where, bare)
        for (heading, _), label in zip(group, labels, strict=True) if dim else ():
            heading.labels[str(dim)] = label
    return failed


def _unpacked(labels: list[str]) -> list[str]:
    """Names such as asfr1519 and asfr2024 end in age groups, not years."""
    packed = {f"{age}{age + 4}": f"{age}-{age + 4}" for age in range(10, 55, 5)}
    return [packed[x] for x in labels] if len(labels) > 1 and set(labels) <= set(packed) else labels


def _dimension_of(
    labels: list[str], taken: set[str], hints: list[str], where: str, bare: bool
) -> str | None:
    """The one dimension that these labels belong to, or None if they only say "total".

    `bare` headings are numbers and nothing else.
    """
    spans = {label: read_age(label) or read_order(label) for label in labels}
    proper = [label for label in labels if spans[label] not in (TOTAL, UNKNOWN)]
    if not proper and all(span == TOTAL for span in spans.values()):
        return None
    if taken & {"order", "parity"}:
        taken = taken | {"order", "parity"}
    possible = set.intersection(*map(_dimensions, proper or labels)) - taken
    if hinted := [dim for dim in hints if dim in possible]:
        return hinted[0]
    if "birth_year" in hints and possible >= {"period", "cohort"}:
        raise FertError(
            f"{where}: the years of birth could be the children's or the mothers'. Pass "
            'across="period" or across="cohort".'
        )
    if possible & {"period", "cohort"}:
        return "period" if "period" in possible else "cohort"
    starts = [span.first for label in proper if (span := spans[label])]
    if "age" in possible and ("order" not in possible or max(starts, default=0) > _HIGHEST_ORDER):
        return "age"
    if "order" in possible and min(starts, default=0) <= _HIGHEST_ORDER:
        if bare or "something else" in hints:
            raise FertError(
                f"{where}: nothing says that the headings {labels[:8]} are birth orders. Pass "
                'across="order", across="parity" if they count earlier births, or another name.'
            )
        counted = any("previous" in label.lower() or "parity" in label.lower() for label in labels)
        return "parity" if counted or min(starts, default=1) == 0 else "order"
    raise FertError(
        f"{where}: the headings {labels[:8]} are not all years, all ages or all birth orders, or "
        "the rows have those already. Correct them with relabel=, or leave some out with ignore=."
    )
