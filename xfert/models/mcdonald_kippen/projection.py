"""McDonald and Kippen's projection of women by age, parity and duration."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xfert.core.ages import age_text, is_reproductive, sum_ages
from xfert.core.apply import apply, guard
from xfert.core.arguments import as_path
from xfert.core.dataset import lexis_of, require_single_years
from xfert.core.labels import collect, flag, label, stamp
from xfert.core.prepare import prepare
from xfert.core.status import gravest
from xfert.errors import FertError
from xfert.kernels import mcdonald_kippen as kernels
from xfert.lexis.rates import find
from xfert.models.mcdonald_kippen.start import CELLS, Base, base_of
from xfert.models.years import projected_years
from xfert.schema import COORDINATES, Status

Path = float | xr.DataArray | None
Input = tuple[xr.DataArray, list[str]]

#: The labels of a path that holds in no year, and of one that holds in all.
_NEVER, _ALWAYS = np.array([2**40]), np.array([-(2**40)])


class Outcome(NamedTuple):
    """By (batch, year), then (parity, age), (age) or (parity). `women` has duration first."""

    births_by_order: np.ndarray
    asfr_by_order: np.ndarray
    births: np.ndarray
    asfr: np.ndarray
    exposure: np.ndarray
    tfr_by_order: np.ndarray
    tfr: np.ndarray
    women: np.ndarray
    status: np.ndarray


@dataclass(frozen=True)
class Labels:
    """The labels of the plain arrays that `run` gets."""

    first_age: int
    from_squares: bool
    #: The years from which each value holds: for first births, entering, survival and migration.
    times: tuple[np.ndarray, ...]
    first_births_by_cohort: bool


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
        `intensity`, which is used as it is. A series of rates by order gets its durations from
        `infer_durations`, and if it is short, the start of ``parity_exposure(assume_start=True)``.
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
    yearly, (earliest, latest) = base.yearly, base.span
    if "period" in yearly.dims:
        earliest = min(earliest, int(yearly["period"][0]))
    period = projected_years(np.array([earliest, latest]), until)
    if until < base.span[0]:
        raise FertError(f"until={until} lies before the start of the projection, {base.span[0]}.")
    period = period[period <= until]
    inputs, labels = inputs_of(base, first_births, entering, survival, migration)
    by_duration = by_duration and base.women.sizes["duration"] > 1
    sizes = {"period": period.size, **{dim: yearly.sizes[dim] for dim in ("age", "parity")}}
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
    coords = {n: c.variable for n, c in yearly.coords.items() if c.dims and set(c.dims) <= along}
    future = future.assign_coords(status.coords).assign_coords({**coords, "period": period})
    if by_duration:
        future = future.assign_coords(duration=np.arange(future.sizes["duration"]))
    observed = future["period"] < base.start
    if "period" in yearly.dims:
        future = _with_past(future, yearly, observed)
        observed = observed & future["asfr"].notnull().any("age")
    given = {"first_births": first_births, "entering": entering, "survival": survival}
    settings = {n: _setting(value) for n, value in (given | {"migration": migration}).items()}
    return _labelled(future, observed, status, base, settings)


def _with_past(future: xr.Dataset, yearly: xr.Dataset, observed: xr.DataArray) -> xr.Dataset:
    """Put the data in the years before each population's start."""
    past = {n: find(yearly, n, check=False) for n in map(str, future) if n != "women"}
    for name in ("tfr", "tfr_by_order"):
        rate = past[name.replace("tfr", "asfr")]
        past[name] = None if rate is None else sum_ages(rate)
    if "women" in yearly and "parity" in yearly["women"].dims:
        pooled = [
            dim for dim in yearly["women"].dims if dim == "duration" and dim not in future.dims
        ]
        past["women"] = yearly["women"].sum(pooled, skipna=False)
    for name, array in past.items():
        if array is not None and "period" in array.dims:
            array = array.reset_coords(drop=True).reindex(period=future["period"].values)
            future[name] = future[name].where(~observed | future[name].notnull(), array).variable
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
    attrs = {"method": "mcdonald-kippen", "ages": age_text(base.yearly), **base.attrs}
    results = [label(a, str(n), **attrs) for n, a in future.transpose(..., *order).items()]
    observed = observed.transpose(..., "period")
    results += [
        label(observed, "observed", long_name="whether the year was observed"),
        flag(gravest(status, base.status)),
    ]
    if base.years_pooled is not None:
        long_name = "years pooled for the intensities"
        results.append(label(base.years_pooled, "years_pooled", units="year", long_name=long_name))
    return stamp(collect(*results, **attrs, **settings), lexis_of(base.yearly))


def inputs_of(
    base: Base, first_births: xr.DataArray | None, entering: Path, survival: Path, migration: Path
) -> tuple[dict[str, Input], Labels]:
    """The arguments of `run`, in order, each with its core dimensions."""
    age, lexis = base.yearly["age"].values, lexis_of(base.yearly)
    rows = np.arange(age[0], age[-1] + 2)
    paths = {
        "first_births": _first_births(first_births, age, lexis),
        "entering": None if entering is None else guard(_path("entering", entering, [])),
        "survival": _survival(survival, rows - 1),
        "migration": _migration(migration, rows, base.yearly.sizes["parity"]),
    }
    inputs = {
        "women": _own("women", base.women, CELLS),
        "intensity": _own("intensity", base.intensity, CELLS),
        "start": (base.start, []),
    }
    times = []
    for (name, path), core in zip(paths.items(), (["age"], [], ["age"], CELLS[:2]), strict=True):
        array = xr.DataArray(np.nan) if path is None else path
        time = "cohort" if "cohort" in array.dims else "period"
        constant = _NEVER if path is None else _ALWAYS
        times.append(array[time].values if time in array.dims else constant)
        array = array.drop_vars([c for c in COORDINATES if c not in array.dims], errors="ignore")
        array = array.expand_dims([dim for dim in (time, *core) if dim not in array.dims])
        inputs[name] = _own(name, array, [time, *core])
    by_cohort = first_births is not None and "cohort" in first_births.dims
    return inputs, Labels(int(age[0]), lexis == "period-age", tuple(times), by_cohort)


