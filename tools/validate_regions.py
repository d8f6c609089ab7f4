"""Print the tables of docs/validation/regions.md: python -m tools.validate_regions [DATA]"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xfert

SIZES = (20, 150, 1000, 10_000, 100_000)
#: The 90th percentile of the normal distribution.
Z = 1.2816


def thinned(ds: xr.Dataset, size: int, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    """About `size` births a year, and the rest, for the countries where the rest is 40% or more."""
    share = size / ds.births.sum("age", skipna=False).mean("period")
    ds, share = (a.isel(country=(share <= 0.6).values) for a in (ds, share))
    births = ds.births.fillna(0).round().astype(int).transpose("country", ...)
    drawn = np.random.default_rng(seed).binomial(births, share.values[:, None, None])
    kept = births.copy(data=drawn).where(ds.births.notnull())
    return (
        ds.assign(births=kept, exposure=ds.exposure * share),
        ds.assign(births=births - kept, exposure=ds.exposure * (1 - share)),
    )


def scores(ds: xr.Dataset, size: int, pool: str | None, seed: int) -> xr.Dataset:
    """Each country's errors against the births left out, whose own chance widens the intervals."""
    some, rest = thinned(ds, size, seed)
    found = some.fert.smooth(pool=pool, quantiles=[0.9])
    rate, tfr = rest.births / rest.exposure, rest.fert.tfr()
    reach = Z * np.hypot(found.tfr_se, rest.fert.standard_error(xfert.tfr)) / found.tfr
    cell = np.log(found.asfr_quantile.squeeze("quantile", drop=True) / found.asfr)
    cell = np.hypot(cell, Z / np.sqrt(found.asfr * rest.exposure))
    inside = (abs(np.log(found.asfr / rate.clip(1e-12))) < cell).where(rate.notnull())
    return xr.Dataset(
        {
            "tfr": abs(found.tfr - tfr),
            "raw_tfr": abs(some.fert.tfr() - tfr),
            "rates": ((found.asfr - rate) ** 2).mean("age"),
            "raw_rates": ((some.births / some.exposure - rate) ** 2).mean("age"),
            "tfr_inside": (abs(np.log(found.tfr / tfr)) < reach).where(tfr.notnull()),
            "rates_inside": inside.mean("age"),
        }
    )


def smoothing(hfd: xr.Dataset) -> None:
    ds = hfd.drop_sel(country=["DEUTNP", "GBR_NP"]).sel(period=slice(1980, 2008))
    halves = {"tuning": ds.country.values[::2], "held out": ds.country.values[1::2]}
    print("| Births a year | Pool | Countries | TFR | Rates | TFR covered | Rates covered |")
    for size in SIZES:
        for pool in ("country", None):
            runs = [scores(ds, size, pool, seed) for seed in range(100, 105)]
            each = xr.concat(runs, "seed")
            for name, half in {**halves, "all": ds.country.values}.items():
                s = each.sel(country=each.country.isin(half)).mean()
                print(
                    f"| {size:,} | {'yes' if pool else 'no'} | {name} | {s.tfr / s.raw_tfr:.3f} | "
                    f"{np.sqrt(s.rates / s.raw_rates):.3f} | {s.tfr_inside:.0%} | "
                    f"{s.rates_inside:.0%} |"
                )


def shock(hfd: xr.Dataset) -> None:
    def dip(tfr: xr.DataArray) -> float:
        return float(1 - tfr.sel(period=1966).mean() / tfr.sel(period=[1965, 1967]).mean())

    japan = hfd.sel(country=["JPN"], period=slice(1955, 1980))
    print(f"Japan's dip of 1966: {dip(japan.fert.tfr()):.1%} raw", end="")
    print(f", {dip(japan.fert.smooth().tfr):.1%} smoothed", end="")
    for size in (10_000, 1000, 150):
        copies = xr.concat([thinned(japan, size, seed)[0] for seed in range(20)], "copy")
        print(f", {dip(copies.fert.smooth().tfr):.1%} at {size:,} births", end="")
    print()


def korea(data: Path) -> None:
    ds = xfert.read_table(data / "tables/korea_regions.csv")[["births", "exposure"]]
    published = xfert.read_hfd(data / "hfd/pooled-2025").sel(country="KOR").fert.tfr()
    whole, truth = ds.fert.aggregate("region").fert.tfr(), ds.fert.tfr()
    print(f"Korea's regions against HFD: at most {abs(whole - published).max():.4f} apart")
    print("| Forecast | Error of the TFR | Error of the ratio to Korea's | Covered |")
    single, women = ds.fert.split_ages(), ds.exposure.sum("age")
    for model, coherent in itertools.product(("hfd-2014", None), (None, "region")):
        name = f"{model or 'default'}, {'coherent' if coherent else 'separate'}"
        cases = []
        for year in range(2015, 2023):
            future = single.sel(period=slice(None, year)).fert.forecast(
                until=2023, coherent=coherent, quantiles=[0.1, 0.9], model=model
            )
            future = future.sel(period=slice(year + 1, None))
            low, high = future.tfr_quantile.transpose("quantile", ...).drop_vars("quantile")
            ours, true = (
                a / a.weighted(women.sel(period=year, drop=True)).mean("region")
                for a in (future.tfr, truth)
            )
            parts = abs(future.tfr - truth), abs(ours - true), (low < truth) & (truth < high)
            cases.append([part.values.ravel() for part in parts])
        level, ratio, covered = np.concatenate(cases, axis=1).mean(axis=1)
        print(f"| {name} | {level:.3f} | {ratio:.3f} | {covered:.0%} |")
    kept = single.fert.forecast(until=2024, coherent="region")
    print(f"Kept each year: level {kept.level_kept:.3f}, shape {kept.shape_kept:.3f}")


def main() -> None:
    warnings.simplefilter("ignore", xfert.FertWarning)
    data = Path(sys.argv[1] if sys.argv[1:] else "../shared/data")
    hfd = xfert.read_hfd(data / "hfd/pooled-2014")[["births", "exposure"]].sel(age=slice(15, 49))
    smoothing(hfd)
    shock(hfd)
    korea(data)


if __name__ == "__main__":
    main()
