"""Recognising an HFD file by its name and its first lines."""

import re
from dataclasses import dataclass

from xfert.errors import FertError
from xfert.io.cells.loading import load_sheet
from xfert.io.cells.workbook import is_workbook
from xfert.io.sources import Source, decode
from xfert.schema import SHAPES

_SHAPE_OF = {code: shape for shape, code in SHAPES.items()}

#: HFD's names for files by age, without the shape and the "bo" of birth order.
BY_AGE = ("births", "expos", "asfr", "cpfr", "ccfr", "exposRRpa", "mi", "pft", "cft")

#: The kinds of file whose numbers can run into thousands.
COUNTS = ("births", "totbirths", "expos", "exposRRpa", "pft", "cft")

_NAME = re.compile(
    r"(?P<country>[a-z][a-z_]{2,7}?)??_?"
    r"(?:(?P<table>exposRRpa|mi|pft|cft|patfr|pmab)(?P<census>c)?"
    r"|(?P<stem>totbirths|births|expos|asfr|cpfr|ccfr|adjtfr|tfr|sdmab|mab|cbr|ppr)"
    r"(?P<shape>TR|RR|VH|VV)(?P<bo>bo)?)"
    r"(?: ?\(\d+\))?\.(?:txt|csv|tsv|xlsx?)",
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
FIRST_ORDER = re.compile(r"(b|asfr|cpfr|ccfr|(adj|pa)?tfr|ccf|(sd)?[ct]?mab|cbr)1|m1x|e0x|ppr0_1")
_RELEASE = re.compile(r"last\W+modified\W*([\w/.-]*( \w+,? \d{4})?)", re.IGNORECASE)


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
    from_xfert: bool = False

    @property
    def time(self) -> str:
        return "period" if "year" in self.columns else "cohort"


def identify(source: Source) -> HfdFile | None:
    """Describe an HFD output file. Other files give None, unless they should have been one."""
    name = _NAME.fullmatch(source.name)
    if not (name or source.named or source.name.lower().endswith(".txt")):
        return None
    lines = _first_lines(source)
    at = next((i for i, line in enumerate(lines[:20]) if _is_header(line)), None)
    columns = column_names(lines[at]) if at is not None else ()
    kind = next((kind for column, kind in _TELLING_COLUMNS.items() if column in columns), None)
    dated = next(filter(None, map(_RELEASE.search, lines[: at or 0])), None)
    if at is None or kind is None or not (name or dated):
        if name or source.named:
            raise _not_hfd(source, lines)
        return None
    title = next((line for line in lines[:at] if words(line)), "").strip(' \t,;|"')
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
        by_order=any(map(FIRST_ORDER.fullmatch, columns)),
        census=bool(name and name["census"]) or "census" in title.lower(),
        country=None if "code" in columns else _country(source, name, title),
        release=_date(dated[1]) if dated else "unknown",
        columns=columns,
        header_line=at + 1,
        from_xfert=words(title)[-3:] == ("written", "by", "xfert"),
    )


def column_names(header: str) -> tuple[str, ...]:
    """Names in lower case. A repeat, such as a table's L0x after its l0x, gets its position."""
    names = words(header)
    return tuple(f"{name}_{i}" if name in names[:i] else name for i, name in enumerate(names))


def is_hfd_file(source: Source) -> bool:
    """Whether a file has HFD's date line and column names, or else HFD's own name."""
    if is_hfd_name(source.name) and source.name.lower().endswith(".txt"):
        return True
    lines = _first_lines(source)[:20]
    return any(map(_RELEASE.search, lines)) and any(map(_is_header, lines))


def is_hfd_name(name: str) -> bool:
    """Whether a file's name is one that HFD gives."""
    return bool(_NAME.fullmatch(name))


def words(line: str) -> tuple[str, ...]:
    """The words of a line in lower case, whatever separates them."""
    return tuple(re.findall(r'[^\s,;|"\ufeff\u200b]+', line.lower()))


def _first_lines(source: Source) -> list[str]:
    start = source.head(8192)
    if not is_workbook(start):
        return decode(start).split("\n")
    try:
        sheet = load_sheet(source)
    except FertError:
        if is_hfd_name(source.name):
            raise
        return ["a workbook"]
    return [" ".join(sheet.row(row)) for row in range(min(len(sheet), 20))]


def _date(text: str) -> str:
    """A date as HFD writes it, also after a spreadsheet has changed its punctuation."""
    parts = re.split(r"[/.-]", text)
    if len(parts) != 3 or not all(part.isdecimal() for part in parts):
        return text or "unknown"
    return "/".join(part.zfill(2) for part in (parts[::-1] if len(parts[0]) == 4 else parts))


def _is_header(line: str) -> bool:
    names = words(line)
    telling = len(names) > 1 and not _TELLING_COLUMNS.keys().isdisjoint(names)
    # The mortality database shares HFD's layout, but its columns are the sexes.
    telling &= not {"female", "male"} & set(names)
    return telling and names[names[0] == "code"] in ("year", "cohort")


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
