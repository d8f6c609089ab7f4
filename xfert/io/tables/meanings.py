"""What unnamed values are and in which unit, and titles that say they are something else."""

import re
from pathlib import PurePath
from typing import TYPE_CHECKING

import numpy as np

from xfert.core.limits import HIGHEST_TFR
from xfert.errors import FertError
from xfert.io.tables.labels import TOTAL, UNKNOWN, Span, plain
from xfert.io.tables.layout import Layout
from xfert.io.tables.names import Meaning, is_count, read_title, says_age_reached
from xfert.io.tables.options import Log, Options

if TYPE_CHECKING:
    from xfert.io.tables.records import Records

_OTHER_EVENTS = re.compile(
    r"\b(deaths?|mortality|abortions?|conceptions?|pregnanc(y|ies)|marriages?|nuptiality|divorces?"
    r"|(im|e)?migra\w+|still ?births?)\b"
)
_FERTILITY = re.compile(r"(?<!still )\bbirths?\b|fertility|asfr|population")
_CUMULATIVE = re.compile(r"\b(ac)?cumul\w+|\bachieved\b|average number of (live born )?children")
_OTHER_BASE = re.compile(
    r"per 10+ ((un)?married|men\b|males|inhabitants|(total )?population(?!.*(wom[ae]n|female)))"
)
_YEARLY = re.compile(
    r"(average|mean) annual (number of )?(live )?births|births (per year|annual averages?)"
)
_SHARES = re.compile(r"\b(distribution|shares?|proportions?)\b")
_FATHERS = re.compile(r"\bage of (the )?fathers?\b|\b(fathers|paternal) age\b|\bmale fertility")
_COHORTS = re.compile(r"\bcohorts?\b|\bgenerations?\b|year of birth of (the )?(wom[ae]n|mother)")
_ONE_ORDER = re.compile(r"(?<!at )(?<!of )\b(first|second|third) (live |order )?births?\b")


def check_title(records: "Records", title: str, alone: bool, options: Options) -> None:
    """Refuse a table whose title says that it is not what its headings suggest."""
    words, variable, keys = plain(title), records.meaning.variable, records.keys
    fractions = alone and variable == "births" and (np.nan_to_num(records.values) % 1).any()
    problem = ""
    if not (options.variable or variable in options.names):
        cure = f'If they are {variable} all the same, pass variable="{variable}".'
        if variable == "asfr" and _OTHER_EVENTS.search(words) and not _FERTILITY.search(words):
            problem = f"the title says that these are not rates of birth. {cure}"
        elif variable == "asfr" and _OTHER_BASE.search(words):
            problem = f"the title says that these rates are not per woman, of all women. {cure}"
        elif variable == "asfr" and alone and _CUMULATIVE.search(words):
            problem = f"the title says that these are cumulative. Take their differences. {cure}"
        elif fractions and (_SHARES.search(words) or np.nanmax(records.values) <= 1):
            problem = f"these seem to be shares or rates, not counts of births. {cure}"
    stated = {*options.names, options.across}
    if _FATHERS.search(words) and "mother" not in words and "age" not in stated:
        problem = "the title says that the ages are the fathers'. To read them as they are, pass "
        problem += 'age="..." or across="age".'
    by_year = "period" in keys and not (records.lexis or options.lexis or "period" in stated)
    if by_year and _COHORTS.search(words) and not says_age_reached(words):
        problem = "the title speaks of cohorts, so the years could be the women's years of birth. "
        problem += 'Name their column with cohort= or period=, or pass across="cohort" or "period".'
    if problem:
        raise FertError(f"{records.where(0)}: {problem}")


def add_up_years(records: "Records", title: str, log: Log) -> None:
    """Turn the yearly average of births into those of the whole period, as its exposure is."""
    period = records.keys.get("period")
    if period and records.meaning.variable == "births" and _YEARLY.search(plain(title)):
        # 2010-2015 is five years, like 2010-2014.
        spans = [0 if span == TOTAL else span.last - span.first for span in period.labels]
        years = np.array([n if n and n % 5 == 0 else n + 1 for n in spans])
        if years.max() > 1:
            records.values = records.values * years[period.index]
            log.assumed.append("yearly averages of births are multiplied by the period's years")


