"""The tables that `to_table` writes, with results as well as data, long or wide."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.dataset import needs_lexis
from xfert.core.labels import flag, stamp
from xfert.core.limits import LABELS, check_grid
from xfert.core.prepare import tidy
from xfert.io.cells.numerals import Kind
from xfert.io.cells.sheet import Sheet
from xfert.io.tables.assembly import as_labels, axis_coords
from xfert.io.tables.frame import Key, distinct
from xfert.io.tables.labels import READERS, proper
from xfert.io.tables.options import Options, listed
from xfert.schema import COORDINATES, DIMENSIONS, INPUTS, RESULTS, SHAPES, VARIABLES, Status

#: In a wide table, the heading of the variables that lack the dimension that runs across.
WITHOUT = "(all)"

_ENDINGS = re.compile(r"(_(by_order|quantile|draws?|se|source|status|lower|upper))+$")
#: Dimensions that the rows of a table may have, and one of its variables not.
_INNER = (*DIMENSIONS, "quantile", "draw")


class _Irregular(Exception):
    """The table is not as it was written, so it is read as any other."""


def is_known(name: str) -> bool:
    """Whether a column has the name of one of xfert's variables or results."""
    stem = _ENDINGS.sub("", name)
    return any(one in VARIABLES or one in RESULTS or one == "status" for one in (name, stem))


def read_own(pages: Sequence[Any], options: Options) -> xr.Dataset | None:
    """The dataset in the sheets of one file, or None unless `to_table` could have written them."""
    # Any other argument says that the table is not to be taken as it stands.
    idle = Options(lexis=options.lexis, select=options.select, decimal=options.decimal)
    if replace(options, sheet=None, encoding=None) != idle:
        return None
    sheets = [page for page in pages if not (isinstance(page, Sheet) and page.title == "about")]
    if not sheets or not all(isinstance(sheet, Sheet) and len(sheet) > 1 for sheet in sheets):
        return None
    try:
        parts = [part for sheet in sheets for part in _read_sheet(sheet, options)]
        ds = xr.merge(parts, join="outer", compat="no_conflicts") if len(parts) > 1 else parts[0]
    except (_Irregular, xr.MergeError):
        return None
    lexis = ds["lexis"].item() if "lexis" in ds.coords and not ds["lexis"].ndim else None
    if (lexis not in SHAPES and (needs_lexis(ds) or lexis)) or options.lexis not in (None, lexis):
        return None
    ds = stamp(tidy(ds), str(lexis))
    ds.encoding["layout"] = "a table that xfert wrote"
    return ds if lexis else ds.drop_vars("lexis")


def _text(cell: str) -> str:
    return cell[1:] if re.match("'[=+@-]", cell) else cell


