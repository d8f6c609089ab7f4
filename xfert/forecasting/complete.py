"""Completing the fertility of cohorts that are still having children."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import (
    Ages,
    age_text,
    exact_age_of,
    is_reproductive,
    require_early_start,
    select_ages,
)
from xfert.core.dataset import last_parity_open, lexis_of, parities_from_zero, selected_parity
from xfert.core.status import coverage_from
from xfert.forecasting.engine import (
    Arrays,
    Job,
    Run,
    incidence,
    last_year,
    on_labels,
    rates_in,
)
from xfert.forecasting.inputs import series
from xfert.forecasting.interface import Data
from xfert.forecasting.known_tfr import Known, with_known_tfr
from xfert.forecasting.output import (
    age_slice,
    assemble,
    compute,
    fill,
    observed_rates,
    outputs_of,
    with_observed,
    with_selected_order,
)
from xfert.forecasting.registry import MethodLike, resolve
from xfert.forecasting.uncertainty import Filled, Sampling, add_samples
from xfert.kernels.forecasting import NEVER, splice
from xfert.lexis.shapes import to_cohort, to_lexis, to_period
from xfert.schema import WHOLE_AGES, Status

#: A method's other codes are about its projection, which a finished cohort does not need.
_OF_ASSUMPTIONS = (Status.ASSUMED_TOTAL_PASSED, Status.ASSUMED_TOTAL_NOT_MET)
_PURPOSE = "Completing cohorts"
_BY_COHORT = ("ccf", "share_projected", "cohort_mean_age", "status")


def complete(
    ds: xr.Dataset,
    *,
    method: MethodLike = "pooled",
    model: xr.Dataset | str | None = None,
    known_tfr: Known | None = None,
    quantiles: Sequence[float] | None = None,
    draws: int | None = None,
    seed: int = 0,
    ages: Ages = None,
    **options: Any,
) -> xr.Dataset:
    """Project each unfinished cohort to the end of its childbearing years.

    Every population starts from its own last year. The cells are those of `to_cohort`, and the
    observed ones are returned unchanged. A cohort that has passed age 49 counts as finished.

    Parameters
    ----------
    ds
        Rates, or births with exposure, by single years, in any Lexis shape.
    method
        ``"pooled"``, ``"freeze"``, ``"mgc"``, ``"period"``, ``"intensities"``,
        ``"postponement-stops"``, ``"postponement-continues"``, ``"martinelle"``,
        ``"lesthaeghe"``, ``"mcdonald-kippen"`` or ``"schmertmann"``. Or your own: a function
        ``f(past, years)`` that turns rates by period and age into rates for `years`.
    model
        For ``"pooled"``, the result of `fit_forecaster` or the name of a shipped model:
        ``"world-2025"``, which is the default, or ``"hfd-2014"``.
    known_tfr
        Totals for years after the last rates by age, as ``{2024: 1.25}`` or a DataArray by
        `period` and population. Those years get the method's pattern by age, and the projection
        goes on from them. Their cells count as projected, but are the same in every path.
    quantiles
        Probabilities, for ``"pooled"`` and ``"schmertmann"``.
    draws, seed
        How many sample paths to return, and their seed. Quantiles come from these paths, or else
        from 500. Paths by age and order are large: chunk the data to stream them to a file.
    ages
        The first and the last age of the result. The method still sees all ages.
    **options
        The method's own options, such as `ppr` for ``"martinelle"``.

    Returns
    -------
    xarray.Dataset
        `asfr` and `observed` by cohort and age; `ccf`, `share_projected`, `cohort_mean_age` and
        `status` by cohort; and `jump_off`. Data by order add the `_by_order` form of each, with
        `childlessness`, `parity_distribution` and `ppr`. `quantiles` adds `ccf_quantile`,
        `ccf_by_order_quantile` and `childlessness_quantile`, and `draws` their `_draw` forms, with
        `asfr_draw` and `asfr_by_order_draw`. A cohort that cannot be completed is NaN, and `status`
        says why.

    Examples
    --------
    >>> import xfert
    >>> done = xfert.example().fert.complete(method="freeze")
    >>> done.share_projected.sel(country="Sim-West", cohort=[1960, 1990]).values > 0
    array([False,  True])
    """
    chosen, ds = with_known_tfr(resolve(method), known_tfr), series(ds, _PURPOSE)
    sampling = Sampling.of(chosen, quantiles, draws, seed)
    if ages is None:
        require_early_start(ds, _PURPOSE, "Include the younger ages, or pass ages=(first, last).")
    given = incidence(ds, _PURPOSE)
    # Triangles are added up once, for the result and for the method.
    cells = _by_year(given) if lexis_of(given) == "triangle" else given
    by_cohort = rates_in(to_cohort(cells))
    if chosen.layout == "cohort":
        data = Data(ds, by_cohort, to_cohort)
    else:
        data = Data(ds, rates_in(_by_year(cells)), _by_year)
    job = Job.of(chosen, data, options if model is None else {**options, "model": model})

    age = select_ages(by_cohort["age"], ages)
    kept = age_slice(job, age.values)
    labels = {dim: by_cohort[dim].values for dim in ("cohort", "parity") if dim in by_cohort.dims}
    labels |= {"age": age.values, **sampling.coords}
    outputs = outputs_of(
        job, "cohort", _BY_COHORT, "asfr" in given or "parity" not in by_cohort.dims, sampling
    )
    if sizes := _has_family_sizes(by_cohort, age):
        outputs |= {"childlessness": ("cohort",), **sampling.outputs("childlessness", ("cohort",))}
    if sizes and "parity" in by_cohort.dims:
        outputs |= dict.fromkeys(("ppr", "parity_distribution"), ("cohort", "parity"))
    job = with_observed(job, by_cohort, "cohort")
    place = {"time": labels["cohort"], "lexis": lexis_of(by_cohort), "ages": kept}
    results = compute(job, _chunk, outputs, labels, sampling, family_sizes=sizes, **place)

    attrs = {**job.plan.attrs, **sampling.attrs, "method": chosen.name, "ages": age_text(age)}
    return with_selected_order(assemble(results, kept, by_cohort, labels, attrs))


def _by_year(ds: xr.Dataset) -> xr.Dataset:
    """The cells that a method by period works in. None is estimated from others."""
    if lexis_of(ds) == "triangle":
        return to_lexis(ds, "period-cohort")
    return ds if lexis_of(ds) == "cohort-age" else to_period(ds)


def _has_family_sizes(by_cohort: xr.Dataset, age: xr.DataArray) -> bool:
    one_class = by_cohort.sizes.get("parity", 1) == 1 and last_parity_open(by_cohort)
    from_first = parities_from_zero(by_cohort) or selected_parity(by_cohort) == 0
    return from_first and not one_class and bool(age[0] <= WHOLE_AGES[0])


def _chunk(
    arrays: Arrays, job: Job, sampling: Sampling, family_sizes: bool, **place: Any
) -> Arrays:
    parts = [_Cohorts(past, job, **place) for past in observed_rates(arrays, job)]
    out, sampled = fill(job, job.runs(arrays), parts, sampling)
    out |= parts[0].results("")
    if job.orders:
        out |= parts[1].results("_by_order", out["status"])
    if job.all_orders:
        # A total that fails for want of orders has their reason.
        lacking, why = out["status"] == Status.NO_BIRTH_ORDER, out["status_by_order"][..., 0]
        out["status"][lacking] = np.where(why == Status.OK, Status.GAP_IN_DATA, why)[lacking]
    if family_sizes:
        out |= _family_sizes(out.get("ccf_by_order", out["ccf"][..., None]), job.open_last)
    if sampling.size:
        add_samples(out, "ccf", sampling, sampled, parts)
    return out


def _family_sizes(totals: np.ndarray, open_last: bool) -> dict[str, np.ndarray]:
    """What births per woman of each order, from the first, say of final parities."""
    before = np.concatenate([np.ones_like(totals[..., :1]), totals[..., :-1]], axis=-1)
    shares = before - totals
    if open_last:
        shares[..., -1] = before[..., -1]
    return {
        "childlessness": 1 - totals[..., 0],
        "parity_distribution": shares,
        "ppr": totals / np.where(before > 0, before, np.nan),
    }


class _Cohorts(Filled):
    def __init__(
        self, past: np.ndarray, job: Job, time: np.ndarray, lexis: str, ages: slice
    ) -> None:
        super().__init__(job, "cohort", time, lexis, ages)
        self.by_order = past.ndim == 4
        self.past = past if self.by_order else past[..., None]
        batch, cohorts, _, orders = self.past.shape
        shape = (batch, cohorts, self.age[ages].size, orders)
        self.rates, self.observed = np.empty(shape), np.empty(shape, dtype=bool)
        self.sums = np.zeros((6, batch, cohorts, orders))
        self.said = np.zeros((batch, cohorts, orders), dtype=np.int8)
        self.done = np.zeros(batch, dtype=bool)
        self.start = last_year(self.past, self.years, self.age, -1)

    def ages_seen(self, run: Run) -> np.ndarray:
        last = run.history.jump_off - (run.bridged if self.by_order else 0)
        return (self.years <= last).sum(axis=1)

    def unfinished(self, run: Run) -> np.ndarray:
        """Cohorts that have passed 49 are finished, as they are for `ccf` and for HFD."""
        return self.ages_seen(run) <= np.flatnonzero(is_reproductive(self.age))[-1]

    def add(self, run: Run) -> None:
        projection = run.projection
        rates = projection.asfr_by_order if self.by_order else projection.asfr
        seen, unfinished = self.ages_seen(run), self.unfinished(run)
        finished = skipped = int((~unfinished).sum())
        same = run.layout == "cohort" and run.history.lexis == self.lexis and not run.bridged
        if rates is None:
            future = np.empty((run.rows.size, 0, *self.past.shape[2:]))
        elif same and np.array_equal(run.history.time, self.time[: run.history.time.size]):
            future, skipped = np.require(rates, np.float64, ["C", "W"]), 0
        else:
            future = run.cells(rates, self.years[unfinished], np.arange(self.age.size), self.lexis)
        splice(
            self.past,
            future,
            run.rows,
            seen,
            is_reproductive(self.age),
            exact_age_of(self.age, self.lexis),
            self.ages.start,
            finished,
            skipped,
            self.rates,
            self.observed,
            self.sums,
        )
        self.done[run.rows] = True
        said = run.status(self.by_order)
        if said is not None:
            if said.ndim > 1:
                said = on_labels(said, run.history.time, self.time, Status.OK)
            said = said.reshape(said.shape + (1,) * (3 - said.ndim))
            applies = (unfinished & (seen < self.ages.stop))[:, None]
            self.said[run.rows] = said * (applies | np.isin(said, _OF_ASSUMPTIONS))

    def projected(self, run: Run, row: int) -> np.ndarray:
        """The cells of one population that the method filled."""
        filled = ~self.observed[row] & ~np.isnan(self.rates[row])
        return filled & self.unfinished(run)[:, None, None]

    def results(self, suffix: str, of_total: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The results by name. The orders need the status `of_total`."""
        self.rates[~self.done], self.observed[~self.done] = np.nan, False
        past, future, moment, hole, seen, unprojected = self.sums
        status, start = self.said, self.start[:, None, None]
        missing = unprojected > 0
        status[(missing | (seen == 0)) & (status == Status.OK)] = Status.GAP_IN_DATA
        late_start = (hole >= 0) & (self.years[:, :1] + hole < start)
        ever = (seen > 0) | (of_total is not None)
        fault = coverage_from(seen=ever, late_start=late_start, gap=hole >= 0, unfinished=False)
        status = np.where(fault == Status.OK, status, fault)
        if of_total is not None:
            status[status == Status.NO_BIRTH_ORDER] = Status.GAP_IN_DATA
            status[self.start == -NEVER] = Status.NO_BIRTH_ORDER
            status[(seen == 0) & (of_total == Status.NO_DATA)[..., None]] = Status.NO_DATA
        total = np.where(missing | (hole >= 0) | (seen == 0), np.nan, past + future)
        births = np.where(total > 0, total, np.nan)
        results = {
            "asfr": self.rates,
            "observed": self.observed,
            "ccf": total,
            "share_projected": np.where(total == 0, 0.0, future / births),
            "cohort_mean_age": moment / births,
            "status": status,
        }
        return {name + suffix: a if self.by_order else a[..., 0] for name, a in results.items()}
