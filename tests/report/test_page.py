"""The report as a file, for every kind of input that a run takes."""

import html
import re
import sys

import numpy as np
import pytest

import xfert
from tests.report.runs import run
from xfert.report import page
from xfert.report.page import require_extra, write_report

TFR, CCF, SURFACE = "Period and cohort fertility", "Completed fertility", "Rates by year and age"
ORDERS, COHORT = CCF + ", by birth order", "Rates by age of the 1990 cohort"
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
    "no country": (lambda ds: ds.drop_vars("country"), [TFR, ORDERS, COHORT, SURFACE]),
    "no orders": (lambda ds: ds.drop_dims("parity"), [TFR, CCF, COHORT, SURFACE]),
    "one order": (lambda ds: ds.sel(order=2), [TFR, CCF, COHORT, SURFACE]),
    "two orders": (lambda ds: ds.drop_vars("asfr").isel(parity=[0, 1]), [ORDERS, COHORT]),
    "one year": (lambda ds: ds.sel(period=2000), [LATEST]),
    "no year": (lambda ds: ds.sel(period=2000, drop=True), ["Rates by age"]),
    "triangles": (lambda ds: ds.fert.to_lexis("triangle"), [TFR, ORDERS, COHORT, SURFACE]),
    "grouped ages": (
        lambda ds: ds.sel(age=slice(15, 49)).fert.group_ages(age_width=5),
        [TFR, ORDERS, COHORT, SURFACE],
    ),
    "grouped years": (
        lambda ds: ds.sel(period=[2000, 2005]).fert.declare(period_width=5),
        ["Period fertility", "Rates by age in 2005–2009", SURFACE],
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
    assert re.findall("<figure>.*?</figure>", report(both))[4:] == alone


def test_many_populations_in_several_dimensions_are_cut_short(report, west, monkeypatch):
    monkeypatch.setattr(page, "MOST_SECTIONS", 2)
    monkeypatch.setattr(page, "MOST_ROWS", 3)
    year = west.sel(period=2000).drop_vars("country")
    markup = report(year.expand_dims(region=["a", "b"], variant=np.arange(2)))
    assert texts(markup, "h2")[2:] == ["a, variant 0", "a, variant 1"]
    assert "b, variant 0" in markup and "b, variant 1" not in markup
    assert "in 4 populations" in markup
    assert "Only the first 3 are listed, and the first 2 have charts" in markup


def test_a_failure_leaves_the_old_page(report, west, tmp_path, monkeypatch):
    old = report(west.sel(period=2000))
    monkeypatch.setattr(page, "figures", lambda *args: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        report(west.sel(period=2001))
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == [old]


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(xfert.FertError, match=r"The report needs matplotlib.*xfert\[plot\]"):
        require_extra()
