"""PC-Axis and JSON-stat: a list of labels for each dimension, and the values in row-major order."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from xfert.core.limits import check_cells
from xfert.errors import FertError
from xfert.io.cells.sheet import build, tidy_text
from xfert.io.sources import decode
from xfert.io.tables.frame import Field, Frame, Key
from xfert.io.tables.labels import is_year
from xfert.io.tables.names import role_of
from xfert.io.tables.options import listed
from xfert.io.tables.words import says

_PX_START = re.compile(r'[A-Z][A-Z0-9-]+(\[\w+\])?(\(".*"\))? ?= ?("|\w+;)')
_PX_ENTRY = re.compile(r'\s*([\w-]+)(?:\["?([\w-]+)"?\])?(?:\(((?:"[^"]*"|[^")])*)\))?\s*=')
_PX_VALUE = re.compile(r'((?:"[^"]*"|[^";])*+);')
_JSON_ROLES = {"time": "period", "metric": "variable"}


@dataclass
class _Dimension:
    name: str
    labels: list[str]
    codes: list[str] | None = None
    role: str | None = None
    #: The unit of each label, if they name what the values are.
    units: list[str] | None = None


def is_cube(start: bytes) -> bool:
    """Whether a file begins as PC-Axis or JSON does."""
    text = decode(start[:400]).lstrip()
    return bool(re.match(r'\{\s*"', text) or _PX_START.match(text))


def read_cubes(content: bytes, name: str, encoding: str | None, wanted: Any) -> list[Frame]:
    """The frame of a PC-Axis file, or of each dataset of a JSON-stat file, or of those `wanted`."""
    try:
        if not decode(content[:400]).lstrip().startswith("{"):
            return [_read_px(_px_text(content, encoding), name)]
        found = _datasets(json.loads(decode(content, encoding)))
        chosen = [
            title
            for i, title in enumerate(found)
            if wanted is None or title in listed(wanted) or i in listed(wanted)
        ]
        if not chosen:
            cure = f"Choose sheet= among {list(found)}." if found else "Export JSON-stat or CSV."
            raise FertError(f"{name} is JSON, but has no such JSON-stat dataset. {cure}")
        return [_read_json(found[title], name, title) for title in chosen]
    except FertError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        OverflowError,
    ) as error:
        raise FertError(
            f"{name} is not a whole PC-Axis or JSON-stat file ({type(error).__name__}: "
            f"{str(error)[:80]}). Download it again."
        ) from None


def _frame(
    name: str, dims: list[_Dimension], values: Sequence[Any], title: str, notes: str
) -> Frame:
    sizes = [len(dim.labels) for dim in dims]
    if len(values) != math.prod(sizes) or not len(values):
        raise FertError(
            f"{name} has {len(values):,} values, where its dimensions need {math.prod(sizes):,}. "
            "It is cut off or damaged: download it again."
        )
    index, cells = pd.factorize(np.array(values, object))
    rows = np.arange(len(values))
    # The second column keeps the rows of missing values.
    sheet = build(f"{name}, values", [(index, list(cells)), (rows * 0, ["value"])], rows + 1)
    fields = []
    for dim, at in zip(dims, np.unravel_index(rows, sizes), strict=True):
        named = role_of(dim.name)
        role = named if named in ("cohort", "birth_year") else dim.role or named
        labels = [tidy_text(label) for label in dim.labels]
        if dim.codes and len(set(labels)) < len(labels):
            pairs = zip(labels, dim.codes, strict=True)
            labels = [f"{x} ({code})" if labels.count(x) > 1 else x for x, code in pairs]
        fields.append(Field(dim.name, Key(at, labels).mapped(str), role=role))
        if dim.codes and dim.codes != labels:
            role = role if role in ("country", "period", "age", "order", "sex") else "extra"
            fields.append(Field(dim.name, Key(at, dim.codes).mapped(str), role=role, coded=True))
        if dim.units:
            fields.append(Field("unit", Key(at, dim.units).mapped(str), role="unit"))
    return Frame(sheet, rows, rows * 0, fields, title, notes)


def _px_text(content: bytes, encoding: str | None) -> str:
    """The text in the stated code page. Files saved again as UTF-8 still state the old."""
    stated = re.search(rb'CODEPAGE ?= ?"([\w-]+)"', content[:4000])
    if encoding or not stated or "\ufffd" not in content.decode(errors="replace"):
        return decode(content, encoding)
    page = stated[1].decode().lower()
    return decode(content, None if re.fullmatch("iso-?8859-1|utf-?8", page) else page)


def _px_list(text: str) -> list[str]:
    """The texts between commas. Those without a comma between them are one, over several lines."""
    items = re.findall(r'((?:"[^"]*"\s*)+)', text)
    return ["".join(re.findall(r'"([^"]*)"', item)) for item in items] or [text.strip()]


def _px_entries(text: str) -> tuple[dict[tuple[str, ...], str], str]:
    """The keywords in English, if the file has it, or else in its first language; and the data."""
    entries: dict[str, dict[tuple[str, ...], str]] = {"": {}}
    at = 0
    while (entry := _PX_ENTRY.match(text, at)) and entry[1].upper() != "DATA":
        if not (value := _PX_VALUE.match(text, entry.end())):
            break
        key = (entry[1].upper(), *(_px_list(entry[3]) if entry[3] else ()))
        entries.setdefault(entry[2] or "", {})[key], at = value[1], value.end()
    if not entry or entry[1].upper() != "DATA":
        raise ValueError(f"no keyword or DATA at line {text.count(chr(10), 0, at) + 2}")
    first, english = entries[""], entries.get("en", {})
    if ("STUB",) in english or ("HEADING",) in english:
        # Keywords such as CODES and KEYS may be given for the first language only.
        for axis in (("STUB",), ("HEADING",)):
            for old, new in zip(
                *(_px_list(e.get(axis, "")) for e in (first, english)), strict=True
            ):
                english = {(k[0], new): v for k, v in first.items() if k[1:] == (old,)} | english
        first = english
    return first, text[entry.end() :]


def _read_px(text: str, name: str) -> Frame:
    entries, data = _px_entries(text)

    def get(*key: str) -> list[str]:
        return _px_list(entries[key]) if key in entries else []

    dims = []
    for variable in get("STUB") + get("HEADING"):
        dim = _Dimension(variable, get("VALUES", variable), get("CODES", variable) or None)
        if ("TIMEVAL", variable) in entries:
            dim.role, dim.labels = "period", dim.labels or _px_years(entries["TIMEVAL", variable])
        if variable in get("CONTVARIABLE"):
            dim.role = "variable"
            dim.units = [" ".join(get("UNITS", x) + get("REFPERIOD", x)) for x in dim.labels]
        if dim.codes and len(dim.codes) != len(dim.labels):
            dim.codes = None
        dims.append(dim)
    check_cells(math.prod(len(dim.labels) for dim in dims), len(dims), name)
    tokens = re.findall(r'"[^"]*"|[^\s,;]+', data)
    if keyed := [dim for dim in dims if ("KEYS", dim.name) in entries]:
        coded = [get("KEYS", dim.name) == ["CODES"] for dim in keyed]
        tokens = _px_unkeyed(tokens, dims, coded)
    for dim in dims:
        # The value that stands for all the others is their total, but a country keeps its name.
        if role_of(dim.name) != "country" and not says(dim.name, "region") and len(dim.labels) > 2:
            whole = get("ELIMINATION", dim.name)
            dim.labels = ["Total" if x in whole and not is_year(x) else x for x in dim.labels]
    # A dash is exactly nil, and one to seven dots are missing.
    values = [
        0.0
        if token == '"-"'
        else None
        if token[0] in '".' and not re.search(r"\d", token)
        else _number(token)
        for token in tokens
    ]
    title = [
        text
        for key in ("TITLE", "DESCRIPTION", "CONTENTS", "UNITS", "REFPERIOD")
        for text in get(key)
    ]
    notes = [text for key in entries if key[0] in ("NOTE", "NOTEX") for text in get(*key)]
    return _frame(name, dims, values, "\n".join(title), "\n".join(notes))


def _number(token: str) -> float | str:
    try:
        return float(token.strip('"'))
    except ValueError:
        return token.strip('"')


def _px_years(text: str) -> list[str]:
    """The years of TLIST(A1, "1990"-"1995"), or of TLIST(A1), "1990", "1991"."""
    years = re.findall(r"\d{4,}", text)
    if re.search(r'\d"?\s*-\s*"?\d', text):
        return [str(year) for year in range(int(years[0][:4]), int(years[1][:4]) + 1)]
    return years


def _px_unkeyed(tokens: list[str], dims: list[_Dimension], coded: list[bool]) -> list[str]:
    """All the values, from rows that start with their labels. They leave out rows of zeros."""
    stub = dims[: len(coded)]
    width = math.prod(len(dim.labels) for dim in dims[len(coded) :])
    rows = np.array(tokens, object).reshape(-1, len(stub) + width)
    index = []
    for column, (dim, by_code) in enumerate(zip(stub, coded, strict=True)):
        place = {x: i for i, x in enumerate(dim.codes if by_code and dim.codes else dim.labels)}
        index.append([place[token.strip('"')] for token in rows[:, column]])
    values = np.full((*(len(dim.labels) for dim in stub), width), "0", object)
    values[tuple(index)] = rows[:, len(stub) :]
    return values.ravel().tolist()


def _datasets(document: dict[str, Any]) -> dict[str, Any]:
    """The datasets of a single response, of a bundle of version 1, or of a collection."""
    if "dimension" in document and "value" in document:
        return {"": document}
    items = (
        document.get("link", {}).get("item", []) if document.get("class") == "collection" else []
    )
    named = {item.get("label", str(i)): item for i, item in enumerate(items)} or document
    return {
        k: v for k, v in named.items() if isinstance(v, dict) and {"dimension", "value"} <= set(v)
    }


def _read_json(dataset: dict[str, Any], name: str, title: str) -> Frame:
    # Version 1 keeps the order, the sizes and the roles among the dimensions.
    about = dataset if "id" in dataset and "size" in dataset else dataset["dimension"]
    roles = {one: role for role, ids in (about.get("role") or {}).items() for one in ids or ()}
    dims = []
    for one, size in zip(about["id"], about["size"], strict=True):
        described = dataset["dimension"][one]
        category = described["category"]
        names, units = category.get("label", {}), category.get("unit", {})
        index = category.get("index", list(names))
        codes = [
            str(code)
            for code in (sorted(index, key=index.__getitem__) if isinstance(index, dict) else index)
        ]
        if len(codes) != int(size):
            raise ValueError(f"{one} has {len(codes)} categories, and the size {size}")
        label = described.get("label") or one
        role = _JSON_ROLES.get(roles.get(one, "")) or role_of(label) or role_of(one)
        stated = [units.get(code, {}) for code in codes]
        texts = [
            " ".join(str(unit.get(k) or "") for k in ("label", "base")).strip() for unit in stated
        ]
        dims.append(
            _Dimension(
                label, [names.get(c, c) for c in codes], codes, role, texts if any(texts) else None
            )
        )
    size = math.prod(len(dim.labels) for dim in dims)
    check_cells(size, len(dims), name)
    values = dataset["value"]
    if isinstance(values, dict):
        sparse, values = values, [None] * size
        for position, value in sparse.items():
            values[int(position)] = value
    notes = "\n".join(map(str, listed(dataset.get("note") or [])))
    frame = _frame(name, dims, values, str(dataset.get("label") or ""), notes)
    return replace(frame, sheet=replace(frame.sheet, title=title))
