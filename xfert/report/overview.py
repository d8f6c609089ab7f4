"""The headline results of each population of a run, and the short table that a run prints."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.dataset import last_parity_open, population_dims, selected_parity, widths
from xfert.plot.names import name_of
from xfert.plot.style import interval_name
from xfert.report.notes import headline_notes, known_at

_MOST_ROWS = 60
_YOUNGEST = 20
#: Above this scatter of its yearly estimates, or this error of the TFR, timing is mostly chance.
_ERRATIC, _NOISY = 0.35, 0.03

#: The overview shows the cohort that reached this age in a population's last year.
HEADLINE_AGE = 30
#: It is compared with the cohort born this many years before, which has all but finished.
EARLIER_COHORT = 15
#: The adjusted TFR is noisy, so timing is judged over this many years.
RECENT_YEARS = 5


@dataclass(frozen=True)
class Row:
    """A population's headline results. What is not known is NaN, or None for a year."""

    #: Its label in the data, and what readers call it.
    name: str
    title: str
    #: The first and the last year with a TFR, and the label of the last period.
    years: tuple[int, int] | None
    period: int | None
    tfr: float
    cohort: int | None
    ccf: float
    ccf_by_order: tuple[float, ...]
    childlessness: float
    share_projected: float
    notes: tuple[str, ...]
    mean_age: float
    #: The TFR less that of ten years before, and its standard error.
    change: float
    tfr_error: float
    #: The mean adjusted TFR of recent years, and how far it lies above their TFR.
    adjusted_tfr: float
    timing: float
    rough_timing: bool
    ccf_interval: tuple[float, float]
    earlier_ccf: float
    #: The last year of the forecast, and its TFR.
    until: int | None
    forecast: float
    forecast_interval: tuple[float, float]


def dims_of(root: xr.Dataset) -> list[str]:
    """The dimensions that tell the populations of a run apart."""
    sampled = {"quantile"} | ({"draw"} if "ccf_draw" in root else set())
    return [dim for dim in population_dims(root) if dim not in sampled]


def with_forecast(root: xr.Dataset, forecast: xr.Dataset | None) -> xr.Dataset:
    """The root, with the forecast's results under names that start with "forecast_"."""
    if forecast is None or "tfr" not in forecast:
        return root
    names = [name for name in ("tfr", "tfr_quantile", "mean_age", "status") if name in forecast]
    return root.assign({f"forecast_{name}": forecast.variables[name] for name in names})


def begun(row: Row, results: xr.Dataset) -> np.ndarray:
    """Which cohorts had begun childbearing in the last year. Younger ones are mere projection."""
    return results["cohort"].values <= (row.years[1] - _YOUNGEST if row.years else np.inf)


def interval_of(root: xr.Dataset) -> str:
    """What to call the range between a run's outer quantiles."""
    given = root["quantile"].values if "quantile" in root.dims else np.zeros(1)
    return interval_name(given.min(), given.max())


def count(root: xr.Dataset) -> int:
    """The number of populations."""
    return math.prod(root.sizes[dim] for dim in dims_of(root))


def populations(root: xr.Dataset, most: int) -> Iterator[tuple[Row, dict[str, int], xr.Dataset]]:
    """The row, the position and the results of the first populations. Only these are read."""
    dims = dims_of(root)
    indices = list(itertools.islice(np.ndindex(*(root.sizes[dim] for dim in dims)), most))
    root = root.isel({d: slice(max(index[i] for index in indices) + 1) for i, d in enumerate(dims)})
    root = root.compute()
    if selected_parity(root) is not None:
        names = {
            str(name).replace("_by_order", ""): name for name in sorted(root.data_vars, key=str)
        }
        root = xr.Dataset({plain: root[name] for plain, name in names.items()}, attrs=root.attrs)
    lone = (
        {"country": root["country"].values.item()} if "country" in root.coords and not dims else {}
    )
    for index in indices:
        place = dict(zip(dims, index, strict=True))
        labels = {dim: root[dim].values[i : i + 1].item() for dim, i in place.items()} or lone
        name = ", ".join(x if isinstance(x, str) else f"{dim} {x}" for dim, x in labels.items())
        title = ", ".join(name_of(dim, x) for dim, x in labels.items())
        results = root.isel(place)
        yield _headline(name or "all", title or "all", results), place, results


