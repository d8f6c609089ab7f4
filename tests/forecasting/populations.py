"""Simulated populations whose future is known."""

import functools

import numpy as np
import xarray as xr

import xfert

SHAPES = ["triangle", "period-age", "cohort-age", "period-cohort"]
JUMP_OFF = 2000

_AGES = np.arange(14, 51)
#: The sum, mean age and deviation of each order's adjusted intensities at the end of `JUMP_OFF`.
_LEVEL, _MEAN, _DEVIATION = np.array([[2.0, 3.0, 1.2], [28.0, 29.0, 30.0], [4.0, 4.5, 4.5]])


@functools.cache
def _triangles(gamma, delta, stops, quantum):
    """Births and years lived by cohort, age, triangle and parity, in steps of an eighth year."""
    cohort = np.arange(1905, 2026)
    born = cohort[:, None] + (np.arange(4) + 0.5) / 4
    women = np.zeros((*born.shape, 3))
    women[..., 0] = 1.0
    cells = np.zeros((2, cohort.size, _AGES.size, 2, 3))
    for step in range(8 * _AGES.size):
        age = _AGES[0] + (step + 0.5) / 8
        since = (born + age - JUMP_OFF - 1)[..., None]
        moving = (since < 0) | ~np.array(stops)
        years = np.where(moving, since.clip(-25), 0.0)
        mean, deviation = _MEAN + np.array(gamma) * years, _DEVIATION * np.exp(delta * years)
        pace = (np.array(gamma) + delta * (age - mean)) * (moving & (since > -25))
        bell = np.exp(-0.5 * ((age - mean) / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))
        rate = _LEVEL * bell * (1 - pace) * np.where(since > 0, quantum, 1.0) / 8
        middle = _moved(women, women * rate / 2)
        women = _moved(women, middle * rate)
        upper = np.floor(born[0] + age) - cohort[0] - np.floor(age)
        for half in (0, 1):
            lived = np.stack([middle * rate, middle / 8])[:, :, upper == half]
            cells[:, :, step // 8, half] += 25_000 * lived.sum(axis=2)
    return cohort, cells


def _moved(women, births):
    women = women - births * [1, 1, 0]
    women[..., 1:] += births[..., :-1]
    return women


def population(lexis, *, gamma=0.0, delta=0.0, stops=False, quantum=1.0, until=JUMP_OFF):
    """Counts by order from 1956 to `until`, under Kohler and Ortega's model of intensities.

    The schedules move by `gamma` and stretch by `delta` each year from 1976. After `JUMP_OFF`
    they stand still for the orders that `stops` marks, and are scaled by `quantum`.
    """
    gamma, stops = (tuple(np.broadcast_to(value, 3).tolist()) for value in (gamma, stops))
    cohort, cells = _triangles(gamma, delta, stops, quantum)
    period, half = np.arange(1956, until + 1), np.arange(2)
    row = (period[:, None, None] - _AGES[:, None] - half - cohort[0]).clip(max=cohort.size - 1)
    births, exposure = cells[:, row, np.arange(_AGES.size)[:, None], half]
    dims = ("period", "age", "triangle", "parity")
    ds = xr.Dataset(
        {"births_by_order": (dims, births), "exposure_by_parity": (dims, exposure)},
        {"period": period, "age": _AGES, "triangle": ["lower", "upper"], "parity": [0, 1, 2]},
    )
    ds["births"], ds["exposure"] = (ds[name].sum("parity") for name in list(ds))
    return xfert.to_lexis(xfert.declare(ds, lexis="triangle", parity_open=True), lexis)


def true_ccf(**settings):
    """What the cohorts of `population` end with, by order."""
    return xfert.ccf(population("triangle", until=2040, **settings), by_order=True).dropna("cohort")


@functools.cache
def countries(lexis="period-age"):
    """One simulated country without orders, one whose orders start late, and one with all."""
    ds = xfert.example().sel(country=["Sim-Isle", "Sim-South", "Sim-North"])
    ds = xfert.group_parities(ds.sel(period=slice(1962, None)), last_parity=2)
    return xfert.to_lexis(ds, lexis)


def line(level=0.05, slope=0.001, years=(1950, 2000), lexis="period-age"):
    """Rates at ages 15-49 that are `level` in the last year, and change by `slope` a year."""
    period, age = np.arange(years[0], years[1] + 1), np.arange(15, 50)
    rate = (level + slope * (period[:, None] - years[1])) * np.ones(age.size)
    coords = {"period": period, "age": age, "lexis": lexis}
    return xr.Dataset({"asfr": (("period", "age"), rate)}, coords)
