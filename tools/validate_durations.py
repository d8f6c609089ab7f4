"""Print the measured figures on inferred durations and short series.

Usage: python -m tools.validate_durations DATA_FOLDER [PART ...]

The parts are forecasts, recent, short, simulated and nsfg. They are in docs/validation/dynamics.md
and docs/validation/period.md.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xfert
from tests.models.intensities import postponing, tabulated
from xfert.forecasting.engine import known_by
from xfert.lexis.shear import shear

METHODS = ("intensities", "mcdonald-kippen")


def forecast_errors(ds: xr.Dataset, jump_offs: range, methods: tuple = METHODS) -> xr.DataArray:
    """Absolute relative errors of each order's births at 15-40, one to five years ahead.

    Years are those of the data's own cells. Every cohort aged 15-40 must be seen from its start.
    """

    def by_year(rates: xr.DataArray) -> xr.DataArray:
        rates = rates.sel(age=slice(15, 40), order=[1, 2, 3]).reset_coords(drop=True)
        return rates if "period" in rates.dims else shear(rates, "period")

    rates = by_year(ds["asfr_by_order"])
    actual = rates.sum("age", skipna=False)
    shares = ds[["asfr_by_order"]].fert.parity_exposure()["exposure_by_parity"]
    seen = by_year(shares).notnull().all(["age", "parity"])
    errors = []
    for year in jump_offs:
        usable = seen.sel(period=year, drop=True) & actual.sel(period=year + 1).notnull().all(
            "parity"
        )
        past = known_by(ds.isel(country=usable.values), year)
        ahead = actual.reindex(period=range(year + 1, year + 6))
        found = []
        for method in methods:
            if "cohort" in ds.dims:
                future = past.fert.complete(method=method)
            else:
                future = past.fert.forecast(until=year + 5, method=method)
            future = by_year(future["asfr_by_order"]).reindex(period=ahead["period"])
            # `complete` leaves out the cohorts that are not yet 12. They keep the latest rates.
            future = future.fillna(rates.sel(period=year, drop=True).where(rates["age"] < 17))
            found.append(abs(future.sum("age", skipna=False) / ahead - 1))
        errors.append(
            xr.concat(found, "method").stack(case=["country", "period"], create_index=False)
        )
    errors = xr.concat([e.reset_coords(drop=True) for e in errors], "case")
    return errors.assign_coords(method=list(methods)).dropna("case")


def _report(errors: xr.DataArray) -> None:
    mean = errors.mean("case")
    print(f"{errors.sizes['case']} forecasts; per cent, by order:", 100 * mean.values.round(4))
    print("Ratio", (mean[1] / mean[0]).values.round(4))


def forecasts(data: Path) -> None:
    _report(forecast_errors(xfert.read_hfd(data / "hfd/cohort-orders"), range(1975, 2011)))


def recent(data: Path) -> None:
    ds = xfert.read_hfd(data / "hfd/recent-orders")[["asfr_by_order"]]
    _report(forecast_errors(ds, range(2008, 2022)))


def short(data: Path) -> None:
    rates = xfert.read_hfd(data / "hfd/pooled-2014")[["asfr_by_order"]]
    whole = rates.fert.fertility_table(by_age=False)["patfr"]
    for first in (1980, 1990, 1995):
        cut = rates.sel(period=slice(first, None)).fert.parity_exposure(assume_start=True)
        error = abs(cut.fert.fertility_table(by_age=False)["patfr"] - whole)
        error = error.sel(period=[first + 5, first + 10, first + 15])
        print(first, error.mean("country").values.round(4), error.count("country").values)


def compare(counts: xr.Dataset, years: slice, ages: tuple[int, int]) -> None:
    """Durations inferred from the sums of `counts`, against their own."""
    sums = counts[["births_by_order", "exposure_by_parity"]].sum("duration", skipna=False)
    last = counts.sizes["duration"] - 1

    def shares(ds: xr.Dataset) -> xr.DataArray:
        part = ds["exposure_by_parity"].sel(period=years, age=slice(*ages), parity=[1, 2])
        part = part.sum(["period", "age"])
        part = part.groupby(part["duration"].clip(max=last)).sum()
        return part / part.sum("duration")

    def padtfr(ds: xr.Dataset) -> xr.DataArray:
        return ds.sel(period=years).fert.duration_table(ages=ages)["padtfr"]

    own = padtfr(counts)
    patfr = sums.sel(period=years).fert.fertility_table(ages=ages)["patfr"]
    print(f"PADTFR {own.mean():.3f}; the PATFR is off by {abs(patfr - own).mean():.4f}")
    for name, profile in (("fitted", None), ("tabulated", counts), ("flat", [1] * (last + 1))):
        inferred = sums.fert.infer_durations(profile=profile)
        misplaced = abs(shares(inferred) - shares(counts)).sum("duration") / 2
        error = padtfr(inferred) - own
        print(
            f"{name}: misplaced at parities 1, 2 {misplaced.values.round(3)}, "
            f"PADTFR {error.mean():+.4f}, absolute {abs(error).mean():.4f}"
        )


def simulated(_: Path) -> None:
    register = postponing().fert.simulate_histories(size=500_000, born=(1935, 2005))
    compare(tabulated(register, periods=(1985, 2019)), slice(1995, 2019), (15, 49))


def nsfg(data: Path) -> None:
    women, births = (data / f"surveys/nsfg2002_{name}.csv" for name in ("women", "pregnancies"))
    with warnings.catch_warnings(action="ignore"):
        counts = xfert.read_histories(women, births=births).fert.tabulate(periods=(1972, 2001))
    compare(counts, slice(1997, 2001), (int(counts["age"][0]), 38))


if __name__ == "__main__":
    np.set_printoptions(suppress=True)
    parts = {part.__name__: part for part in (forecasts, recent, short, simulated, nsfg)}
    for name in sys.argv[2:] or parts:
        print(name.upper())
        parts[name](Path(sys.argv[1]))
