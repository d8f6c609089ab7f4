"""The three-parameter projection, with its results labelled."""

from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import age_text, sum_ages
from xfert.core.blocks import apply
from xfert.core.labels import collect, flag, label, stamp
from xfert.core.structure import lexis_of, prepare
from xfert.errors import FertError
from xfert.lexis.derive import find
from xfert.models.mcdonald_kippen.base import Base, base_of
from xfert.models.mcdonald_kippen.plan import Outcome, Path, inputs_of, run
from xfert.models.years import projected_years

_DIMS = [["parity", "age"]] * 2 + [["age"]] * 3 + [["parity"], [], ["duration", "parity", "age"]]


def project_structure(
    ds: xr.Dataset,
    *,
    until: int,
    start: int | None = None,
    first_births: xr.DataArray | None = None,
    entering: Path = None,
    survival: Path = None,
    migration: xr.DataArray | None = None,
    years: int | None = None,
    smoothing: float = 10.0,
    by_duration: bool = True,
) -> xr.Dataset:
    """Project women by age, parity and time since the last birth (McDonald and Kippen).

    Each year the latest intensities m by all three give a share 1 − exp(−m) of the women a birth.
    These move to the next parity at duration 0, and everyone ages. The TFR moves even so, because
    births that were put off are stored in the structure of the population.

    Parameters
    ----------
    ds
        `women` by age, parity and duration, with the counts that `tabulate` gives, or with
        `intensity`, which is used as it is. Without durations, age and parity are used alone.
    until
        The last year to project.
    start
        The first year to project, from earlier years' intensities alone. By default each
        population starts from its last 1 January with women, and uses all that is known.
    first_births
        A scenario of first-birth intensities by `age`, and by `period` or `cohort` if they change.
        Where it has no value, a cohort follows the latest one that passed the age.
    entering
        The childless women who reach the first age each year. By default, the mean of the five
        youngest cohorts.
    survival
        The share who live through a year, by `age` on 1 January or for all.
    migration
        Net migrants in a year, by the `age` that they reach in it, and optionally by `parity`. In
        all else they resemble the residents.
    years
        How many of the latest years to pool. By default enough for 2,000 births, and at most 5.
    smoothing
        How many births' weight a smooth model has in each cell. With 0, empty cells have none.
    by_duration
        Whether the future `women` are returned by duration, which takes most of the memory.

    Returns
    -------
    xarray.Dataset
        `births`, `asfr` and `tfr`, each also by order, with `exposure`, `women` and `status`.
        Years before the start hold the data, and `observed` marks them.

    Notes
    -----
    The four scenario arguments can vary by `period`, each value holding until the next, and by
    any population dimension, such as a new `scenario`.

    Examples
    --------
    >>> import xfert
    >>> counts = xfert.example("histories").fert.tabulate()
    >>> future = counts.fert.project_structure(until=2030)
    >>> future.women.dims
    ('period', 'age', 'parity', 'duration')
    """
    base = base_of(prepare(ds), start, years, smoothing)
    view, (earliest, latest) = base.view, base.span
    if "period" in view.dims:
        earliest = min(earliest, int(view["period"][0]))
    period = projected_years(np.array([earliest, latest]), until)
    if until < base.span[0]:
        raise FertError(f"until={until} lies before the start of the projection, {base.span[0]}.")
    period = period[period <= until]
    inputs, labels = inputs_of(base, first_births, entering, survival, migration)
    by_duration = by_duration and base.women.sizes["duration"] > 1
    sizes = {"period": period.size, **{dim: view.sizes[dim] for dim in ("age", "parity")}}
    *arrays, status = apply(
        run,
        list(inputs.values()),
        [*(["period", *dims] for dims in _DIMS), []],
        sizes={**sizes, "duration": base.women.sizes["duration"] if by_duration else 1},
        dtypes=[np.float64] * len(_DIMS) + [np.int8],
        labels=labels,
        years=period,
        to_squares=labels.from_squares,
        by_duration=by_duration,
    )
    future = xr.Dataset({n: a.variable for n, a in zip(Outcome._fields, arrays, strict=False)})
    future = future if by_duration else future.squeeze("duration")
    along = {*future.dims} - {"period", *status.dims}
    coords = {n: c.variable for n, c in view.coords.items() if c.dims and set(c.dims) <= along}
    future = future.assign_coords(status.coords).assign_coords({**coords, "period": period})
    observed = future["period"] < base.start
    if "period" in view.dims:
        future = _with_past(future, view, observed)
        observed = observed & future["asfr"].notnull().any("age")
    given = {"first_births": first_births, "entering": entering, "survival": survival}
    settings = {n: _setting(value) for n, value in (given | {"migration": migration}).items()}
    return _labelled(future, observed, status, base, settings)


def _with_past(future: xr.Dataset, view: xr.Dataset, observed: xr.DataArray) -> xr.Dataset:
    """Put the data in the years before each population's start."""
    past = {n: find(view, n, check=False) for n in map(str, future) if n != "women"}
    for name in ("tfr", "tfr_by_order"):
        rate = past[name.replace("tfr", "asfr")]
        past[name] = None if rate is None else sum_ages(rate)
    if "women" in view and "parity" in view["women"].dims:
        pooled = [dim for dim in view["women"].dims if dim == "duration" and dim not in future.dims]
        past["women"] = view["women"].sum(pooled, skipna=False)
    for name, array in past.items():
        if array is not None and "period" in array.dims:
            array = array.reset_coords(drop=True).reindex(period=future["period"].values)
            future[name] = future[name].where(~observed | future[name].notnull(), array)
    return future


def _setting(value: Path) -> Any:
    return "given" if isinstance(value, xr.DataArray) else value


def _labelled(
    future: xr.Dataset,
    observed: xr.DataArray,
    status: xr.DataArray,
    base: Base,
    settings: dict[str, Any],
) -> xr.Dataset:
    order = [dim for dim in ("period", "age", "parity", "duration") if dim in future.dims]
    attrs = {"method": "mcdonald-kippen", "ages": age_text(base.view), **base.attrs}
    results = [label(a, str(n), **attrs) for n, a in future.transpose(..., *order).items()]
    observed = observed.transpose(..., "period")
    results += [
        label(observed, "observed", long_name="whether the year was observed"),
        flag(status),
    ]
    if base.years_pooled is not None:
        long_name = "years pooled for the intensities"
        results.append(label(base.years_pooled, "years_pooled", units="year", long_name=long_name))
    return stamp(collect(*results, **attrs, **settings), lexis_of(base.view))
