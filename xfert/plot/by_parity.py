"""Pictures of parity: its distribution, and the chances of going on to another birth."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages
from xfert.core.apply import ratio
from xfert.core.dataset import last_parity_open, lexis_of, require_parities, time_of
from xfert.core.labels import provenance
from xfert.core.prepare import prepare, tidy
from xfert.errors import FertError
from xfert.histories.parity_cohorts import parity_cohorts
from xfert.lexis.rates import variable
from xfert.measures.fertility_table import fertility_table
from xfert.plot.panels import Artist, Axes, Drawn, each_order, facet, few, panels
from xfert.plot.sources import inputs, take
from xfert.plot.style import (
    AGE,
    GREY,
    HATCH,
    class_name,
    curve,
    each_parity,
    each_time,
    from_zero,
    whole_years,
)

_PROBABILITIES = (0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999, 0.9999)


def parity_distribution(
    ds: xr.Dataset,
    *,
    ax: Axes = None,
    col: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw the share of women at each parity, by exact age, in one fertility table.

    The ages at which a cohort is projected are hatched.

    Parameters
    ----------
    ds
        One year or cohort of rates by order, of `complete`, or of `fertility_table`.
    ax, col, source, **style
        As for `lexis`.

    Returns
    -------
    list
        The artists, or with `col` the figure.

    Examples
    --------
    >>> import xfert
    >>> areas = xfert.example("ortega-kohler").fert.plot.parity_distribution()
    >>> areas[0].get_label()
    'childless'
    """
    data = _table(ds, ["parity_share", "parity_distribution"])
    require_parities(data, "The parity distribution")
    age = exact_ages(data) - 0.5
    age = np.append(age, age[-1] + 1)

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        from matplotlib import colormaps

        shares = one["parity_share"].transpose("parity", "age").values
        last = one["parity_distribution"].values if "parity_distribution" in one else np.nan
        shares = np.column_stack([shares, np.broadcast_to(last, len(shares))])
        if not last_parity_open(one):
            shares = np.vstack([shares, 1 - shares.sum(0)])
        known = np.isfinite(shares).all(0)
        if known.sum() < 2:
            return []
        names = ["childless", *(f"parity {p}" for p in range(1, len(shares)))]
        names[-1] += "+"
        colours = colormaps["YlGnBu"](np.linspace(0.12, 0.95, len(shares)))
        look = {"labels": names, "colors": colours, "edgecolor": "white", "linewidth": 0.4}
        drawn = ax.stackplot(age[known], 100 * shares[:, known], **look)
        seen = one["observed"].all("parity").values if "observed" in one else np.array([True])
        if not seen.all():
            start = age[np.flatnonzero(seen).max(initial=-1) + 1]
            hatch = {"fill": False, "hatch": HATCH, "edgecolor": GREY, "linewidth": 0}
            if start < age[known][-1]:
                drawn += [ax.axvspan(start, age[known][-1], label="projected", **hatch)]
        ax.set(xlim=(age[0], age[-1]), ylim=(0, 100))
        return drawn

    labels = (AGE, "Share of women (%)")
    place = {"loc": "lower left", "frameon": True, "edgecolor": "none", "reverse": col is None}
    return panels(
        data,
        draw,
        dims=["age", "parity"],
        ax=ax,
        col=col,
        labels=labels,
        legend=place,
        source=source,
        **style,
    )


