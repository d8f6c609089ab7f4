"""The births that forecast rates give to future women."""

import numpy as np
import xarray as xr

from xfert.core.ages import fill_outer_ages
from xfert.core.blocks import guard
from xfert.core.labels import label
from xfert.core.stocks import exposure_from_women
from xfert.core.structure import lexis_of, require_single_years, selected_parity, tidy, time_of
from xfert.errors import FertError
from xfert.forecasting.jobs import same_populations
from xfert.lexis.derive import find
from xfert.lexis.shapes import to_period
from xfert.schema import CORE_AGES


def with_births(result: xr.Dataset, ds: xr.Dataset, women: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Add births to a forecast of `ds`. Observed years keep their own exposure if they have it."""
    grid = {dim: result[dim].values for dim in ("period", "age")}
    exposure = _exposure(_given(women, result), result).reindex(grid)
    past = find(ds if time_of(ds) == "period" else to_period(ds), "exposure")
    if past is not None and "period" in past.dims:
        past = past.reset_coords(drop=True).reindex(grid)
        exposure = past.where(past.notnull() & (result["period"] <= result["jump_off"]), exposure)

    arrays = {}
    for suffix in ("", "_by_order"):
        if "asfr" + suffix not in result:
            continue
        rate = result["asfr" + suffix]
        births = rate * exposure.reset_coords(drop=True)
        cells = [dim for dim in ("age", "triangle") if dim in births.dims]
        total = fill_outer_ages(births).sum(cells, skipna=False)
        long_name = "live births at all ages" + (", by order" if suffix else "")
        settings = {"method": result.attrs["method"]}
        arrays["births" + suffix] = label(births, "births" + suffix, result, **settings)
        arrays["total_births" + suffix] = label(
            total, "total_births" + suffix, result, long_name=long_name, units="1", **settings
        )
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
    needed = age[(age >= CORE_AGES[0]) & (age <= CORE_AGES[1])]
    if lacking := np.setdiff1d(needed, women["age"].values).tolist():
        raise FertError(
            f"women lacks age {lacking[0]}. Give single years of age from {needed[0]} to "
            f"{needed[-1]}, or narrow the forecast with ages=(first, last)."
        )
    if "period" in women.dims and not np.isin(women["period"], result["period"]).any():
        raise FertError("women has none of the years of the forecast. Label it by calendar year.")
    women = guard(women).sum([d for d in ("parity", "duration") if d in women.dims], skipna=False)
    return same_populations("women", women, (), result).rename(name)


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
