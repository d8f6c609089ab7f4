"""Curves over age: rates, and differences between cohorts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages
from xfert.core.dataset import lexis_of, time_of, widths
from xfert.core.labels import provenance
from xfert.core.prepare import prepare
from xfert.errors import FertError
from xfert.lexis.rates import find, variable
from xfert.lexis.shapes import in_periods
from xfert.plot.panels import Artist, Axes, Drawn, each_order, facet, few, one_order, panels
from xfert.plot.sources import inputs, is_projection, past, take
from xfert.plot.style import (
    AGE,
    BLACK,
    GREY,
    MOST_LINES,
    RATE,
    band,
    class_name,
    curve,
    each_parity,
    each_time,
    from_zero,
)
from xfert.schema import Status
from xfert.tempo import cohort_differences as differences

#: The youngest cohorts of a series have had too few births to show a difference.
_TOO_YOUNG = 8


def age_schedules(
    ds: xr.Dataset,
    *,
    ax: Axes = None,
    col: str | None = None,
    hue: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw rates by age: of each order for one year or cohort, or in total for up to ten.

    Each rate stands at the mean exact age of its cell. Projected rates are dashed, and a result
    with `draws` gives the total an 80% interval.

    Parameters
    ----------
    ds
        Rates or counts, or a result of `complete` or `forecast`, with years or cohorts selected.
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
    >>> lines = xfert.example("frejka-sardon").fert.plot.age_schedules()
    >>> [line.get_label() for line in lines]
    ['1930', '1940', '1950', '1960']
    """
    ds = prepare(ds)
    if lexis_of(ds) == "triangle":
        ds = _squares(ds)
    time, by_order = time_of(ds), one_order(ds, col) or facet(hue) == "parity"
    name = "asfr_by_order" if by_order or find(ds, "asfr", check=False) is None else "asfr"
    rate = variable(ds, name, "Drawing age schedules")
    data = take(ds.assign({name: rate}), ["asfr", "observed"], by_order=name != "asfr")
    times = [] if hue else few(data, time, col)
    if name == "asfr" and not (times or hue) and (orders := find(ds, "asfr_by_order")) is not None:
        data = data.assign(asfr_by_order=orders).assign(take(ds, ["observed_by_order"]))
    age = exact_ages(rate)

    def line(ax: Axes, one: xr.Dataset, suffix: str, label: str, colour: str) -> list[Artist]:
        seen = one.get("observed" + suffix, True)
        drawn = curve(ax, age, one["asfr" + suffix], seen, label=label, color=colour)
        return drawn + band(ax, age, one, "asfr" + suffix, colour)

    def main(ax: Axes, one: xr.Dataset, label: str, colour: str) -> list[Artist]:
        drawn = line(ax, one, "", label, colour)
        from_zero(ax)
        return drawn

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        drawn = []
        if times:
            for part, label, colour in each_time(one, times[0]):
                drawn += line(ax, part, "", label, colour)
        elif name == "asfr":
            drawn += line(ax, one, "", "all births", BLACK)
        if not times and "parity" in one.coords:
            for part, colour in each_parity(one):
                suffix = "_by_order" * (name == "asfr")
                drawn += line(ax, part, suffix, f"order {class_name(part, 1)}", colour)
        from_zero(ax)
        return drawn

    dims = ["age", *(times or each_order(col, hue))]
    return panels(
        data,
        draw,
        dims=dims,
        ax=ax,
        col=col,
        labels=(AGE, RATE),
        hue=hue,
        line=main,
        source=source,
        **style,
    )


