"""The latest intensities from counts whose cells may be thin."""

import numpy as np

#: Years are pooled until they hold this many births, but no more than `_MOST_YEARS` of them.
_ENOUGH_BIRTHS, _MOST_YEARS = 2000, 5
#: The weights with which an age borrows from the two to either side of it.
_NEIGHBOURS = np.array([1.0, 3.0, 4.0, 3.0, 1.0])
_SWEEPS = 10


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
        weight = np.where(weight > 0, weight, 1.0)[:, None, None, None]
        model, prior = _smooth_model(top / weight, bottom / weight), smoothing * weight
        rate = model * (top + prior) / (model * bottom + prior)
        wanted, got = (x.sum(axis=(1, 3), keepdims=True) for x in (top, rate * bottom))
        rate *= _share(wanted, got, empty=1.0)
    seen = bottom.sum(axis=(2, 3), keepdims=True) > 0
    # The oldest age of a survey can be empty. Any other hole in the data stays one.
    seen[:, -1] |= seen[:, -2] & (smoothing > 0)
    return np.where(seen, rate, np.nan), used.sum(axis=1).astype(np.float64)


def _smooth_model(births: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """First births as a moving average over age; later ones as age × parity × duration effects.

    One birth is added to both sides of each effect, so that one with no data behind it stays at 1.
    """
    model = np.zeros_like(births)
    model[:, :, :1, :1] = _share(_spread(births[:, :, :1, :1]), _spread(exposure[:, :, :1, :1]))
    top, bottom = births[:, :, 1:], exposure[:, :, 1:]
    level = _share(top.sum(axis=(1, 2, 3)), bottom.sum(axis=(1, 2, 3)))[:, None, None, None]
    expected = bottom * level
    observed = [np.einsum(f"bxpd->b{axis}", top) for axis in "xpd"]
    age, parity, duration = (np.ones_like(margin) for margin in observed)
    for _ in range(_SWEEPS):
        by_cell = (expected * duration[:, None, None]).sum(axis=3)
        by_age = np.einsum("bxp,bp->bx", by_cell, parity)
        age = (_spread(observed[0]) + 1) / (_spread(by_age) + 1)
        parity = (observed[1] + 1) / (np.einsum("bxp,bx->bp", by_cell, age) + 1)
        weight = age[:, :, None] * parity[:, None]
        duration = (observed[2] + 1) / (np.einsum("bxpd,bxp->bd", expected, weight) + 1)
    model[:, :, 1:] = level * weight[..., None] * duration[:, None, None]
    return model


def _spread(counts: np.ndarray) -> np.ndarray:
    from scipy.ndimage import convolve1d

    return convolve1d(counts, _NEIGHBOURS, axis=1, mode="constant")


def _share(top: np.ndarray, bottom: np.ndarray, empty: float = 0.0) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, empty), where=bottom > 0)
