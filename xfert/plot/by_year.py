"""Totals over time: the TFR and completed fertility."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from xfert.core.dataset import lexis_of, time_of, widths
from xfert.core.labels import provenance
from xfert.core.prepare import tidy
from xfert.errors import FertError
from xfert.lexis.rates import find, holds_all_orders
from xfert.lexis.shapes import in_cohorts
from xfert.measures import summary
from xfert.plot.panels import Artist, Axes, Drawn, each_order, facet, one_order, panels
from xfert.plot.sources import (
    has_inputs,
    inputs,
    is_projection,
    middle_years,
    past,
    take,
    unbroken,
    years_seen,
)
from xfert.plot.style import (
    BIRTHS,
    BLACK,
    BLUE,
    ESTIMATED,
    RED,
    band,
    class_name,
    curve,
    each_parity,
    from_zero,
    whole_years,
)
from xfert.tempo.adjust import tempo_adjust


def tfr(
    ds: xr.Dataset,
    *,
    ax: Axes = None,
    col: str | None = None,
    hue: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw the TFR, the tempo-adjusted TFR, and each cohort's CCF in the year of its mean age.

    From counts or rates, each of the three is computed if the data allow, and the adjustment is
    Bongaarts and Feeney's. A result's own values are drawn as they are, with their intervals.

    Parameters
    ----------
    ds
        Rates or counts; a result of `tempo_adjust`, `complete` or `forecast`; or the file of
        ``xfert run``.
    ax, col, source, **style
        As for `lexis`.
    hue
        A dimension whose labels each get a line and a colour, such as ``"country"`` or
        ``"scenario"``. Only the main line is then drawn, here the TFR, with its intervals.

    Returns
    -------
    list
        The artists, or with `col` the figure.

    Examples
    --------
    >>> import xfert
    >>> lines = xfert.example().sel(country="Sim-West").fert.plot.tfr()
    >>> [line.get_label() for line in lines]
    ['TFR', 'tempo-adjusted TFR', 'CCF at the mean age']
    """
    ds, by_order = tidy(ds), one_order(ds, col, "tfr") or facet(hue) == "parity"
    data = _total(ds, "tfr", summary.tfr, by_order)
    if "period" not in data.coords:
        raise FertError("Drawing the TFR needs a 'period' or a 'cohort'. Add it as a coordinate.")
    if hue is None:
        data = data.assign(take(_adjusted(ds), ["adjusted_tfr"], by_order=by_order))
    data = data if "period" in data.dims else data.expand_dims("period")
    if hue is None and ({"ccf", "ccf_by_order"} & set(ds) or _is_series(ds)):
        cohorts = _cohorts(ds, by_order)
        data = data.assign(cohorts) if "cohort" in cohorts.dims else data
    name = "TFR (estimated)" if has_inputs(ds) and lexis_of(ds) == "cohort-age" else "TFR"

    def main(ax: Axes, one: xr.Dataset, label: str, colour: str) -> list[Artist]:
        one = unbroken(one, "period")
        year = middle_years(one)
        drawn = curve(ax, year, one["tfr"], one.get("tfr_seen", True), label=label, color=colour)
        whole_years(ax)
        return drawn + band(ax, year, one, "tfr", colour)

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        drawn, one = main(ax, one, name, BLACK), unbroken(one, "period")
        year = middle_years(one)
        if "adjusted_tfr" in one:
            look: dict[str, Any] = {"color": RED, "linestyle": ESTIMATED}
            drawn += curve(ax, year, one["adjusted_tfr"], label="tempo-adjusted TFR", **look)
        if "ccf" in one and "cohort_mean_age" in one:
            # Born in the middle of year c, a cohort is μ at c + ½ + μ: in the year labelled c + μ.
            year, seen = (one["cohort"] + one["cohort_mean_age"]).values, one.get("ccf_seen", True)
            drawn += curve(ax, year, one["ccf"], seen, label="CCF at the mean age", color=BLUE)
            drawn += band(ax, year, one, "ccf", BLUE)
        return drawn

    labels = ("Year", BIRTHS if hue is None else f"{name}, births per woman")
    return panels(
        data,
        draw,
        dims=["period", "cohort"],
        ax=ax,
        col=col,
        labels=labels,
        hue=hue,
        line=main,
        source=source,
        **style,
    )


