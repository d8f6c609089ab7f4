"""What each field of a frame holds, told by its values first and by its name second."""

import re
from dataclasses import dataclass, replace
from dataclasses import field as default
from typing import Any

from xfert.errors import FertError
from xfert.io.tables import labels
from xfert.io.tables.frame import Field, Frame
from xfert.io.tables.labels import READERS, Span, is_age, is_year, read_age, read_order, read_sex
from xfert.io.tables.names import DIMENSION_ROLES, VALUE_NAMES, Meaning, Said, read_label, role_of
from xfert.io.tables.options import Log, Options, same
from xfert.io.tables.words import says, words

#: A larger number is an age.
_HIGHEST_ORDER = 12
_TIMES = ("period", "cohort")
#: Names such as asfr1519 end in an age group, not a year.
_PACKED = re.compile("|".join(rf"(?<=\D)({a})({a + 4})$" for a in range(10, 55, 5)))


@dataclass
class Plan:
    """The dimensions that a field's labels belong to. One label can hold several."""

    field: Field
    said: dict[str, Said]
    time: str | None = None
    #: The dimension of its other numbers, such as "age" or "order".
    number: str | None = None
    sexes: bool = False
    variables: bool = False
    #: Ages that are known only by their numbers, each with the words around it.
    run: dict[str, tuple[Span, str]] = default(default_factory=dict)

    @property
    def across(self) -> bool:
        return self.field.axis == "across"

    @property
    def holds(self) -> list[str]:
        found = (self.time, self.number, self.sexes and "sex", self.variables and "variables")
        return [name for name in found if name]

    @property
    def rests(self) -> list[str]:
        return [said.rest for said in self.said.values() if said.rest and not said.other]


def plan_fields(frame: Frame, options: Options, log: Log) -> list[Plan]:
    """A plan for each field. Those that hold nothing known tell populations apart."""
    lines = [Plan(f, _read_labels(f, options)) for f in frame.fields if f.axis in ("page", "sheet")]
    fields = _without_twins([f for f in frame.fields if f.axis in ("down", "across")])
    plans = [Plan(field, _read_labels(field, options)) for field in fields]
    hints = [role_of(t) for p in plans if p.across for t in (p.field.name, *p.said)]
    for plan in plans:
        hints.append(_by_name(plan, plans, frame, options))
    free = [plan for plan in plans if plan.field.role in (None, "variable", "unit")]
    if options.across not in (None, *READERS):
        _name_across(free, str(options.across), log)
        free = [plan for plan in free if plan.field.role != "own"]
    named = [hint for hint in (options.across, *hints) if hint]
    for plan in sorted(free, key=lambda p: -sum(map(is_year, p.said))):
        plan.time = _time(plan, plans, named, frame)
    for plan in sorted(free, key=lambda p: -sum(map(is_age, p.rests))):
        plan.number = _number(plan, plans, named, frame)
    if not any(plan.number == "age" for plan in plans):
        for plan in (plan for plan in free if not _of_others(plan, frame)):
            if not plan.number and (run := labels.ages_in_run(plan.rests)):
                plan.number, plan.run = "age", run
                log.assumed.append(f"labels such as {next(iter(run))!r} are ages")
                break
    for plan in free:
        _by_words(plan)
        if plan.across and options.across in plan.holds:
            log.used.append("across")
    return plans + [_page_plan(plan, plans) for plan in lines]


def _page_plan(plan: Plan, plans: list[Plan]) -> Plan:
    """A line such as "Age: 25" gives a dimension that the table lacks, and else only describes."""
    (text,), role = plan.field.key.labels, plan.field.role
    taken = {name for other in plans for name in (*other.holds, other.field.role)}
    tests: dict[str, Any] = {"period": is_year, "age": is_age, "sex": read_sex, "order": read_order}
    named = plan.field.name == "sheet"
    dim = next((d for d, test in tests.items() if (d == role or named) and test(text)), None)
    if dim and dim not in taken and not (dim == "order" and named):
        plan.time, plan.sexes = "period" if dim == "period" else None, dim == "sex"
        plan.number = dim if dim in ("age", "order") else None
    elif role != "country" or role in taken:
        plan.field = replace(plan.field, role=None)
    return plan


