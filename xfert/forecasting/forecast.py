"""Forecasting fertility year by year."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, fill_outer_ages, select_ages
from xfert.core.apply import apply, guard, ratio
from xfert.core.dataset import lexis_of, require_single_years, selected_parity, tidy, time_of
from xfert.core.labels import label, stamp
from xfert.core.stocks import exposure_from_women
from xfert.errors import FertError
from xfert.forecasting.arguments import whole
from xfert.forecasting.engine import (
    LONGEST_BRIDGE,
    Run,
    incidence,
    make_job,
    on_labels,
    rate_arrays,
    rates_in,
    runs,
    same_populations,
    series,
)
from xfert.forecasting.interface import Data
from xfert.forecasting.output import (
    Task,
    assemble,
    compute,
    empty_extras,
    store_extras,
    with_selected_order,
)
from xfert.forecasting.registry import MethodLike, resolve
from xfert.forecasting.uncertainty import Spread, add_spread
from xfert.kernels.forecasting import NEVER
from xfert.lexis.rates import find, holds_all_orders
from xfert.lexis.shapes import period_view, to_cohort, to_lexis, to_period
from xfert.schema import CORE_AGES, Status


class _Years:
    """The total, or the orders, of a chunk's years, as the runs fill them in."""

    def __init__(self, past: np.ndarray, task: Task, years: np.ndarray) -> None:
        self.by_order, self.task, self.years = past.ndim == 4, task, years
        self.last = task.view.span(past)[1]
        past = on_labels(past if self.by_order else past[..., None], task.view.time, years)
        self.rates = past[:, :, task.ages].copy()
        self.observed = ~np.isnan(self.rates)
        self.ahead = np.zeros(self.rates.shape[:2], dtype=bool)
        self.said = np.zeros((*self.ahead.shape, self.rates.shape[3]), dtype=np.int8)

    def add(self, run: Run, last: np.ndarray) -> None:
        rows, projection = run.rows, run.projection
        own, last = self.last[rows], last[rows]
        bridged = (own < last) & (own >= last - LONGEST_BRIDGE)
        self.ahead[rows] = ahead = self.years > np.where(bridged, own, last)[:, None]
        said = run.status(self.by_order)
        if said is not None:
            said = said if said.ndim == 1 else _usual(said, run)
            self.said[rows] = said[:, None, None] * ahead[..., None]
        rates = projection.asfr_by_order if self.by_order else projection.asfr
        if rates is not None:
            view, at = self.task.view, slice(np.count_nonzero(~ahead.any(axis=0)), None)
            ages = np.arange(view.age.size)[self.task.ages]
            future = run.cells(rates, self.years[at, None], ages, view.lexis)
            fill = ahead[:, at, None, None] & ~self.observed[rows, at]
            self.rates[rows, at] = np.where(fill, future, self.rates[rows, at])

    def projected(self, run: Run, row: int) -> np.ndarray:
        """The cells of one population that the method filled."""
        return self.ahead[row, :, None, None] & ~self.observed[row] & ~np.isnan(self.rates[row])

    def sums(self, rates: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Σ weight × rate over age, which is missing if an age within 15-49 is."""
        counted = self.task.view.core[self.task.ages, None] | ~np.isnan(rates)
        return (rates * np.reshape(weight, (-1, 1))).sum(axis=2, where=counted)

    def results(self, suffix: str) -> dict[str, np.ndarray]:
        total = self.sums(self.rates)
        moment = self.sums(self.rates, self.task.view.exact_age[self.task.ages])
        status = self.said
        status[np.isnan(total) & (status == Status.OK)] = Status.GAP_IN_DATA
        status[~self.observed.any(axis=2) & ~self.ahead[..., None]] = Status.NO_DATA
        status[self.last == NEVER] = Status.NO_DATA
        results = {
            "asfr": self.rates,
            "observed": self.observed,
            "tfr": total,
            "mean_age": moment / np.where(total > 0, total, np.nan),
            "status": status,
        }
        return {name + suffix: a if self.by_order else a[..., 0] for name, a in results.items()}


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
        `draws` their `_draw` forms, with `asfr_draw` and `asfr_by_order_draw`.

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
    task = Task.of(job, view, "period", age.values, spread)
    own = rate_arrays(view, "period")
    years = _years(until, own[0][0], task)
    labels = {"period": years, "age": age.values, **spread.coords}
    labels |= {"parity": view["parity"].values} if "parity" in view.dims else {}
    has_total = "asfr" in given or "parity" not in view.dims
    outputs = task.outputs(("tfr", "mean_age", "status"), has_total)
    arrays = job.arrays if chosen.layout == "period" else own + job.arrays
    lag = int(lexis_of(ds) == "cohort-age")
    results = compute(forecast_chunk, arrays, outputs, labels, task, years=years, lag=lag)

    attrs = {**job.plan.attrs, **spread.attrs, "method": chosen.name, "ages": age_text(age)}
    result = assemble(results, task, view, labels, {**attrs, "until": int(until)})
    if lexis_of(ds) == "triangle":
        result = in_triangles(result, rates_in(given), view)
    return with_selected_order(result if women is None else with_births(result, ds, women))


def _years(until: int, total: xr.DataArray, task: Task) -> np.ndarray:
    """The years of the result."""
    have = task.view.time
    earliest = have[0]
    if total.chunks is None:
        rates = np.require(total.transpose(..., "period", "age").values, np.float64, ["C", "W"])
        last = task.view.span(rates.reshape(-1, *rates.shape[-2:]))[1]
        earliest = last.min(where=last > NEVER, initial=have[-1])
    if not earliest <= whole("until", until, 0) <= have[-1] + _LONGEST:
        raise FertError(
            f"until={until} must be a calendar year after the data end, and within {_LONGEST} "
            "years of them. To forecast from an earlier year, cut the data first: "
            "ds.sel(period=slice(None, year))."
        )
    return np.arange(have[0], until + 1)


def forecast_chunk(
    arrays: Sequence[np.ndarray], task: Task, years: np.ndarray, lag: int
) -> dict[str, np.ndarray]:
    """`arrays` are the job's, after the rates of the result if those are other cells.

    `lag` is 1 if the data are cohort-age cells, which touch a year after their last whole square.
    """
    view, count = task.view, 1 + bool(task.view.orders)
    parts = [_Years(past, task, years) for past in arrays[:count]]
    out = empty_extras(len(arrays[0]), task, years)
    last = parts[0].last
    out["jump_off"] = np.where(last > NEVER, last + lag, np.nan)
    own = arrays if task.grid.layout == "period" else arrays[count:]
    # The last square takes half of a cohort-age cell that ends a year later.
    until = int(years[-1]) + int(task.grid.lexis != view.lexis)
    sampled = []
    for run in runs(own, task.grid, task.project, until):
        for part in parts:
            part.add(run, last)
        store_extras(out, run, task.extras, years, task.ages)
        if task.spread.size:
            sampled.append(run)
    out |= parts[0].results("")
    if view.orders:
        out |= parts[1].results("_by_order")
        status, total = out["status_by_order"], out["status"][..., None]
        # What a method lacks of a population that has orders is some of their years.
        for codes in (status, total) if view.all_orders else (status,):
            some = (parts[1].last > NEVER)[:, None, None]
            codes[some & (codes == Status.NO_BIRTH_ORDER)] = Status.GAP_IN_DATA
        status[(status == Status.NO_DATA) & (total != Status.NO_DATA)] = Status.NO_BIRTH_ORDER
    if task.spread.size:
        add_spread(out, "tfr", task.spread, sampled, parts, replace(view, time=years), task.ages)
    return out


def _usual(status: np.ndarray, run: Run) -> np.ndarray:
    """One code a population from codes by cohort: the commonest fault among the unfinished."""
    unfinished = run.history.ages_seen < run.history.age.size
    codes = status[:, unfinished].reshape(len(status), -1)
    return np.array([np.bincount(row[row > 0], minlength=1).argmax() for row in codes])


def with_births(result: xr.Dataset, ds: xr.Dataset, women: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Add births to a forecast of `ds`. Observed years keep their own exposure if they have it."""
    grid = {dim: result[dim].values for dim in ("period", "age")}
    exposure = _exposure(_given(women, result), result).reindex(grid)
    past = find(ds if time_of(ds) == "period" else to_period(ds), "exposure")
    if past is not None and "period" in past.dims:
        past = past.reset_coords(drop=True).reindex(grid)
        exposure = past.where(past.notnull() & (result["period"] <= result["jump_off"]), exposure)

    arrays = {}
    for suffix in ("", "_by_order"):
        if "asfr" + suffix not in result:
            continue
        rate = result["asfr" + suffix]
        births = rate * exposure.reset_coords(drop=True)
        cells = [dim for dim in ("age", "triangle") if dim in births.dims]
        total = fill_outer_ages(births).sum(cells, skipna=False)
        long_name = "live births at all ages" + (", by order" if suffix else "")
        settings = {"method": result.attrs["method"]}
        arrays["births" + suffix] = label(births, "births" + suffix, result, **settings)
        arrays["total_births" + suffix] = label(
            total, "total_births" + suffix, result, long_name=long_name, units="1", **settings
        )
    return result.assign(arrays)


def _given(women: xr.DataArray | xr.Dataset, result: xr.Dataset) -> xr.DataArray:
    """Checked women or exposure, of all parities, for the populations of `result`."""
    if isinstance(women, xr.Dataset):
        women = next((women[name] for name in ("women", "exposure") if name in women), women)
    if not isinstance(women, xr.DataArray) or "age" not in women.dims or "cohort" in women.dims:
        raise FertError(
            "women must be a DataArray by 'age' and 'period', or a Dataset with such a variable "
            "named 'women' or 'exposure'."
        )
    name = "exposure" if women.name == "exposure" else "women"
    women = tidy(women.to_dataset(name=name))[name]
    require_single_years(women, "Counting births from `women`")
    if selected_parity(women) is not None:
        raise FertError("Rates are per woman of any parity, so `women` must hold all parities.")
    age = result["age"].values
    needed = age[(age >= CORE_AGES[0]) & (age <= CORE_AGES[1])]
    if lacking := np.setdiff1d(needed, women["age"].values).tolist():
        raise FertError(
            f"women lacks age {lacking[0]}. Give single years of age from {needed[0]} to "
            f"{needed[-1]}, or narrow the forecast with ages=(first, last)."
        )
    if "period" in women.dims and not np.isin(women["period"], result["period"]).any():
        raise FertError("women has none of the years of the forecast. Label it by calendar year.")
    women = guard(women).sum([d for d in ("parity", "duration") if d in women.dims], skipna=False)
    return same_populations("women", women, (), result).rename(name)


def _exposure(women: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    shape, years = lexis_of(result), result["period"].values
    if "period" not in women.dims:
        women = women.drop_vars("period", errors="ignore").expand_dims(period=years)
    if women.name == "exposure":
        if "lexis" in women.coords and lexis_of(women) != shape:
            raise FertError(
                f"The exposure is in the {lexis_of(women)!r} Lexis shape, but the forecast is in "
                f"{shape!r}. Convert it with to_lexis({shape!r})."
            )
        return women / 2 if shape == "triangle" and "triangle" not in women.dims else women
    women = women.reset_coords(drop=True).drop_attrs().assign_coords(lexis=shape)
    opening = women.reindex(period=np.arange(years[0], years[-1] + 2))
    # Where a year has no closing count, its opening count stands in.
    closed = opening.fillna(opening.shift(period=1))
    return exposure_from_women(closed).where(opening.notnull())


def in_triangles(result: xr.Dataset, triangles: xr.Dataset, squares: xr.Dataset) -> xr.Dataset:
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
    for ending in ("", "_draw"):
        total, orders = "asfr" + ending, "asfr_by_order" + ending
        for name in (name for name in (total, orders) if name in result):
            split[name] = result[name] * parts[name.removesuffix("_draw")]
        if total in split and orders in split and holds_all_orders(result):
            # The orders of a triangle take the same share of their square as the total does.
            added, square = (a[orders].sum("parity", skipna=False) for a in (split, result))
            split[orders] = split[orders] * ratio(square * parts["asfr"], added).fillna(1.0)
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
    return stamp(result.drop_vars(list(arrays)).assign(arrays), "triangle")


def _projected(result: xr.Dataset, name: str) -> xr.DataArray:
    return ~result["observed_by_order" if "by_order" in name else "observed"]


def _latest(values: np.ndarray) -> np.ndarray:
    """The last known value at each age, or else 1."""
    known = ~np.isnan(values)
    row = values.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    return np.where(known.any(axis=1), np.take_along_axis(values, row[:, None], 1)[:, 0], 1.0)