def _headline(name: str, title: str, results: xr.Dataset) -> Row:
    years = period = cohort = None
    if (known := known_at(results, "tfr", "period")).any():
        labels, width = results["period"].values[known], widths(results, "period")[known]
        period, years = int(labels[-1]), (int(labels[0]), int(labels[-1] + width[-1] - 1))
    if (known := known_at(results, "ccf", "cohort")).size:
        labels = results["cohort"].values
        wanted = years[1] - HEADLINE_AGE if years else labels[known].max(initial=-1)
        cohort = int(wanted) if wanted in labels else None

    def value(variable: str, before: int = 0) -> float:
        time = {"period": period and period - before, "cohort": cohort and cohort - before}
        return float(at(results, variable, **time))

    def interval(variable: str, **time: int | None) -> tuple[float, float]:
        ends = at(results, f"{variable}_quantile", **time)
        return float(ends.min()), float(ends.max())

    until = int(results["period"][-1]) if "forecast_tfr" in results else None
    if math.isnan(forecast := float(at(results, "forecast_tfr", period=until))) or until == period:
        until, forecast = None, math.nan
    orders = at(results, "ccf_by_order", cohort=cohort)
    adjusted, timing, rough = _timing(results, period)
    return Row(
        name=name,
        title=title,
        years=years,
        period=period,
        tfr=value("tfr"),
        cohort=cohort,
        ccf=value("ccf"),
        ccf_by_order=tuple(orders.reshape(-1).tolist()) if "ccf_by_order" in results else (),
        childlessness=value("childlessness"),
        share_projected=value("share_projected"),
        notes=headline_notes(results, cohort),
        mean_age=value("mean_age"),
        change=value("tfr") - value("tfr", 10) if period else math.nan,
        tfr_error=value("tfr_se"),
        adjusted_tfr=adjusted,
        timing=timing,
        rough_timing=rough,
        ccf_interval=interval("ccf", cohort=cohort),
        earlier_ccf=value("ccf", EARLIER_COHORT),
        until=until,
        forecast=forecast,
        forecast_interval=interval("forecast_tfr", period=until),
    )


def _timing(results: xr.Dataset, period: int | None) -> tuple[float, float, bool]:
    """The recent adjusted TFR, its excess over the TFR, and whether it is made without orders."""
    for name in ("adjusted_tfr", "rough_adjusted_tfr"):
        if period is None or name not in results or "tfr" not in results:
            continue
        adjusted, tfr = results.variables[name].values, results.variables["tfr"].values
        recent = (results["period"].values > period - RECENT_YEARS) & np.isfinite(adjusted + tfr)
        if recent.sum() > RECENT_YEARS / 2:
            excess = (adjusted - tfr)[recent]
            if excess.std() > _ERRATIC or at(results, "tfr_se", period=period) > _NOISY:
                break
            return float(adjusted[recent].mean()), float(excess.mean()), name != "adjusted_tfr"
    return math.nan, math.nan, False


def at(results: xr.Dataset, name: str, **labels: int | None) -> np.ndarray:
    """The values of a variable at a period or a cohort. They are NaN if either is absent."""
    if name not in results:
        return np.array(np.nan)
    array = results.variables[name]
    for dim in set(labels) & set(array.dims):
        found = np.flatnonzero(results.variables[dim].values == labels[dim])
        array = array.isel({dim: found[0]}) if found.size else array.isel({dim: 0}) * np.nan
    return array.values


def text_table(root: xr.Dataset) -> str:
    """The latest TFR of each population, and the completed fertility of one of its cohorts."""
    rows = [row for row, _, _ in populations(root, _MOST_ROWS)]
    orders = [f"#{order}" for order in order_names(root)] if rows[0].ccf_by_order else []
    name = ", ".join(dims_of(root))
    ahead = f"in {max(row.until or 0 for row in rows)}"
    header = [
        name,
        "years",
        "TFR",
        ahead,
        "cohort",
        "CCF",
        *orders,
        "childless",
        "projected",
        "notes",
    ]
    columns = list(zip(header, *map(_cells, rows), strict=True))
    columns = [columns[0], *(c for c in columns[1:] if set(c[1:]) - {"-", ""})]
    padded = []
    for i, column in enumerate(columns):
        pad = str.ljust if i == 0 or column[0] == "notes" else str.rjust
        padded.append([pad(cell, max(map(len, column))) for cell in column])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    if count(root) > _MOST_ROWS:
        lines.append(f"... only the first {_MOST_ROWS} populations are shown")
    return "\n".join(lines)


def order_names(root: xr.Dataset) -> list[str]:
    """The birth orders of a run, such as "1", "2" and "3+"."""
    names = [str(parity + 1) for parity in root["parity"].values.reshape(-1)]
    return [*names[:-1], names[-1] + "+" * last_parity_open(root)]


def number(value: float, form: str = ".2f") -> str:
    """A number, or a dash if it is missing."""
    return "-" if math.isnan(value) else format(value, "z" + form)


def share(value: float) -> str:
    """A percentage that is never rounded to none or to all."""
    return "<1%" if 0 < value < 0.01 else ">99%" if 0.99 < value < 1 else number(value, ".0%")


def _cells(row: Row) -> list[str]:
    return [
        "".join(c if c.isprintable() else " " for c in row.name),
        "-" if row.years is None else "-".join(map(str, dict.fromkeys(row.years))),
        number(row.tfr),
        number(row.forecast),
        str(row.cohort or "-"),
        *map(number, (row.ccf, *row.ccf_by_order)),
        number(row.childlessness, ".0%"),
        share(row.share_projected),
        "; ".join(row.notes),
    ]
