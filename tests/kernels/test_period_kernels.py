"""The kernels of tables, exposure and tempo, against plain versions of their formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_smoothing_spline

from tests.tempo.schedules import AGES, YEARS, moving
from xfert.kernels import fertility_table as tables
from xfert.kernels import parity_exposure as exposure
from xfert.kernels import tempo
from xfert.schema import Status

EXACT = AGES + 0.5
AXIS = (EXACT, np.ones(AGES.size), np.full(AGES.size, tables.NEEDED))
CALENDAR = (YEARS + 0.5, YEARS[0] < YEARS)
CONVENTIONS = (tables.HFD, tables.EXPONENTIAL, tables.HALF_YEAR, tables.LINEAR)
NAMES = ("found", *tables.OVERALL, *tables.BY_PARITY, *tables.BY_AGE, *tables.BY_CELL)
seeds = st.integers(0, 10**6)


def births_in_a_year(convention, women, m, closed):
    b = np.zeros(len(m))
    if convention in (tables.EXPONENTIAL, tables.HALF_YEAR):
        steps = 1 if convention == tables.EXPONENTIAL else 2
        for _ in range(steps):
            step = women * np.where(closed, 1 - np.exp(-m / steps), m / steps)
            women, b = women - step * closed + np.append(0, step[:-1]), b + step
        return b
    q = m / (1 + m / 2)
    for j in range(len(m)):
        if convention == tables.HFD:
            arriving = women[j - 1] * q[j - 1] if j else 0
            b[j] = m[j] * (women[j] - closed[j] * women[j] * q[j] / 2 + arriving / 2)
        else:  # solves m = b / (l − b/2 + b_{j−1}/2)
            b[j] = m[j] * (women[j] + (b[j - 1] if j else 0) / 2) / (1 + closed[j] * m[j] / 2)
    return b


def plain_table(convention, m, open_last, start):
    closed = np.arange(m.shape[1]) < m.shape[1] - open_last
    women, births = [np.eye(m.shape[1])[start]], []
    for rate in m:
        births.append(births_in_a_year(convention, women[-1], rate, closed))
        women.append(women[-1] - births[-1] * closed + np.append(0, births[-1][:-1]))
    women, births = np.array(women), np.array(births)
    total, remaining = births.sum(0), m[::-1].cumsum(0)[::-1]
    with np.errstate(invalid="ignore"):
        return {
            "patfr": total.sum(),
            "mean_age": EXACT @ births.sum(1) / total.sum(),
            "patfr_by_order": total,
            "mean_age_by_order": EXACT @ births / total,
            "ppr": total / (np.append(0, total[:-1]) + women[0]),
            "parity_distribution": women[-1],
            "years_lived": (women[1:] + women[:-1]).sum(0) / 2,
            "cumulated_fertility": births.sum(1).cumsum(),
            "mean_order": births @ np.arange(1, total.size + 1) / births.sum(1),
            "intensity": m,
            "parity_share": women[:-1],
            "table_births": births,
            "cumulated_fertility_by_order": births.cumsum(0),
            "remaining_intensity": remaining,
            "lifetime_probability": 1 - np.exp(-remaining),
        }


def run(rates, convention, **options):
    found = tables.tables(rates, EXACT, AXIS[2], convention, **options)
    return dict(zip(NAMES, found, strict=False))


@pytest.mark.parametrize("convention", CONVENTIONS)
@given(seeds, st.integers(1, 9), st.booleans(), st.sampled_from([1, 7, 64, 131]))
def test_tables_follow_their_formulas(convention, seed, parities, open_last, size):
    rng = np.random.default_rng(seed)
    rates, start = rng.uniform(0, 0.3, (size, AGES.size, parities)), int(rng.integers(parities))
    options = {"open_last": open_last, "start": start}
    whole, totals = (run(rates, convention, by_age=b, **options) for b in (True, False))
    for i in {0, size // 2, size - 1}:
        for name, wanted in plain_table(convention, rates[i], open_last, start).items():
            np.testing.assert_allclose(whole[name][i], wanted, rtol=0, atol=1e-12, err_msg=name)
    for name, values in totals.items():
        np.testing.assert_array_equal(values, whole[name])


@pytest.mark.parametrize("convention", CONVENTIONS[1:])
def test_a_table_on_its_own_births_returns_its_intensities(convention):
    rates = np.random.default_rng(1).uniform(0.01, 0.2, (3, AGES.size, 4))
    forward = run(rates, convention)
    back = run(forward["table_births"], convention, incidence=True)
    np.testing.assert_allclose(back["intensity"][:, 3:], rates[:, 3:], rtol=1e-8)
    np.testing.assert_allclose(back["mean_interval"], forward["mean_interval"], rtol=1e-8)


def test_the_mean_interval_is_that_of_every_pair_of_births():
    m = np.random.default_rng(2).uniform(0, 0.2, (AGES.size, 3))
    table = run(m[None], tables.EXPONENTIAL)
    pairs = [
        (
            table["table_births"][0, x, 0] * np.exp(-m[x + 1 : y, 1].sum()) * -np.expm1(-m[y, 1]),
            y - x,
        )
        for x in range(AGES.size)
        for y in range(x + 1, AGES.size)
    ]
    weights, years = np.array(pairs).T
    assert table["mean_interval"][0, 1] == pytest.approx(np.average(years, weights=weights))


def test_an_unknown_schedule_leaves_its_neighbours_alone():
    rates = np.random.default_rng(3).uniform(0, 0.2, (70, AGES.size, 3))
    clean = run(rates, tables.HFD)
    rates[5], rates[66, 20, 0] = np.nan, np.nan
    holed = run(rates, tables.HFD)
    others = ~np.isin(np.arange(70), [5, 66])
    assert np.isnan(holed["patfr"][~others]).all()
    for name in NAMES:
        np.testing.assert_array_equal(holed[name][others], clean[name][others])


def plain_pace(rates, smoothing):
    """Kohler and Ortega's iteration on one (period, age) series."""
    gamma, delta, mean = np.zeros((3, len(rates), 1))
    for _ in range(60):
        adjusted = rates / (1 - (gamma + delta * (EXACT - mean)).clip(-0.75, 0.75))
        weights = adjusted / adjusted.sum(1, keepdims=True)
        mean = weights @ EXACT[:, None]
        log_spread = np.log((weights * (EXACT - mean) ** 2).sum(1)) / 2
        for found, series, lam in zip(
            (gamma, delta), (mean[:, 0], log_spread), smoothing, strict=True
        ):
            slope = make_smoothing_spline(YEARS, series, lam=lam)(YEARS, 1)
            found += (slope[:, None] - found) / 2
    return gamma + delta * (EXACT - mean), np.hstack([gamma, delta, mean]).T


