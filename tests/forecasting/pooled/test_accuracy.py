"""The pooled forecaster's targets, on HFD's data."""

import numpy as np
import pytest
import xarray as xr

from tools import validate_pooled as report
from tools.fit_forecaster import build
from xfert.forecasting.pooled.model import shipped

CASES = report.AGES | report.ERAS


@pytest.fixture(scope="module")
def scores(pooled):
    return pooled.fert.backtest(methods=["freeze", "mgc", "pooled"])


def errors(scores, cases=None):
    """The mean error of each method."""
    return report.means(abs(scores.error.sel(cases or {})), "forecaster")[0].to_series()


def assert_calibrated(scores, bands):
    for cases, points in [({}, 4), *((band, 8) for band in bands.values())]:
        coverage = report.means(report.covered(scores).sel(cases), "level")[0]
        np.testing.assert_allclose(coverage, [80, 95], rtol=0, atol=points, err_msg=str(cases))


def test_mean_error(scores):
    error = errors(scores)
    assert scores.cases == 14_712
    assert error["pooled"] <= 0.65 * error["freeze"]
    assert error["pooled"] <= 0.60 * error["mgc"]


@pytest.mark.parametrize("cases", CASES.values(), ids=CASES)
def test_it_beats_both_rivals_on_either_side_of_the_split(scores, cases):
    for side in report.means(abs(scores.error.sel(cases)), "forecaster"):
        assert side.idxmin("forecaster") == "pooled"


def test_intervals_of_completed_fertility(scores):
    assert_calibrated(scores, report.BANDS)


def test_childlessness_and_its_intervals(cohort_orders):
    methods = ["freeze", "intensities", "pooled"]
    scores = cohort_orders.fert.backtest(methods=methods, measure="childlessness")
    error = errors(scores)
    assert error["pooled"] <= 0.80 * min(error["freeze"], error["intensities"])
    assert_calibrated(scores, report.BANDS)


def test_the_tfr_and_its_intervals(pooled):
    scores = report.tfr_backtest(pooled, np.arange(1970, 2012, 4))
    assert errors(scores).idxmin() == "pooled"
    assert_calibrated(scores, report.HORIZONS)


def test_the_split_follows_its_rule(pooled):
    nations = sorted({code[:3] for code in pooled.country.values})
    assert [c for c in pooled.country.values if c[:3] in nations[::2]] == report.TUNING


def test_the_shipped_model_is_what_the_tool_builds(pooled, cohort_orders):
    built = build(pooled, cohort_orders)
    xr.testing.assert_allclose(built, shipped(), rtol=0, atol=3e-3)
    assert built.attrs == shipped().attrs
