"""The run and the library on real worker processes, which start from an empty kernel cache."""

import socket
import time

import dask
import pytest
import xarray as xr

import xfert
from tests.support import assert_close
from xfert.cli import main
from xfert.pipeline import schedule

distributed = pytest.importorskip("distributed")

LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cache = tmp_path_factory.mktemp("kernels")
    env = {"NUMBA_CACHE_DIR": str(cache)}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, env=env, **LOCAL) as local:
        yield local
    assert list(cache.rglob("*.nbi")), "the workers compiled nothing"


def kill_one_worker(client, marker):
    """Have one worker die as it starts a task, after it has finished another."""

    class Killer(distributed.WorkerPlugin):
        finished = False

        def transition(self, key, start, finish, **kwargs):
            import os

            self.finished |= start == "executing"
            if finish == "executing" and self.finished:
                try:
                    os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
                except FileExistsError:
                    return
                os.kill(os.getpid(), 9)

    client.register_plugin(Killer(), name="killer")


def run(path, *options):
    assert main(["run", "--example", "--quantiles", ".1", ".9", "-o", str(path), *options]) == 0
    with xr.open_datatree(path) as tree:
        return tree.load()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return run(tmp_path_factory.mktemp("threads") / "out.nc")


@pytest.fixture
def written_here(monkeypatch):
    """The arrays that this process, and no worker, writes values to."""
    zarr = pytest.importorskip("zarr")
    names, write = [], zarr.Array.__setitem__

    def watched(array, region, values):
        names.append(array.name)
        write(array, region, values)

    monkeypatch.setattr(zarr.Array, "__setitem__", watched)
    return names


def test_workers_write_a_store_and_one_dies(cluster, tmp_path, monkeypatch, expected, written_here):
    monkeypatch.setattr(schedule, "_BLOCK", 1)
    with distributed.Client(cluster, set_as_default=False) as client:
        kill_one_worker(client, str(tmp_path / "killed"))
        found = run(tmp_path / "out.zarr", "--scheduler", cluster.scheduler_address)
    assert {path.name for path in tmp_path.iterdir()} == {"killed", "out.zarr"}
    assert written_here.count("/tfr") == 1  # of five blocks, the one that lays the store out
    xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_the_library_streams_through_a_client(cluster, simulated, tmp_path, name, written_here):
    simulated.fert.to_netcdf(tmp_path / "in.nc")
    with (
        distributed.Client(cluster) as client,
        xfert.open_dataset(tmp_path / "in.nc", chunks={"country": 1, "age": 20}) as ds,
    ):
        kill_one_worker(client, str(tmp_path / "killed"))
        ds.fert.complete(method="freeze").fert.to_netcdf(tmp_path / name)
    assert (tmp_path / "killed").exists()
    assert "/ccf" not in written_here
    whole = simulated.fert.complete(method="freeze")
    assert_close(xfert.open_dataset(tmp_path / name), whole)


def test_workers_that_cannot_see_the_store_send_their_chunks_back(
    cluster, simulated, tmp_path, written_here
):
    def see(visible):
        from xfert.io import backends, stores

        backends.is_zarr = stores.is_zarr if visible else lambda path: False

    with distributed.Client(cluster) as client:
        client.run(see, False)
        try:
            simulated[["asfr"]].chunk(country=2).fert.to_netcdf(tmp_path / "out.zarr")
        finally:
            client.run(see, True)
    assert written_here.count("/asfr") == 3
    xr.testing.assert_equal(xfert.open_dataset(tmp_path / "out.zarr").asfr, simulated.asfr)


@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_no_late_chunk_brings_a_failed_store_back(cluster, simulated, tmp_path, where):
    def uneven(block, block_id):
        time.sleep(0.4 if block_id[0] else 0.2)
        if not block_id[0]:
            raise ZeroDivisionError
        return block

    rates = simulated.asfr.chunk(country=1)
    rates = rates.copy(data=rates.data.map_blocks(uneven, meta=rates.data._meta))
    with distributed.Client(cluster) if where == "cluster" else dask.config.set(num_workers=2):
        with pytest.raises(ZeroDivisionError):
            xfert.to_netcdf(rates.to_dataset(), tmp_path / "out.zarr")
        time.sleep(0.5)
    assert not list(tmp_path.iterdir())


def test_errors_and_warnings_come_back_from_the_workers(cluster, simulated, tmp_path, capsys):
    rates = simulated[["asfr"]]
    argv = ["run", str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.nc"), "--method", "freeze"]
    argv += ["--scheduler", cluster.scheduler_address]
    rates.where(rates.age != 30, -1).fert.to_netcdf(tmp_path / "in.nc")
    assert main(argv) == 2
    assert "a negative value" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in.nc"]
    rates.sel(age=slice(15, 39)).fert.to_netcdf(tmp_path / "in.nc")
    assert main(argv) == 0
    assert "xfert: warning" in capsys.readouterr().err


def test_workers_of_another_version_are_refused(cluster, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("xfert.pipeline.schedule.__version__", "99")
    argv = ["run", "--example", "-o", str(tmp_path / "out.nc")]
    assert main([*argv, "--scheduler", cluster.scheduler_address]) == 2
    assert "Install xfert 99 there" in capsys.readouterr().err


def test_new_local_workers_give_the_same(tmp_path, expected):
    found = run(tmp_path / "workers.nc", "--workers", "2")
    xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_a_scheduler_that_is_absent_or_idle_is_named(tmp_path, capsys):
    argv = ["run", "--example", "-o", str(tmp_path / "out.nc"), "--scheduler"]
    with (
        distributed.LocalCluster(n_workers=0, **LOCAL) as idle,
        socket.socket() as deaf,
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
    ):
        assert main([*argv, idle.scheduler_address]) == 2
        assert "has no workers" in capsys.readouterr().err
        deaf.bind(("127.0.0.1", 0))
        assert main([*argv, f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]) == 2
        assert "No dask scheduler answers" in capsys.readouterr().err
