"""The data model of birth histories: a Dataset with one entry along `woman` for each woman.

==================== ============== ==========================================================
Variable             Dimensions     Meaning
==================== ============== ==========================================================
``born``             woman          Her own date of birth
``interview``        woman          The date up to which her history is known
``child_born``       woman, birth   Her births in rising order, then NaN. Twins share a date
``weight``           woman          Optional: the women that she stands for
``all_women_factor`` woman          Optional: all women per ever-married woman like her
``entry``, ``exit``  woman          Optional: when she came under observation, and left it
``married``          woman          Optional: her first marriage. NaN if none, infinite if unknown
``known_from``       woman          Optional: the date at which a truncated history starts
``earlier_births``   woman          With it: her births before then, which have no dates
``sample_id``        woman          Optional: a number that keeps pooled surveys apart
any other            woman          Columns to group by, and ``cluster`` and ``stratum``
==================== ============== ==========================================================

Dates are century months, 12 × (year − 1900) + month, with a fraction for the part of the month
that has passed. The scalar coordinate ``precision`` is ``"month"`` if only the month of each
date is known, and otherwise ``"exact"``.
"""

import contextlib
import datetime
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xfert.core.limits import LABELS
from xfert.errors import FertError, choose

DATES = {
    "born": "woman's date of birth",
    "interview": "date up to which the history is known",
    "entry": "date of coming under observation",
    "exit": "date of leaving observation",
    "married": "date of first marriage or union",
    "known_from": "date from which the history has every birth",
    "child_born": "date of each live birth",
}
WEIGHTS = {"weight": "sample weight", "all_women_factor": "all women per ever-married woman"}
_NUMBERS = {
    "earlier_births": "births before the history starts",
    "sample_id": "number that keeps pooled surveys apart",
}

#: Dates lie on a binary grid of about 0.01 s, so that adding whole years to them is exact.
_GRID = 2.0**28
#: Less than the time between any two dates, in months.
INSTANT = 0.5 / _GRID


def months_from_years(years: ArrayLike) -> np.ndarray:
    """Century months from decimal years, in which 2000.0 is the start of 1 January 2000.

    Examples
    --------
    >>> months_from_years([2000.0, 2000.5])
    array([1201., 1207.])
    """
    return np.rint(((np.asarray(years, dtype=np.float64) - 1900) * 12 + 1) * _GRID) / _GRID


def years_from_months(months: ArrayLike) -> np.ndarray:
    """Decimal years from century months."""
    return (np.asarray(months, dtype=np.float64) - 1) / 12 + 1900


def months_from_dates(dates: ArrayLike) -> np.ndarray:
    """Century months from dates. A day is 1/32 of any month, so that birthdays fall exactly."""
    days = np.asarray(dates).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    number = months.astype(np.int64) + 841 + (days - months).astype(np.int64) / 32
    return np.where(np.isnat(days), np.nan, number)


def one_date(date: object, argument: str) -> float:
    """The century month of an argument that is a decimal year, a date, or "yyyy-mm-dd"."""
    month = np.nan
    if isinstance(date, numbers.Real):
        month = float(months_from_years(float(date)))
    elif isinstance(date, str | datetime.date | np.datetime64):
        with contextlib.suppress(ValueError):
            month = float(months_from_dates(np.datetime64(date)))
    if not LABELS["period"][0] <= years_from_months(month) <= LABELS["period"][1]:
        raise FertError(
            f"{argument}={date!r} is not a date. Give a decimal year, such as 2020.5, or a date, "
            "such as '2020-07-01'."
        )
    return month