def run(
    women: np.ndarray,
    intensity: np.ndarray,
    start: np.ndarray,
    *paths: np.ndarray,
    labels: Labels,
    years: np.ndarray,
    to_squares: bool,
    by_duration: bool,
) -> Outcome:
    """Project over the consecutive `years`. Those before a population's start are NaN."""
    batch, ages, parities, durations = women.shape
    first, at = path_indices(labels, years, ages)
    begin = np.nan_to_num(start - years[0], nan=years.size).astype(np.int64)
    # Squares that are wanted by age reached have one age more.
    cells = ages + (labels.from_squares and not to_squares)
    by_order = np.empty((2, batch, years.size, parities, cells))
    totals, tfr = (
        np.empty((3, batch, years.size, cells)),
        np.empty((batch, years.size, parities + 1)),
    )
    structure = np.empty((batch, years.size, durations if by_duration else 1, parities, ages + 1))
    notes = np.zeros(batch, dtype=np.int64)
    shapes = labels.first_age, labels.from_squares, to_squares
    inputs: list[Any] = [women, intensity, begin, *paths, first, at, *shapes]
    outputs: list[Any] = [by_order, totals, tfr, structure, notes]
    kernels.project(*inputs, *outputs)
    results = (*by_order, *totals, tfr[..., :-1], tfr[..., -1], structure[..., 1:])
    before = np.arange(years.size) < begin[:, None]
    if before.any():
        for result in results:
            result[before] = np.nan
    status = np.select(
        [
            np.isnan(start),
            (np.isnan(tfr[..., -1]) & ~before).any(axis=1),
            (notes & kernels.TOO_MANY_LEFT) > 0,
            (notes & kernels.LATE_AGES_UNKNOWN) > 0,
        ],
        [
            Status.NO_PARITY_EXPOSURE,
            Status.GAP_IN_DATA,
            Status.INCONSISTENT_DATA,
            Status.LATE_AGES_UNKNOWN,
        ],
    )
    return Outcome(*results, status.astype(np.int8))  # type: ignore[call-arg]


def path_indices(labels: Labels, years: np.ndarray, ages: int) -> tuple[np.ndarray, np.ndarray]:
    """Which value of each path holds: for first births by year and row, and the rest by year."""
    reached = labels.first_age + np.arange(ages + 1)
    when = years[:, None] - reached * labels.first_births_by_cohort
    first = np.searchsorted(labels.times[0], when, side="right") - 1
    return first, np.array([np.searchsorted(t, years, side="right") - 1 for t in labels.times[1:]])


def _own(name: str, array: xr.DataArray, core: list[str]) -> Input:
    """Under names of their own, one input's core dimensions need not match another's."""
    own = {dim: f"{name} {dim}" for dim in core}
    attached = [n for n, c in array.coords.items() if set(c.dims) & set(core) or n == "lexis"]
    return array.drop_vars(attached).rename(own), list(own.values())


def _path(name: str, value: float | xr.DataArray, dims: list[str]) -> xr.DataArray:
    array = as_path(name, value, ["period", *dims])
    if {"period", "cohort"} <= set(array.dims):
        raise FertError(f"{name} can vary by period or by cohort, but not by both.")
    if "age" in array.dims:
        require_single_years(array, name, periods=False)
        if (np.diff(array["age"].values) != 1).any():
            raise FertError(f"{name} must be given for single years of age, with none left out.")
    return array


def _first_births(path: xr.DataArray | None, age: np.ndarray, lexis: str) -> xr.DataArray | None:
    if path is None:
        return None
    if not isinstance(path, xr.DataArray) or "age" not in path.dims:
        raise FertError("first_births must be a DataArray of first-birth intensities over 'age'.")
    shape = lexis_of(path) if "lexis" in path.coords else lexis
    if shape.replace("cohort-age", "period-age") != lexis:
        raise FertError(
            f"first_births is in the {shape!r} Lexis shape, but the data are in {lexis!r}. "
            "Convert it with ds.fert.to_lexis(...)."
        )
    return guard(_path("first_births", path, ["cohort", "age"])).reindex(age=age)


def _survival(path: Path, age: np.ndarray) -> xr.DataArray | None:
    """By age on 1 January. The first and last ages given stand for those outside 15-49."""
    if path is None:
        return None
    array = _path("survival", path, ["age"]).compute()
    if not ((array >= 0) & (array <= 1)).all():
        raise FertError("survival must hold shares from 0 to 1: those who live through one year.")
    if "age" not in array.dims:
        return array.expand_dims(age=age)
    if not np.isin(age[is_reproductive(age)], array["age"]).all():
        raise FertError("survival must cover every age of the data within 15-49.")
    return array.reindex(age=age, method="nearest")


def _migration(path: Path, age: np.ndarray, parities: int) -> xr.DataArray | None:
    if path is None:
        return None
    array = _path("migration", path, ["age", "parity"]).compute()
    if "age" not in array.dims or not np.isfinite(array).all():
        raise FertError("migration must be a DataArray of net migrants over 'age', without NaN.")
    if "parity" in array.dims and not np.array_equal(array["parity"], range(parities)):
        raise FertError(f"migration must have the parities of the data, 0 to {parities - 1}.")
    return array.reindex(age=age, fill_value=0.0)
