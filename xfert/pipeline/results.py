"""Every result of a run, as the groups of one file."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import age_range
from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    parities_from_zero,
    parity_coords,
    time_of,
    widths,
)
from xfert.core.labels import add_note, collect, describe_coords, flag, provenance
from xfert.core.prepare import checked, prepare
from xfert.errors import FertError
from xfert.forecasting.complete import complete
from xfert.forecasting.forecast import forecast
from xfert.histories.duration_table import duration_table
from xfert.lexis.rates import find, rates, variable
from xfert.lexis.shapes import in_periods, to_cohort
from xfert.lexis.split_ages import split_ages
from xfert.lexis.split_periods import split_periods
from xfert.measures.fertility_table import fertility_table
from xfert.measures.parity_exposure import can_estimate, parity_exposure
from xfert.measures.summary import mean_age, sd_age, tfr
from xfert.schema import INPUTS, PROVENANCE, WHOLE_AGES, Status
from xfert.tempo.adjust import tempo_adjust
from xfert.tempo.cohort_timing import KIND_NAMES, Kind, cohort_timing, shift_ratio
from xfert.tempo.decompose import decompose
from xfert.tempo.recuperation import recuperation

#: Years between the cohorts that a shift ratio compares, as in Frejka and Sardon (2005).
_LAG = 10

_TIMING = {
    "before": "fertility_before_27",
    "after": "fertility_after_27",
    "share_before": "share_before_27",
}
_SHIFT = {"ratio": "shift_ratio", "kind": "shift_kind"}
_RECUPERATION = {
    "reference_cohort": "recuperation_reference",
    "trough": "trough",
    "trough_age": "trough_age",
    "recuperation_index": "recuperation_index",
    "lasting_loss": "lasting_loss",
    "k": "lesthaeghe_k",
    "R": "lesthaeghe_r",
    "status": "recuperation_status",
}

_LAYERS = (
    "generation_size",
    "tempo_effect",
    "parity_effect",
    "quantum",
    "tempo_effect_on_patfr",
    "parity_effect_on_tfr",
)


def results_of(
    ds: xr.Dataset, *, method: str, options: Mapping[str, Any], until: int | None = None
) -> dict[str, xr.Dataset]:
    """The groups "/", "period_rates", "completed" and "forecast", for populations in memory.

    Each result is that of a public function on `ds`. `method` and `options` go to `complete` and,
    with `until`, to `forecast`. A part that the data allow for no population is left out, and the
    root's `skipped` attribute says why.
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

    ds = _by_age(ds)
    if until is not None and "period" in ds.dims and (widths(ds, "period") > 1).any():
        ds = split_periods(ds)  # a forecast is by single years, and a file has one set of them
    by_order = find(ds, "asfr_by_order", check=False) is not None
    if not by_order:
        variable(ds, "asfr", "A run", check=False)
    period = rates(in_periods(ds))
    parts = [_summaries(period, by_order), attempt("Tempo and parity", period_results, ds)]
    groups = {"period_rates": period[[name for name in INPUTS if name in period]]}

    single = split_ages(ds) if (widths(ds) > 1).any() else ds
    cohorts = attempt("Cohort results", to_cohort, single)
    settings: dict[str, Any] = {}
    if cohorts:
        # Triangles tell births before a birthday from those after it. Other data convert once.
        timed = single if lexis_of(single) == "triangle" else cohorts
        timing = attempt("Cohort timing", timing_results, timed)
        completed = complete(single, method=method, **options)
        by_age = [name for name, array in completed.data_vars.items() if "age" in array.dims]
        groups["completed"] = completed[by_age]
        parts += [completed.drop_dims("age"), timing]
        settings = completed.attrs
        if until is not None and "ccf" in completed:
            frozen = complete(single, method="freeze")["ccf"]
            frozen.attrs["long_name"] = "completed cohort fertility if the latest rates stay"
            parts.append(frozen.to_dataset(name="frozen_ccf"))
    root = _join(parts)
    if until is not None:
        groups["forecast"] = forecast(single, until=until, method=method, **options)
        root = _on_labels(
            root, {"period": root.indexes["period"].union(groups["forecast"]["period"])}
        )
    root.attrs = {**settings, **_provenance([ds, *groups.values()])}
    if skipped:
        root.attrs["skipped"] = "\n".join(skipped)
    return {"/": root, **{name: _under(root, group) for name, group in groups.items()}}


def _under(root: xr.Dataset, group: xr.Dataset) -> xr.Dataset:
    """A group on the labels of its root, as `xarray.open_datatree` requires."""
    shared = [dim for dim in group.indexes if dim in root.indexes]
    wider = {dim: root[dim].values for dim in shared if root.sizes[dim] != group.sizes[dim]}
    group = _on_labels(group, wider)
    return group.assign_coords(root["parity"].coords) if "parity" in wider else group


