"""Where the projection starts: the women of one 1 January, and the latest intensities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import require_early_start, select_ages
from xfert.core.apply import apply, guard, ratio
from xfert.core.arguments import number, whole
from xfert.core.dataset import (
    lexis_of,
    parity_coords,
    require_parities,
    require_single_years,
    time_of,
)
from xfert.core.labels import add_note, provenance, stamp
from xfert.errors import FertError, warn
from xfert.lexis.rates import find, holds_all_orders, stored_cells, variable
from xfert.lexis.shapes import in_periods, to_lexis
from xfert.lexis.shear import shear
from xfert.measures.assumed_start import assumed_years
from xfert.measures.durations import (
    INFERRED,
    each_population,
    history_of,
    on_new_year,
    with_own_profile,
)
from xfert.measures.parity_exposure import can_estimate, has_counts, parity_exposure
from xfert.models.years import last_known
from xfert.schema import Status

#: Years are pooled until they hold this many births, but no more than `_MOST_YEARS` of them.
_ENOUGH_BIRTHS, _MOST_YEARS = 2000, 5
#: The weights with which an age borrows from the two to either side of it.
_NEIGHBOURS = np.array([1.0, 3.0, 4.0, 3.0, 1.0])
_SWEEPS = 10

CELLS = ["age", "parity", "duration"]
_FROM_EXPOSURE = "women on 1 January from the exposure of the year before"
_PURPOSE = "McDonald and Kippen's projection"
#: A count that falls below this share of the year before is of a part of the sample only.
_WHOLE_COUNT = 0.8


@dataclass(frozen=True)
class Base:
    """What is projected. `women` and `intensity` lie along `CELLS`."""

    #: The caller's data by period, in squares or period-cohort cells.
    yearly: xr.Dataset
    women: xr.DataArray
    intensity: xr.DataArray
    #: Each population's first projected year, or NaN if it has no women.
    start: xr.DataArray
    #: The earliest and the latest year that `start` can be.
    span: tuple[int, int]
    years_pooled: xr.DataArray | None
    #: Whether the women rest on an assumed start.
    status: xr.DataArray
    attrs: dict[str, Any]


def base_of(
    ds: xr.Dataset,
    start: int | None,
    years: int | None,
    smoothing: float,
    *,
    own_cells: bool = False,
) -> Base:
    """Find the base in prepared data. Durations are inferred where the data have none.

    With `own_cells`, cohort-age cells do not become squares. They stand for the period-cohort
    cells of their later year, which a cohort passes in the same way.
    """
    for name, value in (("start", start), ("years", years)):
        if value is not None:
            whole(name, value, 1)
    number("smoothing", smoothing, hint="It is a number of births.")
    (ds, profile), assumed = with_own_profile(ds), None
    inferred = "duration" not in ds.dims and can_estimate(ds) and ds.sizes["parity"] > 1
    if inferred:
        if "parity_open" not in ds.coords:  # the projection lets nobody leave the last class
            ds = ds.assign_coords(parity_coords(ds.sizes["parity"], open_last=True))
        ds = parity_exposure(ds, assume_start=True)
        assumed = assumed_years(ds)
        ds = _as_period_cohort(ds) if own_cells and lexis_of(ds) == "cohort-age" else ds
    yearly = _in_own_layout(ds)
    past = yearly.assign(sampled=_sampled(ds)) if "unweighted_births_by_order" in ds else yearly
    if start is not None and "period" in yearly.dims:
        past = past.sel(period=slice(None, start - 1))
        if not past.sizes["period"]:
            raise FertError(f"start={start} needs earlier years, from which to take intensities.")
    intensity, pooled = _intensity(past, years, smoothing)
    attrs = provenance(yearly) | (
        {} if pooled is None else {"smoothing": smoothing, "years": years}
    )
    women, first, span, attrs = _women(yearly, start, attrs, inferred)
    status = xr.DataArray(np.int8(Status.OK))
    if assumed is not None:
        own = "women" in yearly and "parity" in yearly["women"].dims
        women, intensity = _with_durations(past, profile, women, intensity, first, pooled, own)
        status = (assumed & (assumed["period"] == first - 1)).any("period") * np.int8(
            Status.ASSUMED_START
        )
        attrs = add_note(attrs, "estimated", INFERRED)
    if intensity.sizes.get("duration", 1) > women.sizes.get("duration", 1):
        raise FertError(
            f"{_PURPOSE} has intensities by duration, so it needs 'women' by duration too. "
            "Tabulate them, or sum births and exposure over 'duration'."
        )
    if "duration" in women.dims and "duration" not in intensity.dims:
        warn("The intensities are not by duration, so the time since a birth has no effect.")
    attrs["parameters"] = [dim for dim in CELLS if dim in intensity.dims]
    return Base(yearly, _cells(women), _cells(intensity), first, span, pooled, status, attrs)


def _as_period_cohort(ds: xr.Dataset) -> xr.Dataset:
    cells = {n: a for n, a in stored_cells(ds, _PURPOSE).items() if n != "women"}
    moved = {name: shear(array, "period", lag=1) for name, array in cells.items()}
    return stamp(xr.Dataset(moved, attrs=ds.attrs), "period-cohort")


def _with_durations(
    past: xr.Dataset,
    profile: xr.DataArray | None,
    women: xr.DataArray,
    intensity: xr.DataArray,
    start: xr.DataArray,
    pooled: xr.DataArray | None,
    counted: bool,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Women and intensities by age and parity, divided by the durations of the year before."""
    inputs, history = history_of(past, profile)
    inputs += [(_cells(a).squeeze("duration"), CELLS[:2]) for a in (women, intensity)]
    inputs += [(start, []), (xr.DataArray(1.0) if pooled is None else pooled, [])]
    size = inputs[2][0].sizes["profile duration"]
    women, intensity = apply(
        _divide, inputs, [CELLS, CELLS], sizes={"duration": size}, counted=counted, history=history
    )
    return women, intensity


