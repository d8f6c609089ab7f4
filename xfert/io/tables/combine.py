"""Joining births, women and rates, from one table or several, in one dataset."""

import numpy as np
import xarray as xr

from xfert.core.dataset import open_ages, population_dims, widths
from xfert.core.labels import stamp
from xfert.core.limits import check_grid
from xfert.core.prepare import tidy
from xfert.core.stocks import exposure_from_women
from xfert.errors import FertError
from xfert.io.tables.options import Log

Arrays = dict[str, xr.DataArray]

_PEOPLE = ("women", "exposure", "exposure_by_parity")
#: Coordinates along a dimension, and their value where a table lacks them.
_RIDERS = {"age_width": 1, "age_open": False, "period_width": 1, "parity_open": False}


def combine(arrays: Arrays, lexis: str, timing: str | None, log: Log) -> xr.Dataset:
    """One dataset, with the rates that its counts imply. `timing` is when women were counted."""
    arrays = _from_shares(dict(arrays), log)
    events = next((a for n, a in arrays.items() if n not in _PEOPLE and "age" in a.dims), None)
    if "women" in arrays:
        _from_women(arrays, events, lexis, timing, log)
        arrays = {name: array.rename(name) for name, array in arrays.items()}
    if events is not None:
        for array in arrays.values():
            if "age" in array.dims:
                _require_match(array, events)
        arrays = _on_common_ages(arrays, events)
    ds = _merge(_on_common_orders(arrays))
    for births, rate in (("births", "asfr"), ("births_by_order", "asfr_by_order")):
        if births in ds and "exposure" in ds and rate not in ds:
            rates = ds[births] / ds["exposure"].where(ds["exposure"] > 0)
            ds[rate] = rates.transpose(..., *ds[births].dims)
            _check_units(ds[births], ds[rate], log)
    return stamp(tidy(ds), lexis)


def _check_units(births: xr.DataArray, rates: xr.DataArray, log: Log) -> None:
    """Find women in thousands beside births that are not. A few women can have high rates."""
    high = (rates > 1) & (births > 20)
    if high.any():
        log.faults.append(
            f"There are more births than women, up to {float(rates.where(high).max()):.4g} for "
            "each. If the women are in thousands, pass per=0.001."
        )


def _from_shares(arrays: Arrays, log: Log) -> Arrays:
    """Rates from each age group's per cent of the TFR."""
    if "asfr_share" not in arrays:
        return arrays
    share = arrays.pop("asfr_share")
    if "asfr" in arrays:
        return arrays
    if "tfr" not in arrays:
        log.doubts.append(
            "The table holds each age's share of the TFR, not rates, and is read as 'asfr_share'. "
            "For rates, give the table of the TFR too: read_table([shares, tfr])."
        )
        about = {"units": "percent", "long_name": "share of the total fertility rate"}
        return {**arrays, "asfr_share": share.assign_attrs(about)}
    tfr = arrays.pop("tfr")
    _require_match(tfr, share)
    share, tfr = xr.align(share, tfr)
    return {**arrays, "asfr": share / 100 * tfr / xr.DataArray(widths(share), dims="age")}


def _from_women(
    arrays: Arrays, events: xr.DataArray | None, lexis: str, timing: str | None, log: Log
) -> None:
    """Add the exposure that counts of women give, in the way that their date allows."""
    women = arrays["women"]
    if timing == "end" and "period" in women.dims:
        women = arrays["women"] = women.assign_coords(period=women["period"] + 1)
        log.assumed.append("women on 31 December are those of the next 1 January")
    name = "exposure_by_parity" if "parity" in women.dims else "exposure"
    if name in arrays or (events is None and timing != "middle"):
        return
    years = xr.DataArray(1)
    closed = beyond = False
    if events is not None and "period" in events.dims and "period" in women.dims:
        ends = events["period"].values + widths(events, "period")
        counted = women["period"].values
        closed = bool((np.isin(ends, counted) & np.isin(events["period"], counted)).any())
        beyond = ends.max() in counted
        if "period_width" in events.coords:
            span = events["period_width"].reset_coords(drop=True)
            years = span.reindex(period=counted, fill_value=int(span[-1]))
            women = women.assign_coords(period_width=years)
    if closed and (timing in ("start", "end") or (timing is None and beyond)):
        if timing is None:
            log.assumed.append("women are counted on 1 January")
        exposure = exposure_from_women(women.assign_coords(lexis=lexis)).drop_vars("lexis")
        arrays[name] = exposure.assign_attrs(estimated="exposure from women on 1 January")
    elif timing in ("start", "end"):
        log.assumed.append("women on a single 1 January stand for the year's exposure")
        arrays[name] = _in_cells(women, lexis, 1.0) * years
    else:
        if timing is None:
            log.assumed.append("women are the year's mean population (women= reads 1 January)")
        arrays[name] = _in_cells(women, lexis, 0.0 if timing is None else 0.5) * years
        del arrays["women"]
    if name == "exposure_by_parity" and "exposure" not in arrays and "parity_open" in women.coords:
        within = [dim for dim in ("parity", "duration") if dim in women.dims]
        if women["parity"].values.tolist() == list(range(women.sizes["parity"])):
            arrays["exposure"] = arrays[name].sum(within, skipna=False)


