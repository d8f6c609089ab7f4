"""The waves in a projection's growth-corrected births."""

import numbers

import numpy as np
import xarray as xr

from xfert.core.blocks import apply
from xfert.core.labels import collect, label
from xfert.core.structure import tidy
from xfert.errors import FertError

#: A peak is the highest value this many years to either side, about a quarter of a generation.
_REACH = 6
#: Differences below this share of the births are rounding, not waves.
_NOISE = 1e-11

_RESULTS = {
    "peak_year": ("year", "year of the peak"),
    "trough_year": ("year", "year of the trough that follows the peak"),
    "peak": ("1", "growth-corrected births at the peak"),
    "trough": ("1", "growth-corrected births at the trough"),
    "amplitude": ("1", "peak less trough"),
    "relative_amplitude": ("1", "amplitude over the mean of peak and trough"),
    "contraction": ("1", "amplitude over that of the cycle before"),
    "cycle_length": ("year", "years to the next peak"),
}


def birth_cycles(ds: xr.Dataset, *, cycles: int = 4) -> xr.Dataset:
    """How a projection converges: the columns of Feeney's (1983) table 1, over `cycle`.

    A peak is a projected year whose growth-corrected births are the highest within six years to
    either side. Its trough is the lowest year before the next peak. What the projection does not
    reach is missing.

    Parameters
    ----------
    ds
        The result of `project_births`.
    cycles
        How many cycles to list.

    Returns
    -------
    xarray.Dataset
        `peak_year`, `trough_year`, `peak` and `trough`; their difference, as `amplitude` and
        `relative_amplitude`; its `contraction` since the cycle before; and the `cycle_length`.

    Examples
    --------
    >>> import xarray as xr, xfert
    >>> past = xr.DataArray(1000.0, [("period", range(1920, 1971))])
    >>> boom = past.where(past.period < 1950, 1300.0).where(past.period < 1965, 1000.0)
    >>> future = xfert.example("feeney").assign(births=boom).fert.project_births(until=2120)
    >>> future.fert.birth_cycles().cycle_length.values
    array([25., 25., 25., 26.])
    """
    ds = tidy(ds)
    if not {"growth_corrected_births", "observed"} <= set(ds.data_vars) or "period" not in ds.dims:
        raise FertError("Cycles are read from a projection. Call ds.fert.project_births() first.")
    if not isinstance(cycles, numbers.Integral) or not 1 <= cycles <= 1000:
        raise FertError(f"cycles must be a whole number from 1 to 1000, not {cycles!r}.")
    years = ds["period"].values
    if (np.diff(years) != 1).any():
        raise FertError("Cycles need every year of the projection, but some are left out.")
    arrays = apply(
        _cycles,
        [(ds[name], ["period"]) for name in ("growth_corrected_births", "observed")],
        [["cycle"]] * len(_RESULTS),
        sizes={"cycle": cycles},
        first_year=years[0],
        cycles=cycles,
    )
    results = [
        label(array, name, ds, units=units, long_name=long_name)
        for (name, (units, long_name)), array in zip(_RESULTS.items(), arrays, strict=True)
    ]
    result = collect(*results, like=ds, method=ds.attrs.get("method"))
    return result.assign_coords(cycle=np.arange(1, cycles + 1))


def _cycles(
    births: np.ndarray, observed: np.ndarray, *, first_year: int, cycles: int
) -> tuple[np.ndarray, ...]:
    peak_at, trough_at, peak, trough = np.full((4, len(births), cycles + 1), np.nan)
    for i, series in enumerate(births):
        start = np.flatnonzero(observed[i]).max(initial=-1)
        tops = [t for t in _extremes(series) if t > start]
        bottoms = _extremes(-series)
        for cycle, (top, end) in enumerate(
            zip(tops[: cycles + 1], [*tops[1:], None], strict=False)
        ):
            peak_at[i, cycle], peak[i, cycle] = top, series[top]
            bottom = top + int(series[top:end].argmin())
            if end is not None or bottom in bottoms:
                trough_at[i, cycle], trough[i, cycle] = bottom, series[bottom]
    amplitude = peak - trough
    contraction = amplitude / np.roll(amplitude, 1, axis=1)
    contraction[:, 0] = np.nan
    columns = [peak_at + first_year, trough_at + first_year, peak, trough, amplitude]
    columns += [2 * amplitude / (peak + trough), contraction, np.diff(peak_at, axis=1)]
    return tuple(column[:, :cycles] for column in columns)


def _extremes(series: np.ndarray) -> list[int]:
    """Where the series is at its highest within reach, by more than rounding."""
    if series.size <= 2 * _REACH:
        return []
    windows = np.lib.stride_tricks.sliding_window_view(series, 2 * _REACH + 1)
    middle = windows[:, _REACH]
    clear = middle - np.maximum(windows[:, 0], windows[:, -1]) > _NOISE * np.abs(middle)
    return (np.flatnonzero((windows.argmax(axis=1) == _REACH) & clear) + _REACH).tolist()