def _divide(
    rates: np.ndarray,
    shares: np.ndarray,
    profile: np.ndarray,
    women: np.ndarray,
    intensity: np.ndarray,
    start: np.ndarray,
    pooled: np.ndarray,
    *,
    counted: bool,
    history: dict[str, Any],
) -> tuple[np.ndarray, np.ndarray]:
    """Unless they were `counted` by parity, the women also get the parities of the year's end."""
    divided, hazard = np.full((2, *women.shape, profile.shape[-1]), np.nan)
    for one in each_population(rates, shares, profile, **history):
        i, span = one.where
        end = np.searchsorted(history["years"][span], start[i])
        if end == 0:
            continue
        stock = on_new_year(one.women[end - 1], history["lexis"])
        within = (2,) if counted else (1, 2)
        size = women[i].sum(axis=1)[:, None, None] if not counted else women[i][..., None]
        stock[..., 0] += 1e-300  # a parity that the rates leave empty
        divided[i] = size * (stock / stock.sum(axis=within, keepdims=True))
        used = one.relative[max(end - int(max(pooled[i], 1)), 0) : end]
        used = np.where(np.isnan(used), used[-1], used)
        # Exposure is the mean of the women before and after, so the chance is m/(1 + m/2).
        half = (intensity[i][..., None] * used.mean(axis=0) / 2).clip(max=0.99)
        hazard[i] = 2 * np.arctanh(half)
    return divided, hazard


def _in_own_layout(ds: xr.Dataset) -> xr.Dataset:
    if "age" not in ds.dims:
        raise FertError(f"{_PURPOSE} needs data by age. For birth histories, tabulate them first.")
    if time_of(ds) == "cohort" and lexis_of(ds) == "cohort-age" and "duration" in ds.dims:
        raise FertError(f"{_PURPOSE} needs durations by period. Tabulate in another Lexis shape.")
    yearly = in_periods(ds)
    require_single_years(yearly, _PURPOSE)
    require_parities(yearly, _PURPOSE)
    require_early_start(yearly, _PURPOSE)
    if not holds_all_orders(yearly) or yearly.sizes["parity"] < 2:
        raise FertError(f"{_PURPOSE} needs all women: parity 0, and an open last class of mothers.")
    if "duration" in yearly.dims and not np.array_equal(
        yearly["duration"], range(yearly.sizes["duration"])
    ):
        raise FertError("'duration' must run 0, 1, 2, ... in single years.")
    return select_ages(yearly, None)


def _sampled(ds: xr.Dataset) -> xr.DataArray:
    """The births in a survey's sample, by period. Converting the Lexis shape would drop them."""
    sampled = ds["unweighted_births_by_order"]
    return sampled.sum([d for d in (*CELLS, "triangle") if d in sampled.dims]).drop_vars("lexis")


def _cells(array: xr.DataArray) -> xr.DataArray:
    """Floats along `CELLS`, with a duration of one class if there is none."""
    array = array.drop_vars(["lexis", "period", "period_width", "duration"], errors="ignore")
    array = array if "duration" in array.dims else array.expand_dims("duration", axis=-1)
    return array.astype(np.float64, copy=False)


