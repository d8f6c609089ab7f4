"""Births by order from past births and constant schedules.

`births` is (batch, year, 1 + parity): all births, then each order. Both forms fill it in place
after each population's `jump_off`, an index. Schedules are (batch, parity, interval), without NaN.
"""

import numpy as np
import xarray as xr

from xfert.core.ages import fill_outer_ages, select_ages
from xfert.core.apply import apply, guard
from xfert.core.dataset import last_parity_open, require_parities, tidy, widths
from xfert.core.labels import collect, flag, label, provenance
from xfert.errors import FertError, choose
from xfert.lexis.rates import find, holds_all_orders
from xfert.lexis.shapes import in_periods
from xfert.models.feeney.schedules import (
    Schedules,
    feeney_schedules,
    girls_share,
    lotka_schedules,
    refuse_survival,
    settle,
)
from xfert.models.feeney.stable import stable_shares
from xfert.models.years import last_known, projected_years
from xfert.schema import REPRODUCTIVE_AGES, Status

#: Recent births by order must add up to all births within this share.
_UNEQUAL = 0.01


def project_births(
    ds: xr.Dataset,
    *,
    until: int,
    method: str = "feeney",
    form: str = "cohort",
    women: xr.DataArray | None = None,
    sex_ratio: float = 1.05,
    survival: float | xr.DataArray | None = None,
) -> xr.Dataset:
    """Project the births of a closed population by order (Feeney 1983).

    Bᵢ₊₁(t) = Σ Bᵢ(t − d) ψᵢ(d), where B₀ is all births, and d starts at 0. Each population goes
    on from its own last year of births, with its latest schedules.

    Parameters
    ----------
    ds
        `progression`, with `births` and `births_by_order` by period, with or without ages. They
        must reach back as far as the schedules do: about 45 years in all, and 10 by order. Years
        without orders are shared out as in the stable population, and the result is flagged.
        So is one whose orders do not add up to all births.
    until
        The last year to project.
    method
        ``"lotka"`` projects all births from age alone, as `stable_population` describes.
    form
        ``"period"`` gives the same births by moving women through parities and intervals, and
        returns them too, as `women_by_interval`.
    women
        For the period form: women by age, parity and duration on the 1 January after the last
        births. They replace those that past births imply, at the ages that they cover.
    sex_ratio, survival
        As in `stable_population`. The period form uses `sex_ratio` to count the girls.

    Returns
    -------
    xarray.Dataset
        `births`, `births_by_order` and `observed` by period; the stable `growth_rate` r; and
        `growth_corrected_births`, B(t) exp(−r (t − jump-off)), which tends to a constant.

    Examples
    --------
    >>> import xarray as xr, xfert
    >>> past = xr.DataArray(1000.0, [("period", range(1920, 1971))])
    >>> usa = xfert.example("feeney").assign(births=past)
    >>> round(float(usa.fert.project_births(until=2100).births[-1]))
    2207
    """
    ds = tidy(ds)
    choose("form", form, ("cohort", "period"))
    if choose("method", method, ("feeney", "lotka")) == "lotka":
        if form == "period":
            raise FertError("The period form follows parities, so it needs method='feeney'.")
        schedules = lotka_schedules(ds, sex_ratio, survival)
    else:
        schedules = feeney_schedules(ds)
        refuse_survival(survival, schedules.origin)
    if women is not None and form != "period":
        raise FertError("women= is the start of the period form. Pass form='period' with it.")
    psi = last_known(schedules.psi, ["parity", "interval"])
    total, orders = _past_births(ds, schedules)
    years = projected_years(total["period"].values, until)
    inputs = [
        (total.reindex(period=years), ["period"]),
        (orders.reindex(period=years), ["period", "parity"]),
        (psi, ["parity", "interval"]),
    ]
    if women is not None:
        inputs.append((_by_interval(women, psi, schedules.open_last), ["parity", "interval"]))
    stocks = [["period", "parity", "interval"]] if form == "period" else []
    births, by_order, corrected, rate, observed, status, *stock = apply(
        _project,
        inputs,
        [["period"], ["period", "parity"], ["period"], [], ["period"], [], *stocks],
        dtypes=[np.float64] * 4 + [np.bool_, np.int8] + [np.float64] * len(stocks),
        open_last=schedules.open_last,
        girls=girls_share(sex_ratio) if form == "period" else None,
        by_order=schedules.by_order,
    )
    settings = {**provenance(ds), "method": method, "form": form, "schedules": schedules.origin}
    results = [
        label(births, "births", **settings),
        label(corrected, "growth_corrected_births"),
        label(rate, "growth_rate"),
        label(observed, "observed", long_name="whether the year was observed"),
        *(label(s, "women_by_interval") for s in stock),
        flag(status),
    ]
    if schedules.by_order:
        results.insert(1, label(by_order, "births_by_order", **settings))
    if form == "period" or schedules.origin == "asfr":
        settings["sex_ratio"] = sex_ratio
    return collect(*results, **settings).sel(period=slice(None, until))


