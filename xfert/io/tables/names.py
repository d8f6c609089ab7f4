"""What the names of columns, and the words of a title, say about the numbers."""

import functools
import re
from dataclasses import dataclass

from xfert.io.tables.labels import plain
from xfert.schema import VARIABLES

_WHOSE = r"(the )?(mothers?|maternal|womans?|womens|females?)"
_CODE = r"( (codes?|labels?|name|id))?"

#: The roles of columns that hold labels, each with the names that it goes by.
_ROLES = {
    role: re.compile(f"({pattern}){_CODE}")
    for role, pattern in {
        "age_width": r"age width|age span|agegrpspan",
        "age_end": r"age (end|to|max|upper|high)|(end|max|upper|last) age",
        "period_width": r"period width",
        "age_open": r"age open",
        "parity_open": r"parity open",
        "lexis": r"lexis|agedef|age definition",
        "triangle": r"(lexis )?triangle",
        "duration": r"duration",
        "interval": r"interval",
        "age": r"(?!.*(father|partner|husband|marriage|union|death|of (the )?child\b))"
        rf"(({_WHOSE}|completed|single|single year of|\d year) )?(ages?|agegrp|agegroup|ageband"
        r"|mage)( (groups?|grp|gp|class|band|range|interval|cat|category|years?|yrs?|start|from"
        r"|\d))*( (of|at|in|on|reached|atteint|completed|last)\b.*)?"
        r"|x|ardy|alter( der mutter)?|altersgruppe|edad|age de la mere|leeftijd|(start|min) age",
        "cohort": rf"({_WHOSE} )?(birth )?cohorts?( \(?year of birth)?|generation|yob"
        rf"|{_WHOSE} (year of birth|birth year)|(year of birth|birth year) of {_WHOSE}|kohorte",
        "birth_year": r"year of birth|birth ?year|born|geburtsjahr",
        "period": r"((calendar|reference|ref|registration) )?(years?|yr|periods?|time|date)"
        r"( period| of (registration|occurrence))?|year s|jahr|annee|ano|anno|jaar",
        "parity": r"parity|((number|no) of )?(previous|prior|earlier)( live)?( born)? "
        r"(children|births)|prev (children|births)|((number|no) of )?children( ever born)?|ceb",
        "order": r"((live|true|biological) )?(birth ?)?(order|rank)( of (live )?birth)?|ord brth|bo"
        r"|rang|geburtenfolge",
        "country": r"country|countries|cntry|nation|geo|location|loc|locid|ref area|entity|code"
        r"|(region subregion )?country or area|iso( ?[23])?( alpha)?|geopolitical entity.*|pays",
        "sex": r"sex|gender|sex of child|geschlecht",
        "variable": r"variable|indicator|measure|series|statistic|indic de",
        "unit": r"units?(( of)? measure)?|uom",
        "multiplier": r"unit mult(iplier)?|scalar factor",
        "about": r"structure|dataflow|freq|frequency|time frequency|last update|variant|source",
        "aside": r"(.* )?(flags?|notes?|footnotes?|comments?|remarks?)|last observed|index|row$|id"
        r"|((obs|observation|conf|confidentiality|data) )?status|sortorder|sdmx|loctype(id|name)"
        r"|parent(id)?|varid|midperiod|agegrpstart|action|decimals|openinterval|scalar|dguid"
        r"|vector|coordinate|symbol|terminated|(asfr|asfr by order) source",
    }.items()
}
DIMENSION_ROLES = ("age", "period", "cohort", "birth_year", "order", "parity", "country", "sex")

#: Variables by their words. The first that fits wins, so that births per woman are a rate.
_VARIABLES = {
    name: re.compile(rf"\b({pattern})\b")
    for name, pattern in {
        "asfr_share": r"pasfr|asfr share|percent(age)? ?(asfr|age specific fertility( rates?)?)",
        "tfr": r"tfr|total (period )?fertility( rates?)?",
        "intensity": r"intensity|intensities|conditional( age specific)?( fertility)? rates?",
        "asfr": r"asfrs?|asbr|fx|f x|((age )?specific )?(fertility|birth) rates?|rates?|frate"
        r"|age specific fertility|fertility$|geburtenziffern?|taux de fecondite",
        "births": r"(live ?)?births|livebirths?|live birth|^birth$|nbirths|bx|^b(?= \d|$)"
        r"|lebendgeborene|geburten|naissances|nacimientos",
        "exposure": r"exposures?|expos|(person|wom[ae]n) ?years( lived)?|pyears|pyrs|py",
        "women": r"women|females?|population|pop|popfemale|pjan|frauen|femmes|mujeres",
        "": r"obs value|observation value|values?|counts?|number|n",
    }.items()
}
_PER = re.compile(
    r"\b((per|pour|por) ?(?P<per>10+|thousand|mille|cent(age)?|woman)|je (?P<je>1000))"
    r"( (wom[ae]n|females?|frauen|femmes|mujeres)( years)?)?( in( the)? age group| of that age)?\b"
)
_THOUSANDS = re.compile(r"\b(in )?(thousands|1000 s|000 s)\b|\bin 1000\b|\b000$")
_TIMINGS = {
    timing: re.compile(pattern)
    for timing, pattern in {
        "start": r"\b(0?1 (st )?)?(january|jan)( 0?1( st)?\b)?\b|\bpjan"
        r"|(start|beginning) of( the)? year",
        "middle": r"\b(mid ?year|mid|mean|average|avg|(1 )?july( 1\b)?|30 june|at risk)\b",
        "end": r"\b(31 (st )?)?(december|dec)( 31\b)?\b|end of( the)? year|year end",
    }.items()
}
_FEMALE = re.compile(r"wom[ae]n|female|frauen|femmes|mujeres|mothers")
_FILLER = re.compile(
    r"\b(number|no|num|n|count|of|the|on|at|in|as|by|live|females?|women|population|pop|resident"
    r"|estimates?|annual|period|cohort|persons|registered|sum)\b"
)
_AGE_REACHED = re.compile(
    r"\bage reached|\breached (during|in)|year of birth method|^ardy$|^reach$|geburtsjahrmethode"
    r"|\bage (\w+ ){0,3}(at|on) (the )?(end of( the)? year|31 december)|age atteint"
    r"|difference between the (childs )?year of birth"
)


