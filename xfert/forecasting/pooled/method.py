"""The pooled forecaster on labelled data: fitting it, and setting it up as a method."""

from functools import partial

import numpy as np
import xarray as xr

from xfert.core.ages import exact_age_of
from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    parities_from_zero,
    population_dims,
    selected_parity,
)
from xfert.core.labels import provenance
from xfert.errors import FertError
from xfert.forecasting.engine import incidence, rate_arrays, rates_in, series
from xfert.forecasting.interface import Data, Method, Plan
from xfert.forecasting.pooled.model import Model, shipped
from xfert.forecasting.pooled.projection import TELLING_AGES, Scope, project
from xfert.forecasting.pooled.series import WINDOW, model_ages
from xfert.forecasting.pooled.training import fit_orders, fit_total, full_years, origins_in
from xfert.lexis.rates import find
from xfert.lexis.shapes import to_lexis

_PURPOSE = "Fitting the pooled forecaster"


def fit_forecaster(ds: xr.Dataset) -> xr.Dataset:
    """Fit the ``"pooled"`` forecaster to all the populations and years of a dataset.

    It regresses the change in ln(rate + offset) over 1 to 25 years on recent trends, the level of
    fertility, the pace of ageing and the births that each cohort has fallen behind by. The size
    of its own past errors gives the intervals. Data by order also fit the change in each order's
    intensities. With little data the model shrinks towards frozen rates, and
    without orders it keeps the latest intensities.

    Parameters
    ----------
    ds
        Rates, or births with exposure, by single years, in any Lexis shape. Every population
        counts alike, so leave out those that are sums of others. Lazy data are computed.

    Returns
    -------
    xarray.Dataset
        Coefficients, for the `model` argument of `complete` and `forecast`. `change` and `error`
        are those of the total, and `order_change` and `order_error` those by order. Each is a
        curve over age, given as the weights of four cosines.

    Examples
    --------
    >>> import xfert
    >>> ds = xfert.example()
    >>> model = fit_forecaster(ds.sel(period=slice(None, 2000)))
    >>> model.attrs["last_year"], model.change.dims
    (2000, ('term', 'curve'))
    """
    model = _fit(ds)
    if not model.attrs["populations"]:
        raise FertError(
            f"{_PURPOSE} needs a population with {WINDOW + 1} consecutive years of rates at every "
            "age from 15 to 44 that the data have. Add years, or use the shipped model."
        )
    return model


def _fit(ds: xr.Dataset) -> xr.Dataset:
    """The fitted model or, at a jump-off of a back-test with no past to learn from, the prior."""
    given = incidence(series(ds, _PURPOSE), _PURPOSE)
    if not _scope(given).whole:
        raise FertError(
            f"{_PURPOSE} needs the births of all orders, so do not select orders first. To score "
            "one order in a back-test, pass order=."
        )
    if lexis_of(given) == "triangle":
        given = to_lexis(given, "period-cohort")
    rates = rates_in(given)
    age = rates["age"].values
    if age[0] > TELLING_AGES[0] or age[-1] < TELLING_AGES[1]:
        raise FertError(
            f"{_PURPOSE} needs at least ages {TELLING_AGES[0]}-{TELLING_AGES[1]}, and the data "
            f"have {age[0]}-{age[-1]}. Include the other ages."
        )
    exact_age = exact_age_of(age, lexis_of(rates))
    ages = model_ages(exact_age)
    years, total, *orders = _arrays(rates.isel(age=ages))
    model = fit_total(Model.prior(), total, exact_age[ages])
    closed = rates.sizes["parity"] - last_parity_open(rates) if orders else 0
    if closed and parities_from_zero(rates):
        model = fit_orders(model, total, orders[0], closed, exact_age[ages])
    rows, origins = origins_in(full_years(total))
    attrs = {**provenance(rates), "populations": np.unique(rows).size}
    if rows.size:
        attrs["first_year"] = int(years[origins.min() - WINDOW + 1])
        attrs["last_year"] = int(years[full_years(total)[rows].any(axis=0)][-1])
    return model.to_dataset(**attrs)


def _arrays(rates: xr.Dataset) -> list[np.ndarray]:
    """Consecutive years, then the total and any orders by population, year and age."""
    arrays = list(rate_arrays(rates, "period").values())
    have = arrays[0][0]["period"].values
    result = [np.arange(have[0], have[-1] + 1)]
    populations = {dim: rates.sizes[dim] for dim in population_dims(rates)}
    for array, reproductive in arrays:
        values = array.variable.set_dims(
            populations | {d: array.sizes[d] for d in reproductive}
        ).values
        values = values.reshape(-1, *values.shape[len(populations) :])
        result.append(np.full((len(values), result[0].size, *values.shape[2:]), np.nan))
        result[-1][:, have - have[0]] = values
    return result


def _scope(ds: xr.Dataset) -> Scope:
    whole = selected_parity(ds) is None and find(ds, "asfr", check=False) is not None
    return Scope(whole, selected_parity(ds) == 0 or parities_from_zero(ds))


def _setup(data: Data, *, model: xr.Dataset | None = None) -> Plan:
    chosen = shipped() if model is None else model
    coefficients = Model.of(chosen)
    if not data.rates["age"].isin(range(15, 45)).any():
        raise FertError("method='pooled' needs some ages within 15-44. Use method='freeze'.")
    attrs = {
        "model": "shipped" if model is None else "given",
        "model_last_year": chosen.attrs.get("last_year"),
    }
    return Plan(partial(project, model=coefficients, scope=_scope(data.source)), attrs=attrs)


METHOD = Method("pooled", _setup, fit=_fit, samples=True)
