"""The Bayesian forecast of Schmertmann, Zagheni, Goldstein and Myrskylä (2014).

``python -m tools.fit_schmertmann_prior`` rebuilds the shipped one.
"""

import json
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.dataset import lexis_of, selected_parity
from xfert.core.labels import provenance
from xfert.errors import FertError
from xfert.forecasting.engine import incidence, on_labels, order_shares, rates_in
from xfert.forecasting.inputs import series
from xfert.forecasting.interface import Data, Draws, History, Method, Plan, Projection
from xfert.lexis.rates import find
from xfert.lexis.shapes import to_cohort
from xfert.lexis.shear import shear_cells
from xfert.schema import Status

AGES = np.arange(15, 45)
#: The cohorts of the surface. The penalties fall on the youngest `_PENALISED`.
COHORTS, _PENALISED = 40, 30
_SHAPES = 3
#: A rate less what a frozen level, and a frozen five-cohort slope, expect; oldest cohort first.
_RESIDUALS = {
    "level": np.array([0, 0, 0, 0, -1, 1.0]),
    "slope": np.array([4, 3, 2, 1, -40, 30]) / 30,
}
_SPAN = 6
#: The three penalties overlap. With this weight on each, the prior expects their sum to be as
#: large as it was in the past: it is a cohort's free cells over its penalised residuals.
_WEIGHT = AGES.size / (3 * AGES.size - _SHAPES)
#: A prior needs this many finished cohorts.
_FEWEST = 10
SHIPPED = Path(__file__).parents[2] / "data" / "schmertmann_prior.json"
_PURPOSE = "Fitting a prior"

#: The women at each age, if the data hold only rates.
_WOMEN = 100_000.0
#: A population needs this many years of rates, which is the span of the slope.
_SHORTEST = 5


def _setup(data: Data, *, model: xr.Dataset | None = None) -> Plan:
    """The posterior of a surface of 30 ages and 40 cohorts, given the part that is observed."""
    if not np.isin(AGES, data.rates["age"]).all():
        raise FertError(f"method='schmertmann' needs all of ages {AGES[0]}-{AGES[-1]}.")
    if model is None and selected_parity(data.source) is not None:
        raise FertError(
            "The shipped prior of method='schmertmann' is for all births, but one order is "
            "selected. Use all orders, or pass rates of that order as `model`, to learn from."
        )
    prior = read_prior(model, lexis_of(data.rates))
    exposure, inputs = find(data.source, "exposure"), {}
    if exposure is not None:
        cells = data.convert(exposure.to_dataset())["exposure"]
        inputs["exposure"] = cells.reindex(age=AGES), ["cohort", "age"]
    attrs = {"model": "shipped" if model is None else "given"}
    return Plan(partial(_project, band=band_of(prior)), inputs, attrs=attrs)


