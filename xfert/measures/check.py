"""Finding everything that is wrong with a dataset, at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.ages import age_range, reproductive_ages
from xfert.core.dataset import lexis_of, time_of, widths
from xfert.core.labels import stamp
from xfert.core.limits import HIGHEST_TFR, LABELS
from xfert.core.prepare import checked, tidy, without_other_orders
from xfert.errors import FertError
from xfert.lexis.rates import find, holds_all_orders
from xfert.schema import BY_PARITY, DIMENSIONS, INPUTS, VARIABLES, WHOLE_AGES


@dataclass(frozen=True)
class Problem:
    """One kind of fault in one variable. The message says where it is, and what to do."""

    kind: str
    variable: str
    message: str

    def __str__(self) -> str:
        return self.message


class Problems(list[Problem]):
    """A list of problems that prints as a report. It is empty, and so false, for sound data."""

    def __repr__(self) -> str:
        head = f"{len(self)} problem{'s' * (len(self) > 1)}:" if self else "No problems found."
        return "\n".join([head, *(f"- {problem}" for problem in self)])


#: First births per woman in one year. Earlier timing has taken it to about 1.3, but no further.
_HIGHEST_FIRST = 1.5
_MISSING = {
    "hole": "it is missing {where}, so sums over age there are missing too.",
    "gap": "there are no values {where}, between others that have them.",
}


def check(ds: xr.Dataset) -> Problems:
    """List every problem in the data, with where it is. A fault in the data never raises.

    It looks for duplicate labels and other faults of structure, negative values, rates per 1,000
    or in per cent, rates that contradict their counts, orders that do not add up, more first
    births than women, holes in age, and gaps in time. Lazy data are read.

    Returns
    -------
    list
        Empty for sound data, and printed as a report. Each item has a `message`, a `variable`
        and a `kind`: "file", "structure", "duplicate", "value", "scale", "orders",
        "first-births", "hole" or "gap".

    Examples
    --------
    >>> import xfert
    >>> rates = xfert.example()[["asfr"]]
    >>> rates.fert.check()
    No problems found.
    >>> [problem.kind for problem in (rates * 1000).fert.check()]
    ['scale']
    """
    if not isinstance(ds, xr.Dataset):
        tidy(ds)
    faults = str(ds.attrs.get("faults", "")).splitlines()
    problems = Problems(Problem("file", "", fault) for fault in faults)
    sound = _repaired(ds, problems)
    if sound is None:
        return problems
    for search in (_values, _scale, _counts, _orders, _first_births, _holes):
        try:
            problems.extend(search(sound))
        except FertError as error:
            if str(error) not in map(str, problems):
                problems.append(Problem("structure", "", str(error)))
    return problems


def _repaired(ds: xr.Dataset, problems: Problems) -> xr.Dataset | None:
    """Note each fault of structure and work round it, so that the values can be checked too."""
    for dim in (dim for dim in ds.dims if dim in ds.indexes):
        repeated = ds.indexes[dim].duplicated()
        if repeated.any():
            labels = ds.indexes[dim][repeated].unique()[:8].tolist()
            message = f"{dim} has the duplicate labels {labels}. Keep one of each."
            problems.append(Problem("duplicate", str(dim), message))
            ds = ds.isel({dim: ~repeated})
    for name in (name for name in INPUTS if name in ds.data_vars):
        if ds[name].dtype.kind not in "iuf":
            message = f"{name} must hold numbers, but its type is {ds[name].dtype}. Convert it."
            problems.append(Problem("structure", name, message))
            ds = ds.drop_vars(name)
    try:
        ds = tidy(ds)
        if empty := [dim for dim, size in ds.sizes.items() if not size]:
            raise FertError(
                f"The {empty[0]!r} dimension is empty. Check the selection that made it."
            )
        if "age" not in ds.coords or not any(name in ds.data_vars for name in INPUTS):
            known = any(str(n).removesuffix("_by_order") in VARIABLES for n in ds.data_vars)
            if known and not any(name in ds.data_vars for name in INPUTS):
                return None
            raise FertError(
                f"There are no births, exposure or rates by age among {list(ds.data_vars)}. If "
                "yours have other names, map them with ds.fert.declare(...)."
            )
        for dim, (low, high) in LABELS.items():
            if dim in ds.dims and not low <= ds[dim].values[0] <= ds[dim].values[-1] <= high:
                ends = ds[dim].values[[0, -1]]
                message = (
                    f"{dim} runs from {ends[0]} to {ends[1]}, outside {low} to {high}. Correct the "
                    "label."
                )
                problems.append(Problem("structure", dim, message))
                ds = ds.sel({dim: slice(low, high)})
        ds = checked(_without_age_holes(_with_shape(tidy(ds), problems), problems))
        return without_other_orders(ds)
    except FertError as error:
        problems.append(Problem("structure", "", str(error)))
        return None


def _with_shape(ds: xr.Dataset, problems: Problems) -> xr.Dataset:
    try:
        lexis_of(ds)
    except FertError as error:
        problems.append(Problem("structure", "lexis", str(error)))
        return stamp(ds, "triangle" if "triangle" in ds.dims else "period-age")
    return ds


def _without_age_holes(ds: xr.Dataset, problems: Problems) -> xr.Dataset:
    if "age" not in ds.dims or "age_width" in ds.coords:
        return ds
    age = ds["age"].values
    steps = np.diff(age)
    if (steps == 1).all():
        return ds
    if len(steps) > 1 and (steps == steps[0]).all():
        step = steps[0]
        message = f"Ages are {step} years apart. For groups, use ds.fert.declare(age_width={step})."
        problems.append(Problem("hole", "age", message))
        return ds.assign_coords(age_width=("age", np.full(age.size, steps[0])))
    whole = np.arange(age[0], age[-1] + 1)
    lacking = absent(np.setdiff1d(whole, age))
    message = f"The ages have a hole: {lacking}. Add them, as NaN if unknown."
    problems.append(Problem("hole", "age", message))
    # Zeros stand in, so that the same hole is not reported again for each variable.
    ds = ds.drop_vars("age_open", errors="ignore").reindex(age=whole)
    present = ds["age"].isin(age)
    filled = {
        name: array.where(present | array.isnull().all("age"), 0)
        for name, array in _stored(ds, *INPUTS)
        if "age" in array.dims
    }
    return ds.assign(filled)


def _stored(ds: xr.Dataset, *names: str) -> Iterator[tuple[str, xr.DataArray]]:
    return ((name, ds[name]) for name in names if name in ds.data_vars)


def _per_woman(rate: xr.DataArray) -> xr.DataArray:
    """Births per woman in each cell: a triangle is half a year."""
    finite = rate.where(np.isfinite(rate))
    whole = finite.mean("triangle") if "triangle" in rate.dims else finite
    return whole * xr.DataArray(widths(rate), dims="age")


def _values(ds: xr.Dataset) -> Iterator[Problem]:
    for name, array in _stored(ds, *INPUTS):
        message = (
            f"{name} is negative or infinite: {{value}} {{where}}. Use NaN for missing values."
        )
        yield from found("value", name, (array < 0) | np.isinf(array), message, array)
        if not array.notnull().any():
            yield Problem("hole", name, f"{name} is missing everywhere. Drop it, or read it again.")


def _scale(ds: xr.Dataset) -> Iterator[Problem]:
    cure = "Divide by 1,000 or by 100, or pass per= to read_table."
    for name, rate in _stored(ds, "asfr", "asfr_by_order"):
        total = _per_woman(rate).sum(_among(rate, "age", "parity", "duration"))
        unit = "per 1,000" if total.max() > 500 else "in per cent"
        start = f"{name} adds up to {{value}} births per woman {{where}}"
        message = f"{start}, so it seems to be {unit}. {cure}"
        yield from found("scale", name, total > HIGHEST_TFR, message, total)
        if name == "asfr" and time_of(ds) != "cohort":
            prime = rate.sel(age=slice(20, 34))
            seen = prime.notnull().all(_among(rate, "age", "triangle"))
            low = seen & (widths(prime).sum() >= 15) & (total < 0.1)
            message = f"{start} only. Check its unit, and that missing is not written as 0."
            yield from found("scale", name, low, message, total)
    for name, rate in () if _tabulated(ds) else _stored(ds, "intensity"):
        # Single cells can be high where few are at risk, so only a run of them counts.
        high = (rate > 3).sum(_among(rate, "age", "parity", "duration", "triangle"))
        message = (
            f"{name} is above 3 in {{value}} cells {{where}}, so it seems to be per 1,000 or in "
            f"per cent. {cure}"
        )
        yield from found("scale", name, high >= max(5, ds.sizes["age"] // 4), message, high)


def _tabulated(ds: xr.Dataset) -> bool:
    """Whether the data come from birth histories, whose thin cells can hold any rate."""
    return "unweighted_births" in ds or "births_outside_ages" in ds.attrs


def _among(array: xr.DataArray, *dims: str) -> list[str]:
    return [dim for dim in dims if dim in array.dims]


def _counts(ds: xr.Dataset) -> Iterator[Problem]:
    births = find(ds.drop_vars(["asfr", "asfr_by_order"], errors="ignore"), "births", check=False)
    exposure = find(ds, "exposure", check=False)
    if births is None or exposure is None:
        return
    message = "births exceed exposure: {value} births {where}. Check the units of both."
    if not _tabulated(ds):
        yield from found("scale", "births", (births > exposure) & (births > 3), message, births)
    for name, rate in _stored(ds, "asfr"):
        implied = births / exposure.where(exposure > 0)
        message = (
            f"{name} is not births over exposure, which is {{value}} {{where}}. Drop it, and use "
            "ds.fert.rates()."
        )
        wrong = abs(rate - implied) > 0.02 * implied + 0.001
        yield from found("value", name, wrong, message, implied)


def _orders(ds: xr.Dataset) -> Iterator[Problem]:
    for name, total in _stored(ds, *BY_PARITY):
        parts = ds.get(BY_PARITY[name])
        if parts is None or "parity" not in parts.dims:
            continue
        within = [dim for dim in _among(parts, "parity", "duration") if dim not in total.dims]
        unknown = ds.get(f"{name}_unknown_order", xr.DataArray(0)).fillna(0)
        excess = parts.sum(within) + unknown - total
        slack = 0.01 * total + _rounding(ds, name)
        whole = parts.notnull().all(within) & holds_all_orders(ds)
        message = (
            f"The orders do not add up: {parts.name} differs from {name} by {{value}} {{where}}. "
            "Look for births of unknown order, or a last order that is left out."
        )
        wrong = (excess > slack) | (whole & (excess < -slack))
        yield from found("orders", BY_PARITY[name], wrong, message, excess)


def _rounding(ds: xr.Dataset, name: str) -> xr.DataArray | float:
    """How far rounding can part a total from its orders. HFD's cumulative rates are coarse."""
    if name != "asfr":
        return 1.0
    if "asfr_by_order_source" not in ds:
        return 0.0003
    return xr.where(ds["asfr_by_order_source"] > 2, 0.004, 0.0003)


