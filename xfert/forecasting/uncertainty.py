"""Sample paths, and the quantiles that come from them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xfert.core.arguments import probabilities, whole
from xfert.errors import FertError
from xfert.forecasting.engine import Job, Run
from xfert.forecasting.interface import Method
from xfert.lexis.shear import cell_years

#: The sample paths behind quantiles, unless the caller asks for paths too.
DEFAULT_DRAWS = 500
#: Paths are drawn this many at a time, each block seeded by its position. A block is also a chunk
#: of a lazy result, so the numbers are the same as in memory.
BLOCK = 100
#: More paths than this are taken for a slip of the finger.
MOST_DRAWS = 1_000_000


class Filled(ABC):
    """The total, or the orders, of a chunk's result, as the runs fill them in."""

    #: By population, time, age and order.
    rates: np.ndarray

    def __init__(self, job: Job, layout: str, time: np.ndarray, lexis: str, ages: slice) -> None:
        #: `ages` are those of the job that the result covers.
        self.layout, self.time, self.lexis, self.ages = layout, time, lexis, ages
        self.age, self.years = job.age, cell_years(time, job.age, layout, lexis)

    @abstractmethod
    def add(self, run: Run) -> None:
        """Take in the projection of some populations."""

    @abstractmethod
    def projected(self, run: Run, row: int) -> np.ndarray:
        """The cells of one population that the method filled."""


