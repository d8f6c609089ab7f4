"""Kohler and Ortega's scenarios: postponement stops, goes on, or follows given paths."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xfert.core.arguments import Path, describe_path
from xfert.core.dataset import lexis_of
from xfert.errors import FertError
from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.forecasting.methods.intensities import adult, advance, by_year, latest, yearly_inputs
from xfert.forecasting.methods.paths import path_inputs, read_path
from xfert.tempo.adjust import adjusted
from xfert.tempo.pace import LIMIT, Smoothing, lambdas, solved_pace

#: Beyond these, 1 − r would reach its limit within ten years of the mean age.
_LIMITS = {
    "gamma": ("in years of age a year", LIMIT),
    "delta": ("the yearly change in the log of the deviation", LIMIT / 10),
}


def _setup_continues(
    data: Data,
    *,
    quantum: Path | None = None,
    gamma: Path | None = None,
    delta: Path | None = None,
    smoothing: Smoothing = None,
) -> Plan:
    """The adjusted intensities move by γ and stretch by δ each year, and are scaled by `quantum`.

    γ and δ default to their latest estimates, and `quantum` to 1.
    """
    rate, share = by_year(data)
    pace = solved_pace(rate, None, None, None, smoothing)
    inputs = yearly_inputs(
        intensity=rate,
        share=share,
        adjusted=adjusted(rate, pace),
        latest_gamma=pace.parameters["gamma"],
        latest_delta=pace.parameters["delta"],
    )
    paths = {"quantum": quantum, "gamma": gamma, "delta": delta}
    given = {name: path for name, path in paths.items() if path is not None}
    for name, path in given.items():
        inputs |= path_inputs(name, path, rate["parity"])
    project = partial(
        _project, years=rate["period"].values, between=lexis_of(rate) != lexis_of(data.rates)
    )
    attrs = {name: describe_path(path) for name, path in given.items()}
    return Plan(project, inputs, attrs={**attrs, "smoothing": lambdas(smoothing)})


def _setup_stops(data: Data, *, quantum: Path | None = None, smoothing: Smoothing = None) -> Plan:
    """The latest tempo-adjusted intensities hold from the next year on, scaled by `quantum`."""
    return _setup_continues(data, quantum=quantum, gamma=0.0, delta=0.0, smoothing=smoothing)


def _setup_first_births_only(data: Data, **options: Any) -> Plan:
    """Postponement continues for first births, and stops for the other orders."""
    plan = _setup_continues(data, **options)
    return replace(plan, project=partial(plan.project, moving=1))  # type: ignore[call-arg]


def _project(
    history: History, years: np.ndarray, between: bool, moving: int | None = None
) -> Projection:
    """`between` says that each cohort's cell lies between two years of the intensities.

    With `moving`, only so many orders go on being postponed.
    """
    names = ("intensity", "adjusted", "share", "latest_gamma", "latest_delta")
    observed, steady, share, gamma, delta = latest(history, years, *names)
    unadjusted = np.isnan(gamma)
    steady = np.where(unadjusted[:, None], observed, steady)
    quantum = read_path(history, "quantum", np.ones_like(gamma), lowest=0)
    gamma, delta = (
        read_path(history, name, np.nan_to_num(value))
        for name, value in (("gamma", gamma), ("delta", delta))
    )
    for name, (meaning, limit) in _LIMITS.items():
        if name in history.inputs and (abs(history.inputs[name]) > limit).any():
            raise FertError(f"{name} is {meaning}, and must lie within ±{limit:g}.")
    if moving is not None:
        gamma[..., moving:] = delta[..., moving:] = 0.0
    shift, stretch = (path.cumsum(axis=1) - between * path / 2 for path in (gamma, delta))
    if between:
        quantum[:, 1:] = (quantum[:, 1:] + quantum[:, :-1]) / 2
    schedules = steady[:, None] * quantum[:, :, None]
    for i, j in np.argwhere((gamma != 0).any(axis=1) | (delta != 0).any(axis=1)):
        unknown, at = np.isnan(steady[i, :, j]), (i, slice(None), j)
        if unknown[adult(history)].any():
            continue
        schedule = np.where(unknown, 0.0, steady[i, :, j])
        if schedule.any():
            moved, centre = move(schedule, history.exact_age, shift[at], np.exp(stretch[at]))
            r = gamma[at][:, None] + delta[at][:, None] * (history.exact_age - centre[:, None])
            schedules[i, :, :, j] = moved * (1 - r.clip(-LIMIT, LIMIT)) * quantum[at][:, None]
    return advance(history, schedules, share, unadjusted)


def move(
    schedule: np.ndarray, age: np.ndarray, shift: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`schedule` with its mean moved by each `shift` and its deviation times each `scale`.

    It keeps its sum. Returns the schedules by year and exact `age`, and their intended means.
    """
    from scipy.interpolate import PchipInterpolator

    total, edges = schedule.sum(), np.append(age - 0.5, age[-1] + 0.5)
    mean = schedule @ age / total
    cumulated = PchipInterpolator(edges, np.append(0.0, schedule.cumsum()))
    origin = mean + (edges - mean - shift[:, None]) / scale[:, None]
    moved = np.diff(cumulated(origin.clip(edges[0], edges[-1])), axis=1).clip(0)
    kept = moved.sum(axis=1, keepdims=True)
    return moved * total / np.where(kept > 0, kept, np.inf), mean + shift


STOPS = Method("postponement-stops", _setup_stops, layout="cohort")
CONTINUES = Method("postponement-continues", _setup_continues, layout="cohort")
FIRST_BIRTHS_ONLY = Method("postponement-continues", _setup_first_births_only, layout="cohort")
