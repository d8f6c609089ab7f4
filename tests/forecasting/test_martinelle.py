import numpy as np
import pytest
import xarray as xr

from tests.models.martinelle.reference import (
    AGES,
    PPR,
    bell,
    chain,
    completed,
    dataset,
    seen_until,
)
from tests.support import assert_same_every_way
from xfert import FertError, FertWarning
from xfert.schema import Status

UNMET = [Status.ASSUMED_TOTAL_PASSED, Status.ASSUMED_TOTAL_NOT_MET]
RATES = chain(bell(27), [1, 0.8, 0.35, 0.2]) * ((AGES >= 15) & (AGES <= 49))[:, None]
RATES *= np.cumprod([0.86, 0.8, 0.35, 0.2]) / RATES.sum(0)
#: Forty cohorts that are all alike, so that the latest rates are also the future ones.
STEADY = dataset([RATES] * 40)


def complete(ds, **options):
    return ds.fert.complete(method="martinelle", **options)


@pytest.fixture(scope="module")
def small(simulated):
    return simulated[["asfr_by_order"]].isel(country=[2, 4]).fert.to_cohort()


@pytest.mark.parametrize("age", [22, 28, 32])
def test_matches_plain_loops(age):
    rates = RATES * np.random.default_rng(age).uniform(0.7, 1.2, RATES.shape)
    result = complete(seen_until(dataset([rates]), 1950 + age), ppr=PPR, max_scale=np.inf)
    np.testing.assert_allclose(result.asfr_by_order[0], completed(rates, age), rtol=0, atol=1e-13)
    assert result.ccf == pytest.approx(1.903, abs=5e-4)


def test_default_ratios_are_the_cohorts_own():
    result = complete(seen_until(STEADY, 2005))
    np.testing.assert_allclose(result.assumed_ppr, [[0.86, 0.8, 0.35, 0.2]] * 40, rtol=0, atol=1e-9)
    assert not result.status_by_order.any()


def test_cohorts_that_follow_the_model_are_completed_exactly():
    exact = dataset([chain(bell(27))] * 40)
    young = {"cohort": slice(1957, None)}
    result = complete(seen_until(exact, 2005)).sel(young)
    np.testing.assert_allclose(
        result.asfr_by_order, exact.asfr_by_order.sel(young), rtol=0, atol=1e-9
    )


def test_default_ratios_apply_intensities_to_the_cohorts_own_parities():
    ds = seen_until(STEADY, 2005).copy(deep=True)
    ds.asfr_by_order.loc[{"cohort": 1980}] *= 0.5
    ahead = AGES > 25
    survival = (1 - RATES[:, 0].sum()) / (1 - RATES[~ahead, 0].sum())
    expected = (1 - 0.5 * RATES[~ahead, 0].sum()) * survival
    assert complete(ds).childlessness.sel(cohort=1980) == pytest.approx(expected)


def test_default_ratios_fall_back_on_rates_where_the_past_is_unknown():
    ds = seen_until(STEADY, 2005).where(STEADY.cohort + STEADY.age >= 1995)
    totals = complete(ds).ccf_by_order.sel(cohort=slice(1980, None))
    np.testing.assert_allclose(totals, [RATES.sum(0)] * 10, rtol=0, atol=1e-9)


def test_ratios_left_out_take_the_default():
    result = complete(seen_until(STEADY, 2005), ppr=[np.nan, 0.7]).sel(cohort=1985)
    np.testing.assert_allclose(result.ppr, [0.86, 0.7, 0.35, 0.2], rtol=0, atol=1e-9)


def test_a_lone_cohort_has_no_default_but_for_high_orders():
    lone = seen_until(dataset([chain(bell(), [*PPR, 0.2])]), 1980)
    assert (complete(lone).status == Status.SERIES_TOO_SHORT).all()
    result = complete(lone, ppr=PPR).isel(cohort=0)
    assert result.status_by_order.values.tolist() == [0, 0, 0, 0, Status.FALLBACK_METHOD]


