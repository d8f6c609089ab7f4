"""Lesthaeghe's (2001) completion: carry each cohort's deficit k and recuperation R forward."""

import functools
from typing import Any

import numpy as np

from xfert.core.arguments import whole
from xfert.forecasting.interface import Data, History, Method, Plan, Projection
from xfert.forecasting.methods.jump_off import last_cells, last_squares, square_inputs
from xfert.lexis.shear import cell_years
from xfert.models.years import fading
from xfert.schema import REPRODUCTIVE_AGES, Status
from xfert.tempo.cohort_rates import carry_forward
from xfert.tempo.cohort_timing import share_before
from xfert.tempo.recuperation import fit_path

#: Without a given reference, a cohort seen up to this birthday is finished at the latest rates.
_NEARLY_FINISHED = 40
#: The default reference is this many years older than the youngest such cohort.
_LEAD = 5


def setup(data: Data, *, reference: int | None = None, age: int = 30, blend: int = 15) -> Plan:
    """Future rates are the reference cohort's, less k × the standard deficit before the birthday
    `age`, plus R × the standard recovery after it.

    A cohort too young for its own k or R takes that of the youngest cohort that has one. A given
    `reference` must be finished. By default it is chosen for each population, and one that has
    too few cohorts for that keeps its latest rates, flagged as a fallback. The model's error at
    each age in the last observed year is added to its future, and fades over `blend` years.
    """
    if reference is not None:
        whole("reference", reference, hint="Give one year of birth, such as 1950.")
    fade = fading(blend, 51)
    share_before(data.rates["asfr"], age)
    extras: dict[str, tuple[str, ...]] = {
        "k": ("cohort",),
        "R": ("cohort",),
        "reference_cohort": (),
    }
    inputs, years = square_inputs(data)
    return Plan(
        functools.partial(_project, reference=reference, birthday=age, fade=fade, years=years),
        inputs=inputs,
        extras=extras,
        attrs={"reference": reference or "by population", "birthday": age, "blend": blend},
    )


def _project(history: History, years: np.ndarray | None, **settings: Any) -> Projection:
    last = last_squares(history, "asfr", years)
    total, status, extras = _complete(history.asfr, last, history, **settings)
    if history.asfr_by_order is None:
        return Projection(total, status=status, extras=extras)
    last = last_squares(history, "asfr_by_order", years)
    completed = (
        _complete(history.asfr_by_order[..., j], last[..., j], history, **settings)
        for j in range(last.shape[-1])
    )
    rates, flags, _ = zip(*completed, strict=True)
    orders = np.stack(rates, axis=-1)
    if history.all_orders:
        together = orders.sum(axis=-1)
        shares = orders / np.where(together == 0, 1.0, together)[..., None]
        total = np.where(together == 0, 0.0, total)
        orders = shares * total[..., None]
    return Projection(total, orders, status, np.stack(flags, axis=-1), extras)


def _complete(
    rate: np.ndarray,
    last: np.ndarray,
    history: History,
    reference: int | None,
    birthday: int,
    fade: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The model's rates (batch, cohort, age), their status, and k, R and the reference."""
    cohort = history.time
    latest = carry_forward(rate, ~np.isnan(rate), axis=1)
    future = np.arange(history.age.size) >= history.ages_seen[:, None]
    if reference is None:
        old = history.ages_seen >= np.sum(history.exact_age < _NEARLY_FINISHED)
        rate = np.where(future & old[:, None], latest, rate)
    rate = np.where(future & (history.age > REPRODUCTIVE_AGES[1]) & np.isnan(rate), 0.0, rate)
    whole = ~np.isnan(rate).any(axis=2)
    year = _default_reference(whole, cohort) if reference is None else np.full(len(rate), reference)
    chosen = whole & (cohort == year[:, None])
    found = chosen.any(axis=1)
    base = np.where(found[:, None], rate[np.arange(len(rate)), chosen.argmax(axis=1)], np.nan)
    gain, model = rate - base[:, None], base[:, None]
    early = np.clip(birthday - history.exact_age + 0.5, 0, 1)
    extras = {"reference_cohort": np.where(found, year, np.nan)}
    for name, sign, weight in (("k", -1, early), ("R", 1, 1 - early)):
        path, fitted = fit_path(sign * gain, cohort > year[:, None], weight)
        extras[name] = carry_forward(fitted, ~np.isnan(fitted), axis=1)
        step = np.diff(path, axis=1, prepend=0.0)[:, None]
        # A flat path has no multiple, and needs none.
        model = model + sign * np.nan_to_num(extras[name])[..., None] * step
    failed = np.isnan(model.sum(axis=2))
    model = _joined(model.clip(min=0), last, history, fade)
    if reference is not None:
        return model.clip(min=0), failed * np.int8(Status.SERIES_TOO_SHORT), extras
    model = np.where(failed[..., None], latest, model.clip(min=0))
    return model, failed * np.int8(Status.FALLBACK_METHOD), extras


def _joined(model: np.ndarray, last: np.ndarray, history: History, fade: np.ndarray) -> np.ndarray:
    """`model` plus each age's error in the `last` observed year, times its weight in later ones."""
    ahead = cell_years(history.time, history.age, "cohort", history.lexis) - history.jump_off
    fitted = last_cells(history, model)
    if history.inputs:  # `last` is a square, half of which lies in the next cell
        following = last_cells(history, model, later=1)
        fitted = np.where(np.isnan(following), fitted, (fitted + following) / 2)
    error = np.nan_to_num(last - fitted)
    return model + error[:, None] * fade[(ahead - 1).clip(0, fade.size - 1)]


def _default_reference(whole: np.ndarray, cohort: np.ndarray) -> np.ndarray:
    """The oldest of the `whole` cohorts that is at most `_LEAD` years older than the youngest."""
    youngest = np.where(whole, cohort, -np.inf).max(axis=1, keepdims=True)
    return np.where(whole & (cohort >= youngest - _LEAD), cohort, np.inf).min(axis=1)


METHOD = Method("lesthaeghe", setup, layout="cohort")
