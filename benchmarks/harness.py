"""What every benchmark shares: a timer, and the figure that it reports."""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    """One measurement. A ratio has a target, `at_least` or `at_most`; a wall time has none."""

    name: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        enough = self.at_least is None or self.value >= self.at_least
        return enough and (self.at_most is None or self.value <= self.at_most)


def race(
    *contestants: Callable[[], object],
    rounds: int = 5,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """The best time of each function, in seconds, after one call to warm it up.

    They take turns, so that a busy moment on the machine does not fall on one of them alone.
    """
    for contestant in contestants:
        contestant()
    best = [float("inf")] * len(contestants)
    for _ in range(rounds):
        for i, contestant in enumerate(contestants):
            start = clock()
            contestant()
            best[i] = min(best[i], clock() - start)
    return best


def alone(function: Callable[..., object], *args: object) -> tuple[float, int]:
    """Call a module-level function in a new process. Gives its seconds and the peak bytes there.

    If the function returns a float, that is taken as its time, so that it can warm up first.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, *args).result()


def real_data(name: str) -> Path | None:
    """A folder or file under XFERT_DATA, or None if it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("XFERT_DATA", default)) / name
    return path if path.exists() else None


def _measured(function: Callable[..., object], *args: object) -> tuple[float, int]:
    start = time.perf_counter()
    result = function(*args)
    return result if isinstance(result, float) else time.perf_counter() - start, _peak_memory()


def _peak_memory() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
