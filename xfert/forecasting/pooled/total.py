"""The forecast of the rates of all orders together, and of the TFR alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xfert.core.dataset import parities_from_zero, selected_parity
from xfert.core.labels import derived_by
from xfert.forecasting.interface import History
from xfert.forecasting.pooled.chance import (
    ORDINARY,
    Smoother,
    chance_in_rates,
    with_counts,
)
from xfert.forecasting.pooled.model import Model
from xfert.forecasting.pooled.regression import predict
from xfert.forecasting.pooled.series import (
    WINDOW,
    filled,
    latest,
    model_ages,
    offset_for,
    reached_by,
    sampling_variance,
)
from xfert.forecasting.pooled.terms import (
    CENTRAL_TFR,
    ERROR_TERMS,
    FIRST_TERMS,
    TERMS,
    Origins,
    Terms,
)
from xfert.forecasting.pooled.tfr_model import TFR_ERROR_TERMS, TfrOrigins, above
from xfert.lexis.rates import find

#: Rates that span these ages show a population's level of fertility.
TELLING_AGES = (18, 39)
#: A rate that is unknown at the jump-off is carried on from at most this many years before it.
LONGEST_CARRY = 4
#: The weight of the model of the TFR against that by age. It rises to 1 around the second TFR.
TFR_WEIGHT, TFR_TAKES_OVER = 0.5, 2.8
#: That TFR for split age groups, whose trends by age say less than they seem to.
SPLIT_TAKES_OVER = 1.9
#: Between these TFRs the coefficients by age give way to those of high fertility.
TRANSITION = (2.0, 2.6)
#: How far the logarithm of each trait may pass the model's experience without a flag.
_MARGINS = np.array([0.05, 0.015, 0.05])


@dataclass(frozen=True)
class Scope:
    """Which births the rates cover, and how they were made."""

    #: Whether the total covers all orders, and is not one order or the sum of some.
    whole: bool
    #: Whether the orders run from the first, with none left out.
    from_first: bool
    #: Whether the years are interpolated from longer periods.
    interpolated: bool
    #: Whether the ages are split from groups.
    split: bool

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Scope":
        parity = selected_parity(ds)
        return cls(
            parity is None and find(ds, "asfr", check=False) is not None,
            parity == 0 or parities_from_zero(ds),
            derived_by(ds, "split_periods"),
            derived_by(ds, "split_ages"),
        )


def traits(tfr: np.ndarray, rates: np.ndarray, exact_age: np.ndarray) -> np.ndarray:
    """`TRAITS` by schedule."""
    shares = (rates + 1e-12) / (rates + 1e-12).sum(axis=1, keepdims=True)
    mean = shares @ exact_age
    return np.stack([tfr, mean, np.sqrt((shares @ exact_age**2 - mean**2).clip(1e-6))], axis=1)


def smoothed_origins(
    rates: np.ndarray,
    reached: np.ndarray,
    exact_age: np.ndarray,
    whole: np.ndarray,
    shown: np.ndarray,
    smoother: Smoother,
) -> Origins:
    """Origins from smoothed `rates`, in which chance was `shown` before they were smoothed."""
    # A small cohort's lead over the period's rates is mostly luck.
    period = rates[:, 0].cumsum(axis=1)
    reached = period + smoother.trust(1e-3)[:, None] * (reached - period)
    return Origins(rates, reached, exact_age, whole, np.minimum(shown, ORDINARY))


class Tfr:
    """The forecast of the TFR from its own past, and what its sample paths need."""

    def __init__(
        self,
        recent: np.ndarray,
        smoother: Smoother,
        years: np.ndarray,
        model: Model,
        scope: Scope,
        horizon: int,
    ) -> None:
        """`recent` is the smoothed TFR, the latest year first, of which `years` were seen."""
        self.model, self.smoother, self.horizons = model, smoother, np.arange(1, horizon + 1)
        self.now, self.interpolated = recent[:, 0].clip(1e-9), scope.interpolated
        self.lacking = lacking(years)
        telling = smoother.trust(4e-4) * (1 - self.lacking) * (not scope.interpolated)
        self._origins = TfrOrigins(recent.clip(1e-9), telling)
        #: The change in ln(TFR), by population and horizon.
        self.change = self._origins.change(model.tfr_change, self.horizons)

    @cached_property
    def error(self) -> np.ndarray:
        """The expected size of the error in ln(TFR), by population and horizon."""
        terms = self._origins.error_terms(self.horizons)
        pairs = zip(TFR_ERROR_TERMS, self.model.tfr_error, strict=True)
        return np.exp(sum(terms[name].values * (k * terms[name].weights) for name, k in pairs))

    def unfamiliar(self, measured: np.ndarray) -> np.ndarray:
        """Whether any of the first traits, as `measured`, is beyond the model's experience."""
        count = measured.shape[1]
        low, high = self.model.experience[:count].T
        room = np.exp(_MARGINS[:count])
        return ((measured < low / room) | (measured > high * room)).any(axis=1)


