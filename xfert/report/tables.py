"""The tables of the report. Each shows some rows, and links to all of them as CSV."""

import base64
import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.dataset import widths
from xfert.io.export import as_text
from xfert.plot.style import BLACK
from xfert.report.charts import FROZEN, tfr_series
from xfert.report.markup import Html, join, tag
from xfert.report.notes import known_at, spans
from xfert.report.overview import Row, begun, dims_of, interval_of, number, order_names, share
from xfert.report.svg import Series, sparkline

_BY_PERIOD = {
    "Adjusted TFR": ("adjusted_tfr", ".2f"),
    "PATFR": ("patfr", ".2f"),
    "PADTFR": ("padtfr", ".2f"),
}
_RECENT_PERIODS, _MOST_ROWS = 3, 11
TREND_YEARS = 60


@dataclass(frozen=True)
class Column:
    """Numbers in a `form`, pairs of them for an interval, or with no form, text."""

    heading: str
    values: Sequence[float] | Sequence[tuple[float, float]] | Sequence[str] | np.ndarray
    form: str | None = ".2f"
    projected: Sequence[bool] | np.ndarray | bool = False
    #: Where it stands: on the "page", in the "file", or in both.
    only: str | None = None

    def cells(self) -> list[str]:
        if self.form is None:
            return [cell if isinstance(cell, str) else str(cell) for cell in self.values]
        texts = [self._text(value) for value in np.asarray(self.values, float).tolist()]
        marks = np.broadcast_to(self.projected, len(texts))
        return [tag("i", t) if m and t.strip("-") else t for t, m in zip(texts, marks, strict=True)]

    def fields(self) -> dict[str, list[str | float]]:
        """Its columns in a CSV file."""
        if self.form is None:
            return {self.heading: ["" if cell == "-" else as_text(cell) for cell in self.values]}
        values = np.asarray(self.values, float).round(4)
        name = self.heading + " (share)" * self.form.endswith("%")
        parts = {name: values}
        if values.ndim > 1:
            values = np.where(values[:, 1:] > values[:, :1], values, np.nan)
            parts = {f"{name}, lower": values[:, 0], f"{name}, upper": values[:, 1]}
        whole = self.form == ".0f"
        return {
            heading: ["" if math.isnan(v) else int(v) if whole else v for v in part.tolist()]
            for heading, part in parts.items()
        }

    def _text(self, value: float | list[float]) -> str:
        if isinstance(value, list):
            low, high = map(number, value)
            return "" if low == high else f"{low}–{high}"
        return share(value) if self.form == "%" else number(value, str(self.form))


def table(
    caption: str, columns: Sequence[Column], shown: np.ndarray | None = None, *, name: str = ""
) -> Html:
    """A table that scrolls on its own, without the columns that hold nothing.

    The page has the rows at `shown`, and the file, whose name starts with `name`, has all.
    """
    cells = [column.cells() for column in columns]
    filled = [(c, texts) for c, texts in zip(columns, cells, strict=True) if set(texts) - {"-", ""}]
    (first, names), *rest = [(c, texts) for c, texts in filled if c.only != "file"]
    kinds = ["words" if column.heading == "Notes" else None for column, _ in rest]
    heads = (tag("th", column.heading, cls=k) for (column, _), k in zip(rest, kinds, strict=True))
    body = (
        tag(
            "tr",
            tag("th", names[i], scope="row"),
            *(
                tag("td", "–" if texts[i] == "-" else texts[i], cls=kind)
                for (_, texts), kind in zip(rest, kinds, strict=True)
            ),
        )
        for i in (range(len(names)) if shown is None else shown)
    )
    grid = tag(
        "table", tag("thead", tag("tr", tag("th", first.heading), *heads)), tag("tbody", *body)
    )
    stem = "".join(c if c.isalnum() else "-" for c in f"{name} {caption}".strip().lower())[-80:]
    content = _csv([column for column, _ in filled if column.only != "page"])
    link = tag("a", "Save as CSV", href=content, download=f"{stem}.csv", cls="save")
    return tag("div", tag("h3", caption, " ", link), tag("div", grid, cls="scroll", tabindex=0))


