"""Spreading a run over dask's threads, processes or a cluster, in blocks of whole populations.

A graph of the single array operations takes longer to build than the run takes to compute. This
process reads each block, so memory does not grow with the populations, and workers need no access
to the files. Those that can see a Zarr store write their own blocks, and this process the rest.
"""

import contextlib
import functools
import itertools
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
import xarray as xr

from xfert._version import __version__
from xfert.core.dataset import population_dims
from xfert.core.streams import in_turn, shares_memory
from xfert.errors import FertError, collected_warnings, import_extra, warn
from xfert.io.atomic import names_store
from xfert.io.netcdf import BlockWriter, Groups, Places, Region, population_chunks
from xfert.io.sources import PathLike
from xfert.pipeline.results import prepare_input, results_of

#: The number of values in a block of the largest input: about twenty countries of HFD.
_BLOCK = 2**19


class _Block:
    """What a worker is sent: some populations, and where their results belong."""

    def __init__(self, ds: xr.Dataset, region: Region, places: Places | None) -> None:
        self.ds, self.region, self.places = ds, region, places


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
            block = _Block(_read(ds, region), region, writer.shared)
            yield task(dask.delayed(block, traverse=False, pure=False))

    sizes = {f"size of {dim}": (dim, np.zeros(ds.sizes[dim], bool)) for dim in regions[0]}
    populations = xr.Dataset(sizes, ds.coords)
    # The first block lays out the store, and workers can write only after that.
    results = in_turn(jobs(), first_alone=names_store(path) and not shares_memory())
    writer = BlockWriter(populations, path, action=f"run, method {method}")
    progress(0)
    with writer, contextlib.closing(results):
        for i, (groups, warnings) in enumerate(results):
            for message in warnings:
                warn(message)
            if groups is not None:
                writer.write(regions[i], groups)
            progress((i + 1) / len(regions))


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


def _read(ds: xr.Dataset, region: Region) -> xr.Dataset:
    try:
        block = ds.isel(region).compute()
    except (OSError, RuntimeError, ValueError) as error:
        source = ds.encoding.get("source", "The input")
        raise FertError(f"{source} is damaged ({error}). Get a whole copy.") from None
    block.set_close(None)
    return block


def _compute(block: _Block, **settings: Any) -> tuple[Groups | None, list[str]]:
    """A block's results, or None if they are already in the store, and its warnings."""
    with collected_warnings() as warnings:
        groups = results_of(block.ds, **settings)
    return block.places.deliver(block.region, groups) if block.places else groups, warnings


def check_workers(workers: int | None) -> None:
    """Refuse a number of local processes that could only exhaust the memory."""
    cores = os.cpu_count() or 1
    most = max(16, 4 * cores)
    if workers is not None and not 1 <= workers <= most:
        raise FertError(
            f"--workers must be 1 or more, and at most {most} on this computer, not {workers}. "
            f"More than its {cores} cores bring no speed."
        )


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
