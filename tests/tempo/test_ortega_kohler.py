"""The tables of Ortega and Kohler (2002), from their printed inputs."""

import numpy as np
import pytest

import xfert
from tests.support import printed


def columns(table, prefix):
    return printed(f"ortega_kohler_{table}").filter(regex=f"^{prefix}").to_numpy()


def close(ours, theirs, atol):
    """Equal wherever the paper prints a value."""
    theirs = np.asarray(theirs, float)
    np.testing.assert_allclose(np.where(np.isnan(theirs), np.nan, ours), theirs, rtol=0, atol=atol)


@pytest.fixture(scope="module")
def sweden():
    return xfert.example("ortega-kohler")


@pytest.fixture(scope="module")
def given(sweden):
    # The paper evaluates r half a year above the middle of each age.
    mean_age = sweden.adjusted_mean_age - 0.5
    return {"gamma": sweden.gamma, "delta": sweden.delta, "mean_age": mean_age}


@pytest.fixture(scope="module")
def adjusted(sweden, given):
    return sweden.fert.tempo_adjust(method="kohler-ortega", **given)


@pytest.fixture(scope="module")
def steady(adjusted):
    return adjusted.adjusted_intensity.to_dataset(name="intensity")


def test_table_1(adjusted):
    close(adjusted.pace * 100, columns("table1_intensities", "r_"), 0.06)
    close(adjusted.adjusted_intensity * 1000, columns("table1_intensities", "adjusted"), 0.15)
    close(adjusted.adjusted_intensity.sum("age"), [1.84, 3.77, 0.83, 0.68], 0.01)


def test_the_printed_mean_age_misses_table_1_but_is_that_of_the_adjusted_schedule(sweden):
    found = sweden.fert.tempo_adjust(method="kohler-ortega", gamma=sweden.gamma, delta=sweden.delta)
    close(found.adjusted_mean_age, sweden.adjusted_mean_age, 0.011)
    assert np.nanmax(abs(found.pace.values * 100 - columns("table1_intensities", "r_"))) > 0.25


def test_table_2(adjusted):
    close(adjusted.adjusted_asfr_by_order * 1000, columns("table2_incidence", "adjusted"), 0.02)
    close(adjusted.tfr_by_order, [0.6257, 0.5500, 0.2013, 0.0528], 0.0001)
    close(adjusted.adjusted_tfr_by_order, [0.7961, 0.6270, 0.1964, 0.0468], 0.0002)
    rates = adjusted.adjusted_asfr_by_order.to_dataset(name="asfr_by_order")
    close(rates.fert.mean_age(by_order=True), [28.07, 30.43, 32.71, 34.33], 0.011)


def test_table_3(steady):
    table, name = steady.fert.fertility_table(method="exponential"), "table3_fertility_table"
    close(table.parity_share * 1000, columns(name, "women")[:-1], 0.3)
    close(table.parity_distribution * 1000, columns(name, "women")[-1], 0.3)
    close(table.birth_probability * 1000, columns(name, "q_")[:-1], 0.3)
    close(table.table_births * 1000, columns(name, "births")[:-1], 0.3)
    close(table.patfr_by_order, [0.841, 0.667, 0.167, 0.024], 0.0007)
    close(table.mean_age_by_order, [28.22, 30.93, 33.5, 35.11], 0.011)
    close(table.ppr[1:3], [0.793, 0.250], 0.0006)


def test_table_4(steady):
    table = steady.fert.fertility_table(method="exponential", age=35, parity=1)
    later, name = table.sel(parity=slice(1, None)), "table4_age35_parity1"
    close(later.parity_share, columns(name, "women")[:-1], 0.0004)
    close(later.birth_probability * 1000, columns(name, "q_")[:-1], 0.3)
    close(later.table_births, columns(name, "births")[:-1], 0.0002)
    close(table.more_births, [0.4682, 0.0280, 0.0008], 0.0004)
    close(later.mean_age_by_order, [37.211, 38.965, 40.630], 0.01)


def test_table_6(steady):
    table = steady.fert.fertility_table(method="exponential")
    close(table.table_exposure, columns("table6_years_lived", "years"), 0.0008)
    close(table.years_lived, [15.052, 4.901, 7.960, 2.086], 0.005)


