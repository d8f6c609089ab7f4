"""The quick ways to put arrays together give what xarray's own give."""

import numpy as np
import pytest
import xarray as xr

from xfert.core.apply import apply, ratio
from xfert.core.assemble import only, put

OTHERS = {
    "the same": lambda a: a,
    "transposed": lambda a: a.T,
    "fewer dimensions": lambda a: a.isel(age=0, drop=True),
    "one label": lambda a: a.isel(age=1),
    "no labels": lambda a: a.drop_vars("age"),
    "another mark": lambda a: a.assign_coords(lexis="cohort-age"),
    "another dimension": lambda a: a.expand_dims(variant=[1, 2]),
    "fewer labels": lambda a: a.isel(age=[0, 2]),
    "reversed": lambda a: a.isel(age=[2, 1, 0]),
    "lazy": lambda a: a.chunk(),
}


@pytest.fixture
def array():
    coords = {"country": ["a", "b"], "age": [20, 21, 22], "lexis": "period-age"}
    values = np.arange(6.0).reshape(2, 3)
    return xr.DataArray(values, coords, ["country", "age"]).assign_coords(width=("age", [1, 1, 1]))


@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
def test_a_ratio_is_xarrays(array, other):
    bottom = other(array - 1)
    xr.testing.assert_equal(ratio(array, bottom), array / bottom.where(bottom > 0))


@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
def test_put_is_assign(array, other):
    ds = array.to_dataset(name="a").assign_attrs(source="here")
    before, added = ds.copy(deep=True), {"b": other(array)}
    result = put(ds, added)
    xr.testing.assert_identical(result, ds.assign(added))
    xr.testing._assert_internal_invariants(result, check_default_indexes=True)
    result.a.attrs["changed"], result.attrs["changed"] = 1, 1
    xr.testing.assert_identical(ds, before)
    xr.testing.assert_identical(only(result, ["b"]), result.drop_vars("a"))


def add_ages(first, second):
    return (first + second).sum(1)


@pytest.mark.parametrize("name", ["transposed", "another mark", "another dimension", "lazy"])
def test_apply_labels_its_result_as_xarray_does(array, name):
    other = OTHERS[name](array)
    (total,) = apply(add_ages, [(array, ["age"]), (other, ["age"])], [[]])
    xr.testing.assert_equal(total, (array + other).sum("age"))
