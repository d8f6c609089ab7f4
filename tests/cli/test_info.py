"""`xfert info` lists every problem at once, whatever the input."""

import numpy as np
import pytest

from tests.support import shared
from xfert.cli import main


@pytest.fixture
def info(capsys):
    def info(*argv, status=0):
        assert main(["info", *map(str, argv)]) == status
        printed = capsys.readouterr()
        assert status or printed.err == ""
        return printed.err if status else printed.out

    return info


@pytest.fixture
def faulty(simulated):
    """Rates per 1,000 in one year, a hole, orders that do not add up, and too many first births."""
    ds = simulated[["asfr", "asfr_by_order"]].sel(country=["Sim-West"], period=[2000, 2001, 2002])
    ds = ds.copy(deep=True)
    ds.asfr.loc[:, 2000] *= 1000
    ds.asfr.loc[:, 2001, 30] = np.nan
    ds.asfr_by_order.loc[:, 2002, :, 0] *= 2
    return ds


WORDS = ("per 1,000", "hole", "do not add up", "more first births than women")


def test_sound_data_are_described(info):
    printed = info("--example")
    assert all(word in printed for word in ("period-age", "Sim-West", "simulated", "No problems"))


@pytest.mark.parametrize("name", ["in.csv", "in.tsv.gz", "in.xlsx", "in.nc", "in.zarr", "hfd"])
def test_every_problem_in_every_kind_of_input(info, faulty, tmp_path, name):
    write = faulty.fert.to_netcdf if name.endswith((".nc", ".zarr")) else faulty.fert.to_table
    (faulty.fert.to_hfd if name == "hfd" else write)(tmp_path / name)
    printed = info(tmp_path / name)
    assert [word for word in WORDS if word not in printed] == []


def test_faults_in_a_table_do_not_hide_the_rest(info, tmp_path):
    rows = [f"2000,{age},50" for age in range(15, 50)]
    rows[3:7] = ["2000,18,many", "2000,nineteen,50", "2000,20,-1", "2000,22,51"]
    (tmp_path / "t.csv").write_text("\n".join(["year,age,asfr,deaths", *(f"{r},1" for r in rows)]))
    printed = info(tmp_path / "t.csv")
    for words in ("C5): 'many'", "B6): 'nineteen'", "C7): asfr cannot be neg", "C9): duplicate"):
        assert words in printed
    assert all(word in printed for word in ("per=1000", "hole", "deaths"))


def test_faults_in_hfd_files_do_not_hide_the_rest(info, faulty, tmp_path):
    total, orders = faulty.fert.to_hfd(tmp_path)
    lines = total.read_text().splitlines()
    lines[60] = lines[60].replace(" 0.", "-0.")
    total.write_text("\n".join([*lines[:10], lines[9], *lines[10:], ""]))
    orders.write_text(orders.read_text().replace("Last modified: ", "Last modified: 1"))
    (tmp_path / "tfrRR.txt").write_text("<html>Please log in</html>")
    printed = info(tmp_path)
    for words in ("line 11: this row is a dup", "line 62: asfr is -", "login", "two releases"):
        assert words in printed
    assert [word for word in WORDS if word not in printed] == []


def test_faults_of_structure_in_netcdf_do_not_hide_the_rest(info, faulty, tmp_path):
    faulty.isel(period=[0, 1, 2, 2]).assign_coords(lexis="square").to_netcdf(tmp_path / "in.nc")
    printed = info(tmp_path / "in.nc")
    assert [word for word in (*WORDS, "duplicate", "'square'") if word not in printed] == []


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["t.csv", "--read", "per"], "NAME=VALUE"),
        (["t.csv", "--read", "lexis=triangle"], "of its own"),
        (["t.csv", "--read", "colour=red"], "no argument colour="),
        (["t.csv", "--countries", "SWE"], "no countries"),
        (["--example", "--read", "per=1000"], "Leave them out"),
        (["asfrRR.txt"], "login"),
        (["empty.csv"], "is empty"),
    ],
)
def test_what_cannot_be_read_gives_one_message(info, tmp_path, monkeypatch, argv, message):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "t.csv": "age,births\n20,1\n",
        "asfrRR.txt": "<html>",
        "empty.csv": "",
    }.items():
        (tmp_path / name).write_text(text)
    (line,) = info(*argv, status=2).splitlines()
    assert message in line


def test_real_inputs(info):
    assert "country CZ, period 1960" in info(shared("tables/eurostat_demo_frate.tsv"))
    assert "1 problem:" in info(shared("hfd/east-germany-2019"))