def _intensity(
    yearly: xr.Dataset, years: int | None, smoothing: float
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """From counts if they are as detailed as any `intensity`, which is otherwise taken as it is."""
    exposure = find(yearly, "exposure_by_parity", duration=True)
    counted = exposure is not None and has_counts(yearly)
    counted = counted and find(yearly, "births_by_order", check=False) is not None
    if counted and exposure is not None:
        births = variable(yearly, "births_by_order", duration=True)
        by_duration = "duration" in births.dims and "duration" in exposure.dims
        if by_duration or "intensity" not in yearly or "duration" not in yearly["intensity"].dims:
            counts = [births, exposure]
            if not by_duration:
                counts = [variable(yearly, str(count.name)) for count in counts]
            return _estimate(yearly, counts, years, smoothing)
    intensity = variable(yearly, "intensity", _PURPOSE, duration=True)
    if years not in (None, 1):
        raise FertError("Pooling years needs 'births_by_order' and 'exposure_by_parity'.")
    return last_known(intensity, [dim for dim in CELLS if dim in intensity.dims]), None


def _estimate(
    yearly: xr.Dataset, counts: list[xr.DataArray], years: int | None, smoothing: float
) -> tuple[xr.DataArray, xr.DataArray]:
    sampled = yearly.get("sampled", counts[0])
    sampled = sampled.sum([dim for dim in CELLS if dim in sampled.dims]).astype(np.float64)
    *cells, sampled = (
        array if "period" in array.dims else array.expand_dims("period")
        for array in (*(_with_time(count) for count in counts), sampled.reset_coords(drop=True))
    )
    intensity, pooled = apply(
        latest_intensities,
        [*((array, ["period", *CELLS]) for array in cells), (sampled, ["period"])],
        [CELLS, []],
        years=years,
        smoothing=float(smoothing),
    )
    return (intensity if "duration" in counts[0].dims else intensity.squeeze("duration")), pooled


def _with_time(count: xr.DataArray) -> xr.DataArray:
    cells = _cells(count)
    return cells.assign_coords(period=count["period"].values) if "period" in count.dims else cells


def _women(
    yearly: xr.Dataset, start: int | None, attrs: dict[str, Any], inferred: bool
) -> tuple[xr.DataArray, xr.DataArray, tuple[int, int], dict[str, Any]]:
    """The women to start from, their year, the years that this can lie between, and notes."""
    by_cohort = inferred and lexis_of(yearly) == "period-cohort"
    if "women" in yearly and "parity" in yearly["women"].dims:
        women = guard(yearly["women"])
    elif "exposure_by_parity" in yearly and by_cohort:
        # Those who reach an age in the year have it as the year ends.
        women = guard(yearly["exposure_by_parity"])
        women = (
            women.assign_coords(period=women["period"] + 1) if "period" in women.coords else women
        )
        attrs = add_note(attrs, "estimated", _FROM_EXPOSURE)
    elif "exposure_by_parity" in yearly:
        squares = to_lexis(yearly[["exposure_by_parity"]], "period-age")
        women = _next_new_year(guard(squares["exposure_by_parity"]))
        women = women.reindex(age=yearly["age"].values, fill_value=0.0)
        attrs = add_note(attrs, "estimated", _FROM_EXPOSURE)
    else:
        raise FertError(
            f"{_PURPOSE} needs 'women' on 1 January by age, parity and duration, as tabulating "
            f"birth histories gives them, or a series of rates by order. "
            f"The dataset has {list(yearly.data_vars)}."
        )
    if "period" in women.dims and start is None:
        period, core = women["period"].values, [dim for dim in CELLS if dim in women.dims]
        last, year = apply(_last_count, [(women, ["period", *core])], [core, []], period=period)
        return last, year.reset_coords(drop=True), (int(period[0]), int(period[-1])), attrs
    if "period" in women.dims:
        if start not in women["period"].values:
            raise FertError(f"There are no women on 1 January {start}. Choose another start.")
        women = women.sel(period=start)
    date = women.attrs.get("date", women.coords.get("period"))
    if date is None or isinstance(date, str):
        if start is None:
            raise FertError("The women have no date. Pass start=, the year of their 1 January.")
        date = start
    start = round(float(date)) if start is None else int(start)
    if float(date) != start:
        note = f"the women of {float(date):.2f} stand for those of 1 January {start}"
        attrs = add_note(attrs, "assumed", note)
    return women, xr.DataArray(float(start)), (start, start), attrs


def _next_new_year(exposure: xr.DataArray) -> xr.DataArray:
    """Women by age at the end of a year, who were half of two neighbouring ages in its middle."""
    size = exposure.sum([d for d in CELLS[1:] if d in exposure.dims])
    younger = size.shift(age=1)
    women = exposure * (1 + ratio(younger.where(younger > 0), size).fillna(1.0)) / 2
    return women.assign_coords(period=women["period"] + 1) if "period" in women.coords else women


def _last_count(women: np.ndarray, *, period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last count that is whole: in a survey, not only of those interviewed after New Year."""
    total = np.nansum(women.reshape(*women.shape[:2], -1), axis=-1)
    rows = np.arange(len(women))
    last = period.size - 1 - (total > 0)[:, ::-1].argmax(axis=1)
    before = np.maximum(last - 1, 0)
    partial = total[rows, last] < _WHOLE_COUNT * total[rows, before]
    last = np.where(partial & (period[last] == period[before] + 1), before, last)
    return women[rows, last].astype(np.float64), np.where(total.any(axis=1), period[last], np.nan)


def latest_intensities(
    births: np.ndarray,
    exposure: np.ndarray,
    sampled: np.ndarray,
    *,
    years: int | None,
    smoothing: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Intensities (batch, age, parity, duration), and how many years were pooled for them.

    `births` and `exposure` are (batch, period, age, parity, duration), and `sampled` is the
    unweighted births of each period. A cell with B births, where a smooth model m expects M, gets
    m × (B + k) / (M + k), with k = `smoothing` unweighted births. Each order keeps its births.
    """
    known = ~np.isnan(births + exposure)
    usable = np.where(known, exposure, 0).sum(axis=(2, 3, 4)) > 0
    sampled = np.where(usable, np.nan_to_num(sampled), 0)
    later_years, later_births = (x[:, ::-1].cumsum(axis=1)[:, ::-1] - x for x in (usable, sampled))
    used = usable & (later_years < (years or _MOST_YEARS))
    if years is None:
        used &= later_births < _ENOUGH_BIRTHS
    cells = known & used[..., None, None, None]
    top, bottom = births.sum(axis=1, where=cells), exposure.sum(axis=1, where=cells)
    rate = _share(top, bottom)
    if smoothing > 0:
        weight = _share(top.sum(axis=(1, 2, 3)), sampled.sum(axis=1, where=used), empty=1.0)
        weight = np.where(weight > 0, weight, 1.0)[:, None, None, None]
        model, prior = _smooth_model(top / weight, bottom / weight), smoothing * weight
        rate = model * (top + prior) / (model * bottom + prior)
        wanted, got = (x.sum(axis=(1, 3), keepdims=True) for x in (top, rate * bottom))
        rate *= _share(wanted, got, empty=1.0)
    seen = bottom.sum(axis=(2, 3), keepdims=True) > 0
    # The oldest age of a survey can be empty. Any other hole in the data stays one.
    seen[:, -1] |= seen[:, -2] & (smoothing > 0)
    return np.where(seen, rate, np.nan), used.sum(axis=1).astype(np.float64)


def _smooth_model(births: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """First births as a moving average over age; later ones as age × parity × duration effects.

    One birth is added to both sides of each effect, so that one with no data behind it stays at 1.
    """
    model = np.zeros_like(births)
    model[:, :, :1, :1] = _share(
        _moving_sum(births[:, :, :1, :1]), _moving_sum(exposure[:, :, :1, :1])
    )
    top, bottom = births[:, :, 1:], exposure[:, :, 1:]
    level = _share(top.sum(axis=(1, 2, 3)), bottom.sum(axis=(1, 2, 3)))[:, None, None, None]
    expected = bottom * level
    observed = [np.einsum(f"bxpd->b{axis}", top) for axis in "xpd"]
    age, parity, duration = (np.ones_like(margin) for margin in observed)
    for _ in range(_SWEEPS):
        by_cell = (expected * duration[:, None, None]).sum(axis=3)
        by_age = np.einsum("bxp,bp->bx", by_cell, parity)
        age = (_moving_sum(observed[0]) + 1) / (_moving_sum(by_age) + 1)
        parity = (observed[1] + 1) / (np.einsum("bxp,bx->bp", by_cell, age) + 1)
        weight = age[:, :, None] * parity[:, None]
        duration = (observed[2] + 1) / (np.einsum("bxpd,bxp->bd", expected, weight) + 1)
    model[:, :, 1:] = level * weight[..., None] * duration[:, None, None]
    return model


def _moving_sum(counts: np.ndarray) -> np.ndarray:
    from scipy.ndimage import convolve1d

    return convolve1d(counts, _NEIGHBOURS, axis=1, mode="constant")


def _share(top: np.ndarray, bottom: np.ndarray, empty: float = 0.0) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, empty), where=bottom > 0)
