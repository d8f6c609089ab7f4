"""The model of the TFR alone, from its level and its recent pace."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfert.forecasting.pooled.terms import Term, Terms, bounded, growth

#: The effect of the level is piecewise linear in ln(TFR) between these, and flat beyond them.
KNOTS = (1.0, 1.4, 1.7, 2.1, 3.0, 4.5, 6.5)
#: The years over which the mean change is taken.
SPANS = (1, 3, 6, 9)
#: The pace has its own effects below and above the first TFR, and further ones above the second.
HIGH, VERY_HIGH = 2.3, 4.5
#: A year's change in ln(TFR) is squeezed within this bound.
LEAP = 0.06
#: Each effect is the sum of a quick and a slow one, which level off over these many years.
TIME_SCALES = (3.0, 20.0)
#: The mean size of a country's second differences in ln(TFR).
TYPICAL_JITTER = 0.025

TFR_TERMS = (
    *(f"level_{knot}" for knot in KNOTS),
    *(
        f"{pace}_{band}"
        for band in ("low", "high", "very_high")
        for pace in (*(f"change_{span}" for span in SPANS), "speed")
    ),
)
TFR_ERROR_TERMS = (
    *("constant", "horizon", "jitter", "jitter_at_first", "speed"),
    *("high", "high_later", "very_high"),
)


def time_curves(horizons: np.ndarray) -> np.ndarray:
    """How the quick and the slow effects build up, by horizon. Both are 1 at ten years."""
    scales = np.array(TIME_SCALES)
    return np.expm1(-horizons[:, None] / scales) / np.expm1(-10 / scales)


def above(tfr: np.ndarray, level: float) -> np.ndarray:
    """A smooth step from 0 to 1 as `tfr` passes `level`."""
    return 0.5 + 0.5 * np.tanh(np.log(tfr / level) / 0.3)


@dataclass(frozen=True)
class TfrOrigins:
    """The TFR of some populations, each up to the year that a forecast starts from."""

    #: By origin and year, the latest year first. It is positive.
    tfr: np.ndarray
    #: How far, from 0 to 1, the series shows its real ups and downs. A short, smoothed or
    #: interpolated one does not, and its calm says nothing of its future.
    telling: np.ndarray

    def terms(self) -> np.ndarray:
        """`TFR_TERMS` by origin."""
        level, knots = np.log(self.tfr[:, 0]), np.log(KNOTS)
        place = np.interp(level, knots, np.arange(knots.size))
        hats = np.maximum(1 - abs(place[:, None] - np.arange(knots.size)), 0)
        high, very_high = self._bands
        pace = self._pace
        return np.concatenate([hats, pace * (1 - high), pace * high, pace * very_high], axis=1)

    def change(self, coefficients: np.ndarray, horizons: np.ndarray) -> np.ndarray:
        """The forecast change in ln(TFR), by origin and horizon."""
        return self.terms() @ coefficients @ time_curves(horizons).T

    def error_terms(self, horizons: np.ndarray) -> Terms:
        """The terms of the logarithm of the mean absolute error in ln(TFR)."""
        jitter = abs(np.diff(np.log(self.tfr), 2)).mean(axis=1).clip(0.004, 0.15)
        jitter = (np.log(jitter / TYPICAL_JITTER) * self.telling)[:, None]
        one, flat, later = np.ones((1, 1)), np.ones(horizons.size), np.log(growth(horizons, 20, 1))
        high, very_high = self._bands
        return {
            "constant": Term(one, flat),
            "horizon": Term(one, later),
            "jitter": Term(jitter, flat),
            "jitter_at_first": Term(jitter, horizons**-0.5),
            "speed": Term(self._pace[:, -1:] - 0.6, flat),
            "high": Term(high, flat),
            "high_later": Term(high, later),
            "very_high": Term(very_high, flat),
        }

    @cached_property
    def _bands(self) -> tuple[np.ndarray, np.ndarray]:
        return above(self.tfr[:, :1], HIGH), above(self.tfr[:, :1], VERY_HIGH)

    @cached_property
    def _pace(self) -> np.ndarray:
        """The mean change over each span, then the size of that over three years, in 2% a year."""
        steps = bounded(-np.diff(np.log(self.tfr)), LEAP).cumsum(axis=1) / 0.02
        means = steps[:, np.array(SPANS) - 1] / SPANS
        return np.concatenate([means, abs(means[:, 1:2])], axis=1)
