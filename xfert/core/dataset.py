"""What a dataset holds: its Lexis shape, layout, populations, ages and parities."""

import difflib
import functools
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.assemble import Labelled as Labelled
from xfert.core.assemble import coordinate, data_variables, labels
from xfert.errors import FertError
from xfert.schema import (
    DIMENSIONS,
    INPUTS,
    SHAPES,
)

DECLARE = "ds.fert.declare(lexis=...), with one of " + ", ".join(map(repr, SHAPES))
_MEANT = {
    **dict.fromkeys(("period", "year", "yr", "time", "date", "calendar_year"), "period"),
    **dict.fromkeys(("cohort", "birth_cohort", "birth_year"), "cohort"),
    **dict.fromkeys(("age", "age_group", "mother_age"), "age"),
    **dict.fromkeys(("order", "birth_order"), "order"),
    "parity": "parity",
    "duration": "duration",
}


def is_histories(ds: xr.Dataset) -> bool:
    """Whether `ds` holds the birth histories of single women."""
    return "child_born" in ds.data_vars


def needs_lexis(ds: xr.Dataset) -> bool:
    """Whether `ds` holds cells of the Lexis diagram. Schedules and births by year do not."""
    inputs = {name for name in INPUTS if name in ds.data_vars} - {"progression"}
    if "age" in ds.coords or not inputs:
        return bool(inputs)
    return "period" not in ds.coords or not inputs <= {"births", "births_by_order"}


def lexis_of(obj: Labelled) -> str:
    """The Lexis shape. Raises if it is absent, or if shapes have been mixed."""
    arrays = data_variables(obj) if isinstance(obj, xr.Dataset) else {obj.name: obj.variable}
    if (shapes := coordinate(obj, "lexis")) is None:
        names = ", ".join(repr(name) for name in arrays) or "the data"
        raise FertError(
            f"The Lexis shape of {names} is not known: there is no 'lexis' coordinate. Set it "
            f"with {DECLARE}. Arithmetic between different shapes also drops it: convert one "
            "side with ds.fert.to_lexis(...) first."
        )
    found = sorted({str(shape) for shape in shapes.values.flat})
    if len(found) != 1:
        raise FertError(
            f"The data mix Lexis shapes ({', '.join(found)}). Convert them to one with "
            "ds.fert.to_lexis(...) before joining them."
        )
    shape = found[0]
    if shape not in SHAPES:
        raise FertError(f"lexis={shape!r} is not a Lexis shape. Set it with {DECLARE}.")
    for name, array in arrays.items():
        own = array.attrs.get("lexis", shape)
        if (
            own != shape
            and (age := coordinate(obj, "age")) is not None
            and {*age.dims} <= {*array.dims}
        ):
            raise FertError(
                f"{name!r} is in the {own!r} Lexis shape, but the dataset is in {shape!r}. "
                f"Convert it with ds.fert.to_lexis({shape!r}) before adding it."
            )
    return shape


def time_of(obj: Labelled) -> str | None:
    """The layout: "period" or "cohort", as a dimension or one selected label, or else None."""
    if isinstance(obj, xr.Dataset):
        dims = {d for v in data_variables(obj).values() if "age" in v.dims for d in v.dims}
    else:
        dims = set(obj.dims)
    for among in (dims, obj.dims, obj.coords):
        for name in ("period", "cohort"):
            if name in among:
                return name
    return None


def population_dims(obj: Labelled) -> list[str]:
    """The dimensions that tell independent populations apart, such as `country`."""
    return [str(dim) for dim in obj.dims if dim not in DIMENSIONS]


@functools.cache
def misspelt(dim: str) -> str | None:
    """The dimension that `dim` looks like a misspelling of, or another word for."""
    word = dim.lower().strip().replace(" ", "_")
    close = difflib.get_close_matches(word, _MEANT, 1, 0.8)
    return _MEANT[close[0]] if close else None


def widths(obj: Labelled, dim: str = "age") -> np.ndarray:
    """The width in years of each age group or period."""
    return _marks(obj, f"{dim}_width", dim, np.int64(1))


def open_ages(obj: Labelled) -> np.ndarray:
    """Which age groups are open."""
    return _marks(obj, "age_open", "age", np.False_)


def _marks(obj: Labelled, name: str, dim: str, default: np.generic) -> np.ndarray:
    given, along = coordinate(obj, name), coordinate(obj, dim)
    shape = (obj[dim] if along is None else along).shape
    return np.full(shape, default if given is None else given.values, default.dtype)


def require_single_years(obj: Labelled, purpose: str, *, periods: bool = True) -> None:
    """Refuse grouped ages and, unless `periods` is false, grouped periods."""
    if (widths(obj) != 1).any():
        raise FertError(f"{purpose} needs single years of age. Use ds.fert.split_ages() first.")
    if periods and "period" in obj.coords and (widths(obj, "period") != 1).any():
        raise FertError(
            f"{purpose} needs single calendar years, but the periods span several. "
            "Use ds.fert.split_periods() first."
        )


def selected_parity(obj: Labelled) -> int | None:
    """The parity that `ds.sel(order=...)` picked, or None if none was picked."""
    parity = coordinate(obj, "parity")
    return None if parity is None or parity.ndim else int(parity)


def last_parity_open(obj: Labelled) -> bool:
    """Whether the last parity class includes all higher ones."""
    marks = coordinate(obj, "parity_open")
    return marks is not None and bool(marks.values.flat[-1])


def parities_from_zero(obj: Labelled) -> bool:
    """Whether `parity` is a dimension that runs 0, 1, 2, ... with none left out."""
    return "parity" in obj.dims and labels(obj, "parity").tolist() == [*range(obj.sizes["parity"])]


def require_parities(obj: Labelled, purpose: str) -> None:
    """Refuse data from which orders have been selected, unless they still start at the first."""
    if selected_parity(obj) == 0:
        raise FertError(
            f"{purpose} needs every birth order from the first, as a dimension. Compute on all "
            "orders, and select from the result. Or keep the dimension, as in ds.sel(order=[1])."
        )
    if not parities_from_zero(obj):
        present = np.ravel(obj["parity"].values + 1).tolist() if "parity" in obj.coords else "none"
        raise FertError(
            f"{purpose} needs every birth order from the first, but the orders are {present}. "
            "Compute on all orders, and select from the result."
        )


def parity_coords(size: int, *, open_last: bool) -> dict[str, Any]:
    """The coordinates of a `parity` dimension that starts at 0."""
    parity = np.arange(size)
    return {
        "parity": parity,
        "order": ("parity", parity + 1),
        "parity_open": ("parity", (parity == size - 1) & open_last),
    }
