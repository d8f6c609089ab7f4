"""Forecasting fertility year by year."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import (
    Ages,
    age_text,
    exact_age_of,
    is_reproductive,
    lag_of,
    select_ages,
)
from xfert.core.apply import apply, ratio
from xfert.core.arguments import whole
from xfert.core.dataset import lexis_of
from xfert.core.labels import label, stamp
from xfert.core.status import gravest_of
from xfert.errors import FertError
from xfert.forecasting.births import with_births, woman_years
from xfert.forecasting.coherent import coherent_forecast
from xfert.forecasting.engine import (
    LONGEST_BRIDGE,
    Arrays,
    Job,
    Run,
    incidence,
    last_year,
    on_labels,
    rates_in,
)
from xfert.forecasting.inputs import is_tfr_alone, series, without_age
from xfert.forecasting.interface import Data
from xfert.forecasting.known_tfr import Known, with_known_tfr
from xfert.forecasting.output import (
    age_slice,
    assemble,
    compute,
    fill,
    observed_rates,
    outputs_of,
    with_observed,
    with_selected_order,
)
from xfert.forecasting.registry import MethodLike, resolve
from xfert.forecasting.uncertainty import Filled, Sampling, add_samples
from xfert.kernels.forecasting import NEVER
from xfert.lexis.rates import holds_all_orders
from xfert.lexis.shapes import in_periods, to_cohort, to_lexis
from xfert.lexis.shear import cell_years
from xfert.schema import Status

_PURPOSE = "A forecast"
_LONGEST = 500


def forecast(
    ds: xr.Dataset,
    *,
    until: int,
    method: MethodLike = "pooled",
    model: xr.Dataset | str | None = None,
    known_tfr: Known | None = None,
    quantiles: Sequence[float] | None = None,
    women: xr.DataArray | xr.Dataset | None = None,
    coherent: str | None = None,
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
        Rates, or births with exposure, by single years, in any Lexis shape. Or a `tfr` by period
        and nothing by age, which gives the results that need no ages.
    until
        The last calendar year to forecast.
    women
        Future women on 1 January, by completed `age` and `period`. A year's exposure is the mean
        of its opening and closing counts; without a closing count, the opening one stands for
        both. Without `period`, the same women stand for every year. Years between those given
        are interpolated along cohorts. A DataArray named "exposure" is taken as woman-years.
    coherent
        A dimension of regions. Their sum is forecast, under the other arguments, and shared out so
        that their births add up to it. The result adds the `exposure` that weights them, and
        `level_kept` and `shape_kept`, the shares of a regional difference that last a year.
    method, model, known_tfr, quantiles, draws, seed, ages, **options
        As for `complete`.

    Returns
    -------
    xarray.Dataset
        `asfr` and `observed` by period and age; `tfr`, `mean_age` and `status` by period; and
        `jump_off`. Data by order add the `_by_order` form of each. `women` adds `births` by age,
        and `total_births`. `quantiles` adds `tfr_quantile` and `tfr_by_order_quantile`, with
        `total_births_quantile` for `women`, and `draws` their `_draw` forms, with `asfr_draw` and
        `asfr_by_order_draw`.

    Examples
    --------
    >>> import xfert
    >>> future = xfert.example().fert.forecast(until=2040, method="period", tfr={2030: 1.8})
    >>> round(future.tfr.sel(country="Sim-West", period=2035).item(), 6)
    1.8
    """
    chosen = with_known_tfr(resolve(method), known_tfr)
    alone, ds = is_tfr_alone(ds), series(ds, _PURPOSE, tfr_alone=True)
    if alone and (women is not None or ages is not None):
        raise FertError("`women` and `ages` need rates by age, and the data have only a TFR.")
    sampling = Sampling.of(chosen, quantiles, draws, seed)
    if coherent is not None:
        options |= {"method": method, "model": model, "known_tfr": known_tfr, "ages": ages}
        of_whole = partial(forecast, until=until, **options)
        return coherent_forecast(ds, coherent, of_whole, sampling, women)
    given = incidence(ds, _PURPOSE)
    by_year = rates_in(in_periods(given))
    if chosen.layout == "period":
        data = Data(ds, by_year, in_periods, alone)
    else:
        convert = partial(to_lexis, lexis="cohort-age") if lexis_of(ds) == "triangle" else to_cohort
        data = Data(ds, rates_in(convert(given)), convert, alone)
    job = Job.of(chosen, data, options if model is None else {**options, "model": model})

    age = by_year["age"] if alone else select_ages(by_year["age"], ages)
    kept, years = age_slice(job, age.values), _years(until, by_year["asfr"])
    labels = {"period": years, "age": age.values, **sampling.coords}
    labels |= {"parity": by_year["parity"].values} if "parity" in by_year.dims else {}
    has_total = "asfr" in given or "parity" not in by_year.dims
    outputs = outputs_of(job, "period", ("tfr", "mean_age", "status"), has_total, sampling)
    job = with_observed(job, by_year, "period")
    place = {
        "have": by_year["period"].values,
        "time": years,
        "lexis": lexis_of(by_year),
        "ages": kept,
    }
    results = compute(job, _chunk, outputs, labels, sampling, lag=lag_of(lexis_of(ds)), **place)

    attrs = {**job.plan.attrs, **sampling.attrs, "method": chosen.name, "ages": age_text(age)}
    result = assemble(results, kept, by_year, labels, {**attrs, "until": int(until)})
    if alone:
        return without_age(result)
    parts = None
    if lexis_of(ds) == "triangle":
        parts = _triangle_parts(rates_in(given), by_year, age.values)
        result = in_triangles(result, rates_in(given), parts)
    if women is None:
        return with_selected_order(result)
    exposure = woman_years(result, ds, women)
    result = with_births(result, exposure)
    if sampling.size and has_total:
        if parts is not None:
            exposure = (exposure * parts["asfr"]).sum("triangle", skipna=False)
        weights = exposure.reset_coords(drop=True).drop_vars(["period", "age"])
        cells = weights.rename(period="year", age="age kept"), ["year", "age kept"]
        job = replace(job, arrays={**job.arrays, "woman-years": cells})
        outputs = sampling.outputs("total_births", ("period",))
        for name, array in compute(job, _births, outputs, labels, sampling, **place).items():
            array = array.drop_vars("lexis", errors="ignore")
            result[name] = label(array, name, result, method=chosen.name)
    return with_selected_order(result)