def _csv(columns: Sequence[Column]) -> str:
    """A data URL. Labels are quoted, and none can start a formula."""
    fields = {name: cells for column in columns for name, cells in column.fields().items()}
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([map(as_text, fields), *zip(*fields.values(), strict=True)])
    content = base64.b64encode(text.getvalue().encode("utf-8-sig", "replace")).decode()
    return f"data:text/csv;base64,{content}"


def overview_table(
    root: xr.Dataset,
    rows: Sequence[Row],
    results: Sequence[xr.Dataset],
    links: Mapping[int, str],
    common: Sequence[str],
) -> Html:
    """A row for each population, without the notes that are `common` to all."""
    corner, interval = ", ".join(dims_of(root)).capitalize(), interval_of(root)
    until = max(row.until or 0 for row in rows)
    projected = [row.share_projected > 0 for row in rows]
    names = [
        join(
            [tag("a", row.title, href=links[id(row)]) if id(row) in links else row.title, code(row)]
        )
        for row in rows
    ]
    years = [spans(np.arange(row.years[0], row.years[1] + 1)) if row.years else "-" for row in rows]
    notes = ["; ".join(note for note in row.notes if note not in common) for row in rows]
    columns = [
        Column(corner, names, None, only="page"),
        Column(corner, [row.title for row in rows], None, only="file"),
        Column("Code", [row.name * (row.name != row.title) for row in rows], None, only="file"),
        Column("Latest TFR", [row.tfr for row in rows]),
        Column("Trend", _trends(results), None, only="page"),
        Column("Years", years, None),
        Column("Mean age", [row.mean_age for row in rows], ".1f"),
        Column(f"TFR in {until}", [row.forecast for row in rows], projected=True),
        Column(interval, [row.forecast_interval for row in rows], projected=True, only="page"),
        Column(f"TFR, {interval}", [row.forecast_interval for row in rows], only="file"),
        Column(
            "Cohort",
            [row.cohort if row.cohort and row.ccf >= 0 else math.nan for row in rows],
            ".0f",
        ),
        Column("CCF", [row.ccf for row in rows], projected=projected),
        Column(interval, [row.ccf_interval for row in rows], projected=True, only="page"),
        Column(f"CCF, {interval}", [row.ccf_interval for row in rows], only="file"),
        Column("Share projected", [row.share_projected for row in rows], "%", only="file"),
        Column("Childless", [row.childlessness for row in rows], ".0%", projected),
        Column("Notes", notes, None),
        _simulated(root, len(rows)),
    ]
    return table("All populations", columns)


def code(row: Row) -> Html:
    """The code of a population that has a name, to stand beside it."""
    return join([" ", tag("small", row.name)]) if row.name != row.title else Html()


def period_table(row: Row, results: xr.Dataset) -> Html:
    """The latest periods, every tenth year before them, and every fifth of the forecast."""
    if not (past := known_at(results, "tfr", "period")).any():
        return Html()
    labels, width = results["period"].values, widths(results, "period")
    future = (labels > labels[past][-1]) & (labels <= (row.until or 0))
    kept = past | future

    def values(name: str) -> np.ndarray:
        return results.variables[name].transpose("period", ...).values[kept]

    columns = [Column("Year", [spans(labels[[i]], width[i]) for i in np.flatnonzero(kept)], None)]
    if "tfr" in results:
        series = tfr_series(results)
        columns.append(Column("TFR", series.y[kept], projected=future[kept]))
        if series.band:
            ends = np.column_stack(series.band[1:])[kept]
            columns.append(Column(series.band[0], ends, projected=True))
    else:
        orders = zip(
            order_names(results), values("tfr_by_order").reshape(kept.sum(), -1).T, strict=True
        )
        columns += [Column(f"TFR of order {order}", part) for order, part in orders]
    columns += [Column(h, values(n), form) for h, (n, form) in _BY_PERIOD.items() if n in results]
    if "mean_age" in results:
        ahead = values("forecast_mean_age") if "forecast_mean_age" in results else np.nan
        ages = np.where(future[kept], ahead, values("mean_age"))
        columns.append(Column("Mean age", ages, ".1f", future[kept]))
    if "mean_age_by_order" in results and results["parity"].values.reshape(-1)[0] == 0:
        ages = values("mean_age_by_order").reshape(kept.sum(), -1)[:, 0]
        columns.append(Column("Age at first birth", ages, ".1f"))
    kinds = ["forecast" if ahead else "observed" for ahead in future[kept]]
    columns += [Column("Kind", kinds, None, only="file"), _simulated(results, len(kinds))]
    year = labels[kept]
    wanted = year % np.where(future[kept] & (future.sum() <= 20), 5, 10) == 0
    wanted |= np.isin(year, [*labels[past][-_RECENT_PERIODS:], year[-1]]) | (
        year.size <= _MOST_ROWS
    )
    return table("By period", columns, np.flatnonzero(wanted)[-_MOST_ROWS:], name=row.title)


