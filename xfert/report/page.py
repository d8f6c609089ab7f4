"""The report of a run: one HTML page that needs no other file, no script and no network."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from typing import cast

import xarray as xr

from xfert._version import __version__
from xfert.core.dataset import selected_parity
from xfert.errors import FertError
from xfert.histories.standard_error import standard_error
from xfert.io.atomic import replacing
from xfert.io.sources import PathLike
from xfert.measures.summary import tfr
from xfert.report import ranking
from xfert.report.charts import figures
from xfert.report.markup import Html, definitions, join, tag
from xfert.report.notes import OF_EVERY_SERIES, all_notes
from xfert.report.overview import (
    HEADLINE_AGE,
    Row,
    count,
    dims_of,
    interval_of,
    order_names,
    populations,
    with_forecast,
)
from xfert.report.summary import Paragraphs, about_all, about_one
from xfert.report.tables import TREND_YEARS, code, cohort_table, overview_table, period_table
from xfert.schema import PROVENANCE
from xfert.tempo.adjust import tempo_adjust

#: Beyond this number of populations a page is too large to send.
MOST_ROWS = 1000
#: Above this TFR, shrinking families move the mean age of all births more than timing does.
_HIGHEST_ROUGH = 2.5

_OF_THE_FILE = (
    "Conventions",
    "history",
    "xfert_format_version",
    "title",
    "ages",
    "parity_exposure",
    "derived_by",
)
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
    '<link rel="icon" href="data:,">'
)
_METHODS = {
    "pooled": "has learnt from many countries how far recent trends tend to persist",
    "freeze": "keeps the latest rate at each age",
    "mgc": "follows each age's recent trend for some years, and then holds it",
    "intensities": "keeps the latest rates by age and parity",
    "postponement-stops": "keeps the latest rates by age and parity, adjusted for tempo",
    "postponement-continues": "moves tempo-adjusted rates by parity on to later ages",
    "martinelle": "derives each birth order from the one before, with assumed progression ratios",
    "lesthaeghe": "carries forward each cohort's deficit and recuperation",
    "mcdonald-kippen": "projects rates by age, parity and time since the last birth",
    "schmertmann": "extends the surface of rates smoothly over ages and cohorts",
}
_IN_FULL = {
    "cohort not seen from the start": (
        f"The data begin too late to give the completed fertility of women aged {HEADLINE_AGE}."
    ),
}
#: What each measure is, under the variable that a run must have for it to be shown.
_MEASURES = {
    "tfr": ("TFR", "Total fertility rate: births per woman at one period's rates by age."),
    "adjusted_tfr": (
        "Adjusted TFR",
        "An estimate of the TFR had the age at each birth order not been changing (Bongaarts and "
        "Feeney 1998). It is noisy from year to year.",
    ),
    "rough_adjusted_tfr": (
        "Timing",
        "The adjusted TFR less the TFR, as a mean of recent years. Without birth order, the total "
        "is adjusted as one. That takes smaller families for earlier births, so it is rough, "
        f"and is not given above a TFR of {_HIGHEST_ROUGH}. Nor is any given where chance "
        "would swamp it.",
    ),
    "patfr": (
        "PATFR",
        "Births per woman at one period's rates by age and parity, in the fertility table that "
        "the Human Fertility Database uses.",
    ),
    "padtfr": (
        "PADTFR",
        "As the PATFR, but also by time since the last birth (McDonald and Kippen). That time is "
        "inferred from each cohort's earlier births unless the data have it.",
    ),
    "ccf": (
        "CCF",
        "Completed cohort fertility: births per woman among those born in one year. Beside the "
        "TFR, each cohort is drawn in the year of its mean age at birth.",
    ),
    "share_projected": (
        "Share projected",
        "The part of a cohort's CCF that has not been observed.",
    ),
    "ccf_quantile": (
        "Interval",
        "The range of the method's sample paths for the future. It leaves out errors in the data.",
    ),
    "forecast_tfr": (
        "Frozen rates",
        "What would follow if the latest rate at each age stayed as it is: the benchmark for any "
        "forecast.",
    ),
    "childlessness": (
        "Childless",
        "One less the cohort's first births per woman. Migration can bias it.",
    ),
}


def write_report(groups: Mapping[str, xr.Dataset], path: PathLike) -> None:
    """Write the page for the groups of a run's file, whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(_page(groups), encoding="utf-8", errors="replace")


