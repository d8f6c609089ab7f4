"""The `ds.fert` accessor. Each method is a plain function that takes the dataset first."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

from xfert.core.declaration import declare
from xfert.core.overview import overview
from xfert.forecasting.ageing import fertility_ageing
from xfert.forecasting.completion import complete
from xfert.forecasting.evaluation.protocol import backtest
from xfert.forecasting.ex_ante import ex_ante_timing
from xfert.forecasting.periods import forecast
from xfert.forecasting.pooled import fit_forecaster
from xfert.io.export import to_table
from xfert.io.hfd.writer import to_hfd
from xfert.io.netcdf import to_netcdf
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
from xfert.plot import by_age, by_method, by_parity, by_year, decomposition, surface
from xfert.tempo.adjust import tempo_adjust
from xfert.tempo.change import decompose_change
from xfert.tempo.cohorts.birthday import cohort_timing, shift_ratio
from xfert.tempo.cohorts.differences import cohort_differences
from xfert.tempo.cohorts.periods import standardised_tfr, translate_cohorts
from xfert.tempo.cohorts.recovery import recuperation
from xfert.tempo.layers import decompose

P = ParamSpec("P")
R = TypeVar("R")


class _Bound:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


def _method(
    function: Callable[Concatenate[xr.Dataset, P], R],
) -> Callable[Concatenate[_Bound, P], R]:
    @functools.wraps(function)
    def method(self: _Bound, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._ds, *args, **kwargs)

    return method


class FertPlots(_Bound):
    """The pictures of `ds.fert.plot`. They need matplotlib, which the extra ``plot`` installs."""

    lexis = _method(surface.lexis)
    age_schedules = _method(by_age.age_schedules)
    tfr = _method(by_year.tfr)
    ccf = _method(by_year.ccf)
    layers = _method(decomposition.layers)
    cohort_differences = _method(by_age.cohort_differences)
    parity_distribution = _method(by_parity.parity_distribution)
    progression = _method(by_parity.progression)
    remaining_intensity = _method(by_parity.remaining_intensity)
    convergence = _method(by_method.convergence)
    backtest = _method(by_method.backtest)


class FertAccessor(_Bound):
    """Fertility methods on a Dataset. Its repr shows what xfert recognises in the data."""

    def __repr__(self) -> str:
        return overview(self._ds)

    @property
    def plot(self) -> FertPlots:
        """Pictures, such as ``ds.fert.plot.lexis()``."""
        return FertPlots(self._ds)

    declare = _method(declare)

    to_netcdf = _method(to_netcdf)
    to_table = _method(to_table)
    to_hfd = _method(to_hfd)

    rates = _method(rates)
    to_lexis = _method(to_lexis)
    to_cohort = _method(to_cohort)
    to_period = _method(to_period)
    group_ages = _method(group_ages)
    group_parities = _method(group_parities)
    split_ages = _method(split_ages)
    tabulate = _method(tabulate)

    tfr = _method(tfr)
    ccf = _method(ccf)
    cumulated_fertility = _method(cumulated_fertility)
    mean_age = _method(mean_age)
    sd_age = _method(sd_age)
    progression_ratios = _method(progression_ratios)
    parity_distribution = _method(parity_distribution)
    childlessness = _method(childlessness)
    standard_error = _method(standard_error)
    parity_cohorts = _method(parity_cohorts)
    period_progression = _method(period_progression)
    duration_table = _method(duration_table)
    parity_exposure = _method(parity_exposure)
    fertility_table = _method(fertility_table)
    check = _method(check)

    tempo_adjust = _method(tempo_adjust)
    decompose = _method(decompose)
    decompose_change = _method(decompose_change)
    cohort_differences = _method(cohort_differences)
    cohort_timing = _method(cohort_timing)
    shift_ratio = _method(shift_ratio)
    recuperation = _method(recuperation)
    standardised_tfr = _method(standardised_tfr)
    translate_cohorts = _method(translate_cohorts)

    stable_population = _method(stable_population)
    project_births = _method(project_births)
    birth_cycles = _method(birth_cycles)
    later_longer_fewer = _method(later_longer_fewer)
    simulate_histories = _method(simulate_histories)
    project_structure = _method(project_structure)
    tabulate_schedules = _method(tabulate_schedules)
    convolve = _method(convolve)
    compare_cohorts = _method(compare_cohorts)
    project_first_births = _method(project_first_births)
    fit_schedules = _method(fit_schedules)

    complete = _method(complete)
    forecast = _method(forecast)
    fit_forecaster = _method(fit_forecaster)
    backtest = _method(backtest)
    fertility_ageing = _method(fertility_ageing)
    ex_ante_timing = _method(ex_ante_timing)
