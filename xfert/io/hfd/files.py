"""Recognising an HFD file by its name and its first lines."""

import re
from dataclasses import dataclass

from xfert.errors import FertError
from xfert.io.sources import Source, decode
from xfert.schema import SHAPES

_SHAPE_OF = {code: shape for shape, code in SHAPES.items()}

#: HFD's names for files by age, without the shape and the "bo" of birth order.
BY_AGE = ("births", "expos", "asfr", "cpfr", "ccfr", "exposRRpa", "mi", "pft", "cft")

_NAME = re.compile(
    r"(?P<country>[a-z][a-z_]{2,7}?)??_?"
    r"(?:(?P<table>exposRRpa|mi|pft|cft|patfr|pmab)(?P<census>c)?"
    r"|(?P<stem>totbirths|births|expos|asfr|cpfr|ccfr|adjtfr|tfr|sdmab|mab|cbr|ppr)"
    r"(?P<shape>TR|RR|VH|VV)(?P<bo>bo)?)"
    r"(?: ?\(\d+\))?\.(?:txt|csv|tsv)",
    re.IGNORECASE,
)

#: A file that was renamed is known by a column that only its kind has.
_TELLING_COLUMNS = {
    "w0x": "pft",
    "chix": "cft",
    "m1x": "mi",
    "e0x": "exposRRpa",
    "exposure": "expos",
    "asfr": "asfr",
    "cpfr": "cpfr",
    "ccfr": "ccfr",
    "total": "births",
    "adjtfr": "adjtfr",
    "patfr": "patfr",
    "tfr": "tfr",
    "ccf": "tfr",
    "tmab": "pmab",
    "mab": "mab",
    "cmab": "mab",
    "sdmab": "sdmab",
    "sdcmab": "sdmab",
    "cbr": "cbr",
    "ppr0_1": "ppr",
}
_FIRST_ORDER = re.compile(r"(b|asfr|cpfr|ccfr|(adj|pa)?tfr|ccf|(sd)?[ct]?mab|cbr)1|m1x|e0x|ppr0_1")
_RELEASE = re.compile(r"last modified:?\s*(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class HfdFile:
    """What an HFD file holds. `country` is None in an all-country file."""

    source: Source
    kind: str
    shape: str
    by_order: bool
    census: bool
    country: str | None
    release: str
    columns: tuple[str, ...]
    header_line: int

    @property
    def time(self) -> str:
        return "period" if "year" in self.columns else "cohort"


def identify(source: Source) -> HfdFile | None:
    """Describe an HFD output file. Other files give None, unless they should have been one."""
    name = _NAME.fullmatch(source.name)
    if not (name or source.named or source.name.lower().endswith(".txt")):
        return None
    lines = decode(source.head(4096)).split("\n")
    at = next((i for i, line in enumerate(lines[:20]) if _is_header(line)), None)
    columns = _columns(lines[at]) if at is not None else ()
    kind = next((kind for column, kind in _TELLING_COLUMNS.items() if column in columns), None)
    dated = next(filter(None, map(_RELEASE.search, lines[: at or 0])), None)
    if at is None or kind is None or not (name or dated):
        if name or source.named:
            raise _not_hfd(source, lines)
        return None
    title = next(line for line in lines if line.strip())
    if kind == "births" and not {"age", "ardy"} & set(columns):
        kind = "totbirths"
    shape = _shape(columns)
    if name and name["shape"] and _SHAPE_OF[name["shape"].upper()] != shape:
        raise FertError(
            f"{source}, line {at + 1}: the name says {name['shape']} cells, but the columns are "
            f"those of {SHAPES[shape]}. Restore the file's own name."
        )
    return HfdFile(
        source=source,
        kind=kind,
        shape=shape,
        by_order=any(map(_FIRST_ORDER.fullmatch, columns)),
        census=bool(name and name["census"]) or "census" in title.lower(),
        country=None if "code" in columns else _country(source, name, title),
        release=dated[1].strip() if dated else "unknown",
        columns=columns,
        header_line=at + 1,
    )


def _columns(header: str) -> tuple[str, ...]:
    """Names in lower case. A repeat, such as a table's L0x after its l0x, gets its position."""
    names = header.lower().split()
    return tuple(f"{name}_{i}" if name in names[:i] else name for i, name in enumerate(names))


def is_hfd_file(source: Source) -> bool:
    """Whether a file has HFD's date line and column names, or else HFD's own name."""
    if _NAME.fullmatch(source.name) and source.name.lower().endswith(".txt"):
        return True
    lines = decode(source.head(4096)).split("\n")[:20]
    return any(map(_RELEASE.search, lines)) and any(map(_is_header, lines))


def _is_header(line: str) -> bool:
    words = line.lower().split()
    telling = len(words) > 1 and not _TELLING_COLUMNS.keys().isdisjoint(words)
    return telling and words[words[0] == "code"] in ("year", "cohort")


def _shape(columns: tuple[str, ...]) -> str:
    if "ardy" in columns:
        return "period-cohort"
    if "year" not in columns:
        return "cohort-age"
    return "triangle" if "cohort" in columns else "period-age"


def _country(source: Source, name: re.Match[str] | None, title: str) -> str:
    if name and name["country"]:
        return name["country"].upper()
    if "," in title:
        return title.partition(",")[0].strip()
    raise FertError(
        f"{source}, line 1: neither the name nor the title says which country this is. Restore "
        "HFD's name for the file, such as SWEasfrRR.txt."
    )


def _not_hfd(source: Source, lines: list[str]) -> FertError:
    text = "\n".join(lines).lower()
    if "<html" in text or "<!doctype" in text:
        return FertError(
            f"{source}, line 1: this is a web page, probably HFD's login page, and not data. "
            "Log in at humanfertility.org and download the file again."
        )
    found = f"begins {text.strip()[:60]!r}" if text.strip() else "is empty"
    return FertError(
        f"{source}, line 1: an HFD file has a title, a date and then column names such as "
        f"'Year Age ASFR', but this {found}. Download it again, or use xfert.read_table for "
        "other tables."
    )
