"""Projecting a batch of populations with a fitted model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfert.forecasting.interface import History, Projection
from xfert.forecasting.pooled import orders as by_order
from xfert.forecasting.pooled import paths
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
from xfert.forecasting.pooled.terms import CENTRAL_TFR, ERROR_TERMS, TERMS, Origins, stacked
from xfert.schema import Status

#: Rates that span these ages show a population's level of fertility.
TELLING_AGES = (18, 39)
#: A rate that is unknown at the jump-off is carried on from at most this many years before it.
LONGEST_CARRY = 4
#: Sample paths are this much wider for a series of one year, and no wider for `WINDOW` years.
SHORT_WIDENING = 0.5


@dataclass(frozen=True)
class Scope:
    """Which births the rates cover."""

    #: Whether the total covers all orders, and is not one order or the sum of some.
    whole: bool
    #: Whether the orders run from the first, with none left out.
    from_first: bool


def project(history: History, *, model: Model, scope: Scope) -> Projection:
    """The forecast of the total and of any orders, and a way to draw paths around it."""
    total = _Total(history, model, scope)
    orders = _Orders(history, model, scope, total)
    pairs = [orders.split(i, path[None]) for i, path in enumerate(total.rates)]

    def sample(
        i: int, draws: int, rng: np.random.Generator, split: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        # With a stream each, the total is the same whether or not orders are drawn.
        for_total, for_orders = rng.spawn(2)
        scales = paths.path_scales(draws, rng)
        drawn = total.sample(i, scales, for_total)
        if scope.whole and not split:
            return drawn * total.mask[i], None
        return orders.split(i, drawn, scales, for_orders)

    return Projection(
        asfr=np.concatenate([pair[0] for pair in pairs]),
        asfr_by_order=None
        if history.asfr_by_order is None
        else np.concatenate([pair[1] for pair in pairs]),  # type: ignore[misc]
        status=np.where(total.fallback, Status.FALLBACK_METHOD, Status.OK),
        sample=sample,
    )


class _Frame:
    """The years and ages of a projection, and those that the regressions work on."""

    def __init__(self, history: History) -> None:
        self.horizons = np.arange(1, history.horizon + 1)
        self.ages = model_ages(history.exact_age)
        self.exact_age = history.exact_age[self.ages]
        self._nearest = (np.arange(history.age.size) - self.ages.start).clip(
            0, self.exact_age.size - 1
        )

    def latest(self, values: np.ndarray) -> np.ndarray:
        """The window of years that ends at the jump-off, at the ages of the regressions."""
        rows = np.arange(len(values))
        return windows(values[:, :, self.ages], rows, np.full(rows.size, values.shape[1] - 1))

    def fitted(
        self, terms: dict[str, np.ndarray], names: tuple[str, ...], coefficients: np.ndarray
    ) -> np.ndarray:
        """A regression's values by population, horizon and every age of the data."""
        array = stacked(terms, names, np.float64)
        array = np.broadcast_to(array, (*array.shape[:-1], self.exact_age.size))
        return predict(array, coefficients, self.exact_age)[..., self._nearest]


