"""The report as a file, for every kind of input that a run takes."""

import base64
import html
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.report.runs import run
from xfert import FertWarning
from xfert.report import page, ranking
from xfert.report.page import write_report

TFR, CCF, SURFACE = "Period and cohort fertility", "Completed fertility", "Rates by year and age"
ORDERS, AGES = CCF + ", by birth order", "Rates by age"
LATEST = "Rates by age in 2000"


@pytest.fixture
def report(tmp_path):
    def make(ds, **options):
        write_report(run(ds, **options), tmp_path / "out.html")
        return (tmp_path / "out.html").read_text(encoding="utf-8")

    return make


@pytest.fixture(scope="module")
def west(simulated):
    return simulated[["asfr", "asfr_by_order"]].sel(country="Sim-West", period=slice(1975, None))


def texts(markup, element):
    found = re.findall(f"<{element}(?: [^>]*)?>(.*?)</{element}>", markup, flags=re.DOTALL)
    return [html.unescape(re.sub("<[^>]*>", "", text)) for text in found]


INPUTS = {
    "no country": (lambda ds: ds.drop_vars("country"), [TFR, ORDERS, AGES, SURFACE]),
    "no orders": (lambda ds: ds.drop_dims("parity"), [TFR, CCF, AGES, SURFACE]),
    "one order": (lambda ds: ds.sel(order=2), [TFR, CCF, "Rates by age in 2020"]),
    "two orders": (
        lambda ds: ds.drop_vars("asfr").isel(parity=[0, 1]),
        [ORDERS, "Rates by age in 2020"],
    ),
    "one year": (lambda ds: ds.sel(period=2000), [LATEST]),
    "no year": (lambda ds: ds.sel(period=2000, drop=True), ["Rates by age"]),
    "triangles": (lambda ds: ds.fert.to_lexis("triangle"), [TFR, ORDERS, AGES, SURFACE]),
    "grouped ages": (
        lambda ds: ds.sel(age=slice(15, 49)).fert.group_ages(age_width=5),
        [TFR, ORDERS, AGES, SURFACE],
    ),
    "grouped years": (
        lambda ds: ds.sel(period=[2000, 2005]).fert.declare(period_width=5),
        ["Period fertility", "Rates by age in 2005-2009", SURFACE],
    ),
    "nothing known": (lambda ds: ds.where(False), []),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_each_input_gets_the_charts_that_it_allows(report, west, kind):
    change, captions = INPUTS[kind]
    markup = report(change(west))
    assert texts(markup, "figcaption") == [f"{caption} (simulated)" for caption in captions]
    assert texts(markup, "h1")[0].startswith("Simulated fertility")
    assert not re.search(r"\bnan\b|\bNone\b", re.sub(r'"data:[^"]*"', "", markup))


def test_one_order_is_never_called_the_total(report, west):
    markup = report(west.sel(order=2))
    assert "births of order 2 only" in markup
    assert "all births" not in markup


def test_the_page_says_what_was_assumed_and_skipped(report, west):
    ds = west.sel(period=[2000, 2005]).fert.declare(period_width=5).drop_dims("parity")
    markup = report(ds.drop_attrs().assign_attrs(source="An office", assumed="ages are completed"))
    said = list(zip(texts(markup, "dt"), texts(markup, "dd"), strict=True))
    assert ("Assumed", "Ages are completed.") in said
    assert any(term == "Skipped" and "single calendar years" in text for term, text in said)
    assert "Source: An office" in markup
    assert "imulated" not in markup


def test_projected_figures_are_in_italics(report, west):
    markup = report(west, method="pooled", quantiles=[0.1, 0.9])
    done = west.fert.complete(quantiles=[0.1, 0.9])
    old, young = (re.findall(f'row">{c}</th>(.*?)</tr>', markup)[-1] for c in (1965, 1990))
    assert texts(old, "td")[0] == f"{done.ccf.sel(cohort=1965):.2f}" and "<i>" not in old
    low, high = done.ccf_quantile.sel(cohort=1990).values
    assert texts(young, "i")[:2] == [f"{done.ccf.sel(cohort=1990):.2f}", f"{low:.2f}–{high:.2f}"]


def test_a_chart_does_not_depend_on_those_before_it(report, west):
    both = west.drop_vars("country").expand_dims(region=["a", "b"]).copy(deep=True)
    both.asfr[0] *= 3
    alone = re.findall("<figure>.*?</figure>", report(both.isel(region=[1])))
    assert re.findall("<figure>.*?</figure>", report(both))[5:] == alone


def test_of_many_populations_the_highest_and_lowest_are_named(report, west, monkeypatch):
    monkeypatch.setattr(ranking, "MOST_NAMED", 4)
    monkeypatch.setattr(ranking, "AT_EACH_END", 1)
    monkeypatch.setattr(page, "MOST_ROWS", 5)
    year = west.sel(period=2000).drop_vars("country")
    size = xr.DataArray([[1, 1.2], [0.8, 1], [1.1, 2]], {"region": list("abc"), "variant": [0, 1]})
    markup = report((year * size).assign_attrs(year.attrs))
    assert texts(markup, "h2")[2:] == ["a, variant 1", "b, variant 0"]
    assert "3 others" in markup and "c, variant 0" in markup and "c, variant 1" not in markup
    assert "in 6 populations" in markup and "only the first 5 populations" in markup


def linear(last):
    """Rates whose TFR falls evenly from 2.2 to `last`, as their mean age rises by 0.1 a year."""
    year = xr.DataArray(np.arange(1970, 2021), dims="period").assign_coords(
        period=range(1970, 2021)
    )
    age = xr.DataArray(np.arange(12, 56), [("age", np.arange(12, 56))])
    shape = np.exp(-(((age - 27 - 0.1 * (year - 1970)) / 4) ** 2) / 2)
    tfr = 2.2 + (last - 2.2) * (year - 1970) / 50
    return (tfr * shape / shape.sum("age")).rename("asfr").assign_coords(lexis="period-age")


@pytest.fixture(scope="module")
def three():
    rates = xr.concat(
        map(linear, (1.2, 1.7, 2.7)), xr.Variable("country", ["SWE", "GBRTENW", "=1"])
    )
    return rates.to_dataset()


def brief(markup):
    part = markup[: markup.index("</dl>")]
    return dict(zip(texts(part, "dt"), texts(part, "dd"), strict=True))


def test_the_opening_sentences_of_several_populations(report, three):
    said = brief(report(three, until=2030))
    assert said["Now"] == (
        "In 2020, the TFR ranged from 1.20 in Sweden to 2.70 in =1, with a median of 1.70. It was "
        "below the replacement level of about 2.1 in 2 of 3. Over ten years it fell in 2 of 3 and "
        "rose in 1. The median difference is −0.10."
    )
    # TFR / (1 - 0.1) - TFR, at 1.25 and 1.725. The third is too high for a rough estimate.
    assert "lowered the TFR in both with an estimate, typically by 0.17." in said["Timing"]
    assert "For women born in 1990" in said["Cohorts"]
    assert "for 2030 ranges from 1.20 in Sweden" in said["Ahead"]


def test_one_population_has_its_forecast_beside_frozen_rates(report, three):
    ds = three.sel(country="SWE")
    markup = report(ds, method="pooled", until=2030, quantiles=[0.1, 0.9])
    said, future = (
        brief(markup),
        ds.fert.forecast(until=2030, quantiles=[0.1, 0.9]).sel(period=2030),
    )
    assert texts(markup, "h1") == ["Fertility in Sweden, 1970–2020"]
    assert said["Now"] == "The TFR was 1.20 in 2020, down from 1.40 ten years before."
    assert "averaged 1.25, and without that shift would have been about 1.39" in said["Timing"]
    low, high = future.tfr_quantile.values
    assert said["Ahead"] == (
        f"The TFR is forecast at {future.tfr:.2f} in 2030 (80% interval {low:.2f}–{high:.2f}). "
        "Frozen rates would keep it at 1.20."
    )
    cohorts = saved(markup)["sweden-by-cohort.csv"].set_index("Cohort")
    frozen = ds.fert.complete(method="freeze").ccf.sel(cohort=1990).item()
    assert cohorts.loc[1990, "At frozen rates"] == pytest.approx(frozen, abs=1e-4)


def saved(markup):
    links = re.findall('href="data:text/csv;base64,([^"]*)" download="([^"]*)"', markup)
    return {name: pd.read_csv(io.BytesIO(base64.b64decode(data))) for data, name in links}


def test_tables_are_saved_whole_and_labels_stay_text(report, three):
    markup = report(three.assign_attrs(simulated="yes"), until=2030)
    files = saved(markup)
    everyone = files["all-populations.csv"]
    assert everyone.Country.tolist() == ["'=1", "England and Wales", "Sweden"]
    assert everyone.Code.tolist()[1:] == ["GBRTENW", "SWE"]
    assert everyone["Latest TFR"].tolist() == [2.7, 1.7, 1.2] and set(everyone.Data) == {
        "simulated"
    }
    years = files["sweden-by-period.csv"].set_index("Year")
    assert years.index.tolist() == list(range(1970, 2031))
    assert years.loc[[1995, 2030], ["TFR", "Kind"]].values.tolist() == [
        [1.7, "observed"],
        [1.2, "forecast"],
    ]
    assert "England and Wales GBRTENW" in texts(markup, "h2")


def test_a_note_that_applies_to_all_is_said_once(report, west):
    both = west.drop_vars("country").expand_dims(region=["a", "b"])
    markup = report(both.assign(asfr_by_order=both.asfr_by_order.where(both.period > 2009)))
    assert markup.lower().count("birth order only in 2010-2020") == 1
    assert markup.count("<dd>missing for 1975-2009 (no birth order).</dd>") == 1


def test_a_failure_leaves_the_old_page(report, west, tmp_path, monkeypatch):
    old = report(west.sel(period=2000))
    monkeypatch.setattr(page, "figures", lambda *args: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        report(west.sel(period=2001))
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == [old]


def test_a_small_population_is_warned_of_chance_and_gets_no_timing(report, three):
    counts = three.sel(country="SWE").assign(exposure=lambda ds: 0 * ds.asfr + 100)
    with pytest.warns(FertWarning, match="as if in thousands"):  # these births have no noise
        said = brief(report(counts.assign(births=100 * counts.asfr)))
    assert "Chance alone can move this TFR by 0.21 either way" in said["Now"]  # 1.96 √120 / 100
    assert "Timing" not in said
