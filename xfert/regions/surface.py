"""The model behind `smooth`: Poisson births whose log rates drift about a standard.

    births[t, a] ~ Poisson(exposure[t, a] × exp(η[t, a]))
    η[t, a] = standard[t, a] + shock[t] + Σ_k θ_k[t] × basis_k[a] + ε[t, a]

Each θ_k is a random walk, and the first few have a damped trend. The shocks and ε are independent,
so a large population keeps whatever its counts establish. Each round takes one Newton step to the
posterior mode with a Kalman smoother (Durbin and Koopman 2012), and one fixed-point step of the
variances towards their marginal likelihood. Arrays are by (population, time, age).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: The curves over age, and how many of them have a trend. The state is θ, the trends and the shock.
_CURVES, _TRENDS = 12, 4
_STATE = _CURVES + _TRENDS + 1
_DAMPING = 0.9
#: Which variance each curve takes: that of the level, the tilt, coarse shapes or fine ones.
_KIND = np.array([0, 1, 2, 2] + [3] * (_CURVES - 4))
#: The variances that are fitted, as the standard deviations from which they start.
_START = np.array(
    [
        *(0.2, 0.3, 0.3, 0.2),  # θ in the first year
        *(0.02, 0.02, 0.01, 0.03),  # its yearly steps
        *(0.012, 0.012, 0.005),  # the yearly steps of its trend
        0.005,  # the shock
        0.02,  # ε
    ]
)
_STEP, _TREND, _SHOCK, _CELL = 4, 8, 11, 12
#: θ in the first year, when the standard is only a rough guess.
_VAGUE = np.array([2.0, 1.5, 1.0, 1.0])
#: The degrees of freedom that tie a population's variances to its pool's, and those to `_START`.
_TIE, _ANCHOR = 4.0, 1.0
#: A shock or a step in the level gets a variance of its own from this many standard errors.
_SURPRISE = 3.5
_ROUNDS = 10
#: The share of a pool's births from which a population is left out of its own standard.
_NOTICEABLE = 0.01
#: The years of populations that are worked on at once.
_BATCH = 3000


class Fit(NamedTuple):
    """Log rates, their variances, and the variance of the log of their sum over age."""

    log_rate: np.ndarray
    variance: np.ndarray
    total_variance: np.ndarray


@dataclass(frozen=True)
class Grid:
    """Evenly spaced times `step` years apart, and age groups by their middle and width."""

    age: np.ndarray
    width: np.ndarray
    step: int

    def basis(self) -> np.ndarray:
        """A constant, a line and cosines, on a scale that stretches the teens."""
        age = self.age.clip(12.5, 52.5)
        x = (age - 12.5 + 12 * (1 - np.exp((12.5 - age) / 5))) / 52
        k = np.arange(_CURVES)
        curves = np.cos(np.pi * x[:, None] * k) * (3 / k.clip(3)) ** 2
        curves[:, 0], curves[:, 1] = 1.0, (age - 29) / 10
        # Each shape leaves the level of the main ages alone.
        curves[:, 2:] -= np.cos(np.pi * 0.55 * k[2:]) * np.exp(-((0.36 * k[2:]) ** 2) / 2)
        return curves

    def guess(self) -> np.ndarray:
        """The log of a bell-shaped schedule, to start from where there is no pool."""
        knots = (12.5, 15.5, 17.5, 20.5, 25, 29, 33, 38, 42, 46, 50, 55)
        logs = (-10.5, -6.2, -4.1, -2.9, -2.2, -2.1, -2.4, -3.4, -4.7, -7.2, -10, -12)
        within = self.age[:, None] + self.width[:, None] * np.linspace(-0.4, 0.4, 5)
        return np.log(np.exp(np.interp(within, knots, logs)).mean(axis=1))

    def roughness(self) -> np.ndarray:
        """The variance of ε relative to that at the main ages. Rare ages stray further."""
        return 1 + ((self.age.clip(12, 52) - 30) / 10) ** 4

    def transition(self) -> np.ndarray:
        """The state's expectation from that of the time before."""
        matrix, trends = np.eye(_STATE), np.arange(_TRENDS)
        matrix[trends, _CURVES + trends] = self.step
        matrix[_CURVES + trends, _CURVES + trends] = _DAMPING**self.step
        matrix[0, -1], matrix[-1, -1] = -1, 0  # θ_0 carries the shock, for one year
        return matrix


