"""Projecting a batch of populations with a fitted model."""

from functools import cached_property

import numpy as np

from xfert.forecasting.interface import Draws, History, Projection
from xfert.forecasting.pooled import orders as by_order
from xfert.forecasting.pooled.chance import Smoother, chance_in_totals
from xfert.forecasting.pooled.model import Model
from xfert.forecasting.pooled.paths import Paths, TfrPaths, path_scales, walks
from xfert.forecasting.pooled.series import WINDOW, cumulated, filled, latest, offset_for, smooth
from xfert.forecasting.pooled.terms import horizon_terms
from xfert.forecasting.pooled.total import (
    LONGEST_CARRY,
    TELLING_AGES,
    Scope,
    Tfr,
    Total,
    seen_years,
)
from xfert.kernels.pooled import share_out, table_total
from xfert.schema import Status

#: The size of the orders' errors in paths, against the mean absolute error of past forecasts, by
#: the version of the model.
ORDER_WIDTH = {1: 0.9, 2: 0.8}
#: The weight of the parity table in the total, when the orders cover `WINDOW` years.
TABLE_WEIGHT = 0.4
#: The same when the rates are only those of the first orders, for which the table is made.
PART_TABLE_WEIGHT = 1.0


class _Orders:
    """The forecast intensities, which pull on the total and share it between the orders."""

    def __init__(self, given: np.ndarray, scope: Scope, total: Total) -> None:
        self.scope, self.total, self.count = scope, total, given.shape[-1]
        given = given[:, -total.past.shape[1] :]
        seen = given[:, -WINDOW:].sum(axis=-1)
        self.years = total.years_in(seen)
        self.unknown = total.unknown | np.isnan(seen[:, -LONGEST_CARRY - 1 :]).all(axis=1)
        parts = by_order.classes(total.past, given, self.count - total.history.open_last)
        recent = latest(parts) if total.tfr is None else total.tfr.smoother(latest(parts))
        self.classes, self.now = parts.shape[-1], recent[:, 0].swapaxes(1, 2)
        #: How far, from 0 to 1, the cohorts' parities are more than chance.
        self.trust = np.ones(len(parts)) if total.tfr is None else total.tfr.smoother.trust(1e-3)
        if scope.from_first:
            before = latest(cumulated(parts))
            self.reached = np.ascontiguousarray((before[:, 0] + parts[:, -1]).swapaxes(1, 2))
            if (small := self.trust < 1).any():
                steady = recent[small].cumsum(axis=2) - recent[small]
                before[small] = steady + (self.trust[small] * (before[small] - steady).T).T
            self._forecast(recent, before)

    def _forecast(self, parts: np.ndarray, before: np.ndarray) -> None:
        """From the rates of a window, and the births that their cohorts had `before`."""
        total, model = self.total, self.total.model
        groups, earlier = (by_order.grouped(a[:, :, total.ages]) for a in (parts, before))
        recent, change = by_order.intensities(groups, earlier), []
        for g in range(groups.shape[-1]):
            terms = by_order.order_terms(
                total.origins, recent[..., g], groups[:, 0], g, total.horizons
            )
            change.append(total.fitted(terms, by_order.ORDER_TERMS, model.order_change[g]))
        self.groups = np.minimum(np.arange(self.classes), by_order.GROUPS - 1)
        now = by_order.intensities(parts[:, 0], before[:, 0]).swapaxes(1, 2)[:, None]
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
        weight *= self.trust**2 * (1 - total.high) * (total.history.age[0] <= TELLING_AGES[0])
        return (weight[:, None] * ~self.unknown)[:, None] * (change - total.change)

    @cached_property
    def _error(self) -> np.ndarray:
        """The expected size of the error in the log intensities, by horizon, order and age."""
        total, names = self.total, by_order.ORDER_ERROR_TERMS
        terms = horizon_terms(total.horizons)
        logs = [total.fitted(terms, names, total.model.order_error[g])[0] for g in self.groups]
        return ORDER_WIDTH[total.model.version] * np.exp(np.stack(logs, axis=1))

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
    total = Total(history, model, scope)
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

    def sample(i: int, draws: Draws, split: bool) -> tuple[np.ndarray, np.ndarray | None]:
        # With a stream each, the total is the same whether or not orders are drawn.
        for_total, for_orders = draws.rng.spawn(2)
        scales = path_scales(draws.size, draws.rng)
        shocks = None
        if orders and (split or not scope.whole):
            shocks = walks(scales, history.horizon, orders.classes, for_orders)
        return finish(i, paths.sample(i, scales, for_total, draws), split, shocks)

    paths, status = Paths(total), _status(total.unfamiliar(), total.fallback)
    if orders is None:
        point = total.point
        if total.unknown.any():
            point = np.where(total.unknown[:, None], np.nan, point)
        return Projection(point, status=status, sample=sample)
    rates, parts = zip(
        *(finish(i, p[None].copy(), True) for i, p in enumerate(total.point)), strict=True
    )
    split = None if history.asfr_by_order is None else np.concatenate(parts)
    return Projection(np.concatenate(rates), split, status, sample=sample)


def project_tfr(history: History, *, model: Model, scope: Scope) -> Projection:
    """The forecast of a TFR that comes without ages, and a way to draw paths around it."""
    past = history.asfr[..., 0]
    seen = seen_years(~np.isnan(past))
    smoother = Smoother(chance_in_totals(past[:, -2 * WINDOW :]), seen)
    recent, years = smoother(latest(filled(history.asfr)))[..., 0], seen.sum(axis=1)
    tfr = Tfr(recent, smoother, years, model, scope, history.horizon)
    point, paths = recent[:, :1] * np.exp(tfr.change), TfrPaths(tfr, history)
    return Projection(
        asfr=point[..., None],
        status=_status(tfr.unfamiliar(recent[:, :1]), years < WINDOW),
        sample=lambda i, draws, _: (paths.sample(i, point[i], draws), None),
    )


def _status(unfamiliar: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    status = np.where(fallback, Status.FALLBACK_METHOD, Status.OK)
    return np.where(unfamiliar, Status.OUTSIDE_EXPERIENCE, status)
