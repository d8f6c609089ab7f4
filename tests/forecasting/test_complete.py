import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import countries, line
from xfert.schema import Status

freeze = functools.partial(xfert.complete, method="freeze")


def codes(status):
    return {Status(code) for code in np.unique(status)}


def test_the_default_is_pooled():
    assert xfert.complete(line()).attrs["method"] == "pooled"
    assert xfert.forecast(line(), until=2001).attrs["method"] == "pooled"


def test_frozen_rates_in_closed_form():
    done = freeze(line(lexis="period-cohort")).sel(cohort=1975)
    # Ages 15-25 are seen, at rates from 0.04 to 0.05.
    past, future = 11 * 0.045, 24 * 0.05
    assert_allclose(done.ccf, past + future)
    assert_allclose(done.share_projected, future / (past + future))
    assert done.observed.sum() == 11
    assert_allclose(done.cohort_mean_age, (done.asfr * done.age).sum() / done.ccf)


def test_the_first_projected_cell_of_squares_is_half_observed():
    done = xfert.complete(line(), method="mgc").sel(cohort=1975)
    assert_allclose(done.asfr.sel(age=[24, 25, 26]), [0.0495, 0.0505, 0.0515])
    assert done.observed.sel(age=[24, 25]).values.tolist() == [True, False]


def test_finished_cohorts_are_those_of_ccf():
    ds = countries()
    done, plain = freeze(ds), xfert.ccf(ds)
    assert_allclose(done.ccf.where(plain.notnull()), plain)
    assert done.share_projected.where(plain.notnull()).max() == 0


def test_family_sizes_are_those_of_the_completed_rates():
    done = freeze(countries())
    assert_allclose(done.childlessness, xfert.childlessness(done), rtol=0, atol=1e-12)
    assert_allclose(done.parity_distribution, xfert.parity_distribution(done), rtol=0, atol=1e-12)
    assert_allclose(done.ppr, xfert.progression_ratios(done), rtol=0, atol=1e-12)
    assert_allclose(done.cohort_mean_age_by_order, xfert.mean_age(done, by_order=True))


def test_a_cohort_with_an_unknown_past_is_missing_and_says_why():
    ds = line(lexis="period-cohort")
    ds["asfr"].loc[{"period": 1990, "age": 20}] = np.nan
    done = freeze(ds)
    assert codes(done.status.sel(cohort=slice(None, 1934))) == {Status.NOT_SEEN_FROM_START}
    assert done.status.sel(cohort=1970) == Status.GAP_IN_DATA
    assert done.ccf.dropna("cohort").cohort.values.tolist() == [
        c for c in range(1935, 1986) if c != 1970
    ]


def test_absent_years_are_gaps():
    ds = line(lexis="period-cohort")
    xr.testing.assert_equal(freeze(ds.drop_sel(period=1960)), freeze(ds.where(ds.period != 1960)))


@pytest.mark.parametrize("method", ["freeze", "pooled", "intensities", "martinelle"])
def test_no_birth_order_means_that_the_population_has_none(method):
    done = xfert.complete(countries(), method=method)
    status = done.status_by_order.where(done.status != Status.NO_DATA, Status.OK)
    assert codes(status.sel(country="Sim-Isle")) == {Status.OK, Status.NO_BIRTH_ORDER}
    south = status.sel(country="Sim-South")
    assert Status.NO_BIRTH_ORDER not in codes(south) | codes(done.status.sel(country="Sim-South"))
    assert codes(south.sel(cohort=slice(1915, 1959))) == {Status.NOT_SEEN_FROM_START}


def test_a_total_that_needs_unknown_orders_falls_back():
    ds = countries()[["asfr", "asfr_by_order"]].sel(country="Sim-North")
    ds["asfr_by_order"] = ds.asfr_by_order.where(ds.period >= 2010)
    cohort = xfert.complete(ds, method="martinelle").sel(cohort=1985)
    assert cohort.ccf_by_order.isnull().all()
    assert (cohort.status_by_order == Status.NOT_SEEN_FROM_START).all()
    # Its total is seen from the start, and is finished at the latest rates.
    assert cohort.status == Status.FALLBACK_METHOD
    assert cohort.ccf == pytest.approx(float(freeze(ds).ccf.sel(cohort=1985)), abs=0.01)
    assert xfert.forecast(ds, until=2021, method="martinelle").status[-1] == Status.FALLBACK_METHOD


def test_cohorts_that_cross_east_germanys_gap_lack_only_their_orders(east_germany):
    done = freeze(east_germany).isel(country=0)
    crossing = done.sel(cohort=slice(1945, 1992))
    assert codes(crossing.status_by_order) == {Status.GAP_IN_DATA}
    assert crossing.ccf_by_order.isnull().all()
    assert crossing.ccf.notnull().all()
    assert done.ccf_by_order.sel(cohort=slice(1995, 2000)).notnull().all()


@pytest.mark.parametrize("method", ["freeze", "intensities"])
def test_orders_that_end_early_are_carried_on_for_five_years_and_no_more(method):
    ds = countries()[["asfr", "asfr_by_order"]].sel(country="Sim-North")

    def ending(year):
        cut = ds.assign(asfr_by_order=ds.asfr_by_order.where(ds.period <= year))
        return xfert.complete(cut, method=method).sel(cohort=slice(1980, 1995))

    near, far = ending(2015), ending(2014)
    assert_allclose(near.ccf_by_order.sum("parity"), near.ccf)
    assert_allclose(near.ccf_by_order, ending(2020).ccf_by_order, rtol=0, atol=0.06)
    assert (near.share_projected_by_order > ending(2020).share_projected_by_order).all()
    assert far.ccf_by_order.isnull().all()
    assert codes(far.status_by_order) == {Status.GAP_IN_DATA}
    assert codes(far.status) == {Status.OK if method == "freeze" else Status.GAP_IN_DATA}


