"""The layers of period fertility."""

from typing import Any

import numpy as np
import xarray as xr

from xfert.core.prepare import tidy
from xfert.errors import FertError
from xfert.plot.panels import Artist, Axes, Drawn, one_order, panels
from xfert.plot.sources import middle_years, past, take, unbroken, years_seen
from xfert.plot.style import (
    BIRTHS,
    BLACK,
    BLUE,
    ESTIMATED,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    curve,
    whole_years,
)
from xfert.schema import Status
from xfert.tempo.decompose import decompose

_LAYERS = ("tfr", "quantum", "tempo_effect", "parity_effect", "generation_size", "status")


def layers(
    ds: xr.Dataset,
    *,
    reference: int | None = None,
    ax: Axes = None,
    col: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw the layers of period fertility, B = G (1 − r)(1 + d) PF (Ortega and Kohler 2002).

    The tempo effect lies between the TFR and the adjusted TFR, and the effect of parity
    composition between that and the quantum. Rings mark the ends of the series, where the
    adjustment is the least certain.

    Parameters
    ----------
    ds
        Rates or counts by order, a result of `decompose`, or the file of ``xfert run``.
    reference
        A year. Draw instead each factor as a percentage of its value in that year, with
        generation size and births if there are counts.
    ax, col, source, **style
        As for `lexis`.

    Returns
    -------
    list
        The artists, or with `col` the figure.

    Examples
    --------
    >>> import xfert
    >>> drawn = xfert.example().sel(country="Sim-West").fert.plot.layers(reference=1970)
    >>> [line.get_label() for line in drawn][:2]
    ['births', 'generation size']
    """
    ds, by_order = tidy(ds), one_order(ds, col, "quantum")
    if not {"quantum", "quantum_by_order"} & set(ds.data_vars):
        ds = decompose(past(ds))
    suffix = "_by_order" * by_order
    if f"decomposition_status{suffix}" in ds:
        ds = ds.assign({f"status{suffix}": ds[f"decomposition_status{suffix}"]})
    data = take(ds, _LAYERS, by_order=by_order)
    if "period" not in data.dims:
        raise FertError(
            "Drawing the layers needs a series of periods. Keep the 'period' dimension."
        )
    data = data.assign(years_seen(ds))
    if reference is not None and reference not in data["period"].values.tolist():
        raise FertError(f"reference={reference!r} is not one of the data's periods. Choose one.")

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        one = unbroken(one, "period")
        whole_years(ax)
        if one["quantum"].isnull().all():
            return []
        return _levels(ax, one) if reference is None else _indices(ax, one, reference)

    labels = ("Year", BIRTHS if reference is None else f"Index ({reference} = 100)")
    return panels(
        data, draw, dims=["period"], ax=ax, col=col, labels=labels, source=source, **style
    )


def _levels(ax: Axes, one: xr.Dataset) -> list[Artist]:
    year, quantum = middle_years(one), one["quantum"].values
    adjusted = (one["tfr"] / (1 - one["tempo_effect"])).values
    drawn = curve(ax, year, one["tfr"], one.get("tfr_seen", True), label="TFR", color=BLACK)
    drawn += curve(ax, year, adjusted, label="tempo-adjusted TFR", color=RED, linestyle=ESTIMATED)
    drawn += curve(ax, year, quantum, label="quantum", color=BLUE, linestyle=ESTIMATED, linewidth=2)
    fill = {"alpha": 0.3, "linewidth": 0}
    drawn += [
        ax.fill_between(year, one["tfr"], adjusted, color=ORANGE, label="tempo effect", **fill),
        ax.fill_between(year, adjusted, quantum, color=SKY, label="parity composition", **fill),
    ]
    return drawn + _rings(ax, one, quantum)


def _indices(ax: Axes, one: xr.Dataset, reference: int) -> list[Artist]:
    size = one.get("generation_size", xr.full_like(one["tfr"], np.nan))
    first = ("births", size * one["tfr"]) if size.notnull().any() else ("TFR", one["tfr"])
    factors = [
        (*first, BLACK, "-"),
        ("generation size", size, GREEN, "-"),
        ("tempo, 1 − r", 1 - one["tempo_effect"], RED, ESTIMATED),
        ("parity composition, 1 + d", 1 + one["parity_effect"], PINK, ESTIMATED),
        ("quantum", one["quantum"], BLUE, ESTIMATED),
    ]
    ax.axhline(100, color=GREY, linewidth=0.8)
    drawn, year, seen = [], middle_years(one), one.get("tfr_seen", True)
    for label, factor, colour, dashes in factors:
        index = (100 * factor / factor.sel(period=reference)).values
        drawn += curve(ax, year, index, seen, label=label, color=colour, linestyle=dashes)
    return drawn + _rings(ax, one, index)


def _rings(ax: Axes, one: xr.Dataset, values: np.ndarray) -> list[Artist]:
    ends = np.isfinite(values) & np.asarray(one.get("status", Status.OK) == Status.END_OF_SERIES)
    style = {"color": BLUE, "markerfacecolor": "white", "markersize": 4, "label": "least certain"}
    return ax.plot(middle_years(one)[ends], values[ends], "o", **style) if ends.any() else []
