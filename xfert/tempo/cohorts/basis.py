"""Cohort schedules, with how much of each is known, as every timing measure starts from them."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_range, age_text, core_ages, sum_ages
from xfert.core.blocks import apply, ratio
from xfert.core.labels import collect, describe, flag, label
from xfert.core.structure import prepare, time_of
from xfert.errors import FertError
from xfert.lexis.derive import variable
from xfert.measures.summary import schedule
from xfert.schema import Status

#: Births per woman that are only the noise of floating-point arithmetic.
NOISE = 1e-12

#: A result's values, units and long name.
Measure = tuple[xr.DataArray, str, str]


@dataclass(frozen=True)
class Cohorts:
    """Rates by cohort and age. An unfinished cohort has estimates only if the limit allows them."""

    rate: xr.DataArray
    share_estimated: xr.DataArray
    status: xr.DataArray
    by_order: bool
    max_estimated: float | None

    def results(
        self, measures: dict[str, Measure], status: xr.DataArray, **settings: Any
    ) -> xr.Dataset:
        """Label `measures` and gather them, under their by-order names if they are by order."""
        suffix, words = ("_by_order", ", by order") if self.by_order else ("", "")
        settings = {**settings, "ages": age_text(self.rate), "max_estimated": self.max_estimated}
        arrays = [
            label(value, name + suffix, self.rate, units=units, long_name=text + words, **settings)
            for name, (value, units, text) in measures.items()
        ]
        arrays.append(flag(status, "status" + suffix))
        order = dict.fromkeys(
            name
            for dim in self.rate.dims
            for name in (("period", dim) if dim == "cohort" else (dim,))
        )
        result = collect(*arrays, like=self.rate, **settings)
        return result.transpose(*order, ..., missing_dims="ignore")


def known_as(name: str, value: xr.DataArray) -> Measure:
    """`value` with the units and the long name that the schema gives to `name`."""
    attrs = describe(name)
    return value, attrs["units"], attrs["long_name"]


def read_cohorts(
    ds: xr.Dataset, by_order: bool, ages: Ages, max_estimated: float | None, purpose: str
) -> Cohorts:
    """The cohorts of `ds`, in the cells that `to_cohort` gives.

    With `max_estimated`, the rest of an unfinished cohort takes the rates of the nearest older
    cohort seen at each age. Cells that `ds.observed` marks as projected count as estimated too.
    """
    if max_estimated is not None and not (is_number(max_estimated) and 0 <= max_estimated <= 1):
        raise FertError(
            f"max_estimated must be a share from 0 to 1, such as 0.05, not {max_estimated!r}."
        )
    ds = prepare(ds)
    if time_of(ds) is None:
        raise FertError(
            f"{purpose} needs a 'cohort' or a 'period' dimension. If yours has another name, "
            "map it with ds.fert.declare(...)."
        )
    rate = _by_cohort(ds, by_order, ages, purpose)
    core = core_ages(rate) | ~core_ages(rate).any()
    seen = _observed_part(ds, rate, by_order, purpose)
    (status,) = apply(coverage, [(seen, ["age"])], [[]], dtypes=[np.int8], core=core)
    if max_estimated is not None:
        cells = ["cohort", "age"]
        (frozen,) = apply(_freeze, [(rate, cells)], [cells], core=core)
        rate = rate.copy(deep=False, data=frozen.transpose(*rate.dims).data)
    total = sum_ages(rate)
    share = ratio(sum_ages(rate.where(seen.isnull(), 0.0)), total).where(total != 0, 0.0)
    if max_estimated is not None:
        too_much = share > max_estimated + NOISE
        rate = rate.where(~too_much, seen).assign_attrs(rate.attrs)
        status = status.where(~too_much, Status.TOO_MUCH_ESTIMATED.value)
    return Cohorts(rate, share, status, by_order, max_estimated)


def coverage(rate: np.ndarray, core: np.ndarray) -> np.ndarray:
    """The status of each schedule, with ages last, from which of its `core` ages are known."""
    known = ~np.isnan(rate[..., core])
    faults = {
        Status.NO_DATA: ~known.any(-1),
        Status.NOT_SEEN_FROM_START: ~known[..., 0],
        Status.GAP_IN_DATA: (known[..., 1:] & ~known[..., :-1]).any(-1),
        Status.UNFINISHED: ~known[..., -1],
    }
    return np.select(list(faults.values()), list(map(int, faults))).astype(np.int8)


def first_fault(status: xr.DataArray, *others: xr.DataArray) -> xr.DataArray:
    """Combine statuses. `UNFINISHED` gives way to any other, as it may still come with a value."""
    for other in others:
        stands = (other == Status.OK) | ((status != Status.OK) & (status != Status.UNFINISHED))
        status = status.where(stands, other)
    return status


def carry_forward(values: np.ndarray, known: np.ndarray, axis: int) -> np.ndarray:
    """Each value replaced by the last `known` one along `axis`, or by the first if none is."""
    shape = [-1 if i == axis % values.ndim else 1 for i in range(values.ndim)]
    position = np.arange(values.shape[axis]).reshape(shape)
    return np.take_along_axis(values, np.maximum.accumulate(position * known, axis), axis)


def is_number(value: object, kind: type = numbers.Real) -> bool:
    """Whether `value` is a number of that kind. A boolean is not."""
    return isinstance(value, kind) and not isinstance(value, bool)


def _by_cohort(ds: xr.Dataset, by_order: bool, ages: Ages, purpose: str) -> xr.DataArray:
    rate = schedule(ds, "cohort", by_order, ages, purpose).astype(float, copy=False)
    return rate if "cohort" in rate.dims else rate.expand_dims("cohort")


def _observed_part(
    ds: xr.Dataset, rate: xr.DataArray, by_order: bool, purpose: str
) -> xr.DataArray:
    """`rate` without the cells that a completion or a forecast has projected."""
    if "observed" not in ds:
        return rate
    given = variable(ds, "asfr_by_order" if by_order else "asfr", purpose, check=False)
    marks = ds["observed"]
    if "parity" in given.coords and "observed_by_order" in ds:
        marks = ds["observed_by_order"]
    cut = ds.assign({given.name: given.where(marks == 1).assign_attrs(given.attrs)})
    return rate.where(_by_cohort(cut, by_order, age_range(rate), purpose).notnull())


def _freeze(rate: np.ndarray, core: np.ndarray) -> np.ndarray:
    known = ~np.isnan(rate)
    unfinished = coverage(rate, core) == Status.UNFINISHED
    ahead = unfinished[..., None] & (np.arange(core.size) >= core.argmax())
    return np.where(ahead, carry_forward(rate, known, axis=1), rate)
