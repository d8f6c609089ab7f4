"""Exposure by parity from the births that cohorts have had, and the intensities it gives."""

import numpy as np
import xarray as xr

from xfert.core.ages import age_range, fill_outer_ages, reproductive_ages, require_early_start
from xfert.core.apply import apply, cellwise, guard, ratio
from xfert.core.arguments import match
from xfert.core.assemble import Frame, data_variables, in_memory, labels, only, put
from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    parities_from_zero,
    require_parities,
    require_single_years,
    time_of,
    widths,
)
from xfert.core.labels import add_note, label, stamp
from xfert.core.prepare import prepare, tidy
from xfert.errors import FertError
from xfert.kernels import parity_exposure as kernels
from xfert.lexis.rates import find, variable
from xfert.lexis.shapes import in_periods, to_cohort, to_lexis, to_period
from xfert.lexis.shear import shear
from xfert.measures.assumed_start import ASSUMED_START, possible, with_earlier_years
from xfert.measures.increments import as_float, run_table
from xfert.schema import INPUTS, PARITY_EXPOSURE, REPRODUCTIVE_AGES, WHOLE_AGES, Status

_PURPOSE = "Estimating exposure by parity"
_CUMULATED = "exposure by parity from cumulated cohort rates, where it was not given"
_CARRIED_BACK = "cohorts not seen from the start lived through the first year's rates by order"
_PER_WOMAN = "one woman-year at each age"


def parity_exposure(
    ds: xr.Dataset, *, census: xr.DataArray | None = None, assume_start: bool = False
) -> xr.Dataset:
    """Add `exposure_by_parity` and `intensity`, estimated from each cohort's births by order.

    The share of a cohort at parity j is its cumulated rate of order j less that of order j + 1.
    A square takes the mean of the shares at its two birthdays, as in HFD, and a triangle takes
    that of its square. Exposure and intensities that the dataset already has are kept. Cohorts
    that were not seen from age 15, or have a gap in their past, stay missing. So do those with
    more births of one order than of the one before, which migration can cause.

    Parameters
    ----------
    ds
        Rates or births by order, in any Lexis shape. Without counts, the exposure is for one
        woman-year at each age. From intensities alone, `asfr_by_order` is added too.
    census
        Women on 1 January, as counts or shares, by completed `age` and `parity`, with the year
        as `period`. The cohorts that it counts are cumulated from there. The default is the
        dataset's own `women`, if they are by parity.
    assume_start
        For a short series: cohorts that were not seen from 15 are taken to have lived through the
        rates of the first year with birth order, and a gap through those of the year after it.
        `assumed_start` marks their cells, and results that rest on them have that status.

    Examples
    --------
    >>> import xfert
    >>> rates = xfert.example()[["asfr_by_order"]]
    >>> shares = rates.fert.parity_exposure().exposure_by_parity
    >>> round(float(shares.isel(country=0).sel(age=30).sum("parity").max()), 9)
    1.0
    """
    return _with_exposure(prepare(ds), census, assume_start)


