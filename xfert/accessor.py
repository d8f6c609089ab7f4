"""The `ds.fert` accessor. Each method is a plain function that takes the dataset first."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

from xfert.core.declare import declare
from xfert.core.describe import overview
from xfert.core.prepare import as_dataset
from xfert.forecasting.backtest.protocol import backtest
from xfert.forecasting.complete import complete
from xfert.forecasting.forecast import forecast
from xfert.forecasting.indices import ex_ante_timing, fertility_ageing
from xfert.forecasting.pooled import fit_forecaster
from xfert.histories.duration_table import duration_table, period_progression
from xfert.histories.parity_cohorts import parity_cohorts
from xfert.histories.schedules import tabulate_schedules
from xfert.histories.simulate import simulate_histories
from xfert.histories.standard_error import standard_error
from xfert.histories.survey_rates import survey_rates
from xfert.histories.tabulate import tabulate
from xfert.io.export import to_table
from xfert.io.hfd.writer import to_hfd
from xfert.io.netcdf import to_netcdf
from xfert.io.sources import keeping_inputs
from xfert.lexis.groups import group_ages, group_parities
from xfert.lexis.rates import rates
from xfert.lexis.shapes import to_cohort, to_lexis, to_period
from xfert.lexis.split_ages import split_ages
from xfert.lexis.split_periods import split_periods
from xfert.measures.check import check
from xfert.measures.durations import infer_durations
from xfert.measures.fertility_table import fertility_table
from xfert.measures.parity_exposure import parity_exposure
from xfert.measures.summary import (
    ccf,
    childlessness,
    cumulated_fertility,
    mean_age,
    parity_distribution,
    progression_ratios,
    sd_age,
    tfr,
)
from xfert.models.feeney.projection import project_births
from xfert.models.feeney.schedules import later_longer_fewer
from xfert.models.feeney.stable import birth_cycles, stable_population
from xfert.models.martinelle.compare import compare_cohorts
from xfert.models.martinelle.complete import project_first_births
from xfert.models.martinelle.convolve import convolve
from xfert.models.martinelle.fit import fit_schedules
from xfert.models.mcdonald_kippen.projection import project_structure
from xfert.plot import by_age, by_method, by_parity, by_year, decomposition, surface
from xfert.regions.aggregate import aggregate
from xfert.regions.smooth import smooth
from xfert.tempo.adjust import tempo_adjust
from xfert.tempo.cohort_differences import cohort_differences
from xfert.tempo.cohort_timing import cohort_timing, shift_ratio
from xfert.tempo.decompose import decompose
from xfert.tempo.decompose_change import decompose_change
from xfert.tempo.recuperation import recuperation
from xfert.tempo.translation import standardised_tfr, translate_cohorts

P = ParamSpec("P")
R = TypeVar("R")


class _Bound:
    def __init__(self, data: xr.Dataset | xr.DataArray | xr.DataTree) -> None:
        self._data = data

    @property
    def _ds(self) -> xr.Dataset:
        return as_dataset(self._data)


def _method(
    function: Callable[Concatenate[xr.Dataset, P], R],
) -> Callable[Concatenate[_Bound, P], R]:
    public = keeping_inputs(function)

    @functools.wraps(public)
    def method(self: _Bound, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return public(self._ds, *args, **kwargs)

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
    """Fertility methods on a Dataset, a DataArray of rates, or one node of a DataTree.

    Its repr shows what xfert recognises in the data.
    """

    def __repr__(self) -> str:
        return overview(self._ds)

    @property
    def plot(self) -> FertPlots:
        """Pictures, such as ``ds.fert.plot.lexis()``."""
        return FertPlots(self._data)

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
    split_periods = _method(split_periods)
    aggregate = _method(aggregate)
    smooth = _method(smooth)
    tabulate = _method(tabulate)
    survey_rates = _method(survey_rates)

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
    infer_durations = _method(infer_durations)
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
