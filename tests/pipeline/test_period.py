import numpy as np

from tests.support import assert_same_every_way
from tests.tempo.schedules import small
from xfert.pipeline.results import period_results
from xfert.schema import Status


def test_the_run_holds_the_results_of_the_public_functions():
    ds = small()
    result = period_results(ds)
    np.testing.assert_array_equal(result.adjusted_tfr, ds.fert.tempo_adjust().adjusted_tfr)
    np.testing.assert_array_equal(result.patfr, ds.fert.fertility_table().patfr)
    np.testing.assert_array_equal(result.quantum, ds.fert.decompose().quantum)
    assert "age" not in result.dims
    isle = result.sel(country="Sim-Isle", period=1980)
    for name in ("adjusted_tfr_status", "patfr_status", "decomposition_status"):
        assert isle[name] == Status.NO_BIRTH_ORDER


def test_data_give_the_results_that_they_allow():
    ds = small()
    assert not period_results(ds[["asfr"]]).data_vars
    grouped = period_results(ds.sel(age=slice(15, 49)).fert.group_ages(age_width=5))
    assert "adjusted_tfr" in grouped
    assert "patfr" not in grouped
    only_tables = period_results(ds[["intensity"]])
    assert "patfr" in only_tables
    assert "quantum" not in only_tables


def test_lazy_and_independent_of_other_countries():
    assert_same_every_way(period_results, small())
