"""Other programs read xfert's files: R as it reads HFD's own, UDUNITS, and xarray's DataTree."""

import shutil
import subprocess

import pytest
import xarray as xr

import xfert
from tests.support import shared
from xfert.cli import main
from xfert.core.labels import describe
from xfert.schema import RESULTS, SHAPES, VARIABLES

#: Takes pairs of files, xfert's and HFD's. Rows without any value may be left out of xfert's.
COMPARE = """
read <- function(file) read.table(file, skip = 2, header = TRUE, na.strings = ".")
files <- matrix(commandArgs(TRUE), 2)
for (i in seq_len(ncol(files))) {
  ours <- read(files[1, i]); theirs <- read(files[2, i])
  if (!"Code" %in% names(theirs)) ours$Code <- NULL
  keys <- intersect(names(theirs), c("Code", "Year", "Age", "ARDY", "Cohort"))
  values <- setdiff(names(ours), keys)
  # Beside a gap, HFD's totals in this file hold one triangle's births. xfert's hold both.
  if (grepl("VHbo", files[1, i])) values <- values[-1]
  key <- function(table) do.call(paste, table[keys])
  at <- match(key(ours), key(theirs))
  given <- rowSums(!is.na(theirs[values])) > 0
  gap <- abs(as.matrix(ours[values] - theirs[at, values]))
  cat(basename(files[1, i]),
      identical(names(ours), head(names(theirs), ncol(ours))),
      identical(sapply(ours[keys], class), sapply(theirs[keys], class)),
      !anyNA(at) && !any(tapply(at, paste(ours$Code, at * 0), is.unsorted)) &&
        all(which(given) %in% at),
      max(gap, na.rm = TRUE), "\\n")
}
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_the_same_as_from_hfds_own_files(tmp_path):
    east, pairs = shared("hfd/east-germany-2019"), []
    sets = [[f"births{code}", f"births{code}bo", f"expos{code}"] for code in SHAPES.values()]
    sets += [[f"asfr{code}", f"asfr{code}bo"] for code in SHAPES.values()] + [["mi", "exposRRpa"]]
    for i, names in enumerate(sets):
        theirs = [east / f"DEUTE{name}.txt" for name in names]
        xfert.read_hfd(theirs).fert.to_hfd(tmp_path / str(i))
        for name, file in zip(names, theirs, strict=True):
            pairs += [tmp_path / str(i) / f"{name}.txt", file]
    ds = xfert.read_hfd(shared("hfd/pooled-2014/asfrRR.txt"))
    ds.assign(tfr=ds.fert.tfr(), mean_age=ds.fert.mean_age()).fert.to_hfd(tmp_path / "all")
    for name in ("asfrRR.txt", "tfrRR.txt", "mabRR.txt"):
        pairs += [tmp_path / "all" / name, shared(f"hfd/pooled-2014/{name}")]
    (tmp_path / "compare.R").write_text(COMPARE)
    done = subprocess.run(
        ["Rscript", tmp_path / "compare.R", *pairs], capture_output=True, text=True
    )
    assert done.stderr == ""
    lines = [line.split() for line in done.stdout.splitlines()]
    assert len(lines) == len(pairs) / 2
    for name, columns, types, rows, gap in lines:
        assert (columns, types, rows) == ("TRUE",) * 3, name
        # HFD prints the TFR with three decimals and the mean age with two.
        assert float(gap) <= {"tfrRR.txt": 0.001, "mabRR.txt": 0.01}.get(name, 1e-9), name


@pytest.fixture(scope="module", params=["out.nc", "out.zarr"])
def run(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / request.param
    argv = ["run", "--example", "--countries", "Sim-West,Sim-Isle", "--method", "freeze"]
    assert main([*argv, "-o", str(path)]) == 0
    return path


def test_the_file_of_a_run_is_a_tree_with_titles_and_names(run):
    with xr.open_datatree(run) as tree:
        assert {"period_rates", "completed"} <= set(tree.children)
        for node in tree.subtree:
            own = xfert.open_dataset(run, group=node.name)
            xr.testing.assert_equal(node.to_dataset()[list(own)], own[list(own)])
            assert "Simulated" in node.attrs["title"]
            assert all("long_name" in variable.attrs for variable in own.variables.values())


@pytest.mark.skipif(not shutil.which("udunits2"), reason="UDUNITS is not installed")
def test_every_unit_parses():
    names = (*VARIABLES, *RESULTS, "ccf_annual_change")
    for unit in {describe(name)["units"] for name in names}:
        done = subprocess.run(["udunits2", "-H", unit, "-W", ""], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, ""), unit
