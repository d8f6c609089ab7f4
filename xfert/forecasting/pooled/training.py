"""Fitting the model to plain arrays of shape (population, year, age, ...)."""

from dataclasses import replace

import numpy as np

from xfert.forecasting.pooled import orders as by_order
from xfert.forecasting.pooled.chance import Smoother, chance_in_rates
from xfert.forecasting.pooled.model import Model
from xfert.forecasting.pooled.regression import (
    HORIZONS,
    Cases,
    Loss,
    curves,
    fit_changes,
    fit_errors,
    predict,
)
from xfert.forecasting.pooled.series import (
    OFFSET,
    WINDOW,
    cumulated,
    filled,
    offset_for,
    windows,
)
from xfert.forecasting.pooled.terms import ERROR_TERMS, TERMS, horizon_terms
from xfert.forecasting.pooled.tfr_model import HIGH, TFR_ERROR_TERMS, TfrOrigins, time_curves
from xfert.forecasting.pooled.total import TRANSITION, smoothed_origins

BY_AGE = Loss(ridge=350.0, huber=0.5, horizon_half_life=20.0)
BY_ORDER = Loss(ridge=150.0, huber=0.5, horizon_half_life=6.0)
OF_TFR = Loss(ridge=7000.0, huber=0.2, horizon_half_life=6.0)
#: The prior's common share counts as much as this many errors.
_PRIOR_ERRORS = 200
#: High fertility gets coefficients of its own from this many origins.
_FEWEST_HIGH = 500


def full_years(rates: np.ndarray) -> np.ndarray:
    """Whether each population and year has every rate, and some births."""
    return rates.sum(axis=2) > 0


