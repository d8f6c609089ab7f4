"""Sharing forecast squares between their Lexis triangles."""

import numpy as np
import xarray as xr

from xfert.core.blocks import apply, ratio
from xfert.core.labels import label, stamp
from xfert.lexis.derive import holds_all_orders


def in_triangles(result: xr.Dataset, triangles: xr.Dataset, squares: xr.Dataset) -> xr.Dataset:
    """Share each projected square between its triangles as in the last year that was observed."""
    grid = {dim: result[dim].values for dim in ("period", "age")}
    split, parts = {}, {}
    for name in ("asfr", "asfr_by_order"):
        core = ["period", "age"]
        if name in triangles:
            relative = ratio(triangles[name], squares[name]).where(squares[name] != 0, 1.0)
            (latest,) = apply(
                _latest, [(relative.drop_vars("lexis", errors="ignore"), core)], [["age"]]
            )
            parts[name] = latest.sel(age=grid["age"])
    for ending in ("", "_draw"):
        total, orders = "asfr" + ending, "asfr_by_order" + ending
        for name in (name for name in (total, orders) if name in result):
            split[name] = result[name] * parts[name.removesuffix("_draw")]
        if total in split and orders in split and holds_all_orders(result):
            # The orders of a triangle take the same share of their square as the total does.
            added, square = (a[orders].sum("parity", skipna=False) for a in (split, result))
            split[orders] = split[orders] * ratio(square * parts["asfr"], added).fillna(1.0)
    arrays = {}
    for name, future in split.items():
        past = triangles[name.removesuffix("_draw")].reindex(grid).drop_vars("lexis")
        dims = list(result[name].dims)
        dims.insert(dims.index("age") + 1, "triangle")
        merged = past.combine_first(future.where(_projected(result, name))).transpose(*dims)
        arrays[name] = label(merged, name, **result[name].attrs)
        mark = name.replace("asfr", "observed")
        if mark in result:
            seen = past.notnull().broadcast_like(merged).transpose(*dims)
            arrays[mark] = label(seen, mark, **result[mark].attrs)
    return stamp(result.drop_vars(list(arrays)).assign(arrays), "triangle")


def _projected(result: xr.Dataset, name: str) -> xr.DataArray:
    return ~result["observed_by_order" if "by_order" in name else "observed"]


def _latest(values: np.ndarray) -> np.ndarray:
    """The last known value at each age, or else 1."""
    known = ~np.isnan(values)
    row = values.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    return np.where(known.any(axis=1), np.take_along_axis(values, row[:, None], 1)[:, 0], 1.0)
