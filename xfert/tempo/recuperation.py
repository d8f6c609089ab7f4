"""How far cohorts fell behind a reference cohort, and how much of it they made up."""

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, exact_ages
from xfert.core.apply import apply, ratio
from xfert.core.dataset import widths
from xfert.core.status import gravest
from xfert.measures.summary import mean_of
from xfert.schema import Status
from xfert.tempo.cohort_differences import births_of
from xfert.tempo.cohort_rates import (
    NOISE,
    Cohorts,
    Listed,
    listed,
    one_cohort,
    read_cohorts,
)
from xfert.tempo.cohort_timing import share_before

#: A multiple is fitted only to a cohort seen over this share of the standard path's movement.
LEAST_SEEN = 0.5


def recuperation(
    ds: xr.Dataset,
    *,
    reference: int | None = None,
    cohorts: Listed = None,
    age: int = 30,
    standard: Listed = None,
    max_estimated: float | None = None,
    by_order: bool = False,
    ages: Ages = None,
) -> xr.Dataset:
    """The trough behind a reference cohort, the share made up, and Lesthaeghe's k and R.

    The trough is the lowest cumulated difference from the reference. Lesthaeghe's (2001) model,
    as Ortega and Kohler (2002) give it, writes that difference as −k D(x) + R U(x), where D is
    the population's standard path of deficit up to age 30, and U its path of recovery after it.

    Parameters
    ----------
    ds, max_estimated, by_order, ages
        As in `cohort_timing`.
    reference
        The base cohort. By default, for each population and order, the finished cohort with the
        lowest mean age, which is where postponement began. Older cohorts then have no result.
    cohorts
        The cohorts to list. By default, all.
    age
        The birthday at which Lesthaeghe's deficit ends and his recovery begins.
    standard
        The cohorts whose mean paths are D and U. By default, all that are younger than the
        reference. Each counts for a path only if it has been seen through it.

    Returns
    -------
    xarray.Dataset
        For finished cohorts: `trough`, 0 or negative; `trough_age`, an exact age; `recuperated`
        births; `recuperation_index`, which is 1 if all were made up; and `lasting_loss`. For any
        cohort seen over half of the path: `k` and `R`, by least squares, which are 1 on
        the standard paths `standard_deficit` and `standard_recovery`. Also `reference_cohort`,
        `share_estimated` and `status`.

    Examples
    --------
    >>> import xfert
    >>> sweden = xfert.example("frejka-sardon")
    >>> made_up = sweden.fert.recuperation(reference=1940).sel(cohort=1950)
    >>> round(float(made_up.trough), 3), round(float(made_up.recuperation_index), 2)
    (-0.181, 0.73)
    """
    data = read_cohorts(ds, by_order, ages, max_estimated, "Recuperation")
    labels, early = listed(data.rate, cohorts), share_before(data.rate, age)
    cohort, births = data.rate["cohort"], births_of(data.rate)
    if reference is None:
        year = _onset(data)
        base_status = xr.where(year <= cohort, Status.OK.value, Status.SERIES_TOO_SHORT.value)
        base = births.where(cohort == year, 0.0).sum("cohort", skipna=False).where(year <= cohort)
    else:
        reference = one_cohort(data.rate, reference)
        year = xr.full_like(data.status.isel(cohort=0, drop=True), reference, dtype=float)
        base, base_status = (a.sel(cohort=reference, drop=True) for a in (births, data.status))
    gain = births - base
    chosen = None if standard is None else listed(data.rate, standard, "standard")
    members = cohort > year if chosen is None else cohort.isin(chosen)
    deficit, k, recovery, r = apply(
        _lesthaeghe,
        [(gain, ["cohort", "age"]), (members, ["cohort"])],
        [["age"], ["cohort"]] * 2,
        early=early,
    )
    measures = _trough(gain) | {
        "k": k,
        "R": r,
        "standard_deficit": deficit,
        "standard_recovery": recovery,
        "reference_cohort": year,
        "share_estimated": data.share_estimated,
    }
    status = gravest(data.status, base_status)
    settings = {"birthday": age, "reference": reference or "lowest mean age", "standard": chosen}
    return data.results(measures, status, method="lesthaeghe", **settings).sel(cohort=labels)


def _onset(data: Cohorts) -> xr.DataArray:
    """The finished cohort with the lowest mean age, the oldest of them if several share it."""
    mean = mean_of(data.rate).where(data.status == Status.OK).fillna(np.inf)
    lowest = mean.min("cohort", skipna=False)
    cohort = data.rate["cohort"].where(mean <= lowest + 1e-9, np.inf)
    return cohort.min("cohort", skipna=False).where(lowest < np.inf)


def _trough(gain: xr.DataArray) -> dict[str, xr.DataArray]:
    ends = exact_ages(gain) + widths(gain) / 2
    trough, age, final = apply(_lowest, [(gain, ["age"])], [[]] * 3, ends=ends)
    made_up = (final - trough).where(trough < 0)
    return {
        "trough": trough,
        "trough_age": age,
        "recuperated": made_up,
        "recuperation_index": ratio(made_up, -trough),
        "lasting_loss": 0 - final,
    }


def _lowest(gain: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    cumulated = gain.cumsum(axis=1)
    trough = cumulated.min(axis=1)
    trough[trough > -NOISE] = 0.0
    position = (cumulated <= trough[:, None] + NOISE).argmax(axis=1)
    return trough, np.where(trough < 0, ends[position], np.nan), cumulated[:, -1]


def _lesthaeghe(gain: np.ndarray, members: np.ndarray, early: np.ndarray) -> tuple[np.ndarray, ...]:
    return *fit_path(-gain, members, early), *fit_path(gain, members, 1 - early)


def fit_path(
    gain: np.ndarray, members: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The standard path (batch, age) of one part of life, and its multiples (batch, cohort).

    `gain` (batch, cohort, age) is births less those of the reference cohort, and `weight` the
    share of each age that belongs to this part. The path is the mean cumulated gain of those
    `members` (batch, cohort) that were seen through the part. A cohort's multiple is the
    least-squares fit of the path to its own cumulated gain, as far as that is known.
    """
    inside = weight > 0
    own = np.where(inside, gain * weight, 0.0).cumsum(axis=2)
    seen = ~np.isnan(gain.cumsum(axis=2)) & inside
    whole = members & (seen == inside).all(axis=2)
    own = np.where(np.isnan(own), 0.0, own)
    count = whole.sum(axis=1, keepdims=True)
    path = np.einsum("bc,bca->ba", whole, own) / np.where(count > 0, count, np.nan)
    steps = np.abs(np.diff(path, axis=1, prepend=0.0))
    movement = steps.sum(axis=1, keepdims=True)
    enough = (np.einsum("bca,ba->bc", seen, steps) >= LEAST_SEEN * movement) & (movement > NOISE)
    square = np.where(enough, np.einsum("bca,ba->bc", seen, path**2), np.nan)
    return path, np.einsum("bca,ba->bc", own * seen, path) / square
