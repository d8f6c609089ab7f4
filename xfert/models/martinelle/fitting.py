"""Progression functions and intervals, fitted to a population's own rates."""

import numbers
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, exact_ages, fill_outer_ages
from xfert.core.blocks import apply, guard
from xfert.core.labels import collect, flag, label
from xfert.core.structure import require_parities
from xfert.errors import FertError
from xfert.models.martinelle.cohorts import PARITY_COORDS, cohort_rates
from xfert.models.martinelle.estimation import GRID, INTERVALS, fit_step, printed_step
from xfert.models.martinelle.printed import FORM, as_schedules
from xfert.schema import Status

_PURPOSE = "Fitting schedules"
#: By default, schedules are given for this many cohorts after the last of the data.
_AHEAD = 10


def fit_schedules(
    ds: xr.Dataset,
    *,
    cohorts: Sequence[int] | None = None,
    until: int | None = None,
    ages: Ages = None,
) -> xr.Dataset:
    """Martinelle's progression functions and birth intervals, for each population and cohort.

    They are fitted to the rates by order of the finished cohorts, as section 7 of Martinelle
    (1989) proposes. Both depart smoothly from the printed tables and drift over cohorts. Both
    also carry the booms and slumps of the calendar years in which the fitted cohorts were seen,
    which later cohorts meet at younger ages. The intervals are effective values that reproduce
    the rates, and not measured ones.

    Parameters
    ----------
    ds
        Rates by order and single years of age, in any Lexis shape.
    cohorts
        The cohorts to fit to, such as ``range(1950, 1960)``. By default, all that are finished.
    until
        The last cohort to give schedules for. By default it is the tenth after the data end.
    ages
        The ages of a finished cohort. ``(15, 44)`` brings in five more cohorts than 15-49.

    Returns
    -------
    xarray.Dataset
        Schedules to pass as `schedules=`. Where no cohort is finished they are the printed
        tables, and `status` says ``fallback_method``.

    Examples
    --------
    >>> import xfert
    >>> north = xfert.example().sel(country="Sim-North")
    >>> north.fert.fit_schedules(cohorts=range(1955, 1965)).interval_distribution.dims
    ('cohort', 'parity', 'age', 'interval')
    """
    rates = cohort_rates(ds, ages, _PURPOSE)
    require_parities(rates, _PURPOSE)
    if rates.sizes["parity"] < 2 or "cohort" not in rates.coords:
        raise FertError(f"{_PURPOSE} needs first and second births, by cohort or by period.")
    rates = rates if "cohort" in rates.dims else rates.expand_dims("cohort")
    held = rates["cohort"].values
    until = int(held[-1]) + _AHEAD if until is None else until
    if not isinstance(until, numbers.Integral) or until < held[0]:
        raise FertError(f"until must be a cohort from {held[0]} on, not {until!r}.")
    if cohorts is not None:
        chosen = np.unique(np.asarray(cohorts))
        if not chosen.size or not np.isin(chosen, held).all():
            raise FertError(f"cohorts must list cohorts of the data, within {held[0]}-{held[-1]}.")
        rates = rates.sel(cohort=chosen)
    coords = {
        "cohort": np.arange(held[0], until + 1),
        "parity": np.arange(1, rates.sizes["parity"]),
        "relative_age": GRID,
        "interval": INTERVALS,
    }
    *arrays, status = apply(
        _chunk,
        [
            (
                fill_outer_ages(guard(rates)).drop_vars(PARITY_COORDS, errors="ignore"),
                ["cohort", "age", "parity"],
            )
        ],
        [*(["cohort", *dims] for dims, _ in FORM.values()), ["parity"]],
        sizes={dim: labels.size for dim, labels in coords.items()},
        dtypes=[np.float64] * len(FORM) + [np.int8],
        cohorts=rates["cohort"].values,
        ages=exact_ages(rates),
        wanted=coords["cohort"],
    )
    settings = {"method": "fitted", "cohorts": cohorts, "ages": age_text(rates)}
    named = [label(array, name, rates) for name, array in zip(FORM, arrays, strict=True)]
    fitted = collect(*named, flag(status), like=rates, **settings)
    return as_schedules(fitted.assign_coords(coords))


def _chunk(
    rates: np.ndarray, *, cohorts: np.ndarray, ages: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, ...]:
    batch, steps = len(rates), rates.shape[-1] - 1
    cumulative = np.empty((batch, wanted.size, steps, GRID.size))
    intervals = np.empty((batch, wanted.size, steps, ages.size, INTERVALS.size))
    status = np.full((batch, steps), Status.FALLBACK_METHOD, dtype=np.int8)
    for p in range(steps):
        cumulative[:, :, p], intervals[:, :, p] = printed_step(p + 1, ages)
        finished = (rates[..., p : p + 2].sum(2) > 0).all(-1)
        for i in np.flatnonzero(finished.any(-1)):
            own = rates[i, finished[i]]
            fit = fit_step(own[..., p], own[..., p + 1], cohorts[finished[i]], ages, p + 1, wanted)
            cumulative[i, :, p], intervals[i, :, p] = fit.cumulative, fit.intervals
            status[i, p] = Status.OK if fit.converged else Status.NOT_CONVERGED
    return np.gradient(cumulative, GRID, axis=-1), cumulative, intervals, status
