"""Conversion between Lexis shapes, and between the period and the cohort layout."""

from functools import cached_property

import numpy as np
import xarray as xr

from xfert.core.apply import guard, ratio
from xfert.core.assemble import Frame, data_variables, labels, put
from xfert.core.dataset import lexis_of, require_single_years, time_of
from xfert.core.labels import mark_estimated, stamp
from xfert.core.prepare import prepare
from xfert.errors import FertError, choose
from xfert.lexis.rates import EXPOSURE_OF, RATE_OF, find, holds_all_orders, stored_cells
from xfert.lexis.shear import cohort_cells, shear, sheared_labels
from xfert.lexis.triangles import Ends, join, older_share, split
from xfert.schema import BY_PARITY, SHAPES

_AGE_COORDS = ("age_open", "age_width", "period_width", "lexis")


def to_lexis(ds: xr.Dataset, lexis: str) -> xr.Dataset:
    """Convert counts and rates to another Lexis shape.

    From triangles with counts the result is exact: births and exposure are added, then divided.
    Any other conversion shares each cell between its two triangles. It keeps every birth, and
    its `estimated` attribute says what was done. A cell that lacks a triangle is missing.

    Parameters
    ----------
    ds
        Data by single years of age and time.
    lexis
        ``"triangle"``, ``"period-age"``, ``"cohort-age"`` or ``"period-cohort"``. The last keeps
        the layout of the input, by period or by cohort.

    Notes
    -----
    Data that span ages 16-44 are taken to have no births outside their ages, so completed ages
    15-49 become ages reached 15-50. Durations are pooled in an estimate, and on the way to ages
    reached. Other variables by age than counts, rates and `women` are left out.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.to_lexis("period-cohort").lexis.item()
    'period-cohort'
    """
    ds = prepare(ds)
    shape, layout = choose("lexis", lexis, SHAPES), time_of(ds)
    if shape == lexis_of(ds):
        return ds.copy(deep=False)
    if layout is None:
        return _timeless(ds, shape)
    if layout not in ds.dims and shape != "cohort-age" and layout == "period":
        return _convert(_with_time(ds), shape).squeeze("period")
    converted = _convert(_with_time(ds), shape)
    if shape == "period-cohort" and layout == "cohort":
        converted = _relabel(converted, "cohort", np.atleast_1d(ds["cohort"].values))
        return converted if layout in ds.dims else converted.squeeze("cohort")
    return converted


def to_cohort(ds: xr.Dataset, *, method: str = "parallelogram") -> xr.Dataset:
    """Lay the data out by cohort and age.

    Triangles and period-cohort data give period-cohort cells, exactly. Squares give cohort-age
    cells, estimated from the two squares that each lies in. Data by cohort are left as they are.

    Parameters
    ----------
    ds
        Data by single years of age and time.
    method
        ``"diagonal"`` instead labels each square with cohort = period − age, as the forecasting
        literature does. Its error in completed fertility is about three times as large.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.to_cohort().asfr.dims
    ('country', 'cohort', 'age')
    """
    return _to_cohort(prepare(ds), choose("method", method, ("parallelogram", "diagonal")))


def _to_cohort(ds: xr.Dataset, method: str) -> xr.Dataset:
    shape = lexis_of(ds)
    if method == "diagonal":
        ds, shape = to_lexis(ds, "period-age"), "period-age"
    if time_of(ds) == "cohort":
        return ds.copy(deep=False)
    ds = _with_time(ds)
    if shape == "period-age" and method != "diagonal":
        return _convert(ds, "cohort-age")
    ds = _relabel(_convert(ds, "period-cohort") if shape == "triangle" else ds, "cohort")
    return (
        mark_estimated(ds, "cohorts along one diagonal of squares") if method == "diagonal" else ds
    )


def to_period(ds: xr.Dataset) -> xr.Dataset:
    """Lay the data out by period and age.

    This undoes `to_cohort` exactly, except that cohort-age cells become estimated squares. Data
    by period are left as they are.

    Examples
    --------
    >>> import xfert
    >>> xfert.example().fert.to_cohort().fert.to_period().asfr.dims
    ('country', 'period', 'age')
    """
    ds = prepare(ds)
    if time_of(ds) == "period":
        return ds.copy(deep=False)
    ds = _with_time(ds)
    return _convert(ds, "period-age") if lexis_of(ds) == "cohort-age" else _relabel(ds, "period")