def noisy(seed):
    rates = moving([1.8, 2.5, 0.8], [0.2, 0.1, -0.05], [0.005, 0, -0.004])
    return rates * np.random.default_rng(seed).uniform(0.9, 1.1, rates.shape)


def solve(rates, at_risk=None, smoothing=(5.0, 20.0)):
    blank, free = np.zeros((3, 1, YEARS.size, rates.shape[-1])), np.ones(3, bool)
    at_risk = None if at_risk is None else at_risk[None]
    axes = (AXIS, CALENDAR, np.array(smoothing), 0.75)
    return tempo.solve_pace(rates[None], at_risk, blank, free, *axes)


@pytest.mark.parametrize(("parity", "smoothing"), [(0, (5.0, 20.0)), (2, (50.0, 3.0))])
def test_the_iteration_agrees_with_scipy(parity, smoothing):
    rates = noisy(4)
    pace, found, outcome, _ = solve(rates, smoothing=smoothing)
    wanted_pace, wanted = plain_pace(rates[..., parity], smoothing)
    np.testing.assert_allclose(pace[0, ..., parity], wanted_pace, rtol=0, atol=1e-7)
    np.testing.assert_allclose(found[:, 0, :, parity], wanted, rtol=0, atol=1e-6)
    assert outcome[0, :, parity].tolist() == [
        Status.END_OF_SERIES,
        *[Status.OK] * 19,
        Status.END_OF_SERIES,
    ]


