"""The two regressions behind the model: for the change in a rate, and for the size of its error.

Terms have the shape (term, origin, horizon, age). Each coefficient is a curve over age, held as
the weights of `CURVES` cosines.
"""

from dataclasses import dataclass

import numpy as np

from xfert.forecasting.pooled.terms import growth

CURVES = 4
#: The horizons that are fitted. Neighbouring ones say nearly the same, so each stands for several.
HORIZONS = np.array([1, 2, 3, 5, 7, 10, 14, 19, 25])
#: The years in which the weight of an outcome halves, with its own age and with its horizon.
HALF_LIFE = 40.0
HORIZON_HALF_LIFE = 16.0
#: The same for past errors.
ERROR_HALF_LIFE = 15.0
RIDGE = 1000.0
ERROR_RIDGE = 100.0
#: At ten years, errors in the logarithm count by their square up to this size, and then linearly.
HUBER = 0.3


def curves(exact_age: np.ndarray) -> np.ndarray:
    """The cosines, by age. They are flat before 16.5 and after 42.5."""
    return np.cos(np.pi * np.outer(((exact_age - 16.5) / 26).clip(0, 1), np.arange(CURVES)))


def predict(terms: np.ndarray, coefficients: np.ndarray, exact_age: np.ndarray) -> np.ndarray:
    """The fitted values, from coefficients of shape (term, curve) or (origin, term, curve)."""
    by_age = (coefficients @ curves(exact_age).T).astype(terms.dtype)
    return np.einsum("knha,nka->nha" if by_age.ndim == 3 else "knha,ka->nha", terms, by_age)


@dataclass(frozen=True)
class Cases:
    """Outcomes at `HORIZONS`, by origin, horizon and age. They are NaN where unknown."""

    outcome: np.ndarray
    #: How much each origin and age matters.
    weight: np.ndarray
    #: The year of each origin, and the last year of the data.
    year: np.ndarray
    last_year: int
    exact_age: np.ndarray


def fit_changes(terms: np.ndarray, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """A robust ridge regression, updated year by year as outcomes become known.

    Returns the last coefficients, and the forecast from each origin with those of its own year.
    """
    count, ages = len(terms), cases.exact_age.size
    basis, first = curves(cases.exact_age), int(cases.year.min())
    path = np.zeros((cases.last_year - first + 1, count, CURVES))
    gram, moment = np.zeros((ages, count, count)), np.zeros((ages, count))
    by_horizon = np.gradient(HORIZONS) * 0.5 ** ((HORIZONS - 10) / HORIZON_HALF_LIFE)
    bend, due = HUBER * growth(HORIZONS)[:, 0], cases.year[:, None] + HORIZONS - first
    for step in range(1, len(path)):
        origin, horizon = np.nonzero(due == step)
        rows = np.ascontiguousarray(terms[:, origin, horizon].transpose(2, 0, 1), dtype=float)
        outcome = cases.outcome[origin, horizon].T
        error = outcome - ((basis @ path[step - 1].T)[:, None] @ rows)[:, 0]
        weight = (
            cases.weight[origin].T * by_horizon[horizon] / np.maximum(abs(error), bend[horizon])
        )
        weighted = rows * np.nan_to_num(weight)[:, None]
        gram = 0.5 ** (1 / HALF_LIFE) * gram + weighted @ rows.transpose(0, 2, 1)
        moment = (
            0.5 ** (1 / HALF_LIFE) * moment + (weighted @ np.nan_to_num(outcome)[..., None])[..., 0]
        )
        normal = _on_curves(gram, basis) + np.diag(_penalty(count, RIDGE))
        path[step] = np.linalg.solve(normal, (moment.T @ basis).ravel()).reshape(count, CURVES)
    return path[-1], predict(terms, path[cases.year - first], cases.exact_age)


def fit_errors(terms: np.ndarray, cases: Cases, prior: np.ndarray) -> np.ndarray:
    """A gamma regression with a log link for the outcomes' absolute size, shrunk to `prior`."""
    basis, size = curves(cases.exact_age), abs(cases.outcome)
    since = cases.last_year - cases.year[:, None] - HORIZONS
    weight = 0.5 ** (since.clip(0) / ERROR_HALF_LIFE)[..., None] * cases.weight[:, None]
    weight, size = (weight * ~np.isnan(size)).astype(terms.dtype), np.nan_to_num(size)
    rows = np.ascontiguousarray(terms.reshape(len(terms), -1, len(basis)).transpose(2, 0, 1))
    weighted = rows * weight.reshape(-1, len(basis)).T[:, None]
    size = np.ascontiguousarray(size.reshape(-1, len(basis)).T, dtype=terms.dtype)
    penalty = _penalty(len(terms), ERROR_RIDGE)
    normal = _on_curves(weighted @ rows.transpose(0, 2, 1), basis) + np.diag(penalty)
    coefficients = prior.copy()
    for _ in range(30):
        expected = np.exp((basis @ coefficients.T).astype(terms.dtype)[:, None] @ rows)[:, 0]
        excess = np.minimum(size / expected, 8) - 1
        score = (weighted @ excess[..., None])[..., 0].T @ basis
        step = np.linalg.solve(normal, score.ravel() - penalty * (coefficients - prior).ravel())
        coefficients += step.reshape(prior.shape) / max(1, 2 * abs(step).max())
        if abs(step).max() < 3e-3:
            break
    return coefficients


def _on_curves(gram: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Normal equations for the weights of the cosines, from those of each age."""
    ages, count, _ = gram.shape
    pairs = (basis[:, :, None] * basis[:, None]).reshape(ages, -1)
    normal = (gram.reshape(ages, -1).T @ pairs).reshape(count, count, CURVES, CURVES)
    return normal.transpose(0, 2, 1, 3).reshape(count * CURVES, -1)


def _penalty(count: int, ridge: float) -> np.ndarray:
    return np.tile(ridge * (1 + np.arange(CURVES) ** 2 / 3), count)