def _past_births(ds: xr.Dataset, schedules: Schedules) -> tuple[xr.DataArray, xr.DataArray]:
    """All births by period, and those of the schedules' orders, NaN if there are none."""
    total, orders = _series(ds, "births"), _series(ds, "births_by_order")
    if total is None and orders is not None and holds_all_orders(orders):
        total = orders.sum("parity", skipna=False)
    if total is None or "period" not in total.dims or (widths(total, "period") != 1).any():
        raise FertError(
            "Projecting births needs past 'births' of all orders, by single years of 'period'. "
            f"The dataset has {list(ds.data_vars)}. Add them with ds.assign(births=...)."
        )
    total = total.drop_vars("period_width", errors="ignore")
    if orders is None or not schedules.by_order:
        labels = schedules.psi["parity"].reset_coords(drop=True)
        return total, xr.full_like(total, np.nan).expand_dims(parity=labels.values)
    return total, orders.drop_vars("period_width", errors="ignore")


def _series(ds: xr.Dataset, name: str) -> xr.DataArray | None:
    """Births of all ages and durations together."""
    if name in ds and "age" not in ds[name].coords.dims:
        births = guard(ds[name]).astype(np.float64)
        return births.drop_vars("lexis", errors="ignore")
    counts = ds.drop_vars([n for n, array in ds.data_vars.items() if "age" not in array.dims])
    if not {"births", "births_by_order", "exposure", "exposure_by_parity"} & set(counts.data_vars):
        return None
    found = find(in_periods(counts), name)
    if found is None:
        return None
    births = fill_outer_ages(select_ages(found, None)).sum("age", skipna=False)
    return births.drop_vars("lexis", errors="ignore").astype(np.float64)


def _by_interval(women: xr.DataArray, psi: xr.DataArray, open_last: bool) -> xr.DataArray:
    """Counted women, by the interval that a birth in the coming year would have."""
    if not isinstance(women, xr.DataArray) or not {"age", "parity", "duration"} <= set(women.dims):
        raise FertError("women must be a DataArray over 'age', 'parity' and 'duration'.")
    women = guard(tidy(women.to_dataset(name="women"))["women"])
    require_parities(women, "The period form")
    age, duration = women["age"].values, women["duration"].values
    if "period" in women.dims or (np.diff(age) != 1).any() or duration[-1] != duration.size - 1:
        raise FertError(
            "women must be those of one 1 January, by single years of age and of duration from 0."
        )
    parities = psi.sizes["parity"]
    if women.sizes["parity"] < parities + (last_parity_open(women) and not open_last):
        raise FertError(f"women must tell apart every parity up to {parities - 1}, as ψ does.")
    (counted,) = apply(
        _over_intervals,
        [(women.drop_vars(["period", "lexis"], errors="ignore"), ["age", "parity", "duration"])],
        [["parity", "interval"]],
        sizes={"parity": parities, "interval": psi.sizes["interval"]},
        age=age,
        shape=(parities, psi.sizes["interval"]),
        open_last=open_last,
    )
    return counted


