"""Reading the labels of a frame: the variable, year, age, order and sex of each cell."""

import re
from collections import defaultdict
from dataclasses import dataclass
from dataclasses import field as default
from typing import Any

import numpy as np

from xfert.core.limits import LABELS
from xfert.errors import FertError
from xfert.io.cells.numerals import Kind, read_cell
from xfert.io.tables.frame import Field, Frame, Key
from xfert.io.tables.labels import ABOVE, BELOW, READERS, TOTAL, Span, is_total, proper, read_sex
from xfert.io.tables.names import Meaning, Said, is_count
from xfert.io.tables.options import LISTED, Log, Options
from xfert.io.tables.roles import Plan, plan_fields
from xfert.schema import TRIANGLES

#: The numbers by which spreadsheets store the dates of 1954 to 2064.
_DAY_NUMBERS = range(20_000, 60_000)

#: What one label gives to each dimension, to "meaning", and to "extra" if words are left over.
Parts = dict[str, Any]


@dataclass
class Keys:
    """A frame whose labels are read. A label of None means that a cell has none."""

    frame: Frame
    meaning: Key
    dims: dict[str, Key] = default(default_factory=dict)
    #: The fields that were not read: they describe the values, or tell populations apart.
    others: list[Field] = default(default_factory=list)
    #: The field that each dimension came from.
    origins: dict[str, Field] = default(default_factory=dict)


def read_keys(frame: Frame, options: Options, log: Log) -> Keys:
    """Read every label, and leave out the cells that hold something else."""
    plans = plan_fields(frame, options, log)
    keep = np.ones(len(frame.rows), bool)
    read = {}
    # Variables come first, since the labels under another variable need not make sense.
    ordered = sorted(plans, key=lambda plan: (plan.holds != ["variables"], not plan.across))
    for plan in (plan for plan in ordered if plan.holds):
        texts = plan.field.key.at(keep).labels
        parts = {text: _parts(plan, text, texts) for text in texts}
        _settle_strangers(plan, parts, plans, frame, keep, log)
        keep &= plan.field.key.where(parts.__contains__)
        if not keep.any():
            unknown = (
                f"{frame.where(plan.field, texts[0])} is not known to be births, women, exposure "
                'or rates. If it is, name it, as in births="..." or with relabel=.'
            )
            raise FertError(log.faults.pop() if log.faults else unknown)
        read[id(plan)] = parts
    keys = Keys(frame.at(keep), Key.constant(Meaning(), int(keep.sum())))
    for plan in plans:
        field = plan.field.at(keep)
        if not plan.holds or field.role == "unit":
            keys.others.append(field)
        if plan.holds:
            _add(keys, field, read[id(plan)])
            log.found += [f"{name} in {frame.position(field)}" for name in plan.holds]
    return keys


def _parts(plan: Plan, text: str, texts: list[str]) -> Parts | None:
    """What a label gives, or None if it is a stranger among the others."""
    said, role = plan.said.get(text, Said(rest=text)), plan.field.role
    if not text:
        return None if role in READERS else {}
    if said.other:
        return {} if role == "unit" else None
    parts: Parts = {"meaning": said.meaning} if said.meaning else {}
    rest = said.rest
    year = plan.time and (READERS[plan.time](text) or said.year)
    if year and (year != TOTAL or not (plan.number or plan.sexes)):
        parts[str(plan.time)], rest = year, rest if said.year else ""
    if plan.number and read_cell(text)[0] != Kind.DATE:
        read = READERS[plan.number]
        whole = f"{float(text):.0f}" if re.fullmatch(r"(?i)\d\.\d+e\+\d\d?", text) else text
        if span := (role == plan.number and read(whole)) or read(rest):
            parts[plan.number], rest = span, ""
        elif rest in plan.run:
            parts[plan.number], rest = plan.run[rest]
        elif plan.number == "age" and text == texts[0]:
            parts |= _youngest(text, texts)
            rest = "" if "age" in parts else rest
    if said.sex or plan.sexes:
        whole_sex = read_sex(text)
        if sex := whole_sex or said.sex or (role == "sex" and text):
            parts["sex"], rest = sex, "" if whole_sex or role == "sex" else rest
    if rest and not is_total(rest) and role != "unit":
        twins = (plan.said[other] for other in texts if said.meaning and other in plan.said)
        variable = said.meaning.variable if said.meaning else None
        plain = any(s.meaning and s.meaning.variable == variable and s.understood for s in twins)
        # A number beside a year is a month or a quarter.
        within = said.year and re.search(r"\d", rest) and not plan.number and not said.meaning
        unread = not parts or (role in READERS and role not in parts)
        if unread or within or (plain and role != "own"):
            return None
        parts["extra"] = rest
    return parts if parts or role not in READERS else None


