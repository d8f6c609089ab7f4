"""Progression functions and birth intervals: as printed, as a Dataset, and as plain tables."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.arguments import match
from xfert.core.dataset import Labelled, lexis_of, population_dims
from xfert.core.labels import describe_coords
from xfert.core.prepare import tidy
from xfert.errors import FertError, choose
from xfert.kernels.martinelle import LAGS

#: Each variable of a schedules Dataset, with its own dimensions and its long name.
FORM = {
    "progression_function": (
        ("parity", "relative_age"),
        "progression to the next birth, relative to the cohort's progression ratio",
    ),
    "cumulative_progression": (
        ("parity", "relative_age"),
        "share of next births that follow a birth at up to this relative age",
    ),
    "interval_distribution": (
        ("parity", "age", "interval"),
        "share of next births by interval, for each age at the earlier birth",
    ),
}

_AGES = np.arange(12, 56)
#: The ages at which the second to the last column of Table 2 start.
_AGE_BOUNDS = (20, 30, 35, 40)

DENSITY, CUMULATIVE, INTERVALS = FORM

#: Relative ages that lie on no coarser even grid are interpolated to this many steps.
_FINEST_GRID = 1000
#: How far Φ may lie from the integral of φ, when both are given.
_DISAGREEMENT = 0.05


class Tables(NamedTuple):
    """The arguments that `kernels.martinelle` describes."""

    rows: np.ndarray
    curves: np.ndarray
    lags: np.ndarray
    midpoint: bool


@dataclass(frozen=True)
class Schedules:
    """Checked schedules, without xarray, to be turned into `Tables` inside a chunk."""

    #: The labels of each variable along cohort, then along its dimensions in `FORM`.
    labels: Mapping[str, Sequence[np.ndarray]]
    #: The values of the variables that are in memory and the same for all populations.
    fixed: Mapping[str, np.ndarray]
    #: Whether `age` is the age reached in the year, in the schedules and in the data.
    reached: tuple[bool, bool]
    midpoint: bool

    @property
    def constant(self) -> bool:
        """Whether one set of schedules serves every cohort of every population."""
        return all(n in self.fixed and axes[0].size == 1 for n, axes in self.labels.items())

    def tables(
        self,
        varying: Mapping[str, np.ndarray],
        batch: int,
        cohorts: np.ndarray,
        ages: np.ndarray,
        orders: int,
    ) -> Tables:
        """Tables for `batch` populations of `cohorts`. `varying` holds what `fixed` does not."""
        values = {name: array[None] for name, array in self.fixed.items()} | dict(varying)
        steps = np.arange(1, max(orders, 2))
        # Neighbouring cohorts that read the same labels share a row.
        picks = np.stack([_nearest(self.labels[name][0], cohorts) for name in self.labels])
        starts = np.r_[True, np.diff(picks).any(0)]
        distinct, rows = picks[:, starts], starts.cumsum() - 1
        for (name, labels), pick in zip(self.labels.items(), distinct, strict=True):
            array = values[name][:, pick[:, None], _at_or_below(labels[1], steps)]
            if (array < 0).any() or np.isinf(array).any():
                raise FertError(f"{name!r} in schedules holds a negative or infinite value.")
            values[name] = array
        curves, lags = self._curves(values), self._lags(values[INTERVALS], ages)
        lead = np.broadcast_shapes(curves.shape[:3], lags.shape[:3])
        curves = np.where(np.isnan(curves.sum(-1) + lags.sum((-1, -2)))[..., None], np.nan, curves)
        lags = np.require(np.broadcast_to(lags, lead + lags.shape[3:]), requirements=["C", "W"])
        first_rows = np.arange(batch) * lead[1] if lead[0] > 1 else np.zeros(batch, np.int64)
        return Tables(
            (first_rows[:, None] + rows).ravel(),
            np.ascontiguousarray(curves).reshape(-1, *curves.shape[2:]),
            lags.reshape(-1, *lags.shape[2:]),
            self.midpoint,
        )

    def _curves(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        given = self.labels[CUMULATIVE if CUMULATIVE in values else DENSITY][2]
        grid = _even_grid(given)
        if DENSITY in values:
            density = values[DENSITY]
            if given[0] > 0:  # the paper has no row for 0, so its first step is continued
                slope = (density[..., 1:2] - density[..., :1]) / (given[1] - given[0])
                start = (density[..., :1] - slope * given[0]).clip(min=0)
                density = np.concatenate([start, density], axis=-1)
            density = _interpolate(density, np.union1d([0], given), grid)
            areas = (density[..., 1:] + density[..., :-1]).cumsum(-1)
            cumulative = integral = _to_one(_from_zero(areas))
        if CUMULATIVE in values:
            cumulative = values[CUMULATIVE] if given[0] == 0 else _from_zero(values[CUMULATIVE])
            if (np.diff(cumulative) < -1e-12).any() or (cumulative[..., 0] > 0).any():
                raise FertError(f"{CUMULATIVE!r} in schedules must start at 0 and never fall.")
            cumulative = _to_one(_interpolate(cumulative, np.union1d([0], given), grid))
            if DENSITY not in values:
                density = np.gradient(cumulative, grid, axis=-1)
            elif (abs(cumulative - integral) > _DISAGREEMENT).any():
                raise FertError(
                    f"In schedules, {CUMULATIVE!r} is not the integral of {DENSITY!r}. If you "
                    "changed one of them, drop the other."
                )
        curves = density if self.midpoint else cumulative
        return np.concatenate([curves, curves[..., -1:]], axis=-1)

    def _lags(self, shares: np.ndarray, ages: np.ndarray) -> np.ndarray:
        bounds, intervals = self.labels[INTERVALS][2:]
        shares = _to_shares(shares)
        # A completed age x is half age reached x, and half x + 1.
        other = ages + self.reached[0] - self.reached[1]
        shares = shares[..., _at_or_below(bounds, np.stack([ages, other])), :].sum(-3)
        # Intervals that would end past the last age are shared among those that do not.
        room = np.arange(ages.size)[::-1, None]
        shares = shares * (intervals <= room)
        total = shares.sum(-1)
        size = -(-min(int(intervals[-1]) + 1, ages.size) // LAGS) * LAGS
        lags = np.zeros((*shares.shape[:-2], size, ages.size))
        for k, d in enumerate(intervals[intervals < ages.size]):
            lags[..., d, d:] = (shares[..., k] / np.where(total == 0, 1, total))[
                ..., : ages.size - d
            ]
        # If none is short enough, the births fall at the last age.
        lags[..., : min(size, ages.size), -1] += (total == 0)[..., ::-1][..., :size]
        return lags


def read_schedules(
    schedules: xr.Dataset | None, form: str, data: Labelled
) -> tuple[Schedules, dict[str, tuple[xr.DataArray, list[str]]]]:
    """Check `schedules`. Also gives the variables that must reach the chunk as inputs."""
    midpoint = choose("form", form, ("integral", "printed")) == "printed"
    printed = printed_schedules()
    own = printed if schedules is None else _checked(schedules)
    arrays = {name: own[name] for name in FORM if name in own}
    if INTERVALS not in arrays:
        arrays[INTERVALS] = printed[INTERVALS]
    elif len(arrays) == 1:
        arrays |= {name: printed[name] for name in (DENSITY, CUMULATIVE)}
    labels, fixed, inputs = {}, {}, {}
    for name, array in arrays.items():
        dims = ("cohort", *FORM[name][0])
        labels[name] = [array[d].values if d in array.dims else np.array([1]) for d in dims]
        if array.chunks is None and set(array.dims) <= set(dims):
            sizes = {dim: array.sizes.get(dim, 1) for dim in dims}
            fixed[name] = array.variable.set_dims(sizes).values.astype(np.float64)
            continue
        array = match("schedules", array.reset_coords(drop=True), data, optional=True)
        array = array.astype(np.float64, copy=False)
        array = array.drop_vars(dims, errors="ignore")
        array = array.expand_dims([dim for dim in dims if dim not in array.dims])
        renamed = {dim: f"{name}_{dim}" for dim in dims}
        inputs[name] = array.rename(renamed), list(renamed.values())
    shape = lexis_of(arrays[INTERVALS]) if "lexis" in arrays[INTERVALS].coords else "period-cohort"
    reached = shape == "period-cohort", lexis_of(data) == "period-cohort"
    return Schedules(labels, fixed, reached, midpoint), inputs


def describe_schedules(schedules: xr.Dataset | None) -> str:
    """Which schedules were used, for the attributes of a result."""
    return "printed" if schedules is None else "given"


def _checked(schedules: xr.Dataset) -> xr.Dataset:
    names = [name for name in FORM if isinstance(schedules, xr.Dataset) and name in schedules]
    if not names:
        raise FertError(
            f"schedules must be a Dataset with one or more of {', '.join(map(repr, FORM))}. "
            "xfert.example('martinelle') shows the form."
        )
    schedules = tidy(schedules[names])
    for name in names:
        dims, own = set(schedules[name].dims), FORM[name][0]
        if own[-1] not in dims or dims - {"cohort", *own, *population_dims(schedules[name])}:
            raise FertError(
                f"{name!r} in schedules must lie along {own}, and may also vary by cohort and "
                f"population. Its dimensions are {schedules[name].dims}."
            )
    if "parity" in schedules.dims and 1 not in schedules["parity"].values:
        raise FertError("schedules must start at parity 1, the step from first to second births.")
    if "interval" in schedules.dims and schedules["interval"].values[0] < 0:
        raise FertError("schedules has a negative interval. Intervals count from 0.")
    if "relative_age" in schedules.dims:
        z = schedules["relative_age"].values
        if z.size < 2 or z[0] < 0 or not (np.diff(z) > 0).all() or not np.isclose(z[-1], 1):
            raise FertError(
                "'relative_age' in schedules must be labelled with two or more rising shares "
                "that end at 1."
            )
    return schedules


def _at_or_below(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return (np.searchsorted(labels, wanted, side="right") - 1).clip(min=0)


def _nearest(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted((labels[1:] + labels[:-1]) / 2, wanted)


def _even_grid(z: np.ndarray) -> np.ndarray:
    """The coarsest even grid from 0 to 1 that holds all of `z`."""
    fits = (n for n in range(1, _FINEST_GRID) if abs(z * n - np.rint(z * n)).max() < 1e-6)
    return np.linspace(0, 1, next(fits, _FINEST_GRID) + 1)


def _interpolate(values: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    left = _at_or_below(old, new).clip(max=old.size - 2)
    part = ((new - old[left]) / np.diff(old)[left]).clip(0, 1)
    return values[..., left] * (1 - part) + values[..., left + 1] * part


def _from_zero(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(values[..., :1]), values], axis=-1)


def _to_one(values: np.ndarray) -> np.ndarray:
    return values / np.where(values[..., -1:] > 0, values[..., -1:], np.nan)


def _to_shares(counts: np.ndarray) -> np.ndarray:
    """Each age's intervals as shares. An age that has none takes those of the nearest that has."""
    total = counts.sum(-1, keepdims=True)
    shares = counts / np.where(total > 0, total, np.nan)
    known = total[..., 0] > 0
    if known.all():
        return shares
    age = np.arange(known.shape[-1])
    below = np.maximum.accumulate(np.where(known, age, -2 * age.size), axis=-1)
    above = np.minimum.accumulate(np.where(known, age, 3 * age.size)[..., ::-1], axis=-1)[..., ::-1]
    nearest = np.where(age - below <= above - age, below, above).clip(0, age.size - 1)
    return np.take_along_axis(shares, nearest[..., None], axis=-2)


