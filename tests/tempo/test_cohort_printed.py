"""Frejka and Sardon's tables, from their own printed figures."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.support import printed
from xfert.tempo.cohort_differences import cohort_differences
from xfert.tempo.cohort_timing import cohort_timing, shift_ratio

COHORTS = [1930, 1940, 1950, 1960, 1965]
PAIRS = ["1930_1940", "1940_1950", "1950_1960", "1960_1965"]
#: The paper puts this much more than half of age 27 before the birthday, and does not say how it
#: divided that age. Its printed rates cannot give these amounts.
MOVED = np.array([0, 0, 0.004, 0.003])


@pytest.fixture(scope="module")
def rates():
    return xfert.example("frejka-sardon")


def row(table, prefix, labels, country="Sweden"):
    table = printed(f"frejka_sardon_{table}").set_index("country")
    return table.loc[country, [f"{prefix}_{label}" for label in labels]].to_numpy()


def test_differences_and_percentage_changes_by_age(rates):
    table = printed("frejka_sardon_sweden_changes").set_index("age")
    table.loc[33, "pct_1930_1940"] = -28.8  # misprinted as -20.8
    result = cohort_differences(rates)
    for i, pair in enumerate(PAIRS[:3]):
        ours = result.isel(cohort=i + 1)
        assert_allclose(ours.difference, table[f"diff_{pair}"], rtol=0, atol=1.5e-4)
        old, new, half = rates.asfr.values[i], rates.asfr.values[i + 1], 5e-5
        some = old > 0
        slack = 100 * half * (old + new)[some] / (old * (old - half))[some] + 0.05
        assert (abs(ours.percent_change.values - table[f"pct_{pair}"].values)[some] <= slack).all()
        assert ours.percent_change[~some].isnull().all()
    assert_allclose(result.ccf_difference, [np.nan, -0.072, -0.048, 0.036], rtol=0, atol=0.001)
    assert_allclose(result.ccf_percent_change, [np.nan, -3.4, -2.3, 1.8], rtol=0, atol=0.06)


@pytest.mark.parametrize(
    ("cohort", "runs"),
    [
        (1940, [15, 19, 0.014, 20, 21, -0.003, 22, 27, 0.104, 28, 43, -0.188, 44, 49, 0.001]),
        (1950, [15, 18, 0.013, 19, 29, -0.194, 30, 49, 0.133]),
        (1960, [15, 25, -0.279, 26, 49, 0.315]),
    ],
)
def test_runs_of_deficit_and_surplus(rates, cohort, runs):
    table = cohort_differences(rates).sel(cohort=cohort).to_dataframe().groupby("run").first()
    found = table[["run_first_age", "run_last_age", "run_total"]].to_numpy()
    assert_allclose(found.ravel(), runs, rtol=0, atol=0.001)


def test_measures_by_cohort(rates):
    ours, years = cohort_timing(rates), COHORTS[:4]
    assert ours.before[0] == pytest.approx(1.0993, abs=5e-5)
    before, after = (row("ccfr_at_27", part, years) for part in ("before", "after"))
    assert_allclose(ours.before + MOVED, before, rtol=0, atol=0.001)
    assert_allclose(ours.after - MOVED, after, rtol=0, atol=0.001)
    assert_allclose(ours.ccf, [2.121, 2.050, 2.001, 2.038], rtol=0, atol=0.001)
    assert_allclose(
        100 * (ours.share_before + MOVED / ours.ccf),
        row("share_by_27", "percent", years),
        rtol=0,
        atol=0.06,
    )
    assert_allclose(ours.cohort_mean_age, row("mean_age", "mean_age", years), rtol=0, atol=0.05)
    wanted = row("mean_age", "annual_pct", PAIRS[:3])
    assert_allclose(ours.cohort_mean_age_annual_change[1:], wanted, rtol=0, atol=0.05)
    moved = 100 * np.diff(np.log1p(MOVED / ours.before.values)) / 10
    wanted = row("share_by_27", "annual_pct", PAIRS[:3])
    assert_allclose(ours.share_before_annual_change[1:] + moved, wanted, rtol=0, atol=0.05)


def test_estimated_share_of_the_1960_cohort(rates):
    marked = rates.assign(observed=(rates.cohort < 1960) | (rates.age <= 40))
    ours = cohort_timing(marked)
    assert (ours.share_estimated * ours.ccf)[-1] == pytest.approx(0.0315)
    assert_allclose(100 * ours.share_estimated, [0, 0, 0, 1.6], rtol=0, atol=0.06)


def test_swedish_shift_ratios(rates):
    ours = shift_ratio(rates).isel(cohort=slice(1, None))
    assert_allclose(ours.ratio, [60, 67, 113], rtol=0, atol=0.6)
    assert ours.kind.values.tolist() == ["advancement", "postponement", "postponement"]
    for part, sign in (("before", 1), ("after", -1)):
        wanted = np.array(row("shift_ratios", part, PAIRS[:3]), float)
        assert_allclose(
            ours[f"{part}_difference"] + sign * np.diff(MOVED), wanted, rtol=0, atol=0.001
        )


def test_every_printed_shift_ratio_from_the_printed_parts():
    countries = printed("frejka_sardon_ccfr_at_27").country.tolist()
    parts = [[row("ccfr_at_27", p, COHORTS, c) for p in ("before", "after")] for c in countries]
    ds = xr.Dataset(
        {"asfr": (("country", "age", "cohort"), np.array(parts, float) / [[12], [23]])},
        {"country": countries, "age": [15, 27], "cohort": COHORTS, "lexis": "cohort-age"},
    ).assign_coords(age_width=("age", [12, 23]))
    result, checked = shift_ratio(ds), 0
    for country in countries:
        for cohort, text in zip(
            COHORTS[1:], row("shift_ratios", "ratio", PAIRS, country), strict=True
        ):
            ours = result.sel(country=country, cohort=cohort)
            if not isinstance(text, str) or text == "D":
                assert ours.kind == ("both fall" if text == "D" else "unknown")
                assert np.isnan(ours.ratio)
            else:
                assert ours.kind == ("advancement" if "(" in text else "postponement")
                deficit, surplus = np.abs(sorted([ours.before_difference, ours.after_difference]))
                assert ours.ratio == pytest.approx(100 * surplus / deficit)
                low, high = (100 * (surplus + e) / (deficit - e) for e in (-0.001, 0.001))
                assert low - 0.5 <= float(text.strip("()")) <= high + 0.5
            checked += isinstance(text, str)
    assert checked == 27
