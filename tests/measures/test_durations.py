"""Inferred durations against a plain version, simulated truth, and HFD's later years."""

from collections import defaultdict

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.lifelines import survey, true_intensity
from tests.support import assert_same_every_way
from tools.validate_durations import forecast_errors
from xfert import FertError
from xfert.kernels.durations import follow
from xfert.measures.parity_exposure import has_counts
from xfert.schema import Status

SPACING = [0.1, 0.8, 1, 0.8, 0.6, 0.4, 0.2]
SHAPES = ["period-age", "period-cohort", "cohort-age", "triangle"]
COUNTS = ["births_by_order", "exposure_by_parity"]


@pytest.fixture(scope="module")
def north(simulated):
    return simulated[["births_by_order", "exposure"]].sel(country="Sim-North", drop=True)


def plain_cohort(rates, g):
    """One cohort's mothers of one child, by duration: yearly exposure, with m by bisection."""
    women, lived = {}, []
    for first, second in rates:
        at_risk = {0: first / 2} | {d + 1: count for d, count in women.items()}
        low, high = 0.0, 50.0
        for _ in range(60):
            m = (low + high) / 2
            births = {d: n * m * g[d] / (1 + m * g[d] / 2) for d, n in at_risk.items()}
            low, high = (m, high) if sum(births.values()) < second else (low, m)
        lived.append([at_risk.get(d, 0) - births.get(d, 0) / 2 for d in range(len(g))])
        women = defaultdict(float)
        for d, count in (at_risk | {0: first}).items():
            women[min(d, len(g) - 2)] += count - births[d]
    return np.array(lived) / np.sum(lived, axis=1, keepdims=True)


def test_kernel_matches_the_plain_version(north):
    """The kernel takes m from one step, which is exact where all at risk are alike."""
    rates = north.fert.rates().asfr_by_order.values[5:42, :, :2]
    g = np.array([0.05, 0.3, 0.8, 0.9, 0.6, 0.4, 0.2])
    lived, _ = follow(rates, rates * np.nan, np.array([[g * 0 + 1, g]]), False)
    x = np.arange(3, 37)
    cohort = rates[np.arange(37), np.arange(37)]
    cohort = cohort[np.flatnonzero(cohort[:, 0])[0] :]
    np.testing.assert_allclose(lived[0, x, x, 1], plain_cohort(cohort, g)[-x.size :], atol=2e-4)


@pytest.mark.parametrize("lexis", SHAPES)
def test_the_data_come_back_exactly(north, lexis):
    ds = north.fert.to_lexis(lexis)
    inferred, pooled = ds.fert.infer_durations(), ds.fert.parity_exposure()
    for name in COUNTS:
        summed = inferred[name].sum("duration", skipna=False)
        xr.testing.assert_allclose(summed, pooled[name], rtol=1e-10, atol=1e-9)
    product = (inferred.intensity * inferred.exposure_by_parity).sel(age=slice(18, 44))
    assert abs(product - inferred.births_by_order).max() < 1e-6
    xr.testing.assert_allclose(inferred.fert.tfr(by_order=True), ds.fert.tfr(by_order=True))
    assert "durations inferred" in inferred.attrs["estimated"]
    assert "durations inferred" in inferred.fert.duration_table().attrs["estimated"]


@pytest.mark.parametrize("lexis", SHAPES[:3])
def test_simulated_histories_get_their_own_durations_back(lexis):
    counts = survey().fert.tabulate(lexis=lexis, last_parity=3, last_duration=6)
    time = "cohort" if lexis == "cohort-age" else "period"
    inferred = counts[COUNTS].sum("duration", skipna=False).fert.infer_durations(profile=SPACING)
    cells = {time: slice(1975, 1983) if time == "cohort" else slice(2012, 2019)}
    cells |= {"age": slice(20, 35), "parity": [1, 2]}
    for name in (*COUNTS, "women"):
        own, true = (ds[name].sel(cells).sum([time, "age"]) for ds in (inferred, counts))
        assert (abs(own - true).sum("duration") / true.sum("duration") / 2 < 0.02).all(), name


