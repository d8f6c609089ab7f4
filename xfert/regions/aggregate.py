"""Adding populations, or years, into larger ones."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.apply import apply
from xfert.core.counts import COUNTS_OF
from xfert.core.dataset import lexis_of, widths
from xfert.core.labels import provenance, stamp
from xfert.core.prepare import prepare
from xfert.errors import FertError, warn
from xfert.lexis.rates import find, rates
from xfert.regions.counts import counts_of, population_dim
from xfert.schema import PARITY_EXPOSURE

Groups = Mapping[Any, Any] | xr.DataArray | str
_INSTEAD = {"age": "group_ages", "parity": "group_parities", "triangle": "to_lexis"}
_NAMED = 8


def aggregate(ds: xr.Dataset, dim: str, *, groups: Groups | None = None) -> xr.Dataset:
    """Add up births and exposure over a dimension, and derive the rates anew.

    A sum is missing wherever one of its parts is, and a warning names those parts.

    Parameters
    ----------
    ds
        Births with exposure or women, or rates with exposure.
    dim
        A dimension of populations, or ``"period"``.
    groups
        Add within groups: ``{"North": ["A", "B"], ...}``, which may overlap or leave labels out;
        ``{"A": "North", ...}``, for every label; or a coordinate along `dim`, or its name, which
        then names the new dimension. A group of years is labelled by its first.

    Returns
    -------
    xarray.Dataset
        The counts and the rates, in total, by order and by parity. Other variables are dropped.

    Examples
    --------
    >>> import xfert
    >>> ds = xfert.example().sel(period=slice(2000, 2010))
    >>> both = ds.fert.aggregate("country", groups={"Both": ["Sim-East", "Sim-West"]})
    >>> both.fert.tfr().dims
    ('country', 'period')
    """
    ds = prepare(ds)
    dim = _dimension(ds, dim)
    counts = counts_of(ds, "Adding up")
    if dim != "period" and (women := find(ds, "women", duration=True)) is not None:
        counts["women"] = women
    if "births_unknown_order" in ds.data_vars:
        counts["births_unknown_order"] = ds["births_unknown_order"].fillna(0)
    name, members = _members(ds, dim, groups)
    parts = [str(part) for part in ds[dim].values]
    sums = {}
    for key, array in counts.data_vars.items():
        array = array if dim in array.dims else array.expand_dims({dim: ds.sizes[dim]})
        along = [c for c in array.coords if dim in array[c].dims]
        (total,) = apply(
            _add,
            [(array.drop_vars(along).astype(np.float64), [dim])],
            [[dim]],
            sizes={dim: len(members)},
            members=list(members.values()),
            parts=parts,
            what=f"{key!r} is missing for {dim}",
        )
        sums[key] = total.transpose(*array.dims).assign_attrs(provenance(array))
    result = xr.Dataset(sums, attrs=provenance(ds))
    if result.attrs.get(PARITY_EXPOSURE) == "cumulated_per_woman":
        del result.attrs[PARITY_EXPOSURE]
    if groups is None:
        result = result.squeeze(dim)
    elif dim == "period":
        result = result.assign_coords(_periods(ds, members)).sortby("period")
    else:
        result = result.rename_dims({dim: name} if name != dim else {})
        result = result.assign_coords({name: list(members)})
    result = stamp(result, lexis_of(ds))
    if "exposure" in result and {"births", "births_by_order"} & set(result.data_vars):
        result = rates(result)
    if lost := [rate for rate in COUNTS_OF if rate in ds.data_vars and rate not in result]:
        warn(f"{lost[0]!r} is left out of the sum. Add {COUNTS_OF[lost[0]][1]!r} to keep it.")
    return result


def _dimension(ds: xr.Dataset, dim: str) -> str:
    if isinstance(dim, str) and dim in _INSTEAD:
        raise FertError(f"aggregate does not add over {dim!r}. Use ds.fert.{_INSTEAD[dim]}(...).")
    return "period" if dim == "period" and dim in ds.dims else population_dim(ds, "dim", dim)


def _members(
    ds: xr.Dataset, dim: str, groups: Groups | None
) -> tuple[str, dict[Hashable, list[int]]]:
    """The name of the new dimension, and the positions along `dim` of each group's parts."""
    labels, name = ds[dim].values.tolist(), dim
    place = {part: i for i, part in enumerate(labels)}
    if len(place) < len(labels):
        twice = next(part for i, part in enumerate(labels) if place[part] != i)
        raise FertError(f"{dim} {twice!r} appears more than once. Keep one of them.")
    if groups is None:
        return name, {"all": list(place.values())}
    if isinstance(groups, str) and groups in ds.variables:
        groups = ds[groups]
    if isinstance(groups, xr.DataArray) and groups.dims == (dim,):
        name = str(groups.name or dim)
        groups = groups.to_series().dropna().to_dict()
    if not isinstance(groups, Mapping) or not groups:
        raise FertError(
            "groups must be a dict such as {'North': ['A', 'B']} or {'A': 'North'}, or a "
            f"coordinate along {dim!r}, or its name."
        )
    if not any(map(_is_list, groups.values())):
        if left := [part for part in labels if part not in groups]:
            raise FertError(
                f"groups has no group for {dim} {_some(left)}. Give them one, or drop them first."
            )
        lists: dict[Hashable, list[int]] = {}
        for part, i in place.items():
            lists.setdefault(groups[part], []).append(i)
        return name, lists
    lists = {}
    for group, given in groups.items():
        parts = list(given) if _is_list(given) else [given]
        if unknown := [part for part in parts if part not in place]:
            raise FertError(
                f"The group {group!r} has {_some(unknown)}, which {dim!r} lacks. Its labels are "
                f"{_some(labels)}."
            )
        if not parts or len(set(parts)) < len(parts):
            raise FertError(f"The group {group!r} is empty or repeats a part. List each part once.")
        lists[group] = [place[part] for part in parts]
    return name, lists


def _periods(ds: xr.Dataset, members: dict[Hashable, list[int]]) -> dict[str, Any]:
    """The first year and the width of each group of years."""
    start, width = ds["period"].values, widths(ds, "period")
    runs = [np.sort(rows) for rows in members.values()]
    whole = all((start[r][1:] == (start + width)[r][:-1]).all() for r in runs)
    if not whole or np.unique(np.concatenate(runs)).size < sum(map(len, runs)):
        raise FertError(
            "Groups of years cannot overlap or have holes. Give runs, such as range(2010, 2015)."
        )
    return {
        "period": [start[r[0]] for r in runs],
        "period_width": ("period", [width[r].sum() for r in runs]),
    }


def _add(values: np.ndarray, members: list[list[int]], parts: list[str], what: str) -> np.ndarray:
    sums, lacking = np.empty((len(values), len(members))), set()
    for k, rows in enumerate(members):
        own = values[:, rows]
        sums[:, k] = own.sum(axis=1)
        unknown = np.isnan(own[np.isnan(sums[:, k])])
        lacking |= set(np.compress(unknown[~unknown.all(axis=1)].any(axis=0), rows))
    if lacking:
        warn(
            f"{what} {_some([parts[i] for i in sorted(lacking)])} in cells that other parts have, "
            "so the sum is missing there. Leave those parts or years out, or fill in the cells."
        )
    return sums


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _some(labels: list[Any]) -> str:
    more = f" and {len(labels) - _NAMED} more" if len(labels) > _NAMED else ""
    return ", ".join(map(repr, labels[:_NAMED])) + more
