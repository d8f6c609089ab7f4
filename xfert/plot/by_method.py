"""Pictures that compare methods: convergence to stability, and back-test errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.labels import provenance
from xfert.core.prepare import tidy
from xfert.errors import FertError, choose
from xfert.forecasting.backtest import protocol
from xfert.models.feeney.projection import project_births
from xfert.plot.panels import Artist, Axes, Drawn, panels
from xfert.plot.sources import take
from xfert.plot.style import COLOURS, VERBATIM, curve, from_zero, whole_years

#: About six generations, after which the waves are too small to see.
_YEARS_TO_CONVERGE = 150
_MARKERS = "os^Dv<>PX*"
_AXES = {
    "age": "Age of the cohort at the jump-off (years)",
    "jump_off": "Jump-off year",
    "horizon": "Years ahead",
}


def convergence(
    ds: xr.Dataset,
    *,
    ax: Axes = None,
    col: str | None = None,
    hue: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw growth-corrected births, whose waves die away as a population becomes stable.

    They are B(t) exp(−r (t − jump-off)), with r the stable rate of growth (Feeney 1983). The
    picture starts ten years before the jump-off.

    Parameters
    ----------
    ds
        A result of `project_births`, or its input, which is projected for 150 years. Results that
        are joined along ``"method"`` get a line each.
    ax, col, source, **style
        As for `lexis`.
    hue
        As for `tfr`.

    Returns
    -------
    list
        The artists, or with `col` the figure.

    Examples
    --------
    >>> import xarray as xr, xfert
    >>> past = xr.DataArray(1000.0, [("period", range(1920, 1971))])
    >>> lines = xfert.example("feeney").assign(births=past).fert.plot.convergence()
    >>> [line.get_linestyle() for line in lines[:2]]
    ['-', '--']
    """
    ds = tidy(ds)
    if "period" not in ds.dims:
        raise FertError(
            "Drawing convergence needs 'births' by 'period'. Add past births with "
            "ds.assign(births=...), or use a result of project_births."
        )
    if "growth_corrected_births" not in ds:
        ds = project_births(ds, until=int(ds["period"][-1]) + _YEARS_TO_CONVERGE)
    data = take(ds, ["growth_corrected_births", "observed"])
    if "observed" in data:
        seen = data["observed"].all(set(data["observed"].dims) - {"period"}).values
        data = data.isel(period=slice(max(0, np.flatnonzero(seen).max(initial=0) - 10), None))

    def main(ax: Axes, one: xr.Dataset, label: str, colour: str) -> list[Artist]:
        births, seen = one["growth_corrected_births"], one.get("observed", False)
        whole_years(ax)
        return curve(ax, one["period"], births, seen, label=label, color=colour)

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        drawn = []
        for part, label, i in _methods(one, "method", str(ds.attrs.get("method", "births"))):
            drawn += main(ax, part, label, COLOURS[i])
        return drawn

    dims = ["period", *["method"] * (col != "method" and hue is None)]
    labels = ("Year", "Growth-corrected births a year")
    return panels(
        data,
        draw,
        dims=dims,
        ax=ax,
        col=col,
        labels=labels,
        hue=hue,
        line=main,
        source=source,
        **style,
    )


def backtest(
    ds: xr.Dataset,
    *,
    by: str | None = None,
    ax: Axes = None,
    col: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw each method's mean absolute error in a back-test.

    The mean is over all the cases that `ds` holds, of every country unless `col` parts them.

    Parameters
    ----------
    ds
        A result of `backtest`, or rates, on which its default methods are then tested.
    by
        What the error is shown by: ``"jump_off"``, a dimension such as ``"country"``, or by default
        ``"age"``, which for the TFR is ``"horizon"``.
    ax, col, source, **style
        As for `lexis`.

    Returns
    -------
    list
        The artists, or with `col` the figure.

    Examples
    --------
    >>> import xfert
    >>> scores = xfert.example().fert.backtest(methods=["freeze", "mgc"], jump_offs=[1990, 1995])
    >>> [line.get_label() for line in scores.fert.plot.backtest()]
    ['freeze', 'mgc']
    """
    ds = ds if "error" in ds else protocol.backtest(ds, levels=None)
    error = abs(ds["error"])
    by = by or ("horizon" if "horizon" in error.dims else "age")
    choose("by", by, [str(dim) for dim in error.dims if dim not in ("forecaster", col)])
    error = error.mean([dim for dim in error.dims if dim not in ("forecaster", by, col)])
    data = xr.Dataset({"error": error}, attrs=provenance(ds))
    x = data[by].values if by in _AXES else np.arange(data.sizes[by])

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        drawn = []
        for part, label, i in _methods(one, "forecaster", "error"):
            look = {"color": COLOURS[i], "marker": _MARKERS[i], "markersize": 4, "markevery": None}
            dashes = "-" if by in _AXES else "none"
            drawn += curve(ax, x, part["error"], label=label, linestyle=dashes, **look)
        from_zero(ax)
        if by in _AXES:
            whole_years(ax)
        else:
            ax.set_xticks(x, map(str, data[by].values), rotation=90, size="small", **VERBATIM)
            ax.grid(axis="x", color="0.92")
        return drawn

    what = "TFR" if ds.attrs.get("measure") == "tfr" else "CCF"
    what += "" if ds.attrs.get("order") is None else f" of order {ds.attrs['order']}"
    childless = ds.attrs.get("measure") == "childlessness"
    what = "childlessness (points)" if childless else f"{what} (%)"
    labels = (_AXES.get(by, by.capitalize()), f"Mean absolute error\nin {what}")
    dims = [by, *["forecaster"] * (col != "forecaster")]
    return panels(data, draw, dims=dims, ax=ax, col=col, labels=labels, source=source, **style)


def _methods(one: xr.Dataset, dim: str, name: str) -> Iterator[tuple[xr.Dataset, str, int]]:
    """Each method's part, its name, and the number of its colour."""
    if dim not in one.dims:
        yield one, str(one[dim].values) if dim in one.coords else name, 0
    for i in range(one.sizes.get(dim, 0)):
        yield one.isel({dim: i}), str(one[dim].values[i]), i % len(COLOURS)
