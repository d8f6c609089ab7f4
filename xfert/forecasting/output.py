"""What `complete` and `forecast` share: running the chunks, and naming their results."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.dataset import lexis_of, selected_parity
from xfert.core.labels import describe, flag, provenance, stamp, storable
from xfert.core.status import gate
from xfert.errors import FertError
from xfert.forecasting.engine import Arrays, Job, Run, on_labels, rate_arrays
from xfert.forecasting.uncertainty import BLOCK, Filled, Sampling

Outputs = dict[str, tuple[str, ...]]

#: The largest result with sample paths that is made in memory.
_MOST_BYTES = 32 * 2**30


def with_observed(job: Job, cells: xr.Dataset, layout: str) -> Job:
    """The job with the rates of the result, if those are other cells than the method's."""
    if job.layout == layout:
        return job
    return job.with_arrays({f"observed {n}": a for n, a in rate_arrays(cells, layout).items()})


def observed_rates(arrays: Arrays, job: Job) -> list[np.ndarray]:
    """A chunk's total and any orders, in the cells of the result."""
    return [arrays.get(f"observed {name}", arrays[name]) for name in job.rate_names]


def age_slice(job: Job, age: np.ndarray) -> slice:
    """Where the ages of the result lie among the job's."""
    return slice(int(age[0] - job.age[0]), int(age[-1] - job.age[0]) + 1)


def outputs_of(
    job: Job, layout: str, measures: tuple[str, ...], total: bool, sampling: Sampling
) -> Outputs:
    """The results and their dimensions. The first of `measures` has quantiles and paths."""
    outputs: Outputs = {}
    for wanted, suffix, more in ((total, "", ()), (job.orders, "_by_order", ("parity",))):
        if wanted:
            outputs |= {name + suffix: (layout, "age", *more) for name in ("asfr", "observed")}
            outputs |= {name + suffix: (layout, *more) for name in measures}
            outputs |= sampling.outputs(measures[0] + suffix, (layout, *more))
            if sampling.keep:
                outputs[f"asfr{suffix}_draw"] = ("draw", layout, "age", *more)
    return {**outputs, "jump_off": (), **_extras(job, layout)}


def fill(
    job: Job, runs: Iterator[Run], parts: Sequence[Filled], sampling: Sampling
) -> tuple[dict[str, np.ndarray], list[Run]]:
    """Add each run to `parts`. Returns the method's extras, and the runs to draw paths from."""
    result, sampled = parts[0], []
    batch, times, ages, _ = result.rates.shape
    sizes, extras = (
        {result.layout: times, "age": ages, "parity": job.orders},
        _extras(job, result.layout),
    )
    out = {n: np.full((batch, *(sizes[dim] for dim in dims)), np.nan) for n, dims in extras.items()}
    out["jump_off"] = np.full(batch, np.nan)
    for run in runs:
        for part in parts:
            part.add(run)
        out["jump_off"][run.rows] = run.history.jump_off
        for name, dims in extras.items():
            values = np.asarray(run.projection.extras[name], dtype=np.float64)
            if dims[:1] == (run.layout,):
                have = run.history.years if run.layout == "period" else run.history.time
                values = on_labels(values, have, result.time)
            at = [result.ages if dim == "age" else slice(None) for dim in dims]
            out[name][run.rows] = values[(slice(None), *at)]
        if sampling.size:
            sampled.append(run)
    return out, sampled


