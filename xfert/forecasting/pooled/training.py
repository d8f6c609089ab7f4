"""Fitting the model to plain arrays of shape (population, year, age, ...)."""

from dataclasses import replace

import numpy as np

from xfert.forecasting.pooled import orders as by_order
from xfert.forecasting.pooled.model import Model
from xfert.forecasting.pooled.regression import HORIZONS, Cases, fit_changes, fit_errors, predict
from xfert.forecasting.pooled.series import (
    OFFSET,
    WINDOW,
    cumulated,
    filled,
    offset_for,
    windows,
)
from xfert.forecasting.pooled.terms import ERROR_TERMS, TERMS, Origins, horizon_terms

RIDGE = 400.0
ORDER_RIDGE = 150.0


def full_years(rates: np.ndarray) -> np.ndarray:
    """Whether each population and year has every rate, and some births."""
    return rates.sum(axis=2) > 0


def origins_in(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The populations and years that end `WINDOW` known years and have a known year after them."""
    count = np.pad(known.cumsum(axis=1), ((0, 0), (1, 0)))
    rows, starts = np.nonzero(count[:, WINDOW + 1 :] - count[:, : -WINDOW - 1] == WINDOW + 1)
    return rows, starts + WINDOW - 1


class _Sample:
    """The origins among the `known` years of some totals, and their cases."""

    def __init__(self, total: np.ndarray, known: np.ndarray, exact_age: np.ndarray) -> None:
        self.rows, self.years = rows, years = origins_in(known)
        self.total = np.nan_to_num(filled(total))
        reached = cumulated(self.total)[rows, years] + self.total[rows, years]
        self.origins = Origins(
            windows(self.total, rows, years), reached, exact_age, np.ones(rows.size, bool)
        )
        later = np.pad(known, ((0, 0), (0, HORIZONS[-1])))[rows[:, None], years[:, None] + HORIZONS]
        self.cases = Cases.of(later, years, exact_age)

    def changes(self, values: np.ndarray) -> np.ndarray:
        """The change in ln(value + offset), by age and case."""
        cases, now = self.cases, values[self.rows, self.years]
        later = values[self.rows[cases.origin], self.years[cases.origin] + HORIZONS[cases.horizon]]
        offset = offset_for(now)
        later = np.ascontiguousarray(later.T, np.float32)
        return np.log((later + cases.pick(offset)) / cases.pick(now + offset))

    def weights(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each age's share of `rates`, so that errors count as they do in a cohort's total.

        The second weights, for the changes, also favour the origins of steady series.
        """
        shares = rates / rates.mean(axis=1, keepdims=True)
        return self.cases.pick(shares), self.cases.pick(shares * self.origins.steadiness)


def fit_total(model: Model, total: np.ndarray, exact_age: np.ndarray) -> Model:
    """`model` with the coefficients of the total fitted, if there is an origin."""
    known = full_years(total)
    if not origins_in(known)[0].size:
        return model
    sample = _Sample(total, known, exact_age)
    cases, origins = sample.cases, sample.origins
    shares, weight = sample.weights(origins.rates[:, 0] + OFFSET)
    terms = origins.terms(HORIZONS)
    rows = cases.design(terms, TERMS)
    change, error = fit_changes(cases, rows, sample.changes(sample.total), weight, RIDGE)
    forecast = predict(terms, TERMS, change, exact_age)
    rows = cases.design(origins.error_terms(HORIZONS, forecast), ERROR_TERMS)
    return replace(model, change=change, error=fit_errors(cases, rows, error, shares, model.error))


def fit_orders(
    model: Model, total: np.ndarray, orders: np.ndarray, closed: int, exact_age: np.ndarray
) -> Model:
    """`model` with the coefficients by order fitted, as far as the data allow."""
    known = full_years(total) & full_years(orders.reshape(*total.shape[:2], -1))
    useful = np.unique(origins_in(known)[0])
    if not useful.size:
        return model
    sample = _Sample(total[useful], known[useful], exact_age)
    parts = by_order.classes(sample.total, orders[useful], min(closed, by_order.GROUPS - 1))
    cases, now = sample.cases, parts[sample.rows, sample.years]
    change, size = model.order_change.copy(), model.order_error.copy()
    errors, shares, common = [], [], np.float32(0)
    for group, intensity in enumerate(np.moveaxis(by_order.intensities(parts), -1, 0).copy()):
        recent = windows(intensity, sample.rows, sample.years)
        terms = by_order.order_terms(sample.origins, recent, now, group, HORIZONS)
        share, weight = sample.weights(now[..., group] + 0.001)
        rows, outcome = cases.design(terms, by_order.ORDER_TERMS), sample.changes(intensity)
        change[group], error = fit_changes(cases, rows, outcome, weight, ORDER_RIDGE)
        common = common + error * cases.pick(now[..., group] / (now.sum(axis=-1) + 1e-9))
        errors.append(error)
        shares.append(share)
    # Sample paths take what the orders' errors have in common from the total.
    rows = cases.design(horizon_terms(HORIZONS), by_order.ORDER_ERROR_TERMS)
    for group, (error, share) in enumerate(zip(errors, shares, strict=True)):
        size[group] = fit_errors(cases, rows, error - common, share, size[group])
    return replace(model, order_change=change, order_error=size)
