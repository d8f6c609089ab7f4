"""Tabulating a million simulated women, reading their histories, and sampling errors."""

import functools
import itertools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xfert
from benchmarks.harness import Figure, alone, race
from xfert.histories.tabulate import frame_of
from xfert.histories.women import lives_of
from xfert.kernels.tabulate import add_lives

AGES, PERIODS, LAST_PARITY, LAST_DURATION = (15, 49), (1985, 2019), 4, 10
#: The number of women at a time at which NumPy is fastest.
BLOCK = 8000
SHAPE = (PERIODS[1] - PERIODS[0] + 1, AGES[1] - AGES[0] + 1, LAST_PARITY + 1, LAST_DURATION + 1)
NAMES = ("births_by_order", "unweighted_births_by_order", "exposure_by_parity")
NAMES += ("unweighted_exposure_by_parity", "women")


def survey(size: int) -> xr.Dataset:
    """Simulated women aged 15-49, with the example survey's intensities, and weights."""
    counts = xfert.example("histories").fert.tabulate(window=240, ages=AGES)
    h = counts.fert.simulate_histories(size=size, precision="month")
    return h.assign(weight=("woman", np.random.default_rng(0).uniform(0.5, 2, size)))


def in_numpy(h: xr.Dataset, block: int) -> np.ndarray:
    """The same five tables, for `block` women at a time. Small blocks stay in the cache."""
    born, end = (h[name].values.astype(np.int32) - 1 for name in ("born", "interview"))
    births = np.nan_to_num(h["child_born"].values - 1, nan=1e6).astype(np.int32)
    columns = born, end, births, h["weight"].values
    starts = range(0, born.size, block)
    tables = sum(_block(*(column[i : i + block] for column in columns)) for i in starts)
    return np.reshape(tables, (len(NAMES), *SHAPE))


