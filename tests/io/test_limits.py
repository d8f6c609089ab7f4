"""Input that is too large is refused before it is held in memory."""

import gzip
import io
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

import xfert
from tests.support import ROOT
from xfert import FertError
from xfert.io.detect import is_hfd, read_any

CAPPED = """
import gc, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
from xfert.cli import main
for path in sys.argv[1:]:
    assert main(["info", path]) == 2, path
    gc.collect()
"""
HFD = b"Simulated\nLast modified: 01/02/2020\nCode Year Age ASFR\n"


def overstated(path, member, size):
    """A small archive whose directory says that it unpacks to `size` bytes."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, "0" * 1000)
        archive.infolist()[0].file_size = size
    return path


def far_down(path):
    """A workbook whose only cell is in row 2,000,000,000."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A7"] = 1
    book.save(content)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<row r="7"', b'<row r="2000000000"'))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_refusals_fit_in_two_gibibytes(tmp_path):
    (tmp_path / "endless.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 200)
    (tmp_path / "lines.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**22) * 15)
    (tmp_path / "wide.csv").write_text("age,births\n" + "20,1\n" * 10**4 + "," * 10**4)
    rows = "".join(f"c{i},{1700 + i % 500},{i % 101},r{i % 499},1\n" for i in range(2000))
    (tmp_path / "sparse.csv").write_text("country,year,age,region,births\n" + rows * 2)
    overstated(tmp_path / "huge.zip", "t.csv", 100 * 10**9)
    overstated(tmp_path / "large.zip", "t.csv", 10**9)
    overstated(tmp_path / "book.xlsx", "[Content_Types].xml", 100 * 10**9)
    (tmp_path / "year.csv").write_text("year,age,births\n19999,20,1\n")
    groups = "".join(f"{a}-{b},1\n" for b in range(100) for a in range(b))
    (tmp_path / "groups.csv").write_text("age,births\n" + groups)
    with zipfile.ZipFile(tmp_path / "nested.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "endless.csv.gz", "t.csv.gz")
    (tmp_path / "asfrRR.txt.gz").write_bytes(gzip.compress(HFD) + gzip.compress(b"\n" * 2**24) * 15)
    rows = "".join(f"C{i:03} {1500 + i % 2 * 800} {i % 2 * 130:3} 0.1\n" for i in range(999))
    (tmp_path / "SIMasfrRR.txt").write_bytes(HFD + rows.encode())
    far_down(tmp_path / "far.xlsx")
    files = list(tmp_path.iterdir())
    argv = [sys.executable, "-c", CAPPED, *files]
    run = subprocess.run(argv, capture_output=True, text=True, cwd=ROOT)
    assert ["limit" in line for line in run.stderr.splitlines()] == [True] * len(files), run
    assert sorted(tmp_path.iterdir()) == sorted(files)


def test_hfd_archives_have_the_same_limit(tmp_path):
    with pytest.raises(FertError, match="limit of 4,096 MiB"):
        xfert.read_hfd(overstated(tmp_path / "hfd.zip", "asfrRR.txt", 100 * 10**9))


def test_formats_are_told_by_content(simulated, tmp_path):
    ds = simulated[["asfr"]].sel(period=[2010, 2011])
    country, ds = "B", ds.assign_coords(country=list("ABCDE"))
    ds.fert.to_netcdf(tmp_path / "a")
    ds.fert.to_table(tmp_path / "b.csv")
    ds.fert.to_hfd(tmp_path / "c")
    (tmp_path / "c" / "asfrRR.txt").rename(tmp_path / "renamed.dat")
    for name in ("a", "b.csv", "renamed.dat"):
        found = read_any([tmp_path / name], countries=[country.lower()])
        assert found.asfr.values[0] == pytest.approx(ds.asfr.values[1], abs=1e-9)
        assert is_hfd([tmp_path / name]) == (name == "renamed.dat")
    with pytest.raises(FertError, match="per is not an option for HFD"):
        read_any([tmp_path / "renamed.dat"], per=1000)
    with pytest.raises(FertError, match="Choose among"):
        read_any([tmp_path / "b.csv"], countries=["Atlantis"])


@pytest.mark.parametrize("given", [None, 3, [], pd.DataFrame(), b"age,births"])
def test_what_is_not_a_table(given):
    with pytest.raises(FertError):
        xfert.read_table(given)
