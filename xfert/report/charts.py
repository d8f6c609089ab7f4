"""One population's charts."""

import dataclasses

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages
from xfert.core.dataset import selected_parity, widths
from xfert.plot.sources import middle_years, unbroken
from xfert.plot.style import (
    AGE,
    BIRTHS,
    BLACK,
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    RATE,
    RED,
    SKY,
    interval_name,
)
from xfert.report.markup import Html
from xfert.report.notes import known_at, spans
from xfert.report.overview import Row, begun, order_names
from xfert.report.svg import DOTTED, Series, lines, surface

#: Four charts and two tables fill a printed page.
_MOST_CHARTS = 4
_YEARS_BEFORE_FORECAST = 30
FROZEN = "at frozen rates"


def figures(row: Row, results: xr.Dataset, rates: xr.Dataset) -> list[Html]:
    """The charts that a population's results and its rates by period allow."""
    mark = " (simulated)" * ("simulated" in results.attrs)
    if "period" in results.dims:
        results = unbroken(results, "period")
    if "cohort" in results.dims:
        results = results.isel(cohort=slice(begun(row, results).sum() or None))
    series = "tfr" in results and known_at(results, "tfr", "period").sum() > 1
    charts = [
        _periods(results, mark) if series else Html(),
        _forecast(row, results, mark),
        _cohorts(results, mark),
        _schedules(row, rates, mark),
    ]
    charts = list(filter(None, charts))
    if series and "asfr" in rates and len(charts) < _MOST_CHARTS:
        charts.append(_surface(rates, mark))
    return charts


def tfr_series(results: xr.Dataset, colour: str = BLACK) -> Series:
    """The TFR, and its forecast if the run has one."""
    year, past = middle_years(results), results["tfr"].values
    if "forecast_tfr" not in results:
        return Series("TFR", colour, year, past)
    seen = ~(year > year[np.isfinite(past)].max(initial=-np.inf))
    tfr = np.where(seen, past, results["forecast_tfr"].values)
    return Series("TFR", colour, year, tfr, seen, band=_band(results, "forecast_tfr"))


def _band(results: xr.Dataset, name: str) -> tuple[str, np.ndarray, np.ndarray] | None:
    if results.sizes.get("quantile", 0) < 2 or f"{name}_quantile" not in results:
        return None
    levels = results["quantile"].values
    edges = results.variables[f"{name}_quantile"].transpose("quantile", ...).values
    return interval_name(levels.min(), levels.max()), edges[levels.argmin()], edges[levels.argmax()]


def _periods(results: xr.Dataset, mark: str) -> Html:
    year = middle_years(results)
    series = [Series("TFR", BLACK, year, results["tfr"].values)]
    if "adjusted_tfr" in results:
        adjusted = results["adjusted_tfr"].values
        series.append(Series("adjusted TFR", RED, year, adjusted, dashes=DOTTED))
    if "ccf" not in results or results["ccf"].isnull().all():
        return lines("Period fertility" + mark, series, ("Year", BIRTHS))
    at_mean_age = results["cohort"].values + results["cohort_mean_age"].values
    series.append(dataclasses.replace(_ccf(results), label="CCF at the mean age", x=at_mean_age))
    return lines("Period and cohort fertility" + mark, series, ("Year", BIRTHS))


def _forecast(row: Row, results: xr.Dataset, mark: str) -> Html:
    if row.until is None or row.years is None:
        return Html()
    whole, last = tfr_series(results, GREEN), row.years[1]
    recent = np.where(whole.x > last - _YEARS_BEFORE_FORECAST, whole.y, np.nan)
    series = [
        Series("TFR", BLACK, whole.x, np.where(whole.seen, recent, np.nan)),
        dataclasses.replace(
            whole, label="forecast", y=np.where(whole.x >= last, recent, np.nan), seen=False
        ),
        Series(FROZEN, GREY, np.array([last, row.until]), np.full(2, row.tfr), dashes=DOTTED),
    ]
    return lines(f"The TFR to {row.until}{mark}", series, ("Year", BIRTHS))


