"""The fertility table of one labelled schedule, on which the public functions build."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import exact_ages, reproductive_ages
from xfert.core.apply import apply
from xfert.core.assemble import labels
from xfert.core.dataset import last_parity_open, time_of
from xfert.core.status import coverage, gravest_of
from xfert.errors import FertError
from xfert.kernels import fertility_table as kernels
from xfert.schema import Status

CONVENTIONS = {
    "hfd": kernels.HFD,
    "exponential": kernels.EXPONENTIAL,
    "half-year": kernels.HALF_YEAR,
}
#: From this age, a period's unknown intensities count as zero, as they do in HFD.
LATE_AGE = 45
_BITS = np.arange(kernels.IMPOSSIBLE)
#: The status of a table with no unknown age, for each combination of the kernel's findings.
_FINDINGS = gravest_of(
    np.where(_BITS & kernels.SEEN, Status.OK, Status.NO_DATA),
    np.where(_BITS & kernels.STRAINED, Status.INCONSISTENT_DATA, Status.OK),
    np.where(_BITS & kernels.LATE_ZEROED, Status.LATE_AGES_UNKNOWN, Status.OK),
)


def age_roles(rate: xr.DataArray, late: bool) -> np.ndarray:
    """What an unknown rate means at each age. With `late` it counts as zero from age 45."""
    reproductive, young = reproductive_ages(rate), labels(rate, "age") < LATE_AGE
    roles = np.where(young | (not late) | (not young.any()), kernels.NEEDED, kernels.LATE)
    return np.where(reproductive | (not reproductive.any()), roles, kernels.OUTER).astype(np.int64)


def as_float(array: xr.DataArray) -> xr.DataArray:
    """`array` as kernels need it: whole numbers become floats, and floats are not copied."""
    return array if array.dtype.kind == "f" else array.astype(float)


def impossible_rates() -> FertError:
    """The error for a value that a kernel refused."""
    return FertError(
        "The rates hold a negative or an infinite value. Correct it, or use NaN if it is "
        "unknown. ds.fert.check() shows where it is."
    )


def run_table(
    rate: xr.DataArray,
    method: str,
    *,
    cohort: bool | None = None,
    incidence: bool = False,
    start: int = 0,
    ceiling: float = math.inf,
    by_age: bool = False,
) -> dict[str, xr.DataArray]:
    """The table's columns, unlabelled, and its `status`. See the kernel `tables`."""
    cohort = time_of(rate) == "cohort" if cohort is None else cohort
    groups = [(("status", *kernels.OVERALL), []), (kernels.BY_PARITY, ["parity"])]
    if by_age:
        groups += [(kernels.BY_AGE, ["age"]), (kernels.BY_CELL, ["age", "parity"])]
    dims = {name: reproductive for names, reproductive in groups for name in names}
    results = apply(
        _run,
        [(as_float(rate), ["age", "parity"])],
        list(dims.values()),
        dtypes=[np.int8] + [np.float64] * (len(dims) - 1),
        **_settings(rate, method, cohort),
        incidence=incidence,
        start=start,
        ceiling=ceiling,
        by_age=by_age,
    )
    return dict(zip(dims, results, strict=True))


def batched_patfr(
    like: xr.DataArray, method: str, cohort: bool
) -> Callable[[np.ndarray], np.ndarray]:
    """The PATFR as a function of plain rows, each a flat schedule with the labels of `like`."""
    settings: Any = _settings(like, method, cohort) | {"start": 0, "by_age": False}
    return functools.partial(_patfr, shape=(like.sizes["age"], like.sizes["parity"]), **settings)


def _patfr(rows: np.ndarray, shape: tuple[int, int], **settings: Any) -> np.ndarray:
    return _run(rows.reshape(-1, *shape), **settings)[1]


def _settings(rate: xr.DataArray, method: str, cohort: bool) -> dict[str, Any]:
    return {
        "cohort": cohort,
        "exact": exact_ages(rate),
        "roles": age_roles(rate, late=not cohort),
        "convention": kernels.LINEAR if cohort and method == "hfd" else CONVENTIONS[method],
        "open_last": last_parity_open(rate),
    }


def _run(rates: np.ndarray, cohort: bool, **settings: Any) -> tuple[np.ndarray, ...]:
    found, *columns = kernels.tables(rates, **settings)
    if (found & kernels.IMPOSSIBLE).any():
        raise impossible_rates()
    status = _FINDINGS[found]
    rows = np.flatnonzero((found & kernels.UNKNOWN > 0) & (status != Status.NO_DATA))
    if not cohort:  # a period can only have a gap
        status[rows] = Status.GAP_IN_DATA
    elif rows.size:
        known = ~np.isnan(np.moveaxis(rates[rows, :, settings["start"] :], -1, 0).copy())
        needed = settings["roles"] == kernels.NEEDED
        status[rows] = coverage(known.all(0), needed, cohort=cohort, partly=known.any(0))
    return status, *columns
