"""Simulated tables in the styles of statistical offices and of spreadsheet users.

Each is read to the right values, or refused with its place and a cure that works.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xfert import FertError

YEARS = (2020, 2021)
GROUPS = {15: 100, 20: 200, 25: 300}
SHARES = ("Number of live births,Number,{}", "Percentage,Percent,33.3")


def long(header, row, ages="{}-{}"):
    """A row for each year and age group. `row` has a place for the year, the age and the births."""
    rows = [row.format(y, ages.format(a, a + 4), n) for y in YEARS for a, n in GROUPS.items()]
    return "|".join([header, *rows])


def wide(top, ages=("15-19", "20-24", "25-29"), bottom="", row="{0},{1},{1}"):
    return "|".join([top, *map(row.format, ages, GROUPS.values()), bottom])


BIRTHS = {
    "labels that repeat their column, beside percentages": long(
        "REF_DATE,GEO,Age of mother,Characteristics,UOM,VALUE,SCALAR_FACTOR,VECTOR,STATUS",
        "|".join(f"{{0}},Simland,{{1}},{kind.format('{2}')},units,v{{2}}," for kind in SHARES),
        '"Age of mother, {} to {} years"',
    ),
    "totals with blank labels": "Notes\tYear\tYear Code\tAge 9\tAge 9 Code\tBirths|"
    + "".join(
        "".join(f"\t{y}\t{y}\t{a}-{a + 4} years\t{a // 5}\t{n}|" for a, n in GROUPS.items())
        + f"Total\t{y}\t{y}\t\t\t600|"
        for y in YEARS
    )
    + "Total\t\t\t\t\t1200|---|Dataset: simulated",
    "codes with labels": long(
        "DATAFLOW,MEASURE: Measure,AGE: Age,TIME_PERIOD: Time Period,OBS_VALUE",
        "SIM:X(1.0),1: Births,{1},{0},{2}",
        "A{0}: {0} - {1}",
    ),
    "ages in SDMX": long("year,age,births", "{},{},{}", "Y{}T{}"),
    "ages from and to": long("year,age_from,age_to,births", "{},{},{}", "{},{}"),
    "a group and its start": long("year,Age start,Age group,births", "{},{},{}", "{0},{0}-{1}"),
    "intervals closed below": wide("Births|age,2020,2021", ['"[15,20)"', '"[20,25)"', '"[25,30)"']),
    "intervals closed above": wide("Births|age,2020,2021", ['"(14,19]"', '"(19,24]"', '"(24,29]"']),
    "Spanish": wide("Nacimientos|,2020,2021", ["Menos de 20 años", "De 20 a 24 años", "25 y más"]),
    "German": wide(
        "Lebendgeborene|,2020,2021",
        ["unter 20 Jahre", "20 bis unter 25 Jahre", "25 Jahre und mehr"],
        "Alter unbekannt,-,-|Insgesamt,600,600",
    ),
    "wave dashes": wide("Births|age,2020,2021", ["～19", "20～24", "25～"]),
    "Nordic open ends": wide("Births|age,2020,2021", ["-19", "20 - 24", "25 -"]),
    "years that start in July": wide("Births|age,2020-21,2021-22"),
    "summary rows": wide(
        "Births|age,2020,2021", bottom="Total,600,600|Median age,27.1,27.2|TFR,1,1"
    ),
    "a part of a group": wide("Births|age,2020,2021", bottom="of which 15-17,30,30"),
    "a legend": wide("Births|age,2020,2021", bottom="|Special value|:,not available|x,withheld"),
    "numbered columns": wide("Births|age,2020,2021|(1),(2),(3)"),
    "a sum of the years": wide("Births|age,2020,2021,2020-2021", row="{0},{1},{1},0"),
    "percentages beside": wide(
        "Births|,2020,,2021,|Age,Number,%,Number,%", row="{0},{1},3.3,{1},3.3"
    ),
    "percentages below": wide("Births|age,2020,2021|,Number,", bottom=",Per cent,|15-19,16.7,16.7"),
    "a pivot table": wide(
        "Sum of births,Column Labels,,|Row Labels,2020,2021,Grand Total",
        bottom="(blank),,,|Grand Total,600,600,1200",
        row="{0},{1},{1},",
    ),
    "a pivot table with subtotals": "year,age,births|"
    + "".join(f"{y},15-19,100|,20-24,200|,25-29,300|{y} Total,,600|" for y in YEARS)
    + "Grand Total,,1200",
    "R's row numbers": '"year" "age" "births"|'
    + "|".join(f'"{i + 1}" {2020 + i // 3} {15 + i % 3 * 5} {100 + i % 3 * 100}' for i in range(6)),
    "ages packed in names": "year,births1519,births2024,births2529|"
    "2020,100,200,300|2021,100,200,300",
    "boys and girls": "year,age,sex,births|"
    + "|".join(f"{y},{a},{s},{n // 2}" for y in YEARS for a, n in GROUPS.items() for s in "MF"),
    "a ruled line": long("year,age,births|-----,-----,-----", "{},{},{}"),
    "a row that is only a spacer": long("year,age,births,type|,,...,Separator", "{},{},{},Area"),
}


@pytest.mark.parametrize("style", BIRTHS)
def test_the_same_births_in_each_style(read, style):
    ds = read(BIRTHS[style])
    assert list(ds.data_vars) == ["births"]
    assert ds.period.values.tolist() == list(YEARS)
    assert "period_width" not in ds.coords
    assert (ds.age.values.tolist(), ds.age_width.values.tolist()) == (list(GROUPS), [5, 5, 5])
    assert ds.births.squeeze().values.tolist() == [list(GROUPS.values())] * 2


@pytest.mark.parametrize(
    "texts",
    [
        ["Age,2020|Births|20,100|21,500|Women|20,10000|21,10000"],
        ["Births|Age,2020|20,100|21,500||Women|Age,2020|20,10000|21,10000"],
        ["Live births|Age,2020|Number|20,100|21,500|Rate per 1000 women|20,10|21,50"],
        ["Age,20,21|Births,100,500|Women,10000,10000"],
        ["Age,Births,,Age,Women|20,100,,20,10000|21,500,,21,10000"],
        ["Age,Births,Women|years,number,thousands|20,100,10.0|21,500,10.0"],
        [
            "age,births,Male population,Female population,Total population|"
            "20,100,9,10000,9|21,500,9,10000,9"
        ],
        ["age,births,women,asfr,note|20,100,10000,,|21,500,10000,,"],
        [
            "Average annual births|period,age,births,women|"
            "2010-2014,20,100,10000|2010-2014,21,500,10000"
        ],
        ["Naissances pour 10 000 femmes|Âge;2020|20;100|21;500"],
        ["age,Rate,Rate lower 95% CI,Rate upper 95% CI|20,0.01,0.009,0.02|21,0.05,0.04,0.06"],
        ['Births per 1000 women|Year,Total fertility rate,20,21|2020 . . . .,"1,664.0",10.0,50.0'],
        [
            "LocID,Location,Time,AgeGrp,ASFR,Births|"
            "4,Here,2020,20,10.000,1.234|4,Here,2020,21,50.000,5.678"
        ],
        [
            "region,age,births|North,20,100|North,21,500",
            "Region,age,women|NORTH,20,10000|NORTH,21,10000",
        ],
        [
            "age,births|20,100|21,500",
            "Women|DATAFLOW,AGE,OBS_VALUE,UNIT_MULT|X,Y20,10,3|X,Y21,10,3",
        ],
    ],
)
def test_the_same_rates_in_each_style(read, texts):
    assert_allclose(read(*texts).asfr.squeeze(), [0.01, 0.05])


FIVES = {"17": "15-19", "22": "20-24", "27": "25-29"}


@pytest.mark.parametrize(
    ("text", "message", "cure", "values"),
    [
        ("Births by age of father|Age,2020|20,5", "line 3.*fathers'.*age=", {"age": "Age"}, [5]),
        (
            "Death rates|Age,2020|20,0.001",
            "line 3.*not rates of birth",
            {"variable": "asfr"},
            [0.001],
        ),
        (
            "Cumulative fertility rates|Age,2020|20,0.2",
            "line 3.*cumulative",
            {"variable": "asfr"},
            [0.2],
        ),
        (
            "age,asfr|25-29,.2|30-34,.4|35-39,.5|40-44,.6",
            "line 2.*cumulative",
            {"per": 1},
            [0.2, 0.4, 0.5, 0.6],
        ),
        (
            "Fertility rates by cohort|Age,1960|20,0.1",
            "line 3.*across=",
            {"across": "cohort"},
            [0.1],
        ),
        ("Cohort fertility rates|Year,20|1960,0.1", "line 3.*cohort=", {"cohort": "Year"}, [0.1]),
        (
            "Share of births|Age,2020|20,25.5|21,74.5",
            "line 3.*shares",
            {"variable": "births"},
            [25.5, 74.5],
        ),
        ("Births|Age,2020|20,25%|21,75%", "line 3.*shares", {"variable": "asfr"}, [0.25, 0.75]),
        ("age,births|17,1|22,2|27,3", "17, 22.*middles.*relabel=", {"relabel": FIVES}, [1, 2, 3]),
        (
            "age,births|20-,1|25-,2|30-,3",
            "all open",
            {"relabel": {"20-": "20-24", "25-": "25-29"}},
            [1, 2, 3],
        ),
        (
            "age,births|1,5|2,6",
            "line 2.*age 1.*relabel=",
            {"relabel": {1: "15-19", 2: "20-24"}},
            [5, 6],
        ),
        ("age,births|20,10|21,30|99,4", "line 4.*age 99", {"relabel": {"99": "unknown"}}, [11, 33]),
        (
            "age,order,births|20,1,10|20,2,30|20,9,4",
            "order 9",
            {"relabel": {"9": "unknown"}},
            [11, 33],
        ),
        (
            "age,births|41913,1|15-19,5",
            "line 2.*is a date",
            {"relabel": {"41913": "10-14"}},
            [1, 5],
        ),
        (
            "age,births|20,1|21,-999",
            'line 3.*relabel={"-999": ""}',
            {"relabel": {-999: ""}},
            [1, np.nan],
        ),
        ("age,births|20,1|21,tbc", "line 3.*relabel={'tbc'", {"relabel": {"tbc": ""}}, [1, np.nan]),
        (
            "age;births|20;1,5|21;02.Mai",
            "line 3.*is a date",
            {"relabel": {"02.Mai": "2,5"}},
            [1.5, 2.5],
        ),
        ("age,births|20,1|Twins,2|21,3", r"line 3.*ignore=\['Twins'", {"ignore": "Twins"}, [1, 3]),
        (
            "age,births|18,980|19,1.23|20,2.4",
            "line 3.*thousands",
            {"decimal": "."},
            [980, 1.23, 2.4],
        ),
        (
            "age,asfr|15,1.6|16,2.5|17,4.1",
            "line 4.*per=1000",
            {"per": 1000},
            [0.0016, 0.0025, 0.0041],
        ),
        (
            "age,births,women|20,1000,20.5",
            "more births than women.*per=0.001",
            {"per": 0.001},
            [1000],
        ),
        (
            "Births per 100000 women|Age\t2020|20\t5,123",
            "line 3.*decimal=",
            {"decimal": "."},
            [0.05123],
        ),
        ("age,Sex of child,births|20,Female,9", "line 2.*girls", {"ignore": "Sex of child"}, [9]),
        ("Births|Age,1,2,3|20,50,6,1", 'B2.*across="order"', {"across": "plurality"}, [50, 6, 1]),
        (
            "Births by duration|Age,0,1,2+|20,5,6,1",
            "B2.*across=",
            {"across": "duration"},
            [5, 6, 1],
        ),
        (
            "Births by previous children|Age,1,2+|20,5,6",
            "line 3.*across=",
            {"across": "parity"},
            [5, 6],
        ),
        (
            "Births per 1000 married women|Age,2020|20,150",
            "line 3.*not per woman",
            {"variable": "asfr"},
            [0.15],
        ),
        (
            "In thousands|age,exposure,births|20,20.5,10",
            "line 3.*per=0.001",
            {"per": 0.001},
            [20500],
        ),
        ("Women|Age,1,2+|20,8,2", 'line 3.*across="parity"', {"across": "parity"}, [8, 2]),
        ("Births|Age,2019,2015-2019|20,1,6", "overlaps.*ignore=", {"ignore": "2015-2019"}, [1]),
        (
            "Age at first marriage,births|20,1|21,2",
            "not by age",
            {"age": "Age at first marriage"},
            [1, 2],
        ),
    ],
)
def test_what_could_be_misread_is_refused_and_the_cure_works(read, text, message, cure, values):
    with pytest.raises(FertError, match=message):
        read(text)
    assert_allclose(next(iter(read(text, **cure).values())).values.ravel(), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,20,21|2020,100,500|Rates per 1000 women|2021,10,50", "line 2.*nothing says"),
        ("Age,Births,,Age,Women|15,1,,16,40|16,2,,17,50", "different labels of age.*15 and 16"),
        ("Births|age 2020 2021|20 100 110|21     510|22 300 310", "line 4: there are 2 cells"),
        ("time,age,births|2020-01,20,1|2020-02,20,2", "line 2.*'2020-01'"),
        ("age;asfr|20;1.234|21;2,345", "line 3.*another decimal mark"),
        ("year,age,births|,20,1|2020,21,2|,22,3", "line 2.*is empty"),
        ("year,age,births|2020,20,1|2020,21,2|2020,,3", "line 4.*is empty"),
        ("region,age,births|A,20,1|A,21,2|,20,3|,21,4", "line 4.*is empty"),
        ("Women|DATAFLOW,AGE,OBS_VALUE,UNIT_MULT|X,Y20,10,6", "multipliers"),
    ],
)
def test_what_no_argument_settles_is_refused(read, text, message):
    with pytest.raises(FertError, match=message):
        read(text)


def test_rows_that_look_like_headings_or_notes_are_data(read):
    ds = read("Births|Region,20,21|Country,25,30|North,1,2|Page County,3,")
    assert_allclose(ds.births, [[25, 30], [1, 2], [3, np.nan]])


def test_a_status_that_tells_rows_apart_is_a_dimension(read):
    ds = read("age,Marital status,births|20,Married,1|20,Single,2|20,Total,3")
    assert ds.births.sel(marital_status="Single").item() == 2
    assert ds.births.sum() == 3


@pytest.mark.parametrize(
    "dates", ["01.01.2020,01.01.2021", "31/12/2019,12/31/2020", "2020-07-01,2021-07-01"]
)
def test_dates_say_when_women_were_counted(read, dates):
    counts = "110,500" if "07" in dates else "100,120"
    ds = read(f"Women|age,{dates}|20,{counts}", "year,age,births|2020,20,11|2021,20,11")
    assert_allclose(ds.asfr.sel(period=2020), 0.1)


def test_groups_of_high_orders_become_one_open_class(read):
    ds = read("age,order,births|20,1,5|20,2,3|20,3-4,2|20,5+,1")
    assert ds.births_by_order.values.ravel().tolist() == [5, 3, 3]


def test_the_oldest_women_are_not_spread_over_the_young(read):
    assert read("age,women|Y20,100|Y21,100|Y_OPEN,9").women.values.tolist() == [100, 100]


def test_a_title_gives_the_order(read):
    ds = read("First births|Age,2020|20,5", "Second births|Age,2020|20,3")
    assert ds.births_by_order.values.ravel().tolist() == [5, 3]
    assert "births" in read("Live births and mean age at first birth|Age,2020|20,5")


def test_a_last_order_with_a_dash_is_open(read):
    ds = read("age,order,births|20,1,5|20,2,3|20,3-,1")
    assert ds.births_by_order.values.ravel().tolist() == [5, 3, 1]
    assert ds.parity_open[-1]


def test_a_population_is_taken_for_women_only_with_a_note(read):
    assert "women only" in read("age,births,population|20,10,200").assumed
    assert "exposure" not in read("age,births,Total population|20,10,200")


def test_an_argument_without_effect_is_refused(read):
    with pytest.raises(FertError, match="per=1000 is for rates"):
        read("age,births|20,5", per=1000)
    with pytest.raises(FertError, match="across='cohort': no headings"):
        read("age,births|20,5", across="cohort")


def test_all_faults_come_in_one_error(read):
    with pytest.raises(FertError) as caught:
        read("age,births|20,many|young,2|22,-3|23,1|23,2")
    lines = [fault.split("line ")[1][0] for fault in str(caught.value).splitlines()]
    assert sorted(lines) == list("2346")