def test_a_total_already_passed_leaves_no_births():
    result = complete(seen_until(STEADY, 2005), ppr=[0.5]).sel(cohort=1970, order=1)
    assert result.status == result.status_by_order == Status.ASSUMED_TOTAL_PASSED
    assert not result.asfr_by_order.sel(age=slice(36, None)).any()


@pytest.mark.parametrize("bound", [3, 10])
def test_scaling_is_bounded(bound):
    result = complete(seen_until(STEADY, 2005), ppr=[0.99], max_scale=bound).sel(
        cohort=1963, order=1
    )
    assert result.status_by_order == Status.ASSUMED_TOTAL_NOT_MET
    ahead = AGES > 42
    assert result.asfr_by_order[ahead].sum() == pytest.approx(bound * RATES[ahead, 0].sum())


def test_ratios_by_country_cohort_and_scenario(small):
    coords = {"scenario": ["a", "b"], "country": small.country.values[::-1], "cohort": [1995, 1996]}
    values = np.random.default_rng(0).uniform(0.7, 0.9, (2, 2, 2, 2))
    ppr = xr.DataArray(values, {**coords, "parity": [0, 1]})
    result = complete(small, ppr=ppr)
    reached = result.ppr.sel(cohort=ppr.cohort, country=ppr.country, parity=[0, 1])
    np.testing.assert_allclose(reached.transpose(*ppr.dims), values, rtol=0, atol=1e-12)
    others = result.asfr.sel(cohort=1990, scenario="a", drop=True)
    xr.testing.assert_allclose(others, complete(small).asfr.sel(cohort=1990, drop=True))


def test_fitted_schedules_change_the_timing_and_not_the_totals(small):
    fitted = small.fert.fit_schedules(cohorts=range(1960, 1964))
    own, printed = complete(small, schedules=fitted), complete(small)
    xr.testing.assert_allclose(own.ccf_by_order, printed.ccf_by_order)
    assert abs(own.asfr_by_order - printed.asfr_by_order).max() > 1e-3
    assert_same_every_way(lambda ds: complete(ds, ppr=PPR, schedules=fitted), small)


