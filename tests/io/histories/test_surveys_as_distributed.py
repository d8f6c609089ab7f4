"""One simulated survey, written as each programme distributes its own, always reads the same."""

import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xfert
from xfert import FertError, FertWarning, read_histories
from xfert.io.histories import formats

TRUE = xfert.example("histories").isel(woman=slice(None, None, 8)).dropna("birth", how="all")
SIZE, DATES = TRUE.sizes["woman"], TRUE.child_born.values
COUNT = TRUE.child_born.count("birth").values
MOTHER, BORN = np.nonzero(~np.isnan(DATES))[0], DATES[~np.isnan(DATES)]
OWN = {name: TRUE[name].values for name in ("born", "interview", "weight", "cluster")}
OWN |= {"stratum": pd.factorize(TRUE.stratum.values, sort=True)[0] + 1, "children": COUNT}
OWN |= {"id": np.arange(SIZE) + 1}


def women(names):
    """The columns born, interview, weight, cluster, stratum, children and id, under `names`."""
    return pd.DataFrame(
        {n: v for n, v in zip(names.split(), OWN.values(), strict=True) if n != "-"}
    )


def wide(prefix, dates=DATES):
    return pd.DataFrame({prefix.format(k + 1): column for k, column in enumerate(dates.T)})


def dhs(**columns):
    frame = women("v011 v008 v005 v021 v022 v201 caseid").join(wide("b3_{:02}", -np.sort(-DATES)))
    return frame.assign(v005=frame.v005 * 1e6).assign(**columns)


def parts(dates):
    return (dates - 1) // 12 + 1900, (dates - 1) % 12 + 1


def check(h, design=True):
    for name in ("born", "interview", "child_born"):
        assert_array_equal(h[name], TRUE[name])
    assert_allclose(h.weight, TRUE.weight)
    if design:
        assert_array_equal(h.cluster, OWN["cluster"])
        assert_array_equal(h.stratum, OWN["stratum"])


def zipped(folder):
    with zipfile.ZipFile(folder / "download.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(set(folder.iterdir()) - {folder / "download.zip"}):
            archive.write(file, f"Survey Datasets/{file.name}")
        archive.writestr("Read me.txt", "About these files")
    return folder / "download.zip"


@pytest.fixture
def readstat():
    return pytest.importorskip("pyreadstat")


@pytest.mark.parametrize("name", ["IR.SAV", "IR.zsav", "IR.xpt", "IR.DTA"])
def test_formats_in_their_download(name, readstat, tmp_path, monkeypatch):
    write = getattr(readstat, "write_" + {"xpt": "xport", "DTA": "dta"}.get(name[3:], "sav"))
    write(dhs(), tmp_path / name, **({"compress": True} if "z" in name else {}))
    check(read_histories(tmp_path / name))
    check(read_histories(zipped(tmp_path)))
    monkeypatch.setattr(formats, "FILE_BYTES", 0)  # too large to unpack in memory
    check(read_histories(tmp_path / "download.zip"))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-3000])
    with pytest.raises(FertError, match="not a whole"):
        read_histories(tmp_path / name)


def test_the_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.sav").write_bytes(b"$FL2" + bytes(200))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(FertError, match=r"xfert\[survey\]"):
        read_histories(tmp_path / "a.sav")


def test_mics(readstat, tmp_path):
    keys = pd.DataFrame({"HH1": OWN["cluster"], "HH2": OWN["id"] % 5, "LN": 2})
    frame = keys.join(women("WDOB WDOI wmweight - stratum CM11 -")).assign(WM17=1)
    refused = pd.DataFrame({"HH1": [1], "HH2": 9, "LN": 1, "WM17": 4, "wmweight": 0})
    labels = {"WM17": {1: "Rempli", 4: "Refusé"}}
    readstat.write_sav(
        pd.concat([refused, frame]), tmp_path / "wm.sav", variable_value_labels=labels
    )
    readstat.write_sav(keys.iloc[MOTHER].assign(BH4C=BORN), tmp_path / "bh.sav")
    readstat.write_sav(keys, tmp_path / "hh.sav")
    h = read_histories(zipped(tmp_path))
    check(h)
    assert (h.recognised, h.source) == ("MICS", "wm.sav, bh.sav") and "WM17" in h.assumed


def test_ipums():
    frame = women("DOBCMC INTDATECMC PERWEIGHT IDHSPSU IDHSSTRATA CHEB IDHSPID")
    check(read_histories(frame.join(wide("KIDDOBCMC_{:02}").fillna(9999)).assign(SAMPLE=40406)))


