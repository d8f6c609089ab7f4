"""The tables of docs/validation/pooled.md: python -m tools.validate_pooled FOLDER [PART ...]

tools/forecast_data.py says what the folder holds. The parts are the functions in `PARTS`.
"""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import xfert
from tools.forecast_data import held_out, hfd, wpp, wpp_tfr
from xfert.forecasting.pooled import METHOD

JUMP_OFFS = range(1979, 2024, 2)
WPP_JUMP_OFFS = [1995, 2000, 2008]
ERAS = ((1979, 1990), (1991, 2000), (2001, 2008), (2009, 2023))
#: A series is long from this many years of rates.
LONG = 40
SIDES = ["All", "Tuning", "Held out"]


@cache
def rates(folder):
    return hfd(folder).sel(age=slice(15, 44))


@cache
def fitted(folder, year, with_wpp=False):
    """The model as it would have been fitted in `year`."""
    data = [rates(folder), *[wpp_tfr(folder).to_dataset()] * with_wpp]
    return xfert.fit_forecaster([ds.sel(period=slice(None, year)) for ds in data])


def scored(folder, ds, measure, with_wpp=False, jump_offs=JUMP_OFFS, **options):
    """A back-test of `ds`, with models that are fitted to all countries' earlier years."""
    ours = replace(METHOD, fit=lambda then: fitted(folder, int(then.period[-1]), with_wpp))
    methods = {"freeze": "freeze", "pooled": ours}
    return ds.fert.backtest(methods=methods, measure=measure, jump_offs=jump_offs, **options)


def thinned(ds, births, seed=0):
    """Simulated small populations: Poisson births at the real rates, about `births` a year."""
    exposure = xr.full_like(ds.asfr, births / 1.7).where(ds.asfr.notnull())
    drawn = np.random.default_rng(seed).poisson((ds.asfr * exposure).fillna(0))
    return xr.Dataset({"births": exposure * 0 + drawn, "exposure": exposure})


def sides(values, among=True):
    """Means over the cases `among`, for all, the tuning and the held-out countries."""
    out, over = held_out(values), [d for d in values.dims if d not in ("forecaster", "level")]
    return [values.where(side & among).mean(over) for side in (out | True, ~out, out)]


def shares(scores, among=True):
    """Pooled's mean error over freeze's."""
    means = sides(abs(scores.error), among)
    return [float(m.sel(forecaster="pooled") / m.sel(forecaster="freeze")) for m in means]


def covered(scores):
    """Whether each interval of the pooled forecaster holds the truth, as 100 or 0."""
    ours = scores.sel(forecaster="pooled")
    inside = (ours.lower <= ours.truth) & (ours.truth <= ours.upper)
    return 100 * inside.where(ours.truth.notnull())


def during(scores, first, last):
    return (scores.jump_off >= first) & (scores.jump_off <= last)


def groups(folder, scores):
    """The sets of cases whose intervals are scored apart."""
    length = rates(folder).asfr.notnull().all("age").cumsum("period")
    length = length.sel(period=scores.jump_off).reset_coords(drop=True)
    found = {"all": True, f"under {LONG} years of rates": length < LONG}
    found |= {f"{LONG} years or more": length >= LONG, "from 2009": scores.jump_off >= 2009}
    if "age" in scores.dims:
        return found | {"aged 20-29": scores.age < 30, "aged 30-39": scores.age >= 30}
    return found | {"1-3 years ahead": scores.horizon < 4, "8-10 years ahead": scores.horizon > 7}


def error_rows(ccf, tfr):
    yield "CCF", shares(ccf)
    yield "CCF, jump-offs from 2009", shares(ccf, ccf.jump_off >= 2009)
    yield "TFR, 1-10 years ahead", shares(tfr)
    for first, last in ERAS:
        yield f"TFR, jump-offs {first}-{last}", shares(tfr, during(tfr, first, last))


def coverage_row(name, scores, among=True):
    means = sides(covered(scores), among)
    return [name, *(" / ".join(f"{x:.0f}" for x in side.values) for side in means)]


def show(head, rows):
    print()
    for row in (head, ["---"] * len(head), *rows):
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("|", " | ".join(cells), "|", flush=True)


def countries(folder, with_wpp=False):
    """Errors and coverage in HFD's countries."""
    both = {m: scored(folder, rates(folder), m.lower(), with_wpp) for m in ("CCF", "TFR")}
    show(["Share of freeze's error", *SIDES], ([n, *v] for n, v in error_rows(*both.values())))
    rows = (
        coverage_row(f"{measure}, {name}", scores, among)
        for measure, scores in both.items()
        for name, among in groups(folder, scores).items()
    )
    show(["Coverage of 80% / 95% intervals", *SIDES], rows)
    for measure, scores in both.items():
        for dim in ("country", "jump_off", "horizon" if measure == "TFR" else "age"):
            freeze, ours = scores[f"mean_error_by_{dim}"]
            worst = (ours / freeze).to_series().nlargest(8).round(2).to_dict()
            print(f"{measure}, least gain by {dim}: {worst}")
        late = scores.error.sel(jump_off=slice(2009, None))
        bias = late.mean([dim for dim in late.dims if dim != "forecaster"]).values.round(1)
        print(
            f"{measure}: {int(scores.cases)} cases, mean errors {scores.mean_error.values.round(2)}"
        )
        print(f"{measure}: bias from 2009, of freeze and pooled: {bias}")


