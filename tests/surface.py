"""Every public call on rates by age, for the sweeps. A call joins by being on the accessor.

It needs a line in `ARGUMENTS` only if it has required arguments, or defaults that are slow.
"""

import functools

import numpy as np
import xarray as xr

import xfert
from xfert.accessor import FertAccessor
from xfert.forecasting.registry import METHODS

ARGUMENTS = {
    "aggregate": {"dim": "country"},
    "backtest": {"methods": ["freeze"], "jump_offs": [1990]},
    "cohort_differences": {"reference": 1955},
    "compare_cohorts": {"reference": 1955},
    "convolve": {"ppr": [0.9, 0.8, 0.3]},
    "decompose_change": {"periods": (1998, 2005)},
    "ex_ante_timing": {"method": "freeze", "periods": (2005, 2005)},
    "fit_schedules": {"cohorts": [1955, 1956]},
    "forecast": {"until": 2025},
    "group_parities": {"last_parity": 2},
    "project_births": {"until": 2025},
    "standard_error": {"measure": xfert.tfr},
    "project_first_births": {"childlessness": 0.14},
    "project_structure": {"until": 2025},
    "standardised_tfr": {"reference": 1955},
    "to_lexis": {"lexis": "period-cohort"},
}
#: Calls that write files, report problems, or take something else than rates by age.
OTHER = {
    *("plot", "declare", "check", "to_netcdf", "to_table", "to_hfd", "fit_forecaster"),
    *("tabulate", "tabulate_schedules", "parity_cohorts", "survey_rates", "simulate_histories"),
    *("birth_cycles", "later_longer_fewer"),
}
_VARIANTS = {
    "complete": [m for m in METHODS if m not in ("pooled", "period")],
    "tempo_adjust": ["kohler-philipov", "kohler-ortega", "bongaarts-sobotka"],
}


def calls():
    """Each call by name, as a function of a dataset that returns a Dataset."""
    found = {}
    for name in vars(FertAccessor):
        if not name.startswith("_") and name not in OTHER:
            found[name] = functools.partial(_call, name, ARGUMENTS.get(name, {}))
            for method in _VARIANTS.get(name, ()):
                found[f"{name}-{method}"] = functools.partial(_call, name, {"method": method})
    return found


def _call(name, arguments, ds):
    result = getattr(xfert, name)(ds, **arguments)
    return result.to_dataset() if isinstance(result, xr.DataArray) else result


def assert_same(result, expected, atol=1e-9):
    """The variables that both have agree on the labels of `expected`."""
    names = [name for name in expected.data_vars if name in result]
    assert names
    result = result.reindex({d: expected[d] for d in expected.xindexes if d in result.xindexes})
    for name in names:
        ours, theirs = result[name].transpose(*expected[name].dims), expected[name]
        if theirs.dtype.kind in "fiub":
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=atol, err_msg=name)
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=name)
