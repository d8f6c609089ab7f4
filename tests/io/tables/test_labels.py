import math

import pytest

from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.tables.labels import read_age, read_order, read_year
from xfert.io.tables.names import read_label, role_of


def cases(table):
    return [(text, meant) for meant, texts in table.items() for text in texts.split("|")]


@pytest.mark.parametrize(
    ("text", "meant"),
    cases({
        "15": "15|Y15|15 years|Age 15|15.0|X15|15 Jahre|15 years old|15*|age_15|15 y",
        "15-19": "15-19|15 – 19|15 to 19 years|Y15-19|15_19|Aged 15-19"
        "|15 to under 20|15-19 (a)|Y15T19|[15, 20)",
        "under 15": "under 15 years|<15|Y_LT15|14 and under|14-|≤14|Less than 15|Under 15 1|-14",
        "50+": "50+|Y_GE50|50 and over|50 years or older|>=50|50 plus|>49|50 and over 2|50+ years",
        "total": "Total|TOTAL|All ages|All ages1|Insgesamt|_T",
        "unknown": "UNK|age unknown|Not stated",
        "None": "15.5|19-15|abc|15 months|Oct-14|Median age|15,16",
    }),
)  # fmt: skip
def test_ages(text, meant):
    assert str(read_age(text)) == meant


@pytest.mark.parametrize(
    ("text", "meant"),
    cases({
        "1": "1|First child|1st|1st birth|order_1|One previous child|B1",
        "4+": "4+|GE4|Fourth or further child|4th and higher|4 or more previous children|4p",
        "0": "0|No previous children|None",
        "unknown": "UNK|Order not stated",
    }),
)  # fmt: skip
def test_orders(text, meant):
    assert str(read_order(text)) == meant


@pytest.mark.parametrize(
    ("text", "meant"),
    cases({
        "2020": "2020|2020.0|2020 2|2020p|X2020|2020 [YR2020]|2020-01-01|31.12.2020|"
        "2020/21|2,020|2020*",
        "1950-1955": "1950-1955|1950–55|X1950.1955",
        "None": "2020-03|2020Q1|20|2020.5|2020-05-30",
    }),
)  # fmt: skip
def test_years(text, meant):
    assert str(read_year(text)) == meant


@pytest.mark.parametrize(
    ("text", "meant"),
    cases({
        "births": "Births|Live births (number)|n_births|Number of live births",
        "women": "Female population|pop|Number of women",
        "exposure": "Exposure|Person-years|woman_years|Female exposure",
        "asfr": "ASFR|rate|Age-specific fertility rate|Births per 1,000 women|fertility_rate",
        None: "Stillbirths|Death rate|Male population|Crude birth rate|Births outside marriage",
    }),
)  # fmt: skip
def test_names_of_values(text, meant):
    said = read_label(text)
    plain = said.meaning and not said.rest and said.sex != "male"
    assert (said.meaning.variable if plain else None) == meant


@pytest.mark.parametrize(
    ("text", "meant"),
    cases({
        "age": "Age|AGE_GROUP|Mother's age|Age of mother|age (years)|AgeGrp|maternal_age",
        "period": "Year|TIME_PERIOD|Calendar year|yr",
        "cohort": "Cohort|birth_cohort|Mother's year of birth",
        "order": "Order|Birth order|ord_brth|BirthOrder",
        "parity": "Parity|Previous children|Number of previous live births",
        None: "Age of father|Mean age|Age-specific fertility rate",
    }),
)  # fmt: skip
def test_names_of_labels(text, meant):
    assert role_of(text) == meant


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("1 234", 1234, 1234),
        ("1'234.5", 1234.5, math.nan),
        ("1.234,5", math.nan, 1234.5),
        ("1.234", 1.234, 1234),
        ("0,123", math.nan, 0.123),
        ("1,23,456", 123456, math.nan),
        ("1.81431 bep", 1.81431, math.nan),
        ("1E-05", 1e-5, 1e-5),
        ("12 (p)", 12, 12),
        ("5%", 0.05, 0.05),
    ],
)
def test_numbers(text, point, comma):
    assert read_cell(text)[1:] == pytest.approx((point, comma), nan_ok=True)


@pytest.mark.parametrize("text", ["12k", "1.2 m", "1 2", "1e999", "inf", "1_000", "1.2.3", "٣"])
def test_what_is_not_a_number(text):
    assert read_cell(text)[0] == Kind.TEXT
