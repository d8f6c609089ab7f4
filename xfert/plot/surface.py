"""The Lexis surface, with each cell in its true shape."""

from typing import Any

import numpy as np
import xarray as xr

from xfert.core.dataset import lexis_of, time_of, widths
from xfert.core.labels import provenance
from xfert.core.prepare import prepare
from xfert.errors import FertError, choose, import_extra
from xfert.lexis import rates
from xfert.plot.panels import Artist, Axes, Drawn, one_order, panels
from xfert.plot.style import AGE, HATCH, RATE, VERBATIM, whole_years
from xfert.schema import BY_PARITY, INPUTS

#: The corners of a one-year cell, as (calendar time, exact age) from (year, age).
_CORNERS = {
    "period-age": [(0, 0), (1, 0), (1, 1), (0, 1)],
    "cohort-age": [(0, 0), (1, 0), (2, 1), (1, 1)],
    "period-cohort": [(0, -1), (1, 0), (1, 1), (0, 0)],
    "lower": [(0, 0), (1, 0), (1, 1)],
    "upper": [(0, 0), (1, 1), (0, 1)],
}
_MEANINGS = {
    "asfr": RATE,
    "intensity": f"{RATE} at the parity",
    "births": "Births",
    "exposure": "Woman-years",
    "exposure_by_parity": "Woman-years at the parity",
}


