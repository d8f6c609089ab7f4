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
from xfert.forecasting.engine import Arrays, Job, Run, series
from xfert.forecasting.interface import Method
from xfert.forecasting.registry import resolve
from xfert.forecasting.uncertainty import Sampling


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


def backtest(
    ds: xr.Dataset,
    *,
    methods: Sequence[Any] | Mapping[str, Any] = ("freeze", "mgc", "pooled"),
    measure: str = "ccf",
    order: int | None = None,
    jump_offs: Iterable[int] | None = None,
    ages: tuple[int, int] = (15, 40),
    jump_off_ages: tuple[int, int] | None = None,
    history: int = 10,
    levels: Sequence[float] | None = (0.8, 0.95),
    draws: int = 200,
    seed: int = 0,
    exclude: Sequence[str] | None = None,
) -> xr.Dataset:
    """Complete past cohorts with the data of the time, and compare with what they did.

    The protocol is that of Bohk-Ewald, Li and Myrskylä (2018). Cohort + age stands for the year.
    At each jump-off the later years are removed, and a method that learns is fitted again. All
    methods are scored on the same cases. The data are loaded, and the result is not lazy.

    Parameters
    ----------
    ds
        Rates by single years, in any Lexis shape. Triangles are added into squares.
    methods
        Anything that `complete` takes as `method`, or a pair of that and a dict of its options.
        A mapping gives them names.
    measure
        ``"ccf"``, whose error is a percentage of the true value, or ``"childlessness"``, whose
        error is in percentage points.
    order
        Score the births of this order alone.
    jump_offs
        The years to forecast from. By default all from 1970, or all if there are none so late.
    ages
        The first and the last age at which births count.
    jump_off_ages
        The youngest and the oldest cohort, by age at the jump-off. By default from 20 up.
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
        `_by_age`, `_by_country` and `_by_jump_off`. Each case is in `truth`, `forecast`, `error`,
        `lower` and `upper`. `cases_dropped` counts those that a method could not forecast.

    Examples
    --------
    >>> import xfert
    >>> scores = xfert.example().fert.backtest(methods=["freeze", "mgc"], jump_offs=[1990, 1995])
    >>> scores.mean_error_by_age.dims
    ('forecaster', 'age')
    """
    tested, ds = entries(methods), series(ds, PURPOSE)
    if choose("measure", measure, ("ccf", "childlessness")) == "childlessness":
        if order not in (None, 1):
            raise FertError(f"Childlessness rests on first births, so order={order} does not fit.")
        order = 1
    wanted = () if levels is None else probabilities("levels", levels)
    ends = tuple((1 + side * level) / 2 for side in (-1, 1) for level in wanted)
    sampling = Sampling(ends, whole("draws", draws, 2), whole("seed", seed, 0))
    ages = span("ages", ages)

    archive = Archive.of(ds, exclude)
    order = None if order is None else whole("order", order, 1)
    cases = _cases(archive, order, ages, jump_off_ages, jump_offs, whole("history", history, 1))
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
        ages="{}-{}".format(*ages),
        history=history,
        cells=lexis_of(archive.ds),
        refitted=[entry.name for entry in tested if entry.refitted] or None,
        **(sampling.attrs if any(entry.method.samples for entry in tested) and wanted else {}),
    )
    result["age"].attrs["long_name"] = "age of the cohort at the jump-off"
    result["jump_off"].attrs["long_name"] = "last year of the data that the forecast saw"
    return result


def _cases(
    archive: Archive,
    order: int | None,
    ages: tuple[int, int],
    jump_off_ages: tuple[int, int] | None,
    jump_offs: Iterable[int] | None,
    history: int,
) -> Cases:
    present = archive.ds["age"].values
    first, last = max(ages[0], present[0]), min(ages[1], present[-1])
    typical = (min(max(_YOUNGEST, first), last - 1), last - 1)
    youngest, oldest = span("jump_off_ages", typical if jump_off_ages is None else jump_off_ages)
    if youngest < first or oldest >= last:
        raise FertError(f"jump_off_ages must lie within {first}-{last - 1}, before the last age.")
    years = None
    if jump_offs is not None:
        listed = jump_offs if isinstance(jump_offs, Iterable) else [jump_offs]
        years = np.array([whole("jump_offs", year, 0) for year in np.ravel(list(listed)).tolist()])
    cases = archive.cases(order, ages, np.arange(youngest, oldest + 1), years, history)
    if not cases.truth.size:
        raise FertError(
            f"There is no case to test. It takes a cohort seen at all of ages {first}-{last}, and "
            f"{history} full years up to a jump-off at which it is {youngest}-{oldest}. Use longer "
            "series, other `jump_offs`, or narrower `ages`."
        )
    late = cases.truth["jump_off"].values >= _FIRST_JUMP_OFF
    if years is None and late.any():
        return replace(cases, truth=cases.truth[..., late, :], so_far=cases.so_far[..., late, :])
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
    known = truth.notnull().any("age")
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
                {"bound": result.shape[1], "case": truth.sizes["age"]},
                year=year,
                reached=truth["age"].values,
                last_age=cases.ages[1],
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
    reached: np.ndarray,
    last_age: int,
    column: int | None,
    sampling: Sampling,
    bounds: int,
) -> Arrays:
    """The births per woman still to come for cohorts that have `reached` some ages in `year`."""
    wanted, lag = arrays["wanted"], lag_of(job.lexis)
    case, age = np.nonzero((job.age > reached[:, None]) & (job.age <= last_age))
    years = year + lag + job.age[age] - reached[case]
    starts = np.searchsorted(case, np.arange(reached.size))

    def total(run: Run, rates: np.ndarray, row: int | None = None) -> np.ndarray:
        future = run.cells(rates, years, age, job.lexis, row)[..., column or 0]
        return np.add.reduceat(future, starts, axis=1)

    result = np.full((wanted.size, bounds, reached.size), np.nan)
    until = year + lag + last_age - reached[0] if job.layout == "period" else None
    for run in job.runs(arrays, until, wanted):
        rates = run.projection.asfr if column is None else run.projection.asfr_by_order
        if rates is None:
            continue
        result[run.rows, 0] = total(run, rates)
        for i, row in enumerate(run.rows if sampling.quantiles else ()):
            totals = np.full((sampling.size, reached.size), np.nan)
            for draws, both in sampling.sample(run, i, column is not None):
                if (paths := both[column is not None]) is not None:
                    totals[draws] = total(run, paths, i)
            result[row, 1:] = np.quantile(totals, sampling.quantiles, axis=0)
    return {"future": result}
