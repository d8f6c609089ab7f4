"""What one cell says, when a number is expected: however an office or a spreadsheet spells it."""

import math
import re
from enum import IntEnum


class Kind(IntEnum):
    """What a cell holds. Everything from `NUMBER` on is a number."""

    EMPTY = 0
    TEXT = 1
    DATE = 2
    #: A mark for a value that is withheld or not known.
    MISSING = 3
    #: A dash, which is nil to some offices and missing to others.
    DASH = 4
    #: The same number whichever the decimal mark is.
    NUMBER = 5
    #: A number only if the decimal mark is a point, or only if it is a comma.
    POINT = 6
    COMMA = 7
    #: Like 1.234 or 1,234, which are different numbers under the two marks.
    EITHER = 8


_MISSING = re.compile(
    r"\.{1,7}|…+|(- ){2,}-|\(\.+\)|·|:( ?[a-z]{1,3})?|\*+|/|\?|[xcsz]"
    r"|\[[a-z]{1,3}\]|\([xcs]\)|<=? ?\d{1,2}|\.\.[cs]"
    r"|#?n[./]?a\.?|<na>|nan|nat|null|none|missing|suppressed|confidential|n\.?d\.?|#div/0!|#null!"
    r"|not (available|applicable|stated|known)|unknown|unreliable|withheld|n/k"
)
_DASH = re.compile(r"[-–—−―]{1,2}|nil")
_MONTH = r"(jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    r"(\d{4}-\d\d-\d\d|\d{1,4}[/.-]\d{1,2}[/.-]\d{2,4})([ t]\d\d?:\d\d.*)?"
    rf"|(\d{{1,4}}\.?[- /]?)?{_MONTH}[- /]\d{{1,4}}(,? \d{{4}})?|\d{{1,4}}(\.?[- /]|\.){_MONTH}"
)
# Letters after a number are status flags, except those that could be a multiplier.
_FLAGGED = re.compile(
    r"(?P<number>.*?\d%?)(?: ?[*†‡¹²³⁴]+| ?[(\[][a-z]{1,3}[)\]]| (?!bn$)[b-fnprsu]{1,3}|[bepr])"
)
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}({thousands}\d{{3}})+|[1-9]\d?(,\d\d)+{thousands}\d{{3}}"
    plain = rf"(\d+({decimal}\d*)?|{decimal}\d+)(e[+-]?\d+)?"
    return re.compile(rf"[+-]?({plain}|({grouped})({decimal}\d*)?)", re.ASCII)


_WITH_POINT, _WITH_COMMA = _grammar(r"\.", ","), _grammar(",", r"\.")
#: The usual number, which can have no other reading.
PLAIN = re.compile(r"(-?\d{1,18}\.(?:\d\d?|\d{4,20})|0\.\d{3}) *", re.ASCII)


def read_cell(text: str) -> tuple[Kind, float, float]:
    """The kind of a trimmed cell, and its value if the decimal mark is a point, or a comma."""
    if text.isdigit() and text.isascii() and len(text) < 300:
        return Kind.NUMBER, float(text), float(text)
    if len(text) > 60:
        return Kind.TEXT, math.nan, math.nan
    if PLAIN.fullmatch(text):
        return Kind.POINT, float(text), math.nan
    text = text.lower()
    point, comma = _values(text)
    if math.isnan(point) and math.isnan(comma):
        return _other(text), point, comma
    if math.isnan(point) or math.isnan(comma):
        return Kind.COMMA if math.isnan(point) else Kind.POINT, point, comma
    return Kind.NUMBER if point == comma else Kind.EITHER, point, comma


def _values(text: str) -> tuple[float, float]:
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    if flagged := _FLAGGED.fullmatch(text):
        text = flagged["number"]
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip().removeprefix("'").replace("−", "-")
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    point = float(text.replace(",", "")) if _WITH_POINT.fullmatch(text) else math.nan
    with_comma = _WITH_COMMA.fullmatch(text) and text.count(",") < 2
    comma = float(text.replace(".", "").replace(",", ".")) if with_comma else math.nan
    if math.isinf(point) or math.isinf(comma):
        return math.nan, math.nan
    return point / scale, comma / scale


def _other(text: str) -> Kind:
    if not text:
        return Kind.EMPTY
    for kind, pattern in ((Kind.MISSING, _MISSING), (Kind.DASH, _DASH), (Kind.DATE, _DATE)):
        if pattern.fullmatch(text):
            return kind
    return Kind.TEXT
