"""The shipped pooled model on ordinary and on awkward populations."""

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way
from xfert.forecasting.pooled.model import shipped
from xfert.schema import Status

AGE = np.arange(15, 50)


@pytest.fixture(scope="module")
def rates(simulated):
    return simulated.fert.rates()[["asfr", "asfr_by_order"]]


@pytest.fixture(scope="module")
def one(rates):
    return rates.sel(country="Sim-West", period=slice(None, 2010)).dropna("period", how="all")


def steady(tfr, mean=28.0, spread=6.0):
    """A simulated population whose rates have not changed in 40 years."""
    schedule = np.exp(-0.5 * ((AGE + 0.5 - mean) / spread) ** 2)
    asfr = np.tile(tfr * schedule / schedule.sum(), (40, 1))
    coords = {"period": np.arange(1971, 2011), "age": AGE}
    return xr.Dataset({"asfr": (("period", "age"), asfr)}, coords).fert.declare(lexis="period-age")


def assert_coherent(done):
    """No closed order passes the one before by more than its observed rates do, in any path."""

    def room(totals):
        return totals.shift(parity=1, fill_value=1) - totals

    seen = room(done.asfr_by_order.where(done.observed_by_order).sum("age"))
    for totals in (done.ccf_by_order, done.ccf_by_order_draw):
        assert (room(totals) - seen.clip(max=0)).where(~done.parity_open).min() >= -1e-12
    assert done.asfr_by_order.min() >= 0


def assert_no_step(ds):
    """The first forecast year moves no age by much more than the last five years did."""
    ahead = ds.fert.forecast(until=int(ds.period[-1]) + 1)
    since = ahead.period - ahead.jump_off
    for name in ("asfr", "asfr_by_order"):
        moves = abs(ahead[name].diff("period")).max("age")
        usual = moves.where((since > -5) & (since <= 0)).max("period")
        assert (moves.where(since == 1).max("period") / usual).max() < 1.5


@pytest.mark.parametrize("lexis", ["triangle", "period-age", "period-cohort", "cohort-age"])
def test_every_shape_is_coherent_and_gives_much_the_same(rates, lexis):
    done = rates.fert.to_lexis(lexis).fert.complete(draws=20)
    assert_coherent(done)
    assert abs(done.ccf_by_order.sum("parity", skipna=False) - done.ccf).max() < 1e-9
    assert abs(done.ccf / rates.fert.complete().ccf - 1).max() < 0.06


@pytest.mark.parametrize("year", [1985, 2012])
def test_real_cohorts_are_coherent_and_have_no_step(pooled, year):
    ds = pooled.sel(period=slice(None, year))
    assert_coherent(ds.fert.complete(draws=10))
    assert_no_step(ds)


def test_real_orders_add_up(cohort_orders):
    done = cohort_orders.fert.complete(draws=10)
    assert_coherent(done)
    excess = done.asfr_by_order.sum("parity", skipna=False) - done.asfr
    assert abs(excess).where(~done.observed).max() < 1e-12
    assert abs(done.parity_distribution.sum("parity", skipna=False) - 1).max() < 1e-12


def test_orders_add_up_in_every_path_and_have_no_step(rates):
    ahead = rates.fert.forecast(until=2050, draws=20)
    parts = ahead.tfr_by_order_draw.sum("parity", skipna=False)
    assert abs(parts - ahead.tfr_draw).where(ahead.period > ahead.jump_off).max() < 1e-12
    assert_no_step(rates)


def test_first_births_cannot_outnumber_women_when_rates_would_have_them(one):
    high = one * (1.3 / one.fert.tfr(by_order=True).isel(period=-1, parity=0, drop=True))
    ds = one.where(one.period < 2007, high).fert.declare(lexis="period-age")
    assert ds.fert.complete(method="freeze").childlessness.min() < 0
    assert_coherent(ds.fert.complete(draws=50))
    assert ds.sel(order=1).fert.complete(draws=50).ccf_draw.max() <= 1


def test_the_contract(rates):
    assert_same_every_way(lambda ds: ds.fert.complete(quantiles=[0.1], draws=4), rates, atol=1e-10)


