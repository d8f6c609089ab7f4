"""Splitting periods of several years into single years."""

import numpy as np
import xarray as xr

from xfert.core.apply import apply, guard
from xfert.core.assemble import put
from xfert.core.counts import COUNTS_OF
from xfert.core.dataset import lexis_of, widths
from xfert.core.labels import add_estimate, mark_estimated
from xfert.core.prepare import prepare, tidy
from xfert.errors import FertError
from xfert.schema import INPUTS, VARIABLES

#: What the attribute `estimated` says of the result.
_NOTE = "single years from longer periods"
#: The cost of a year's change in the logarithm, against that of a change in its slope. It bends
#: the curve towards level at the ends, where the slope is only a guess.
_TENSION = 0.02
_ROUNDS = 12


def split_periods(ds: xr.Dataset) -> xr.Dataset:
    """Split periods of several years into single years, along a smooth curve.

    Each period keeps its births and its exposure, and the mean of a rate or a `tfr` that has no
    counts beside it. Nothing becomes negative, and orders still add up to the total. A period
    that is missing stays so. `women`, who are counted on one day, are left out, as is anything
    else by period that is not a count, a rate or the TFR. The result is marked as `estimated`.

    Examples
    --------
    >>> import xarray as xr, xfert
    >>> coords = {"period": [2000, 2005, 2010], "period_width": 5}
    >>> single = xr.Dataset({"tfr": ("period", [4.0, 3.5, 3.0])}, coords).fert.split_periods()
    >>> single.sizes["period"], round(float(single.tfr.sel(period=slice(2005, 2009)).mean()), 6)
    (15, 3.5)
    """
    ds = tidy(ds)
    ds = prepare(ds) if "age" in ds.coords and any(name in ds for name in INPUTS) else ds
    if "period" not in ds.coords:
        raise FertError("Splitting periods needs data by 'period'.")
    ds = ds if "period" in ds.dims else ds.expand_dims("period")
    first, width = ds["period"].values, _widths(ds)
    if (width == 1).all():
        return ds.drop_vars("period_width", errors="ignore")
    if "age" in ds.dims and lexis_of(ds) == "triangle":
        raise FertError("Triangles of several years cannot be split. Use to_lexis('period-age').")
    split = {}
    for name in (*INPUTS, "tfr", "tfr_by_order"):
        kind = VARIABLES[name.removesuffix("_by_order")].kind
        if name in ds and "period" in ds[name].dims and kind not in ("stock", "schedule"):
            split[name] = _split(ds[name], first, width, count=kind == "count")
    if not split:
        raise FertError(
            f"Splitting periods needs counts, rates or a 'tfr'. The data have {list(ds.data_vars)}."
        )
    _reconcile(ds, split, width)
    years = np.concatenate([start + np.arange(n) for start, n in zip(first, width, strict=True)])
    rest = ds.drop_dims("period").drop_vars("period_width", errors="ignore")
    result = put(rest, {name: a.assign_attrs(ds[name].attrs) for name, a in split.items()})
    result = mark_estimated(
        result.assign_coords(period=("period", years, ds.period.attrs)), _NOTE, "split_periods"
    )
    for name in {"tfr", "tfr_by_order"} & set(split):
        result.variables[name].attrs = add_estimate(result[name].attrs, _NOTE, "split_periods")
    return result


def _widths(ds: xr.Dataset) -> np.ndarray:
    first = ds["period"].values
    if "period_width" not in ds.coords and first.size > 1 and np.diff(first).min() > 1:
        raise FertError(
            "The periods are some years apart, but nothing says how long each is. Give their "
            "length, as in ds.assign_coords(period_width=5), and label each by its first year."
        )
    if "period_width" in ds.coords and set(ds["period_width"].dims) - {"period"}:
        raise FertError("'period_width' differs between populations. Split each before joining.")
    width = widths(ds, "period")
    if (width < 1).any() or (first[:-1] + width[:-1] > first[1:]).any():
        raise FertError("The periods overlap. Label each by its first year, and check its width.")
    return width


