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
def test_the_whole_database(tmp_path, pooled, method):
    root = run("pooled-2014", tmp_path, "--method", method)
    np.testing.assert_allclose(root.ccf, pooled.fert.complete(method=method).ccf, rtol=1e-12)
    assert root.ccf_by_order.sel(cohort=1980).notnull().all("parity").sum() == 22
    assert (root.status_by_order.sel(country="FRATNP", cohort=1950) == Status.NO_BIRTH_ORDER).all()
    assert ((root.status != Status.OK) | root.ccf.notnull()).all()
    assert xfert.open_dataset(tmp_path / "out.nc", group="completed").asfr_by_order.min() >= 0


def test_cohort_files_give_hfds_own_completed_fertility(tmp_path):
    root = run("pooled-2014", tmp_path, "--lexis", "cohort-age", "--method", "freeze")
    table = hfd_table("pooled-2014/tfrVH.txt").dropna(subset="CCF")
    finished = {"country": xr.DataArray(table.Code), "cohort": xr.DataArray(table.Cohort)}
    np.testing.assert_allclose(root.ccf.sel(finished), table.CCF, rtol=0, atol=0.0006)
    assert (root.share_projected.sel(finished) == 0).all()


def test_the_adjusted_tfr_is_as_close_to_hfds_as_its_files_allow(pooled):
    published = xfert.read_hfd(shared("hfd/pooled-2014/adjtfrRRbo.txt")).adjusted_tfr
    error = abs(pooled.fert.tempo_adjust().adjusted_tfr - published)
    conditional = (pooled.asfr_by_order_source == 3).rolling(period=3, center=True).sum() == 3
    assert error.where(conditional).count() > 550
    assert error.where(conditional).max() < 0.006
    assert error.max() < 0.032  # from three-decimal cumulative rates


def test_a_schedule_has_one_rounded_source_and_names_it(pooled):
    cumulative = xfert.read_hfd(shared("hfd/pooled-2014/cpfrRRbo.txt")).asfr_by_order
    same = (pooled.asfr_by_order == cumulative).sel(age=slice(15, 49)).all(["age", "parity"])
    assert (same == (pooled.asfr_by_order_source == 5)).all()


def test_triangles_keep_the_published_parity_exposure(east_germany):
    published = xfert.read_hfd(shared("hfd/east-germany-2019/DEUTEpatfr.txt")).patfr
    error = abs(east_germany.fert.fertility_table().patfr - published)
    assert error.count() == published.count() and error.max() < 0.00051


def test_countries_with_only_triangles_join_those_with_squares():
    triangles = shared("hfd/triangles")
    both = xfert.read_hfd([triangles, shared("hfd/recent-orders")]).fert.tfr()
    alone = xfert.read_hfd(triangles).fert.tfr()
    xr.testing.assert_allclose(both.reindex_like(alone), alone, rtol=1e-12)
    assert both.sel(period=2005).count() == 6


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
