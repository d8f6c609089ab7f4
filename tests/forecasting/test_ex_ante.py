import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import SHAPES, countries, line, population
from tests.support import assert_same_every_way
from xfert.schema import Status

timing = functools.partial(xfert.ex_ante_timing, method="freeze")


@pytest.mark.parametrize("lexis", SHAPES)
def test_unchanging_rates_have_an_index_of_one(lexis):
    result = timing(population(lexis), periods=(1998, 1999), by_order=True)
    assert_allclose(result.timing_index_by_order, 1, rtol=0, atol=1e-6)
    assert_allclose(result.quantum_index_by_order, result.tfr_by_order, rtol=0, atol=1e-6)
    assert (result.status_by_order == Status.OK).all()


def test_against_plain_loops():
    def rate(year):
        return 0.05 + 0.001 * (min(year, 1990) - 2000)

    ages = range(15, 50)
    expected = sum(rate(1990) / sum(rate(1990 - x + y) for y in ages) for x in ages)
    result = timing(line(lexis="period-cohort"), periods=(1990, 1990))
    assert_allclose(result.timing_index, expected)


def test_a_true_projection_gives_ryders_index_which_is_one_less_the_pace():
    past, whole = (population("period-cohort", gamma=0.15, until=end) for end in (2000, 2040))
    result = timing(past, method="postponement-continues", periods=(2000, 2000))
    ryder = xfert.translate_cohorts(whole).timing_index.sel(period=[2000])
    assert_allclose(result.timing_index, ryder, rtol=0, atol=0.003)
    assert_allclose(result.timing_index, 0.85, rtol=0, atol=0.003)


@pytest.mark.parametrize("method", ["pooled", "intensities"])
def test_later_years_do_not_rewrite_it(method):
    ds = countries()[["asfr", "asfr_by_order"]].sel(country="Sim-North")
    war = ds.where(ds.period <= 2005, ds / 2)
    first, second = (timing(d, method=method, periods=(2005, 2006)) for d in (ds, war))
    assert first.timing_index[0] == second.timing_index[0]
    assert first.timing_index[1] > second.timing_index[1]


def test_years_whose_cohorts_are_not_all_known_say_why():
    ds = line(years=(1963, 2000), lexis="period-cohort")
    assert timing(ds).period.values.tolist() == [1997, 1998, 1999, 2000]
    ds["asfr"].loc[{"period": 1998, "age": 20}] = np.nan
    result = timing(ds, periods=(1996, 1999))
    expected = [Status.NOT_SEEN_FROM_START, Status.OK, Status.NO_DATA, Status.GAP_IN_DATA]
    assert result.status.values.tolist() == expected
    assert result.timing_index.notnull().values.tolist() == [False, True, False, False]


def test_squares_from_age_15_have_an_index():
    assert_allclose(timing(line(slope=0), periods=(2000, 2000)).timing_index, 1)


def test_one_selected_order():
    ds, settings = countries().sel(country="Sim-North"), {"periods": (2010, 2010)}
    expected = timing(ds, by_order=True, **settings).timing_index_by_order.sel(order=2)
    assert_allclose(timing(ds.sel(order=2), **settings).timing_index, expected)


def test_lazy_and_independent_of_other_countries():
    assert_same_every_way(functools.partial(timing, periods=(2017, 2018)), countries()[["asfr"]])


def test_periods_outside_the_data():
    with pytest.raises(xfert.FertError, match="outside the data"):
        timing(line(), periods=(2010, 2020))
