"""The numbers in a table's columns of values."""

import numpy as np

from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.cells.sheet import Sheet
from xfert.io.tables.headings import Heading
from xfert.io.tables.layout import Layout
from xfert.io.tables.meanings import (
    is_from_un,
)
from xfert.io.tables.names import (
    Meaning,
    is_count,
)
from xfert.io.tables.options import LISTED, Log, Options

#: A variable, with its columns and its rows.
Group = tuple[Meaning, list[Heading], np.ndarray]


def _not_a_number(body: Sheet, row: int, column: int) -> str:
    code = body.codes[row, column]
    text = body.texts[code][:60]
    if body.kinds[code] == Kind.DATE:
        problem = "is a date, probably made from a number by a spreadsheet. Say what it was with"
        return f'{body.where(row, column)}: {text!r} {problem} relabel={{{text!r}: "..."}}.'
    problem = f'is not a number. Correct it, or pass relabel={{{text!r}: ""}} if it is unknown.'
    return f"{body.where(row, column)}: {text!r} {problem}"


def read_values(
    layout: Layout,
    rows: np.ndarray,
    groups: list[Group],
    title: Meaning,
    options: Options,
    log: Log,
) -> dict[int, np.ndarray]:
    """The numbers in `rows`, by column. A cell that is no number is a fault, and missing."""
    places = sorted({heading.column for _, headings, _ in groups for heading in headings})
    meanings = [meaning.over(Meaning(per=options.per or title.per)) for meaning, _, _ in groups]
    small = all(m.variable and not is_count(m.variable) and (m.per or 1) <= 1000 for m in meanings)
    body = layout.body.take(rows)
    body = body.retyped(options.relabelled) if options.relabel else body
    wrong = np.isin(body.kinds, (Kind.TEXT, Kind.DATE))[body.codes[:, places]]
    if wrong.any():
        cells = np.argwhere(wrong)
        faults = [_not_a_number(body, row, places[i]) for row, i in cells[:LISTED]]
        log.add_faults(faults, len(cells))
        body = body.retyped(lambda text: "" if read_cell(text)[0] <= Kind.DATE else text)
    decimal = options.decimal or ("." if is_from_un(layout) and body.delimiter == "," else None)
    dash = np.nan if options.dash == "missing" else 0.0
    values = body.numbers(places, decimal, fractional=small, dash=dash)
    return dict(zip(places, values.T, strict=True))
