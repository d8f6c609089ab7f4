"""A survey's design, as replicates: other sets of weights whose results show the sampling error."""

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.arguments import number, whole
from xfert.core.histories import codes_of, column, samples_of
from xfert.errors import FertError, choose, warn

METHODS = ("jackknife", "unstratified", "brr", "bootstrap")
#: Women without clusters are dealt at random into about this many groups.
_GROUPS = 100
#: The most cells that the totals of all the units in one jackknife may fill.
_CELLS = 2**22


@dataclass(frozen=True)
class Jackknife:
    """Replicates that each leave out one unit of women, and raise the rest of its stratum.

    A sum over women is then known for every replicate from the units' own sums.
    """

    #: Each woman's unit.
    unit: np.ndarray
    #: Each unit's stratum. They are numbered from 0, in order.
    stratum: np.ndarray
    #: For each replicate, the unit that it leaves out and the factor on the rest of the stratum.
    left_out: np.ndarray
    factor: np.ndarray

    def multiplier(self, r: int) -> np.ndarray:
        """What replicate `r` does to each woman's weight."""
        by_unit = np.where(self.stratum == self.stratum[self.left_out[r]], self.factor[r], 1.0)
        by_unit[self.left_out[r]] = 0.0
        return by_unit[self.unit]

    def replicate(self, totals: np.ndarray) -> np.ndarray:
        """Sums for each replicate from those for each unit, both along the first axis.

        In this order of operations, a cell that only the unit left out has filled is exactly zero.
        """
        strata = np.add.reduceat(totals, np.flatnonzero(np.diff(self.stratum, prepend=-1)), axis=0)
        home = self.stratum[self.left_out]
        sums = strata[home]
        sums -= totals[self.left_out]
        sums *= self.factor.reshape(-1, *[1] * (totals.ndim - 1))
        sums += (strata.sum(axis=0) - strata)[home]
        return sums

    def part(self, first: int, end: int) -> "Jackknife":
        """Some replicates, with the units that they treat alike made one."""
        own = self.left_out[first:end]
        low, high = self.stratum[own[[0, -1]]]
        stratum = self.stratum.clip(low - 1, high + 1)
        key = 2 * stratum + np.arange(stratum.size).clip(own[0] - 1, own[-1] + 1)
        _, kept, merged = np.unique(key, return_index=True, return_inverse=True)
        strata = stratum[kept] - stratum[0]
        return Jackknife(merged[self.unit], strata, merged[own], self.factor[first:end])

    def check(self, cells: int) -> None:
        """Refuse to keep a table of `cells` for every unit, if that takes too much memory."""
        if self.stratum.size * cells > _CELLS:
            raise FertError("The table is too large for so many replicates at once. Take fewer.")

    def attach(self, h: xr.Dataset) -> xr.Dataset:
        """Histories whose tables get a `replicate` dimension."""
        dims = {"unit": "woman", "stratum": "jackknife_units"}
        return h.assign_coords(
            {
                f"jackknife_{name}": (dims.get(name, "replicate"), v)
                for name, v in vars(self).items()
            }
        )

    @classmethod
    def attached(cls, h: xr.Dataset) -> "Jackknife | None":
        if "jackknife_unit" not in h.coords:
            return None
        return cls(*(h[f"jackknife_{name}"].values for name in cls.__dataclass_fields__))


@dataclass(frozen=True)
class Design:
    """A jackknife, or else the survey's own replicate weights."""

    #: The weights of the whole sample.
    weight: np.ndarray
    jackknife: Jackknife | None
    given: Sequence[np.ndarray]
    #: Each replicate's factor in the sum of squares.
    scales: np.ndarray
    settings: dict[str, Any]

    def weights(self, r: int) -> np.ndarray:
        return self.weight * self.jackknife.multiplier(r) if self.jackknife else self.given[r]