def _over_intervals(
    women: np.ndarray, *, age: np.ndarray, shape: tuple[int, int], open_last: bool
) -> np.ndarray:
    """The open duration is spread evenly over those that lie after the women's 15th birthday."""
    parities, intervals = shape
    interval, last = np.arange(intervals), women.shape[-1] - 1
    women = np.where(
        np.isnan(women)
        & ((age < REPRODUCTIVE_AGES[0]) | (age > REPRODUCTIVE_AGES[1]))[:, None, None],
        0,
        women,
    )
    span = np.maximum(age - REPRODUCTIVE_AGES[0] - last, 1)[:, None]
    result = np.zeros((len(women), women.shape[2], max(intervals, last + 1)))
    result[:, :, 1 : last + 1] = women[..., :-1].sum(axis=1)
    share = ((interval > last) & (interval <= last + span)) / span
    result = result[:, :, :intervals] + np.einsum("bap,ai->bpi", women[..., -1], share)
    result[:, 0, 1:] = np.nan
    seen = (age + 1 < intervals) & (age >= REPRODUCTIVE_AGES[0])
    result[:, 0, age[seen] + 1] = women[:, seen, 0].sum(axis=-1)
    if open_last:
        result[:, parities - 1] += result[:, parities:].sum(axis=1)
    return result[:, :parities]


def _project(
    total: np.ndarray,
    orders: np.ndarray,
    psi: np.ndarray,
    counted: np.ndarray | None = None,
    *,
    open_last: bool,
    girls: float | None,
    by_order: bool,
) -> tuple[np.ndarray, ...]:
    psi, usable, status = settle(psi, open_last)
    rate, shares = stable_shares(psi, open_last)
    observed, year = ~np.isnan(total), np.arange(total.shape[1])
    jump_off = np.where(observed, year, -1).max(axis=1)
    no_orders = np.isnan(orders).all(axis=-1, keepdims=True)
    filled = np.where(no_orders, total[..., None] * shares[:, None], orders)
    births = np.concatenate([total[..., None], filled], axis=-1)
    stock = []
    if girls is None:
        cohort_form(births, psi, jump_off, open_last)
    else:
        stock = [period_form(births, psi, jump_off, open_last, girls, counted)]
        stock[0][~usable] = np.nan
    past = year <= jump_off[:, None]
    births[~past & ~(usable & (jump_off >= 0))[:, None]] = np.nan
    # Only the orders of the years that the intervals reach back to bear on the projection.
    reach = np.where(psi[:, 1:].any(axis=1), np.arange(psi.shape[-1]), 0).max(axis=-1)
    recent = past & (year > (jump_off - reach)[:, None])
    shared_out = by_order & (counted is None) & (no_orders[..., 0] & recent).any(axis=1)
    # Joining births with schedules that have fewer parities silently cuts off the higher orders.
    excess = orders.sum(axis=-1) - total
    unequal = (((np.abs(excess) if open_last else excess) > _UNEQUAL * total) & recent).any(axis=1)
    begun = np.maximum.accumulate(observed, axis=1)
    failed = usable & (np.isnan(births[..., 0]) & ~past).any(axis=1)
    short = begun.sum(axis=1) - (~past).sum(axis=1) < _reach_of_first(psi)
    status = np.select(
        [
            jump_off < 0,
            failed & short,
            failed,
            usable & unequal,
            (status == Status.OK) & shared_out,
        ],
        [
            Status.NO_DATA,
            Status.SERIES_TOO_SHORT,
            Status.GAP_IN_DATA,
            Status.INCONSISTENT_DATA,
            Status.NO_BIRTH_ORDER,
        ],
        status,
    ).astype(np.int8)
    corrected = births[..., 0] * np.exp(-rate[:, None] * (year - jump_off[:, None]))
    orders = np.where(past[..., None], orders, births[..., 1:])
    return births[..., 0], orders, corrected, rate, observed, status, *stock


