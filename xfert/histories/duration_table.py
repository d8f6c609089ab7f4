"""Period measures that take in the time since the last birth."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, exact_ages, require_early_start, select_ages
from xfert.core.apply import apply, ratio
from xfert.core.dataset import last_parity_open, lexis_of, require_parities, time_of, widths
from xfert.core.labels import add_note, collect, flag, label
from xfert.core.prepare import prepare
from xfert.core.status import coverage, gravest_of
from xfert.errors import FertError, choose
from xfert.kernels import duration_table as kernels
from xfert.kernels.fertility_table import LATE, NEEDED
from xfert.lexis.rates import find, holds_all_orders, variable
from xfert.lexis.shapes import in_periods
from xfert.measures.assumed_start import flag_assumed
from xfert.measures.durations import INFERRED, Input, each_population, history_of, infer_durations
from xfert.measures.increments import CONVENTIONS, age_roles, as_float
from xfert.measures.parity_exposure import can_estimate, explain_missing, with_intensity
from xfert.measures.summary import distribution_of, ratios_of
from xfert.schema import INPUTS, Status

_CELL, _BY_YEAR = ["age", "parity", "duration"], ["period", "parity"]
#: An open parity with a higher sum of intensities than this has over 50 births a mother.
_ENDLESS = 4.0
#: A ratio over fewer years than these is flagged, if it leaves out this share of later births.
_USUAL_YEARS, _LEFT_OUT = 10, 0.1
_USABLE = (Status.OK, Status.LATE_AGES_UNKNOWN)
#: Populations whose inferred durations are held in memory together.
_AT_ONCE = 12


def period_progression(ds: xr.Dataset, *, ages: Ages = None) -> xr.Dataset:
    """Period parity progression ratios, and the PDTFR = a₀ + a₀a₁ + … that they imply.

    a_j = 1 − Π_d (1 − q_j(d)), with q = 1 − exp(−m). For mothers, d is the duration and m pools
    all ages. For the childless, d is the age. The open last duration is left out, so with
    `tabulate`'s default a ratio is the progression within ten years. If durations end sooner, as
    in truncated histories, and a tenth of the births come later, the status is `unfinished`.

    Parameters
    ----------
    ds
        Births and exposure by age, parity and duration, as `tabulate` gives them. From a
        series of rates by order, the durations are those of `infer_durations`.
    ages
        The first and the last age to include.

    Returns
    -------
    xarray.Dataset
        `ppr`, `pdtfr`, `pdtfr_by_order`, `parity_distribution` and `status`. An open last parity
        has the ratio a/(1 − a), which counts all later births.

    Examples
    --------
    >>> import xfert
    >>> counts = xfert.example("histories").fert.tabulate(window=60)
    >>> counts.fert.period_progression().ppr.dims
    ('parity',)
    """
    purpose = "A period progression ratio"
    data = _with_durations(_in_own_layout(ds))
    counts = _births(data, purpose), variable(data, "exposure_by_parity", purpose, duration=True)
    births, exposure = (_by_duration(count, ages, purpose) for count in counts)
    totals, status = apply(
        _progression,
        [(births, _CELL), (exposure, _CELL)],
        [["parity"], []],
        dtypes=[np.float64, np.int8],
        **_settings(births),
    )
    return _result("pdtfr", totals, flag_assumed(status, ds), births, [])


def duration_table(ds: xr.Dataset, *, method: str = "hfd", ages: Ages = None) -> xr.Dataset:
    """The fertility table by age, parity and duration together, whose total is the PADTFR.

    Each year, women have births, and the rest move to the next duration. Where duration has no
    effect, the table is that of `fertility_table` with the same `method`. A cell without exposure
    takes the intensity of its age and parity over all durations, or zero if that has none either.

    Parameters
    ----------
    ds
        Intensities, or births and exposure, by age, parity and duration. An age group's
        intensities hold for each of its years. From a series of rates by order, the durations
        are those of `infer_durations`.
    method
        As in `fertility_table`, except that no intensity is counted as zero for being high or
        thin. ``"exponential"`` allows one birth a year, and so loses about half of the twins.
        ``"hfd"`` is up to 1% too high where closed parities have intensities near 0.4.
    ages
        The first and the last age of the table.

    Returns
    -------
    xarray.Dataset
        `padtfr` and `mean_age`, also `_by_order`; `ppr`, `parity_distribution` and `status`.

    Examples
    --------
    >>> import xfert
    >>> counts = xfert.example("histories").fert.tabulate(window=60)
    >>> 1 < float(counts.fert.duration_table().padtfr) < 3
    True
    """
    choose("method", method, CONVENTIONS)
    rate, inputs, history = _intensities(ds, ages, "A table by duration")
    totals, aged, status = apply(
        _table,
        inputs,
        [["parity"], ["parity"], []] if history is None else [_BY_YEAR, _BY_YEAR, ["period"]],
        dtypes=[np.float64, np.float64, np.int8],
        history=history,
        convention=CONVENTIONS[method],
        first_age=float(exact_ages(rate)[0] - (widths(rate)[0] - 1) / 2),
        **_settings(rate),
    )
    if history is not None:
        status = explain_missing(status, in_periods(prepare(ds)), rate)
    means = [label(ratio(aged, totals), "mean_age_by_order", rate)]
    if holds_all_orders(rate):
        means.append(label(ratio(aged.sum("parity"), totals.sum("parity")), "mean_age", rate))
    return _result("padtfr", totals, flag_assumed(status, ds), rate, means, method=method)


def _intensities(
    ds: xr.Dataset, ages: Ages, purpose: str
) -> tuple[xr.DataArray, list[Input], dict[str, Any] | None]:
    """The intensities, the inputs of `_table`, and the settings with which it infers durations.

    A series by period gets them inside the chunk, a few populations at a time, to save memory.
    """
    data = _in_own_layout(ds)
    if "duration" not in data.dims and can_estimate(data) and time_of(data) == "period":
        data = with_intensity(data)
        whole = variable(data, "intensity", purpose)
        rate = select_ages(whole, ages)
        require_early_start(rate, purpose)
        inputs, history = history_of(data, None)
        history["kept"] = np.isin(whole["age"].values, rate["age"].values)
        rate = rate.assign_attrs(add_note(rate.attrs, "estimated", INFERRED))
        return rate, [(as_float(whole), inputs[0][1]), *inputs], history
    data = _with_durations(data)
    rate = variable(data, "intensity", purpose, duration=True)
    exposure = find(data, "exposure_by_parity", duration=True)
    if exposure is not None and "duration" in exposure.dims:
        births = _births(data, purpose)
        pooled = ratio(births.sum("duration", skipna=False), exposure.sum("duration", skipna=False))
        everyone = exposure.sum(["parity", "duration"] if "parity" in exposure.dims else "duration")
        pooled = pooled.where(exposure.sum("duration") > 0, 0.0).where(everyone > 0)
        rate = label(rate.where(exposure != 0, pooled), "intensity", rate)
    rate = _by_duration(rate, ages, purpose)
    return rate, [(rate, _CELL)], None


def _in_own_layout(ds: xr.Dataset) -> xr.Dataset:
    """Data by cohort stay so, because the way to periods would pool their durations."""
    ds = prepare(ds)
    ds = ds.drop_vars([name for name in ds.data_vars if name not in INPUTS])
    return ds if time_of(ds) == "cohort" else in_periods(ds)


def _with_durations(data: xr.Dataset) -> xr.Dataset:
    return infer_durations(data) if "duration" not in data.dims and can_estimate(data) else data


def _births(data: xr.Dataset, purpose: str) -> xr.DataArray:
    """Births by duration. Rates by order have none, so intensities come before them."""
    if {"intensity", "exposure_by_parity"} <= set(data.data_vars):
        data = data.drop_vars("asfr_by_order", errors="ignore")
    return variable(data, "births_by_order", purpose, duration=True)


def _by_duration(array: xr.DataArray, ages: Ages, purpose: str) -> xr.DataArray:
    durations = array["duration"].values if "duration" in array.dims else np.arange(0)
    if durations.size < 2 or not np.array_equal(durations, np.arange(durations.size)):
        raise FertError(
            f"{purpose} needs a 'duration' dimension in single years from 0, with an open last "
            "class. h.fert.tabulate() makes one from birth histories, and "
            "ds.fert.infer_durations() from a series of rates by order and single years of age."
        )
    require_parities(array, purpose)
    array = select_ages(array, ages)
    require_early_start(array, purpose)
    return array


def _settings(array: xr.DataArray) -> dict[str, Any]:
    return {
        "years": widths(array),
        "roles": age_roles(array, late=time_of(array) != "cohort"),
        "cohort": time_of(array) == "cohort",
        "reached": lexis_of(array) == "period-cohort",
        "open_last": last_parity_open(array),
    }


def _status(unknown: np.ndarray, roles: np.ndarray, cohort: bool) -> np.ndarray:
    """The status that follows from the unknown ages of each schedule."""
    late = np.where(unknown[:, roles == LATE].any(axis=1), Status.LATE_AGES_UNKNOWN, Status.OK)
    return gravest_of(coverage(~unknown, roles == NEEDED, cohort=cohort), late)


def _known(values: np.ndarray, status: np.ndarray) -> np.ndarray:
    return np.where(np.isin(status, _USABLE)[:, None], values, np.nan)


def _progression(
    births: np.ndarray,
    exposure: np.ndarray,
    *,
    years: np.ndarray,
    roles: np.ndarray,
    cohort: bool,
    reached: bool,
    open_last: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Births per woman of each order, and the status."""
    births, exposure = births.astype(float), exposure.astype(float)
    for counts in (births, exposure):
        counts[:, :, 0, 1:] = np.nan_to_num(counts[:, :, 0, 1:])
    unknown = np.isnan(births + exposure).any(axis=(2, 3)) | ~(exposure > 0).any(axis=(2, 3))
    births[unknown] = exposure[unknown] = 0.0
    first = _rate(births[:, :, 0].sum(axis=-1), exposure[:, :, 0].sum(axis=-1)) @ years
    later = _rate(births[:, :, 1:, :-1].sum(axis=1), exposure[:, :, 1:, :-1].sum(axis=1))
    later[..., 0] *= 0.5 if reached else 1.0  # the rest of the calendar year of the birth
    hazard = np.column_stack([first, later.sum(axis=-1)])
    ratios, status = -np.expm1(-hazard), _status(unknown, roles, cohort)
    if open_last:
        ratios[:, -1] = np.expm1(np.where(hazard[:, -1] > _ENDLESS, np.nan, hazard[:, -1]))
    totals = _known(ratios.cumprod(axis=1), status)
    status[np.isnan(totals[:, -1]) & ~np.isnan(totals[:, 0])] = Status.TOO_FEW_BIRTHS
    if births.shape[-1] <= _USUAL_YEARS:
        by_duration = births[:, :, 1:].sum(axis=(1, 2))
        cut_short = by_duration[:, -1] > _LEFT_OUT * by_duration.sum(axis=1)
        status[cut_short & (status == Status.OK)] = Status.UNFINISHED
    return totals, status


