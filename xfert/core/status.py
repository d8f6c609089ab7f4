"""How much of a cohort is seen, which of two flags wins, and what is impossible."""

import functools
import operator
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.apply import after, apply, warn_where
from xfert.core.assemble import Frame, data_variables, in_memory, spread
from xfert.core.dataset import Labelled, last_parity_open, parities_from_zero
from xfert.core.limits import HIGHEST_TFR
from xfert.schema import Status

#: A result takes the first of these that any of its parts has. Those that leave it missing come
#: before those that only ask for care.
_GRAVITY = (
    Status.NO_DATA,
    Status.NO_BIRTH_ORDER,
    Status.NO_PARITY_EXPOSURE,
    Status.NOT_SEEN_FROM_START,
    Status.GAP_IN_DATA,
    Status.TOO_MUCH_ESTIMATED,
    Status.SERIES_TOO_SHORT,
    Status.UNFINISHED,
    Status.NOT_CONVERGED,
    Status.TEMPO_OUT_OF_RANGE,
    Status.INCONSISTENT_DATA,
    Status.ASSUMED_TOTAL_NOT_MET,
    Status.ASSUMED_TOTAL_PASSED,
    Status.OUTSIDE_EXPERIENCE,
    Status.FALLBACK_METHOD,
    Status.ASSUMED_START,
    Status.END_OF_SERIES,
    Status.TOO_FEW_BIRTHS,
    Status.LATE_AGES_UNKNOWN,
    Status.OK,
)
_CODES = np.array(_GRAVITY, np.int8)
_RANKS = np.array([_GRAVITY.index(status) for status in Status], np.int8)

#: Results that are shares of women or of births. So is `ppr`, except in an open class.
_SHARES = ("childlessness", "parity_distribution", "share_projected", "share_before", "ppr")
#: Births per woman of a real or a synthetic cohort, in which no order passes the one before.
_OF_A_COHORT = ("ccf", "patfr", "padtfr", "pdtfr", "quantum")
#: The main results. None can be negative, or missing without a reason.
_LEVELS = (*_OF_A_COHORT, "tfr", "adjusted_tfr", "standardised_tfr", "nrr", "total_births")
#: Flags that promise a value.
_USABLE = (Status.OK, Status.LATE_AGES_UNKNOWN)
_NOISE = 1e-9


def coverage(
    known: np.ndarray, needed: np.ndarray, *, cohort: bool = True, partly: np.ndarray | None = None
) -> np.ndarray:
    """The status of schedules, from which of their ages, the last axis, are `known`.

    `needed` marks the ages that a whole schedule must have, and `partly` those at which some
    orders are known. A period can only have a gap.
    """
    partly = known if partly is None else partly
    first, end = np.flatnonzero(needed)[[0, -1]] + [0, 1]
    within, begun = known[..., first:end], partly[..., first:end]
    lacking = ~np.asarray(within.all(-1))
    # With no gap, the ages that have begun are just those before the first that is lacking.
    resumes = begun.sum(-1, dtype=np.int16) > within.argmin(-1) if cohort else True
    return coverage_from(
        seen=np.asarray(partly.any(-1)),
        late_start=cohort & ~begun[..., 0] & partly[..., first:].any(-1),
        gap=lacking & resumes,
        unfinished=lacking,
    )


def coverage_from(
    *, seen: np.ndarray, late_start: np.ndarray, gap: np.ndarray, unfinished: np.ndarray | bool
) -> np.ndarray:
    """The status of `coverage`, from facts that a kernel has gathered on its way."""
    status = np.where(unfinished, np.int8(Status.UNFINISHED), np.int8(Status.OK))
    status = np.where(gap, np.int8(Status.GAP_IN_DATA), status)
    status = np.where(late_start, np.int8(Status.NOT_SEEN_FROM_START), status)
    return np.where(seen, status, np.int8(Status.NO_DATA))


def gravest(*statuses: xr.DataArray, over: tuple[str, ...] = ()) -> xr.DataArray:
    """The gravest of several statuses, also along the dimensions `over`."""
    inputs = [(s, [d for d in over if d in s.dims]) for s in statuses]
    return apply(gravest_of, inputs, [[]], dtypes=[np.int8])[0]


def gravest_of(*statuses: np.ndarray) -> np.ndarray:
    """`gravest` on plain arrays, along every axis but the first."""
    ranks = [
        _RANKS.take(np.ascontiguousarray(s.T, np.int8)).min(
            tuple(range(s.ndim - 1)), initial=_RANKS[0]
        )
        for s in statuses
    ]
    return _CODES[np.minimum.reduce(ranks)]


