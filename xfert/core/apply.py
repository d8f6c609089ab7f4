"""The bridge from labelled, possibly lazy arrays to functions on plain batches."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xfert.errors import FertError, warn

#: A chunk that would pass this size when its core dimensions are merged is split along the rest.
_LARGEST_CHUNK = 2**27


def apply(
    function: Callable[..., Any],
    inputs: Sequence[tuple[xr.DataArray, Sequence[str]]],
    outputs: Sequence[Sequence[str]],
    *,
    sizes: Mapping[str, int] | None = None,
    dtypes: Sequence[DTypeLike] | None = None,
    **constants: Any,
) -> tuple[xr.DataArray, ...]:
    """Run `function` over all the dimensions that it does not use, lazily if any input is lazy.

    `inputs` pairs each array with its core dimensions, and `outputs` lists the core dimensions
    of each result. `function` gets C-contiguous arrays of shape (batch, *core), floats as
    float64, then `constants` as keywords. It returns an array, or a tuple, of (batch, *core),
    and must not write to its inputs. It must stand at module level, so that workers can import
    it.

    `sizes` names output dimensions that are new or change length. They come back without labels.
    `dtypes` defaults to float64. Any chunking is accepted: core dimensions are merged here.
    """
    sizes = dict(sizes or {})
    arrays = [_whole(array, core) for array, core in inputs]
    cores = [list(core) for _, core in inputs]
    changed = {dim for core in cores for dim in core if dim in sizes}
    try:
        arrays = list(xr.align(*arrays, join="exact", copy=False, exclude=changed))
    except ValueError as error:
        raise FertError(
            f"The inputs have different labels. Align them first, with xarray.align. {error}"
        ) from None
    results = xr.apply_ufunc(
        _batched,
        *arrays,
        input_core_dims=cores,
        output_core_dims=[list(core) for core in outputs],
        exclude_dims=changed,
        kwargs={"function": function, "ranks": tuple(map(len, cores)), "constants": constants},
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=list(dtypes or [np.float64] * len(outputs)),
        dask_gufunc_kwargs={"output_sizes": sizes, "allow_rechunk": True},
    )
    return results if isinstance(results, tuple) else (results,)


def guard(array: xr.DataArray) -> xr.DataArray:
    """Refuse negative or infinite counts and rates: now if in memory, or else in the chunk."""
    if array.chunks is None:
        refuse_impossible(array.values, str(array.name))
        return array
    checked = array.data.map_blocks(refuse_impossible, str(array.name), meta=array.data._meta)
    return array.copy(deep=False, data=checked)


def warn_where(wrong: xr.Variable, message: str) -> xr.Variable:
    """Warn if `wrong` holds anywhere: now if in memory, or else when the result is computed."""
    if wrong.chunks is None:
        _warn_if(wrong.values, message)
        return wrong
    return wrong.copy(data=wrong.data.map_blocks(_warn_if, message, meta=wrong.data._meta))


def after(values: xr.Variable, check: xr.Variable) -> xr.Variable:
    """`values`, made to wait for a lazy `check`, which would otherwise never run."""
    if check.chunks is None:
        return values
    waiting = (values + 0 * check.astype(np.int8)).transpose(*values.dims)
    return values.copy(deep=False, data=waiting.data)


def ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    """`top / bottom`, missing where `bottom` is not positive. It is never infinite."""
    return top / bottom.where(bottom > 0)


def add_parities(array: xr.DataArray) -> xr.DataArray:
    """The sum over `parity`, missing if any part is. NumPy's `sum` is slow on so short an axis."""
    if array.chunks is not None:
        return array.sum("parity", skipna=False)
    ones = xr.DataArray(np.ones(array.sizes["parity"], array.dtype), dims="parity")
    return xr.dot(array, ones, dim="parity")


def refuse_impossible(values: np.ndarray, name: str) -> np.ndarray:
    """`guard` on a plain array."""
    if values.size:
        lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if lowest < 0 or highest == np.inf:
            fault = f"a negative value ({lowest:g})" if lowest < 0 else "an infinite value"
            raise FertError(
                f"{name!r} holds {fault}. Correct it, or use NaN if it is unknown. "
                "ds.fert.check() shows where it is."
            )
    return values


def _whole(array: xr.DataArray, core: Sequence[str]) -> xr.DataArray:
    if array.chunks is None:
        return array
    chunks = array.variable.chunksizes
    if all(len(chunks[dim]) == 1 for dim in core):
        return array
    merged = math.prod(sum(c) if dim in core else max(c) for dim, c in chunks.items())
    rest = "auto" if merged * array.dtype.itemsize > _LARGEST_CHUNK else None
    wanted = tuple(-1 if dim in core else rest for dim in array.dims)
    rechunked = array.data.rechunk(wanted, block_size_limit=_LARGEST_CHUNK)
    return array.copy(deep=False, data=rechunked)


def _batched(
    *arrays: np.ndarray,
    function: Callable[..., Any],
    ranks: tuple[int, ...],
    constants: dict[str, Any],
) -> Any:
    splits = [array.ndim - rank for array, rank in zip(arrays, ranks, strict=True)]
    loop = np.broadcast_shapes(*(a.shape[:n] for a, n in zip(arrays, splits, strict=True)))
    flat = []
    for array, n in zip(arrays, splits, strict=True):
        core = array.shape[n:]
        if array.shape[:n] != loop:
            array = np.broadcast_to(array, loop + core)
        # numba compiles read-only arrays as another type, so they are copied too.
        dtype = np.dtype(np.float64) if array.dtype.kind == "f" else array.dtype
        array = np.require(array, dtype, ["C", "W"])
        flat.append(array.reshape(math.prod(loop), *core))
    results = function(*flat, **constants)
    if isinstance(results, tuple) and len(results) > 1:
        return tuple(result.reshape(loop + result.shape[1:]) for result in results)
    result = results[0] if isinstance(results, tuple) else results
    return result.reshape(loop + result.shape[1:])


def _warn_if(wrong: np.ndarray, message: str) -> np.ndarray:
    if wrong.any():
        warn(message)
    return wrong
