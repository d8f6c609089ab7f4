"""Counts and rates by age, each schedule from the most precise of HFD's files that has it."""

import functools
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import is_reproductive
from xfert.core.apply import ratio
from xfert.core.counts import COUNTS_OF
from xfert.core.dataset import parity_coords
from xfert.core.labels import flag, stamp
from xfert.core.limits import check_grid
from xfert.io.hfd.rows import Rows
from xfert.schema import DIMENSIONS, TRIANGLES

ORDERS = ("1", "2", "3", "4", "5p")


class Grid:
    """Axes that hold all `files`: country, time, then age and triangle if the files have them."""

    def __init__(self, files: Sequence[Rows], countries: Sequence[str]) -> None:
        self.files = files
        self.position = {country: i for i, country in enumerate(countries)}
        kept = [self._kept(rows) for rows in files]
        self.axes: dict[str, np.ndarray] = {"country": np.array(countries)}
        self.axes[files[0].file.time] = _span([r.time[k] for r, k in zip(files, kept, strict=True)])
        if files[0].age is not None:
            self.axes["age"] = _span([rows.age for rows in files if rows.age is not None])
        if files[0].triangle is not None:
            self.axes["triangle"] = np.arange(2)
        self.shape = tuple(labels.size for labels in self.axes.values())
        sizes = dict(zip(self.axes, self.shape, strict=True))
        check_grid({**sizes, "order": len(ORDERS)}, str(files[0].file.source))

    def gather(
        self, kind: str, columns: Sequence[str], by_order: bool | None = None
    ) -> np.ndarray | None:
        """The `columns` of all files of a kind, along a last axis. The first file wins."""
        chosen = [
            r for r in self.files if r.file.kind == kind and by_order in (None, r.file.by_order)
        ]
        if not chosen:
            return None
        result = np.full((*self.shape, len(columns)), np.nan)
        for rows in reversed(chosen):
            self._place(result, rows, [rows.column(name) for name in columns])
        return result

    def undivided(self, kind: str) -> np.ndarray:
        """The squares for which files of a kind give one row for both triangles."""
        result = np.zeros((*self.shape, 1), bool)
        for rows in self.files:
            if rows.file.kind == kind and rows.triangle is not None:
                self._place(result, rows, [rows.triangle < 0])
        return result[..., 0]

    def _countries(self, rows: Rows) -> np.ndarray:
        return np.array([self.position.get(code, -1) for code in rows.countries])

    def _kept(self, rows: Rows) -> np.ndarray | slice:
        wanted = self._countries(rows) >= 0
        return slice(None) if wanted.all() else wanted[rows.country]

    def _place(self, result: np.ndarray, rows: Rows, columns: Sequence[np.ndarray]) -> None:
        keep, cell = self._kept(rows), self._countries(rows)[rows.country]
        for dim, labels in ((rows.file.time, rows.time), ("age", rows.age)):
            if labels is not None:
                cell = cell * self.axes[dim].size + (labels - self.axes[dim][0])
        cells = [cell]
        if rows.triangle is not None:  # a row for both triangles goes to each
            cells = [2 * cell + np.maximum(rows.triangle, 0), 2 * cell + np.abs(rows.triangle)]
        for target, values in zip(result.reshape(-1, len(columns)).T, columns, strict=True):
            for index in cells:
                target[index[keep]] = values[keep]


Cells = np.ndarray | None

#: HFD's open ages, and the number of women who start its fertility tables.
_OPEN_AGES = (12, 55)
_RADIX = 10_000
_LATE = 45

_PARITIES = ("0", "1", "2", "3", "4p")


class Origin(IntEnum):
    """The kinds of file that rates come from, the most precise first."""

    NONE = 0
    COUNTS = 1
    RATES = 2
    CONDITIONAL_RATES = 3
    FERTILITY_TABLE = 4
    CUMULATIVE_RATES = 5


