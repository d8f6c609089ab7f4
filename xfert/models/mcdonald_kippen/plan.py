"""The projection's inputs as arrays, and the call of its kernel."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xfert.core.blocks import guard
from xfert.core.structure import lexis_of, require_single_years, tidy
from xfert.errors import FertError
from xfert.kernels import structure as kernels
from xfert.models.mcdonald_kippen.base import CELLS, Base
from xfert.schema import COORDINATES, CORE_AGES, DIMENSIONS, Status

Path = float | xr.DataArray | None
Input = tuple[xr.DataArray, list[str]]

#: The labels of a path that holds in no year, and of one that holds in all.
_NEVER, _ALWAYS = np.array([2**40]), np.array([-(2**40)])


class Outcome(NamedTuple):
    """By (batch, year), then (parity, age), (age) or (parity). `women` has duration first."""

    births_by_order: np.ndarray
    asfr_by_order: np.ndarray
    births: np.ndarray
    asfr: np.ndarray
    exposure: np.ndarray
    tfr_by_order: np.ndarray
    tfr: np.ndarray
    women: np.ndarray
    status: np.ndarray


@dataclass(frozen=True)
class Labels:
    """The labels of the plain arrays that `run` gets."""

    first_age: int
    from_squares: bool
    #: The years from which each value holds: for first births, entering, survival and migration.
    times: tuple[np.ndarray, ...]
    first_births_by_cohort: bool


def inputs_of(
    base: Base, first_births: xr.DataArray | None, entering: Path, survival: Path, migration: Path
) -> tuple[dict[str, Input], Labels]:
    """The arguments of `run`, in order, each with its core dimensions."""
    age, lexis = base.view["age"].values, lexis_of(base.view)
    rows = np.arange(age[0], age[-1] + 2)
    paths = {
        "first_births": _first_births(first_births, age, lexis),
        "entering": None if entering is None else guard(_path("entering", entering, [])),
        "survival": _survival(survival, rows - 1),
        "migration": _migration(migration, rows, base.view.sizes["parity"]),
    }
    inputs = {
        "women": _own("women", base.women, CELLS),
        "intensity": _own("intensity", base.intensity, CELLS),
        "start": (base.start, []),
    }
    times = []
    for (name, path), core in zip(paths.items(), (["age"], [], ["age"], CELLS[:2]), strict=True):
        array = xr.DataArray(np.nan) if path is None else path
        time = "cohort" if "cohort" in array.dims else "period"
        constant = _NEVER if path is None else _ALWAYS
        times.append(array[time].values if time in array.dims else constant)
        array = array.drop_vars([c for c in COORDINATES if c not in array.dims], errors="ignore")
        array = array.expand_dims([dim for dim in (time, *core) if dim not in array.dims])
        inputs[name] = _own(name, array, [time, *core])
    by_cohort = first_births is not None and "cohort" in first_births.dims
    return inputs, Labels(int(age[0]), lexis == "period-age", tuple(times), by_cohort)


def run(
    women: np.ndarray,
    intensity: np.ndarray,
    start: np.ndarray,
    *paths: np.ndarray,
    labels: Labels,
    years: np.ndarray,
    to_squares: bool,
    by_duration: bool,
) -> Outcome:
    """Project over the consecutive `years`. Those before a population's start are NaN."""
    batch, ages, parities, durations = women.shape
    first, at = path_indices(labels, years, ages)
    begin = np.nan_to_num(start - years[0], nan=years.size).astype(np.int64)
    # Squares that are wanted by age reached have one age more.
    cells = ages + (labels.from_squares and not to_squares)
    by_order = np.empty((2, batch, years.size, parities, cells))
    totals, tfr = (
        np.empty((3, batch, years.size, cells)),
        np.empty((batch, years.size, parities + 1)),
    )
    structure = np.empty((batch, years.size, durations if by_duration else 1, parities, ages + 1))
    notes = np.zeros(batch, dtype=np.int64)
    shapes = labels.first_age, labels.from_squares, to_squares
    inputs: list[Any] = [women, intensity, begin, *paths, first, at, *shapes]
    outputs: list[Any] = [by_order, totals, tfr, structure, notes]
    kernels.project(*inputs, *outputs)
    results = (*by_order, *totals, tfr[..., :-1], tfr[..., -1], structure[..., 1:])
    before = np.arange(years.size) < begin[:, None]
    if before.any():
        for result in results:
            result[before] = np.nan
    status = np.select(
        [
            np.isnan(start),
            (np.isnan(tfr[..., -1]) & ~before).any(axis=1),
            (notes & kernels.TOO_MANY_LEFT) > 0,
            (notes & kernels.LATE_AGES_UNKNOWN) > 0,
        ],
        [
            Status.NO_PARITY_EXPOSURE,
            Status.GAP_IN_DATA,
            Status.INCONSISTENT_DATA,
            Status.LATE_AGES_UNKNOWN,
        ],
    )
    return Outcome(*results, status.astype(np.int8))  # type: ignore[call-arg]


