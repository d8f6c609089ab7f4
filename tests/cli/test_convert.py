"""`xfert convert` between all formats, and `xfert run` on published tables."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.support import shared
from xfert.cli import main
from xfert.io.detect import read_any

FORMATS = ["a.nc", "a.zarr", "a.csv", "a.tsv.gz", "a.xlsx", "hfd"]


def command(*argv):
    return main([str(word) for word in argv])


def convert(source, target, *more):
    return command("convert", source, "-o", target, *["--hfd"] * (target.name == "hfd"), *more)


@pytest.fixture
def ds(simulated):
    ds = simulated[["asfr", "asfr_by_order"]].sel(period=[2010, 2011]).isel(country=[0, 2])
    return ds.assign_coords(country=["AAA", "BBB"])


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "in" / "rates.csv"
    path.parent.mkdir()
    path.write_text(
        "year,age,asfr\n" + "".join(f"2000,{a}-{a + 4},0.05\n" for a in range(15, 50, 5))
    )
    return path


def test_every_format_is_written_and_read(ds, tmp_path):
    ds.fert.to_table(source := tmp_path / "start.csv")
    for name in FORMATS:
        assert convert(source, tmp_path / name) == 0
        source = tmp_path / name
        back = read_any([source])
        assert back.lexis == ds.lexis
        for variable in ds.data_vars:
            assert_allclose(
                back[variable].transpose(*ds[variable].dims), ds[variable], rtol=0, atol=1e-9
            )


def test_the_data_are_changed_on_the_way(table, tmp_path):
    out = tmp_path / "out.csv"
    assert convert(table, out, "--split-ages", "--to-lexis", "period-cohort", "--decimal", ",") == 0
    assert ";" in out.read_text()
    back = xfert.read_table(out)
    assert (back.lexis, np.diff(back.age).max()) == ("period-cohort", 1)
    assert_allclose(back.fert.tfr(), 1.75, rtol=1e-3)
    assert (
        command("convert", "--example", "-o", out, "--by", "cohort", "--countries", "Sim-Isle") == 0
    )
    assert xfert.read_table(out).asfr.dims == ("country", "cohort", "age")


def test_arguments_reach_the_reader(tmp_path):
    (tmp_path / "t.csv").write_text("Ikä;2020;x\nOct-14;1.234;1\n15-19;999;2\n", encoding="utf-8")
    options = ["age=Ikä", "births=2020", "decimal=,", "period=2020", "ignore=x"]
    argv = [
        word for option in (*options, "relabel={'Oct-14': '10-14'}") for word in ("--read", option)
    ]
    assert convert(tmp_path / "t.csv", tmp_path / "out.nc", *argv) == 0
    assert xfert.open_dataset(tmp_path / "out.nc").births.values.tolist() == [[1234, 999]]


@pytest.mark.parametrize("name", FORMATS)
def test_an_input_is_never_replaced(ds, tmp_path, capsys, name):
    ds.fert.to_netcdf(tmp_path / "start.nc")
    assert convert(tmp_path / "start.nc", tmp_path / name) == 0
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert convert(tmp_path / name, tmp_path / name) == 2
    assert "input" in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_nor_is_a_file_of_an_input_folder_or_a_link_to_one(table, tmp_path):
    before = table.read_text()
    (tmp_path / "link.csv").symlink_to(table)
    assert convert(table.parent, table, "--split-ages") == 2
    assert command("run", table.parent, "-o", table) == 2
    assert convert(table, tmp_path / "link.csv") == 2
    assert table.read_text() == before


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["-o", "out.doc"], "not known"),
        (["-o", "absent/out.nc"], "does not exist"),
        (["-o", "out.nc", "--decimal", ","], "--read decimal="),
        (["-o", "out", "--hfd"], "split_ages"),
    ],
)
def test_refusals_leave_nothing(table, capsys, monkeypatch, argv, message):
    monkeypatch.chdir(table.parent)
    assert command("convert", table, *argv) == 2
    assert message in capsys.readouterr().err
    assert list(table.parent.iterdir()) == [table]


@pytest.mark.parametrize(
    ("names", "more", "where", "tfr"),
    [
        (
            ["eurostat_demo_frate.tsv"],
            ["--countries", "SE", "AD"],
            {"country": "SE", "period": 2020},
            1.66865,
        ),
        (["finland_2023_by_order.csv"], [], {"period": 2023}, 1.265439),
        (["destatis_12612-0008.csv"], [], {"period": 2023}, 1.3541),
        (["ons_rates_by_age_group.csv"], [], {"period": 2014}, 1.8305),
        (
            ["wpp2019_percentASFR.txt", "wpp2019_tfr.txt"],
            ["--countries", "Canada"],
            {"country": "Canada", "period": 2015},
            1.525,
        ),
    ],
)
def test_a_run_on_each_published_table_of_rates(tmp_path, names, more, where, tfr):
    paths, out = [shared(f"tables/{name}") for name in names], tmp_path / "out.nc"
    assert command("run", *paths, *more, "-o", out) == 0
    assert_allclose(xr.load_dataset(out).tfr.sel(where), tfr, rtol=0, atol=5e-4)


@pytest.mark.parametrize(
    "name", ["eurostat_demo_fordagec.csv", "destatis_12612-0005.csv", "statsnz_births_by_age.csv"]
)
def test_a_run_on_births_alone_asks_for_the_women(tmp_path, capsys, name):
    assert command("run", shared(f"tables/{name}"), "-o", tmp_path / "out.nc") == 2
    assert "exposure" in capsys.readouterr().err.splitlines()[-1]
    assert convert(shared(f"tables/{name}"), tmp_path / "out.nc") == 0
