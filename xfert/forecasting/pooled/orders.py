"""Birth orders as intensities: births per woman of the cohort who is at risk of them."""

import numpy as np

from xfert.forecasting.pooled.series import OFFSET, cumulated, filled
from xfert.forecasting.pooled.terms import COMMON_TERMS, Origins, Term, Terms, bounded, growth

ORDER_TERMS = (*COMMON_TERMS, "own_level")
ORDER_ERROR_TERMS = ("constant", "horizon")
#: First, second, third and later births each have their own coefficients.
GROUPS = 4
#: Added to the share of women at risk. Rates add up to nearly or more than one first birth per
#: woman in some real cohorts, where a true intensity would be wild.
CUSHION = 0.05
#: The most of the women at risk who can have a birth of a closed order within a year.
HIGHEST_RISK = 0.6
#: The highest progression ratio that a forecast leads to. It is short of 1 because cohorts that
#: are estimated from squares differ a little from the diagonals that the table follows.
HIGHEST_RATIO = 0.995
#: For each group, the value at which its own level is zero, and the factor on its logarithm. The
#: level is the sum of the first-birth intensities, and then each TFR over that of the order before.
_OWN_LEVELS = ((1.6, 2.0), (0.75, 3.0), (0.4, 1.0), (0.55, 1.0))


def classes(total: np.ndarray, orders: np.ndarray, closed: int) -> np.ndarray:
    """The first `closed` orders, and an open class with the rest, without gaps in time.

    In years without orders, the total is shared as in the nearest years that have them.
    """
    first = orders[..., :closed]
    if orders.shape[-1] > closed:
        rest = _summed(orders[..., closed:])
    else:
        rest = np.maximum(total[..., None] - _summed(first), 0)
    parts = np.concatenate([first, rest], axis=-1)
    whole = _summed(parts)
    if not np.isnan(whole).any():
        return parts
    shares = np.nan_to_num(filled(parts / np.where(whole > 0, whole, np.nan)))
    return np.where(np.isnan(whole), shares * total[..., None], parts)


def grouped(parts: np.ndarray) -> np.ndarray:
    """At most `GROUPS` classes, of which the last holds the rest."""
    if parts.shape[-1] <= GROUPS:
        return parts
    return np.concatenate([parts[..., : GROUPS - 1], _summed(parts[..., GROUPS - 1 :])], axis=-1)


def intensities(parts: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
    """Births per woman at risk, in cells whose cohorts have had the births `before`."""
    before = cumulated(parts) if before is None else before
    at_risk = np.concatenate([np.ones_like(before[..., :1]), before[..., :-1]], axis=-1)
    at_risk[..., :-1] -= before[..., :-1]
    return parts / (np.maximum(at_risk, 0) + CUSHION)


def order_terms(
    origins: Origins, intensity: np.ndarray, parts: np.ndarray, group: int, horizons: np.ndarray
) -> Terms:
    """The terms of the change in one group's ln(intensity + offset).

    `intensity` is by origin, year (the latest first) and age. `parts` holds the latest rates by
    origin, age and group.
    """
    sums = parts.sum(axis=1) + 1e-9
    size = sums[:, group] / sums[:, group - 1] if group else intensity[:, 0].sum(axis=1) + 1e-9
    centre, factor = _OWN_LEVELS[group]
    level = bounded(factor * np.log(size / centre)) * origins.whole
    # An open class such as 2+ has no usual size.
    level *= group < parts.shape[-1] - 1 or group == GROUPS - 1
    terms = origins.common_terms(np.log(intensity + OFFSET), parts[..., group] + 0.001, horizons)
    return terms | {"own_level": Term(level[:, None], growth(horizons, 16, 1.2))}


def _summed(parts: np.ndarray) -> np.ndarray:
    return parts @ np.ones((parts.shape[-1], 1))
