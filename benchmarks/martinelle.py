"""Martinelle's convolution and completion, against NumPy and against their own kernels."""

import time
from collections.abc import Callable

import numpy as np
import xarray as xr

import xfert
from benchmarks.harness import Figure, race
from xfert.kernels import martinelle as kernels
from xfert.kernels.convolve import chain as chain_kernel
from xfert.models.martinelle.complete import Completion
from xfert.models.martinelle.schedules import Tables, read_schedules

AGES = np.arange(12, 56)
PPR = np.array([0.86, 0.82, 0.39, 0.23])


def first_births(cohorts: int) -> xr.Dataset:
    """Simulated first births, whose mean age, spread and total differ between cohorts."""
    mean, spread, total = (
        np.random.default_rng(0).uniform([23, 4, 0.7], [31, 6, 0.9], (cohorts, 3)).T
    )
    rates = np.exp(-0.5 * ((AGES - mean[:, None]) / spread[:, None]) ** 2)
    rates *= (total / rates.sum(1))[:, None]
    return xr.Dataset(
        {"asfr_by_order": (("cohort", "age", "parity"), rates[..., None])},
        {"cohort": np.arange(cohorts), "age": AGES, "parity": [0], "lexis": "period-cohort"},
    )


def spread_in_numpy(earlier: np.ndarray, tables: Tables, p: int, matrix: bool) -> np.ndarray:
    """Equation 1 for all cohorts at once: as shifted products, or as one matrix product."""
    curve, lags = tables.curves[0, p - 1, :-1], tables.lags[0, p - 1]
    reached = earlier.cumsum(1)
    final = reached[:, -1:].copy()
    reached /= final
    weights = np.diff(np.interp(reached, np.linspace(0, 1, curve.size), curve), prepend=0)
    weights *= PPR[p] * final
    if matrix:
        return weights @ sum(np.diag(row[d:], d) for d, row in enumerate(lags))
    later = lags[0] * weights
    for d in range(1, len(lags)):
        later[:, d:] += lags[d, d:] * weights[:, :-d]
    return later


def chain_in_numpy(first: np.ndarray, tables: Tables, matrix: bool) -> list[np.ndarray]:
    orders = [first]
    for p in range(1, PPR.size):
        orders.append(spread_in_numpy(orders[-1], tables, p, matrix))
    return orders


def complete_in_numpy(
    rates: np.ndarray, seen: np.ndarray, usual: np.ndarray, tables: Tables
) -> list[np.ndarray]:
    """Completion for all cohorts at once, from `rates` (order, cohort, age)."""
    rows, future = np.arange(seen.size), np.arange(AGES.size) >= seen[:, None]
    orders: list[np.ndarray] = []
    final = np.ones(seen.size)
    for p, observed in enumerate(rates):
        known = np.where(future, 0.0, observed)
        past, last = known.sum(1), known[rows, seen - 1]
        wanted = (PPR[p] * final - past).clip(min=0)
        if p == 0:
            wanted = np.minimum(wanted, 3 * usual[:, 0])
            start = (last / (wanted + last))[:, None]
            years = AGES - np.maximum(AGES[seen - 1], kernels.RISE_AFTER)[:, None]
            chance = np.minimum(start + 0.015 * years.clip(min=0), np.maximum(start, 0.2)) * future
            model = chance * kernels.TAPER ** (AGES - kernels.TAPER_AFTER).clip(min=0)
            model[:, 1:] *= (1 - chance[:, :-1]).cumprod(1)
            total = model.sum(1)
        else:
            model = spread_in_numpy(orders[-1], tables, p, matrix=False)
            error = last - model[rows, seen - 1]
            for k, share in enumerate(kernels.CARRY):
                model[rows, seen + k] = (model[rows, seen + k] + share * error).clip(min=0)
            model *= future
            total = model.sum(1)
            wanted = np.minimum(wanted, 3 * np.maximum(total, usual[:, p]))
        model *= (wanted / total)[:, None]
        model += known
        orders.append(model)
        final = past + wanted
    return orders


def _printed(ds: xr.Dataset, cohorts: int) -> Tables:
    return read_schedules(None, "integral", ds)[0].tables({}, cohorts, np.zeros(1), AGES, PPR.size)


