"""Standard errors from counts."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way
from xfert import FertError, FertWarning


@pytest.fixture(scope="module")
def small(simulated):
    ds = simulated.sel(country=["Sim-East", "Sim-West"], period=[2009, 2010])
    return ds[["births", "births_by_order", "exposure"]].map(lambda a: a / 100, keep_attrs=True)


def test_the_tfr_by_hand():
    ds = xr.Dataset(
        {"births": ("age", [4, 16, 25, 36, 9, 9, 1]), "exposure": ("age", [500] * 7)},
        {"age": range(15, 50, 5)},
    ).fert.declare(lexis="period-age", age_width=5)
    error = ds.fert.standard_error(xfert.tfr)
    assert error == pytest.approx(5 * 10 / 500)
    assert error.attrs["long_name"] == "standard error of total fertility rate"


@pytest.mark.parametrize("measure", [xfert.tfr, xfert.mean_age, xfert.sd_age])
def test_errors_are_the_spread_of_simulated_populations(small, measure):
    truth = small[["births", "exposure"]].isel(country=0, period=0)
    drawn = np.random.default_rng(0).poisson(truth.births, (4000, truth.sizes["age"]))
    spread = measure(truth.assign(births=(("copy", "age"), drawn))).std()
    assert truth.fert.standard_error(measure, draws=2000) == pytest.approx(float(spread), rel=0.06)


@pytest.mark.parametrize("lexis", ["period-age", "triangle", "period-cohort"])
@pytest.mark.parametrize(
    "measure",
    [xfert.mean_age, partial(xfert.tfr, by_order=True, ages=(20, 39))],
    ids=["age", "tfr"],
)
def test_formulas_agree_with_redrawing(small, lexis, measure):
    ds = small.fert.to_lexis(lexis)
    exact, drawn = ds.fert.standard_error(measure), ds.fert.standard_error(lambda d: measure(d))
    assert "replicates" not in exact.attrs and drawn.attrs["replicates"] == 400
    np.testing.assert_allclose(drawn, exact, rtol=0.15)


def test_populations_are_drawn_apart_and_totals_with_their_orders(small):
    def gap(ds):
        tfr = ds.fert.tfr().sel(period=2010)
        return float(tfr.sel(country="Sim-East") - tfr.sel(country="Sim-West"))

    each = small.fert.standard_error(xfert.tfr).sel(period=2010)
    assert small.fert.standard_error(gap, draws=60) == pytest.approx(np.hypot(*each), rel=0.25)
    rest = small.fert.standard_error(
        lambda d: d.fert.tfr() - d.fert.tfr(by_order=True).sum("parity")
    )
    assert rest.max() < 1e-9


def test_the_same_every_way(small):
    assert_same_every_way(partial(xfert.standard_error, measure=xfert.mean_age), small)
    both, one = (
        d.fert.standard_error(xfert.sd_age, draws=9) for d in (small, small.tail(country=1))
    )
    xr.testing.assert_allclose(both.tail(country=1), one)


def test_what_is_refused_or_warned_of(small):
    with pytest.raises(FertError, match="needs births with exposure"):
        small.fert.rates()[["asfr"]].fert.standard_error(xfert.tfr)
    with pytest.raises(FertError, match="describe a survey"):
        small.fert.standard_error(xfert.tfr, method="brr")
    with pytest.warns(FertWarning, match="does not change"):
        small.fert.standard_error(lambda _: 1.0, draws=3)
    table = xfert.example("histories").fert.tabulate(window=36, age_width=5)
    with pytest.warns(FertWarning, match="come from a survey"):
        table.fert.standard_error(xfert.tfr)
