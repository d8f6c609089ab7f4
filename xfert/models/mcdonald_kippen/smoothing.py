"""The latest intensities from counts whose cells may be thin."""

import numpy as np

#: Years are pooled until they hold this many births, but no more than `_MOST_YEARS` of them.
_ENOUGH_BIRTHS, _MOST_YEARS = 2000, 5
#: The weights with which an age borrows from the two to either side of it.
_NEIGHBOURS = np.array([1.0, 3.0, 4.0, 3.0, 1.0])
_SWEEPS = 25


def latest_intensities(
    births: np.ndarray,
    exposure: np.ndarray,
    sampled: np.ndarray,
    *,
    years: int | None,
    smoothing: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Intensities (batch, age, parity, duration), and how many years were pooled for them.

    `births` and `exposure` are (batch, period, age, parity, duration), and `sampled` is the
    unweighted births of each period. A cell with B births, where a smooth model m expects M, gets
    m × (B + k) / (M + k), with k = `smoothing` unweighted births. Each order keeps its births.
    """
    known = ~np.isnan(births + exposure)
    usable = np.where(known, exposure, 0).sum(axis=(2, 3, 4)) > 0
    sampled = np.where(usable, np.nan_to_num(sampled), 0)
    later_years, later_births = (x[:, ::-1].cumsum(axis=1)[:, ::-1] - x for x in (usable, sampled))
    used = usable & (later_years < (years or _MOST_YEARS))
    if years is None:
        used &= later_births < _ENOUGH_BIRTHS
    cells = known & used[..., None, None, None]
    top, bottom = births.sum(axis=1, where=cells), exposure.sum(axis=1, where=cells)
    rate = _share(top, bottom)
    if smoothing > 0:
        weight = _share(top.sum(axis=(1, 2, 3)), sampled.sum(axis=1, where=used), empty=1.0)
        prior = smoothing * np.where(weight > 0, weight, 1.0)[:, None, None, None]
        model = _smooth_model(top, bottom)
        rate = model * (top + prior) / (model * bottom + prior)
        wanted, got = (x.sum(axis=(1, 3), keepdims=True) for x in (top, rate * bottom))
        rate *= _share(wanted, got, empty=1.0)
    seen = bottom.sum(axis=(2, 3), keepdims=True) > 0
    # The oldest age of a survey can be empty. Any other hole in the data stays one.
    seen[:, -1] |= seen[:, -2] & (smoothing > 0)
    return np.where(seen, rate, np.nan), used.sum(axis=1).astype(np.float64)


def _smooth_model(births: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """First births as a moving average over age; later ones as age × parity × duration effects."""
    model = np.zeros_like(births)
    model[:, :, :1, :1] = _share(*(_spread(x[:, :, :1, :1]) for x in (births, exposure)))
    top, bottom = births[:, :, 1:], exposure[:, :, 1:]
    fitted = np.ones_like(top)
    margins = [(axes, top.sum(axis=axes, keepdims=True)) for axes in ((1, 2), (1, 3), (2, 3))]
    for _ in range(_SWEEPS):
        for axes, observed in margins:
            expected = (fitted * bottom).sum(axis=axes, keepdims=True)
            if axes == (2, 3):
                observed, expected = _spread(observed), _spread(expected)
            fitted *= _share(observed, expected)
    model[:, :, 1:] = fitted
    return model


def _spread(counts: np.ndarray) -> np.ndarray:
    from scipy.ndimage import convolve1d

    return convolve1d(counts, _NEIGHBOURS, axis=1, mode="constant")


def _share(top: np.ndarray, bottom: np.ndarray, empty: float = 0.0) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, empty), where=bottom > 0)
