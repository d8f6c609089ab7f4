"""Forecasting fertility year by year."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import (
    Ages,
    age_text,
    exact_age_of,
    fill_outer_ages,
    is_reproductive,
    lag_of,
    select_ages,
)
from xfert.core.apply import apply, guard, ratio
from xfert.core.arguments import match, whole
from xfert.core.dataset import lexis_of, require_single_years, selected_parity, tidy, time_of
from xfert.core.labels import label, stamp
from xfert.core.status import gravest_of
from xfert.core.stocks import exposure_from_women
from xfert.errors import FertError
from xfert.forecasting.engine import (
    LONGEST_BRIDGE,
    Arrays,
    Job,
    Run,
    data_span,
    incidence,
    on_labels,
    rates_in,
    series,
)
from xfert.forecasting.interface import Data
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
from xfert.lexis.rates import find, holds_all_orders
from xfert.lexis.shapes import in_periods, to_cohort, to_lexis, to_period
from xfert.lexis.shear import cell_years
from xfert.schema import Status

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
    sampling = Sampling.of(chosen, quantiles, draws, seed)
    given = incidence(ds, _PURPOSE)
    by_year = rates_in(in_periods(given))
    if chosen.layout == "period":
        data = Data(ds, by_year, in_periods)
    else:
        convert = partial(to_lexis, lexis="cohort-age") if lexis_of(ds) == "triangle" else to_cohort
        data = Data(ds, rates_in(convert(given)), convert)
    job = Job.of(chosen, data, options if model is None else {**options, "model": model})

    age = select_ages(by_year["age"], ages)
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
    if lexis_of(ds) == "triangle":
        result = in_triangles(result, rates_in(given), by_year)
    return with_selected_order(result if women is None else with_births(result, ds, women))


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
    return data_span(rates, cell_years(have, age, "period", "period-age"), age)[1]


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
        settings = {"method": result.attrs["method"]}
        arrays["births" + suffix] = label(births, "births" + suffix, result, **settings)
        arrays["total_births" + suffix] = label(total, "total_births" + suffix, result, **settings)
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
    needed = age[is_reproductive(age)]
    if lacking := np.setdiff1d(needed, women["age"].values).tolist():
        raise FertError(
            f"women lacks age {lacking[0]}. Give single years of age from {needed[0]} to "
            f"{needed[-1]}, or narrow the forecast with ages=(first, last)."
        )
    if "period" in women.dims and not np.isin(women["period"], result["period"]).any():
        raise FertError("women has none of the years of the forecast. Label it by calendar year.")
    women = guard(women).sum([d for d in ("parity", "duration") if d in women.dims], skipna=False)
    return match("women", women, result).rename(name)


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
