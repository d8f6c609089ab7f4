"""Births as the product of generation size, tempo, parity composition and quantum."""

import math

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, require_early_start, select_ages, sum_ages
from xfert.core.apply import apply, guard, over, ratio
from xfert.core.dataset import widths
from xfert.core.labels import collect, label, with_jump_off
from xfert.core.status import gravest_of
from xfert.errors import FertError, choose
from xfert.lexis.rates import find, variable
from xfert.measures.assumed_start import flag_assumed
from xfert.measures.fertility_table import table_rates
from xfert.measures.increments import CONVENTIONS, run_table
from xfert.measures.parity_exposure import explain_missing, has_counts, intensities
from xfert.schema import Status
from xfert.tempo.adjust import (
    METHODS,
    adjust,
    adjusted,
    data_for,
    measure_pace,
    on_ages,
    status_flags,
    tempo_settings,
    with_total,
)
from xfert.tempo.pace import Parameter, Smoothing, parameter

_PURPOSE = "Decomposing period fertility"
_EFFECTS = ("tempo_effect", "parity_effect", "tempo_effect_on_patfr", "parity_effect_on_tfr")
_USABLE = (Status.OK, Status.LATE_AGES_UNKNOWN)


def decompose(
    ds: xr.Dataset,
    *,
    tempo: str = "kohler-ortega",
    table: str = "hfd",
    ages: Ages = None,
    smoothing: Smoothing = None,
    gamma: Parameter = None,
    delta: Parameter = None,
    mean_age: Parameter = None,
    births: Parameter = None,
) -> xr.Dataset:
    """Split each period's births into layers: B = G (1 − r)(1 + d) PF.

    G = B/TFR is `generation_size`, r = 1 − TFR/adjusted TFR is `tempo_effect`, PF is `quantum`,
    the PATFR of the adjusted intensities, and d = adjusted TFR/PF − 1 is `parity_effect`
    (Ortega and Kohler 2002). The other sequence removes composition first:
    `parity_effect_on_tfr` = TFR/PATFR − 1 and `tempo_effect_on_patfr` = 1 − PATFR/PF.

    Parameters
    ----------
    ds
        Rates or counts by birth order. Without counts, the TFR is decomposed.
    tempo
        The method of `tempo_adjust`, other than ``"bongaarts-sobotka"``.
    table
        The method of `fertility_table`. The paper's is ``"exponential"``, which finds a
        composition effect of about 3% in a stationary population, where there is none.
    ages, smoothing, gamma, delta, mean_age
        As in `tempo_adjust`.
    births
        Births of each order at all ages, for data that have no counts by age.

    Returns
    -------
    xarray.Dataset
        The layers above, with `total_births`, `tfr`, `adjusted_tfr`, `patfr` and `status`, each
        also `_by_order`.

    Examples
    --------
    >>> import xfert
    >>> layers = xfert.example().fert.decompose()
    >>> tfr = (1 - layers.tempo_effect) * (1 + layers.parity_effect) * layers.quantum
    >>> bool(abs(tfr - layers.tfr).max() < 1e-12)
    True
    """
    if choose("tempo", tempo, METHODS) == "bongaarts-sobotka":
        raise FertError(
            "'bongaarts-sobotka' removes tempo and parity composition in one step, so it gives no "
            "layers. Use another tempo=, or ds.fert.tempo_adjust(method='bongaarts-sobotka')."
        )
    cells = data_for(ds, "kohler-ortega")
    intensity = table_rates(cells, choose("table", table, CONVENTIONS))
    intensity = select_ages(intensity, ages)
    require_early_start(intensity, _PURPOSE)
    incidence = on_ages(variable(cells, "asfr_by_order", _PURPOSE), intensity)
    rate = intensity if tempo == "kohler-ortega" else incidence
    if tempo == "kohler-ortega" and table != "hfd":
        rate = on_ages(intensities(cells, _PURPOSE, thin=True), intensity)
    pace = measure_pace(cells, rate, tempo, smoothing, gamma, delta, mean_age)
    ceiling = 1.0 if table == "hfd" else math.inf
    observed = run_table(intensity, table, ceiling=ceiling)
    # The ceiling is for noise in observed intensities, so adjusted ones may pass it.
    kept = intensity.copy(deep=False, data=np.where(intensity.data >= ceiling, 0.0, intensity.data))
    steady = run_table(adjusted(kept, pace), table)
    changed = adjust(incidence, pace)
    sums = {
        "tfr": changed.before,
        "adjusted_tfr": changed.after,
        "patfr": observed["patfr_by_order"],
        "quantum": steady["patfr_by_order"],
    }
    if births is not None:
        sums["total_births"] = guard(parameter(births, "births", rate).rename("births"))
        sums["total_births"] = xr.zeros_like(sums["tfr"]) + sums["total_births"]
    elif has_counts(cells) and (counts := find(cells, "births_by_order")) is not None:
        sums["total_births"] = sum_ages(on_ages(counts, rate), 1 / widths(rate))
    results = {k: v for name, array in sums.items() for k, v in with_total(name, array).items()}
    for suffix in ("", "_by_order"):
        if f"tfr{suffix}" in results:
            layers = _layers(**{name: results[name + suffix] for name in sums})
            results |= {name + suffix: array for name, array in layers.items()}
    inputs = [(pace.status, ["parity"]), (observed["status"], []), (steady["status"], [])]
    inputs += [(results[f"{n}_by_order"], ["parity"]) for n in ("tfr", "quantum", "parity_effect")]
    (status,) = apply(_status, inputs, [["parity"]], dtypes=[np.int8])
    settings = tempo_settings(tempo, rate, smoothing, gamma=gamma, delta=delta, mean_age=mean_age)
    settings |= {"method": "ortega-kohler", "tempo": tempo, "table": table}
    labelled = [label(array, name, **settings) for name, array in results.items()]
    flags = status_flags(flag_assumed(explain_missing(status, cells, intensity), ds))
    return with_jump_off(collect(*labelled, *flags, **settings), ds)


