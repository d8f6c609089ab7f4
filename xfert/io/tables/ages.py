"""Ages: groups and totals, open ends, holes, and births at an unknown age."""

from itertools import pairwise

import numpy as np

from xfert.errors import FertError
from xfert.io.tables.blocks import Block, not_by_age
from xfert.io.tables.classes import check_totals, finest, nominal
from xfert.io.tables.labels import ABOVE, BELOW, TOTAL, UNKNOWN, Span
from xfert.io.tables.names import is_count
from xfert.io.tables.options import Log, Options
from xfert.schema import CORE_AGES, VARIABLES


def settle_ages(block: Block, options: Options, declared: bool, log: Log) -> list[Block]:
    """The variable at ages that follow one another, and apart from it any of unknown age."""
    spans = [s for s in block.axes.get("age", []) if s not in (TOTAL, UNKNOWN)]
    if not spans:
        if block.name in VARIABLES and "age" in VARIABLES[block.name].dims:
            raise FertError(not_by_age(block))
        total = block.pick("age", [TOTAL])[..., 0] if "age" in block.axes else None
        return [block if total is None else block.without("age", total)]
    if not declared:
        block = _as_groups(block, spans, options.age_width, log)
    classes = _classes(block, options.age_width)
    check_totals(block, "age", classes, log)
    values = _with_coarser(block, classes, log)
    found = []
    unknown = block.pick("age", [UNKNOWN])
    if options.unknown == "keep" and UNKNOWN in block.axes["age"]:
        found.append(block.without("age", unknown[..., 0], f"{block.name}_unknown_age"))
    elif (unknown > 0).any() and is_count(block.name):
        known = np.nansum(values, -1, keepdims=True)
        stated = block.pick("age", [TOTAL]) - unknown
        known = np.where(np.isnan(values).any(-1, keepdims=True), np.fmax(known, stated), known)
        share = unknown / np.where(known > 0, known, np.nan)
        values = values * (1 + np.where(unknown > 0, share, 0))
        log.assumed.append(
            f"{block.name.partition('_')[0]} of unknown age are spread in proportion"
        )
    block = block.with_axis("age", classes, values)
    return [_without_holes(block if declared else _with_open_ends(block, log)), *found]


def _as_groups(block: Block, spans: list[Span], width: int | None, log: Log) -> Block:
    """Read 15, 20, 25 and 15-20, 20-25 as the groups 15-19, 20-24."""
    closed = sorted(s for s in spans if s.first != BELOW and s.last != ABOVE)
    steps = {other.first - one.first for one, other in pairwise(closed)}
    changed = {}
    if all(s.first == s.last for s in closed):
        if width is None and len(closed) > 2 and steps == {5}:
            if closed[0].first % 5:
                raise FertError(
                    f"{block.source}: the ages {closed[0]}, {closed[1]}, ... could be the "
                    "starts of groups or their middles. Pass age_width=5 for starts, or name the "
                    'groups, as in relabel={"17": "15-19", ...}.'
                )
            width = 5
            log.assumed.append("ages five years apart are the starts of five-year groups")
        if width and min(steps, default=width) >= width:
            changed = {s: Span(s.first, s.first + width - 1) for s in closed}
    elif len(closed) > 1 and all(one.last == other.first for one, other in pairwise(closed)):
        changed = {s: Span(s.first, max(s.first, s.last - 1)) for s in closed}
    # "Over 45" after 40-44 can only mean 45 and over.
    if closed and (closed[-1].last > closed[-1].first or changed):
        after = max(changed.get(s, s).last for s in closed) + 1
        changed[Span(after + 1, ABOVE)] = Span(after + (Span(after, ABOVE) in spans), ABOVE)
    elif not closed and len(spans) > 2:
        raise FertError(
            f"{block.source}: the ages {[str(s) for s in spans[:4]]} are all open. Name the "
            'groups, as in relabel={"20-": "20-24", ...}.'
        )
    return block.with_axis(
        "age", [changed.get(s, s) for s in block.axes["age"]], block.along("age")
    )