def _with_exposure(
    ds: xr.Dataset, census: xr.DataArray | None = None, assume_start: bool = False
) -> xr.Dataset:
    rate, given = find(ds, "asfr_by_order"), find(ds, "intensity")
    exposure = find(ds, "exposure_by_parity")
    total = find(ds, "exposure") if has_counts(ds) else None
    if rate is None and given is None:
        variable(ds, "asfr_by_order", _PURPOSE)
    if census is None and exposure is not None and not _can_cumulate(ds):
        found = {"exposure_by_parity": exposure, "intensity": given, "asfr_by_order": rate}
        return stamp(
            put(ds, {n: a for n, a in found.items() if n not in ds and a is not None}),
            lexis_of(ds),
        )
    share = _estimated_shares(ds, census)
    origin = add_note(share.attrs, "estimated", _CUMULATED)
    if assume_start:
        variable(ds, "asfr_by_order", "Assuming a start", check=False)
        guess = _estimated_shares(ds, None, carry_back=True)
        assumed = share.isnull() & guess.notnull()
        assumed = (assumed if exposure is None else assumed & exposure.isnull()).any("parity")
        share, origin = share.fillna(guess), add_note(origin, "assumed", _CARRIED_BACK)
        ds = put(ds, {ASSUMED_START: label(assumed | ds.get(ASSUMED_START, False), ASSUMED_START)})
    origin[PARITY_EXPOSURE] = "cumulated_per_woman" if total is None else "cumulated"
    known = {"rate": rate, "given": given, "exposure": exposure, "total": total}
    arrays = {name: as_float(array) for name, array in known.items() if array is not None}
    inputs = [(a, ["parity"] * (name != "total")) for name, a in {"share": share, **arrays}.items()]
    filled = apply(_fill, inputs, [["parity"]] * 3, names=tuple(arrays))
    added = dict(zip(("asfr_by_order", "exposure_by_parity", "intensity"), filled, strict=True))
    dims = next(iter(arrays.values())).dims
    added = {
        n: label(Frame.of(a).array(a.variable.transpose(*dims, ...)), n, **origin)
        for n, a in added.items()
    }
    if total is None:
        per_woman = added["exposure_by_parity"]
        per_woman.attrs = add_note(per_woman.attrs, "assumed", _PER_WOMAN)
        # Derived later, the total would go through these shares, and be missing where they are.
        if "asfr" not in ds and rate is not None and (whole := find(ds, "asfr")) is not None:
            added["asfr"] = whole
    for name in ds.data_vars:
        if name == "asfr_by_order" or "duration" in ds.variables[name].dims:
            added.pop(str(name), None)
    return stamp(put(ds, added), lexis_of(ds))


def has_counts(ds: xr.Dataset) -> bool:
    """Whether the dataset's exposure is that of a population, and not shares of one woman."""
    return any(
        name in ds and ds.variables[name].attrs.get(PARITY_EXPOSURE) != "cumulated_per_woman"
        for name in ("births_by_order", "exposure", "women", "exposure_by_parity")
    )


def with_intensity(ds: xr.Dataset) -> xr.Dataset:
    """Prepared data by period, with the intensities that they lack estimated if they can be."""
    ds = only(ds, INPUTS)
    if can_estimate(ds):
        ds = ds if _nothing_to_estimate(ds) else _with_exposure(ds)
    elif "intensity" not in ds and find(ds, "intensity", check=False) is None:
        ds = _with_exposure(ds)  # says why not, unless the dataset's women make it possible
    return ds if time_of(ds) == "period" and lexis_of(ds) != "triangle" else in_periods(ds)


def intensities(
    series: xr.Dataset, purpose: str, *, thin: bool, check: bool = True
) -> xr.DataArray:
    """The intensities of `with_intensity`: zero where nobody, or with `thin` few, are at risk."""
    exposure = find(series, "exposure_by_parity")
    direct = (
        exposure is None and "intensity" in series and "duration" not in series["intensity"].dims
    )
    rate = variable(series, "intensity", purpose, check=check or not direct)
    if exposure is None:
        return rate
    total = find(series, "exposure", check=False)
    total = exposure.sum([d for d in exposure.dims if d == "parity"]) if total is None else total
    cells = ["age", "parity"] if "parity" in rate.dims else ["age"]
    inputs = [(as_float(rate), cells), (as_float(exposure), cells), (as_float(total), ["age"])]
    (blanked,) = apply(_blank, inputs, [cells], thin=thin)
    blanked.name, blanked.attrs = "intensity", rate.attrs
    return blanked


