"""Tabulated histories go into the other functions, and give the simulated cohorts' own values."""

import functools

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.lifelines import parities, true_intensity
from xfert import FertError
from xfert.schema import SHAPES

PPR = [0.85, 0.7, 0.4, 0.3]


@functools.cache
def register():
    """Women born in 1925-2004, seen to 2020, with the same intensities throughout."""
    return true_intensity().fert.simulate_histories(size=160_000, born=(1925, 2004))


@functools.cache
def counts(lexis):
    return register().fert.tabulate(lexis=lexis, ages=(14, 50), last_parity=3)


@functools.cache
def truth():
    h = register().isel(woman=register().born < 841)
    born, ages = parities(h), (h.child_born - h.born) / 12
    return {
        "total": (born.mean(), 0.03),
        "age": (float(ages.mean()), 0.15),
        "sd": (float(ages.std()), 0.15),
        "childless": ((born == 0).mean(), 0.01),
        "second": ((born > 1).sum() / (born > 0).sum(), 0.015),
        "before": (float((ages < 27).sum()) / born.size, 0.02),
        "nothing": (0.0, 0.03),
    }


#: For each function, a call and the value that its mean over years or cohorts must have.
CALLS = {
    "tfr": (lambda f: f.tfr(), "total"),
    "ccf": (lambda f: f.ccf(), "total"),
    "mean_age": (lambda f: f.mean_age(), "age"),
    "sd_age": (lambda f: f.sd_age(), "sd"),
    "cumulated_fertility": (lambda f: f.cumulated_fertility().isel(age=-1), "total"),
    "childlessness": (lambda f: f.childlessness(), "childless"),
    "parity_distribution": (lambda f: f.parity_distribution().sel(parity=0), "childless"),
    "progression_ratios": (lambda f: f.progression_ratios().sel(parity=1), "second"),
    "rates": (lambda f: f.rates()[["asfr"]].fert.tfr(), "total"),
    "to_cohort": (lambda f: f.to_cohort().fert.ccf(), "total"),
    "to_period": (lambda f: f.to_period().fert.tfr(), "total"),
    "to_lexis": (lambda f: f.to_lexis("period-cohort").fert.tfr(), "total"),
    "group_ages": (
        lambda f: f.to_period().sel(age=slice(15, 49)).fert.group_ages().fert.tfr(),
        "total",
    ),
    "split_ages": (lambda f: f.split_ages().fert.tfr(), "total"),
    "group_parities": (lambda f: f.group_parities(last_parity=2).fert.tfr(), "total"),
    "parity_exposure": (lambda f: f.parity_exposure().fert.fertility_table().patfr, "total"),
    "fertility_table": (lambda f: f.fertility_table().patfr, "total"),
    "duration_table": (lambda f: f.duration_table().padtfr, "total"),
    "period_progression": (lambda f: 1 - f.period_progression().ppr.sel(parity=0), "childless"),
    # Noise in the pace r raises the mean of 1/(1 − r), but not its harmonic mean.
    "tempo_adjust": (
        lambda f: (1 / (1 / f.tempo_adjust().adjusted_tfr_by_order).mean("period")).sum(),
        "total",
    ),
    "decompose": (lambda f: f.decompose().quantum, "total"),
    "cohort_timing": (lambda f: f.cohort_timing().before, "before"),
    "cohort_differences": (lambda f: f.cohort_differences().cumulated_difference, "nothing"),
    "shift_ratio": (lambda f: f.shift_ratio().before_difference, "nothing"),
    "standardised_tfr": (lambda f: f.standardised_tfr(reference=1950).tfr, "total"),
    "translate_cohorts": (lambda f: f.translate_cohorts().tfr, "total"),
    "convolve": (lambda f: f.convolve(ppr=PPR).fert.childlessness(), "childless"),
    "complete": (lambda f: f.complete(method="freeze").ccf.sel(cohort=slice(1940, 1980)), "total"),
    "simulate_histories": (
        lambda f: f.simulate_histories(born=(1950, 1959), size=40_000).child_born.count("birth"),
        "total",
    ),
}


@pytest.mark.parametrize("lexis", SHAPES)
@pytest.mark.parametrize("name", CALLS)
def test_it_gives_the_cohorts_own_value(name, lexis):
    call, quantity = CALLS[name]
    value, tolerance = truth()[quantity]
    assert float(call(counts(lexis).fert).mean()) == pytest.approx(value, abs=tolerance)


@pytest.mark.parametrize(
    "call",
    [
        lambda f: f.decompose_change(periods=[2000, 2010]),
        lambda f: f.recuperation(reference=1950),
        lambda f: f.compare_cohorts(reference=1950),
        lambda f: f.project_first_births(childlessness=0.15),
        lambda f: f.fit_schedules(),
        lambda f: f.complete(),
        lambda f: f.complete(method="martinelle"),
        lambda f: f.complete(method="mcdonald-kippen"),
        lambda f: f.forecast(until=2030),
        lambda f: f.backtest(methods=["freeze"]),
    ],
)
def test_it_gives_results(call):
    result = call(counts("period-age").fert)
    for name, values in result.items():
        assert values.notnull().any(), name


@pytest.mark.parametrize(
    "options",
    [{}, {"window": 60}, {"lexis": "triangle"}, {"lexis": "period-cohort"}, {"women_on": 2020}],
    ids=str,
)
def test_a_steady_population_is_projected_as_steady(options):
    future = register().fert.tabulate(ages=(14, 50), **options).fert.project_structure(until=2030)
    assert future.tfr.sel(period=slice(2020, None)).values == pytest.approx(
        np.full(11, truth()["total"][0]), abs=0.1
    )


@pytest.mark.parametrize("lexis", SHAPES)
def test_it_passes_the_checks_and_is_written(lexis, tmp_path):
    ds = xfert.example("histories").fert.tabulate(lexis=lexis, by="residence", last_duration=2)
    assert not counts(lexis).fert.check()
    ds.fert.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_equal(xfert.open_dataset(tmp_path / "a.nc"), ds)


def test_it_is_written_as_tables(tmp_path):
    ds = counts("period-age").sel(period=[2010, 2011])[["births", "exposure"]]
    ds.fert.to_table(tmp_path / "a.csv")
    ds.expand_dims(country=["SIM"]).fert.to_hfd(tmp_path / "hfd")
    for back in (xfert.read_table(tmp_path / "a.csv"), xfert.read_hfd(tmp_path / "hfd")):
        assert back.fert.tfr().values.ravel() == pytest.approx(ds.fert.tfr().values, abs=1e-3)


def test_histories_themselves_are_sent_to_tabulate():
    with pytest.raises(FertError, match="tabulate"):
        xfert.example("histories").fert.tfr()
