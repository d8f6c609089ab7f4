"""Spreading a run over dask, as one task for each block of whole populations.

A graph of the single array operations takes longer to build than the run takes to compute.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xfert.core.structure import population_dims, prepare
from xfert.io.netcdf import population_chunks
from xfert.pipeline.inputs import Inputs
from xfert.pipeline.results import results_of

#: The number of values in a block of the largest input: about ten countries of HFD.
_BLOCK = 2**18


def run_all(inputs: Inputs, *, method: str, options: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    """The results of all populations, computed on dask's current scheduler."""
    import dask

    period, cohort = prepare(inputs.period), prepare(inputs.cohort)
    steps = population_chunks(period, _BLOCK)
    cuts = {
        dim: [slice(i, i + steps[dim]) for i in range(0, period.sizes[dim], steps[dim])]
        for dim in population_dims(period)
        if dim in steps
    }
    regions = [dict(zip(cuts, cut, strict=True)) for cut in itertools.product(*cuts.values())]
    task = dask.delayed(functools.partial(results_of, method=method, options=options))
    blocks = (Inputs(period.isel(region), cohort.isel(region)) for region in regions)
    done = dask.compute(*(task(dask.delayed(block, traverse=False)) for block in blocks))
    return {name: _concat([groups[name] for groups in done], cuts) for name in done[0]}


def _concat(blocks: list[xr.Dataset], cuts: Mapping[str, list[slice]]) -> xr.Dataset:
    for dim in reversed(list(cuts)):
        size = len(cuts[dim])
        blocks = [
            xr.concat(
                blocks[i : i + size],
                dim,
                data_vars="minimal",
                coords="minimal",
                compat="override",
                join="exact",
            )
            for i in range(0, len(blocks), size)
        ]
    return blocks[0]