def ggs():
    frame = women("- - PERSWGT - - - RESPID").assign(SEX=2, COUNTRY=401)
    frame["BORN_Y"], frame["IBORN_M"] = parts(OWN["born"])
    frame["YEAR_S"], frame["IMONTH_S"] = parts(OWN["interview"])
    year, month = parts(DATES)
    return frame.join(
        [wide("KID_Y{}", year), wide("IKID_M{}", month), wide("KID_{}", 1 * (year > 0))]
    )


def test_ggs_has_men_and_undated_children():
    men = ggs()[:50].assign(SEX=1, RESPID=lambda f: -f.RESPID, KID_Y1=1800)
    check(read_histories(pd.concat([ggs(), men])), design=False)
    with pytest.warns(FertWarning, match="number of children differs"):
        read_histories(ggs().assign(KID_1=1))


@pytest.mark.parametrize(
    "names",
    [
        "bdaycenm a_doi post_wt panel col_str",
        "cmbirth cmintvw finalwgt secu_r sest",
        "CMBIRTH CMINTVW WGTQ1Q16 SECU SEST",
        "CMBIRTH CMINTVW WGT2013_2015 SECU SEST",
    ],
)
def test_nsfg_in_fixed_columns(names, tmp_path):
    births = pd.DataFrame({"caseid": MOTHER + 1, "datend": BORN, "outcome": 1, "nbrnaliv": 1})
    for kind, frame in (("Resp", women(names + " parity caseid")), ("Preg", births)):
        np.savetxt(tmp_path / f"Fem{kind}Data.dat", frame, "%14.10g", "")
        lines = [f'_column({14 * j + 1}) float {name} %14f "a"' for j, name in enumerate(frame)]
        (tmp_path / f"Fem{kind}Setup.dct").write_text("\n".join(["dictionary {", *lines, "}"]))
    check(read_histories(tmp_path))
    file = tmp_path / "FemRespData.dat"
    file.write_bytes(file.read_bytes()[:-30])
    with pytest.raises(FertError, match="cut off"):
        read_histories(file, births=births)


@pytest.mark.parametrize("names", ["WGT2017_2019 SECU SEST", "WGT2022_2023 VECL VEST"])
def test_nsfg_with_ages_and_years_only(names):
    frame = women(f"- CMINTVW {names} PARITY CaseID").assign(
        AGER=(OWN["interview"] - OWN["born"]) // 12
    )
    births = pd.DataFrame({"CaseID": MOTHER + 1, "DATEND": parts(BORN)[0], "OUTCOME": 1})
    with pytest.warns(FertWarning) as warnings:
        h = read_histories(frame, births=births)
    assert ["twins" in str(w.message) for w in warnings] == [True, False]
    assert "six months past" in h.assumed and abs(h.born - TRUE.born).max() <= 6
    assert_array_equal(parts(h.child_born.values)[0], parts(DATES)[0])
    assert np.ptp(np.bincount((h.child_born.values[COUNT > 0, 0] % 12).astype(int))) < 20
    assert {"weight", "cluster", "stratum"} < set(h)


def test_years_and_months_by_argument():
    frame = ggs().rename(columns=lambda name: "x" + name).drop(columns=["xSEX", "xCOUNTRY"])
    options = {"born": ("xBORN_Y", "xIBORN_M"), "interview": ("xYEAR_S", "xIMONTH_S")}
    options |= {"weight": "xPERSWGT", "child_born": [("xKID_Y*", "xIKID_M*")]}
    check(read_histories(frame, **options), design=False)
    frame["xIBORN_M"] = pd.to_datetime(
        frame.xIBORN_M.map("{:.0f}".format), format="%m"
    ).dt.month_name()
    frame.loc[0, "xIBORN_M"] = "don't know"
    h = read_histories(frame, **options)
    assert_array_equal(h.born[1:], TRUE.born[1:])
    assert parts(h.born[0])[0] == frame.xBORN_Y[0] and "1 dates of born have no month" in h.assumed
    with pytest.warns(FertWarning, match="800 of 800 dates of born have a year but no month"):
        read_histories(frame.assign(xIBORN_M="spring"), **options)


