"""Forecasting the years of one chunk, on plain arrays."""

from collections.abc import Sequence

import numpy as np

from xfert.forecasting.batches import LONGEST_BRIDGE, NEVER, Run, on_labels, runs
from xfert.forecasting.results import Task, empty_extras, store_extras
from xfert.schema import Status


def forecast_chunk(
    arrays: Sequence[np.ndarray], task: Task, years: np.ndarray
) -> dict[str, np.ndarray]:
    """`arrays` are the job's, after the rates of the result if those are other cells."""
    view, count = task.view, 1 + bool(task.view.orders)
    parts = [_Years(past, task, years) for past in arrays[:count]]
    out = empty_extras(len(arrays[0]), task, years)
    last = view.span(arrays[0])[1]
    out["jump_off"] = np.where(last > NEVER, last, np.nan)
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
        status[(status == Status.NO_DATA) & (total != Status.NO_DATA)] = Status.NO_BIRTH_ORDER
    if task.spread.size:
        _add_spread(out, sampled, parts, task, years)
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
            fill = ahead[..., None, None] & ~self.observed[rows]
            self.rates[rows] = np.where(fill, self.future(run, rates, self.years), self.rates[rows])

    def future(
        self, run: Run, rates: np.ndarray, years: np.ndarray, row: int | None = None
    ) -> np.ndarray:
        future = run.future(rates, "period", self.task.view.lexis, years, row)[:, :, self.task.ages]
        return future if self.by_order else future[..., None]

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


def _add_spread(
    out: dict[str, np.ndarray],
    sampled: list[Run],
    parts: list[_Years],
    task: Task,
    years: np.ndarray,
) -> None:
    spread, names = task.spread, ["tfr", "tfr_by_order"][: len(parts)]
    for name in names:
        spread.certain(out, name, out[name])
    if spread.draws:
        out["asfr_draw"] = np.repeat(out["asfr"][:, None], spread.draws, axis=1)
    for run in sampled:
        for i, row in enumerate(run.rows):
            ahead = [
                part.ahead[row] & ~np.isnan(part.rates[row]).all(axis=(1, 2)) for part in parts
            ]
            if not ahead[0].any():
                continue
            paths = run.sample(i, spread.size, spread.seed, len(parts) > 1 and ahead[1].any())
            for name, part, at, rates in zip(names, parts, ahead, paths, strict=False):
                if not at.any():
                    continue
                point = part.rates[row, at]
                future = np.nan if rates is None else part.future(run, rates, years[at], i)
                kept = np.where(part.observed[row, at] | np.isnan(point), point, future)
                totals = part.sums(np.broadcast_to(kept, (spread.size, *point.shape)))
                spread.store(out, name, row, at, totals if part.by_order else totals[..., 0])
                if spread.draws and not part.by_order:
                    out["asfr_draw"][row][:, at] = kept[..., 0]
