"""Period and cohort fertility tables."""

import math

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_range, age_text, exact_ages, require_early_start, select_ages
from xfert.core.apply import ratio
from xfert.core.arguments import whole
from xfert.core.dataset import lexis_of, prepare, require_parities, require_single_years, time_of
from xfert.core.labels import collect, flag, label
from xfert.errors import choose
from xfert.lexis.rates import find, holds_all_orders, variable
from xfert.measures.increments import CONVENTIONS, run_table
from xfert.measures.parity_exposure import explain_missing, intensities, with_intensity
from xfert.schema import WHOLE_AGES

_PURPOSE = "A fertility table"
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
    table = run_table(
        rate, method, incidence=incidence, start=start, ceiling=ceiling, by_age=by_age or printed
    )
    status = table.pop("status")
    table["childlessness"] = table["parity_distribution"].isel(parity=0, drop=True)
    if printed:
        table["mean_interval"] = _printed_interval(table).where(table["mean_interval"].notnull())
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
    status = flag(status if cohort else explain_missing(status, data, rate))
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


def _printed_interval(table: dict[str, xr.DataArray]) -> xr.DataArray:
    births = table["table_births"]
    go_on = births.shift(parity=1) * table["lifetime_probability"]
    aged = go_on * xr.DataArray(exact_ages(births), dims="age")
    return table["mean_age_by_order"] - ratio(aged.sum("age"), go_on.sum("age"))