def test_counts_from_histories_supply_their_profile(north):
    counts = survey().fert.tabulate(last_parity=3, last_duration=6)
    profile = north.fert.infer_durations(profile=counts).duration_profile
    np.testing.assert_allclose(profile.sel(parity=1), SPACING, atol=0.03)
    np.testing.assert_allclose(profile.sel(parity=4), profile.sel(parity=3))


@pytest.mark.parametrize(
    ("spacing", "sign"), [([0, 1, 0.6, 0.2, 0.1], -1), ([0, 0, 0.3, 0.7, 1], 1)]
)
def test_the_fit_finds_short_and_long_intervals(spacing, sign):
    truth = true_intensity(by_duration=False).isel(duration=slice(5))
    period = xr.DataArray(range(1985, 2020), [("period", range(1985, 2020))])
    shocks = period.copy(data=np.random.default_rng(0).lognormal(0, 0.2, period.size))
    factor = xr.where(truth.parity == 0, shocks, 2 * truth.duration.copy(data=spacing))
    h = truth.assign(intensity=truth.intensity * factor).fert.simulate_histories(size=400_000)
    sums = h.fert.tabulate(periods=(1985, 2019), last_parity=3)[COUNTS].sum(
        "duration", skipna=False
    )
    g = sums.fert.infer_durations().duration_profile.sel(parity=1)
    assert sign * np.log(g[4] / g[1]) > 0.4  # the standard has 0


def test_a_flat_profile_gives_the_patfr(north):
    flat = north.fert.infer_durations(profile=[1, 1]).fert.duration_table(method="half-year")
    patfr = north.fert.fertility_table(method="half-year").patfr
    assert patfr.count() > 30
    np.testing.assert_allclose(flat.padtfr, patfr, rtol=1e-9)


@pytest.mark.parametrize("counts", [True, False])
def test_the_calls_infer_by_themselves(north, counts):
    ds = north if counts else north.fert.rates()[["asfr_by_order"]]
    inferred = ds.fert.infer_durations()
    assert has_counts(inferred) == counts
    for call, name in [
        (xfert.duration_table, "padtfr"),
        (xfert.period_progression, "pdtfr"),
        (lambda ds: ds.fert.project_structure(until=2030).sel(period=slice(2021, None)), "tfr"),
        (lambda ds: ds.fert.complete(method="mcdonald-kippen"), "ccf"),
    ]:
        assert call(ds)[name].count() >= 10
        np.testing.assert_allclose(call(inferred)[name], call(ds)[name], atol=2e-4, err_msg=name)


@pytest.mark.parametrize("lexis", SHAPES)
def test_a_steady_population_is_projected_to_stay_so(north, lexis):
    year = north.fert.rates().asfr_by_order.sel(period=2019, drop=True).rolling(age=3, center=True)
    ds = (
        year.mean()
        .fillna(0)
        .expand_dims(period=range(1975, 2020))
        .to_dataset()
        .fert.to_lexis(lexis)
    )
    tfr = ds.fert.forecast(until=2030, method="mcdonald-kippen").tfr_by_order
    assert abs(tfr.sel(period=slice(2018, None)) - tfr.sel(period=2015)).max(skipna=False) < 0.004


def test_durations_improve_forecasts_of_hfd(cohort_orders):
    error = forecast_errors(cohort_orders, range(1980, 2006, 5)).mean("case")
    assert (error[1] / error[0] < [1.001, 0.95, 0.9]).all()


def test_same_every_way(simulated):
    ds = simulated[["asfr_by_order"]].isel(country=[1, 3, 4]).sel(period=slice(1985, None))
    assert_same_every_way(xfert.infer_durations, ds)
    assert_same_every_way(lambda ds: ds.fert.duration_table(ages=(14, 33)), ds)


