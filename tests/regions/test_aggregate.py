import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import nothing_computed
from xfert import FertError, FertWarning


@pytest.fixture
def towns():
    dims = ("region", "period", "age")
    births = np.arange(1.0, 43).reshape(3, 2, 7)
    exposure = np.broadcast_to(np.array([100.0, 400, 2000])[:, None, None], births.shape)
    ds = xr.Dataset(
        {"births": (dims, births), "exposure": (dims, exposure)},
        {"region": list("ABC"), "period": [2020, 2021], "age": range(15, 50, 5)},
    )
    ds = ds.assign_coords(state=("region", ["N", "N", "S"]))
    return ds.fert.declare(lexis="period-age", age_width=5)


def test_rates_are_weighted_by_their_women(towns):
    for ds in (towns, towns.fert.rates(), towns.fert.rates().drop_vars("births")):
        whole = ds.fert.aggregate("region")
        assert whole.asfr.dims == ("period", "age")
        assert whole.asfr[0, 0] == pytest.approx((1 + 15 + 29) / 2500)


@pytest.mark.parametrize(
    ("groups", "dim"),
    [
        ({"N": ["A", "B"], "S": "C"}, "region"),
        ({"A": "N", "B": "N", "C": "S"}, "region"),
        ("state", "state"),
    ],
)
def test_groups(towns, groups, dim):
    with nothing_computed():
        lazy = towns.chunk(region=1).assign_coords(state=towns.state)
        result = lazy.fert.aggregate("region", groups=groups)
    assert result[dim].values.tolist() == ["N", "S"]
    np.testing.assert_allclose(result.asfr[:, 0, 0], [16 / 500, 29 / 2000])


def test_years_are_pooled(towns):
    both = towns.fert.aggregate("period", groups={"all": range(2020, 2022)})
    assert both.period.item() == 2020 and both.period_width.item() == 2
    assert both.asfr[0, 0, 0] == pytest.approx(9 / 200)


def test_exposure_that_all_share_counts_for_each(towns):
    ds = towns.assign(exposure=towns.exposure.isel(region=0, drop=True))
    assert ds.fert.aggregate("region").asfr[0, 0] == pytest.approx(45 / 300)


def test_orders_and_parities(simulated):
    two = simulated.sel(country=["Sim-East", "Sim-West"], period=2010)
    whole, cell = two.fert.aggregate("country"), two.sel(age=28, parity=1)
    births = cell.births_by_order.values.sum()
    at = whole.sel(age=28, parity=1)
    assert at.intensity == pytest.approx(births / cell.exposure_by_parity.values.sum())
    assert at.asfr_by_order == pytest.approx(births / cell.exposure.values.sum())


def test_a_missing_part_is_named(towns):
    holed = towns.assign(births=towns.births.where((towns.region != "B") | (towns.period == 2020)))
    for ds in (holed, holed.chunk()):
        with pytest.warns(FertWarning, match="'births' is missing for region 'B' in"):
            tfr = ds.fert.aggregate("region").fert.tfr().compute()
        assert tfr.notnull().values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": "regoin"}, "tells populations apart"),
        ({"dim": "age"}, "group_ages"),
        ({"groups": {"N": ["A", "X"]}}, "'X', which 'region' lacks"),
        ({"groups": {"N": ["A", "A"]}}, "repeats"),
        ({"groups": {"A": "N"}}, "no group for region 'B', 'C'"),
        ({"groups": "county"}, "must be a dict"),
        ({"dim": "period", "groups": {1: [2020, 2021], 2: [2021]}}, "overlap"),
    ],
)
def test_bad_options(towns, options, message):
    with pytest.raises(FertError, match=message):
        towns.fert.aggregate(**{"dim": "region"} | options)


def test_rates_alone_are_refused(towns):
    with pytest.raises(FertError, match="Add 'exposure' or 'women'"):
        xfert.aggregate(towns.fert.rates()[["asfr"]], "region")
