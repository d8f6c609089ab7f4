"""Age ranges, and the rule for missing values in a sum over age."""

from typing import TypeVar

import numpy as np
import xarray as xr

from xfert.core.arguments import span
from xfert.core.assemble import Frame, in_memory, labels, spread
from xfert.core.dataset import Labelled, lexis_of, widths
from xfert.errors import FertError, warn
from xfert.schema import REPRODUCTIVE_AGES, WHOLE_AGES

T = TypeVar("T", xr.Dataset, xr.DataArray)
Ages = tuple[int, int] | None


def age_range(obj: Labelled) -> tuple[int, int]:
    """The first and the last single year of age that the data cover."""
    age = labels(obj, "age")
    return int(age[0]), int(age[-1] + widths(obj)[-1] - 1)


def age_text(obj: Labelled) -> str:
    """The covered ages as results record them, in their `ages` attribute."""
    return "{}-{}".format(*age_range(obj))


def select_ages(obj: T, ages: Ages) -> T:
    """Cut the data to `ages`, both included. Without `ages`, warn if they are only part of life."""
    first, last = age_range(obj)
    if ages is None:
        if first > WHOLE_AGES[0] or last < WHOLE_AGES[1]:
            warn(
                f"The data cover only ages {first}-{last}, so this is not a total for all ages. "
                f"Pass ages=({first}, {last}) if that is what you mean."
            )
        return obj
    start, end = span("ages", ages)
    lacks_young = first > max(start, REPRODUCTIVE_AGES[0])
    lacks_old = last < min(end, REPRODUCTIVE_AGES[1])
    if lacks_young or lacks_old or start > last or end < first:
        raise FertError(
            f"ages=({start}, {end}) asks for ages that the data lack. Stay within {first}-{last}."
        )
    lower = labels(obj, "age")
    if max(start, first) not in lower or min(end, last) + 1 not in lower + widths(obj):
        raise FertError(
            f"ages=({start}, {end}) cuts through an age group. Use the groups' own bounds, or "
            "ds.fert.split_ages() first."
        )
    return obj.sel(age=slice(start, end))


def require_early_start(
    obj: Labelled, purpose: str, cure: str = "Include the younger ages."
) -> None:
    """Refuse data that begin too late for every woman to be childless at their first age."""
    first = age_range(obj)[0]
    if first > WHOLE_AGES[0]:
        raise FertError(
            f"{purpose} must start by age {WHOLE_AGES[0]}, but the data start at {first}. {cure}"
        )


def reproductive_ages(obj: Labelled) -> np.ndarray:
    """Which age groups touch 15-49, where a missing value cannot be taken as zero."""
    return is_reproductive(labels(obj, "age"), widths(obj))


def is_reproductive(age: np.ndarray, width: np.ndarray | int = 1) -> np.ndarray:
    """`reproductive_ages` on plain labels."""
    return (age + width > REPRODUCTIVE_AGES[0]) & (age <= REPRODUCTIVE_AGES[1])


def exact_ages(obj: Labelled) -> np.ndarray:
    """The mean exact age of each age group."""
    return exact_age_of(labels(obj, "age"), lexis_of(obj), widths(obj))


def exact_age_of(age: np.ndarray, lexis: str, width: np.ndarray | int = 1) -> np.ndarray:
    """The mean exact age of cells. Ages reached in the year are half a year younger."""
    return age + width / 2 - (0.5 if lexis == "period-cohort" else 0)


def lag_of(lexis: str) -> int:
    """A cell's year, less its cohort and its age. A cohort-age cell counts under its later year."""
    return int(lexis == "cohort-age")


def fill_outer_ages(array: xr.DataArray) -> xr.DataArray:
    """Count missing values outside 15-49 as zero, which is HFD's rule."""
    reproductive = reproductive_ages(array)
    if reproductive.all() or not reproductive.any():
        return array
    return array.where(array.notnull() | xr.DataArray(reproductive, dims="age"), 0.0)


def sum_ages(rate: xr.DataArray, weight: np.ndarray | float = 1.0) -> xr.DataArray:
    """Σ width × weight × rate over age. It is missing if any age within 15-49 is."""
    reproductive = reproductive_ages(rate)
    settings = {
        "factor": widths(rate) * np.asarray(weight, dtype=np.float64),
        "reproductive": reproductive if reproductive.any() else ~reproductive,
    }
    if in_memory(rate.variable):
        dims = [dim for dim in rate.dims if dim != "age"]
        total = xr.Variable(dims, _weighted_sum(spread(rate.variable, [*dims, "age"]), **settings))
    else:
        total = xr.apply_ufunc(
            _weighted_sum,
            rate.variable,
            input_core_dims=[["age"]],
            kwargs=settings,
            keep_attrs=False,
            dask="parallelized",
            output_dtypes=[np.float64],
            dask_gufunc_kwargs={"allow_rechunk": True},
        )
    return Frame.of(rate).array(total, rate.name)


def _weighted_sum(values: np.ndarray, factor: np.ndarray, reproductive: np.ndarray) -> np.ndarray:
    inner = slice(reproductive.argmax(), reproductive.argmax() + reproductive.sum())
    total = np.einsum("...a,a->...", values[..., inner], factor[inner])
    return total + np.nansum(values[..., ~reproductive] * factor[~reproductive], axis=-1)