def cohort_table(row: Row, results: xr.Dataset) -> Html:
    """Every fifth cohort that has a CCF, and the overview's."""
    if not (known := known_at(results, "ccf", "cohort")).any():
        return Html()
    cohorts = results["cohort"].values[known]

    def values(name: str) -> np.ndarray:
        if name not in results:
            return np.full((cohorts.size, 1), np.nan)
        cells = results.variables[name].transpose("cohort", ...).values[known]
        return cells.reshape(cohorts.size, -1)

    ahead, orders_ahead = values("share_projected")[:, 0], values("share_projected_by_order") > 0
    ends = np.sort(values("ccf_quantile"))[:, [0, -1]]
    frozen = np.where(ahead > 0, values("frozen_ccf")[:, 0], np.nan)
    columns = [
        Column("Cohort", cohorts, ".0f"),
        Column("CCF", values("ccf")[:, 0], projected=ahead > 0),
        Column(interval_of(results), ends, projected=True),
        Column(FROZEN.capitalize(), frozen, projected=True),
        Column("Share projected", ahead, "%"),
    ]
    for i, order in enumerate(order_names(results) if "ccf_by_order" in results else []):
        only = "file" if i > 2 and "ccf" in results else None
        part = values("ccf_by_order")[:, i]
        columns.append(Column(f"Order {order}", part, ".2f", orders_ahead[:, i], only))
    columns += [
        Column("Childless", values("childlessness")[:, 0], ".0%", orders_ahead[:, 0]),
        Column("Mean age", values("cohort_mean_age")[:, 0], ".1f", ahead > 0),
        _simulated(results, cohorts.size),
    ]
    wanted = (cohorts % 5 == 0) | (cohorts == row.cohort) | (cohorts.size <= _MOST_ROWS)
    wanted &= begun(row, results)[known]
    return table("By cohort", columns, np.flatnonzero(wanted)[-_MOST_ROWS:], name=row.title)


def _simulated(ds: xr.Dataset, size: int) -> Column:
    """A saved table must still say what the page says."""
    return Column("Data", ["simulated" * ("simulated" in ds.attrs)] * size, None, only="file")


def _trends(results: Sequence[xr.Dataset]) -> list[str]:
    if "tfr" not in results[0] or "period" not in results[0].dims:
        return [""] * len(results)
    series = [tfr_series(one) for one in results]
    year, tfr = series[0].x, np.array([one.y for one in series])
    if (known := np.isfinite(tfr).any(0)).sum() < 2:
        return [""] * len(results)
    shown = (year > year[known][-1] - TREND_YEARS) & known
    years = (int(year[shown][0]), int(year[shown][-1]))
    levels = min(1, np.nanmin(tfr[:, shown]) - 0.2), max(2.2, np.nanmax(tfr[:, shown]))
    return [
        sparkline(
            Series("", BLACK, year, np.where(shown, one.y, np.nan), one.seen, band=one.band),
            years,
            levels,
        )
        for one in series
    ]