def _block(born: np.ndarray, end: np.ndarray, births: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Months count from January 1900. Each stay at a parity is cut into calendar years."""

    def cell(year: np.ndarray, age: np.ndarray, parity: np.ndarray, gap: np.ndarray) -> np.ndarray:
        row = (year - (PERIODS[0] - 1900)) * SHAPE[1] + age - AGES[0]
        duration = np.minimum(gap, LAST_DURATION) * (parity > 0)
        return (row * SHAPE[2] + np.minimum(parity, LAST_PARITY)) * SHAPE[3] + duration

    def add(at: np.ndarray, amount: np.ndarray | None) -> np.ndarray:
        return np.bincount(at, amount, np.prod(SHAPE))

    dates = np.column_stack([born, births, np.full_like(born, 10**6)])
    woman, parity = np.nonzero(dates[:, :-1] < 10**6)
    previous, following = dates[woman, parity], dates[woman, parity + 1]
    born, weight, parity = born[woman], weight[woman], parity.astype(np.int32)
    low = np.maximum(born + 12 * AGES[0], 12 * (PERIODS[0] - 1900))
    high = np.minimum(born + 12 * (AGES[1] + 1), end[woman])

    i = np.flatnonzero((following >= low) & (following < high))
    date = following[i]
    at = cell(date // 12, (date - born[i]) // 12, parity[i], (date - previous[i]) // 12)
    tables = [add(at, weight[i]), add(at, None), 0.0, 0.0]

    # In half months, because a woman changes parity in the middle of one.
    start, stop = np.maximum(2 * low, 2 * previous + 1), np.minimum(2 * high, 2 * following + 1)
    years = np.where(start < stop, (stop - 1) // 24 - start // 24 + 1, 0)
    offset = (start // 24 - years.cumsum() + years).astype(np.int32)
    year = np.arange(years.sum(), dtype=np.int32) + offset.repeat(years)
    start, stop, parity, weight = (a.repeat(years) for a in (start, stop, parity, weight))
    cohort, birthday, since, anniversary = (
        a.repeat(years) for a in (born // 12, born % 12 * 2, previous // 12, previous % 12 * 2)
    )
    start, stop, age, gap = start - 24 * year, stop - 24 * year, year - cohort - 1, year - since - 1
    cuts = [0, np.minimum(birthday, anniversary), np.maximum(birthday, anniversary), 24]
    for opens, closes in itertools.pairwise(cuts):
        lived = np.maximum(np.minimum(closes, stop) - np.maximum(opens, start), 0) / 24
        at = cell(year, age + (opens >= birthday), parity, gap + (opens >= anniversary))
        at *= lived > 0
        tables[2:] = tables[2] + add(at, lived * weight), tables[3] + add(at, lived)
    present = (start <= 0) & (age >= AGES[0])
    return np.array([*tables, add(cell(year, age, parity, gap) * present, weight * present)])


def _bare(h: xr.Dataset, window: int | None, periods: Any) -> Callable[[], object]:
    lives, widths = lives_of(h, None, "Timing"), {"age": 1, "period": 1}
    last = LAST_PARITY, LAST_DURATION
    frame = frame_of(lives, "period-age", window, AGES, periods, widths, last, None)
    columns = lives.born, lives.interview, lives.entry, lives.exit, lives.births, lives.weights[0]
    places = lives.group, frame.plan, frame.strides(frame.flow), frame.strides(frame.stock)
    cells = int(np.prod([*frame.flow.values()]))
    return lambda: add_lives(*columns, *places, *np.zeros((3, 2 * cells)))


def tabulating(size: int, rounds: int, clock: Callable[[], float]) -> list[Figure]:
    h = survey(size)

    def by_year() -> xr.Dataset:
        return h.fert.tabulate(ages=AGES, periods=PERIODS)

    counts = by_year()
    for name, table in zip(NAMES, in_numpy(h, BLOCK), strict=True):
        assert np.allclose(counts[name], table, rtol=1e-9, atol=0), name
    accessor, kernel, window, window_kernel = race(
        by_year,
        _bare(h, None, PERIODS),
        lambda: h.fert.tabulate(ages=AGES, window=36),
        _bare(h, 36, None),
        rounds=4 * rounds,
        clock=clock,
    )
    numpy, blocks = race(
        lambda: in_numpy(h, size), lambda: in_numpy(h, BLOCK), rounds=1, clock=clock
    )
    return [
        Figure(f"Tabulating {size:,} women", accessor, "s"),
        Figure("Tabulating, speed against NumPy", numpy / accessor, at_least=10),
        Figure(f"The same against NumPy in blocks of {BLOCK:,} women", blocks / accessor),
        Figure("h.fert.tabulate, time against its kernel", accessor / kernel, at_most=1.3),
        Figure("The same for a window of 36 months", window / window_kernel, at_most=1.3),
    ]


def _read_and_tabulate(path: Path) -> None:
    xfert.read_histories(path).fert.tabulate()


def reading(size: int, rounds: int, clock: Callable[[], float]) -> list[Figure]:
    h = survey(size)
    frame = pd.DataFrame(h["child_born"].values).add_prefix("b3_").astype("Int16")
    frame["v005"] = (h["weight"].values.round(3) * 1e6).astype(int)
    frame["v008"], frame["v011"] = (h[name].values.astype(int) for name in ("interview", "born"))
    with tempfile.TemporaryDirectory() as folder:
        whole, tenth, hundredth = (Path(folder, f"{share}.csv") for share in (1, 10, 100))
        for path in (whole, tenth, hundredth):
            frame[: size // int(path.stem)].to_csv(path, index=False)
        seconds, peak = alone(_read_and_tabulate, whole)
        large, small = race(
            lambda: xfert.read_histories(tenth),
            lambda: xfert.read_histories(hundredth),
            rounds=rounds,
            clock=clock,
        )
    task = f"Reading and tabulating a CSV file of {size:,} women"
    return [
        Figure(task, seconds, "s"),
        Figure(f"{task}, peak memory", peak / 2**30, "GiB", at_most=2),
        Figure("Reading ten times the women, time", large / small, at_most=10.5),
    ]


def _clustered(size: int) -> xr.Dataset:
    """25 women to a cluster, and 40 clusters to a stratum."""
    row = np.arange(size)
    return survey(size).assign(cluster=("woman", row // 25), stratum=("woman", row // 1000))


def errors(size: int, rounds: int, clock: Callable[[], float]) -> list[Figure]:
    def tabulated(h: xr.Dataset) -> xr.Dataset:
        return h.fert.tabulate(window=36, age_width=5)

    def error(h: xr.Dataset) -> xr.DataArray:
        return h.fert.standard_error(lambda h: tabulated(h).fert.tfr())

    small, h, large = map(_clustered, (size // 8, size, size * 8))
    assert np.isclose(error(h), h.fert.survey_rates().tfr_se)
    eighth, whole, eightfold = race(
        lambda: error(small), lambda: error(h), lambda: error(large), rounds=rounds, clock=clock
    )
    rates, once = race(h.fert.survey_rates, lambda: tabulated(h), rounds=3 * rounds, clock=clock)
    return [
        Figure(f"Standard error of the TFR of {size:,} women", whole, "s"),
        Figure("The same against an eighth of the women and clusters", whole / eighth, at_most=10),
        Figure("Eight times the women and clusters against it", eightfold / whole, at_most=10),
        Figure(f"survey_rates of {size:,} women, against tabulate", rates / once, at_most=20),
    ]


def wide_files(size: int, rounds: int, clock: Callable[[], float]) -> list[Figure]:
    """Files of 5,000 columns, of which the others hold small codes, as a DHS file's do."""
    h = _clustered(size)
    frame = pd.DataFrame(h["child_born"].values).add_prefix("b3_")
    frame["v005"] = (h["weight"].values * 1e6).astype(int)
    names = {"v008": "interview", "v011": "born", "v021": "cluster", "v022": "stratum"}
    frame = frame.assign(**{own: h[name].values.astype(int) for own, name in names.items()})
    chosen = list(frame.columns)
    codes = np.random.default_rng(0).integers(0, 10, (size, 5000 - len(chosen)), np.int8)
    others = pd.DataFrame(codes).add_prefix("s")
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        text, stata = Path(folder, "wide.csv"), Path(folder, "wide.dta")
        pd.concat([frame, others], axis=1).to_stata(stata, write_index=False)
        cells = np.full((size, 2 * codes.shape[1]), ord(","), np.uint8)
        cells[:, 1::2] = codes + ord("0")
        header, *rows = frame.to_csv(index=False, float_format="%d").encode().splitlines()
        lines = [header + "".join(f",{name}" for name in others).encode()]
        lines += [row + more.tobytes() for row, more in zip(rows, cells, strict=True)]
        text.write_bytes(b"\n".join(lines) + b"\n")
        for kind, path, in_pandas in (
            ("CSV", text, lambda: pd.read_csv(text, usecols=chosen)),
            ("Stata", stata, lambda: pd.read_stata(stata, columns=chosen)),
        ):
            read = functools.partial(xfert.read_histories, path)
            assert np.array_equal(read()["child_born"], h["child_born"], equal_nan=True)
            ours, theirs = race(read, in_pandas, rounds=rounds, clock=clock)
            name = f"{kind} file of 5,000 columns, against pandas on the chosen ones"
            figures.append(Figure(name, ours / theirs, at_most=3))
    return figures


def run(quick: bool = False) -> list[Figure]:
    size, rounds = (10_000, 1) if quick else (1_000_000, 3)
    clock = time.perf_counter
    return [
        *tabulating(size, rounds, clock),
        *reading(size, rounds, clock),
        *errors(2400 if quick else 50_000, rounds, clock),
        *wide_files(100 if quick else 8000, rounds, clock),
    ]
