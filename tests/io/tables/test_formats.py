"""Made-up files in each form that the specifications of PC-Axis, JSON-stat and SDMX-CSV allow."""

import json
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xfert
from xfert import FertError

#: By age 20 and 21, in 2020 and 2021.
BIRTHS = [[1, 0], [np.nan, 4]]
PX = """CHARSET="ANSI";
CODEPAGE="iso-8859-2";
LANGUAGE="cs";
TITLE="Živě narození; podle "
"věku";
STUB="kraj","věk";
HEADING="rok";
VALUES("kraj")="Plzeň";
VALUES("věk")="20",
"21";
CODES("věk")="a","b";
"""
YEARS, DATA = 'VALUES("rok")="2020","2021";', 'DATA=\n1 "-"\n"....." 4;'


def read(folder, content, **options):
    (folder / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
    return xfert.read_table(folder / "data", **options)


@pytest.mark.parametrize(
    "rest",
    [
        YEARS + DATA,
        YEARS + 'DATA=1,0;".."\t4.0',
        'TIMEVAL("rok")=TLIST(A1, "2020"-"2021");' + DATA,
        'TIMEVAL("rok")=TLIST(A1),"2020","2021";' + DATA,
        YEARS + 'KEYS("kraj")=VALUES;KEYS("věk")=CODES;DATA="Plzeň","b",".." 4\n"Plzeň","a",1 0;',
    ],
)
def test_pc_axis(tmp_path, rest):
    ds = read(tmp_path, (PX + rest).encode("iso-8859-2"))
    assert_allclose(ds.births.sel(kraj="Plzeň").T, BIRTHS)


def test_pc_axis_leaves_out_rows_of_zeros_and_may_have_english(tmp_path):
    english = 'STUB[en]="region","age";HEADING[en]="year";TITLE[en]="Births";'
    keyed = 'KEYS("kraj")=VALUES;KEYS("věk")=CODES;DATA="Plzeň","b",3 4;'
    ds = read(tmp_path, PX + YEARS + english + keyed)
    assert ds.births.sel(region="Plzeň").values.T.tolist() == [[0, 0], [3, 4]]


def test_pc_axis_contents_have_their_own_units(tmp_path):
    text = """MATRIX="X";STUB="age";HEADING="what";CONTVARIABLE="what";VALUES("age")="20","21";
    VALUES("what")="Births","Mean population";UNITS("Births")="number";TITLE="Mothers";
    UNITS("Mean population")="thousands";DATA=10 0.5 30 1;"""
    assert_allclose(read(tmp_path, text).asfr, [0.02, 0.03])


DIMENSIONS = {
    "a": {
        "label": "Age",
        "category": {"index": {"x2": 1, "x1": 0}, "label": {"x1": "20", "x2": "21"}},
    },
    "t": {"category": {"index": ["2020", "2021"]}},
    "m": {"category": {"label": {"B": "Live births"}}},
}
SHAPE = {"id": ["m", "a", "t"], "size": [1, 2, 2], "role": {"time": ["t"], "metric": ["m"]}}
DATASET = {"class": "dataset", **SHAPE, "dimension": DIMENSIONS, "value": [1, 0, None, 4]}


@pytest.mark.parametrize(
    "document",
    [
        DATASET,
        DATASET | {"value": {"0": 1, "1": 0, "3": 4}, "status": {"2": ":"}},
        {"dataset": {"dimension": DIMENSIONS | SHAPE, "value": [1, 0, None, 4]}},
        {"class": "collection", "link": {"item": [DATASET, {"href": "elsewhere"}]}},
    ],
)
def test_json_stat(tmp_path, document):
    assert_allclose(read(tmp_path, json.dumps(document)).births.T, BIRTHS)


CELLS = [(20, 2020, 1), (20, 2021, 0), (21, 2020, "NaN"), (21, 2021, 4)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("DATAFLOW,AGE,MEASURE,TIME_PERIOD,OBS_VALUE,OBS_STATUS", "X:B(1.0),Y{},BIRTHS,{},{},A"),
        (
            "STRUCTURE[;],STRUCTURE_ID,ACTION,SERIES_KEY,D1: Age,TIME_PERIOD: Time,OBS_VALUE",
            "dataflow,X:B(1.0): Live births,I,A.{0},C{0}9: {0} years,{1},{2}",
        ),
        (
            "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,D1,Age,TIME_PERIOD,Time,OBS_VALUE,Value",
            "dataflow,X:B(1.0),Live births,I,C{0}9,{0} years,{1},,{2},",
        ),
    ],
)
def test_sdmx_csv(tmp_path, header, row):
    text = "\n".join([header, *(row.format(*cell) for cell in CELLS), ""])
    assert_allclose(read(tmp_path, text).births.T, BIRTHS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PX + YEARS + "DATA=1 2 3", "3 values, where its dimensions need 4"),
        (PX + YEARS, "not a whole PC-Axis"),
        (json.dumps(DATASET)[:-9], "not a whole"),
        (json.dumps(DATASET | {"size": [1, 3, 2]}), "2 categories, and the size 3"),
        ('{"error": "none"}', "no such JSON-stat dataset"),
        ("STRUCTURE,STRUCTURE_ID,ACTION,AGE,OBS_VALUE\ndataflow,X,D,Y20,1\n", "deletes data"),
    ],
)
def test_damaged_files(tmp_path, content, message):
    with pytest.raises(FertError, match=message):
        read(tmp_path, content)


def spreadsheet(path, repeats):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = [(1, text, "age", "births"), (1, number, 20, 5), (repeats, number, 21, 6)]
    table = "".join(
        f'<table:table-row table:number-rows-repeated="{n}">{"".join(map(cell.format, cells))}'
        "</table:table-row>"
        for n, cell, *cells in rows
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="A">{table}</table:table>')
    return path


def test_open_document(tmp_path):
    assert xfert.read_table(spreadsheet(tmp_path / "t.ods", 1)).births.values.tolist() == [5, 6]
    with pytest.raises(FertError, match="limits"):
        xfert.read_table(spreadsheet(tmp_path / "t.ods", 10**9))
