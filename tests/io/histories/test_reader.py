"""Layouts, dates and codes of birth histories, and what is said about faulty ones."""

import datetime
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xfert
from tests.lifelines import NAN, month
from xfert import FertError, FertWarning, read_histories

BORN = [month(1980, 3), month(1990, 12), month(1985, 7)]
BIRTHS = [
    [month(2004, 5), month(2010, 1), month(2010, 1)],
    [NAN, NAN, NAN],
    [month(2015, 11), NAN, NAN],
]


def dhs(**columns):
    """Three women, with the latest birth first."""
    births = -np.sort(-np.array(BIRTHS), axis=1)
    own = {"caseid": ["1 1 2", "1 3 2", "2 1 1"], "v005": [500_000, 1_000_000, 1_500_000]}
    own |= {"v008": month(2020, 2), "v011": BORN, "v021": [1, 1, 2], "v022": 1, "v201": [3, 0, 1]}
    return pd.DataFrame(own | {f"b3_0{k + 1}": births[:, k] for k in range(3)} | columns)


def tables():
    women = pd.DataFrame({"id": [7, 8, 9], "born": BORN, "interview": month(2020, 2)})
    dates = [BIRTHS[0][1], BIRTHS[2][0], BIRTHS[0][0], BIRTHS[0][2]]
    return women, pd.DataFrame({"mother": [7, 9, 7, 7], "date": dates})


def check(h):
    assert_array_equal(h.born, BORN)
    assert_array_equal(h.interview, [month(2020, 2)] * 3)
    assert_array_equal(h.child_born, BIRTHS)
    assert h.precision == "month"


def test_dhs_names():
    h = read_histories(dhs(V025=["urban", "rural", "Urban"], awfactt=[100, 250, 110]))
    check(h)
    assert h.weight.values.tolist() == [0.5, 1, 1.5]
    assert h.all_women_factor.values.tolist() == [1, 2.5, 1.1]
    assert h.cluster.values.tolist() == [1, 1, 2]
    assert h.v025.values.tolist() == ["urban", "rural", "urban"]
    assert "born=v011" in h.attrs["columns"]
    assert "weight" not in read_histories(dhs(), weight=False)


@pytest.mark.parametrize("child_born", ["kid", "kid*", ["kid3", "kid1", "kid2"]])
def test_other_names_by_argument(child_born):
    names = {"v011": "Geb", "v008": "Datum", "v005": "w", "v021": "Ort"}
    frame = dhs().rename(columns=names | {f"b3_0{k}": f"kid{k}" for k in (1, 2, 3)})
    h = read_histories(
        frame, born="geb", interview="Datum", child_born=child_born, weight="w", cluster="Ort"
    )
    check(h)
    assert h.weight[0] == 500_000 and h.cluster.values.tolist() == [1, 1, 2]


def test_a_table_of_births():
    women, births = tables()
    check(read_histories(women, births=births))
    check(read_histories(women.set_index("id"), births=births.astype({"mother": str})))
    deliveries = births[:3].assign(babies=[2, 1, 1]).rename(columns={"mother": "m", "date": "d"})
    check(read_histories(women, births=deliveries, id=("id", "m"), child_born="d"))
    joined = pd.concat([births, pd.DataFrame({"mother": [8], "date": [NAN]})])
    check(read_histories(women, births=joined, no_birth=""))


def test_pregnancies():
    women, births = tables()
    rows = births[:3].assign(nbrnaliv=[2, 9, 1], outcome=1).rename(columns={"date": "datend"})
    rows.loc[3] = [8, month(2012), NAN, 4]
    h = read_histories(women, births=rows)
    check(h)
    assert "1 pregnancies whose outcome is not 1" in h.assumed and "unknown number" in h.assumed
    with pytest.warns(FertWarning, match="every row is read as a live birth"):
        read_histories(women, births=births.assign(outcome=["live", "still", "live", "live"]))


