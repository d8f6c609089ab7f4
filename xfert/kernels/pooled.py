"""The loops of the pooled forecaster: filling gaps, its parity table and its sample paths.

Intensities are by horizon, order and age, and the last order is open. `reached` holds each
cohort's births so far, by order and present age. Inner loops run along age, so that they vectorise.
"""

import numpy as np

from xfert.kernels.jit import kernel


@kernel
def fill_gaps(values: np.ndarray) -> None:
    """Fill NaN along the middle axis in place: by straight lines, and ends by the nearest."""
    batch, size, columns = values.shape
    for i in range(batch):
        for j in range(columns):
            last = -1
            for t in range(size):
                new = values[i, t, j]
                if not np.isnan(new):
                    old = values[i, last, j] if last >= 0 else new
                    for gap in range(last + 1, t):
                        values[i, gap, j] = old + (new - old) * (gap - last) / (t - last)
                    last = t
            for gap in range(last + 1 if last >= 0 else size, size):
                values[i, gap, j] = values[i, last, j]


@kernel
def _start(had: np.ndarray, reached: np.ndarray) -> None:
    """Lay cohorts out from the youngest, unborn ones first, with all women as row 0."""
    (rows, length), (orders, ages) = had.shape, reached.shape
    for row in range(rows):
        for k in range(length):
            age = k - length + ages
            had[row, k] = reached[row - 1, age] if 0 < row < orders and age >= 0 else row == 0


def table_total(
    intensity: np.ndarray, reached: np.ndarray, cushion: float, out: np.ndarray
) -> None:
    """The births of all orders that a batch of intensities gives, by horizon and age."""
    _, horizons, orders, ages = intensity.shape
    # The open order's row stays zero, because nobody leaves its class.
    out[:] = 0.0
    _table_total(intensity, reached, cushion, np.empty((orders + 1, horizons + ages)), out)


@kernel
def _table_total(
    intensity: np.ndarray, reached: np.ndarray, cushion: float, had: np.ndarray, out: np.ndarray
) -> None:
    batch, horizons, orders, ages = intensity.shape
    for i in range(batch):
        _start(had, reached[i])
        for h in range(horizons):
            total, first = out[i, h], horizons - h - 1
            for p in range(orders - 1, -1, -1):
                entered, left, rate = had[p, first:], had[p + 1, first:], intensity[i, h, p]
                # From the top down, so that this year's mothers are not yet at risk again.
                for age in range(ages):
                    births = rate[age] * (max(entered[age] - left[age], 0.0) + cushion)
                    total[age] += births
                    left[age] += births if p < orders - 1 else 0.0


@kernel
def _shocked(rate: np.ndarray, size: np.ndarray, shock: float, out: np.ndarray) -> None:
    for age in range(out.size):
        u = size[age] * shock
        out[age] = rate[age] * (u + np.sqrt(1.0 + u * u))


@kernel
def _share(
    rate: np.ndarray, entered: np.ndarray, left: np.ndarray, cushion: float, later: np.ndarray
) -> None:
    """Turn an order's `rate` into its share of the births of this and `later` orders."""
    for age in range(rate.size):
        weight = rate[age] * (max(entered[age] - left[age], 0.0) + cushion)
        later[age] += weight
        rate[age] = weight / later[age]


@kernel
def _take(
    share: np.ndarray,
    entered: np.ndarray,
    left: np.ndarray,
    highest: float,
    most: float,
    rest: np.ndarray,
) -> None:
    """Turn an order's `share` into its births, and take them from the `rest`."""
    for age in range(share.size):
        births = min(rest[age] * share[age], highest * max(most * entered[age] - left[age], 0.0))
        share[age] = births
        left[age] += births
        rest[age] -= births


def share_out(
    total: np.ndarray,
    intensity: np.ndarray,
    reached: np.ndarray,
    scale: np.ndarray,
    shocks: np.ndarray,
    cushion: float,
    highest: float,
    most: float,
    out: np.ndarray,
) -> None:
    """Share paths of `total` between orders, in proportion to intensity × women at risk.

    Each intensity is multiplied by exp(asinh(scale × shock)). At `most` a share of the women who
    reach a parity go on, and within a year the `highest` share of those of them who are left.
    Births that an order cannot take pass to the next.
    """
    (_, horizons, ages, _), orders = out.shape, intensity.shape[1]
    work = np.empty((orders + 1, horizons + ages)), np.empty((orders, ages)), np.empty(ages)
    _share_out(total, intensity, reached, scale, shocks, cushion, highest, most, *work, out)


@kernel
def _share_out(
    total: np.ndarray,
    intensity: np.ndarray,
    reached: np.ndarray,
    scale: np.ndarray,
    shocks: np.ndarray,
    cushion: float,
    highest: float,
    most: float,
    had: np.ndarray,
    births: np.ndarray,
    later: np.ndarray,
    out: np.ndarray,
) -> None:
    (paths, horizons, ages, kept), orders = out.shape, len(births)
    for path in range(paths):
        _start(had, reached)
        for h in range(horizons):
            first, rest = horizons - h - 1, births[orders - 1]
            for age in range(ages):
                later[age] = 0.0
            for p in range(orders - 1, -1, -1):
                _shocked(intensity[h, p], scale[h, p], shocks[path, h, p], births[p])
                _share(births[p], had[p, first:], had[p + 1, first:], cushion, later)
            for age in range(ages):
                rest[age] = total[path, h, age]
            for p in range(orders - 1):
                _take(births[p], had[p, first:], had[p + 1, first:], highest, most, rest)
            for p in range(kept):
                for age in range(ages):
                    out[path, h, age, p] = births[p, age]


@kernel
def disturb(
    errors: np.ndarray, loading: np.ndarray, centre: np.ndarray, offset: np.ndarray, out: np.ndarray
) -> None:
    """Turn four `errors`, by horizon and path, into rates by path, horizon and age.

    A rate is centre × (1 + u / √(1 + u²)) − offset, where u is the sum of each error times its
    `loading`, by horizon, error and age. The factor is like exp(u), but stays between 0 and 2.
    """
    paths, horizons, ages = out.shape
    for path in range(paths):
        for h in range(horizons):
            row, middle, e = out[path, h], centre[h], errors[h, path]
            e0, e1, e2, e3 = e[0], e[1], e[2], e[3]
            l0, l1, l2, l3 = loading[h, 0], loading[h, 1], loading[h, 2], loading[h, 3]
            for age in range(ages):
                u = e0 * l0[age] + e1 * l1[age] + e2 * l2[age] + e3 * l3[age]
                row[age] = max(middle[age] * (1.0 + u / np.sqrt(1.0 + u * u)) - offset[age], 0.0)