def explain_missing(status: xr.DataArray, series: xr.Dataset, rate: xr.DataArray) -> xr.DataArray:
    """Name the lack of birth order or of parity exposure, if that is why `rate` is unknown."""
    causes = {}
    if rate.name == "intensity":
        causes["asfr_by_order"] = Status.NO_PARITY_EXPOSURE, [Status.NO_DATA, Status.GAP_IN_DATA]
    if "asfr" in series or "births" in series:
        causes["asfr"] = Status.NO_BIRTH_ORDER, [Status.NO_DATA]
    for name, (cause, vague) in causes.items():
        if status.chunks is None and not np.isin(status.values, vague).any():
            continue
        other = find(series, name, check=False)
        if other is not None:
            cells = [dim for dim in ("age", "parity") if dim in other.dims]
            orders = [dim for dim in status.dims if dim == "parity"]
            (status,) = apply(
                _explain,
                [(status, orders), (other, cells)],
                [orders],
                dtypes=[np.int8],
                needed=reproductive_ages(other)
                & np.isin(labels(other, "age"), labels(rate, "age")),
                cause=cause,
                vague=vague,
            )
    return status


def can_estimate(ds: xr.Dataset) -> bool:
    """Whether `ds` has the rates by order from which exposure by parity can be cumulated."""
    return _can_cumulate(ds) and find(ds, "asfr_by_order", check=False) is not None


def _nothing_to_estimate(ds: xr.Dataset) -> bool:
    """Whether it is known, with nothing lazy computed, that `parity_exposure` adds nothing."""
    given = find(ds, "intensity", check=False)
    if given is None or PARITY_EXPOSURE in given.attrs:
        return given is not None
    exposure = find(ds, "exposure_by_parity", check=False)
    if exposure is None or not in_memory(*data_variables(ds).values()):
        return False
    lacking = given.variable.isnull() | exposure.variable.isnull()
    if not lacking.values.any():
        return True
    rate = variable(ds, "asfr_by_order", check=False).variable
    return not (lacking & rate.notnull()).values.any()


def _can_cumulate(ds: xr.Dataset) -> bool:
    layout = time_of(ds)
    return (
        layout is not None
        and (ds.sizes.get(layout, 1) > 1 or layout == "cohort")
        and parities_from_zero(ds)
        and "age" in ds.dims
        and age_range(ds)[0] <= WHOLE_AGES[0]
        and all((widths(ds, dim) == 1).all() for dim in ("age", layout))
    )


def _estimated_shares(
    ds: xr.Dataset, census: xr.DataArray | None, *, carry_back: bool = False
) -> xr.DataArray:
    """Each parity's share of the exposure in each cell of `ds`."""
    require_parities(ds, _PURPOSE)
    require_single_years(ds, _PURPOSE)
    layout, rate = time_of(ds), find(ds, "asfr_by_order", check=False)
    women = ds.get("women")
    if census is None and women is not None and {"period", "parity"} <= set(women.dims):
        census = women
    if layout is None or (layout == "period" and census is None and ds.sizes.get(layout, 1) == 1):
        raise FertError(
            f"{_PURPOSE} needs each cohort's earlier rates, but the data are of one year. Add "
            "the earlier years or 'exposure_by_parity', or use ds.fert.parity_exposure(census=...)."
        )
    if census is None:
        require_early_start(ds, _PURPOSE, "Include the younger ages, or give a census.")
    source = variable(ds, "intensity", check=False) if rate is None else rate
    rates, total = (
        Frame.of(source).dataset({source.name: source.variable}),
        find(ds, "exposure", check=False),
    )
    if rate is not None and total is not None and has_counts(ds):
        rates = put(rates, {"exposure": total})
    rates = rates if layout in rates.dims else rates.expand_dims(layout)
    reached = _reached(rates)
    if carry_back:
        guess = _reached(with_earlier_years(rates)).sel({layout: rates[layout].values})
        reached = reached.fillna(possible(guess))
    if age_range(ds)[0] > WHOLE_AGES[0]:
        reached = reached.where(False)
    if census is not None:
        variable(ds, "asfr_by_order", "Carrying a census forward", check=False)
        reached = reached_since_census(rates, census).fillna(reached)
    closed = ds.sizes["parity"] - last_parity_open(ds)
    (share,) = apply(_shares, [(reached, ["parity"])], [["parity"]], closed=closed)
    share = share if layout in source.dims else share.squeeze(layout, drop=True)
    share = cellwise(lambda share, rate: np.where(np.isnan(rate), np.nan, share), share, source)
    return label(share, "share", source)