class Total:
    """The forecast of the total. It is finite even at the ages that are `unknown`."""

    #: The model of the TFR, which models of version 1 lack.
    tfr: Tfr | None = None

    def __init__(self, history: History, model: Model, scope: Scope) -> None:
        self.history, self.model, self.scope = history, model, scope
        self.horizons = np.arange(1, history.horizon + 1)
        self.ages = ages = model_ages(history.exact_age)
        self.exact_age = history.exact_age[ages]
        self._telling = (history.age >= TELLING_AGES[0]) & (history.age <= TELLING_AGES[1])
        self.unknown = np.isnan(history.asfr[:, -LONGEST_CARRY - 1 :]).all(axis=1)
        whole = (self._telling & ~self.unknown).sum(axis=1) > TELLING_AGES[1] - TELLING_AGES[0]
        self.whole = whole = whole & scope.whole
        seen = self._seen(history.asfr)
        self.years = seen.sum(axis=1)
        self.fallback = (self.years < WINDOW) | ~whole

        # No living cohort began earlier than this.
        recent = history.asfr[:, -WINDOW - history.age.size :]
        self.past = filled(recent)
        if np.isnan(self.past[:, -1]).any():
            self.past = np.nan_to_num(filled(self.past, axis=2))
        window = latest(self.past)
        reached = reached_by(self.past[:, :, ages])
        if model.version > 1:
            shown = chance_in_rates(window[:, :, ages], seen)
            smoother = Smoother(self._chance(shown, seen), seen)
            window = smoother(window)
        self.now = window[:, 0]
        # A part of a population's fertility is read as if it were all of a typical one's.
        size = self.now[:, ages].sum(axis=1, keepdims=True) + 1e-9
        factor = np.where(whole[:, None], 1.0, CENTRAL_TFR / size)
        rates, reached = window[:, :, ages] * factor[:, None], reached * factor
        if model.version > 1:
            self.origins = smoothed_origins(rates, reached, self.exact_age, whole, shown, smoother)
            tfr = window.sum(axis=2) * factor
            self.tfr = Tfr(tfr, smoother, self.years, model, scope, history.horizon)
        else:
            self.origins = Origins(rates, reached, self.exact_age, whole, sampling_variance(rates))
        self.offset = offset_for(self.now * factor) / factor
        names = TERMS if model.version > 1 else FIRST_TERMS
        terms = self.origins.terms(self.horizons, names)
        #: The change in ln(rate + offset), by population, horizon and age.
        self.change = self.fitted(terms, names, model.change)
        #: How far, from 0 to 1, each population follows the coefficients of high fertility.
        self.high = np.zeros(whole.size)
        if self.tfr is not None and (model.high_change != model.change).any():
            self.high = np.interp(self.tfr.now, TRANSITION, (0, 1))
        if self.high.any():
            more = self.fitted(terms, names, model.high_change - model.change)
            self.change += self.high[:, None, None] * more

    def years_in(self, rates: np.ndarray) -> np.ndarray:
        """How many of the last `WINDOW` years have rates at the main ages."""
        return self._seen(rates).sum(axis=1)

    def fitted(self, terms: Terms, names: tuple[str, ...], coefficients: np.ndarray) -> np.ndarray:
        """A regression's values by population, horizon and every age of the data."""
        nearest = np.arange(self.history.age.size) - self.ages.start
        return predict(terms, names, coefficients, self.exact_age).take(nearest, -1, mode="clip")

    @cached_property
    def centre(self) -> np.ndarray:
        """Rate + offset, by the model by age. A population with no births has none later."""
        start = (self.now + self.offset) * self.now.any(axis=1, keepdims=True)
        centre = np.exp(self.change)
        centre *= start[:, None]
        return centre

    @cached_property
    def error(self) -> np.ndarray:
        """The expected size of the error in ln(rate + offset)."""
        terms = self.origins.error_terms(self.horizons, self.change[..., self.ages])
        return np.exp(self.fitted(terms, ERROR_TERMS, self.model.error))

    @cached_property
    def point(self) -> np.ndarray:
        """The rates, scaled so that their sum is a geometric mean of the two models' TFRs."""
        rates = self.centre - self.offset[:, None]
        np.maximum(rates, 0, out=rates)
        if self.tfr is not None:
            middle = SPLIT_TAKES_OVER if self.scope.split else TFR_TAKES_OVER
            weight = TFR_WEIGHT + (1 - TFR_WEIGHT) * above(self.tfr.now, middle)
            weight = (weight if self.model.change.any() else 1.0) * self.whole
            sums = rates @ np.ones(rates.shape[2]) + 1e-300
            goal = self.tfr.now[:, None] * np.exp(self.tfr.change)
            rates *= ((goal / sums) ** weight[:, None])[..., None]
        return rates

    def unfamiliar(self) -> np.ndarray:
        """Whether each population is unlike any that the model has learnt from."""
        if self.tfr is None:
            return np.zeros(self.whole.size, bool)
        measured = traits(self.tfr.now, self.now[:, self.ages], self.exact_age)
        return self.tfr.unfamiliar(measured) & self.whole

    def _seen(self, rates: np.ndarray) -> np.ndarray:
        """Which years of the window, the latest first, have rates at the main ages."""
        inner = self._telling if self._telling.any() else slice(None)
        return seen_years(~np.isnan(rates[:, -WINDOW:, inner]).any(axis=2))

    def _chance(self, shown: np.ndarray, seen: np.ndarray) -> np.ndarray:
        smoothed = self.history.inputs.get("smoothed births")
        births = self.history.inputs.get("births", smoothed)
        if births is None:
            return shown
        births = latest(births).reshape(*seen.shape, -1)
        totals = np.where(np.isnan(births).all(axis=2), np.nan, np.nansum(births, axis=2))
        return with_counts(shown, totals, seen, smoothed is not None)


def lacking(years: np.ndarray) -> np.ndarray:
    """How much of the window is missing when it has `years`: from 0 for all, to 1 for just one."""
    return (WINDOW - years.clip(1)) / (WINDOW - 1)


def seen_years(known: np.ndarray) -> np.ndarray:
    """`known`, which is by population and year, as a window with the latest year first."""
    seen = np.zeros((len(known), WINDOW), bool)
    seen[:, : known.shape[1]] = known[:, : -WINDOW - 1 : -1]
    return seen
