import numpy as np
import pytest
import xarray as xr

import xfert


@pytest.fixture
def rates(simulated):
    return simulated[["asfr", "asfr_by_order"]].sel(period=slice(None, 2017)).copy(deep=True)


def kinds(ds):
    return {problem.kind for problem in ds.fert.check()}


def test_sound_data_have_no_problems(simulated, rates):
    forms = [
        simulated,
        simulated.chunk(country=1),
        simulated.isel(country=0, period=-3),
        simulated.sel(order=2),
        rates.fert.to_cohort(),
        rates.fert.to_lexis("triangle"),
        simulated[["births", "exposure"]].fert.group_ages(age_width=5),
        rates.fert.tfr().to_dataset(),
    ]
    for ds in forms:
        assert ds.fert.check() == []


@pytest.mark.parametrize(
    ("factor", "words"), [(1000, "per 1,000"), (100, "per cent"), (0.001, " only.")]
)
def test_units(rates, factor, words):
    (problem,) = (rates[["asfr"]] * factor).fert.check()
    assert problem.kind == "scale"
    assert words in problem.message


def test_counts_in_different_units(simulated):
    ds = simulated[["births", "exposure"]]
    assert kinds(ds.assign(exposure=ds.exposure / 1000)) == {"scale"}
    assert kinds(simulated[["intensity"]] * 100) == {"scale"}
    assert "value" in kinds(ds.assign(asfr=simulated.asfr * 1.1))


def test_more_first_births_than_women(rates):
    ds = rates[["asfr_by_order"]] * 1.4
    for form in (ds, ds.fert.to_cohort(), ds.isel(period=-3) * 1.2):
        assert kinds(form) == {"first-births"}


def test_noise_in_a_survey_is_not_an_excess_of_first_births():
    assert "first-births" not in kinds(xfert.example("histories").fert.tabulate(by="residence"))


def test_every_problem_is_reported_at_once_with_its_place(rates):
    a, b = map(str, rates.country.values[[0, 2]])
    year = int(rates.period[-5])
    rates.asfr.loc[a, year] *= 1000
    rates.asfr.loc[b, year, 30] = np.nan
    rates.asfr.loc[b, year - 3] = np.nan
    rates.asfr_by_order.loc[b, year, 20, 2] = -1
    rates.asfr_by_order.loc[{"country": b, "parity": 0}] *= 2
    ds = xr.concat([rates, rates.isel(period=[0])], "period").drop_sel(age=41).drop_vars("lexis")
    problems = ds.fert.check()
    assert {p.kind for p in problems} == {
        "duplicate", "structure", "hole", "gap", "value", "scale", "orders", "first-births"
    }  # fmt: skip
    for place in (f"{a}, period {year}", f"{b}, period {year}, age 30", "age 20, order 3", "41 is"):
        assert place in str(problems)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda ds: xr.Dataset(),
        lambda ds: ds.isel(age=[]),
        lambda ds: ds.drop_vars("age"),
        lambda ds: ds.assign_coords(age=ds.age.astype(str)),
        lambda ds: ds.assign_coords(period=ds.period * 10**9),
        lambda ds: ds.assign(asfr=ds.asfr.astype(str)),
        lambda ds: ds.assign(asfr=ds.asfr * np.inf),
        lambda ds: ds * np.nan,
        lambda ds: ds.isel(country=[]),
        lambda ds: ds.isel(age=10),
        lambda ds: ds.isel(age=[0, 1]),
        lambda ds: ds.isel(age=slice(0, None, 5)),
        lambda ds: ds.isel(period=[0, 5]),
        lambda ds: ds.assign_coords(lexis="square"),
        lambda ds: ds.rename(age="years"),
    ],
)
def test_faults_are_reported_and_never_raised(rates, spoil):
    assert xfert.check(spoil(rates.isel(period=slice(-9, -1))))


def test_hfd_has_only_its_known_gaps(pooled, east_germany):
    assert kinds(pooled) <= {"hole", "gap"}
    (gap,) = east_germany.fert.check()
    assert "period 1990 (and 18 more)" in gap.message


@pytest.mark.parametrize("options", [{}, {"window": 36}, {"lexis": "cohort-age"}])
def test_the_noise_of_a_small_survey_is_no_fault(options):
    few = xfert.example("histories").isel(woman=slice(60))
    counts = few.assign(weight=few.born * 0 + 500).fert.tabulate(**options)
    for ds in (counts, counts[["births_by_order", "exposure_by_parity"]]):
        assert kinds(ds.fert.rates()) <= {"hole", "gap"}
