"""Populations whose timing and quantum are known, in every Lexis shape."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import xfert
from tests.support import ROOT, hfd_table, shared
from tests.tempo.populations import SHAPES, cohorts, surface, until
from tools.validate_cohorts import tables
from xfert.tempo.cohort_differences import cohort_differences
from xfert.tempo.cohort_timing import cohort_timing, shift_ratio
from xfert.tempo.recuperation import recuperation
from xfert.tempo.translation import standardised_tfr, translate_cohorts

YEARS = slice(1960, 1984)


def later(cohort):
    return 25 + 0.1 * np.clip(cohort - 1920, 0, 60)


def fewer(cohort):
    return 3 - 0.01 * (cohort - 1900)


@pytest.mark.parametrize("lexis", SHAPES)
@pytest.mark.parametrize("age", [24, 27, 30])
def test_births_before_a_birthday_are_those_of_the_true_schedule(lexis, age):
    result = cohort_timing(surface(lexis, mean=later, spread=3.5), age=age, cohorts=[1940, 1960])
    truth = 2 * norm.cdf(age, later(result.cohort), 3.5)
    # Halving a year of age reached ignores the slope of the rates within it.
    halved = lexis == "period-cohort"
    assert_allclose(result.before, truth, rtol=0, atol=0.007 if halved else 0.001)
    assert_allclose(result.before + result.after, result.ccf)


@pytest.mark.parametrize("lexis", SHAPES)
def test_pure_postponement(lexis):
    ds = surface(lexis, mean=later)
    shift = shift_ratio(ds, cohorts=[1930, 1940, 1960]).isel(cohort=[1, 2])
    assert_allclose(shift.ratio, 100, rtol=0, atol=0.01)
    assert (shift.kind == "postponement").all()
    made_up = recuperation(ds, reference=1930, cohorts=[1940, 1960])
    assert_allclose(made_up.recuperation_index, 1, rtol=0, atol=1e-4)
    assert_allclose(made_up.lasting_loss, 0, rtol=0, atol=1e-4)
    assert_allclose(made_up.trough, -2 * (2 * norm.cdf([1 / 6, 3 / 6]) - 1), rtol=0.025)
    assert_allclose(made_up.trough_age, [26.5, 27.5], rtol=0, atol=0.5)
    standard = standardised_tfr(ds, reference=1930, periods=(1958, 1984))
    assert_allclose(standard.standardised_tfr.sel(period=YEARS), 2, rtol=0, atol=1e-4)
    assert_allclose(standard.timing_effect.sel(period=YEARS), 2 / 1.1 - 2, rtol=0, atol=1e-3)
    ryder = translate_cohorts(ds).sel(period=YEARS, cohort=1940)
    assert_allclose(ryder.timing_index, 1 / 1.1, rtol=0, atol=5e-4)
    assert_allclose(ryder.quantum_index, 2, rtol=0, atol=1e-4)
    assert_allclose(ryder.mean_age_change, 0.1, rtol=0, atol=1e-4)
    assert_allclose(ryder.translated_tfr, 2 * 0.9, rtol=0, atol=1e-3)


@pytest.mark.parametrize("lexis", SHAPES)
def test_pure_fall_in_quantum(lexis):
    ds = surface(lexis, quantum=fewer)
    standard = standardised_tfr(ds, reference=1930, periods=(1960, 1984)).sel(period=YEARS)
    assert_allclose(standard.timing_effect, 0, rtol=0, atol=2e-4)
    assert_allclose([standard.quantum_share, standard.tempo_share], [1, 0], rtol=0, atol=1e-4)
    assert_allclose(standard.ccf_at_mean_age, fewer(standard.period - 27), rtol=0, atol=1e-4)
    assert_allclose(translate_cohorts(ds).timing_index.sel(period=YEARS), 1, rtol=0, atol=1e-4)
    assert shift_ratio(ds, cohorts=[1930, 1940]).kind[1] == "both fall"
    made_up = recuperation(ds, reference=1930).sel(cohort=1940)
    assert_allclose([made_up.recuperation_index, made_up.lasting_loss], [0, 0.1], rtol=0, atol=1e-4)


def test_shares_of_a_change_follow_their_definition():
    cohort = np.arange(1900, 1980)
    mean = 25 + 0.1 * np.clip(cohort - 1935, 0, None)
    pure = standardised_tfr(cohorts(2, mean), reference=1910, periods=(1950, 1980))
    assert_allclose([pure.quantum_share, pure.tempo_share], [0, 1], rtol=0, atol=1e-9)
    mixed = standardised_tfr(cohorts(fewer(cohort), mean), reference=1910, periods=(1950, 1980))
    tfr = mixed.tfr.sel(period=slice(1950, 1980))
    assert_allclose(mixed.quantum_share, -0.01 * np.arange(31).sum() / (tfr - tfr[0]).sum())
    assert np.isnan(standardised_tfr(cohorts(), reference=1910, periods=(1950, 1980)).tempo_share)


def test_kinds_of_shift():
    ds = cohorts([2, 2, 2.5, 2.5, 2.5, 2], [27, 27, 27, 28, 26, 26], size=6)
    wanted = ["unknown", "no change", "both rise", "postponement", "advancement", "both fall"]
    assert shift_ratio(ds).kind.values.tolist() == wanted
    assert_allclose(shift_ratio(ds).ratio, [np.nan, np.nan, np.nan, 100, 100, np.nan])
    assert shift_ratio(ds, lag=2).kind[4] == "advancement"
    assert shift_ratio(ds, reference=1903).kind[2] == "advancement"


def test_k_and_r_are_recovered_even_for_unfinished_cohorts():
    ds = cohorts(size=25)
    k, r = np.arange(25) / 10, (np.arange(25) / 10) ** 2
    young, base = (ds.age < 30).values, ds.asfr.values[0]
    ds["asfr"] = ds.asfr + base * np.where(young, -0.2 * k[:, None], 0.3 * r[:, None])
    result = recuperation(until(ds, 1955), reference=1900, standard=range(1901, 1902))
    assert_allclose(result.k, k / k[1], rtol=0, atol=1e-9)
    # The youngest cohort has been seen over less than half of the recovery.
    assert_allclose(result.R, [*r[:-1] / r[1], np.nan], rtol=0, atol=1e-9)
    assert result.trough.notnull().sum() == 6
    model = result.R * result.standard_recovery - result.k * result.standard_deficit
    wanted = cohort_differences(ds, reference=1900).cumulated_difference
    assert_allclose(model[:-1], wanted[:-1], rtol=0, atol=1e-9)
    early = recuperation(until(ds, 1950), reference=1900)
    # Half of the deficit has built up between the 26th and the 27th birthday.
    assert early.k.dropna("cohort").cohort[-1] == 1923
    assert early.R.isnull().all()


def test_the_default_reference_is_where_postponement_began():
    result = recuperation(cohorts(mean=25 + 0.1 * abs(np.arange(80) - 30)))
    assert result.reference_cohort == 1930
    assert result.trough.sel(cohort=slice(None, 1929)).isnull().all()
    assert_allclose(result.recuperation_index.sel(cohort=slice(1931, None)), 1)


@pytest.mark.parametrize(
    ("lexis", "largest"), [("cohort-age", 0.0006), ("period-cohort", 0.004), ("period-age", 0.009)]
)
def test_shapes_agree_on_sweden(lexis, largest):
    triangles = xfert.read_hfd(shared("hfd/sweden-2023"), lexis="triangle")
    exact, other = (
        cohort_timing(ds, cohorts=range(1900, 1990)).before
        for ds in (triangles, xfert.to_lexis(triangles, lexis))
    )
    assert exact.notnull().all()
    assert_allclose(other, exact, rtol=0, atol=largest)


def test_the_validation_page_holds_todays_figures():
    page = (ROOT / "docs" / "validation" / "cohorts.md").read_text(encoding="utf-8")
    finished, young, _ = (table.splitlines()[2:] for table in tables(shared("hfd/pooled-2014")))

    def largest(rows, *columns):
        pairs = (row.split("|")[column].split("/") for row in rows for column in columns)
        return max(abs(float(ours) - float(printed)) for ours, printed in pairs)

    def before(american):
        old, new = ([r for r in rows if ("States" in r) == american] for rows in (finished, young))
        return max(largest(old, 3), largest(new, 2, 3))

    whole = [row for row in finished if "†" not in row]
    assert f"{before(False):.3f} in births before 27, or {before(True):.3f} in the United" in page
    assert f"{largest(whole, 4):.3f} in finished cohorts' births after 27" in page
    assert f"{largest(whole, 6):.1f} in their mean age" in page


def test_births_before_27_are_hfds_cumulated_rates():
    ours = cohort_timing(xfert.read_hfd(shared("hfd/pooled-2014/asfrVH.txt"))).before.to_series()
    table = hfd_table("pooled-2014/ccfrVH.txt").query("Age == 27").set_index(["Code", "Cohort"])
    gap = (table["CCFR"].rename_axis(ours.index.names) - ours).dropna()
    assert len(gap) > 1000
    assert gap.abs().max() < 0.0006