def ccf(
    ds: xr.Dataset,
    *,
    ax: Axes = None,
    col: str | None = None,
    hue: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw completed fertility by cohort, in total and by order.

    A cohort of which any part is projected is dashed, and has its interval if the result has
    `quantiles` or `draws`.

    Parameters
    ----------
    ds
        Rates or counts, a result of `complete` or `forecast`, or the file of ``xfert run``.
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
    >>> import xfert
    >>> lines = xfert.example("frejka-sardon").fert.plot.ccf()
    >>> lines[0].get_xdata().tolist()
    [1930.0, 1940.0, 1950.0, 1960.0]
    """
    ds = tidy(ds)
    parts = {}
    if not (one_order(ds, col) or facet(hue) == "parity") and (
        _has_total(ds) or "parity" not in ds.dims
    ):
        parts["total"] = _cohorts(ds, False)
    orders = "ccf_by_order" in ds or (has_inputs(ds) and _has_orders(ds))
    if (orders and hue is None) or not parts:
        parts["orders"] = _cohorts(ds, True)
    data = xr.Dataset(attrs=provenance(next(iter(parts.values()))))
    for prefix, part in parts.items():
        data = data.assign({f"{prefix}_{name}": array for name, array in part.items()})
    if "cohort" not in data.coords:
        raise FertError("Drawing the CCF needs a 'period' or a 'cohort'. Add it as a coordinate.")
    data = data if "cohort" in data.dims else data.expand_dims("cohort")

    def line(ax: Axes, one: xr.Dataset, name: str, label: str, colour: str) -> list[Artist]:
        seen = one.get(f"{name}_seen", True)
        drawn = curve(ax, one["cohort"], one[name], seen, label=label, color=colour)
        return band(ax, one["cohort"], one, name, colour) + drawn

    def main(ax: Axes, one: xr.Dataset, label: str, colour: str) -> list[Artist]:
        whole_years(ax)
        return line(ax, unbroken(one, "cohort"), f"{next(iter(parts))}_ccf", label, colour)

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        one, orders = unbroken(one, "cohort"), []
        for part, colour in each_parity(one) if "orders" in parts else ():
            orders += line(ax, part, "orders_ccf", f"order {class_name(part, 1)}", colour)
        total = line(ax, one, "total_ccf", "all births", BLACK) if "total" in parts else []
        if orders and "parity" in one.dims:
            from_zero(ax)
        whole_years(ax)
        return total + orders

    dims = ["cohort", *each_order(col, hue)]
    labels = ("Cohort (year of birth)", BIRTHS if hue is None else "CCF, births per woman")
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(parts) > 1 else {}
    return panels(
        data,
        draw,
        dims=dims,
        ax=ax,
        col=col,
        labels=labels,
        legend=beside,
        hue=hue,
        line=main,
        source=source,
        **style,
    )


def _total(
    ds: xr.Dataset, name: str, measure: Callable[..., xr.DataArray], by_order: bool
) -> xr.Dataset:
    """The TFR or the CCF, with its spread, and where it was wholly `_seen`."""
    data = take(ds, [name], by_order=by_order)
    if name not in data:
        total = measure(inputs(ds), by_order=by_order)
        data = data.assign({name: total}).assign_attrs(provenance(total))
    share = take(ds, ["share_projected"], by_order=by_order)
    if name == "ccf" and share:
        data[f"{name}_seen"] = share["share_projected"] == 0
    elif is_projection(ds) and has_inputs(ds):
        data[f"{name}_seen"] = measure(past(ds), by_order=by_order).notnull()
    elif name == "tfr" and "period" in ds.coords:
        data = data.assign(years_seen(ds))
    return data


def _cohorts(ds: xr.Dataset, by_order: bool) -> xr.Dataset:
    data = _total(ds, "ccf", summary.ccf, by_order)
    data = data.assign(take(ds, ["cohort_mean_age"], by_order=by_order))
    if "cohort_mean_age" not in data and has_inputs(ds):
        data["cohort_mean_age"] = summary.mean_age(in_cohorts(inputs(ds)), by_order=by_order)
    return data


def _adjusted(ds: xr.Dataset) -> xr.Dataset:
    """`ds` if it has an adjusted TFR or allows none, or else that of its observed years."""
    given = {"adjusted_tfr", "adjusted_tfr_by_order"} & set(ds.data_vars)
    if given or not has_inputs(ds) or not _has_orders(ds) or ds.sizes.get(time_of(ds), 0) < 3:
        return ds
    return tempo_adjust(past(ds))


def _has_orders(ds: xr.Dataset) -> bool:
    return find(inputs(ds), "asfr_by_order", check=False) is not None


def _has_total(ds: xr.Dataset) -> bool:
    return bool({"ccf", "asfr", "births"} & set(ds.data_vars)) or holds_all_orders(ds)


def _is_series(ds: xr.Dataset) -> bool:
    """Whether cohorts can be followed through `ds`."""
    if not has_inputs(ds) or time_of(ds) not in ds.dims:
        return False
    return time_of(ds) == "cohort" or all((widths(ds, d) == 1).all() for d in ("age", "period"))
