"""Rates with the chance of small numbers taken out."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages, select_ages, sum_ages
from xfert.core.apply import apply, ratio
from xfert.core.arguments import probabilities
from xfert.core.dataset import lexis_of, time_of, widths
from xfert.core.labels import describe, label, mark_estimated, provenance, stamp
from xfert.core.prepare import prepare
from xfert.errors import FertError
from xfert.lexis.rates import holds_all_orders
from xfert.lexis.shapes import in_periods
from xfert.regions.counts import (
    counts_of,
    in_persons,
    is_smoothed,
    population_dim,
    require_exposure,
)
from xfert.regions.surface import Grid, fit, fit_pool
from xfert.schema import DIMENSIONS


def smooth(
    ds: xr.Dataset, *, pool: str | None = None, quantiles: Sequence[float] | None = None
) -> xr.Dataset:
    """Estimate the rates behind counts of births, borrowing strength over age and time.

    Births are Poisson, and the amount of smoothing is chosen from the data. A large population
    keeps its own rates, and a year that is far out of line stays so. Missing cells stay missing.

    Parameters
    ----------
    ds
        Births with exposure or women, or rates with exposure. Counts must be in persons, not in
        thousands. Triangles become squares, and durations are added up.
    pool
        A dimension whose populations also borrow from each other, such as ``"region"``.
    quantiles
        Probabilities, for intervals.

    Returns
    -------
    xarray.Dataset
        `asfr`, `tfr`, `tfr_se` and `exposure`, and no births, so that other calls use the smoothed
        rates. `quantiles` adds `asfr_quantile` and `tfr_quantile`. Data by order add the
        `_by_order` forms, and `intensity` if they have exposure by parity. Cohort-age cells have
        `ccf` in place of `tfr`.

    Examples
    --------
    >>> import xfert
    >>> ds = xfert.example()[["births", "exposure"]].sel(period=slice(2000, 2010))
    >>> ds.fert.smooth(pool="country", quantiles=[0.1, 0.9]).tfr_quantile.sizes["quantile"]
    2
    """
    ds = prepare(ds)
    if pool is not None:
        population_dim(ds, "pool", pool)
    if is_smoothed(ds):
        raise FertError("These rates are smoothed already. Smooth the counts they came from.")
    counts = counts_of(ds, "Smoothing")
    require_exposure(counts, "Smoothing")
    counts = in_persons(counts)
    if "duration" in counts.dims:
        counts = counts.sum("duration", skipna=False, keep_attrs=True)
    by_cohort = lexis_of(counts) == "cohort-age"
    counts = counts if by_cohort else in_periods(counts)
    normal = None
    if quantiles is not None:
        levels = probabilities("quantiles", quantiles)
        scores = [NormalDist().inv_cdf(level) for level in levels]
        normal = xr.DataArray(scores, {"quantile": np.asarray(levels)})

    found: dict[str, xr.DataArray] = {}
    for suffix in (s for s in ("", "_by_order") if "births" + s in counts):
        births, total = counts["births" + suffix], ("ccf" if by_cohort else "tfr") + suffix
        rate, cell_sd, total_sd = _smoothed(births, counts["exposure"], pool)
        if suffix and "asfr" in found and holds_all_orders(counts):
            rate = rate * _to_total(rate, found["asfr"], counts).fillna(1.0)
        found["asfr" + suffix], found[total] = rate, sum_ages(select_ages(rate, None))
        found[total + "_se"] = found[total] * total_sd
        if normal is not None:
            found[f"asfr{suffix}_quantile"] = rate * np.exp(cell_sd * normal)
            found[total + "_quantile"] = found[total] * np.exp(total_sd * normal)
    if "births_by_order" in counts and "exposure_by_parity" in counts:
        found["intensity"] = _smoothed(counts.births_by_order, counts.exposure_by_parity, pool)[0]

    origin = provenance(ds) | provenance(counts) | provenance(counts["exposure"])
    result = counts.drop_vars(["births", "births_by_order"], errors="ignore").drop_attrs(deep=False)
    result = mark_estimated(result.assign_attrs(origin), "rates smoothed", "smooth")
    for name, array in found.items():
        words = describe(name.removesuffix("_se"))
        if name.endswith("_se"):
            words["long_name"] = "standard error of " + words["long_name"]
        result[name] = label(array, name, result, pool=pool, **words).variable
    if normal is not None:
        within = [dim for dim in DIMENSIONS if dim in result.dims]
        result = result.assign_coords(normal.coords).transpose(..., "quantile", *within)
    return stamp(result, lexis_of(counts))


def _to_total(orders: xr.DataArray, total: xr.DataArray, counts: xr.Dataset) -> xr.DataArray:
    """The factor that makes the orders add up to the total, less any births of unknown order."""
    known = counts["births_by_order"].sum("parity", skipna=False)
    share = ratio(known.sum("age"), counts["births"].where(known.notnull()).sum("age"))
    return ratio(total * share.fillna(1.0).clip(max=1), orders.sum("parity", skipna=False))


def _smoothed(
    births: xr.DataArray, exposure: xr.DataArray, pool: str | None
) -> tuple[xr.DataArray, ...]:
    """Rates, and the standard deviations of their logs and of the log of their sum."""
    births, exposure = (a.astype(np.float64) for a in xr.broadcast(births, exposure))
    time = time_of(births)
    rows, step = np.zeros(1, dtype=np.int64), 1
    if time in births.dims:
        since = births[time].values - births[time].values[0]
        step = int(np.gcd.reduce([*since, *widths(births, str(time))]))
        rows = since // step
    core = [str(dim) for dim in (pool, time) if dim in births.dims]
    results = apply(
        _chunk,
        [(births, [*core, "age"]), (exposure, [*core, "age"])],
        [[*core, "age"], [*core, "age"], core],
        grid=Grid(exact_ages(births), widths(births), step),
        rows=rows,
        pooled=pool in core,
    )
    return tuple(a.transpose(*births.dims, missing_dims="ignore") for a in results)


def _chunk(
    births: np.ndarray, exposure: np.ndarray, grid: Grid, rows: np.ndarray, pooled: bool
) -> tuple[np.ndarray, ...]:
    """`rows` places the times on an even grid."""
    shape = births.shape
    births, exposure = (a.reshape(shape[0], -1, rows.size, shape[-1]) for a in (births, exposure))
    # An age with no women has a rate all the same. Births to no women are a fault of the data.
    used = (exposure > 0) & ~np.isnan(births)
    shown = (used | ((exposure == 0) & (births == 0))) & used.any(axis=3, keepdims=True)
    y, e = np.zeros((2, *births.shape[:2], rows[-1] + 1, shape[-1]))
    y[:, :, rows], e[:, :, rows] = np.where(used, births, 0), np.where(used, exposure, 0)
    if pooled:
        fits = [fit_pool(*pair, grid) for pair in zip(y, e, strict=True)]
    else:
        fits = [fit(y[:, 0], e[:, 0], grid)]
    log_rate, variance, total = (
        np.concatenate([part[:, rows] for part in parts]) for parts in zip(*fits, strict=True)
    )
    rate = np.where(shown.reshape(shape), np.exp(log_rate).reshape(shape), np.nan)
    return rate, np.sqrt(variance).reshape(shape), np.sqrt(total).reshape(shape[:-1])
