"""Completing the cohorts of one chunk, on plain arrays."""

from collections.abc import Sequence

import numpy as np

from xfert.forecasting.batches import Grid, Run, on_labels, runs
from xfert.forecasting.results import Task, empty_extras, store_extras
from xfert.kernels import splice as layers
from xfert.schema import Status


#: A method's other codes are about its projection, which a finished cohort does not need.
_OF_ASSUMPTIONS = (Status.ASSUMED_TOTAL_PASSED, Status.ASSUMED_TOTAL_NOT_MET)


def complete_chunk(arrays: Sequence[np.ndarray], task: Task) -> dict[str, np.ndarray]:
    """`arrays` are the job's, after the rates of the result if those are other cells."""
    view, count = task.view, 1 + bool(task.view.orders)
    parts = [_Cohorts(past, view, task.ages) for past in arrays[:count]]
    out = empty_extras(len(arrays[0]), task, view.time)
    out["jump_off"] = np.full(len(arrays[0]), np.nan)
    sampled = []
    own = arrays if task.grid.layout == "cohort" else arrays[count:]
    for run in runs(own, task.grid, task.project):
        for part in parts:
            part.add(run)
        out["jump_off"][run.rows] = run.history.jump_off
        store_extras(out, run, task.extras, view.time, task.ages)
        if task.spread.size:
            sampled.append(run)
    out |= parts[0].results("")
    if view.orders:
        out |= parts[1].results("_by_order")
        status, total = out["status_by_order"], out["status"][..., None]
        status[(status == Status.NO_DATA) & (total != Status.NO_DATA)] = Status.NO_BIRTH_ORDER
    if task.spread.size:
        _add_spread(out, sampled, parts, task)
    return out


class _Cohorts:
    """The total, or the orders, of a chunk's cohorts, as the runs fill them in."""

    def __init__(self, past: np.ndarray, view: Grid, ages: slice) -> None:
        self.by_order, self.view, self.ages = past.ndim == 4, view, ages
        self.past = past if self.by_order else past[..., None]
        batch, cohorts, _, orders = self.past.shape
        shape = (batch, cohorts, view.age[ages].size, orders)
        self.rates, self.observed = np.empty(shape), np.zeros(shape, dtype=bool)
        self.sums = np.zeros((6, batch, cohorts, orders))
        self.said = np.zeros((batch, cohorts, orders), dtype=np.int8)
        self.done = np.zeros(batch, dtype=bool)

    def ages_seen(self, run: Run) -> np.ndarray:
        last = run.history.jump_off - (run.bridged if self.by_order else 0)
        return (self.view.years <= last).sum(axis=1)

    def unfinished(self, run: Run) -> np.ndarray:
        """Cohorts that have passed 49 are finished, as they are for `ccf` and for HFD."""
        return self.ages_seen(run) <= np.flatnonzero(self.view.core)[-1]

    def add(self, run: Run) -> None:
        view, projection = self.view, run.projection
        rates = projection.asfr_by_order if self.by_order else projection.asfr
        shape = (run.rows.size, *self.past.shape[1:])
        if rates is None:
            future = np.full(shape, np.nan)
        else:
            future = run.future(rates, "cohort", view.lexis, view.time).reshape(shape)
        seen = self.ages_seen(run)
        layers.splice(
            self.past,
            np.require(future, np.float64, ["C", "W"]),
            run.rows,
            seen,
            self.unfinished(run),
            view.core,
            view.exact_age,
            self.ages.start,
            self.rates,
            self.observed,
            self.sums,
        )
        self.done[run.rows] = True
        said = run.status(self.by_order)
        if said is not None:
            if said.ndim > 1:
                said = on_labels(said, run.history.time, view.time, Status.OK)
            said = said.reshape(said.shape + (1,) * (3 - said.ndim))
            applies = (self.unfinished(run) & (seen < self.ages.stop))[:, None]
            self.said[run.rows] = said * (applies | np.isin(said, _OF_ASSUMPTIONS))

    def projected(self, run: Run, row: int) -> np.ndarray:
        """The cells of one population that the method filled."""
        filled = ~self.observed[row] & ~np.isnan(self.rates[row])
        return filled & self.unfinished(run)[:, None, None]

    def results(self, suffix: str) -> dict[str, np.ndarray]:
        self.rates[~self.done] = np.nan
        past, future, moment, hole, seen, unprojected = self.sums
        status = self.said
        missing = unprojected > 0
        status[missing & (status == Status.OK)] = Status.GAP_IN_DATA
        start = self.view.span(self.past)[0][:, None, None]
        early = self.view.years[:, :1] + hole < start
        status[hole >= 0] = np.where(early, Status.NOT_SEEN_FROM_START, Status.GAP_IN_DATA)[
            hole >= 0
        ]
        status[seen == 0] = Status.NO_DATA
        total = np.where(missing | (hole >= 0) | (seen == 0), np.nan, past + future)
        births = np.where(total > 0, total, np.nan)
        results = {
            "asfr": self.rates,
            "observed": self.observed,
            "ccf": total,
            "share_projected": np.where(total == 0, 0.0, future / births),
            "cohort_mean_age": moment / births,
            "status": status,
        }
        return {name + suffix: a if self.by_order else a[..., 0] for name, a in results.items()}


def _add_spread(
    out: dict[str, np.ndarray], sampled: list[Run], parts: list[_Cohorts], task: Task
) -> None:
    view, spread = task.view, task.spread
    names = ["ccf", "ccf_by_order"][: len(parts)]
    for name in names:
        spread.certain(out, name, out[name])
    if view.orders:
        spread.certain(out, "childlessness", 1 - out["ccf_by_order"][..., 0])
    if spread.draws:
        out["asfr_draw"] = np.repeat(out["asfr"][:, None], spread.draws, axis=1)
    for run in sampled:
        for i, row in enumerate(run.rows):
            ahead = [part.projected(run, row) for part in parts]
            by_order = bool(view.orders) and bool(ahead[1].any())
            if not (by_order or ahead[0].any()):
                continue
            paths = run.sample(i, spread.size, spread.seed, by_order)
            for name, part, cells, rates in zip(names, parts, ahead, paths, strict=False):
                at = np.flatnonzero(cells.any(axis=(1, 2)))
                if not at.size:
                    continue
                totals = np.full((spread.size, *out[name][row, at].shape), np.nan)
                if rates is not None:
                    future = run.future(rates, "cohort", view.lexis, view.time[at], i)
                    future = future[:, :, task.ages].reshape(spread.size, *cells[at].shape)
                    added = future.sum(axis=2, where=cells[at]) - part.sums[layers.FUTURE, row, at]
                    totals = out[name][row, at] + added.reshape(totals.shape)
                    if spread.draws and name == "ccf":
                        kept = np.where(cells[at], future, part.rates[row, at])
                        out["asfr_draw"][row][:, at] = kept[..., 0]
                spread.store(out, name, row, at, totals)
                if part.by_order:
                    spread.store(out, "childlessness", row, at, 1 - totals[..., 0])
