"""Simulated small populations whose true rates never change, so that size should not matter."""

import numpy as np
import pytest
import xarray as xr

import xfert
from xfert.forecasting.pooled.chance import chance_in_rates

AGE = np.arange(15, 50)
RATES = 0.13 * np.exp(-0.5 * ((AGE - 30) / 5.5) ** 2)


def regions(women, count=200, seed=0):
    """Twenty years of Poisson births. None gives the expected births of a large population."""
    exposure = np.full((count if women else 1, 20, AGE.size), float(women or 1e5))
    births = np.random.default_rng(seed).poisson(RATES * exposure) if women else RATES * exposure
    dims, coords = ("region", "period", "age"), {"period": np.arange(2001, 2021), "age": AGE}
    counts = xr.Dataset({"births": (dims, births * 1.0), "exposure": (dims, exposure)}, coords)
    return counts.fert.declare(lexis="period-age")


FORMS = {
    "counts": lambda ds: ds,
    "rates": lambda ds: ds.fert.rates()[["asfr"]],
    "split counts": lambda ds: ds.fert.group_ages().fert.split_ages(),
    "split rates": lambda ds: ds.fert.rates()[["asfr"]].fert.group_ages().fert.split_ages(),
    "tfr": lambda ds: ds.fert.tfr().to_dataset(),
}


@pytest.mark.parametrize("women", [10, 2_000])
@pytest.mark.parametrize("form", ["rates", "split rates"])
def test_chance_is_measured_without_counts(women, form):
    rates = FORMS[form](regions(women, 100)).asfr.values[:, :10, :30]
    chance = chance_in_rates(rates, np.ones(rates.shape[:2], bool))
    assert chance.mean() == pytest.approx(1 / (women * RATES.sum()), rel=0.2)


@pytest.mark.parametrize("form", FORMS)
def test_chance_neither_biases_the_forecast_nor_passes_for_a_trend(form):
    want = FORMS[form](regions(None)).fert.forecast(until=2030).tfr[0, -1].item()
    tfr = FORMS[form](regions(10)).fert.forecast(until=2030).tfr
    assert tfr[:, -1].mean(skipna=False).item() == pytest.approx(want, abs=0.05)
    assert tfr[:, -1].std() < 0.5 * tfr.sel(period=2020).std()


@pytest.mark.parametrize(("women", "form"), [(10, "counts"), (100, "split rates"), (30, "tfr")])
def test_intervals_cover_next_years_tfr(women, form):
    ahead = FORMS[form](regions(women)).fert.forecast(until=2021, quantiles=[0.1, 0.9], draws=100)
    low, high = ahead.tfr_quantile.sel(period=2021).transpose("quantile", ...).values
    observed = regions(women, seed=1).fert.tfr().values.T
    assert 0.75 <= np.mean((low <= observed) & (observed <= high)) <= 0.87


def test_counts_tell_the_chance_of_a_single_year_unless_they_are_in_thousands():
    def width(ds):
        ahead = ds.fert.forecast(until=2021, quantiles=[0.1, 0.9])
        return float(ahead.tfr_quantile.sel(period=2021).diff("quantile").mean())

    small, large = regions(30, 5).tail(period=1), regions(30_000, 2)
    assert width(small) > 3 * width(large.tail(period=1))
    assert width(large / 1000) == pytest.approx(width(large))


def test_orders_stay_near_their_shares_in_small_regions(simulated):
    west = simulated[["asfr_by_order"]].sel(country="Sim-West", drop=True)
    drawn = np.random.default_rng(0).poisson(30 * west.asfr_by_order.fillna(0), (100, 71, 37, 5))
    small = west.assign(asfr_by_order=(("region", "period", "age", "parity"), drawn / 30))
    want, got = (ds.fert.forecast(until=2030).tfr_by_order.sel(period=2030) for ds in (west, small))
    np.testing.assert_allclose(got.mean("region"), want, atol=0.06)


def test_noisy_regions_teach_no_trend():
    model = xfert.fit_forecaster(regions(30, 50))
    tfr = regions(None).fert.forecast(until=2030, model=model).tfr[0].values
    assert tfr[-1] == pytest.approx(tfr[0], rel=0.02)
