"""Each layout on a table small enough to check by eye."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from xfert import FertError, FertWarning

NAN = np.nan


@pytest.mark.parametrize(
    "text",
    [
        "year,age,births|2020,20,1|2020,21,2|2021,20,3|2021,21,4",
        "Age,Year,Live births|21,2021,4|20,2021,3|21,2020,2|20,2020,1",
        "year,age,births|2020,20,1|,21,2|2021,20,3|,21,4",
        ",year,age,births|0,2020,20,1|1,2020,21,2|2,2021,20,3|3,2021,21,4",
        "id,year,age,births,note|1,2020,20,1,|2,2020,21,2,late|3,2021,20,3,|4,2021,21,4,",
        "year age births|2020 20 1|2020   21 2|2021 20 3|2021 21 4",
        "sep=;|year;age;births|2020;20;1,0|2020;21;2|2021;20;3|2021;21;4",
        "Births|age,2020,2021|20,1,3|21,2,4|Total,3,7|Source: register,2022",
        "Births|,2020,2021|20,1,3|21,2,4",
        "Births|year,20,21,Total|2020,1,2,3|2021,3,4,7",
        "Births|,Age of mother,|Year,20,21|2020,1,2|2021,3,4",
        "age,births_2020,births_2021|20,1,3|21,2,4",
        "Births|age,2020,,2021,|20,1,e,3,p|21,2,,4,p",
        "age,births|2020|20,1|21,2|2021|20,3|21,4",
        "year,age,births|2020,20,1|2020,21,2|year,age,births|2021,20,3|2021,21,4",
        "Title:,Births, by year, age|Updated:,2024||year,age,value|"
        "2020,20,1|2020,21,2|2021,20,3|2021,21,4",
        "year,age,indicator,value|2020,20,Births,1|2020,21,Births,2|2021,20,Births,3|2021,21,Births,4",
        "Births|age,Total,Total,Males,Males,Females,Females|20,1,3,1,1,0,2|21,2,4,1,2,1,2".replace(
            "age,", ",2020,2021,2020,2021,2020,2021|age,"
        ),
        "Births|freq,age\\TIME_PERIOD\t2020 \t2021 |A,Y20\t1 \t3 p|A,Y21\t2 b\t4 ",
    ],
)
def test_layouts_of_the_same_births(read, text):
    ds = read(text)
    assert list(ds.data_vars) == ["births"]
    assert ds.births.dims == ("period", "age")
    assert ds.births.values.tolist() == [[1, 2], [3, 4]]
    assert (ds.period.values.tolist(), ds.age.values.tolist()) == ([2020, 2021], [20, 21])
    assert ds.lexis == "period-age"
    assert "squares" in ds.assumed


@pytest.mark.parametrize(
    "text",
    [
        "age,order,births|20,1,5|20,2,3|20,3+,1|21,1,6|21,2,4|21,3+,2",
        "age,parity,births|20,0,5|20,1,3|20,2+,1|21,0,6|21,1,4|21,2+,2",
        "Births|age,1,2,3+|20,5,3,1|21,6,4,2",
        "Births|,Previous children,,|age,0,1,2 or more|20,5,3,1|21,6,4,2",
        "age,Total,B1,B2,B3p|20,9,5,3,1|21,12,6,4,2",
        "age,births,births_1,births_2,births_3+|20,9,5,3,1|21,12,6,4,2",
        "age,First births,Second births,Third and later births|20,5,3,1|21,6,4,2",
        "Births|order,20,21|1,5,6|2,3,4|3+,1,2|All,9,12",
    ],
)
def test_layouts_of_the_same_orders(read, text):
    ds = read(text)
    assert ds.births_by_order.values.tolist() == [[5, 3, 1], [6, 4, 2]]
    assert ds.order.values.tolist() == [1, 2, 3]
    assert ds.parity_open.values.tolist() == [False, False, True]
    assert "births" not in ds or ds.births.values.tolist() == [9, 12]


def test_years_over_orders(read):
    ds = read("Births|,2020,,2021,|age,1,2+,1,2+|20,1,2,3,4|21,5,6,7,8")
    assert ds.births_by_order.sel(age=21).values.tolist() == [[5, 6], [7, 8]]


def test_unknown_labels_become_dimensions(read):
    rows = [f"{r},{d},{age},{d * age}" for r in ("North", "NA") for d in (1, 2) for age in (20, 21)]
    ds = read("|".join(["Region,draw,age,births", *rows]))
    assert ds.births.dims == ("region", "draw", "age")
    assert ds.births.sel(region="NA", draw=2).values.tolist() == [40, 42]


def test_other_numbers_are_left_out_and_recorded(read):
    ds = read("age,births,deaths|20,5,1|21,6,1|22,7,2|23,1,2")
    assert ds.births.dims == ("age",)
    assert ds.ignored == "deaths"


def test_arguments_name_the_rest(read):
    text = "Vuosi;Ikä;Lapset|2020;20;5|2020;21;6"
    ds = read(text, year="Vuosi", age="ikä", births="Lapset")
    assert ds.births.sel(period=2020).values.tolist() == [5, 6]
    assert read("age,births|20,5|21,6", period=2023).period.values.tolist() == [2023]
    ds = read("age,Sweden,Norway|20,5,7|21,6,8", across="country", variable="births")
    assert ds.births.sel(country="Norway").values.tolist() == [7, 8]
    ds = read("age,1960,1961|20,0.1,0.2|21,0.1,0.2", across="cohort")
    assert ds.asfr.dims == ("cohort", "age")
    assert ds.lexis == "cohort-age"
    ds = read("geo,age,births|SE,20,1|NO,20,2|FI,20,3", select={"country": ["fi", "SE"]})
    assert ds.births.values.tolist() == [[1], [3]]


def test_lexis_shapes(read):
    ds = read("year,age,cohort,births|2020,20,2000,1|2020,20,1999,2")
    assert ds.lexis == "triangle"
    assert ds.births.sel(triangle="upper").item() == 2
    ds = read("year,cohort,births|2020,2000,1|2020,1999,2")
    assert ds.lexis == "period-cohort"
    assert ds.births.sel(age=21).item() == 2
    assert read("year,Age reached during the year,births|2020,20,1").lexis == "period-cohort"
    both = "agedef,age,time,births|COMPLET,Y20,2020,1|REACH,Y20,2020,2"
    assert read(both).births.item() == 1
    assert read(both, lexis="period-cohort").births.item() == 2
    assert "assumed" not in read("year,age,births|2020,20,1", lexis="period-age").attrs


@pytest.mark.parametrize(
    "ages", ["15-19 20-24 25-29", "15 20 25", "15-20 20-25 25-30", "<20 20-24 25+", "<20 20-24 >25"]
)
def test_age_groups(read, ages):
    ds = read("|".join(["age,asfr", *(f"{age},0.1" for age in ages.split())]))
    assert ds.age.values.tolist() == [15, 20, 25]
    assert ds.age_width.values.tolist() == [5, 5, 5]


def test_subtotals_are_not_counted_twice(read):
    text = "age,births|15-19,15|15,1|16,2|17,3|18,4|19,5|20-24,60|Total,75"
    assert read(text).births.values.tolist() == [1, 2, 3, 4, 5, 60]
    assert read(text, age_width=5).births.values.tolist() == [15, 60]
    assert read("age,births|15-19,15|15-17,6|20-24,60").births.values.tolist() == [15, 60]
    ds = read("region,age,births|A,20,1|B,20,2|Total,20,3")
    assert ds.births.sum() == 3


def test_totals_that_disagree_warn_and_stay_on_record(read):
    with pytest.warns(FertWarning, match="add up to 300, but the table gives 900"):
        ds = read("age,births|20,100|21,200|Total,900")
    assert "900" in str(ds.fert.check())


def test_unknown_age_and_order(read):
    text = "Births|age,Total,1,2+,UNK|20,50,30,10,10|21,50,10,40,0|unknown,10,5,5,0"
    ds = read(text)
    first, later = np.array([37.5, 10]), np.array([12.5, 40])
    assert_allclose(ds.births_by_order.T, [first * 52.5 / 47.5, later * 57.5 / 52.5])
    assert_allclose(ds.births, ds.births_by_order.sum("parity"))
    kept = read(text, unknown="keep")
    assert kept.births_by_order.values.tolist() == [[30, 10], [10, 40]]
    assert kept.births_unknown_order.values.tolist() == [10, 0]
    assert kept.births_unknown_age == 10


def test_births_of_no_known_order_are_missing_by_order(read):
    ds = read("Births|year,age,Total,1,2+,UNK|2020,20,9,5,4,0|2021,20,8,0,0,8")
    assert_allclose(ds.births_by_order.squeeze(), [[5, 4], [NAN, NAN]])
    assert ds.births.squeeze().values.tolist() == [9, 8]


def test_open_classes_are_collapsed_to_a_common_one(read):
    ds = read("country,age,order,births|A,20,1,5|A,20,2+,4|B,20,1,6|B,20,2,3|B,20,3+,2")
    assert ds.births_by_order.squeeze().values.tolist() == [[5, 4], [6, 5]]


def test_some_orders_are_not_taken_for_all(read):
    for text in ("age,order,asfr|20,1,0.1", "age,Total,ASFR1,ASFR2,ASFR3|20,0.1,0.05,0.03,0.01"):
        assert not read(text, strict=False).parity_open.any()


def test_missing_is_never_zero(read):
    ds = read("age,births|20,1|21,..|22,: c|23,|25,<5|26,-|27,")
    assert_allclose(ds.births, [1, NAN, NAN, NAN, NAN, NAN, 0, NAN])
    ds = read("Births|age,2020,2021|20,1,-|21,2,-")
    assert_allclose(ds.births, [[1, 2], [NAN, NAN]])
    assert_allclose(read("age,births|20,90|21,-|22,80", dash="missing").births, [90, NAN, 80])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,Births per 1000 women|20,50.5", {}),
        ("age,ASFR (‰)|20,50.5", {}),
        ("age,rate (%)|20,5.05", {}),
        ("age,rate|20,5.05%", {}),
        ("Fertility rates per 1,000 women|age,2020|20,50.5", {}),
        ("Rates per thousand|age,asfr|20,50.500", {}),
        ("age,asfr|20,50.5", {"per": 1000}),
        ("LocID,Location,Time,AgeGrp,ASFR,PASFR|4,Here,2020,20,50.5,100", {}),
    ],
)
def test_units(read, text, options):
    assert_allclose(read(text, **options).asfr.item(), 0.0505)


def test_exposure_from_two_first_of_januaries(read):
    women = "|".join(
        ["Population on 1 January|sex,age,2020,2021"]
        + [
            f"{sex},{age},{n},{n + 20}"
            for sex, n in (("F", 100), ("M", 7))
            for age in range(15, 30)
        ]
    )
    ds = read("year,age,births|2020,20,11|2020,21,22", women)
    assert_allclose(ds.asfr.sel(period=2020), [0.1, 0.2])
    assert "1 January" in ds.exposure.estimated
    ds = read("year,age,births|2020,15-19,55|2020,20+,110", women)
    assert_allclose(ds.asfr.sel(period=2020), [0.1, 0.2])


def test_exposure_follows_the_cohort_for_age_reached(read):
    women = "year,age,women|2020,19,100|2020,20,900|2021,19,900|2021,20,120"
    ds = read("year,ardy,births|2020,20,11", women)
    assert_allclose(ds.asfr.sel(period=2020), [0.1])


def test_when_women_were_counted(read):
    rows = "|2020,20,10,100|2021,20,10,300"
    assert_allclose(read("year,age,births,Mid-year women" + rows).exposure.squeeze(), [100, 300])
    assert_allclose(read("year,age,births,women_1jan" + rows).exposure.squeeze(), [200, NAN])
    ds = read("year,age,births,Women on 31 December" + rows)
    assert_allclose(ds.exposure.squeeze(), [NAN, 200, NAN])
    ds = read("year,age,births,women" + rows)
    assert_allclose(ds.exposure.squeeze(), [100, 300])
    assert "mean population" in ds.assumed


def test_women_repeated_on_each_order_count_once(read):
    ds = read("age,order,births,exposure|20,1,10,100|20,2+,5,100")
    assert_allclose(ds.asfr_by_order, [[0.1, 0.05]])
    ds = read("age,parity,births,exposure|20,0,10,80|20,1+,5,20")
    assert_allclose(ds.fert.rates().intensity, [[0.125, 0.25]])


def test_tables_of_different_years_are_joined(read):
    ds = read("year,age,births|2020,20,1|2021,20,2", "year,age,births|2021,20,2|2022,20,3")
    assert ds.births.squeeze().values.tolist() == [1, 2, 3]


def test_frames_workbooks_and_archives(tmp_path):
    frame = pd.DataFrame({"year": [2020, 2020, 2021, 2021], "age": [20, 21] * 2})
    frame["births"] = [1.234, 2, 3, 4]
    expected = xfert.read_table(frame)
    assert expected.births.values.tolist() == [[1.234, 2], [3, 4]]
    wide = frame.pivot(index="age", columns="year")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Contents": ["Table 1"]}).to_excel(book, sheet_name="Contents")
        wide.to_excel(book, sheet_name="Table 1", startrow=2, startcol=1)
    text = frame.to_csv(index=False, float_format="%.4f").encode()
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(text))
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("data/t.csv", text)
        archive.writestr("README.txt", "About these data")
    frames = (
        wide,
        wide.T.droplevel(0).add_prefix("births_"),
        frame.set_index(["year", "age"]),
        frame[::-1],
    )
    for form in (*frames, *(tmp_path / name for name in ("book.xlsx", "t.csv.gz", "t.zip"))):
        xr.testing.assert_equal(xfert.read_table(form), expected)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age;births|20;1.234|21;999", {}, r"line 2, column 2 \(B2\): '1.234'.*decimal="),
        ("age;asfr|20;0,1|21;0.2", {}, "line 3.*another decimal mark"),
        ("age,births|Oct-14,1|15-19,2", {}, "line 2.*'Oct-14' is a date.*relabel="),
        ("age,births|2014-10-01,1|15-19,2", {}, "is a date.*relabel="),
        ("Births|year,14-Oct,15-19,20-24|2020,1,2,3", {}, "column 2.*is a date.*relabel="),
        ("age,births|20,1,234|21,999", {}, "line 2.*without a heading"),
        ("age,births|20,1|21,many|22,3", {}, "line 3.*'many' is not a number"),
        ("age,births|20,1|21,2|22,many", {}, "line 4.*'many' is not a number"),
        ("age,births|20,many|21,2|22,3", {}, "line 2.*'many' is not a number"),
        ("age,births|20,1|young,2|22,3", {}, "line 3.*'young'.*relabel="),
        ("age,births|20,1|21,2|,3|22,1", {}, "line 4.*is empty"),
        ("year,age,births|2020,20,1|19999,20,2", {}, "line 3.*'19999' is outside the limits"),
        ("age,births|20,1|2000,2", {}, "'2000' is outside the limits"),
        ("age,order,births|20,1,1|20,99,2", {}, "'99' is outside the limits"),
        ("age,order,births|20,0,1|20,1,2", {}, "'0' is outside.*parity="),
        ("age,parity,births|20,1,1|20,2,2", {}, "order='parity' or parity='parity'"),
        ("year of birth,age,births|2000,20,1", {}, "period=.*cohort="),
        ("age,births|20,1|21,-2|20,3", {}, r"(?s)line 4.*duplicate.*line 2.*line 3.*negative"),
        ("id,age,births|1,20,1|2,20,3|3,21,3", {}, "duplicate"),
        ("age,asfr|20,50|21,60|22,70", {}, "line 4.*70 is too high.*per=1000"),
        ("age,births|20,90|21,-|22,80", {}, "line 3.*dash="),
        ("age,2020,2021|20,50,60|21,70,80", {}, "variable="),
        ("age,Sweden,Norway|20,5,7", {}, "across="),
        ("Births|age,2020,2O21,2022|20,1,2,3", {}, "column 3.*'2O21'"),
        ("age,births|15-19,1|18-24,2", {}, "overlaps"),
        ("year,age,cohort,births|2020,20,1990,1", {}, "line 2: the cohort does not fit"),
        ("unit,age,births|NR,20,1|PC,20,2", {}, "mixes the units.*select="),
        ("year,births|2020,1", {}, "not by age"),
        ('age,births|20,"1|21,2', {}, "line 2: a quotation mark"),
        ("<!DOCTYPE html>", {}, "web page"),
        ("", {}, "empty"),
        ("age,births", {}, "no rows"),
        ("age,births|20,1", {"women": "W"}, "women='W'.*no such column"),
        ("age,births|20,1", {"select": {"geo": "SE"}}, "no such column"),
        ("age,births|20,1", {"colour": "x"}, "no argument colour="),
        ("age,births|20,1", {"per": "1000"}, "per must be"),
        ("age,births|20,1", {"ignore": 3.5}, "ignore must be"),
        ("age,births|20,1", {"across": 3}, "across must be"),
        ("age,births|20,1", {"encoding": 3}, "encoding"),
        ("age,births|20,1", {"unknown": "drop"}, "'spread', 'keep'"),
        ("age,births|20,1", {"lexis": "triangle"}, "'triangle' dimension"),
    ],
)
def test_refusals_name_the_cell_and_the_cure(read, text, options, message):
    with pytest.raises(FertError, match=message):
        read(text, **options)


def test_the_named_cures_work(read):
    assert read("age;births|20;1.234|21;999", decimal=",").births.values.tolist() == [1234, 999]
    assert read("age;births|20;1.234|21;999", decimal=".").births.values.tolist() == [1.234, 999]
    ds = read("age,births|Oct-14,1|15-19,2", relabel={"Oct-14": "10-14"})
    assert ds.age.values.tolist() == [10, 15]
    assert read("age,parity,births|20,1,1|20,2,2", order="parity").order.values.tolist() == [1, 2]
    assert read("age,parity,births|20,1,1|20,2,2", parity="parity").order.values.tolist() == [2, 3]


def test_a_lenient_reading_leaves_faults_to_check(read):
    ds = read("age,asfr|20,50|21,60|22,70|22,75|24,1", strict=False)
    report = str(ds.fert.check())
    assert all(word in report for word in ("duplicate", "per=1000", "hole"))


def test_a_file_that_is_cut_off_is_refused(tmp_path):
    (tmp_path / "cut.csv").write_text("year,age,births\n2020,20,1\n2020,21,2\n2020,2")
    with pytest.raises(FertError, match=r"line 4: .*cut off"):
        xfert.read_table(tmp_path / "cut.csv")


def test_an_old_workbook_with_an_age_turned_into_a_date():
    path = Path(__file__).with_name("simulated.xls.gz")
    with pytest.raises(FertError, match=r"A3\): '2014-10-01' is a date"):
        xfert.read_table(path)
    ds = xfert.read_table(path, relabel={"2014-10-01": "10-14"})
    assert_allclose(ds.births, [[1, 1.234], [2, NAN]])