def test_table_7(sweden, given):
    layers = sweden.fert.decompose(
        table="exponential", births=sweden.total_births_by_order, **given
    )
    rows = {
        "tfr": ([0.626, 0.550, 0.201, 0.053, 1.430], 0.0005),
        "adjusted_tfr": ([0.796, 0.627, 0.196, 0.047, 1.666], 0.0005),
        "quantum": ([0.841, 0.667, 0.167, 0.024, 1.699], 0.0006),
        "patfr": ([0.764, 0.562, 0.136, 0.022, 1.484], 0.0006),
        "tempo_effect": ([0.214, 0.123, -0.025, np.nan, 0.142], 0.0005),
        "parity_effect": ([-0.053, -0.059, 0.177, 0.917, -0.019], 0.0005),
        "tempo_effect_on_patfr": ([0.091, 0.158, 0.182, 0.104, 0.126], 0.0006),
    }
    for name, (row, atol) in rows.items():
        close(np.append(layers[f"{name}_by_order"], layers[name]), row, atol)
    sizes = np.append(layers.generation_size_by_order, layers.generation_size)
    close(sizes, [48074, 48451, 47805, np.nan, 48133], 13)
    # For the last order, Table 7 prints 46,772 and −12.4%, which contradict its other tables.
    assert sizes[3] == pytest.approx(2462 / 0.0528)
    close(layers.tempo_effect_by_order[3], 1 - 0.0528 / 0.0468, 0.001)


def test_table_7_swaps_the_labels_of_its_mean_ages(sweden, steady):
    as_stable, as_frequencies = [28.08, 30.38, 32.69, 34.42], [28.22, 30.93, 33.50, 35.11]
    table = steady.fert.fertility_table(method="exponential")
    close(sweden.fert.mean_age(by_order=True), as_stable, 0.011)
    close(sweden.fert.mean_age(), 29.84, 0.011)
    close(table.mean_age_by_order, as_frequencies, 0.011)
    close(table.mean_age, 29.90, 0.006)


@pytest.mark.parametrize(
    ("intervals", "wanted"),
    [("printed", [3.71, 4.68, 3.82, 4.56]), ("next-age", [3.905, 4.899, 4.043, 4.797])],
)
def test_birth_intervals(sweden, steady, intervals, wanted):
    options = {"method": "exponential", "intervals": intervals, "by_age": False}
    found = [ds.fert.fertility_table(**options).mean_interval[1:3] for ds in (steady, sweden)]
    close(np.concatenate(found), wanted, 0.006)


def test_births_split_into_mothers_who_go_on_and_those_who_stop():
    sweden = xfert.example("ortega-kohler")
    given = {"gamma": sweden.gamma, "delta": sweden.delta}
    rates = sweden.fert.tempo_adjust(
        method="kohler-ortega", mean_age=sweden.adjusted_mean_age - 0.5, **given
    ).adjusted_intensity.to_dataset(name="intensity")
    # The paper's text has 27.2 and 33 years. Its Table 5 is of the wrong parity.
    table = rates.fert.fertility_table(method="exponential", intervals="printed", split=True)
    assert table.mean_age_going_on[0] == pytest.approx(27.2, abs=0.05)
    assert table.mean_age_stopping[0] == pytest.approx(33.0, abs=0.05)
    for method in ("exponential", "half-year", "hfd"):
        table = rates.fert.fertility_table(method=method, split=True)
        going_on, stopping = table.births_going_on.sum("age"), table.births_stopping.sum("age")
        assert going_on.values[:2] == pytest.approx(table.patfr_by_order.values[1:3])
        assert stopping.values[:2] == pytest.approx(table.parity_distribution.values[1:3])
        interval = table.mean_age_by_order.values[1:3] - table.mean_age_going_on.values[:2]
        assert interval == pytest.approx(table.mean_interval.values[1:3])
        assert table.mean_age_going_on[-1].isnull()


def test_the_split_needs_no_columns_by_age():
    table = xfert.example("ortega-kohler").fert.fertility_table(split=True, by_age=False)
    assert "births_going_on" not in table and table.mean_age_stopping[:3].notnull().all()
