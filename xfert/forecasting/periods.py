"""Forecasting fertility year by year."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, select_ages
from xfert.core.structure import lexis_of
from xfert.errors import FertError
from xfert.forecasting.arguments import whole
from xfert.forecasting.births import with_births
from xfert.forecasting.halves import in_triangles
from xfert.forecasting.interface import Data
from xfert.forecasting.jobs import incidence, make_job, rate_arrays, rates_in, series
from xfert.forecasting.period_chunk import forecast_chunk
from xfert.forecasting.registry import MethodLike, resolve
from xfert.forecasting.results import Task, assemble, compute, with_selected_order
from xfert.forecasting.spread import Spread
from xfert.kernels.splice import NEVER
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
