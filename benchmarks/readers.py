"""The readers: against pandas' bare parsing, and on a file ten times the usual size."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xfert
from benchmarks.harness import Figure, race, real_data

Clock = Callable[[], float]

#: Files of each real download that `read_hfd` parses and uses, every one, for Lexis squares.
REAL = {
    "pooled-2014": "asfrRR birthsRR cpfrRR cpfrRRbo exposRR exposRRpa mi",
    "sweden-2023": "SWEbirthsRR SWEexposRR SWEpft",
}

#: Prints the process's own peak memory in KiB, which Linux keeps apart from its parent's.
SELECT = """
import re, sys, xfert
ds = xfert.read_table(sys.argv[1], select={"Location": "Land 7"})
assert ds.asfr.shape == (1, 151, 35) and abs(ds.asfr.sel(age=20) - 0.03).max() < 1e-12
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def simulated(countries: int) -> xr.Dataset:
    """Simulated counts for countries of 71 years, no two of them alike."""
    one = xfert.example()[["births", "exposure"]].sel(country="Sim-West", drop=True)
    many = one.expand_dims(country=[f"C{i:03}" for i in range(countries)])
    noise = np.random.default_rng(0).uniform(0.9, 1.1, many["births"].shape)
    return many.map(lambda counts: (counts * noise).round(2), keep_attrs=True)


def copied_ten_times(file: Path, folder: Path) -> Path:
    """An all-country file with ten copies of each country, under other codes."""
    title, date, names, rows = file.read_text().split("\n", 3)
    copies = "".join(rows.replace("C", letter) for letter in "ABCDEFGHIJ")
    (folder / file.name).write_text("\n".join([title, date, names, copies]))
    return folder / file.name


def parse(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, sep=r"\s+", skiprows=2, na_values=".")


def against_pandas(name: str, files: list[Path], rounds: int, clock: Clock) -> Figure:
    table, births = (
        parse(next(f for f in files if "births" in f.name)),
        xfert.read_hfd(files).births,
    )
    assert np.isclose(table["Total"].sum(), births.sum(), rtol=1e-12)
    ours, theirs = race(
        lambda: xfert.read_hfd(files), lambda: list(map(parse, files)), rounds=rounds, clock=clock
    )
    return Figure(f"read_hfd on {name}, time against pandas.read_csv", ours / theirs, at_most=1.5)


def peak_memory(read: Callable[[], object]) -> int:
    """The most that Python, NumPy and pandas' columns hold at once, above what they held before."""
    tracemalloc.start()
    try:
        read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def tenfold(
    name: str, usual: Callable[[], object], large: Callable[[], object], clock: Clock
) -> list[Figure]:
    short, long = race(usual, large, rounds=3, clock=clock)
    memory = peak_memory(large) / peak_memory(usual)
    return [
        Figure(f"{name} on ten times the rows, time", long / short, at_most=11),
        Figure(f"{name} on ten times the rows, peak memory", memory, at_most=11),
    ]


def one_country(folder: Path, size: int) -> Figure:
    """The peak memory of a process that selects one country from a file like the UN's download."""
    rows = "".join(
        f"@,,X@,Country,Land @,2,Medium,{year},{year}.5,{age},{age},1,{age * 1.5:.3f},2.857,1.234\n"
        for year in range(1950, 2101)
        for age in range(15, 50)
    )
    with (path := folder / "all.csv").open("w") as file:
        file.write("LocID,Notes,ISO3_code,LocTypeName,Location,VarID,Variant,Time,MidPeriod,")
        file.write("AgeGrp,AgeGrpStart,AgeGrpSpan,ASFR,PASFR,Births\n")
        file.writelines(rows.replace("@", str(i)) for i in range(size // len(rows) + 1))
    done = subprocess.run([sys.executable, "-c", SELECT, path], capture_output=True, check=True)
    name = f"read_table(select=) on {path.stat().st_size / 2**30:.2f} GiB, peak memory"
    return Figure(name, int(done.stdout) / 1024, "MiB", at_most=1024)


def run(quick: bool = False, clock: Clock = time.perf_counter) -> list[Figure]:
    countries, rounds = (2, 1) if quick else (30, 5)
    with tempfile.TemporaryDirectory() as folder:
        files = [simulated(countries).fert.to_hfd(Path(folder, "usual"))]
        files.append([copied_ten_times(file, Path(folder)) for file in files[0]])
        # Ten countries are 26,000 rows, which is more than most offices' tables have.
        tables = [Path(folder, "usual.csv"), Path(folder, "large.csv")]
        for table, size in zip(tables, (1, 10), strict=True):
            simulated(size * max(1, countries // 3)).fert.to_table(table)
        figures = [against_pandas("simulated files", files[0], rounds, clock)]
        for name, stems in REAL.items():
            if not quick and (download := real_data(f"hfd/{name}")):
                real = [download / f"{stem}.txt" for stem in stems.split()]
                figures.append(against_pandas(f"HFD's {name}", real, rounds, clock))
        for read, (usual, large) in ((xfert.read_hfd, files), (xfert.read_table, tables)):
            figures += tenfold(read.__name__, partial(read, usual), partial(read, large), clock)
        if sys.platform == "linux":
            figures.append(one_country(Path(folder), 2**23 if quick else 2**30))
    return figures
