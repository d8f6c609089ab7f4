"""Dates as files write them, turned into century months."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xfert.core.histories import months_from_dates, months_from_years
from xfert.errors import FertError, warn
from xfert.io.cells.numerals import Kind
from xfert.io.histories.records import Records

#: Months to add to a century-month code in each calendar that DHS uses. Persian codes count
#: from the year 1300.
CALENDARS = {"gregorian": 0, "ethiopian": 92, "nepali": -681, "persian": 255}
UNITS = ("cmc", "years", "yyyymm", "yyyymmdd")

_FORMATS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%Y %m", "%m %Y", "%b %Y")
_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: i + 1 for i, name in enumerate(_NAMES)}
_TIME = re.compile(r"[ t]\d\d?:\d\d.*")
#: It takes this many dates to show that their days are only placeholders.
_ENOUGH_DATES = 50


def is_numeric(records: Records, column: int) -> bool:
    """Whether a column of dates holds numbers, rather than days of the calendar."""
    if column in records.typed:
        return records.typed[column].dtype.kind != "M"
    kinds = records.kinds(column)
    return bool(np.isin(kinds, (Kind.TEXT, Kind.DATE)).sum() <= (kinds >= Kind.NUMBER).sum())


def calendar_dates(
    columns: Sequence[tuple[Records, int]], form: str | None
) -> tuple[list[np.ndarray], bool]:
    """Columns of calendar dates as century months, and whether any gives no day.

    All the columns settle the order of day and month together.
    """
    written = {}
    for i, (records, j) in enumerate(columns):
        if j not in records.typed:
            index, texts = records.cells.column(records.position[j])
            blank = np.isin(records.kinds(j), (Kind.EMPTY, Kind.MISSING, Kind.DASH))
            written[i] = np.where(blank, -1, index), texts
    used = {texts[k] for index, texts in written.values() for k in np.unique(index) if k >= 0}
    months, monthly, fault = _parse(sorted(used), form)
    results = []
    for i, (records, j) in enumerate(columns):
        if i not in written:
            results.append(months_from_dates(records.typed[j]))
            continue
        index, texts = written[i]
        if fault and fault[0] in texts:
            row = int(np.argmax(index == texts.index(fault[0])))
            records.cells.fail(row, records.position[j], fault[1])
        results.append(np.array([*(months.get(text, np.nan) for text in texts), np.nan])[index])
    return results, monthly


def unit_of(born: np.ndarray, interview: np.ndarray | None) -> str:
    """What numbers stand for, judged by the women's own dates."""
    typical = _middle(born)
    if 5000 < typical < 1e5:
        raise FertError(
            f"The women's dates of birth are numbers around {typical:.0f}, which look like days "
            "counted from a program's own origin. Format the cells as dates, and save again."
        )
    if typical > 1e5:
        return "yyyymm" if typical < 1e6 else "yyyymmdd"
    if interview is not None and np.isfinite(age := _middle(interview) - typical):
        return "years" if age < 110 and typical > 1300 else "cmc"
    return "years" if typical > 1700 else "cmc"


def from_numbers(values: np.ndarray, unit: str) -> np.ndarray:
    """Century months. A number that cannot be a date becomes infinite, and is reported later."""
    wrong = np.abs(values) > 1e8
    values = np.where(wrong, np.nan, values)
    if unit == "cmc":
        months = np.rint(values * 2.0**28) / 2.0**28
    elif unit == "years":
        months = months_from_years(values)
    else:
        rest, day = np.divmod(values, 100) if unit == "yyyymmdd" else (values, np.ones_like(values))
        year, month = np.divmod(rest, 100)
        wrong |= (month < 1) | (month > 12) | (day < 1) | (day > 31) | (values % 1 > 0)
        months = (year - 1900) * 12 + month + (day - 1) / 32
    return np.where(wrong, np.inf, months)