def _reach_of_first(psi: np.ndarray) -> np.ndarray:
    return np.where(psi[:, 0] > 0, np.arange(psi.shape[-1]), 0).max(axis=-1)


def cohort_form(births: np.ndarray, psi: np.ndarray, jump_off: np.ndarray, open_last: bool) -> None:
    """Bᵢ₊₁(t) = Σ Bᵢ(t − d) ψᵢ(d), from the births of earlier years."""
    batch, parities, intervals = psi.shape
    before = np.full((batch, intervals, parities + 1), np.nan)
    series = np.concatenate([before, births], axis=1)
    for year in range(jump_off.min() + 1, births.shape[1]):
        earlier = _entrants(series[:, intervals + year - 1 : year : -1], open_last)
        due = _times(earlier.swapaxes(1, 2), psi[:, :, 1:]).sum(axis=-1)
        ahead = year > jump_off
        series[ahead, intervals + year] = _within_year(due, psi[:, :, 0], open_last)[ahead]
    births[:] = series[:, intervals:]


def period_form(
    births: np.ndarray,
    psi: np.ndarray,
    jump_off: np.ndarray,
    open_last: bool,
    girls: float,
    counted: np.ndarray | None = None,
) -> np.ndarray:
    """Move women through parity and interval, and return them as (batch, year, parity, interval).

    They are the women of 1 January, by the interval that a birth in that year would have. They
    come from past births, except where `counted` gives them for the first projected year.
    """
    psi = psi.copy()
    psi[:, 0] /= girls
    waiting = 1 - psi.cumsum(axis=-1) + psi
    hazard = np.divide(psi, waiting, out=np.zeros_like(psi), where=waiting != 0)
    # Dividing by nobody loses the births that a ratio above 1 still asks for.
    hazard[(waiting == 0) & (psi > 0)] = np.nan
    women = np.full(psi.shape, np.nan)
    women[:, :, 0] = 0.0
    result = np.empty((len(psi), births.shape[1], *psi.shape[1:]))
    for year in range(births.shape[1]):
        if counted is not None:
            start = (year == jump_off + 1)[:, None, None] & ~np.isnan(counted)
            women = np.where(start, counted, women)
        result[:, year] = women
        ahead = year > jump_off
        due = _times(women, hazard).sum(axis=-1)
        births[ahead, year] = _within_year(due, hazard[:, :, 0], open_last)[ahead]
        women[:, :, 0] = _entrants(births[:, year], open_last)
        women[:, 0, 0] *= girls
        women[:, :, 1:] = (women * (1 - hazard))[:, :, :-1]
        women[:, :, 0] = 0.0
    return np.where(result < 0, np.nan, result)


def _entrants(births: np.ndarray, open_last: bool) -> np.ndarray:
    """Who enters each parity. The open class is also entered by its own births."""
    entrants = births[..., :-1].copy()
    if open_last:
        entrants[..., -1] += births[..., -1]
    return entrants


def _times(count: np.ndarray, share: np.ndarray) -> np.ndarray:
    """An unknown count does no harm where none of it gives birth."""
    return np.where(share == 0, 0.0, count * share)


def _within_year(due: np.ndarray, at_once: np.ndarray, open_last: bool) -> np.ndarray:
    """Add the births that follow another in the same year, order by order, and the total."""
    for parity in range(1, due.shape[1]):
        due[:, parity] += _times(due[:, parity - 1], at_once[:, parity])
    if open_last:
        due[:, -1] /= 1 - at_once[:, -1]
    return np.concatenate([due.sum(axis=1, keepdims=True), due], axis=1)
