"""Forecasting fertility year by year."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, select_ages
from xfert.core.blocks import apply, ratio
from xfert.core.labels import label, provenance, stamp, storable
from xfert.core.structure import lexis_of
from xfert.errors import FertError
from xfert.forecasting.batches import NEVER
from xfert.forecasting.births import with_births
from xfert.forecasting.interface import Data
from xfert.forecasting.jobs import incidence, make_job, rate_arrays, rates_in, series
from xfert.forecasting.period_chunk import forecast_chunk
from xfert.forecasting.registry import MethodLike, resolve
from xfert.forecasting.results import Spread, Task, assemble, compute, extras_for, whole
from xfert.lexis.derive import holds_all_orders
from xfert.lexis.shapes import period_view, to_cohort, to_lexis

_PURPOSE = "A forecast"
_LONGEST = 500


def forecast(
    ds: xr.Dataset,
    *,
    until: int,
    method: MethodLike = "pooled",
    model: xr.Dataset | None = None,
    quantiles: Sequence[float] | None = None,
    women: xr.DataArray | xr.Dataset | None = None,
    draws: int | None = None,
    seed: int = 0,
    ages: Ages = None,
    **options: Any,
) -> xr.Dataset:
    """Project fertility rates for each year after a population's last.

    The cells are the input's own, and the observed ones are returned unchanged. Cohort-age cells
    have no one year, so they become squares.

    Parameters
    ----------
    ds
        Rates, or births with exposure, by single years, in any Lexis shape.
    until
        The last calendar year to forecast.
    women
        Future women on 1 January, by completed `age` and `period`. A year's exposure is the mean
        of its opening and closing counts; without a closing count, the opening one stands for
        both. Without `period`, the same women stand for every year. A DataArray named
        "exposure" is taken as woman-years.
    method, model, quantiles, draws, seed, ages, **options
        As for `complete`.

    Returns
    -------
    xarray.Dataset
        `asfr` and `observed` by period and age; `tfr`, `mean_age` and `status` by period; and
        `jump_off`. Data by order add the `_by_order` form of each. `women` adds `births` by age,
        and `total_births`. `quantiles` adds `tfr_quantile` and `tfr_by_order_quantile`, and
        `draws` their `_draw` forms and `asfr_draw`.

    Examples
    --------
    >>> import xfert
    >>> future = xfert.example().fert.forecast(until=2040, method="period", tfr={2030: 1.8})
    >>> round(future.tfr.sel(country="Sim-West", period=2035).item(), 6)
    1.8
    """
    chosen, ds = resolve(method), series(ds, _PURPOSE)
    spread = Spread.of(chosen, quantiles, draws, seed)
    given = incidence(ds, _PURPOSE)
    view = rates_in(period_view(given))
    if chosen.layout == "period":
        data = Data(ds, view, period_view)
    else:
        convert = partial(to_lexis, lexis="cohort-age") if lexis_of(ds) == "triangle" else to_cohort
        data = Data(ds, rates_in(convert(given)), convert)
    job = make_job(chosen, data, options if model is None else {**options, "model": model})

    age = select_ages(view["age"], ages)
    first = int(age.values[0] - job.grid.age[0])
    extras = extras_for(job.plan.extras, "period")
    task = Task(
        project=job.plan.project,
        grid=job.grid,
        view=replace(job.grid, layout="period", lexis=lexis_of(view), time=view["period"].values),
        ages=slice(first, first + age.size),
        extras=extras,
        spread=spread,
    )
    own = rate_arrays(view, "period")
    years = _years(until, own[0][0], task)
    labels = {"period": years, "age": age.values, **spread.coords}
    labels |= {"parity": view["parity"].values} if "parity" in view.dims else {}
    has_total = "asfr" in given or "parity" not in view.dims
    outputs = task.outputs(("tfr", "mean_age", "status"), has_total)
    arrays = job.arrays if chosen.layout == "period" else own + job.arrays
    results = compute(forecast_chunk, arrays, outputs, labels, task=task, years=years)

    attrs = {**job.plan.attrs, **spread.attrs, "method": chosen.name, "ages": age_text(age)}
    result = assemble(results, extras, view, labels, attrs)
    result.attrs = {**provenance(view), **storable(attrs), "until": int(until)}
    if lexis_of(ds) == "triangle":
        result = _in_triangles(result, rates_in(given), view)
    result = stamp(result, "triangle" if lexis_of(ds) == "triangle" else lexis_of(view))
    return result if women is None else with_births(result, ds, women)


def _years(until: int, total: xr.DataArray, task: Task) -> np.ndarray:
    """The years of the result."""
    have = task.view.time
    earliest = have[0]
    if total.chunks is None:
        rates = total.transpose(..., "period", "age").values
        last = task.view.span(rates.reshape(-1, *rates.shape[-2:]))[1]
        earliest = last.min(where=last > NEVER, initial=have[-1])
    if not earliest <= whole("until", until, 0) <= have[-1] + _LONGEST:
        raise FertError(
            f"until={until} must be a calendar year after the data end, and within {_LONGEST} "
            "years of them. To forecast from an earlier year, cut the data first: "
            "ds.sel(period=slice(None, year))."
        )
    return np.arange(have[0], until + 1)


def _in_triangles(result: xr.Dataset, triangles: xr.Dataset, squares: xr.Dataset) -> xr.Dataset:
    """Share each projected square between its triangles as in the last year that was observed."""
    grid = {dim: result[dim].values for dim in ("period", "age")}
    split, parts = {}, {}
    for name in ("asfr", "asfr_by_order"):
        core = ["period", "age"]
        if name in triangles:
            relative = ratio(triangles[name], squares[name]).where(squares[name] != 0, 1.0)
            (latest,) = apply(
                _latest, [(relative.drop_vars("lexis", errors="ignore"), core)], [["age"]]
            )
            parts[name] = latest.sel(age=grid["age"])
    for name, own in (("asfr", "asfr"), ("asfr_draw", "asfr"), ("asfr_by_order", "asfr_by_order")):
        if name in result:
            split[name] = result[name] * parts[own]
    if len(parts) == 2 and "asfr" in result and holds_all_orders(result):
        added, square = (a["asfr_by_order"].sum("parity", skipna=False) for a in (split, result))
        split["asfr_by_order"] *= ratio(square * parts["asfr"], added).fillna(1.0)
    arrays = {}
    for name, future in split.items():
        past = triangles[name.removesuffix("_draw")].reindex(grid).drop_vars("lexis")
        dims = list(result[name].dims)
        dims.insert(dims.index("age") + 1, "triangle")
        merged = past.combine_first(future.where(_projected(result, name))).transpose(*dims)
        arrays[name] = label(merged, name, **result[name].attrs)
        mark = name.replace("asfr", "observed")
        if mark in result:
            seen = past.notnull().broadcast_like(merged).transpose(*dims)
            arrays[mark] = label(seen, mark, **result[mark].attrs)
    return result.drop_vars(list(arrays)).assign(arrays)


def _projected(result: xr.Dataset, name: str) -> xr.DataArray:
    return ~result["observed_by_order" if name == "asfr_by_order" else "observed"]


def _latest(values: np.ndarray) -> np.ndarray:
    """The last known value at each age, or else 1."""
    known = ~np.isnan(values)
    row = values.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    return np.where(known.any(axis=1), np.take_along_axis(values, row[:, None], 1)[:, 0], 1.0)