def from_parts(year: np.ndarray, month: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Century months, and which of them are January only because the month is not known."""
    known = np.isin(month, range(1, 13))
    wrong = (np.abs(year) > 1e4) | (np.abs(year - np.rint(np.nan_to_num(year))) > 0)
    months = np.where(wrong, np.inf, (year - 1900) * 12 + np.where(known, month, 1))
    return months, np.isfinite(months) & ~known


def month_numbers(records: Records, column: int) -> np.ndarray:
    """A column of months, as numbers or English names. Anything else is a month not known."""
    index, labels = pd.factorize(records.codes(column))
    texts = [str(label).lower().removesuffix(".0") for label in labels]
    numbers = [int(t) if t.isdecimal() and len(t) < 3 else _MONTHS.get(t[:3], 0) for t in texts]
    return np.array([*numbers, 0])[index]


def spread(january: np.ndarray, woman: np.ndarray, interview: np.ndarray, turn: int) -> np.ndarray:
    """Months for dates with a year only, even over the part of the year before the interview.

    Mid-year would put a whole year's births on one side of a window's edge. A woman's dates of
    one kind, which `turn` tells apart, share a month, so that twins stay twins.
    """
    share = (woman + 1) * np.sqrt((2, 3, 5, 7, 11)[turn]) % 1
    return january + np.floor(share * np.fmax(np.fmin(interview - january + 0.5, 12), 0))


def month_phase(dates: Sequence[np.ndarray]) -> float | None:
    """The point of the month at which all the dates lie, if they are months in disguise."""
    known = np.concatenate([d[np.isfinite(d)][:5000] for d in dates])
    if known.size < _ENOUGH_DATES:
        return None
    # Two decimals of a year are good to 0.06 of a month.
    phase = (np.angle(np.exp(2j * np.pi * known).sum()) / (2 * np.pi) + 0.1) % 1 - 0.1
    nearest = np.rint(known - phase)
    regular = np.abs(known - phase - nearest).max() < 0.07 and np.unique(nearest % 12).size > 9
    return float(phase) if regular else None


def warn_of_whole_years(dates: Sequence[np.ndarray]) -> None:
    """Years without months are not decimal years."""
    known = np.concatenate([d[np.isfinite(d)] for d in dates])
    if known.size >= 10 and ((known - 1) % 12 == 0).all():
        warn(
            "Every date of birth is a whole year, and is read as 1 January. Only "
            "tabulate(lexis='period-cohort') is right for such data: add the months if you can."
        )


def _middle(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def _parse(
    texts: list[str], form: str | None
) -> tuple[dict[str, float], bool, tuple[str, str] | None]:
    """Each text's century month, whether they lack days, and a text at fault with its problem."""
    words = pd.Series([_words(text) for text in texts], dtype=object)
    # Dates that start with the year are never in doubt, and a spreadsheet may mix them with others.
    first = _read(words, _FORMATS[0])
    if form is None:
        readings = {f: np.where(np.isnan(first), _read(words, f), first) for f in _FORMATS}
    else:
        own = _read(pd.Series(texts, dtype=object), form)
        readings = {form: np.where(np.isnan(own), first, own)}
    best = min(readings, key=lambda f: np.isnan(readings[f]).sum())
    months, fault = readings[best], None
    if np.isnan(months).any():
        fault = (
            texts[int(np.argmax(np.isnan(months)))],
            "is not a date like the others. Correct it, give the form with dates=, such as "
            "dates='%d/%m/%Y', or list it in no_birth= if it means no birth.",
        )
    elif best == "%d %m %Y" and not np.isnan(other := readings["%m %d %Y"]).any():
        doubtful = [t for t, a, b in zip(texts, months, other, strict=True) if a != b]
        if doubtful:
            mark = re.sub(r"\d", "", doubtful[0])[:1]
            fault = (
                doubtful[0],
                "could have the day or the month first, and no other date settles it. Pass "
                f"dates='%d{mark}%m{mark}%Y' or dates='%m{mark}%d{mark}%Y'.",
            )
    return dict(zip(texts, months, strict=True)), "%d" not in best, fault


def _words(text: str) -> str:
    """A date's parts between single spaces, with no time and a month's name cut short."""
    parts = re.findall(r"\d+|[^\W\d]+", _TIME.sub("", text.lower()))
    return " ".join(part if part.isdigit() else part[:3] for part in parts if part != "m")


def _read(texts: pd.Series, form: str) -> np.ndarray:
    with contextlib.suppress(ValueError, re.error):
        days = pd.to_datetime(texts, format=form, errors="coerce")
        days = days.where(texts.str.contains(r"\d")) if len(texts) else days
        return months_from_dates(days.dt.tz_localize(None).to_numpy())
    raise FertError(f"dates={form!r} is not a form of dates, such as '%d/%m/%Y'.")
