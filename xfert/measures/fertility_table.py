"""Period and cohort fertility tables."""

import math

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_range, age_text, exact_ages, require_early_start, select_ages
from xfert.core.apply import apply, ratio
from xfert.core.arguments import whole
from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    require_parities,
    require_single_years,
    time_of,
)
from xfert.core.labels import collect, flag, label
from xfert.core.prepare import prepare
from xfert.errors import choose
from xfert.lexis.rates import find, holds_all_orders, variable
from xfert.measures.assumed_start import flag_assumed
from xfert.measures.increments import CONVENTIONS, run_table
from xfert.measures.parity_exposure import explain_missing, intensities, with_intensity
from xfert.schema import WHOLE_AGES

_PURPOSE = "A fertility table"
_FLOWS = ("table_births", "parity_share", "birth_probability", "intensity")
_TOTALS = ("patfr", "mean_age", "cumulated_fertility", "mean_order")


def fertility_table(
    ds: xr.Dataset,
    *,
    method: str = "hfd",
    ages: Ages = None,
    age: int | None = None,
    parity: int | None = None,
    by_age: bool = True,
    intervals: str = "next-age",
    split: bool = False,
) -> xr.Dataset:
    """Follow women through ages and parities: l_j(x + 1) = l_j(x) − b_j(x) + b_{j−1}(x).

    Data by period give a period table, whose births b follow from the intensities m. Where these
    are lacking, `parity_exposure` estimates them. Data by cohort give a cohort table, whose
    births are the cohort's own rates by order, and whose intensities follow from them. The
    source is Ortega and Kohler (2002).

    Parameters
    ----------
    ds
        Rates or counts by birth order and single years of age. Births end with the last order,
        unless `parity_open` marks it as open: see `declare`.
    method
        ``"hfd"`` spreads births evenly over the year, and like HFD counts a period's intensity
        as zero if it is 1 or more, or rests on 5 woman-years or fewer. ``"exponential"`` has
        b = l (1 − exp(−m)), so one birth a year at most. ``"half-year"`` takes two such steps.
    ages
        The first and the last age of the table.
    age, parity
        Start the table with a woman of this age and parity. This adds `more_births`, her chance
        of `at_least` 1, 2, ... more births by the end of the last age.
    by_age
        If false, leave out the results by age, which take most of the time and memory.
    intervals
        ``"printed"`` counts progression from the age of the birth itself, as the paper does.
    split
        Divide each order's births between the mothers who have another and those who do not, as
        in the paper's Table 5. This adds `births_going_on` and `births_stopping` by age, and
        `mean_age_going_on` and `mean_age_stopping`. They are missing for the last order.

    Returns
    -------
    xarray.Dataset
        `patfr` and `mean_age`, also `_by_order`; `ppr`, `parity_distribution`, `childlessness`,
        `years_lived`, `mean_interval` and `status`. By age: `intensity` (m), `birth_probability`
        (q), `parity_share` (l), `table_births` (b), `table_exposure` (L), `cumulated_fertility`,
        also `_by_order`; `mean_order`, `remaining_intensity` and `lifetime_probability`. A
        cohort's `patfr` is its completed fertility. Totals over orders are left out if the
        orders are not all the births. A projection keeps its `observed_by_order`.

    Examples
    --------
    >>> import xfert
    >>> sweden = xfert.example("ortega-kohler")
    >>> round(float(sweden.fert.fertility_table(method="exponential").patfr), 3)
    1.484
    """
    ds = prepare(ds)
    choose("method", method, CONVENTIONS)
    printed = choose("intervals", intervals, ("next-age", "printed")) == "printed"
    started, cohort = age is not None or parity is not None, time_of(ds) == "cohort"
    data = ds if cohort else with_intensity(ds)
    rate = table_rates(data, method, check=False)
    if not started:
        first = rate if ages is None else select_ages(rate, ages)
        require_early_start(first, _PURPOSE, "Include the younger ages, or give age= and parity=.")
    incidence = rate.name == "asfr_by_order"
    if started and incidence:
        require_early_start(rate, "A cohort's table")
        own = run_table(rate, method, incidence=True, by_age=True)["intensity"]
        rate, incidence = label(own, "intensity", rate), False
    rate, start = _from_age(rate, ages, age, started), _start(rate, parity)
    ceiling = 1.0 if method == "hfd" and not cohort else math.inf
    columns_needed = by_age or printed or split
    table = run_table(
        rate, method, incidence=incidence, start=start, ceiling=ceiling, by_age=columns_needed
    )
    status = table.pop("status")
    table["childlessness"] = table["parity_distribution"].isel(parity=0, drop=True)
    if split:
        table |= _split_births(table, method, printed)
    if printed:
        interval = table["mean_age_by_order"] - _going_on(table, method, printed)[1].shift(parity=1)
        table["mean_interval"] = interval.where(table["mean_interval"].notnull())
    if started:
        table["more_births"] = _more_births(rate, method, start, ceiling)
    settings = {"method": method, "ages": age_text(rate), "start_parity": start}
    columns = [
        label(array, name, rate, **settings)
        for name, array in table.items()
        if (by_age or "age" not in array.dims) and (name not in _TOTALS or holds_all_orders(rate))
    ]
    if by_age and "observed_by_order" in ds and lexis_of(ds) == lexis_of(rate):
        columns.append(ds["observed_by_order"].sel(age=rate["age"].values))
    status = flag(status if cohort else flag_assumed(explain_missing(status, data, rate), ds))
    return collect(*columns, status, like=rate, **settings, intervals=intervals)


