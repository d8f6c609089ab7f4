"""Standard errors against closed forms, and against the spread of repeated surveys."""

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.lifelines import awkward, survey
from xfert import FertError, FertWarning


def tfr(h):
    return h.fert.tabulate(window=36, age_width=5).fert.tfr()


def total(h):
    return (h.weight * h.child_born.count("birth")).sum("woman")


@pytest.fixture(scope="module")
def sample():
    """Three strata, in each of which the clusters are numbered from 0."""
    row = np.arange(120)
    return awkward(2, "month", 120).assign(cluster=("woman", row % 4), stratum=("woman", row // 40))


def textbook(h):
    """The standard error of a total in a stratified sample of clusters."""
    frame = h.assign(y=h.weight * h.child_born.count("birth"))[["y", "stratum", "cluster"]]
    strata = frame.to_dataframe().groupby(["stratum", "cluster"]).y.sum().groupby("stratum")
    return np.sqrt((strata.size() * strata.var()).sum())


def test_jackknife_of_a_total_is_the_textbook_formula(sample):
    error = sample.fert.standard_error(total)
    assert error == pytest.approx(textbook(sample))
    assert (error.replicates, error.design) == (12, "clusters within strata")
    unstratified = sample.drop_vars("stratum").fert.standard_error(total)
    assert unstratified == pytest.approx(textbook(sample.assign(stratum=sample.stratum * 0)))


@pytest.mark.parametrize(
    "measure",
    [
        lambda h: float(total(h)),
        lambda h: (h.weight * h.child_born.count("birth")).sum(),
        lambda h: np.dot(h.weight.values, h.child_born.count("birth").values),
    ],
)
def test_measures_that_know_nothing_of_replicates(sample, measure):
    assert sample.fert.standard_error(measure) == pytest.approx(textbook(sample))


def test_a_lone_cluster_joins_the_next_stratum(sample):
    lone = sample.assign(cluster=sample.cluster.where(sample.stratum > 0, 9))
    with pytest.warns(FertWarning, match="one cluster"):
        error = lone.fert.standard_error(total)
    assert error == pytest.approx(textbook(lone.assign(stratum=np.maximum(lone.stratum, 1))))


@pytest.mark.parametrize(
    ("options", "scale"),
    [({}, 3 / 4), ({"method": "brr"}, 1 / 4), ({"method": "bootstrap"}, 1 / 3), ({"scale": 2}, 2)],
)
def test_replicate_weights(sample, options, scale):
    rng = np.random.default_rng(0)
    weights = {f"w{r}": sample.weight * rng.uniform(0, 2, 120) for r in range(4)}
    squares = sum((total(sample.assign(weight=w)) - total(sample)) ** 2 for w in weights.values())
    error = sample.assign(weights).fert.standard_error(
        total, replicate_weights=[*weights], **options
    )
    assert error == pytest.approx(float(scale * squares) ** 0.5)


def test_it_is_the_spread_of_repeated_surveys():
    h = survey(precision="month").assign(number=("woman", np.arange(100_000) // 500))
    spread = h.fert.tabulate(window=36, age_width=5, by="number").fert.tfr().std(ddof=1)
    error = h.isel(woman=slice(5000)).fert.standard_error(tfr)
    assert error.design == "random groups"
    assert error * np.sqrt(10) == pytest.approx(float(spread), rel=0.15)


@pytest.mark.parametrize(
    "measure",
    [
        lambda h: h.fert.tabulate(window=60, by="residence").fert.duration_table(),
        lambda h: h.fert.parity_cohorts(period_width=None, last_parity=2),
        lambda h: h.fert.tabulate_schedules(method="feeney").fert.stable_population()[["nrr"]],
    ],
)
def test_any_measure_keeps_its_form(measure):
    h = xfert.example("histories").isel(woman=slice(None, None, 3))
    h = h.assign(cluster=h.cluster // 4 % 2)
    estimate, error = measure(h), h.fert.standard_error(measure)
    assert set(error) == set(estimate) - {"status"}
    for name in error:
        assert error[name].dims == estimate[name].dims
        assert error[name].long_name.startswith("standard error of")
        assert error[name].max() > 0 or name.startswith("unweighted")


def test_a_result_too_large_to_replicate_at_once(sample, monkeypatch):
    def by_region(h):
        return h.fert.tabulate(window=120, age_width=5, by="region").births

    expected = sample.fert.standard_error(by_region)
    monkeypatch.setattr("xfert.core.limits.GRID_CELLS", 4 * 2 * 35 * 55)
    xr.testing.assert_allclose(sample.fert.standard_error(by_region), expected)


def by_weights(h, measure):
    """The jackknife's definition, for `sample`: every replicate from its own weights."""
    squares = 0
    for stratum, cluster in np.ndindex(3, 4):
        factor = xr.where(h.stratum == stratum, 4 / 3 * (h.cluster != cluster), 1)
        squares += 3 / 4 * (measure(h.assign(weight=h.weight * factor)) - measure(h)) ** 2
    return np.sqrt(squares)


def intensities(h):
    counts = h.fert.tabulate(window=120, age_width=5, by="region", last_duration=1)
    return counts.births_by_order / counts.exposure_by_parity.where(counts.exposure_by_parity > 0)


@pytest.mark.parametrize(
    "measure",
    [
        intensities,
        lambda h: h.fert.tabulate(periods=(2010, 2012), last_duration=0).women,
        lambda h: h.fert.parity_cohorts(period_width=None, last_duration=2).progressed,
        lambda h: tfr(h.isel(woman=slice(30, None))),
        # These two use the weights in other ways, which no totals could give.
        lambda h: tfr(h) + total(h.isel(woman=slice(100, None))),
        lambda h: tfr(h.assign(weight=h.weight**2)),
    ],
)
def test_totals_give_what_weights_give(sample, measure, monkeypatch):
    monkeypatch.setattr("xfert.histories.standard_error._UNITS", 7)
    expected = by_weights(sample, measure)
    np.testing.assert_allclose(sample.fert.standard_error(measure), expected, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "measure", [tfr, lambda h: h.fert.parity_cohorts(period_width=None, last_duration=1).ppr]
)
def test_more_clusters_take_no_more_passes_over_the_women(measure):
    def passes(clusters):
        h, rows = xfert.example("histories"), []
        h = h.assign(cluster=("woman", np.arange(6400) // (6400 // clusters)))
        h.fert.standard_error(lambda h: rows.append(h.weight.size) or measure(h))
        return sum(rows) / 6400

    assert passes(20) == passes(160) == 5


def test_pooled_surveys_share_no_clusters(sample):
    other = sample.assign(weight=sample.weight[::-1])
    expected = np.hypot(textbook(sample), textbook(other))
    for name in ("survey", "sample_id"):
        parts = [h.assign({name: ("woman", [i] * 120)}) for i, h in enumerate([sample, other])]
        assert xr.concat(parts, "woman").fert.standard_error(total) == pytest.approx(expected)
    parts[1] = parts[1].drop_vars("stratum")
    expected = np.hypot(textbook(sample), textbook(other.assign(stratum=other.stratum * 0)))
    assert xr.concat(parts, "woman").fert.standard_error(total) == pytest.approx(expected)


def test_a_lone_cluster_stays_in_its_own_survey(sample):
    lone = sample.assign(
        cluster=sample.cluster.where(sample.stratum < 2, 9), survey=sample.cluster * 0
    )
    pooled = xr.concat([lone, sample.assign(survey=lone.survey + 1)], "woman")
    with pytest.warns(FertWarning, match="one cluster"):
        error = pooled.fert.standard_error(total)
    joined = lone.assign(stratum=np.minimum(lone.stratum, 1))
    assert error == pytest.approx(np.hypot(textbook(joined), textbook(sample)))


def test_strata_without_clusters_count(sample):
    h = sample.drop_vars("cluster").assign(weight=1 + 10.0 * sample.stratum)
    error = h.fert.standard_error(total, seed=3)
    assert error.design == "random groups within strata"
    assert error == pytest.approx(textbook(h.assign(cluster=("woman", range(120)))), rel=0.1)


def test_a_measure_that_ignores_the_weights(sample):
    with pytest.warns(FertWarning, match="does not change with 'weight'"):
        sample.fert.standard_error(lambda h: h.child_born.count("birth").mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "tfr"}, "must be a function"),
        ({"measure": lambda h: "high"}, "must return numbers"),
        ({"method": "brr"}, "Name those columns"),
        ({"method": "taylor"}, "Choose one of"),
        ({"replicate_weights": "weight"}, "two or more"),
        ({"replicate_weights": 80}, "two or more"),
        ({"replicate_weights": ["weight", "region"]}, "columns of numbers"),
        ({"replicate_weights": ["weight", "entry"]}, "missing or negative"),
        ({"replicate_weights": ["weight", "w2"]}, "not a column"),
        ({"replicate_weights": ["weight", "weight"], "scale": -1}, "positive"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options(sample, options, message):
    with pytest.raises(FertError, match=message):
        sample.fert.standard_error(**{"measure": total} | options)


def test_one_cluster_is_too_few(sample):
    with pytest.raises(FertError, match="two or more clusters"):
        sample.isel(woman=[0, 4, 8]).fert.standard_error(total)
