"""What the timing measures start from: cohorts' rates, and which cohorts are compared."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_range, age_text, reproductive_ages, sum_ages
from xfert.core.apply import apply, ratio
from xfert.core.arguments import number, whole
from xfert.core.dataset import time_of
from xfert.core.labels import collect, flag, label
from xfert.core.prepare import prepare
from xfert.core.status import coverage, gravest
from xfert.errors import FertError
from xfert.lexis.rates import variable
from xfert.measures.summary import schedule
from xfert.schema import Status

Listed = Iterable[int] | None


@dataclass(frozen=True)
class Pairs:
    """Cohorts, and the base of each. A cohort that has no base has NaN."""

    cohorts: np.ndarray
    bases: np.ndarray

    @classmethod
    def of(
        cls,
        rate: xr.DataArray,
        cohorts: Listed,
        reference: int | None = None,
        lag: int | None = None,
    ) -> "Pairs":
        """Each cohort with `reference`, or the cohort `lag` years older, or the one before it."""
        labels = listed(rate, cohorts)
        if reference is not None and lag is not None:
            raise FertError("reference and lag both say which cohort to compare with. Give one.")
        if reference is not None:
            return cls(labels, np.full(labels.size, float(one_cohort(rate, reference))))
        if lag is None:
            return cls(labels, np.append(np.nan, labels[:-1]))
        whole("lag", lag, 1)
        return cls(labels, labels - float(lag))

    def own(self, array: xr.DataArray) -> xr.DataArray:
        """The values of the listed cohorts."""
        return array.sel(cohort=self.cohorts)

    def base(self, array: xr.DataArray) -> xr.DataArray:
        """The values of each listed cohort's base, missing if the data lack it."""
        rows = array.indexes["cohort"].get_indexer(self.bases)
        found = array.isel(cohort=rows.clip(min=0)).assign_coords(cohort=self.cohorts)
        return found.where(xr.DataArray(rows >= 0, dims="cohort"))

    def change(self, array: xr.DataArray) -> xr.DataArray:
        """Each listed cohort's value less that of its base."""
        return self.own(array) - self.base(array)

    def status(self, status: xr.DataArray) -> xr.DataArray:
        """The status of each pair."""
        return gravest(self.own(status), self.base(status).fillna(Status.NO_DATA.value))

    def mark(self, result: xr.Dataset) -> xr.Dataset:
        """`result` with a coordinate that names each cohort's base."""
        attrs = {"long_name": "cohort that this one is compared with"}
        return result.assign_coords(reference_cohort=("cohort", self.bases, attrs))


#: Births per woman that are only the noise of floating-point arithmetic.
NOISE = 1e-12


@dataclass(frozen=True)
class Cohorts:
    """Rates by cohort and age. An unfinished cohort has estimates only if the limit allows them."""

    rate: xr.DataArray
    share_estimated: xr.DataArray
    status: xr.DataArray
    by_order: bool
    max_estimated: float | None

    def results(
        self, measures: dict[str, xr.DataArray], status: xr.DataArray, **settings: Any
    ) -> xr.Dataset:
        """Label `measures` and gather them, under their by-order names if they are by order."""
        suffix = "_by_order" if self.by_order else ""
        settings = {**settings, "ages": age_text(self.rate), "max_estimated": self.max_estimated}
        arrays = [label(v, name + suffix, self.rate, **settings) for name, v in measures.items()]
        arrays.append(flag(status, "status" + suffix))
        order = dict.fromkeys(
            name
            for dim in self.rate.dims
            for name in (("period", dim) if dim == "cohort" else (dim,))
        )
        result = collect(*arrays, like=self.rate, **settings)
        return result.transpose(*order, ..., missing_dims="ignore")


