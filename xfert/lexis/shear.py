"""Moving cells between the period layout and the cohort layout."""

import numpy as np
import xarray as xr

from xfert.core.ages import lag_of
from xfert.core.apply import apply
from xfert.core.assemble import Frame, labels


def shear(
    array: xr.DataArray, target: str, wanted: np.ndarray | None = None, *, lag: int = 0
) -> xr.DataArray:
    """Lay `array` out by `target`, "period" or "cohort", where period = cohort + age + `lag`.

    The result has the `wanted` labels, by default all that a cell falls on. Cells are found by
    label, and those that `array` lacks are NaN, or false if it is boolean.
    """
    source = "period" if target == "cohort" else "cohort"
    if wanted is None:
        wanted = sheared_labels(array, target, lag=lag)
    have = labels(array, source)
    step = (labels(array, "age") + lag) * (1 if target == "cohort" else -1)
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
        sizes={target: wanted.size},
        dtypes=[bool if array.dtype == bool else np.float64],
        have=have,
        wanted=wanted,
        step=step,
    )
    order = [target if dim == source else dim for dim in array.dims]
    variable = result.variable.transpose(*order)
    variable.attrs = array.attrs
    return Frame.of(result).labelled(target, wanted, target).array(variable, array.name)


def sheared_labels(obj: xr.Dataset | xr.DataArray, target: str, *, lag: int = 0) -> np.ndarray:
    """Every cohort that the periods of `obj` touch, or every period that its cohorts do."""
    age = labels(obj, "age") + lag
    if target == "cohort":
        period = labels(obj, "period")
        return np.arange(period[0] - age[-1], period[-1] - age[0] + 1)
    cohort = labels(obj, "cohort")
    return np.arange(cohort[0] + age[0], cohort[-1] + age[-1] + 1)


def shear_cells(
    values: np.ndarray, have: np.ndarray, wanted: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """At each label of `wanted` and each age, the value at that label + `step` by age.

    `values` has the shape (batch, time, age, ...), with the sorted labels `have`.
    """
    batch, times, ages, *inner = values.shape
    sought = wanted[:, None] + step
    rows = np.searchsorted(have, sought).clip(max=times - 1)
    result = values.reshape(batch, times * ages, *inner).take(rows * ages + np.arange(ages), axis=1)
    result[:, have[rows] != sought] = False if values.dtype == bool else np.nan
    return result


def cell_years(time: np.ndarray, age: np.ndarray, layout: str, lexis: str) -> np.ndarray:
    """The calendar year of each cell, by time and age."""
    return time[:, None] + (age + lag_of(lexis)) * (layout == "cohort")


def cohort_cells(array: xr.DataArray, exposure: xr.DataArray | None) -> xr.DataArray:
    """The mean of the two squares that each cell lies in, weighted by any known `exposure`."""
    have, cohorts = labels(array, "period"), sheared_labels(array, "cohort")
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
        step=labels(array, "age"),
    )
    order = ["cohort" if dim == "period" else dim for dim in array.dims]
    frame = Frame.of(result).labelled("cohort", cohorts, "cohort")
    return frame.array(result.variable.transpose(*order, ...), result.name)


def _mean(values: np.ndarray, exposure: np.ndarray | None = None, **axes: np.ndarray) -> np.ndarray:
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
    mean[:, np.append(np.diff(axes["have"]) != 1, True)] = np.nan
    return shear_cells(mean, **axes)
