"""Reading labels and putting arrays together, without xarray's copying and aligning.

On one country those take a hundred times as long as the arithmetic. Beside `io/backends.py`, this
is the only module that uses xarray's internals. Where labels differ, it leaves the work to xarray.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

Labelled = xr.Dataset | xr.DataArray


def coordinate(obj: Labelled, name: Hashable) -> xr.Variable | None:
    """A coordinate, if `obj` has it."""
    if isinstance(obj, xr.DataArray):
        return obj._coords.get(name)
    return obj._variables[name] if name in obj._coord_names else None


def labels(obj: Labelled, name: Hashable) -> np.ndarray:
    """``obj[name].values``."""
    variable = coordinate(obj, name)
    return (obj[name] if variable is None else variable).values


def data_variables(ds: xr.Dataset) -> dict[Any, xr.Variable]:
    """The variables that are not coordinates."""
    return {name: v for name, v in ds._variables.items() if name not in ds._coord_names}


def in_memory(*variables: xr.Variable) -> bool:
    """Whether all hold NumPy arrays. Values that a file has not yet given are read."""
    return all(isinstance(variable.data, np.ndarray) for variable in variables)


def spread(variable: xr.Variable, dims: Sequence[Hashable]) -> Any:
    """The data of `variable` along `dims`, with length 1 along those that it lacks."""
    if variable.dims == tuple(dims):
        return variable.data
    data = variable.data.transpose([variable.dims.index(d) for d in dims if d in variable.dims])
    return data[(*(slice(None) if dim in variable.dims else None for dim in dims), ...)]


def all_dims(variables: Iterable[xr.Variable]) -> tuple[Hashable, ...]:
    """The dimensions of a result of arithmetic, in xarray's order."""
    return tuple(dict.fromkeys(dim for variable in variables for dim in variable.dims))


@dataclass
class Frame:
    """Coordinates and their indexes, to put values in."""

    coords: dict[Any, xr.Variable]
    indexes: dict[Any, Any]

    @classmethod
    def of(cls, obj: Labelled) -> "Frame":
        if isinstance(obj, xr.DataArray):
            return cls(dict(obj._coords), dict(obj._indexes))
        names = obj._coord_names
        return cls({n: v for n, v in obj._variables.items() if n in names}, dict(obj._indexes))

    @classmethod
    def shared(
        cls, objects: Sequence[Labelled], *, without: Collection[str] = (), strict: bool = True
    ) -> "Frame | None":
        """The coordinates of all, or None if their labels differ, except `without` some dimensions.

        Others that differ are dropped if `strict`, as in arithmetic. Else the first wins.
        """
        frame, differing = cls({}, {}), set()
        sizes: dict[Hashable, int] = {}
        for obj in objects:
            if any(sizes.setdefault(d, n) != n for d, n in obj.sizes.items() if d not in without):
                return None
            own = cls.of(obj).without(*without)
            for name, variable in own.coords.items():
                first, index = frame.coords.setdefault(name, variable), own.indexes.get(name)
                if index is not None and name not in frame.indexes:
                    frame.coords[name], frame.indexes[name] = variable, index
                elif index is not None:
                    if index is not frame.indexes[name] and not index.equals(frame.indexes[name]):
                        return None
                elif strict and first._data is not variable._data and name not in frame.indexes:
                    if not first.broadcast_equals(variable):
                        differing.add(name)
                    elif variable.ndim > first.ndim:
                        frame.coords[name] = variable
        return frame.dropping(*(differing - set(frame.indexes)))

    def without(self, *dims: Hashable) -> "Frame":
        """Without the coordinates along `dims`."""
        along = (n for n, c in self.coords.items() if not set(dims).isdisjoint(c.dims))
        return self.dropping(*along) if dims else self

    def dropping(self, *names: Hashable) -> "Frame":
        if not names:
            return self
        coords = {name: c for name, c in self.coords.items() if name not in names}
        return Frame(coords, {name: i for name, i in self.indexes.items() if name in coords})

    def labelled(self, name: str, values: Any, dim: str | None = None) -> "Frame":
        """With another coordinate: one value, values along `dim`, or the labels of `name`."""
        variable = xr.Variable([dim] if dim else [], values)
        frame = self.dropping(name)
        if dim != name:
            return Frame({**frame.coords, name: variable}, frame.indexes)
        index = xr.indexes.PandasIndex.from_variables({name: variable}, options={})
        return Frame({**frame.coords, **index.create_variables()}, {**frame.indexes, name: index})

    def array(self, variable: xr.Variable, name: Hashable = None) -> xr.DataArray:
        """`variable` with the coordinates that fit it."""
        dims = set(variable.dims)
        coords = {
            n: c
            for n, c in self.coords.items()
            if dims.issuperset(c.dims) and (c.dims or n not in dims)
        }
        indexes = {n: index for n, index in self.indexes.items() if n in coords}
        return xr.DataArray(variable, coords, name=name, indexes=indexes, fastpath=True)

    def dataset(
        self, variables: Mapping[Any, xr.Variable], like: xr.Dataset | None = None
    ) -> xr.Dataset:
        """`variables` with all the coordinates, and the attributes and encoding of `like`."""
        content = {name: v.to_base_variable() for name, v in variables.items()}
        ds = xr.Dataset._construct_direct(
            content | self.coords, set(self.coords), indexes=dict(self.indexes)
        )
        if like is not None:
            ds.attrs, ds.encoding = like.attrs, like.encoding
        return ds


def put(ds: xr.Dataset, arrays: Mapping[Any, xr.DataArray]) -> xr.Dataset:
    """``ds.assign(arrays)``."""
    frame = Frame.shared([ds, *arrays.values()], strict=False)
    variables = data_variables(ds) | {name: array.variable for name, array in arrays.items()}
    if frame is None or any(
        name in variables or (not c.dims and name in all_dims(variables.values()))
        for name, c in frame.coords.items()
    ):
        return ds.assign(arrays)
    return frame.dataset(variables, ds)


def only(ds: xr.Dataset, names: Collection[Hashable]) -> xr.Dataset:
    """`ds` with all its coordinates, and of its variables only those among `names`."""
    return Frame.of(ds).dataset({n: v for n, v in data_variables(ds).items() if n in names}, ds)
