"""Life tables of the interval to the next birth, for parity cohorts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.arguments import span, whole
from xfert.core.labels import collect, flag, label
from xfert.core.limits import LABELS, check_grid
from xfert.errors import FertError
from xfert.histories.women import By, Lives, Pair, lives_of, whole_groups, year_of
from xfert.schema import Status


@dataclass(frozen=True)
class Spells:
    """Stays at a parity: whose they are, and the dates of the births that open and close them."""

    woman: np.ndarray
    parity: np.ndarray
    begin: np.ndarray
    #: NaN if she has had no further birth.
    end: np.ndarray

    def take(self, among: np.ndarray) -> "Spells":
        return Spells(self.woman[among], self.parity[among], self.begin[among], self.end[among])


def parity_cohorts(
    ds: xr.Dataset,
    *,
    by: By = None,
    periods: Pair = None,
    period_width: int | None = 5,
    ages: Pair = None,
    age_width: int | None = None,
    last_parity: int = 4,
    last_duration: int = 9,
) -> xr.Dataset:
    """Follow the women who had their j-th birth in a period until their next one.

    The table is the product-limit (Kaplan-Meier) estimate, in steps of a month. A
    woman who has not gone on stays at risk until the interview, and a late entrant counts from
    her entry. The table is missing past the longest duration seen.

    Parameters
    ----------
    ds
        Birth histories, as `read_histories` gives them.
    by
        One or more columns, each of which becomes a dimension.
    periods, period_width
        The first and the last year of the birth that starts the interval, and the years in each
        parity cohort. A width of None pools them.
    ages, age_width
        The same for the age at that birth. A survey lacks the older mothers of earlier years, so
        cap the age for a trend: `highest_age_covered` says how high the cap can be.
    last_parity, last_duration
        The last of each. Neither is open, so by default the table covers ten years.

    Returns
    -------
    xarray.Dataset
        By duration: `progressed`, `birth_probability` and `at_risk`. For each parity cohort:
        `ppr`, `median_interval`, `mothers`, `unweighted_mothers` and `status`.

    Examples
    --------
    >>> import xfert
    >>> table = xfert.example("histories").fert.parity_cohorts(ages=(15, 29))
    >>> table.progressed.sel(duration=4).dims  # the share who go on within five years
    ('period', 'parity')
    """
    lives = lives_of(ds, by, "A parity cohort's life table", by_unit=True)
    parities = whole("last_parity", last_parity, 1, LABELS["parity"][1])
    durations = whole("last_duration", last_duration, 0, 60) + 1
    spells = spells_of(lives, 1, parities)
    spells = spells.take(spells.begin < lives.exit[spells.woman])
    starts = {
        "period": (year_of(spells.begin), periods, period_width),
        "age": ((spells.begin - lives.born[spells.woman]) // 12, ages, age_width),
    }
    cell, inside = lives.group[spells.woman], np.ones(spells.woman.size, dtype=bool)
    axes, attached = dict(lives.coords), dict[str, Any]()
    for dim, (values, bounds, width) in starts.items():
        if bounds is not None:
            first, last = span(f"{dim}s", bounds, *LABELS[dim])
            inside &= (values >= first) & (values <= last)
        if not inside.any():
            raise FertError("No birth starts an interval in the periods and ages asked for.")
        if width is not None:
            axes[dim] = _groups(dim, values[inside], bounds, whole(f"{dim}_width", width, 1, 100))
            attached |= {f"{dim}_width": (dim, np.full(axes[dim].size, width))} if width > 1 else {}
            cell = cell * axes[dim].size + (values.astype(np.int64) - axes[dim][0]) // width
    shape = (lives.groups, *(axes[d].size for d in starts if d in axes), parities, 12 * durations)
    cell = cell * parities + spells.parity - 1
    table = _table(lives, spells.take(inside), cell[inside], shape)
    axes |= {"parity": np.arange(1, parities + 1), "duration": np.arange(durations)}
    attached |= {"order": ("parity", axes["parity"] + 1), "lexis": "period-age"}
    result = arrange(table, axes).assign_coords(attached).assign_attrs(lives.attrs)
    return _labelled(result, lives, periods, ages)


def arrange(arrays: dict[str, np.ndarray], axes: dict[str, np.ndarray]) -> xr.Dataset:
    """Arrays whose flat order is that of `axes`. One that is too small lacks the last of them."""
    dims, shape = list(axes), [len(labels) for labels in axes.values()]
    rank = max(array.ndim for array in arrays.values())
    kept = {name: len(dims) - (rank - array.ndim) for name, array in arrays.items()}
    return xr.Dataset({n: (dims[:k], arrays[n].reshape(shape[:k])) for n, k in kept.items()}, axes)


def _groups(dim: str, values: np.ndarray, bounds: Pair, width: int) -> np.ndarray:
    if bounds is None:
        return np.arange(int(values.min()) // width * width, int(values.max()) + 1, width)
    first, last = whole_groups(f"{dim}s", bounds, width)
    return np.arange(first, last + 1, width)


def _table(
    lives: Lives, spells: Spells, cell: np.ndarray, shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    woman, weights = spells.woman, lives.weights[:, spells.woman]
    closed = spells.end < lives.births_end[woman]
    low = np.maximum(lives.entry[woman] - spells.begin, 0)
    month = np.where(closed, np.floor(spells.end - spells.begin), np.nan)
    high = np.where(closed, month + 1, lives.exit[woman] - spells.begin)
    weights = weights * (seen := ~(spells.end < lives.entry[woman]))
    if jackknife := lives.jackknife:
        jackknife.check(math.prod(shape))
        cell = cell + jackknife.unit[woman] * math.prod(shape[:-1])
        shape = (jackknife.stratum.size, *shape)
    present, ended = at_risk(cell, low, high, weights, shape), events(cell, month, weights, shape)
    mothers = totals(cell, weights, shape[:-1])
    unweighted = totals(cell, np.broadcast_to(seen, weights.shape), shape[:-1])
    if jackknife:
        present, ended, mothers = (jackknife.replicate(a[0]) for a in (present, ended, mothers))
        unweighted = np.broadcast_to(unweighted.sum(axis=1), mothers.shape)
    left = survival(ended, present)
    yearly = left[..., 11::12]
    opening = np.concatenate([np.ones_like(yearly[..., :1]), yearly[..., :-1]], axis=-1)
    return {
        "progressed": 1 - yearly,
        "birth_probability": 1 - yearly / np.where(opening > 0, opening, np.nan),
        "at_risk": present[..., ::12],
        "ppr": 1 - yearly[..., -1],
        "median_interval": _median(left, lives.monthly) / 12,
        "mothers": mothers,
        "unweighted_mothers": unweighted,
    }


def _median(left: np.ndarray, monthly: bool) -> np.ndarray:
    """The month in which survival passes one half. A difference of months is a midpoint."""
    step = np.argmax(left <= 0.5, axis=-1)[..., None]
    after = np.take_along_axis(left, step, axis=-1)
    before = np.where(step > 0, np.take_along_axis(left, step - 1, axis=-1), 1.0)
    fall = np.where(after <= 0.5, before - after, np.nan)
    return np.maximum(step + (before - 0.5) / fall - 0.5 * monthly, 0)[..., 0]


#: Results whose meaning here is narrower than in a fertility table.
_LONG_NAMES = {
    "birth_probability": "probability of the next birth at the duration",
    "ppr": "share who have had the next birth by the end of the last duration",
}


def _labelled(table: xr.Dataset, lives: Lives, periods: Pair, ages: Pair) -> xr.Dataset:
    settings = {"method": "kaplan-meier", "periods": periods, "ages": ages}
    names = (
        "progressed",
        "birth_probability",
        "at_risk",
        "ppr",
        "median_interval",
        "mothers",
        "unweighted_mothers",
    )
    columns = [label(table[n], n, table, long_name=_LONG_NAMES.get(n), **settings) for n in names]
    if "period" in table.dims:
        highest = table["period"] - int(year_of(lives.extent.first_born)) - 2
        columns.append(label(highest, "highest_age_covered"))
    status = xr.where(table["ppr"].isnull(), Status.UNFINISHED, Status.OK)
    status = status.where(table["mothers"] > 0, Status.NO_DATA)
    return collect(*columns, flag(status), like=table, **settings)


def spells_of(lives: Lives, first: int, last: int | None) -> Spells:
    """The spells at parities `first` to `last`. That at parity 0 opens with her own birth.

    Those that open with an undated birth are left out.
    """
    dates = np.column_stack([lives.born, lives.births, np.full(lives.born.size, np.nan)])
    woman, parity = np.nonzero(~np.isnan(dates[:, first : None if last is None else last + 1]))
    parity = parity + first
    spells = Spells(woman, parity, dates[woman, parity], dates[woman, parity + 1])
    if lives.known_from is None:
        return spells
    return spells.take((parity == 0) | ~(spells.begin < lives.known_from[woman]))


def totals(cell: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each row of `weights`, their sums in the flat cells of `shape`."""
    check_grid({"weights": len(weights), "cells": math.prod(shape)}, "The life table")
    sums = [np.bincount(cell, weight, math.prod(shape)) for weight in weights]
    return np.array(sums, dtype=np.float64).reshape(len(weights), *shape)