def _first_births(ds: xr.Dataset) -> Iterator[Problem]:
    rates = find(ds, "asfr_by_order", check=False)
    # A survey's women each have one first birth at most: an excess there is sampling noise.
    if rates is None or 0 not in np.ravel(rates["parity"].values) or _tabulated(ds):
        return
    first = _per_woman(rates.sel(parity=0) if "parity" in rates.dims else rates)
    total, limit = first.sum("age"), 1.001
    cure = "Check the orders and the exposure; migration can also cause a small excess."
    single = all((widths(first, dim) == 1).all() for dim in _among(first, "age", "period"))
    if time_of(ds) != "cohort" and single and first.sizes.get("period", 1) >= 15:
        # A diagonal of squares is only close to a cohort.
        diagonals = _along_diagonals(first)
        total, limit = (diagonals, 1.01) if (diagonals > 1.01).any() else (total, _HIGHEST_FIRST)
    elif time_of(ds) != "cohort":
        cure = (
            "Earlier timing can cause that for a few years. If it did not, check the orders and "
            "the exposure."
        )
    message = f"There are more first births than women: {{value}} per woman {{where}}. {cure}"
    yield from found("first-births", "asfr_by_order", total > limit, message, total)


def _along_diagonals(rates: xr.DataArray) -> xr.DataArray:
    """The sum of each cohort's rates, in the years that are known."""
    years, ages = rates["period"].values, rates["age"].values
    cohorts = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    every = np.arange(cohorts[0] + ages[0], cohorts[-1] + ages[-1] + 1)
    rates = rates.reset_coords(drop=True).reindex(period=every)
    cells = xr.DataArray(cohorts, {"cohort": cohorts}) + rates["age"]
    return rates.sel(period=cells).sum("age")


