"""Moving cells between the period layout and the cohort layout."""

import numpy as np
import xarray as xr

from xfert.core.ages import lag_of
from xfert.core.apply import apply


def shear(
    array: xr.DataArray, target: str, labels: np.ndarray | None = None, *, lag: int = 0
) -> xr.DataArray:
    """Lay `array` out by `target`, "period" or "cohort", where period = cohort + age + `lag`.

    The result has `labels`, by default all that a cell falls on. Cells are found by label, and
    those that `array` lacks are NaN, or false if it is boolean.
    """
    source = "period" if target == "cohort" else "cohort"
    if labels is None:
        labels = sheared_labels(array, target, lag=lag)
    have = array[source].values
    step = (array["age"].values + lag) * (1 if target == "cohort" else -1)
    # Trailing dimensions stay where they are in memory, so that cells are copied in runs.
    inner = [str(dim) for dim in array.dims[array.get_axis_num("age") + 1 :]]
    inner = [dim for dim in inner if dim in ("parity", "duration")]
    (result,) = apply(
        shear_cells,
        [
            (
                array if array.dtype == bool else array.astype(float, copy=False),
                [source, "age", *inner],
            )
        ],
        [[target, "age", *inner]],
        sizes={target: labels.size},
        dtypes=[bool if array.dtype == bool else np.float64],
        have=have,
        wanted=labels,
        step=step,
    )
    order = [target if dim == source else dim for dim in array.dims]
    result = result.assign_coords({target: labels}).transpose(*order)
    return result.rename(array.name).assign_attrs(array.attrs)


def sheared_labels(obj: xr.Dataset | xr.DataArray, target: str, *, lag: int = 0) -> np.ndarray:
    """Every cohort that the periods of `obj` touch, or every period that its cohorts do."""
    age = obj["age"].values + lag
    if target == "cohort":
        period = obj["period"].values
        return np.arange(period[0] - age[-1], period[-1] - age[0] + 1)
    cohort = obj["cohort"].values
    return np.arange(cohort[0] + age[0], cohort[-1] + age[-1] + 1)


def shear_cells(
    values: np.ndarray, have: np.ndarray, wanted: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """At each label of `wanted` and each age, the value at that label + `step` by age.

    `values` has the shape (batch, time, age, ...), with the sorted labels `have`.
    """
    batch, times, ages, *inner = values.shape
    labels = wanted[:, None] + step
    rows = np.searchsorted(have, labels).clip(max=times - 1)
    result = values.reshape(batch, times * ages, *inner).take(rows * ages + np.arange(ages), axis=1)
    result[:, have[rows] != labels] = False if values.dtype == bool else np.nan
    return result


def cell_years(time: np.ndarray, age: np.ndarray, layout: str, lexis: str) -> np.ndarray:
    """The calendar year of each cell, by time and age."""
    return time[:, None] + (age + lag_of(lexis)) * (layout == "cohort")


def cohort_cells(array: xr.DataArray, exposure: xr.DataArray | None) -> xr.DataArray:
    """The mean of the two squares that each cell lies in, weighted by any known `exposure`."""
    have, cohorts = array["period"].values, sheared_labels(array, "cohort")
    cohorts = np.arange(cohorts[0] - 1, cohorts[-1] + 1)
    inner = ["parity"] * ("parity" in array.dims)
    arrays = [array] if exposure is None else [array, exposure]
    (result,) = apply(
        _mean,
        [(a, [dim for dim in ("period", "age", *inner) if dim in a.dims]) for a in arrays],
        [["cohort", "age", *inner]],
        sizes={"cohort": cohorts.size},
        have=have,
        wanted=cohorts,
        step=array["age"].values,
    )
    order = ["cohort" if dim == "period" else dim for dim in array.dims]
    return result.assign_coords(cohort=cohorts).transpose(*order, ...)


def _mean(
    values: np.ndarray, exposure: np.ndarray | None = None, **labels: np.ndarray
) -> np.ndarray:
    def halves(array: np.ndarray) -> np.ndarray:
        """Each year's half and the next year's. The last year is a filler."""
        half = array * 0.5
        half[:, :-1] += half[:, 1:].copy()
        return half

    mean = halves(values)
    if exposure is not None:
        exposure = exposure[..., None] if exposure.ndim < values.ndim else exposure
        births, years = halves(np.where(exposure != 0, values * exposure, 0.0)), halves(exposure)
        np.divide(births, years, out=mean, where=(years > 0) & ~np.isnan(births))
    mean[:, np.append(np.diff(labels["have"]) != 1, True)] = np.nan
    return shear_cells(mean, **labels)
