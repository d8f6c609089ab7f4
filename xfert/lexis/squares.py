"""Cohort-age cells from squares in one step. It is the commonest change of shape."""

import numpy as np
import xarray as xr

from xfert.core.blocks import apply
from xfert.lexis.shear import sheared_labels


def cohort_cells(array: xr.DataArray, exposure: xr.DataArray | None) -> xr.DataArray:
    """The mean of the two squares that each cell lies in, weighted by any known `exposure`."""
    have, cohorts = array["period"].values, sheared_labels(array, "cohort")
    cohorts = np.arange(cohorts[0] - 1, cohorts[-1] + 1)
    years = cohorts[:, None] + array["age"].values
    rows = np.searchsorted(have, years).clip(max=have.size - 1)
    later = (rows + 1).clip(max=have.size - 1)
    inner = ["parity"] * ("parity" in array.dims)
    arrays = [array] if exposure is None else [array, exposure]
    (result,) = apply(
        _mean,
        [(a, [dim for dim in ("period", "age", *inner) if dim in a.dims]) for a in arrays],
        [["cohort", "age", *inner]],
        sizes={"cohort": cohorts.size},
        cells=rows * years.shape[1] + np.arange(years.shape[1]),
        absent=(have[rows] != years) | (have[later] != years + 1),
    )
    order = ["cohort" if dim == "period" else dim for dim in array.dims]
    return result.assign_coords(cohort=cohorts).transpose(*order, ...)


def _mean(
    values: np.ndarray, exposure: np.ndarray | None = None, *, cells: np.ndarray, absent: np.ndarray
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
    batch, times, ages, *inner = mean.shape
    result = mean.reshape(batch, times * ages, *inner).take(cells, axis=1)
    result[:, absent] = np.nan
    return result
