"""Spreading a run over dask, as one task for each block of whole populations.

A graph of the single array operations takes longer to build than the run takes to compute. This
process reads each block and writes its results, so memory does not grow with the populations, and
workers need no access to the files.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.streams import in_turn
from xfert.core.structure import population_dims
from xfert.errors import FertError, held_warnings, warn
from xfert.io.netcdf import population_chunks, write_blocks
from xfert.io.sources import PathLike
from xfert.pipeline.inputs import Inputs
from xfert.pipeline.results import prepare_input, results_of

#: The number of values in a block of the largest input: about ten countries of HFD.
_BLOCK = 2**18

Groups = dict[str, xr.Dataset]


def run_to_file(
    inputs: Inputs,
    path: PathLike,
    *,
    method: str,
    options: Mapping[str, Any],
    progress: Callable[[float], object],
) -> None:
    """Compute all results on dask's current scheduler. `progress` is told the share done."""
    import dask

    period, cohort = prepare_input(inputs.period), prepare_input(inputs.cohort)
    regions = _regions(period)
    task = dask.delayed(functools.partial(_compute, method=method, options=options), name="run")

    def jobs() -> Iterator[Any]:
        for region in regions:
            first = _read(period, region)
            second = first if inputs.cohort is inputs.period else _read(cohort, region)
            yield task(dask.delayed(Inputs(first, second), traverse=False))

    def blocks() -> Iterator[tuple[dict[str, slice], Groups]]:
        progress(0)
        for i, (groups, warnings) in enumerate(in_turn(jobs())):
            for message in warnings:
                warn(message)
            yield regions[i], groups
            progress((i + 1) / len(regions))

    sizes = {f"size of {dim}": (dim, np.zeros(period.sizes[dim], bool)) for dim in regions[0]}
    populations = xr.Dataset(sizes, period.coords)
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


def _compute(block: Inputs, **settings: Any) -> tuple[Groups, list[str]]:
    with held_warnings() as warnings:
        return results_of(block, **settings), warnings
