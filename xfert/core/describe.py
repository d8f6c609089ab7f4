"""A dataset in a few lines, for `repr(ds.fert)` and `xfert info`."""

import numpy as np
import xarray as xr

from xfert.core.dataset import is_histories, needs_lexis, population_dims
from xfert.core.prepare import checked, tidy
from xfert.errors import FertError
from xfert.schema import DIMENSIONS, INPUTS, PROVENANCE


def overview(ds: xr.Dataset) -> str:
    """The shape, dimensions and variables of `ds`, and the first fault in its structure."""
    if is_histories(ds):
        rows = {"recognised": f"birth histories of {ds.sizes.get('woman', 1):,} women"}
        return _lines(ds, rows)
    problem = ""
    try:
        ds = tidy(ds)
        if needs_lexis(ds):
            checked(ds)
    except FertError as error:
        problem = str(error)
    shapes = np.unique(ds["lexis"].values) if "lexis" in ds.coords else ["not set"]
    rows = {"lexis": ", ".join(map(str, shapes))}
    rows |= {dim: _extent(ds, dim) for dim in DIMENSIONS if dim in ds.coords}
    if "parity" in rows and ds.sizes.get("parity", 0) > 1 and "parity_open" not in ds.coords:
        rows["parity"] += ", taken as exact. If the last is open, use declare(parity_open=True)"
    rows["populations"] = ", ".join(f"{dim} ({ds.sizes[dim]})" for dim in population_dims(ds))
    rows["recognised"] = ", ".join(name for name in INPUTS if name in ds.data_vars) or "none"
    rows["other"] = ", ".join(str(name) for name in ds.data_vars if name not in INPUTS)
    return _lines(ds, rows, problem)


def _lines(ds: xr.Dataset, rows: dict[str, str], problem: str = "") -> str:
    rows = rows | {key: str(ds.attrs.get(key, "")) for key in PROVENANCE} | {"problem": problem}
    return "\n".join(["<xfert>", *(f"  {key:<12} {text}" for key, text in rows.items() if text)])


def _extent(ds: xr.Dataset, dim: str) -> str:
    labels = [str(value) for value in np.ravel(ds[dim].values)]
    if not labels:
        return "empty"
    if f"{dim}_open" in ds.coords:
        is_open = np.ravel(ds[f"{dim}_open"].values)
        labels[0] += "-" if is_open[0] and len(labels) > 1 else ""
        labels[-1] += "+" if is_open[-1] else ""
    text = ", ".join(labels) if len(labels) <= 2 else f"{labels[0]} to {labels[-1]}"
    grouped = f"{dim}_width" in ds.coords and (ds[f"{dim}_width"].values != 1).any()
    return f"{text}, in {len(labels)} groups" if grouped else text
