"""Telling xfert what a user's own dataset holds."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xfert.core.dataset import lexis_of, needs_lexis
from xfert.core.labels import describe_coords, stamp
from xfert.core.prepare import checked, tidy
from xfert.errors import FertError, choose
from xfert.schema import DIMENSIONS, INPUTS, SHAPES

_NAMES = (*DIMENSIONS, "order", "country", *INPUTS)


def declare(
    ds: xr.Dataset,
    *,
    lexis: str | None = None,
    age_width: int | Sequence[int] | None = None,
    period_width: int | Sequence[int] | None = None,
    age_open: int | Sequence[int] | None = None,
    parity_open: bool | None = None,
    **names: str,
) -> xr.Dataset:
    """Set a dataset's Lexis shape, and map its own names to xfert's.

    Parameters
    ----------
    ds
        Counts or rates by age.
    lexis
        ``"period-age"``, ``"period-cohort"``, ``"cohort-age"`` or ``"triangle"``. This labels
        the data; `to_lexis` converts them.
    age_width, period_width
        Years in each group, for grouped data: one number, or one for each group in rising order.
    age_open
        The labels of the open age groups, such as ``[14, 50]``.
    parity_open
        True if the last parity class includes all higher ones, as "5+" does, and False if higher
        orders are left out. If it is not said, each order is taken as exact and none as left
        out: orders add up to the total, and in a fertility table births end with the last.
    **names
        xfert's name as the keyword and yours as the value, such as ``period="year"``. Use
        ``order=`` for a dimension that counts from 1 and ``parity=`` for one that counts from 0.

    Examples
    --------
    >>> import xarray as xr, xfert
    >>> mine = xr.Dataset({"f": ("x", [0.06] * 7)}, coords={"x": range(15, 50, 5)})
    >>> ds = mine.fert.declare(lexis="period-age", asfr="f", age="x", age_width=5)
    >>> round(float(ds.fert.tfr()), 2)
    2.1
    """
    for ours, theirs in names.items():
        choose("name", ours, _NAMES)
        if theirs not in ds.variables and theirs not in ds.dims:
            present = ", ".join(map(str, {**ds.variables, **ds.sizes}))
            raise FertError(f"{ours}={theirs!r} is not in the dataset, which has: {present}.")
        if ours in ds.variables and ours not in names.values():
            raise FertError(f"{theirs!r} cannot become {ours!r}, which exists. Drop that first.")
    ds = tidy(ds.rename({theirs: ours for ours, theirs in names.items() if ours != theirs}))
    for dim, width in (("age", age_width), ("period", period_width)):
        if width is not None:
            ds = ds.assign_coords({f"{dim}_width": (ds[dim].dims, _widths(ds, dim, width))})
    if age_open is not None:
        _require(ds, "age", "age_open")
        age = ds["age"].values
        if not np.isin(age_open, age[[0, -1]]).all():
            raise FertError(f"age_open can hold only the end ages, {age[0]} and {age[-1]}.")
        ds = ds.assign_coords(age_open=("age", np.isin(age, age_open)))
    if parity_open is not None:
        _require(ds, "parity", "parity_open")
        parity = ds["parity"].values
        ds = ds.assign_coords(parity_open=("parity", (parity == parity[-1]) & bool(parity_open)))
    if lexis is None and not needs_lexis(ds):
        return describe_coords(ds)
    ds = stamp(ds, lexis_of(ds) if lexis is None else choose("lexis", lexis, SHAPES))
    checked(ds)
    return ds


def _require(ds: xr.Dataset, dim: str, argument: str) -> None:
    if dim not in ds.dims:
        raise FertError(f"{argument} needs a dimension {dim!r}. Map yours with {dim}=...")


def _widths(ds: xr.Dataset, dim: str, width: int | Sequence[int]) -> np.ndarray:
    _require(ds, dim, f"{dim}_width")
    given = np.asarray(width)
    if given.dtype.kind not in "iu" or given.shape not in ((), ds[dim].shape) or (given < 1).any():
        raise FertError(
            f"{dim}_width must be a positive whole number, or one for each of the "
            f"{ds.sizes[dim]} groups, not {width}."
        )
    return np.broadcast_to(given, ds[dim].shape).astype(np.int64)