def _convolution(cohorts: int, rounds: int, clock: Callable[[], float]) -> list[Figure]:
    ds = first_births(cohorts)
    rates, tables, ppr = (
        ds["asfr_by_order"].values,
        _printed(ds, cohorts),
        np.tile(PPR, (cohorts, 1)),
    )

    def bare() -> np.ndarray:
        out, status = np.empty((cohorts, PPR.size, AGES.size)), np.empty(cohorts, np.int8)
        chain_kernel(rates, ppr, *tables, out, status.view(bool))
        return out

    result = bare()
    for matrix in (False, True):
        expected = np.stack(chain_in_numpy(rates[..., 0], tables, matrix), axis=1)
        assert np.allclose(result, expected, rtol=0, atol=1e-12)
    assert np.array_equal(
        xfert.convolve(ds, ppr=PPR)["asfr_by_order"].values, result.swapaxes(1, 2)
    )
    kernel, accessor, copy, shifted, matrix = race(
        bare,
        lambda: ds.fert.convolve(ppr=PPR),
        result.copy,
        lambda: chain_in_numpy(rates[..., 0], tables, False),
        lambda: chain_in_numpy(rates[..., 0], tables, True),
        rounds=rounds,
        clock=clock,
    )
    return [
        Figure("Convolution chain, speed against NumPy", shifted / kernel, at_least=8),
        Figure(
            "Convolution chain, speed against NumPy with a BLAS product",
            matrix / kernel,
            at_least=8,
        ),
        Figure("Convolution chain, time against copying its output", kernel / copy, at_most=2),
        Figure("ds.fert.convolve, time against its kernel", accessor / kernel, at_most=1.3),
    ]


def _completion(cohorts: int, rounds: int, clock: Callable[[], float]) -> Figure:
    ds, rng = first_births(cohorts), np.random.default_rng(1)
    whole = xfert.convolve(ds, ppr=PPR * 0.97)["asfr_by_order"].values
    whole = whole * rng.uniform(0.9, 1.1, whole.shape)
    seen = rng.integers(8, 28, cohorts)
    future = (np.arange(AGES.size) >= seen[:, None])[..., None]
    rates = np.ascontiguousarray(np.where(future, np.nan, whole))
    usual = np.ascontiguousarray((whole * future).sum(1))
    by_order = np.ascontiguousarray(rates.transpose(2, 0, 1))
    tables, ppr = _printed(ds, cohorts), np.tile(PPR, (cohorts, 1))

    def compiled() -> np.ndarray:
        arguments = rates, int(AGES[0]), seen, ppr, usual, np.empty((0, 0, 0)), tables, False
        return Completion().cohorts(*arguments)[0]

    def vectorised() -> list[np.ndarray]:
        return complete_in_numpy(by_order, seen, usual, tables)

    assert np.allclose(compiled(), np.stack(vectorised(), axis=2), rtol=0, atol=1e-12)
    kernel, numpy = race(compiled, vectorised, rounds=rounds, clock=clock)
    return Figure("Martinelle completion, speed against NumPy", numpy / kernel, at_least=5)


def _complete_call(cohorts: int, rounds: int, clock: Callable[[], float]) -> Figure:
    """Populations of 50 cohorts, aged 13 to 62 in the last year."""
    whole = xfert.convolve(first_births(cohorts), ppr=PPR * 0.97)["asfr_by_order"].values
    born = np.arange(1950, 2000)
    observed = born[:, None] + AGES <= 2012
    rates = np.where(observed[..., None], whole.reshape(-1, born.size, *whole.shape[1:]), np.nan)
    rates = np.ascontiguousarray(rates)
    ds = xr.Dataset(
        {"asfr_by_order": (("region", "cohort", "age", "parity"), rates)},
        {"cohort": born, "age": AGES, "parity": np.arange(PPR.size), "lexis": "period-cohort"},
    )
    tables = _printed(ds, cohorts)

    def bare() -> np.ndarray:
        model = Completion(blend=5)  # the default of `complete`
        return model.populations(rates, AGES, observed.sum(1), PPR, tables, False)[0]

    def call() -> np.ndarray:
        return ds.fert.complete(method="martinelle", ppr=PPR)["asfr_by_order"].values

    assert np.array_equal(bare(), call())
    kernel, accessor = race(bare, call, rounds=rounds, clock=clock)
    name = 'ds.fert.complete(method="martinelle"), time against its kernels'
    return Figure(name, accessor / kernel, at_most=1.3)


def threads(cohorts: int, rounds: int) -> Figure:
    """The speed of a chunked convolution on two dask threads, against one."""
    lazy = first_births(cohorts).chunk(cohort=cohorts // 8).fert.convolve(ppr=PPR)
    one, two = race(
        lambda: lazy.persist(scheduler="threads", num_workers=1),
        lambda: lazy.persist(scheduler="threads", num_workers=2),
        rounds=rounds,
    )
    return Figure("Convolution on two dask threads, speed against one", one / two, at_least=1.7)


def on_one_thread(cohorts: int, rounds: int, clock: Callable[[], float]) -> list[Figure]:
    """The figures that a busy machine leaves alone, if `clock` counts processor time."""
    settings = cohorts, rounds, clock
    return [*_convolution(*settings), _completion(*settings), _complete_call(*settings)]


def run(quick: bool = False) -> list[Figure]:
    cohorts, rounds = (2_000, 1) if quick else (200_000, 3)
    return [*on_one_thread(cohorts, rounds, time.perf_counter), threads(4 * cohorts, rounds)]
