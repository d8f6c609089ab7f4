"""Fertility tables and tempo adjustment, against NumPy and scipy and against their own kernels."""

import functools
import time
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.interpolate import make_smoothing_spline

import xfert
from benchmarks.harness import Figure, race
from xfert.kernels import fertility_table as tables
from xfert.kernels import tempo
from xfert.schema import Status
from xfert.tempo.pace import LIMIT, SMOOTHING

AGES = np.arange(12, 56)
EXACT = AGES + 0.5
YEARS = np.arange(1960, 2010)
#: An unknown rate counts as zero below 15 and from 45.
ROLES = np.select(
    [(AGES < 15) | (AGES > 49), AGES > 44], [tables.OUTER, tables.LATE], tables.NEEDED
)
AXIS, CALENDAR = (EXACT, np.ones(AGES.size), ROLES), (YEARS + 0.5, YEARS[0] < YEARS)

Timer = Callable[..., list[float]]


def simulated(countries: int) -> xr.Dataset:
    """Noisy simulated intensities of five parities, postponed at a pace that comes and goes."""
    rng = np.random.default_rng(0)
    shift, phase = rng.uniform([0, 1975], [4, 1995], (countries, 5, 2)).T[:, None]
    moved = (shift / (1 + np.exp((phase - YEARS[:, None, None]) / 6))).transpose(2, 0, 1)
    mean, spread = 26 + moved[:, :, None], 4.5 + moved[:, :, None] / 5
    rates = np.exp(-0.5 * ((EXACT[:, None] - mean) / spread) ** 2) / spread
    rates = np.ascontiguousarray(rates * [0.8, 1.2, 0.4, 0.3, 0.4])
    rates *= rng.uniform(0.97, 1.03, rates.shape)
    coords = {"period": YEARS, "age": AGES, "parity": np.arange(5), "lexis": "period-age"}
    coords["parity_open"] = ("parity", np.arange(5) == 4)
    return xr.Dataset({"intensity": (("country", "period", "age", "parity"), rates)}, coords)


def tables_in_numpy(rates: np.ndarray, by_age: bool) -> list[np.ndarray]:
    """HFD's table, for all schedules at once: they lie along the last axis, a year at a time."""
    m = np.ascontiguousarray(rates.transpose(1, 2, 0))
    m[m >= 1] = 0.0
    for outer in (m[:3], m[33:]):
        outer[np.isnan(outer)] = 0.0
    women = np.zeros(m.shape[1:])
    women[0] = 1
    total, aged, years, interval, waited = np.zeros((5, *women.shape))
    q_all, shares, births, exposure, cumulated = np.empty((5, *m.shape)) if by_age else [m] * 5
    for x, rate in enumerate(m):
        q = rate / (1 + rate / 2)
        half = women[:-1] * q[:-1] / 2
        lived = women.copy()
        lived[:-1] -= half
        lived[1:] += half
        born = rate * lived
        left = women.copy()
        left[:-1] -= born[:-1]
        left[1:] += born[:-1]
        leaving = waited * q
        interval += leaving
        waited += left - leaving
        total += born
        aged += born * EXACT[x]
        years += women
        if by_age:
            q_all[x], shares[x], births[x], exposure[x], cumulated[x] = q, women, born, lived, total
        women = left
    years += women / 2
    years[0] -= 0.5
    interval[[0, -1]] = np.nan
    patfr, ppr = total.sum(0), total / np.vstack([np.ones_like(total[0]), total[:-1]])
    results = [patfr, aged.sum(0) / patfr, total, aged / total, ppr, women, years, interval / total]
    if by_age:
        everyone, remaining = births.sum(1), m.copy()
        for x in range(len(m) - 2, -1, -1):
            remaining[x] += remaining[x + 1]
        results += [cumulated.sum(1), np.arange(1.0, 6) @ births / everyone, m, q_all, shares]
        results += [births, exposure, cumulated, remaining, 1 - np.exp(-remaining)]
    return [np.moveaxis(result, -1, 0) for result in results]


def kohler_ortega_in_scipy(rates: np.ndarray) -> np.ndarray:
    """One (period, age) series, adjusted with a new smoothing spline in every round."""
    gamma, delta, centre = np.zeros((3, YEARS.size, 1))
    moved = np.inf
    while moved >= tempo.TOLERANCE:
        adjusted = rates / (1 - (gamma + delta * (EXACT - centre)).clip(-LIMIT, LIMIT))
        weights = adjusted / adjusted.sum(1, keepdims=True)
        mean = weights @ EXACT[:, None]
        spread = np.log((weights * (EXACT - mean) ** 2).sum(1)) / 2
        shift, stretch = (
            make_smoothing_spline(YEARS, series, lam=lam)(YEARS, 1)[:, None] - old
            for series, lam, old in zip(
                (mean[:, 0], spread), SMOOTHING, (gamma, delta), strict=True
            )
        )
        moved = max(abs(shift).max(), 10 * abs(stretch).max(), abs(mean - centre).max() / 100)
        gamma, delta, centre = gamma + shift / 2, delta + stretch / 2, mean
    return rates / (1 - (gamma + delta * (EXACT - centre)).clip(-LIMIT, LIMIT))


