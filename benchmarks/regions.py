"""Smoothing thousands of simulated regions, in CPU time."""

import time

import numpy as np
import xarray as xr

import xfert
from benchmarks.harness import Figure, alone


def _smooth(count: int) -> float:
    rng, age = np.random.default_rng(0), np.arange(15, 50)
    level = rng.normal(0, 0.15, (count, 1, 1)) + rng.normal(0, 0.02, (count, 30, 1)).cumsum(1)
    rates = 0.12 * np.exp(level - ((age - rng.normal(30, 1, (count, 1, 1))) / 5.5) ** 2 / 2)
    exposure = rng.lognormal(4.5, 1, (count, 1, 1)) * np.ones(rates.shape)
    dims = ("region", "period", "age")
    ds = xr.Dataset(
        {"births": (dims, rng.poisson(rates * exposure)), "exposure": (dims, exposure)},
        {"period": np.arange(1991, 2021), "age": age, "lexis": "period-age"},
    )
    xfert.smooth(ds.head(region=2), pool="region")
    start = time.process_time()
    xfert.smooth(ds, pool="region", quantiles=[0.1, 0.9])
    return time.process_time() - start


def run(quick: bool) -> list[Figure]:
    count = 100 if quick else 3000
    (tenth, _), (seconds, peak) = alone(_smooth, count // 10), alone(_smooth, count)
    name = f"`smooth` of {count:,} regions × 30 years × 35 ages"
    return [
        Figure(name, seconds, "s", at_most=60),
        Figure(f"{name}: peak memory", peak / 2**30, "GiB", at_most=2),
        Figure("`smooth`: time for ten times the regions", seconds / tenth, at_most=11),
    ]