def order_in_title(title: str) -> Span | None:
    """The order of a table such as "First births by age of mother"."""
    words = plain(title)
    found = _ONE_ORDER.findall(words)
    if len(found) != 1 or re.search(r"\b(all|total|and|or)\b.* births|births and\b", words):
        return None
    order = ("first", "second", "third").index(found[0][0]) + 1
    return Span(order, order)


def recognise(records: "Records", options: Options, log: Log) -> Meaning:
    """Tell what unnamed values are, where their size and their pattern by age leave no doubt."""
    name = PurePath(records.sheet.name).name
    file_name = read_title(name, by_age="age" in records.keys)
    variable = "asfr" if (options.per or 0) > 1 else _by_pattern(records)
    named = file_name.variable
    if named and variable not in ("asfr_share", "asfr") and (is_count(named) or not variable):
        variable = named
    if not variable:
        raise FertError(
            f"{records.where(0)}: nothing says what these values are. Pass variable= with one of "
            '"births", "women", "exposure" and "asfr", and per=1000 for rates per 1,000.'
        )
    log.assumed.append(f"the unnamed values of {name} are {variable}")
    return records.meaning.over(Meaning(variable, timing=file_name.timing))


def _by_pattern(records: "Records") -> str:
    known = ~np.isnan(records.values)
    if not known.any():
        return ""
    if "age" not in records.keys:
        low, high = np.quantile(records.values[known], [0.05, 1])
        return "tfr" if low > 0.5 and high < 10 and (records.values[known] % 1).any() else ""
    age = records.keys["age"]
    proper = np.array([s not in (TOTAL, UNKNOWN) and s != Span(15, 49) for s in age.labels])
    known &= proper[age.index]
    values, index = records.values[known], age.index[known]
    if not values.size:
        return ""
    means = np.bincount(index, values, len(proper)) / np.bincount(index, None, len(proper)).clip(1)
    starts = np.array([span.first for span in age.labels])
    old = proper & (starts >= 40)
    humped = old.any() and means[old].min() < means.max() / 4 and starts[proper].max() <= 70
    whole = not (values % 1).any()
    if not whole and abs(means.sum() - 100) < 0.05:
        return "asfr_share"
    if not whole and values.max() <= 1:
        return "asfr"
    if whole and humped and values.max() > 600:
        return "births"
    return "women" if whole and starts[proper].max() > 70 and starts[proper].min() < 10 else ""


def is_from_un(layout: Layout) -> bool:
    """Whether these are the UN's CSV files: rates per 1,000 and thousands, without saying so."""
    return "locid" in map(str.lower, layout.header.row(-1))


def with_unit(
    records: "Records", title: Meaning, layout: Layout, options: Options, log: Log, alone: bool
) -> Meaning:
    """The meaning with the unit that applies: the user's, the column's, or the title's."""
    meaning, variable = records.meaning, records.meaning.variable
    count, highest = is_count(variable), np.nanmax(records.values, initial=0)
    rate = variable.startswith(("asfr", "intensity")) and variable != "asfr_share"
    per = meaning.per if count == ((meaning.per or 1) < 1) else None
    claimed = meaning.per or (title.per if alone and title.variable == variable else None) or 1
    if count and claimed > 1:
        raise FertError(
            f"{records.where(0)}: these {variable} are given per {claimed:g}, so they are not "
            'counts. If they are rates, pass variable="asfr".'
        )
    if is_from_un(layout):
        per = per or (1000 if rate else 0.001 if count else None)
    if rate or variable == "tfr":
        stated = title.per or read_title(layout.footer, by_age=True).per or 1
        per = per or (stated if stated > 1 and highest > (1 if rate else HIGHEST_TFR) else None)
    elif count and alone and title.per == 0.001:
        per = per or title.per
    people = variable.startswith(("women", "exposure"))
    if people and title.per == 0.001 and not (per or options.per):
        raise FertError(
            f"{records.where(0)}: the title speaks of thousands, but not of which columns. Pass "
            f"per=0.001 if only the {variable} are in thousands, or per=1 to keep all as they are."
        )
    if options.per and (options.per == 1 or (rate if options.per > 1 else people)):
        log.used.add("per")
        per = options.per if rate or options.per < 1 else per
    timing = meaning.timing or title.timing or ("start" if records.declared else None)
    return Meaning(variable, per if rate or count or variable == "tfr" else None, timing)
