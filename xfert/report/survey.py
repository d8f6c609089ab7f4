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
from xfert.report.markup import Html, definitions, join, tag
from xfert.report.page import document, sentence
from xfert.report.tables import Columns, table
from xfert.schema import Status

#: More groups than this are too many for one chart, and for a table with a column each.
_MOST_LINES, _MOST_COLUMNS = 6, 60
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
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
    lines = (
        textwrap.fill(text, 100, initial_indent=f"  {name:<12} ", subsequent_indent=" " * 15)
        for name, text in rows.items()
        if text
    )
    return "\n".join(["<xfert>", *lines])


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
    header = tag(
        "header",
        tag("h1", title),
        tag("p", "These data are simulated. They describe no real population.", cls="warning")
        if simulated
        else "",
        tag("p", "Source: ", str(h.attrs.get("source", "not recorded in the input")), cls="aside"),
    )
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
    return document(title, header, *sections)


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
            table("Rates and children ever born", "Age", rates["row"].values.tolist(), columns),
            _chart(
                "Births per 1,000 women, by age",
                groups if len(groups) <= _MOST_LINES else groups[-1:],
            ),
            cls="charts",
        ),
        tag("p", _KEY, cls="aside"),
        tag(
            "div",
            table("Sampling errors, and unweighted counts", "Group", list(columns), errors),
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
            table(caption, "Age", trends["row"].values[:ages].tolist(), columns),
            _chart(
                "Births per 1,000 women, by age", [(f"{n} years before", one) for n, one in windows]
            ),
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
        tag("div", table(None, "All women", rows, columns), cls="tables"),
        id="parity",
    )


def _chart(caption: str, lines: list[tuple[str, xr.Dataset]]) -> Html:
    """Rates by age with their intervals, leaving out those that the table withholds."""
    ages = np.append(lines[0][1]["age"].values, lines[0][1]["age"].values[-1] + 5)
    shown = [
        1000 * one[["asfr", "asfr_low", "asfr_high"]].where(one["asfr_mark"] < Mark.TOO_THIN)
        for _, one in lines
    ]
    top = max(10.0, *(float(one.fillna(0).to_dataarray().max()) for one in shown))
    step = next(s for s in (2, 5, 10, 20, 25, 50, 100, 200, 500, top / 5) if top <= 6 * s)
    top = step * np.ceil(top / step)

    def x(age: float) -> float:
        return round(36 + 390 * float(age - ages[0]) / float(ages[-1] - ages[0]), 1)

    def y(rate: float) -> float:
        return round(240 - 230 * float(rate) / top, 1)

    marks = []
    for rate in np.arange(0, top + 1, step):
        marks.append(tag("path", d=f"M36 {y(rate)}H426", stroke="#e8e8e8"))
        marks.append(tag("text", f"{rate:g}", x=30, y=y(rate) + 4, text_anchor="end"))
    marks += [tag("text", str(age), x=x(age), y=258, text_anchor="middle") for age in ages]
    legend = []
    for i, ((name, _), one) in enumerate(zip(lines, shown, strict=True)):
        colour = "#1a1a1a" if name == "All women" else _COLOURS[i]
        places = ages[:-1] + 2.5 + 0.25 * (i - (len(lines) - 1) / 2)
        rate, low, high = one.to_dataarray().values
        moves = np.where(np.append(False, np.isfinite(rate[:-1])), "L", "M")
        known, bounded = np.flatnonzero(np.isfinite(rate)), np.flatnonzero(np.isfinite(high))
        curve = "".join(f"{moves[k]}{x(places[k])} {y(rate[k])}" for k in known)
        bars = "".join(f"M{x(places[k])} {y(low[k])}V{y(high[k])}" for k in bounded)
        style = {"stroke": colour, "stroke_width": 2, "fill": "none"}
        marks += [tag("path", d=curve, **style), tag("path", d=bars, stroke=colour)]
        swatch = tag(
            "svg", tag("path", d="M0 5H21", **style), width=21, height=10, aria_hidden="true"
        )
        legend.append(tag("span", join([swatch, " ", name])))
    picture = tag("svg", *marks, viewBox="0 0 440 264", font_size=12, fill="#555")
    return tag(
        "figure",
        tag("figcaption", f"{caption}, with intervals"),
        tag("div", picture, role="img", aria_label=caption),
        tag("p", *legend, cls="legend"),
    )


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
