"""The tables of the report."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xfert.core.dataset import widths
from xfert.plot.style import interval_name
from xfert.report.charts import sparkline
from xfert.report.markup import Html, tag
from xfert.report.notes import known_at, spans
from xfert.report.overview import Row, at, dims_of, number, order_names, share

Columns = dict[str, Sequence[str]]

_BY_PERIOD = {
    "TFR": ("tfr", ".2f"),
    "Adjusted TFR": ("adjusted_tfr", ".2f"),
    "PATFR": ("patfr", ".2f"),
    "Mean age": ("mean_age", ".1f"),
}
_RECENT_PERIODS, _MOST_ROWS = 5, 12
TREND_YEARS = 60


def overview_table(
    root: xr.Dataset, rows: Sequence[Row], results: Sequence[xr.Dataset], linked: int
) -> Html:
    """A row for each population. The first `linked` have a section of their own."""
    pairs = list(zip(rows, results, strict=True))
    names = [tag("a", r.name, href=f"#p{i}") if i < linked else r.name for i, r in enumerate(rows)]
    columns: Columns = {
        "Years": [spans(np.arange(r.years[0], r.years[1] + 1)) if r.years else "-" for r in rows],
        "Trend": _trends(results),
        "Latest TFR": [number(row.tfr) for row in rows],
        "Mean age": [
            number(float(at(one, "mean_age", period=r.period)), ".1f") for r, one in pairs
        ],
        "Cohort": [str(row.cohort or "-") for row in rows],
        "CCF": [_marked(number(row.ccf), row.share_projected) for row in rows],
        _interval_heading(root): [_interval(one, row.cohort) for row, one in pairs],
        "Share projected": [share(row.share_projected) for row in rows],
        "Childless": [_childless(one, row.cohort) for row, one in pairs],
        "Notes": ["; ".join(row.notes) for row in rows],
    }
    return table(None, ", ".join(dims_of(root)).capitalize() or "Population", names, columns)


def period_table(results: xr.Dataset) -> Html:
    """The latest periods, and every tenth year before them."""
    if not (known := np.flatnonzero(known_at(results, "tfr", "period"))).size:
        return Html()
    labels, width = results["period"].values, widths(results, "period")
    if known.size > _MOST_ROWS:
        known = known[(labels[known] % 10 == 0) | (known >= known[-_RECENT_PERIODS])][-_MOST_ROWS:]
    columns: Columns = {
        heading: [number(value, form) for value in results[name].values[known]]
        for heading, (name, form) in _BY_PERIOD.items()
        if name in results
    }
    if "tfr" not in results:
        totals = results["tfr_by_order"].transpose("period", ...).values.reshape(labels.size, -1)
        for order, values in zip(order_names(results), totals[known].T, strict=True):
            columns[f"TFR of order {order}"] = [number(value) for value in values]
    if "mean_age_by_order" in results and results["parity"].values.reshape(-1)[0] == 0:
        ages = results["mean_age_by_order"].transpose("period", ...).values.reshape(labels.size, -1)
        columns["Age at first birth"] = [number(age, ".1f") for age in ages[known, 0]]
    return table("By period", "Year", [spans(labels[[i]], width[i]) for i in known], columns)


def cohort_table(results: xr.Dataset, headline: int | None) -> Html:
    """Every fifth cohort that has a CCF, and the overview's."""
    if not (known := known_at(results, "ccf", "cohort")).any():
        return Html()
    cohorts = results["cohort"].values[known]
    if cohorts.size > _MOST_ROWS:
        cohorts = cohorts[(cohorts % 5 == 0) | (cohorts == headline)][-_MOST_ROWS:]

    def column(name: str, form: str, suffix: str = "", i: int = 0) -> list[str]:
        values = (
            [at(results, n + suffix, cohort=c).reshape(-1)[i] for n in (name, "share_projected")]
            for c in cohorts
        )
        return [_marked(number(value, form), projected) for value, projected in values]

    columns: Columns = {
        "CCF": column("ccf", ".2f"),
        _interval_heading(results): [_interval(results, cohort) for cohort in cohorts],
        "Share projected": [
            share(float(at(results, "share_projected", cohort=c))) for c in cohorts
        ],
    }
    for i, order in enumerate(order_names(results) if "ccf_by_order" in results else []):
        columns[f"Order {order}"] = column("ccf", ".2f", "_by_order", i)
    columns["Childless"] = [_childless(results, cohort) for cohort in cohorts]
    columns["Mean age"] = column("cohort_mean_age", ".1f")
    return table("By cohort", "Cohort", [str(cohort) for cohort in cohorts], columns)


def table(caption: str | None, corner: str, names: Sequence[str], columns: Columns) -> Html:
    """A table that scrolls on its own, without the columns that hold nothing."""
    if not names:
        return Html()
    columns = {heading: cells for heading, cells in columns.items() if set(cells) - {"-", ""}}
    kinds = {heading: "words" if heading == "Notes" else None for heading in columns}
    head = tag("tr", tag("th", corner), *(tag("th", h, cls=kinds[h]) for h in columns))
    body = (
        tag(
            "tr",
            tag("th", name, scope="row"),
            *(tag("td", _dashes(cells[i]), cls=kinds[h]) for h, cells in columns.items()),
        )
        for i, name in enumerate(names)
    )
    table = tag("table", tag("thead", head), tag("tbody", *body))
    title = tag("h3", caption) if caption else ""
    return tag("div", title, tag("div", table, cls="scroll", tabindex=0))


def _dashes(cell: str) -> str:
    return "–" if cell == "-" else cell


def _marked(text: str, projected: float) -> str:
    return tag("i", text) if projected > 0 and text != "-" else text


def _childless(results: xr.Dataset, cohort: int | None) -> str:
    projected = at(results, "share_projected_by_order", cohort=cohort).reshape(-1)[0]
    return _marked(number(float(at(results, "childlessness", cohort=cohort)), ".0%"), projected)


def _interval_heading(root: xr.Dataset) -> str:
    given = root["quantile"].values if "quantile" in root.dims else np.zeros(1)
    return interval_name(given.min(), given.max())


def _interval(results: xr.Dataset, cohort: int | None) -> str:
    ends = at(results, "ccf_quantile", cohort=cohort)
    low, high = number(ends.min()), number(ends.max())
    return "" if low == high else tag("i", f"{low}–{high}")


def _trends(results: Sequence[xr.Dataset]) -> list[str]:
    if "tfr" not in results[0] or "period" not in results[0].dims:
        return [""] * len(results)
    year, tfr = results[0]["period"].values, np.array([one["tfr"].values for one in results])
    known = np.isfinite(tfr).any(0)
    if known.sum() < 2:
        return [""] * len(results)
    shown = (year > year[known][-1] - TREND_YEARS) & (year <= year[known][-1])
    top = max(2.5, np.nanmax(tfr[:, shown]))
    return [sparkline(year[shown], one[shown], top) for one in tfr]
