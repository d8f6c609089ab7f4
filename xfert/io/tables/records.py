"""One table as records: for each variable, its values and the labels of each."""

import functools
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from xfert.errors import FertError
from xfert.io.cells.numerals import Kind
from xfert.io.cells.sheet import Sheet
from xfert.io.tables import eurostat
from xfert.io.tables.columns import sort_columns
from xfert.io.tables.headings import Heading
from xfert.io.tables.keys import Key, Keys, read_keys, read_label
from xfert.io.tables.labels import ABOVE, BELOW, READERS, TOTAL, UNKNOWN, Span, plain
from xfert.io.tables.layout import Layout, find_layout
from xfert.io.tables.names import Meaning, read_name, read_title, says_age_reached
from xfert.io.tables.options import Log, Options
from xfert.io.tables.shapes import settle_shape
from xfert.schema import SHAPES, VARIABLES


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
    riders: dict[str, tuple[str, dict[Any, Any]]] = field(default_factory=dict)

    def where(self, i: int) -> str:
        return self.sheet.where(self.rows[i], self.columns[i])

    @property
    def dashes(self) -> np.ndarray:
        return self.sheet.kinds[self.sheet.codes[self.rows, self.columns]] == Kind.DASH


def is_count(variable: str) -> bool:
    """Whether a variable adds up over ages."""
    return variable in VARIABLES and VARIABLES[variable].kind in ("count", "stock")


def read_records(sheet: Sheet, options: Options, log: Log) -> list[Records]:
    """The variables in one table."""
    sheet, hint = eurostat.unpack(sheet)
    layout = find_layout(sheet, options)
    if hint and plain(hint) == "geo":
        options = replace(options, across=options.across or "country")
    columns = sort_columns(layout, options, hint, log)
    keys = read_keys(columns.labels, len(layout.body), options, log)
    _apply_riders(keys, layout)
    prose = "\n".join([layout.title, columns.captions, *keys.about, *_units(keys)])
    by_age = "age" in keys.dims or any("age" in heading.labels for heading in columns.values)
    title = read_title(prose, by_age=by_age)
    groups = _groups(columns.values, keys, title, options, layout)
    notes = [*prose.split("\n"), layout.footer]
    found = []
    for meaning, headings, rows in groups:
        records = _records(meaning, headings, rows, keys, layout, options)
        records.lexis, records.declared = _stated_shape(keys, notes)
        _check_parity(records, keys, headings, options)
        found.append(settle_shape(records))
    _date_all(found)
    values = _numbers(layout.body.take(keys.rows), groups, title, options)
    for records, (_, headings, rows) in zip(found, groups, strict=True):
        records.values = np.concatenate([values[heading.column][rows] for heading in headings])
        if not records.meaning.variable:
            name = read_title(PurePath(sheet.name).name, by_age=by_age)
            records.meaning = _recognise(records, name, log)
        records.meaning = _scaled(records, title, layout, options, alone=len(found) == 1)
    return found


def _units(keys: Keys) -> list[str]:
    unit = keys.facts.get("unit")
    return unit.labels if unit and len(unit.labels) == 1 else []


