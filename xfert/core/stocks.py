"""Woman-years from counts of women on 1 January."""

import numpy as np
import xarray as xr

from xfert.core.dataset import lexis_of, require_single_years, widths
from xfert.schema import TRIANGLES


def exposure_from_women(women: xr.DataArray) -> xr.DataArray:
    """The mean of the women who open and close each cell, times the years in the period.

    A period whose closing 1 January is absent has no exposure. In the period-cohort shape the
    youngest cohort is not counted at the opening, so its closing count stands for both.
    """
    shape, period = lexis_of(women), women["period"].values
    years = widths(women, "period")
    closing = women.drop_vars("period_width", errors="ignore").reindex(period=period + years)
    closing = closing.assign_coords(period=women["period"])
    if shape == "triangle":
        halves = xr.concat([closing, women], "triangle", coords="minimal", compat="override")
        halves = halves.assign_coords(triangle=list(TRIANGLES)) / 2
        return halves.transpose(..., "triangle")
    if shape == "period-cohort":
        require_single_years(women, "Exposure by age reached from women on 1 January")
        youngest = xr.DataArray(np.arange(women.sizes["age"]) == 0, dims="age")
        women = women.shift(age=1).where(~youngest, closing)
    return (women + closing) / 2 * xr.DataArray(years, dims="period")
