"""The same simulated table and HFD file, saved in each of the ways that people save them."""

import re
import unicodedata

import pytest
import xarray as xr

import xfert
from xfert import FertError

ROWS = [f"{y},{a},{1200 + a + y % 2}.25" for y in (2000, 2001) for a in (20, 21, 22)]
SAMPLES = {
    "t.csv": "\n".join(["country,year,age,births", *(f"Côte Vuë,{row}" for row in ROWS), ""]),
    "birthsRR.csv": "\n".join(
        ["Simulated", "Last modified: 01/02/2020", "Code,Year,Age,Total"]
        + [f"CÔTÉ,{row}" for row in ROWS]
        + [""]
    ),
}
FULL_WIDTH = {ord(c): ord(c) + 0xFEE0 for c in "0123456789."}


def numbers(text, spell):
    return re.sub(r"\d+\.25", lambda found: spell(float(found[0])), text)


def european(text, thousands):
    marks = {ord(","): thousands, ord("."): ","}
    return numbers(text.replace(",", ";"), lambda n: f"{n:,}".translate(marks))


def with_remarks(text):
    return re.sub("(births|Total)\n", r"\1,remarks\n", text).replace(".25\n", ".25,checked\n")


SPELLINGS = {
    "a byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: t.encode("utf-16-le"),
    "Windows-1252": lambda t: t.encode("cp1252"),
    "one Windows-1252 byte": lambda t: re.sub(
        b"\xc3(.)", lambda m: bytes([m[1][0] + 64]), t.encode(), count=1
    ),
    "separate accents": lambda t: unicodedata.normalize("NFD", t),
    "Windows line ends": lambda t: t.replace("\n", "\r\n"),
    "old Mac line ends": lambda t: t.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "decimal commas": lambda t: european(t, ""),
    "thousands points": lambda t: european(t, "."),
    "thousands spaces": lambda t: european(t, "\xa0"),
    "thousands commas": lambda t: numbers(t, lambda n: f'"{n:,}"'),
    "exponents": lambda t: numbers(t, lambda n: f"{n:.5E}"),
    "full-width digits": lambda t: numbers(t, lambda n: str(n).translate(FULL_WIDTH)),
    "quotes": lambda t: re.sub(r"[^,\n]+", r'"\g<0>"', t),
    "stray spaces": lambda t: t.replace(",", " , "),
    "capitals": lambda t: re.sub("year|age|births|total", lambda m: m[0].upper(), t, flags=re.I),
    "empty rows": lambda t: t.replace(".25\n", ".25\n,,,\n\n"),
    "a title and a footer": lambda t: f"My copy\n\n{t}\nSource: simulated,2024\nChecked in May\n",
    "a column of remarks": with_remarks,
}


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return (xfert.read_table if name == "t.csv" else xfert.read_hfd)(folder / name, **options)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same(tmp_path, name, spelling):
    clean = read(tmp_path, name, SAMPLES[name])
    assert clean.births.values.ravel().tolist() == [float(row[8:]) for row in ROWS]
    xr.testing.assert_equal(read(tmp_path, name, SPELLINGS[spelling](SAMPLES[name])), clean)


def test_three_decimals_before_an_exponent_are_not_thousands(tmp_path):
    ds = read(tmp_path, "t.csv", "age,births\n2.0E+01,1.205E+02\n")
    assert ds.births.sel(age=20) == 120.5


@pytest.mark.parametrize(
    "text",
    ["age;births\n20;1\xa0200,5\n", "Table 3\nage\tbirths\n20\t1200.5\nNote 1\nSee page 2\n"],
)
def test_the_delimiter_of_a_very_short_table(tmp_path, text):
    assert read(tmp_path, "t.csv", text).births.item() == 1200.5


def test_cells_stay_text_in_every_chunk_of_a_long_file(tmp_path, monkeypatch):
    monkeypatch.setattr("xfert.io.cells.delimited._CHUNK_CELLS", 1)
    rows = "".join(f"{i:03};20;{999 if i < 199 else 1.234}\n" for i in range(200))
    with pytest.raises(FertError, match=r"line 201.*decimal="):
        read(tmp_path, "t.csv", "country;age;births\n" + rows)
    ds = read(tmp_path, "t.csv", "country;age;births\n" + rows, decimal=",")
    assert ds.births.sel(country=["099", "199"]).values.tolist() == [[999], [1234]]


def test_the_ages_can_stand_last(tmp_path):
    ds = read(tmp_path, "t.csv", "2021,2020,Age\n0.3,0.1,20\n0.4,0.2,21\n")
    assert ds.asfr.values.tolist() == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize(
    ("label", "encoding"), [("Страна", "cp1251"), ("模拟国家", "gbk"), ("シムランド", "cp932")]
)
def test_another_script_is_not_garbled(tmp_path, label, encoding):
    content = f"country,age,births\n{label},20,1\n".encode(encoding)
    with pytest.raises(FertError, match=r"line 2.*encoding="):
        read(tmp_path, "t.csv", content)
    assert read(tmp_path, "t.csv", content, encoding=encoding).country == label


def test_a_table_without_values_is_refused(tmp_path):
    with pytest.raises(FertError, match=r"C2.*formulas"):
        read(tmp_path, "t.csv", "year,age,births\n2020,20,\n2020,21,\n")


@pytest.mark.parametrize(("decimal", "births"), [(".", 1.234), (",", 1234)])
def test_an_hfd_count_that_could_be_thousands(tmp_path, decimal, births):
    text = "Simulated\nLast modified: 01/02/2020\nCode;Year;Age;Total\nSIM;2000;20;1.234\n"
    with pytest.raises(FertError, match=r"D4.*decimal="):
        read(tmp_path, "birthsRR.csv", text)
    assert read(tmp_path, "birthsRR.csv", text, decimal=decimal).births.item() == births
