"""Fitting the pooled forecaster to labelled data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import exact_age_of
from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    parities_from_zero,
    population_dims,
    widths,
)
from xfert.core.labels import add_note, provenance
from xfert.core.prepare import prepare
from xfert.errors import FertError
from xfert.forecasting.engine import incidence, rate_arrays, rates_in
from xfert.forecasting.inputs import is_tfr_alone, series
from xfert.forecasting.pooled import orders as by_order
from xfert.forecasting.pooled.chance import chance_in_rates, chance_in_totals
from xfert.forecasting.pooled.model import Model
from xfert.forecasting.pooled.series import WINDOW, model_ages, windows
from xfert.forecasting.pooled.total import TELLING_AGES, Scope, traits
from xfert.forecasting.pooled.training import (
    fit_high,
    fit_orders,
    fit_tfr,
    fit_total,
    full_years,
    origins_in,
)
from xfert.lexis.shapes import to_lexis
from xfert.lexis.split_ages import split_ages

_PURPOSE = "Fitting the pooled forecaster"


def fit_forecaster(ds: xr.Dataset | Sequence[xr.Dataset]) -> xr.Dataset:
    """Fit the ``"pooled"`` forecaster to all the populations and years of one dataset or several.

    Two regressions learn the change over 1 to 25 years: one in each age's rate, from trends, the
    timing of births and what each cohort has fallen behind by, and one in the TFR, from its level
    and pace. The size of their own past errors gives the intervals. Data by order also fit the
    change in each order's intensities. With little data the model shrinks towards frozen rates.

    Parameters
    ----------
    ds
        Rates, or births with exposure, by single calendar years, in any Lexis shape; or a `tfr`
        by period alone. Beside single ages, age groups teach only the model of the TFR and the
        pattern of high fertility. Leave out populations that are sums of others. Lazy data are
        computed.

    Returns
    -------
    xarray.Dataset
        Coefficients, for the `model` argument of `complete` and `forecast`. `change` and `error`
        are those by age, as the weights of four cosines over age. They also come as `tfr_` and
        `order_`, and `high_change` is for a TFR above 2. `common_share` is the correlation of
        populations' errors, and `experience` the range of the TFR and of the mean and the deviation
        of the age at birth.

    Examples
    --------
    >>> import xfert
    >>> ds = xfert.example()
    >>> model = fit_forecaster(ds.sel(period=slice(None, 2000)))
    >>> model.attrs["last_year"], model.change.dims
    (2000, ('term', 'curve'))
    """
    model = fit(ds)
    if not model.attrs["populations"]:
        raise FertError(
            f"{_PURPOSE} needs a population with {WINDOW + 1} consecutive years of rates at every "
            "age from 15 to 44 that the data have. Add years, or use the shipped model."
        )
    return model


def fit(ds: xr.Dataset | Sequence[xr.Dataset]) -> xr.Dataset:
    """The fitted model or, at a jump-off of a back-test with no past to learn from, the prior."""
    several = list(ds) if isinstance(ds, Sequence) and not isinstance(ds, str) else [ds]
    if not several:
        raise FertError(f"{_PURPOSE} needs a dataset, and the list is empty.")
    sources = [_Source.of(one) for one in several]
    attrs: dict[str, Any] = {}
    for source in sources:
        for key, note in source.attrs.items():
            attrs = add_note(attrs, key, str(note))
    first = min(source.years[0] for source in sources)
    years = np.arange(first, max(source.years[-1] for source in sources) + 1)

    tfr = _joined(sources, [source.tfr for source in sources], years)
    chance = np.concatenate([source.chance() for source in sources])
    own = np.repeat(np.arange(len(sources)), [len(source.tfr) for source in sources])
    model = _fit_by_age(fit_tfr(Model.prior(), tfr, chance, own), sources, years)
    rows, origins = origins_in(tfr > 0)
    attrs["populations"] = np.unique(rows).size
    if rows.size:
        seen = np.concatenate([source.traits() for source in sources])
        ends = np.stack([np.fmin.reduce(seen), np.fmax.reduce(seen)], axis=1)
        # A model that knows no ages keeps any pattern as it is.
        model = replace(model, experience=np.where(np.isnan(ends), [0, 100], ends))
        attrs["first_year"] = int(years[origins.min() - WINDOW + 1])
        attrs["last_year"] = int(years[(tfr > 0)[rows].any(axis=0)][-1])
    return model.to_dataset(**attrs)


@dataclass(frozen=True)
class _Source:
    """One dataset as arrays by population, consecutive `years`, age and order."""

    years: np.ndarray
    #: The sum over all ages, and the rates at the ages that the regressions cover.
    tfr: np.ndarray
    total: np.ndarray | None
    #: The closed orders that have coefficients of their own, and then the rest.
    orders: np.ndarray | None
    exact_age: np.ndarray
    split: bool
    attrs: dict[str, Any]

    @classmethod
    def of(cls, ds: xr.Dataset) -> "_Source":
        alone = is_tfr_alone(ds)
        if not alone and "age" in (ds := prepare(ds)).dims and (widths(ds) != 1).any():
            ds = split_ages(ds)
        given = incidence(series(ds, _PURPOSE, tfr_alone=True), _PURPOSE)
        if not Scope.of(given).whole:
            raise FertError(
                f"{_PURPOSE} needs the births of all orders, so do not select orders first. To "
                "score one order in a back-test, pass order=."
            )
        rates = rates_in(
            to_lexis(given, "period-cohort") if lexis_of(given) == "triangle" else given
        )
        age, attrs = rates["age"].values, provenance(rates)
        exact_age, (years, total, *parts) = exact_age_of(age, lexis_of(rates)), _arrays(rates)
        if alone:
            return cls(years, total[..., 0], None, None, exact_age, False, attrs)
        if age[0] > TELLING_AGES[0] or age[-1] < TELLING_AGES[1]:
            raise FertError(
                f"{_PURPOSE} needs at least ages {TELLING_AGES[0]}-{TELLING_AGES[1]}, and the data "
                f"have {age[0]}-{age[-1]}. Include the other ages."
            )
        ages, orders = model_ages(exact_age), None
        tfr = np.where(full_years(total[:, :, ages]), np.nansum(total, axis=2), np.nan)
        closed = rates.sizes["parity"] - last_parity_open(rates) if parts else 0
        if closed and parities_from_zero(rates):
            orders = parts[0][:, :, ages]
            unknown = ~full_years(orders.reshape(*tfr.shape, -1))
            orders = by_order.classes(total[:, :, ages], orders, min(closed, by_order.GROUPS - 1))
            orders[unknown] = np.nan
        split = Scope.of(given).split
        return cls(years, tfr, total[:, :, ages], orders, exact_age[ages], split, attrs)

    def chance(self) -> np.ndarray:
        """The size of chance at each of its origins."""
        at = origins_in(self.tfr > 0)
        if self.total is None:
            return chance_in_totals(windows(self.tfr, *at))
        return chance_in_rates(windows(self.total, *at), np.ones((at[0].size, WINDOW), bool))

    def traits(self) -> np.ndarray:
        """The traits of every full year of the populations that have an origin."""
        known = self.tfr > 0
        known &= np.isin(np.arange(len(known)), origins_in(known)[0])[:, None]
        if self.total is None:
            return self.tfr[known][:, None] * [1, np.nan, np.nan]
        return traits(self.tfr[known], self.total[known], self.exact_age)


def _fit_by_age(model: Model, sources: list[_Source], years: np.ndarray) -> Model:
    """`model` with the regressions by age and by order, on the ages that all sources have."""
    by_age = [s for s in sources if s.total is not None and origins_in(s.tfr > 0)[0].size]
    if not by_age:
        return model
    # Split age groups owe their smoothness to the splitter. Beside single ages they teach only
    # what those seldom show, which is high fertility.
    useful = [s for s in by_age if not s.split] or by_age
    low, high = max(s.exact_age[0] for s in by_age), min(s.exact_age[-1] for s in by_age)
    grid = useful[0].exact_age
    grid = grid[(grid >= low - 0.5) & (grid <= high + 0.5)]
    totals = [_on_ages(s.total, s.exact_age, grid) for s in useful]
    model = fit_total(model, _joined(useful, totals, years), grid, useful[0].split)
    if len(useful) < len(by_age):
        every = [_on_ages(s.total, s.exact_age, grid) for s in by_age]
        model = fit_high(model, _joined(by_age, every, years), grid)
    with_orders = [(s, t) for s, t in zip(useful, totals, strict=True) if s.orders is not None]
    if not with_orders:
        return model
    useful, totals = [s for s, _ in with_orders], [total for _, total in with_orders]
    orders = [_on_ages(s.orders, s.exact_age, grid) for s in useful]
    closed = min(parts.shape[-1] for parts in orders) - 1
    orders = [
        np.concatenate([a[..., :closed], a[..., closed:].sum(-1)[..., None]], -1) for a in orders
    ]
    total, parts = _joined(useful, totals, years), _joined(useful, orders, years)
    return fit_orders(model, total, parts, closed, grid)


def _on_ages(values: np.ndarray | None, have: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values` at other exact ages, by straight lines. Lexis shapes differ by half a year."""
    assert values is not None
    at = np.interp(wanted, have, np.arange(have.size))
    return (values[:, :, np.floor(at).astype(int)] + values[:, :, np.ceil(at).astype(int)]) / 2


def _joined(sources: list[_Source], arrays: list[np.ndarray], years: np.ndarray) -> np.ndarray:
    """An array of each source, one population after another, on the same `years`."""
    padded = []
    for source, array in zip(sources, arrays, strict=True):
        room = [(0, 0)] * array.ndim
        room[1] = source.years[0] - years[0], years[-1] - source.years[-1]
        padded.append(np.pad(array, room, constant_values=np.nan))
    return np.concatenate(padded)


def _arrays(rates: xr.Dataset) -> list[np.ndarray]:
    """Consecutive years, then the total and any orders by population, year and age."""
    arrays = list(rate_arrays(rates, "period").values())
    have = arrays[0][0]["period"].values
    result = [np.arange(have[0], have[-1] + 1)]
    populations = {dim: rates.sizes[dim] for dim in population_dims(rates)}
    for array, core in arrays:
        values = array.variable.set_dims(populations | {d: array.sizes[d] for d in core}).values
        values = values.reshape(-1, *values.shape[len(populations) :])
        result.append(np.full((len(values), result[0].size, *values.shape[2:]), np.nan))
        result[-1][:, have - have[0]] = values
    return result
