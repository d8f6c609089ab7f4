import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from xfert.kernels import forecasting as kernels


def holed(rng, *shape):
    return np.where(rng.random(shape) < 0.15, np.nan, rng.random(shape))


def test_edge():
    rates = holed(np.random.default_rng(0), 4, 6, 3, 2)
    rates[0], rates[1, 3:] = np.nan, np.nan
    years, core = np.arange(6)[:, None] + np.arange(3), np.array([False, True, True])
    known = ~np.isnan(rates[..., 0]) & core
    first = np.where(known, years, -kernels.NEVER).min(axis=(1, 2))
    last = np.where(known, years, kernels.NEVER).max(axis=(1, 2))
    for sign, expected in ((-1, first), (1, last)):
        kernels.edge(rates, years, core, sign, found := np.empty(4, np.int64))
        assert_array_equal(found, expected)


def test_gather():
    rng = np.random.default_rng(1)
    future, source = holed(rng, 3, 5, 2), rng.integers(-1, 9, (40, 2))
    for past in (holed(rng, 3, 4, 2), holed(rng, 1, 4, 2)):
        cells = np.hstack([np.broadcast_to(past, (3, 4, 2)), future, np.full((3, 1, 2), np.nan)])
        assert_allclose(kernels.gather(past, future, source), cells[:, source].mean(axis=2))


def test_splice():
    rng = np.random.default_rng(2)
    seen, core, age = np.array([6, 5, 4, 2, 0]), np.arange(6) < 5, np.arange(6) + 0.5
    ahead = (np.arange(6) >= seen[:, None])[..., None]
    past, future = np.where(ahead, np.nan, holed(rng, 3, 5, 6, 2)), holed(rng, 3, 3, 6, 2)
    rates, observed = np.empty_like(past), np.empty(past.shape, dtype=bool)
    sums = np.empty((6, 3, 5, 2))
    kernels.splice(past, future, np.arange(3), seen, core, age, 0, 2, 2, rates, observed, sums)

    begun = ~np.isnan(past).all(axis=2, keepdims=True)
    filled = np.where(ahead & begun, np.hstack([np.zeros((3, 2, 6, 2)), future]), past)
    holes = np.isnan(past) & ~ahead & core[:, None]
    expected = {
        kernels.PAST: np.nansum(past, axis=2),
        kernels.FUTURE: np.nansum(filled * ahead, axis=2),
        kernels.MOMENT: np.nansum(filled * age[:, None], axis=2),
        kernels.FIRST_HOLE: np.where(holes.any(axis=2), holes.argmax(axis=2), -1),
        kernels.SEEN: begun[:, :, 0],
        kernels.UNPROJECTED: (np.isnan(filled) & ahead & begun & core[:, None]).sum(axis=2),
    }
    assert_array_equal(rates, filled)
    assert_array_equal(observed, ~np.isnan(past))
    for layer, values in expected.items():
        assert_allclose(sums[layer], values)