def make_histories(
    born: ArrayLike,
    interview: ArrayLike,
    child_born: ArrayLike,
    *,
    precision: str = "exact",
    attrs: Mapping[str, Any] | None = None,
    **columns: ArrayLike,
) -> xr.Dataset:
    """Birth histories from bare arrays of century months. The values are not checked.

    Parameters
    ----------
    born, interview
        One date for each woman. `interview` may be one for all.
    child_born
        One row for each woman, with her births in any order and NaN for no birth.
    precision
        ``"month"`` or ``"exact"``.
    attrs
        The Dataset's attributes, such as ``source`` and ``simulated``.
    **columns
        ``weight``, ``all_women_factor``, ``entry``, ``exit``, and any others, by woman.

    Examples
    --------
    >>> h = make_histories([961, 975], 1441, [[1300, 1262], [float("nan")] * 2])
    >>> h.child_born.values[0]
    array([1262., 1300.])
    """
    choose("precision", precision, ("month", "exact"))
    size = np.shape(born)
    births = np.sort(np.asarray(child_born, dtype=np.float64), axis=1)
    width = max(1, int((~np.isnan(births)).any(axis=0).sum()))
    births = (
        np.ascontiguousarray(births[:, :width]) if births.shape[1] else np.full((*size, 1), np.nan)
    )
    variables = {}
    for name, values in {"born": born, "interview": interview, **columns}.items():
        values = np.asarray(values, dtype=np.float64 if name in DATES | WEIGHTS else None)
        values = values if values.shape == size else np.broadcast_to(values, size).copy()
        variables[name] = ("woman", values, _attrs(name))
    return xr.Dataset(
        {**variables, "child_born": (("woman", "birth"), births, _attrs("child_born"))},
        coords={"birth": np.arange(1, width + 1), "precision": precision},
        attrs=dict(attrs or {}),
    )


def prepare_histories(h: xr.Dataset, purpose: str) -> xr.Dataset:
    """Check the structure of birth histories, and return them with women first."""
    needed = {"born", "interview", "child_born", "precision"}
    if not isinstance(h, xr.Dataset) or not needed <= set(h.variables):
        raise FertError(
            f"{purpose} needs birth histories, with 'born', 'interview', 'child_born' and the "
            "coordinate 'precision'. Read them with xfert.read_histories."
        )
    if "woman" not in h.dims:
        h = h.expand_dims("woman")
    if set(h["child_born"].dims) != {"woman", "birth"}:
        raise FertError(
            f"'child_born' must have the dimensions 'woman' and 'birth', not "
            f"{h['child_born'].dims}. Join surveys along 'woman', and tell them apart with by=."
        )
    for dim in ("woman", "birth"):
        if h.sizes[dim] == 0:
            raise FertError(f"The {dim!r} dimension is empty. Check the selection that made it.")
    if len(set(np.ravel(h["precision"].values))) != 1:
        raise FertError("The histories mix exact dates and months. Tabulate them separately.")
    return h if h["child_born"].dims[0] == "woman" else h.transpose("woman", ...)


def by_month(h: xr.Dataset) -> bool:
    """Whether only the month of each date is known."""
    return str(np.ravel(h["precision"].values)[0]) == "month"


def column(h: xr.Dataset, name: str, argument: str) -> np.ndarray:
    """The values of a variable that has one for each woman."""
    if not isinstance(name, str) or name not in h.variables or h[name].dims != ("woman",):
        present = ", ".join(str(n) for n, v in h.variables.items() if v.dims == ("woman",))
        raise FertError(
            f"{argument}={name!r} is not a column of the histories, which have {present}."
        )
    return h[name].values


def codes_of(h: xr.Dataset, name: str, argument: str) -> tuple[np.ndarray, np.ndarray]:
    """Each woman's position among the sorted labels of a column, and those labels."""
    codes, labels = pd.factorize(column(h, name, argument), sort=True)
    if (codes < 0).any():
        raise FertError(
            f"{name!r} is missing for {(codes < 0).sum()} women, first at position "
            f"{np.argmax(codes < 0)}. Give them a label with h[{name!r}].fillna(...), or leave "
            f"them out with h.dropna('woman', subset=[{name!r}])."
        )
    labels = np.asarray(labels)
    return codes, labels.astype(str) if labels.dtype.kind == "O" else labels


def samples_of(h: xr.Dataset) -> np.ndarray:
    """Each woman's sample, numbered from 0. Pooled surveys differ in `survey` or `sample_id`."""
    sample = np.zeros(h.sizes["woman"], dtype=np.int64)
    for name in ("survey", "sample_id"):
        if name in h.variables and h[name].dims == ("woman",):
            codes, labels = pd.factorize(h[name].values, use_na_sentinel=False)
            if len(labels) > 1:
                sample = pd.factorize(sample * len(labels) + codes)[0]
    return sample


def _attrs(name: str) -> dict[str, str]:
    if name in DATES:
        return {"long_name": DATES[name], "units": "century month"}
    meaning = (WEIGHTS | _NUMBERS).get(name)
    return {"long_name": meaning, "units": "1"} if meaning else {}