def test_one_long_table():
    births = pd.DataFrame({"id": MOTHER + 1, "child_dob": BORN, "sex": np.arange(BORN.size) % 2})
    rows = women("born interview weight cluster stratum - id").merge(births, how="left")
    check(read_histories(rows))
    keyed = rows.assign(house=rows.id // 7, line=rows.id % 7).drop(columns="id")
    check(read_histories(keyed, id=["house", "line"]))
    with pytest.raises(FertError, match=r"differs from an earlier row.*whole key with id="):
        read_histories(keyed, id="house")


@pytest.mark.parametrize(
    ("name", "role"),
    [
        *((name, "weight") for name in ("PERWEIGHT", "wt", "fwt", "pweight", "FACTOR", "peso")),
        *((name, "cluster") for name in ("sdmvpsu", "UPM", "cluster_no", "repwt1")),
        *((name, "stratum") for name in ("ESTRATO", "varstrata")),
    ],
)
def test_a_column_of_the_design_is_never_passed_over(name, role):
    frame = women("born interview - - - - -").join(wide("birth{}")).assign(**{name: OWN["cluster"]})
    with pytest.warns(FertWarning, match=f"'{name}' may be.*{role}=False"):
        read_histories(frame)
    assert role not in read_histories(frame, **{role: False})
    assert role in read_histories(frame, **{role: name})


def test_other_suspects(tmp_path):
    frame = women("born interview - cluster - - -").join(wide("birth{}"))
    read_histories(frame.assign(birth_weight=OWN["id"], strategy=OWN["id"], sex="f"))
    for columns, message in [
        ({"sex": OWN["id"] % 2}, "'sex' may say who belongs"),
        (
            {"weight": 60 + OWN["id"] % 9, "finalwt": OWN["id"]},
            "'finalwt' may be.*'weight' is used",
        ),
        ({"wave": OWN["id"] % 2}, "pooled surveys.*survey="),
        ({"ever_married": 1}, "sample of ever-married"),
        ({"marriage_date": OWN["born"] + 170}, "every woman has married"),
        ({"weight": np.nan}, "'weight' is empty"),
    ]:
        with pytest.warns(FertWarning, match=message):
            read_histories(frame.assign(**columns))
    labels = {"q9": "Final sample weight"}
    frame.assign(q9=OWN["id"]).to_stata(tmp_path / "a.dta", variable_labels=labels)
    with pytest.warns(FertWarning, match="'q9' may be a sample weight"):
        read_histories(tmp_path / "a.dta")


@pytest.mark.parametrize("name", ["a.dta", "a.sav"])
def test_value_labels_hide_nothing(name, readstat, tmp_path):
    labels = {"v020": {1: "femmes non célibataires"}, "v022": dict.fromkeys(range(5), "a stratum")}
    labels |= {"v024": {0: "North", 1: "Other", 2: "Other"}, "v201": {0: "none"}}
    frame = dhs(v020=1, v024=OWN["id"] % 4)
    getattr(readstat, "write_" + name[2:])(frame, tmp_path / name, variable_value_labels=labels)
    with pytest.warns(FertWarning, match="ever-married"):
        h = read_histories(tmp_path / name)
    check(h)
    assert h.v024.values[:4].tolist() == ["Other (1)", "Other (2)", "3", "North"]
    assert_array_equal(h.v201, COUNT)
    with pytest.warns(FertWarning, match="ever-married"):
        read_histories(dhs(v020="Ever married sample"))


def test_empty_design_columns_give_way():
    check(read_histories(dhs(v021=0, v001=OWN["cluster"], v022=np.nan, v023=OWN["stratum"])))
    assert "all_women_factor" not in read_histories(dhs(awfactt=np.nan))


def test_women_who_never_entered():
    married = np.where(OWN["id"] % 2, OWN["born"] + 180, np.nan)
    h = read_histories(dhs(v509=married, awfactt=150), entry="v509")
    marital = read_histories(dhs(v509=married)).fert.survey_rates(marital=True)
    assert_allclose(h.fert.tabulate(window=36, age_width=5).exposure, marital.exposure)
    with pytest.warns(FertWarning, match="'start' is empty for 400 women, who count from birth"):
        read_histories(dhs(start=married), entry="start")


def shifted(months, **columns):
    frame = dhs(**columns)
    dated = frame.filter(regex="v011|v008|b3_").columns
    return frame.assign(**(frame[dated] + months))


def test_pooled_surveys_keep_what_is_their_own():
    """Their clusters, strata and identifiers all coincide."""
    town = np.where(OWN["stratum"] % 2, "rural", "urban")
    frames = [
        shifted(0, v000="KE7", v025=town),
        shifted(-92, v000="ET7", v025=town, awfactt=200, awfactu=400),
        shifted(681, v000="NP7", v025=town).rename(columns={"v022": "v023"}),
    ]
    with pytest.raises(FertError, match="another calendar"):
        read_histories(pd.concat(frames))
    calendars = [None, "ethiopian", "nepali"]
    apart = [read_histories(f, calendar=c) for f, c in zip(frames, calendars, strict=True)]
    one = TRUE.fert.survey_rates()
    for h in (read_histories(pd.concat(frames), calendar="ethiopian"), xr.concat(apart, "woman")):
        rates = h.fert.survey_rates(by="v000")
        assert rates.replicates == 3 * one.replicates
        assert_allclose(rates.tfr, float(one.tfr) * np.array([0.5, 1, 1]))
        assert_allclose(rates.tfr_se, float(one.tfr_se) * np.array([0.5, 1, 1]))
        both = h.fert.survey_rates(by=["v000", "v025"]).tfr
        assert_allclose(both[0], both[1] / 4)


def test_surveys_that_nothing_names_stay_apart():
    later = shifted(60, v000="BD7")
    for h in (
        read_histories(pd.concat([dhs(v000="BD7"), later])),
        xr.concat([read_histories(dhs()), read_histories(shifted(1))], "woman"),
    ):
        assert h.fert.survey_rates().replicates == 320


def test_calendars_by_survey():
    frame = pd.concat([dhs(survey="a"), shifted(-92, survey="b")])
    assert np.ptp(read_histories(frame, calendar={"b": "ethiopian"}).interview.values) == 0
    with pytest.warns(FertWarning, match="applied to all the surveys"):
        read_histories(frame, calendar="ethiopian")
    with pytest.raises(FertError, match="calendar names 'c'"):
        read_histories(frame, calendar={"c": "nepali"})


def truncated():
    frame = dhs()
    births = frame.filter(like="b3_")
    return frame.assign(**births.where(births.ge(frame.v008 - 72, axis=0)))


@pytest.mark.parametrize("options", [{}, {"truncated": 72}])
def test_truncated_histories_give_what_they_can_and_no_more(options):
    h = read_histories(truncated(), **options)
    same = {"window": 36, "ages": (15, 49), "last_duration": 3}
    with pytest.warns(FertWarning, match="durations are known up to 3 years"):
        counts = h.fert.tabulate(**same | {"last_duration": 10})
    assert counts.fert.period_progression().status == xfert.schema.Status.UNFINISHED
    xr.testing.assert_allclose(counts, TRUE.fert.tabulate(**same))
    assert_allclose(h.fert.survey_rates().ceb, TRUE.fert.survey_rates().ceb)
    assert h.fert.tabulate(last_duration=0).period[0] == 2014
    cohorts = {"period_width": None, "last_duration": 2}
    true = TRUE.fert.parity_cohorts(periods=(2014, 2019), **cohorts)
    assert_allclose(h.fert.parity_cohorts(**cohorts).progressed, true.progressed)
    with pytest.warns(FertWarning, match="go back only 72 months"):
        h.fert.survey_rates(window=120)


def test_truncation_is_not_guessed_wrongly():
    with pytest.warns(FertWarning, match="no count of children ever born"):
        read_histories(truncated().drop(columns="v201"))
    for frame in (dhs(), truncated()):
        with pytest.warns(FertWarning, match="number of children differs"):
            assert "known_from" not in read_histories(frame.filter(regex="^v|b3_01"))


def wide_text(**options):
    others = pd.DataFrame(7, range(SIZE), [f"s{i}" for i in range(200)]).assign(s5="a, b; c")
    region = np.where(OWN["id"] % 2, "Süd", "Nord, Ost")
    return others.join(dhs(v024=region)).to_csv(index=False, **options)


@pytest.mark.parametrize(
    ("content", "by_column"),
    [
        (lambda: wide_text().encode("utf-8-sig"), True),
        (lambda: wide_text(sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"), True),
        (lambda: ("A title\n\n" + wide_text(quoting=1, na_rep="NA") + "\n").encode(), True),
        (lambda: wide_text().replace(".0,", ",").encode(), True),
        (lambda: wide_text().replace(',"', ', "').encode(), True),
        (lambda: (wide_text() + "Source: simulated\n").encode(), False),
    ],
)
def test_wide_text(content, by_column, tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_bytes(content())
    if by_column:
        monkeypatch.delattr(formats, "load_sheet")
    h = read_histories(zipped(tmp_path), columns=["s0"])
    check(h)
    assert set(h.v024.values) == {"Süd", "Nord, Ost"} and "s0" in h and "s1" not in h


def test_faults_in_wide_text(tmp_path):
    (tmp_path / "a.csv").write_text(wide_text()[:-100], encoding="utf-8")
    with pytest.raises(FertError, match=r"line 801.*cut off"):
        read_histories(tmp_path / "a.csv")
    lines = wide_text().splitlines()
    lines[4] = "  \n" + lines[4].replace("1441.0", "")
    (tmp_path / "a.csv").write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(FertError, match=r"out.\n[^\n]*line 6: the interview is missing.$"):
        read_histories(tmp_path / "a.csv")