def _holes(ds: xr.Dataset) -> Iterator[Problem]:
    first, last = age_range(ds)
    if first > WHOLE_AGES[0] or last < WHOLE_AGES[1]:
        message = f"The data cover only ages {first}-{last}, so sums over age are not totals."
        yield Problem("hole", "age", message)
    time = str(time_of(ds))
    told: list[xr.DataArray] = []
    for name, array in _stored(ds, *(name for name in INPUTS if name != "progression")):
        known = array.notnull().isel(age=reproductive_ages(ds))
        within = [dim for dim in known.dims if dim in DIMENSIONS and dim != time]
        if name in ("intensity", "exposure_by_parity"):
            known = known.any([dim for dim in within if dim != "age"]).sel(age=slice(None, 44))
            within = ["age"]
        some = known.any(within)
        places = {"hole": _inside(known, "age") if time == "cohort" else ~known & some}
        if time in some.dims:
            places["gap"] = _inside(some, time)
        for kind, wrong in places.items():
            # Variables that are derived from one another have the same holes.
            if not any(wrong.equals(other) for other in told):
                told.append(wrong)
                yield from found(kind, name, wrong, f"{name} has a {kind}: {_MISSING[kind]}")
    if time in ds.dims:
        labels = ds[time].values
        ends = labels + (widths(ds, "period") if time == "period" else 1)
        lacking = [year for a, b in zip(ends, labels[1:], strict=False) for year in range(a, b)]
        if lacking:
            yield Problem("gap", time, f"The {time}s have a gap: {absent(np.array(lacking))}.")


