import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way
from tests.tempo.schedules import YEARS, bell, dataset, lived, moving, small
from xfert.schema import Status

CHANGES = ("ortega-kohler", "kitagawa", "progression-ratios", "stepwise", "horiuchi")


@pytest.fixture(scope="module")
def north(simulated):
    return simulated.sel(country="Sim-North")


def assert_layers_multiply(layers):
    for suffix in ("", "_by_order"):
        x = {name.removesuffix(suffix): a for name, a in layers.items() if name.endswith(suffix)}
        known = x["quantum"].notnull()
        assert known.any()
        for tempo, parity in (("", ""), ("_on_patfr", "_on_tfr")):
            factors = (1 - x[f"tempo_effect{tempo}"]) * (1 + x[f"parity_effect{parity}"])
            births = x["generation_size"] * factors * x["quantum"]
            assert abs(births / x["total_births"] - 1).where(known, 0).max(skipna=False) < 1e-10


@pytest.mark.parametrize("tempo", ["bongaarts-feeney", "kohler-philipov", "kohler-ortega"])
@pytest.mark.parametrize("table", ["hfd", "exponential", "half-year"])
def test_layers_multiply_to_the_births(tempo, table):
    ds = small()
    layers = ds.fert.decompose(tempo=tempo, table=table)
    assert_layers_multiply(layers)
    np.testing.assert_allclose(layers.total_births[0], ds.births[0].sum("age"))
    np.testing.assert_allclose(layers.adjusted_tfr, ds.fert.tempo_adjust(method=tempo).adjusted_tfr)
    np.testing.assert_allclose(layers.patfr, ds.fert.fertility_table(method=table).patfr)


def test_layers_multiply_on_hfd(pooled):
    layers = pooled.fert.decompose()
    assert_layers_multiply(layers)
    usable = layers.status.isin([Status.OK, Status.LATE_AGES_UNKNOWN, Status.END_OF_SERIES])
    assert layers.quantum.where(usable, 0).notnull().all()


def test_without_counts_the_tfr_is_decomposed(north):
    layers = north[["asfr_by_order"]].fert.decompose().sel(period=2005)
    assert not {"generation_size", "total_births"} & set(layers)
    product = (1 - layers.tempo_effect) * (1 + layers.parity_effect) * layers.quantum
    assert product == pytest.approx(float(north.fert.tfr().sel(period=2005)), abs=1e-10)


def test_a_stationary_population_has_no_composition_effect():
    def intensity(age, time):
        rates = [bell(age, 1.9, 30, 5), bell(age, 3.7, 29.5, 5.5), bell(age, 0.8, 29, 6)]
        return np.tile(rates, (time.size, 1))

    ds = lived(intensity, YEARS[:5])
    layers = ds.fert.decompose()
    assert abs(layers.parity_effect).max(skipna=False) < 0.001
    assert abs(layers.tempo_effect).max(skipna=False) < 1e-8
    for table, false_effect in (("half-year", 0.012), ("exponential", 0.025)):
        effect = ds.fert.decompose(table=table).parity_effect
        np.testing.assert_allclose(effect, false_effect, rtol=0, atol=0.0005)


def test_an_empty_parity_is_flagged_and_leaves_the_total(north):
    ds = north[["births_by_order", "exposure_by_parity"]].copy(deep=True)
    ds.births_by_order[..., 3:] = ds.exposure_by_parity[..., 4] = 0
    layers = ds.fert.decompose().sel(period=1990)
    assert layers.status_by_order.values.tolist() == [0, 0, 0, *[Status.TOO_FEW_BIRTHS] * 2]
    assert layers.parity_effect.notnull()
    assert not np.isinf(layers.to_dataarray()).any()


def test_whole_intensities_without_their_exposure_give_the_same_in_memory_and_lazily(simulated):
    chosen = {"country": ["Sim-North", "Sim-West"], "period": slice(1990, 2005)}
    ds = simulated[["intensity", "asfr_by_order", "exposure"]].sel(chosen)
    assert_same_every_way(xfert.decompose, ds)


def test_nothing_is_called_estimated_if_nothing_was(north):
    assert "estimated" not in north.fert.decompose().attrs
    assert "cumulated" in north[["asfr_by_order"]].fert.decompose().estimated


def test_layers_are_lazy_and_independent_of_other_countries():
    assert_same_every_way(xfert.decompose, small())


@pytest.mark.parametrize("method", CHANGES)
@pytest.mark.parametrize(
    "sides",
    [
        {"periods": (1976, 2005)},
        {"between": {"country": ("Sim-East", "Sim-South")}, "periods": (1976, 2005)},
        {"cohorts": (1955, 1962)},
    ],
)
def test_the_parts_of_a_change_add_up(simulated, method, sides):
    if method == "ortega-kohler" and "cohorts" in sides:
        with pytest.raises(xfert.FertError, match="Cohorts have no tempo"):
            simulated.fert.decompose_change(method=method, **sides)
        return
    split = simulated.fert.decompose_change(method=method, **sides)
    split = split.sel(country="Sim-East") if "country" in split.dims else split
    allowed = 1e-8 if method == "horiuchi" else 1e-10
    assert abs(split.contribution).sum() > 0.005
    assert abs(split.contribution.sum() - split.change) < allowed * (
        split.before if method == CHANGES[0] else 1
    )
    assert split.status == Status.OK
    if "cohorts" in sides:
        ccf = simulated.fert.ccf().sel(country="Sim-East", cohort=1962)
        assert split.after == pytest.approx(float(ccf), abs=1e-10)