def test_a_longer_forecast_only_extends_a_shorter_one(one):
    short, long = (one.fert.forecast(until=year, draws=5) for year in (2020, 2080))
    xr.testing.assert_allclose(long.sel(period=short.period), short)
    np.testing.assert_allclose(long.tfr.sel(period=2080), long.tfr.sel(period=2060), rtol=0.03)


@pytest.mark.parametrize("years", [1, 2, 5, 9, 10])
def test_a_short_series_is_flagged_and_stays_near_the_long_one(one, years):
    ahead = one.isel(period=slice(-years, None)).fert.forecast(until=2020).sel(period=2020)
    assert ahead.status == (Status.OK if years == 10 else Status.FALLBACK_METHOD)
    assert ahead.tfr.item() == pytest.approx(one.fert.forecast(until=2020).tfr.values[-1], rel=0.1)
    assert ahead.tfr_by_order.sum().item() == pytest.approx(ahead.tfr.item())


def test_the_shorter_a_series_the_wider_its_intervals():
    def width(years):
        ahead = steady(1.7).tail(period=years).fert.forecast(until=2013, quantiles=[0.1, 0.9])
        return ahead.tfr_quantile.diff("quantile").sel(period=2013).item()

    assert width(10) < width(5) < width(1)
    assert width(1) > 1.5 * width(10)


def test_a_gap_is_bridged_and_flagged(one):
    ahead = one.where(one.period != 2006).fert.forecast(until=2020).sel(period=2020)
    assert ahead.status == Status.FALLBACK_METHOD
    assert ahead.tfr.item() == pytest.approx(one.fert.forecast(until=2020).tfr.values[-1], rel=0.02)


@pytest.mark.parametrize(("years", "known"), [(4, True), (5, False)])
def test_a_missing_age_is_carried_on_for_a_while_and_is_never_zero(one, years, known):
    ds = one.where((one.age != 30) | (one.period <= 2010 - years))
    ahead = ds.fert.forecast(until=2015).sel(period=2015)
    assert ahead.asfr.sel(age=30).notnull() == known == ahead.tfr.notnull()
    assert ahead.asfr.drop_sel(age=30).notnull().all()


def test_orders_that_ended_long_ago_leave_the_total_alone(one):
    ds = one.assign(asfr_by_order=one.asfr_by_order.where(one.period < 1995))
    ahead = ds.fert.forecast(until=2020).sel(period=2020)
    assert ahead.tfr_by_order.isnull().all()
    assert ahead.tfr.item() == pytest.approx(one[["asfr"]].fert.forecast(until=2020).tfr.values[-1])


@pytest.mark.parametrize("order", [1, 2, [1, 2]])
def test_some_orders_alone_stay_near_their_part_of_the_whole(one, order):
    part = one.drop_vars("asfr").sel(order=order).fert.forecast(until=2020).sel(period=2020)
    whole = one.fert.forecast(until=2020).tfr_by_order.sel(period=2020, order=order)
    np.testing.assert_allclose(part.get("tfr_by_order", part.get("tfr")), whole, rtol=0.15)


def test_later_orders_without_first_births_keep_their_shares(one):
    part = one.drop_vars("asfr").sel(order=[2, 3]).fert.forecast(until=2020)
    assert (part.status_by_order.sel(period=2020) == Status.FALLBACK_METHOD).all()
    rates = part.asfr_by_order.sel(period=[2010, 2020], age=slice(22, 40))
    now, later = rates / rates.sum("parity")
    np.testing.assert_allclose(later, now, rtol=0, atol=1e-5)


def test_some_ages_alone_stay_near_their_part_of_the_whole(one):
    part = one.sel(age=slice(25, 34)).fert.forecast(until=2015, ages=(25, 34)).sel(period=2015)
    whole = one.fert.forecast(until=2015, ages=(25, 34)).sel(period=2015)
    assert part.status == Status.FALLBACK_METHOD
    assert part.tfr.item() == pytest.approx(whole.tfr.item(), rel=0.1)
    with pytest.raises(xfert.FertError, match="within 15-44"):
        one.sel(age=slice(45, 49)).fert.forecast(until=2015, ages=(45, 49))


