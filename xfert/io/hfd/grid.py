"""Placing the rows of several HFD files on one grid."""

from collections.abc import Sequence

import numpy as np

from xfert.io.hfd.parsing import Rows
from xfert.io.limits import check_grid

ORDERS = ("1", "2", "3", "4", "5p")


class Grid:
    """Axes that hold all `files`: country, time, then age and triangle if the files have them."""

    def __init__(self, files: Sequence[Rows], countries: Sequence[str]) -> None:
        self.files = files
        self.position = {country: i for i, country in enumerate(countries)}
        kept = [self._kept(rows) for rows in files]
        self.axes: dict[str, np.ndarray] = {"country": np.array(countries)}
        self.axes[files[0].file.time] = _span([r.time[k] for r, k in zip(files, kept, strict=True)])
        if files[0].age is not None:
            self.axes["age"] = _span([rows.age for rows in files if rows.age is not None])
        if files[0].triangle is not None:
            self.axes["triangle"] = np.arange(2)
        self.shape = tuple(labels.size for labels in self.axes.values())
        sizes = dict(zip(self.axes, self.shape, strict=True))
        check_grid({**sizes, "order": len(ORDERS)}, str(files[0].file.source))

    def gather(
        self, kind: str, columns: Sequence[str], by_order: bool | None = None
    ) -> np.ndarray | None:
        """The `columns` of all files of a kind, along a last axis. The first file wins."""
        chosen = [
            r for r in self.files if r.file.kind == kind and by_order in (None, r.file.by_order)
        ]
        if not chosen:
            return None
        result = np.full((*self.shape, len(columns)), np.nan)
        for rows in reversed(chosen):
            self._place(result, rows, [rows.column(name) for name in columns])
        return result

    def undivided(self, kind: str) -> np.ndarray:
        """The squares for which files of a kind give one row for both triangles."""
        result = np.zeros((*self.shape, 1), bool)
        for rows in self.files:
            if rows.file.kind == kind and rows.triangle is not None:
                self._place(result, rows, [rows.triangle < 0])
        return result[..., 0]

    def _countries(self, rows: Rows) -> np.ndarray:
        return np.array([self.position.get(code, -1) for code in rows.countries])

    def _kept(self, rows: Rows) -> np.ndarray | slice:
        wanted = self._countries(rows) >= 0
        return slice(None) if wanted.all() else wanted[rows.country]

    def _place(self, result: np.ndarray, rows: Rows, columns: Sequence[np.ndarray]) -> None:
        keep, cell = self._kept(rows), self._countries(rows)[rows.country]
        for dim, labels in ((rows.file.time, rows.time), ("age", rows.age)):
            if labels is not None:
                cell = cell * self.axes[dim].size + (labels - self.axes[dim][0])
        cells = [cell]
        if rows.triangle is not None:  # a row for both triangles goes to each
            cells = [2 * cell + np.maximum(rows.triangle, 0), 2 * cell + np.abs(rows.triangle)]
        for target, values in zip(result.reshape(-1, len(columns)).T, columns, strict=True):
            for index in cells:
                target[index[keep]] = values[keep]


def _span(labels: Sequence[np.ndarray]) -> np.ndarray:
    return np.arange(min(part.min() for part in labels), max(part.max() for part in labels) + 1)