def first_day(code):
    return datetime.date(1900 + (int(code) - 1) // 12, (int(code) - 1) % 12 + 1, 1)


def spelled(spell):
    frame = dhs()
    dated = ["v008", "v011", "b3_01", "b3_02", "b3_03"]
    return frame.assign(**{c: frame[c].map(spell, na_action="ignore") for c in dated})


@pytest.mark.parametrize(
    "spell",
    [
        lambda code: int(f"{first_day(code):%Y%m}"),
        lambda code: f"{first_day(code):%Y-%m}",
        lambda code: f"{first_day(code):%m/%Y}",
        lambda code: f"{first_day(code):%B %Y}",
    ],
)
def test_months_in_other_spellings(spell):
    check(read_histories(spelled(spell)))


@pytest.mark.parametrize(
    "form", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%Y%m%d", "%b %d, %Y"]
)
def test_days(form):
    def spell(code):
        day = first_day(code).replace(day=17)
        return day.strftime(form) if form else pd.Timestamp(day)

    h = read_histories(spelled(spell))
    assert h.precision == "exact"
    assert_array_equal(h.child_born, np.array(BIRTHS) + 0.5)


def test_a_day_that_could_be_a_month():
    frame = spelled(lambda code: f"{first_day(code):%d/%m/%Y}")
    with pytest.raises(FertError, match=r"day or the month first.*dates='%d/%m/%Y'"):
        read_histories(frame)
    assert_array_equal(read_histories(frame, dates="%d/%m/%Y").child_born, BIRTHS)


def test_decimal_years():
    h = read_histories(spelled(lambda code: 1900 + (code - 0.75) / 12))
    assert h.precision == "exact" and "dates='years'" in h.assumed
    assert_array_equal(h.child_born, np.array(BIRTHS) + 0.25)


@pytest.mark.parametrize(
    "spell",
    [
        lambda code: np.round(1900 + (code - 1) / 12, 2),
        lambda code: np.round(1900 + (code - 0.5) / 12, 3),
        lambda code: pd.Timestamp(first_day(code).replace(day=15)),
    ],
)
def test_months_in_disguise(spell):
    true = xfert.example("histories").isel(woman=slice(200))
    frame = pd.DataFrame(true.child_born.values).add_prefix("birth")
    frame = frame.assign(born=true.born, interview=true.interview).map(spell, na_action="ignore")
    h = read_histories(frame)
    assert h.precision == "month"
    assert_array_equal(h.child_born, true.child_born.dropna("birth", how="all"))


def test_whole_years_are_not_decimal_years():
    frame = pd.DataFrame({"born": range(1970, 1982), "birth1": [2005, NAN] * 6})
    with pytest.warns(FertWarning, match="whole year"):
        read_histories(frame, interview=2020)


@pytest.mark.parametrize(
    "interview", ["2020-02-20", datetime.date(2020, 2, 3), 2020.1, 1442, np.int64(1442)]
)
def test_one_interview_for_all(interview):
    check(read_histories(dhs().drop(columns="v008"), interview=interview))


@pytest.mark.parametrize("code", [0, -9, 9999, ".", "NA"])
def test_codes_for_no_birth(code):
    check(read_histories(dhs().astype(object).fillna(code).drop(columns="v201")))


def test_a_code_that_may_be_an_unknown_date_is_not_guessed():
    frame = dhs(b3_02=[BIRTHS[0][1], NAN, 9999], v201=[3, 0, 2])
    with pytest.raises(FertError, match=r"row 2: a birth comes after the interview.*no_birth="):
        read_histories(frame)
    check(read_histories(frame.drop(columns="v201"), no_birth=[9999, "none"]))


def test_a_register():
    frame = dhs(entry=[month(2008), NAN, NAN], exit=[month(2012), month(2019), month(2020)])
    counts = read_histories(frame.drop(columns="v008")).isel(woman=0).fert.tabulate()
    assert counts.unweighted_exposure.sum() == pytest.approx(4)
    assert counts.unweighted_births_by_order.sum(["period", "age", "duration"]).values.tolist() == [
        0, 1, 1, 0, 0
    ]  # fmt: skip
    with pytest.raises(FertError, match=r"row 1: exit is empty.*interview="):
        read_histories(frame.drop(columns="v008").assign(exit=[1400, NAN, 1400]))


@pytest.mark.parametrize("name", ["a.csv", "a.dta", "old.dta", "a.parquet", "a.xlsx", "a.dta.gz"])
def test_formats(name, tmp_path):
    frame, path = dhs(v025=pd.Categorical(["urban", "rural", "urban"])), tmp_path / name
    if ".dta" in name:
        frame.to_stata(path, write_index=False, version=114 if "old" in name else 118)
    else:
        getattr(frame, "to_" + name[2:].replace("xlsx", "excel"))(path, index=False)
    xr.testing.assert_equal(read_histories(path), read_histories(frame))


def test_a_dhs_download_with_thousands_of_columns(tmp_path):
    extra = pd.DataFrame(1, index=range(3), columns=[f"s{i}" for i in range(2000)])
    pd.concat([dhs(v025=1), extra], axis=1).to_stata(tmp_path / "ZZIR.DTA", write_index=False)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "ZZIR.DTA", "ZZIR.DTA")
        archive.writestr("ZZIR.DO", "label data")
    h = read_histories(tmp_path / "a.zip", columns=["s7"])
    check(h)
    assert {"s7", "v025"} <= set(h) and "s8" not in h


