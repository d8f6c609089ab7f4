"""What every benchmark shares: a timer, and the figure that it reports."""

import time
from collections.abc import Callable
from dataclasses import dataclass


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