def lexis(
    ds: xr.Dataset,
    *,
    variable: str = "asfr",
    ax: Axes = None,
    col: str | None = None,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw the Lexis surface: squares, triangles or parallelograms, by year and exact age.

    Missing cells are blank, and those that `complete` or `forecast` projected are hatched.

    Parameters
    ----------
    ds
        Data or a result, by age and by period or cohort.
    variable
        What to colour by: a count or a rate, which is derived if need be, or any result by age.
    ax
        The matplotlib axes to draw on. With `col`, one for each panel. By default, a new figure.
    col
        A dimension whose labels each get a panel, such as ``"country"`` or ``"order"``.
    source
        The text of the line "Source: ..." under the picture, or False for none. By default, the
        data's `source` attribute.
    **style
        matplotlib's keywords, such as `linewidth` or `alpha`, for the lines or else the areas.
        `color` and `label` go to the first line only, and `figsize` to a new figure.
    cmap, vmin, vmax
        The colour map and its range, which all panels share. By default the range starts at
        zero, or is centred on zero if there are negative values.

    Returns
    -------
    matplotlib.collections.PolyCollection
        The cells, or with `col` the figure.

    Examples
    --------
    >>> import xfert
    >>> cells = xfert.example().sel(country="Sim-West").fert.plot.lexis()
    >>> cells.get_paths()[0].vertices[:4].tolist()
    [[1950.0, 14.0], [1951.0, 14.0], [1951.0, 15.0], [1950.0, 15.0]]
    """
    colors = import_extra("matplotlib.colors", "plot", "Plotting")
    data = _cells(prepare(ds), variable, col)
    time, shape = str(time_of(data)), lexis_of(data)
    norm, meshes = colors.Normalize(vmin, vmax), []

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        meshes.append(_draw(ax, one, time, shape, norm))
        return meshes[-1:] if meshes[-1].get_paths() else []

    def key(axes: list[Axes]) -> None:
        values = np.concatenate([[0.0], *(np.asarray(mesh.get_array()) for mesh in meshes)])
        top, signed = np.abs(values).max() or 1.0, values.min() < 0
        norm.vmin = -top * signed if vmin is None else vmin
        norm.vmax = top if vmax is None else vmax
        for mesh in meshes:
            mesh.set_cmap(cmap or ("RdBu" if signed else "viridis"))
        cut = int(values[1:].min(initial=np.inf) < norm.vmin) + 2 * int(values.max() > norm.vmax)
        extend = ("neither", "min", "max", "both")[cut]
        bar = axes[0].figure.colorbar(meshes[0], ax=axes, extend=extend, aspect=25, pad=0.02)
        bar.set_label(_meaning(data["value"], variable), **VERBATIM)
        bar.outline.set_visible(False)

    dims = (time, "age", "triangle")
    drawn = panels(
        data, draw, dims=dims, ax=ax, col=col, labels=("Year", AGE), key=key, source=source, **style
    )
    return meshes[0] if col is None else drawn


def _cells(ds: xr.Dataset, name: str, col: str | None) -> xr.Dataset:
    """The `value` of each cell, and whether it was `seen`."""
    drawable = [n for n in INPUTS if n not in ("women", "progression")]
    results = [str(n) for n, array in ds.data_vars.items() if "age" in array.dims]
    if one_order(ds, col):
        split = BY_PARITY.get(name, f"{name}_by_order") if name != "exposure" else name
        name = split if split in (*drawable, *results) else name
    choose("variable", name, dict.fromkeys(drawable + [n for n in results if n != "women"]))
    value = rates.variable(ds, name, "The Lexis surface") if name in drawable else ds[name]
    time = time_of(value)
    if time is None or "age" not in value.dims:
        raise FertError(
            "The Lexis surface needs an 'age' dimension, and a 'period' or a 'cohort'. For one "
            "schedule, use ds.fert.plot.age_schedules()."
        )
    flag = "observed_by_order" if "parity" in value.coords else "observed"
    data = xr.Dataset({"value": value}, attrs=provenance(ds) | provenance(value))
    if flag in ds:
        data = data.assign(seen=ds[flag]).assign_attrs(note="Hatched cells are projected.")
    return data if time in data.dims else data.expand_dims(time)


def _draw(ax: Axes, one: xr.Dataset, time: str, shape: str, norm: Any) -> Artist:
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    one = one.transpose(time, "age", ...)
    (rows, times), (columns, ages) = _single_years(one, time), _single_years(one, "age")
    year = times[:, None] + ages * (time == "cohort")
    origin = np.stack(np.broadcast_arrays(year, ages), axis=-1)
    kinds = one["triangle"].values if shape == "triangle" else [shape]
    corners = origin[:, :, None, None] + np.array([_CORNERS[kind] for kind in kinds], dtype=float)

    def by_cell(array: xr.DataArray) -> np.ndarray:
        return array.values[np.ix_(rows, columns)].reshape(corners.shape[:3])

    values = by_cell(one["value"]).astype(float)
    known = np.isfinite(values)
    mesh = PolyCollection(
        corners[known], array=values[known], norm=norm, linewidths=0, antialiaseds=False
    )
    mesh.set_rasterized(True)
    if known.any():
        low, high = corners[known].min(axis=(0, 1)), corners[known].max(axis=(0, 1))
        ax.update_datalim([low, high])
        if 1 / 3 <= np.divide(*(high - low)) <= 4:
            ax.set_aspect("equal")
    ax.add_collection(mesh, autolim=False)
    if "seen" in one and (future := known & ~by_cell(one["seen"]).astype(bool)).any():
        outline = Path.make_compound_path_from_polys(corners[future])
        style = {"fill": False, "linewidth": 0, "edgecolor": (1, 1, 1, 0.55), "rasterized": True}
        ax.add_artist(PathPatch(outline, hatch=HATCH, label="projected", **style))
    ax.margins(0)
    ax.autoscale_view()
    whole_years(ax)
    return mesh


def _single_years(one: xr.Dataset, dim: str) -> tuple[np.ndarray, np.ndarray]:
    """For each single year of `dim`, the position of its group, and its own label."""
    width = widths(one, dim)
    group = np.repeat(np.arange(width.size), width)
    return group, one[dim].values[group] + np.arange(group.size) - (width.cumsum() - width)[group]


def _meaning(value: xr.DataArray, name: str) -> str:
    if name.removesuffix("_by_order") in _MEANINGS:
        return _MEANINGS[name.removesuffix("_by_order")]
    words, units = str(value.attrs.get("long_name", name)), value.attrs.get("units", "1")
    units = {"year-1": "per year", "year": "years"}.get(units, units)
    return words[:1].upper() + words[1:] + ("" if units == "1" else f" ({units})")
