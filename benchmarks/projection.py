"""The three-parameter projection against vectorised NumPy, and against its own bare kernel."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
import xarray as xr

import xfert  # noqa: F401
from benchmarks.harness import Figure, race
from xfert.core.dataset import parity_coords
from xfert.kernels.mcdonald_kippen import project

AGES, PARITIES, DURATIONS, START, YEARS = np.arange(15, 50), 5, 11, 2020, 30


def run(quick: bool = False, clock: Callable[[], float] = perf_counter) -> list[Figure]:
    return [
        *_compare(50 if quick else 4000, False, 1 if quick else 5, clock),
        *_compare(20 if quick else 1500, True, 1 if quick else 5, clock),
    ]


def _compare(size: int, by_duration: bool, rounds: int, clock: Callable[[], float]) -> list[Figure]:
    def accessor(ds: xr.Dataset) -> xr.Dataset:
        return ds.fert.project_structure(until=START + YEARS - 1, by_duration=by_duration)

    def arrays(ds: xr.Dataset) -> tuple[np.ndarray, np.ndarray, bool]:
        return ds["women"].values, ds["intensity"].values, by_duration

    ds = populations(size)
    some = ds.isel(draw=slice(100))
    result = accessor(some).transpose("draw", "period", "parity", ..., "age")
    for baseline in (with_numpy(*arrays(some)), bare_kernel(*arrays(some))):
        for name, values in baseline.items():
            np.testing.assert_allclose(values.squeeze(), result[name], rtol=1e-9, atol=1e-12)
    numbers = sum(a.size for a in result.values() if "draw" in a.dims) * size // some.sizes["draw"]
    slow, bare, whole, filling = race(
        lambda: with_numpy(*arrays(ds)),
        lambda: bare_kernel(*arrays(ds)),
        lambda: accessor(ds),
        lambda: np.ones(numbers),
        rounds=rounds,
        clock=clock,
    )
    name = "Three-parameter projection" + (", keeping every duration" if by_duration else "")
    return [
        Figure(f"{name}: speed over NumPy", slow / bare, at_least=5),
        Figure(f"{name}: time of ds.fert over its kernel", whole / bare, at_most=1.3),
        Figure(f"{name}: time over filling an array the size of its result", bare / filling),
    ]


def populations(size: int) -> xr.Dataset:
    """Simulated women and intensities, in period-cohort cells."""
    rng = np.random.default_rng(0)
    dims, shape = ("draw", "age", "parity", "duration"), (size, AGES.size, PARITIES, DURATIONS)
    women = rng.uniform(50, 150, shape)
    women[:, :, 0, 1:] = 0
    return xr.Dataset(
        {"women": (dims, women), "intensity": (dims, rng.uniform(0.01, 0.2, shape))},
        coords={
            "age": AGES,
            "duration": np.arange(DURATIONS),
            "period": START,
            "lexis": "period-cohort",
            **parity_coords(PARITIES, open_last=True),
        },
    )


def bare_kernel(women: np.ndarray, intensity: np.ndarray, by_duration: bool) -> dict:
    size = len(women)
    by_order = np.empty((2, size, YEARS, PARITIES, AGES.size))
    totals, tfr = np.empty((3, size, YEARS, AGES.size)), np.empty((size, YEARS, PARITIES + 1))
    structure = np.empty((size, YEARS, DURATIONS if by_duration else 1, PARITIES, AGES.size + 1))
    no_paths = [np.zeros((size, *[1] * rank)) for rank in (2, 1, 2, 3)]
    never = np.full((YEARS, AGES.size + 1), -1), np.full((3, YEARS), -1)
    start, notes = np.zeros((2, size), dtype=np.int64)
    outputs = by_order, totals, tfr, structure, notes
    project(women, intensity, start, *no_paths, *never, int(AGES[0]), False, False, *outputs)
    women = structure[..., 1:].swapaxes(2, 3)
    return {"asfr_by_order": by_order[1], "asfr": totals[1], "tfr": tfr[..., -1], "women": women}


def with_numpy(women: np.ndarray, intensity: np.ndarray, by_duration: bool) -> dict:
    """The same results, with a loop over years and parities only, and buffers that are reused."""
    size = len(women)
    women, intensity = (np.ascontiguousarray(a.transpose(0, 2, 3, 1)) for a in (women, intensity))
    chance = -np.expm1(-intensity[:, :, np.minimum(np.arange(DURATIONS) + 1, DURATIONS - 1)])
    chance[:, 0, 0] = -np.expm1(-intensity[:, 0, 0])
    again = 1 + np.expm1(-intensity[:, :, 0]) / intensity[:, :, 0]
    girls = women[..., :5].sum(axis=(1, 2, 3)) / 5
    births = np.empty((size, YEARS, PARITIES, AGES.size))
    exposure = np.empty((size, YEARS, AGES.size))
    structure = np.empty((size, YEARS, PARITIES, DURATIONS if by_duration else 1, AGES.size))
    now, born = np.zeros_like(women), np.empty_like(women)
    for year in range(YEARS):
        structure[:, year] = women if by_duration else women.sum(axis=2, keepdims=True)
        now[..., 1:], now[..., 0] = women[..., :-1], 0
        now[:, 0, 0, 0] = girls
        now.sum(axis=(1, 2), out=exposure[:, year])
        np.multiply(now, chance, out=born)
        now -= born
        orders = born.sum(axis=2, out=births[:, year])
        women[:, 0, 0], women[:, 1:, 1:] = now[:, 0, 0], now[:, 1:, :-1]
        women[:, 1:, -1] += now[:, 1:, -1]
        for parity in range(1, PARITIES - 1):
            more = orders[:, parity - 1] * again[:, parity]
            women[:, parity, 0] = orders[:, parity - 1] - more
            orders[:, parity] += more
        women[:, -1, 0] = orders[:, -2] + orders[:, -1]
        orders[:, -1] += women[:, -1, 0] * again[:, -1] / (1 - again[:, -1])
    asfr = births.sum(axis=2) / exposure
    by_order = births / exposure[:, :, None]
    return {
        "asfr_by_order": by_order,
        "asfr": asfr,
        "tfr_by_order": by_order.sum(axis=-1),
        "tfr": asfr.sum(axis=-1),
        "women": structure,
    }
