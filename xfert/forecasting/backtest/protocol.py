"""The back-test of Bohk-Ewald, Li and Myrskylä (2018), for any methods."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import lag_of, require_early_start
from xfert.core.arguments import probabilities, span, whole
from xfert.core.dataset import last_parity_open, lexis_of
from xfert.core.labels import collect
from xfert.errors import FertError, choose
from xfert.forecasting.backtest.cases import PURPOSE, Archive, Cases
from xfert.forecasting.backtest.scores import score
from xfert.forecasting.engine import Arrays, Job, Run
from xfert.forecasting.inputs import is_tfr_alone, series
from xfert.forecasting.interface import Method
from xfert.forecasting.registry import resolve
from xfert.forecasting.uncertainty import MOST_DRAWS, Sampling


@dataclass(frozen=True)
class Entry:
    """A method in a back-test, with its options."""

    name: str
    method: Method
    options: Mapping[str, Any]

    @property
    def refitted(self) -> bool:
        return self.method.fit is not None and self.options.get("model") is None


_FIRST_JUMP_OFF = 1970
_YOUNGEST = 20
_COHORT_AGES = (15, 40)
_HORIZONS = (1, 10)


def backtest(
    ds: xr.Dataset,
    *,
    methods: Sequence[Any] | Mapping[str, Any] = ("freeze", "mgc", "pooled"),
    measure: str = "ccf",
    order: int | None = None,
    jump_offs: Iterable[int] | None = None,
    ages: tuple[int, int] | None = None,
    jump_off_ages: tuple[int, int] | None = None,
    horizons: tuple[int, int] | None = None,
    history: int = 10,
    levels: Sequence[float] | None = (0.8, 0.95),
    draws: int = 200,
    seed: int = 0,
    exclude: Sequence[str] | None = None,
) -> xr.Dataset:
    """Forecast past cohorts or years with the data of the time, and compare with what came.

    The protocol is that of Bohk-Ewald, Li and Myrskylä (2018). Cohort + age stands for the year.
    At each jump-off the later years are removed, and a method that learns is fitted again. All
    methods are scored on the same cases. The data are loaded, and the result is not lazy.

    Parameters
    ----------
    ds
        Rates by single years, in any Lexis shape. Triangles are added into squares. For
        ``measure="tfr"``, a `tfr` by period will do.
    methods
        Anything that `complete` takes as `method`, or a pair of that and a dict of its options.
        A mapping gives them names.
    measure
        ``"ccf"`` or ``"tfr"``, whose error is a percentage of the true value, or
        ``"childlessness"``, whose error is in percentage points.
    order
        Score the births of this order alone.
    jump_offs
        The years to forecast from. By default all from 1970, or all if there are none so late.
    ages
        The first and the last age at which births count: by default 15-40, or all for the TFR.
    jump_off_ages
        The youngest and the oldest cohort, by age at the jump-off. By default from 20 up.
    horizons
        For the TFR, the fewest and the most years ahead. By default 1 to 10.
    history
        A jump-off needs this many full years of rates.
    levels, draws, seed
        The intervals to score, for methods that have them, and the sample paths behind them.
        ``levels=None`` saves the time.
    exclude
        Countries to leave out. By default HFD's DEUTNP and GBR_NP, if their parts are there.

    Returns
    -------
    xarray.Dataset
        By `forecaster`: `mean_error`, `median_error`, `p90_error` and `bias`, and by `level` too,
        `coverage`, `width` and `interval_score`. The means and the count of `cases` also come
        `_by_age` (for the TFR, `_by_horizon`), `_by_country` and `_by_jump_off`. Each case is in
        `truth`, `forecast`, `error`, `lower` and `upper`. `cases_dropped` counts those that a
        method could not forecast.

    Examples
    --------
    >>> import xfert
    >>> scores = xfert.example().fert.backtest(methods=["freeze", "mgc"], jump_offs=[1990, 1995])
    >>> scores.mean_error_by_age.dims
    ('forecaster', 'age')
    """
    by_year = choose("measure", measure, ("ccf", "childlessness", "tfr")) == "tfr"
    if is_tfr_alone(ds) and (not by_year or ages is not None):
        raise FertError("The data have only a TFR. Pass measure='tfr', and no `ages`.")
    tested, ds = entries(methods), series(ds, PURPOSE, tfr_alone=True)
    if (jump_off_ages if by_year else horizons) is not None:
        raise FertError("`horizons` is for measure='tfr', and `jump_off_ages` for the others.")
    if measure == "childlessness":
        if order not in (None, 1):
            raise FertError(f"Childlessness rests on first births, so order={order} does not fit.")
        order = 1
    wanted = () if levels is None else probabilities("levels", levels)
    ends = tuple((1 + side * level) / 2 for side in (-1, 1) for level in wanted)
    sampling = Sampling(ends, whole("draws", draws, 2, MOST_DRAWS), whole("seed", seed, 0))
    every_age = int(ds["age"].values[0]), int(ds["age"].values[-1])
    ages = (every_age if by_year else _COHORT_AGES) if ages is None else span("ages", ages)

    archive = Archive.of(ds, exclude, by_year)
    order = None if order is None else whole("order", order, 1)
    years, history = _years(jump_offs), whole("history", history, 1)
    if by_year:
        cases = _period_cases(archive, order, ages, horizons, years, history)
    else:
        cases = _cohort_cases(archive, order, ages, jump_off_ages, years, history)
    late = cases.truth["jump_off"].values >= _FIRST_JUMP_OFF
    if years is None and late.any():
        cases = replace(cases, truth=cases.truth[..., late, :], so_far=cases.so_far[..., late, :])
    if measure == "childlessness":
        require_early_start(ds.sel(age=slice(*ages)), "Childlessness")
        if ds.sizes.get("parity", 1) == 1 and last_parity_open(ds):
            raise FertError("Childlessness needs first births, but all orders are one class.")
    forecasts = hindcast(archive, cases, tested, sampling)
    result = collect(
        *score(forecasts, cases.truth, measure, wanted),
        like=archive.ds,
        measure=measure,
        order=order,
        ages=None if is_tfr_alone(ds) else "{}-{}".format(*ages),
        history=history,
        cells=None if is_tfr_alone(ds) else lexis_of(archive.ds),
        refitted=[entry.name for entry in tested if entry.refitted] or None,
        **(sampling.attrs if any(entry.method.samples for entry in tested) and wanted else {}),
    )
    what = "years after the jump-off" if by_year else "age of the cohort at the jump-off"
    result[cases.along].attrs["long_name"] = what
    result["jump_off"].attrs["long_name"] = "last year of the data that the forecast saw"
    return result


def _years(jump_offs: Iterable[int] | None) -> np.ndarray | None:
    if jump_offs is None:
        return None
    listed = jump_offs if isinstance(jump_offs, Iterable) else [jump_offs]
    return np.array([whole("jump_offs", year, 0) for year in np.ravel(list(listed)).tolist()])


def _period_cases(
    archive: Archive,
    order: int | None,
    ages: tuple[int, int],
    horizons: tuple[int, int] | None,
    years: np.ndarray | None,
    history: int,
) -> Cases:
    first, last = span("horizons", _HORIZONS if horizons is None else horizons, 1, 100)
    cases = archive.period_cases(order, ages, np.arange(first, last + 1), years, history)
    if not cases.truth.size:
        raise FertError(
            f"There is no case to test. It takes {history} full years up to a jump-off, and one "
            f"that is {first}-{last} years later. Use longer series, or other `jump_offs`."
        )
    return cases


def _cohort_cases(
    archive: Archive,
    order: int | None,
    ages: tuple[int, int],
    jump_off_ages: tuple[int, int] | None,
    years: np.ndarray | None,
    history: int,
) -> Cases:
    present = archive.ds["age"].values
    first, last = max(ages[0], present[0]), min(ages[1], present[-1])
    typical = (min(max(_YOUNGEST, first), last - 1), last - 1)
    youngest, oldest = span("jump_off_ages", typical if jump_off_ages is None else jump_off_ages)
    if youngest < first or oldest >= last:
        raise FertError(f"jump_off_ages must lie within {first}-{last - 1}, before the last age.")
    cases = archive.cohort_cases(order, ages, np.arange(youngest, oldest + 1), years, history)
    if not cases.truth.size:
        raise FertError(
            f"There is no case to test. It takes a cohort seen at all of ages {first}-{last}, and "
            f"{history} full years up to a jump-off at which it is {youngest}-{oldest}. Use longer "
            "series, other `jump_offs`, or narrower `ages`."
        )
    return cases


def entries(methods: Any) -> list[Entry]:
    """Read the `methods` of `backtest`."""
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        several = isinstance(methods, Sequence | np.ndarray) and not isinstance(methods, str)
        pairs = [(None, method) for method in (methods if several else [methods])]
    found = []
    for name, given in pairs:
        paired = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)
        method = resolve(given[0] if paired else given)
        found.append(Entry(str(name or method.name), method, given[1] if paired else {}))
    names = [entry.name for entry in found]
    if not names or len(set(names)) < len(names):
        raise FertError(
            f"methods must hold one or more methods with different names, not {names}. To name "
            "them, pass a mapping: {'short': ('mgc', {'years': 3}), 'long': 'mgc'}."
        )
    return found


def hindcast(
    archive: Archive, cases: Cases, tested: Sequence[Entry], sampling: Sampling
) -> xr.DataArray:
    """Births per woman by `method`, `bound` and case. The bounds are the point, then quantiles."""
    truth = cases.truth
    result = np.full((len(tested), 1 + len(sampling.quantiles), *truth.shape), np.nan)
    known = truth.notnull().any(cases.along)
    for k, year in enumerate(truth["jump_off"].values.tolist()):
        then, wanted = archive.at(year), known.isel(jump_off=k, drop=True)
        for m, entry in enumerate(tested):
            method, options = entry.method, entry.options
            if entry.refitted and method.fit is not None:
                options = {**options, "model": method.fit(then.ds)}
            data = then.data(method.layout, method.uses_orders or cases.order is not None)
            job = Job.of(method, data, options)
            present = data.rates["order"].values.tolist() if job.orders else []
            future = job.with_arrays({"wanted": (wanted, [])}).apply(
                _remaining,
                {"future": ("bound", "case")},
                {"bound": result.shape[1], "case": truth.shape[-1]},
                year=year,
                cells=cases.cells(job.age),
                whole_years=cases.along == "horizon",
                column=present.index(cases.order) if cases.order in present else None,
                sampling=sampling if method.samples else Sampling(),
                bounds=result.shape[1],
            )["future"]
            if future.ndim != truth.ndim:
                raise FertError(
                    f"The options of {entry.name!r} add a dimension. Test each scenario as a "
                    "method of its own."
                )
            result[m, ..., k, :] = future.transpose("bound", *wanted.dims, "case").values
    return xr.DataArray(
        result + cases.so_far.where(truth.notnull()).values,
        {"forecaster": [entry.name for entry in tested], **truth.coords},
        ("forecaster", "bound", *truth.dims),
    )


def _remaining(
    arrays: Arrays,
    job: Job,
    year: int,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray],
    whole_years: bool,
    column: int | None,
    sampling: Sampling,
    bounds: int,
) -> Arrays:
    """The births per woman in the `cells` of each case, as forecast in `year`."""
    wanted, (case, horizon, age) = arrays["wanted"], cells
    years, count = year + lag_of(job.lexis) + horizon, case[-1] + 1
    starts = np.searchsorted(case, np.arange(count))

    def total(run: Run, rates: np.ndarray, row: int | None = None) -> np.ndarray:
        future = run.cells(rates, years, age, job.lexis, row)[..., column or 0]
        return np.add.reduceat(future, starts, axis=1)

    result = np.full((wanted.size, bounds, count), np.nan)
    # By cohort, the TFR needs cohorts that have not begun.
    until = int(years.max()) if job.layout == "period" or whole_years else None
    for run in job.runs(arrays, until, wanted):
        rates = run.projection.asfr if column is None else run.projection.asfr_by_order
        if rates is None:
            continue
        result[run.rows, 0] = total(run, rates)
        for i, row in enumerate(run.rows if sampling.quantiles else ()):
            totals = np.full((sampling.size, count), np.nan)
            for draws, both in sampling.sample(run, i, column is not None):
                if (paths := both[column is not None]) is not None:
                    totals[draws] = total(run, paths, i)
            result[row, 1:] = np.quantile(totals, sampling.quantiles, axis=0)
    return {"future": result}