def _read_sheet(sheet: Sheet, options: Options) -> list[xr.Dataset]:
    names = [_text(name) for name in sheet.row(0)]
    corner = next(
        (i for i, name in enumerate(names) if re.fullmatch(r"[^\\]+\\[^\\]+", name)), None
    )
    wide = corner is not None and any(name.partition("\\")[0] == "variable" for name in names)
    if len(set(names)) < len(names) or "" in names or sheet.name == "The DataFrame":
        raise _Irregular
    body = sheet.take(slice(1, None))
    first = corner + 1 if corner is not None and wide else _first_variable(body, names)
    known = {name for name in names if is_known(name)} - {*INPUTS, "tfr"}
    results = bool(known) or {"period", "cohort", "tfr"} <= set(names)
    if not (
        wide
        or "lexis" in names[:first]
        or (results and not ("age" in names and set(names) & set(INPUTS)))
    ):
        raise _Irregular
    labels = {names[c].partition("\\")[0]: Key(*body.column(c)).mapped(_text) for c in range(first)}
    keep = np.ones(len(body), bool)
    for name, wanted in options.select.items():
        if name not in labels or not {*map(str, listed(wanted))} <= set(labels[name].labels):
            raise _Irregular
        keep &= labels[name].where({"", *map(str, listed(wanted))}.__contains__)
    body, labels = body.take(keep), {name: key.at(keep) for name, key in labels.items()}
    comma = (
        options.decimal == ","
        or (body.kinds[body.codes] == Kind.COMMA).any()
        or body.delimiter == ";"
    )
    comma &= options.decimal != "." and not (body.kinds[body.codes] == Kind.POINT).any()
    if comma:
        labels = {
            n: k.mapped(lambda t: re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", t))
            for n, k in labels.items()
        }
    if wide:
        return _from_wide(body, names, first, labels, comma)
    blanks = Key.constant((), len(body))
    for name, key in labels.items():
        blanks = blanks.pair(key.mapped(bool)).mapped(lambda p, n=name: p[0] + (n,) * p[1])  # type: ignore[misc]
    # Rows of text files that leave other dimensions blank belong to other variables.
    kinds = blanks.mapped(lambda given: tuple(name for name in given if name in _INNER))
    parts = []
    for i in range(len(kinds.labels)):
        rows = kinds.index == i
        own = {name: key.at(rows) for name, key in labels.items()}
        columns = [
            c
            for c in range(first, len(names))
            if body.codes[rows, c].any() or not (i or body.codes[:, c].any())
        ]
        values = {names[c]: _values(body, body.codes[rows, c], comma, names[c]) for c in columns}
        parts.append(_dataset(own, values, body.name, None))
    return parts


def _first_variable(body: Sheet, names: list[str]) -> int:
    """Labels come first: as many as tell the rows apart, and then those that only ride along."""
    if not ("lexis" in names or any(map(is_known, names))):
        raise _Irregular
    first = max((i + 1 for i, name in enumerate(names) if name in COORDINATES), default=0)
    keys = [Key(*body.column(column)) for column in range(first)]
    while first < len(names) and (not is_known(names[first]) or distinct(keys) < len(body)):
        kinds = body.kinds[body.codes[:, first]]
        worded = (kinds == Kind.TEXT).any() or names[first] in _INNER
        # A label repeats, at least as often as a population's does.
        repeats = len(set(body.codes[:, first].tolist())) <= max(1, len(body) // 10)
        worded |= repeats and any(map(is_known, names[first:]))
        if distinct(keys) == len(body) and not worded:
            break
        if names[first] in VARIABLES:
            raise _Irregular
        keys.append(Key(*body.column(first)))
        first += 1
    if first == len(names):
        raise _Irregular
    return first


def _from_wide(
    body: Sheet, names: list[str], first: int, labels: dict[str, Key], comma: bool
) -> list[xr.Dataset]:
    # Dimensions follow the column of variables, and other labels stand before it.
    attached = list(labels)[: list(labels).index("variable")]
    across, variables = names[first - 1].partition("\\")[2], labels.pop("variable")
    parts = []
    for i, name in enumerate(variables.labels):
        rows = np.flatnonzero(variables.index == i)
        codes = body.codes[rows, first:]
        apart = np.array([heading == WITHOUT for heading in names[first:]])
        apart = apart if codes[:, apart].any() else ~apart
        headings = [heading for heading, used in zip(names[first:], apart, strict=True) if used]
        row, column = np.divmod(np.arange(len(rows) * len(headings)), len(headings))
        own = {dim: key.at(rows[row]) for dim, key in labels.items()}
        if headings != [WITHOUT]:
            coords = {across: headings}
            if across in ("age", "period", "order"):
                spans = [READERS[across](heading) for heading in headings]
                if not all(map(proper, spans)):
                    raise _Irregular
                found = axis_coords(across, spans)
                coords = {
                    n: list(map(str, c[1] if isinstance(c, tuple) else c)) for n, c in found.items()
                }
            own |= {dim: Key(column, texts).mapped(str) for dim, texts in coords.items()}
        values = _values(body, codes[:, apart].ravel(), comma, name)
        parts.append(_dataset(own, {name: values}, body.name, attached))
    return parts


def _values(body: Sheet, codes: np.ndarray, comma: bool, name: str) -> np.ndarray:
    """A variable's numbers, truth values or words."""
    numbers = body.values[codes, int(comma)]
    other = np.isnan(numbers) & (codes != 0)
    texts = body.texts[codes]
    if name in INPUTS and (other.any() or (numbers < 0).any()):
        raise _Irregular
    if not other.any():
        return numbers
    found = set(texts[other])
    if found <= {"True", "False"} and other.all():
        return texts == "True"
    if found <= {"inf", "-inf", "True", "False"}:
        marks = {"True": 1.0, "False": 0.0, "inf": np.inf, "-inf": -np.inf}
        return np.where(other, pd.Series(texts).map(marks).to_numpy(float), numbers)
    if not np.isnan(numbers).all():
        raise _Irregular
    return np.array([_text(text) for text in texts])


def _dataset(
    labels: dict[str, Key], values: dict[str, np.ndarray], where: str, attached: list[str] | None
) -> xr.Dataset:
    """Rows on their grid. A wide table says which labels are only `attached`."""
    labels = {name: key for name, key in labels.items() if key.labels != [""]}
    size = len(next(iter(values.values()), ()))
    dims: dict[str, Key] = {}
    # Dimensions come first. A further label adds nothing to them.
    for name in sorted(labels, key=lambda name: name not in DIMENSIONS):
        key, place = labels[name], list(labels).index(name)
        early = place <= max(
            (i for i, n in enumerate(labels) if n in DIMENSIONS), default=-1 if dims else 0
        )
        apart = distinct([*dims.values(), key]) > distinct(dims.values())
        rider = name in COORDINATES and name not in DIMENSIONS
        twin = len(key.labels) > 1 and any(other.settles(key) for other in dims.values())
        guessed = name in DIMENSIONS or apart or (early and not twin)
        if not rider and (guessed if attached is None else name not in attached):
            dims[name] = key
    dims = {name: dims[name] for name in labels if name in dims}
    shape = [len(key.labels) for key in dims.values()]
    check_grid(dict(zip(dims, shape, strict=True)), where)
    if not size or distinct(dims.values()) != size or size != np.prod(shape):
        raise _Irregular
    coords: dict[str, Any] = {name: _coordinate(name, key.labels) for name, key in dims.items()}
    for name, key in labels.items():
        home = [
            dim
            for dim in dims
            if name.startswith(dim.replace("parity", "order") if name == "order" else dim)
        ]
        home = home or [
            dim for dim, other in dims.items() if len(key.labels) > 1 and other.settles(key)
        ]
        if name in dims:
            continue
        if home and dims[home[0]].settles(key):
            coords[name] = (
                home[0],
                _coordinate(name, [x for _, x in dims[home[0]].pair(key).labels]),
            )
        elif len(key.labels) == 1:
            coords[name] = _coordinate(name, key.labels)[0]
        else:
            values = {**values, name: _coordinate(name, key.labels)[key.index]}
    order = (
        np.argsort(np.ravel_multi_index([key.index for key in dims.values()], shape))
        if dims
        else [0]
    )
    ds = xr.Dataset({n: (list(dims), v[order].reshape(shape)) for n, v in values.items()}, coords)
    for name in values:
        array = _unrepeated(ds[name], set(values)) if attached is None else ds[name]
        if array.dtype.kind == "U" and set(np.unique(array)) <= {s.name.lower() for s in Status}:
            array = flag(
                array.copy(data=np.vectorize(lambda word: Status[word.upper()])(array.values)), name
            )
        ds[name] = array
    return ds


def _coordinate(name: str, texts: list[str]) -> np.ndarray:
    if set(texts) <= {"True", "False"}:
        return np.array(texts) == "True"
    found = as_labels([text.removesuffix(".0") for text in texts])
    low, high = LABELS.get(name, (-np.inf, np.inf))
    if name in DIMENSIONS and name != "triangle":
        if found.dtype.kind != "i" or found.min() < low or found.max() > high:
            raise _Irregular
        if name == "age" and len(found) > 1 and np.diff(found).min() < 1:
            raise _Irregular
    return found if found.dtype.kind != "U" else np.array(texts)


def _unrepeated(array: xr.DataArray, names: set[str]) -> xr.DataArray:
    """A variable without the dimensions along which the table only repeats it."""
    name = str(array.name)
    known = VARIABLES.get(_ENDINGS.sub("", name) if name not in VARIABLES else name)
    needs = {*(known.dims if known else ()), *(["parity"] if "_by_order" in name else [])}
    needs |= {
        dim for dim in ("quantile", "draw") if dim in name or (name in INPUTS and dim == "draw")
    }
    needs |= {"period", "cohort", "triangle"} if known and "age" in known.dims else set()
    for dim in (dim for dim in array.dims if dim in _INNER and dim not in needs and len(names) > 1):
        first = array.isel({dim: 0}, drop=True)
        timed = dim in ("period", "cohort") and (
            known or array.isnull().all() or array.sizes[dim] == 1 or name == "status"
        )
        if not timed and array.variable.equals(
            first.variable.set_dims(array.sizes).transpose(*array.dims)
        ):
            array = first
    return array
