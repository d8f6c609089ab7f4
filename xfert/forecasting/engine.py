"""Running a method: from a dataset to arrays, and over the populations that share a jump-off."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import core_ages
from xfert.core.apply import add_parities
from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    population_dims,
    prepare,
    require_single_years,
    time_of,
)
from xfert.errors import FertError, warn
from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.forecasting.registry import plan
from xfert.kernels.forecasting import NEVER, gather, span
from xfert.lexis.rates import find, holds_all_orders, variable
from xfert.lexis.shear import shear
from xfert.measures.summary import with_weights
from xfert.schema import CORE_AGES, Status

#: Orders that end up to this many years before the total are carried to its last year.
LONGEST_BRIDGE = 5
#: Populations are taken this many at a time, which bounds the memory that a method needs.
_BATCH = 128


@dataclass(frozen=True)
class Grid:
    """The labels of the arrays that a method runs on."""

    layout: str
    lexis: str
    time: np.ndarray
    age: np.ndarray
    orders: int
    all_orders: bool
    open_last: bool
    #: The plan's inputs, each with its time labels if it has any.
    inputs: Mapping[str, np.ndarray | None]

    @property
    def lag(self) -> int:
        return int(self.lexis == "cohort-age")

    @property
    def core(self) -> np.ndarray:
        return (self.age >= CORE_AGES[0]) & (self.age <= CORE_AGES[1])

    @property
    def exact_age(self) -> np.ndarray:
        return self.age + (0.0 if self.lexis == "period-cohort" else 0.5)

    @cached_property
    def years(self) -> np.ndarray:
        """The calendar year of each cell, by time and age."""
        step = self.age + self.lag if self.layout == "cohort" else 0 * self.age
        return self.time[:, None] + step

    def span(self, rates: np.ndarray) -> np.ndarray:
        """Each population's first and last year with a rate at ages 15-49."""
        return span(rates if rates.ndim == 4 else rates[..., None], self.years, self.core)