def as_schedules(ds: xr.Dataset) -> xr.Dataset:
    """Give schedules their units, long names and `order` coordinate."""
    ds = ds.assign_coords(order=("parity", ds["parity"].values + 1))
    for name in FORM.keys() & ds.data_vars.keys():
        ds.variables[name].attrs = ds[name].attrs | {"long_name": FORM[name][1], "units": "1"}
    if "relative_age" in ds.coords:
        ds["relative_age"] = ds["relative_age"].assign_attrs(
            long_name="share of the cohort's births of the earlier order that has happened",
            units="1",
        )
    return describe_coords(ds)


@functools.cache
def printed_schedules() -> xr.Dataset:
    """Tables 1 and 2 as printed, with per cent as shares. It is cached, so do not change it."""
    curves, intervals = _read("1_progression_functions"), _read("2_intervals_percent")
    columns = np.searchsorted(_AGE_BOUNDS, _AGES, side="right")
    second, later = intervals.iloc[:, 2:].to_numpy().reshape(2, -1, len(_AGE_BOUNDS) + 1) / 100
    values = {
        "progression_function": curves[["phi1", "phi2", "phi3"]].to_numpy().T,
        "cumulative_progression": curves[["Phi1", "Phi2", "Phi3"]].to_numpy().T,
        "interval_distribution": np.stack([second, later, later]).swapaxes(1, 2)[:, columns],
    }
    ds = xr.Dataset(
        {name: (FORM[name][0], array.copy()) for name, array in values.items()},
        coords={
            "parity": [1, 2, 3],
            "relative_age": curves["z"].to_numpy(copy=True),
            "age": _AGES,
            "interval": np.arange(len(second)),
            "lexis": "period-cohort",
        },
        attrs={
            "source": "Martinelle (1989), Tables 1 and 2: Swedish women born in 1925-1940",
            "method": "printed",
        },
    )
    return as_schedules(ds)


def _read(table: str) -> pd.DataFrame:
    path = resources.files("xfert") / "data" / "printed" / f"martinelle_table{table}.csv"
    with path.open() as file:
        return pd.read_csv(file)