@pytest.mark.parametrize("lexis", ["triangle", "period-age", "period-cohort", "cohort-age"])
def test_any_lexis_shape(simulated, lexis):
    ds = simulated[["births_by_order", "exposure"]].sel(country="Sim-North").fert.to_lexis(lexis)
    np.testing.assert_allclose(
        complete(ds, ppr=PPR).ppr.sel(cohort=1998)[:4], PPR, rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("ppr", [None, PPR])
@pytest.mark.parametrize(
    ("name", "with_1980"), [("pooled", 22), ("cohort_orders", 24), ("simulated", None)]
)
def test_every_country(request, name, with_1980, ppr):
    ds = request.getfixturevalue(name)
    result = complete(ds, ppr=ppr)
    observed = ds.fert.rates()[["asfr_by_order", *({"exposure"} & set(ds))]].fert.to_cohort()
    known = observed.asfr_by_order.notnull()
    xr.testing.assert_equal(result.asfr_by_order.where(known), observed.asfr_by_order)
    assert result.asfr_by_order.min() >= 0
    flagged = result.status_by_order.isin(UNMET)
    assert ppr or not flagged.any()
    totals = result.ccf_by_order
    error = abs(totals - result.assumed_ppr * totals.shift(parity=1, fill_value=1))
    assert error.where(~flagged).max() < 1e-9
    assert (totals.notnull() == result.status_by_order.isin([Status.OK, *UNMET])).all()
    assert with_1980 in (None, int(totals.sel(cohort=1980).notnull().all("parity").sum()))


def test_japans_old_cohorts_get_no_absurd_births(cohort_orders):
    result = complete(cohort_orders.sel(country="JPN"), ppr=PPR).sel(cohort=1966)
    assert result.status == Status.ASSUMED_TOTAL_NOT_MET
    assert result.asfr.sel(age=slice(46, None)).sum() < 0.005
    free = complete(cohort_orders.sel(country="JPN"), ppr=PPR, max_scale=np.inf).sel(cohort=1966)
    assert (
        free.asfr.sel(age=slice(46, None)).sum() > 10 * result.asfr.sel(age=slice(46, None)).sum()
    )


def test_the_default_needs_no_finished_cohort(cohort_orders):
    none = cohort_orders.fert.ccf(by_order=True).isnull().all(["cohort", "parity"])
    assert none.sum() >= 10
    assert complete(cohort_orders).ccf_by_order.notnull().all("parity").any("cohort").all()


def test_swedens_1955_cohort_passed_the_papers_assumption(cohort_orders):
    sweden = cohort_orders.sel(country="SWE")
    assert sweden.fert.ccf(ages=(12, 44)).sel(cohort=1955) == pytest.approx(2.03, abs=0.005)
    then = seen_until(sweden, 1986).sel(order=[1, 2, 3, 4])
    total = complete(then, ppr=PPR).ccf_by_order.sel(cohort=1955).sum()
    assert total == pytest.approx(1.903, abs=5e-4)


def test_east_germanys_gap(east_germany):
    result = complete(east_germany).squeeze("country")
    crossing = result.sel(cohort=slice(1945, 1992))
    assert crossing.ccf_by_order.isnull().all()
    assert (crossing.status_by_order == Status.GAP_IN_DATA).all()
    assert result.ccf_by_order.sel(cohort=1998).notnull().all()


def test_data_without_orders_keep_what_was_observed(simulated):
    totals = simulated[["asfr"]]
    with pytest.warns(FertWarning, match="birth order"):
        result = complete(totals, ppr=PPR)
    observed = totals.fert.ccf()
    np.testing.assert_allclose(result.ccf, observed)
    assert result.status.sel(country="Sim-North", cohort=1990) == Status.NO_BIRTH_ORDER


def test_more_first_births_than_women_are_flagged():
    result = complete(seen_until(1.5 * STEADY, 2005)).sel(cohort=1965)
    assert result.status_by_order.values.tolist() == [Status.INCONSISTENT_DATA, 0, 0, 0]
    assert result.status == Status.INCONSISTENT_DATA


def test_a_cohort_seen_at_49_gets_no_more_births():
    late = seen_until(dataset([chain(bell(38))] * 8), 2001)
    result = complete(late).sel(cohort=1952)
    assert not result.asfr_by_order.sel(age=slice(50, None)).any()
    np.testing.assert_allclose(result.assumed_ppr, result.ppr, rtol=0, atol=1e-13)


@pytest.mark.parametrize("measure", ["ccf", "childlessness"])
def test_no_worse_than_freeze(cohort_orders, measure):
    scores = cohort_orders.fert.backtest(methods=["freeze", "martinelle"], measure=measure)
    assert not scores.cases_dropped.any()
    assert scores.mean_error[1] <= scores.mean_error[0]


def test_bad_input(simulated):
    for ds, options, message in (
        (simulated.sel(order=1), {}, "every birth order"),
        (simulated.sel(order=[2, 3]), {}, "every birth order"),
        (STEADY, {"ppr": [86, 82]}, "per cent"),
        (STEADY, {"ppr": [*PPR, 0.2]}, "only 4"),
        (STEADY, {"rise": 15}, "from 0 to 1"),
    ):
        with pytest.raises(FertError, match=message):
            complete(ds, **options)


@pytest.mark.parametrize("method", ["martinelle", "lesthaeghe"])
def test_a_forecast_leaves_from_the_last_observed_year(pooled, method):
    def steps(**options):
        future = pooled.fert.forecast(method=method, until=2014, **options)
        year = future.jump_off.astype(int)
        return abs(future.tfr.diff("period").sel(period=year + 1))

    smooth = steps()
    assert smooth.count() >= 20 and smooth.mean() < 0.025 and smooth.max() < 0.08
    assert steps(blend=0).max() > 0.1


def test_blending_changes_the_timing_and_not_the_totals(small):
    blended, printed = complete(small), complete(small, blend=0)
    xr.testing.assert_allclose(blended.ccf_by_order, printed.ccf_by_order)
    assert abs(blended.asfr_by_order - printed.asfr_by_order).max() > 1e-3
