"""Lesthaeghe's standard paths of deficit and recovery, and each cohort's multiple of them."""

import numpy as np

from xfert.tempo.cohorts.basis import NOISE

#: A multiple is fitted only to a cohort seen over this share of the standard path's movement.
LEAST_SEEN = 0.5


def fit_path(
    gain: np.ndarray, members: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The standard path (batch, age) of one part of life, and its multiples (batch, cohort).

    `gain` (batch, cohort, age) is births less those of the reference cohort, and `weight` the
    share of each age that belongs to this part. The path is the mean cumulated gain of those
    `members` (batch, cohort) that were seen through the part. A cohort's multiple is the
    least-squares fit of the path to its own cumulated gain, as far as that is known.
    """
    inside = weight > 0
    own = np.where(inside, gain * weight, 0.0).cumsum(axis=2)
    seen = ~np.isnan(gain.cumsum(axis=2)) & inside
    whole = members & (seen == inside).all(axis=2)
    own = np.where(np.isnan(own), 0.0, own)
    count = whole.sum(axis=1, keepdims=True)
    path = np.einsum("bc,bca->ba", whole, own) / np.where(count > 0, count, np.nan)
    steps = np.abs(np.diff(path, axis=1, prepend=0.0))
    movement = steps.sum(axis=1, keepdims=True)
    enough = (np.einsum("bca,ba->bc", seen, steps) >= LEAST_SEEN * movement) & (movement > NOISE)
    square = np.where(enough, np.einsum("bca,ba->bc", seen, path**2), np.nan)
    return path, np.einsum("bca,ba->bc", own * seen, path) / square