@dataclass(frozen=True)
class Sampling:
    """The quantiles and the sample paths that the caller wants."""

    quantiles: tuple[float, ...] = ()
    #: How many paths to draw, and whether to return them.
    size: int = 0
    seed: int = 0
    keep: bool = False
    #: The position of the first block.
    start: int = 0

    @classmethod
    def of(
        cls, method: Method, quantiles: Sequence[float] | None, draws: int | None, seed: int
    ) -> "Sampling":
        if (quantiles is not None or draws is not None) and not method.samples:
            raise FertError(
                f"method={method.name!r} gives no quantiles or sample paths. Use 'pooled' or "
                "'schmertmann', or leave out `quantiles` and `draws`."
            )
        wanted = () if quantiles is None else probabilities("quantiles", quantiles)
        size = DEFAULT_DRAWS * bool(wanted)
        if draws is not None:
            size = whole(
                "draws", draws, 1, MOST_DRAWS, hint="A few thousand give steady quantiles."
            )
        return cls(wanted, size, whole("seed", seed, 0), keep=draws is not None)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        both = {"quantile": np.array(self.quantiles), "draw": np.arange(self.size * self.keep)}
        return {dim: labels for dim, labels in both.items() if labels.size}

    @property
    def attrs(self) -> dict[str, int]:
        return {"draws": self.size, "seed": self.seed} if self.size else {}

    def outputs(self, name: str, dims: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        """The names and dimensions of a measure's quantiles and sample paths."""
        return {f"{name}_{dim}": (dim, *dims) for dim in self.coords}

    def block(self, position: int) -> "Sampling":
        """The paths of one block alone."""
        size = min(BLOCK, self.size - position * BLOCK)
        return Sampling(size=size, seed=self.seed, keep=True, start=position)

    def without_paths(self) -> "Sampling":
        """The quantiles alone."""
        return replace(self, keep=False, size=self.size * bool(self.quantiles))

    def sample(
        self, run: Run, i: int, by_order: bool
    ) -> Iterator[tuple[slice, tuple[np.ndarray, np.ndarray | None]]]:
        """Each block's place among the paths, and its rates for population `i` of the run."""
        for position, first in enumerate(range(0, self.size, BLOCK), self.start):
            count = min(BLOCK, self.size - first)
            yield slice(first, first + count), run.sample(i, count, self.seed, by_order, position)


def add_samples(
    out: dict[str, np.ndarray],
    measure: str,
    sampling: Sampling,
    sampled: Sequence[Run],
    parts: Sequence[Filled],
    weights: np.ndarray | None = None,
) -> None:
    """Add the paths and quantiles of `measure`, a sum over age, and of any childlessness.

    They start as the measure's one value, which stands wherever nothing is projected. With
    `weights` by population, time and age, the sum is weighted, and no paths by age are kept.
    """
    names = [measure, f"{measure}_by_order"][: len(parts)]
    cells = ["asfr", "asfr_by_order"][: len(parts)]
    result, keep_cells = parts[0], sampling.keep and weights is None
    kept = [*names, "childlessness"] if "childlessness" in out else names
    for dim, labels in sampling.coords.items():
        for name in kept + cells if dim == "draw" and keep_cells else kept:
            out[f"{name}_{dim}"] = np.repeat(out[name][:, None], labels.size, axis=1)
    for run in sampled:
        for i, row in enumerate(run.rows):
            weight = None if weights is None else weights[row, ..., None]
            sums = [
                _Sums(
                    part.rates[row], part.projected(run, row), out[name][row], sampling.size, weight
                )
                for name, part in zip(names, parts, strict=True)
            ]
            if not any(s.times.size for s in sums):
                continue
            for draws, paths in sampling.sample(run, i, len(sums) > 1 and sums[1].times.size > 0):
                for name, s, rates in zip(cells, sums, paths, strict=False):
                    if not s.times.size:
                        continue
                    values, age = None, s.age + result.ages.start
                    if rates is not None:
                        values = run.cells(rates, result.years[s.time, age], age, result.lexis, i)
                    s.add(draws, values, out[f"{name}_draw"][row] if keep_cells else None)
            for name, s in zip(names, sums, strict=True):
                totals = s.totals if out[name].ndim == 3 else s.totals[..., 0]
                _store(out, name, sampling, row, s.times, totals)
            if "childlessness" in out:
                _store(out, "childlessness", sampling, row, s.times, 1 - s.totals[..., 0])


class _Sums:
    """One population's sums over age in each path, at the times that have a projected cell."""

    def __init__(
        self,
        rates: np.ndarray,
        projected: np.ndarray,
        point: np.ndarray,
        size: int,
        weight: np.ndarray | None,
    ) -> None:
        self.time, self.age = np.nonzero(projected.any(axis=2))
        self.weight = None if weight is None else weight[self.time, self.age]
        rates = rates if weight is None else rates * weight
        self.times, self.starts = np.unique(self.time, return_index=True)
        self.fixed = np.nonzero(~projected[self.time, self.age])
        self.values = rates[self.time, self.age]
        rest = np.nansum(np.where(projected[self.times], 0.0, rates[self.times]), axis=1)
        unknown = np.isnan(point[self.times]).reshape(rest.shape)
        self.rest = np.where(unknown, np.nan, rest)
        self.totals = np.empty((size, *rest.shape))

    def add(self, draws: slice, values: np.ndarray | None, paths: np.ndarray | None) -> None:
        """Sum the projected cells of some paths, if the method has any. Keep them in `paths`."""
        cell, order = self.fixed
        if values is None:
            values = np.full((draws.stop - draws.start, *self.values.shape), np.nan)
        if paths is not None:
            values[:, cell, order] = self.values[cell, order]
            paths.reshape(*paths.shape[:3], -1)[draws, self.time, self.age] = values
        values[:, cell, order] = 0.0
        if self.weight is not None:
            values *= self.weight
        self.totals[draws] = self.rest + np.add.reduceat(values, self.starts, axis=1)


def _store(
    out: dict[str, np.ndarray],
    name: str,
    sampling: Sampling,
    row: int,
    times: np.ndarray,
    paths: np.ndarray,
) -> None:
    if sampling.keep:
        out[f"{name}_draw"][row][:, times] = paths
    if sampling.quantiles and times.size:
        out[f"{name}_quantile"][row][:, times] = np.quantile(paths, sampling.quantiles, axis=0)
