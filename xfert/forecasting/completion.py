"""Completing the fertility of cohorts that are still having children."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xfert.core.ages import Ages, age_text, require_early_start, select_ages
from xfert.core.labels import label, provenance, stamp, storable
from xfert.core.structure import last_parity_open, lexis_of, parities_from_zero
from xfert.forecasting.cohort_chunk import complete_chunk
from xfert.forecasting.interface import Data
from xfert.forecasting.jobs import incidence, make_job, rate_arrays, rates_in, series
from xfert.forecasting.registry import MethodLike, resolve
from xfert.forecasting.results import Spread, Task, assemble, compute, extras_for
from xfert.lexis.shapes import to_cohort, to_lexis, to_period
from xfert.measures.parity import distribution_of, ratios_of
from xfert.schema import WHOLE_AGES

_PURPOSE = "Completing cohorts"
_BY_COHORT = ("ccf", "share_projected", "cohort_mean_age", "status")


def complete(
    ds: xr.Dataset,
    *,
    method: MethodLike = "pooled",
    model: xr.Dataset | None = None,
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
        ``f(past, years)`` that turns rates by period and age into rates for `years`, or an
        `xfert.forecasting.Method`.
    model
        For ``"pooled"``, the result of `fit_forecaster`. None means the shipped model.
    quantiles
        Probabilities, for ``"pooled"`` and ``"schmertmann"``.
    draws, seed
        How many sample paths to return, and their seed. Quantiles come from these paths, or else
        from 500.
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
        `ccf_by_order_quantile` and `childlessness_quantile`, and `draws` their `_draw` forms and
        `asfr_draw`. A cohort that cannot be completed is NaN, and `status` says why.

    Examples
    --------
    >>> import xfert
    >>> done = xfert.example().fert.complete(method="freeze")
    >>> done.share_projected.sel(country="Sim-West", cohort=[1960, 1990]).values > 0
    array([False,  True])
    """
    chosen, ds = resolve(method), series(ds, _PURPOSE)
    spread = Spread.of(chosen, quantiles, draws, seed)
    if ages is None:
        require_early_start(ds, _PURPOSE, "Include the younger ages, or pass ages=(first, last).")
    given = incidence(ds, _PURPOSE)
    cells = to_cohort(given)
    view = rates_in(cells)
    if chosen.layout == "cohort":
        data = Data(ds, view, to_cohort)
    else:
        data = Data(ds, rates_in(_by_year(given)), _by_year)
    job = make_job(chosen, data, options if model is None else {**options, "model": model})

    age = select_ages(view["age"], ages)
    first = int(age.values[0] - job.grid.age[0])
    labels = {dim: view[dim].values for dim in ("cohort", "parity") if dim in view.dims}
    labels |= {"age": age.values, **spread.coords}
    extras = extras_for(job.plan.extras, "cohort")
    task = Task(
        project=job.plan.project,
        grid=job.grid,
        view=replace(job.grid, layout="cohort", lexis=lexis_of(view), time=labels["cohort"]),
        ages=slice(first, first + age.size),
        extras=extras,
        spread=spread,
    )
    has_total = "asfr" in given or "parity" not in view.dims
    sizes = _has_family_sizes(view, age)
    outputs = task.outputs(_BY_COHORT, has_total)
    outputs |= spread.outputs("childlessness", ("cohort",)) if sizes else {}
    arrays = job.arrays if chosen.layout == "cohort" else rate_arrays(view, "cohort") + job.arrays
    results = compute(complete_chunk, arrays, outputs, labels, task=task)

    attrs = {**job.plan.attrs, **spread.attrs, "method": chosen.name, "ages": age_text(age)}
    result = assemble(results, extras, view, labels, attrs)
    if sizes:
        result = _with_family_sizes(result, view, attrs)
    result.attrs = {**provenance(view), **storable(attrs)}
    return stamp(result, lexis_of(view))


def _by_year(ds: xr.Dataset) -> xr.Dataset:
    """The cells that a method by period works in. None is estimated from others."""
    if lexis_of(ds) == "triangle":
        return to_lexis(ds, "period-cohort")
    return ds if lexis_of(ds) == "cohort-age" else to_period(ds)


def _has_family_sizes(view: xr.Dataset, age: xr.DataArray) -> bool:
    one_class = view.sizes.get("parity") == 1 and last_parity_open(view)
    return parities_from_zero(view) and not one_class and bool(age[0] <= WHOLE_AGES[0])


def _with_family_sizes(result: xr.Dataset, view: xr.Dataset, attrs: dict[str, Any]) -> xr.Dataset:
    totals = result["ccf_by_order"]
    shares = distribution_of(totals)
    found = {"childlessness": shares.isel(parity=0, drop=True), "ppr": ratios_of(totals)}
    # After a closed last order, `parity` has no place for the women who went on.
    found["parity_distribution"] = shares.isel(parity=slice(totals.sizes["parity"]))
    settings = {"method": attrs["method"], "ages": attrs["ages"]}
    return result.assign(
        {name: label(array, name, view, **settings).variable for name, array in found.items()}
    )