def gate(result: xr.Dataset) -> xr.Dataset:
    """`result` with a flag wherever it would call an impossible or a missing value `ok`."""
    variables = data_variables(result)
    for name in variables.keys() & {"status", "status_by_order"}:
        status, impossible, missing = variables[name], np.False_, np.False_
        for wrong, lacking in _findings(result, name):
            impossible, missing = impossible | wrong, missing | lacking
        graver = np.isin(status.data, _CODES[: _RANKS[Status.INCONSISTENT_DATA]])
        codes = np.where(
            missing & np.isin(status.data, _USABLE), np.int8(Status.GAP_IN_DATA), status.data
        )
        codes = np.where(impossible & ~graver, np.int8(Status.INCONSISTENT_DATA), codes)
        variables[name] = status.copy(deep=False, data=codes)
    return Frame.of(result).dataset(variables, result)


def warn_if_impossible(result: xr.DataArray) -> xr.DataArray:
    """The gate for a share, or births per woman, with no status beside it."""
    name = str(result.name).removesuffix("_by_order")
    if name in _SHARES:
        wrong = xr.Variable(result.dims, _outside(result.data, name, _closed(result, result.dims)))
        message = (
            f"{name} lies outside 0-1 for some cohorts, which have more births of one order than "
            "of the one before, or than women. Migration, or chance in a small population, can "
            "cause that. ds.fert.to_cohort().fert.fertility_table() flags them in its status."
        )
    else:
        wrong = xr.Variable(result.dims, result.data > HIGHEST_TFR)
        message = (
            f"{name} passes {HIGHEST_TFR} births per woman. The rates may be per 1,000, or a sum "
            "over populations. ds.fert.check() shows where."
        )
    wrong = warn_where(wrong, message)
    return (
        result
        if in_memory(wrong)
        else result.copy(deep=False, data=after(result.variable, wrong).data)
    )


def _findings(result: xr.Dataset, flag: str) -> Iterator[tuple[Any, Any]]:
    """Where each result that `flag` speaks for is impossible, and where it is missing."""
    of_orders = "status_by_order" if "status_by_order" in result else "status"
    dims = result.variables[flag].dims
    for key, variable in data_variables(result).items():
        name = str(key).removesuffix("_by_order")
        if name not in (*_SHARES, *_LEVELS) or set(variable.dims) - {"parity", *dims}:
            continue
        own = flag == ("status" if name == key else of_orders)
        if not own and not (name == "ppr" and "parity" in dims):
            continue
        wider = dims if "parity" in dims else (*dims, "parity")
        values, closed, axis = (
            spread(variable, wider),
            _closed(result, wider),
            wider.index("parity"),
        )
        by_order, missing = "parity" in variable.dims, np.False_
        if name in _SHARES:
            if name == "ppr" and by_order and wider != dims:
                # Feeney's last ratio counts all later births too, though nothing follows from it.
                closed = closed & (np.arange(closed.size) < closed.size - 1)
            wrong = _outside(values, name, closed)
        else:
            wrong = (values < -_NOISE) | (
                values > (np.inf if name == "total_births" else HIGHEST_TFR)
            )
            if name in _OF_A_COHORT and by_order and parities_from_zero(result):
                first = np.arange(closed.size).reshape(closed.shape) == 0
                # np.roll would cut a lazy array's chunks along the orders.
                earlier = (np.arange(closed.size) - 1).clip(0)
                before = np.where(first, 1.0, np.take(values, earlier, axis))
                wrong = wrong | (values > before + _NOISE) & closed
            missing = np.isnan(values) if wider == dims else _any(np.isnan(values), axis)
        yield wrong if wider == dims else _any(wrong, axis), missing


def _any(marks: Any, axis: int) -> Any:
    """`any` along a short axis, at which NumPy's own is slow."""
    return functools.reduce(operator.or_, np.moveaxis(marks, axis, 0))


def _outside(share: Any, name: str, closed: np.ndarray) -> Any:
    above = share > 1 + _NOISE
    return (share < -_NOISE) | (above & closed if name == "ppr" else above)


def _closed(obj: Labelled, dims: tuple[Hashable, ...]) -> np.ndarray:
    """Which orders a woman can have only once, along `dims`."""
    size = obj.sizes.get("parity", 1)
    closed = np.arange(size) < size - last_parity_open(obj)
    return closed.reshape([-1 if dim == "parity" else 1 for dim in dims])
