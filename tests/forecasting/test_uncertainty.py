import functools
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import SHAPES, countries, line
from tests.support import assert_same_every_way, nothing_computed
from xfert.forecasting.uncertainty import BLOCK

forecast = functools.partial(xfert.forecast, until=2030)
BOTH = [(xfert.complete, "ccf"), (forecast, "tfr")]


def rates(lexis="period-age"):
    return countries(lexis)[["asfr", "asfr_by_order"]]


@pytest.mark.parametrize("lexis", SHAPES)
@pytest.mark.parametrize(("function", "measure"), BOTH)
def test_paths_keep_the_past_and_add_up(function, measure, lexis):
    result = function(rates(lexis), draws=8, quantiles=[0.1, 0.9])
    for suffix in ("", "_by_order"):
        paths, totals = result[f"asfr{suffix}_draw"], result[f"{measure}{suffix}_draw"]
        assert abs(paths - result["asfr" + suffix]).where(result["observed" + suffix]).max() == 0
        assert (totals.isnull() == result[measure + suffix].isnull()).all()
        paths = paths.mean("triangle") if "triangle" in paths.dims else paths
        # In triangles, observed rates are weighted and orders are brought to add up to the total.
        tolerance = 1e-4 if "triangle" in result.dims else 1e-12
        assert abs(paths.sum("age") - totals).max() < tolerance
        expected = totals.quantile([0.1, 0.9], "draw", skipna=False)
        found = result[f"{measure}{suffix}_quantile"]
        assert_allclose(found, expected.transpose(*found.dims))
    assert (
        abs(result.asfr_by_order_draw.sum("parity", skipna=False) - result.asfr_draw).max() < 1e-9
    )


def test_intervals_widen_with_the_part_that_is_projected():
    done = xfert.complete(rates().sel(country="Sim-North"), quantiles=[0.1, 0.9])
    for name in ("ccf", "childlessness"):
        low, high = done[f"{name}_quantile"].sel(cohort=[1960, 1980, 1990, 2000])
        point = done[name].sel(cohort=low.cohort)
        assert low[0] == point[0] == high[0]
        assert ((low < point) & (point < high))[1:].all()
        assert ((high - low).diff("cohort") > 0).all()


@pytest.mark.parametrize("method", ["pooled", "schmertmann"])
def test_paths_depend_on_neither_chunks_nor_other_countries(method):
    run = functools.partial(xfert.complete, method=method, draws=4, quantiles=[0.5], seed=3)
    assert_same_every_way(run, rates())
    own = run(rates().sel(country="Sim-Isle").dropna("period", how="all"))
    assert_allclose(own.ccf_draw, run(rates()).ccf_draw.sel(country="Sim-Isle", cohort=own.cohort))


@pytest.mark.parametrize("function", [xfert.complete, forecast])
def test_many_lazy_paths_come_in_blocks_with_the_same_numbers(function):
    ds, settings = rates().isel(country=[0, 2]), {"draws": 2 * BLOCK + 7, "quantiles": [0.2]}
    with nothing_computed():
        lazy = function(ds.chunk(country=1), **settings)
    assert lazy.chunksizes["draw"] == (BLOCK, BLOCK, 7)
    # A worker in another process gets the graph as a pickle.
    xr.testing.assert_identical(
        pickle.loads(pickle.dumps(lazy)).compute(), function(ds, **settings)
    )


def test_blocks_work_without_a_dimension_of_populations():
    ds = line(years=(1985, 2000))
    lazy, eager = (xfert.complete(d, draws=BLOCK + 1) for d in (ds.chunk(period=4), ds))
    xr.testing.assert_identical(lazy.compute(), eager)


def test_the_seed_fixes_the_paths_and_no_two_are_alike():
    def paths(**settings):
        return xfert.complete(line(), **settings).ccf_draw.sel(cohort=1980).values

    first = paths(draws=2 * BLOCK)
    assert np.unique(first).size == 2 * BLOCK
    np.testing.assert_array_equal(paths(draws=BLOCK), first[:BLOCK])
    assert not np.isin(paths(draws=2 * BLOCK, seed=1), first).any()


def test_quantiles_alone_come_from_500_paths():
    alone, with_paths = (xfert.complete(line(), quantiles=[0.3], draws=n) for n in (None, 500))
    xr.testing.assert_equal(alone.ccf_quantile, with_paths.ccf_quantile)
    assert "draw" not in alone.dims


def test_a_method_without_paths_by_order_leaves_them_missing():
    done = xfert.complete(rates().sel(country="Sim-North"), method="schmertmann", draws=3)
    assert done.ccf_draw.sel(cohort=1990).notnull().all()
    assert done.childlessness_draw.sel(cohort=1990).isnull().all()
    assert done.childlessness_draw.sel(cohort=1960).notnull().all()


@pytest.mark.parametrize(
    ("ds", "settings", "message"),
    [
        (line(), {"method": "freeze", "quantiles": [0.5]}, "gives no quantiles"),
        (line(), {"quantiles": [5, 95]}, "between 0 and 1"),
        (line(), {"quantiles": []}, "between 0 and 1"),
        (line(), {"draws": 0}, "from 1 to"),
        (line(), {"draws": 2, "seed": -1}, "0 or more"),
        (line().expand_dims(draw=2), {"draws": 2}, "Rename it"),
    ],
)
def test_bad_input(ds, settings, message):
    with pytest.raises(xfert.FertError, match=message):
        xfert.complete(ds, **settings)
