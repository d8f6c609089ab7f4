"""The parity table of the pooled forecaster."""

import math

import numpy as np

from xfert.kernels.jit import kernel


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
    """Share each cell of `total` between orders, in proportion to intensity × women at risk.

    Cohorts start from the births that they have `reached`. A closed order takes at most the share
    `highest` of the women at risk, and what it cannot take passes up. The last order is open.
    """
    paths, horizons, ages, orders = out.shape
    had, wanted = np.empty(orders), np.empty(orders)
    for path in range(paths):
        for start in range(-horizons, ages - 1):
            for p in range(orders):
                had[p] = reached[start, p] if start >= 0 else 0.0
            for h in range(max(0, -start - 1), min(horizons, ages - 1 - start)):
                age = start + 1 + h
                later = 0.0
                for p in range(orders - 1, -1, -1):
                    at_risk = (had[p - 1] if p else 1.0) - (had[p] if p < orders - 1 else 0.0)
                    u = scale[h, age, p] * shocks[path, h, p]
                    weight = intensity[h, age, p] * (max(at_risk, 0.0) + cushion)
                    weight *= u + math.sqrt(1.0 + u * u)
                    later += weight
                    wanted[p] = weight / later
                left = total[path, h, age]
                for p in range(orders):
                    births = left
                    if p < orders - 1:
                        room = max((had[p - 1] if p else 1.0) - had[p], 0.0)
                        births = min(left * wanted[p], highest * room)
                    out[path, h, age, p] = births
                    had[p] += births
                    left -= births