@dataclass(frozen=True)
class Run:
    """A method's projection for some populations of a chunk."""

    rows: np.ndarray
    layout: str
    history: History
    projection: Projection
    #: The years before the jump-off in which the orders were not observed, but carried on.
    bridged: int

    def cells(
        self,
        rates: np.ndarray,
        years: np.ndarray,
        ages: np.ndarray,
        lexis: str,
        row: int | None = None,
    ) -> np.ndarray:
        """Projected `rates` in cells of the shape `lexis`, as (first axis, *cells, order).

        `years` and `ages`, which count from the first age, are broadcast to name the cells. The
        history fills those up to the jump-off. The first axis of `rates` is the batch or, if `row`
        picks one population, its draws.
        """
        history = self.history
        past = history.asfr_by_order if rates.ndim == 4 else history.asfr
        assert past is not None
        past = past if row is None else past[row : row + 1]
        # A square is half of two cohort-age cells, and such a cell half of two squares.
        other = 0 if lexis == history.lexis else -1 if lexis == "cohort-age" else 1
        year, age = np.broadcast_arrays(years[..., None] + [0, other], ages[..., None])
        ahead = year > history.jump_off
        if self.layout == "cohort":
            at = year - history.age[age] - history.lag - history.time[0]
        else:
            at = year - np.where(ahead, history.jump_off + 1, history.time[0])
        held = (at >= 0) & (at < np.where(ahead, rates.shape[1], past.shape[1]))
        source = np.where(held, (at + ahead * past.shape[1]) * history.age.size + age, -1)
        values = gather(_by_cell(past), _by_cell(rates), source.reshape(-1, 2))
        return values.reshape(len(rates), *source.shape[:-1], values.shape[-1])

    def status(self, by_order: bool) -> np.ndarray | None:
        """The method's own codes for the total, or for the orders."""
        projection = self.projection
        if by_order and projection.status_by_order is not None:
            return projection.status_by_order
        if by_order and projection.asfr_by_order is None:
            return np.full(self.rows.size, Status.NO_BIRTH_ORDER)
        return projection.status

    def sample(
        self, row: int, draws: int, seed: int, by_order: bool, block: int = 0
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Sample paths for one population. Its own rates seed them, so others cannot matter."""
        assert self.projection.sample is not None
        mark = zlib.crc32(f"{np.nansum(self.history.asfr[row]):.6f}".encode())
        rng = np.random.default_rng([seed, mark, block])
        total, orders = self.projection.sample(row, draws, rng, by_order)
        return total, orders if by_order else None


Convert = Callable[[xr.Dataset], xr.Dataset]
Input = tuple[xr.DataArray, list[str]]


@dataclass(frozen=True)
class Job:
    """A plan, the arrays that it runs on, and their labels."""

    plan: Plan
    grid: Grid
    #: The total, the orders if there are any, then the plan's inputs.
    arrays: list[Input]


def series(ds: xr.Dataset, purpose: str) -> xr.Dataset:
    """Prepared data that have single ages and a time dimension."""
    ds = prepare(ds)
    layout = time_of(ds)
    if layout is None or "age" not in ds.dims:
        raise FertError(
            f"{purpose} needs an 'age' dimension, and a 'period' or a 'cohort'. If yours have "
            "other names, map them with ds.fert.declare(...)."
        )
    require_single_years(ds, purpose)
    if not core_ages(ds).any():
        raise FertError(f"{purpose} needs ages within 15-49.")
    if "jump_off" in ds.data_vars:
        warn(
            f"{purpose} takes the projected rates of an earlier projection as if they were "
            "observed. Use the data that it came from, or accept this with "
            "ds.drop_vars('jump_off')."
        )
    return ds if layout in ds.dims else ds.expand_dims(layout)


def incidence(ds: xr.Dataset, purpose: str) -> xr.Dataset:
    """The incidence rates of `ds`, with only the weights that a change of shape needs."""
    rates = [rate for name in ("asfr", "asfr_by_order") if (rate := find(ds, name)) is not None]
    return with_weights(ds, *(rates or [variable(ds, "asfr", purpose)]))


def rates_in(view: xr.Dataset) -> xr.Dataset:
    """Only the rates of `view`. One selected order stands as the total."""
    rates = view[[name for name in ("asfr", "asfr_by_order") if name in view]]
    if "asfr_by_order" not in rates:
        return rates
    if "parity" not in rates.dims:
        return rates.rename_vars(asfr_by_order="asfr")
    if "asfr" not in rates:
        return rates.assign(asfr=add_parities(rates["asfr_by_order"]))
    return rates


def known_by(ds: xr.Dataset, year: int, lag: int = 0) -> xr.Dataset:
    """`ds` without what happened after `year`. By cohort, a cell's year is cohort + age + `lag`."""
    # A summary of a cohort's whole life would carry later years along.
    summaries = [n for n, v in ds.data_vars.items() if "cohort" in v.dims and "age" not in v.dims]
    ds = ds.drop_vars(summaries)
    if "period" in ds.dims:
        ds = ds.sel(period=slice(None, year))
    if "cohort" not in ds.dims:
        return ds
    ds = ds.sel(cohort=slice(None, year - ds["age"].values[0]))
    past = ds["cohort"].variable.to_base_variable() + ds["age"].variable + lag <= year
    cut = {n: v.variable.where(past) for n, v in ds.data_vars.items() if "cohort" in v.dims}
    return ds.assign(cut)


def rate_arrays(rates: xr.Dataset, layout: str) -> list[Input]:
    """The total and any orders, laid out by `layout`, with their core dimensions."""
    lag = int(lexis_of(rates) == "cohort-age")
    arrays = [rates[name] for name in ("asfr", "asfr_by_order") if name in rates]
    arrays = [a if layout in a.dims else shear(a, layout, lag=lag) for a in arrays]
    return [(_floats(array), [layout, "age", "parity"][: 2 + i]) for i, array in enumerate(arrays)]


def make_job(method: Method, data: Data, options: Mapping[str, Any]) -> Job:
    """Set `method` up on `data`."""
    settled, rates, layout = plan(method, data, options), data.rates, method.layout
    arrays, lexis = rate_arrays(rates, layout), lexis_of(rates)
    time = arrays[0][0][layout].values
    times: dict[str, np.ndarray | None] = {}
    for name, (array, core) in settled.inputs.items():
        dims, array = list(core), same_populations(name, array, core, rates)
        timed = bool(dims) and dims[0] in ("period", "cohort")
        if timed and dims[0] != layout:
            array, dims[0] = shear(array, layout, lag=int(lexis == "cohort-age")), layout
        array = array.sortby(layout) if timed and not _ascends(array[layout].values) else array
        times[name] = array[layout].values if timed else None
        # Under names of their own, these dimensions need not match those of the rates.
        own = {dim: f"{dim} of {name}" for dim in dims}
        array = array.reset_coords(drop=True).drop_vars(dims, errors="ignore").rename(own)
        arrays.append((_floats(array), list(own.values())))
    by_order = "asfr_by_order" in rates
    grid = Grid(
        layout=layout,
        lexis=lexis,
        time=time,
        age=rates["age"].values,
        orders=rates.sizes["parity"] if by_order else 0,
        all_orders=by_order and holds_all_orders(rates),
        open_last=by_order and last_parity_open(rates),
        inputs=times,
    )
    return Job(settled, grid, arrays)


def _ascends(labels: np.ndarray) -> bool:
    return bool((labels[1:] > labels[:-1]).all())


def _floats(array: xr.DataArray) -> xr.DataArray:
    return array if array.dtype.kind in "fb" else array.astype(np.float64)


def same_populations(name: str, array: xr.DataArray, core: Any, rates: xr.Dataset) -> xr.DataArray:
    """An input for just the populations of `rates`, in their order."""
    for dim in population_dims(array):
        if dim in core or dim not in array.indexes or dim not in rates.coords:
            continue
        wanted = rates[dim].values
        if wanted.ndim > 1 or np.array_equal(wanted, array[dim].values):
            continue
        lacking = np.setdiff1d(wanted, array[dim].values)
        if lacking.size:
            raise FertError(f"{name} has no value for {dim} {lacking[0]}. Give one for each {dim}.")
        array = array.sel({dim: wanted})
    return array


def runs(
    arrays: Sequence[np.ndarray],
    grid: Grid,
    project: Callable[[History], Projection],
    until: int | None = None,
    wanted: np.ndarray | None = None,
) -> Iterator[Run]:
    """Project to the year `until`, or else until every cohort that has begun has finished.

    `arrays` are those of a `Job`. Populations without data, or not `wanted`, are left out.
    """
    last = grid.span(arrays[0])[1]
    order_last = grid.span(arrays[1])[1] if grid.orders else last
    behind = (last - order_last).clip(-1, LONGEST_BRIDGE + 1)
    behind[behind > LONGEST_BRIDGE] = 0
    use = (last > NEVER) if wanted is None else (last > NEVER) & wanted
    for jump_off, years in sorted(set(zip(last[use].tolist(), behind[use].tolist(), strict=True))):
        if until is not None and until <= jump_off:
            continue
        alike = np.flatnonzero(use & (last == jump_off) & (behind == years))
        for start in range(0, alike.size, _BATCH):
            rows = alike[start : start + _BATCH]
            history = _history([pick(a, rows) for a in arrays], grid, jump_off, until)
            if years:
                history = _align_orders(history, grid, years)
            projection = _checked(project(history), history, grid)
            yield Run(rows, grid.layout, history, projection, max(years, 0))


def pick(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some rows of `values`, without a copy if they follow one another."""
    return values[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] + 1 == rows.size else values[rows]


def on_labels(
    values: np.ndarray, have: np.ndarray, wanted: np.ndarray, fill: float = np.nan
) -> np.ndarray:
    """`values`, whose second axis has the sorted labels `have`, on the labels `wanted`."""
    at = np.searchsorted(have, wanted).clip(max=have.size - 1)
    found = have[at] == wanted
    if found.all() and at[-1] - at[0] + 1 == at.size:
        return values[:, at[0] : at[-1] + 1]
    result = values.take(at, axis=1)
    result[:, ~found] = fill
    return result


def sheared(
    values: np.ndarray, have: np.ndarray, wanted: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """At each label of `wanted` and each age, the value at that label + `step` by age.

    `values` has the shape (batch, time, age, ...), with the consecutive labels `have`.
    """
    at = wanted[:, None] + step - have[0]
    cells = at.clip(0, have.size - 1) * step.size + np.arange(step.size)
    result = values.reshape(len(values), -1, *values.shape[3:]).take(cells, axis=1)
    result[:, (at < 0) | (at >= have.size)] = np.nan
    return result


def order_shares(total: np.ndarray, orders: np.ndarray, all_orders: bool) -> np.ndarray:
    """Each order's share by (batch, age, parity), over the times at which both are known.

    An age with no birth takes the shares of the nearest that has some.
    """
    known = ~np.isnan(orders + total[..., None])
    parts = orders.sum(axis=1, where=known)
    whole = np.broadcast_to(total[..., None], orders.shape).sum(axis=1, where=known)
    if all_orders:
        whole = parts.sum(axis=-1, keepdims=True)
    index = np.arange(total.shape[2])
    distance = np.where(whole[:, None, :, 0] > 0, abs(index[:, None] - index), index.size)
    shares = np.divide(parts, whole, out=np.full_like(parts, np.nan), where=whole > 0)
    return np.take_along_axis(shares, distance.argmin(axis=2)[..., None], axis=1)


def _by_cell(rates: np.ndarray) -> np.ndarray:
    cells = rates.shape[1] * rates.shape[2]
    return np.require(rates, np.float64, ["C", "W"]).reshape(len(rates), cells, -1)


def _history(arrays: list[np.ndarray], grid: Grid, jump_off: int, until: int | None) -> History:
    end = jump_off
    if grid.layout == "cohort":
        youngest = (jump_off if until is None else until) - grid.lag - grid.age[0]
        end = min(youngest, grid.time[-1]) if until is None else youngest
    grid, have = replace(grid, time=np.arange(grid.time[0], end + 1)), grid.time
    count = 1 + bool(grid.orders)
    rates = [
        _outer_zeros(np.ascontiguousarray(on_labels(a, have, grid.time)), grid, jump_off)
        for a in arrays[:count]
    ]
    inputs = {
        name: a if labels is None else np.ascontiguousarray(on_labels(a, labels, grid.time))
        for (name, labels), a in zip(grid.inputs.items(), arrays[count:], strict=True)
    }
    return History(
        asfr=rates[0],
        asfr_by_order=rates[1] if grid.orders else None,
        time=grid.time,
        age=grid.age,
        jump_off=jump_off,
        horizon=grid.age.size if until is None else until - jump_off,
        lexis=grid.lexis,
        all_orders=grid.all_orders,
        open_last=grid.open_last,
        inputs=inputs,
    )


def _outer_zeros(rates: np.ndarray, grid: Grid, jump_off: int) -> np.ndarray:
    """Count unknown past rates outside 15-49 as zero, in years or cohorts that have data."""
    outer = np.flatnonzero(~grid.core)
    cells = rates if rates.ndim == 4 else rates[..., None]
    unknown = np.isnan(cells[:, :, outer]) & (grid.years[:, outer] <= jump_off)[..., None]
    if unknown.any():
        known = ~np.isnan(cells[..., 0])
        # A cohort that is not yet 15 needs no data of its own, if its population's are recent.
        young = grid.years[:, grid.core.argmax()] > jump_off
        recent = known[:, grid.years >= jump_off - LONGEST_BRIDGE].any(axis=1)
        unknown &= (known.any(axis=2) | (young & recent[:, None]))[..., None, None]
    if not unknown.any():
        return rates
    cells = cells.copy()
    cells[:, :, outer] = np.where(unknown, 0.0, cells[:, :, outer])
    return cells.reshape(rates.shape)


def _align_orders(history: History, grid: Grid, behind: int) -> History:
    """End the orders where the total does: cut them, or carry their latest shares on."""
    assert history.asfr_by_order is not None
    total, orders = history.asfr, history.asfr_by_order
    years = replace(grid, time=history.time).years
    if behind < 0:
        cut = np.where((years > history.jump_off)[..., None], np.nan, orders)
        return replace(history, asfr_by_order=cut)
    end = history.jump_off - behind
    # Three years give shares at the thin ages too.
    recent = np.where((years > end - 3) & (years <= end), total, np.nan)
    shares = order_shares(recent, orders, history.all_orders)
    gap = ((years > end) & (years <= history.jump_off))[..., None]
    return replace(history, asfr_by_order=np.where(gap, total[..., None] * shares[:, None], orders))


def _checked(projection: Projection, history: History, grid: Grid) -> Projection:
    """The projection with its total, or an error if a method returned the wrong thing."""
    length = history.horizon if grid.layout == "period" else history.time.size
    shape = (len(history.asfr), length, grid.age.size)
    total, orders = projection.asfr, projection.asfr_by_order if grid.orders else None
    for rates, wanted in ((total, shape), (orders, (*shape, grid.orders))):
        if rates is not None and rates.shape != wanted:
            raise ValueError(f"The method returned rates of shape {rates.shape}, not {wanted}.")
    if total is None and orders is not None and grid.all_orders:
        total = orders @ np.ones(grid.orders)
    elif total is None and orders is not None:
        # The total would need the orders that are left out.
        own = projection.status_by_order
        projection = replace(
            projection,
            status=np.full(len(orders), Status.NO_BIRTH_ORDER),
            status_by_order=projection.status if own is None else own,
        )
    total = np.full(shape, np.nan) if total is None else total
    return replace(projection, asfr=total, asfr_by_order=orders)
