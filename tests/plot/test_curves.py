import numpy as np
import pytest
import xarray as xr

import xfert
from tests.plot.reading import dashed, edges, labelled, legend, note, points

approx = pytest.approx


def test_a_schedule_turns_dashed_where_the_data_end(done):
    cohort = done.sel(cohort=1990)
    drawn = cohort.fert.plot.age_schedules()
    for label, rate in (("all births", cohort.asfr), ("order 2", cohort.asfr_by_order[:, 1])):
        solid = labelled(drawn, label)
        seen, future = points(solid), points(dashed(drawn, solid))
        assert solid.get_linestyle() == "-"
        assert max(seen) == min(future) == 29.5
        assert seen | future == dict(zip(cohort.age.values + 0.5, rate.values, strict=True))
    interval = labelled(drawn, "80% interval")
    assert edges(interval, 33.5) == approx(np.quantile(cohort.asfr_draw.sel(age=33), [0.1, 0.9]))
    assert interval.get_paths()[0].vertices[:, 0].min() == 29.5
    assert legend(solid.axes)[-3:] == ["order 5+", "projected", "80% interval"]


def test_rates_stand_at_their_mean_exact_age(west):
    reached = xfert.example("frejka-sardon").fert.plot.age_schedules()
    assert min(points(reached[0])) == 15
    grouped = west.sel(period=2000, age=slice(15, 49)).fert.group_ages(age_width=5)
    assert list(points(grouped.fert.plot.age_schedules()[0])) == list(np.arange(17.5, 50, 5))


def test_triangles_are_drawn_as_squares_and_stay_projected(west):
    triangles = west.sel(period=slice(2010, None)).fert.to_lexis("triangle")
    future = triangles.fert.forecast(until=2022, method="freeze").sel(period=[2020, 2022])
    drawn = future.fert.plot.age_schedules()
    assert [labelled(drawn, year).get_linestyle() for year in ("2020", "2022")] == ["-", "--"]
    assert points(drawn[0])[30.5] == approx(float(west.asfr.sel(period=2020, age=30)), rel=1e-3)


def test_one_order_is_drawn_from_its_own_rates(west):
    third = west.sel(order=3)
    (line,) = third.sel(period=2000).fert.plot.age_schedules()
    assert line.get_ydata() == approx(third.asfr_by_order.sel(period=2000).values)
    expected = west.fert.tfr(by_order=True).sel(order=3).values
    assert third.fert.plot.tfr()[0].get_ydata() == approx(expected)
    assert west.fert.tempo_adjust().sel(order=3).fert.plot.tfr()[0].get_ydata() == approx(expected)


def test_a_result_of_one_order_is_drawn_and_one_by_order_asks_for_one(west):
    second = west.sel(order=2).fert.complete(method="freeze")
    line = labelled(second.fert.plot.ccf(), "order 2")
    assert points(line)[1960] == approx(
        float(west.fert.ccf(by_order=True).sel(cohort=1960, order=2))
    )
    with pytest.raises(xfert.FertError, match=r"ds.sel\(order=1\)"):
        west.fert.cohort_differences(reference=1960, by_order=True).fert.plot.cohort_differences()


def test_the_tfr_with_its_adjustment_and_the_lagged_ccf(west):
    tfr, adjusted, ccf = west.fert.plot.tfr()
    assert points(tfr)[1990] == approx(west.asfr.sel(period=1990).sum())
    assert points(adjusted)[1990] == approx(west.fert.tempo_adjust().adjusted_tfr.sel(period=1990))
    assert [line.get_linestyle() for line in (tfr, adjusted, ccf)] == ["-", ":", "-"]
    rate = west.fert.to_cohort().asfr.sel(cohort=1960)
    year = 1960 + np.average(rate.age + 0.5, weights=rate)
    assert (approx(year), approx(float(rate.sum()))) in list(points(ccf).items())
    assert (tfr.axes.get_xlabel(), tfr.axes.get_ylabel()) == ("Year", "Births per woman")


def test_a_forecast_is_dashed_and_is_not_tempo_adjusted(west):
    future = west.fert.forecast(until=2030, quantiles=[0.05, 0.95], draws=20)
    drawn = future.fert.plot.tfr()
    solid = labelled(drawn, "TFR")
    assert max(points(solid)) == 2020
    assert list(points(dashed(drawn, solid))) == list(range(2020, 2031))
    assert max(points(labelled(drawn, "tempo-adjusted TFR"))) == 2019
    ends = future.tfr_quantile.sel(period=2030).values
    assert edges(labelled(drawn, "90% interval"), 2030) == approx(ends)
    cohorts = labelled(drawn, "CCF at the mean age")
    assert (
        len(points(cohorts))
        == west.fert.ccf().count()
        < len(points(cohorts) | points(dashed(drawn, cohorts)))
    )


