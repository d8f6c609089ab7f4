import re

import numpy as np
import pytest

import xfert
from tests.report.runs import run
from xfert.report.notes import all_notes, spans
from xfert.report.overview import share, text_table


def rows(groups):
    """The printed cells, by population."""
    lines = [re.split(r"\s{2,}", line) for line in text_table(groups["/"]).splitlines()]
    return {cells[0]: cells[1:] for cells in lines}


@pytest.fixture(scope="module")
def example(simulated):
    return run(simulated)


def test_a_row_shows_the_last_year_and_the_cohort_aged_30(simulated, example):
    south = simulated.sel(country="Sim-South")
    cohort = south.fert.complete(method="freeze").sel(cohort=1988)
    assert rows(example)["Sim-South"] == [
        "1960-2018",
        f"{south.asfr.sel(period=2018).sum():.2f}",
        "1988",
        *(f"{value:.2f}" for value in [cohort.ccf, *cohort.ccf_by_order]),
        f"{cohort.childlessness:.0%}",
        f"{cohort.share_projected:.0%}",
    ]
    assert rows(example)["Sim-Isle"][-1] == "no birth order"


@pytest.mark.parametrize("method", ["freeze", "martinelle"])
def test_notes_say_why_the_row_has_dashes(simulated, method):
    ds = simulated[["asfr", "asfr_by_order"]].copy(deep=True)
    ds.asfr_by_order.loc[{"country": "Sim-West", "period": slice(None, 2005)}] = np.nan
    for rate in ds.values():
        rate.loc[{"country": "Sim-North", "period": slice(2010, 2012)}] = np.nan
        rate.loc[{"country": "Sim-East", "period": slice(None, 2014)}] = np.nan
    notes = {name: cells[-1] for name, cells in rows(run(ds, method)).items()}
    assert notes["Sim-West"].endswith("birth order only in 2006-2020")
    assert notes["Sim-North"] == "no TFR for 2010-2012; gap in the data"
    assert notes["Sim-East"] == "cohort not seen from the start"
    assert notes["Sim-Isle"] == "no birth order"


def test_the_long_notes_give_years_and_reasons(example):
    notes = all_notes(example["/"].sel(country="Sim-South"))
    assert notes[0][0].startswith("Adjusted TFR")
    assert notes[0][1] == "missing for 1960-1974 (no birth order)."


def test_five_year_periods_end_in_their_last_year_and_empty_columns_go(simulated):
    ds = simulated[["asfr"]].sel(country="Sim-West", period=[2000, 2005])
    table = rows(run(ds.fert.declare(period_width=5)))
    assert table["Sim-West"] == ["2000-2009", f"{ds.asfr[1].sum():.2f}"]


def test_one_year_of_data_is_not_called_no_data(simulated):
    table = rows(run(simulated.sel(country="Sim-West", period=2000)))
    assert table["Sim-West"][-1] == "cohort not seen from the start"


def test_cohorts_without_a_whole_year_show_the_youngest():
    assert rows(run(xfert.example("frejka-sardon")))["all"][:2] == ["1960", "2.04"]


def test_spans_and_shares():
    assert spans(np.array([1990, 1991, 1995])) == "1990-1991, 1995"
    assert spans(np.array([1990, 1995]), 5) == "1990-1999"
    assert spans(np.arange(1990, 2010, 2)) == "1990, ..., 2008"
    assert [share(x) for x in (0, 0.001, 0.5, 0.999, 1)] == ["0%", "<1%", "50%", ">99%", "100%"]
