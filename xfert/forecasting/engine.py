"""Running a method: from a dataset to arrays, and over the populations that share a jump-off."""

import inspect
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import is_reproductive, lag_of
from xfert.core.apply import add_parities, apply
from xfert.core.arguments import match
from xfert.core.dataset import last_parity_open, lexis_of
from xfert.errors import FertError
from xfert.forecasting.interface import Data, Draws, History, Method, Plan, Projection
from xfert.kernels.forecasting import NEVER, edge, gather
from xfert.lexis.rates import find, holds_all_orders, variable
from xfert.lexis.shear import cell_years, shear
from xfert.measures.summary import with_weights
from xfert.schema import Status

#: Orders that end up to this many years before the total are carried to its last year.
LONGEST_BRIDGE = 5
#: Populations are taken this many at a time, which bounds the memory that a method needs.
_BATCH = 128

Input = tuple[xr.DataArray, list[str]]
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Job:
    """A method's plan, with the arrays that it runs on and their labels."""

    plan: Plan
    #: `asfr`, any `asfr_by_order` and the plan's inputs, each with its core dimensions.
    arrays: Mapping[str, Input]
    #: The time labels of the plan's inputs, or None for those without time.
    times: Mapping[str, np.ndarray | None]
    layout: str
    lexis: str
    time: np.ndarray
    age: np.ndarray
    orders: int
    all_orders: bool
    open_last: bool

    @classmethod
    def of(cls, method: Method, data: Data, options: Mapping[str, Any]) -> "Job":
        """Set `method` up on `data`."""
        plan, rates, layout = _plan(method, data, options), data.rates, method.layout
        arrays, lexis = rate_arrays(rates, layout), lexis_of(rates)
        times: dict[str, np.ndarray | None] = {}
        for name, (array, core) in plan.inputs.items():
            # Under names of their own, these dimensions need not match those of the rates.
            dims, own = list(core), {dim: f"{dim} of {name}" for dim in core}
            timed = bool(dims) and dims[0] in ("period", "cohort")
            if timed and dims[0] != layout:
                array = shear(array, layout, lag=lag_of(lexis))
                own = {layout if dim == dims[0] else dim: to for dim, to in own.items()}
            if timed and not array.indexes[layout].is_monotonic_increasing:
                array = array.sortby(layout)
            times[name] = array[layout].values if timed else None
            array = array.reset_coords(drop=True).drop_vars(own, errors="ignore").rename(own)
            arrays[name] = _floats(match(name, array, rates)), list(own.values())
        by_order = "asfr_by_order" in rates
        return cls(
            plan,
            arrays,
            times,
            layout,
            lexis,
            time=arrays["asfr"][0][layout].values,
            age=rates["age"].values,
            orders=rates.sizes["parity"] if by_order else 0,
            all_orders=by_order and holds_all_orders(rates),
            open_last=by_order and last_parity_open(rates),
        )

    @property
    def rate_names(self) -> list[str]:
        return ["asfr", "asfr_by_order"] if self.orders else ["asfr"]

    def with_arrays(self, arrays: Mapping[str, Input]) -> "Job":
        """The job with more arrays, whose dimensions come first in its results."""
        return replace(self, arrays={**arrays, **self.arrays})

    def apply(
        self,
        function: Callable[..., Arrays],
        outputs: Mapping[str, tuple[str, ...]],
        sizes: Mapping[str, int],
        **constants: Any,
    ) -> dict[str, xr.DataArray]:
        """Run ``function(arrays, job, **constants)`` on each chunk. It returns arrays by name."""
        kinds = {"status": np.int8, "observed": np.bool_}
        results = apply(
            _by_name,
            list(self.arrays.values()),
            list(outputs.values()),
            sizes={dim: sizes[dim] for dims in outputs.values() for dim in dims},
            dtypes=[kinds.get(name.removesuffix("_by_order"), np.float64) for name in outputs],
            chunk=function,
            names=(list(self.arrays), list(outputs)),
            job=replace(self, plan=replace(self.plan, inputs={}), arrays={}),
            **constants,
        )
        return dict(zip(outputs, results, strict=True))

    def runs(
        self, arrays: Arrays, until: int | None = None, wanted: np.ndarray | None = None
    ) -> Iterator["Run"]:
        """Project a chunk to the year `until`, or else until every cohort has finished.

        Populations without data, or not `wanted`, are left out.
        """
        years = cell_years(self.time, self.age, self.layout, self.lexis)
        ends = [last_year(arrays[name], years, self.age) for name in self.rate_names]
        last, behind = ends[0], (ends[0] - ends[-1]).clip(-1, LONGEST_BRIDGE + 1)
        behind[behind > LONGEST_BRIDGE] = 0
        use = (last > NEVER) if wanted is None else (last > NEVER) & wanted
        kinds = set(zip(last[use].tolist(), behind[use].tolist(), strict=True))
        for jump_off, gap in sorted(kinds):
            if until is not None and until <= jump_off:
                continue
            alike = np.flatnonzero(use & (last == jump_off) & (behind == gap))
            for start in range(0, alike.size, _BATCH):
                rows = alike[start : start + _BATCH]
                history = _history(arrays, rows, self, jump_off, until)
                if gap:
                    history = _align_orders(history, self.layout, gap)
                projection = _checked(self.plan.project(history), history, self)
                yield Run(rows, self.layout, history, projection, max(gap, 0))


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
        first = cell_years(history.time[:1], history.age, self.layout, history.lexis)[0, age]
        at = year - (
            np.where(ahead, history.jump_off + 1, first) if self.layout == "period" else first
        )
        present = (at >= 0) & (at < np.where(ahead, rates.shape[1], past.shape[1]))
        source = np.where(present, (at + ahead * past.shape[1]) * history.age.size + age, -1)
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
        common = partial(_common_shocks, seed, block, draws)
        total, orders = self.projection.sample(row, Draws(draws, rng, common), by_order)
        return total, orders if by_order else None


