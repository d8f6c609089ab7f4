"""The two layouts of its input that a run needs: by period, and by cohort."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from xfert.core.dataset import lexis_of, time_of
from xfert.core.labels import add_note, stamp
from xfert.errors import FertError
from xfert.io.hfd.files import BY_AGE
from xfert.io.hfd.reader import Download
from xfert.lexis.shapes import in_periods, to_cohort, to_lexis
from xfert.schema import INPUTS


@dataclass(frozen=True)
class Inputs:
    """The data behind the period results, and the data behind the cohort results."""

    period: xr.Dataset
    cohort: xr.Dataset


def from_hfd(download: Download) -> Inputs:
    """Take each layout from the files that suit it best, and fill their gaps from the others.

    Cohort results rest on HFD's cohort-age cells where there are some, so that finished cohorts
    agree with its published figures. Its cumulative files by order leave out the cohorts that
    were not seen from their start, whose latest rates a projection needs.
    """
    present = download.shapes()
    if not present:
        raise FertError(
            f"{download.place} holds only indicators, and a run needs rates or counts by age. "
            "Add a file such as asfrRR.txt or asfrVHbo.txt."
        )
    best = download.default_shape()
    squares = ["period-age", "triangle"] if best != "period-cohort" else []
    true_cohorts = next(
        (s for s in ("cohort-age", "triangle", "period-cohort") if s in present), best
    )
    by_period = _shapes(download, [*squares, best])
    by_cohort = _shapes(download, [true_cohorts, "triangle", best])
    data = {shape: download.read(shape, quiet=True) for shape in {*by_period, *by_cohort}}

    period = in_periods(data[by_period[0]])
    period = _fill(period, [in_periods(to_lexis(data[s], lexis_of(period))) for s in by_period[1:]])
    cohort = to_cohort(_for_cohorts(data[by_cohort[0]]))
    others = [to_lexis(_for_cohorts(data[shape]), lexis_of(cohort)) for shape in by_cohort[1:]]
    cohort = _fill(cohort, [to_cohort(other) for other in others])
    countries = _countries(download, period, cohort)
    return Inputs(*(_trimmed(cells.reindex(country=countries)) for cells in (period, cohort)))


def _trimmed(ds: xr.Dataset) -> xr.Dataset:
    """`ds` without the empty years or cohorts at its ends."""
    time = str(time_of(ds))
    known = ds.dropna(time, how="all")[time].values
    return ds.sel({time: slice(known[0], known[-1])}) if known.size else ds


def _shapes(download: Download, wanted: Sequence[str]) -> list[str]:
    """The `wanted` shapes that have files, then any other that is all that some country has."""
    asked = download.wanted and {country.upper() for country in download.wanted}
    countries: dict[str, set[str | None]] = {}
    for file in download.files:
        is_asked = file.country is None or not asked or file.country.upper() in asked
        if is_asked and file.kind in BY_AGE:
            countries.setdefault(file.shape, set()).add(file.country)
    chosen = [shape for shape in dict.fromkeys(wanted) if shape in countries]
    for shape, own in countries.items():
        if own.difference(*(countries[other] for other in chosen)):
            chosen.append(shape)
    return chosen or [download.default_shape()]


def _countries(download: Download, *layouts: xr.Dataset) -> list[str]:
    found = {
        str(country).upper(): str(country) for ds in layouts for country in ds["country"].values
    }
    if download.wanted is None:
        return sorted(found.values())
    if absent := [country for country in download.wanted if country.upper() not in found]:
        raise FertError(f"{download.place} has no data for {', '.join(absent)}. Check the codes.")
    return list(dict.fromkeys(found[country.upper()] for country in download.wanted))


def _for_cohorts(ds: xr.Dataset) -> xr.Dataset:
    kept = [name for name in ("asfr", "asfr_by_order", "exposure") if name in ds]
    return ds[kept] if any(name.startswith("asfr") for name in kept) else ds


def _fill(first: xr.Dataset, others: Sequence[xr.Dataset]) -> xr.Dataset:
    """`first`, with its missing cells taken from `others`. Estimates that are used are noted."""
    result = first[[name for name in INPUTS if name in first]]
    for other in others:
        other = other[[name for name in INPUTS if name in other]]
        filled = result.combine_first(other).assign_attrs(result.attrs)
        for name in other.data_vars:
            known = int(result[name].count()) if name in result else 0
            attrs = result[name].attrs if name in result else {}
            if "estimated" in other[name].attrs and int(filled[name].count()) > known:
                note = f"where the files lack them, {other[name].attrs['estimated']}"
                attrs = add_note(attrs, "estimated", note)
            filled[name].attrs = attrs
        result = filled
    return stamp(result, lexis_of(first))
