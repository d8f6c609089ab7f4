"""The change in any measure, shared among the cells that it is computed from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.errors import FertError

#: A measure on a batch of flattened schedules: (batch, cell) to (batch,).
Batched = Callable[[np.ndarray], np.ndarray]
Measure = Callable[[xr.Dataset], Any]

#: Horiuchi's gradients are central differences over this share of a cell's change.
_NUDGE = 1e-4


def stepwise(measure: Batched, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Swap one cell at a time, from the first, and average the two directions."""
    cells = np.flatnonzero(abs(second - first) > 0)
    swapped = np.arange(first.size) < np.append(cells, first.size)[:, None]
    paths = np.concatenate([np.where(swapped, second, first), np.where(swapped, first, second)])
    forward, backward = np.diff(measure(paths).reshape(2, -1))
    parts = np.zeros(first.size)
    parts[cells] = (forward - backward) / 2
    return parts


def horiuchi(measure: Batched, first: np.ndarray, second: np.ndarray, steps: int) -> np.ndarray:
    """Integrate each cell's gradient along the straight path, at Gauss-Legendre points."""
    change = second - first
    cells = np.flatnonzero(abs(change) > 0)
    parts = np.zeros(first.size)
    if cells.size:
        nodes, weights = np.polynomial.legendre.leggauss(steps)
        nudge = min(_NUDGE, (1 + nodes[0]) / 4)
        nudges = np.eye(first.size)[cells] * change[cells, None] * nudge
        for node, weight in zip((1 + nodes) / 2, weights / 2, strict=True):
            here = first + node * change
            up, down = measure(np.concatenate([here + nudges, here - nudges])).reshape(2, -1)
            parts[cells] += weight * (up - down) / (2 * nudge)
    return parts


@dataclass(frozen=True)
class UserMeasure:
    """A user's function of a Dataset, as a measure on batches of schedules shaped like `like`."""

    function: Measure
    like: xr.DataArray

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        if len(cells) > 2:
            together = self._together(cells)
            if together is not None:
                return together
        return np.array([self._alone(row) for row in cells])

    def _alone(self, row: np.ndarray) -> float:
        value = self.function(self.like.copy(data=row.reshape(self.like.shape)).to_dataset())
        if isinstance(value, xr.Dataset) or np.size(value) != 1:
            raise FertError(
                "measure must return one number for one schedule. Select one variable of its "
                "result, and sum or select over age and parity."
            )
        return float(np.asarray(value).item())

    def _together(self, cells: np.ndarray) -> np.ndarray | None:
        """All rows in one call, if the function carries an extra dimension through."""
        batch = self.like.expand_dims(step=len(cells))
        ds = batch.copy(data=cells.reshape(batch.shape)).to_dataset()
        try:
            values = self.function(ds)
        except (TypeError, ValueError, IndexError):
            return None
        if not isinstance(values, xr.DataArray) or values.dims != ("step",):
            return None
        probes = [len(cells) // 3, -1]
        alone = [self._alone(cells[i]) for i in probes]
        agree = np.allclose(values.values[probes], alone, rtol=1e-12, atol=0, equal_nan=True)
        return values.values if agree else None


def share_change(
    first: np.ndarray, second: np.ndarray, measure: Batched, steps: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of schedules, the two measures and the parts. No `steps` means stepwise."""
    ends, parts = np.empty((2, len(first))), np.full(first.shape, np.nan)
    for i in range(len(first)):
        one, other = first[i].ravel(), second[i].ravel()
        ends[:, i] = measure(np.stack([one, other]))
        if np.isfinite(ends[:, i]).all():
            # The measure has coped with an unknown cell, so the cell cannot be given a part.
            if (np.isnan(one) != np.isnan(other)).any():
                continue
            found = horiuchi(measure, one, other, steps) if steps else stepwise(measure, one, other)
            parts[i] = found.reshape(first.shape[1:])
    return ends[0], ends[1], parts