def read_schedules(files: Sequence[Rows], countries: Sequence[str]) -> xr.Dataset:
    """One dataset from files of one Lexis shape."""
    grid, shape = Grid(files, countries), files[0].file.shape
    exposure = grid.gather("expos", ["exposure"])
    births, births_by_order = _births(grid, shape, exposure)
    by_parity = grid.gather("exposRRpa", [f"e{parity}x" for parity in _PARITIES])
    weight = _fill(exposure, None if by_parity is None else by_parity.sum(-1, keepdims=True))
    conditional, period_table, cohort_table = (
        _blanks_as_zero(grid.gather(kind, [f"m{order}x" for order in ORDERS]))
        for kind in ("mi", "pft", "cft")
    )
    shares = grid.gather("pft", [f"w{parity}x" for parity in range(len(ORDERS))])
    cumulative = "ccfr" if shape == "cohort-age" else "cpfr"
    needed = is_reproductive(grid.axes["age"])

    total, total_origin = _best({
        Origin.COUNTS: _divide(births, exposure),
        Origin.RATES: _total(grid, "asfr", "asfr"),
        Origin.CUMULATIVE_RATES: _differences(_total(grid, cumulative, cumulative)),
    }, needed)  # fmt: skip
    table_rates = _multiply(grid.gather("cft", [f"b{order}x" for order in ORDERS]), 1 / _RADIX)
    exact = None if total is None else np.where(_is_exact(total_origin, total), total, np.nan)
    late = functools.partial(_late_ages, total=exact, age=grid.axes["age"])
    orders, order_origin = _best({
        Origin.COUNTS: _divide(births_by_order, exposure),
        Origin.RATES: _orders(grid, "asfr", "asfr"),
        Origin.CONDITIONAL_RATES: late(_divide(_multiply(conditional, by_parity), weight)),
        Origin.FERTILITY_TABLE: _fill(late(_multiply(period_table, shares)), table_rates),
        Origin.CUMULATIVE_RATES: _differences(_orders(grid, cumulative, cumulative)),
    }, needed)  # fmt: skip

    dims = list(grid.axes)
    totals = {"births": births, "exposure": exposure, "asfr": total}
    parts = {
        "births_by_order": births_by_order,
        "exposure_by_parity": _fill(by_parity, _multiply(shares, exposure)),
        "asfr_by_order": orders,
        "intensity": _fill(conditional, period_table, cohort_table),
    }
    variables: dict[str, Any] = {n: (dims, a[..., 0]) for n, a in totals.items() if a is not None}
    variables |= {name: ([*dims, "parity"], a) for name, a in parts.items() if a is not None}
    coords = {**grid.axes, "age_open": ("age", np.isin(grid.axes["age"], _OPEN_AGES))}
    if any(cells is not None for cells in parts.values()):
        coords |= parity_coords(len(ORDERS), open_last=True)
    if shape == "triangle":
        coords["triangle"] = np.array(TRIANGLES)
    for name, origin in (("asfr_source", total_origin), ("asfr_by_order_source", order_origin)):
        if origin is not None:
            variables[name] = _origins(xr.DataArray(origin, dims=dims[:2]))
    return stamp(xr.Dataset(variables, coords), shape)


def with_parity_exposure(triangles: xr.Dataset, squares: xr.Dataset) -> xr.Dataset:
    """Triangles with the exposure by parity that HFD gives for squares, shared as exposure is."""
    if "exposure" not in triangles or "exposure_by_parity" not in squares:
        return triangles
    exposure = triangles["exposure"]
    by_parity = squares["exposure_by_parity"].drop_vars(["lexis", "age_open"])
    by_parity = by_parity.reindex({dim: exposure[dim] for dim in ("country", "period", "age")})
    share = ratio(exposure, exposure.sum("triangle", skipna=False))
    return stamp(triangles.assign(exposure_by_parity=(share * by_parity).drop_attrs()), "triangle")


def with_added_triangles(own: xr.Dataset, triangles: xr.Dataset) -> xr.Dataset:
    """Squares, with those that the counts of `triangles` add up to for the other countries."""
    counts = [name for name in ("births", "births_by_order", "exposure") if name in triangles]
    added = triangles[counts].sum("triangle", skipna=False)
    for name in ("asfr", "asfr_by_order"):
        if (births := added.get(COUNTS_OF[name][0])) is not None and "exposure" in added:
            added[name] = ratio(births, added["exposure"])
            known = added[name].notnull().any([d for d in births.dims if d in DIMENSIONS[2:]])
            added[f"{name}_source"] = _origins(known * Origin.COUNTS)
    squares = own.drop_vars(["lexis", "age_open"], errors="ignore").combine_first(
        added.drop_vars(["lexis", "age_open"])
    )
    for name in {"asfr_source", "asfr_by_order_source"} & set(squares.data_vars):
        both = [ds[name].reindex_like(squares, fill_value=0) for ds in (own, added) if name in ds]
        squares[name] = _origins(sum(both[1:], both[0]))
    is_open = np.isin(squares["age"], _OPEN_AGES)
    return stamp(squares.assign_coords(age_open=("age", is_open)), "period-age")


def _origins(codes: xr.DataArray) -> xr.Variable:
    return flag(codes, flags=Origin, long_name="the kind of HFD file behind the rates").variable


def _orders(grid: Grid, kind: str, prefix: str) -> Cells:
    return grid.gather(kind, [prefix + order for order in ORDERS], by_order=True)


def _total(grid: Grid, kind: str, column: str) -> Cells:
    return _fill(
        grid.gather(kind, [column], by_order=False), grid.gather(kind, [column], by_order=True)
    )


