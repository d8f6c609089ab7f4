"""Fitting the pooled forecaster, and passing the model on."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfert
from xfert.forecasting.pooled.model import Model, shipped
from xfert.forecasting.pooled.regression import (
    CURVES,
    HORIZONS,
    Cases,
    Loss,
    curves,
    fit_changes,
    fit_errors,
    predict,
)
from xfert.forecasting.pooled.terms import Term, growth, horizon_terms

AGE = np.arange(15, 45) + 0.5


@pytest.fixture(scope="module")
def rates(simulated):
    return simulated.fert.rates()[["asfr", "asfr_by_order"]]


@pytest.fixture(scope="module")
def model(rates):
    return rates.fert.fit_forecaster()


@pytest.fixture(scope="module")
def cases():
    return Cases.of(np.ones((600, HORIZONS.size), bool), np.arange(600) % 40, curves(AGE))


def test_known_coefficients_are_recovered_despite_outliers(cases):
    rng = np.random.default_rng(0)
    terms = {
        "flat": Term(rng.standard_normal((600, 1)), growth(HORIZONS)),
        "by_age": Term(rng.standard_normal((600, 30)), growth(HORIZONS, 4)),
        "by_cell": Term(rng.standard_normal((600, HORIZONS.size, 30)), growth(HORIZONS)),
    }
    truth, names = 0.1 * rng.standard_normal((3, CURVES)), tuple(terms)
    outcome = cases.pick(predict(terms, names, truth, AGE))
    outcome += rng.normal(0, 0.05, outcome.shape) + 100 * (rng.random(outcome.shape) < 0.002)
    rows, loss = cases.design(terms, names), Loss(ridge=1, huber=0.5, horizon_half_life=6)
    fitted, _ = fit_changes(cases, rows, outcome, np.ones_like(outcome), loss)
    np.testing.assert_allclose(fitted, truth, rtol=0, atol=0.003)


def test_the_known_size_of_errors_is_recovered(cases):
    truth = np.array([[-2, 0.4, 0.2, 0], [0.8, 0, -0.1, 0]])
    rows = cases.design(horizon_terms(HORIZONS), ("constant", "horizon"))
    size = np.exp(np.einsum("akn,ka->an", rows, truth @ curves(AGE).T))
    error = np.random.default_rng(1).laplace(0, size).astype(np.float32)
    fitted = fit_errors(cases, rows, error, np.ones_like(error), Model.prior().error[:2])
    np.testing.assert_allclose(fitted, truth, rtol=0, atol=0.03)


def test_steady_trends_are_learnt_and_carried_on():
    slopes = xr.DataArray(np.linspace(-0.012, 0.012, 50), dims="country")
    grid = {"period": np.arange(1950, 2011), "age": np.arange(15, 50)}
    year, age = (xr.DataArray(labels, {dim: labels}) for dim, labels in grid.items())
    asfr = 0.12 * np.exp(-0.5 * ((age - 29) / 6) ** 2 + slopes * (year - 2000))
    ds = asfr.to_dataset(name="asfr").fert.declare(lexis="period-age")
    past = ds.sel(period=slice(None, 2000))
    tfr = past.fert.forecast(until=2010, model=past.fert.fit_forecaster()).tfr.sel(period=2010)
    truth = ds.fert.tfr()
    frozen = abs(truth.sel(period=2000) - truth.sel(period=2010)).mean()
    assert abs(tfr - truth.sel(period=2010)).mean() < 0.3 * frozen


def test_a_model_survives_a_file(rates, model, tmp_path):
    model.to_netcdf(tmp_path / "model.nc")
    again = xr.load_dataset(tmp_path / "model.nc")
    done = rates.fert.complete(model=again)
    xr.testing.assert_identical(done, rates.fert.complete(model=model))
    assert done.attrs["model"] == "given"
    assert not done.ccf.equals(rates.fert.complete().ccf)


def test_labels_and_not_positions_find_the_coefficients():
    shuffled = shipped().isel(term=slice(None, None, -1)).transpose()
    np.testing.assert_array_equal(Model.of(shuffled).change, shipped().change)


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.chunk(country=1),
        lambda ds: ds.transpose(*reversed(list(ds.dims))),
        lambda ds: ds.isel(country=slice(None, None, -1)),
        lambda ds: ds.reindex(period=np.arange(1900, 2060)),
        lambda ds: ds.expand_dims(scenario=["only"]),
    ],
)
def test_the_layout_does_not_matter(rates, model, change):
    other = change(rates).fert.fit_forecaster()
    xr.testing.assert_allclose(other, model, rtol=0, atol=1e-3)
    assert other.attrs == model.attrs


@pytest.mark.parametrize("lexis", ["triangle", "period-cohort", "cohort-age"])
def test_every_shape_fits_much_the_same_model(rates, model, lexis):
    other = rates.fert.to_lexis(lexis).fert.fit_forecaster()
    ours, theirs = (rates.fert.complete(model=m).ccf for m in (model, other))
    assert abs(ours / theirs - 1).mean() < 0.01


def test_without_orders_their_coefficients_stay_at_zero(rates, model):
    alone = rates[["asfr"]].fert.fit_forecaster()
    xr.testing.assert_equal(alone.change, model.change)
    assert not alone.order_change.any()
    assert model.order_change.any()


def test_a_jump_off_with_no_past_to_learn_from_freezes(rates):
    one = rates[["asfr"]].sel(country="Sim-West").dropna("period")
    first = int(one.period[9])
    error = one.fert.backtest(methods=["freeze", "pooled"], jump_offs=[first], levels=None).error
    np.testing.assert_allclose(error[1], error[0], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.sel(period=slice(1991, 2000)), "11 consecutive years"),
        (lambda ds: ds.sel(age=slice(25, 49)), "at least ages 18-39"),
        (lambda ds: ds.sel(order=1), "all orders"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(rates, change, message):
    with pytest.raises(xfert.FertError, match=message):
        change(rates).fert.fit_forecaster()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: "model.nc", "load_dataset"),
        (lambda m: m.drop_vars("error"), "not a model"),
        (lambda m: m.assign_attrs(model_version=0), "Fit it again"),
        (lambda m: m.isel(term=slice(3)), "wrong labels"),
        (lambda m: m.expand_dims(trial=2), "wrong labels"),
        (lambda m: m.assign(change=m.change.where(m.curve > 0)), "missing or infinite"),
    ],
)
def test_a_damaged_model_is_refused(rates, change, message):
    with pytest.raises(xfert.FertError, match=message):
        rates.fert.complete(model=change(shipped()))


@pytest.mark.parametrize(
    ("version", "name"), [(1, "hfd-2014"), (1, "saved"), (2, "world-2025"), (2, "saved")]
)
def test_released_models_keep_their_forecasts(simulated, version, name):
    saved = Path(__file__).parent / "saved"
    expected = xr.load_dataset(saved / f"forecasts-v{version}.nc").sel(model=name)
    ds = simulated[["asfr", "asfr_by_order"]].sel(country=expected.country.values)
    model = xr.load_dataset(saved / f"model-v{version}.nc") if name == "saved" else name
    options = {"model": model, "quantiles": [0.1, 0.9]}
    future = ds.fert.forecast(until=2040, **options).sel(period=expected.period)
    done = ds.fert.complete(**options).sel(cohort=expected.cohort)
    for key, values in expected.items():
        np.testing.assert_allclose((future if key in future else done)[key], values, 0, 1e-10)


def test_several_datasets_fit_as_if_they_were_one(rates, model):
    late = rates.isel(country=slice(2)).dropna("period", how="all")
    both = xfert.fit_forecaster([late, rates.isel(country=slice(2, None))])
    # The common share is that of the dataset whose populations are most alike.
    xr.testing.assert_allclose(*(m.drop_vars("common_share") for m in (both, model)), atol=1e-3)


def test_a_tfr_and_age_groups_leave_the_pattern_of_single_ages_alone(rates, model):
    others = rates[["asfr"]].isel(country=[0]) * 0.8
    grouped = others.sel(age=slice(15, 49)).fert.group_ages()
    for more in (others.fert.tfr().to_dataset(), grouped):
        both = xfert.fit_forecaster([rates, more])
        xr.testing.assert_equal(both.change, model.change)
        assert not both.tfr_change.equals(model.tfr_change)


def test_a_model_of_tfrs_alone_scales_the_latest_schedule(rates):
    model = rates.fert.tfr().to_dataset().fert.fit_forecaster()
    ahead = rates[["asfr"]].fert.forecast(until=2030, model=model).sel(period=[2020, 2030])
    alone = rates.fert.tfr().to_dataset().fert.forecast(until=2030, model=model)
    np.testing.assert_allclose(ahead.tfr[:, 1], alone.tfr[:, -1], rtol=1e-3)
    np.testing.assert_allclose(ahead.mean_age[:, 1], ahead.mean_age[:, 0])
    assert not ahead.status.any()