def _years(until: int, total: xr.DataArray) -> np.ndarray:
    """The years of the result."""
    have = total["period"].values
    earliest = have[0]
    if total.chunks is None:
        rates = np.require(total.transpose(..., "period", "age").values, np.float64, ["C", "W"])
        last = _last_years(rates.reshape(-1, *rates.shape[-2:]), have, total["age"].values)
        earliest = last.min(where=last > NEVER, initial=have[-1])
    if not earliest <= whole("until", until, 0) <= have[-1] + _LONGEST:
        raise FertError(
            f"until={until} must be a calendar year after the data end, and within {_LONGEST} "
            "years of them. To forecast from an earlier year, cut the data first: "
            "ds.sel(period=slice(None, year))."
        )
    return np.arange(have[0], until + 1)


def _last_years(rates: np.ndarray, have: np.ndarray, age: np.ndarray) -> np.ndarray:
    return last_year(rates, cell_years(have, age, "period", "period-age"), age)


def _chunk(arrays: Arrays, job: Job, sampling: Sampling, lag: int, **place: Any) -> Arrays:
    """`lag` is 1 for cohort-age data, which touch a year after their last whole square."""
    parts = [_Years(past, job, **place) for past in observed_rates(arrays, job)]
    last = parts[-1].last_of_total = parts[0].last
    # The last square takes half of a cohort-age cell that ends a year later.
    until = int(place["time"][-1]) + int(job.lexis != place["lexis"])
    out, sampled = fill(job, job.runs(arrays, until), parts, sampling)
    out["jump_off"] = np.where(last > NEVER, last + lag, np.nan)
    out |= parts[0].results("")
    if job.orders:
        out |= parts[1].results("_by_order")
        status, total = out["status_by_order"], out["status"][..., None]
        # What a method lacks of a population that has orders is some of their years.
        for codes in (status, total) if job.all_orders else (status,):
            some = (parts[1].last > NEVER)[:, None, None]
            codes[some & (codes == Status.NO_BIRTH_ORDER)] = Status.GAP_IN_DATA
        status[(status == Status.NO_DATA) & (total != Status.NO_DATA)] = Status.NO_BIRTH_ORDER
    if sampling.size:
        add_samples(out, "tfr", sampling, sampled, parts)
    return out