@pytest.mark.parametrize("method", CHANGES)
def test_changes_add_up_on_hfd(pooled, method):
    split = pooled.fert.decompose_change(method=method, periods=(1995, 2005))
    known = split.status.isin([Status.OK, Status.LATE_AGES_UNKNOWN])
    assert known.sum() >= 12
    error = abs(split.residual / split.before).where(known, 0).max(skipna=False)
    assert error < (1e-8 if method == "horiuchi" else 1e-10)


def test_a_larger_generation_is_all_that_more_women_change(north):
    counts = north[["births_by_order", "exposure_by_parity"]]
    both = xr.concat([counts * 1e3, counts * 2e3], "size").assign_coords(size=[1, 2])
    split = both.fert.decompose_change(method="ortega-kohler", between={"size": (1, 2)})
    shares = (split.contribution / split.change).sel(period=1990)
    np.testing.assert_allclose(shares, [1, 0, 0, 0], rtol=0, atol=0.01)


def test_kitagawa_by_its_formula(north):
    split = north.fert.decompose_change(method="kitagawa", periods=(1970, 1990), ages=(20, 44))
    two = north.sel(period=[1970, 1990], age=slice(20, 44))
    w, m = two.exposure_by_parity / two.exposure, two.intensity
    wanted = [(w[1] - w[0]) * m.mean("period"), (m[1] - m[0]) * w.mean("period")]
    np.testing.assert_allclose(split.contribution, wanted, rtol=0, atol=1e-14)


def test_a_fixed_composition_explains_nothing(north):
    fixed = north.exposure_by_parity.sel(period=1990, drop=True)
    ds = north[["intensity"]].assign(exposure_by_parity=fixed)
    split = ds.fert.decompose_change(method="kitagawa", periods=(1970, 1990))
    np.testing.assert_allclose(split.contribution.sum(["age", "parity"]), [0, split.change])


def test_progression_ratios_are_swapped_from_the_lowest_parity(north):
    split = north.fert.decompose_change(method="progression-ratios", cohorts=(1945, 1965))
    old, new = north.fert.progression_ratios().sel(cohort=[1945, 1965]).values
    later = 1 + old[2:].cumprod().sum()
    assert split.contribution[1] == pytest.approx(new[0] * (new[1] - old[1]) * later)


@pytest.mark.parametrize("method", CHANGES[3:])
def test_only_the_cell_that_changed_gets_a_part(method):
    rates = moving([1.8, 3, 0.8], 0, 0, years=YEARS[:2])
    rates[1, 18, 1] *= 1.5
    split = dataset(period=YEARS[:2], intensity=rates).fert.decompose_change(
        method=method, periods=(1980, 1981)
    )
    assert split.contribution.sel(age=30, parity=1) == pytest.approx(float(split.change))
    assert np.count_nonzero(split.contribution) == 1


@pytest.mark.parametrize("method", CHANGES[3:])
def test_a_users_measure(north, method):
    options = {"method": method, "periods": (1970, 1990)}
    split = north.fert.decompose_change(measure=xfert.tfr, of="asfr", **options)
    difference = north.asfr.sel(period=1990) - north.asfr.sel(period=1970)
    np.testing.assert_allclose(split.contribution, difference, rtol=0, atol=1e-10)

    def product(ds):  # takes one schedule only
        return float(ds.asfr.values[10] * ds.asfr.values[20])

    split = north.fert.decompose_change(measure=product, of="asfr", steps=1, **options)
    mean = north.asfr.sel(period=[1970, 1990]).mean("period")
    assert split.contribution[10] == pytest.approx(float(difference[10] * mean[20]))


@pytest.mark.parametrize("method", CHANGES)
def test_changes_are_lazy_and_independent_of_other_countries(method):
    def split(ds):
        return ds.fert.decompose_change(method=method, periods=(1976, 1982))

    assert_same_every_way(split, small(), atol=1e-9)
    isle = split(small()).sel(country="Sim-Isle")
    assert isle.contribution.isnull().all()
    assert isle.status != Status.OK


@pytest.mark.parametrize("method", CHANGES[1:])
def test_an_unfinished_cohort_has_no_parts(north, method):
    split = north.fert.decompose_change(method=method, cohorts=(1960, 1985))
    assert split.contribution.isnull().all()
    assert split.status == Status.UNFINISHED


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say what to compare"),
        ({"periods": (1970,)}, "two labels"),
        ({"periods": (1970, 2050)}, "no period 2050"),
        ({"between": {"region": (1, 2)}}, "no dimension 'region'"),
        ({"periods": (1970, 1980), "of": "asfr"}, "needs a measure"),
        ({"periods": (1970, 1980), "measure": lambda ds: ds.intensity}, "one number"),
        ({"periods": (1970, 1980), "method": "kitagawa", "measure": len}, "stepwise"),
    ],
)
def test_bad_comparisons_are_refused(north, options, message):
    with pytest.raises(xfert.FertError, match=message):
        north.fert.decompose_change(**options)


def test_rates_without_order_are_refused(north):
    with pytest.raises(xfert.FertError, match="birth order"):
        north[["asfr"]].fert.decompose()
    for method in CHANGES:
        with pytest.raises(xfert.FertError, match="birth order"):
            north[["asfr"]].fert.decompose_change(method=method, periods=(1970, 1980))
