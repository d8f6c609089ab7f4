"""The report's table against `tabulate`, closed forms and the spread of repeated surveys."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.lifelines import NAN, awkward, survey
from xfert import FertError, FertWarning
from xfert.core.histories import make_histories
from xfert.schema import Status


@pytest.fixture(scope="module")
def h():
    return xfert.example("histories")


@pytest.mark.parametrize("precision", ["month", "exact"])
@pytest.mark.parametrize(("window", "width"), [(36, 5), ((13, 90), 1)])
def test_the_counts_are_those_of_tabulate(precision, window, width):
    h = awkward(1, precision, 300)
    options = {"window": window, "age_width": width, "by": "region", "ages": (15, 49)}
    rates, counts = h.fert.survey_rates(**options), h.fert.tabulate(**options)
    for name in ("births", "exposure", "unweighted_births"):
        assert_allclose(rates[name], counts[name], atol=1e-9)
    assert_allclose(rates.asfr_n, counts.unweighted_exposure, atol=1e-9)
    assert_allclose(rates.tfr, counts.fert.tfr())
    assert_allclose(rates.fert.tfr(), rates.tfr)


@pytest.mark.parametrize("options", [{}, {"replicate_weights": ["a", "b"], "method": "brr"}])
def test_the_errors_are_those_of_standard_error(h, options):
    def measure(h):
        counts = h.fert.tabulate(window=36, age_width=5, by="residence")
        general = counts.births.sum("age") / counts.exposure.sel(age=slice(15, 44)).sum("age")
        asfr = counts.births / counts.exposure
        return xr.Dataset({"asfr": asfr, "tfr": counts.fert.tfr(), "gfr": general})

    h = h.assign(a=h.weight * (1 + h.cluster % 3), b=h.weight * (1 + h.cluster % 7))
    rates = h.fert.survey_rates(by="residence", **options)
    for name, error in h.fert.standard_error(measure, **options).items():
        assert_allclose(rates[f"{name}_se"], error.where(rates[name] > 0))
    assert_allclose(rates.tfr_high - rates.tfr, 1.959964 * rates.tfr_se, rtol=1e-6)


def test_children_ever_born_in_a_simple_sample(h):
    h = h.isel(woman=np.flatnonzero(h.interview - h.born < 600)[:400]).drop_vars(
        ["weight", "stratum"]
    )
    rates = h.assign(cluster=("woman", range(400))).fert.survey_rates()
    children = h.child_born.count("birth").to_series()
    assert_allclose([rates.ceb, rates.ceb_se, rates.ceb_deft], [children.mean(), children.sem(), 1])
    age = ((h.interview - h.born) // 60).values
    assert_allclose(rates.ceb_by_age, children.groupby(age).mean())
    assert rates.tfr_deft == pytest.approx(1, abs=0.03)


def test_four_copies_of_each_woman_double_the_design_effect(h):
    h = h.isel(woman=slice(1000)).drop_vars(["weight", "stratum"])
    copies = xr.concat([h.assign(cluster=("woman", range(1000)))] * 4, "woman")
    assert copies.fert.survey_rates().tfr_deft == pytest.approx(2, abs=0.03)


def test_intervals_cover():
    h = survey(precision="month").assign(number=("woman", np.arange(100_000) // 1000))
    rates = h.fert.survey_rates(by="number", total=True, level=0.8)
    truth, each = rates.tfr[-1], rates.isel(number=slice(-1))
    assert 0.72 <= ((each.tfr_low < truth) & (truth < each.tfr_high)).mean() <= 0.88


@pytest.mark.parametrize(("women", "form"), [(41, "*"), (42, "({})"), (83, "({})"), (84, "{}")])
def test_thin_cells(women, form):
    """Each woman lives three years at ages 20-24, and one of them has a birth."""
    births = np.where(np.arange(women) == 0, 1430, NAN)[:, None]
    h = make_histories([1150] * women, 1441, births, precision="month")
    rates = h.fert.survey_rates(ages=(20, 24))
    assert rates.table.sel(row="20-24") == form.format(round(1000 / 3 / women))
    assert rates.table.sel(row="TFR") == form.format(f"{5 / 3 / women:.2f}")
    assert rates.status == (Status.OK if form == "{}" else Status.TOO_FEW_BIRTHS)
    assert rates.table.sel(row="CEB") == ("(0.02)" if women < 50 else "0.01")


def test_earlier_windows_show_what_the_survey_lacks(h):
    rates = h.fert.survey_rates(window=[(1, 60), (61, 120)])
    early = rates.sel(window="61-120")
    assert [text[0] for text in early.table.values[5:8]] == ["[", "-", "-"]
    assert np.isnan(early.tfr) and early.status == Status.GAP_IN_DATA
    assert_allclose(early.asfr, h.fert.survey_rates(window=(61, 120)).asfr)
    assert h.fert.survey_rates(window=(61, 120), ages=(15, 39)).status == Status.OK
    assert h.fert.survey_rates(window=(61, 120), ages=(15, 44)).status != Status.OK


def test_a_few_women_past_the_age_limit_add_no_age_group(h):
    age = (h.interview - h.born).values
    rows = np.append(np.flatnonzero(age < 540), np.flatnonzero(age == 542)[:2])
    rates = h.isel(woman=rows).fert.survey_rates()
    assert rates.ages == "15-44" and rates.tfr_se > 0


def test_marital_rates_count_from_the_marriage():
    births = [[1410, 1435], [1420, NAN], [1425, NAN], [1430, NAN]]
    columns = {"married": [1429, NAN, 1300, np.inf], "all_women_factor": 2}
    h = make_histories([1100] * 4, 1441, births, precision="month", **columns)
    with pytest.warns(FertWarning, match="1 women are left out"):
        rates = h.fert.survey_rates(marital=True, ages=(25, 29))
    assert_allclose([rates.births.sum(), rates.exposure.sum(), rates.ceb], [2, 4, 1.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": None}, "window must be"),
        ({"window": 10**9}, "window must be"),
        ({"window": (1100, 1200)}, "No woman was observed"),
        ({"level": 95}, "such as 0.95"),
        ({"level": 1}, "such as 0.95"),
        ({"total": True}, "Name one with by="),
        ({"marital": True}, "with married="),
        ({"ages": (15, 47)}, "does not divide"),
        ({"by": "tfr"}, "clash"),
        ({"by": "number", "age_width": 1, "method": "unstratified"}, "above the limit"),
    ],
)
def test_bad_options(h, options, message):
    h = h.assign(tfr=h.residence, number=("woman", range(6400)), cluster=("woman", range(6400)))
    with pytest.raises(FertError, match=message):
        h.fert.survey_rates(**options)
