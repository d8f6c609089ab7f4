"""What `complete` and `forecast` share: uncertainty options, and naming a chunk's results."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.blocks import apply
from xfert.core.labels import describe, flag, label
from xfert.errors import FertError
from xfert.forecasting.batches import Grid, Run, on_labels
from xfert.forecasting.interface import Extra, History, Method, Projection
from xfert.forecasting.jobs import Input

#: The sample paths behind quantiles, unless the caller asks for paths too.
DEFAULT_DRAWS = 500

Outputs = Mapping[str, tuple[str, ...]]
_SPREADS = {"_quantile": "quantile of", "_draw": "sample path of"}
_OWN = {"jump_off": {"long_name": "last calendar year that the data touch", "units": "year"}}


@dataclass(frozen=True)
class Spread:
    """The quantiles and the sample paths that the caller wants."""

    quantiles: tuple[float, ...] = ()
    draws: int = 0
    seed: int = 0

    @classmethod
    def of(
        cls, method: Method, quantiles: Sequence[float] | None, draws: int | None, seed: int
    ) -> "Spread":
        if (quantiles is not None or draws is not None) and not method.samples:
            raise FertError(
                f"method={method.name!r} gives no quantiles or sample paths. Use 'pooled' or "
                "'schmertmann', or leave out `quantiles` and `draws`."
            )
        wanted = () if quantiles is None else probabilities("quantiles", quantiles)
        count = 0 if draws is None else whole("draws", draws, 1)
        return cls(wanted, count, whole("seed", seed, 0))

    @property
    def size(self) -> int:
        """How many paths to draw."""
        return self.draws or (DEFAULT_DRAWS if self.quantiles else 0)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        both = {"quantile": np.array(self.quantiles), "draw": np.arange(self.draws)}
        return {dim: labels for dim, labels in both.items() if labels.size}

    @property
    def attrs(self) -> dict[str, int]:
        return {"draws": self.size, "seed": self.seed} if self.size else {}

    def outputs(self, name: str, dims: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        """The names and dimensions under which the spread of a measure is returned."""
        return {f"{name}_{dim}": (dim, *dims) for dim in self.coords}

    def store(
        self, out: dict[str, np.ndarray], name: str, row: int, at: Any, paths: np.ndarray
    ) -> None:
        """Keep one population's paths of a measure, or their quantiles, at the times `at`."""
        if self.draws:
            out[f"{name}_draw"][row][:, at] = paths
        if self.quantiles:
            out[f"{name}_quantile"][row][:, at] = np.quantile(paths, self.quantiles, axis=0)

    def certain(self, out: dict[str, np.ndarray], name: str, value: np.ndarray) -> None:
        """Start the spread of a measure as its one value, which stands where it is observed."""
        for dim, labels in self.coords.items():
            out[f"{name}_{dim}"] = np.repeat(value[:, None], labels.size, axis=1)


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

    def outputs(self, measures: tuple[str, ...], total: bool) -> dict[str, tuple[str, ...]]:
        """The results and their dimensions. The first of `measures` has a spread."""
        time, spread = self.view.layout, self.spread
        outputs: dict[str, tuple[str, ...]] = {}
        for wanted, suffix, more in ((total, "", ()), (self.view.orders, "_by_order", ("parity",))):
            if wanted:
                outputs |= {name + suffix: (time, "age", *more) for name in ("asfr", "observed")}
                outputs |= {name + suffix: (time, *more) for name in measures}
                outputs |= spread.outputs(measures[0] + suffix, (time, *more))
        if total and spread.draws:
            outputs["asfr_draw"] = ("draw", time, "age")
        return {**outputs, "jump_off": (), **{name: e.dims for name, e in self.extras.items()}}


def whole(argument: str, value: Any, lowest: int) -> int:
    """`value` as an integer, if it is one and at least `lowest`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < lowest:
        raise FertError(f"{argument} must be a whole number, {lowest} or more, not {value!r}.")
    return int(value)


def probabilities(argument: str, values: Any) -> tuple[float, ...]:
    """`values` as distinct numbers between 0 and 1."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        array = np.array([])
    inside = array.ndim == 1 and array.size and ((array > 0) & (array < 1)).all()
    if not inside or np.unique(array).size < array.size:
        raise FertError(
            f"{argument} must be distinct probabilities between 0 and 1, such as [0.8, 0.95], "
            f"not {values!r}."
        )
    return tuple(array.tolist())


def extras_for(extras: Mapping[str, Extra], layout: str) -> dict[str, Extra]:
    """The extras that belong in a result by `layout`."""
    other = "period" if layout == "cohort" else "cohort"
    return {name: extra for name, extra in extras.items() if other not in extra.dims}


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
    function: Callable[..., dict[str, np.ndarray]],
    arrays: Sequence[Input],
    outputs: Outputs,
    labels: Mapping[str, np.ndarray],
    **constants: Any,
) -> dict[str, xr.DataArray]:
    """Run `function`, which returns arrays by name, and give them their dimensions and labels."""
    used = {dim for dims in outputs.values() for dim in dims}
    clash = used & {dim for array, core in arrays for dim in array.dims if dim not in core}
    if clash:
        raise FertError(f"The data have a dimension {min(clash)!r}, as the result does. Rename it.")
    results = apply(
        _in_order,
        arrays,
        list(outputs.values()),
        sizes={dim: labels[dim].size for dim in used},
        dtypes=[_dtype(name) for name in outputs],
        named=function,
        names=list(outputs),
        **constants,
    )
    return dict(zip(outputs, results, strict=True))


def assemble(
    results: Mapping[str, xr.DataArray],
    extras: Mapping[str, Extra],
    view: xr.Dataset,
    labels: Mapping[str, np.ndarray],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Label `results`, which hold the cells of `view`."""
    arrays = {}
    for name, array in results.items():
        if name.startswith("status"):
            arrays[name] = flag(array, name).variable
            continue
        own = _describe(name, extras)
        if "age" not in array.dims and name != "jump_off":
            own["ages"] = attrs["ages"]
        arrays[name] = label(array, name, view, method=attrs["method"], **own).variable
    result = xr.Dataset(arrays, next(iter(results.values())).coords)
    result = result.assign_coords({dim: labels[dim] for dim in labels if dim in result.dims})
    for dim in {"age", "parity"} & set(result.dims):
        riders = view[dim].sel({dim: labels[dim]}).coords
        result = result.assign_coords({n: c.variable for n, c in riders.items() if c.ndim})
    return result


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
    *arrays: np.ndarray, named: Callable[..., Any], names: list[str], **constants: Any
) -> tuple[np.ndarray, ...]:
    results = named(arrays, **constants)
    return tuple(results[name] for name in names)