def design_of(
    h: xr.Dataset,
    method: str,
    replicate_weights: Sequence[str] | None,
    scale: float | None,
    seed: int,
) -> Design:
    """The replicates that the options of `standard_error` describe."""
    choose("method", method, METHODS)
    weight = column(h, "weight", "weight") if "weight" in h else np.ones(h.sizes["woman"])
    if replicate_weights is not None:
        jackknife, given, words = None, _given(h, replicate_weights), "replicate weights"
        n = len(given)
        usual = {"brr": 1 / n, "bootstrap": 1 / (n - 1)}.get(method, (n - 1) / n)
        scales = np.full(n, usual if scale is None else number("scale", scale, positive=True))
    elif method in ("brr", "bootstrap") or scale is not None:
        raise FertError("method and scale describe replicate_weights. Name those columns too.")
    else:
        jackknife, words = _jackknife(h, method == "jackknife", whole("seed", seed, 0, 2**63))
        given, scales = [], 1 / jackknife.factor
    settings = {"error_method": method, "replicates": scales.size, "design": words}
    return Design(weight, jackknife, given, scales, settings)


def _given(h: xr.Dataset, names: Sequence[str]) -> list[np.ndarray]:
    if isinstance(names, str) or not isinstance(names, Sized) or len(names) < 2:
        raise FertError(f"replicate_weights must list two or more columns, not {names!r}.")
    weights = [column(h, name, "replicate_weights") for name in names]
    if any(weight.dtype.kind not in "iuf" for weight in weights):
        raise FertError("replicate_weights must be columns of numbers.")
    for name, weight in zip(names, weights, strict=True):
        if not (weight >= 0).all():
            raise FertError(f"The replicate weight {name!r} is missing or negative for some women.")
    return weights


def _jackknife(h: xr.Dataset, stratified: bool, seed: int) -> tuple[Jackknife, str]:
    """Strata are numbered afresh in each pooled sample, and clusters perhaps in each stratum."""
    sample = samples_of(h)
    stratum, cluster = (_design_codes(h, name, sample) for name in ("stratum", "cluster"))
    words = "clusters" if (cluster >= 0).any() else "random groups"
    words += " within strata" * bool(stratified and (stratum >= 0).any())
    stratum = _crossed(sample, stratum + 1)
    if (loose := cluster < 0).any():
        cluster[loose] = _dealt(stratum[loose], seed)
    unit = _crossed(stratum, cluster)
    if not unit.any():
        raise FertError("The jackknife needs two or more clusters, but there is one.")
    home, sample_of = (np.zeros(unit.max() + 1, np.int64) for _ in range(2))
    home[unit], sample_of[unit] = stratum if stratified else sample, sample
    home = _joined(home, sample_of)
    sizes = np.bincount(home)[home]
    return Jackknife(unit, home, np.arange(home.size), sizes / (sizes - 1)), words


def _design_codes(h: xr.Dataset, name: str, sample: np.ndarray) -> np.ndarray:
    """A column's codes, which are -1 throughout a sample that lacks it."""
    if name not in h:
        return np.full(sample.size, -1)
    values = column(h, name, name)
    has = (np.bincount(sample, pd.notna(values)) > 0)[sample]
    if has.all():
        return codes_of(h, name, name)[0]
    codes = np.full(sample.size, -1)
    codes[has] = codes_of(h[[name]].isel(woman=has), name, name)[0]
    return codes


def _crossed(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return pd.factorize(outer * (inner.max() + 1) + inner, sort=True)[0]


def _dealt(stratum: np.ndarray, seed: int) -> np.ndarray:
    """Random groups of equal size within each stratum."""
    strata = np.unique(stratum).size
    order = np.lexsort([np.random.default_rng(seed).permutation(stratum.size), stratum])
    return order.argsort() % (math.ceil(_GROUPS / strata) + (strata > 1))


def _joined(stratum: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """New strata for the units, in which one with a single unit joins a neighbour in its sample."""
    sizes = np.bincount(stratum)
    if (sizes > 1).all():
        return stratum
    warn(
        f"There is one cluster only in {(sizes == 1).sum()} of the {sizes.size} strata. "
        "Such a stratum is joined to the next in order, which tends to overstate the error. Set "
        "'stratum' yourself to join them otherwise."
    )
    last = np.diff(sample[sizes.cumsum() - 1], append=-1) != 0
    numbers, current, held, closed = np.zeros_like(sizes), 0, 0, False
    for i, count in enumerate(sizes):
        numbers[i], held = current, held + count
        if held > 1:
            current, held, closed = current + 1, 0, True
        elif last[i] and closed:
            numbers[i], held = current - 1, 0
        closed = closed and not last[i]
    return np.minimum(numbers, current - 1)[stratum]
