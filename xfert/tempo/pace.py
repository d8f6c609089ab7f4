"""The pace of postponement r of each birth order, from the movement of its schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages
from xfert.core.apply import apply
from xfert.core.arguments import as_path, match, number
from xfert.core.assemble import labels
from xfert.core.dataset import widths
from xfert.errors import FertError
from xfert.kernels import tempo as kernels
from xfert.measures.increments import age_roles, as_float, impossible_rates
from xfert.schema import Status

Parameter = float | Sequence[float] | xr.DataArray | None
Smoothing = float | tuple[float, float] | None

#: The smoothing splines' λ for the mean age and for the log of its standard deviation.
SMOOTHING = (5.0, 20.0)
#: The size of r beyond which dividing by 1 − r means little.
LIMIT = 0.75
#: From here, an r that is the same at all ages gives no value at all.
_NEAR_ONE = 0.9


@dataclass(frozen=True)
class Pace:
    """r, by age or the same at all ages, with its status and the parameters behind it."""

    r: xr.DataArray
    status: xr.DataArray
    parameters: dict[str, xr.DataArray] = field(default_factory=dict)


def uniform_pace(rate: xr.DataArray, gamma: Parameter, smoothing: Smoothing) -> Pace:
    """Bongaarts and Feeney's r: the slope of the observed mean age, missing if it is near 1."""
    if gamma is None and smoothing is None:
        _require_series(rate, 3)
        orders = ["parity"] * ("parity" in rate.dims)
        found, r, status = apply(
            _central,
            [(as_float(rate), ["period", "age", *orders])],
            [["period", *orders]] * 3,
            dtypes=[float, float, np.int8],
            ages=age_axis(rate),
            calendar=_calendar(rate),
        )
    else:
        # With no room to move the rates, the iteration smooths the observed mean age.
        solved = solved_pace(rate, gamma, 0.0, 0.0, smoothing, limit=0.0)
        found = solved.parameters["gamma"]
        r, status = apply(
            _in_range, [(found, []), (solved.status, [])], [[], []], dtypes=[float, np.int8]
        )
    return Pace(r, status, {"gamma": found})


def solved_pace(
    rate: xr.DataArray,
    gamma: Parameter,
    delta: Parameter,
    mean_age: Parameter,
    smoothing: Smoothing,
    *,
    exposure: xr.DataArray | None = None,
    limit: float = LIMIT,
) -> Pace:
    """r = γ + δ (x − ā), with those of the three that are not given found by iteration.

    With `exposure` in woman-years, the noise of sparse cells is kept out of the estimates.
    """
    wanted = {"gamma": gamma, "delta": 0.0 if delta is None and gamma is not None else delta}
    wanted["mean_age"] = mean_age
    free = np.array([value is None for value in wanted.values()])
    if free[:2].any():
        _require_series(rate, kernels.SHORTEST)
    yearly = [dim for dim in ("period", "parity") if dim in rate.dims]
    cells = [dim for dim in ("period", "age", "parity") if dim in rate.dims]
    given = [parameter(v, name, rate) for name, v in wanted.items() if v is not None]
    given = [g.expand_dims({d: rate.sizes[d] for d in yearly if d not in g.dims}) for g in given]
    inputs = [(as_float(array), cells) for array in (rate, exposure) if array is not None]
    r, status, *found = apply(
        _solve,
        inputs + [(g, yearly) for g in given],
        [cells] + [yearly] * 6,
        dtypes=[float, np.int8, float, float, float, np.int16, bool],
        yearly=[rate.sizes[dim] for dim in yearly],
        parities=rate.sizes.get("parity", 1),
        free=free,
        ages=age_axis(rate),
        calendar=_calendar(rate),
        smoothing=lambdas(smoothing),
        limit=limit,
    )
    names = ("gamma", "delta", "adjusted_mean_age", "rounds", "converged")
    return Pace(r, status, dict(zip(names, found, strict=True)))


def age_axis(rate: xr.DataArray) -> kernels.AgeAxis:
    """The ages of `rate`, as the kernels take them."""
    roles = age_roles(rate, late=rate.name == "intensity")
    return exact_ages(rate), widths(rate).astype(float), roles


def lambdas(smoothing: Smoothing) -> np.ndarray:
    """λ for the mean age and for the log of its deviation."""
    pair: Any = SMOOTHING if smoothing is None else smoothing
    pair = tuple(pair) if isinstance(pair, tuple | list) else (pair, pair)
    hint = f"Give a spline's λ, or a pair for the mean age and its deviation, such as {SMOOTHING}."
    return np.array(
        [number("smoothing", v, hint=hint) for v in (pair if len(pair) == 2 else [pair])]
    )


def parameter(value: Parameter, name: str, rate: xr.DataArray) -> xr.DataArray:
    """A number, a sequence by parity or a DataArray, on the labels of `rate`."""
    array = as_path(name, value, ("period", "parity")).reset_coords(drop=True)
    if isinstance(value, xr.DataArray | Mapping):
        return match(name, array, rate, ("period", "parity"), optional=True)
    if array.ndim and array.size != (count := rate.sizes.get("parity", 1)):
        raise FertError(f"{name}={value!r} must have one number for each of the {count} parities.")
    return array.drop_vars("parity", errors="ignore").squeeze()


def _require_series(rate: xr.DataArray, years: int) -> None:
    if "period" not in rate.dims:
        raise FertError(
            f"Measuring postponement needs {years} or more consecutive periods, but one is "
            "selected. Adjust the whole series and select from the result, or give gamma=."
        )


def _calendar(rate: xr.DataArray) -> kernels.Calendar:
    if "period" not in rate.dims:
        return np.zeros(1), np.zeros(1, bool)
    period, width = labels(rate, "period"), widths(rate, "period")
    return period + width / 2, np.append(False, period[1:] == (period + width)[:-1])


def _statuses(outcome: np.ndarray) -> np.ndarray:
    if (outcome == kernels.IMPOSSIBLE).any():
        raise impossible_rates()
    return outcome


def _in_range(r: np.ndarray, status: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    wild = np.int8(Status.TEMPO_OUT_OF_RANGE)
    return np.where(r < _NEAR_ONE, r, np.nan), np.where(abs(r) > LIMIT, wild, status)


def _central(rates: np.ndarray, **axes: Any) -> tuple[np.ndarray, ...]:
    found = kernels.central_pace(np.expand_dims(rates, tuple(range(rates.ndim, 4))), **axes)
    r, outcome = (array.reshape(rates.shape[:2] + rates.shape[3:]) for array in found)
    return r, *_in_range(r, _statuses(outcome))


def _solve(
    rates: np.ndarray,
    *more: np.ndarray,
    yearly: list[int],
    parities: int,
    free: np.ndarray,
    **settings: Any,
) -> tuple[np.ndarray, ...]:
    """`more` holds the exposure, if there is any, and then the parameters that are not free."""
    size, years, ages = len(rates), settings["calendar"][0].size, settings["ages"][0].size
    rest, values = list(more), np.zeros((3, size, years, parities))
    for row in np.flatnonzero(~free)[::-1]:
        values[row] = rest.pop().reshape(values.shape[1:])
    cells = (size, years, ages, parities)
    exposure = rest[0].reshape(cells) if rest else None
    r, found, outcome, rounds = kernels.solve_pace(
        rates.reshape(cells), exposure, values, free, **settings
    )
    by_year = (_statuses(outcome), *found, rounds, ~np.isnan(found[0]))
    return r.reshape(rates.shape), *(array.reshape(size, *yearly) for array in by_year)
