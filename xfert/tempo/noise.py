"""Keeping single births to very young mothers from passing for a change of timing."""

import numpy as np
import xarray as xr

from xfert.core.blocks import apply

#: A cell is sparse below this many woman-years, if also below this share of its year's largest.
_WOMAN_YEARS, _SHARE = 1000.0, 0.05


def steadied(intensity: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """Intensities whose sparse cells are drawn towards their age's mean over the years.

    The moments of an intensity schedule weigh every age alike, however few women are at risk.
    Each age keeps the share of its variance that is not noise, which second differences over
    time measure. So a smooth series is left as it is.
    """
    core = ["period", "age"]
    (result,) = apply(_shrink, [(intensity, core), (exposure.astype(float), core)], [core])
    return result.rename(intensity.name)


def _shrink(rates: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    largest = np.fmax.reduce(exposure, axis=2, keepdims=True)
    sparse = (exposure < np.minimum(_WOMAN_YEARS, _SHARE * largest)) & ~np.isnan(rates)
    series, age = np.nonzero(sparse.any(axis=1))
    sparse, values = sparse[series, :, age], rates[series, :, age]
    mean = _mean(values, sparse)
    triples = sparse[:, 2:] & sparse[:, 1:-1] & sparse[:, :-2]
    noise = _mean(np.diff(values, 2) ** 2, triples) / 6
    spread = _mean((values - mean) ** 2, sparse)
    lost = np.divide(noise, spread, out=np.ones_like(noise), where=spread > noise)
    result = rates.copy()
    result[series, :, age] = np.where(sparse, values - lost * (values - mean), values)
    return result


def _mean(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    count = chosen.sum(axis=1, keepdims=True)
    return np.where(chosen, values, 0.0).sum(axis=1, keepdims=True) / count.clip(min=1)
