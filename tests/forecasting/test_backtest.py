from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import SHAPES, countries, line, population
from tests.support import hfd_table, shared
from xfert.cli import main
from xfert.forecasting.backtest.scores import score
from xfert.forecasting.pooled import METHOD as POOLED

PLAIN = ["freeze", "mgc"]


def test_the_check_values():
    scores = xfert.backtest(xfert.read_hfd(shared("hfd/pooled-2014/asfrRR.txt")), methods=PLAIN)
    assert scores.cases == 14_712
    assert (scores.cases_by_country > 0).sum() == 28
    assert_allclose(scores.mean_error, [3.342, 3.691], rtol=0, atol=5e-4)
    assert_allclose(scores.median_error, [1.543, 1.215], rtol=0, atol=5e-4)
    assert_allclose(scores.p90_error, [9.166, 10.624], rtol=0, atol=5e-4)


def test_the_whole_folder_gives_the_same_cases(pooled):
    scores = xfert.backtest(pooled, methods=PLAIN)
    assert scores.cases == 14_712
    assert_allclose(scores.mean_error, [3.342, 3.691], rtol=0, atol=5e-4)


def test_each_case_against_plain_loops(pooled):
    table = hfd_table("pooled-2014/asfrRR.txt")
    f = table[table.Code == "SWE"].set_index(["Year", "Age"]).ASFR.to_dict()
    scores = xfert.backtest(pooled.sel(country="SWE"), methods=PLAIN, jump_offs=[1970, 1990])
    for year in (1970, 1990):
        for reached in range(20, 40):
            case = scores.sel(jump_off=year, age=reached)
            lived = [f[year - reached + x, x] for x in range(15, 41)]
            frozen = trend = sum(lived[: reached - 14])
            for x in range(reached + 1, 41):
                slope = (f[year, x] - f[year - 4, x]) / 4
                frozen += f[year, x]
                trend += max(0, f[year, x] + slope * min(x - reached, 5))
            assert_allclose(
                [case.truth, *case.forecast], [sum(lived), frozen, trend], rtol=0, atol=3e-4
            )


@pytest.mark.parametrize("lexis", SHAPES)
def test_a_population_that_never_changes_has_no_error(lexis):
    methods = [*PLAIN, "intensities"]
    scores = xfert.backtest(population(lexis), methods=methods, jump_offs=[1990])
    assert scores.cases >= 9
    assert (scores.mean_error < [1e-9, 1e-9, 0.1]).all()


def test_errors_in_closed_form():
    scores = xfert.backtest(line(), methods=PLAIN, jump_offs=[1980])
    ahead = 40 - scores.age
    missed = 0.001 * ahead * (ahead + 1) / 2
    assert_allclose(scores.bias_by_age[0], -100 * missed / scores.truth[0])
    assert_allclose(scores.mean_error_by_age[1].sel(age=slice(35, None)), 0, rtol=0, atol=1e-12)


def test_errors_of_the_tfr_in_closed_form():
    for ds in (line(), xfert.tfr(line()).to_dataset()):
        scores = xfert.backtest(ds, methods=PLAIN, measure="tfr", jump_offs=[1995])
        ahead = np.arange(1, 6)
        assert scores.cases_by_horizon.values.tolist() == [1] * 5 + [0] * 5
        assert_allclose(scores.truth[0, :5], 35 * (0.045 + 0.001 * ahead))
        assert_allclose(scores.bias_by_horizon[0, :5], -100 * ahead / (45 + ahead))
        assert scores.mean_error[1] < 1e-10


@pytest.mark.parametrize("lexis", ["period-age", "cohort-age"])
def test_a_back_test_of_the_tfr_repeats_what_forecast_did_at_the_time(lexis):
    ds = countries(lexis)[["asfr"]]
    methods = {"pooled": ("pooled", {"model": "world-2025"}), "by cohort": "schmertmann"}
    scores = xfert.backtest(ds, methods=methods, measure="tfr", jump_offs=[2005], levels=None)
    then = xfert.to_period(ds).sel(period=slice(2005))
    assert_allclose(scores.forecast[0, :, 0], xfert.forecast(then, until=2015).tfr[:, -10:])
    assert scores.cases == 30