def _layers(
    tfr: xr.DataArray,
    adjusted_tfr: xr.DataArray,
    patfr: xr.DataArray,
    quantum: xr.DataArray,
    total_births: xr.DataArray | None = None,
) -> dict[str, xr.DataArray]:
    inputs = [(array, ()) for array in (tfr, adjusted_tfr, patfr, quantum)]
    layers = {} if total_births is None else {"generation_size": ratio(total_births, tfr)}
    return layers | dict(zip(_EFFECTS, apply(_effects, inputs, [()] * 4), strict=True))


def _effects(
    tfr: np.ndarray, adjusted_tfr: np.ndarray, patfr: np.ndarray, quantum: np.ndarray
) -> tuple[np.ndarray, ...]:
    tempo, parity = 1 - over(tfr, adjusted_tfr), over(adjusted_tfr, quantum) - 1
    return tempo, parity, 1 - over(patfr, quantum), over(tfr, patfr) - 1


def _status(
    tempo: np.ndarray,
    observed: np.ndarray,
    steady: np.ndarray,
    tfr: np.ndarray,
    quantum: np.ndarray,
    effect: np.ndarray,
) -> np.ndarray:
    """Each order's status. A table that lacks a lower order's pace lacks this order too."""
    tables = gravest_of(observed, np.where(steady == Status.INCONSISTENT_DATA, steady, Status.OK))
    status = gravest_of(tempo.ravel(), tables.repeat(tempo.shape[1])).reshape(tempo.shape)
    status = np.where(np.isnan(quantum), gravest_of(status)[:, None], status)
    cause = np.where(np.isnan(tfr), Status.GAP_IN_DATA, Status.TOO_FEW_BIRTHS)
    unexplained = np.isnan(effect) & np.isin(status, _USABLE)
    return np.where(unexplained, cause, status).astype(np.int8)