def path_indices(labels: Labels, years: np.ndarray, ages: int) -> tuple[np.ndarray, np.ndarray]:
    """Which value of each path holds: for first births by year and row, and the rest by year."""
    reached = labels.first_age + np.arange(ages + 1)
    when = years[:, None] - reached * labels.first_births_by_cohort
    first = np.searchsorted(labels.times[0], when, side="right") - 1
    return first, np.array([np.searchsorted(t, years, side="right") - 1 for t in labels.times[1:]])


def _own(name: str, array: xr.DataArray, core: list[str]) -> Input:
    """Under names of their own, one input's core dimensions need not match another's."""
    own = {dim: f"{name} {dim}" for dim in core}
    riders = [n for n, c in array.coords.items() if set(c.dims) & set(core) or n == "lexis"]
    return array.drop_vars(riders).rename(own), list(own.values())


def _path(name: str, value: float | xr.DataArray, dims: list[str]) -> xr.DataArray:
    array = value if isinstance(value, xr.DataArray) else xr.DataArray(value)
    plain = not isinstance(value, xr.DataArray)
    if array.dtype.kind not in "iuf" or (plain and (array.ndim or not np.isfinite(array))):
        raise FertError(f"{name} must be a number or a DataArray of numbers, not {value!r}.")
    array = tidy(array.astype(np.float64).to_dataset(name=name))[name]
    extra = set(array.dims) & set(DIMENSIONS) - {"period", *dims}
    if extra or {"period", "cohort"} <= set(array.dims):
        allowed = ", ".join(["period", *dims])
        raise FertError(f"{name} can vary by {allowed} or population, but it has {array.dims}.")
    if "age" in array.dims:
        require_single_years(array, name, periods=False)
        if (np.diff(array["age"].values) != 1).any():
            raise FertError(f"{name} must be given for single years of age, with none left out.")
    return array


def _first_births(path: xr.DataArray | None, age: np.ndarray, lexis: str) -> xr.DataArray | None:
    if path is None:
        return None
    if not isinstance(path, xr.DataArray) or "age" not in path.dims:
        raise FertError("first_births must be a DataArray of first-birth intensities over 'age'.")
    shape = lexis_of(path) if "lexis" in path.coords else lexis
    if shape.replace("cohort-age", "period-age") != lexis:
        raise FertError(
            f"first_births is in the {shape!r} Lexis shape, but the data are in {lexis!r}. "
            "Convert it with ds.fert.to_lexis(...)."
        )
    return guard(_path("first_births", path, ["cohort", "age"])).reindex(age=age)


def _survival(path: Path, age: np.ndarray) -> xr.DataArray | None:
    """By age on 1 January. The first and last ages given stand for those outside 15-49."""
    if path is None:
        return None
    array = _path("survival", path, ["age"]).compute()
    if not ((array >= 0) & (array <= 1)).all():
        raise FertError("survival must hold shares from 0 to 1: those who live through one year.")
    if "age" not in array.dims:
        return array.expand_dims(age=age)
    if not np.isin(age[(age >= CORE_AGES[0]) & (age <= CORE_AGES[1])], array["age"]).all():
        raise FertError("survival must cover every age of the data within 15-49.")
    return array.reindex(age=age, method="nearest")


def _migration(path: Path, age: np.ndarray, parities: int) -> xr.DataArray | None:
    if path is None:
        return None
    array = _path("migration", path, ["age", "parity"]).compute()
    if "age" not in array.dims or not np.isfinite(array).all():
        raise FertError("migration must be a DataArray of net migrants over 'age', without NaN.")
    if "parity" in array.dims and not np.array_equal(array["parity"], range(parities)):
        raise FertError(f"migration must have the parities of the data, 0 to {parities - 1}.")
    return array.reindex(age=age, fill_value=0.0)
