import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xfert
from tests.support import assert_same_every_way
from tools.fit_age_patterns import schedules
from xfert.lexis.split_ages import fit_patterns, schedule_prior, shipped_patterns, within_groups


def test_groups_add_counts_and_weight_rates(simulated):
    group = simulated.fert.group_ages().sel(age=25)
    sums = simulated.sel(age=slice(25, 29)).sum("age", skipna=False)
    np.testing.assert_allclose(group.births, sums.births)
    np.testing.assert_allclose(group.asfr, sums.births / sums.exposure)
    np.testing.assert_allclose(group.intensity, sums.births_by_order / sums.exposure_by_parity)


def test_groups_of_rates_alone_keep_the_tfr(simulated):
    grouped = simulated[["asfr"]].fert.group_ages(age_width=[6, 10, 21])
    assert grouped.age.values.tolist() == [14, 20, 30]
    xr.testing.assert_allclose(grouped.fert.tfr(), simulated.fert.tfr())


@pytest.mark.parametrize("age_width", [0, 2.5, [5, 5]])
def test_impossible_widths_are_refused(simulated, age_width):
    with pytest.raises(xfert.FertError, match="must"):
        simulated.fert.group_ages(age_width=age_width)


def test_grouped_parities_pool_the_open_class(simulated):
    adults = simulated.sel(age=slice(20, 45))
    grouped = adults.fert.group_parities(last_parity=2)
    sums = adults.sel(parity=slice(2, None)).sum("parity", skipna=False)
    assert grouped.parity_open.values.tolist() == [False, False, True]
    np.testing.assert_allclose(grouped.asfr_by_order.sel(parity=2), sums.asfr_by_order)
    np.testing.assert_allclose(
        grouped.intensity.sel(parity=2), sums.births_by_order / sums.exposure_by_parity
    )
    with pytest.raises(xfert.FertError, match="exposure_by_parity"):
        adults[["intensity"]].fert.group_parities(last_parity=2)


def test_splitting_keeps_every_total_and_the_orders_add_up(simulated):
    grouped = simulated.fert.group_ages()
    single = grouped.fert.split_ages()
    xr.testing.assert_allclose(single.fert.group_ages(), grouped)
    xr.testing.assert_allclose(single.births / single.exposure, single.asfr)
    orders = single.asfr_by_order.sum("parity", skipna=False)
    xr.testing.assert_allclose(orders, single.asfr.where(orders.notnull()))
    assert "age groups" in single.attrs["estimated"]
    assert float(np.sqrt(((single.asfr - simulated.asfr) ** 2).mean())) < 0.003


@given(
    groups=st.lists(
        st.tuples(st.integers(1, 10), st.sampled_from([0, 1e-6, 0.02, 0.3, np.nan])),
        min_size=2,
        max_size=9,
    ),
    name=st.sampled_from(["asfr", "intensity"]),
)
def test_any_groups_split_to_their_own_totals(groups, name):
    width, rate = (np.array(column) for column in zip(*groups, strict=True))
    ds = xr.Dataset({name: ("age", rate.astype(float))}, {"age": 10 + width.cumsum() - width})
    ds = ds.expand_dims(parity=[0]) if name == "intensity" else ds
    single = ds.fert.declare(lexis="period-age", age_width=width).fert.split_ages()
    values = single[name].values.ravel()
    np.testing.assert_allclose(np.add.reduceat(values, width.cumsum() - width), rate * width)
    assert not (values < 0).any()


def test_same_every_way(simulated):
    small = simulated.sel(period=[1990, 2019])
    assert_same_every_way(xfert.group_ages, small)
    assert_same_every_way(xfert.split_ages, small.fert.group_ages())


def test_the_error_of_splitting_on_countries_left_out_of_the_fit(pooled):
    errors = []
    # The parts of Germany, and of the United Kingdom, are left out together.
    for _, countries in pooled.country.groupby(pooled.country.str[:3].rename("nation")):
        patterns = fit_patterns(schedules(pooled.drop_sel(country=countries.values)))
        truth = pooled.asfr.sel(country=countries, age=slice(15, 49)).values.reshape(-1, 35)
        truth = truth[~np.isnan(truth).any(1)]
        totals = truth.reshape(-1, 7, 5).sum(-1)
        prior = schedule_prior(np.arange(15, 50) + 0.5, patterns)
        errors.append(within_groups(totals, np.full(7, 5), prior) * totals.repeat(5, 1) - truth)
    errors = np.concatenate(errors)
    assert len(errors) == 1815
    assert np.sqrt((errors**2).mean()) <= 0.0025


def test_the_shipped_patterns_are_what_the_fit_gives(pooled):
    np.testing.assert_allclose(
        abs(shipped_patterns()), abs(fit_patterns(schedules(pooled))), rtol=0, atol=1e-6
    )
