"""Errors and interval scores, overall and by age, population and jump-off."""

import xarray as xr

from xfert.core.apply import ratio
from xfert.core.labels import describe, label
from xfert.errors import FertError

_LONG_NAMES = {
    "cases": "number of cases",
    "mean_error": "mean absolute error",
    "bias": "mean of forecast less truth",
    "coverage": "share of cases in which the interval holds the truth",
    "width": "mean width of the interval",
    "interval_score": "mean interval score",
}


def score(
    forecasts: xr.DataArray, truth: xr.DataArray, measure: str, levels: tuple[float, ...]
) -> list[xr.DataArray]:
    """Every result of a back-test, on the cases that all methods could forecast.

    Along `bound`, `forecasts` holds the point, the lower ends for `levels`, then the upper ends.
    """
    dims = [str(dim) for dim in truth.dims]
    lacking = truth.notnull() & forecasts.isel(bound=0).isnull()
    dropped = lacking.sum(dims)
    truth = truth.where(~lacking.any("forecaster"))
    if truth.isnull().all():
        worst = dropped["forecaster"].values[dropped.values.argmax()]
        raise FertError(
            f"No case could be forecast by every method: {worst} could not forecast "
            f"{int(dropped.max())}. Its `status` from ds.fert.complete(...) says why."
        )
    forecasts = forecasts.where(truth.notnull())
    point, low, high = (
        forecasts.isel(bound=at)
        for at in (0, slice(1, 1 + len(levels)), slice(1 + len(levels), None))
    )
    scale: xr.DataArray | float = 100 / truth
    units = "percent"
    if measure == "childlessness":
        truth, point, low, high, scale = 1 - truth, 1 - point, 1 - high, 1 - low, 100.0

    def named(array: xr.DataArray, name: str, long_name: str, unit: str = units) -> xr.DataArray:
        first = [dim for dim in ("forecaster", "level") if dim in array.dims]
        return label(array.transpose(*first, ...), name, long_name=long_name, units=unit)

    what = describe(measure)["long_name"]
    error = (point - truth) * scale
    size = abs(error).where(truth.notnull())
    results = [
        named(truth, "truth", f"observed {what}", "1"),
        named(point, "forecast", f"forecast {what}", "1"),
        named(error, "error", "forecast less truth"),
        named(dropped, "cases_dropped", "cases left out because the method had no forecast", "1"),
        named(size.median(dims), "median_error", "median absolute error"),
        named(
            size.quantile(0.9, dims).drop_vars("quantile"), "p90_error", "90th percentile of error"
        ),
    ]
    averaged = {"mean_error": size, "bias": error}
    if levels and low.notnull().any():
        low, high = (a.rename(bound="level").assign_coords(level=list(levels)) for a in (low, high))
        results += [named(low, "lower", "lower end of the interval", "1")]
        results += [named(high, "upper", "upper end of the interval", "1")]
        miss = (low - truth).clip(min=0) + (truth - high).clip(min=0)
        averaged["coverage"] = (miss == 0).where(miss.notnull())
        averaged["width"] = (high - low) * scale
        # Gneiting and Raftery's score: the width, plus a penalty for the distance of a miss.
        averaged["interval_score"] = (high - low + miss * 2 / (1 - low["level"])) * scale
    for kept in (None, *dims):
        over, suffix = [dim for dim in dims if dim != kept], f"_by_{kept}" if kept else ""
        results.append(named(truth.count(over), f"cases{suffix}", _LONG_NAMES["cases"], "1"))
        for name, values in averaged.items():
            mean, unit = (
                ratio(values.sum(over), values.count(over)),
                "1" if name == "coverage" else units,
            )
            results.append(named(mean, name + suffix, _LONG_NAMES[name], unit))
    return results