def _ccf(results: xr.Dataset) -> Series:
    seen, cohort = results["share_projected"].values == 0, results["cohort"].values
    label = "all births" if selected_parity(results) is None else f"order {order_names(results)[0]}"
    return Series(label, BLUE, cohort, results["ccf"].values, seen, band=_band(results, "ccf"))


def _cohorts(results: xr.Dataset, mark: str) -> Html:
    if not known_at(results, "ccf", "cohort").any():
        return Html()
    cohort, series = results["cohort"].values, []
    if "ccf" in results:
        series.append(dataclasses.replace(total := _ccf(results), colour=BLACK))
        if "frozen_ccf" in results:
            frozen = np.where(total.seen, np.nan, results["frozen_ccf"].values)
            series.append(Series(FROZEN, GREY, cohort, frozen, dashes=DOTTED))
    by_order = known_at(results, "ccf_by_order", "cohort").any()
    by_order &= "ccf" not in results or "parity" in results.dims
    if by_order:
        seen = _by_order(results, "share_projected_by_order") == 0
        series += _orders(results, cohort, _by_order(results, "ccf_by_order"), seen)
    caption = "Completed fertility" + ", by birth order" * int(by_order) + mark
    return lines(caption, series, ("Cohort (year of birth)", BIRTHS), from_zero=bool(by_order))


def _by_order(ds: xr.Dataset, name: str) -> np.ndarray:
    return np.atleast_2d(ds.variables[name].transpose("parity", ..., missing_dims="ignore").values)


def _orders(ds: xr.Dataset, x: np.ndarray, values: np.ndarray, seen: np.ndarray) -> list[Series]:
    parities = ds["parity"].values.reshape(-1)
    return [
        Series(f"order {name}", COLOURS[parities[i] % len(COLOURS)], x, values[i], seen[i])
        for i, name in enumerate(order_names(ds))
    ]


def _schedules(row: Row, rates: xr.Dataset, mark: str) -> Html:
    """The latest schedule beside earlier ones, or else with its orders."""
    age, series, when = exact_ages(rates), [], ""
    if "period" in rates.dims:
        if row.period is None:
            return Html()
        labels, width = rates["period"].values, widths(rates, "period")
        for back, colour in ((20, ORANGE), (10, SKY), (0, BLACK)):
            found = np.equal(labels, row.period - back)
            if found.any() and "asfr" in rates:
                values = rates.variables["asfr"].transpose("period", "age").values[found][0]
                if np.isfinite(values).any():
                    series.append(Series(spans(labels[found], width[found]), colour, age, values))
        when, rates = f" in {spans(labels[found], width[found])}", rates.isel(period=found.argmax())
    if len(series) > 1:
        return lines("Rates by age" + mark, series, (AGE, RATE), from_zero=True)
    series = [Series("all births", BLACK, age, rates["asfr"].values)] if "asfr" in rates else []
    if "asfr_by_order" in rates:
        orders = _by_order(rates, "asfr_by_order")
        series += _orders(rates, age, orders, np.ones(len(orders), bool))
    return lines(f"Rates by age{when}{mark}", series, (AGE, RATE), from_zero=True)


def _surface(rates: xr.Dataset, mark: str) -> Html:
    values = rates.variables["asfr"].transpose("period", "age").values
    known = np.isfinite(values).any(1)
    labels, width = rates["period"].values[known], widths(rates, "period")[known]
    year = np.array([labels[0], labels[-1] + width[-1]])
    single = np.full((year[1] - year[0], values.shape[1]), np.nan)
    for start, years, schedule in zip(labels - year[0], width, values[known], strict=True):
        single[start : start + years] = schedule
    age = exact_ages(rates)[[0, -1]] + widths(rates)[[0, -1]] * [-0.5, 0.5]
    cells = single.repeat(widths(rates), 1)
    return surface("Rates by year and age" + mark, year, age, cells, ("Year", AGE))