def _apply_riders(keys: Keys, layout: Layout) -> None:
    """Fold columns such as `age_width` and `parity_open` into the labels that they describe."""
    for role, dim in {
        "age_width": "age",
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
            width = plain(text)
            if not (width.isdecimal() and 1 <= int(width[:9]) <= 130):
                raise FertError(
                    f"{layout.body.name}: {role} is {text!r}, not a number of years. Correct it."
                )
            # Periods are written 1950-1955, and ages 15-19.
            return Span(span.first, span.first + int(width) - 1)

        keys.dims[dim] = keys.dims[dim].pair(keys.facts[role]).mapped(change)


Group = tuple[Meaning, list[Heading], np.ndarray]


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
        groups.append((stated_here, headings, np.flatnonzero(key.index == i)))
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
    return Records(meaning, found, np.empty(0), layout.body, cells, places, riders=keys.riders)


def _check_parity(records: Records, keys: Keys, headings: list[Heading], options: Options) -> None:
    """Refuse a "parity" that starts at 1, which many tables use for the birth order."""
    column = keys.facts.get("parity")
    across = any("parity" in heading.labels for heading in headings)
    if "order" in keys.facts or "parity" in options.names or options.across == "parity":
        return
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


def _numbers(
    body: Sheet, groups: list[Group], title: Meaning, options: Options
) -> dict[int, np.ndarray]:
    places = sorted({heading.column for _, headings, _ in groups for heading in headings})
    rates = all(meaning.variable and not is_count(meaning.variable) for meaning, _, _ in groups)
    dash = np.nan if options.dash == "missing" else 0.0
    values = body.numbers(places, options.decimal, fractional=rates, dash=dash)
    return dict(zip(places, values.T, strict=True))


def _recognise(records: Records, file_name: Meaning, log: Log) -> Meaning:
    """Tell what unnamed values are, where their size and their pattern by age leave no doubt."""
    variable = _by_pattern(records)
    named = file_name.variable
    if named and variable not in ("asfr_share", "asfr") and (is_count(named) or not variable):
        variable = named
    if not variable:
        raise FertError(
            f"{records.where(0)}: nothing says what these values are. Pass variable= with one of "
            '"births", "women", "exposure" and "asfr", and per=1000 for rates per 1,000.'
        )
    log.assumed.append(f"the unnamed values of {PurePath(records.sheet.name).name} are {variable}")
    return records.meaning.over(Meaning(variable, timing=file_name.timing))


def _by_pattern(records: Records) -> str:
    known = ~np.isnan(records.values)
    if not known.any():
        return ""
    if "age" not in records.keys:
        low, high = np.quantile(records.values[known], [0.05, 1])
        return "tfr" if low > 0.5 and high < 10 and (records.values[known] % 1).any() else ""
    age = records.keys["age"]
    proper = np.array([s not in (TOTAL, UNKNOWN) and s != Span(15, 49) for s in age.labels])
    known &= proper[age.index]
    values, index = records.values[known], age.index[known]
    if not values.size:
        return ""
    means = np.bincount(index, values, len(proper)) / np.bincount(index, None, len(proper)).clip(1)
    starts = np.array([span.first for span in age.labels])
    old = proper & (starts >= 40)
    humped = old.any() and means[old].min() < means.max() / 4 and starts[proper].max() <= 70
    whole = not (values % 1).any()
    if not whole and abs(means.sum() - 100) < 0.05:
        return "asfr_share"
    if not whole and values.max() <= 1:
        return "asfr"
    if whole and humped and values.max() > 600:
        return "births"
    return "women" if whole and starts[proper].max() > 70 and starts[proper].min() < 10 else ""


def _scaled(
    records: Records, title: Meaning, layout: Layout, options: Options, alone: bool
) -> Meaning:
    """The meaning with the unit that applies: the user's, the column's, or the title's."""
    meaning, count = records.meaning, is_count(records.meaning.variable)
    rate = meaning.variable.startswith(("asfr", "intensity")) and meaning.variable != "asfr_share"
    per = meaning.per if count == ((meaning.per or 1) < 1) else None
    if (count and meaning.per and meaning.per > 1) or (
        count and alone and (title.per or 1) > 1 and title.variable == meaning.variable
    ):
        raise FertError(
            f"{records.where(0)}: these {meaning.variable} are given per {meaning.per or title.per:g}, "
            'so they are not counts. If they are rates, pass variable="asfr".'
        )
    if "locid" in map(str.lower, layout.header.row(-1)):
        # The UN's CSV files give rates per 1,000 and counts in thousands without saying so.
        per = per or (1000 if rate else 0.001 if count else None)
    if rate:
        stated = title.per or read_title(layout.footer, by_age=True).per or 1
        per = per or (stated if stated > 1 and np.nanmax(records.values, initial=0) > 1 else None)
    elif count and alone and title.per == 0.001:
        per = per or title.per
    if options.per and (rate or (alone and count and options.per < 1)):
        per = options.per
    timing = meaning.timing or title.timing or ("start" if records.declared else None)
    return Meaning(meaning.variable, per if rate or count else None, timing)