def _births(grid: Grid, shape: str, exposure: Cells) -> tuple[Cells, Cells]:
    total = grid.gather("births", ["total"], by_order=False)
    orders, of_orders = (
        _orders(grid, "births", "b"),
        grid.gather("births", ["total"], by_order=True),
    )
    if shape == "cohort-age" and orders is not None and of_orders is not None:
        partial = _beside_gap(of_orders[..., 0])
        if total is not None:
            partial |= (total - of_orders)[..., 0] > 0.5
        orders[partial] = of_orders[partial] = np.nan
    total = _fill(total, of_orders)
    if shape != "triangle":
        return total, orders
    # Births at the open ages have no triangle, so they are shared in proportion to exposure.
    share = None if exposure is None else _divide(exposure, exposure.sum(-2, keepdims=True))
    share = np.where(
        grid.undivided("births")[..., None],
        0.5 if share is None else np.nan_to_num(share, nan=0.5),
        1.0,
    )
    return _multiply(total, share), _multiply(orders, share)


def _beside_gap(births: np.ndarray) -> np.ndarray:
    """Cohort-age cells that reach into missing years. HFD gives them one triangle's births."""
    countries, cohorts, ages = births.shape
    year = np.add.outer(np.arange(cohorts), np.arange(ages))
    seen = np.zeros((countries, cohorts + ages - 1), bool)
    country, cohort, age = np.nonzero(~np.isnan(births))
    seen[country, cohort + age] = True
    begun = np.logical_or.accumulate(seen, axis=1)
    goes_on = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    gap = np.pad(~seen & begun & goes_on, ((0, 0), (1, 1)))
    return (gap[:, :-2] | gap[:, 2:])[:, year]


def _blanks_as_zero(intensity: Cells) -> Cells:
    """A blank beside known rates means that almost nobody is at risk. A blank row is unknown."""
    if intensity is None:
        return None
    blank = np.isnan(intensity)
    unknown = functools.reduce(np.logical_and, np.moveaxis(blank, -1, 0))
    intensity[blank & ~unknown[..., None]] = 0.0
    return intensity


def _differences(cumulative: Cells) -> Cells:
    """Rates from cumulative rates, which leave out their own age and so never show the last."""
    if cumulative is None:
        return None
    rates = np.full_like(cumulative, np.nan)
    np.subtract(cumulative[:, :, 1:], cumulative[:, :, :-1], out=rates[:, :, :-1])
    return rates.round(6, out=rates).clip(min=0, out=rates)


def _is_exact(origin: Cells, total: np.ndarray) -> np.ndarray:
    return np.expand_dims(np.asarray(origin) <= Origin.RATES, tuple(range(2, total.ndim)))


def _late_ages(orders: Cells, total: Cells, age: np.ndarray) -> Cells:
    """Where HFD has no parity exposure from age 45, the total in the shares of ages 42-44."""
    if orders is None or total is None:
        return orders
    before = orders[:, :, (age >= _LATE - 3) & (age < _LATE)].sum(axis=2, keepdims=True)
    births = before.sum(-1, keepdims=True)
    late = total * before / np.where(births > 0, births, np.nan)
    return np.where(np.isnan(orders) & (age >= _LATE)[:, None], late, orders)


def _best(candidates: dict[Origin, Cells], needed: np.ndarray) -> tuple[Cells, Cells]:
    """The rates of each country and year, or cohort, from one candidate, and which that is.

    It is the most precise of those that have the most of the `needed` ages. Rounded sources are
    never pieced together, because their errors would bend the schedule's mean age. Counts and
    five-decimal rates agree, so the rates stand in where counts are lacking.
    """
    present = {origin: cells for origin, cells in candidates.items() if cells is not None}
    if not present:
        return None, None
    if Origin.RATES in present:
        present[Origin.RATES] = np.asarray(_fill(present.get(Origin.COUNTS), present[Origin.RATES]))
    best = np.full_like(next(iter(present.values())), np.nan)
    origins, most = np.zeros(best.shape[:2], np.int8), np.zeros(best.shape[:2])
    for origin, cells in present.items():
        known = ~np.isnan(cells.reshape(*cells.shape[:3], -1) @ np.ones(cells[0, 0, 0].size))
        # Ages outside those needed decide only whether a source has anything at all.
        score = known[..., needed].sum(-1) + 0.5 * known.any(-1)
        better = score > most
        best[better], origins[better], most[better] = cells[better], origin, score[better]
    return best, origins


def _fill(*candidates: Cells) -> Cells:
    result = None
    for cells in candidates:
        if cells is not None:
            result = cells if result is None else np.where(np.isnan(result), cells, result)
    return result


def _multiply(left: Cells, right: Cells | float) -> Cells:
    return None if left is None or right is None else left * right


def _divide(top: Cells, bottom: Cells) -> Cells:
    return None if top is None or bottom is None else top / np.where(bottom > 0, bottom, np.nan)


def _span(labels: Sequence[np.ndarray]) -> np.ndarray:
    return np.arange(min(part.min() for part in labels), max(part.max() for part in labels) + 1)
