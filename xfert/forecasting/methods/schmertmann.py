"""The Bayesian forecast of Schmertmann, Zagheni, Goldstein and Myrskylä (2014)."""

from functools import lru_cache, partial

import numpy as np
import xarray as xr

from xfert.core.structure import lexis_of, selected_parity
from xfert.errors import FertError
from xfert.forecasting.batches import on_labels, order_shares, sheared
from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.forecasting.methods.surface_prior import (
    AGES,
    COHORTS,
    band_of,
    fit_prior,
    read_prior,
)
from xfert.lexis.derive import find
from xfert.schema import Status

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
    recent = sheared(history.asfr, history.time, years, -step)
    usable = ~np.isnan(recent[:, :, inside]).any(axis=(1, 2)) & ~np.isnan(band).any()
    # Cohorts younger than the surface repeat its last, and ages outside it keep their latest rate.
    row = (history.time - cohorts[0]).clip(0, COHORTS - 1)

    def spread_out(surfaces: np.ndarray, i: int) -> np.ndarray:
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

    def sample(i: int, draws: int, rng: np.random.Generator, _: bool) -> tuple[np.ndarray, None]:
        if not usable[i]:
            return np.full((draws, *total.shape[1:]), np.nan), None
        mean, factor = posterior(i)
        noise = dtbtrs(factor, rng.standard_normal((draws, mean.size)).T)[0]
        return spread_out(mean + noise.T, i), None

    total = np.full(history.asfr.shape, np.nan)
    for i in np.flatnonzero(usable).tolist():
        total[i] = spread_out(posterior(i)[0], i)[0]
    status = np.where(usable, Status.OK, Status.SERIES_TOO_SHORT)
    if history.asfr_by_order is None:
        return Projection(total, status=status, sample=sample)
    # The method has no orders, so the total is shared among them as in the latest years.
    parts = sheared(history.asfr_by_order, history.time, years, -step)
    shares = order_shares(recent, parts, history.all_orders)
    by_order = np.where(usable, Status.FALLBACK_METHOD, status)
    by_order[np.isnan(shares).all(axis=(1, 2))] = Status.NO_BIRTH_ORDER
    return Projection(total, total[..., None] * shares[:, None], status, by_order, sample=sample)


METHOD = Method(
    "schmertmann", _setup, layout="cohort", fit=fit_prior, samples=True, uses_orders=False
)