def _page(groups: Mapping[str, xr.Dataset]) -> str:
    rates = groups["period_rates"]
    root = _with_extras(with_forecast(groups["/"], groups.get("forecast")), rates)
    found = list(populations(root, MOST_ROWS))
    if any(row.name != row.title for row, _, _ in found):
        found.sort(key=lambda one: one[0].title)
    rows, results = [one[0] for one in found], [one[2] for one in found]
    links = {id(row): f"#p{i}" for i, row in enumerate(ranking.named(rows))}
    shown = [(row, place, own) for row, place, own in found if id(row) in links]
    notes = [all_notes(own) for _, _, own in shown]
    common = [note for note in notes[0] if all(note in own for own in notes)] if notes else []
    common *= len(shown) == count(root)
    cells = rates[[name for name in ("asfr", "asfr_by_order") if name in rates]]
    details = [
        _details(row, own, cells.isel(place, missing_dims="ignore").compute(), said, common)
        for (row, place, own), said in zip(shown, notes, strict=True)
    ]
    measures = (_MEASURES[name] for name in _MEASURES if name in root)
    basis = tag(
        "section",
        tag("h2", "What the figures rest on"),
        definitions([*_basis(root), *common]),
        tag("h3", "Measures"),
        definitions(measures),
        id="basis",
    )
    interval = interval_of(root)
    if len(rows) == 1:
        brief = _brief(about_one(rows[0], interval), rows[0].notes)
        sections = [tag("section", brief, details[0], id="summary"), basis]
    else:
        sections = [*_comparison(root, rows, results, links), basis]
        for (row, _, _), detail in zip(shown, details, strict=True):
            back = tag("a", "↑ Overview", href="#overview", cls="back")
            text = " ".join([*(text for _, text in about_one(row, interval))])
            parts = back, tag("h2", row.title, code(row)), tag("p", text), detail
            sections.append(tag("section", *parts, id=links[id(row)][1:], cls="population"))
    return document(_title(root, rows), root, sections, list(_warnings(root)))