def at_risk(
    cell: np.ndarray, low: np.ndarray, high: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The weight under observation in each step, which is the last axis of `shape`.

    A spell in `cell` is observed from step `low` to step `high`, and counts in part for a step
    that it is observed in part.
    """
    steps, wide = shape[-1], (*shape[:-1], shape[-1] + 1)

    def before(time: np.ndarray) -> np.ndarray:
        whole, part = np.divmod(np.clip(time, 0, steps), 1)
        at = cell * (steps + 1) + whole.astype(np.int64)
        later = totals(at, weights, wide)[..., :0:-1].cumsum(axis=-1)[..., ::-1]
        return later + totals(at, weights * part, wide)[..., :-1]

    stayed = before(np.maximum(low, high))
    present = stayed - before(low)
    return np.where(present > 1e-10 * stayed, present, 0.0)


def events(
    cell: np.ndarray, step: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The weight of the spells that end in each step. A `step` of NaN is none."""
    seen = step < shape[-1]
    return totals(cell[seen] * shape[-1] + step[seen].astype(np.int64), weights[:, seen], shape)


def survival(
    ended: np.ndarray, present: np.ndarray, empty: np.ndarray | bool = False
) -> np.ndarray:
    """The share who have had no birth by the end of each step: Π (1 − ended/present).

    It is missing from the first step in which nobody was observed, unless it has reached zero, or
    `empty` says that the step has no births.
    """
    stay = np.clip(1 - ended / np.where(present > 0, present, 1), 0, 1)
    stay[stay < 1e-10] = 0.0
    share = stay.cumprod(axis=-1)
    unknown = np.logical_or.accumulate((present == 0) & (share > 0) & ~np.asarray(empty), axis=-1)
    return np.where(unknown, np.nan, share)