def _reached(rates: xr.Dataset) -> xr.DataArray:
    """For each cell, the share of its women who have had a birth of each order."""
    layout = str(time_of(rates))
    if (layout, lexis_of(rates)) == ("period", "period-age") and "asfr_by_order" in rates:
        return _reached_in_squares(rates)
    squares = layout == "period" and lexis_of(rates) != "period-cohort"
    cohorts = to_lexis(rates, "cohort-age") if squares else to_cohort(rates)
    if "intensity" in cohorts:
        after = run_table(cohorts["intensity"], "hfd", by_age=True)["cumulated_fertility_by_order"]
        # A cohort that has not reached 15 has no table, but it has had next to no births.
        after = after.where(after.notnull() | (after["age"] >= REPRODUCTIVE_AGES[0]), 0.0)
    else:
        births = fill_outer_ages(cohorts["asfr_by_order"])
        after = births.copy(data=births.variable.cumsum("age", skipna=False).data)
    after = after.reset_coords(drop=True)
    before = after.shift(age=1, fill_value=0.0)
    if layout == "cohort":
        return (before + after) / 2
    years = rates["period"].values
    # The youngest cohort of the last year has no whole cell, and so no label.
    before = shear(before, "period", years).where(before["age"] > before["age"][0].item(), 0.0)
    return (before + shear(after, "period", years, lag=int(squares))) / 2


def _reached_in_squares(rates: xr.Dataset) -> xr.DataArray:
    """`_reached` for the commonest shape, without the cost of laying the cohorts out."""
    rate, cells = as_float(rates["asfr_by_order"]), ["period", "age", "parity"]
    weight = (
        rates["exposure"]
        if "exposure" in rates
        else xr.DataArray(np.ones(rate.sizes["age"]), dims="age")
    )
    weight = weight if "period" in weight.dims else weight.expand_dims(period=rate.sizes["period"])
    inputs = [(rate, cells), (as_float(weight), cells[:2])]
    follows = np.append(False, np.diff(labels(rate, "period")) == 1)
    return apply(_cumulate, inputs, [cells], follows=follows, reproductive=reproductive_ages(rate))[
        0
    ]


def _cumulate(rates: np.ndarray, weights: np.ndarray, **axes: np.ndarray) -> np.ndarray:
    return kernels.reached_in_squares(rates, weights, **axes)


def _fill(share: np.ndarray, *arrays: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, ...]:
    """Rates, exposure and intensities: the known ones, and else those that `share` gives."""
    known = dict(zip(names, arrays, strict=True))
    total = known["total"][:, None] if "total" in known else 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        if "exposure" in known and "total" in known:
            share = _or(known["exposure"] / np.where(total > 0, total, np.nan), share)
        rate = known["rate"] if "rate" in known else known["given"] * share
        intensity = np.where(share == 0, 0 * rate, rate / share)
    return rate, _or(known.get("exposure"), share * total), _or(known.get("given"), intensity)


def _or(first: np.ndarray | None, second: np.ndarray) -> np.ndarray:
    return second if first is None else np.where(np.isnan(first), second, first)


def _shares(reached: np.ndarray, closed: int) -> np.ndarray:
    return kernels.shares(reached, closed)


def _blank(rates: np.ndarray, exposure: np.ndarray, total: np.ndarray, thin: bool) -> np.ndarray:
    shape = (*total.shape, -1)
    blanked = kernels.blank(rates.reshape(shape), exposure.reshape(shape), total, thin)
    return blanked.reshape(rates.shape)


def _explain(
    status: np.ndarray, rates: np.ndarray, needed: np.ndarray, cause: int, vague: list[int]
) -> np.ndarray:
    known = ~np.isnan(rates)[:, needed].any(axis=tuple(range(1, rates.ndim)))
    return np.where(np.isin(status, vague).T & known, np.int8(cause), status.T).T


