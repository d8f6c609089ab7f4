"""Taking cells apart into Lexis triangles, and putting triangles together as other cells.

Every conversion passes through triangles by period and completed age. A pair of arrays holds
them: the lower triangles, then the upper.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.ages import lag_of
from xfert.core.apply import ratio
from xfert.core.dataset import open_ages
from xfert.lexis.shear import shear, sheared_labels
from xfert.schema import TRIANGLES, WHOLE_AGES

Pair = tuple[xr.DataArray, xr.DataArray]

#: HFD's open group "12-" has the exposure of one triangle in the period-cohort shape.
_HFD_FIRST_AGE = 12


@dataclass(frozen=True)
class Ends:
    """The two ends of the age range, where a cell of another shape has only one triangle.

    An open end takes in what falls beyond it. Data that span a whole reproductive life have no
    births beyond their ends, so the cell stands. Otherwise it is left out.
    """

    first: int
    last: int
    first_open: bool
    last_open: bool

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Ends":
        age, is_open = ds["age"].values, open_ages(ds)
        return cls(int(age[0]), int(age[-1]), bool(is_open[0]), bool(is_open[-1]))

    @property
    def first_whole(self) -> bool:
        return self.first_open or self.first <= WHOLE_AGES[0]

    @property
    def last_whole(self) -> bool:
        return self.last_open or self.last >= WHOLE_AGES[1]


def older_share(rate: xr.DataArray, shape: str) -> xr.DataArray:
    """The share of each cell's births that falls in its older triangle, from the slope by age.

    The mean ages of the two triangles lie 1/6 of a year from that of the cell, or 1/3 in the
    period-cohort shape. Without the slope, a conversion would flatten the peak of the schedule.
    """
    distance = 1 / 3 if shape == "period-cohort" else 1 / 6
    slope = (rate.shift(age=-1) - rate.shift(age=1)) / 2
    return (0.5 + distance / 2 * ratio(slope, rate)).clip(0, 1).fillna(0.5)


def split(
    array: xr.DataArray, shape: str, ends: Ends, share: xr.DataArray | float, *, exposure: bool
) -> Pair:
    """The triangles of an additive quantity, with `share` of each cell in the older one."""
    if shape == "triangle":
        return array.sel(triangle="lower", drop=True), array.sel(triangle="upper", drop=True)
    older = array * share
    younger = array - older
    if "cohort" in array.dims:
        lag = lag_of(shape)
        years = np.union1d(
            sheared_labels(array, "period"), sheared_labels(array, "period", lag=lag)
        )
        younger, older = shear(younger, "period", years), shear(older, "period", years, lag=lag)
    if shape != "period-cohort":
        return younger, older
    # At age reached y, the older half is the lower triangle of y, the younger the upper of y - 1.
    first = ends.first - int(ends.first_whole and not ends.first_open)
    age = np.arange(first, ends.last + int(ends.last_whole))
    lower, upper = _at(older, age, 0), _at(younger, age, 1)
    if ends.first_open and (not exposure or ends.first <= _HFD_FIRST_AGE):
        lower = lower + _at(younger, age, 0).where(lower["age"] == ends.first, 0.0)
    lower = lower.where(lower["age"] >= ends.first, upper * exposure)
    return lower, upper.where(upper["age"] < ends.last, lower * exposure)


def join(pair: Pair, shape: str, ends: Ends, *, exposure: bool) -> xr.DataArray:
    """Add triangles into cells of `shape`. A cell that lacks one of them is missing."""
    lower, upper = pair
    if shape == "triangle":
        both = xr.concat(pair, "triangle", coords="minimal", compat="override", join="exact")
        position = lower.get_axis_num("age") + 1
        dims = (*lower.dims[:position], "triangle", *lower.dims[position:])
        return both.assign_coords(triangle=list(TRIANGLES)).transpose(*dims)
    if shape == "period-age":
        return lower + upper
    if shape == "cohort-age":
        cohorts = sheared_labels(lower, "cohort")
        cohorts = np.arange(cohorts[0] - 1, cohorts[-1] + 1)
        return shear(lower, "cohort", cohorts) + shear(upper, "cohort", cohorts, lag=1)
    last = ends.last + int(ends.last_whole and not ends.last_open)
    age = np.arange(ends.first + int(not ends.first_whole), last + 1)
    older, younger = _at(lower, age, 0), _at(upper, age, -1)
    if ends.last_open and not exposure:
        older = older + _at(upper, age, 0).where(older["age"] == ends.last, 0.0)
    mirrored = exposure and not (ends.first_open and ends.first <= _HFD_FIRST_AGE)
    younger = younger.where(younger["age"] > ends.first, older * mirrored)
    return younger + older.where(older["age"] <= ends.last, younger * exposure)


def _at(array: xr.DataArray, age: np.ndarray, step: int) -> xr.DataArray:
    """The values at `age + step`, labelled with `age`."""
    return array.reindex(age=age + step).assign_coords(age=age)
