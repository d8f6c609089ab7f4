"""Checking a dataset's structure, and putting it in the standard form."""

import numpy as np
import xarray as xr

from xfert.core.assemble import coordinate, in_memory, labels
from xfert.core.counts import follow_counts
from xfert.core.dataset import (
    DECLARE,
    Labelled,
    is_histories,
    lexis_of,
    misspelt,
    population_dims,
    selected_parity,
    time_of,
    widths,
)
from xfert.errors import FertError, warn
from xfert.schema import (
    BY_PARITY,
    COORDINATES,
    DIMENSIONS,
    INHERITED,
    INPUTS,
    TRIANGLES,
    VARIABLES,
)


def prepare(ds: xr.Dataset) -> xr.Dataset:
    """Check `ds` and return it in the standard form. Every public function starts with this.

    Stored rates follow their counts. When one order is selected, the totals are dropped.
    """
    ds = follow_counts(checked(ds))
    for dim in population_dims(ds):
        if (meant := misspelt(dim)) and not _has(ds, meant):
            warn(
                f"The dimension {dim!r} is taken to tell populations apart. If it is the {meant}, "
                f"say so with ds.fert.declare({meant}={dim!r})."
            )
    return without_other_orders(ds)


def without_other_orders(ds: xr.Dataset) -> xr.Dataset:
    """`ds` without its totals, if one order is selected."""
    return ds if selected_parity(ds) is None else ds.drop_vars(["asfr", "births"], errors="ignore")


def checked(ds: xr.Dataset) -> xr.Dataset:
    """The part of `prepare` that reads only coordinates.

    Labels are sorted integers, `order` labels `parity` too, and a total with a `parity`
    dimension has its by-order name.
    """
    ds = tidy(ds)
    if is_histories(ds):
        raise FertError("These are birth histories. Use h.fert.tabulate() to get rates first.")
    shape = lexis_of(ds)
    if "age" in ds.coords and "age" not in ds.dims:
        ds = _expand_age(ds)
    if "age" in ds.dims:
        ds = _shared_age_labels(ds)
        _check_ages(ds)
        _check_layout(ds, shape)
    _check_variables(ds)
    return ds


def tidy(ds: xr.Dataset) -> xr.Dataset:
    """Put names and labels in the standard form, without asking for a Lexis shape."""
    ds = _with_years(_load_labels(as_dataset(ds)))
    if "order" in ds.dims and "parity" not in ds.dims:
        order = _integers(ds, "order")
        ds = ds.drop_vars("parity", errors="ignore").rename(order="parity")
        ds = ds.assign_coords(parity=order - 1)
    for dim in DIMENSIONS:
        if dim not in ds.dims and dim in ds.variables and dim in ds.xindexes:
            raise FertError(f"{dim!r} is stacked with other dimensions. Use ds.unstack() first.")
        if dim in ds.dims and dim != "triangle":
            ds = _sorted(ds, dim)
    if (parity := coordinate(ds, "parity")) is not None:
        if (parity.values < 0).any():
            raise FertError("parity counts from 0 and order from 1, but lower labels were found.")
        if "order" not in ds.coords or (labels(ds, "order") != parity.values + 1).any():
            ds = ds.assign_coords(order=(parity.dims, parity.values + 1))
    for total, split in BY_PARITY.items():
        if total in ds.data_vars and "parity" in ds.variables[total].dims:
            if split in ds.data_vars:
                raise FertError(
                    f"{total!r} has a parity dimension, so it is read as {split!r}, which the "
                    "dataset has too. Drop one of them."
                )
            ds = ds.rename_vars({total: split})
    return ds


