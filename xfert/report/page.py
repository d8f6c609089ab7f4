"""The report of a run: one HTML page that needs no other file, no script and no network."""

import math
from collections.abc import Iterator, Mapping
from importlib import resources

import xarray as xr

from xfert._version import __version__
from xfert.core.dataset import selected_parity
from xfert.errors import import_extra
from xfert.io.atomic import replacing
from xfert.io.sources import PathLike
from xfert.report.charts import canvas, figures
from xfert.report.markup import Html, definitions, join, tag
from xfert.report.notes import all_notes
from xfert.report.overview import HEADLINE_AGE, Row, count, dims_of, order_names, populations, share
from xfert.report.tables import TREND_YEARS, cohort_table, overview_table, period_table
from xfert.schema import PROVENANCE

#: Beyond these numbers of populations a page is too large to send, or to read.
MOST_SECTIONS, MOST_ROWS = 60, 500

_OF_THE_FILE = ("Conventions", "history", "xfert_format_version")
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
#: What each measure is, under the variable that a run must have for it to be shown.
_MEASURES = {
    "tfr": ("TFR", "Total fertility rate: births per woman at one period's rates by age."),
    "adjusted_tfr": (
        "Adjusted TFR",
        "An estimate of the TFR had the age at each birth order not been changing (Bongaarts and "
        "Feeney 1998). It is noisy from year to year.",
    ),
    "patfr": (
        "PATFR",
        "Births per woman at one period's rates by age and parity, in the fertility table that "
        "the Human Fertility Database uses.",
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
    "childlessness": (
        "Childless",
        "One less the cohort's first births per woman. Migration can bias it.",
    ),
}


def require_extra() -> None:
    """Refuse a report without matplotlib, before anything is computed."""
    import_extra("matplotlib", "plot", "The report")


def write_report(groups: Mapping[str, xr.Dataset], path: PathLike) -> None:
    """Write the page for the groups of a run's file, whole or not at all."""
    require_extra()
    with replacing(path) as draft:
        draft.write_text(_page(groups), encoding="utf-8", errors="replace")


def _page(groups: Mapping[str, xr.Dataset]) -> str:
    root = groups["/"]
    rows, places, results = map(list, zip(*populations(root, MOST_ROWS), strict=True))
    sections = []
    with canvas() as lines:
        for i, place in enumerate(places[:MOST_SECTIONS]):
            own = {name: group.isel(place, missing_dims="ignore") for name, group in groups.items()}
            own = {name: one.compute() for name, one in (own | {"/": results[i]}).items()}
            sections.append(_section(i, rows[i], results[i], figures(own, rows[i], lines)))
    title = _title(root, rows)
    header = tag(
        "header",
        tag("h1", title),
        *(tag("p", warning, cls="warning") for warning in _warnings(root)),
        tag(
            "p", "Source: ", str(root.attrs.get("source", "not recorded in the input")), cls="aside"
        ),
    )
    overview = tag(
        "section",
        tag("h2", "Overview"),
        tag("p", *_guide(root, rows)),
        overview_table(root, rows, results, MOST_SECTIONS),
        id="overview",
    )
    measures = (_MEASURES[name] for name in _MEASURES if name in root)
    basis = tag(
        "section",
        tag("h2", "What the figures rest on"),
        definitions(_basis(root)),
        tag("h3", "Measures"),
        definitions(measures),
        id="basis",
    )
    return document(title, header, overview, basis, *sections)


def document(title: str, header: Html, *sections: Html) -> str:
    """A whole page, with its style."""
    footer = tag("footer", f"Made with xfert {__version__}.", cls="aside")
    style = Html((resources.files("xfert.report") / "page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    body = tag("body", header, tag("main", *sections), footer)
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _title(root: xr.Dataset, rows: list[Row]) -> str:
    years = [year for row in rows for year in row.years or ()]
    span = ", " + "–".join(map(str, dict.fromkeys([min(years), max(years)]))) if years else ""
    named = dims_of(root) or "country" in root.coords
    who = f" in {count(root)} populations" if len(rows) > 1 else f" in {rows[0].name}" * bool(named)
    return ("Simulated fertility" if "simulated" in root.attrs else "Fertility") + who + span


def _warnings(root: xr.Dataset) -> Iterator[str]:
    if "simulated" in root.attrs:
        yield "These data are simulated. They describe no real population."
    if "tfr" not in root or selected_parity(root) is not None:
        orders = ", ".join(order_names(root))
        yield f"These figures count births of order {orders} only."


def _guide(root: xr.Dataset, rows: list[Row]) -> Iterator[str]:
    if any(row.cohort and row.years for row in rows):
        yield f"The cohort shown is the one that reached {HEADLINE_AGE} in the last year of data. "
    if any(row.cohort for row in rows):
        yield join(["Figures in ", tag("i", "italics"), " and dashed lines are partly projected. "])
    if any(row.years and row.period != row.years[0] for row in rows):
        yield f"The trends show up to {TREND_YEARS} years of TFR on one scale, with a rule at 2.1. "
    yield "A dash stands for an unknown value. "
    if count(root) > MOST_SECTIONS:
        listed = f"{MOST_ROWS} are listed, and the first " * (count(root) > MOST_ROWS)
        yield f"Only the first {listed}{MOST_SECTIONS} have charts. The run's file holds all."


def _basis(root: xr.Dataset) -> Iterator[tuple[str, str]]:
    """What was assumed, estimated and skipped."""
    attrs = {key: value for key, value in root.attrs.items() if key not in _OF_THE_FILE}
    skipped = str(attrs.pop("skipped", "")).splitlines()
    for key in PROVENANCE[1:]:
        if key in attrs:
            yield key.capitalize(), sentence(str(attrs[key]))
    if "method" in attrs:
        name = attrs.pop("method")
        method = f"Unfinished cohorts are completed by xfert's method “{name}”"
        method += f", which {_METHODS[name]}" if name in _METHODS else ""
        settings = [f"{k.replace('_', ' ')}: {v}" for k, v in attrs.items() if k not in PROVENANCE]
        yield "Projection", f"{method} ({'; '.join(settings)})." if settings else f"{method}."
    ages = next((root[n].attrs["ages"] for n in ("tfr", "tfr_by_order") if n in root), "")
    yield (
        "Ages",
        f"The TFR counts births at ages {ages}. A total is unknown if the rate at any age within "
        "15-49 is. Outside those ages, an unknown rate counts as zero.",
    )
    if not any("parity" in array.dims for array in root.data_vars.values()):
        skipped.append(
            "Results by order, the adjusted TFR and the PATFR: they need all birth orders"
        )
    for line in skipped:
        yield "Skipped", sentence(line)


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def _section(i: int, row: Row, results: xr.Dataset, charts: list[Html]) -> Html:
    notes = all_notes(results)
    return tag(
        "section",
        tag("a", "↑ Overview", href="#overview", cls="back"),
        tag("h2", "Results" if row.name == "all" else row.name),
        tag("p", " ".join(_summary(row))),
        tag("div", *charts, cls="charts"),
        tag("div", period_table(results), cohort_table(results, row.cohort), cls="tables"),
        join([tag("h3", "What is missing, or needs care"), definitions(notes)]) if notes else "",
        id=f"p{i}",
        cls="population",
    )


def _summary(row: Row) -> Iterator[str]:
    if not math.isnan(row.tfr):
        years = dict.fromkeys([row.period, row.years[1]]) if row.years else {}
        when = " in " * bool(years) + "–".join(map(str, years))
        yield f"The TFR was {row.tfr:.2f}{when}."
    if row.share_projected > 0:
        yield (
            f"Women born in {row.cohort} are projected to end with {row.ccf:.2f} births on "
            f"average, and {share(row.share_projected)} of those births are still to come."
        )
    elif not math.isnan(row.ccf):
        yield f"Women born in {row.cohort} had {row.ccf:.2f} births on average."
    if row.notes:
        yield sentence("; ".join(row.notes))
