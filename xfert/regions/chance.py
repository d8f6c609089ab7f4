"""How much a measure would vary if the births in each cell were drawn again, as Poisson counts."""

import functools
import inspect
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages, select_ages, sum_ages
from xfert.core.apply import apply, ratio
from xfert.core.dataset import lexis_of, population_dims, time_of, widths
from xfert.errors import collected_warnings
from xfert.lexis.rates import variable
from xfert.lexis.shapes import in_periods
from xfert.measures.summary import mean_age, tfr
from xfert.schema import DIMENSIONS


def exact_variance(counts: xr.Dataset, measure: Callable[..., Any]) -> xr.DataArray | None:
    """The variance of `tfr` or `mean_age`, perhaps under `functools.partial`, or else None.

    That of the TFR is Σ width² births / exposure². For the mean age m, each term is multiplied by
    ((age − m) / TFR)².
    """
    options: dict[str, Any] = {}
    if isinstance(measure, functools.partial):
        options, measure = measure.keywords, measure.func
    measure = inspect.unwrap(measure)
    if measure is tfr and lexis_of(counts) != "cohort-age":  # whose years are estimates
        counts = in_periods(counts)
    elif measure is not mean_age:
        return None
    elif time_of(counts) != "cohort":
        counts = in_periods(counts)
    with collected_warnings():  # the estimate gives them
        counts = select_ages(counts, options.get("ages"))
    rate = variable(counts, "asfr_by_order" if options.get("by_order") else "asfr")
    cells, width = ratio(rate, variable(counts, "exposure")), widths(rate)
    if measure is tfr:
        return sum_ages(cells, width)
    age, total = exact_ages(rate), sum_ages(rate)
    gap = xr.DataArray(age, dims="age") - ratio(sum_ages(rate, age), total)
    return ratio(sum_ages(cells * gap**2, width), total**2)


def redrawn(counts: xr.Dataset, seed: int, replicates: range) -> xr.Dataset:
    """`counts` with other births, along `replicate`. The totals move with their orders."""
    drawn = {}
    if "births_by_order" in counts:
        orders = counts["births_by_order"]
        drawn["births_by_order"] = _poisson(orders, (seed, 0), replicates)
    if "births" in counts and not drawn:
        drawn["births"] = _poisson(counts["births"], (seed, 1), replicates)
    elif "births" in counts:
        within = [dim for dim in orders.dims if dim not in counts["births"].dims]
        rest = (counts["births"] - orders.sum(within)).clip(min=0)
        drawn["births"] = drawn["births_by_order"].sum(within) + _poisson(
            rest, (seed, 1), replicates
        )
    return counts.assign({n: a.assign_attrs(counts[n].attrs) for n, a in drawn.items()})


def seeds_of(array: xr.DataArray) -> xr.DataArray:
    """A number for each population, from its labels, so that its draws do not rest on others."""
    seeds = xr.DataArray(np.int64(0))
    for dim in sorted(population_dims(array)):
        own = [zlib.crc32(f"{dim}={label}".encode()) for label in array[dim].values]
        seeds = seeds + xr.DataArray(np.array(own, dtype=np.int64), dims=dim)
    return seeds


def _poisson(births: xr.DataArray, seed: tuple[int, int], replicates: range) -> xr.DataArray:
    core = [dim for dim in DIMENSIONS if dim in births.dims]
    (drawn,) = apply(
        _draw,
        [(births.astype(np.float64), core), (seeds_of(births), [])],
        [["replicate", *core]],
        sizes={"replicate": len(replicates)},
        seed=seed,
        replicates=replicates,
    )
    return drawn.transpose("replicate", *births.dims)


def _draw(
    births: np.ndarray, seeds: np.ndarray, seed: tuple[int, int], replicates: range
) -> np.ndarray:
    drawn = np.full((len(births), len(replicates), *births.shape[1:]), np.nan)
    for own, mean, out in zip(seeds, births, drawn, strict=True):
        known = ~np.isnan(mean)
        for k, replicate in enumerate(replicates):
            out[k][known] = np.random.default_rng([*seed, own, replicate]).poisson(mean[known])
    return drawn
