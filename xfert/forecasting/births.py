"""Births, from forecast rates and the women that the caller assumes."""

import numpy as np
import xarray as xr

from xfert.core.ages import fill_outer_ages, is_reproductive
from xfert.core.apply import after, apply, guard, warn_where
from xfert.core.arguments import match
from xfert.core.dataset import lexis_of, require_single_years, selected_parity, time_of
from xfert.core.labels import label
from xfert.core.prepare import tidy
from xfert.core.stocks import exposure_from_women
from xfert.errors import FertError
from xfert.lexis.rates import find
from xfert.lexis.shapes import to_period


def woman_years(
    result: xr.Dataset, ds: xr.Dataset, women: xr.DataArray | xr.Dataset
) -> xr.DataArray:
    """The exposure in each cell of a forecast of `ds`. Observed years keep their own, if any."""
    grid = {dim: result[dim].values for dim in ("period", "age")}
    exposure = _exposure(_given(women, result), result).reindex(grid)
    past = find(ds if time_of(ds) == "period" else to_period(ds), "exposure")
    if past is not None and "period" in past.dims:
        past = past.reset_coords(drop=True).reindex(grid)
        exposure = past.where(past.notnull() & (result["period"] <= result["jump_off"]), exposure)
    return exposure


def with_births(result: xr.Dataset, exposure: xr.DataArray) -> xr.Dataset:
    """Add births to a forecast."""
    unknown = exposure.isnull() & exposure["age"].copy(data=is_reproductive(exposure["age"].values))
    lacking = warn_where(
        (unknown & (result["period"] > result["jump_off"])).variable,
        "`women` has no count for some years or ages of the forecast, so their births are missing. "
        "Give women up to the last year, or end the forecast sooner.",
    )
    arrays = {}
    for suffix in ("", "_by_order"):
        if "asfr" + suffix not in result:
            continue
        rate = result["asfr" + suffix]
        births = rate * exposure.reset_coords(drop=True)
        births = births.copy(deep=False, data=after(births.variable, lacking).data)
        cells = [dim for dim in ("age", "triangle") if dim in births.dims]
        total = fill_outer_ages(births).sum(cells, skipna=False)
        settings = {"method": result.attrs["method"]}
        arrays["births" + suffix] = label(births, "births" + suffix, result, **settings)
        arrays["total_births" + suffix] = label(total, "total_births" + suffix, result, **settings)
    return result.assign(arrays)


def _given(women: xr.DataArray | xr.Dataset, result: xr.Dataset) -> xr.DataArray:
    """Checked women or exposure, of all parities, for the populations of `result`."""
    if isinstance(women, xr.Dataset):
        women = next((women[name] for name in ("women", "exposure") if name in women), women)
    if not isinstance(women, xr.DataArray) or "age" not in women.dims or "cohort" in women.dims:
        raise FertError(
            "women must be a DataArray by 'age' and 'period', or a Dataset with such a variable "
            "named 'women' or 'exposure'."
        )
    name = "exposure" if women.name == "exposure" else "women"
    women = tidy(women.to_dataset(name=name))[name]
    require_single_years(women, "Counting births from `women`")
    if selected_parity(women) is not None:
        raise FertError("Rates are per woman of any parity, so `women` must hold all parities.")
    age = result["age"].values
    needed = age[is_reproductive(age)]
    if lacking := np.setdiff1d(needed, women["age"].values).tolist():
        raise FertError(
            f"women lacks age {lacking[0]}. Give single years of age from {needed[0]} to "
            f"{needed[-1]}, or narrow the forecast with ages=(first, last)."
        )
    if "period" in women.dims and not np.isin(women["period"], result["period"]).any():
        raise FertError("women has none of the years of the forecast. Label it by calendar year.")
    women = guard(women).sum([d for d in ("parity", "duration") if d in women.dims], skipna=False)
    women = match("women", women, result).rename(name)
    return _between_years(women) if "period" in women.dims else women


def _exposure(women: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    shape, years = lexis_of(result), result["period"].values
    if "period" not in women.dims:
        women = women.drop_vars("period", errors="ignore").expand_dims(period=years)
    if women.name == "exposure":
        if "lexis" in women.coords and lexis_of(women) != shape:
            raise FertError(
                f"The exposure is in the {lexis_of(women)!r} Lexis shape, but the forecast is in "
                f"{shape!r}. Convert it with to_lexis({shape!r})."
            )
        return women / 2 if shape == "triangle" and "triangle" not in women.dims else women
    women = women.reset_coords(drop=True).drop_attrs().assign_coords(lexis=shape)
    opening = women.reindex(period=np.arange(years[0], years[-1] + 2))
    # Where a year has no closing count, its opening count stands in.
    closed = opening.fillna(opening.shift(period=1))
    return exposure_from_women(closed).where(opening.notnull())


def _between_years(women: xr.DataArray) -> xr.DataArray:
    """`women` in every year from their first to their last."""
    have = women["period"].values
    if have[-1] - have[0] < have.size:
        return women
    years = np.arange(have[0], have[-1] + 1)
    every_age = women.reindex(age=np.arange(women["age"].values[0], women["age"].values[-1] + 1))
    core = ["period", "age"]
    (result,) = apply(
        _along_cohorts, [(every_age, core)], [core], sizes={"period": years.size}, have=have
    )
    return result.assign_coords(period=years).rename(women.name)


def _along_cohorts(women: np.ndarray, have: np.ndarray) -> np.ndarray:
    """Straight lines between a cohort's counts. One that is counted at one end only keeps that."""
    size = women.shape[2]
    result = np.empty((len(women), have[-1] - have[0] + 1, size))
    result[:, have - have[0]] = women
    for k, gap in enumerate(np.diff(have)):
        for step in range(1, gap):
            before, later = np.arange(size) - step, np.arange(size) + gap - step
            start, end = women[:, k, before.clip(0)], women[:, k + 1, later.clip(max=size - 1)]
            between = start + (end - start) * step / gap
            between = np.where(before < 0, end, np.where(later >= size, start, between))
            result[:, have[k] - have[0] + step] = between
    return result
