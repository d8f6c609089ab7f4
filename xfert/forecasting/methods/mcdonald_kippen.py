"""McDonald and Kippen's projection by age, parity and duration, as a forecasting method."""

import functools

import numpy as np
import xarray as xr

from xfert.core.dataset import lexis_of
from xfert.core.status import gravest_of
from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.lexis.rates import variable
from xfert.models.mcdonald_kippen.projection import Labels, Path, inputs_of, run
from xfert.models.mcdonald_kippen.start import base_of
from xfert.models.years import last_known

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
    base = base_of(data.source, None, years, smoothing, own_cells=True)
    inputs, labels = inputs_of(base, first_births, entering, survival, migration)
    paths = {"first_births": first_births, "entering": entering, "survival": survival}
    given = [name for name, path in (paths | {"migration": migration}).items() if path is not None]
    attrs = base.attrs | ({"scenario": given} if given else {})
    inputs["status"] = base.status, []
    if lexis_of(data.source) == "cohort-age" and lexis_of(base.yearly) == "period-cohort":
        last = last_known(variable(base.yearly, "asfr_by_order"), ["age", "parity"])
        inputs["last"] = last, ["age", "parity"]
    return Plan(functools.partial(_project, labels=labels), inputs=inputs, attrs=attrs)


def _project(history: History, *, labels: Labels) -> Projection:
    inputs = dict(history.inputs)
    start, assumed, last = inputs["start"], inputs.pop("status"), inputs.pop("last", None)
    # A square is half of two cohort-age cells, the later of which ends a year after it.
    halves = last is not None and history.lexis == "period-age"
    start = np.where(start >= history.years[0] - _OLDEST_COUNT, start, np.nan)
    first = np.fmin.reduce(start, initial=history.years[0])
    outcome = run(
        *(np.ascontiguousarray(array) for array in {**inputs, "start": start}.values()),
        labels=labels,
        years=np.arange(int(first), history.years[-1] + 1 + halves),
        # Cohort-age cells have the completed ages of squares.
        to_squares=history.lexis != "period-cohort" and last is None,
        by_duration=False,
    )
    projected = outcome.asfr_by_order[:, -history.horizon - halves :].swapaxes(2, 3)
    if halves and last is not None:
        seen = history.years[0] + np.arange(history.horizon + 1) == start[:, None] - 1
        projected = np.where(seen[..., None, None], last[:, None], projected)
        projected = (projected[:, :-1] + projected[:, 1:]) / 2
    # Beyond the ages of the data there are no births.
    rates = np.zeros((*projected.shape[:2], history.age.size, projected.shape[3]))
    at = history.age - labels.first_age
    inside = (at >= 0) & (at < projected.shape[2])
    rates[:, :, inside] = projected[:, :, at[inside]]
    status = gravest_of(outcome.status, assumed.astype(np.int8))
    return Projection(rates.sum(axis=-1), rates, status=status, status_by_order=status)


METHOD = Method("mcdonald-kippen", setup)