def _youngest(text: str, texts: list[str]) -> Parts:
    """A first label with the number of the next age, in any words, holds those under that age."""
    numbers, after = re.findall(r"\d+", text), texts[1:2]
    span = READERS["age"](after[0]) if after else None
    fits = span and span.first <= 20 and numbers == [str(span.first)] and len(text) < 25
    return {"age": Span(BELOW, span.first - 1)} if span and fits else {}


def _settle_strangers(
    plan: Plan, parts: dict[str, Any], plans: list[Plan], frame: Frame, keep: np.ndarray, log: Log
) -> None:
    """Take out of `parts` the labels that cannot be read, as faults if they seem to belong."""
    field, dim = plan.field, plan.number or plan.time
    texts = list(parts)
    inside = [i for i, text in enumerate(texts) if parts[text] and proper(parts[text].get(dim))]
    valued = frame.sheet.kinds[frame.codes] >= Kind.NUMBER
    aged = [p.field.key.where(lambda t, p=p: _has_age(p, t)) for p in plans if p.number == "age"]  # type: ignore[misc]
    named = field.key.where(lambda text: parts.get(text) and "meaning" in parts[text])
    # Unknown headings are captions or populations if only they stand over the ages.
    captions = not dim and aged and not (np.any(aged, axis=0) & named).any()
    faults, lost = list[str](), []
    for i, text in enumerate(texts):
        other = text in plan.said and plan.said[text].other
        problem = ""
        if parts[text] is not None:
            problem = next(filter(None, (_limit(d, parts[text], text) for d in READERS)), "")
            if not problem:
                continue
        elif not other and (captions or (not dim and not named.any())):
            parts[text] = {"extra": text}
            continue
        elif not text:
            if (field.key.where(lambda label: not label) & valued & keep).any():
                problem = f"is empty, where a label of {dim} is needed. Fill it in."
        elif dim and not other and not (text in plan.said and plan.said[text].meaning):
            between = not inside or inside[0] < i < inside[-1]
            like = re.search(r"\d\d|^\d", text) and (field.role or (inside and i > inside[0]))
            if read_cell(text)[0] == Kind.DATE and dim not in ("period", "cohort"):
                problem = _date_cure(text)
            elif like or (between and (field.role or _is_alone(parts, i))):
                problem = (
                    f"is not a label of {dim} that xfert knows. Say what it means with "
                    f"relabel={{{text[:60]!r}: ...}}, or pass ignore=[{text[:60]!r}]."
                )
            elif field.role in READERS or (inside and i == inside[-1] + 1 == len(texts) - 1):
                lost.append(text)
        del parts[text]
        if problem:
            faults.append(f"{frame.where(field, text)} {problem}" if len(faults) < LISTED else "")
        elif text:
            log.ignored.append(text[:60])
    log.add_faults(faults, len(faults))
    if lost:
        log.doubts.append(
            f"{frame.where(field, lost[0])} is no {dim} that xfert knows, and is left out. Pass "
            f'ignore={lost[:5]}, or say what it is, as in relabel={{{lost[0][:60]!r}: "unknown"}}.'
        )


def _has_age(plan: Plan, text: str) -> bool:
    rest = plan.said[text].rest if text in plan.said else text
    return rest in plan.run or proper(READERS["age"](rest))


