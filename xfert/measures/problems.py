"""What `check` reports, and how it says where."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Problem:
    """One kind of fault in one variable. The message says where it is, and what to do."""

    kind: str
    variable: str
    message: str

    def __str__(self) -> str:
        return self.message


class Problems(list[Problem]):
    """A list of problems that prints as a report. It is empty, and so false, for sound data."""

    def __repr__(self) -> str:
        head = f"{len(self)} problem{'s' * (len(self) > 1)}:" if self else "No problems found."
        return "\n".join([head, *(f"- {problem}" for problem in self)])


def found(
    kind: str, name: str, wrong: xr.DataArray, message: str, value: xr.DataArray | None = None
) -> Iterator[Problem]:
    """A problem if `wrong` holds anywhere. `message` can use {where} and the first {value}."""
    marks = wrong.values
    if not marks.any():
        return
    index = dict(zip(wrong.dims, np.unravel_index(marks.argmax(), marks.shape), strict=True))
    shown = {
        "order" if dim == "parity" and "order" in wrong.coords else dim: i
        for dim, i in index.items()
    }
    where = ", ".join(f"{dim} {wrong[dim].values[i]}" for dim, i in shown.items())
    where = f"at {where}" if where else "in these data"
    if marks.sum() > 1:
        also = ""
        if "country" in wrong.dims and wrong.sizes["country"] > 1:
            hit = np.moveaxis(marks, wrong.get_axis_num("country"), 0).reshape(
                wrong.sizes["country"], -1
            )
            labels = wrong["country"].values[hit.any(axis=1)]
            also = f", in {', '.join(map(str, labels[:12]))}{', ...' * (len(labels) > 12)}"
        where += f" (and {marks.sum() - 1:,} more{also})"
    number = np.nan if value is None else float(value.isel(index, missing_dims="ignore"))
    yield Problem(kind, name, message.format(where=where, value=f"{number:.4g}"))


def absent(numbers: np.ndarray) -> str:
    """Labels in runs, as in "3-5, 9 are absent"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    listed = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:8])
    return f"{listed}{', ...' * (len(runs) > 8)} {'is' if len(numbers) == 1 else 'are'} absent"
