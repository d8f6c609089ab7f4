"""Martinelle's and Feeney's schedules, estimated from birth histories."""

from typing import Any

import numpy as np
import xarray as xr

from xfert.core.arguments import number, span, whole
from xfert.core.dataset import is_histories, parity_coords
from xfert.core.histories import INSTANT
from xfert.core.labels import collect, flag, label
from xfert.core.limits import LABELS
from xfert.core.prepare import prepare
from xfert.errors import FertError, choose
from xfert.histories import parity_cohorts as tables
from xfert.histories.parity_cohorts import arrange
from xfert.histories.women import By, Lives, Pair, lives_of, year_of
from xfert.measures.assumed_start import flag_assumed
from xfert.measures.increments import LATE_AGE
from xfert.models.feeney.schedules import feeney_schedules, girls_share
from xfert.models.martinelle.schedules import as_schedules
from xfert.schema import REPRODUCTIVE_AGES, Status

#: Ages reached and intervals run from 0 to one less than this.
_YEARS = 56
_FIRST_AGE = 12
_RELATIVE_AGES = np.arange(21) / 20
#: Martinelle's schedules are missing if more than this share of mothers could not be followed.
_MOST_LOST = 0.05
_LAST_PARITY = {"martinelle": 3, "feeney": 14}
#: A parity that fewer women reach than this share is too thin to count as unfinished.
_RARE = 0.02
#: A limit on the share who go on within the year, which a cell of one mother of twins can pass.
_MOST_AT_ONCE = 0.9


def tabulate_schedules(
    ds: xr.Dataset,
    *,
    method: str = "martinelle",
    by: By = None,
    born: Pair = None,
    periods: Pair = None,
    last_parity: int | None = None,
    last_interval: int = 10,
    age_width: int = 5,
    sex_ratio: float = 1.05,
    survival: float = 1.0,
) -> xr.Dataset:
    """Measure a model's schedules in birth histories, by life tables in calendar years.

    Of the women at a parity who are observed for a whole year, a share q(d) have the next birth
    in it, d years after the year of the last. Then ψ(d) = q(d) Π_{k<d} (1 − q(k)), so intervals
    that the interview cuts short do not bias it. There is one such table for each age at the last
    birth, so a survey's upper age limit does not bias it either.

    Parameters
    ----------
    ds
        Birth histories, as `read_histories` gives them. For Feeney's, rates by order will do: each
        period's table by duration gives its schedules, and only `sex_ratio` and `survival` apply.
    method
        ``"martinelle"`` gives the `schedules` that `convolve` and `complete` take, and `ppr`.
        ``"feeney"`` gives `progression`, for `stable_population` and Feeney's projection.
    by
        One or more columns, each of which becomes a dimension.
    born, periods
        The first and the last year of the women's birth, and of the calendar years at risk. All
        that lie within them are pooled.
    last_parity
        The last parity: by default 3 for Martinelle's. Feeney's is open, and by default 14, because
        an open class that holds many births puts them at impossible ages.
    last_interval, age_width
        For Martinelle's: the longest interval, and the years of age at the earlier birth that
        share one distribution of intervals.
    sex_ratio, survival
        For Feeney's, whose first births are counted for each person born: boys for each girl,
        and the share of girls who live to childbearing. Histories hold survivors only.

    Returns
    -------
    xarray.Dataset
        `cumulative_progression`, `interval_distribution` and `ppr` (Martinelle 1989), or
        `progression` (Feeney 1983), with `status`.

    Examples
    --------
    >>> import xfert
    >>> h = xfert.example("histories")
    >>> schedules = h.fert.tabulate_schedules(method="feeney", periods=(2015, 2019))
    >>> 0.5 < float(schedules.fert.stable_population().nrr) < 1.5
    True
    """
    choose("method", method, ("martinelle", "feeney"))
    if method == "feeney" and isinstance(ds, xr.Dataset) and not is_histories(ds):
        if any(option is not None for option in (by, born, periods, last_parity)):
            raise FertError(
                "by, born, periods and last_parity are for birth histories. With rates, select "
                "from the result, or use ds.fert.group_parities(...) first."
            )
        return _from_rates(ds, sex_ratio, survival)
    lives = lives_of(ds, by, "Tabulating schedules")
    if last_parity is None:
        last_parity = _LAST_PARITY[method]
    last = whole("last_parity", last_parity, 1, LABELS["parity"][1])
    years = _whole_years(lives, born, periods)
    settings: dict[str, Any] = {"method": method, "born": born, "periods": periods}
    if method == "feeney":
        number("survival", survival, 0, 1, positive=True)
        settings |= {"sex_ratio": sex_ratio, "survival": survival}
        result = _feeney(lives, years, last, girls_share(sex_ratio) * survival)
    else:
        steps = whole("last_interval", last_interval, 1, 40) + 1
        result = _martinelle(lives, years, last, steps, whole("age_width", age_width, 1, 50))
    result.attrs = lives.attrs
    columns = [
        label(a, str(n), result, **a.attrs, **settings) for n, a in result.items() if n != "status"
    ]
    return collect(*columns, flag(result["status"]), like=result, **settings)