def _is_alone(parts: dict[str, Any], i: int) -> bool:
    """Whether both neighbours of a label were read."""
    return all(list(parts.values())[max(i - 1, 0) : i + 2 : 2])


def _limit(dim: str, parts: Parts, text: str) -> str:
    """The problem with a label that no year, age or order can have."""
    span, shift = parts.get(dim), int(dim == "order")
    low, high = LABELS.get("parity" if shift else dim, LABELS["age"])
    bounds = {*span} - {BELOW, ABOVE} if span and proper(span) else ()
    if not span or all(low <= bound - shift <= high for bound in bounds):
        return ""
    if dim == "age" and span.first in _DAY_NUMBERS:
        return _date_cure(text)
    cure = f"Correct it, or say what it means with relabel={{{text!r}: ...}}."
    if span.first == 0 and shift:
        cure = "If it counts earlier births, name the column with parity=."
    return f"is outside the limits for {dim}, {low + shift} to {high + shift}. {cure}"


def _date_cure(text: str) -> str:
    return (
        "is a date, probably an age group such as 10-14 that a spreadsheet turned into one. Say "
        f'what it was, as in relabel={{"{text}": "10-14"}}.'
    )


def _add(keys: Keys, field: Field, parts: dict[str, Any]) -> None:
    """Add what a field's labels give. A parity becomes the order of the next birth."""
    given: dict[str, dict[str, Any]] = defaultdict(dict)
    for text in field.key.labels:
        for dim, label in parts[text].items():
            given[dim][text] = label
    for dim, labels in given.items():
        key = field.key.mapped(labels.get)
        if dim == "meaning":
            keys.meaning = keys.meaning.pair(key).mapped(lambda pair: _together(*pair))
        elif dim == "extra":
            name, role = (field.name, "own") if field.role == "own" else ("", "extra")
            keys.others.append(Field(name, key.mapped(lambda t: t or ""), "across", role=role))
        else:
            keys.origins.setdefault(dim, field)
            if dim in ("order", "parity"):
                key, dim = key.mapped(lambda span, d=dim: _as_order(span, d)), "order"  # type: ignore[misc]
            keys.dims[dim] = _joined(keys, dim, key, field) if dim in keys.dims else key


def _as_order(span: Any, dim: str) -> Span | None:
    if not proper(span):
        return span
    shift = int(dim == "parity")
    return Span(max(span.first + shift, 1), min(span.last + shift, ABOVE))


def _together(outer: Meaning, inner: Meaning | None) -> Meaning:
    """Two meanings of one cell. The inner one counts, but births under "rates" are rates."""
    rates = inner and is_count(inner.variable) and outer.variable in ("asfr", "intensity")
    return outer.over(inner or outer) if rates or not inner else inner.over(outer)


def _joined(keys: Keys, dim: str, key: Key, field: Field) -> Key:
    """Two fields of one dimension: groups and their parts, or groups and their starts."""
    first = keys.dims[dim]
    twins = first.settles(key) and key.settles(first)

    def finer(pair: tuple[Any, Any]) -> Any:
        one, other = sorted(pair, key=lambda x: x is None or x in (TOTAL, "total"))
        if other in (None, TOTAL, "total", one):
            return one or other
        if dim in READERS and (one.holds(other) or other.holds(one)):
            return one if one.holds(other) == twins else other
        if dim == "sex":
            return other
        raise FertError(
            f"{keys.frame.sheet.name}: a cell has different labels of {dim}, such as {one} and "
            f"{other}, and one is in {keys.frame.position(field)}. Name the right column with "
            f"{dim}=, or choose one of the tables that stand side by side with columns=."
        )

    return first.pair(key).mapped(finer)


def read_triangles(frame: Frame, field: Field) -> Key:
    """The Lexis triangle of each cell."""
    names = {short: name for name in TRIANGLES for short in (name, name[0], f"t{name[0]}")}
    for text in field.key.labels:
        if text.lower() not in names:
            raise FertError(f'{frame.where(field, text)} is not "lower" or "upper". Use relabel=.')
    return field.key.mapped(lambda text: names[text.lower()])