def test_a_gap_leaves_later_years_to_their_published_exposure(simulated):
    west = simulated[COUNTS].sel(country="Sim-West")
    whole = west.fert.duration_table()
    for broken in (west.where(west.period != 1990), west.drop_sel(period=1990)):
        table = broken.fert.duration_table().sel(period=slice(1991, None))
        assert abs(table.padtfr - whole.padtfr).max(skipna=False) < 0.03


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        (3, "profile must be numbers"),
        (["a", "b"], "profile must be numbers"),
        ([1, -1], "negative"),
        ([0, 0], "above 0"),
        ([1, np.nan], "every duration"),
        (xr.DataArray([1, 1], [("duration", [0, 2])]), "hole"),
        (xr.DataArray([[1, 1]], [("age", [20]), ("duration", [0, 1])]), "vary by age"),
        (xfert.example(), "by completed duration"),
    ],
)
def test_bad_profiles(north, profile, words):
    with pytest.raises(FertError, match=words):
        north.fert.infer_durations(profile=profile)


def test_bad_data(simulated):
    for ds, words in [
        (simulated[["asfr"]], "birth order"),
        (simulated.sel(period=2000), "earlier births"),
        (simulated.fert.group_ages(), "single years"),
    ]:
        with pytest.raises(FertError, match=words):
            ds.fert.infer_durations()


class TestAssumedStart:
    @pytest.mark.parametrize("lexis", SHAPES)
    def test_it_is_exact_under_steady_rates_and_flagged(self, north, lexis):
        year = north.fert.rates().asfr_by_order.sel(period=2000, drop=True)
        whole = year.expand_dims(period=range(1950, 2030)).to_dataset()
        short = whole.sel(period=slice(1990, None)).fert.to_lexis(lexis)
        started = short.fert.parity_exposure(assume_start=True)
        expected = whole.fert.to_lexis(lexis).fert.decompose()
        layers = started.fert.decompose().sel(period=slice(1993, 2027))
        np.testing.assert_allclose(layers.patfr, expected.patfr.sel(period=2010), rtol=1e-9)
        assert (layers.status.sel(period=slice(2020)) == Status.ASSUMED_START).all()
        assert layers.status[-1] == Status.OK
        assert "first year" in layers.attrs["assumed"]

    def test_every_table_is_flagged(self, north):
        ds = north.sel(period=slice(2000, None)).fert.parity_exposure(assume_start=True)
        for result in (
            ds.fert.fertility_table(),
            ds.sel(period=[2010]).fert.fertility_table(),
            ds.fert.duration_table(),
            ds.fert.infer_durations().fert.period_progression(),
            ds.fert.tempo_adjust(method="kohler-ortega"),
        ):
            assert result.status.sel(period=2010) == Status.ASSUMED_START
        for method in ("stepwise", "kitagawa"):
            change = ds.fert.decompose_change(method=method, periods=(2005, 2010))
            assert change.status == Status.ASSUMED_START

    def test_published_exposure_is_kept(self, simulated):
        ds = simulated.sel(country="Sim-West", period=slice(2000, None))
        started = ds.fert.parity_exposure(assume_start=True)
        xr.testing.assert_equal(started.exposure_by_parity, ds.exposure_by_parity)
        assert not started.fert.fertility_table().status.any()

    def test_hfd_cut_at_1990(self, pooled):
        rates = pooled[["asfr_by_order"]]
        cut = rates.sel(period=slice(1990, None)).fert.parity_exposure(assume_start=True)
        short, whole = (ds.fert.fertility_table(by_age=False).patfr for ds in (cut, rates))
        error = abs(short - whole).sel(period=2005)
        assert error.count() == whole.sel(period=2005).count() >= 15
        assert error.mean() < 0.012


def test_one_year_of_inferred_durations_keeps_them(north):
    inferred = north.fert.infer_durations()
    future = inferred.sel(period=2015).fert.project_structure(until=2020)
    assert future.sizes["duration"] == 11 and future.tfr.notnull().all()
    assert inferred.sel(period=2015).fert.stable_population().nrr == pytest.approx(
        float(inferred.fert.stable_population().nrr.sel(period=2015)), abs=1e-4
    )
