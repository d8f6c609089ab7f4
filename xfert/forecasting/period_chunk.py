"""Forecasting the years of one chunk, on plain arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xfert.forecasting.batches import LONGEST_BRIDGE, Run, on_labels, runs
from xfert.forecasting.results import Task, empty_extras, store_extras
from xfert.forecasting.spread import add_spread
from xfert.kernels.splice import NEVER
from xfert.schema import Status


def forecast_chunk(
    arrays: Sequence[np.ndarray], task: Task, years: np.ndarray, lag: int
) -> dict[str, np.ndarray]:
    """`arrays` are the job's, after the rates of the result if those are other cells.

    `lag` is 1 if the data are cohort-age cells, which touch a year after their last whole square.
    """
    view, count = task.view, 1 + bool(task.view.orders)
    parts = [_Years(past, task, years) for past in arrays[:count]]
    out = empty_extras(len(arrays[0]), task, years)
    last = parts[0].last
    out["jump_off"] = np.where(last > NEVER, last + lag, np.nan)
    own = arrays if task.grid.layout == "period" else arrays[count:]
    # The last square takes half of a cohort-age cell that ends a year later.
    until = int(years[-1]) + int(task.grid.lexis != view.lexis)
    sampled = []
    for run in runs(own, task.grid, task.project, until):
        for part in parts:
            part.add(run, last)
        store_extras(out, run, task.extras, years, task.ages)
        if task.spread.size:
            sampled.append(run)
    out |= parts[0].results("")
    if view.orders:
        out |= parts[1].results("_by_order")
        status, total = out["status_by_order"], out["status"][..., None]
        # What a method lacks of a population that has orders is some of their years.
        for codes in (status, total) if view.all_orders else (status,):
            some = (parts[1].last > NEVER)[:, None, None]
            codes[some & (codes == Status.NO_BIRTH_ORDER)] = Status.GAP_IN_DATA
        status[(status == Status.NO_DATA) & (total != Status.NO_DATA)] = Status.NO_BIRTH_ORDER
    if task.spread.size:
        add_spread(out, "tfr", task.spread, sampled, parts, replace(view, time=years), task.ages)
    return out


class _Years:
    """The total, or the orders, of a chunk's years, as the runs fill them in."""

    def __init__(self, past: np.ndarray, task: Task, years: np.ndarray) -> None:
        self.by_order, self.task, self.years = past.ndim == 4, task, years
        self.last = task.view.span(past)[1]
        past = on_labels(past if self.by_order else past[..., None], task.view.time, years)
        self.rates = past[:, :, task.ages].copy()
        self.observed = ~np.isnan(self.rates)
        self.ahead = np.zeros(self.rates.shape[:2], dtype=bool)
        self.said = np.zeros((*self.ahead.shape, self.rates.shape[3]), dtype=np.int8)

    def add(self, run: Run, last: np.ndarray) -> None:
        rows, projection = run.rows, run.projection
        own, last = self.last[rows], last[rows]
        bridged = (own < last) & (own >= last - LONGEST_BRIDGE)
        self.ahead[rows] = ahead = self.years > np.where(bridged, own, last)[:, None]
        said = run.status(self.by_order)
        if said is not None:
            said = said if said.ndim == 1 else _usual(said, run)
            self.said[rows] = said[:, None, None] * ahead[..., None]
        rates = projection.asfr_by_order if self.by_order else projection.asfr
        if rates is not None:
            view, at = self.task.view, slice(np.count_nonzero(~ahead.any(axis=0)), None)
            ages = np.arange(view.age.size)[self.task.ages]
            future = run.cells(rates, self.years[at, None], ages, view.lexis)
            fill = ahead[:, at, None, None] & ~self.observed[rows, at]
            self.rates[rows, at] = np.where(fill, future, self.rates[rows, at])

    def projected(self, run: Run, row: int) -> np.ndarray:
        """The cells of one population that the method filled."""
        return self.ahead[row, :, None, None] & ~self.observed[row] & ~np.isnan(self.rates[row])

    def sums(self, rates: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Σ weight × rate over age, which is missing if an age within 15-49 is."""
        counted = self.task.view.core[self.task.ages, None] | ~np.isnan(rates)
        return (rates * np.reshape(weight, (-1, 1))).sum(axis=2, where=counted)

    def results(self, suffix: str) -> dict[str, np.ndarray]:
        total = self.sums(self.rates)
        moment = self.sums(self.rates, self.task.view.exact_age[self.task.ages])
        status = self.said
        status[np.isnan(total) & (status == Status.OK)] = Status.GAP_IN_DATA
        status[~self.observed.any(axis=2) & ~self.ahead[..., None]] = Status.NO_DATA
        status[self.last == NEVER] = Status.NO_DATA
        results = {
            "asfr": self.rates,
            "observed": self.observed,
            "tfr": total,
            "mean_age": moment / np.where(total > 0, total, np.nan),
            "status": status,
        }
        return {name + suffix: a if self.by_order else a[..., 0] for name, a in results.items()}


def _usual(status: np.ndarray, run: Run) -> np.ndarray:
    """One code a population from codes by cohort: the commonest fault among the unfinished."""
    unfinished = run.history.ages_seen < run.history.age.size
    codes = status[:, unfinished].reshape(len(status), -1)
    return np.array([np.bincount(row[row > 0], minlength=1).argmax() for row in codes])
