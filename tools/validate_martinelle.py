"""Print the figures of docs/validation/martinelle.md.

python -m tools.validate_martinelle ALL_COUNTRY_FOLDER COHORT_ORDER_FOLDER
"""

import sys

import numpy as np
import xarray as xr

import xfert
from xfert.schema import Status

PPR = [0.86, 0.82, 0.39, 0.23]
UNMET = [Status.ASSUMED_TOTAL_PASSED, Status.ASSUMED_TOTAL_NOT_MET]


def misplaced(ds: xr.Dataset, schedules: xr.Dataset | None = None) -> xr.DataArray:
    """The share of second to fourth births that the order before puts at the wrong age."""
    result = ds.fert.compare_cohorts(ppr=PPR, schedules=schedules).isel(parity=slice(1, None))
    actual = result.asfr_by_order / result.actual_by_order
    predicted = result.predicted_asfr_by_order / result.predicted_by_order
    return abs(actual - predicted).sum("age", min_count=1) / 2


def later_cohort(ds: xr.Dataset, cohort: int, lead: int = 6) -> tuple[xr.DataArray, xr.DataArray]:
    """`misplaced` with the printed tables, and with a fit that ends `lead` cohorts earlier.

    The fit gets ten cohorts at ages 15-44. A population counts if one of them is finished.
    """
    ds = ds[["asfr_by_order"]].sel(age=slice(15, 44), order=[1, 2, 3, 4])
    finished = ds.asfr_by_order.notnull().all(["age", "parity"])
    past = slice(cohort - lead - 9, cohort - lead)
    enough = finished.sel(cohort=cohort) & finished.sel(cohort=past).any("cohort")
    ds = ds.isel(country=enough.values)
    fitted = ds.sel(cohort=past).fert.fit_schedules(until=cohort)
    return misplaced(ds.sel(cohort=cohort)), misplaced(ds.sel(cohort=cohort), fitted)


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |")


def _listed(values: xr.DataArray, digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values.values)


def _totals(name: str, ds: xr.Dataset) -> None:
    for assumed, ppr in (("default", None), ("the paper's", PPR)):
        result = ds.fert.complete(method="martinelle", ppr=ppr)
        totals, flagged = result.ccf_by_order, result.status_by_order.isin(UNMET)
        error = abs(totals - result.assumed_ppr * totals.shift(parity=1, fill_value=1))
        with_1980 = totals.sel(cohort=1980).notnull().all("parity").sum()
        counts = (int(n) for n in (with_1980, totals.count(), flagged.sum()))
        _row(name, assumed, *counts, f"{float(error.where(~flagged).max()):.0e}")


def main(all_countries: str, cohort_orders: str) -> None:
    print("Sweden's 1955 cohort at 32: actual, predicted")
    sweden = xfert.read_hfd(all_countries, lexis="period-cohort", countries=["SWE"])
    compared = sweden.fert.compare_cohorts(ppr=PPR, age=32).sel(country="SWE", cohort=1955)
    _row(_listed(compared.actual_by_order, 3), _listed(compared.predicted_by_order, 3))

    print("\nData, ratios, populations with the 1980 cohort, totals, flagged, largest other miss")
    cohorts = xfert.read_hfd(cohort_orders)
    _totals("all countries", xfert.read_hfd(all_countries))
    _totals("cohort orders", cohorts)

    print("\nCohort, cohorts since the fit, populations, printed, fitted, ratio")
    for cohort, lead in ((1967, 6), (1960, 6), (1967, 1), (1967, 12)):
        printed, fitted = later_cohort(cohorts, cohort, lead)
        means = (_listed(shares.mean("country"), 3) for shares in (printed, fitted))
        ratio = float(fitted.mean() / printed.mean())
        _row(cohort, lead, printed.sizes["country"], *means, f"{ratio:.2f}")

    methods = ["freeze", "intensities", "martinelle"]
    print("\nMeasure, cases, mean error of", ", ".join(methods))
    for measure in ("ccf", "childlessness"):
        scores = cohorts.fert.backtest(methods=methods, measure=measure)
        _row(measure, int(scores.cases), *np.round(scores.mean_error.values, 2))


if __name__ == "__main__":
    main(*sys.argv[1:])
