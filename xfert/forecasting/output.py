"""What `complete` and `forecast` share: running the chunks, and naming their results."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.apply import apply
from xfert.core.dataset import lexis_of, selected_parity
from xfert.core.labels import describe, flag, provenance, stamp, storable
from xfert.errors import FertError
from xfert.forecasting.engine import Grid, Input, Job, Run, on_labels
from xfert.forecasting.interface import Extra, History, Projection
from xfert.forecasting.uncertainty import BLOCK, Spread

Outputs = Mapping[str, tuple[str, ...]]
Chunk = Callable[..., dict[str, np.ndarray]]
_SPREADS = {"_quantile": "quantile of", "_draw": "sample path of"}
_OWN = {"jump_off": {"long_name": "last calendar year that the data touch", "units": "year"}}


@dataclass(frozen=True)
class Task:
    """What a chunk needs to know, beside its arrays."""

    project: Callable[[History], Projection]
    #: The cells that the method works in, and those of the result.
    grid: Grid
    view: Grid
    #: The ages of `view` that the result covers.
    ages: slice
    extras: Mapping[str, Extra]
    spread: Spread

    @classmethod
    def of(cls, job: Job, view: xr.Dataset, layout: str, age: np.ndarray, spread: Spread) -> "Task":
        """The task of returning the cells of `view`, by `layout`, at the ages `age`."""
        first, other = int(age[0] - job.grid.age[0]), {"period", "cohort"} - {layout}
        lexis = lexis_of(view)
        return cls(
            project=job.plan.project,
            grid=job.grid,
            view=replace(job.grid, layout=layout, lexis=lexis, time=view[layout].values),
            ages=slice(first, first + age.size),
            extras={n: e for n, e in job.plan.extras.items() if other.isdisjoint(e.dims)},
            spread=spread,
        )

    def outputs(self, measures: tuple[str, ...], total: bool) -> dict[str, tuple[str, ...]]:
        """The results and their dimensions. The first of `measures` has a spread."""
        time, spread = self.view.layout, self.spread
        outputs: dict[str, tuple[str, ...]] = {}
        for wanted, suffix, more in ((total, "", ()), (self.view.orders, "_by_order", ("parity",))):
            if wanted:
                outputs |= {name + suffix: (time, "age", *more) for name in ("asfr", "observed")}
                outputs |= {name + suffix: (time, *more) for name in measures}
                outputs |= spread.outputs(measures[0] + suffix, (time, *more))
                if spread.keep:
                    outputs[f"asfr{suffix}_draw"] = ("draw", time, "age", *more)
        return {**outputs, "jump_off": (), **{name: e.dims for name, e in self.extras.items()}}


def empty_extras(batch: int, task: Task, time: np.ndarray) -> dict[str, np.ndarray]:
    """Room for the extras of a chunk."""
    view = task.view
    sizes = {view.layout: time.size, "age": view.age[task.ages].size, "parity": view.orders}
    return {
        name: np.full((batch, *(sizes[dim] for dim in extra.dims)), np.nan)
        for name, extra in task.extras.items()
    }


def store_extras(
    out: dict[str, np.ndarray], run: Run, extras: Mapping[str, Extra], time: np.ndarray, ages: slice
) -> None:
    """Copy a run's extras to its rows of `out`, on the labels `time` and at `ages`."""
    have = run.history.years if run.layout == "period" else run.history.time
    for name, extra in extras.items():
        values = np.asarray(run.projection.extras[name], dtype=np.float64)
        if extra.dims[:1] == (run.layout,):
            values = on_labels(values, have, time)
        at = [ages if dim == "age" else slice(None) for dim in extra.dims]
        out[name][run.rows] = values[(slice(None), *at)]


