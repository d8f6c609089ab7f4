"""Keeping stored rates true to the counts beside them.

xarray adds and averages rates like any other variable, so after ``ds.sum("region")`` they are no
longer births over exposure. The counts then decide.
"""

import functools
import operator

import numpy as np
import xarray as xr

from xfert.core.apply import after, over, warn_where
from xfert.core.assemble import in_memory, labels, spread
from xfert.schema import DIMENSIONS

#: The births and the woman-years behind each rate.
COUNTS_OF = {
    "asfr": ("births", "exposure"),
    "asfr_by_order": ("births_by_order", "exposure"),
    "intensity": ("births_by_order", "exposure_by_parity"),
}
#: A published rate can lie this far from its counts: it may be rounded to whole births per 1,000.
_ROUNDING = 6e-4
#: The dimensions within one schedule. The others tell years and populations apart.
_WITHIN = tuple(dim for dim in DIMENSIONS if dim not in ("period", "cohort"))


def follow_counts(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with each rate taken from its counts, where it has them.

    In a schedule whose rates contradict their counts, rates that have no counts are stale too.
    They become missing, and a warning says so.
    """
    ds = _with_orders_checked(ds)
    stored = {name: ds.variables[name] for name in COUNTS_OF if name in ds.data_vars}
    implied = {name: rate for name in stored if (rate := _implied(ds, name)) is not None}
    # HFD blanks thin intensities, so they are a witness only where nothing else is.
    witnesses = [name for name in implied if name != "intensity"] or list(implied)
    if all(_same(stored[name], implied[name]) for name in witnesses):
        return ds
    marks = [_contradicts(stored[name], implied[name], name) for name in witnesses]
    stale = _announced(functools.reduce(operator.or_, marks), set(stored) - set(implied))
    exposure = ds.variables[COUNTS_OF[witnesses[0]][1]]
    # xarray's sum makes zeros of a year that no population has.
    empty = (exposure == 0).all([dim for dim in _WITHIN if dim in exposure.dims])
    current = {}
    for name, rate in stored.items():
        # Where nobody is at risk, counts give no intensity, and a stored zero stays.
        kept = rate.where(
            ~empty & (~stale | (rate == 0) & (name == "intensity" and name in implied))
        )
        if name in implied:
            usable = kept.notnull() & ~stale & (name not in witnesses)
            kept = kept.where(usable | implied[name].isnull(), implied[name])
        current[name] = kept.transpose(*rate.dims, ...)
        current[name].attrs = rate.attrs
    return ds.assign(current)


def _with_orders_checked(ds: xr.Dataset) -> xr.Dataset:
    """Warn of births by order that cover only part of the births, and so of the women."""
    whole = "parity_open" in ds.coords and ds.variables["parity_open"].values.ravel()[-1]
    if not whole or not {"births", "births_by_order"} <= set(ds.data_vars):
        return ds
    orders, total = ds.variables["births_by_order"], ds.variables["births"]
    if "parity" not in orders.dims or "duration" in orders.dims:
        return ds
    if labels(ds, "parity")[-1] >= ds.sizes["parity"]:  # some orders were left out on purpose
        return ds
    if "births_unknown_order" in ds.data_vars:
        total = total - ds.variables["births_unknown_order"].fillna(0)
    years = [dim for dim in orders.dims if dim not in _WITHIN]
    if set(years) != set(total.dims) - set(_WITHIN):
        return ds
    parts, births = (
        spread(v, [*years, *cells]).sum(tuple(range(-len(cells), 0)))
        for v in (orders, total)
        for cells in [[dim for dim in v.dims if dim in _WITHIN]]
    )
    short = warn_where(
        xr.Variable(years, parts < 0.99 * births - 1),
        "The births by order add up to less than the births, so results by order are too low. "
        "xarray's sum counts a population without orders as zero: use ds.fert.aggregate(...). "
        "ds.fert.check() shows where it is.",
    )
    return ds if short.chunks is None else ds.assign(births_by_order=after(orders, short))


def _implied(ds: xr.Dataset, name: str) -> xr.Variable | None:
    if not all(count in ds.data_vars for count in COUNTS_OF[name]):
        return None
    dims, counts = ds.variables[name].dims, [ds.variables[count] for count in COUNTS_OF[name]]
    if "duration" not in dims:
        counts = [c.sum("duration", skipna=False) if "duration" in c.dims else c for c in counts]
    births, exposure = counts
    if set(births.dims) != set(dims) or not set(exposure.dims) <= set(dims):
        return None
    return xr.Variable(dims, over(spread(births, dims), spread(exposure, dims)))


def _same(stored: xr.Variable, implied: xr.Variable) -> bool:
    """Whether it is known, with nothing lazy computed, that the counts would change nothing."""
    if not in_memory(stored, implied):
        return False
    ours, theirs = implied.values, stored.values
    if not (apart := ours != theirs).any():
        return True
    ours, theirs = ours[apart], theirs[apart]
    with np.errstate(invalid="ignore"):
        return bool(np.where(np.isnan(ours), theirs != 0, abs(ours - theirs) <= 1e-12).all())


def _contradicts(stored: xr.Variable, implied: xr.Variable, name: str) -> xr.Variable:
    wrong = abs(stored - implied) > _ROUNDING
    if name == "intensity":
        wrong = wrong & (stored > 0) & (implied < 1)
    return wrong.any([dim for dim in _WITHIN if dim in wrong.dims])


def _announced(stale: xr.Variable, lost: set[str]) -> xr.Variable:
    """Warn of stale rates: now if in memory, or else when their chunk is computed."""
    names = " and ".join(map(repr, sorted(lost)))
    message = (
        "The stored rates are not births over exposure, as happens when a dataset is summed or "
        "averaged, so the counts are used. "
        + (f"There {names} can have no value, for lack of counts. " if lost else "")
        + "To join populations use ds.fert.aggregate(...). If you mean your own rates, drop the "
        "births."
    )
    return warn_where(stale, message)
