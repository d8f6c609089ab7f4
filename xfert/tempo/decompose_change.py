"""Why fertility differs between two years, cohorts or populations."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, select_ages, sum_ages
from xfert.core.apply import apply, ratio
from xfert.core.arguments import whole
from xfert.core.assemble import Frame
from xfert.core.dataset import time_of, widths
from xfert.core.labels import collect, flag, label
from xfert.core.prepare import prepare
from xfert.core.status import gravest
from xfert.errors import FertError, choose
from xfert.kernels.fertility_table import NEEDED
from xfert.lexis.rates import find, holds_all_orders, variable
from xfert.lexis.shapes import in_cohorts, in_periods
from xfert.measures.assumed_start import flag_assumed
from xfert.measures.fertility_table import fertility_table
from xfert.measures.increments import CONVENTIONS, age_roles, batched_patfr
from xfert.measures.parity_exposure import intensities, with_intensity
from xfert.schema import Status
from xfert.tempo.decompose import decompose
from xfert.tempo.pace import Smoothing

#: A measure on a batch of flattened schedules: (batch, cell) to (batch,).
Batched = Callable[[np.ndarray], np.ndarray]
Measure = Callable[[xr.Dataset], Any]

#: Horiuchi's gradients are central differences over this share of a cell's change.
_NUDGE = 1e-4


@dataclass(frozen=True)
class UserMeasure:
    """A user's function of a Dataset, as a measure on batches of schedules shaped like `like`."""

    function: Measure
    like: xr.DataArray

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        if len(cells) > 2:
            together = self._together(cells)
            if together is not None:
                return together
        return np.array([self._alone(row) for row in cells])

    def _alone(self, row: np.ndarray) -> float:
        value = self.function(self.like.copy(data=row.reshape(self.like.shape)).to_dataset())
        if isinstance(value, xr.Dataset) or np.size(value) != 1:
            raise FertError(
                "measure must return one number for one schedule. Select one variable of its "
                "result, and sum or select over age and parity."
            )
        return float(np.asarray(value).item())

    def _together(self, cells: np.ndarray) -> np.ndarray | None:
        """All rows in one call, if the function carries an extra dimension through."""
        batch = self.like.expand_dims(step=len(cells))
        ds = batch.copy(data=cells.reshape(batch.shape)).to_dataset()
        try:
            values = self.function(ds)
        except (TypeError, ValueError, IndexError):
            return None
        if not isinstance(values, xr.DataArray) or values.dims != ("step",):
            return None
        probes = [len(cells) // 3, -1]
        alone = [self._alone(cells[i]) for i in probes]
        agree = np.allclose(values.values[probes], alone, rtol=1e-12, atol=0, equal_nan=True)
        return values.values if agree else None


_METHODS = ("ortega-kohler", "kitagawa", "progression-ratios", "stepwise", "horiuchi")
_SWAPPABLE = ("intensity", "asfr_by_order", "asfr")
_PURPOSE = "Decomposing a change"

Pair = tuple[Any, Any]


@dataclass(frozen=True)
class _Split:
    """A measure on two sides, and the parts of the difference."""

    measure: str
    before: xr.DataArray
    after: xr.DataArray
    parts: xr.DataArray
    status: xr.DataArray
    ages: str


def decompose_change(
    ds: xr.Dataset,
    *,
    method: str = "stepwise",
    periods: Pair | None = None,
    cohorts: Pair | None = None,
    between: Mapping[str, Pair] | None = None,
    measure: Measure | None = None,
    of: str = "intensity",
    ages: Ages = None,
    table: str = "hfd",
    tempo: str = "kohler-ortega",
    smoothing: Smoothing = None,
    steps: int = 8,
) -> xr.Dataset:
    """Split the change from one period, cohort or population to another into parts that add up.

    Parameters
    ----------
    ds
        Rates or counts by birth order.
    method
        ``"ortega-kohler"``: births, or without counts the TFR, among the factors of `decompose`,
        in proportion to their log ratios. ``"kitagawa"`` (1955): the TFR or completed fertility,
        Σ w m, into composition Σ Δw m̄ and intensity Σ Δm w̄. ``"progression-ratios"``: the PATFR
        or completed fertility, by swapping the ratios from the lowest parity up.
        ``"stepwise"``: `measure`, by swapping one cell at a time from the youngest age, averaged
        over both directions. ``"horiuchi"``: `measure`, by its gradients along the straight
        path (Horiuchi, Wilmoth and Pletcher 2008).
    periods, cohorts, between
        The two sides, as (from, to). `between` is for any other dimension, such as
        ``{"country": ("SWE", "NOR")}``. Given together, the first labels make one side and the
        second the other. Dimensions that are not named are carried through.
    measure, of
        For the last two methods, a function that returns one number for a Dataset that holds
        one schedule of the variable `of`: ``"intensity"``, ``"asfr_by_order"`` or ``"asfr"``.
        The default is the PATFR, which for cohorts is completed fertility.
    ages, table, tempo, smoothing
        As in `decompose`.
    steps
        The number of points on Horiuchi's path.

    Returns
    -------
    xarray.Dataset
        `before`, `after`, `change`, its parts as `contribution`, and `status`. `residual` is what
        the parts leave over: rounding error, and for Horiuchi's method under 1e-8 for a PATFR.

    Examples
    --------
    >>> import xfert
    >>> north = xfert.example().sel(country="Sim-North")
    >>> split = north.fert.decompose_change(method="ortega-kohler", periods=(1970, 1985))
    >>> split.factor.values.tolist()
    ['generation_size', 'tempo', 'parity_composition', 'quantum']
    >>> split = north.fert.decompose_change(
    ...     periods=(1970, 1985), measure=lambda d: d.fert.fertility_table().childlessness
    ... )
    >>> split.contribution.dims
    ('age', 'parity')
    """
    choose("method", method, _METHODS)
    choose("table", table, CONVENTIONS)
    if measure is not None and (method not in _METHODS[3:] or not callable(measure)):
        raise FertError("measure must be a function, for method='stepwise' or 'horiuchi'.")
    if choose("of", of, _SWAPPABLE) != "intensity" and measure is None:
        raise FertError(f"of={of!r} needs a measure: the default one, PATFR, is of intensities.")
    whole("steps", steps, 1, 10_000)
    sides, ds = _sides(periods, cohorts, between), prepare(ds)
    if "cohort" in sides:
        ds = in_cohorts(ds)
    elif "period" in sides and time_of(ds) == "cohort":
        ds = in_periods(ds)
    if measure is None and "parity" in ds.coords and not holds_all_orders(ds):
        raise FertError(f"{_PURPOSE} needs all birth orders. Select from the result instead.")
    if method == "ortega-kohler":
        split = _factors(ds, sides, tempo=tempo, table=table, ages=ages, smoothing=smoothing)
    elif method == "kitagawa":
        split = _kitagawa(ds, sides, ages)
    elif method == "progression-ratios":
        split = _progression(ds, sides, ages, table)
    else:
        split = _cells(ds, sides, ages, table, measure, of, steps if method == "horiuchi" else None)
    compared = "; ".join(f"{dim} {first} to {second}" for dim, (first, second) in sides.items())
    return _result(split, ds, method=method, compared=compared)


def _sides(
    periods: Pair | None, cohorts: Pair | None, between: Mapping[str, Pair] | None
) -> dict[str, Pair]:
    if between is not None and not isinstance(between, Mapping):
        raise FertError("between must map a dimension to two labels: {'country': ('A', 'B')}.")
    named = {"period": periods, "cohort": cohorts, **(between or {})}
    sides = {dim: pair for dim, pair in named.items() if pair is not None}
    if not sides or {"period", "cohort"} <= set(sides) or {"age", "parity"} & set(sides):
        raise FertError(
            "Say what to compare: periods=(from, to) or cohorts=(from, to), or populations with "
            "between={'country': (from, to)}."
        )
    for dim, pair in sides.items():
        if np.shape(pair) != (2,):
            raise FertError(f"Give two labels of {dim!r} to compare, as (from, to), not {pair!r}.")
    return sides


def _pick(array: xr.DataArray, sides: dict[str, Pair]) -> list[xr.DataArray]:
    for dim, pair in sides.items():
        if dim not in array.indexes:
            raise FertError(
                f"There is no dimension {dim!r} to compare. The data have {array.dims}."
            )
        for wanted in pair:
            if wanted not in array.indexes[dim]:
                present = array[dim].values
                raise FertError(
                    f"There is no {dim} {wanted!r}: they run {present[0]} to {present[-1]}."
                )
    frame = Frame.of(array).without(*sides)
    places = ({d: array.indexes[d].get_loc(pair[i]) for d, pair in sides.items()} for i in (0, 1))
    return [frame.array(array.variable.isel(place), array.name) for place in places]


def _by_factor(parts: Mapping[str, Any]) -> xr.DataArray:
    labels = ("factor", np.array(list(parts)), {"long_name": "source of the change"})
    return xr.Dataset(parts).to_dataarray("factor").assign_coords(factor=labels)


def _factors(ds: xr.Dataset, sides: dict[str, Pair], **options: Any) -> _Split:
    if time_of(ds) == "cohort":
        raise FertError(
            "Cohorts have no tempo or composition effect. Compare periods, or use another method."
        )
    layers = decompose(ds, **options)
    factors = {
        "generation_size": layers.get("generation_size"),
        "tempo": 1 - layers["tempo_effect"],
        "parity_composition": 1 + layers["parity_effect"],
        "quantum": layers["quantum"],
    }
    name = "total_births" if "total_births" in layers else "tfr"
    logs = {k: np.log(v.where(v > 0)) for k, v in factors.items() if v is not None}
    first, second = _pick(_by_factor(logs), sides)
    before, after = _pick(layers[name], sides)
    # The logarithmic mean turns log ratios into births. Its series serves where little changed.
    growth = (second - first).sum("factor", skipna=False)
    series = before * (1 + growth / 2 + growth**2 / 6 + growth**3 / 24)
    mean = ((after - before) / growth.where(abs(growth) > 1e-3)).fillna(series)
    parts = ((second - first) * mean).transpose(..., "factor")
    status = gravest(*_pick(layers["status"], sides))
    return _Split(name, before, after, parts, status, layers.attrs["ages"])


def _kitagawa(ds: xr.Dataset, sides: dict[str, Pair], ages: Ages) -> _Split:
    cohort = time_of(ds) == "cohort"
    if cohort:
        columns = fertility_table(ds, ages=ages)
        rate, share = columns["table_births"], columns["table_exposure"]
    else:
        arranged = with_intensity(ds)
        rate = select_ages(variable(arranged, "asfr_by_order", _PURPOSE), ages)
        exposure = find(arranged, "exposure_by_parity")
        if exposure is None:
            share = ratio(rate, variable(arranged, "intensity", _PURPOSE)).where(rate != 0, 0.0)
        else:
            share = ratio(exposure, variable(arranged, "exposure", _PURPOSE))
        share = share.sel(age=rate["age"].values).broadcast_like(rate)
    (f1, f2), (w1, w2) = _pick(_filled(rate, late=False), sides), _pick(share, sides)
    # Where one side has nobody at risk, the other's intensity stands for both.
    m1, m2 = ratio(f1, w1), ratio(f2, w2)
    mean = ((m1.fillna(m2) + m2.fillna(m1)) / 2).fillna(0.0)
    composition = _filled((w2 - w1) * mean, late=not cohort)
    parts = _by_factor({"parity_composition": composition, "intensity": f2 - f1 - composition})
    width = xr.DataArray(widths(rate), dims="age")
    before, after = (sum_ages(f).sum("parity", skipna=False) for f in (f1, f2))
    unshared = composition.isnull().any(["age", "parity"]) & (after - before).notnull()
    status = xr.where(unshared, Status.NO_PARITY_EXPOSURE, Status.OK)
    if cohort:
        status = gravest(*_pick(columns["status"], sides))
    else:
        of_years = xr.zeros_like(rate.isel(age=0, parity=0, drop=True), dtype=np.int8)
        status = gravest(status, *_pick(flag_assumed(of_years, ds), sides))
    split = (parts * width).transpose(..., "factor", "age", "parity")
    return _Split("ccf" if cohort else "tfr", before, after, split, status, age_text(rate))


def _progression(ds: xr.Dataset, sides: dict[str, Pair], ages: Ages, table: str) -> _Split:
    columns = fertility_table(ds, method=table, ages=ages, by_age=False)
    (old, new), (before, after) = _pick(columns["ppr"], sides), _pick(columns["patfr"], sides)
    # A parity that nobody reaches has no ratio, and so no change in it.
    old, new = old.fillna(new).fillna(0.0), new.fillna(old).fillna(0.0)
    (parts,) = apply(_swap_ratios, [(old, ["parity"]), (new, ["parity"])], [["parity"]])
    status = gravest(*_pick(columns["status"], sides))
    return _Split(_total_of(ds), before, after, parts, status, columns.attrs["ages"])


def _swap_ratios(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    count = old.shape[1]
    mixed = np.where(np.tri(count + 1, count, -1, dtype=bool), new[:, None], old[:, None])
    return np.diff(mixed.cumprod(axis=2).sum(axis=2), axis=1)


def _cells(
    ds: xr.Dataset,
    sides: dict[str, Pair],
    ages: Ages,
    table: str,
    measure: Measure | None,
    of: str,
    steps: int | None,
) -> _Split:
    rate, status = _swappable(ds, of, ages, table, for_table=measure is None)
    core = [dim for dim in ("age", "parity") if dim in rate.dims]
    first, second = _pick(rate, sides)
    name, batched = "measure" if measure else _total_of(ds), None
    if measure:
        like = first.isel({dim: 0 for dim in first.dims if dim not in core}, drop=True)
        like = like.transpose(*core).copy(data=np.zeros([rate.sizes[dim] for dim in core]))
        batched = UserMeasure(measure, like)
    before, after, parts = apply(
        share_change,
        [(first, core), (second, core)],
        [[], [], core],
        measure=batched or batched_patfr(first, table, time_of(ds) == "cohort"),
        steps=steps,
    )
    return _Split(name, before, after, parts, gravest(*_pick(status, sides)), age_text(rate))


def _swappable(
    ds: xr.Dataset, of: str, ages: Ages, table: str, for_table: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """The rates whose cells are swapped, with zero where unknown means that, and their status."""
    cohort = time_of(ds) == "cohort"
    if of == "intensity" and (for_table or cohort):
        columns = fertility_table(ds, method=table, ages=ages)
        return columns["intensity"], columns["status"]
    if of == "intensity":
        rate = intensities(with_intensity(ds), _PURPOSE, thin=table == "hfd")
    else:
        rate = variable(ds if cohort else in_periods(ds), of, _PURPOSE)
    rate = select_ages(rate.astype(float), ages)
    cells: list[Hashable] = [dim for dim in ("age", "parity") if dim in rate.dims]
    filled = _filled(rate, late=of == "intensity")
    late = filled.notnull() & _filled(rate, late=False).isnull()
    status = xr.where(late.any(cells), Status.LATE_AGES_UNKNOWN, Status.OK)
    status = flag_assumed(status, ds) if of == "intensity" else status
    return label(filled, str(rate.name), rate), status


def _total_of(ds: xr.Dataset) -> str:
    return "ccf" if time_of(ds) == "cohort" else "patfr"


def _filled(rate: xr.DataArray, late: bool) -> xr.DataArray:
    return rate.where(rate.notnull() | xr.DataArray(age_roles(rate, late) == NEEDED, dims="age"), 0)


def _result(split: _Split, like: xr.Dataset, **settings: str) -> xr.Dataset:
    change = split.after - split.before
    inner = [dim for dim in split.parts.dims if dim not in change.dims]
    residual = change - split.parts.sum(inner, skipna=False)
    usable = split.status.isin([Status.OK, Status.LATE_AGES_UNKNOWN])
    status = split.status.where(residual.notnull() | ~usable, Status.GAP_IN_DATA)
    settings |= {"measure": split.measure, "ages": split.ages}
    results = {
        "before": (split.before, "the measure on the first side"),
        "after": (split.after, "the measure on the second side"),
        "change": (change, "after less before"),
        "contribution": (split.parts.where(residual.notnull()), "part of the change"),
        "residual": (residual, "change less the sum of its parts"),
    }
    units = "unknown" if split.measure == "measure" else "1"
    labelled = [
        label(array, name, like, units=units, long_name=long_name, **settings)
        for name, (array, long_name) in results.items()
    ]
    return collect(*labelled, flag(status), like=like, **settings)


def stepwise(measure: Batched, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Swap one cell at a time, from the first, and average the two directions."""
    cells = np.flatnonzero(abs(second - first) > 0)
    swapped = np.arange(first.size) < np.append(cells, first.size)[:, None]
    paths = np.concatenate([np.where(swapped, second, first), np.where(swapped, first, second)])
    forward, backward = np.diff(measure(paths).reshape(2, -1))
    parts = np.zeros(first.size)
    parts[cells] = (forward - backward) / 2
    return parts


def horiuchi(measure: Batched, first: np.ndarray, second: np.ndarray, steps: int) -> np.ndarray:
    """Integrate each cell's gradient along the straight path, at Gauss-Legendre points."""
    change = second - first
    cells = np.flatnonzero(abs(change) > 0)
    parts = np.zeros(first.size)
    if cells.size:
        nodes, weights = np.polynomial.legendre.leggauss(steps)
        nudge = min(_NUDGE, (1 + nodes[0]) / 4)
        rows, each = np.empty((2, cells.size, first.size)), np.arange(cells.size)
        for node, weight in zip((1 + nodes) / 2, weights / 2, strict=True):
            rows[:] = first + node * change
            rows[:, each, cells] += np.outer([nudge, -nudge], change[cells])
            up, down = measure(rows.reshape(-1, first.size)).reshape(2, -1)
            parts[cells] += weight * (up - down) / (2 * nudge)
    return parts


def share_change(
    first: np.ndarray, second: np.ndarray, measure: Batched, steps: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of schedules, the two measures and the parts. No `steps` means stepwise."""
    ends, parts = np.empty((2, len(first))), np.full(first.shape, np.nan)
    for i in range(len(first)):
        one, other = first[i].ravel(), second[i].ravel()
        ends[:, i] = measure(np.stack([one, other]))
        if np.isfinite(ends[:, i]).all():
            # The measure has coped with an unknown cell, so the cell cannot be given a part.
            if (np.isnan(one) != np.isnan(other)).any():
                continue
            found = horiuchi(measure, one, other, steps) if steps else stepwise(measure, one, other)
            parts[i] = found.reshape(first.shape[1:])
    return ends[0], ends[1], parts