def _from_rates(ds: xr.Dataset, sex_ratio: float, survival: float) -> xr.Dataset:
    ds = prepare(ds).drop_dims("interval", errors="ignore")
    psi = feeney_schedules(ds, sex_ratio, survival).psi
    lacking = psi.isnull().any(["parity", "interval"]) * np.int8(Status.NO_DATA)
    settings = {"method": "feeney", "sex_ratio": sex_ratio, "survival": survival}
    return collect(psi, flag(flag_assumed(lacking, ds)), like=psi, **settings)


def _whole_years(lives: Lives, born: Pair, periods: Pair) -> tuple[np.ndarray, np.ndarray]:
    """The first calendar year in which each woman counts, and the first in which she does not."""
    cohort = year_of(lives.born)
    first = np.where(lives.entry > lives.born, year_of(lives.entry - INSTANT) + 1, cohort)
    end = year_of(lives.exit)
    if periods is not None:
        low, high = span("periods", periods, *LABELS["period"])
        first, end = np.maximum(first, low), np.minimum(end, high + 1)
    if born is not None:
        low, high = span("born", born, *LABELS["cohort"])
        end = np.where((cohort >= low) & (cohort <= high), end, first)
    if not (first < end).any():
        raise FertError(
            "No woman was observed for a whole year of the cohorts and periods asked for."
        )
    return first, end