@pytest.mark.parametrize("measure", ["ccf", "childlessness", "tfr"])
def test_no_fitted_part_sees_a_later_year(measure):
    ds, fitted = countries()[["births", "births_by_order", "exposure"]], []
    changed = ds.copy()
    for name in ("births", "births_by_order"):
        changed[name] = ds[name].where(ds.period <= 1995, ds[name] * (0.5 + ds.age / 100))

    def fit(then):
        fitted.append(POOLED.fit(then))
        return fitted[-1]

    settings = {"methods": [replace(POOLED, fit=fit)], "measure": measure, "jump_offs": [1995]}
    before, after = (xfert.backtest(data, draws=20, **settings) for data in (ds, changed))
    xr.testing.assert_identical(*fitted)
    assert all(values.any() for values in fitted[0].values())
    assert not before.truth.equals(after.truth)
    xr.testing.assert_equal(*(s[["forecast", "lower", "upper"]] for s in (before, after)))


def test_a_case_needs_a_whole_cohort_and_ten_full_years():
    ds = line(years=(1960, 2000))
    ds["asfr"].loc[{"period": 1972, "age": 40}] = np.nan
    scores = xfert.backtest(ds, methods=["freeze"])
    assert scores.jump_off.values.tolist() == [1970, 1971, *range(1982, 2000)]
    born = (scores.jump_off - scores.age).where(scores.truth.notnull())
    assert (born.min(), born.max()) == (1945, 1960)


def test_methods_are_scored_on_the_same_cases():
    ds, years = countries(), [1995, 2000]
    alone = xfert.backtest(ds, methods=["freeze"], jump_offs=years)
    both = xfert.backtest(ds, methods=["freeze", "intensities"], jump_offs=years)
    assert both.cases_by_country.sel(country="Sim-Isle") == 0
    assert both.cases_dropped.values.tolist() == [0, alone.cases - both.cases]
    assert (both.forecast.notnull() == both.truth.notnull()).all()
    weighted = (both.mean_error_by_jump_off * both.cases_by_jump_off).sum("jump_off") / both.cases
    assert_allclose(weighted, both.mean_error)


def test_a_learning_method_is_fitted_on_the_past_alone():
    ds = countries()[["asfr"]]
    model = xfert.fit_forecaster(ds.sel(period=slice(None, 1995)))
    methods = {"refitted": "pooled", "given": ("pooled", {"model": model})}
    scores = xfert.backtest(ds, methods=methods, jump_offs=[1995], levels=None)
    assert_allclose(scores.forecast[0], scores.forecast[1])
    assert scores.attrs["refitted"] == "refitted"


@pytest.mark.parametrize("method", ["mgc", "intensities", "postponement-continues"])
def test_a_back_test_repeats_what_complete_did_at_the_time(method):
    ds = countries("period-cohort").sel(country="Sim-North")
    scores = xfert.backtest(ds, methods=[method], jump_offs=[1998], order=2)
    done = xfert.complete(ds.sel(period=slice(None, 1998)), method=method, ages=(15, 40))
    expected = done.ccf_by_order.sel(order=2, cohort=1998 - scores.age)
    assert_allclose(scores.forecast.squeeze(), expected)


def test_childlessness_is_scored_in_percentage_points():
    settings = {"methods": ["freeze"], "jump_offs": [1995]}
    first = xfert.backtest(countries(), order=1, **settings)
    none = xfert.backtest(countries(), measure="childlessness", **settings)
    assert_allclose(none.truth, 1 - first.truth)
    assert_allclose(none.error, -100 * (first.forecast - first.truth))


