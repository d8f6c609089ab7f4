"""The main job, on real downloads."""

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import hfd_table, shared
from xfert.cli import main
from xfert.schema import Status


def run(folder, tmp_path, *options):
    assert (
        main(["run", str(shared(f"hfd/{folder}")), "-o", str(tmp_path / "out.nc"), *options]) == 0
    )
    return xfert.open_dataset(tmp_path / "out.nc")


@pytest.mark.parametrize("method", ["pooled", "martinelle"])
def test_the_whole_database(tmp_path, method):
    root = run("pooled-2014", tmp_path, "--method", method)
    assert root.ccf_by_order.sel(cohort=1980).notnull().all("parity").sum() == 22
    table = hfd_table("pooled-2014/tfrVH.txt").dropna(subset="CCF")
    finished = {"country": xr.DataArray(table.Code), "cohort": xr.DataArray(table.Cohort)}
    np.testing.assert_allclose(root.ccf.sel(finished), table.CCF, rtol=0, atol=0.0006)
    assert (root.share_projected.sel(finished) == 0).all()
    assert (root.status_by_order.sel(country="FRATNP", cohort=1950) == Status.NO_BIRTH_ORDER).all()
    assert ((root.status != Status.OK) | root.ccf.notnull()).all()
    assert xfert.open_dataset(tmp_path / "out.nc", group="completed").asfr_by_order.min() >= 0


def test_cohort_rates_alone(tmp_path):
    root = run("cohort-orders", tmp_path)
    assert root.ccf_by_order.sel(cohort=1980).notnull().all("parity").sum() == 24


def test_cohorts_that_cross_a_gap_are_missing_by_order(tmp_path, capsys):
    root = run("east-germany-2019", tmp_path).sel(country="DEUTE")
    crossing = root.sel(cohort=slice(1945, 1990))
    assert crossing.ccf.notnull().all()
    assert crossing.ccf_by_order.isnull().all()
    assert (crossing.status_by_order == Status.GAP_IN_DATA).all()
    assert root.ccf_by_order.sel(cohort=1997).notnull().all()
    assert "birth order only in 1956-1989, 2009-2017" in capsys.readouterr().out


@pytest.mark.parametrize("method", ["pooled", "martinelle"])
def test_a_download_without_birth_order_keeps_its_observed_results(tmp_path, method):
    root = run("triangles", tmp_path, "--method", method)
    assert root.ccf.sel(cohort=1950).notnull().all()
