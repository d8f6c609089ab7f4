"""The years of a projection, and the latest of a series."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xfert.core.apply import apply
from xfert.core.arguments import whole

_LONGEST = 10_000


def projected_years(period: np.ndarray, until: int) -> np.ndarray:
    """Every year from the first of `period` to `until`, or to its last if that is later."""
    first = int(period[0])
    whole("until", until, first, period[-1] + _LONGEST, hint="It is a calendar year.")
    return np.arange(first, max(until, period[-1]) + 1)


def fading(blend: int, size: int) -> np.ndarray:
    """The weight of the latest observed year in each of `size` years ahead. It starts near 1, so
    that a forecast leaves smoothly, and is 0 after `blend` years."""
    whole("blend", blend, 0, 50, hint="It is a number of years.")
    ahead = np.arange(1, size + 1) / (blend + 1)
    return np.where(ahead < 1, np.cos(np.pi / 2 * ahead) ** 2, 0.0)


def last_known(array: xr.DataArray, core: Sequence[str]) -> xr.DataArray:
    """Each population's values in the last period in which it has any above zero."""
    if "period" not in array.dims:
        return array.drop_vars(["period", "period_width"], errors="ignore")
    return apply(_last, [(array, ["period", *core])], [core])[0]


def _last(values: np.ndarray) -> np.ndarray:
    known = np.asarray((values > 0).reshape(*values.shape[:2], -1).any(axis=-1))
    return values[np.arange(len(values)), values.shape[1] - 1 - known[:, ::-1].argmax(axis=1)]
