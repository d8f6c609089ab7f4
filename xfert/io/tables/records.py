"""One table as records: for each variable, its values and the labels of each."""

import functools
import itertools
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xfert.errors import FertError
from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.cells.sheet import Sheet
from xfert.io.tables import eurostat
from xfert.io.tables.columns import Columns, sort_columns
from xfert.io.tables.headings import Heading
from xfert.io.tables.keys import Keys, read_keys, read_label
from xfert.io.tables.labels import ABOVE, BELOW, READERS, TOTAL, UNKNOWN, Span, plain, read_date
from xfert.io.tables.layout import Layout, find_layout
from xfert.io.tables.meanings import (
    add_up_years,
    check_title,
    is_from_un,
    order_in_title,
    recognise,
    with_unit,
)
from xfert.io.tables.names import (
    Meaning,
    is_count,
    read_name,
    read_title,
    says_age_reached,
    says_women,
)
from xfert.io.tables.options import LISTED, Log, Options
from xfert.io.tables.rows import Key
from xfert.io.tables.shapes import settle_shape
from xfert.schema import SHAPES

#: A variable, with its columns and its rows.
Group = tuple[Meaning, list[Heading], np.ndarray]


@dataclass
class Records:
    """The values of one variable. `rows` and `columns` say where each is in `sheet`."""

    meaning: Meaning
    keys: dict[str, Key]
    values: np.ndarray
    sheet: Sheet
    rows: np.ndarray
    columns: np.ndarray
    #: The Lexis shape, if the table states it.
    lexis: str | None = None
    #: Whether the table has xfert's own columns, which leave nothing to assume.
    declared: bool = False
    attached: dict[str, tuple[str, dict[Any, Any]]] = field(default_factory=dict)

    def where(self, i: int) -> str:
        return self.sheet.where(self.rows[i], self.columns[i])

    @property
    def dashes(self) -> np.ndarray:
        return self.sheet.kinds[self.sheet.codes[self.rows, self.columns]] == Kind.DASH


def read_records(sheet: Sheet, options: Options, log: Log) -> list[Records]:
    """The variables in one table."""
    sheet, hint = eurostat.unpack(sheet)
    layout = find_layout(sheet, options)
    if hint and plain(hint) == "geo":
        options = replace(options, across=options.across or "country")
    columns = sort_columns(layout, options, hint, log)
    places = [heading.column for heading in columns.values]
    most = layout.body.kinds[layout.body.codes[:, places]].max(axis=1)
    if not most.any():
        raise FertError(
            f"{layout.body.where(0, places[0])}: the columns of values are empty. If they hold "
            "formulas, open the file in a spreadsheet and save it again."
        )
    valued = most >= Kind.NUMBER
    keys = read_keys(columns.labels, valued, options, log)
    _apply_riders(keys, layout)
    prose = "\n".join([layout.title, columns.captions, *keys.about, *_units(keys, layout)])
    by_age = "age" in keys.dims or any("age" in heading.labels for heading in columns.values)
    title = read_title(prose, by_age=by_age).over(Meaning(timing=_timing(layout, columns)))
    groups = _without_shares(_groups(columns.values, keys, title, options, layout), log)
    notes = [*prose.split("\n"), layout.footer]
    found = []
    for meaning, headings, rows in groups:
        records = _records(meaning, headings, rows, keys, layout, options)
        records.lexis, records.declared = _stated_shape(keys, notes)
        _check_parity(records, keys, headings, options)
        found.append(settle_shape(records))
    _date_all(found)
    values = read_values(layout, keys.rows, groups, title, options, log)
    alone = len(found) == 1
    kinds = keys.facts["variable"].labels if "variable" in keys.facts else []
    named = [prose, *kinds, *layout.header.texts[np.unique(layout.header.codes)]]
    of_women = any(map(says_women, named))
    for records, (_, headings, rows) in zip(found, groups, strict=True):
        records.values = np.concatenate([values[heading.column][rows] for heading in headings])
        if not records.meaning.variable:
            records.meaning = recognise(records, options, log)
        records.meaning = with_unit(records, title, layout, options, log, alone)
        check_title(records, prose, alone, options)
        add_up_years(records, prose, log)
        variable = records.meaning.variable
        if variable == "women" and not (of_women or "sex" in records.keys or options.variable):
            log.assumed.append("the population is that of women only")
        order = order_in_title(layout.title)
        if order and variable in ("births", "asfr", "intensity") and "order" not in records.keys:
            records.keys["order"] = Key(np.zeros(len(records.values), np.int64), [order])
            log.assumed.append(f"these are births of order {order}, as the title says")
    # A column of formulas that were never computed must not hide what the others imply.
    kept = [part for part in found if part.declared or not np.isnan(part.values).all()] or found
    log.ignored += [part.meaning.variable for part in found if not any(part is k for k in kept)]
    return kept


