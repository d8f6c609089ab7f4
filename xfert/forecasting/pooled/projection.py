"""Projecting a batch of populations with a fitted model."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from xfert.forecasting.interface import History, Projection
from xfert.forecasting.pooled import orders as by_order
from xfert.forecasting.pooled.model import Model
from xfert.forecasting.pooled.regression import predict
from xfert.forecasting.pooled.series import (
    WINDOW,
    cumulated,
    filled,
    model_ages,
    offset_for,
    smooth,
    windows,
)
from xfert.forecasting.pooled.terms import (
    CENTRAL_TFR,
    ERROR_TERMS,
    TERMS,
    Origins,
    Terms,
    horizon_terms,
)
from xfert.kernels.pooled import disturb, share_out, table_total
from xfert.schema import Status

#: Errors at ages this many years apart have the correlation exp(−½), apart from a common part.
AGE_RANGE = 9.0
#: The share of the variance that all ages have in common.
COMMON = 0.55
#: The standard deviation of the logarithm of a path's own scale, which makes the tails heavy.
TAILS = 0.35
#: The size of the errors in paths, against the mean absolute error of past forecasts.
WIDTH = 0.88
ORDER_WIDTH = 0.9
_AGE_PATTERNS = 4

#: Rates that span these ages show a population's level of fertility.
TELLING_AGES = (18, 39)
#: A rate that is unknown at the jump-off is carried on from at most this many years before it.
LONGEST_CARRY = 4
#: Sample paths are this much wider for a series of one year, and no wider for `WINDOW` years.
SHORT_WIDENING = 0.5
#: The weight of the parity table in the total, when the orders cover `WINDOW` years.
TABLE_WEIGHT = 0.4
#: The same when the rates are only those of the first orders, for which the table is made.
PART_TABLE_WEIGHT = 1.0


@dataclass(frozen=True)
class Scope:
    """Which births the rates cover."""

    #: Whether the total covers all orders, and is not one order or the sum of some.
    whole: bool
    #: Whether the orders run from the first, with none left out.
    from_first: bool


class _Total:
    """The forecast of the total. It is finite even at the ages that are `unknown`."""

    def __init__(self, history: History, model: Model, scope: Scope) -> None:
        self.history, self.model = history, model
        self.horizons = np.arange(1, history.horizon + 1)
        self.ages = model_ages(history.exact_age)
        self.exact_age = history.exact_age[self.ages]
        self._telling = (history.age >= TELLING_AGES[0]) & (history.age <= TELLING_AGES[1])
        self.unknown = np.isnan(history.asfr[:, -LONGEST_CARRY - 1 :]).all(axis=1)
        whole = (self._telling & ~self.unknown).sum(axis=1) > TELLING_AGES[1] - TELLING_AGES[0]
        whole &= scope.whole
        self.years = self.years_in(history.asfr)
        self.fallback = (self.years < WINDOW) | ~whole

        # No living cohort began earlier than this.
        recent = history.asfr[:, -WINDOW - history.age.size :]
        self.past = np.nan_to_num(filled(filled(recent), axis=2))
        self.now = self.past[:, -1]
        # A part of a population's fertility is read as if it were all of a typical one's.
        size = self.now[:, self.ages].sum(axis=1, keepdims=True) + 1e-9
        factor = np.where(whole[:, None], 1.0, CENTRAL_TFR / size)
        rates = self.past[:, :, self.ages] * factor[:, None]
        reached = cumulated(rates)[:, -1] + rates[:, -1]
        self.origins = Origins(_latest(rates), reached, self.exact_age, whole)
        self.offset = offset_for(self.now * factor) / factor
        #: The change in ln(rate + offset), by population, horizon and age.
        self.change = self.fitted(self.origins.terms(self.horizons), TERMS, model.change)

    def years_in(self, rates: np.ndarray) -> np.ndarray:
        """How many of the last `WINDOW` years have rates at the main ages."""
        inner = self._telling if self._telling.any() else slice(None)
        return (~np.isnan(rates[:, -WINDOW:, inner])).all(axis=2).sum(axis=1)

    def fitted(self, terms: Terms, names: tuple[str, ...], coefficients: np.ndarray) -> np.ndarray:
        """A regression's values by population, horizon and every age of the data."""
        nearest = np.arange(self.history.age.size) - self.ages.start
        return predict(terms, names, coefficients, self.exact_age).take(nearest, -1, mode="clip")

    @cached_property
    def _centre(self) -> np.ndarray:
        """Rate + offset. A population without a birth in its last year has none later."""
        return ((self.now + self.offset) * self.now.any(axis=1)[:, None])[:, None] * np.exp(
            self.change
        )

    @cached_property
    def _error(self) -> np.ndarray:
        """The expected size of the error in ln(rate + offset)."""
        terms = self.origins.error_terms(self.horizons, self.change[..., self.ages])
        widening = 1 + SHORT_WIDENING * (WINDOW - self.years.clip(1)) / (WINDOW - 1)
        size = np.exp(self.fitted(terms, ERROR_TERMS, self.model.error))
        return WIDTH * widening[:, None, None] * size

    def point(self) -> np.ndarray:
        return np.maximum(self._centre - self.offset[:, None], 0)

    def sample(self, i: int, scales: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rates = surfaces(scales, self.history.horizon, self.history.exact_age, rng)
        disturb(rates, self._error[i], self._centre[i], self.offset[i])
        return rates


class _Orders:
    """The forecast intensities, which pull on the total and share it between the orders."""

    def __init__(self, given: np.ndarray, scope: Scope, total: _Total) -> None:
        self.scope, self.total, self.count = scope, total, given.shape[-1]
        given = given[:, -total.past.shape[1] :]
        seen = given[:, -WINDOW:].sum(axis=-1)
        self.years = total.years_in(seen)
        self.unknown = total.unknown | np.isnan(seen[:, -LONGEST_CARRY - 1 :]).all(axis=1)
        parts = by_order.classes(total.past, given, self.count - total.history.open_last)
        self.classes, self.now = parts.shape[-1], parts[:, -1].swapaxes(1, 2)
        if scope.from_first:
            self._forecast(parts)

    def _forecast(self, parts: np.ndarray) -> None:
        total, before = self.total, cumulated(parts)[:, -WINDOW:]
        parts, model = parts[:, -WINDOW:], total.model
        self.reached = np.ascontiguousarray((before + parts)[:, -1].swapaxes(1, 2))
        groups, earlier = (by_order.grouped(a[:, :, total.ages]) for a in (parts, before))
        recent, change = _latest(by_order.intensities(groups, earlier)), []
        for g in range(groups.shape[-1]):
            terms = by_order.order_terms(
                total.origins, recent[..., g], groups[:, -1], g, total.horizons
            )
            change.append(total.fitted(terms, by_order.ORDER_TERMS, model.order_change[g]))
        self.groups = np.minimum(np.arange(self.classes), by_order.GROUPS - 1)
        now = by_order.intensities(parts[:, -1], before[:, -1]).swapaxes(1, 2)[:, None]
        offset = offset_for(now)
        future = (now + offset) * np.exp(np.stack([change[g] for g in self.groups], axis=2))
        # Where no order is left with a birth, the neighbouring ages decide the shares.
        floor = 1e-3 * smooth(now, 0) + 1e-30 ** (1 + np.arange(self.classes)[:, None] / 50)
        self.intensity = np.ascontiguousarray(np.maximum(future - offset, floor))

    def pull(self) -> np.ndarray:
        """What to add to the total's change, to move it towards that of the parity table."""
        total, births = self.total, np.empty(self.total.change.shape)
        table_total(self.intensity, self.reached, by_order.CUSHION, births)
        offset = total.offset[:, None]
        change = np.log((births + offset) / (self.now.sum(axis=1)[:, None] + offset))
        weight = (TABLE_WEIGHT if self.scope.whole else PART_TABLE_WEIGHT) * self.years / WINDOW
        # The table counts on cohorts that are followed from their first births.
        weight *= total.history.age[0] <= TELLING_AGES[0]
        return (weight[:, None] * ~self.unknown)[:, None] * (change - total.change)

    @cached_property
    def _error(self) -> np.ndarray:
        """The expected size of the error in the log intensities, by horizon, order and age."""
        total, names = self.total, by_order.ORDER_ERROR_TERMS
        terms = horizon_terms(total.horizons)
        logs = [total.fitted(terms, names, total.model.order_error[g])[0] for g in self.groups]
        return ORDER_WIDTH * np.exp(np.stack(logs, axis=1))

    def split(self, i: int, rates: np.ndarray, shocks: np.ndarray | None) -> np.ndarray:
        """The orders of one population's paths. `shocks` are by path, horizon and class."""
        if self.unknown[i].all():
            return np.full((*rates.shape, self.count), np.nan)
        if self.scope.from_first:
            parts, intensity = np.empty((*rates.shape, self.count)), self.intensity[i]
            if shocks is None:
                size, shocks = np.zeros_like(intensity), np.zeros((1, *intensity.shape[:2]))
            else:
                size = self._error
            limits = by_order.CUSHION, by_order.HIGHEST_RISK, by_order.HIGHEST_RATIO
            share_out(rates, intensity, self.reached[i], size, shocks, *limits, parts)
        else:
            shares = self.now[i] + 1e-6 * smooth(self.now[i], 0)
            parts = rates[..., None] * (shares / (shares.sum(axis=0) + 1e-300)).T[:, : self.count]
        parts[:, :, self.unknown[i]] = np.nan
        return parts


def project(history: History, *, model: Model, scope: Scope) -> Projection:
    """The forecast of the total and of any orders, and a way to draw paths around it."""
    total = _Total(history, model, scope)
    given = history.asfr_by_order
    if given is None and scope.from_first and not scope.whole:
        # First births alone stand as the total, and still may not outnumber the women.
        given = history.asfr[..., None]
    orders = None if given is None else _Orders(given, scope, total)
    if orders is not None and scope.from_first:
        total.change = total.change + orders.pull()

    def finish(
        i: int, rates: np.ndarray, split: bool, shocks: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        parts = orders.split(i, rates, shocks) if orders and (split or not scope.whole) else None
        if parts is not None and not scope.whole:
            return parts @ np.ones(parts.shape[-1]), parts
        rates[..., total.unknown[i]] = np.nan
        return rates, parts

    def sample(
        i: int, draws: int, rng: np.random.Generator, split: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        # With a stream each, the total is the same whether or not orders are drawn.
        for_total, for_orders = rng.spawn(2)
        scales = path_scales(draws, rng)
        shocks = None
        if orders and (split or not scope.whole):
            shocks = walks(scales, history.horizon, orders.classes, for_orders)
        return finish(i, total.sample(i, scales, for_total), split, shocks)

    rates, parts = zip(
        *(finish(i, p[None], True) for i, p in enumerate(total.point())), strict=True
    )
    return Projection(
        asfr=np.concatenate(rates),
        asfr_by_order=None if history.asfr_by_order is None else np.concatenate(parts),
        status=np.where(total.fallback, Status.FALLBACK_METHOD, Status.OK),
        sample=sample,
    )


def _latest(values: np.ndarray) -> np.ndarray:
    """The window of years that ends at the jump-off."""
    rows = np.arange(len(values))
    return windows(values, rows, np.full(rows.size, values.shape[1] - 1))


def path_scales(draws: int, rng: np.random.Generator) -> np.ndarray:
    """A scale for each path, such that its product with a standard normal has a mean size of 1."""
    logs = TAILS * rng.standard_normal(draws).clip(-3, 3) - TAILS**2 / 2
    return np.sqrt(np.pi / 2) * np.exp(logs)


def walks(scales: np.ndarray, horizon: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random walks by path, horizon and `count`, with the standard deviation `scales` throughout.

    A longer horizon only extends them.
    """
    sums = rng.standard_normal((horizon, scales.size, count)).cumsum(axis=0).swapaxes(0, 1)
    sizes = scales[:, None] / np.sqrt(np.arange(1, horizon + 1))
    return np.multiply(sums, sizes[..., None], order="C")


def surfaces(
    scales: np.ndarray, horizon: int, exact_age: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Normal errors by path, horizon and age, with the standard deviation `scales` throughout."""
    grid, patterns = _over_age()
    by_age = np.stack([np.interp(exact_age, grid, pattern) for pattern in patterns])
    series = walks(scales, horizon, _AGE_PATTERNS, rng).reshape(-1, _AGE_PATTERNS)
    return (series @ by_age).reshape(scales.size, horizon, -1)


@cache
def _over_age() -> tuple[np.ndarray, np.ndarray]:
    """Ages, and the leading patterns of the correlations between them."""
    grid = np.arange(15.0, 45.5, 0.5)
    correlation = COMMON + (1 - COMMON) * np.exp(-0.5 * ((grid[:, None] - grid) / AGE_RANGE) ** 2)
    values, vectors = np.linalg.eigh(correlation)
    patterns = (vectors[:, -_AGE_PATTERNS:] * np.sqrt(values[-_AGE_PATTERNS:])).T
    # The sign of an eigenvector is up to the library, and a seed must give the same paths anywhere.
    return grid, patterns * np.sign(patterns[:, :1]) / np.linalg.norm(patterns, axis=0)
