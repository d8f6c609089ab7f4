"""The pooled forecaster on tuning and held-out countries.

    python -m tools.validate_pooled TOTALS ORDERS

Both are HFD files or folders: period rates, and cohort rates by order.
"""

import sys
from dataclasses import replace

import numpy as np
import xarray as xr

import xfert
from tools.fit_forecaster import AGGREGATES
from xfert.forecasting.pooled import METHOD

#: Every other nation of HFD's 2014 files in alphabetical order, from the first. A nation is the
#: first three letters of a code, so the parts of Germany and of the UK stay together. Settings
#: are chosen on errors in these alone. All other populations are held out.
TUNING = [
    *("AUT", "BLR", "CHE", "CZE", "EST", "FRATNP", "HUN"),
    *("JPN", "NLD", "PRT", "SVK", "SWE", "UKR"),
]
SIDES = ["All", "Tuning", "Held out"]
ERAS = {
    "Jump-offs before 1985": {"jump_off": slice(None, 1984)},
    "Jump-offs from 1985": {"jump_off": slice(1985, None)},
}
AGES = {f"Aged {age}": {"age": age} for age in (20, 25, 30, 35)}
BANDS = {f"Aged {age}-{age + 4}": {"age": slice(age, age + 4)} for age in range(20, 40, 5)}
HORIZONS = {
    f"{a}-{b} years ahead": {"horizon": slice(a, b)} for a, b in ((1, 5), (6, 10), (11, 20))
}
EVERY = {"All cases": {}}


def means(values, kept):
    """Means over all cases, by `kept`, for all, the tuning and the held-out countries."""
    tuning = values.country.isin(TUNING)
    over = [dim for dim in values.dims if dim != kept]
    return [values.where(side).mean(over) for side in (True, tuning, ~tuning)]


def covered(scores):
    """Whether each interval of the pooled forecaster holds the truth, as 100 or 0."""
    ours = scores.sel(forecaster="pooled")
    inside = (ours.lower <= ours.truth) & (ours.truth <= ours.upper)
    return 100 * inside.where(ours.truth.notnull())


def tfr_backtest(ds, years):
    """Forecasts of the TFR up to 20 years ahead, laid out as the result of `backtest`."""
    ds = ds.drop_sel(country=AGGREGATES, errors="ignore").fert.rates()[["asfr", "asfr_by_order"]]
    tfr, trials, horizon = ds.fert.tfr(), [], np.arange(1, 21)
    for year in years:
        past = ds.sel(period=slice(None, year))
        ready = tfr.sel(period=slice(year - 9, year)).notnull().all("period").values
        options = {"model": past.fert.fit_forecaster(), "quantiles": [0.1, 0.025, 0.9, 0.975]}
        ours = past.isel(country=ready).fert.forecast(until=year + 20, draws=200, **options)
        ours = ours[["tfr", "tfr_quantile"]].sel(period=year + horizon)
        truth = tfr.isel(country=ready).reindex(period=year + horizon)
        frozen = tfr.sel(period=year, drop=True)
        error = xr.concat([100 * (f / truth - 1) for f in (frozen, ours.tfr)], "forecaster")
        ends = ours.tfr_quantile.drop_vars("quantile").rename(quantile="level")
        lower, upper = (ends.isel(level=at) for at in ([0, 1], [2, 3]))
        trial = xr.Dataset({"truth": truth, "error": error, "lower": lower, "upper": upper})
        trials.append(trial.rename(period="horizon").assign_coords(horizon=horizon))
    scores = xr.concat(trials, "jump_off", join="outer")
    return scores.assign_coords(jump_off=years, forecaster=["freeze", "pooled"], level=[0.8, 0.95])


def ratios(scores, rows, rivals):
    yield ["Pooled's error as a share of " + " / ".join(rivals), *SIDES]
    for name, cases in rows.items():
        sides = means(abs(scores.error.sel(cases)), "forecaster")
        shares = [side.sel(forecaster="pooled") / side.sel(forecaster=rivals) for side in sides]
        yield [name, *(" / ".join(f"{x:.3f}" for x in share.values) for share in shares)]


def coverage(scores, rows):
    yield ["Coverage of 80% / 95% intervals", *SIDES]
    for name, cases in rows.items():
        sides = means(covered(scores).sel(cases), "level")
        yield [name, *(" / ".join(f"{x:.1f}" for x in side.values) for side in sides)]


def variants(totals, scores):
    """What the orders add, and coefficients that have never seen a held-out country."""
    strict = replace(METHOD, fit=lambda ds: ds.sel(country=TUNING).fert.fit_forecaster())
    trials = {
        "Without birth orders": (totals.fert.rates()[["asfr"]], "pooled"),
        "Coefficients fitted to the tuning countries alone": (totals, strict),
    }
    frozen = means(abs(scores.error.sel(forecaster=["freeze"])), "forecaster")
    yield ["Pooled's error as a share of freeze", *SIDES]
    for name, (ds, method) in trials.items():
        errors = means(abs(ds.fert.backtest(methods=[method], levels=None).error), "forecaster")
        yield [name, *(f"{a.item() / b.item():.3f}" for a, b in zip(errors, frozen, strict=True))]


def countries(scores):
    yield ["Country", "Side", "Cases", "Mean error, %", "Share of freeze", "Bias, %", "80% cover"]
    ours, frozen = (
        scores.sel(forecaster="pooled"),
        scores.mean_error_by_country.sel(forecaster="freeze"),
    )
    share = (ours.mean_error_by_country / frozen).dropna("country")
    for code in share.sortby(share).country.values:
        one = ours.sel(country=code)
        yield [
            code,
            SIDES[1 if code in TUNING else 2],
            int(one.cases_by_country),
            *(f"{float(x):.2f}" for x in (one.mean_error_by_country, share.sel(country=code))),
            f"{float(one.bias_by_country):+.2f}",
            f"{100 * float(one.coverage_by_country.sel(level=0.8)):.0f}",
        ]


def show(title, rows):
    head, *body = rows
    print(f"\n{title}\n")
    for row in (head, ["---"] * len(head), *body):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def main():
    totals, orders = map(xfert.read_hfd, sys.argv[1:3])
    scores = totals.fert.backtest()
    show("Completed fertility", ratios(scores, EVERY | AGES | ERAS, ["freeze", "mgc"]))
    show("Variants", variants(totals, scores))
    late = totals.fert.backtest(ages=(15, 30), jump_offs=range(1995, 2012))
    recent = {
        "Jump-offs 1995-2002": {"jump_off": slice(1995, 2002)},
        "Jump-offs 2003-2011": {"jump_off": slice(2003, 2011)},
    }
    show("Births by age 30", ratios(late, recent, ["freeze", "mgc"]))
    show("Completed fertility", coverage(scores, EVERY | BANDS | ERAS))
    show("Completed fertility", countries(scores))
    rivals = ["freeze", "intensities"]
    scores = orders.fert.backtest(methods=[*rivals, "pooled"], measure="childlessness")
    show("Childlessness", ratios(scores, EVERY | AGES | ERAS, rivals))
    show("Childlessness", coverage(scores, EVERY | BANDS))
    scores = tfr_backtest(totals, np.arange(1970, 2012))
    show("TFR", ratios(scores, HORIZONS | ERAS, ["freeze"]))
    show("TFR", coverage(scores, EVERY | HORIZONS | ERAS))


if __name__ == "__main__":
    main()