def test_a_population_without_data_is_missing():
    ds = countries().where(countries().country != "Sim-South")
    done = xfert.complete(ds, quantiles=[0.5], draws=2).sel(country="Sim-South")
    assert codes(done.status) == codes(done.status_by_order) == {Status.NO_DATA}
    assert done[["asfr", "ccf", "ccf_draw", "jump_off"]].isnull().all().to_dataarray().all()


def test_one_selected_order_is_never_the_total():
    ds = countries()
    every = freeze(ds)
    first, second = freeze(ds.sel(order=1)), freeze(ds.sel(order=2))
    north = {"country": "Sim-North"}
    assert_allclose(second.ccf.sel(north), every.ccf_by_order.sel(order=2, **north))
    assert_allclose(first.childlessness, every.childlessness)
    assert_allclose(xfert.ccf(second), second.ccf)
    assert "childlessness" not in second


def test_some_orders_give_no_total():
    done = freeze(countries()[["asfr_by_order"]].sel(parity=[0, 1]))
    assert "ccf" not in done
    assert_allclose(done.childlessness, freeze(countries()[["asfr_by_order"]]).childlessness)


def test_ages_cut_the_result_but_not_what_the_method_sees():
    whole, part = (xfert.complete(countries(), ages=ages) for ages in (None, (15, 39)))
    assert_allclose(part.asfr, whole.asfr.sel(age=slice(15, 39)))
    assert_allclose(part.ccf, part.asfr.sum("age", skipna=False))
    assert part.ccf.attrs["ages"] == "15-39"


def test_one_year_completes_only_the_cohort_that_starts_in_it():
    done = freeze(line(lexis="period-cohort").sel(period=2000))
    assert_allclose(done.ccf.dropna("cohort"), [35 * 0.05])


def test_further_dimensions_are_populations():
    ds = line() * xr.DataArray([[1.0, 0.5]], dims=("region", "scenario"))
    ccf = freeze(ds).ccf.sel(cohort=1980)
    assert ccf.dims == ("region", "scenario")
    assert_allclose(ccf[0, 0], 2 * ccf[0, 1])


def test_more_populations_than_one_batch():
    scale = xr.DataArray(np.linspace(0.5, 1, 300), dims="region")
    ds = line(years=(1990, 2000))
    assert_allclose(freeze(ds * scale).ccf, scale * freeze(ds).ccf)


def test_every_country_of_hfd(pooled):
    done = xfert.complete(pooled)
    young = done.sel(cohort=done.jump_off.astype(int) - 20)
    assert ((young.ccf > 0.7) & (young.ccf < 2.6)).all()


@pytest.mark.parametrize(
    ("ds", "settings", "message"),
    [
        (line(), {"method": "frozen"}, "Choose one of"),
        (line(), {"method": "freeze", "years": 3}, "takes no options"),
        (line(), {"method": "mgc", "model": line()}, "no option 'model'"),
        (line(), {"method": "intensities"}, "by birth order"),
        (line().sel(age=slice(20, None)), {}, "must start by age 16"),
        (line().isel(period=0, drop=True), {}, "'period' or a 'cohort'"),
        (xfert.group_ages(line(), age_width=5), {}, "split_ages"),
        (line(level=-1), {}, "negative"),
        (line().rename(asfr="births"), {}, "needs 'asfr'"),
    ],
)
def test_bad_input(ds, settings, message):
    with pytest.raises(xfert.FertError, match=message):
        xfert.complete(ds, **settings)


@pytest.mark.parametrize("method", ["martinelle", "intensities"])
def test_a_total_that_needs_orders_left_out_says_so(simulated, method):
    two = simulated.sel(country="Sim-West", order=[1, 2])
    done = two.fert.complete(method=method).sel(cohort=[1960, 1990])
    assert done.status.values.tolist() == [Status.OK, Status.NO_BIRTH_ORDER]
    assert done.ccf.isnull().values.tolist() == [False, True]
    assert done.ccf_by_order.notnull().all()
    ahead = two.fert.forecast(until=2025, method=method).sel(period=2025)
    assert ahead.status == Status.NO_BIRTH_ORDER
    assert ahead.tfr.isnull()
    assert ahead.tfr_by_order.notnull().all()


def test_mcdonald_kippen_completes_cohort_age_cells_as_it_does_squares(simulated):
    west = simulated.sel(country="Sim-West")
    squares, cells = (
        ds.fert.complete(method="mcdonald-kippen").ccf.sel(cohort=slice(1980, 2000))
        for ds in (west, west.fert.to_lexis("cohort-age"))
    )
    assert_allclose(cells, squares, rtol=0, atol=0.015)


def test_a_projection_does_not_pass_for_data(simulated):
    ahead = simulated[["asfr"]].fert.forecast(until=2030, method="freeze")
    for projected in (ahead, ahead.fert.to_cohort()):
        with pytest.warns(xfert.FertWarning, match="as if they were observed"):
            freeze(projected)
    assert freeze(ahead.drop_vars("jump_off")).jump_off.max() == 2030