def test_sparse_cells_lose_the_share_of_their_variance_that_is_noise():
    rates, at_risk = noisy(5), np.full((YEARS.size, AGES.size, 3), 1e5)
    at_risk[:, :9] = 50
    sparse = rates[:, :9]
    noise = (np.diff(sparse, 2, axis=0) ** 2).mean(0) / 6
    steadied = rates.copy()
    steadied[:, :9] -= np.minimum(noise / sparse.var(0), 1) * (sparse - sparse.mean(0))
    np.testing.assert_allclose(solve(rates, at_risk)[1], solve(steadied)[1], rtol=0, atol=1e-9)
    assert abs(solve(rates, at_risk)[1] - solve(rates)[1]).max() > 1e-4


@given(seeds)
def test_the_central_pace_and_the_division(seed):
    rates = noisy(seed)
    mean = EXACT @ rates / rates.sum(1)
    pace, _ = tempo.central_pace(rates[None], AXIS, CALENDAR)
    np.testing.assert_allclose(pace[0, 1:-1], (mean[2:] - mean[:-2]) / 2, rtol=0, atol=1e-12)
    for r in (pace[0, :, None].copy(), rates / 2):
        wanted = rates / (1 - r)
        found = tempo.divide(rates, r, np.zeros(mean.shape, bool), AXIS)
        sums = (wanted, wanted.sum(2), rates.sum(1), wanted.sum(1))
        for ours, theirs in zip(found, sums, strict=True):
            np.testing.assert_allclose(ours, theirs)


def test_squares_take_the_mean_of_two_cohorts_birthdays():
    rng = np.random.default_rng(6)
    rates, weights = rng.uniform(0, 0.1, (8, 5, 2)), rng.uniform(1, 2, (8, 5))

    def at_birthday(x, t):
        crossed = [(slice(t - x + y, t - x + y + 2), y) for y in range(x)]
        return sum(np.average(rates[cell], 0, weights[cell]) for cell in crossed)

    found = exposure.reached_in_squares(
        rates[None], weights[None], np.arange(8) > 0, np.ones(5, bool)
    )
    for t, x in np.ndindex(8, 5):
        wanted = (at_birthday(x, t) + at_birthday(x + 1, t)) / 2 if t > x else np.nan
        np.testing.assert_allclose(found[0, t, x], wanted)


def test_shares_are_differences_that_only_rounding_may_take_below_zero():
    reached = np.array([[0.8, 0.5, 0.6], [0.5, 0.501, 0.1], [0.5, 0.6, 0.1]])
    wanted = [[0.2, 0.3, 0.5], np.array([0.5, 0, 0.501]) / 1.001, [np.nan] * 3]
    np.testing.assert_allclose(exposure.shares(reached, 2), wanted)


@given(seeds, st.booleans())
def test_blanks_follow_hfds_rule(seed, thin):
    rng = np.random.default_rng(seed)
    rates = rng.choice([0.1, 1.5, np.nan], (6, 9, 3))
    at_risk, total = rng.choice([0.0, 4, 50, 900], rates.shape), rng.choice([0.0, 1, 1e4], (6, 9))
    few = (at_risk <= 5) | ((rates >= 1) & (at_risk < 100))
    blank = ((at_risk == 0) & (total[..., None] > 0)) | (thin & few & (total[..., None] > 500))
    wanted = np.where(blank & ~np.isnan(rates).all(1, keepdims=True), 0, rates)
    np.testing.assert_array_equal(exposure.blank(rates, at_risk, total, thin), wanted)
