"""The time to import xfert, and the wall time of the main job."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import Figure, race, real_data


def python(*argv: str, **environment: str) -> float:
    """The seconds that a new interpreter takes."""
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *argv], check=True, stdout=subprocess.DEVNULL, env=os.environ | environment
    )
    return time.perf_counter() - start


def run(quick: bool) -> list[Figure]:
    ours, loaded, theirs = race(
        lambda: python("-c", "import xfert"),
        lambda: python("-c", "import xfert; xfert.tfr"),
        lambda: python("-c", "import xarray"),
        rounds=1 if quick else 15,
    )
    figures = [Figure("`import xfert`, against `import xarray`", ours / theirs, at_most=1.2)]
    figures.append(Figure("The same, with every function loaded", loaded / theirs))
    data = None if quick else real_data("hfd/pooled-2014")
    name = f"`xfert run` on {data.name if data else 'the simulated example'}"
    with tempfile.TemporaryDirectory() as folder:
        job = ("-m", "xfert", "run", str(data or "--example"), "-o", f"{folder}/out.nc")
        first = python(*job, NUMBA_CACHE_DIR=folder)
        later = min(python(*job, NUMBA_CACHE_DIR=folder) for _ in range(1 if quick else 3))
    return [
        *figures,
        Figure(f"{name}, the first time", first, "s"),
        Figure(f"{name}, later", later, "s"),
    ]
