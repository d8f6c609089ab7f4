"""A survey in words, and its results as text and as a page."""

import textwrap
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.histories import by_month, samples_of
from xfert.histories.survey_rates import Mark
from xfert.io.atomic import replacing
from xfert.io.sources import PathLike
from xfert.plot.style import AGE, BLACK, COLOURS
from xfert.report.markup import Html, definitions, tag
from xfert.report.page import document, sentence
from xfert.report.svg import Series, lines
from xfert.report.tables import Column, table
from xfert.schema import Status

#: More groups than this are too many for one chart, and for a table with a column each.
_MOST_LINES, _MOST_COLUMNS = 6, 60
_KEY = (
    "Rates by age and the GFR are per 1,000 women. Figures in ( ) rest on under 250 woman-years or "
    "50 women, and * on under 125 or 25. Those in [ ] lack the oldest women of the age group."
)
_MEASURES = {
    "TFR": "Total fertility rate: births per woman at the period's rates by age.",
    "GFR": "General fertility rate: births per 1,000 woman-years below age 45.",
    "CEB": "Mean children ever born at the interview.",
    "DEFT": "The standard error over that of a simple random sample of as many women.",
}
_BY_PARITY = {
    "patfr": "Births per woman at the period's rates by age and parity.",
    "padtfr": "The same, by time since the last birth too.",
    "pdtfr": "The same by parity and time since the last birth, up to ten years.",
}

Columns = dict[str, list[str]]