def test_a_tfr_from_cohort_cells_is_called_an_estimate(done):
    line = done.fert.plot.tfr()[0]
    assert line.get_label() == "TFR (estimated)"
    assert "Estimated: cohort-age cells" in note(line.axes)


def test_no_line_bridges_a_gap_and_a_lone_year_has_a_dot(west):
    years = west[["asfr"]].sel(period=[1990, 1991, 1995, 2000, 2001])
    (line,) = years.fert.plot.tfr()
    assert np.isnan(line.get_ydata()).tolist() == [False, False, True, False, True, False, False]
    assert line.get_xdata()[line.get_markevery()].tolist() == [1995]


def test_unfinished_cohorts_are_dashed_or_absent(west, done):
    drawn = done.fert.plot.ccf()
    solid = labelled(drawn, "all births")
    assert points(solid) == approx(points(labelled(west.fert.plot.ccf(), "all births")))
    assert max(points(solid)) == 1970
    assert points(dashed(drawn, solid))[1995] == done.ccf.sel(cohort=1995)
    assert edges(drawn[0], 1995) == approx(done.ccf_quantile.sel(cohort=1995).values)


def test_layers_lie_between_the_tfr_and_the_quantum(west):
    result = west.fert.decompose()
    year = result.sel(period=1990)
    for source in (west, result):
        drawn = source.fert.plot.layers()
        assert edges(labelled(drawn, "tempo effect"), 1990) == approx(
            (float(year.tfr), float(year.adjusted_tfr))
        )
        ends = sorted([float(year.adjusted_tfr), float(year.quantum)])
        assert edges(labelled(drawn, "parity composition"), 1990) == approx(ends)
        assert list(points(labelled(drawn, "least certain"))) == [1950, 2020]


def test_the_indices_of_the_layers_multiply_to_that_of_births(west):
    births, *factors, _ = (points(line) for line in west.fert.plot.layers(reference=1970))
    counts = west.births.sum("age")
    assert births[2000] == approx(100 * counts.sel(period=2000) / counts.sel(period=1970))
    assert 100 * np.prod([factor[2000] / 100 for factor in factors]) == approx(births[2000])


def test_cumulated_differences_end_at_the_difference_in_ccf():
    sweden = xfert.example("frejka-sardon")
    gap = sweden.asfr.sel(cohort=1950) - sweden.asfr.sel(cohort=1940)
    direct = sweden.fert.plot.cohort_differences(reference=1940)
    result = sweden.fert.cohort_differences().fert.plot.cohort_differences()
    for line in (labelled(direct, "1950"), labelled(result, "1950 less 1940")):
        assert points(line)[29.5] == approx(gap.sel(age=slice(29)).sum())
        assert points(line)[49.5] == approx(gap.sum())
    assert direct[0].axes.get_ylabel().endswith("cohort 1940")


def test_projected_differences_are_dashed(done):
    drawn = done.fert.plot.cohort_differences(reference=1960)
    assert legend(drawn[0].axes) == [*map(str, range(1965, 2000, 5)), "projected"]
    assert max(points(labelled(drawn, "1990"))) == 30
    result = done.fert.cohort_differences(reference=1960)
    drawn = result.fert.plot.cohort_differences(cohorts=[1965, 1990])
    assert [line.get_linestyle() for line in drawn[:2]] == ["-", "--"]
    with pytest.raises(xfert.FertError, match="reference=1950, cohorts="):
        done.fert.plot.cohort_differences()


def test_parity_shares_follow_from_cumulated_births(done):
    cohort = done.sel(cohort=1990)
    drawn = cohort.fert.plot.parity_distribution()
    reached = 100 * cohort.asfr_by_order.sel(age=slice(29)).sum("age").values
    assert edges(labelled(drawn, "childless"), 30) == approx((0, 100 - reached[0]))
    assert edges(labelled(drawn, "parity 1"), 30) == approx(100 - reached[:2])
    assert edges(labelled(drawn, "parity 4+"), 51)[1] == approx(100)
    assert edges(drawn[0], 51)[1] == approx(100 * cohort.childlessness)
    assert labelled(drawn, "projected").get_x() == 30
    table = cohort.fert.fertility_table()
    assert labelled(table.fert.plot.parity_distribution(), "projected").get_x() == 30
    assert table.fert.plot.remaining_intensity()[0].get_linestyle() == "--"