def incidence(ds: xr.Dataset, purpose: str) -> xr.Dataset:
    """The incidence rates of `ds`, with only the weights that a change of shape needs."""
    rates = [rate for name in ("asfr", "asfr_by_order") if (rate := find(ds, name)) is not None]
    return with_weights(ds, *(rates or [variable(ds, "asfr", purpose)]))


def rates_in(ds: xr.Dataset) -> xr.Dataset:
    """Only the rates of `ds`. One selected order stands as the total."""
    rates = ds[[name for name in ("asfr", "asfr_by_order") if name in ds]]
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


def rate_arrays(rates: xr.Dataset, layout: str) -> dict[str, Input]:
    """The total and any orders, laid out by `layout`, with their core dimensions."""
    arrays = {}
    for name, more in (("asfr", []), ("asfr_by_order", ["parity"])):
        if (array := rates.get(name)) is not None:
            if layout not in array.dims:
                array = shear(array, layout, lag=lag_of(lexis_of(rates)))
            arrays[name] = _floats(array), [layout, "age", *more]
    return arrays


def last_year(rates: np.ndarray, years: np.ndarray, age: np.ndarray, sign: int = 1) -> np.ndarray:
    """Each population's last of the cells' `years` with a rate at 15-49, or at −1 its first."""
    cells, found = rates if rates.ndim == 4 else rates[..., None], np.empty(len(rates), np.int64)
    edge(cells, years, is_reproductive(age), sign, found)
    return found


@lru_cache(maxsize=64)
def _common_shocks(seed: int, block: int, draws: int, first: int, count: int) -> np.ndarray:
    """The shocks that all populations share, by year and path. Do not write to them."""
    return np.stack([_shocks_of(seed, block, draws, first + k) for k in range(count)])


@lru_cache(maxsize=4096)
def _shocks_of(seed: int, block: int, draws: int, year: int) -> np.ndarray:
    return np.random.default_rng([seed, block, year, 1]).standard_normal(draws)


def _by_name(
    *arrays: np.ndarray,
    chunk: Callable[..., Arrays],
    names: tuple[list[str], list[str]],
    **constants: Any,
) -> tuple[np.ndarray, ...]:
    results = chunk(dict(zip(names[0], arrays, strict=True)), **constants)
    return tuple(results[name] for name in names[1])


def _floats(array: xr.DataArray) -> xr.DataArray:
    return array if array.dtype.kind in "fb" else array.astype(np.float64)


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


