"""Print the measured figures of docs/validation/dynamics.md.

Usage: python -m tools.validate_dynamics [HFD_PATH]
"""

import sys

import numpy as np
import xarray as xr

import xfert
from tests.models.intensities import postponing, tabulated, truth


def upturn() -> None:
    register = postponing().fert.simulate_histories(size=700_000, born=(1964, 2020), interview=2035)
    known, actual = (tabulated(register, periods=(2015, last)) for last in (2019, 2034))
    methods = ("mcdonald-kippen", "intensities", "freeze")
    tfr = xr.Dataset({m: known.fert.forecast(until=2034, method=m).tfr for m in methods})
    tfr = tfr.assign(simulated=actual.fert.tfr()).reset_coords(drop=True)
    print(tfr.sel(period=[2015, 2019, 2024, 2029, 2034]).to_dataframe().round(3))
    errors = abs(tfr - tfr["simulated"]).sel(period=slice(2020, None)).mean()
    print("Mean absolute error", errors.to_pandas().round(3), sep="\n")


def smoothing() -> None:
    surveys = truth().expand_dims(survey=range(30))
    counts = tabulated(surveys.fert.simulate_histories(size=1500, interview=2020.5), by="survey")
    wanted = truth().assign(women=counts["women"]).fert.project_structure(until=2030)
    for weight in (10, 0):
        got = counts.fert.project_structure(until=2030, smoothing=weight)
        error = (got[["asfr_by_order", "tfr"]] - wanted).sel(period=2030, age=slice(44))
        rates, tfr = float(abs(error["asfr_by_order"]).mean()), error["tfr"]
        print(f"smoothing={weight}: rates {rates:.4f}, TFR {tfr.mean():+.3f} ± {tfr.std():.3f}")


def feeney_table(hfd: xr.Dataset) -> None:
    births = hfd["births"].sel(country="USA").sum("age", min_count=1).dropna("period")
    births = births.reset_coords(drop=True).reindex(period=range(1925, 1971), method="nearest")
    future = xfert.example("feeney").assign(births=births / 1000).fert.project_births(until=2171)
    print(future.fert.birth_cycles().to_dataframe().round(2).to_string())
    print(f"Final births {future['growth_corrected_births'][-1]:.0f}")


def ten_years_ahead(hfd: xr.Dataset) -> None:
    tfr, errors = hfd.fert.tfr(), []
    for start in range(1970, 2006, 5):
        actual = tfr.sel(period=slice(start, start + 9))
        own = hfd.fert.project_structure(start=start, until=start + 9)["tfr"] - actual
        own = own.where(hfd["intensity"].sel(period=start - 1).notnull().any(["age", "parity"]))
        both = np.stack([own, tfr.sel(period=start - 1) - actual]).reshape(2, -1)
        errors.append(both[:, ~np.isnan(both).any(axis=0)])
    sizes = abs(np.concatenate(errors, axis=1))
    print("{} cases: projected {:.3f}, frozen {:.3f}".format(sizes.shape[1], *sizes.mean(axis=1)))


if __name__ == "__main__":
    upturn()
    smoothing()
    if len(sys.argv) > 1:
        data = xfert.read_hfd(sys.argv[1])
        feeney_table(data)
        ten_years_ahead(data)
