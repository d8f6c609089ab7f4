"""The standardised comparison of cohorts with a reference cohort."""

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_range, age_text, sum_ages
from xfert.core.arguments import match, whole
from xfert.core.dataset import last_parity_open, require_parities
from xfert.core.labels import collect, flag, label
from xfert.core.status import gravest_of
from xfert.errors import FertError
from xfert.kernels.martinelle import predict_from_observed
from xfert.lexis.rates import holds_all_orders
from xfert.measures.summary import ratios_of
from xfert.models.martinelle.convolve import (
    PARITY_COORDS,
    Ratios,
    by_cohort,
    cohort_rates,
    describe_ratios,
    for_orders,
    guard_ratios,
    name_lack_of_orders,
    observed_part,
    ratios,
)
from xfert.models.martinelle.schedules import Tables, describe_schedules
from xfert.schema import Status

_PURPOSE = "The standardised comparison"


def compare_cohorts(
    ds: xr.Dataset,
    *,
    reference: int | None = None,
    ppr: Ratios | None = None,
    age: int | None = None,
    schedules: xr.Dataset | None = None,
    form: str = "integral",
    ages: Ages = None,
) -> xr.Dataset:
    """Set each cohort's births against those that a reference cohort's ratios would have given.

    This is the standardised comparison of Martinelle (1989, section 5). Each order is predicted
    from the cohort's own observed order before it, by the equation in `convolve`. If actual and
    predicted agree, the cohort has only started later; a difference is a change in progression.

    Parameters
    ----------
    ds
        Rates by order and single years of age, in any Lexis shape.
    reference
        The finished cohort whose progression ratios, in each population, are the standard.
    ppr
        The standard ratios themselves, in place of `reference`: one for each order to compare.
    age
        Compare all cohorts up to and including this age. By default, each goes as far as it is
        seen. The paper's ages are those reached in the year, as in period-cohort data.
    schedules, form, ages
        As in `convolve`.

    Returns
    -------
    xarray.Dataset
        `actual_by_order` and `predicted_by_order`, which are births per woman up to `last_age`;
        their sums `actual` and `predicted`; the rates behind them, `asfr_by_order` and
        `predicted_asfr_by_order`; the `reference_ppr`; and `status`. First births are not
        predicted: they are the same on both sides.

    Notes
    -----
    The relative age of an unfinished cohort rests on the final total that the standard ratios
    imply, or on its births so far if they are more.

    Examples
    --------
    >>> import xfert
    >>> north = xfert.example().sel(country="Sim-North")
    >>> compared = north.fert.compare_cohorts(reference=1960, age=32).sel(cohort=1980)
    >>> int(compared.last_age), compared.predicted_by_order.dims
    (32, ('parity',))
    """
    rates = cohort_rates(ds, ages, _PURPOSE)
    require_parities(rates, _PURPOSE)
    if (reference is None) == (ppr is None):
        raise FertError(f"{_PURPOSE} needs one standard: reference= a cohort, or ppr= its ratios.")
    if ppr is None:
        standard, recorded = _ratios_of_cohort(rates, reference), None
    else:
        standard = ratios(ppr)
        recorded = describe_ratios(standard)
        rates = rates.isel(parity=slice(standard.sizes["parity"]))
        standard = for_orders(standard, rates.sizes["parity"])
        standard = guard_ratios(standard, open_last=last_parity_open(rates))
        standard = match("ppr", standard, rates, ["cohort"], optional=True)
    first, last = age_range(rates)
    if age is not None:
        whole("age", age, first, last)
        rates = rates.where(rates["age"] <= age)
    predicted, status = by_cohort(_predict, rates, standard, schedules, form)
    orders = {name: rates[name].variable for name in PARITY_COORDS if name in rates.coords}
    predicted = predicted.assign_coords(orders)
    seen = predicted.isel(parity=0, drop=True).notnull()
    reached = (first - 1 + seen.sum("age")).where(seen.any("age"))
    # A cohort is compared as far as it has come, so only a fixed age can be out of its reach.
    enough = reached.notnull() if age is None else reached >= age
    status = status.where(~enough, Status.OK.value)
    if ppr is None:
        lacks_standard = standard.isnull().any("parity") & rates.notnull().any(["age", "parity"])
        status = status.where(
            ~(lacks_standard & (status == Status.NO_DATA)), Status.SERIES_TOO_SHORT
        )
    settings = {
        "method": "martinelle",
        "reference": reference,
        "ppr": recorded,
        "age": age,
        "schedules": describe_schedules(schedules),
        "form": form,
        "ages": age_text(rates),
    }

    def named(array: xr.DataArray, name: str, units: str, long_name: str) -> xr.DataArray:
        return label(array, name, rates, units=units, long_name=long_name, **settings)

    results = []
    over = "all orders" if holds_all_orders(rates) else "the orders compared"
    for name, rate in (("actual", rates), ("predicted", predicted)):
        total = rate.where(seen).sum("age").where(enough).transpose(*status.dims, "parity")
        text = f"{name} births per woman up to last_age"
        results += [
            named(total.sum("parity", skipna=False), name, "1", f"{text}, {over}"),
            named(total, f"{name}_by_order", "1", f"{text}, by order"),
        ]
    return collect(
        *results,
        named(reached.where(enough), "last_age", "year", "last age in the comparison"),
        label(rates, "asfr_by_order", rates),
        named(
            predicted, "predicted_asfr_by_order", "year-1", "rates predicted from the order before"
        ),
        named(standard.assign_coords(orders), "reference_ppr", "1", "standard progression ratio"),
        flag(name_lack_of_orders(status, rates, ds)),
        like=rates,
        **settings,
    )


def _ratios_of_cohort(rates: xr.DataArray, reference: int | None) -> xr.DataArray:
    present = np.ravel(rates["cohort"].values) if "cohort" in rates.coords else np.empty(0)
    if whole("reference", reference) not in present:
        within = (
            f"They run from {present[0]} to {present[-1]}." if len(present) else "They have none."
        )
        raise FertError(f"reference={reference!r} is not a cohort of the data. {within}")
    own = rates.sel(cohort=reference) if "cohort" in rates.dims else rates
    totals = sum_ages(own.drop_vars("cohort"))
    # No births of one order means none of the next, whatever the ratio.
    return ratios_of(totals).where(totals != 0, 0.0).drop_vars("lexis")


def _predict(
    rates: np.ndarray, ppr: np.ndarray, tables: Tables, needed: np.ndarray, out: np.ndarray
) -> np.ndarray:
    known, seen, by_order = observed_part(rates.swapaxes(1, 2), needed)
    status = gravest_of(by_order)
    predict_from_observed(known, seen.min(axis=1), ppr, *tables, out, status)
    return status
