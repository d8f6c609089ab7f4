"""Ages, years and birth orders as offices write them."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

#: The bounds of a class that is open below, or above.
BELOW, ABOVE = -1, 10**9


class Span(NamedTuple):
    """The whole numbers from `first` to `last`, as a label states them."""

    first: int
    last: int

    def holds(self, other: "Span") -> bool:
        return self != other and self.first <= other.first and other.last <= self.last

    def __str__(self) -> str:
        if self in (TOTAL, UNKNOWN):
            return "total" if self == TOTAL else "unknown"
        if self.first == BELOW:
            return f"under {self.last + 1}"
        if self.last == ABOVE:
            return f"{self.first}+"
        return str(self.first) if self.first == self.last else f"{self.first}-{self.last}"


TOTAL, UNKNOWN = Span(BELOW, ABOVE), Span(ABOVE + 1, ABOVE + 1)

_TOTAL = re.compile(
    r"((grand |sub ?)?totals?|totale|tot|t|all|sum|overall|insgesamt|zusammen|gesamt|ensemble"
    r"|todas las edades|tous ages)"
    r"( (of )?(all|ages?|age groups|mothers|(live )?births|(birth )?orders?|parities))*( ?\d)?"
)
_UNKNOWN = re.compile(
    r"((age|order|birth order|parity|alter|data)( of mother)? )?"
    r"(unk|unknown( or not stated)?|not (stated|known|specified|reported|given|available)|unstated"
    r"|unspecified|ns|nk|missing|blank|unbekannt|ohne angabe|inconnu|no consta)"
    r"( (age|order|birth order|parity))?( ?\d)?"
)
_SUMMARY = re.compile(
    r"(y open|tfr|gfr|cbr|grr|nrr|mab|ccf|(total|general|crude|completed)( period| cohort)? "
    r"(fertility|birth)"
    r"|(gross|net) reproduction|(standardi[sz]ed )?(mean|median|average)( age|$)|sex ratio)\b.*"
)
_MARKS = re.compile(r"[*†‡¹²³⁰⁴-⁹]+|\[[^]]*\]|(?<=\S) ?\((note )?(\d|[a-z])\)|(?<= )\d\)$")
_SIGNS = str.maketrans(
    {"–": "-", "—": "-", "−": "-", "‑": "-", "≥": ">=", "≤": "<=", "‰": " per 1000 "}
    | {"%": " percent ", "&": " and ", "~": "-", "～": "-", "〜": "-", "‐": "-", "‒": "-"}
)
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_CARDINALS = "one two three four five six seven eight nine ten eleven twelve"
_NUMERALS = {"none": 0, "no": 0, "zero": 0, "childless": 0} | {
    word: n for words in (_ORDINALS, _CARDINALS) for n, word in enumerate(words.split(), 1)
}
_AGE_WORDS = re.compile(
    r"\b(years?|yrs?|y|x|f|aged?|ages|old|of|which|from|group|mothers?|women|jahren?|ans|anos)\b"
    r"|^de\b"
)
_ORDER_WORDS = re.compile(
    r"\b(child|children|live|births?|born|order|orders|parity|previous|st|nd|rd|th|kind|x|b|bo)\b"
)
_MORE = (
    "over|older|above|more|higher|further|later|subsequent|up|upwards|mehr|alter|weitere|plus|mas"
)
_N = r"(\d{1,9})"
_UNDER = "<|lt|under|below|less than|younger than|unter|moins de|menos de"
_OR_LESS = "(?:and|or|und) (?:under|younger|less|below|junger)"
_OR_MORE = rf"\+|p|plus|(?:(?:and|or|und|oder|et|ou) )?(?:{_MORE})"
_FORMS: list[tuple[re.Pattern[str], Callable[..., Span]]] = [
    (re.compile(pattern), make)
    for pattern, make in (
        (_N, lambda a: Span(a, a)),
        (rf"{_N} ?(?:-|to|bis|a) ?(?:under|unter|less than|<) ?{_N}", lambda a, b: Span(a, b - 1)),
        (rf"{_N}(?: ?(?:-|to|t|bis|a) ?| (?=\d\d)){_N}", Span),
        (rf"(?:{_UNDER}) ?{_N}", lambda a: Span(BELOW, a - 1)),
        (rf"(?:<=|le|up to|-) ?{_N}", lambda a: Span(BELOW, a)),
        (rf"{_N} ?{_OR_LESS}", lambda a: Span(BELOW, a)),
        # HFD writes its youngest age as "12-", and Nordic offices their oldest as "50-".
        (rf"{_N} ?-", lambda a: Span(BELOW, a) if a < 20 else Span(a, ABOVE)),
        (rf"(?:>=|ge) ?{_N}", lambda a: Span(a, ABOVE)),
        (rf"(?:>|gt|over|above|more than|older than) ?{_N}", lambda a: Span(a + 1, ABOVE)),
        (rf"{_N} ?(?:{_OR_MORE})", lambda a: Span(a, ABOVE)),
    )
]
_COUNTING_DAYS = {
    frozenset(day): timing
    for day, timing in {
        (1, 1): "start",
        (6, 30): "middle",
        (7, 1): "middle",
        (12, 31): "end",
    }.items()
}
_INTERVAL = re.compile(r"([(\[])(\d{1,3})(?:\.0)?[,;-] ?(\d{1,3})(?:\.0)?([)\]\[])")


def plain(text: str) -> str:
    """Lower-case words and numbers, without accents, punctuation or footnote marks."""
    text = _MARKS.sub(" ", text[:2000].lower()).translate(_SIGNS)
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    text = re.sub(r"(?<=\d)[,. '’](?=000\b)|(?<=\d)[.,]0\d?(?<=0)\b|['’]", "", text)
    text = re.sub(r"(?<=[a-z])-(?=[a-z])|(?<!\d)[.,]|[.,](?!\d)|[^\w+<>=.,-]|_", " ", text)
    return " ".join(re.sub(r"(?<=[a-z])(?=\d)|(?<=\d)(?=[a-z])", " ", text).split())


def read_age(text: str) -> Span | None:
    """An age or an age group, such as "15-19", "Y_GE50" or "under 15 years"."""
    if (found := _INTERVAL.fullmatch(text)) and found[1] + found[4] != "()":
        first, last = int(found[2]) + (found[1] == "("), int(found[3]) - (found[4] != "]")
        return Span(first, last) if first <= last else None
    text = re.sub(r"^age of mother (?=all|not|unk)", "", plain(text))
    return _special(text) or _span(_AGE_WORDS.sub(" ", text))


def read_order(text: str) -> Span | None:
    """A birth order or a parity, as written: "4+", "GE4", "First child", "no previous children"."""
    text = plain(text)
    words = _ORDER_WORDS.sub(" ", re.sub(r"\+|-$", " +", text)).split()
    return _special(text) or _span(" ".join(str(_NUMERALS.get(word, word)) for word in words))


def read_date(text: str) -> tuple[int, str] | None:
    """The year of a day on which populations are counted, and "start", "middle" or "end"."""
    parts = re.split("[-./]", text)
    if len(parts) != 3 or not all(part.isascii() and part.isdigit() for part in parts):
        return None
    year, *day = parts if len(parts[0]) == 4 else parts[::-1]
    timing = _COUNTING_DAYS.get(frozenset(int(part[:9]) for part in day))
    return (int(year), timing) if timing and len(year) == 4 else None


def read_year(text: str) -> Span | None:
    """A year or a span of years. A year like "2019/20" is named by its start."""
    if date := read_date(text):
        return Span(date[0], date[0])
    if re.fullmatch(r"\d{4}/(\d\d)?\d\d", text):
        text = (
            f"{text[:4]}-{text[-2:]}"
            if len(text) == 7 or int(text[5:]) - int(text[:4]) == 1
            else text
        )
    if found := re.fullmatch(r"([12])[,. '’](\d{3})", text):
        text = found[1] + found[2]
    text = re.sub(r"^(x|y|yr|year|cohort|c) | (\d|[bepr]|provisional|total)$", "", plain(text))
    found = re.fullmatch(r"(\d{4,9})(?:(?: ?(?:-|to) ?| |\.(?=\d{4}))(\d{4}|\d\d))?", text)
    if not found:
        return TOTAL if _TOTAL.fullmatch(text) or text in ("all years", "grand") else None
    first = int(found[1])
    last = int(found[2] or first)
    if last < 100:
        # "2019-20" is one year that does not start in January, and "2020-03" is a month.
        years = (last - first) % 100
        return Span(first, first + years * (years > 1)) if 1 <= years <= 10 else None
    return Span(first, last) if first <= last else None


def is_summary(text: str) -> bool:
    """Whether a row among the ages holds a measure of them all, such as the TFR or mean age.

    Eurostat's Y_OPEN is one too: its ages, all far above 50, differ from year to year.
    """
    return bool(_SUMMARY.fullmatch(plain(text)))


def is_total(text: str) -> bool:
    """Whether a label of a region or the like stands for all the others."""
    return bool(re.fullmatch(r"(grand )?total|all( \w+s)?|insgesamt|overall", plain(text)))


def read_sex(text: str) -> str | None:
    """One of "female", "male" and "total"."""
    word = plain(text)
    if re.fullmatch(r"f|w|females?|wom[ae]n|girls?|weiblich|femmes?", word):
        return "female"
    if re.fullmatch(r"m|males?|m[ae]n|boys?|mannlich|hommes?", word):
        return "male"
    return "total" if _TOTAL.fullmatch(word) or word in ("both", "both sexes") else None


#: How the labels of each dimension are read.
READERS = {
    "period": read_year,
    "cohort": read_year,
    "age": read_age,
    "order": read_order,
    "parity": read_order,
    "duration": read_age,
    "interval": read_age,
}


def _special(text: str) -> Span | None:
    return TOTAL if _TOTAL.fullmatch(text) else UNKNOWN if _UNKNOWN.fullmatch(text) else None


def _span(text: str) -> Span | None:
    text = " ".join(text.split())
    # A lone digit after a group is the mark of a footnote, as in "Under 20 1".
    unmarked = re.fullmatch(r"(?=.*\d\d)(?=.*[^\d ])(.*) \d", text)
    for candidate in (text, unmarked[1]) if unmarked else (text,):
        for pattern, make in _FORMS:
            if found := pattern.fullmatch(candidate):
                span = make(*map(int, found.groups()))
                return span if max(span.first, 0) <= span.last else None
    return None
