"""How much of a cohort is seen, and which of two flags wins."""

import numpy as np
import xarray as xr

from xfert.core.apply import apply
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
    Status.FALLBACK_METHOD,
    Status.END_OF_SERIES,
    Status.TOO_FEW_BIRTHS,
    Status.LATE_AGES_UNKNOWN,
    Status.OK,
)
_CODES = np.array(_GRAVITY, np.int8)
_RANKS = np.array([_GRAVITY.index(status) for status in Status], np.int8)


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
