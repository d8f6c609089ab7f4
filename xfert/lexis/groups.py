"""Joining ages, or parities, into wider classes."""

import numbers
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xfert.core.apply import apply, ratio
from xfert.core.assemble import put
from xfert.core.counts import COUNTS_OF
from xfert.core.dataset import lexis_of, open_ages, parity_coords, require_parities, widths
from xfert.core.labels import stamp
from xfert.core.prepare import prepare
from xfert.errors import FertError
from xfert.lexis.rates import EXPOSURE_OF, find, holds_all_orders, stored_cells, variable
from xfert.lexis.shapes import in_periods


def group_ages(ds: xr.Dataset, *, age_width: int | Sequence[int] = 5) -> xr.Dataset:
    """Join ages into groups. Counts are added, and rates are weighted by their exposure.

    Without exposure, a group's rate is the mean of its ages, which keeps the TFR. A group with an
    unknown age is missing. Triangles become squares first.

    Parameters
    ----------
    ds
        Counts or rates by age.
    age_width
        One width, for groups that start at its multiples, so that those at the ends may be
        narrower. Or the width of each group in turn, from the first age to the last.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().sel(age=slice(15, 49)).fert.group_ages().age.values
    array([15, 20, 25, 30, 35, 40, 45])
    """
    ds = prepare(ds)
    ds = in_periods(ds) if lexis_of(ds) == "triangle" else ds
    cells = stored_cells(ds, "Grouping ages", duration=True)
    starts, width = _starts(ds, age_width), widths(ds)
    years = xr.DataArray(width, dims="age")
    grouped = {}
    for name, array in cells.items():
        if name not in EXPOSURE_OF:
            grouped[name] = _add(array, "age", starts)
            continue
        grouped[name] = _add(array * years, "age", starts) / _add(years, "age", starts)
        exposure = find(ds, EXPOSURE_OF[name], duration="duration" in array.dims)
        if exposure is not None:
            births = (array * exposure).where(exposure != 0, 0.0)
            if (counted := cells.get(COUNTS_OF[name][0])) is not None and {*counted.dims} == {
                *array.dims
            }:
                births = counted.fillna(births)
            births = _add(births, "age", starts)
            grouped[name] = ratio(births, _add(exposure, "age", starts)).fillna(grouped[name])
    coords = {"age": ds["age"].values[starts], "age_width": ("age", np.add.reduceat(width, starts))}
    if "age_open" in ds.coords:
        coords["age_open"] = ("age", np.logical_or.reduceat(open_ages(ds), starts))
    rest = ds.drop_dims("age").drop_vars("age_width", errors="ignore")
    result = put(rest, {n: a.assign_attrs(cells[n].attrs) for n, a in grouped.items()})
    return stamp(result.assign_coords(coords), lexis_of(ds))


def group_parities(ds: xr.Dataset, *, last_parity: int) -> xr.Dataset:
    """Join `last_parity` and all higher ones into one open class, as joining datasets needs.

    ``last_parity=3`` gives the class 3+, which has the fourth and later births. Intensities do not
    add, so they need `exposure_by_parity`.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.group_parities(last_parity=2).parity_open.values
    array([False, False,  True])
    """
    ds = prepare(ds)
    require_parities(ds, "Grouping parities")
    if not holds_all_orders(ds):
        raise FertError(
            "The last parity class is closed, so an open class would lack the higher births. "
            "If it has them all, say so with ds.fert.declare(parity_open=True)."
        )
    if last_parity not in range(size := ds.sizes["parity"]):
        raise FertError(f"last_parity must be from 0 to {size - 1}, not {last_parity!r}.")
    starts, grouped = np.arange(last_parity + 1), {}
    for name, array in stored_cells(ds, "Grouping parities", duration=True).items():
        if "parity" not in array.dims:
            continue
        joined = _add(array, "parity", starts)
        if name == "intensity":
            purpose, duration = "Grouping intensities", "duration" in array.dims
            exposure = variable(ds, "exposure_by_parity", purpose, duration=duration)
            at_risk = _add(exposure, "parity", starts)
            pooled = ratio(_add(array * exposure, "parity", starts), at_risk).where(at_risk != 0, 0)
            joined = joined.where(xr.DataArray(starts < last_parity, dims="parity"), pooled)
        grouped[name] = joined.assign_attrs(array.attrs)
    result = put(ds.drop_dims("parity"), grouped)
    return stamp(result.assign_coords(parity_coords(starts.size, open_last=True)), lexis_of(ds))


def _starts(ds: xr.Dataset, age_width: int | Sequence[int]) -> np.ndarray:
    """The position of each group's first age."""
    age, end = ds["age"].values, ds["age"].values[-1] + widths(ds)[-1]
    given = np.asarray(age_width)
    if given.dtype.kind not in "iu" or given.ndim > 1 or (given < 1).any():
        raise FertError(f"age_width must be positive whole numbers, not {age_width!r}.")
    if isinstance(age_width, numbers.Integral):
        inner = np.arange(age[0] + 1, end)
        lower = np.append(age[0], inner[inner % given == 0])
    elif given.sum() == end - age[0]:
        lower = age[0] + given.cumsum() - given
    else:
        raise FertError(f"The widths add to {given.sum()}, but must add to {end - age[0]} years.")
    if not np.isin(lower, age).all():
        raise FertError(
            "These groups cut through the present ones. Use ds.fert.split_ages() first."
        )
    return np.searchsorted(age, lower)


def _add(array: xr.DataArray, dim: str, starts: np.ndarray) -> xr.DataArray:
    array = array.drop_vars("age_width", errors="ignore") if dim == "age" else array
    (total,) = apply(_add_runs, [(array, [dim])], [[dim]], sizes={dim: starts.size}, starts=starts)
    return total.transpose(*array.dims)


def _add_runs(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, starts, axis=1, dtype=np.float64)