def remaining_intensity(
    ds: xr.Dataset,
    *,
    ax: Axes = None,
    col: str | None = None,
    hue: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw each parity's intensities summed from an age on (Ortega and Kohler 2002, figure 2).

    The scale on the right reads the sum S as the probability of another birth, 1 − exp(−S).
    A sum that takes in projected rates is dashed.

    Parameters
    ----------
    ds
        One year or cohort of rates by order, of `complete`, or of `fertility_table`.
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
    >>> lines = xfert.example("ortega-kohler").fert.plot.remaining_intensity()
    >>> lines[0].get_label()
    'parity 0'
    """
    data = _table(ds, ["remaining_intensity"])
    age = exact_ages(data) - 0.5

    def main(ax: Axes, one: xr.Dataset, label: str, colour: str) -> list[Artist]:
        seen = one["observed"].sel(age=slice(15, 49)).all() if "observed" in one else True
        drawn = curve(ax, age, one["remaining_intensity"], seen, label=label, color=colour)
        from_zero(ax)
        if not ax.child_axes:
            _probability_scale(ax)
        return drawn

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        drawn = []
        for part, colour in each_parity(one):
            drawn += main(ax, part, f"parity {class_name(part)}", colour)
        return drawn

    dims = ["age", *each_order(col, hue)]
    labels = (AGE, "Sum of intensities from the age on")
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


def progression(
    ds: xr.Dataset,
    *,
    ax: Axes = None,
    col: str | None = None,
    hue: str | None = None,
    source: bool | str = True,
    **style: Any,
) -> Drawn:
    """Draw the share of mothers who have had another birth, by years since the last.

    There is a line for each parity, or, with one parity selected, for each of up to ten periods.

    Parameters
    ----------
    ds
        Birth histories, whose years are pooled; a result of `parity_cohorts`; births and exposure
        by duration, whose ages are pooled; or `progression` schedules.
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
    >>> lines = xfert.example("histories").fert.plot.progression()
    >>> lines[0].get_label()
    'birth 1 to 2'
    """
    data, years = _progressed(tidy(ds), col, hue)
    one_parity = data.sizes.get("parity", 1) == 1 or facet(col) == "parity"
    times = few(data, time_of(data), col) if one_parity and not hue else []

    def main(ax: Axes, one: xr.Dataset, label: str, colour: str) -> list[Artist]:
        share = 100 * one["progressed"].values
        if np.isnan(share).all():
            return []
        drawn = curve(ax, np.append(0, years), np.append(0, share), label=label, color=colour)
        from_zero(ax)
        whole_years(ax)
        return drawn

    def draw(ax: Axes, one: xr.Dataset) -> list[Artist]:
        drawn = []
        if times:
            for part, label, colour in each_time(one, times[0]):
                drawn += main(ax, part, label, colour)
        else:
            for part, colour in each_parity(one):
                drawn += main(
                    ax, part, f"birth {class_name(part)} to {class_name(part, 1)}", colour
                )
        return drawn

    dims = ["duration", *(times or each_order(col, hue))]
    share = "Next births per 100 births" if "progression" in ds else "Have had the next birth (%)"
    labels = ("Time since the last birth (years)", share)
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


def _table(ds: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Columns of a fertility table, and which of its ages were `observed`."""
    ds = prepare(ds)
    table = ds if names[0] in ds else fertility_table(inputs(ds))
    data = take(table, names)
    if "observed_by_order" in ds:
        seen = ds["observed_by_order"].astype(bool).reset_coords(drop=True)
        data["observed"] = seen.all({"triangle"} & set(seen.dims))
    if time_of(data) != "cohort":
        data.attrs["note"] = "A synthetic cohort, which lives through the rates of one period."
    return data


def _probability_scale(ax: Axes) -> None:
    from matplotlib.ticker import Locator

    class Apart(Locator):
        """Round probabilities, at the sums that give them, as many as there is room for."""

        def __call__(self) -> list[float]:
            ticks, room = [0.0], max(ax.get_ylim()) / 14
            for height in -np.log1p(-np.array(_PROBABILITIES)):
                ticks += [height] * bool(height - ticks[-1] > room)
            return ticks

    scale = ax.secondary_yaxis("right")
    scale.yaxis.set_major_locator(Apart())
    scale.yaxis.set_major_formatter(lambda height, _: f"{100 * -np.expm1(-height) + 0:.4g}")
    scale.set_ylabel("Probability of another birth (%)")


def _progressed(ds: xr.Dataset, col: str | None, hue: str | None) -> tuple[xr.Dataset, np.ndarray]:
    """The share `progressed` by duration, and the exact durations at which it is reached."""
    attrs, end = provenance(ds), 1.0
    if "woman" in ds.dims:
        by = [dim for dim in (col, hue) if dim and facet(dim) != "parity"] or None
        share = parity_cohorts(ds, by=by, period_width=None)["progressed"]
    elif "progressed" in ds:
        share = ds["progressed"]
    elif "progression" in ds:
        share = ds["progression"].cumsum("interval", skipna=False).rename(interval="duration")
        share, end = share.assign_coords(duration=ds["interval"].values), 0.5
    elif "duration" in ds.dims:
        births, exposure = (
            variable(prepare(ds), name, "Progression by duration", duration=True)
            .isel(duration=slice(-1))
            .pipe(lambda cells: cells.sum({"age", "triangle"} & set(cells.dims), min_count=1))
            for name in ("births_by_order", "exposure_by_parity")
        )
        share = 1 - math.e ** -ratio(births, exposure).cumsum("duration", skipna=False)
        share = share.assign_coords(duration=births["duration"])
        end = 0.5 if lexis_of(ds) == "period-cohort" else 1.0
    else:
        raise FertError(
            "Progression by duration needs birth histories, a result of parity_cohorts, births "
            f"and exposure by 'duration', or 'progression'. The dataset has {list(ds.data_vars)}."
        )
    if "parity" not in share.coords or not (share["parity"].values > 0).any():
        raise FertError("Progression by duration is for mothers. Select a parity from 1 up.")
    share = share.sel(parity=slice(1, None)) if "parity" in share.dims else share
    if "progression" in ds:  # schedules are padded with zeros to the length of parity 0's
        moving = (share.diff("duration") != 0).any(set(share.dims) - {"duration"}).values
        share = share.isel(duration=slice(np.flatnonzero(moving).max(initial=0) + 2))
    return xr.Dataset({"progressed": share}, attrs=attrs), share["duration"].values + end