def document(
    title: str, ds: xr.Dataset, sections: Sequence[Html], warnings: Sequence[str] = ()
) -> str:
    """A whole page, with the source of `ds` under its title."""
    if "simulated" in ds.attrs:
        warnings = ["These data are simulated. They describe no real population.", *warnings]
    header = tag(
        "header",
        tag("h1", title),
        *(tag("p", warning, cls="warning") for warning in warnings),
        tag("p", "Source: ", str(ds.attrs.get("source", "not recorded in the input")), cls="aside"),
    )
    footer = tag("footer", f"Made with xfert {__version__}.", cls="aside")
    style = Html((resources.files("xfert.report") / "page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    body = tag("body", header, tag("main", *sections), footer)
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _with_extras(root: xr.Dataset, rates: xr.Dataset) -> xr.Dataset:
    """The root, with the TFR's standard error, and the tempo adjustment that needs no orders."""
    if "asfr" not in rates or "period" not in rates.dims or count(root) > MOST_ROWS:
        return root
    totals = rates[[name for name in ("asfr", "births", "exposure") if name in rates]].compute()
    extras = {}
    with contextlib.suppress(FertError):
        extras["tfr_se"] = cast(xr.DataArray, standard_error(totals, tfr))
    with contextlib.suppress(FertError):
        rough = tempo_adjust(totals, by_order=False)
        extras["rough_adjusted_tfr"] = rough["adjusted_tfr"].where(rough["tfr"] < _HIGHEST_ROUGH)
    return root.assign({name: array.variable for name, array in extras.items()})


def _brief(paragraphs: Paragraphs, notes: Sequence[str]) -> Html:
    said = " ".join(_IN_FULL.get(note, sentence(note)) for note in notes)
    noted = [("Note", said)] if notes else []
    return tag("div", definitions([*paragraphs, *noted]), cls="brief")


def _comparison(
    root: xr.Dataset, rows: list[Row], results: list[xr.Dataset], links: Mapping[int, str]
) -> Iterator[Html]:
    common = [note for note in rows[0].notes if all(note in row.notes for row in rows)]
    interval, mark = interval_of(root), " (simulated)" * ("simulated" in root.attrs)
    brief = _brief(about_all(rows, interval), common)
    yield tag("section", brief, ranking.ranking(rows, links, interval, mark), id="summary")
    yield tag(
        "section",
        tag("h2", "Overview"),
        tag("p", *_guide(root, rows, len(links))),
        overview_table(root, rows, results, links, common),
        id="overview",
    )


def _details(
    row: Row,
    results: xr.Dataset,
    rates: xr.Dataset,
    notes: list[tuple[str, str]],
    common: list[tuple[str, str]],
) -> Html:
    own = [note for note in notes if note not in common]
    return join([
        tag("div", *figures(row, results, rates), cls="charts"),
        tag("div", period_table(row, results), cohort_table(row, results), cls="tables"),
        join([tag("h3", "What is missing, or needs care"), definitions(own)]) if own else "",
    ])  # fmt: skip


def _title(root: xr.Dataset, rows: list[Row]) -> str:
    years = [year for row in rows for year in row.years or ()]
    span = ", " + "–".join(map(str, dict.fromkeys([min(years), max(years)]))) if years else ""
    kind = "region" if dims_of(root) == ["region"] else "population"
    named = dims_of(root) or "country" in root.coords
    who = f" in {count(root)} {kind}s" if len(rows) > 1 else f" in {rows[0].title}" * bool(named)
    return ("Simulated fertility" if "simulated" in root.attrs else "Fertility") + who + span


def _warnings(root: xr.Dataset) -> Iterator[str]:
    if count(root) > MOST_ROWS:
        yield f"This page covers only the first {MOST_ROWS:,} populations. The run's file has all."
    if "tfr" not in root or selected_parity(root) is not None:
        orders = ", ".join(order_names(root))
        yield f"These figures count births of order {orders} only."


def _guide(root: xr.Dataset, rows: list[Row], linked: int) -> Iterator[str]:
    if any(row.ccf > 0 and row.years for row in rows):
        yield f"The cohort shown is the one that reached {HEADLINE_AGE} in the last year of data. "
    if any(row.share_projected > 0 or row.until for row in rows):
        yield join(
            [
                "Figures in ",
                tag("i", "italics"),
                " and dashed lines are projected, wholly or in part. ",
            ]
        )
    if any(row.years and row.period != row.years[0] for row in rows):
        yield f"The trends show up to {TREND_YEARS} years of TFR on one scale, with a rule at 2.1. "
    yield "A dash stands for an unknown value. "
    if any(row.until for row in rows):
        yield "Frozen rates would keep the latest TFR. "
    if linked < len(rows):
        yield f"The {ranking.AT_EACH_END} highest and lowest have charts of their own below."


def _basis(root: xr.Dataset) -> Iterator[tuple[str, str]]:
    """What was assumed, estimated and skipped."""
    attrs = {key: value for key, value in root.attrs.items() if key not in _OF_THE_FILE}
    skipped = str(attrs.pop("skipped", "")).splitlines()
    for key in PROVENANCE[1:]:
        if key in attrs:
            yield key.capitalize(), sentence(str(attrs[key]))
    if "method" in attrs:
        name = attrs.pop("method")
        method = f"Future rates come from xfert's method “{name}”"
        method += f", which {_METHODS[name]}" if name in _METHODS else ""
        settings = [f"{k.replace('_', ' ')}: {v}" for k, v in attrs.items() if k not in PROVENANCE]
        yield "Projection", f"{method} ({'; '.join(settings)})." if settings else f"{method}."
    ages = next((root[n].attrs["ages"] for n in ("tfr", "tfr_by_order") if n in root), "")
    yield (
        "Ages",
        f"The TFR counts births at ages {ages}. A total is unknown if the rate at any age within "
        "15-49 is. Outside those ages, an unknown rate counts as zero.",
    )
    if "ccf" in root or "adjusted_tfr" in root:
        yield "Ends", OF_EVERY_SERIES
    if not any("parity" in array.dims for array in root.data_vars.values()):
        skipped.append(
            "Results by order, the yearly adjusted TFR and the PATFR: they need all birth orders"
        )
    for line in skipped:
        yield "Skipped", sentence(line)


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))