def as_dataset(data: Labelled | xr.DataTree) -> xr.Dataset:
    """A Dataset, a DataArray under its own name, or the variables of one node of a DataTree."""
    if isinstance(data, xr.Dataset):
        return data
    if isinstance(data, xr.DataTree):
        ds = data.to_dataset()
        used = {dim for variable in ds.data_vars.values() for dim in variable.dims}
        return ds.drop_dims(set(ds.dims) - used)  # those that only other nodes have
    if not isinstance(data, xr.DataArray):
        raise FertError(f"Expected an xarray.Dataset, not {type(data).__name__}.")
    if data.name is None and {"parity", "order"} & set(data.dims):
        raise FertError(
            "Rates by order need a name. Use .rename('asfr_by_order') if they are per woman of any "
            "parity, or .rename('intensity') if they are per woman at risk."
        )
    ds = data.to_dataset(name="asfr" if data.name is None else data.name)
    ds.attrs = {key: data.attrs[key] for key in INHERITED if key in data.attrs}
    return ds


def _is_lazy(ds: xr.Dataset, name: str) -> bool:
    return name not in ds.dims and not in_memory(ds.variables[name])


def _load_labels(ds: xr.Dataset) -> xr.Dataset:
    """Read the few labels, such as `age_width`, that chunking made lazy along with the data."""
    lazy = [name for name in COORDINATES if name in ds.coords and _is_lazy(ds, name)]
    here = {"scheduler": "synchronous", "callbacks": []}
    return ds.assign_coords({n: ds.variables[n].compute(**here) for n in lazy}) if lazy else ds


def _with_years(ds: xr.Dataset) -> xr.Dataset:
    """Periods and cohorts as calendar years, where they are labelled with one date a year."""
    for name, given in list(ds.variables.items()):
        if (
            given.dtype.kind not in "MO"
            or name not in ds.coords
            or given.dims not in ((), (name,))
            or not given.size
        ):
            continue
        time = misspelt(str(name))
        if time not in ("period", "cohort") or (time != name and time_of(ds) is not None):
            continue
        if given.dtype.kind == "M":
            years = xr.DataArray(given.to_base_variable()).dt.year.values
        elif all(hasattr(label, "year") for label in given.values.flat):
            years = np.reshape([label.year for label in given.values.flat], given.shape)
        else:
            continue
        if np.unique(years).size < years.size:
            raise FertError(
                f"{name!r} has several dates in one year. Add the births and the exposure of each "
                f"year first, as in ds.resample({name}='YS').sum(min_count=1)."
            )
        ds = ds.assign_coords({name: (given.dims, years)})
        ds = ds if name == time else ds.rename({name: time})
    return ds


def _integers(ds: xr.Dataset, dim: str) -> np.ndarray:
    if dim not in ds.coords:
        raise FertError(f"The {dim!r} dimension has no labels. Add them with ds.assign_coords.")
    given = ds.variables[dim].values
    if given.size == 0:
        raise FertError(f"The {dim!r} dimension is empty. Check the selection that made it.")
    floats = given.dtype.kind == "f" and np.isfinite(given).all() and not (given % 1).any()
    if given.dtype.kind not in "iu" and not floats:
        raise FertError(
            f"{dim!r} must be labelled with whole numbers, but it has {given[:3].tolist()}. "
            "Give each group its lower bound, or read the table with xfert.read_table."
        )
    return given.astype(np.int64, copy=False)


def _sorted(ds: xr.Dataset, dim: str) -> xr.Dataset:
    given = _integers(ds, dim)
    if ds.variables[dim].dtype != np.int64:
        ds = ds.assign_coords({dim: (dim, given, ds[dim].attrs)})
    if (given[1:] > given[:-1]).all():
        return ds
    unique, counts = np.unique(given, return_counts=True)
    if (counts > 1).any():
        raise FertError(f"{dim} {unique[counts > 1][0]} appears more than once. Keep one of them.")
    return ds.isel({dim: np.argsort(given)})


def _expand_age(ds: xr.Dataset) -> xr.Dataset:
    by_age = [name for name in INPUTS if name in ds and "age" in VARIABLES[name].dims]
    return ds[by_age].expand_dims("age") if by_age else ds


def _has(ds: xr.Dataset, dim: str) -> bool:
    return time_of(ds) is not None if dim in ("period", "cohort") else dim in ds.coords