def test_interval_scores_in_closed_form():
    truth = xr.DataArray([[2.0, 2.0]], {"jump_off": [1990], "age": [20, 21]})
    # The point and the two ends of an 80% interval, for a hit and for a miss by 0.1.
    values = np.array([[2.0, 2.2], [1.9, 2.1], [2.1, 2.5]])[None, :, None]
    forecasts = xr.DataArray(
        values, {"forecaster": ["m"], **truth.coords}, ("forecaster", "bound", *truth.dims)
    )
    scores = {array.name: array for array in score(forecasts, truth, "ccf", (0.8,))}
    assert_allclose(scores["coverage"], 0.5)
    assert_allclose(scores["width"], 15)
    assert_allclose(scores["interval_score_by_age"].squeeze(), [10, 20 + 2 / 0.2 * 5])


def test_only_methods_with_paths_have_intervals(tmp_path):
    scores = xfert.backtest(countries()[["asfr"]], jump_offs=[1995], draws=150)
    assert scores.coverage.notnull().all("level").values.tolist() == [False, False, True]
    pooled = scores.sel(forecaster="pooled")
    assert pooled.width[0] < pooled.width[1]
    assert not ((pooled.lower > pooled.forecast) | (pooled.upper < pooled.forecast)).any()
    scores.fert.to_netcdf(tmp_path / "scores.nc")
    xr.testing.assert_equal(xfert.open_dataset(tmp_path / "scores.nc"), scores)


def test_sums_of_other_countries_are_left_out():
    ds = line().expand_dims(country=["DEUTNP", "DEUTW", "GBR_NP"])
    kept = xfert.backtest(ds, methods="freeze", jump_offs=[1980]).country
    assert kept.values.tolist() == ["DEUTW", "GBR_NP"]
    assert xfert.backtest(ds, methods="freeze", jump_offs=[1980], exclude=[]).country.size == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"methods": []}, "one or more"),
        ({"methods": ["mgc", "mgc"]}, "different names"),
        ({"jump_offs": [1900]}, "no case"),
        ({"jump_off_ages": (20, 40)}, "before the last age"),
        ({"ages": 40}, "first, last"),
        ({"order": 1}, "by birth order"),
        ({"measure": "childlessness", "order": 2}, "first births"),
        ({"horizons": (1, 5)}, "measure='tfr'"),
        ({"measure": "tfr", "horizons": (0, 5)}, "horizons must be"),
        ({"measure": "tfr", "horizons": (50, 60)}, "no case"),
        ({"levels": [80]}, "probabilities"),
        ({"exclude": ["Atlantis"]}, "Atlantis"),
        ({"methods": [("period", {"tfr": xr.DataArray([1, 2], dims="scenario")})]}, "add a dim"),
        ({"methods": [lambda past, years: np.nan]}, "No case could be forecast"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(xfert.FertError, match=message):
        ds = line().expand_dims(country=["A"])
        xfert.backtest(ds, **{"methods": PLAIN, "jump_offs": [1980], **settings})


def test_the_command_prints_the_ranking_and_writes_every_case(tmp_path, capsys):
    words = "backtest --example --jump-offs 1990 1991 --by age country jump-off -o"
    assert main([*words.split(), str(tmp_path / "scores.nc")]) == 0
    text, scores = capsys.readouterr().out, xfert.open_dataset(tmp_path / "scores.nc")
    for part in (
        f"{scores.cases.item()} cases",
        "simulated",
        "Intervals",
        "By country",
        "Sim-West",
    ):
        assert part in text
    places = [text.index(f"{error:.3f}") for error in np.sort(scores.mean_error)]
    assert places == sorted(places)


def test_the_command_and_the_plot_show_the_tfr_by_horizon(tmp_path, capsys):
    words = "backtest --example --measure tfr --horizons 2 4 --jump-offs 2000 2000 -o"
    assert main([*words.split(), str(tmp_path / "scores.nc")]) == 0
    assert "By years ahead" in capsys.readouterr().out
    lines = xfert.open_dataset(tmp_path / "scores.nc").fert.plot.backtest()
    assert list(lines[0].get_xdata()) == [2, 3, 4]
    assert "TFR" in lines[0].axes.get_ylabel()


def test_the_command_refuses_an_unknown_method(capsys):
    assert main(["backtest", "--example", "--methods", "freeze,best"]) == 2
    assert "'best' is not known" in capsys.readouterr().err