def _timing(layout: Layout, columns: Columns) -> str | None:
    """When women were counted, if the years are written as dates."""
    down = [c.sheet.column(c.place)[1] for c in columns.labels if c.role == "period"]
    texts = [text for row in range(len(layout.header)) for text in layout.header.row(row)]
    timings = {date[1] for text in itertools.chain(texts, *down) if (date := read_date(text))}
    return timings.pop() if len(timings) == 1 else None


def _units(keys: Keys, layout: Layout) -> list[str]:
    """What columns such as `unit` and SDMX's UNIT_MULT say of all the values."""
    unit, multiplier = keys.facts.get("unit"), keys.facts.get("multiplier")
    stated = unit.labels if unit and len(unit.labels) == 1 else []
    scales = {text.lower() for text in multiplier.labels} if multiplier else set()
    if scales in ({"3"}, {"thousands"}):
        return [*stated, "in thousands"]
    if scales - {"", "0", "units"}:
        raise FertError(
            f"{layout.body.name} has the multipliers {sorted(scales)[:8]}. Choose rows in units or "
            "in thousands with select=."
        )
    return stated


def _apply_riders(keys: Keys, layout: Layout) -> None:
    """Fold columns such as `age_width` and `parity_open` into the labels that they describe."""
    for role, dim in {
        "age_width": "age",
        "age_end": "age",
        "period_width": "period",
        "age_open": "age",
        "parity_open": "order",
    }.items():
        if role not in keys.facts or dim not in keys.dims:
            continue
        youngest = min(keys.dims[dim].labels)

        def change(pair: tuple[Span, str], role: str = role, youngest: Span = youngest) -> Span:
            span, text = pair
            if span in (TOTAL, UNKNOWN) or ABOVE in span or BELOW in span:
                return span
            if role.endswith("open"):
                below = role == "age_open" and span == youngest and span.first < 30
                opened = Span(BELOW, span.last) if below else Span(span.first, ABOVE)
                return opened if text.lower() in ("true", "1", "yes") else span
            if role == "age_end" and text.lower() in ("", "+", "inf", "99", "999"):
                return Span(span.first, ABOVE)
            years = int(text[:9]) if (text := plain(text)).isdecimal() else 0
            years -= span.first - 1 if role == "age_end" else 0
            if not 1 <= years <= 130:
                raise FertError(
                    f"{layout.body.name}: {role} is {text!r} at {span}, which makes no group of "
                    "years. Correct it, or leave its column out with ignore=."
                )
            return Span(span.first, span.first + years - 1)

        keys.dims[dim] = keys.dims[dim].pair(keys.facts[role]).mapped(change)


def _groups(
    headings: list[Heading], keys: Keys, title: Meaning, options: Options, layout: Layout
) -> list[Group]:
    """The columns and rows of each variable."""
    everything = np.arange(len(keys.rows))
    named = {heading.meaning.variable for heading in headings} - {""}
    by_meaning: dict[Meaning, list[Heading]] = defaultdict(list)
    for heading in headings:
        meaning = heading.meaning
        if not meaning.variable:
            # A title that names the women of another column says nothing about this one.
            stated = (
                title.variable if title.variable not in named or title.variable != "women" else ""
            )
            meaning = replace(meaning, variable=options.variable or stated)
        elif options.variable and len(named) == 1 and all(h.meaning.variable for h in headings):
            meaning = replace(meaning, variable=options.variable)
        by_meaning[meaning].append(heading)
    key, unit = keys.facts.get("variable"), keys.facts.get("unit")
    if unit and len(unit.labels) > 1:
        if not (key and key.settles(unit)):
            raise FertError(
                f"{layout.body.name} mixes the units {unit.labels[:8]}. Choose one, as in "
                f'select={{"unit": {unit.labels[0]!r}}}.'
            )
        key = key.pair(unit).mapped(" ".join)
    if key is None or named or (options.variable and len(key.labels) == 1):
        if key and len(key.labels) > 1:
            keys.dims["indicator"] = key
        return [(meaning, group, everything) for meaning, group in by_meaning.items()]
    groups = []
    for i, text in enumerate(key.labels):
        stated_here, rest = read_name(text)
        if len(key.labels) == 1:
            stated_here, rest = read_title(text, by_age=True).over(title), ""
        if stated_here is None or rest:
            raise FertError(
                f"{layout.body.where(keys.rows[(key.index == i).argmax()])}: the indicator "
                f"{text!r} is not known. Say what it is with relabel=, or choose rows with select=."
            )
        if not stated_here.variable:
            stated_here = replace(stated_here, variable=options.variable or title.variable)
        groups.append((stated_here, headings, np.flatnonzero(key.index == i)))
    return groups