def _read_labels(field: Field, options: Options) -> dict[str, Said]:
    """The parts of each label, as the user named it or else as it reads."""
    if field.role in ("country", "extra", "about") or len(field.key.labels) > 5000:
        return {}
    packed = sum(bool(_PACKED.search(text)) for text in field.key.labels) > 2
    found = {}
    for text in field.key.labels:
        grouped = _PACKED.sub(lambda m: f" {m[0][:2]}-{m[0][2:]}", text) if packed else text
        said = read_label(grouped)
        stated, given = said.meaning or Meaning(), options.named(text)
        replaced = (stated.variable or ("women" if said.sex else "")) in options.names
        if given in VALUE_NAMES and field.axis == "across":
            timing = stated.timing or ("start" if given == "women" else None)
            said = Said(Meaning("" if given == "value" else given, stated.per, timing))
        elif replaced and field.axis == "across":
            said = replace(said, other=not (said.rest and said.understood))
        elif role_of(text) in DIMENSION_ROLES and field.role not in READERS:
            said = Said()
        found[text] = said
    return found


def _without_twins(fields: list[Field]) -> list[Field]:
    """Of a code and a label for the same thing, keep the one that reads better."""

    def merit(field: Field) -> tuple[float, bool, int]:
        texts = field.key.labels[:400]
        read = READERS.get(str(field.role), lambda t: any(w.means - {"number"} for w in words(t)))
        spans = [span for text in texts if isinstance(span := read(text), Span)]
        share = sum(bool(read(text)) for text in texts) / len(texts)
        worded = not (field.coded or says(field.name, "code"))
        return share, worded, sum(span.width > 1 for span in spans)

    found = []
    for field in fields:
        if field.role in (*READERS, "sex", "variable", "unit", "multiplier", "lexis"):
            best = max((other for other in fields if other.role == field.role), key=merit)
            spelt = field.name != best.name and same(field.name, best.name)
            if spelt or merit(field)[:2] < merit(best)[:2]:
                field = replace(field, role="extra")
        found.append(field)
    return found


def _by_name(plan: Plan, plans: list[Plan], frame: Frame, options: Options) -> str | None:
    """Follow a field's name, unless its labels belie it: then it names what runs across."""
    field, role = plan.field, plan.field.role
    if role == "birth_year":
        roles = {other.field.role for other in plans}
        dated = any(other.across and any(map(is_year, other.said)) for other in plans)
        if not (dated or roles & {*_TIMES}):
            raise FertError(
                f"{frame.where(field, field.key.labels[0])} could be the child's year of birth or "
                f"the mother's. Pass period={field.name!r} or cohort={field.name!r}."
            )
        role = "period" if "cohort" in roles else "cohort"
    if role in READERS and not options.named(field.name):
        known = [s.year if role in _TIMES else READERS[role](s.rest) for s in plan.said.values()]
        other = len(plan.said) == 1 and not re.search(r"\d", field.key.labels[0])
        other |= any(said.understood for said in plan.said.values())
        if other and not any(known) and not any(map(READERS[role], plan.said)):
            plan.field = replace(field, role=None, name="")
            return role
    plan.time = role if role in _TIMES else None
    plan.number = role if role in READERS and role not in _TIMES else None
    plan.sexes = role == "sex"
    if role == "age" and 2 * sum(map(bool, map(read_age, plan.rests))) < len(plan.rests):
        plan.run = labels.ages_in_run(plan.rests)
    return None


def _name_across(plans: list[Plan], name: str, log: Log) -> None:
    """Give the user's name to the row of headings that says nothing known, or else to the last."""
    levels = [plan for plan in plans if plan.across]
    strange = [p for p in levels if any(s.rest and not s.understood for s in p.said.values())]
    for plan in (strange or levels)[-1:]:
        plan.variables = all(said.meaning for said in plan.said.values())
        plan.field = replace(plan.field, name=name, role="own")
        log.used.append("across")


def _time(plan: Plan, plans: list[Plan], hints: list[str], frame: Frame) -> str | None:
    years = sum(bool(said.year) for said in plan.said.values() if not said.other)
    across, taken = plan.across, {other.time for other in plans}
    sure = any(said.year and not said.rest for said in plan.said.values())
    if not (years and ((across and sure) or 2 * years >= len(plan.said)) and (sure or years > 1)):
        return None
    if not (across or sure) and (plan.field.place or 0) > frame.columns[0]:
        return None
    if not across or years < 2 or not any(map(is_year, plan.said)):
        hinted = next((hint for hint in hints if across and hint in _TIMES), "period")
        return None if "period" in taken else hinted
    if "birth_year" in hints and not {*hints, *taken} & {*_TIMES}:
        raise FertError(
            f"{frame.where(plan.field, plan.field.key.labels[0])} could be the children's year of "
            'birth or the mothers\'. Pass across="period" or across="cohort".'
        )
    return next((dim for dim in (*hints, *_TIMES) if dim in _TIMES and dim not in taken), None)


