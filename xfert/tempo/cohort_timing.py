"""Fertility before and after a birthday, and how it shifted between cohorts."""

from enum import IntEnum

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_range, exact_ages, sum_ages
from xfert.core.apply import apply, ratio
from xfert.core.arguments import whole
from xfert.core.dataset import lexis_of, widths
from xfert.core.prepare import prepare
from xfert.errors import FertError
from xfert.lexis.rates import variable
from xfert.measures.summary import mean_of, schedule, with_weights
from xfert.tempo.cohort_rates import (
    NOISE,
    Cohorts,
    Listed,
    Pairs,
    read_cohorts,
)


class Kind(IntEnum):
    """How the births before and after a birthday changed. Part of the run's file format."""

    UNKNOWN = 0
    POSTPONEMENT = 1
    ADVANCEMENT = 2
    BOTH_FALL = 3
    BOTH_RISE = 4
    NO_CHANGE = 5


KIND_NAMES = np.array([kind.name.lower().replace("_", " ") for kind in Kind])


def cohort_timing(
    ds: xr.Dataset,
    *,
    age: int = 27,
    cohorts: Listed = None,
    max_estimated: float | None = None,
    by_order: bool = False,
    ages: Ages = None,
) -> xr.Dataset:
    """Each cohort's births before and after a birthday, and their trend (Frejka and Sardon 2005).

    Triangles and completed ages divide at the birthday exactly. Where ages are those reached in
    the year, half of that year's births are taken to precede it.

    An annual change is 100 ln(value / value of the cohort listed before) / years between them.

    Parameters
    ----------
    ds
        Rates, or births with exposure, in any Lexis shape.
    age
        The birthday.
    cohorts
        The cohorts to list, oldest first. By default, all.
    max_estimated
        Estimate the rest of an unfinished cohort from the latest rate at each age, unless that
        is more than this share of its births, such as 0.05. By default nothing is estimated.
        In the result of `complete`, the projected births are the estimate.
    by_order
        Give each birth order. The results' names then end in ``_by_order``.
    ages
        The first and the last age to include, as in `ccf`.

    Returns
    -------
    xarray.Dataset
        `before`, `after`, `share_before`, `ccf` and `cohort_mean_age`, each also with the suffix
        ``_annual_change``; `share_estimated`; and `status`. An unfinished cohort has `before`
        once it has passed the birthday.

    Examples
    --------
    >>> import xfert
    >>> timing = xfert.example("frejka-sardon").fert.cohort_timing()
    >>> timing.share_before.values.round(2)
    array([0.52, 0.59, 0.53, 0.39])
    """
    data = read_cohorts(ds, by_order, ages, max_estimated, "Cohort timing")
    pairs, levels = Pairs.of(data.rate, cohorts), _parts(ds, data, age)
    ccf = sum_ages(data.rate)
    levels |= {
        "share_before": ratio(levels["before"], ccf),
        "ccf": ccf,
        "cohort_mean_age": mean_of(data.rate),
    }
    measures = {name: pairs.own(value) for name, value in levels.items()}
    years = xr.DataArray(pairs.cohorts - pairs.bases, dims="cohort")
    for name, value in levels.items():
        growth = ratio(pairs.own(value), pairs.base(value))
        change = 100 * np.log(growth.where(growth > 0)) / years
        measures[f"{name}_annual_change"] = change
    measures["share_estimated"] = pairs.own(data.share_estimated)
    status = pairs.own(data.status)
    return pairs.mark(data.results(measures, status, method="frejka-sardon", birthday=age))


