import numpy as np
import xarray as xr

import xfert
from tests.support import assert_same_every_way
from tests.tempo.populations import three_countries
from xfert.pipeline.results import timing_results


def test_the_printed_cohorts_give_the_printed_measures():
    result = timing_results(xfert.example("frejka-sardon"))
    np.testing.assert_allclose(result.shift_ratio, [np.nan, 60, 67, 113], rtol=0, atol=0.6)
    meanings = result.shift_kind.flag_meanings.split()
    kinds = [meanings[code] for code in result.shift_kind.values]
    assert kinds == ["unknown", "advancement", "postponement", "postponement"]
    assert result.recuperation_reference == 1940
    assert set(result.coords) == {"cohort"}


def test_a_country_without_orders_is_missing_by_order_only(tmp_path):
    result = timing_results(three_countries().fert.to_cohort())
    isle = result.sel(country="Sim-Isle")
    assert isle.share_before_27.notnull().any()
    assert isle.share_before_27_by_order.isnull().all()
    assert not {"age", "status", "ccf", "cohort_mean_age"} & set(result.variables)
    xfert.to_netcdf(result, tmp_path / "timing.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "timing.nc"), result)


def test_lazy_and_independent_of_other_countries():
    assert_same_every_way(timing_results, three_countries()[["asfr"]].fert.to_cohort())


def test_ages_that_miss_the_birthdays_give_nothing():
    assert not timing_results(xfert.example("frejka-sardon").sel(age=slice(15, 25))).data_vars