@pytest.mark.parametrize(
    ("tfr", "mean", "spread"), [(0.7, 33, 4), (1.7, 30, 5), (2.5, 22, 4), (4, 28, 7), (8, 29, 8)]
)
def test_populations_unlike_hfds_move_gently_towards_the_middle(tfr, mean, spread):
    grouped = steady(tfr, mean, spread).coarsen(age=5, coord_func="min").mean()
    grouped = grouped.assign_coords(age_width=("age", [5] * 7)).fert.declare(lexis="period-age")
    ahead = grouped.fert.split_ages().fert.forecast(until=2050, draws=200)
    path = ahead.tfr.sel(period=slice(2010, None)).values
    assert abs(np.diff(np.log(path))).max() < 0.04
    assert 0.9 * min(tfr, 1.5) < path.min() <= path.max() < 1.1 * max(tfr, 1.7)
    assert abs(ahead.mean_age[-1] - ahead.mean_age[0]) < 2.5
    assert ahead.asfr_draw.min() >= 0
    assert (ahead.tfr_draw / ahead.tfr).max() < 2.2


def test_ages_without_births_get_none():
    ds = steady(1.8).where(lambda ds: ds.age < 38, 0)
    assert ds.fert.forecast(until=2040).asfr.sel(age=slice(44, None)).max() < 1e-6
    assert ds.where(ds.age < 0, 0).fert.forecast(until=2040, draws=5).tfr_draw.max() == 0


def test_chance_in_a_small_population_is_not_carried_on_as_a_trend():
    exact = steady(1.7)
    births = np.random.default_rng(0).poisson(100 * exact.asfr.values, (200, 40, AGE.size))
    ds = exact.assign(asfr=(("region", "period", "age"), births / 100))
    tfr = ds.fert.declare(lexis="period-age").fert.forecast(until=2020).tfr
    assert tfr.sel(period=2020).std() < 1.2 * tfr.sel(period=2010).std()


def test_a_leap_in_the_last_year_is_not_taken_as_a_trend(simulated):
    ds = simulated[["asfr"]].sel(country="Sim-West")
    leap = ds.assign(asfr=ds.asfr.where(ds.period < 2020, 1.2 * ds.asfr))
    usual, after = (d.fert.forecast(until=2030).tfr.sel(period=2030) for d in (ds, leap))
    assert 1 < after / usual < 1.3


def test_populations_share_a_shock_even_when_they_are_forecast_apart():
    a, b = (steady(tfr).fert.forecast(until=2020, draws=2000).tfr_draw for tfr in (1.4, 1.5))
    share = shipped().common_share.sel(fertility="low").item()
    assert xr.corr(a, b, "draw")[-1].item() == pytest.approx(share, abs=0.07)
    earlier = steady(1.5).sel(period=slice(2008)).fert.forecast(until=2020, draws=2000).tfr_draw
    assert xr.corr(a, earlier, "draw")[-1] > 0.6 * share
    other = steady(1.5).fert.forecast(until=2020, draws=2000, seed=1).tfr_draw
    assert abs(xr.corr(a, other, "draw")[-1]) < 0.07


@pytest.mark.parametrize(
    ("tfr", "mean", "spread", "known"),
    [
        (0.8, 33, 4, True),
        (7.5, 29, 8, True),
        (0.3, 30, 5, False),
        (11, 29, 8, False),
        (1.5, 38, 4, False),
        (1.5, 19, 3, False),
        (1.5, 30, 2, False),
    ],
)
def test_a_population_unlike_any_that_the_model_knows_is_flagged(tfr, mean, spread, known):
    status = steady(tfr, mean, spread).fert.forecast(until=2011).status[-2:].values.tolist()
    assert status == [Status.OK, Status.OK if known else Status.OUTSIDE_EXPERIENCE]


def test_high_fertility_falls_and_keeps_its_pattern():
    ahead = steady(6, 29, 8).fert.forecast(until=2040).sel(period=2040)
    assert 3.5 < ahead.tfr < 5.5
    assert ahead.mean_age.item() == pytest.approx(steady(6, 29, 8).fert.mean_age()[0], abs=1)