def _shared_age_labels(ds: xr.Dataset) -> xr.Dataset:
    """One `age_width` and `age_open`, also after populations with other ages have been joined."""
    for name in ("age_width", "age_open"):
        given = ds.variables.get(name)
        if given is None or (set(given.dims) <= {"age"} and given.dtype.kind in "biu"):
            continue
        sizes = {**given.sizes, "age": ds.sizes["age"]}
        values = given.set_dims(sizes).transpose(..., "age").values.astype(float)
        values = values.reshape(-1, sizes["age"])
        shared = np.fmax.reduce(values)
        if name == "age_open":
            # An open group counts with its nominal width, so within other ages it is a closed one.
            shared[1:-1] = 0
            ds = ds.assign_coords(age_open=("age", shared > 0))
        elif (values < shared).any():
            raise FertError(
                "'age_width' differs between populations. Bring them to the same ages with "
                "ds.fert.split_ages() or ds.fert.group_ages() before joining them."
            )
        else:
            ds = ds.assign_coords(age_width=("age", np.nan_to_num(shared, nan=1).astype(np.int64)))
    return ds


def _check_ages(ds: xr.Dataset) -> None:
    if "age_width" in ds.coords and not np.all(labels(ds, "age_width") >= 1):
        raise FertError("'age_width' must be 1 or more for every age group.")
    age, width = labels(ds, "age"), widths(ds)
    wrong = np.flatnonzero(age[:-1] + width[:-1] != age[1:])
    if wrong.size:
        i = wrong[0]
        raise FertError(
            f"The 'age' coordinate has a hole or an overlap: age {age[i]}, of width {width[i]}, "
            f"is followed by {age[i + 1]}. Label age groups by their lower bounds, and use "
            "ds.fert.declare(age_width=...). "
            "For unknown ages, reindex so that they hold NaN. Before joining datasets, bring them "
            "to the same ages with ds.fert.split_ages() or ds.fert.group_ages()."
        )


def _check_layout(ds: xr.Dataset, shape: str) -> None:
    if shape == "triangle":
        labels = ds["triangle"].values.tolist() if "triangle" in ds.dims else []
        if sorted(map(str, labels)) != list(TRIANGLES):
            raise FertError(
                "The 'triangle' Lexis shape needs a 'triangle' dimension with the labels "
                "'lower' and 'upper'. Keep both, or convert with ds.fert.to_lexis(...) first."
            )
    elif "triangle" in ds.dims:
        raise FertError(
            f"The data have a 'triangle' dimension, but their Lexis shape is {shape!r}. "
            "Use ds.fert.declare(lexis='triangle')."
        )
    needed = {"triangle": "period", "cohort-age": "cohort"}.get(shape)
    if needed and time_of(ds) not in (needed, None):
        raise FertError(
            f"The {shape!r} Lexis shape is laid out by {needed}, but the data are by "
            f"{time_of(ds)}. Correct the shape with {DECLARE}."
        )


def _check_variables(ds: xr.Dataset) -> None:
    if "parity_open" in ds.coords:
        marks = ds.variables["parity_open"]
        if set(marks.dims) - {"parity"} or np.ravel(marks.values)[:-1].any():
            raise FertError(
                "Only the last parity class can be open, and it must be the same for all "
                "populations. Use ds.fert.group_parities(...) on each before joining them."
            )
    for name in INPUTS:
        if name not in ds.data_vars:
            continue
        array = ds.variables[name]
        if array.dtype.kind not in "iuf":
            raise FertError(f"{name!r} must hold numbers, but its type is {array.dtype}.")
        if {"period", "cohort"} <= set(array.dims):
            raise FertError(
                f"{name!r} has both a period and a cohort dimension. Lay it out by age and one "
                "of them: the other follows."
            )
        for dim in VARIABLES[name].dims:
            if dim not in array.dims and not (dim == "parity" and selected_parity(ds) is not None):
                raise FertError(
                    f"{name!r} needs a dimension {dim!r}, but has {array.dims}. If it has another "
                    f"name, map it with ds.fert.declare({dim}=...)."
                )
