"""Every result of a run, as the groups of one file."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import xarray as xr

from xfert.core.labels import add_note, describe_coords, provenance
from xfert.core.structure import last_parity_open, parity_coords, prepare, time_of, widths
from xfert.errors import FertError
from xfert.forecasting.completion import complete
from xfert.lexis.derive import find, rates, variable
from xfert.lexis.graduation import split_ages
from xfert.lexis.shapes import period_view, to_cohort
from xfert.measures.summary import mean_age, sd_age, tfr
from xfert.pipeline.inputs import Inputs
from xfert.pipeline.period import period_results
from xfert.pipeline.timing import timing_results
from xfert.schema import INPUTS, PROVENANCE


def results_of(inputs: Inputs, *, method: str, options: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    """The groups "/", "period_rates" and "completed", for populations that are in memory.

    `method` and `options` go to `complete`. A part that the data allow for no population is left
    out, and the root's `skipped` attribute says why.
    """
    skipped: list[str] = []

    def attempt(
        part: str, compute: Callable[[xr.Dataset], xr.Dataset], ds: xr.Dataset
    ) -> xr.Dataset:
        try:
            return compute(ds)
        except FertError as error:
            skipped.append(f"{part}: {error}")
            return xr.Dataset()

    by_period, by_cohort = _by_age(inputs.period), _by_age(inputs.cohort)
    by_order = find(by_period, "asfr_by_order", check=False) is not None
    if not by_order:
        variable(by_period, "asfr", "A run", check=False)
    period = rates(period_view(by_period))
    parts = [_summaries(period, by_order), attempt("Tempo and parity", period_results, period)]
    groups = {"period_rates": period[[name for name in INPUTS if name in period]]}

    single = split_ages(by_cohort) if (widths(by_cohort) > 1).any() else by_cohort
    cohorts = attempt("Cohort results", to_cohort, single)
    settings: dict[str, Any] = {}
    if cohorts:
        completed = complete(single, method=method, **options)
        by_age = [name for name, array in completed.data_vars.items() if "age" in array.dims]
        groups["completed"] = completed[by_age]
        parts += [completed.drop_dims("age"), attempt("Cohort timing", timing_results, cohorts)]
        settings = completed.attrs
    root = _join(parts)
    root.attrs = {**settings, **_provenance([by_period, *groups.values()])}
    if skipped:
        root.attrs["skipped"] = "\n".join(skipped)
    return {"/": root, **{name: _under(root, group) for name, group in groups.items()}}


def _under(root: xr.Dataset, group: xr.Dataset) -> xr.Dataset:
    """A group on the labels of its root, as `xarray.open_datatree` requires."""
    shared = [dim for dim in group.indexes if dim in root.indexes]
    wider = {dim: root[dim].values for dim in shared if root.sizes[dim] != group.sizes[dim]}
    unobserved = {name: False for name, array in group.data_vars.items() if array.dtype == bool}
    group = group.reindex(wider, fill_value=unobserved) if wider else group
    return group.assign_coords(root["parity"].coords) if "parity" in wider else group


def prepare_input(ds: xr.Dataset) -> xr.Dataset:
    """Prepared data by age. Results without ages have no one shape, so they are refused first."""
    if "age" in ds.coords or any(name in ds for name in INPUTS):
        ds = prepare(ds)
    if "age" not in ds.dims:
        raise FertError(
            f"A run needs rates or counts by age, but the input has only {list(ds.data_vars)[:5]}. "
            "Give it the data that these results came from."
        )
    return ds


def _by_age(ds: xr.Dataset) -> xr.Dataset:
    ds = prepare_input(ds)
    if time_of(ds) in ds.coords and time_of(ds) not in ds.dims:
        ds = ds.expand_dims(time_of(ds))
    return ds


def _summaries(period: xr.Dataset, by_order: bool) -> xr.Dataset:
    forms = [False] * ("asfr" in period) + [True] * by_order
    results = [
        measure(period, by_order=form) for measure in (tfr, mean_age, sd_age) for form in forms
    ]
    return xr.Dataset({result.name: result for result in results})


def _join(parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """Results of different Lexis shapes in one dataset. Each keeps its shape as an attribute."""
    parts = [part for part in parts if part]
    longest = max(parts, key=lambda part: part.sizes.get("parity", 0))
    riders = ["lexis", "order", "parity_open", "age_width"]
    root = xr.merge(
        [part.drop_vars(riders, errors="ignore") for part in parts],
        join="outer",
        compat="override",
        combine_attrs="override",
    )
    if "parity" in root.dims and root["parity"][0] == 0:
        coords = parity_coords(root.sizes["parity"], open_last=last_parity_open(longest))
        root = root.assign_coords(coords)
    return describe_coords(root)


def _provenance(datasets: Iterable[xr.Dataset]) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    for ds in datasets:
        for key in PROVENANCE:
            if key in provenance(ds):
                attrs = add_note(attrs, key, str(ds.attrs[key]))
    return attrs
