"""Parity-aware fertility demography on xarray.

The names in `__all__`, the `ds.fert` accessor and the command line are the public interface.
Everything in the submodules is internal.
"""

import importlib as _importlib
import typing as _typing

from xfert import accessor as accessor  # registers ds.fert
from xfert._version import __version__
from xfert.core.declaration import declare
from xfert.errors import FertError, FertWarning
from xfert.forecasting.ageing import fertility_ageing
from xfert.forecasting.completion import complete
from xfert.forecasting.evaluation.protocol import backtest
from xfert.forecasting.ex_ante import ex_ante_timing
from xfert.forecasting.periods import forecast
from xfert.forecasting.pooled import fit_forecaster
from xfert.io.export import to_table
from xfert.io.hfd.writer import to_hfd
from xfert.io.netcdf import open_dataset, to_netcdf
from xfert.lexis.derive import rates
from xfert.lexis.graduation import split_ages
from xfert.lexis.groups import group_ages, group_parities
from xfert.lexis.shapes import to_cohort, to_lexis, to_period
from xfert.lexis.tabulation import tabulate
from xfert.measures.checks import check
from xfert.measures.durations import duration_table, period_progression
from xfert.measures.exposure import parity_exposure
from xfert.measures.intervals import parity_cohorts
from xfert.measures.parity import childlessness, parity_distribution, progression_ratios
from xfert.measures.sampling import standard_error
from xfert.measures.summary import ccf, cumulated_fertility, mean_age, sd_age, tfr
from xfert.measures.tables import fertility_table
from xfert.models.estimation import tabulate_schedules
from xfert.models.examples import example
from xfert.models.feeney.cycles import birth_cycles
from xfert.models.feeney.projection import project_births
from xfert.models.feeney.schedules import later_longer_fewer
from xfert.models.feeney.stable import stable_population
from xfert.models.martinelle.comparison import compare_cohorts
from xfert.models.martinelle.convolution import convolve
from xfert.models.martinelle.first_births import project_first_births
from xfert.models.martinelle.fitting import fit_schedules
from xfert.models.mcdonald_kippen.projection import project_structure
from xfert.models.simulation import simulate_histories
from xfert.tempo.adjust import tempo_adjust
from xfert.tempo.change import decompose_change
from xfert.tempo.cohorts.birthday import cohort_timing, shift_ratio
from xfert.tempo.cohorts.differences import cohort_differences
from xfert.tempo.cohorts.periods import standardised_tfr, translate_cohorts
from xfert.tempo.cohorts.recovery import recuperation
from xfert.tempo.layers import decompose

if _typing.TYPE_CHECKING:
    from xfert.io.hfd.reader import read_hfd
    from xfert.io.histories.reader import read_histories
    from xfert.io.tables.reader import read_table
else:
    # The readers compile many patterns, so they are imported on first use.
    _READERS = {"read_hfd": "hfd", "read_histories": "histories", "read_table": "tables"}

    def __getattr__(name: str) -> object:
        if name not in _READERS:
            raise AttributeError(f"module 'xfert' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"xfert.io.{_READERS[name]}.reader"), name)

    def __dir__() -> list[str]:
        return [*globals(), *_READERS]


__all__ = [
    "FertError",
    "FertWarning",
    "__version__",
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
    "split_ages",
    "stable_population",
    "standard_error",
    "standardised_tfr",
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