def _project(history: History, band: np.ndarray) -> Projection:
    from scipy.linalg import cho_solve_banded, cholesky_banded
    from scipy.linalg.lapack import dtbtrs

    step, inside = history.age + history.lag, np.isin(history.age, AGES)
    cohorts = history.jump_off - history.lag - AGES[0] + np.arange(1 - COHORTS, 1)
    rates = on_labels(history.asfr[:, :, inside], history.time, cohorts)
    women = np.full(rates.shape, _WOMEN)
    if "exposure" in history.inputs:
        given = on_labels(history.inputs["exposure"], history.time, cohorts)
        women = np.where(given > 0, given, women)
    years = history.jump_off + np.arange(1 - _SHORTEST, 1)
    recent = shear_cells(history.asfr, history.time, years, -step)
    usable = ~np.isnan(recent[:, :, inside]).any(axis=(1, 2)) & ~np.isnan(band).any()
    # Cohorts younger than the surface repeat its last, and ages outside it keep their latest rate.
    row = (history.time - cohorts[0]).clip(0, COHORTS - 1)

    def on_all_ages(surfaces: np.ndarray, i: int) -> np.ndarray:
        result = np.tile(recent[i, -1], (len(surfaces), row.size, 1))
        result[:, :, inside] = surfaces.reshape(-1, COHORTS, AGES.size).clip(0)[:, row]
        return result

    @lru_cache(maxsize=1)
    def posterior(i: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the banded Cholesky factor of the precision."""
        known, f, n = ~np.isnan(rates[i]).ravel(), np.nan_to_num(rates[i]).ravel(), women[i].ravel()
        precision = known * n / np.maximum(f, 1 / n)
        factor = cholesky_banded(np.vstack([band[:-1], band[-1] + precision]), check_finite=False)
        return cho_solve_banded((factor, False), precision * f, check_finite=False), factor

    def sample(i: int, draws: Draws, _: bool) -> tuple[np.ndarray, None]:
        if not usable[i]:
            return np.full((draws.size, *total.shape[1:]), np.nan), None
        mean, factor = posterior(i)
        noise = dtbtrs(factor, draws.rng.standard_normal((draws.size, mean.size)).T)[0]
        return on_all_ages(mean + noise.T, i), None

    total = np.full(history.asfr.shape, np.nan)
    for i in np.flatnonzero(usable).tolist():
        total[i] = on_all_ages(posterior(i)[0], i)[0]
    status = np.where(usable, Status.OK, Status.SERIES_TOO_SHORT)
    if history.asfr_by_order is None:
        return Projection(total, status=status, sample=sample)
    # The method has no orders, so the total is shared among them as in the latest years.
    parts = shear_cells(history.asfr_by_order, history.time, years, -step)
    shares = order_shares(recent, parts, history.all_orders)
    by_order = np.where(usable, Status.FALLBACK_METHOD, status)
    by_order[np.isnan(shares).all(axis=(1, 2))] = Status.NO_BIRTH_ORDER
    return Projection(total, total[..., None] * shares[:, None], status, by_order, sample=sample)


def fit_prior(ds: xr.Dataset) -> xr.Dataset:
    """Learn the prior from all populations of `ds`. It is NaN if too few cohorts are finished."""
    given = incidence(series(ds, _PURPOSE), _PURPOSE)
    if "asfr" in given:
        given = given.drop_vars("asfr_by_order", errors="ignore")
    rate = rates_in(to_cohort(given))["asfr"].reindex(age=AGES)
    labels = rate["cohort"].values
    rate = rate.reindex(cohort=np.arange(labels[0] - _SPAN, labels[-1] + 1))
    values = rate.transpose(..., "cohort", "age").values.reshape(-1, rate["cohort"].size, AGES.size)
    finished = values[~np.isnan(values).any(axis=2)]
    windows = np.lib.stride_tricks.sliding_window_view(values, _SPAN, axis=1)
    known = ~np.isnan(windows).any(axis=-1)
    shape = np.full((AGES.size, AGES.size), np.nan)
    variance = np.full((2, AGES.size), np.nan)
    if len(finished) >= _FEWEST and known.any(axis=(0, 1)).all():
        residuals = np.stack([windows @ rule for rule in _RESIDUALS.values()])
        variance = (residuals**2).mean(axis=(1, 2), where=known) + 1e-12
        shape = _shape_precision(finished)
    return xr.Dataset(
        {
            "shape_precision": (("age", "other_age"), shape),
            "variance": (("residual", "age"), variance),
        },
        {"age": AGES, "other_age": AGES, "residual": list(_RESIDUALS)},
        {**provenance(ds), "ages": _kind(lexis_of(rate)), "cohorts": len(finished)},
    )


def read_prior(model: Any, lexis: str) -> xr.Dataset:
    """The prior for `lexis` cells: the shipped one, or `model`, or one fitted to its rates."""
    prior = _shipped(_kind(lexis)) if model is None else model
    if not isinstance(prior, xr.Dataset) or not ("shape_precision" in prior or "lexis" in prior):
        raise FertError(
            "The model of method='schmertmann' must be a dataset of rates to learn the prior from."
        )
    if "shape_precision" not in prior:
        prior = fit_prior(prior)
        if prior["variance"].isnull().any():
            raise FertError(
                f"The prior needs {_FEWEST} cohorts seen at all of ages {AGES[0]}-{AGES[-1]}, and "
                f"`model` has {prior.attrs['cohorts']}. Add years or populations."
            )
    if prior.attrs.get("ages") != _kind(lexis):
        raise FertError(
            f"The prior is for {prior.attrs.get('ages')} ages, but the cells have {_kind(lexis)} "
            "ages. Give `model` the Lexis shape of the data."
        )
    return prior


def band_of(prior: xr.Dataset) -> np.ndarray:
    """The prior's precision over cells, cohort by cohort, in LAPACK's upper band storage."""
    precision: Any = _WEIGHT * sum(
        _penalties(prior["shape_precision"].values, prior["variance"].values)
    )
    width = (_SPAN - 1) * AGES.size
    band = np.array([np.pad(precision.diagonal(k), (k, 0)) for k in range(width, -1, -1)])
    # Old cells that are neither observed nor penalised must not make it singular.
    band[-1] += 1e-3
    return band


def _kind(lexis: str) -> str:
    return "reached" if lexis == "period-cohort" else "completed"


def _shape_precision(finished: np.ndarray) -> np.ndarray:
    """The inverse covariance of what three singular vectors leave of a cohort's schedule."""
    others = np.linalg.eigh(finished.T @ finished)[1][:, :-_SHAPES]
    variance = ((finished @ others) ** 2).mean(axis=0)
    # Few cohorts would leave some directions with no variance at all.
    floor = variance.mean() * AGES.size / len(finished) ** 2 + 1e-12
    return others / (variance + floor) @ others.T


def _penalties(shape: np.ndarray, variance: np.ndarray) -> list[Any]:
    """The three kinds of penalty, as sparse quadratic forms over the surface."""
    from scipy import sparse

    young = np.eye(COHORTS)[-_PENALISED:]
    parts = [sparse.kron(sparse.coo_array(young.T @ young), shape, "csr")]
    for rule, variances in zip(_RESIDUALS.values(), variance, strict=True):
        rows = sum(w * np.roll(young, k + 1 - _SPAN, axis=1) for k, w in enumerate(rule))
        form = sparse.coo_array(np.transpose(rows) @ rows)
        parts.append(sparse.kron(form, np.diag(1 / variances), "csr"))
    return parts


@cache
def _shipped(kind: str) -> xr.Dataset:
    return xr.Dataset.from_dict(json.loads(SHIPPED.read_text(encoding="utf-8"))[kind])


METHOD = Method(
    "schmertmann", _setup, layout="cohort", fit=fit_prior, samples=True, uses_orders=False
)
