"""The two kinds of regression behind the model: for a change, and for the size of its error.

Each coefficient is a curve over age, held as the weights of `CURVES` cosines.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xfert.forecasting.pooled.terms import Terms, growth

CURVES = 4
#: The horizons that are fitted. Neighbouring ones say nearly the same, so each stands for several.
HORIZONS = np.array([1, 2, 3, 5, 7, 10, 14, 19, 25])
#: The years in which the weight of an outcome halves.
HALF_LIFE = 15.0
ERROR_RIDGE = 100.0
#: Outcomes enter the fit this many years at a time.
STEP = 5


@dataclass(frozen=True)
class Loss:
    """What a regression of changes minimises."""

    ridge: float
    #: At ten years, errors in the logarithm count by their square up to this size, then linearly.
    huber: float
    #: The years of horizon in which the weight of an outcome halves.
    horizon_half_life: float


def curves(exact_age: np.ndarray) -> np.ndarray:
    """The cosines, by age. They are flat before 16.5 and after 42.5."""
    return np.cos(np.pi * np.outer(((exact_age - 16.5) / 26).clip(0, 1), np.arange(CURVES)))


def predict(
    terms: Terms, names: tuple[str, ...], coefficients: np.ndarray, exact_age: np.ndarray
) -> np.ndarray:
    """The fitted values by origin, horizon and age, from coefficients by term and curve."""
    simple, weights = [], []
    others: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for name, by_age in zip(names, coefficients @ curves(exact_age).T, strict=True):
        term = terms[name]
        if term.values.ndim == 2:
            simple.append(term.values * by_age)
            weights.append(term.weights)
        else:
            # Terms that differ only in their weights are multiplied out once.
            _, factor = others.get(id(term.values), (None, 0.0))
            others[id(term.values)] = term.values, factor + np.outer(term.weights, by_age)
    result = np.transpose(weights) @ np.stack(np.broadcast_arrays(*simple), axis=1)
    for values, factor in others.values():
        result += values * factor
    return result


@dataclass(frozen=True)
class Cases:
    """The pairs of an origin and a horizon whose outcome is known, in the order of its year."""

    origin: np.ndarray
    #: Positions in `HORIZONS`.
    horizon: np.ndarray
    #: The years from each outcome to the latest.
    since: np.ndarray
    #: The curves, by age. A regression of the TFR has one age and one curve.
    basis: np.ndarray

    @classmethod
    def of(cls, known: np.ndarray, years: np.ndarray, basis: np.ndarray) -> "Cases":
        """From what is `known` by origin and horizon, and the `years` of the origins."""
        origin, horizon = np.nonzero(known)
        due = years[origin] + HORIZONS[horizon]
        order = np.argsort(due, kind="stable")
        return cls(origin[order], horizon[order], due.max() - due[order], basis)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """Values by origin, perhaps horizon, and age, as single floats by age and case."""
        if values.ndim == 3:
            flat = values.reshape(-1, values.shape[-1])
            at = self.origin * HORIZONS.size + self.horizon
        else:
            flat, at = values, self.origin
        return np.ascontiguousarray(flat.T, np.float32).take(at, axis=1, mode="clip")

    def design(self, terms: Terms, names: tuple[str, ...]) -> np.ndarray:
        """The terms by age, term and case."""
        rows = np.empty((len(self.basis), len(names), self.origin.size), np.float32)
        for k, name in enumerate(names):
            values, weights = terms[name]
            np.multiply(self.pick(values), weights.astype(np.float32)[self.horizon], out=rows[:, k])
        return rows

    @staticmethod
    def recency(since: np.ndarray) -> np.ndarray:
        """The weight of outcomes that lie some years before the latest."""
        return 0.5 ** (since / HALF_LIFE)

    def fitted(self, rows: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The values of a regression on some cases of a `design`, by age and case."""
        return ((self.basis @ coefficients.T).astype(np.float32)[:, None] @ rows)[:, 0]


def fit_changes(
    cases: Cases, rows: np.ndarray, outcome: np.ndarray, weight: np.ndarray, loss: Loss
) -> tuple[np.ndarray, np.ndarray]:
    """A robust ridge regression, updated every `STEP` years as outcomes become known.

    Returns the last coefficients, and the error of each case before it entered the fit.
    """
    basis, shape = cases.basis, (rows.shape[1], cases.basis.shape[1])
    by_horizon = np.gradient(HORIZONS) * 0.5 ** ((HORIZONS - 10) / loss.horizon_half_life)
    by_case = by_horizon[cases.horizon] * cases.recency(cases.since)
    weight = weight * by_case.astype(np.float32)
    bend = (loss.huber * growth(HORIZONS)).astype(np.float32)[cases.horizon]
    coefficients: np.ndarray = np.zeros(shape)
    error = np.empty_like(outcome)
    normal, moment = np.diag(_penalty(shape, loss.ridge)), np.zeros(shape)
    starts = np.flatnonzero(np.diff(cases.since // STEP, prepend=-1))
    for start, stop in pairwise([*starts, cases.since.size]):
        new = np.s_[..., start:stop]
        error[new] = outcome[new] - cases.fitted(rows[new], coefficients)
        weighted = rows[new] * (weight[new] / np.maximum(abs(error[new]), bend[new]))[:, None]
        normal += _on_curves(weighted @ rows[new].swapaxes(1, 2), basis)
        moment += (weighted @ outcome[new][..., None])[..., 0].T @ basis
        coefficients = np.linalg.solve(normal, moment.ravel()).reshape(shape)
    return coefficients, error


def fit_errors(
    cases: Cases, rows: np.ndarray, error: np.ndarray, weight: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """A gamma regression with a log link for the absolute size of `error`, shrunk to `prior`."""
    weight = weight * cases.recency(cases.since).astype(np.float32)
    size, weighted = abs(error), rows * weight[:, None]
    penalty = _penalty(prior.shape, ERROR_RIDGE)
    normal = _on_curves(weighted @ rows.swapaxes(1, 2), cases.basis) + np.diag(penalty)
    coefficients = prior.copy()
    for _ in range(30):
        excess = np.minimum(size * np.exp(cases.fitted(rows, -coefficients)), 8) - 1
        score = (weighted @ excess[..., None])[..., 0].T @ cases.basis
        step = np.linalg.solve(normal, score.ravel() - penalty * (coefficients - prior).ravel())
        coefficients += step.reshape(prior.shape) / max(1, 2 * abs(step).max())
        if abs(step).max() < 3e-3:
            break
    return coefficients


def _on_curves(gram: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Normal equations for the weights of the cosines, from those of each age."""
    (ages, count, _), size = gram.shape, basis.shape[1]
    pairs = (basis[:, :, None] * basis[:, None]).reshape(ages, -1)
    normal = (gram.reshape(ages, -1).T @ pairs).reshape(count, count, size, size)
    return normal.transpose(0, 2, 1, 3).reshape(count * size, -1)


def _penalty(shape: tuple[int, ...], ridge: float) -> np.ndarray:
    return np.tile(ridge * (1 + np.arange(shape[1]) ** 2 / 10), shape[0])