def _inside(known: xr.DataArray, dim: str) -> xr.DataArray:
    """Where a value is missing between two that are known."""
    before = known.cumsum(dim)
    return ~known & (before > 0) & (before < known.sum(dim))


def found(
    kind: str, name: str, wrong: xr.DataArray, message: str, value: xr.DataArray | None = None
) -> Iterator[Problem]:
    """A problem if `wrong` holds anywhere. `message` can use {where} and the first {value}."""
    marks = wrong.values
    if not marks.any():
        return
    index = dict(zip(wrong.dims, np.unravel_index(marks.argmax(), marks.shape), strict=True))
    shown = {
        "order" if dim == "parity" and "order" in wrong.coords else dim: i
        for dim, i in index.items()
    }
    where = ", ".join(f"{dim} {wrong[dim].values[i]}" for dim, i in shown.items())
    where = f"at {where}" if where else "in these data"
    if marks.sum() > 1:
        also = ""
        if "country" in wrong.dims and wrong.sizes["country"] > 1:
            hit = np.moveaxis(marks, wrong.get_axis_num("country"), 0).reshape(
                wrong.sizes["country"], -1
            )
            labels = wrong["country"].values[hit.any(axis=1)]
            also = f", in {', '.join(map(str, labels[:12]))}{', ...' * (len(labels) > 12)}"
        where += f" (and {marks.sum() - 1:,} more{also})"
    number = np.nan if value is None else float(value.isel(index, missing_dims="ignore"))
    yield Problem(kind, name, message.format(where=where, value=f"{number:.4g}"))


def absent(numbers: np.ndarray) -> str:
    """Labels in runs, as in "3-5, 9 are absent"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    listed = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:8])
    return f"{listed}{', ...' * (len(runs) > 8)} {'is' if len(numbers) == 1 else 'are'} absent"
