"""Two dask threads against one, on large chunks of simulated countries."""

import functools
import zlib

import dask
import numpy as np

from benchmarks.harness import Figure, race
from benchmarks.scale import countries

#: It never holds the GIL, so it shows what the machine allows.
_CONTROL = "For comparison, zlib"


def run(quick: bool) -> list[Figure]:
    ds = countries(8 if quick else 1600)
    lazy = ds.chunk(country=ds.sizes["country"] // 4)
    intensities = lazy.fert.parity_exposure().fert.rates()[["intensity"]].persist()
    cohorts = lazy.fert.to_cohort().persist()
    noise = dask.delayed(np.random.default_rng(0).bytes(10**4 if quick else 10**7), traverse=False)
    figures = []
    for name, result in {
        "`fertility_table`": intensities.fert.fertility_table(),
        "Kohler-Ortega": intensities.fert.tempo_adjust(method="kohler-ortega"),
        "`complete` by Martinelle": cohorts.fert.complete(method="martinelle"),
        "`complete` by pooled": lazy.fert.complete(),
        _CONTROL: [dask.delayed(zlib.compress)(noise) for _ in range(4)],
    }.items():
        # Chunks stay apart, as they do on their way to a file.
        runs = (functools.partial(dask.persist, result, num_workers=count) for count in (1, 2))
        one, two = race(*runs, rounds=1 if quick else 5)
        target = None if name == _CONTROL else 1.7
        figures.append(Figure(f"{name} on two dask threads, against one", one / two, "×", target))
    return figures
