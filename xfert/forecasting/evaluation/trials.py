"""The forecasts that a method would have made at past jump-offs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.blocks import apply
from xfert.errors import FertError
from xfert.forecasting.batches import Run, runs
from xfert.forecasting.evaluation.cases import Archive, Cases
from xfert.forecasting.interface import Method
from xfert.forecasting.jobs import Job, make_job
from xfert.forecasting.registry import resolve
from xfert.forecasting.spread import Spread


@dataclass(frozen=True)
class Entry:
    """A method in a back-test, with its options."""

    name: str
    method: Method
    options: Mapping[str, Any]

    @property
    def refitted(self) -> bool:
        return self.method.fit is not None and self.options.get("model") is None


def entries(methods: Any) -> list[Entry]:
    """Read the `methods` of `backtest`."""
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        several = isinstance(methods, Sequence | np.ndarray) and not isinstance(methods, str)
        pairs = [(None, method) for method in (methods if several else [methods])]
    found = []
    for name, given in pairs:
        paired = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)
        method = resolve(given[0] if paired else given)
        found.append(Entry(str(name or method.name), method, given[1] if paired else {}))
    names = [entry.name for entry in found]
    if not names or len(set(names)) < len(names):
        raise FertError(
            f"methods must hold one or more methods with different names, not {names}. To name "
            "them, pass a mapping: {'short': ('mgc', {'years': 3}), 'long': 'mgc'}."
        )
    return found


def hindcast(
    archive: Archive, cases: Cases, tested: Sequence[Entry], spread: Spread
) -> xr.DataArray:
    """Births per woman by `method`, `bound` and case. The bounds are the point, then quantiles."""
    truth = cases.truth
    result = np.full((len(tested), 1 + len(spread.quantiles), *truth.shape), np.nan)
    known = truth.notnull().any("age")
    for k, year in enumerate(truth["jump_off"].values.tolist()):
        then, wanted = archive.at(year), known.isel(jump_off=k, drop=True)
        for m, entry in enumerate(tested):
            method, options = entry.method, entry.options
            if entry.refitted and method.fit is not None:
                options = {**options, "model": method.fit(then.ds)}
            data = then.data(method.layout, method.uses_orders or cases.order is not None)
            job = make_job(method, data, options)
            held = data.rates["order"].values.tolist() if job.grid.orders else []
            (future,) = apply(
                _remaining,
                [(wanted, []), *job.arrays],
                [["bound", "case"]],
                sizes={"bound": result.shape[1], "case": truth.sizes["age"]},
                job=Job(job.plan, job.grid, []),
                year=year,
                reached=truth["age"].values,
                last_age=cases.ages[1],
                column=held.index(cases.order) if cases.order in held else None,
                spread=spread if method.samples else Spread(),
                bounds=result.shape[1],
            )
            if future.ndim != truth.ndim:
                raise FertError(
                    f"The options of {entry.name!r} add a dimension. Test each scenario as a "
                    "method of its own."
                )
            result[m, ..., k, :] = future.transpose("bound", *wanted.dims, "case").values
    return xr.DataArray(
        result + cases.so_far.where(truth.notnull()).values,
        {"forecaster": [entry.name for entry in tested], **truth.coords},
        ("forecaster", "bound", *truth.dims),
    )


def _remaining(
    wanted: np.ndarray,
    *arrays: np.ndarray,
    job: Job,
    year: int,
    reached: np.ndarray,
    last_age: int,
    column: int | None,
    spread: Spread,
    bounds: int,
) -> np.ndarray:
    """The births per woman still to come for cohorts that have `reached` some ages in `year`."""
    grid = job.grid
    case, age = np.nonzero((grid.age > reached[:, None]) & (grid.age <= last_age))
    years = year + grid.lag + grid.age[age] - reached[case]
    starts = np.searchsorted(case, np.arange(reached.size))

    def total(run: Run, rates: np.ndarray, row: int | None = None) -> np.ndarray:
        future = run.cells(rates, years, age, grid.lexis, row)[..., column or 0]
        return np.add.reduceat(future, starts, axis=1)

    result = np.full((wanted.size, bounds, reached.size), np.nan)
    until = year + grid.lag + last_age - reached[0] if grid.layout == "period" else None
    for run in runs(arrays, grid, job.plan.project, until, wanted):
        rates = run.projection.asfr if column is None else run.projection.asfr_by_order
        if rates is None:
            continue
        result[run.rows, 0] = total(run, rates)
        for i, row in enumerate(run.rows if spread.quantiles else ()):
            totals = np.full((spread.size, reached.size), np.nan)
            for draws, both in spread.sample(run, i, column is not None):
                if (paths := both[column is not None]) is not None:
                    totals[draws] = total(run, paths, i)
            result[row, 1:] = np.quantile(totals, spread.quantiles, axis=0)
    return result
