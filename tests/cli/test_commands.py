import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xfert
from tests.support import ROOT, loaded_by_xarray
from xfert.cli import main


def command(*argv):
    try:
        return main([str(word) for word in argv])
    except SystemExit as stop:
        return stop.code


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.nc"


def test_the_example_run_writes_one_file_and_a_table(out, capsys, simulated):
    assert command("run", "--example", "-o", out) == 0
    printed = capsys.readouterr()
    assert printed.err == ""
    assert "simulated" in printed.out
    assert "no birth order" in next(line for line in printed.out.splitlines() if "Isle" in line)
    with xr.open_datatree(out) as tree:
        assert set(tree.children) == {"period_rates", "completed"}
    root = xr.load_dataset(out)
    assert "age" not in root.dims
    assert root.attrs["method"] == "pooled"
    expected = {"tfr", "mean_age", "adjusted_tfr", "patfr", "ccf", "cohort_mean_age"}
    assert expected | {f"{name}_by_order" for name in expected} <= set(root.data_vars)
    assert all("long_name" in array.attrs for array in root.data_vars.values())
    np.testing.assert_allclose(root.tfr, simulated.fert.tfr())
    np.testing.assert_allclose(root.ccf, simulated.fert.complete().ccf)
    completed = xfert.open_dataset(out, group="completed")
    np.testing.assert_allclose(completed.fert.ccf(), root.ccf)


def test_a_report_brings_intervals(out):
    page = out.with_suffix(".html")
    assert command("run", "--example", "--countries", "Sim-West", "-o", out, "--report", page) == 0
    assert "Sim-West" in page.read_text(encoding="utf-8")
    assert xfert.open_dataset(out)["quantile"].values.tolist() == [0.1, 0.9]


def test_ratios_and_countries_choose_what_is_completed(out):
    assert (
        command("run", "--example", "-o", out, "--countries", "Sim-West", "--ppr", ".86,.82") == 0
    )
    root = xfert.open_dataset(out)
    assert root.country.values.tolist() == ["Sim-West"]
    np.testing.assert_allclose(root.ccf_by_order.sel(cohort=1995)[0, :2], [0.86, 0.86 * 0.82])


def test_a_population_without_data_does_not_stop_the_rest(simulated, out, capsys):
    source = out.with_name("in.nc")
    simulated[["asfr"]].where(simulated.country != "Sim-East").fert.to_netcdf(source)
    assert command("run", source, "-o", out, "--method", "freeze") == 0
    row = next(x for x in capsys.readouterr().out.splitlines() if "Sim-East" in x)
    assert "no year or cohort is known" in row
    assert xfert.open_dataset(out).ccf.notnull().any("cohort").sum() == 4


@pytest.mark.parametrize(
    ("cut", "results"),
    [
        (lambda ds: ds.fert.group_ages(), {"tfr", "ccf"}),
        (lambda ds: ds.sel(period=2000), {"tfr", "patfr"}),
        (lambda ds: ds.sel(period=2000, drop=True), {"tfr"}),
        (lambda ds: ds[["asfr_by_order"]].fert.to_cohort(), {"tfr", "childlessness"}),
        (lambda ds: ds[["births", "exposure"]].fert.to_lexis("triangle"), {"tfr", "ccf"}),
    ],
    ids=["groups", "one year", "no year", "cohorts", "triangles"],
)
def test_a_run_gives_what_the_data_allow(simulated, out, cut, results):
    cut(simulated.sel(country="Sim-North", drop=True)).fert.to_netcdf(out.with_name("in.nc"))
    assert command("run", out.with_name("in.nc"), "-o", out) == 0
    root = xfert.open_dataset(out)
    assert all(root[name].notnull().any() for name in results)


def test_convert_changes_the_shape_and_the_format(simulated, out):
    assert command("convert", "--example", "-o", out, "--to-lexis", "period-cohort") == 0
    xr.testing.assert_equal(xfert.open_dataset(out), simulated.fert.to_lexis("period-cohort"))
    assert command("convert", out, "-o", out.with_suffix(".zarr"), "--countries", "Sim-Isle") == 0
    assert command("convert", out.with_suffix(".zarr"), "-o", out.with_suffix(".csv")) == 0
    table = pd.read_csv(out.with_suffix(".csv"))
    assert set(table.country) == {"Sim-Isle"}


def test_a_table_is_read_with_its_options(out, capsys):
    table = out.with_name("rates.csv")
    table.write_text("year,age,asfr\n" + "".join(f"2000,{age},50\n" for age in range(15, 50)))
    assert command("info", table) == 0
    assert "1,000" in capsys.readouterr().out
    assert command("run", table, "--read", "per=1000", "-o", out) == 0
    np.testing.assert_allclose(xfert.open_dataset(out).tfr, 1.75)


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["run"], "--example"),
        (["run", "absent.txt"], "does not exist"),
        (["run", "asfrRR.txt"], "asfrRR.txt, line 1"),
        (["run", "out.nc"], "also an input"),
        (["run", "--example", "--countries", "XYZ"], "XYZ"),
        (["run", "--example", "--method", "magic"], "magic"),
        (["run", "--example", "--ppr", "high"], "numbers"),
        (["run", "--example", "--ppr", "86"], "ppr"),
        (["run", "--example", "--ppr", ".8", "--method", "freeze"], "no option 'ppr'"),
        (["run", "--example", "--report", "out.nc"], "the same file"),
        (["run", "--example", "--report", "absent/out.html"], "folder does not exist"),
        (["run", "--example", "--workers", "0"], "1 or more"),
        (["convert", "out.nc"], "also an input"),
    ],
)
def test_bad_input_gives_one_message_and_keeps_the_output(out, capsys, monkeypatch, argv, message):
    monkeypatch.chdir(out.parent)
    out.write_text("old")
    out.with_name("asfrRR.txt").write_text("<html>Please log in</html>")
    assert command(*argv, "-o", "out.nc") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert out.read_text() == "old"


def test_a_terminal_gets_a_progress_bar(out, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert command("run", "--example", "-o", out, "--method", "freeze") == 0
    assert "100%" in capsys.readouterr().err


def test_help_loads_nothing_heavy():
    argv = [sys.executable, "-X", "importtime", "-m", "xfert", "--help"]
    done = subprocess.run(argv, capture_output=True, text=True, check=True, cwd=ROOT)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "xfert.cli" in loaded
    assert not loaded & {"numba", "matplotlib", "scipy", "distributed"} - loaded_by_xarray()


def test_a_run_of_one_year_does_not_claim_to_have_completed_cohorts(out, capsys, simulated):
    year = out.with_name("year.nc")
    simulated.sel(country=["Sim-West"], period=[2010]).fert.to_netcdf(year)
    assert command("run", year, "-o", out) == 0
    assert capsys.readouterr().out.endswith("out.nc. No cohort could be completed.\n")


def test_birth_histories_are_known_by_their_names(out, capsys):
    survey = out.with_name("survey.csv")
    survey.write_text("v005,v008,v011,b3_01,b3_02\n1000000,1386,1000,1300,1270\n")
    assert command("run", survey, "-o", out) == 2
    assert "two or more clusters" in capsys.readouterr().err


def test_the_file_of_a_run_is_not_input_for_another(out, capsys):
    assert command("run", "--example", "--countries", "Sim-Isle", "-o", out) == 0
    assert command("run", out, "-o", out.with_name("again.nc")) == 2
    assert "the data that these results came from" in capsys.readouterr().err