def _counts(
    lives: Lives,
    years: tuple[np.ndarray, np.ndarray],
    spells: tables.Spells,
    row: np.ndarray,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """Next births, and women at risk, by group, `row`, age reached as the spell began, and
    calendar years since. `shape` is the number of rows and of those years."""
    began, weights = year_of(spells.begin), lives.weights[:, spells.woman]
    age = np.minimum(began - year_of(lives.born[spells.woman]), _YEARS - 1)
    cell = (lives.group[spells.woman] * shape[0] + row) * _YEARS + age
    grid = (lives.groups, shape[0], _YEARS, shape[1])
    low, high = (year[spells.woman] - began for year in years)
    step = np.floor((spells.end - 1) / 12) + 1900 - began
    present = tables.at_risk(cell, low, np.fmin(high, step + 1), weights, grid)
    step = np.where((step >= low) & (step < high), step, np.nan)
    return tables.events(cell, step, weights, grid), present


def _borrowed(births: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The counts, in which a cell with nobody at risk has those of the two ages on either side."""

    def filled(counts: np.ndarray) -> np.ndarray:
        wide = np.pad(counts, [(0, 0)] * (counts.ndim - 2) + [(2, 2), (0, 0)])
        return np.where(present > 0, counts, sum(wide[..., i : i + _YEARS, :] for i in range(5)))

    return filled(births), filled(present)


def _women(lives: Lives, years: tuple[np.ndarray, np.ndarray], factor: Any) -> np.ndarray:
    """The women observed at each age reached, each counted `factor` times."""
    low, high = (year - year_of(lives.born) for year in years)
    return tables.at_risk(lives.group, low, high, lives.weights * factor, (lives.groups, _YEARS))


def _falls(left: np.ndarray) -> np.ndarray:
    return 0.0 - np.diff(left, axis=-1, prepend=1.0)


def _feeney(
    lives: Lives, years: tuple[np.ndarray, np.ndarray], last: int, girls: float
) -> xr.Dataset:
    spells = tables.spells_of(lives, 0, None)
    row = np.minimum(spells.parity, last)
    births, present = _counts(lives, years, spells, row, (last + 1, _YEARS))
    if lives.factor is not None:
        present[:, :, 0, 0] += _women(lives, years, lives.factor - 1)
    interval, parity = np.arange(_YEARS), np.arange(last + 1)[:, None]
    outer = (interval < REPRODUCTIVE_AGES[0]) | (interval > REPRODUCTIVE_AGES[1])
    ended, followed = births.sum(axis=-2), present.sum(axis=-2)
    psi = _falls(tables.survival(ended, followed, outer & (parity == 0)))
    # A cell that is still empty takes the probability of all ages, or from a late age none.
    births, present = _borrowed(births, present)
    pooled = _share(ended, followed)[..., None, :] * (interval[:, None] + interval < LATE_AGE)
    chance = np.nan_to_num(np.where(present > 0, _share(births, present), pooled))
    mixed = _over_ages(_falls((1 - np.minimum(chance, 1)).cumprod(axis=-1)))
    psi = np.where(np.isnan(mixed + psi), psi, mixed)
    # Few reach the highest parities, and no later birth is taken for unknown among those few.
    reaching = np.nan_to_num(psi).sum(axis=-1).cumprod(axis=-1)
    rare = reaching[..., :-1] < _RARE * reaching[..., :1]
    psi[:, :, 1:][rare] = np.nan_to_num(psi[:, :, 1:][rare])
    # One mother who goes on must not make the open class endless.
    ratio = psi[:, :, -1].sum(axis=-1, keepdims=True)
    psi[:, :, -1] /= np.where(rare[..., -1:], np.maximum(2 * ratio, 1), 1)
    psi[:, :, 0] *= girls
    needed = interval < np.where(parity == 0, LATE_AGE, 11)
    causes = {
        Status.NO_DATA: ~followed.any(axis=(2, 3)),
        Status.UNFINISHED: (np.isnan(psi) & needed).any(axis=(2, 3)),
    }
    result = arrange(
        {"progression": psi}, lives.coords | {"parity": parity[:, 0], "interval": interval}
    )
    status = np.select(list(causes.values()), list(causes), Status.OK)
    result["status"] = list(lives.coords), status.reshape(result["progression"].shape[:-2])
    return result.assign_coords(parity_coords(last + 1, open_last=True))


def _over_ages(psi: np.ndarray) -> np.ndarray:
    """The mean of schedules by (parity, age, interval), over the ages at which they themselves
    bring women to each parity. The last parity feeds itself."""
    arrivals = np.zeros(psi.shape[:-1])
    arrivals[..., 0, 0] = 1.0
    last = psi.shape[-3] - 1
    for parity in range(last + 1):
        for age in range(_YEARS):
            onward = psi[..., parity, age, : _YEARS - age]
            if parity < last:
                arrivals[..., parity + 1, age:] += arrivals[..., parity, age, None] * onward
            else:
                # Those who go on within the year arrive again at this age.
                arrivals[..., last, age] /= 1 - np.minimum(onward[..., 0], _MOST_AT_ONCE)
                arrivals[..., last, age + 1 :] += arrivals[..., last, age, None] * onward[..., 1:]
    return _share((arrivals[..., None] * psi).sum(axis=-2), arrivals.sum(axis=-1, keepdims=True))


def _martinelle(
    lives: Lives, years: tuple[np.ndarray, np.ndarray], last: int, steps: int, width: int
) -> xr.Dataset:
    spells = tables.spells_of(lives, 1, last)
    births, present = _counts(lives, years, spells, spells.parity - 1, (last, steps))
    women = _women(lives, years, 1.0 if lives.factor is None else lives.factor)[:, :, None]
    # Those at risk at interval 0 are the births of the earlier order.
    rate = present[..., 0] / np.where(women > 0, women, np.inf)
    ages = np.arange(_YEARS)
    late = ages[:, None] + np.arange(steps) >= LATE_AGE
    psi = _falls(tables.survival(*_borrowed(births, present), late))
    lost = (rate * np.isnan(psi[..., -1]) * (1 - np.nansum(psi, axis=-1))).sum(axis=-1)
    following = rate[..., None] * np.nan_to_num(psi)
    earlier, later = rate.cumsum(axis=-1), following.sum(axis=-1).cumsum(axis=-1)
    unseen = (women[..., REPRODUCTIVE_AGES[0] : LATE_AGE] == 0).any(axis=-1)
    causes = {
        Status.NO_DATA: ~women.any(axis=-1),
        Status.UNFINISHED: unseen | (lost > _MOST_LOST * earlier[..., -1]),
        Status.TOO_FEW_BIRTHS: later[..., -1] == 0,
    }
    status = np.select(np.broadcast_arrays(*causes.values()), list(causes), Status.OK)
    curve = np.full((*status.shape, _RELATIVE_AGES.size), np.nan)
    for i in zip(*np.nonzero(status == Status.OK), strict=True):
        curve[i] = np.interp(_RELATIVE_AGES, earlier[i] / earlier[i][-1], later[i] / later[i][-1])
    known = np.where(status == Status.OK, 1.0, np.nan)
    grouped = np.add.reduceat(following, ages[::width], axis=-2)[..., ages[_FIRST_AGE:] // width, :]
    shares = _share(grouped, grouped.sum(axis=-1, keepdims=True)) * known[..., None, None]
    axes = lives.coords | {"parity": np.arange(1, last + 1)}
    ppr = _share(later[..., -1], earlier[..., -1]) * known
    parts = [
        arrange({"cumulative_progression": curve}, axes | {"relative_age": _RELATIVE_AGES}),
        arrange(
            {"interval_distribution": shares},
            axes | {"age": ages[_FIRST_AGE:], "interval": np.arange(steps)},
        ),
        arrange({"ppr": ppr, "status": status}, axes),
    ]
    return as_schedules(xr.merge(parts, join="exact").assign_coords(lexis="period-cohort"))


def _share(part: np.ndarray, total: np.ndarray) -> np.ndarray:
    return part / np.where(total > 0, total, np.nan)