def _rate(births: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Zero where nobody is at risk, and infinite where only twins have passed through."""
    return np.divide(births, exposure, out=np.where(births > 0, np.inf, 0.0), where=exposure > 0)


def _table(
    rates: np.ndarray, *past: np.ndarray, history: dict[str, Any] | None, **settings: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if history is None:
        return _tables(rates, **settings)
    history = dict(history)
    kept = history.pop("kept")
    totals, aged = np.full((2, *rates.shape[:2], rates.shape[3]), np.nan)
    status = np.full(rates.shape[:2], Status.NO_DATA, np.int8)
    populations = each_population(*past, **history)
    while some := list(itertools.islice(populations, _AT_ONCE)):
        chosen = np.zeros(status.shape, dtype=bool)
        for one in some:
            chosen[one.where] = True
        relative = np.concatenate([one.relative[:, kept] for one in some])
        relative *= rates[chosen][:, kept, :, None]
        totals[chosen], aged[chosen], status[chosen] = _tables(relative, **settings)
    return totals, aged, status


def _tables(
    rates: np.ndarray,
    *,
    years: np.ndarray,
    roles: np.ndarray,
    first_age: float,
    cohort: bool,
    **settings: Any,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Births per woman of each order, the sum of their ages, and the status."""
    unknown = np.isnan(rates)
    unknown[:, :, 0] = unknown[:, :, 0, :1]
    # A duration longer than the years since age 10 cannot occur, and may be left empty.
    unknown &= np.arange(rates.shape[-1]) <= (first_age - 10 + years.cumsum())[:, None, None]
    status = _status(unknown.reshape(*rates.shape[:2], -1).any(axis=2), roles, cohort)
    usable = np.isin(status, _USABLE)
    rates = rates[usable].astype(float, copy=False)
    rates[:, :, 0] = rates[:, :, 0, :1]
    rates[np.isnan(rates)] = 0.0
    births = np.full((len(status), years.sum(), rates.shape[2]), np.nan)
    rates = rates if (years == 1).all() else rates.repeat(years, axis=1)
    births[usable] = kernels.table_births(rates, **settings)
    return births.sum(axis=1), (first_age + np.arange(years.sum())) @ births, status


def _result(
    name: str,
    totals: xr.DataArray,
    status: xr.DataArray,
    like: xr.DataArray,
    more: list[xr.DataArray],
    **settings: str,
) -> xr.Dataset:
    settings["ages"] = age_text(like)
    columns = [
        label(totals, f"{name}_by_order", like),
        label(ratios_of(totals), "ppr", like),
        *more,
    ]
    if holds_all_orders(like):
        total = totals.sum("parity", skipna=False)
        columns.insert(0, label(total, name, like))
    if last_parity_open(like):
        columns.append(label(distribution_of(totals), "parity_distribution", like))
    columns = [column.assign_attrs(settings) for column in columns]
    return collect(*columns, flag(status), like=like, **settings)