def _without_shares(groups: list[Group], log: Log) -> list[Group]:
    """Leave out the percentages that stand beside the counts they were made from."""
    kept = [
        g for g in groups if g[0].per != 100 or not (is_count(g[0].variable) or not g[0].variable)
    ]
    if len(kept) < len(groups) and any(is_count(meaning.variable) for meaning, _, _ in kept):
        log.ignored.append("percentages")
        return kept
    return groups


def _records(
    meaning: Meaning,
    headings: list[Heading],
    rows: np.ndarray,
    keys: Keys,
    layout: Layout,
    options: Options,
) -> Records:
    down = {dim: key.at(rows) for dim, key in keys.dims.items()}
    found = {dim: Key(np.tile(k.index, len(headings)), k.labels) for dim, k in down.items()}
    for dim in dict.fromkeys(dim for heading in headings for dim in heading.labels):
        labels = [
            read_label(dim, h.labels[dim], functools.partial(layout.header.fail, -1, h.column))
            if dim in h.labels
            else (TOTAL if dim in READERS else "total")
            for h in headings
        ]
        key = Key(np.repeat(np.arange(len(headings)), len(rows)), labels).mapped(lambda same: same)
        if found.setdefault("order" if dim == "parity" else dim, key) is not key:
            raise FertError(
                f"{layout.header.where(-1)}: {dim} runs both down and across. Check across=."
            )
    size = len(headings) * len(rows)
    for dim, given in options.names.items():
        if not isinstance(given, str) and dim not in found:
            found[dim] = Key(np.zeros(size, np.int64), [Span(given, given)])
    places = np.repeat([heading.column for heading in headings], len(rows))
    cells = np.tile(keys.rows[rows], len(headings))
    return Records(meaning, found, np.empty(0), layout.body, cells, places, attached=keys.attached)


def _check_parity(records: Records, keys: Keys, headings: list[Heading], options: Options) -> None:
    """Refuse a "parity" that starts at 1, which many tables use for the birth order."""
    column = keys.facts.get("parity")
    across = any("parity" in heading.labels for heading in headings)
    if "order" in keys.facts or "parity" in options.names or options.across == "parity":
        return
    counts_women = records.meaning.variable in ("women", "exposure")
    if counts_women and not options.across and any("order" in h.labels for h in headings):
        raise FertError(
            f"{records.where(0)}: the headings start at 1, so they could be the children that "
            'women have, or the order of their next. Pass across="parity" or across="order".'
        )
    name = column.labels[0] if column else "parity"
    if (column or across) and all(span.first != 1 for span in records.keys["order"].labels):
        if "prev" in name.lower():
            return
        cure = f"order={name!r} or parity={name!r}" if column else 'across="parity", or relabel='
        raise FertError(
            f"{records.where(0)}: the parities do not start at 0, so they could be birth orders, "
            f"which count from 1, or the births that a woman had before. Pass {cure}."
        )


def _stated_shape(keys: Keys, notes: list[str]) -> tuple[str | None, bool]:
    if key := keys.facts.get("lexis"):
        text = key.labels[0].lower()
        if len(key.labels) > 1:
            raise FertError(
                f"The table mixes the Lexis shapes {key.labels[:4]}. Choose one with select=."
            )
        if text in SHAPES:
            return text, True
        if says_age_reached(text) or "complet" in text:
            return "period-cohort" if says_age_reached(text) else "period-age", False
    return "period-cohort" if any(map(says_age_reached, notes)) else None, False


def _date_all(found: list[Records]) -> None:
    """A table's only year, such as that in "women_1jan2023", is the year of all its columns."""
    years = {
        span
        for records in found
        if "period" in records.keys
        for span in records.keys["period"].labels
    }
    for records in found if len(years) == 1 else ():
        if not {"period", "cohort"} & set(records.keys):
            records.keys["period"] = Key(np.zeros(len(records.rows), np.int64), list(years))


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