def test_netcdf_keeps_histories_and_spares_the_input(tmp_path):
    dhs(v025=["urban", "rural", "urban"]).to_csv(tmp_path / "a.csv", index=False)
    h = read_histories(tmp_path / "a.csv")
    h.fert.to_netcdf(tmp_path / "a.nc")
    back = xfert.open_dataset(tmp_path / "a.nc")
    xr.testing.assert_equal(back.fert.tabulate(by="v025"), h.fert.tabulate(by="v025"))
    with pytest.raises(FertError, match="input"):
        h.fert.tabulate().fert.to_table(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"b3_03": [900, NAN, NAN]}, "line 2: a birth comes before the mother's own"),
        ({"b3_01": [1321, NAN, 1443]}, "line 4: a birth comes after the interview"),
        ({"b3_03": [1000, NAN, NAN]}, "line 2: the mother is under 8"),
        ({"v011": [963, NAN, 1027]}, "line 3: the woman's date of birth is missing"),
        ({"v008": [1442, 1000, 1442]}, "line 3: the interview comes before"),
        ({"v011": [963, 1e9, 1027]}, "line 3: born is not a date"),
        ({"v005": [1, -1, NAN]}, "lines 3, 4: weight is missing or below 0"),
        ({"awfactt": [100, 50, 100]}, "line 3: all_women_factor is missing or below 1"),
        ({"entry": [NAN, 1500, NAN]}, "line 3: entry comes after"),
        ({"b3_01": [1321, "soon", 1391]}, r"line 3, column 8 \(H3\): 'soon' is not a number"),
    ],
)
def test_faults_name_their_lines(columns, message, tmp_path):
    dhs(**columns).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(FertError, match=message):
        read_histories(tmp_path / "a.csv")


def test_all_faults_come_at_once_and_nothing_is_dropped_silently():
    frame = dhs(b3_03=[900, NAN, NAN], v005=[1, -1, 1])
    with pytest.raises(FertError, match=r"(?s)invalid='drop'.*row 1: weight.*row 0: a birth"):
        read_histories(frame)
    with pytest.warns(FertWarning, match=r"(?s)2 women were left out.*row 1.*row 0"):
        h = read_histories(frame, invalid="drop")
    assert h.born.values.tolist() == BORN[2:] and h.women_left_out == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w, b: (w, b.assign(mother=[7, 5, 7, 7])), "row 1: the mother is not in the table"),
        (lambda w, b: (w.assign(id=[7, 9, 9]), b), "row 2: the identifier is missing or repeats"),
        (
            lambda w, b: (w, b.assign(date=[1321, NAN, 1253, 1500])),
            "(?s)row 3.*after.*row 1.*missing",
        ),
        (lambda w, b: (w, b.assign(babies=[1, 1, 99, 1])), "row 2: the number of babies"),
        (lambda w, b: (w, pd.concat([b] * 14)), "more than 40 births"),
        (lambda w, b: (w, b.drop(columns="mother")), "Name it with id="),
        (lambda w, b: (w, b[:0]), "has no rows"),
    ],
)
def test_faults_in_a_table_of_births(change, message):
    women, births = change(*tables())
    with pytest.raises(FertError, match=message):
        read_histories(women, births=births)


@pytest.mark.parametrize(
    ("calendar", "ahead", "sign", "message"),
    [
        ("nepali", 681, {}, "in the future"),
        ("ethiopian", -92, {"v000": "ET7"}, "v000 ET use the 'ethiopian'"),
        ("persian", -255, {"v007": 1398}, "a Persian one"),
    ],
)
def test_other_calendars(calendar, ahead, sign, message):
    frame = spelled(lambda code: code + ahead).assign(**sign)
    with pytest.raises(FertError, match=f"another calendar.*{message}.*calendar="):
        read_histories(frame)
    check(read_histories(frame, calendar=calendar))


def test_buddhist_years_and_mixed_calendars():
    with pytest.raises(FertError, match="another calendar"):
        read_histories(spelled(lambda code: 2443 + code / 12))
    with pytest.raises(FertError, match="calendar"):
        read_histories(dhs(v011=np.array(BORN) - 681))


def test_samples_that_are_not_of_all_women():
    mothers = pd.concat([dhs().query("v201 > 0")] * 6).drop(columns="caseid")
    with pytest.warns(FertWarning, match="mothers only.*too high"):
        read_histories(mothers)
    with pytest.raises(FertError, match=r"one row a birth.*mothers only"):
        read_histories(mothers.rename(columns={"b3_01": "b3"}).drop(columns=["b3_02", "b3_03"]))
    with pytest.warns(FertWarning, match="ever-married"):
        read_histories(dhs(v020=1))
    with pytest.warns(FertWarning, match="row 0: the number of children differs"):
        read_histories(dhs().drop(columns="b3_03"))
    with pytest.warns(FertWarning, match="row 2: the identifier repeats"):
        read_histories(dhs(caseid=["a", "b", "a"]))


def test_a_column_of_parities_in_classes_is_only_a_label():
    h = read_histories(dhs(parity=["2+", "0", "1"]).drop(columns="v201"))
    assert h.parity_.values.tolist() == ["2+", "0", "1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"born": "dob"}, "born='dob' is not a column.*v011"),
        ({"interview": "when"}, "interview='when' is not a column"),
        ({"interview": 19999}, "is not a date"),
        ({"child_born": "kid*"}, "No columns of children"),
        ({"child_born": "v*"}, "one of the woman's own columns"),
        ({"child_born": 3}, "child_born=3 is not a column"),
        ({"dates": "julian"}, "Choose one of"),
        ({"calendar": "lunar"}, "Choose one of"),
        ({"invalid": "ignore"}, "Choose one of"),
        ({"columns": ["v999"]}, "not a column"),
        ({"births": 3}, "Expected a path or a DataFrame"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FertError, match=message):
        read_histories(dhs(), **options)
