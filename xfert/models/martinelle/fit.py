"""Progression functions and intervals, fitted to a population's own rates.

The births at age a + d that follow one at age a, in cohort c, are proportional to

    φ(z; c) δ(d; a, c) exp(e(c + a + d))

log φ and log δ are the printed tables plus smooth terms that drift over cohorts, and e is an
effect of the calendar year. All are fitted together by penalised Gauss-Newton steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, exact_ages, fill_outer_ages
from xfert.core.apply import apply, guard
from xfert.core.arguments import whole
from xfert.core.dataset import require_parities
from xfert.core.labels import collect, flag, label
from xfert.errors import FertError
from xfert.models.martinelle.convolve import PARITY_COORDS, cohort_rates
from xfert.models.martinelle.schedules import FORM, as_schedules, printed_schedules
from xfert.schema import Status

#: The relative ages at which a fitted Φ is given.
GRID = np.arange(41) / 40
INTERVALS = np.arange(11)

#: The smooth terms are linear between these relative ages, these ages, and every fifth cohort.
_RELATIVE_KNOTS = (0, 0.15, 0.4, 0.7, 0.9, 1)
_AGE_KNOTS = (15, 22, 28, 34, 44)
_COHORT_STEP = 5

# The penalties: on uneven departures from the printed tables, on their change from one knot of
# cohorts to the next (as a multiple of that), and on the year effects' change and size.
_DEPARTURE = 1e-3
_DRIFT = 60.0
_YEAR_CHANGE, _YEAR_SIZE = 0.1, 0.001
#: Squared errors are divided by the predicted share plus this, so that rare ages do not rule.
_FLOOR = 0.003

_STEPS, _SETTLED = 50, 2e-3


@dataclass(frozen=True)
class Fit:
    """Φ (cohort, relative age) and δ (cohort, age, interval), and whether the steps settled."""

    cumulative: np.ndarray
    intervals: np.ndarray
    converged: bool


class _Model:
    """The design of one fit. Its parameters are the terms at each knot, then the year effects."""

    def __init__(self, earlier: np.ndarray, cohorts: np.ndarray, ages: np.ndarray, parity: int):
        self.cohorts, self.size = cohorts, ages.size
        self.knots = np.arange(cohorts[-1], cohorts[0] - _COHORT_STEP, -_COHORT_STEP)[::-1]
        self.years = int(cohorts[-1] - cohorts[0]) + ages.size
        cumulative, shares = printed_step(parity, ages)
        self.base_weights = np.diff(cumulative)
        # The printed age groups are smoothed, and no interval is ruled out.
        self.base_shares = np.exp(-((ages[:, None] - ages) ** 2) / 8) @ (shares + 0.002)
        self.by_relative_age = _hats((GRID[1:] + GRID[:-1]) / 2, _RELATIVE_KNOTS)
        length = np.log(INTERVALS + 1.5)
        length = (length - length.mean()) / length.std()
        shapes = np.stack([length, 0.7 * (length**2 - 1)], axis=-1)
        terms = np.einsum("ak,dj->adkj", _hats(ages, _AGE_KNOTS), shapes)
        self.by_interval = terms.reshape(ages.size, INTERVALS.size, -1)
        self.arrival = np.arange(ages.size)[:, None] + INTERVALS
        # How much of each step of relative age falls at each age: (cohort, age, step).
        reached = np.pad(earlier.cumsum(-1), ((0, 0), (1, 0))) / earlier.sum(-1, keepdims=True)
        steps = np.arange(GRID.size - 1)
        self.overlap = np.diff((reached[..., None] * steps.size - steps).clip(0, 1), axis=1)

    def penalty(self) -> np.ndarray:
        """The matrix of the quadratic penalty on the parameters."""
        from scipy.linalg import block_diag

        departure = _DEPARTURE * block_diag(
            _roughness(len(_RELATIVE_KNOTS), 0.01),
            np.kron(_roughness(len(_AGE_KNOTS), 0.3), np.eye(2)),
        )
        over_cohorts = _DRIFT * _roughness(self.knots.size, 1 / _DRIFT)
        years = _YEAR_CHANGE * _roughness(self.years, _YEAR_SIZE / _YEAR_CHANGE)
        return block_diag(np.kron(over_cohorts, departure), years)

    def shares(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The later births' shares (cohort, age), and their slopes (cell, parameter)."""
        weights, intervals, effects = self._parts(values, self.cohorts)
        intervals = self._within_life(intervals)
        by_age = np.einsum("caz,cz->ca", self.overlap, weights)
        mean_term = np.einsum("cad,adk->cak", intervals, self.by_interval)
        by_weight = self.overlap @ (weights[..., None] * self.by_relative_age)
        count, own = self.cohorts.size, len(_RELATIVE_KNOTS)
        shares = np.zeros((count, self.size))
        slopes = np.zeros((count, self.size, own + mean_term.shape[-1]))
        for d in INTERVALS[self.size > INTERVALS]:
            stay = slice(self.size - d)
            share = intervals[:, stay, d, None]
            births = by_age[:, stay, None] * share
            shares[:, d:] += births[..., 0]
            slopes[:, d:, :own] += share * by_weight[:, stay]
            slopes[:, d:, own:] += births * (self.by_interval[stay, d] - mean_term[:, stay])
        scale = effects[:, : self.size] / (shares * effects[:, : self.size]).sum(-1, keepdims=True)
        shares, slopes = shares * scale, slopes * scale[..., None]
        by_knot = np.einsum("cj,cak->cajk", _hats(self.cohorts, self.knots), slopes)
        by_year = shares[..., None] * np.eye(self.years)[self._year(self.cohorts)[:, : self.size]]
        slopes = np.concatenate([by_knot.reshape(count, self.size, -1), by_year], axis=-1)
        slopes -= shares[..., None] * slopes.sum(1, keepdims=True)
        return shares, slopes.reshape(shares.size, -1)

    def schedules(self, values: np.ndarray, cohorts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Φ and δ with the year effects folded in.

        A cohort outside the fit takes the terms, and the relative ages, of the nearest within.
        """
        weights, intervals, effects = self._parts(values, cohorts)
        effects = effects[:, self.arrival]
        nearest = abs(cohorts[:, None] - self.cohorts).argmin(-1)
        boost = (self._within_life(intervals) * effects).sum(-1)
        weights = weights * np.einsum("caz,ca->cz", self.overlap[nearest], boost)
        cumulative = np.pad(weights.cumsum(-1), ((0, 0), (1, 0)))
        intervals = intervals * effects
        return cumulative / cumulative[:, -1:], intervals / intervals.sum(-1, keepdims=True)

    def _parts(self, values: np.ndarray, cohorts: np.ndarray) -> tuple[np.ndarray, ...]:
        """φ, δ and exp(e) of each cohort, none of them normalised."""
        terms = _hats(cohorts, self.knots) @ values[: -self.years].reshape(self.knots.size, -1)
        relative, interval = np.split(terms, [len(_RELATIVE_KNOTS)], axis=-1)
        return (
            self.base_weights * np.exp(relative @ self.by_relative_age.T),
            self.base_shares * np.exp(np.einsum("adk,ck->cad", self.by_interval, interval)),
            np.exp(values[-self.years :][self._year(cohorts)]),
        )

    def _year(self, cohorts: np.ndarray) -> np.ndarray:
        """The year effect of each cohort at each age. Years outside the fit take the nearest."""
        steps = np.arange(self.size + INTERVALS[-1])
        return (cohorts[:, None] - self.cohorts[0] + steps).clip(0, self.years - 1)

    def _within_life(self, intervals: np.ndarray) -> np.ndarray:
        intervals = intervals * (self.arrival < self.size)
        return intervals / intervals.sum(-1, keepdims=True)


_PURPOSE = "Fitting schedules"
#: By default, schedules are given for this many cohorts after the last of the data.
_AHEAD = 10


def fit_schedules(
    ds: xr.Dataset,
    *,
    cohorts: Sequence[int] | None = None,
    until: int | None = None,
    ages: Ages = None,
) -> xr.Dataset:
    """Martinelle's progression functions and birth intervals, for each population and cohort.

    They are fitted to the rates by order of the finished cohorts, as section 7 of Martinelle
    (1989) proposes. Both depart smoothly from the printed tables and drift over cohorts. Both
    also carry the booms and slumps of the calendar years in which the fitted cohorts were seen,
    which later cohorts meet at younger ages. The intervals are effective values that reproduce
    the rates, and not measured ones.

    Parameters
    ----------
    ds
        Rates by order and single years of age, in any Lexis shape.
    cohorts
        The cohorts to fit to, such as ``range(1950, 1960)``. By default, all that are finished.
    until
        The last cohort to give schedules for. By default it is the tenth after the data end.
    ages
        The ages of a finished cohort. ``(15, 44)`` brings in five more cohorts than 15-49.

    Returns
    -------
    xarray.Dataset
        Schedules to pass as `schedules=`. Where no cohort is finished they are the printed
        tables, and `status` says ``fallback_method``.

    Examples
    --------
    >>> import xfert
    >>> north = xfert.example().sel(country="Sim-North")
    >>> north.fert.fit_schedules(cohorts=range(1955, 1965)).interval_distribution.dims
    ('cohort', 'parity', 'age', 'interval')
    """
    rates = cohort_rates(ds, ages, _PURPOSE)
    require_parities(rates, _PURPOSE)
    if rates.sizes["parity"] < 2 or "cohort" not in rates.coords:
        raise FertError(f"{_PURPOSE} needs first and second births, by cohort or by period.")
    rates = rates if "cohort" in rates.dims else rates.expand_dims("cohort")
    present = rates["cohort"].values
    until = int(present[-1]) + _AHEAD if until is None else until
    whole("until", until, present[0], hint="It is the last cohort to give schedules for.")
    if cohorts is not None:
        chosen = np.unique(np.asarray(cohorts))
        if not chosen.size or not np.isin(chosen, present).all():
            raise FertError(
                f"cohorts must list cohorts of the data, within {present[0]}-{present[-1]}."
            )
        rates = rates.sel(cohort=chosen)
    coords = {
        "cohort": np.arange(present[0], until + 1),
        "parity": np.arange(1, rates.sizes["parity"]),
        "relative_age": GRID,
        "interval": INTERVALS,
    }
    *arrays, status = apply(
        _chunk,
        [
            (
                fill_outer_ages(guard(rates)).drop_vars(PARITY_COORDS, errors="ignore"),
                ["cohort", "age", "parity"],
            )
        ],
        [*(["cohort", *dims] for dims, _ in FORM.values()), ["parity"]],
        sizes={dim: labels.size for dim, labels in coords.items()},
        dtypes=[np.float64] * len(FORM) + [np.int8],
        cohorts=rates["cohort"].values,
        ages=exact_ages(rates),
        wanted=coords["cohort"],
    )
    settings = {"method": "fitted", "cohorts": cohorts, "ages": age_text(rates)}
    named = [label(array, name, rates) for name, array in zip(FORM, arrays, strict=True)]
    fitted = collect(*named, flag(status), like=rates, **settings)
    return as_schedules(fitted.assign_coords(coords))


def _chunk(
    rates: np.ndarray, *, cohorts: np.ndarray, ages: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, ...]:
    batch, steps = len(rates), rates.shape[-1] - 1
    cumulative = np.empty((batch, wanted.size, steps, GRID.size))
    intervals = np.empty((batch, wanted.size, steps, ages.size, INTERVALS.size))
    status = np.full((batch, steps), Status.FALLBACK_METHOD, dtype=np.int8)
    for p in range(steps):
        cumulative[:, :, p], intervals[:, :, p] = printed_step(p + 1, ages)
        finished = (rates[..., p : p + 2].sum(2) > 0).all(-1)
        for i in np.flatnonzero(finished.any(-1)):
            own = rates[i, finished[i]]
            fit = fit_step(own[..., p], own[..., p + 1], cohorts[finished[i]], ages, p + 1, wanted)
            cumulative[i, :, p], intervals[i, :, p] = fit.cumulative, fit.intervals
            status[i, p] = Status.OK if fit.converged else Status.NOT_CONVERGED
    return np.gradient(cumulative, GRID, axis=-1), cumulative, intervals, status


def printed_step(parity: int, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The printed Φ on `GRID`, and δ at `ages`, which may lie halfway between ages reached."""
    tables, row = printed_schedules(), min(parity, 3) - 1
    z, cumulative = tables["relative_age"].values, tables["cumulative_progression"].values[row]
    shares = tables["interval_distribution"].values[row]
    shares = _hats(ages, tables["age"].values) @ (shares / shares.sum(-1, keepdims=True))
    return np.interp(GRID, np.r_[0, z], np.r_[0, cumulative]), shares


def fit_step(
    earlier: np.ndarray,
    later: np.ndarray,
    cohorts: np.ndarray,
    ages: np.ndarray,
    parity: int,
    wanted: np.ndarray,
) -> Fit:
    """Fit to the rates (cohort, age) of finished `cohorts`, and give schedules for `wanted`."""
    model = _Model(earlier, cohorts, ages, parity)
    target, penalty = later / later.sum(-1, keepdims=True), model.penalty()
    values = np.zeros(len(penalty))
    for count in range(_STEPS):
        shares, slopes = model.shares(values)
        weighted = slopes.T / (shares.ravel() + _FLOOR)
        gradient = weighted @ (target - shares).ravel() - penalty @ values
        step = np.linalg.solve(weighted @ slopes + penalty, gradient)
        size = abs(step).max()
        # Late steps are halved, which ends the see-saw that noisy rates can start.
        values += step / max(1.0 if count < 10 else 2.0, size)
        if size < _SETTLED:
            break
    return Fit(*model.schedules(values, wanted), bool(size < _SETTLED))


def _hats(x: np.ndarray, knots: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """The weights (x, knot) of linear interpolation, which holds the ends."""
    return np.stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))], axis=-1)


def _roughness(size: int, ridge: float) -> np.ndarray:
    """The matrix of Σ (first differences)² + ridge × Σ (values)²."""
    differences = np.diff(np.eye(size), axis=0)
    return differences.T @ differences + ridge * np.eye(size)