def _history(
    arrays: Arrays, rows: np.ndarray, job: Job, jump_off: int, until: int | None
) -> History:
    end = jump_off
    if job.layout == "cohort":
        youngest = (jump_off if until is None else until) - lag_of(job.lexis) - job.age[0]
        end = min(youngest, job.time[-1]) if until is None else youngest
    time = np.arange(job.time[0], end + 1)
    years = cell_years(time, job.age, job.layout, job.lexis)

    def on_time(name: str, have: np.ndarray | None) -> np.ndarray:
        values = arrays[name]
        if have is None:
            return values[rows]
        at = np.searchsorted(have, time).clip(max=have.size - 1)
        own = values.reshape(-1, *values.shape[2:]).take(rows[:, None] * have.size + at, axis=0)
        if (lacking := have[at] != time).any():
            own[:, lacking] = np.nan
        return own

    rates = [_outer_zeros(on_time(n, job.time), years, job.age, jump_off) for n in job.rate_names]
    return History(
        asfr=rates[0],
        asfr_by_order=rates[1] if job.orders else None,
        time=time,
        age=job.age,
        jump_off=jump_off,
        horizon=job.age.size if until is None else until - jump_off,
        lexis=job.lexis,
        all_orders=job.all_orders,
        open_last=job.open_last,
        inputs={name: on_time(name, have) for name, have in job.times.items()},
    )


def _outer_zeros(
    rates: np.ndarray, years: np.ndarray, age: np.ndarray, jump_off: int
) -> np.ndarray:
    """Count unknown past rates outside 15-49 as zero, in place, in years or cohorts with data."""
    cells, inner = (
        rates if rates.ndim == 4 else rates[..., None],
        np.flatnonzero(is_reproductive(age)),
    )
    ends = [slice(inner[0]), slice(inner[-1] + 1, None)] if inner.size else [slice(None)]
    unknown = [np.isnan(cells[:, :, end]) & (years[:, end] <= jump_off)[..., None] for end in ends]
    if any(part.any() for part in unknown):
        known = cells[..., 0] == cells[..., 0]
        # A cohort that is not yet 15 needs no data of its own, if its population's are recent.
        young = years[:, is_reproductive(age).argmax()] > jump_off
        recent = (known & (years >= jump_off - LONGEST_BRIDGE)).any(axis=(1, 2))
        wanted = (known.any(axis=2) | (young & recent[:, None]))[..., None, None]
        for end, part in zip(ends, unknown, strict=True):
            np.copyto(cells[:, :, end], 0.0, where=part & wanted)
    return rates


def _align_orders(history: History, layout: str, behind: int) -> History:
    """End the orders where the total does: cut them, or carry their latest shares on."""
    assert history.asfr_by_order is not None
    total, orders = history.asfr, history.asfr_by_order
    years = cell_years(history.time, history.age, layout, history.lexis)
    if behind < 0:
        cut = np.where((years > history.jump_off)[..., None], np.nan, orders)
        return replace(history, asfr_by_order=cut)
    end = history.jump_off - behind
    # Three years give shares at the thin ages too.
    recent = np.where((years > end - 3) & (years <= end), total, np.nan)
    shares = order_shares(recent, orders, history.all_orders)
    gap = ((years > end) & (years <= history.jump_off))[..., None]
    return replace(history, asfr_by_order=np.where(gap, total[..., None] * shares[:, None], orders))


def _checked(projection: Projection, history: History, job: Job) -> Projection:
    """The projection with its total, or an error if a method returned the wrong thing."""
    length = history.horizon if job.layout == "period" else history.time.size
    shape = (len(history.asfr), length, job.age.size)
    total, orders = projection.asfr, projection.asfr_by_order if job.orders else None
    for rates, wanted in ((total, shape), (orders, (*shape, job.orders))):
        if rates is not None and rates.shape != wanted:
            raise ValueError(f"The method returned rates of shape {rates.shape}, not {wanted}.")
    if total is None and orders is not None and job.all_orders:
        total = orders @ np.ones(job.orders)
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


def _plan(method: Method, data: Data, options: Mapping[str, Any]) -> Plan:
    """Set `method` up, or say which of `options` it does not have."""
    if data.tfr_alone and not method.tfr_alone:
        raise FertError(
            f"method={method.name!r} needs rates by age, and the data have only a TFR. Use "
            "'pooled', 'freeze', 'mgc' or 'period'."
        )
    parameters = list(inspect.signature(method.setup).parameters.values())[1:]
    known = [p.name for p in parameters]
    unknown = [name for name in options if name not in known]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        present = f"Its options are {', '.join(known)}." if known else "It takes no options."
        raise FertError(f"method={method.name!r} has no option {unknown[0]!r}. {present}")
    plan = method.setup(data, **options)
    return plan if method.adapt is None else method.adapt(plan, data)