def facts(h: xr.Dataset) -> Iterator[tuple[str, str]]:
    """What a reader should know of a survey before using it."""
    sample, age = samples_of(h), ((h["interview"] - h["born"]) // 12).values
    yield "Women", f"{sample.size:,}, aged {age.min():.0f}-{age.max():.0f} at interview"
    dates = "months" if by_month(h) else "days"
    yield "Births", f"{int(h['child_born'].count()):,}, with dates in {dates}"
    ends = dict.fromkeys(map(_month, (h["interview"].min(), h["interview"].max())))
    yield "Interviews", " to ".join(ends)
    if sample.any():
        yield "Pooled", f"{sample.max() + 1} surveys"
    weights = (
        [f"{float(end):,.6g}" for end in (h.weight.min(), h.weight.max())] if "weight" in h else []
    )
    yield "Weights", " to ".join(weights) or "none"
    design = pd.DataFrame({"sample": sample})
    counts: list[str] = []
    for name, plural in (("stratum", "strata"), ("cluster", "clusters")):
        if name in h:
            design[name] = h[name].values
            counts.insert(0, f"{len(design.drop_duplicates()):,} {plural}")
    yield "Design", " in ".join(counts) or "none, so errors are those of a simple random sample"
    if "all_women_factor" in h:
        yield "Sample", "ever-married women, raised by an all-women factor"
    if h.attrs.get("women_left_out"):
        yield "Left out", f"{h.attrs['women_left_out']:,} women with impossible values"


def description(h: xr.Dataset) -> str:
    """The text of `xfert info`."""
    kind = "birth histories" + (
        f", with the names of {h.recognised}" if "recognised" in h.attrs else ""
    )
    groups = [
        str(name)
        for name, v in h.data_vars.items()
        if v.dims == ("woman",) and "units" not in v.attrs and 1 < v.to_series().nunique() <= 50
    ]
    rows = {"recognised": kind} | {name.lower(): text for name, text in facts(h)}
    rows |= {"to group by": ", ".join(groups)}
    rows |= {key: h.attrs.get(key, "") for key in ("columns", "source", "simulated", "assumed")}
    wrapped = (
        textwrap.fill(text, 100, initial_indent=f"  {name:<12} ", subsequent_indent=" " * 15)
        for name, text in rows.items()
        if text
    )
    return "\n".join(["<xfert>", *wrapped])


def summary(groups: Mapping[str, xr.Dataset]) -> str:
    """The text of `xfert run`."""
    rates = groups["/"]
    columns = {name: [*one["table"].values, _error(one, "tfr")] for name, one in _groups(rates)}
    frame = pd.DataFrame(columns, [*rates["row"].values, "TFR's error"])
    text = (frame if len(columns) <= _MOST_LINES else frame.T).to_string()
    parts = [f"Fertility in {_period(rates)}", text, textwrap.fill(_KEY, 100)]
    if parity := groups.get("parity"):
        each = (f"{n.upper()} {_flagged(parity, n)}" for n in _BY_PARITY if n in parity)
        parts.append("All women: " + ", ".join(each))
    return "\n\n".join(parts)


def write_survey_report(
    h: xr.Dataset, groups: Mapping[str, xr.Dataset], path: PathLike, warnings: list[str]
) -> None:
    """Write the page, whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(_page(h, groups, warnings), encoding="utf-8", errors="replace")


def _page(h: xr.Dataset, groups: Mapping[str, xr.Dataset], warnings: list[str]) -> str:
    rates = groups["/"]
    years = dict.fromkeys(_month(end)[:4] for end in (h["interview"].min(), h["interview"].max()))
    simulated = "simulated" in h.attrs
    title = f"Fertility in a {'simulated ' * simulated}survey of {'–'.join(years)}"
    sections = [_current(rates)]
    if "trends" in groups:
        sections.append(_trends(groups["trends"]))
    if "parity" in groups:
        sections.append(_parity(groups["parity"]))
    basis = [*facts(h), ("Errors", f"By jackknife, from {rates.replicates} {rates.design}.")]
    basis += [(key.capitalize(), h.attrs[key]) for key in ("assumed", "columns") if key in h.attrs]
    basis += [("Skipped", line) for line in rates.attrs.get("skipped", "").splitlines()]
    basis += [("Warning", warning) for warning in warnings]
    measures = [*_MEASURES.items()]
    measures += [
        (n.upper(), text) for n, text in _BY_PARITY.items() if n in groups.get("parity", ())
    ]
    ending = tag("h2", "What the figures rest on"), definitions(basis), tag("h3", "Measures")
    sections.append(tag("section", *ending, definitions(measures), id="basis"))
    return document(title, h, sections)


def _current(rates: xr.Dataset) -> Html:
    groups = _groups(rates)
    everyone, shown = groups[-1][1], [*groups[:-1][:_MOST_COLUMNS], groups[-1]]
    lead = f"The TFR at ages {rates.ages} is unknown, or rests on too few women."
    if everyone["tfr_mark"] < Mark.TOO_THIN:
        lead = (
            f"The TFR at ages {rates.ages} was {float(everyone['tfr']):.2f} births per woman "
            f"({rates.level:.0%} interval {_interval(everyone)})."
        )
    errors: Columns = {
        "TFR": [str(one["table"].sel(row="TFR").item()) for _, one in shown],
        "Standard error": [_error(one, "tfr") for _, one in shown],
        f"{rates.level:.0%} interval": [_interval(one) for _, one in shown],
        "DEFT": [_error(one, "tfr", "deft") for _, one in shown],
        "Women": [f"{float(one['ceb_n']):,.0f}" for _, one in shown],
        "Births": [f"{float(one['unweighted_births'].sum()):,.0f}" for _, one in shown],
    }
    columns = {name: one["table"].values.tolist() for name, one in shown}
    return tag(
        "section",
        tag("h2", sentence(_period(rates)).removesuffix(".")),
        tag("p", lead),
        tag(
            "div",
            _table("Rates and children ever born", "Age", rates["row"].values.tolist(), columns),
            _chart(
                "Rates by age",
                groups if len(groups) <= _MOST_LINES else groups[-1:],
            ),
            cls="charts",
        ),
        tag("p", _KEY, cls="aside"),
        tag(
            "div",
            _table("Sampling errors, and unweighted counts", "Group", list(columns), errors),
            cls="tables",
        ),
        tag("p", f"Only the first {_MOST_COLUMNS} groups are shown. The run's file holds all.")
        if len(shown) < len(groups)
        else "",
        id="rates",
    )


def _trends(trends: xr.Dataset) -> Html:
    windows = [
        (f"{5 * i}–{5 * i + 4}", trends.isel(window=i)) for i in range(trends.sizes["window"])
    ]
    ages = trends.sizes["age"]
    columns = {name: one["table"].values[:ages].tolist() for name, one in windows}
    caption = "Rates by years before the interview"
    return tag(
        "section",
        tag("h2", "Earlier periods"),
        tag(
            "p", "A survey lacks the older women of earlier years, so compare ages, and not totals."
        ),
        tag(
            "div",
            _table(caption, "Age", trends["row"].values[:ages].tolist(), columns),
            _chart("Rates by age", [(f"{n} years before", one) for n, one in windows]),
            cls="charts",
        ),
        id="trends",
    )


def _parity(parity: xr.Dataset) -> Html:
    names, closed = [name for name in _BY_PARITY if name in parity], parity["parity"].values[:-1]
    columns: Columns = {
        name.upper(): [
            _flagged(parity, name),
            *(_with_error(parity.sel(parity=j), f"{name}_ppr") for j in closed),
        ]
        for name in names
    }
    rows = ["Births per woman", *(f"Parity {j} to {j + 1}" for j in closed)]
    return tag(
        "section",
        tag("h2", "By parity"),
        tag(
            "p",
            "The share of women who would go on to another birth at the period's rates. Standard "
            "errors follow the ± sign. The ratios of high parities may rest on few women.",
        ),
        tag("div", _table("Progression ratios", "All women", rows, columns), cls="tables"),
        id="parity",
    )


def _table(caption: str, corner: str, names: list[str], columns: Columns) -> Html:
    """The cells stay text, since their brackets and stars are part of a survey's table."""
    return table(
        caption, [Column(h, cells, None) for h, cells in [(corner, names), *columns.items()]]
    )


def _chart(caption: str, groups: list[tuple[str, xr.Dataset]]) -> Html:
    """Rates by age with their intervals, leaving out those that the table withholds."""
    series = []
    for i, (name, one) in enumerate(groups):
        shown = one[["asfr", "asfr_low", "asfr_high"]].where(one["asfr_mark"] < Mark.TOO_THIN)
        rate, low, high = 1000 * shown.to_dataarray().values
        colour, band = BLACK if name == "All women" else COLOURS[i], f"{one.level:.0%} interval"
        series.append(Series(name, colour, one["age"].values + 2.5, rate, band=(band, low, high)))
    return lines(caption, series, (AGE, "Births per 1,000 women"), from_zero=True)


def _groups(rates: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Each group's results. The last are those of all women."""
    if not rates["tfr"].dims:
        return [("All women", rates)]
    (dim,) = rates["tfr"].dims
    names = [*map(str, rates[dim].values[:-1]), "All women"]
    return [(name, rates.isel({dim: i})) for i, name in enumerate(names)]


def _period(rates: xr.Dataset) -> str:
    return f"the {rates.window.partition('-')[2]} months before the interview"


def _month(date: xr.DataArray) -> str:
    year, month = divmod(int(np.floor(date)) - 1, 12)
    return f"{1900 + year}-{month + 1:02}"


def _error(one: xr.Dataset, name: str, part: str = "se") -> str:
    value = float(one[f"{name}_{part}"])
    return f"{value:.2f}" if np.isfinite(value) and one[f"{name}_mark"] < Mark.TOO_THIN else "-"


def _interval(one: xr.Dataset) -> str:
    low, high = _error(one, "tfr", "low"), _error(one, "tfr", "high")
    return "-" if low == "-" else f"{low}–{high}"


def _with_error(results: xr.Dataset, name: str) -> str:
    value, error = float(results[name]), float(results[f"{name}_se"])
    return "-" if np.isnan(value) else f"{value:.2f}" + f" ± {error:.2f}" * bool(error > 0)


def _flagged(parity: xr.Dataset, name: str) -> str:
    """A total, with the reason if it is missing or needs care."""
    status = Status(int(parity[f"{name}_status"]))
    reason = f" ({status.name.lower().replace('_', ' ')})" * (status != Status.OK)
    return _with_error(parity, name) + reason