def _classes(block: Block, width: int | None) -> list[Span]:
    spans = [s for s in block.axes["age"] if s not in (TOTAL, UNKNOWN)]
    if width is not None:
        wanted = [s for s in spans if s.last - s.first + 1 == width]
        if not wanted:
            raise FertError(
                f"{block.source} has no age groups of {width} years. Leave out age_width, and use "
                "ds.fert.group_ages() or ds.fert.split_ages() afterwards."
            )
        spans = [s for s in spans if not any(group.holds(s) for group in wanted)]
    while True:
        classes = finest(block, "age", spans)
        # A group stands in for finer ages that make up only part of it, as 15-17 is of 15-19.
        for group in sorted(set(spans) - set(classes), key=lambda s: s.last - s.first):
            inside = [s for s in classes if group.holds(s)]
            covered = sum(s.last - s.first + 1 for s in inside)
            if covered <= group.last - group.first < 5 or _is_end_group(group, inside):
                spans = [s for s in spans if not group.holds(s)]
                break
        else:
            return classes


def _is_end_group(group: Span, inside: list[Span]) -> bool:
    """Whether `group` is open, like "under 20", and the ages inside leave out 15-49 ages of it."""
    if (group.first == BELOW) == (group.last == ABOVE) or len(inside) > 3:
        return False
    first, last = max(group.first, CORE_AGES[0]), min(group.last, CORE_AGES[1])
    return any(not any(s.first <= age <= s.last for s in inside) for age in range(first, last + 1))


def _with_coarser(block: Block, classes: list[Span], log: Log) -> np.ndarray:
    """The values at `classes`. Says where a population has only wider groups."""
    values = block.pick("age", classes)
    for group in sorted(set(block.axes["age"]) - {*classes, TOTAL}, key=lambda s: s.last - s.first):
        inside = [i for i, span in enumerate(classes) if group.holds(span)]
        given = block.pick("age", [group])[..., 0]
        only = ~np.isnan(given) & np.isnan(values[..., inside]).all(-1)
        if not inside or not only.any():
            continue
        if group.last < CORE_AGES[0] or group.first > CORE_AGES[1]:
            # Missing would count as zero here, so the births go to the age nearest 15-49.
            i = inside[0] if group.first > CORE_AGES[1] else inside[-1]
            years = 1 if is_count(block.name) or ABOVE in group or BELOW in group else len(inside)
            values[..., i] = np.where(only, given * years, values[..., i])
        else:
            log.assumed.append(
                "where the table has only wider age groups the finer ages are missing "
                "(age_width= reads the groups)"
            )
    return values


def _with_open_ends(block: Block, log: Log) -> Block:
    """Beside single years, make an outer group such as 10-14 an open age, so all are single."""
    spans = list(block.axes["age"])
    groups = [i for i, span in enumerate(nominal(spans)) if span.last > span.first]
    outer = [i for i in groups if spans[i].last < CORE_AGES[0] or spans[i].first > CORE_AGES[1]]
    if not groups or groups != outer or len(spans) < 5 or set(groups) - {0, len(spans) - 1}:
        return block
    values = block.along("age").copy()
    for i in groups:
        old, years = spans[i], spans[i].last - spans[i].first + 1
        spans[i] = Span(old.first, ABOVE) if i else Span(BELOW, old.last)
        # The group's share of the TFR is kept: all its births, over one year's women.
        if block.name.startswith(("exposure", "women")):
            values[..., i] /= years
        elif block.name.startswith(("asfr", "intensity")) and block.name != "asfr_share":
            values[..., i] *= years
        log.assumed.append(f"ages {old} count as the open age {old.first if i else old.last}")
    return block.with_axis("age", spans, values)


def _without_holes(block: Block) -> Block:
    """Add the ages that the table skips, as missing values."""
    spans = block.axes["age"]
    whole = spans[:1]
    for one, other, usual in zip(spans, spans[1:], nominal(spans), strict=False):
        gap, width = other.first - one.last - 1, usual.last - usual.first + 1
        step = gap if gap % width else width
        whole += [Span(a, a + step - 1) for a in range(one.last + 1, other.first, step)] + [other]
    return block if whole == spans else block.with_axis("age", whole, block.pick("age", whole))