def table_rates(data: xr.Dataset, method: str, *, check: bool = True) -> xr.DataArray:
    """The rates that a table is built on, from data by cohort or from `with_intensity`."""
    if time_of(data) == "cohort":
        rate = find(data, "asfr_by_order")
        if rate is None:
            rate = variable(data, "intensity" if "intensity" in data else "asfr_by_order", _PURPOSE)
    else:
        rate = intensities(data, _PURPOSE, thin=method == "hfd", check=check)
    require_parities(rate, _PURPOSE)
    require_single_years(rate, _PURPOSE, periods=False)
    return rate


def _from_age(rate: xr.DataArray, ages: Ages, age: int | None, started: bool) -> xr.DataArray:
    if ages is None and started and age_range(rate)[1] >= WHOLE_AGES[1]:
        ages = age_range(rate)  # a given start needs no younger ages, and no warning about them
    rate = select_ages(rate, ages)
    if age is None:
        return rate
    whole("age", age, *age_range(rate), hint="Give one of the table's ages.")
    return rate.sel(age=slice(age, None))


def _start(rate: xr.DataArray, parity: int | None) -> int:
    return 0 if parity is None else whole("parity", parity, 0, rate.sizes["parity"] - 1)


def _more_births(rate: xr.DataArray, method: str, start: int, ceiling: float) -> xr.DataArray:
    """The births of a table whose last class is closed, so that no woman counts twice in it."""
    closed = rate.drop_vars(["parity_open", "order"], errors="ignore")
    births = run_table(closed, method, start=start, ceiling=ceiling)["patfr_by_order"]
    births = births.isel(parity=slice(start, None)).rename(parity="at_least")
    counts = np.arange(births.sizes["at_least"]) + 1
    return births.assign_coords(at_least=("at_least", counts, {"long_name": "further births"}))


def _going_on(
    table: dict[str, xr.DataArray], method: str, printed: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """The births of each order that another follows, and their mean age (equation 10)."""
    births = table["table_births"]
    if printed:
        onward = births * table["lifetime_probability"].shift(parity=-1)
    else:
        cells = ["age", "parity"]
        inputs = [(table[name], cells) for name in _FLOWS]
        (onward,) = apply(
            _onward,
            inputs,
            [cells],
            open_last=last_parity_open(births),
            one_a_year=method == "exponential",
        )
        onward = onward.transpose(*births.dims)
    return onward, _mean_age(onward)


def _onward(
    births: np.ndarray,
    women: np.ndarray,
    chance: np.ndarray,
    rate: np.ndarray,
    *,
    open_last: bool,
    one_a_year: bool,
) -> np.ndarray:
    """Those who go on at the age of the birth itself, and those who do at a later one."""
    chance = np.where(women > 0, np.minimum(chance, 1), 0.0)[..., 1:]
    at_once = (births[..., 1:] - women[..., 1:] * chance).clip(0, births[..., :-1])
    if open_last:  # its births repeat, so only the intensity says who has at least one
        chance[..., -1] = -np.expm1(-rate[..., -1])
        at_once[..., -1] = -births[..., -2] * np.expm1(-rate[..., -1] / 2) * (not one_a_year)
    never = np.ones_like(chance)
    never[:, :-1] = (1 - chance[:, :0:-1]).cumprod(axis=1)[:, ::-1]
    onward = np.full(births.shape, np.nan)
    onward[..., :-1] = births[..., :-1] - (births[..., :-1] - at_once) * never
    return onward


def _split_births(
    table: dict[str, xr.DataArray], method: str, printed: bool
) -> dict[str, xr.DataArray]:
    onward, mean_age = _going_on(table, method, printed)
    stopping = table["table_births"] - onward
    return {
        "births_going_on": onward,
        "births_stopping": stopping,
        "mean_age_going_on": mean_age,
        "mean_age_stopping": _mean_age(stopping),
    }


def _mean_age(births: xr.DataArray) -> xr.DataArray:
    aged = births * xr.DataArray(exact_ages(births), dims="age")
    return ratio(aged.sum("age", skipna=False), births.sum("age", skipna=False))