def _split(array: xr.DataArray, first: np.ndarray, width: np.ndarray, count: bool) -> xr.DataArray:
    bare = guard(array).drop_vars([n for n, c in array.coords.items() if "period" in c.dims])
    bare = bare.drop_vars("period_width", errors="ignore")
    means = bare / xr.DataArray(width, dims="period") if count else bare
    inputs, sizes = [(means, ["period"])], {"period": int(width.sum())}
    (single,) = apply(through_means, inputs, [["period"]], sizes=sizes, first=first, width=width)
    return single.transpose(*array.dims)


def _reconcile(ds: xr.Dataset, split: dict[str, xr.DataArray], width: np.ndarray) -> None:
    """Make the parts of each total, and the rates of counts, agree as they did in the periods."""
    own = np.repeat(np.arange(width.size), width)
    for total, parts in (
        ("births", "births_by_order"),
        ("exposure", "exposure_by_parity"),
        ("asfr", "asfr_by_order"),
        ("tfr", "tfr_by_order"),
    ):
        if total in split and parts in split:
            classes = [dim for dim in ds[parts].dims if dim not in ds[total].dims]
            before, after = (a[parts].sum(classes, skipna=False).variable for a in (ds, split))
            # The total is its parts' sum and the rest, which is flat within a period.
            rest = (ds[total].variable - before).isel(period=own)
            if total in ("births", "exposure"):
                rest = rest / xr.Variable("period", width[own])
            summed = after + rest
            alone = split[total].variable
            summed = summed.where(summed.notnull() & (rest >= -1e-9), alone).clip(min=0)
            split[total] = split[total].copy(data=summed.transpose(*alone.dims).data)
    for rate, (births, exposure) in COUNTS_OF.items():
        if rate in split and births in split and exposure in split:
            top, bottom = (
                split[name].sum(set(split[name].dims) - set(split[rate].dims), skipna=False)
                for name in (births, exposure)
            )
            counted = (top / bottom.where(bottom > 0)).fillna(split[rate])
            split[rate] = counted.transpose(*split[rate].dims)


def through_means(means: np.ndarray, first: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Single years for rows of the `means` of periods that start in the years `first`.

    The logarithm is the smoothest curve whose exponential has those means. A period that is missing
    or zero is so in each of its years, and has no say in its neighbours'.
    """
    member = np.repeat(np.eye(width.size), width, axis=1)
    result, usable = np.repeat(means, width, axis=1), means > 0
    patterns, kinds = np.unique(usable, axis=0, return_inverse=True)
    for kind, pattern in enumerate(patterns):
        at = np.flatnonzero(pattern)
        breaks = np.flatnonzero(first[at[:-1]] + width[at[:-1]] != first[at[1:]]) + 1
        rows = np.flatnonzero(kinds.ravel() == kind)[:, None]
        for run in np.split(at, breaks):
            if run.size > 1:
                years = np.flatnonzero(member[run].any(axis=0))
                result[rows, years] = _curve(means[rows, run], member[run][:, years])
    return result


def _curve(means: np.ndarray, member: np.ndarray) -> np.ndarray:
    periods, years = member.shape
    average = member / member.sum(axis=1, keepdims=True)
    steps, bends = (np.diff(np.eye(years), order, axis=0) for order in (1, 2))
    cost = bends.T @ bends + _TENSION * steps.T @ steps
    system = np.block([[cost, average.T], [average, np.zeros((periods, periods))]])
    smoothest = np.linalg.inv(system)[:years, years:].T
    logs = np.log(means)
    for _ in range(_ROUNDS):
        curve = np.exp(logs @ smoothest)
        miss = means / (curve @ average.T)
        logs = logs + np.log(miss).clip(-0.5, 0.5)
    return curve * (miss @ member)