def in_periods(ds: xr.Dataset) -> xr.Dataset:
    """Prepared data by period, in squares or period-cohort cells. A lone schedule stays one."""
    if lexis_of(ds) == "triangle":
        return to_lexis(ds, "period-age")
    return to_period(ds) if time_of(ds) == "cohort" else ds


def in_cohorts(ds: xr.Dataset) -> xr.Dataset:
    """Prepared data by cohort, as `to_cohort` gives them. A lone schedule stays one."""
    return in_periods(ds) if time_of(ds) is None else _to_cohort(ds, "parallelogram")


def _with_time(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with its period or cohort as a dimension, even if it holds only one."""
    layout = time_of(ds)
    if layout is None or "age" not in ds.dims:
        raise FertError(
            "Moving between periods and cohorts needs an 'age' dimension, and a 'period' or a "
            "'cohort'. If yours have other names, map them with ds.fert.declare(...)."
        )
    require_single_years(ds, "Converting between Lexis shapes or layouts")
    return ds if layout in ds.dims else ds.expand_dims(layout)


def _timeless(ds: xr.Dataset, shape: str) -> xr.Dataset:
    """Convert a schedule with no year, as if it never changed."""
    squares = lexis_of(ds) == "cohort-age"
    source = stamp(ds, "period-age") if squares else ds
    target = "period-age" if shape == "cohort-age" else shape
    converted = to_lexis(source.assign_coords(period=0), target).drop_vars("period")
    return stamp(converted, shape)


def _rest(ds: xr.Dataset, *dims: str) -> xr.Dataset:
    """What `ds` holds that does not lie along `dims`."""
    kept = {name: v for name, v in data_variables(ds).items() if set(v.dims).isdisjoint(dims)}
    return Frame.of(ds).without(*dims).dataset(kept, ds)


def _relabel(ds: xr.Dataset, target: str, wanted: np.ndarray | None = None) -> xr.Dataset:
    """The same cells in the other layout."""
    source = "period" if target == "cohort" else "cohort"
    ds = _with_exposure(ds)
    ds = ds.drop_vars(target, errors="ignore") if target not in ds.dims else ds.drop_dims(target)
    wanted = sheared_labels(ds, target) if wanted is None else wanted
    moved = {
        # Women of completed age x on 1 January reach age x + 1 in that year.
        name: shear(array, target, wanted, lag=int(name == "women"))
        for name, array in ds.data_vars.items()
        if {source, "age"} <= set(array.dims)
    }
    rest = _rest(ds, source).drop_vars("period_width", errors="ignore")
    return stamp(put(rest, moved), lexis_of(ds))


def _convert(ds: xr.Dataset, target: str) -> xr.Dataset:
    """Change the shape of data that have a time dimension."""
    source, layout = lexis_of(ds), str(time_of(ds))
    keeps_duration = source == "triangle" and target != "period-cohort"
    cells = _cells(ds, keeps_duration)
    converter = _Converter(ds, target)
    converted = {name: converter.convert(name, cells) for name in cells}
    rest = _rest(ds, "period", "cohort", "age", "triangle", "parity", "duration")
    rest = rest.drop_vars([*_AGE_COORDS, "period", "cohort"], errors="ignore")
    result = put(rest, converted)
    for name in converted:
        result.variables[name].attrs.update(cells[name].attrs)
    if "women" in ds and layout in ds["women"].dims:
        result = result.assign(women=_women(ds, result))
    if "age_open" in ds.coords:
        age, ends = labels(result, "age"), converter.ends
        is_open = (age == age[0]) & ends.first_open | (age == age[-1]) & ends.last_open
        result = (
            Frame.of(result)
            .labelled("age_open", is_open, "age")
            .dataset(data_variables(result), result)
        )
    result = stamp(result, target)
    if source != "triangle":
        return mark_estimated(
            result, f"{target} cells from {source} cells, without Lexis triangles"
        )
    if any(rate in cells and exposure not in cells for rate, exposure in EXPOSURE_OF.items()):
        return mark_estimated(result, "rates of triangles averaged without their exposure")
    return result


def _cells(ds: xr.Dataset, keeps_duration: bool) -> dict[str, xr.DataArray]:
    """The counts and rates to convert, each with a time dimension and no coordinates of shape."""
    layout, cells = str(time_of(ds)), {}
    given = stored_cells(_with_exposure(ds), "Changing the Lexis shape", duration=keeps_duration)
    for name, array in given.items():
        if name != "women":
            if layout not in array.dims:
                array = array.expand_dims({layout: ds[layout].values})
            attached = [c for c in ("period", "cohort") if c not in array.dims]
            cells[name] = (
                Frame.of(array).dropping(*_AGE_COORDS, *attached).array(array.variable, name)
            )
    return cells


def _with_exposure(ds: xr.Dataset) -> xr.Dataset:
    """Add the exposure that `women` imply, while the two dates of a year are still side by side."""
    if "women" not in ds:
        return ds
    found = {n: find(ds, n, check=False) for n in ("exposure", "exposure_by_parity")}
    return ds.assign({n: a for n, a in found.items() if a is not None and n not in ds})


def _women(ds: xr.Dataset, result: xr.Dataset) -> xr.DataArray:
    """Women on 1 January, who have no Lexis shape, on the labels of `result`."""
    women, layout = guard(ds["women"]).drop_vars(_AGE_COORDS, errors="ignore"), str(time_of(result))
    if layout not in women.dims:
        women = shear(women, layout, result[layout].values, lag=1)
    return women.reindex({dim: result[dim].values for dim in (layout, "age")})


class _Converter:
    """Moves the variables of one dataset to another shape."""

    def __init__(self, ds: xr.Dataset, target: str) -> None:
        self.ds, self.source, self.target = ds, lexis_of(ds), target
        self.ends = Ends.of(ds)

    @cached_property
    def area(self) -> xr.DataArray:
        """Rates without exposure are averaged as if every cell had the same."""
        ds = self.ds
        grid = {dim: ds[dim].values for dim in (time_of(ds), "age", "triangle") if dim in ds.dims}
        return self._move(xr.DataArray(1.0, grid, list(grid)), 0.5, exposure=True)

    def convert(self, name: str, cells: dict[str, xr.DataArray]) -> xr.DataArray:
        array = cells[name]
        if (self.source, self.target) == ("period-age", "cohort-age") and "period" in array.dims:
            return cohort_cells(array, cells.get(EXPOSURE_OF.get(name, "")))
        if name.startswith("exposure"):
            return self._move(array, 0.5, exposure=True)
        share = self._share(name, cells)
        if name in RATE_OF:
            return self._move(array, share)
        plain = ratio(self._move(array, share), self.area)
        exposure = cells.get(EXPOSURE_OF[name])
        if exposure is None:
            return plain
        if "duration" in exposure.dims and "duration" not in array.dims:
            exposure = exposure.sum("duration", skipna=False)
        births = self._move((array * exposure).where(exposure != 0, 0.0), share)
        weighted = ratio(births, self._move(exposure, 0.5, exposure=True))
        return weighted.fillna(plain)

    def _move(
        self, array: xr.DataArray, share: xr.DataArray | float, exposure: bool = False
    ) -> xr.DataArray:
        pair = split(array, self.source, self.ends, share, exposure=exposure)
        return join(pair, self.target, self.ends, exposure=exposure)

    def _share(self, name: str, cells: dict[str, xr.DataArray]) -> xr.DataArray | float:
        """How the births behind `name` divide between a cell's triangles."""
        if self.source == "triangle" or {self.source, self.target} == {"period-age", "cohort-age"}:
            return 0.5
        guide = self._guide(name, cells)
        share = older_share(guide, self.source)
        if BY_PARITY.get(name) in cells and holds_all_orders(self.ds):
            # The total follows its orders, so that they still add up to it.
            orders = self._guide(BY_PARITY[name], cells)
            older = (orders * older_share(orders, self.source)).sum("parity", skipna=False)
            share = ratio(older, orders.sum("parity", skipna=False)).fillna(share)
        return share

    def _guide(self, name: str, cells: dict[str, xr.DataArray]) -> xr.DataArray:
        """The rate whose slope by age tilts `name`, or failing that the count itself."""
        if name in RATE_OF and "exposure" in cells:
            return ratio(cells[name], cells["exposure"])
        return cells[name]
