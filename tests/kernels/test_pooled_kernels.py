"""The pooled forecaster's kernels against plain versions."""

import numpy as np
import pandas as pd
import pytest

from xfert.kernels.pooled import disturb, fill_gaps, share_out, table_total

HORIZONS, ORDERS, AGES, CUSHION = 9, 4, 21, 0.05


@pytest.fixture
def state():
    """Intensities, and births so far that fall with the order."""
    rng = np.random.default_rng(1)
    reached = rng.uniform(0.3, 1.02, (ORDERS, AGES)).cumprod(axis=0)
    return rng.uniform(0.01, 0.3, (HORIZONS, ORDERS, AGES)), reached


def cohorts(reached):
    """Each cohort's births so far, and its cells as (horizon, age)."""
    for now in range(-HORIZONS, AGES):
        cells = [(h, now + h + 1) for h in range(HORIZONS) if 0 <= now + h + 1 < AGES]
        yield reached[:, now].copy() if now >= 0 else np.zeros(ORDERS), cells


def at_risk(had):
    return np.maximum(np.r_[1, had[:-1]] - np.r_[had[:-1], 0], 0) + CUSHION


def test_gaps_are_filled_as_pandas_fills_them():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((6, 8, 5)) < 0.6, np.nan, rng.random((6, 8, 5)))
    values[0, :, 0] = np.nan
    expected = [pd.DataFrame(v).interpolate(limit_direction="both").to_numpy() for v in values]
    fill_gaps(values)
    np.testing.assert_allclose(values, expected, rtol=1e-12)


def test_the_table_follows_each_cohort(state):
    intensity, reached = state
    expected, result = np.full((2, 1, HORIZONS, AGES), np.nan)
    for had, cells in cohorts(reached):
        for h, age in cells:
            births = intensity[h, :, age] * at_risk(had)
            expected[0, h, age] = births.sum()
            had += births
    table_total(intensity[None], reached[None], CUSHION, result)
    np.testing.assert_allclose(result, expected, rtol=1e-12)


@pytest.mark.parametrize("kept", [2, ORDERS])
def test_sharing_follows_each_cohort(state, kept):
    intensity, reached = state
    rng = np.random.default_rng(2)
    total, scale = rng.uniform(0, 0.5, (3, HORIZONS, AGES)), rng.random(intensity.shape)
    shocks = rng.standard_normal((3, HORIZONS, ORDERS))
    expected, capped = np.full((*total.shape, ORDERS), np.nan), 0
    for path in range(3):
        for had, cells in cohorts(reached):
            for h, age in cells:
                factor = np.exp(np.arcsinh(scale[h, :, age] * shocks[path, h]))
                weights, rest = intensity[h, :, age] * factor * at_risk(had), total[path, h, age]
                for p in range(ORDERS):
                    births = rest * weights[p] / weights[p:].sum()
                    room = 0.6 * max(0.99 * (had[p - 1] if p else 1) - had[p], 0)
                    if p < ORDERS - 1 and births > room:
                        births, capped = room, capped + 1
                    expected[path, h, age, p] = births
                    had[p] += births
                    rest -= births
    result = np.empty((*total.shape, kept))
    share_out(total, intensity, reached, scale, shocks, CUSHION, 0.6, 0.99, result)
    assert capped > 20
    np.testing.assert_allclose(result, expected[..., :kept], rtol=0, atol=1e-14)


def test_errors_become_rates_between_zero_and_twice_the_centre():
    rng = np.random.default_rng(3)
    errors, loading = 5 * rng.standard_normal((6, 3, 4)), rng.random((6, 4, 7))
    centre, offset, rates = rng.random((6, 7)), np.full(7, 0.05), np.empty((3, 6, 7))
    u = np.einsum("hpk,hka->pha", errors, loading)
    expected = (centre * (1 + np.sin(np.arctan(u))) - offset).clip(0)
    disturb(errors, loading, centre, offset, rates)
    np.testing.assert_allclose(rates, expected, rtol=0, atol=1e-14)