def reached_since_census(rates: xr.Dataset, census: xr.DataArray) -> xr.DataArray:
    """For each cell of `rates`, the share of its women who have had a birth of each order.

    Triangles get the value of their square. It is missing before the first census.
    """
    shape, own = lexis_of(rates), rates["asfr_by_order"]
    age = own["age"].values
    flow = to_period(to_lexis(rates, "period-cohort"))["asfr_by_order"].reset_coords(drop=True)
    dates = np.arange(flow["period"].values[0], flow["period"].values[-1] + 2)
    # Stocks are on 1 January, by the age reached in the year that follows.
    grid = {"period": dates, "age": np.arange(age[0], age[-1] + 2)}
    counted = _reached_at_census(census, own, dates)
    counted = counted.assign_coords(age=counted["age"].values + 1).reindex(grid)
    dims = ["period", "age", "parity"]
    inputs = [(flow.reindex(grid), dims), (counted, dims)]
    (stock,) = apply(_carry, inputs, [dims], ages=grid["age"])
    completed = stock.isel(age=slice(1, None)).assign_coords(age=age)
    if shape == "cohort-age":
        return shear(completed, "cohort", own["cohort"].values, lag=1)
    opening = stock.isel(age=slice(-1)) if shape == "period-cohort" else completed
    mean = (opening + completed.shift(period=-1)) / 2
    if time_of(rates) == "cohort":
        return shear(mean, "cohort", own["cohort"].values)
    return mean.reindex(period=own["period"].values)


def _reached_at_census(census: xr.DataArray, like: xr.DataArray, dates: np.ndarray) -> xr.DataArray:
    """The census as shares who have had each order, on the populations and parities of `like`."""
    needs = "census must be a DataArray of women on 1 January by single 'age' and 'parity'"
    if not isinstance(census, xr.DataArray) or "period" not in census.coords:
        raise FertError(f"{needs}, with the year as its 'period' coordinate.")
    census = guard(tidy(census.to_dataset(name="census"))["census"])
    if not {"age", "parity"} <= set(census.dims) or (widths(census) != 1).any():
        raise FertError(f"{needs}, but it has {census.dims} or grouped ages.")
    if not np.array_equal(
        census["parity"], np.arange(max(a.sizes["parity"] for a in (census, like)))
    ):
        raise FertError(
            f"census needs parities 0 to {like.sizes['parity'] - 1} or more, as the rates have. "
            "Use ds.fert.group_parities(...) to bring the rates to its classes."
        )
    census = census if "period" in census.dims else census.expand_dims("period")
    if not np.isin(census["period"], dates).any():
        raise FertError(
            f"census is of {census['period'].values.tolist()}, but the rates can carry forward "
            f"only one of {dates[0]}-{dates[-1]}. Add the rates of the years between."
        )
    if "duration" in census.dims:
        census = census.sum("duration", skipna=False)
    census = match("census", census.reset_coords(drop=True), like, optional=True)
    shares = ratio(census, census.sum("parity", skipna=False))
    return (1 - shares.cumsum("parity", skipna=False)).isel(parity=slice(like.sizes["parity"]))


def _carry(flow: np.ndarray, counted: np.ndarray, ages: np.ndarray) -> np.ndarray:
    outer = ((ages < REPRODUCTIVE_AGES[0]) | (ages > REPRODUCTIVE_AGES[1]))[:, None]
    children = (ages <= max(REPRODUCTIVE_AGES[0], ages[0]))[:, None]
    flow = np.where(outer & np.isnan(flow), 0.0, flow)
    begun = np.logical_or.accumulate(~np.isnan(counted).all(axis=(2, 3)), axis=1)
    stock = counted.copy()
    for t in range(stock.shape[1]):
        if t:
            carried = (stock[:, t - 1] + flow[:, t - 1])[:, :-1]
            np.copyto(stock[:, t, 1:], carried, where=np.isnan(stock[:, t, 1:]))
        stock[:, t][np.isnan(stock[:, t]) & children & begun[:, t, None, None]] = 0.0
    return stock
