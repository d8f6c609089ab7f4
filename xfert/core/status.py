"""How much of a cohort is seen, which of two flags wins, and what is impossible."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xfert.core.apply import after, apply, warn_where
from xfert.core.dataset import last_parity_open, parities_from_zero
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
    inputs = [(s.astype(np.int8, copy=False), [d for d in over if d in s.dims]) for s in statuses]
    return apply(gravest_of, inputs, [[]], dtypes=[np.int8])[0]


def gravest_of(*statuses: np.ndarray) -> np.ndarray:
    """`gravest` on plain arrays, along every axis but the first."""
    ranks = [
        _RANKS.take(np.ascontiguousarray(s.T)).min(tuple(range(s.ndim - 1)), initial=_RANKS[0])
        for s in statuses
    ]
    return _CODES[np.minimum.reduce(ranks)]


def gate(result: xr.Dataset) -> xr.Dataset:
    """`result` with a flag wherever it would call an impossible or a missing value `ok`."""
    flags = {}
    for name in ("status", "status_by_order"):
        if (status := result.variables.get(name)) is None:
            continue
        codes = status
        for wrong, code in _findings(result, name):
            if wrong.chunks is None and not wrong.values.any():
                continue
            wrong = wrong.any([dim for dim in wrong.dims if dim not in status.dims])
            if code == Status.INCONSISTENT_DATA:
                found = xr.DataArray(wrong * np.int8(code))
                codes = gravest(xr.DataArray(codes), found).variable
            else:
                codes = codes.where(~wrong | (codes != Status.OK), np.int8(code))
        if codes is not status:
            flags[name] = status.copy(deep=False, data=codes.transpose(*status.dims).data)
    return result.assign(flags) if flags else result


def warn_if_impossible(result: xr.DataArray) -> xr.DataArray:
    """The gate for a share, or births per woman, with no status beside it."""
    name = str(result.name).removesuffix("_by_order")
    if name in _SHARES:
        wrong = _outside(result, name)
        message = (
            f"{name} lies outside 0-1 for some cohorts, which have more births of one order than "
            "of the one before, or than women. Migration, or chance in a small population, can "
            "cause that. ds.fert.to_cohort().fert.fertility_table() flags them in its status."
        )
    else:
        wrong = result.variable > HIGHEST_TFR
        message = (
            f"{name} passes {HIGHEST_TFR} births per woman. The rates may be per 1,000, or a sum "
            "over populations. ds.fert.check() shows where."
        )
    wrong = warn_where(wrong, message)
    return result.copy(deep=False, data=after(result.variable, wrong).data)


def _findings(result: xr.Dataset, flag: str) -> Iterator[tuple[xr.Variable, Status]]:
    """Where each result that `flag` speaks for is impossible, and where it is missing."""
    of_orders = "status_by_order" if "status_by_order" in result else "status"
    for key, array in result.data_vars.items():
        name = str(key).removesuffix("_by_order")
        if name not in (*_SHARES, *_LEVELS) or set(array.dims) - {"parity", *result[flag].dims}:
            continue
        own = flag == ("status" if name == key else of_orders)
        if name == "ppr" and "parity" in set(array.dims) - set(result[flag].dims):
            # Feeney's last ratio counts all later births too, though nothing follows from it.
            array = array.where(array["parity"] < array["parity"].max())
        if name in _SHARES and (own or (name == "ppr" and "parity" in result[flag].dims)):
            yield _outside(array, name), Status.INCONSISTENT_DATA
        elif name in _LEVELS and own:
            values = array.variable
            highest = np.inf if name == "total_births" else HIGHEST_TFR
            yield (values < -_NOISE) | (values > highest), Status.INCONSISTENT_DATA
            if name in _OF_A_COHORT and parities_from_zero(array):
                excess = values > values.shift(parity=1, fill_value=1.0) + _NOISE
                yield excess & _closed(array), Status.INCONSISTENT_DATA
            yield values.isnull(), Status.GAP_IN_DATA


def _outside(share: xr.DataArray, name: str) -> xr.Variable:
    above = share.variable > 1 + _NOISE
    return (share.variable < -_NOISE) | (above & _closed(share) if name == "ppr" else above)


def _closed(array: xr.DataArray) -> xr.Variable:
    """Which orders a woman can have only once."""
    if "parity" not in array.dims:
        return xr.Variable((), not last_parity_open(array))
    size = array.sizes["parity"]
    return xr.Variable("parity", np.arange(size) < size - last_parity_open(array))
