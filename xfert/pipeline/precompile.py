"""Compiling a first run's kernels on a second core, while the run reads and compiles the rest.

numba compiles one function at a time in a process. The helper takes the run's last steps on a
tiny population, and the run finds their kernels in the cache when it gets there.
"""

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np
import xarray as xr

from xfert.forecasting.complete import complete
from xfert.kernels.forecasting import edge
from xfert.kernels.jit import awaits_cache
from xfert.tempo.adjust import tempo_adjust


@contextlib.contextmanager
def compiling_beside(method: str) -> Iterator[None]:
    """Run the helper for as long as this block lasts, unless the kernels are compiled already."""
    if (os.cpu_count() or 1) < 2 or not sys.executable or not awaits_cache(edge):
        yield
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, method],
        env=environment,
        stdin=quiet,
        stdout=quiet,
        stderr=quiet,
    ) as helper:
        try:
            yield
        finally:
            helper.kill()


def _compile(method: str) -> None:
    year, age = np.arange(1960, 2010), np.arange(15, 50)
    shape = np.exp(-(((age[:, None] - [25, 28, 31]) / 6) ** 2)) * [0.08, 0.06, 0.02]
    rates = np.ones((year.size, 1, 1)) * shape
    coords = {"period": year, "age": age, "parity": [0, 1, 2], "lexis": "period-age"}
    ds = xr.Dataset({"asfr_by_order": (("period", "age", "parity"), rates)}, coords)
    tempo_adjust(ds, method="kohler-philipov")
    complete(ds, method=method)


if __name__ == "__main__":
    gc.disable()
    _compile(sys.argv[1])
