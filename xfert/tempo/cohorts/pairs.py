"""Which cohorts a result lists, and which cohort each of them is compared with."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.errors import FertError
from xfert.schema import Status
from xfert.tempo.cohorts.basis import first_fault, is_number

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
        if not is_number(lag, numbers.Integral) or lag < 1:
            raise FertError(f"lag must be a whole number of years from 1, not {lag!r}.")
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
        return first_fault(self.own(status), self.base(status).fillna(Status.NO_DATA.value))

    def mark(self, result: xr.Dataset) -> xr.Dataset:
        """`result` with a coordinate that names each cohort's base."""
        attrs = {"long_name": "cohort that this one is compared with"}
        return result.assign_coords(reference_cohort=("cohort", self.bases, attrs))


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
        held = ", ".join(map(str, have)) if have.size <= 8 else f"{have[0]} to {have[-1]}"
        raise FertError(
            f"{argument} names the cohort of {absent[0]}, which the data lack. Choose among "
            f"their cohorts: {held}."
        )
    return labels.astype(np.int64)


def one_cohort(rate: xr.DataArray, reference: object) -> int:
    """The label of the reference cohort, checked against the data."""
    year = np.asarray(reference)
    if year.ndim or year.dtype.kind not in "iu":
        raise FertError(f"reference must be one year of birth, such as 1950, not {reference!r}.")
    return int(listed(rate, [int(year)], "reference")[0])
