"""Spreading a run over dask's threads, processes or a cluster, in blocks of whole populations.

A graph of the single array operations takes longer to build than the run takes to compute. This
process reads each block and writes its results, so memory does not grow with the populations, and
workers need no access to the files.
"""

import contextlib
import functools
import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
import xarray as xr

from xfert._version import __version__
from xfert.core.dataset import population_dims
from xfert.core.streams import in_turn
from xfert.errors import FertError, collected_warnings, import_extra, warn
from xfert.io.netcdf import population_chunks, write_blocks
from xfert.io.sources import PathLike
from xfert.pipeline.results import prepare_input, results_of

#: The number of values in a block of the largest input: about ten countries of HFD.
_BLOCK = 2**18

Groups = dict[str, xr.Dataset]


def run_to_file(
    ds: xr.Dataset,
    path: PathLike,
    *,
    method: str,
    options: Mapping[str, Any],
    progress: Callable[[float], object],
    until: int | None = None,
) -> None:
    """Compute all results on dask's current scheduler. `progress` is told the share done."""
    import dask

    ds = prepare_input(ds)
    regions = _regions(ds)
    task = dask.delayed(
        functools.partial(_compute, method=method, options=options, until=until), name="run"
    )

    def jobs() -> Iterator[Any]:
        for region in regions:
            yield task(dask.delayed(_read(ds, region), traverse=False))

    def blocks() -> Iterator[tuple[dict[str, slice], Groups]]:
        progress(0)
        for i, (groups, warnings) in enumerate(in_turn(jobs())):
            for message in warnings:
                warn(message)
            yield regions[i], groups
            progress((i + 1) / len(regions))

    sizes = {f"size of {dim}": (dim, np.zeros(ds.sizes[dim], bool)) for dim in regions[0]}
    populations = xr.Dataset(sizes, ds.coords)
    write_blocks(blocks(), populations, path, action=f"run, method {method}")


def _regions(ds: xr.Dataset) -> list[dict[str, slice]]:
    steps = population_chunks(ds, _BLOCK)
    cuts = {}
    for dim in population_dims(ds):
        if (size := ds.sizes[dim]) == 0:
            raise FertError(f"The {dim!r} dimension is empty. Check the selection that made it.")
        if dim in steps:
            step = -(-size // -(-size // steps[dim]))  # as many blocks, but of like size
            cuts[dim] = [slice(i, min(i + step, size)) for i in range(0, size, step)]
    return [dict(zip(cuts, cut, strict=True)) for cut in itertools.product(*cuts.values())]


def _read(ds: xr.Dataset, region: Mapping[str, slice]) -> xr.Dataset:
    try:
        block = ds.isel(region).compute()
    except (OSError, RuntimeError) as error:
        source = ds.encoding.get("source", "The input")
        raise FertError(f"{source} is damaged ({error}). Get a whole copy.") from None
    block.set_close(None)
    return block


def _compute(block: xr.Dataset, **settings: Any) -> tuple[Groups, list[str]]:
    with collected_warnings() as warnings:
        return results_of(block, **settings), warnings


@contextlib.contextmanager
def cluster(*, address: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Compute on the scheduler at `address`, on new local `workers`, or else on threads."""
    if address is None and workers is None:
        yield
        return
    import dask

    distributed = import_extra("distributed", "cluster", "Running on worker processes")
    with contextlib.ExitStack() as stack:
        if address is None:
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(local).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(address))
        except (OSError, ValueError) as error:
            raise FertError(
                f"No dask scheduler answers at {address} ({error}). Check the address."
            ) from None
        try:
            client.wait_for_workers(1, timeout=dask.config.get("distributed.comm.timeouts.connect"))
        except TimeoutError:
            raise FertError(
                f"The scheduler at {address} has no workers. Start some with 'dask worker'."
            ) from None
        if workers is None:
            _check_versions(client)
        try:
            yield
        except distributed.KilledWorker:
            raise FertError(
                "Workers died again and again on one block of populations, most likely for lack "
                "of memory. Give each more, or start fewer."
            ) from None
        except CancelledError:
            raise FertError(f"The scheduler at {address} stopped. Start it again.") from None


def _check_versions(client: Any) -> None:
    """Refuse workers whose results could differ from those of this process."""

    def version() -> str:  # nested, so that a worker without xfert can load it
        try:
            return f"xfert {__import__('xfert').__version__}"
        except ImportError:
            return "no xfert"

    for worker, found in client.run(version).items():
        if found != f"xfert {__version__}":
            raise FertError(f"The worker {worker} has {found}. Install xfert {__version__} there.")