class _Total:
    """The forecast of the total. It is finite everywhere: `mask` is NaN where it means nothing."""

    def __init__(self, history: History, model: Model, scope: Scope) -> None:
        self.history, self.model, self.frame = history, model, _Frame(history)
        known = ~np.isnan(history.asfr)
        usable = known[:, -LONGEST_CARRY - 1 :].any(axis=1)
        self.mask = np.where(usable, 1.0, np.nan)[:, None]
        self.past = np.nan_to_num(filled(filled(history.asfr), axis=2))
        telling = np.isin(history.age, np.arange(TELLING_AGES[0], TELLING_AGES[1] + 1))
        whole = usable[:, telling].sum(axis=1) > TELLING_AGES[1] - TELLING_AGES[0]
        whole &= scope.whole
        inner = telling if telling.any() else slice(None)
        self.years = known[:, -WINDOW:, inner].all(axis=2).sum(axis=1)
        self.fallback = (self.years < WINDOW) | ~whole

        rates = self.past
        # A part of a population's fertility is read as if it were all of a typical one's.
        size = rates[:, -1, self.frame.ages].sum(axis=1) + 1e-9
        factor = np.where(whole, 1.0, CENTRAL_TFR / size)[:, None, None]
        inside = rates[:, :, self.frame.ages] * factor
        reached = cumulated(inside)[:, -1] + inside[:, -1]
        recent = self.frame.latest(rates) * factor
        self.origins = Origins(recent, reached, self.frame.exact_age, whole)
        self.change = self.frame.fitted(
            self.origins.terms(self.frame.horizons), TERMS, model.change
        )
        self.offset = offset_for(rates[:, -1] * factor[:, 0])[:, None] / factor
        self.centre = (rates[:, -1:] + self.offset) * np.exp(self.change)
        self.rates = np.maximum(self.centre - self.offset, 0) * (rates[:, -1:].any(2)[..., None])

    @cached_property
    def error(self) -> np.ndarray:
        """The expected size of the error in ln(rate + offset)."""
        terms = self.origins.error_terms(self.frame.horizons, self.change[..., self.frame.ages])
        widening = 1 + SHORT_WIDENING * (WINDOW - self.years.clip(1)) / (WINDOW - 1)
        size = np.exp(self.frame.fitted(terms, ERROR_TERMS, self.model.error))
        return paths.WIDTH * widening[:, None, None] * size

    def sample(self, i: int, scales: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        u = paths.surfaces(len(scales), self.history.horizon, self.history.exact_age, rng)
        u *= scales
        u *= self.error[i]
        # This is exp(asinh(u)): like exp(u) for small errors, without its explosive tail.
        u += np.sqrt(1 + u * u)
        u *= self.centre[i]
        u -= self.offset[i]
        return np.maximum(u, 0, out=u)


class _Orders:
    """The forecast intensities that share a total between orders."""

    def __init__(self, history: History, model: Model, scope: Scope, total: _Total) -> None:
        self.model, self.scope, self.total, self.frame = model, scope, total, total.frame
        given = history.asfr_by_order
        self.wanted = given is not None
        if given is None:
            if scope.whole or not scope.from_first:
                self.known = np.zeros(len(history.asfr), dtype=bool)
                self.count = 0
                return
            # First births alone stand as the total, and still may not outnumber the women.
            given = history.asfr[..., None]
        self.count = given.shape[-1]
        recent = ~np.isnan(given[:, -LONGEST_CARRY - 1 :].sum(axis=-1)).all(axis=1)
        self.mask = np.where(recent, total.mask[:, 0], np.nan)[:, None, :, None]
        self.known = recent[:, self.frame.ages].any(axis=1)
        parts = by_order.classes(total.past, given, self.count - history.open_last)
        if not scope.from_first:
            shares = parts[:, -1] + 1e-6 * smooth(parts[:, -1].swapaxes(1, 2), 0).swapaxes(1, 2)
            self.shares = shares / (shares.sum(axis=-1, keepdims=True) + 1e-300)
            return
        intensity, reached = by_order.intensities(parts)
        self.reached = reached[:, -1]
        self.groups = np.minimum(np.arange(parts.shape[-1]), by_order.GROUPS - 1)
        origins = by_order.OrderOrigins(
            self.frame.latest(intensity).swapaxes(2, 3),
            parts[:, -1, self.frame.ages].swapaxes(1, 2),
        )
        change = [
            self.frame.fitted(terms, by_order.ORDER_TERMS, model.order_change[group])
            for terms, group in zip(origins.terms(self.frame.horizons), self.groups, strict=True)
        ]
        # Where the latest year has no birth of any order, the neighbouring ages decide.
        now = intensity[:, -1].swapaxes(1, 2)
        now = (now + 0.01 * smooth(now, 0) + 1e-30).swapaxes(1, 2)
        self.intensity = now[:, None] * np.exp(np.stack(change, axis=-1))

    @cached_property
    def error(self) -> np.ndarray:
        """The expected size of the error in the log intensities, by horizon, age and order."""
        terms, names = by_order.order_error_terms(self.frame.horizons), by_order.ORDER_ERROR_TERMS
        logs = [self.frame.fitted(terms, names, self.model.order_error[g])[0] for g in self.groups]
        return paths.ORDER_WIDTH * np.exp(np.stack(logs, axis=-1))

    def split(
        self,
        i: int,
        total: np.ndarray,
        scales: np.ndarray | None = None,
        rng: np.random.Generator | None = None,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Paths of the total and of its orders, which get errors of their own if `rng` is given."""
        if not self.known[i]:
            unknown = np.broadcast_to(np.nan, (*total.shape, self.count))
            return total * self.total.mask[i], unknown if self.wanted else None
        if not self.scope.from_first:
            parts = total[..., None] * self.shares[i]
        elif rng is None or scales is None:
            parts = by_order.shared(total, self.intensity[i], self.reached[i])
        else:
            shocks = scales * paths.walks(*total.shape[:2], self.groups.size, rng)
            parts = by_order.shared(total, self.intensity[i], self.reached[i], self.error, shocks)
        parts = parts[..., : self.count]
        if np.isnan(self.mask[i]).any():
            parts = parts * self.mask[i]
        total = total * self.total.mask[i] if self.scope.whole else parts.sum(axis=-1)
        return total, parts if self.wanted else None