def cohort_differences(
    ds: xr.Dataset,
    *,
    reference: int | None = None,
    cohorts: Sequence[int] | None = None,
    ax: Axes = None,
    col: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw how far each cohort was behind or ahead of a base cohort (Frejka and Sardon 2005).

    The cumulated difference stands at the exact age at which its cell ends. It is dashed from
    where either cohort is projected, or throughout in a result, which does not say where.

    Parameters
    ----------
    ds
        Rates or counts, a result of `complete`, or one of `cohort_differences`.
    reference
        The base cohort. Without it, each cohort is compared with the one listed before it.
    cohorts
        Up to ten cohorts to draw. By default all, or if they are too many, every fifth or tenth
        after the reference.
    ax, col, source, **style
        As for `lexis`.

    Returns
    -------
    list
        The artists, or with `col` the figure.

    Examples
    --------
    >>> import xfert
    >>> lines = xfert.example("frejka-sardon").fert.plot.cohort_differences(reference=1940)
    >>> [line.get_label() for line in lines]
    ['1930', '1950', '1960']
    """
    data = _differences(prepare(ds), reference, cohorts, one_order(ds, col, "cumulated_difference"))
    base = data["reference_cohort"].values
    data = data.isel(cohort=np.isfinite(base) & (base != data["cohort"].values))
    bases = np.unique(data["reference_cohort"].values).astype(int)
    if not bases.size:
        raise FertError("There is no cohort to compare with a base cohort. Select another too.")
    if cohorts is None and bases.size == 1 and data.sizes["cohort"] > MOST_LINES:
        later = data["cohort"].values[:-_TOO_YOUNG] - bases[0]
        step = 5 if later.max() <= 5 * MOST_LINES else 10
        data = data.isel(cohort=np.flatnonzero((later > 0) & (later % step == 0))[:MOST_LINES])
    if facet(col) != "cohort" and not 0 < data.sizes["cohort"] <= MOST_LINES:
        raise FertError(
            f"The picture has place for 1 to {MOST_LINES} cohorts. Choose them, as in "
            "reference=1950, cohorts=[1960, 1970]."
        )
    age = exact_ages(data) + widths(data) / 2

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        ax.axhline(0, color=GREY, linewidth=0.8)
        drawn = []
        for part, label, colour in each_time(_with_cohorts(one), "cohort"):
            label += "" if bases.size == 1 else f" less {int(part['reference_cohort'])}"
            values, seen = part["cumulated_difference"], part.get("observed", True)
            drawn += curve(ax, age, values, seen, label=label, color=colour)
        return drawn

    against = f"cohort {bases[0]}" if bases.size == 1 else "the base cohort"
    labels = (AGE, f"Births per woman so far,\nless those of {against}")
    dims = ["age", *["cohort"] * (col != "cohort")]
    return panels(data, draw, dims=dims, ax=ax, col=col, labels=labels, source=source, **style)


def _differences(
    ds: xr.Dataset, reference: int | None, cohorts: Sequence[int] | None, by_order: bool
) -> xr.Dataset:
    name = "cumulated_difference" + "_by_order" * by_order
    if name in ds or "cumulated_difference" in ds:
        if reference is not None:
            raise FertError("This result has its base cohorts already. Leave out `reference`.")
        ds = _with_cohorts(ds)
        if cohorts is not None and not np.isin(cohorts, ds["cohort"].values).all():
            raise FertError(f"cohorts={cohorts!r} are not all in the result. Choose among its own.")
        ds = ds if cohorts is None else ds.sel(cohort=np.ravel(cohorts))
        data = take(ds, ["cumulated_difference", "ccf_difference", "status"], by_order=by_order)
        if "cumulated_difference" not in data:
            raise FertError("This result has no birth orders. Compute it with by_order=True.")
        if "status" in data and "ccf_difference" in data:
            # An unfinished cohort has a total only if it was projected, from an unknown age.
            projected = (data["status"] == Status.UNFINISHED) & data["ccf_difference"].notnull()
            data["observed"] = ~projected
        return data

    def compare(cells: xr.Dataset) -> xr.DataArray:
        return differences.cohort_differences(
            cells, cohorts=cohorts, reference=reference, by_order=by_order
        )[name]

    difference = compare(inputs(ds))
    data = xr.Dataset({"cumulated_difference": difference}, attrs=provenance(difference))
    return data.assign(observed=compare(past(ds)).notnull()) if is_projection(ds) else data


def _with_cohorts(ds: xr.Dataset) -> xr.Dataset:
    if "cohort" in ds.dims:
        return ds
    return ds.expand_dims("cohort").assign_coords(
        reference_cohort=("cohort", [float(ds["reference_cohort"])])
    )


def _squares(ds: xr.Dataset) -> xr.Dataset:
    """Triangles added into squares. A square is observed if both of its halves are."""
    squares = in_periods(inputs(ds))
    flags = take(ds, ["observed", "observed_by_order"]).drop_vars("lexis", errors="ignore")
    return squares.assign({name: flag.all("triangle").drop_attrs() for name, flag in flags.items()})
