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
        kept = [(rows, self._countries(rows) >= 0) for rows in files]
        self.axes: dict[str, np.ndarray] = {"country": np.array(countries)}
        self.axes[files[0].file.time] = _span([rows.time[keep] for rows, keep in kept])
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
            self._place(result, rows, rows.values(*columns))
        return result

    def undivided(self, kind: str) -> np.ndarray:
        """The squares for which files of a kind give one row for both triangles."""
        result = np.zeros((*self.shape, 1))
        for rows in self.files:
            if rows.file.kind == kind and rows.triangle is not None:
                self._place(result, rows, (rows.triangle < 0)[:, None])
        return result[..., 0] > 0

    def _countries(self, rows: Rows) -> np.ndarray:
        return np.array([self.position.get(code, -1) for code in rows.countries])[rows.country]

    def _place(self, result: np.ndarray, rows: Rows, values: np.ndarray) -> None:
        country = self._countries(rows)
        keep = slice(None) if country.min() >= 0 else country >= 0
        index = [country[keep], rows.time[keep] - self.axes[rows.file.time][0]]
        if rows.age is not None:
            index.append(rows.age[keep] - self.axes["age"][0])
        if rows.triangle is None:
            result[tuple(index)] = values[keep]
        else:
            result[(*index, np.maximum(rows.triangle[keep], 0))] = values[keep]
            result[(*index, np.abs(rows.triangle[keep]))] = values[keep]


def _span(labels: Sequence[np.ndarray]) -> np.ndarray:
    joined = np.concatenate(labels)
    return np.arange(joined.min(), joined.max() + 1)
