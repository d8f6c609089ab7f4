"""McDonald and Kippen's projection by age, parity and duration, as a forecasting method."""

import functools

import numpy as np
import xarray as xr

from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.models.mcdonald_kippen.projection import Labels, Path, inputs_of, run
from xfert.models.mcdonald_kippen.start import base_of

#: Women who were counted before the jump-off are brought up to it, over at most this many years.
_OLDEST_COUNT = 5


def setup(
    data: Data,
    *,
    first_births: xr.DataArray | None = None,
    entering: Path = None,
    survival: Path = None,
    migration: xr.DataArray | None = None,
    years: int | None = None,
    smoothing: float = 10.0,
) -> Plan:
    """The options are those of `project_structure`."""
    base = base_of(data.source, None, years, smoothing)
    inputs, labels = inputs_of(base, first_births, entering, survival, migration)
    paths = {"first_births": first_births, "entering": entering, "survival": survival}
    given = [name for name, path in (paths | {"migration": migration}).items() if path is not None]
    attrs = base.attrs | ({"scenario": given} if given else {})
    return Plan(functools.partial(_project, labels=labels), inputs=inputs, attrs=attrs)


def _project(history: History, *, labels: Labels) -> Projection:
    start = history.inputs["start"]
    start = np.where(start >= history.years[0] - _OLDEST_COUNT, start, np.nan)
    first = np.fmin.reduce(start, initial=history.years[0])
    outcome = run(
        *(np.ascontiguousarray(array) for array in {**history.inputs, "start": start}.values()),
        labels=labels,
        years=np.arange(int(first), history.years[-1] + 1),
        # Cohort-age cells have the completed ages of squares.
        to_squares=history.lexis != "period-cohort",
        by_duration=False,
    )
    projected = outcome.asfr_by_order[:, -history.horizon :].swapaxes(2, 3)
    # Beyond the ages of the data there are no births.
    rates = np.zeros((*projected.shape[:2], history.age.size, projected.shape[3]))
    at = history.age - labels.first_age
    inside = (at >= 0) & (at < projected.shape[2])
    rates[:, :, inside] = projected[:, :, at[inside]]
    status = outcome.status
    return Projection(rates.sum(axis=-1), rates, status=status, status_by_order=status)


METHOD = Method("mcdonald-kippen", setup)
