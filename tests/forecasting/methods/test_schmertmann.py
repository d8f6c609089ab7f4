import functools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import countries, line
from tests.support import shared
from tools.fit_schmertmann_prior import build
from xfert.forecasting.methods.schmertmann import SHIPPED, read_prior
from xfert.schema import Status

complete = functools.partial(xfert.complete, method="schmertmann")


def penalties(prior):
    """The prior's precision over 40 cohorts and 30 ages, written out cohort by cohort."""
    precision, weight = 1e-3 * np.eye(1200), 30 / 87
    for c in range(10, 40):
        own, last = np.eye(40)[c], np.eye(40)[c - 1]
        # The least-squares slope of the five cohorts before, through the last of them.
        trend = sum(k * (last - np.eye(40)[c - 1 - k]) for k in range(1, 5)) / 30
        for row, by_age in (
            (own, prior.shape_precision.values),
            (own - last, np.diag(1 / prior.variance.values[0])),
            (own - last - trend, np.diag(1 / prior.variance.values[1])),
        ):
            at = np.flatnonzero(np.repeat(row, 30))
            precision[np.ix_(at, at)] += weight * np.kron(np.outer(*[row[row != 0]] * 2), by_age)
    return precision


def test_the_mean_and_the_spread_are_those_of_the_dense_posterior():
    ds = countries("cohort-age")[["asfr", "exposure"]].sel(country="Sim-North")
    surface = {"cohort": slice(1965, 2004), "age": slice(15, 44)}
    f, women = (ds[name].sel(surface).values.ravel() for name in ("asfr", "exposure"))
    weight = np.nan_to_num(women / np.maximum(f, 1 / women))
    covariance = np.linalg.inv(penalties(read_prior(None, "cohort-age")) + np.diag(weight))
    mean = covariance @ (weight * np.nan_to_num(f))

    done = complete(ds, draws=400).sel(surface)
    assert_allclose(
        done.asfr.values.ravel(), np.where(np.isnan(f), mean.clip(0), f), rtol=0, atol=1e-7
    )
    deviation = np.sqrt(covariance.diagonal()).reshape(40, 30)[25, 16:20]
    assert_allclose(done.asfr_draw.std("draw")[25, 16:20], deviation, rtol=0.15)


def test_the_tool_rebuilds_the_shipped_prior():
    shipped = json.loads(SHIPPED.read_text())
    for kind, prior in build(shared("hfd/pooled-2014")).items():
        for name, variable in prior["data_vars"].items():
            assert_allclose(variable["data"], shipped[kind]["data_vars"][name]["data"], rtol=1e-5)


def test_the_prior_can_be_learnt_from_other_rates():
    first = xfert.example().sel(order=1)
    done = complete(first.sel(country="Sim-West"), model=first).sel(cohort=slice(1975, 1995))
    assert ((done.childlessness > 0.1) & (done.childlessness < 0.3)).all()
    assert done.attrs["model"] == "given"


def test_a_short_series_is_missing():
    done = complete(line(years=(1997, 2000))).sel(cohort=1983)
    assert done.ccf.isnull()
    assert done.status == Status.SERIES_TOO_SHORT


@pytest.mark.parametrize(
    ("ds", "model", "message"),
    [
        (line().sel(age=slice(15, 40)), None, "ages 15-44"),
        (countries().sel(order=1), None, "one order is selected"),
        (line(), "hfd", "dataset of rates"),
        (line(), line(years=(1990, 2000)), "needs 10 cohorts"),
    ],
)
def test_bad_input(ds, model, message):
    with pytest.raises(xfert.FertError, match=message):
        complete(ds, model=model)
