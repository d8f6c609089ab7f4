"""The pooled forecaster's targets, on HFD's and the UN's data."""

import numpy as np
import pytest
import xarray as xr

from tests.support import shared
from tools import validate_pooled as report
from tools.fit_forecaster import build
from tools.forecast_data import held_out, hfd, wpp_tfr
from xfert.forecasting.pooled.model import shipped


@pytest.fixture(scope="module")
def folder():
    shared("hfd/pooled-2025")
    return shared("wpp2024").parent


@pytest.fixture(scope="module")
def scores(folder):
    return {m: report.scored(folder, report.rates(folder), m) for m in ("ccf", "tfr")}


def test_errors_against_frozen_rates(scores):
    shares = {name: sides[0] for name, sides in report.error_rows(*scores.values())}
    assert scores["ccf"].cases == 10_644
    assert shares.pop("CCF") <= 0.52
    assert shares.pop("CCF, jump-offs from 2009") <= 0.75
    assert shares.pop("TFR, 1-10 years ahead") <= 0.85
    assert max(shares.values()) <= 0.92


def test_intervals_of_each_kind_of_case(folder, scores):
    for measure, one in scores.items():
        for name, among in report.groups(folder, one).items():
            coverage = report.sides(report.covered(one), among)[0]
            np.testing.assert_allclose(coverage, [80, 95], 0, 5, err_msg=f"{measure}, {name}")


def test_intervals_in_small_populations(folder):
    ds = report.thinned(report.rates(folder), 200)
    one = report.scored(folder, ds, "tfr", jump_offs=report.JUMP_OFFS[::4])
    np.testing.assert_allclose(report.sides(report.covered(one))[0], [80, 95], 0, 5)


def test_childlessness_and_its_intervals(cohort_orders):
    methods = ["freeze", "intensities", "pooled"]
    scores = cohort_orders.fert.backtest(
        methods=methods, measure="childlessness", jump_offs=range(1970, 2011, 5), draws=100
    )
    assert scores.mean_error[2] <= 0.80 * scores.mean_error[:2].min()
    np.testing.assert_allclose(scores.coverage[2], [0.8, 0.95], 0, 0.04)


def test_the_tfr_of_the_worlds_countries(folder):
    tfr, years = wpp_tfr(folder), report.WPP_JUMP_OFFS
    options = {"measure": "tfr", "horizons": (1, 15), "jump_offs": years, "levels": None}
    error = abs(tfr.to_dataset().fert.backtest(methods=["pooled"], **options).error)
    assert error.count() == 236 * 3 * 15
    assert error.mean() <= 8.0
    assert error.where(tfr.sel(period=error.jump_off) > 3).mean() <= 6.1


def test_the_split_follows_its_rule(folder):
    ds = hfd(folder)
    nations = sorted({code[:3] for code in ds.country.values})[2::3]
    assert held_out(ds).values.tolist() == [code[:3] in nations for code in ds.country.values]


def test_the_shipped_model_is_what_the_tool_builds(folder):
    built = build(folder)
    xr.testing.assert_allclose(built, shipped(), rtol=0, atol=3e-3)
    assert built.attrs == shipped().attrs
