"""The pooled forecaster's targets, on HFD's and the UN's data."""

import pytest
import xarray as xr

from tests.support import shared
from tools import validate_pooled as report
from tools.fit_forecaster import build
from tools.forecast_data import held_out, hfd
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
    assert shares.pop("TFR, 1-10 years ahead") <= 0.86
    assert max(shares.values()) <= 0.92


def test_the_split_follows_its_rule(folder):
    ds = hfd(folder)
    nations = sorted({code[:3] for code in ds.country.values})[2::3]
    assert held_out(ds).values.tolist() == [code[:3] in nations for code in ds.country.values]


def test_the_shipped_model_is_what_the_tool_builds(folder):
    built = build(folder)
    xr.testing.assert_allclose(built, shipped(), rtol=0, atol=3e-3)
    assert built.attrs == shipped().attrs