def _on_labels(ds: xr.Dataset, labels: Mapping[Any, Any]) -> xr.Dataset:
    """`ds` on more labels, at which nothing is observed and there are no data."""
    fill: dict[Any, Any] = {name: False for name, a in ds.data_vars.items() if a.dtype == bool}
    fill |= {name: np.int8(Status.NO_DATA) for name in ds.data_vars if "status" in str(name)}
    return ds.reindex(labels, fill_value=fill | {"period_width": 1}) if labels else ds


def prepare_input(ds: xr.Dataset) -> xr.Dataset:
    """Prepared data by age. Results without ages have no one shape, so they are refused first."""
    if "age" in ds.coords or any(name in ds for name in INPUTS):
        ds = checked(ds)
    if "age" not in ds.dims:
        raise FertError(
            f"A run needs rates or counts by age, but the input has only {list(ds.data_vars)[:5]}. "
            "Give it the data that these results came from."
        )
    return ds


def _by_age(ds: xr.Dataset) -> xr.Dataset:
    ds = prepare(prepare_input(ds))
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
    attached = ["lexis", "order", "parity_open", "age_width"]
    root = xr.merge(
        [part.drop_vars(attached, errors="ignore") for part in parts],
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


def period_results(ds: xr.Dataset) -> xr.Dataset:
    """Every period indicator that the variables and ages of `ds` allow, without an age dimension.

    `adjusted_tfr` is Bongaarts and Feeney's and `patfr` uses HFD's table, as HFD publishes them.
    The layers rest on `kohler_ortega_tfr`. Each part has its own status.
    """
    ds = prepare(ds)
    if "parity" not in ds.dims or "age" not in ds.dims:
        return xr.Dataset()
    series = time_of(ds) in ds.dims and find(ds, "asfr_by_order", check=False) is not None
    results: dict[str, xr.DataArray] = {}
    if series:
        names = {"adjusted_tfr": "adjusted_tfr", "status": "adjusted_tfr_status"}
        results |= _take(tempo_adjust(ds), names)
    if _has_tables(ds):
        # Estimated once for both, and in every block of countries, so that all have the same notes.
        ds = in_periods(parity_exposure(ds) if can_estimate(ds) else ds)
        names = {"patfr": "patfr", "ppr": "period_ppr", "status": "patfr_status"}
        results |= _take(fertility_table(ds, by_age=False), names)
        if _has_durations(ds):
            results |= _take(duration_table(ds), {"padtfr": "padtfr", "status": "padtfr_status"})
        if series:
            names = {"adjusted_tfr": "kohler_ortega_tfr", "status": "decomposition_status"}
            results |= _take(decompose(ds), {name: name for name in _LAYERS} | names)
    return xr.Dataset(results)


def _has_tables(ds: xr.Dataset) -> bool:
    whole = (widths(ds) == 1).all() and age_range(ds)[0] <= WHOLE_AGES[0]
    known = can_estimate(ds) or find(ds, "intensity", check=False) is not None
    return bool(whole and parities_from_zero(ds) and known)


def _has_durations(ds: xr.Dataset) -> bool:
    """Whether the intensities are by single years of duration, or durations can be inferred."""
    if "duration" not in ds.dims:
        return can_estimate(ds) and ds.sizes["parity"] > 1
    rate = find(ds, "intensity", duration=True, check=False)
    single = np.array_equal(ds["duration"], np.arange(max(ds.sizes["duration"], 2)))
    return single and rate is not None and "duration" in rate.dims


def _take(result: xr.Dataset, names: dict[str, str]) -> dict[str, xr.DataArray]:
    """The named variables and their by-order forms, under the run's names."""
    return {
        new + suffix: result[old + suffix]
        for old, new in names.items()
        for suffix in ("", "_by_order")
        if old + suffix in result
    }


def timing_results(ds: xr.Dataset) -> xr.Dataset:
    """Measures by cohort from observed rates alone, and by order too if there are orders.

    Grouped ages, and ages that do not lie on both sides of 27 and 30, give an empty Dataset.
    """
    ds = prepare(ds)
    first, last = age_range(ds)
    if (widths(ds) != 1).any() or first >= 27 or last < 30:
        return xr.Dataset()
    arrays = []
    for suffix in ("", "_by_order"):
        if find(ds, "asfr" + suffix, check=False) is None:
            continue
        by_order = bool(suffix)
        shift = shift_ratio(ds, lag=_LAG, by_order=by_order)
        shift["kind" + suffix] = _as_flags(shift["kind" + suffix])
        for result, names in (
            (cohort_timing(ds, by_order=by_order), _TIMING),
            (shift, _SHIFT),
            (recuperation(ds, by_order=by_order), _RECUPERATION),
        ):
            for old, new in names.items():
                array = result[old + suffix].rename(new + suffix)
                arrays.append(array.drop_vars(["reference_cohort", "lexis"], errors="ignore"))
    return collect(*arrays, like=ds)


def _as_flags(kind: xr.DataArray) -> xr.DataArray:
    """Kinds as CF flags, which take one byte each."""
    codes = xr.zeros_like(kind, dtype=int)
    for code, name in enumerate(KIND_NAMES):
        codes = codes.where(kind != name, code)
    return flag(codes, flags=Kind, long_name=kind.attrs["long_name"]).assign_attrs(lag=_LAG)
