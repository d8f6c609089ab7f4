import dask
import numpy as np
import pytest
import xarray as xr

from xfert.core.streams import in_turn
from xfert.io.backends import chunks_of


@pytest.mark.parametrize(("scheduler", "ahead"), [("synchronous", 2), ("threads", 4)])
def test_jobs_start_only_as_results_are_taken(scheduler, ahead):
    made = []

    def jobs():
        for i in range(20):
            made.append(i)
            yield dask.delayed(abs)(-i)

    with dask.config.set(scheduler=scheduler, num_workers=3):
        for i, result in enumerate(in_turn(jobs())):
            assert result == i
            assert len(made) == min(20, i + ahead)
    assert len(made) == 20


def test_results_of_one_task_are_computed_once():
    calls = []

    def both(block):
        calls.append(block.shape)
        return block * 2, block.sum(-1)

    values = xr.Variable(("country", "age"), np.arange(35.0).reshape(7, 5))
    lazy = xr.apply_ufunc(
        both,
        values.chunk({"country": 3}),
        input_core_dims=[["age"]],
        output_core_dims=[["age"], []],
        dask="parallelized",
        output_dtypes=[float, float],
    )
    found = [np.full((5, 7), np.nan), np.full(7, np.nan)]
    for i, region, chunk in chunks_of([lazy[0].T, lazy[1]]):
        found[i][region] = chunk
    np.testing.assert_array_equal(found[0], values.T * 2)
    np.testing.assert_array_equal(found[1], values.sum("age"))
    assert len([shape for shape in calls if all(shape)]) == 3