def _of_others(plan: Plan, frame: Frame) -> bool:
    """Whether a field's name or the title says that its numbers are not the mothers' ages."""
    titled = says(frame.title, "father") and not says(frame.title, "age", "mother")
    return titled or says(plan.field.name, "father", "event", "classes", "region", "code")


def _number(plan: Plan, plans: list[Plan], hints: list[str], frame: Frame) -> str | None:
    """Whether a field's numbers are ages, birth orders, or neither."""
    across, taken = plan.across, {other.number for other in plans}
    taken |= {"order", "parity"} if taken & {"order", "parity"} else set()
    ages = {t: span for t in plan.rests if is_age(t) and (span := read_age(t))}
    orders = {
        t: s for t in plan.rests if (s := read_order(t)) and labels.proper(s) and s.first <= 40
    }
    bare = all(text.isdigit() and text in plan.said for text in (*ages, *orders))
    if not (ages or orders) or _of_others(plan, frame):
        return None
    for dim in hints if across else ():
        fits = orders if dim in ("order", "parity") else ages
        small = min((span.first for span in fits.values()), default=99) <= _HIGHEST_ORDER
        if dim in {*READERS} - {*_TIMES} - taken and (small or (fits and dim == "age")):
            return dim
    if any(span.first > _HIGHEST_ORDER for span in ages.values()):
        levels = [other.field.axis for other in plans if other.number == "age"]
        codes = bare and 0 < min(ages.values()).first < 10
        run = labels.is_run(list(ages.values()), 2) and not codes
        most = len(ages) > len(plan.rests) / 2 and not bare
        if "age" in taken:
            return "age" if across and set(levels) == {"across"} else None
        return "age" if across or run or most else None
    if not orders or "order" in taken:
        return None
    above = "\n".join([frame.title, *(t for p in plans if p.across for t in p.said)])
    low = min(orders.values()).first
    worded = any(says(text, "child", "births", "order", "parity") for text in orders)
    titled = [dim for dim in ("parity", "order") if low <= 2 and says(above, dim)]
    if not across and not (worded or (titled and not plan.field.name and len(orders) > 1)):
        return None
    if not (titled or worded) and (bare or says(above, "classes")):
        raise FertError(
            f"{frame.where(plan.field, plan.field.key.labels[0])} and the headings beside it could "
            'count anything. Pass across="order" if they are birth orders, across="parity" if '
            "they count earlier births, or another name."
        )
    counted = low == 0 or any(says(text, "parity") for text in orders)
    return "parity" if counted else titled[0] if titled and not worded else "order"


def _by_words(plan: Plan) -> None:
    """Whether a field's labels name sexes, or what the values are."""
    saids = {text: said for text, said in plan.said.items() if text and not labels.is_total(text)}
    named = [said for said in saids.values() if said.meaning or said.other]
    sexed = [text for text, said in saids.items() if said.sex]
    male, counted = any(saids[text].sex == "male" for text in sexed), plan.time or plan.number
    # Beside other things than men, "Women" is a variable.
    for text in sexed if not male and len(sexed) < len(saids) and (named or plan.number) else ():
        said, meaning = saids[text], saids[text].meaning or Meaning()
        if said.sex == "female" and not (meaning.variable or said.rest):
            plan.said[text] = replace(said, meaning=replace(meaning, variable="women"))
            named.append(said)
    clean = any(said.meaning and (said.understood or len(saids) > 1) for said in named)
    many = 2 * len(named) >= len(saids) or bool(counted)
    if plan.across and not many:
        # "Foreign population" among regions is one of them, and beside "Births" something else.
        named = [said for said in named if said.understood]
        loose = [text for text, said in saids.items() if said.meaning and not said.understood]
        plan.said |= dict.fromkeys(loose if named else (), Said(other=True))
    plan.variables = bool(named and (plan.across or plan.field.role or (clean and many)))
    # A lone "f" is more likely a flag, and "M" among other codes a region.
    spelt = [text for text in sexed if len(text) > 2]
    every = all(text in sexed or read_age(text) == labels.UNKNOWN for text in saids)
    most = spelt and (plan.across or plan.variables or 2 * len(sexed) > len(saids) > 1)
    sure = every and (male or any(map(read_sex, spelt)))
    plan.sexes = bool(most or sure) and not says(plan.field.name, "region")