def compute(
    function: Chunk,
    arrays: Sequence[Input],
    outputs: Outputs,
    labels: Mapping[str, np.ndarray],
    task: Task,
    **constants: Any,
) -> dict[str, xr.DataArray]:
    """Run `function`, which returns arrays by name, and give them their dimensions.

    Many lazy paths come in blocks, so that no chunk grows with their number.
    """
    sizes = {dim: labels[dim].size for dims in outputs.values() for dim in dims}
    clash = set(sizes) & {dim for array, core in arrays for dim in array.dims if dim not in core}
    if clash:
        raise FertError(f"The data have a dimension {min(clash)!r}, as the result does. Rename it.")

    def run(
        runner: Callable[..., Any], inputs: Sequence[Input], names: list[str], task: Task
    ) -> dict[str, xr.DataArray]:
        results = apply(
            runner,
            inputs,
            [outputs[name] for name in names],
            sizes={dim: sizes[dim] for name in names for dim in outputs[name]},
            dtypes=[_dtype(name) for name in names],
            chunk=function,
            names=names,
            task=task,
            **constants,
        )
        return dict(zip(names, results, strict=True))

    draws = sizes.get("draw", 0)
    if draws <= BLOCK or all(array.chunks is None for array, _ in arrays):
        return run(_in_order, arrays, list(outputs), task)
    paths = [name for name, dims in outputs.items() if "draw" in dims]
    rest = [name for name in outputs if name not in paths]
    sizes["draw"] = BLOCK
    results = run(_in_order, arrays, rest, replace(task, spread=task.spread.without_paths()))
    position = xr.DataArray(np.arange(-(-draws // BLOCK)), dims="block of draws").chunk(1)
    with warnings.catch_warnings():
        # dask takes a chunk for each population and block to be a mistake.
        warnings.filterwarnings("ignore", "Increasing number of chunks")
        blocks = run(_one_block, [*arrays, (position, [])], paths, task)
    for name, array in blocks.items():
        axis, shape = array.get_axis_num("block of draws"), array.shape
        joined = array.data.reshape(*shape[:axis], -1, *shape[axis + 2 :])
        dims = array.dims[:axis] + array.dims[axis + 1 :]
        results[name] = xr.DataArray(joined, dims=dims).isel(draw=slice(draws))
    return {name: results[name] for name in outputs}


def assemble(
    results: Mapping[str, xr.DataArray],
    task: Task,
    view: xr.Dataset,
    labels: Mapping[str, np.ndarray],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Label `results`, which hold the cells of `view`."""
    origin, lexis = provenance(view), task.view.lexis
    flags = flag(xr.DataArray(0)).attrs
    variables = {}
    for name, array in results.items():
        own = {**_describe(name, task.extras), **origin, "method": attrs["method"], "lexis": lexis}
        if "age" not in array.dims and name != "jump_off":
            own["ages"] = attrs["ages"]
        variables[name] = array.dims, array.data, flags if name.startswith("status") else own
    first = next(iter(results.values()))
    coords: dict[Any, Any] = {
        name: variable.isel(age=task.ages) if "age" in variable.dims else variable
        for name, variable in view.coords.variables.items()
        if variable.dims in (("age",), ("parity",))
    }
    coords |= {dim: values for dim, values in labels.items() if dim not in coords}
    result = xr.Dataset(variables, first.coords, {**origin, **storable(attrs)})
    return stamp(result.assign_coords(coords), lexis)


def with_selected_order(result: xr.Dataset) -> xr.Dataset:
    """After one order is selected, give its rates the name that other functions read."""
    if selected_parity(result) is None:
        return result
    return result.assign({f"{name}_by_order": result[name] for name in ("asfr", "observed")})


def _describe(name: str, extras: Mapping[str, Extra]) -> dict[str, str]:
    if name in extras:
        return {"units": extras[name].units, "long_name": extras[name].long_name}
    for suffix, words in _SPREADS.items():
        if name.endswith(suffix):
            base = describe(name.removesuffix(suffix))
            return {**base, "long_name": f"{words} {base['long_name']}"}
    return dict(_OWN.get(name, {}))


def _dtype(name: str) -> type:
    kinds = {"status": np.int8, "observed": np.bool_}
    return kinds.get(name.removesuffix("_by_order"), np.float64)


def _in_order(
    *arrays: np.ndarray, chunk: Chunk, names: list[str], **constants: Any
) -> tuple[np.ndarray, ...]:
    results = chunk(arrays, **constants)
    return tuple(results[name] for name in names)


def _one_block(*arrays: np.ndarray, task: Task, **constants: Any) -> tuple[np.ndarray, ...]:
    """The paths of the block whose position is the last of `arrays`. A short one is padded."""
    spread = task.spread.block(int(arrays[-1][0]))
    paths = _in_order(*arrays[:-1], task=replace(task, spread=spread), **constants)
    if spread.size == BLOCK:
        return paths
    room = [(0, 0), (0, BLOCK - spread.size)]
    return tuple(np.pad(a, room + [(0, 0)] * (a.ndim - 2)) for a in paths)