def shift_ratio(
    ds: xr.Dataset,
    *,
    age: int = 27,
    cohorts: Listed = None,
    reference: int | None = None,
    lag: int | None = None,
    max_estimated: float | None = None,
    by_order: bool = False,
    ages: Ages = None,
) -> xr.Dataset:
    """How much of a change before a birthday was offset after it (Frejka and Sardon 2005).

    For postponement the ratio is 100 × later surplus / earlier deficit. For advancement it is
    100 × earlier surplus / later deficit. At 100, births only moved. If both parts fall or both
    rise, there is no ratio.

    Parameters
    ----------
    ds, age, max_estimated, by_order, ages
        As in `cohort_timing`.
    cohorts
        The cohorts to list, oldest first. By default, all. Each is compared with the one listed
        before it, so the first has no ratio.
    reference, lag
        Compare each instead with this base cohort, or with the cohort `lag` years older.

    Returns
    -------
    xarray.Dataset
        Each cohort's own births `before` and `after` the birthday; `before_difference` and
        `after_difference` from its `reference_cohort`; `ratio`; `kind`, which is "postponement",
        "advancement", "both fall", "both rise", "no change" or "unknown"; `share_estimated`;
        and `status`.

    Examples
    --------
    >>> import xfert
    >>> shift = xfert.example("frejka-sardon").fert.shift_ratio()
    >>> shift.ratio.values.round()
    array([ nan,  60.,  67., 113.])
    >>> shift.kind.values.tolist()
    ['unknown', 'advancement', 'postponement', 'postponement']
    """
    data = read_cohorts(ds, by_order, ages, max_estimated, "The shift ratio")
    pairs, parts = Pairs.of(data.rate, cohorts, reference, lag), _parts(ds, data, age)
    measures: dict[str, xr.DataArray] = {}
    for name, value in parts.items():
        measures[name] = pairs.own(value)
        measures[f"{name}_difference"] = pairs.change(value)
    changes = [(measures[f"{name}_difference"], ()) for name in parts]
    size, kind = apply(_shift, changes, [[], []], dtypes=[np.float64, KIND_NAMES.dtype])
    measures |= {
        "ratio": size,
        "kind": kind,
        "share_estimated": pairs.own(data.share_estimated),
    }
    settings = {"birthday": age, "reference": reference, "lag": lag}
    status = pairs.status(data.status)
    return pairs.mark(data.results(measures, status, method="frejka-sardon", **settings))


def share_before(rate: xr.DataArray, age: int) -> np.ndarray:
    """The share of each age group that lies before the birthday `age`."""
    first, last = age_range(rate)
    whole(
        "age", age, first + 1, last, hint="Give a birthday in whole years, with data on both sides."
    )
    width = widths(rate)
    share = np.clip((age - exact_ages(rate)) / width + 0.5, 0, 1)
    if ((share > 0) & (share < 1) & (width > 1)).any():
        raise FertError(
            f"The birthday age={age} cuts through an age group. Use ds.fert.split_ages() first."
        )
    return share


def _parts(ds: xr.Dataset, data: Cohorts, age: int) -> dict[str, xr.DataArray]:
    early = share_before(data.rate, age)
    before, after = (sum_ages(data.rate.isel(age=w > 0), w[w > 0]) for w in (early, 1 - early))
    if lexis_of(ds) == "triangle":
        excess = _beyond_half(prepare(ds), data, age)
        before, after = before + excess, after - excess
    return {
        "before": before,
        "after": after,
    }


def _beyond_half(ds: xr.Dataset, data: Cohorts, age: int) -> xr.DataArray:
    """By how much the triangle before the birthday passes half of that year's births."""
    name = "asfr_by_order" if data.by_order else "asfr"
    rate = variable(ds, name, check=False)
    young = with_weights(ds, rate.where(rate["age"] < age, 0.0))
    younger = schedule(young, "cohort", data.by_order, (age, age), "Cohort timing")
    return (younger.sel(age=age, drop=True) - data.rate.sel(age=age, drop=True) / 2).fillna(0.0)


def _shift(early: np.ndarray, late: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    falls, rises = np.minimum(early, late) < -NOISE, np.maximum(early, late) > NOISE
    kinds = {
        Kind.UNKNOWN: np.isnan(early + late),
        Kind.POSTPONEMENT: falls & rises & (early < 0),
        Kind.ADVANCEMENT: falls & rises,
        Kind.BOTH_FALL: falls,
        Kind.BOTH_RISE: rises,
    }
    kind = np.select(list(kinds.values()), list(map(int, kinds)), int(Kind.NO_CHANGE))
    deficit = np.where(falls & rises, -np.minimum(early, late), np.nan)
    return 100 * np.maximum(early, late) / deficit, KIND_NAMES[kind]