def origins_in(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The populations and years that end `WINDOW` known years and have a known year after them."""
    count = np.pad(known.cumsum(axis=1), ((0, 0), (1, 0)))
    rows, starts = np.nonzero(count[:, WINDOW + 1 :] - count[:, : -WINDOW - 1] == WINDOW + 1)
    return rows, starts + WINDOW - 1


def _cases(known: np.ndarray, rows: np.ndarray, years: np.ndarray, basis: np.ndarray) -> Cases:
    later = np.pad(known, ((0, 0), (0, HORIZONS[-1])))[rows[:, None], years[:, None] + HORIZONS]
    return Cases.of(later, years, basis)


class _Sample:
    """The origins among the `known` years of some totals, and their cases."""

    def __init__(
        self, total: np.ndarray, known: np.ndarray, exact_age: np.ndarray, lowest: float = 0.0
    ) -> None:
        rows, years = origins_in(known)
        high = total[rows, years].sum(axis=1) > lowest
        self.rows, self.years = rows, years = rows[high], years[high]
        self.total = np.nan_to_num(filled(total))
        reached = cumulated(self.total)[rows, years] + self.total[rows, years]
        rates = windows(self.total, rows, years)
        seen = np.ones(rates.shape[:2], bool)
        chance = chance_in_rates(rates, seen)
        self.smoother = Smoother(chance, seen)
        self.origins = smoothed_origins(
            self.smoother(rates), reached, exact_age, seen[:, 0], chance, self.smoother
        )
        self.cases = _cases(known, rows, years, curves(exact_age))

    def changes(self, values: np.ndarray, now: np.ndarray) -> np.ndarray:
        """The change in ln(value + offset) from `now`, by age and case."""
        cases = self.cases
        later = values[self.rows[cases.origin], self.years[cases.origin] + HORIZONS[cases.horizon]]
        offset = offset_for(now)
        later = np.ascontiguousarray(later.T, np.float32)
        return np.log((later + cases.pick(offset)) / cases.pick(now + offset))

    def weights(self, rates: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
        """Each age's share of `rates`, so that errors count as they do in a cohort's total.

        The second weights, for the changes, also favour steady series, by this `power`. Small
        populations count less in both, since their outcomes are mostly chance.
        """
        shares = rates / rates.mean(axis=1, keepdims=True) * self.smoother.trust(2e-4)[:, None] ** 2
        return self.cases.pick(shares), self.cases.pick(shares * self.origins.steadiness**power)


def fit_total(model: Model, total: np.ndarray, exact_age: np.ndarray, split: bool) -> Model:
    """`model` with the coefficients by age fitted, if there is an origin.

    Among series that were `split` from age groups, a smooth one is more likely a model's output
    than a steady country's, so it is not favoured.
    """
    known = full_years(total)
    if not origins_in(known)[0].size:
        return model
    sample = _Sample(total, known, exact_age)
    cases, origins = sample.cases, sample.origins
    now = origins.rates[:, 0]
    shares, weight = sample.weights(now + OFFSET, 0 if split else 2.5)
    terms, outcome = origins.terms(HORIZONS), sample.changes(sample.total, now)
    change, error = fit_changes(cases, cases.design(terms, TERMS), outcome, weight, BY_AGE)
    # Sample paths take what the ages' errors have in common from the TFR.
    error -= (error * shares).sum(axis=0) / shares.sum(axis=0)
    forecast = predict(terms, TERMS, change, exact_age)
    rows = cases.design(origins.error_terms(HORIZONS, forecast), ERROR_TERMS)
    size = fit_errors(cases, rows, error, shares, model.error)
    return replace(model, change=change, high_change=change, error=size)


def fit_high(model: Model, total: np.ndarray, exact_age: np.ndarray) -> Model:
    """`model` with other coefficients by age for a high TFR, if these data have enough of that."""
    known = full_years(total)
    if np.count_nonzero(total[origins_in(known)].sum(axis=1) > TRANSITION[0]) < _FEWEST_HIGH:
        return model
    sample = _Sample(total, known, exact_age, TRANSITION[0])
    cases, now = sample.cases, sample.origins.rates[:, 0]
    weight = sample.weights(now + OFFSET, 0)[0]
    rows = cases.design(sample.origins.terms(HORIZONS), TERMS)
    change, _ = fit_changes(cases, rows, sample.changes(sample.total, now), weight, BY_AGE)
    return replace(model, high_change=change)


def fit_tfr(model: Model, tfr: np.ndarray, chance: np.ndarray, source: np.ndarray) -> Model:
    """`model` with the TFR's coefficients fitted, if there is an origin.

    `chance` is by origin, as `origins_in` gives them, and `source` numbers each population's data.
    """
    known = tfr > 0
    rows, years = origins_in(known)
    if not rows.size:
        return model
    smoother = Smoother(chance, np.ones((rows.size, WINDOW), bool))
    recent = smoother(windows(tfr, rows, years)[..., None])[..., 0]
    origins, cases = TfrOrigins(recent, smoother.trust(4e-4)), _cases(known, rows, years, np.eye(1))
    at = cases.origin
    outcome = np.log(tfr[rows[at], years[at] + HORIZONS[cases.horizon]] / recent[at, 0])[None]
    terms, builds_up = origins.terms().T.astype(np.float32), time_curves(HORIZONS).T
    design = terms[:, None, at] * builds_up.astype(np.float32)[:, cases.horizon]
    weight = cases.pick(origins.telling[:, None] ** 2)
    change, error = fit_changes(
        cases, design.reshape(1, -1, at.size), outcome.astype(np.float32), weight, OF_TFR
    )
    design = cases.design(origins.error_terms(HORIZONS), TFR_ERROR_TERMS)
    size = fit_errors(cases, design, error, weight, model.tfr_error[:, None])
    standard = (error / np.exp(cases.fitted(design, size)))[0].clip(-4, 4)
    high, own = recent[at, 0] > HIGH, source[rows[at]]
    # Countries of one kind move together more than the world's do, so the closest set decides.
    common = [
        max(
            (
                _common_share(cases, standard, band & (own == k), prior)
                for k in np.unique(own[band])
            ),
            default=prior,
        )
        for band, prior in zip((~high, high), model.common_share, strict=True)
    ]
    change = change.reshape(model.tfr_change.shape)
    return replace(model, tfr_change=change, tfr_error=size[:, 0], common_share=np.array(common))


def _common_share(cases: Cases, errors: np.ndarray, among: np.ndarray, prior: float) -> float:
    """The correlation of two populations' `errors` in the same year and at the same horizon."""
    cell, errors = (cases.since * HORIZONS.size + cases.horizon)[among], errors[among]
    count, total, squares = (np.bincount(cell, values) for values in (None, errors, errors**2))
    weight = cases.recency(np.arange(count.size) // HORIZONS.size) * (count > 1)
    shared = weight @ ((total**2 - squares) / (count - 1).clip(1))
    return float(
        np.clip((shared + _PRIOR_ERRORS * prior) / (weight @ squares + _PRIOR_ERRORS), 0, 1)
    )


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
        recent = sample.smoother(windows(intensity, sample.rows, sample.years))
        terms = by_order.order_terms(sample.origins, recent, now, group, HORIZONS)
        share, weight = sample.weights(now[..., group] + 0.001, 1.5)
        rows = cases.design(terms, by_order.ORDER_TERMS)
        outcome = sample.changes(intensity, recent[:, 0])
        change[group], error = fit_changes(cases, rows, outcome, weight, BY_ORDER)
        common = common + error * cases.pick(now[..., group] / (now.sum(axis=-1) + 1e-9))
        errors.append(error)
        shares.append(share)
    # Sample paths take what the orders' errors have in common from the total.
    rows = cases.design(horizon_terms(HORIZONS), by_order.ORDER_ERROR_TERMS)
    for group, (error, share) in enumerate(zip(errors, shares, strict=True)):
        size[group] = fit_errors(cases, rows, error - common, share, size[group])
    return replace(model, order_change=change, order_error=size)