def compute(
    job: Job,
    function: Callable[..., Arrays],
    outputs: Outputs,
    labels: Mapping[str, np.ndarray],
    sampling: Sampling,
    **constants: Any,
) -> dict[str, xr.DataArray]:
    """Run the job. Many lazy paths come in blocks, so that no chunk grows with their number."""
    sizes = {dim: labels[dim].size for dims in outputs.values() for dim in dims}
    arrays = job.arrays.values()
    clash = set(sizes) & {dim for array, core in arrays for dim in array.dims if dim not in core}
    if clash:
        raise FertError(f"The data have a dimension {min(clash)!r}, as the result does. Rename it.")
    draws = sizes.get("draw", 0)
    in_memory = all(array.chunks is None for array, _ in arrays)
    if in_memory and draws > BLOCK:
        _refuse_too_many(job, outputs, sizes)
    if draws <= BLOCK or in_memory:
        return job.apply(function, outputs, sizes, sampling=sampling, **constants)
    paths = {name: dims for name, dims in outputs.items() if "draw" in dims}
    rest = {name: dims for name, dims in outputs.items() if name not in paths}
    results = {}
    if rest:
        results = job.apply(function, rest, sizes, sampling=sampling.without_paths(), **constants)
    position = xr.DataArray(np.arange(-(-draws // BLOCK)), dims="block of draws").chunk(1)
    job = replace(job, arrays={**job.arrays, "block of draws": (position, [])})
    with warnings.catch_warnings():
        # dask takes a chunk for each population and block to be a mistake.
        warnings.filterwarnings("ignore", "Increasing number of chunks")
        sizes["draw"] = BLOCK
        blocks = job.apply(_one_block, paths, sizes, whole=function, sampling=sampling, **constants)
    for name, array in blocks.items():
        axis, shape = array.get_axis_num("block of draws"), array.shape
        joined = array.data.reshape(*shape[:axis], -1, *shape[axis + 2 :])
        dims = array.dims[:axis] + array.dims[axis + 1 :]
        results[name] = xr.DataArray(joined, dims=dims).isel(draw=slice(draws))
    return {name: results[name] for name in outputs}


def assemble(
    results: Mapping[str, xr.DataArray],
    ages: slice,
    cells: xr.Dataset,
    labels: Mapping[str, np.ndarray],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Label `results`, which hold the cells of `cells`."""
    origin, lexis = provenance(cells), lexis_of(cells)
    flags = flag(xr.DataArray(0)).attrs
    variables = {}
    for name, array in results.items():
        own = {**describe(name), **origin, "method": attrs["method"], "lexis": lexis}
        if "age" not in array.dims and name != "jump_off":
            own["ages"] = attrs["ages"]
        variables[name] = array.dims, array.data, flags if name.startswith("status") else own
    first = next(iter(results.values()))
    coords: dict[Any, Any] = {
        name: variable.isel(age=ages) if "age" in variable.dims else variable
        for name, variable in cells.coords.variables.items()
        if variable.dims in (("age",), ("parity",))
    }
    coords |= {dim: values for dim, values in labels.items() if dim not in coords}
    result = xr.Dataset(variables, first.coords, {**origin, **storable(attrs)})
    return stamp(gate(result.assign_coords(coords)), lexis)


def with_selected_order(result: xr.Dataset) -> xr.Dataset:
    """After one order is selected, give its rates the name that other functions read."""
    if selected_parity(result) is None:
        return result
    return result.assign({f"{name}_by_order": result[name] for name in ("asfr", "observed")})


def _refuse_too_many(job: Job, outputs: Outputs, sizes: Mapping[str, int]) -> None:
    populations = {
        dim: size
        for array, core in job.arrays.values()
        for dim, size in array.sizes.items()
        if dim not in core
    }
    cells = sum(math.prod(sizes[dim] for dim in dims) for dims in outputs.values())
    if (size := 8 * cells * math.prod(populations.values())) > _MOST_BYTES:
        raise FertError(
            f"draws={sizes['draw']:,} would take {size / 2**30:,.0f} GiB of memory. Ask for fewer, "
            "or for `quantiles` alone, or chunk the data so that the paths stream to a file."
        )


def _extras(job: Job, layout: str) -> Outputs:
    other = {"period", "cohort"} - {layout}
    return {name: dims for name, dims in job.plan.extras.items() if other.isdisjoint(dims)}


def _one_block(
    arrays: Arrays, whole: Callable[..., Arrays], sampling: Sampling, **constants: Any
) -> Arrays:
    """The paths of one block. A short one is padded."""
    sampling = sampling.block(int(arrays["block of draws"][0]))
    paths = {n: a for n, a in whole(arrays, sampling=sampling, **constants).items() if "_draw" in n}
    if sampling.size == BLOCK:
        return paths
    room = [(0, 0), (0, BLOCK - sampling.size)]
    return {name: np.pad(a, room + [(0, 0)] * (a.ndim - 2)) for name, a in paths.items()}