def _births(arrays: Arrays, job: Job, sampling: Sampling, **place: Any) -> Arrays:
    """The quantiles and paths of the births. The seeds give them the very paths of the rates."""
    part, weights = _Years(observed_rates(arrays, job)[0], job, **place), arrays["woman-years"]
    until = int(place["time"][-1]) + int(job.lexis != place["lexis"])
    _, sampled = fill(job, job.runs(arrays, until), [part], sampling)
    out = {"total_births": part.sums(part.rates * weights[..., None])[..., 0]}
    add_samples(out, "total_births", sampling, sampled, [part], np.nan_to_num(weights))
    return out


class _Years(Filled):
    def __init__(
        self,
        past: np.ndarray,
        job: Job,
        have: np.ndarray,
        time: np.ndarray,
        lexis: str,
        ages: slice,
    ) -> None:
        super().__init__(job, "period", time, lexis, ages)
        self.by_order = past.ndim == 4
        #: The last year of these rates, and that of the total.
        self.last = self.last_of_total = _last_years(past, have, job.age)
        past = on_labels(past if self.by_order else past[..., None], have, time)
        self.rates = past[:, :, ages].copy()
        self.observed = ~np.isnan(self.rates)
        self.ahead = np.zeros(self.rates.shape[:2], dtype=bool)
        self.said = np.zeros((*self.ahead.shape, self.rates.shape[3]), dtype=np.int8)

    def add(self, run: Run) -> None:
        rows, projection = run.rows, run.projection
        own, last = self.last[rows], self.last_of_total[rows]
        bridged = (own < last) & (own >= last - LONGEST_BRIDGE)
        self.ahead[rows] = ahead = self.time > np.where(bridged, own, last)[:, None]
        said = run.status(self.by_order)
        if said is not None:
            if said.ndim > 1:
                said = gravest_of(said[:, run.history.ages_seen < self.age.size])
            self.said[rows] = said[:, None, None] * ahead[..., None]
        rates = projection.asfr_by_order if self.by_order else projection.asfr
        if rates is not None:
            at = slice(np.count_nonzero(~ahead.any(axis=0)), None)
            ages = np.arange(self.age.size)[self.ages]
            future = run.cells(rates, self.time[at, None], ages, self.lexis)
            filled = ahead[:, at, None, None] & ~self.observed[rows, at]
            self.rates[rows, at] = np.where(filled, future, self.rates[rows, at])

    def projected(self, run: Run, row: int) -> np.ndarray:
        """The cells of one population that the method filled."""
        return self.ahead[row, :, None, None] & ~self.observed[row] & ~np.isnan(self.rates[row])

    def sums(self, rates: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Σ weight × rate over age, which is missing if an age within 15-49 is."""
        counted = is_reproductive(self.age)[self.ages, None] | ~np.isnan(rates)
        return (rates * np.reshape(weight, (-1, 1))).sum(axis=2, where=counted)

    def results(self, suffix: str) -> dict[str, np.ndarray]:
        total = self.sums(self.rates)
        moment = self.sums(self.rates, exact_age_of(self.age[self.ages], self.lexis))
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


def _triangle_parts(
    triangles: xr.Dataset, squares: xr.Dataset, age: np.ndarray
) -> dict[str, xr.DataArray]:
    """Each triangle's rate over its square's, in the last year that was observed."""
    parts = {}
    for name in (name for name in ("asfr", "asfr_by_order") if name in triangles):
        relative = ratio(triangles[name], squares[name]).where(squares[name] != 0, 1.0)
        inputs = [(relative.drop_vars("lexis", errors="ignore"), ["period", "age"])]
        parts[name] = apply(_latest, inputs, [["age"]])[0].sel(age=age)
    return parts


def in_triangles(
    result: xr.Dataset, triangles: xr.Dataset, parts: dict[str, xr.DataArray]
) -> xr.Dataset:
    """Share each projected square between its triangles by their `parts`."""
    grid = {dim: result[dim].values for dim in ("period", "age")}
    split = {}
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