@dataclass(frozen=True)
class Meaning:
    """A variable, the number that its values must be divided by, and when women were counted."""

    variable: str = ""
    per: float | None = None
    timing: str | None = None

    def over(self, other: "Meaning") -> "Meaning":
        """This meaning, with what it leaves unsaid taken from `other`."""
        variable, timing = self.variable or other.variable, self.timing or other.timing
        return Meaning(variable, self.per or other.per, timing)


def is_count(variable: str) -> bool:
    """Whether a variable adds up over ages."""
    return variable in VARIABLES and VARIABLES[variable].kind in ("count", "stock")


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """The role of a column of labels with this name."""
    name = plain(name)
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(name)), None)


@functools.lru_cache(maxsize=4096)
def read_name(name: str) -> tuple[Meaning | None, str]:
    """The meaning of a name such as "births_2020", and the rest of it, which may be a label."""
    exact = "_".join(name.lower().split())
    if exact in VARIABLES or exact.removesuffix("_by_order") in VARIABLES:
        return Meaning(exact), ""
    words, per, of_women = _without_unit(plain(name))
    variable = next((name for name, pattern in _VARIABLES.items() if pattern.search(words)), None)
    if variable is None:
        return (Meaning("asfr" if of_women else "", per), words) if per else (None, name)
    if variable == "women" and re.search(r"\b(total|both)\b", words) and not says_women(words):
        return None, name
    timing = _timing(words) if variable == "women" else None
    words = _VARIABLES[variable].sub(" ", _TIMINGS[timing].sub(" ", words) if timing else words)
    if variable in ("asfr", "tfr"):
        words = _VARIABLES["births"].sub(" ", words)
    rest = " ".join(_FILLER.sub(" ", words).split())
    return Meaning("asfr" if variable == "births" and of_women else variable, per, timing), rest


def read_title(title: str, *, by_age: bool) -> Meaning:
    """What a title says of values that have no name of their own."""
    words, per, of_women = _without_unit(plain(title))
    found = [name for name, pattern in _VARIABLES.items() if name and pattern.search(words)]
    if "tfr" in found and by_age:
        found.remove("tfr")
    if found[:1] == ["births"] and of_women:
        found = ["asfr"]
    elif (
        found[:1] == ["births"] and re.search(r"\b(population|exposure)\b|\band women", words)
    ) or (found[:1] == ["asfr"] and re.search(r"\bbirths and\b|\band( live)? births\b", words)):
        found = []
    return Meaning(found[0] if found else "", per, _timing(words))


def says_women(text: str) -> bool:
    """Whether a name or a title says that a population is that of women."""
    return bool(_FEMALE.search(plain(text)))


def names_variables(labels: list[str]) -> bool:
    """Whether these labels of rows are names of values, such as "Births" and "Per cent"."""
    named = [meaning for meaning, rest in map(read_name, labels) if meaning and not rest]
    return len(set(named)) > 1 and 2 * len(named) > len(labels)


def says_age_reached(text: str) -> bool:
    """Whether a name or a note defines age as that reached in the calendar year."""
    return bool(_AGE_REACHED.search(plain(text)))


def _without_unit(words: str) -> tuple[str, float | None, bool]:
    """The words without "per 1000 women" or the like, that number, and whether it is a rate's."""
    found = list(_PER.finditer(words))
    if not found:
        counted, changes = _THOUSANDS.subn(" ", words)
        return counted.strip(), 0.001 if changes else None, False
    # A title can name two units, such as the TFR's and the rates'. The rates' is the larger.
    named = {"thousand": 1000, "mille": 1000, "cent": 100, "centage": 100, "woman": 1}
    units = [unit["per"] or unit["je"] for unit in found]
    per = max(named.get(unit) or float(unit[:9]) for unit in units)
    return _PER.sub(" ", words).strip(), per, any(not unit.startswith("cent") for unit in units)


def _timing(words: str) -> str | None:
    found = [timing for timing, pattern in _TIMINGS.items() if pattern.search(words)]
    return "middle" if "middle" in found else found[0] if len(found) == 1 else None
