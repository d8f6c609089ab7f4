"""The parity table and the sample paths of the pooled forecaster.

Intensities are by horizon, order and age, and the last order is open. `reached` holds each
cohort's births so far, by order and present age. Inner loops run along age, so that they vectorise.
"""

import math

import numpy as np

from xfert.kernels.jit import kernel


@kernel
def _start(had: np.ndarray, reached: np.ndarray) -> None:
    """Lay cohorts out from the youngest, unborn ones first, with all women as row 0."""
    had[:] = 0.0
    had[0] = 1.0
    orders, ages = reached.shape
    for p in range(orders - 1):
        for age in range(ages):
            had[p + 1, had.shape[1] - ages + age] = reached[p, age]


@kernel
def table_total(
    intensity: np.ndarray, reached: np.ndarray, cushion: float, out: np.ndarray
) -> None:
    """The births of all orders that a batch of intensities gives, by horizon and age."""
    batch, horizons, orders, ages = intensity.shape
    # The open order's row stays zero, because nobody leaves its class.
    had = np.empty((orders + 1, horizons + ages))
    for i in range(batch):
        _start(had, reached[i])
        for h in range(horizons):
            total, first = out[i, h], horizons - h - 1
            total[:] = 0.0
            for p in range(orders - 1, -1, -1):
                entered, left, rate = had[p, first:], had[p + 1, first:], intensity[i, h, p]
                # From the top down, so that this year's mothers are not yet at risk again.
                for age in range(ages):
                    births = rate[age] * (max(entered[age] - left[age], 0.0) + cushion)
                    total[age] += births
                    left[age] += births if p < orders - 1 else 0.0


@kernel
def share_out(
    total: np.ndarray,
    intensity: np.ndarray,
    reached: np.ndarray,
    scale: np.ndarray,
    shocks: np.ndarray,
    cushion: float,
    highest: float,
    out: np.ndarray,
) -> None:
    """Share paths of `total` between orders, in proportion to intensity × women at risk.

    Each intensity is multiplied by exp(asinh(scale × shock)). A closed order takes at most the
    share `highest` of the women at risk, and what it cannot take passes to the next.
    """
    paths, horizons, ages, kept = out.shape
    orders = intensity.shape[1]
    had, births = np.empty((orders + 1, horizons + ages)), np.empty((orders, ages))
    later = np.empty(ages)
    for path in range(paths):
        _start(had, reached)
        for h in range(horizons):
            first = horizons - h - 1
            later[:] = 0.0
            for p in range(orders - 1, -1, -1):
                entered, left, share = had[p, first:], had[p + 1, first:], births[p]
                rate, size, shock = intensity[h, p], scale[h, p], shocks[path, h, p]
                for age in range(ages):
                    u = size[age] * shock
                    weight = rate[age] * (max(entered[age] - left[age], 0.0) + cushion)
                    weight *= u + math.sqrt(1.0 + u * u)
                    later[age] += weight
                    share[age] = weight / later[age]
            rest, whole = births[orders - 1], total[path, h]
            for age in range(ages):
                rest[age] = whole[age]
            for p in range(orders - 1):
                entered, left, share = had[p, first:], had[p + 1, first:], births[p]
                for age in range(ages):
                    room = highest * max(entered[age] - left[age], 0.0)
                    share[age] = min(rest[age] * share[age], room)
                for age in range(ages):
                    left[age] += share[age]
                    rest[age] -= share[age]
            cells = out[path, h]
            for p in range(kept):
                for age in range(ages):
                    cells[age, p] = births[p, age]


@kernel
def disturb(errors: np.ndarray, size: np.ndarray, centre: np.ndarray, offset: np.ndarray) -> None:
    """Turn standard `errors`, by path, horizon and age, into rates, in place.

    exp(asinh(u)) is like exp(u) for small errors, without its explosive tail.
    """
    paths, horizons, ages = errors.shape
    for path in range(paths):
        for h in range(horizons):
            row, scale, middle = errors[path, h], size[h], centre[h]
            for age in range(ages):
                u = row[age] * scale[age]
                row[age] = max(middle[age] * (u + math.sqrt(1.0 + u * u)) - offset[age], 0.0)