def as_shipped(folder):
    """The same when the UN's TFRs teach too, as they do the shipped model."""
    countries(folder, with_wpp=True)


def small(folder):
    """Simulated small populations, judged by the rates that they go on to show."""
    rows = []
    for births in (50, 500, 5000):
        for measure in ("CCF", "TFR"):
            ds, years = thinned(rates(folder), births), JUMP_OFFS[::2]
            scores = scored(folder, ds, measure.lower(), True, years)
            rows.append([*coverage_row(f"{measure}, {births:,} births", scores), shares(scores)[0]])
    show(["Coverage of 80% / 95% intervals", *SIDES, "Share of freeze's error"], rows)


def sums(folder):
    """The intervals of the mean TFR of all countries, with the paths as drawn and shuffled."""
    ds, inside, rng = rates(folder), [], np.random.default_rng(0)
    tfr = ds.asfr.sum("age", skipna=False)
    for year in JUMP_OFFS[:-1]:
        ready = tfr.sel(period=slice(year - 9, year)).notnull().all("period").values
        past, years = (
            ds.isel(country=ready).sel(period=slice(year - 45, year)),
            year + np.arange(1, 11),
        )
        future = past.fert.forecast(until=years[-1], model=fitted(folder, year, True), draws=200)
        truth = tfr.isel(country=ready).reindex(period=years).dropna("period", thresh=10)
        errors = (future.tfr_draw - truth).transpose("country", "draw", "period").values
        for paths in (errors, rng.permuted(errors, axis=1)):
            rank = (np.nanmean(paths, axis=0) < 0).mean(axis=0)
            inside.append(abs(rank[:, None] - 0.5) <= [0.4, 0.475])
    rows = [
        [name, " / ".join(f"{100 * x:.0f}" for x in np.concatenate(inside[k::2]).mean(axis=0))]
        for k, name in enumerate(("With the common shock", "Without"))
    ]
    show(["Mean TFR of the countries", "Coverage of 80% / 95% intervals"], rows)


def world(folder):
    """The UN's countries, from five-year ages and from the TFR alone."""
    tfr, rows = wpp_tfr(folder), []
    high = tfr.sel(period=WPP_JUMP_OFFS).rename(period="jump_off") > 3
    options = {"measure": "tfr", "horizons": (1, 15), "jump_offs": WPP_JUMP_OFFS}
    for name, ds in (("five-year ages", wpp(folder).fert.split_ages()), ("TFR", tfr.to_dataset())):
        scores = ds.fert.backtest(methods=["freeze", "pooled"], **options)
        for level, among in (("", True), (", above 3", high)):
            means = sides(abs(scores.error), among)
            errors = [f"{float(m.sel(forecaster='pooled')):.2f}" for m in means]
            frozen = f"{float(means[0].sel(forecaster='freeze')):.2f}"
            rows.append(
                [f"From {name}{level}", *errors, frozen, coverage_row("", scores, among)[1]]
            )
    show(["Mean error of the TFR, %", *SIDES, "Freeze", "Coverage"], rows)


def patterns(folder):
    """The UN's countries by the shipped model's recipe, with the mean age at birth as well."""
    ds, errors = wpp(folder).fert.split_ages(), []
    truth = xr.Dataset({"tfr": ds.fert.tfr(), "mean_age": ds.fert.mean_age()})
    for year in WPP_JUMP_OFFS:
        past = [one.sel(period=slice(None, year)) for one in (rates(folder), ds)]
        future = past[1].fert.forecast(until=year + 15, model=xfert.fit_forecaster(past))
        later, now = truth.sel(period=slice(year + 1, year + 15)), truth.sel(period=year, drop=True)
        both = xr.concat([now - later, future[["tfr", "mean_age"]] - later], "forecaster")
        both["tfr"] = 100 * both.tfr / later.tfr
        errors.append(abs(both).mean("period").assign(high=now.tfr > 3))
    errors = xr.concat(errors, "jump_off")
    rows = (
        [name + level, *(" / ".join(f"{x:.2f}" for x in m.values) for m in sides(errors[name], at))]
        for name in ("tfr", "mean_age")
        for level, at in (("", True), (", above 3", errors.high))
    )
    show(["Mean error of freeze / pooled, in % and years", *SIDES], rows)


def childlessness(folder):
    """Cohort rates by order, which end in 2011."""
    methods, ds = ["freeze", "intensities", "pooled"], hfd(folder, "cohort-orders")
    scores = ds.fert.backtest(methods=methods, measure="childlessness", jump_offs=JUMP_OFFS)
    show(["Childlessness", *SIDES], [["Share", *shares(scores)], coverage_row("Coverage", scores)])
    print("Mean errors in points:", scores.mean_error.to_series().round(2).to_dict())


PARTS = {
    f.__name__: f for f in (countries, as_shipped, small, sums, world, patterns, childlessness)
}

if __name__ == "__main__":
    for part in sys.argv[2:] or PARTS:
        print(f"\n{PARTS[part].__doc__}")
        PARTS[part](Path(sys.argv[1]))
