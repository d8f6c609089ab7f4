"""Fitting the model to plain arrays of shape (population, year, age, ...)."""

from dataclasses import replace

import numpy as np

from xfert.forecasting.pooled import orders as by_order
from xfert.forecasting.pooled.model import Model
from xfert.forecasting.pooled.regression import HORIZONS, Cases, fit_changes, fit_errors
from xfert.forecasting.pooled.series import (
    OFFSET,
    WINDOW,
    cumulated,
    filled,
    model_ages,
    offset_for,
    windows,
)
from xfert.forecasting.pooled.terms import ERROR_TERMS, TERMS, Origins, stacked


def origins_in(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The populations and years that end `WINDOW` full years and have a full year after them."""
    known = ~np.isnan(rates).any(axis=2) & (rates > 0).any(axis=2)
    count = np.pad(known.cumsum(axis=1), ((0, 0), (1, 0)))
    rows, starts = np.nonzero(count[:, WINDOW + 1 :] - count[:, : -WINDOW - 1] == WINDOW + 1)
    return rows, starts + WINDOW - 1


def fit_total(model: Model, total: np.ndarray, exact_age: np.ndarray) -> Model:
    """`model` with the coefficients of the total fitted. There must be at least one origin."""
    ages = model_ages(exact_age)
    total, exact_age = total[:, :, ages], exact_age[ages]
    rows, years = origins_in(total)
    rates = filled(total)
    now = rates[rows, years]
    reached = cumulated(rates)[rows, years] + now
    origins = Origins(windows(rates, rows, years), reached, exact_age, np.ones(rows.size, bool))
    offset = offset_for(now)[:, None]
    outcome = np.log((_outcomes(total, rows, years) + offset) / (now[:, None] + offset))
    cases = Cases(outcome, _weights(now), years, int(years.max()) + 1, exact_age)
    change, forecast = fit_changes(stacked(origins.terms(HORIZONS), TERMS, np.float32), cases)
    terms = stacked(origins.error_terms(HORIZONS, forecast), ERROR_TERMS, np.float32)
    error = fit_errors(terms, replace(cases, outcome=np.sinh(outcome - forecast)), model.error)
    return replace(model, change=change, error=error)


def fit_orders(
    model: Model, total: np.ndarray, orders: np.ndarray, closed: int, exact_age: np.ndarray
) -> Model:
    """`model` with the coefficients by order fitted, as far as the data allow."""
    ages = model_ages(exact_age)
    seen = (total + orders.sum(axis=-1))[:, :, ages]
    useful = np.unique(origins_in(seen)[0])
    if not useful.size:
        return model
    total, orders, seen = total[useful], orders[useful], seen[useful]
    rows, years = origins_in(seen)
    parts = by_order.classes(np.nan_to_num(filled(total)), orders, min(closed, by_order.GROUPS - 1))
    intensity = by_order.intensities(parts)[0][:, :, ages].swapaxes(2, 3)
    now = parts[rows, years, ages].swapaxes(1, 2)
    origins = by_order.OrderOrigins(windows(intensity, rows, years), now)
    logs = np.where(np.isnan(seen)[:, :, None], np.nan, np.log(intensity + OFFSET))
    outcome = origins.centred(_outcomes(logs, rows, years) - logs[rows, years, None])
    change, error = model.order_change.copy(), model.order_error.copy()
    sizes = stacked(by_order.order_error_terms(HORIZONS), by_order.ORDER_ERROR_TERMS, np.float32)
    sizes = np.broadcast_to(sizes, (len(sizes), *outcome[:, :, 0].shape))
    for p, terms in enumerate(origins.terms(HORIZONS)):
        weights = _weights(now[:, p])
        cases = Cases(outcome[:, :, p], weights, years, int(years.max()) + 1, exact_age[ages])
        change[p], forecast = fit_changes(stacked(terms, by_order.ORDER_TERMS, np.float32), cases)
        error[p] = fit_errors(sizes, replace(cases, outcome=cases.outcome - forecast), error[p])
    return replace(model, order_change=change, order_error=error)


def _outcomes(values: np.ndarray, rows: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The values at each of `HORIZONS` after each origin."""
    later = years[:, None] + HORIZONS
    result = values[rows[:, None], later.clip(max=values.shape[1] - 1)]
    result[later >= values.shape[1]] = np.nan
    return result


def _weights(rates: np.ndarray) -> np.ndarray:
    """Each age's share of the births, so that errors count as they do in a cohort's total."""
    return (rates + OFFSET) / (rates + OFFSET).mean(axis=1, keepdims=True)
