"""Forecasts of regions that share their whole's trend, and add up to it.

A region's rate is the whole's times a ratio, in level and in shape over age. The logs of both fade
geometrically, as in Hyndman, Booth and Yasmeen (2013), at the pace that the regions' own past
shows. At each age, and in each path, the regions are then scaled to the whole's births.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages, sum_ages
from xfert.core.apply import apply, ratio
from xfert.core.dataset import lexis_of, selected_parity
from xfert.core.labels import label, stamp
from xfert.errors import FertError, warn
from xfert.forecasting.births import with_births, woman_years
from xfert.forecasting.uncertainty import Sampling
from xfert.lexis.rates import variable
from xfert.lexis.shapes import in_periods
from xfert.regions.aggregate import aggregate
from xfert.regions.counts import counts_of, is_smoothed, population_dim, require_exposure
from xfert.regions.smooth import smooth
from xfert.schema import Status

_PURPOSE = "A coherent forecast"
#: Fading and drift are measured over up to this many years, or half of the series if that is less.
_LAG = 10
#: The yearly step of a region's log ratio, where the series is too short to show it.
_STEP = 0.015


def coherent_forecast(
    ds: xr.Dataset,
    dim: str,
    forecast: Callable[..., xr.Dataset],
    sampling: Sampling,
    women: xr.DataArray | xr.Dataset | None,
) -> xr.Dataset:
    """Share out the `forecast` of the sum of a prepared dataset over `dim`."""
    population_dim(ds, "coherent", dim)
    counts = counts_of(ds, _PURPOSE)
    require_exposure(counts, _PURPOSE)
    if selected_parity(ds) is not None or "births" not in counts:
        raise FertError(f"{_PURPOSE} is of all births. Pass the data with all their orders.")
    if "births_by_order" in counts:
        warn(
            f"{_PURPOSE} has no birth orders. Pass ds[['births', 'exposure']], or leave out "
            "`coherent` to forecast each population's orders."
        )
    counts = in_periods(counts[["births", "exposure"]])
    whole = forecast(aggregate(counts, dim), draws=sampling.size or None, seed=sampling.seed)
    grid = {name: whole[name].values for name in ("period", "age")}
    rate, smoothed = variable(counts, "asfr"), is_smoothed(ds)
    steady = rate if smoothed else smooth(counts, pool=dim)["asfr"]
    rate, steady, past = (a.reindex(grid) for a in (rate, steady, counts["exposure"]))
    past = past.broadcast_like(rate)

    result = whole[["jump_off", "status", "observed"]].expand_dims({dim: ds.sizes[dim]})
    result = result.assign_coords(rate.coords)
    given = None if women is None else woman_years(result, counts, women).broadcast_like(rate)
    cells, years = [dim, "period", "age"], [dim, "period"]
    inputs = [
        *((a, cells) for a in (rate, steady, past, past if given is None else given)),
        (whole["asfr"], cells[1:]),
        ((whole["period"] > whole["jump_off"]), ["period"]),
        *([(whole["asfr_draw"], ["draw", *cells[1:]])] if sampling.size else []),
    ]
    outputs = {"asfr": cells, "exposure": cells, "level_kept": [], "shape_kept": []}
    for name in ("tfr", "total_births"):
        outputs |= {f"{name}_{kind}": [dim, kind, "period"] for kind in sampling.coords}
    outputs |= {"asfr_draw": [dim, "draw", *cells[1:]]} if sampling.keep else {}
    arrays = apply(
        _chunk,
        [(a.reset_coords(drop=True), core) for a, core in inputs],
        list(outputs.values()),
        sizes={"quantile": len(sampling.quantiles)} if sampling.quantiles else None,
        names=list(outputs),
        sampling=sampling,
        smoothed=smoothed,
        rank=np.argsort(np.argsort(ds[dim].values.astype(str))),
    )
    found = dict(zip(outputs, arrays, strict=True))
    asfr = found["asfr"].assign_coords(lexis=lexis_of(whole))
    found["tfr"] = sum_ages(asfr)
    found["mean_age"] = ratio(sum_ages(asfr, exact_ages(asfr)), found["tfr"])
    ahead, known = whole["period"] > whole["jump_off"], found["tfr"].notnull()
    # A year that the whole lacks may be known in some of its regions.
    status = result["status"].variable.where((ahead | ~known).variable, np.int8(Status.OK))
    result["status"] = status
    result["observed"] = label(rate.notnull() & ~ahead, "observed", whole).variable
    for name, array in found.items():
        array = array.where(known) if name.startswith(("tfr_", "total_")) else array
        if given is not None or not name.startswith("total_births"):
            result[name] = label(array, name, whole, method=whole.attrs["method"]).variable
    result = result.assign_coords(sampling.coords).assign_attrs(whole.attrs, coherent=dim)
    result = result.transpose(..., *years[1:], "age")
    return stamp(result if given is None else with_births(result, given), lexis_of(whole))


def _chunk(*arrays: np.ndarray, names: list[str], **settings: Any) -> tuple[np.ndarray, ...]:
    wholes = [_share(*own, **settings) for own in zip(*arrays, strict=True)]
    return tuple(np.stack([whole[name] for whole in wholes]) for name in names)


def _share(
    rate: np.ndarray,
    steady: np.ndarray,
    past: np.ndarray,
    given: np.ndarray,
    whole: np.ndarray,
    ahead: np.ndarray,
    paths: np.ndarray | None = None,
    *,
    sampling: Sampling,
    smoothed: bool,
    rank: np.ndarray,
) -> dict[str, np.ndarray]:
    """The results of one whole, from arrays by (region, year, age). `steady` is smoothed."""
    future = np.flatnonzero(ahead)
    last = future[0] - 1 if future.size else ahead.size - 1
    seen = np.where(ahead[:, None] | np.isnan(whole), np.nan, rate)
    level_kept, shape_kept, step = fading(seen, whole, past, smoothed)
    held = np.nan_to_num(past[:, last])
    exposure = np.where(ahead[:, None], np.where(np.isnan(given), held[:, None], given), past)
    out = {"asfr": rate.copy(), "exposure": exposure}
    out |= {"level_kept": np.array(level_kept), "shape_kept": np.array(shape_kept)}

    start = np.nan_to_num(steady[:, last])
    mean = _over((held * start).sum(axis=0), held.sum(axis=0))
    level = np.log(_over(start.sum(axis=1), mean.sum(), 1.0).clip(1e-6))[:, None]
    shape = np.log(np.where(start > 0, _over(start, mean, 1.0), 1.0)) - level
    for name, cells in (("tfr", rate), ("total_births", rate * past)):
        total = np.where(np.isnan(rate).all(axis=2), np.nan, np.nansum(cells, axis=2))
        for kind, labels in sampling.coords.items():
            out[f"{name}_{kind}"] = np.repeat(total[:, None], labels.size, axis=1)
    if sampling.keep:
        out["asfr_draw"] = np.repeat(rate[:, None], sampling.size, axis=1)

    rng = np.random.default_rng([sampling.seed, 1])

    def normal(variance: np.ndarray | float) -> np.ndarray:
        return rng.standard_normal((sampling.size, rank.size))[:, rank] * np.sqrt(variance)

    chance = 1 / (held * start).sum(axis=1).clip(1)
    drift = normal(_doubt(step, chance))
    for h, t in enumerate(future, 1):
        # As the whole's ages shift, a shape would move the level too, unless it is rescaled.
        ratios, usual = np.exp(shape * shape_kept**h), np.nan_to_num(whole[t])
        ratios *= np.exp(level * level_kept**h) * _over(usual.sum(), ratios @ usual, 1.0)[:, None]
        women = exposure[:, t]
        weights = np.where(women.sum(axis=0) > 0, women, 1.0)
        weights = weights / weights.sum(axis=0) * ratios
        out["asfr"][:, t] = ratios * whole[t] / weights.sum(axis=0)
        if paths is None:
            continue
        drift = level_kept * drift + normal(step)
        # The year's own births are Poisson, and a gamma variable has their mean and variance.
        luck = rng.gamma(1 / chance[np.argsort(rank)], size=drift.shape)[:, rank] * chance
        own = np.exp(drift) * luck
        common = paths[:, t] / (own @ weights)
        if sampling.keep:
            out["asfr_draw"][:, :, t] = own.T[..., None] * ratios[:, None] * common
        for name, cells in (("tfr", ratios), ("total_births", ratios * given[:, t])):
            known = ~np.isnan(cells * whole[t]).all(axis=1)
            totals = np.where(known, own * (np.nan_to_num(common) @ np.nan_to_num(cells).T), np.nan)
            if sampling.keep:
                out[f"{name}_draw"][..., t] = totals.T
            if sampling.quantiles:
                out[f"{name}_quantile"][..., t] = np.quantile(totals, sampling.quantiles, axis=0).T
    return out


def fading(
    rate: np.ndarray, whole: np.ndarray, exposure: np.ndarray, smoothed: bool
) -> tuple[float, float, float]:
    """The shares of a difference in level and in shape that last a year, and the level's variance.

    Chance would pass for fading in a plain regression on an earlier year. So the year before that
    one is the instrument: its chance is independent of both.
    """
    years = np.flatnonzero(~np.isnan(rate).all(axis=(0, 2)))
    if years.size < 4:
        return 1.0, 1.0, _STEP**2
    lag, unseen = min(_LAG, years.size // 2), np.isnan(rate).all(axis=2)
    births = np.nansum(rate * exposure, axis=2)
    tfr, usual = np.where(unseen, np.nan, np.nansum(rate, axis=2)), np.nansum(whole, axis=1)
    level = _over(tfr, usual, np.nan) - 1
    share = _over(whole, usual[:, None], np.nan)
    shape = _over(_over(rate, tfr[..., None], np.nan) - share, np.sqrt(share), np.nan)
    chance = 1 / births[:, years].mean(axis=1, keepdims=True).clip(1)
    weight = 1 / (chance + 0.01)

    def kept(gaps: np.ndarray) -> float:
        lags, sums = np.arange(1, lag + 1), []
        for h in lags:
            before, then, later = gaps[:, : -h - 1], gaps[:, 1:-h], gaps[:, h + 1 :]
            before = np.where(np.isnan(then + later), np.nan, before)
            sums.append((np.nansum(before * later), np.nansum(before * then)))
        top, bottom = np.transpose(sums)
        if (bottom <= 0).any():
            return 1.0
        tried = np.linspace(0.5, 1, 1001)
        return float(tried[((tried[:, None] ** lags - top / bottom) ** 2).sum(axis=1).argmin()])

    level_kept = kept(level * np.sqrt(weight))
    shape_kept = kept(shape * np.sqrt(weight)[..., None])
    misses = (level[:, lag:] - level_kept**lag * level[:, :-lag]) ** 2
    weight = np.where(np.isnan(misses), 0, 1 / (chance + 0.002) ** 2)
    step, steps = _STEP**2, (level_kept ** (2 * np.arange(lag))).sum()
    for _ in range(5 if weight.any() else 0):
        # Raw ratios move by chance too, and smoothed ones less than the true ones.
        noise = (-_doubt(step, chance) if smoothed else chance) * (1 + level_kept ** (2 * lag))
        step = max(np.nansum(weight * (misses - noise)) / weight.sum() / steps, (_STEP / 5) ** 2)
    return level_kept, shape_kept, step


def _doubt(step: float, chance: np.ndarray) -> np.ndarray:
    """The variance left in the last value of a random walk that is seen through chance."""
    return (np.sqrt(step**2 + 4 * step * chance) - step) / 2


def _over(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), otherwise)
