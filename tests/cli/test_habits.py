"""Terminals, code pages, wildcards, mistyped arguments, and files larger than the memory."""

import io
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xfert
from tests.cli.test_commands import command


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ds(simulated):
    return simulated[["asfr"]].sel(country=["Sim-West"])


@pytest.mark.parametrize(
    "argv",
    [
        "info in.nc",
        "info in.nc --countries none",
        "run in.nc --method freeze -o out.nc",
        "backtest in.nc --methods freeze --no-intervals --by country",
    ],
)
def test_a_label_is_shown_but_cannot_drive_or_stop_the_terminal(ds, monkeypatch, argv):
    ds.assign_coords(country=["Łódź\x1b[31m\x9b\x07\u202e"]).fert.to_netcdf("in.nc")
    terminal = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True, newline="\n")
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "stderr", terminal)
    assert command(*argv.split()) == (2 if "none" in argv else 0)
    shown = terminal.buffer.getvalue().decode("cp1252")
    assert r"\u0141ód\u017a" in shown
    assert shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("encoding", "label", "more"),
    [
        ("cp1252", "Åland", []),
        ("utf-16", "Łódź", []),
        ("cp1250", "Łódź", ["--read=encoding=cp1250"]),
    ],
)
def test_input_in_a_code_page(tmp_path, encoding, label, more):
    rows = "".join(f"{label},2000,{age},0.05\r\n" for age in range(15, 50))
    (tmp_path / "in.csv").write_bytes(f"country,year,age,asfr\r\n{rows}".encode(encoding))
    assert command("convert", "in.csv", "-o", "out.nc", *more) == 0
    assert xfert.open_dataset("out.nc").country.item() == label


def test_wildcards_are_expanded_and_their_files_kept_safe(ds, tmp_path, capsys):
    (tmp_path / "data [new]").mkdir()
    for year in (2000, 2001):
        ds.sel(period=[year]).fert.to_table(f"data [new]/{year}.csv")
    (tmp_path / "data [new]/~$2000.csv").write_text("Excel's mark on an open file")
    assert command("convert", "data [new]/*.csv", "-o", "out.nc") == 0
    assert xfert.open_dataset("out.nc").period.values.tolist() == [2000, 2001]
    assert command("convert", "data [new]/200?.csv", "-o", "data [new]/2001.csv") == 2
    assert "also an input" in capsys.readouterr().err
    assert command("info", "*.txt") == 2
    assert "matches no file" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("run -o out.csv", "named as a table"),
        ("run -o out.nc --report out.pdf", "End the name in .html"),
        ("run -o out.nc --workers 5000", "at most"),
        ("backtest -o out.xlsx", "named as a table"),
        ("backtest --jump-offs 1970 20000000000", "--jump-offs"),
        ("convert --hfd -o out.zip", "named as an archive"),
    ],
)
def test_a_mistake_is_refused_before_any_work(tmp_path, capsys, monkeypatch, argv, message):
    monkeypatch.delattr("xfert.cli.inputs.example")
    assert command(*argv.split(), "--example") == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_input_inside_a_store_is_kept(ds, tmp_path):
    ds.fert.to_netcdf("a.zarr")
    ds.fert.to_table("a.zarr/rates.csv")
    assert command("convert", "a.zarr/rates.csv", "-o", "a.zarr") == 2
    assert command("convert", "a.zarr", "-o", "a.zarr/rates.csv") == 2
    assert (tmp_path / "a.zarr/rates.csv").exists()


def test_only_what_is_needed_is_read_of_a_huge_file(capsys, monkeypatch):
    sizes = {"country": range(10**5), "period": range(1950, 2020), "age": range(15, 50)}
    with netCDF4.Dataset("huge.nc", "w") as file:  # 2 GB of values, nearly all unwritten
        for name, labels in sizes.items():
            file.createDimension(name, len(labels))
            file.createVariable(name, "i4", (name,))[:] = np.array(labels)
        file.createVariable("lexis", str, ())[...] = np.array("period-age", object)
        rates = file.createVariable("asfr", "f8", sizes, chunksizes=(1, 70, 35), fill_value=np.nan)
        rates.coordinates = "lexis"
        rates[1] = 0.05
    wrapper, read = xr.backends.netCDF4_.NetCDF4ArrayWrapper, []
    take = wrapper._getitem
    monkeypatch.setattr(wrapper, "_getitem", lambda *a: read.append(np.size(v := take(*a))) or v)
    assert command("convert", "huge.nc", "--countries", "1", "-o", "one.nc") == 0
    assert command("info", "huge.nc") == 0
    assert "Only the first" in capsys.readouterr().out
    assert sum(read) < 3e6
    np.testing.assert_allclose(xfert.open_dataset("one.nc").fert.tfr(), 1.75)
