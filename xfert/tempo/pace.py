"""The pace of postponement r of each birth order, from the movement of its schedule."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages, sum_ages
from xfert.core.blocks import apply
from xfert.core.structure import population_dims, tidy, widths
from xfert.errors import FertError
from xfert.kernels import tables
from xfert.kernels import tempo as kernels
from xfert.measures.increments import age_roles
from xfert.measures.summary import mean_of
from xfert.schema import Status

Parameter = float | Sequence[float] | xr.DataArray | None
Smoothing = float | tuple[float, float] | None

#: The smoothing splines' λ for the mean age and for the log of its standard deviation.
SMOOTHING = (5.0, 20.0)
#: The size of r beyond which dividing by 1 − r means little.
LIMIT = 0.75
#: From here, an r that is the same at all ages gives no value at all.
_NEAR_ONE = 0.9
#: Holding r at its limit is reported if the ages concerned have this share of the rates.
_MATERIAL = 0.01

_STATUS = {
    kernels.SOLVED: Status.OK,
    kernels.AT_END: Status.END_OF_SERIES,
    kernels.UNKNOWN: Status.GAP_IN_DATA,
    kernels.EMPTY: Status.TOO_FEW_BIRTHS,
    kernels.TOO_SHORT: Status.SERIES_TOO_SHORT,
    kernels.NOT_CONVERGED: Status.NOT_CONVERGED,
}


@dataclass(frozen=True)
class Pace:
    """r, by age or the same at all ages, with its status and the parameters behind it."""

    r: xr.DataArray
    status: xr.DataArray
    parameters: dict[str, xr.DataArray] = field(default_factory=dict)


def uniform_pace(rate: xr.DataArray, gamma: Parameter, smoothing: Smoothing) -> Pace:
    """Bongaarts and Feeney's r: the slope of the observed mean age, missing if it is near 1."""
    mean, births = mean_of(rate), sum_ages(rate)
    if gamma is not None:
        r = parameter(gamma, "gamma", rate) + 0 * births
        status = xr.where(r.isnull(), Status.GAP_IN_DATA, Status.OK)
    elif smoothing is not None:
        # With no room to move the rates, the iteration smooths the observed mean age.
        smoothed = solved_pace(rate, None, 0.0, 0.0, smoothing, limit=0.0)
        r = smoothed.parameters["gamma"]
        status = smoothed.status
    else:
        r, status = _central_slope(mean, births)
    wild = abs(r) > LIMIT
    status = status.where(~wild, Status.TEMPO_OUT_OF_RANGE).where(
        births != 0, Status.TOO_FEW_BIRTHS
    )
    status = status.where(births.notnull(), Status.GAP_IN_DATA)
    status = status.where(rate.notnull().any("age"), Status.NO_DATA)
    return Pace(r.where(r < _NEAR_ONE), status, {"gamma": r})


def solved_pace(
    rate: xr.DataArray,
    gamma: Parameter,
    delta: Parameter,
    mean_age: Parameter,
    smoothing: Smoothing,
    limit: float = LIMIT,
) -> Pace:
    """r = γ + δ (x − ā), with those of the three that are not given found by iteration."""
    wanted = {"gamma": gamma, "delta": 0.0 if delta is None and gamma is not None else delta}
    wanted["mean_age"] = mean_age
    free = np.array([value is None for value in wanted.values()])
    if free[:2].any():
        _require_series(rate, kernels.SHORTEST)
    lone = "period" not in rate.dims
    times, follows = (np.zeros(1), np.zeros(1, bool)) if lone else _calendar(rate)
    core = [] if lone else ["period"]
    like = rate.isel(age=0, drop=True)
    given = [parameter(0.0 if v is None else v, name, rate) for name, v in wanted.items()]
    given = [g.expand_dims({d: like[d] for d in core if d not in g.dims}) for g in given]
    r, status, *found = apply(
        _solve,
        [(rate.astype(float, copy=False), [*core, "age"]), *((g, core) for g in given)],
        [[*core, "age"]] + [core] * 5,
        dtypes=[float, np.int8, float, float, float, np.int16],
        roles=age_roles(rate, late=rate.name == "intensity"),
        free=free,
        exact=exact_ages(rate),
        width=widths(rate).astype(float),
        times=times,
        follows=follows,
        smoothing=lambdas(smoothing),
        limit=limit,
    )
    parameters = dict(zip(("gamma", "delta", "adjusted_mean_age", "rounds"), found, strict=True))
    parameters["converged"] = parameters["gamma"].notnull()
    return Pace(r, status, parameters)


