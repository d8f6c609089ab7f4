"""Simulated histories against their intensities, closed forms and a plain version."""

import math

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.models.intensities import tabulated, truth
from xfert.core.histories import years_from_months
from xfert.kernels.simulate import DONE, draw_births


def changing(lexis):
    """Intensities that differ sharply from each year, or cohort, to the next."""
    time, labels = ("period", range(1980, 2020))
    if lexis == "cohort-age":
        time, labels = ("cohort", range(1950, 1970))
    year = xr.DataArray(labels, [(time, labels)])
    ds = truth(lexis) * (0.7 + 0.6 * (year % 2))
    if lexis == "triangle":
        ds = ds * xr.DataArray([1.3, 0.7], [("triangle", ["upper", "lower"])])
    return ds


@pytest.mark.parametrize("lexis", ["period-age", "period-cohort", "cohort-age", "triangle"])
def test_tabulated_histories_give_back_their_intensities(lexis):
    ds = changing(lexis)
    histories = ds.fert.simulate_histories(size=120_000, seed=3, born=(1950, 1969))
    counts, ds = xr.align(tabulated(histories, lexis=lexis), ds)
    expected = ds.intensity * counts.exposure_by_parity
    excess = counts.births_by_order - expected
    z = (excess / np.sqrt(expected.where(expected > 20))).values
    z = z[~np.isnan(z)]
    assert z.size > 1000
    assert abs(z.mean()) < 4 / np.sqrt(z.size)
    assert abs(z.var() - 1) < 4 * np.sqrt(2 / z.size)
    for dim in expected.dims:
        others = [d for d in expected.dims if d != dim]
        assert (abs(excess.sum(others)) < 4 * np.sqrt(expected.sum(others)) + 1).all()


@pytest.mark.parametrize("lexis", ["period-age", "cohort-age", "triangle"])
def test_births_and_woman_years_are_conserved(lexis):
    histories = truth().fert.simulate_histories(size=5000, twins=0.05, interview=2020.4)
    counts = tabulated(histories, lexis=lexis)
    assert counts.births_by_order.sum() == counts.births.sum() == histories.child_born.count()
    lived = float(((histories.interview - histories.born) / 12 - 15).sum())
    assert float(counts.exposure_by_parity.sum()) == pytest.approx(lived, rel=1e-12)


def test_the_kernel_equals_a_plain_search_for_each_birth():
    rates = changing("period-age").intensity.transpose("period", ...).values
    born, end = np.random.default_rng(0).uniform(1965, 1990, 40), 2020.0
    births, where = np.full((born.size, 48), np.nan), np.zeros(3, dtype=np.int64)
    cells = np.ascontiguousarray(rates[:, :, None])
    rng = np.random.default_rng(1)
    assert draw_births(cells, 1980, 15, 0, 0.0, born, end, rng, births, where) == DONE
    rng = np.random.default_rng(1)
    for own, found in zip(born, births, strict=True):
        dates = []
        while True:
            last, stop = dates[-1] if dates else own + 15, min(end, own + 50)
            edges = np.r_[own + np.arange(51), last + np.arange(40), np.arange(1980, 2021)]
            edges = np.unique(edges.clip(last, stop))
            middle = (edges[1:] + edges[:-1]) / 2
            age = (middle - own).astype(int).clip(15, 49)
            since = np.minimum(middle - last, 6 * bool(dates)).astype(int)
            rate = rates[middle.astype(int) - 1980, age - 15, min(len(dates), 3), since]
            total, draw = np.r_[0, np.cumsum(rate * np.diff(edges))], rng.standard_exponential()
            if draw >= total[-1]:
                break
            dates.append(np.interp(draw, total, edges))
        np.testing.assert_allclose(found[~np.isnan(found)], dates, rtol=0, atol=1e-7)


