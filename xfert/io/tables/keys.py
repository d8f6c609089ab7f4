"""The labels of each row: which dimensions a table has, and where each row lies in them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from xfert.core.limits import LABELS
from xfert.errors import FertError
from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.tables.columns import Column, date_cure
from xfert.io.tables.labels import ABOVE, BELOW, READERS, TOTAL, UNKNOWN, Span, is_total, read_sex
from xfert.io.tables.names import role_of
from xfert.io.tables.options import LISTED, Log, Options
from xfert.io.tables.rows import Key, Texts, choose_rows, read_texts
from xfert.schema import COORDINATES, TRIANGLES, VARIABLES

#: The numbers by which spreadsheets store the dates of 1954 to 2064.
_DAY_NUMBERS = range(20_000, 60_000)


@dataclass
class Keys:
    """The dimensions that run down a table, for the `rows` that are kept."""

    rows: np.ndarray
    dims: dict[str, Key] = field(default_factory=dict)
    #: Further labels of a population, such as a country's name: (dimension, {label: value}).
    attached: dict[str, tuple[str, dict[Any, Any]]] = field(default_factory=dict)
    #: Columns that describe the values, such as their unit, by role.
    facts: dict[str, Key] = field(default_factory=dict)
    about: list[str] = field(default_factory=list)


def read_keys(columns: Sequence[Column], valued: np.ndarray, options: Options, log: Log) -> Keys:
    """Turn the columns of labels into dimensions. `valued` marks the rows that have a number."""
    texts = read_texts(columns, options)
    keys = Keys(_legible(texts, choose_rows(texts, valued, options, log), log))
    texts = [(column, key.at(keys.rows)) for column, key in texts if column.role != "aside"]
    _read_countries([pair for pair in texts if pair[0].role == "country"], keys)
    own = []
    for column, key in texts:
        role = column.role
        if role in (*READERS, "sex", "triangle"):
            _add_dimension(column, _parsed(column, key, keys.rows), keys)
            keys.about.append(column.name)
        elif role == "about" and len(key.labels) == 1:
            keys.about += key.labels
        elif role in (None, "about"):
            own.append((column, key))
        elif role != "country":
            keys.facts.setdefault(str(role), key)
    for column, key in sorted(own, key=lambda pair: pair[0].numeric):
        _add_own(column, key, keys, log)
    return keys


def read_label(dim: str, text: str, fail: Callable[[str], NoReturn]) -> Any:
    """One label of a dimension. A parity is returned as the order of the next birth."""
    if dim == "triangle":
        found = [name for name in TRIANGLES if text.lower() in (name, name[0], f"t{name[0]}")]
        return found[0] if found else fail('is not "lower" or "upper". Correct it with relabel=.')
    if dim == "sex":
        return read_sex(text) or text
    if dim not in READERS:
        return text
    kind, number, _ = read_cell(text)
    dated = kind == Kind.DATE
    text = f"{number:.0f}" if "e+" in text.lower() and number.is_integer() else text
    span = None if dated and dim not in ("period", "cohort") else READERS[dim](text)
    if span is None and dated and dim not in ("period", "cohort"):
        fail(date_cure(text))
    if span is None and role_of(text) == dim:
        fail("starts a second table, with other headings. Put each table in a file of its own.")
    if span is None:
        fail(
            f"is not a label of {dim} that xfert knows. Say what it means with "
            f"relabel={{{text[:60]!r}: ...}}, or pass ignore=[{text[:60]!r}]."
        )
    if span in (TOTAL, UNKNOWN):
        return span
    shift = int(dim == "order")
    low, high = LABELS.get("parity" if shift else dim, LABELS["age"])
    if not all(bound in (BELOW, ABOVE) or low <= bound - shift <= high for bound in span):
        if dim == "age" and span.first in _DAY_NUMBERS:
            fail(date_cure(text))
        cure = f"Correct it, or say what it means with relabel={{{text!r}: ...}}."
        if span.first == 0 and shift:
            cure = "If it counts earlier births, name the column with parity=."
        fail(f"is outside the limits for {dim}, {low + shift} to {high + shift}. {cure}")
    if dim == "parity":
        return Span(max(span.first, 0) + 1, min(span.last + 1, ABOVE))
    return Span(1, span.last) if shift and span.first == BELOW else span


def _legible(texts: Texts, rows: np.ndarray, log: Log) -> np.ndarray:
    """The rows whose ages, years and orders can be read. The rest are faults."""
    for column, whole in texts:
        if column.role not in READERS:
            continue
        key, wrong = whole.at(rows), set()
        faults: list[str] = []
        for text in key.labels:
            fail = _failing(column, key, rows, text) if len(faults) < LISTED else _fail_unplaced
            try:
                read_label(column.role, text, fail) if text else fail(_empty(column))
            except FertError as error:
                faults.append(str(error))
                wrong.add(text)
        log.add_faults(faults[:LISTED], len(faults))
        if len(wrong) == len(key.labels):
            raise FertError(log.faults.pop())
        rows = rows[~key.where(wrong.__contains__)]
    return rows


def _fail_unplaced(problem: str) -> NoReturn:
    raise FertError(problem)


def _empty(column: Column) -> str:
    cure = f" Or pass ignore=[{column.name!r}]." if column.role is None else ""
    return f"is empty, where a label of {column.role or column.name} is needed. Fill it in.{cure}"


def _failing(column: Column, key: Key, rows: np.ndarray, text: str) -> Callable[[str], NoReturn]:
    def fail(problem: str) -> NoReturn:
        row = rows[(key.index == key.labels.index(text)).argmax()]
        column.sheet.fail(int(row), column.place, problem)

    return fail


def _require_labels(column: Column, key: Key, rows: np.ndarray) -> None:
    if "" in key.labels:
        _failing(column, key, rows, "")(_empty(column))


def _parsed(column: Column, key: Key, rows: np.ndarray) -> Key:
    _require_labels(column, key, rows)
    parsed = key.mapped(lambda t: read_label(str(column.role), t, _failing(column, key, rows, t)))
    of_children = re.search("child|baby|girl", f"{column.name} {key.labels[0]}", re.IGNORECASE)
    if column.role == "sex" and of_children and parsed.labels == ["female"]:
        cure = f"Export both sexes, or pass ignore=[{column.name!r}] to read the girls alone."
        _failing(column, key, rows, key.labels[0])(f"is the only sex of the children. {cure}")
    return parsed


def _add_dimension(column: Column, key: Key, keys: Keys) -> None:
    dim = "order" if column.role == "parity" else str(column.role)
    if column.role == "parity":
        keys.facts["parity"] = Key(key.index, [column.name])
    elif column.role == "order":
        keys.facts["order"] = key
    first = keys.dims.setdefault(dim, key)
    # One column may give the groups, and the other only their starts.
    wrong = [
        (one, other)
        for one, other in first.pair(key).labels
        if one != other and not (dim in READERS and one[0] == other[0] == min(one[1], other[1]))
    ]
    if wrong:
        raise FertError(
            f"{column.sheet.name}: two columns have different labels of {dim}, such as "
            f"{wrong[0][0]} and {wrong[0][1]}, and one is {column.name!r}. Name the right one with "
            f"{column.role}=, and the other with ignore=. Tables side by side need separate files."
        )
    keys.dims[dim] = first.pair(key).mapped(max)


def _read_countries(texts: list[tuple[Column, Key]], keys: Keys) -> None:
    """Label countries by the first column that is not a number. Other columns ride along."""
    if not texts:
        return
    whole = [pair for pair in texts if "" not in pair[1].labels] or texts
    column, key = min(whole, key=lambda pair: pair[0].numeric)
    _require_labels(column, key, keys.rows)
    for _, code in whole:
        if not key.settles(code):
            pairs = key.pair(code)
            shared = pd.Series([name for name, _ in pairs.labels]).value_counts()
            key = pairs.mapped(lambda p, n=shared: p[0] if n[p[0]] == 1 else f"{p[0]} ({p[1]})")  # type: ignore[misc]
    keys.dims["country"] = key
    for other, code in texts:
        if other is not column and key.settles(code):
            coded = other.numeric or max(map(len, code.labels)) <= 3
            name = "country_code" if coded else "country_name"
            keys.attached.setdefault(name, ("country", dict(key.pair(code).labels)))


def _add_own(column: Column, key: Key, keys: Keys, log: Log) -> None:
    """Make a dimension of a column that xfert does not know, unless it adds no new labels."""
    name = "_".join(re.findall(r"\w+", column.name.lower())) or "group"
    while name in (*keys.dims, *keys.attached, *COORDINATES, *VARIABLES):
        name += "_label"
    distinct = _distinct_rows(keys)
    needless = distinct == len(keys.rows)
    if column.numeric or "" in key.labels or len(key.labels) == len(keys.rows) > 2:
        # Numbers are labels only if the rows need them, and if they repeat as labels do.
        repeats = 2 * len(key.labels) <= len(keys.rows) or not column.numeric
        if needless or not repeats or _distinct_rows(keys, key) == distinct:
            log.ignored.append(column.name or "a column without a heading")
            return
    for dim, other in keys.dims.items():
        if len(other.labels) > 1 and len(key.labels) > 1 and other.settles(key):
            if dim not in READERS:
                keys.attached[name] = (dim, dict(other.pair(key).labels))
                return
            if dim in ("age", "order") and not any(map(is_total, key.labels)):
                log.ignored.append(column.name)
                return
    _require_labels(column, key, keys.rows)
    keys.dims[name] = key


def _distinct_rows(keys: Keys, *more: Key) -> int:
    index = np.zeros(len(keys.rows), np.int64)
    variable = [keys.facts["variable"]] if "variable" in keys.facts else []
    for key in (*keys.dims.values(), *variable, *more):
        index = pd.factorize(index * len(key.labels) + key.index)[0]
    return int(index.max()) + 1