def bare_adjustment(rates: np.ndarray, kohler: bool) -> np.ndarray:
    """The two kernels behind `tempo_adjust`: finding r, and dividing by 1 − r."""
    if kohler:
        given, free = np.zeros((3, *rates[:, :, 0].shape)), np.ones(3, bool)
        settings = (AXIS, CALENDAR, np.array(SMOOTHING), LIMIT)
        pace, _, outcome, _ = tempo.solve_pace(rates, None, given, free, *settings)
    else:
        pace, outcome = tempo.central_pace(rates, AXIS, CALENDAR)
    empty = (outcome == Status.TOO_FEW_BIRTHS).reshape(-1, 5)
    cells = (array.reshape(len(empty), -1, 5) for array in (rates, pace))
    return tempo.divide(*cells, empty, AXIS)[0].reshape(rates.shape)


def _tables(ds: xr.Dataset, timed: Timer, by_age: bool) -> list[Figure]:
    rates = ds["intensity"].values.reshape(-1, AGES.size, 5)

    def bare() -> tuple[np.ndarray, ...]:
        return tables.tables(rates, EXACT, AXIS[2], tables.HFD, ceiling=1.0, by_age=by_age)[1:]

    for ours, theirs in zip(bare(), tables_in_numpy(rates, by_age), strict=True):
        assert np.allclose(ours, theirs, rtol=1e-9, atol=1e-12, equal_nan=True)
    shapes = [result.shape for result in bare()]
    blocks = np.array_split(rates, len(rates) // 2_000 or 1)
    kernel, accessor, numpy, other = timed(
        bare,
        lambda: ds.fert.fertility_table(by_age=by_age),
        lambda: tables_in_numpy(rates, by_age),
        (lambda: [np.ones(shape) for shape in shapes])
        if by_age
        else (lambda: [tables_in_numpy(block, by_age) for block in blocks]),
    )
    what = "with all columns by age" if by_age else "totals"
    figures = [
        Figure(f"Fertility tables, {what}, speed against NumPy", numpy / kernel, at_least=5),
        Figure(
            f"ds.fert.fertility_table, {what}, time against its kernel",
            accessor / kernel,
            at_most=1.3,
        ),
    ]
    if by_age:
        return [*figures, Figure("Only filling those columns, speed against NumPy", numpy / other)]
    name = "Fertility tables, totals, speed against NumPy on blocks that fit the cache"
    return [*figures, Figure(name, other / kernel)]


def _against_scipy(timed: Timer) -> Figure:
    rates = simulated(1)["intensity"].values

    def loop() -> np.ndarray:
        return np.stack([kohler_ortega_in_scipy(rates[0, ..., j]) for j in range(5)], axis=-1)

    assert np.allclose(bare_adjustment(rates, True)[0], loop(), rtol=1e-7, atol=0)
    kernel, scipy = timed(lambda: bare_adjustment(rates, True), loop)
    return Figure("Kohler-Ortega adjustment, speed against scipy", scipy / kernel, at_least=30)


def _adjustment(ds: xr.Dataset, timed: Timer, method: str) -> Figure:
    rates, kohler = ds["intensity"].values, method == "kohler-ortega"
    name = "intensity" if kohler else "asfr_by_order"
    ds = ds.rename(intensity=name)
    found = xfert.tempo_adjust(ds, method=method)[f"adjusted_{name}"].values
    assert np.array_equal(found, bare_adjustment(rates, kohler), equal_nan=True)
    kernel, accessor = timed(
        lambda: bare_adjustment(rates, kohler), lambda: ds.fert.tempo_adjust(method=method)
    )
    label = f"ds.fert.tempo_adjust, {method}, time against its kernels"
    return Figure(label, accessor / kernel, at_most=1.3)


def run(quick: bool = False, clock: Callable[[], float] = time.perf_counter) -> list[Figure]:
    timed = functools.partial(race, rounds=1 if quick else 3, clock=clock)
    # 200,000 schedules, or 50,000 where the results or the time would be too large.
    large = simulated(40 if quick else 4_000)
    smaller = large.isel(country=slice(large.sizes["country"] // 4))
    return [
        *_tables(large, timed, by_age=False),
        *_tables(smaller, timed, by_age=True),
        _against_scipy(timed),
        _adjustment(smaller, timed, "kohler-ortega"),
        _adjustment(large, timed, "bongaarts-feeney"),
    ]