def test_women_past_a_closed_last_order_have_their_own_class(west):
    year = west.sel(period=2000)
    drawn = year.fert.fertility_table().isel(parity=slice(2)).fert.plot.parity_distribution()
    assert [area.get_label() for area in drawn] == ["childless", "parity 1", "parity 2+"]
    assert edges(drawn[1], 40) == approx(edges(year.fert.plot.parity_distribution()[1], 40))
    assert "synthetic cohort" in note(drawn[0].axes)


def test_the_probability_scale_reads_the_summed_intensities():
    sweden = xfert.example("ortega-kohler")
    line = sweden.fert.plot.remaining_intensity()[1]
    assert points(line)[30] == approx(sweden.intensity.sel(parity=1, age=slice(30, None)).sum())
    line.figure.draw_without_rendering()
    (scale,) = line.axes.child_axes
    ticks = {text.get_text(): text.get_position()[1] for text in scale.get_yticklabels()}
    assert (ticks["0"], ticks["90"]) == approx((0, np.log(10)))
    assert scale.get_ylim() == line.axes.get_ylim()


def test_progression_from_histories_and_from_their_table():
    histories = xfert.example("histories")
    table = histories.fert.parity_cohorts(period_width=None)
    line = labelled(histories.fert.plot.progression(), "birth 2 to 3")
    assert points(line)[0] == 0
    assert points(line)[5] == approx(100 * table.progressed.sel(parity=2, duration=4))
    by_period = histories.fert.parity_cohorts(periods=(2000, 2009)).sel(parity=1)
    assert legend(by_period.fert.plot.progression()[0].axes) == ["2000–2004", "2005–2009"]


def test_progression_from_counts_and_from_schedules():
    counts = xfert.example("histories").fert.tabulate(window=60)
    ratio = counts.fert.period_progression().ppr.sel(parity=1)
    assert points(counts.fert.plot.progression()[0])[10] == approx(100 * ratio)
    second = points(xfert.example("feeney").fert.plot.progression()[0])
    assert second[max(second)] == approx(80.63)


def test_growth_corrected_births_settle():
    usa = xfert.example("feeney").assign(births=xr.DataArray(1e3, [("period", range(1920, 1971))]))
    past, future, _ = map(points, usa.fert.plot.convergence())
    assert (min(past), max(past), min(future), max(future)) == (1960, 1970, 1970, 2120)
    assert past[1970] == approx(1000)
    assert future[2120] == approx(future[2107], rel=1e-3)
    both = [usa.fert.project_births(until=2000, method=m) for m in ("feeney", "lotka")]
    kept = [one[["growth_corrected_births", "observed"]] for one in both]
    joined = xr.concat(kept, xr.DataArray(["feeney", "lotka"], dims="method"))
    assert legend(joined.fert.plot.convergence()[0].axes) == ["feeney", "lotka", "projected"]


def test_back_test_errors_are_the_scores(simulated):
    scores = simulated.fert.backtest(methods=["freeze", "mgc"], jump_offs=[1990, 1995])
    for by in ("age", "jump_off", "country"):
        line = labelled(scores.fert.plot.backtest(by=by), "mgc")
        assert line.get_ydata() == approx(
            scores[f"mean_error_by_{by}"].sel(forecaster="mgc").values
        )
    assert [t.get_text() for t in line.axes.get_xticklabels()] == list(simulated.country.values)
    assert line.get_linestyle() == "None"
    assert line.axes.get_ylabel().endswith("CCF (%)")
    panel = scores.fert.plot.backtest(by="jump_off", col="country").axes[4]
    west = scores.error.sel(forecaster="freeze", country="Sim-West")
    assert panel.lines[0].get_ydata() == approx(abs(west).mean("age").values)


@pytest.mark.parametrize(("measure", "picture"), [("tempo_adjust", "tfr"), ("decompose", "layers")])
def test_measures_of_a_forecast_are_dashed_after_its_jump_off(simulated, measure, picture):
    future = simulated.sel(country="Sim-West").fert.forecast(until=2030, method="freeze")
    solid, dashed, *_ = getattr(getattr(future.fert, measure)().fert.plot, picture)()
    assert solid.get_xdata()[np.isfinite(solid.get_ydata())].max() == 2020
    assert dashed.get_xdata()[np.isfinite(dashed.get_ydata())].tolist() == list(range(2020, 2031))
    assert dashed.get_linestyle() == "--"