def fit(
    births: np.ndarray, exposure: np.ndarray, grid: Grid, standard: np.ndarray | None = None
) -> Fit:
    """Smooth each population. Unknown cells have no births and no exposure.

    With a `standard` of log rates the populations are a pool, and learn their variances together.
    """
    pooled = standard is not None
    standard = np.broadcast_to(grid.guess() if standard is None else standard, births.shape)
    count, times, _ = births.shape
    prior = np.tile(_START**2, (count, 1))
    if not pooled:
        prior[:, :_STEP] = _VAGUE**2
    variances, extra = prior.copy(), np.zeros((count, times, 2))
    result = Fit(np.empty(births.shape), np.empty(births.shape), np.empty((count, times)))
    squares, freedom = np.empty((2, *prior.shape))
    size = max(1, _BATCH // times)
    batches = [slice(first, first + size) for first in range(0, count, size)]
    for done in range(_ROUNDS):
        for rows in batches:
            data = births[rows], exposure[rows], standard[rows]
            start = result.log_rate[rows] if done else _first_guess(*data)
            found, squares[rows], freedom[rows], extra[rows] = _round(
                *data, start, variances[rows], extra[rows], grid
            )
            for whole, part in zip(result, found, strict=True):
                whole[rows] = part
        if pooled:
            weight = 1 / (squares / prior + _TIE)
            top = (weight * squares).sum(axis=0) + _ANCHOR / _TIE * _START**2
            prior[:] = top / ((weight * freedom).sum(axis=0) + _ANCHOR / _TIE)
        tie = _TIE if pooled else _ANCHOR
        variances = (squares + tie * prior) / (freedom + tie)
    if pooled:
        # The variances are estimates, and so are the pool's. The intervals take both into account.
        variances *= _student(1 / (freedom + _TIE) + 1 / (freedom.sum(axis=0) + _ANCHOR)) ** 2
        for rows in batches:
            data = births[rows], exposure[rows], standard[rows]
            found = _round(*data, result.log_rate[rows], variances[rows], extra[rows], grid)[0]
            result.variance[rows], result.total_variance[rows] = found[1:]
    return result


def _student(inverse: np.ndarray) -> np.ndarray:
    """The 90th percentile of Student's t over the normal's, from 1 / its degrees of freedom."""
    return 1 + 0.66 * inverse + 0.5 * inverse**2


def _first_guess(births: np.ndarray, exposure: np.ndarray, standard: np.ndarray) -> np.ndarray:
    expected = exposure * np.exp(standard)
    own, usual = (a.sum(axis=(1, 2), keepdims=True) + 0.5 for a in (births, expected))
    by_age = births.sum(axis=1, keepdims=True) + 2
    factor = by_age / (expected.sum(axis=1, keepdims=True) + 2 * usual / own)
    return standard + np.log(factor * (births + 5) / (expected * factor + 5))


def _round(
    births: np.ndarray,
    exposure: np.ndarray,
    standard: np.ndarray,
    log_rate: np.ndarray,
    variances: np.ndarray,
    extra: np.ndarray,
    grid: Grid,
) -> tuple[Fit, np.ndarray, np.ndarray, np.ndarray]:
    """One Newton step, with each variance's sum of squares and degrees of freedom.

    `extra` is the variance that single years add to the step in the level and to the shock.
    """
    basis, rough = grid.basis(), grid.roughness()
    pairs = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    mean, cell = exposure * np.exp(log_rate), variances[:, _CELL, None, None] * rough
    kept = 1 / (1 + cell * mean)  # ε is integrated out
    weight, pull = mean * kept, (mean * (log_rate - standard) + births - mean) * kept

    which, scale = _disturbances(exposure.sum(axis=2) > 0, grid.step)
    usual = np.take_along_axis(variances[:, None], which, axis=2) * scale
    noise = usual.copy()
    noise[..., [0, -1]] += extra
    information = (weight @ pairs).reshape(*weight.shape[:2], _CURVES, _CURVES)
    theta, spread, score, precision = kalman(information, pull @ basis, noise, grid.transition())

    curve = theta @ basis.T
    doubt = (spread.reshape(*weight.shape[:2], -1) @ pairs.T).clip(0)
    own = cell * (pull - weight * curve)
    log_rate = np.minimum(standard + curve + own, log_rate + 2).clip(-40, 5)
    share = np.exp(log_rate) * grid.width
    share /= share.sum(axis=2, keepdims=True)
    load = (share * kept) @ basis
    total = np.einsum("ntk,ntk->nt", (spread @ load[..., None])[..., 0], load).clip(0)
    total += (share**2 * cell * kept).sum(axis=2)

    slot = (np.arange(len(variances))[:, None, None] * _START.size + which).ravel()
    squares, freedom = (
        np.bincount(slot, (usual * a).ravel(), variances.size).reshape(variances.shape)
        for a in (score**2, precision)
    )
    squares *= variances
    squares[:, _CELL] = (own**2 / rough).sum(axis=(1, 2))
    freedom[:, _CELL] = (cell * weight * (1 - weight * doubt).clip(0)).sum(axis=(1, 2))

    # What each year's step and shock would be, and how well known, without their extra variance.
    score, precision = score[..., [0, -1]], precision[..., [0, -1]].clip(1e-9)
    left = (1 - extra * precision).clip(1e-9)
    wanted = ((score / precision) ** 2 - _SURPRISE**2 * left / precision).clip(0, 4)
    wanted *= (which[..., :1] == _STEP) & (scale[..., :1] > 0)
    found = Fit(log_rate, kept**2 * doubt + cell * kept, total)
    return found, squares, freedom, (extra + wanted) / 2


def _disturbances(seen: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Which variance moves each part of the state at each time, and its multiplier.

    A population's state starts in its own first year.
    """
    begun = np.logical_or.accumulate(seen, axis=1)[..., None]
    first = np.diff(begun, axis=1, prepend=False)
    rest = [*(_TREND + _KIND[:_TRENDS]), _SHOCK]
    which = np.where(first, [*_KIND, *rest], [*(_STEP + _KIND), *rest])
    settled = 1 / (1 - _DAMPING**2)
    opening = [1] * _CURVES + [settled] * _TRENDS + [1]
    later = [step] * _CURVES + [settled * (1 - _DAMPING ** (2 * step))] * _TRENDS + [1]
    return which, begun * np.where(first, opening, later)


def kalman(
    information: np.ndarray, pull: np.ndarray, noise: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The posterior of θ, given each time's log likelihood pull′θ − θ′ information θ / 2.

    θ is the head of a state that starts from 0, and at each time takes independent disturbances
    with the variances `noise`. The last of them also moves θ_0. The results are θ's mean and
    covariance, and for each disturbance Durbin and Koopman's r and the diagonal of their N.
    """
    count, times, k = pull.shape
    size = len(transition)
    loading = np.eye(size)
    loading[0, -1] = 1
    forward = np.ascontiguousarray(transition.T)
    state, cov = np.zeros((count, size)), np.zeros((count, size, size))
    steps = []
    for t in range(times):
        cov += (loading * noise[:, t, None]) @ loading.T
        head, known = cov[:, :, :k], information[:, t]
        miss = pull[:, t, :, None] - known @ state[:, :k, None]
        solved = np.linalg.solve(np.eye(k) + known @ head[:, :k], np.concatenate([known, miss], 2))
        moved = head @ solved
        onward = np.tile(transition, (count, 1, 1))
        onward[:, :, :k] -= transition @ moved[..., :k]
        steps.append((state[:, :k], cov[:, :k], solved, onward))
        state = (state + moved[..., k]) @ forward
        cov = onward @ cov @ forward
        cov = (cov + cov.swapaxes(1, 2)) / 2

    theta, spread = np.empty(pull.shape), np.empty(information.shape)
    score, precision = np.empty((2, *noise.shape))
    r, n = np.zeros((count, size, 1)), np.zeros((count, size, size))
    for t in reversed(range(times)):
        mean, head, solved, onward = steps[t]
        back = np.ascontiguousarray(onward.swapaxes(1, 2))
        r, n = back @ r, back @ n @ onward
        r[:, :k] += solved[..., k:]
        n[:, :k, :k] += solved[..., :k]
        theta[:, t] = mean + (head @ r)[..., 0]
        spread[:, t] = head[..., :k] - head @ n @ head.swapaxes(1, 2)
        score[:, t], precision[:, t] = r[..., 0] @ loading, n.diagonal(axis1=1, axis2=2)
        precision[:, t, -1] += n[:, 0, 0] + 2 * n[:, 0, -1]
    return theta, spread, score, precision


def fit_pool(births: np.ndarray, exposure: np.ndarray, grid: Grid) -> Fit:
    """Smooth populations about the smoothed rates of the others.

    A population that is a noticeable part of the pool is left out of its own standard, since its
    chance would otherwise pass for evidence.
    """
    present = np.flatnonzero(exposure.any(axis=(1, 2)))
    if present.size < 2:
        return fit(births, exposure, grid)
    # Exposure is weighted by each population's level, so that one that drops out leaves no step.
    rate = births.sum(axis=0) / exposure.sum(axis=0).clip(1e-300)
    own = births.sum(axis=(1, 2))
    level = (own + 1) / (np.einsum("nta,ta->n", exposure, rate) + 1)
    large = np.flatnonzero(own > _NOTICEABLE * own.sum())
    totals = births.sum(axis=0), np.einsum("n,nta->ta", level, exposure)
    parts = births[large], level[large, None, None] * exposure[large]
    others = [np.concatenate([[a], a - b]) for a, b in zip(totals, parts, strict=True)]
    known = others[1] > 1e-9 * totals[1]
    surfaces = fit(others[0].clip(0) * known, others[1] * known, grid)
    # Before the others' first year, their first rates stand.
    since = np.maximum(np.arange(known.shape[1]), known.any(axis=2).argmax(axis=1)[:, None])
    standards = np.take_along_axis(surfaces.log_rate, since[..., None], axis=1)
    choice = np.zeros(len(births), dtype=int)
    choice[large] = 1 + np.arange(large.size)
    found = fit(births, exposure, grid, standards[choice])
    # The pool's surface has an error too, of which a population's own part is counted already.
    foreign = 1 - own[:, None] / max(own.sum(), 1e-300)
    mean = exposure * np.exp(found.log_rate)
    return Fit(
        found.log_rate,
        _widened(found.variance, foreign[..., None] * surfaces.variance[0], mean),
        _widened(found.total_variance, foreign * surfaces.total_variance[0], mean.sum(axis=2)),
    )


def _widened(variance: np.ndarray, added: np.ndarray, births: np.ndarray) -> np.ndarray:
    """A posterior variance once its prior's has grown by `added`. It stays below 1 / `births`."""
    borrowed = (1 - births * variance).clip(0)
    return variance + borrowed**2 * added / (1 + borrowed * added * births)
