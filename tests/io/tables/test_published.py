"""Real exports, against their own totals and against pandas' reading of the raw cells."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xfert
from tests.support import shared


def test_eurostat_tsv():
    path = shared("tables/eurostat_demo_frate.tsv")
    with pytest.warns(xfert.FertWarning, match="country CZ, period 1960"):
        ds = xfert.read_table(path)
    sweden = ds.sel(country="SE", period=2020)
    assert_allclose(sweden.fert.tfr(ages=(15, 49)), 1.66846)
    assert_allclose(sweden.fert.tfr(), 1.66846 + 5 * 0.00002 + 0.00009)
    raw = pd.read_csv(path, sep="\t", index_col=0)
    raw = raw.map(lambda cell: float(cell.split()[0].replace(":", "nan")))
    published = raw.loc[[f"A,NR,TOTAL,COMPLET,{code}" for code in ds.country.values]].to_numpy()
    error = np.abs(ds.fert.tfr().values - published)
    assert np.isfinite(error).sum() == 1957
    assert np.nanmedian(error) < 0.0001
    assert np.nanmax(error) < 0.0075
    grouped = xfert.read_table(path, age_width=5, strict=False).sel(country="SE", period=2020)
    assert grouped.asfr.sel(age=30) == 0.11816


def test_eurostat_sdmx():
    path = shared("tables/eurostat_demo_fordagec.csv")
    with pytest.warns(xfert.FertWarning, match="country RU, period 2014"):
        ds = xfert.read_table(path, unknown="keep")
    raw = pd.read_csv(path).set_index(["age", "geo", "TIME_PERIOD"]).OBS_VALUE.to_xarray()
    raw = raw.sel(geo=ds.country.values)
    assert_allclose(ds.births, raw.sel(age=[f"Y{a}" for a in range(15, 50)]).transpose(..., "age"))
    assert_allclose(ds.births_unknown_age, raw.sel(age="UNK"))
    assert ds.country_name.sel(country="TR") == "Türkiye"
    spread = xfert.read_table(path, strict=False).births.sum("age", skipna=False)
    assert np.nanmedian(np.abs(spread.values / raw.sel(age="TOTAL").values - 1)) < 0.001


def test_finland():
    ds = xfert.read_table(shared("tables/finland_2023_by_order.csv")).sel(period=2023)
    assert_allclose(ds.fert.tfr(), 1.265439, rtol=0, atol=5e-7)
    assert_allclose(ds.fert.tfr(by_order=True).sel(order=1), 0.557358, rtol=0, atol=5e-7)
    assert "single 1 January" in ds.assumed


def test_destatis_births():
    path = shared("tables/destatis_12612-0005.csv")
    ds = xfert.read_table(path)
    births = ds.births_by_order.sel(period=2023)
    raw = pd.read_csv(path, sep=";", skiprows=8, nrows=37, header=None, na_values=".", dtype=str)
    assert_allclose(births, raw.iloc[:, 2::2].replace("-", "0").to_numpy(float))
    assert ds.lexis == "period-cohort"
    assert_allclose(births.sel(age=17), [1060, np.nan, np.nan, 0])
    assert births.sel(age=50).values.tolist() == [111, 78, 41, 38]
    assert ds.age.values[ds.age_open].tolist() == [14, 50]


def test_destatis_rates():
    path = shared("tables/destatis_12612-0008.csv")
    ds = xfert.read_table(path)
    raw = pd.read_csv(path, sep=";", skiprows=7, nrows=35, header=None).iloc[:, 1::2]
    assert ds.lexis == "period-cohort"
    assert ds.period.values.tolist() == list(range(1972, 2024))
    assert_allclose(ds.asfr, raw.to_numpy(float).T / 1000)


def test_stats_nz():
    path = shared("tables/statsnz_births_by_age.csv")
    ds = xfert.read_table(path)
    assert_allclose(ds.births, pd.read_csv(path, skiprows=1, nrows=35, index_col=0).T)
    assert ds.age.values[ds.age_open].tolist() == [13, 47]


def test_ons():
    ds = xfert.read_table(shared("tables/ons_rates_by_age_group.csv"))
    assert ds.age.values.tolist() == [15, 20, 25, 30, 35, 40]
    assert_allclose(ds.asfr.sel(period=1981) * 1000, [28.1, 105.3, 129.1, 68.6, 21.7, 4.9])
    assert_allclose(ds.fert.tfr().sel(period=2014), 1.8305)


def test_wpp():
    shares, tfr = shared("tables/wpp2019_percentASFR.txt"), shared("tables/wpp2019_tfr.txt")
    ds = xfert.read_table([shares, tfr])
    raw = pd.read_csv(tfr, sep="\t", index_col=0).loc[ds.country_code.values].iloc[:, 1:-1]
    assert_allclose(ds.fert.tfr(), raw, rtol=1e-5)
    assert_allclose(ds.asfr.sel(country="World")[0, 0], 8.71052 / 100 * 4.967375689 / 5)
    assert (ds.period_width == 5).all()
    assert_allclose(xfert.read_table(tfr).tfr.sel(country=ds.country), raw)
    with pytest.warns(xfert.FertWarning, match="share of the TFR"):
        assert list(xfert.read_table(shares).data_vars) == ["asfr_share"]


def test_korea_regions():
    path = shared("tables/korea_regions.csv")
    ds = xfert.read_table(path)
    raw = pd.read_csv(path).set_index(["region", "time", "age"]).to_xarray().sel(region=ds.region)
    assert_allclose(ds.asfr, raw.births / raw.popn)


@pytest.mark.filterwarnings("ignore::xfert.FertWarning")
@pytest.mark.parametrize("row", range(24))
def test_the_exports_of_offices(row):
    index = shared("offices/index.tsv")
    case = pd.read_csv(index, sep="\t").iloc[row]
    ds = xfert.read_table(index.with_name(case["name"]), **json.loads(case["call"]))
    assert abs(eval(case["check"], {"ds": ds}) - case["expected"]) <= case["tolerance"]


@pytest.mark.parametrize(
    "name", ["destatis_12612-0005", "ons_rates_by_age_group", "statsnz_births_by_age"]
)
@pytest.mark.parametrize(
    ("mark", "encoding", "end"), [("\t", "utf-16", "\r\n"), (";", "cp1252", "\r")]
)
def test_saved_in_another_way(tmp_path, name, mark, encoding, end):
    path = shared(f"tables/{name}.csv")
    with (
        path.open(encoding="utf-8-sig") as old,
        (tmp_path / "t").open("w", encoding=encoding, newline="") as new,
    ):
        rows = csv.reader(old, delimiter=";" if "destatis" in name else ",")
        csv.writer(new, delimiter=mark, lineterminator=end, quoting=csv.QUOTE_ALL).writerows(rows)
    assert xfert.read_table(tmp_path / "t").equals(xfert.read_table(path))