def lambdas(smoothing: Smoothing) -> np.ndarray:
    """λ for the mean age and for the log of its deviation."""
    pair: Any = SMOOTHING if smoothing is None else smoothing
    pair = tuple(pair) if isinstance(pair, tuple | list) else (pair, pair)
    if len(pair) != 2 or not all(isinstance(v, numbers.Real) and 0 <= v < np.inf for v in pair):
        raise FertError(
            f"smoothing={smoothing!r} must be a spline's λ of 0 or more, or a pair of them for "
            f"the mean age and its spread, such as {SMOOTHING}."
        )
    return np.array(pair, dtype=float)


def parameter(value: Parameter, name: str, rate: xr.DataArray) -> xr.DataArray:
    """A number, a sequence by parity or a DataArray, on the labels of `rate`."""
    if isinstance(value, xr.DataArray):
        array = tidy(value.to_dataset(name="given"))["given"].reset_coords(drop=True)
        if {"age", "cohort"} & set(array.dims):
            raise FertError(f"{name} can vary by period, parity and population, but not by age.")
        for dim in {"period", "parity", *population_dims(array)} & set(map(str, array.indexes)):
            if dim in rate.coords:
                array = array.reindex({dim: np.atleast_1d(rate[dim].values)})
                array = array if dim in rate.dims else array.squeeze(dim, drop=True)
        return array.astype(float)
    values, count = np.asarray(value), rate.sizes.get("parity", 1)
    if (
        values.dtype.kind not in "iuf"
        or values.shape not in ((), (count,))
        or np.isinf(values).any()
    ):
        raise FertError(
            f"{name}={value!r} must be a number, one number for each of the {count} parities, "
            "or a DataArray."
        )
    values = values.astype(float).squeeze()
    return xr.DataArray(values, dims=["parity"] * values.ndim)


def _require_series(rate: xr.DataArray, years: int) -> None:
    if "period" not in rate.dims:
        raise FertError(
            f"Measuring postponement needs {years} or more consecutive periods, but one is "
            "selected. Adjust the whole series and select from the result, or give gamma=."
        )


def _calendar(rate: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each period, and whether it directly follows the one before."""
    period, width = rate["period"].values, widths(rate, "period")
    return period + width / 2, np.append(False, period[1:] == (period + width)[:-1])


def _central_slope(mean: xr.DataArray, births: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    _require_series(mean, 3)
    times, follows = (xr.DataArray(values, dims="period") for values in _calendar(mean))
    leads = follows.shift(period=-1, fill_value=False)
    before = births.shift(period=1).notnull() & follows
    after = births.shift(period=-1).notnull() & leads
    years = times.shift(period=-1) - times.shift(period=1)
    r = ((mean.shift(period=-1) - mean.shift(period=1)) / years).where(before & after)
    r = r.where(births.notnull())
    status = xr.where(r.isnull(), Status.TOO_FEW_BIRTHS, Status.OK)
    status = status.where(before & after, Status.END_OF_SERIES)
    return r, status.where(before | after, Status.SERIES_TOO_SHORT)


def _solve(
    rates: np.ndarray, *given: np.ndarray, roles: np.ndarray, **settings: Any
) -> tuple[np.ndarray, ...]:
    shape, limit = rates.shape, settings["limit"]
    rates = rates.reshape(shape[0], settings["times"].size, shape[-1])
    unknown = np.isnan(rates)
    gaps = unknown.any()
    if gaps:
        rates = np.where(unknown & (roles != tables.NEEDED), 0.0, rates)
    values = np.stack([g.reshape(rates.shape[:2]) for g in given], axis=1)
    found, outcome, rounds = kernels.solve_pace(rates, values, **settings)
    r, held = kernels.pace_by_age(rates, found, settings["exact"], limit)
    status = np.array([_STATUS[code] for code in range(len(_STATUS))], np.int8)[outcome]
    if gaps:
        late = unknown[..., roles == tables.LATE].any(axis=-1)
        status[late & (status == Status.OK)] = Status.LATE_AGES_UNKNOWN
        status[unknown.all(axis=-1)] = Status.NO_DATA
    if limit:
        status[held > _MATERIAL] = Status.TEMPO_OUT_OF_RANGE
    by_year = (status, found[:, 0], found[:, 1], found[:, 2], rounds)
    return r.reshape(shape), *(array.reshape(shape[:-1]) for array in by_year)