def read_cohorts(
    ds: xr.Dataset, by_order: bool, ages: Ages, max_estimated: float | None, purpose: str
) -> Cohorts:
    """The cohorts of `ds`, in the cells that `to_cohort` gives.

    With `max_estimated`, the rest of an unfinished cohort takes the rates of the nearest older
    cohort seen at each age. Cells that `ds.observed` marks as projected count as estimated too.
    """
    if max_estimated is not None:
        number("max_estimated", max_estimated, 0, 1)
    ds = prepare(ds)
    if time_of(ds) is None:
        raise FertError(
            f"{purpose} needs a 'cohort' or a 'period' dimension. If yours has another name, "
            "map it with ds.fert.declare(...)."
        )
    rate = _by_cohort(ds, by_order, ages, purpose)
    reproductive = reproductive_ages(rate) | ~reproductive_ages(rate).any()
    seen = _observed_part(ds, rate, by_order, purpose)
    (status,) = apply(
        coverage, [(seen.notnull(), ["age"])], [[]], dtypes=[np.int8], needed=reproductive
    )
    if max_estimated is not None:
        cells = ["cohort", "age"]
        (frozen,) = apply(_freeze, [(rate, cells)], [cells], reproductive=reproductive)
        rate = rate.copy(deep=False, data=frozen.transpose(*rate.dims).data)
    total = sum_ages(rate)
    share = ratio(sum_ages(rate.where(seen.isnull(), 0.0)), total).where(total != 0, 0.0)
    if max_estimated is not None:
        too_much = share > max_estimated + NOISE
        rate = rate.where(~too_much, seen).assign_attrs(rate.attrs)
        status = status.where(~too_much, Status.TOO_MUCH_ESTIMATED.value)
    return Cohorts(rate, share, status, by_order, max_estimated)


def carry_forward(values: np.ndarray, known: np.ndarray, axis: int) -> np.ndarray:
    """Each value replaced by the last `known` one along `axis`, or by the first if none is."""
    shape = [-1 if i == axis % values.ndim else 1 for i in range(values.ndim)]
    position = np.arange(values.shape[axis]).reshape(shape)
    return np.take_along_axis(values, np.maximum.accumulate(position * known, axis), axis)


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
    ds = ds.drop_vars(["births", "births_by_order"], errors="ignore")
    cut = ds.assign({given.name: given.where(marks == 1).assign_attrs(given.attrs)})
    return rate.where(_by_cohort(cut, by_order, age_range(rate), purpose).notnull())


def _freeze(rate: np.ndarray, reproductive: np.ndarray) -> np.ndarray:
    known = ~np.isnan(rate)
    begun = known[..., reproductive.argmax()]
    unfinished = begun & (coverage(known, reproductive) == Status.UNFINISHED)
    ahead = unfinished[..., None] & (np.arange(reproductive.size) >= reproductive.argmax())
    return np.where(ahead, carry_forward(rate, known, axis=1), rate)


def listed(rate: xr.DataArray, cohorts: Listed, argument: str = "cohorts") -> np.ndarray:
    """The labels in `cohorts`, checked against the data. By default, all that the data have."""
    have = rate["cohort"].values
    if cohorts is None:
        return have
    labels = np.atleast_1d(list(cohorts) if isinstance(cohorts, Iterable) else cohorts)
    if labels.ndim != 1 or labels.dtype.kind not in "iu" or (labels[1:] <= labels[:-1]).any():
        raise FertError(
            f"{argument} must list years of birth from the oldest to the youngest, each once, "
            f"such as [1940, 1950, 1960], not {cohorts!r}."
        )
    absent = np.setdiff1d(labels, have)
    if absent.size:
        present = ", ".join(map(str, have)) if have.size <= 8 else f"{have[0]} to {have[-1]}"
        raise FertError(
            f"{argument} names the cohort of {absent[0]}, which the data lack. Choose among "
            f"their cohorts: {present}."
        )
    return labels.astype(np.int64)


def one_cohort(rate: xr.DataArray, reference: object) -> int:
    """The label of the reference cohort, checked against the data."""
    year = np.asarray(reference)
    if year.ndim or year.dtype.kind not in "iu":
        raise FertError(f"reference must be one year of birth, such as 1950, not {reference!r}.")
    return int(listed(rate, [int(year)], "reference")[0])