def test_a_constant_intensity_on_grouped_ages_gives_poisson_families():
    coords = {"age": range(15, 50, 5), "parity": [0, 1]}
    ds = xr.DataArray(0.06, list(coords.items())).to_dataset(name="intensity")
    ds = ds.fert.declare(lexis="period-age", age_width=5)
    options = {"size": 50_000, "born": (1950, 1960)}
    sizes = ds.fert.simulate_histories(**options).child_born.count("birth").values
    poisson = [math.exp(-2.1) * 2.1**k / math.factorial(k) for k in range(6)]
    np.testing.assert_allclose(np.bincount(sizes)[:6] / sizes.size, poisson, rtol=0, atol=0.007)
    closed = ds.fert.declare(parity_open=False).fert.simulate_histories(**options)
    assert closed.sizes["birth"] == 2


def test_seeds_and_labels_fix_each_population(simulated):
    ds = simulated.sel(country=["Sim-East", "Sim-South"])
    options = {"size": 300, "interview": 2018.0}
    both = ds.chunk(country=1).fert.simulate_histories(**options)
    south = ds.sel(country="Sim-South")
    alone = south.fert.simulate_histories(**options)
    same = both.isel(woman=both.country == "Sim-South").dropna("birth", how="all")
    xr.testing.assert_identical(same, alone)
    assert not alone.born.equals(south.fert.simulate_histories(seed=1, **options).born)
    assert not np.array_equal(both.born[:300], both.born[300:])


def test_months_twins_and_default_ages():
    h = truth().fert.simulate_histories(size=20_000, twins=0.1, precision="month")
    assert (h.child_born.fillna(0) % 1 == 0).all()
    age = 2020 - years_from_months(h.born)
    assert 15 < age.min() < 15.2 and 49.8 < age.max() <= 50
    first = h.child_born.values[h.child_born.count("birth") > 0]
    assert (first[:, 0] == first[:, 1]).mean() == pytest.approx(0.1, abs=0.012)


def test_unknown_late_ages_count_as_none_and_are_noted():
    ds = truth()
    unknown, zero = (
        ds.where(ds.age < 45, fill).fert.simulate_histories(size=2000) for fill in (np.nan, 0)
    )
    xr.testing.assert_equal(unknown, zero)
    assert "from age 45" in unknown.attrs["assumed"] and "assumed" not in zero.attrs


def test_hfd_intensities_give_back_its_tfr(pooled):
    sweden = pooled.sel(country="SWE")
    histories = sweden.fert.simulate_histories(size=200_000, interview=2010, born=(1955, 1994))
    tfr = histories.fert.tabulate(periods=(2005, 2009)).fert.tfr()
    assert abs((tfr - sweden.fert.tfr()).mean()) < 0.03


def test_the_example_survey():
    h = xfert.example("histories")
    assert h.sizes["woman"] == 6400 and "simulated" in h.attrs
    assert h.weight.mean() == pytest.approx(1)
    assert h[["cluster", "stratum"]].to_dataframe().groupby("cluster").stratum.nunique().max() == 1
    tfr = h.fert.tabulate(window=60, by="residence").fert.tfr()
    assert 1.5 < tfr.sel(residence="urban") < tfr.sel(residence="rural") < 2.6


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda ds: ds.where(ds.age != 30), {}, "unknown in .* at age 30"),
        (lambda ds: ds * 1000, {}, "per 1,000"),
        (lambda ds: -ds, {}, "negative"),
        (lambda ds: ds.sel(order=1), {}, "every birth order"),
        (lambda ds: ds.sel(age=slice(20, None)), {}, "start by age 16"),
        (lambda ds: ds.expand_dims(period=[2000, 2005]), {}, "every period"),
        (lambda ds: ds, {"size": 0}, "number of women"),
        (lambda ds: ds, {"seed": None}, "seed"),
        (lambda ds: ds, {"twins": 1.5}, "share"),
        (lambda ds: ds, {"born": (2000, 2030)}, "not wholly born"),
    ],
)
def test_bad_input(change, options, words):
    with pytest.raises(xfert.FertError, match=words):
        change(truth()).fert.simulate_histories(**options)


@pytest.mark.parametrize(
    "options",
    [{"size": 10**10}, {"size": 10**7}, {"interview": 1e12}, {"born": (-(10**9), 1980)}],
)
def test_a_mistyped_size_is_refused(options):
    with pytest.raises(xfert.FertError, match=next(iter(options))):
        xfert.example().fert.simulate_histories(**options)