def _in_cells(women: xr.DataArray, lexis: str, before_birthday: float) -> xr.DataArray:
    """Women by completed age as those of each cell, given the share yet to have a birthday."""
    if lexis == "triangle" and "triangle" not in women.dims:
        return women.expand_dims(triangle=["lower", "upper"], axis=-1) / 2
    if lexis != "period-cohort" or (widths(women) > 1).any() or not before_birthday:
        return women
    younger = women.isel(age=np.maximum(np.arange(women.sizes["age"]) - 1, 0))
    younger = women.copy(data=younger.values)
    return younger if before_birthday == 1 else (younger + women) / 2


def _require_match(array: xr.DataArray, other: xr.DataArray) -> None:
    """Refuse tables that do not describe the same populations and years."""
    for dim in {*population_dims(array), *population_dims(other), "period", "cohort"}:
        if dim in array.dims and dim in other.dims:
            if not set(array[dim].values.tolist()) & set(other[dim].values.tolist()):
                raise FertError(
                    f"{array.name} and {other.name} have no {dim} in common: "
                    f"{array[dim].values[:3].tolist()} and {other[dim].values[:3].tolist()}. Make "
                    "the labels agree with relabel=."
                )
        elif max(array.sizes.get(dim, 0), other.sizes.get(dim, 0)) > 1:
            raise FertError(
                f"Only one of {array.name} and {other.name} is by {dim}. Add it to the other "
                "table, or choose one label with select=."
            )


def _on_common_ages(arrays: Arrays, events: xr.DataArray) -> Arrays:
    """All variables at the ages of the births, or in the wider groups of the women."""
    by_age = {name: array for name, array in arrays.items() if "age" in array.dims}
    for target in (events, *by_age.values()):
        moved = {name: _regroup(array, target) for name, array in by_age.items()}
        if all(array is not None for array in moved.values()):
            return arrays | {name: array for name, array in moved.items() if array is not None}
    listed = "; ".join(f"{name} at {a['age'].values[:8].tolist()}" for name, a in by_age.items())
    raise FertError(f"The age groups do not fit together: {listed}. Use the same in each table.")


def _regroup(array: xr.DataArray, target: xr.DataArray) -> xr.DataArray | None:
    """`array` in the age groups of `target`, or None if that would split one or lose births."""
    starts, ends = target["age"].values, target["age"].values + widths(target)
    first, last = array["age"].values, array["age"].values + widths(array)
    people = array.name in _PEOPLE
    inside = (first >= starts[:, None]) & (last <= ends[:, None])
    touches = (first < ends[:, None]) & (last > starts[:, None])
    if not people:
        inside[0] |= (last <= starts[0]) & open_ages(target)[0]
        inside[-1] |= (first >= ends[-1]) & open_ages(target)[-1]
    added = people or str(array.name).startswith("births")
    lost = not people and not inside.any(axis=0).all()
    split, joined = (touches & ~inside).any(), not added and inside.sum(1).max() > 1
    if lost or split or joined or not inside.any():
        return None
    whole = inside @ widths(array) >= ends - starts
    whole |= inside.any(axis=1) & open_ages(target) & (not people)
    values = np.moveaxis(array.values, array.get_axis_num("age"), -1)
    groups = [
        values[..., row].sum(-1) if full else np.full(values.shape[:-1], np.nan)
        for row, full in zip(inside, whole, strict=True)
    ]
    coords = {n: c.variable for n, c in array.coords.items() if "age" not in c.dims}
    coords |= {n: c.variable for n, c in target.coords.items() if c.dims == ("age",)}
    data = np.stack(groups, axis=array.get_axis_num("age"))
    return xr.DataArray(data, coords, array.dims, array.name, array.attrs)


def _on_common_orders(arrays: Arrays) -> Arrays:
    """Collapse different open classes to the lowest."""
    tops = [int(a["parity"][-1]) for a in arrays.values() if "parity_open" in a.coords]
    for name, array in arrays.items():
        if tops and "parity" in array.dims and array["parity"][-1] > min(tops):
            if name == "intensity" or min(tops) not in array["parity"]:
                raise FertError(
                    f"{name} has other birth orders than the rest. Use the same in each."
                )
            kept = array.sel(parity=slice(min(tops))).copy()
            above = array.sel(parity=slice(min(tops), None))
            kept[{"parity": -1}] = above.sum("parity", skipna=False).variable
            arrays[name] = kept.assign_coords(parity_open=kept["parity"] == min(tops))
    return arrays


def _merge(arrays: Arrays) -> xr.Dataset:
    """Join on all labels, keeping populations in the order of the tables."""
    labels: dict[str, list[object]] = {}
    for array in arrays.values():
        for dim in map(str, array.dims):
            labels[dim] = list(dict.fromkeys(labels.get(dim, []) + array[dim].values.tolist()))
    joined = {}
    for name, array in arrays.items():
        own = {dim: labels[dim] for dim in map(str, array.dims)}
        check_grid({dim: len(along) for dim, along in own.items()}, name)
        joined[name] = array.reset_coords(drop=True).reindex(own)
    ds = xr.Dataset(joined)
    for name, default in _RIDERS.items():
        dim, given = name.partition("_")[0], [a for a in arrays.values() if name in a.coords]
        known = {x: y for a in given[::-1] for x, y in a[name].to_series().items()}
        if given:
            ds.coords[name] = (dim, [known.get(label, default) for label in labels[dim]])
    return ds
