"""Parity-aware fertility demography on xarray.

The names in `__all__`, the `ds.fert` accessor and the command line are the public interface.
Everything in the submodules is internal.
"""

import importlib as _importlib
import typing as _typing

import xarray as _xr

from xfert._version import __version__
from xfert.errors import FertError, FertWarning

# The functions and the accessor load on first use, so that importing xfert costs next to nothing.
if _typing.TYPE_CHECKING:
    from xfert._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'xfert' has no attribute {name!r}")
        from xfert.accessor import FertAccessor

        if method := getattr(FertAccessor, name, None):
            return method.__wrapped__
        return getattr(_importlib.import_module("xfert._public"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


class _Accessor:
    def __get__(self, data: _typing.Any, owner: type) -> object:
        from xfert.accessor import FertAccessor

        return FertAccessor if data is None else FertAccessor(data)


for _kind in (_xr.Dataset, _xr.DataArray, _xr.DataTree):
    _kind.fert = _Accessor()  # type: ignore[union-attr]

# ruff: noqa: F405
__all__ = [
    "FertError",
    "FertWarning",
    "__version__",
    "aggregate",
    "backtest",
    "birth_cycles",
    "ccf",
    "check",
    "childlessness",
    "cohort_differences",
    "cohort_timing",
    "compare_cohorts",
    "complete",
    "convolve",
    "cumulated_fertility",
    "declare",
    "decompose",
    "decompose_change",
    "duration_table",
    "ex_ante_timing",
    "example",
    "fertility_ageing",
    "fertility_table",
    "fit_forecaster",
    "fit_schedules",
    "forecast",
    "group_ages",
    "group_parities",
    "infer_durations",
    "later_longer_fewer",
    "mean_age",
    "open_dataset",
    "parity_cohorts",
    "parity_distribution",
    "parity_exposure",
    "period_progression",
    "progression_ratios",
    "project_births",
    "project_first_births",
    "project_structure",
    "rates",
    "read_hfd",
    "read_histories",
    "read_table",
    "recuperation",
    "sd_age",
    "shift_ratio",
    "simulate_histories",
    "smooth",
    "split_ages",
    "split_periods",
    "stable_population",
    "standard_error",
    "standardised_tfr",
    "survey_rates",
    "tabulate",
    "tabulate_schedules",
    "tempo_adjust",
    "tfr",
    "to_cohort",
    "to_hfd",
    "to_lexis",
    "to_netcdf",
    "to_period",
    "to_table",
    "translate_cohorts",
]
