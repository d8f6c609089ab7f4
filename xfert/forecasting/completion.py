"""Completing the fertility of cohorts that are still having children."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xfert.core.ages import Ages, age_text, require_early_start, select_ages
from xfert.core.structure import last_parity_open, lexis_of, parities_from_zero, selected_parity
from xfert.forecasting.cohort_chunk import complete_chunk
from xfert.forecasting.interface import Data
from xfert.forecasting.jobs import incidence, make_job, rate_arrays, rates_in, series
from xfert.forecasting.registry import MethodLike, resolve
from xfert.forecasting.results import Task, assemble, compute, with_selected_order
from xfert.forecasting.spread import Spread
from xfert.lexis.shapes import to_cohort, to_lexis, to_period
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
        ``f(past, years)`` that turns rates by period and age into rates for `years`.
    model
        For ``"pooled"``, the result of `fit_forecaster`. None means the shipped model.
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
    chosen, ds = resolve(method), series(ds, _PURPOSE)
    spread = Spread.of(chosen, quantiles, draws, seed)
    if ages is None:
        require_early_start(ds, _PURPOSE, "Include the younger ages, or pass ages=(first, last).")
    given = incidence(ds, _PURPOSE)
    # Triangles are added up once, for the result and for the method.
    cells = _by_year(given) if lexis_of(given) == "triangle" else given
    view = rates_in(to_cohort(cells))
    if chosen.layout == "cohort":
        data = Data(ds, view, to_cohort)
    else:
        data = Data(ds, rates_in(_by_year(cells)), _by_year)
    job = make_job(chosen, data, options if model is None else {**options, "model": model})

    age = select_ages(view["age"], ages)
    task = Task.of(job, view, "cohort", age.values, spread)
    labels = {dim: view[dim].values for dim in ("cohort", "parity") if dim in view.dims}
    labels |= {"age": age.values, **spread.coords}
    outputs = task.outputs(_BY_COHORT, "asfr" in given or "parity" not in view.dims)
    if sizes := _has_family_sizes(view, age):
        outputs |= {"childlessness": ("cohort",), **spread.outputs("childlessness", ("cohort",))}
    if sizes and "parity" in view.dims:
        outputs |= dict.fromkeys(("ppr", "parity_distribution"), ("cohort", "parity"))
    arrays = job.arrays if chosen.layout == "cohort" else rate_arrays(view, "cohort") + job.arrays
    results = compute(complete_chunk, arrays, outputs, labels, task, family_sizes=sizes)

    attrs = {**job.plan.attrs, **spread.attrs, "method": chosen.name, "ages": age_text(age)}
    return with_selected_order(assemble(results, task, view, labels, attrs))


def _by_year(ds: xr.Dataset) -> xr.Dataset:
    """The cells that a method by period works in. None is estimated from others."""
    if lexis_of(ds) == "triangle":
        return to_lexis(ds, "period-cohort")
    return ds if lexis_of(ds) == "cohort-age" else to_period(ds)


def _has_family_sizes(view: xr.Dataset, age: xr.DataArray) -> bool:
    one_class = view.sizes.get("parity", 1) == 1 and last_parity_open(view)
    from_first = parities_from_zero(view) or selected_parity(view) == 0
    return from_first and not one_class and bool(age[0] <= WHOLE_AGES[0])
