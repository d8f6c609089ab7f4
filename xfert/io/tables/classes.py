"""The ages and orders that count each birth once: totals, open ends, holes and unknowns."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from xfert.errors import FertError
from xfert.io.tables.blocks import Block
from xfert.io.tables.labels import ABOVE, BELOW, TOTAL, UNKNOWN, Span
from xfert.io.tables.names import is_count
from xfert.io.tables.options import Log, Options
from xfert.schema import BY_PARITY, REPRODUCTIVE_AGES

#: Parts may fall short of their total by this share, as when the outermost ages are left out.
_SHORTFALL = 0.02
#: They may pass it by this share, and by this many each, from rounding.
_EXCESS, _ROUNDING = 0.005, 2.0

_ADDITIVE = ("births", "asfr", "exposure", "women", "tfr", "ccf")


def settle_ages(block: Block, options: Options, declared: bool, log: Log) -> list[Block]:
    """The variable at ages that follow one another, and apart from it any of unknown age."""
    if not block.spans("age"):
        return [block.without("age", block.one("age", TOTAL)) if "age" in block.axes else block]
    if not declared:
        block = _as_groups(block, options.age_width, log)
    classes = _age_classes(block, options.age_width)
    check_totals(block, "age", classes, log)
    values = _with_coarser(block, classes, log)
    values, apart = _settle_unknown(block, "age", values, block.name, options, log)
    block = block.with_axis("age", classes, values)
    zero = options.absent == "zero" and block.name.startswith(("births", "asfr"))
    return [_without_holes(block if declared else _with_open_ends(block, log), zero), *apart]


def _settle_unknown(
    block: Block, dim: str, parts: np.ndarray, name: str, options: Options, log: Log
) -> tuple[np.ndarray, list[Block]]:
    """The `parts` along `dim` with their share of the unknown, or else the unknown apart."""
    unknown = block.pick(dim, [UNKNOWN])
    if options.unknown == "keep" and UNKNOWN in block.axes[dim]:
        return parts, [block.without(dim, unknown[..., 0], f"{name}_unknown_{dim}")]
    if not ((unknown > 0).any() and (is_count(name) if dim == "age" else name in _ADDITIVE)):
        return parts, []
    log.assumed.append(f"{name.partition('_')[0]} of unknown {dim} are spread in proportion")
    weights = np.nan_to_num(parts)
    if dim == "order" and "age" in block.axes:  # An age with no known order is like all ages.
        overall = weights.sum(axis=block.axis("age"), keepdims=True)
        weights = np.where(weights.sum(-1, keepdims=True) > 0, weights, overall)
    known, stated = weights.sum(-1, keepdims=True), block.pick(dim, [TOTAL]) - unknown
    known = np.where(np.isnan(parts).any(-1, keepdims=True), np.fmax(known, stated), known)
    # Where nothing is known, the parts are missing, not zero.
    shares = unknown * weights / np.where(known > 0, known, np.nan)
    return parts + np.where(unknown > 0, shares, 0), []


def _as_groups(block: Block, width: int | None, log: Log) -> Block:
    """Read 15, 20, 25 and 15-20, 20-25 as the groups 15-19, 20-24."""
    spans = block.spans("age")
    closed = [span for span in spans if not span.open]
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
    # "Up to 20" before 20-24 can only mean under 20.
    if closed and Span(BELOW, closed[0].first) in spans:
        changed[Span(BELOW, closed[0].first)] = Span(BELOW, closed[0].first - 1)
    # "Over 45" after 40-44 can only mean 45 and over.
    if closed and (closed[-1].last > closed[-1].first or changed):
        after = max(changed.get(s, s).last for s in closed) + 1
        changed[Span(after + 1, ABOVE)] = Span(after + (Span(after, ABOVE) in spans), ABOVE)
    elif not closed and len(spans) > 2:
        raise FertError(
            f"{block.source}: the ages {[str(s) for s in spans[:4]]} are all open. Name the "
            'groups, as in relabel={"20-": "20-24", ...}.'
        )
    return replace(block, axes=block.axes | {"age": [changed.get(s, s) for s in block.axes["age"]]})


def _age_classes(block: Block, width: int | None) -> list[Span]:
    spans = block.spans("age")
    if width is not None:
        wanted = [s for s in spans if s.width == width]
        if not wanted:
            raise FertError(
                f"{block.source} has no age groups of {width} years. Leave out age_width, and use "
                "ds.fert.group_ages() or ds.fert.split_ages() afterwards."
            )
        spans = [s for s in spans if not any(group.holds(s) for group in wanted)]
    while True:
        classes = finest(block, "age", spans)
        # A group stands in for finer ages that make up only part of it, as 15-17 is of 15-19.
        for group in sorted(set(spans) - set(classes), key=lambda s: s.width):
            inside = [s for s in classes if group.holds(s)]
            if sum(s.width for s in inside) < group.width <= 5 or _is_end_group(group, inside):
                spans = [s for s in spans if not group.holds(s)]
                break
        else:
            return classes


def _is_end_group(group: Span, inside: list[Span]) -> bool:
    """Whether `group` is open, like "under 20", and the ages inside leave out 15-49 ages of it."""
    if (group.first == BELOW) == (group.last == ABOVE) or len(inside) > 3:
        return False
    first, last = max(group.first, REPRODUCTIVE_AGES[0]), min(group.last, REPRODUCTIVE_AGES[1])
    return any(not any(s.first <= age <= s.last for s in inside) for age in range(first, last + 1))


def _is_fertile(span: Span) -> bool:
    return span.last >= REPRODUCTIVE_AGES[0] and span.first <= REPRODUCTIVE_AGES[1]


def _with_coarser(block: Block, classes: list[Span], log: Log) -> np.ndarray:
    """The values at `classes`. Says where a population has only wider groups."""
    values = block.pick("age", classes)
    for group in sorted(set(block.axes["age"]) - {*classes, TOTAL}, key=lambda s: s.width):
        inside = [i for i, span in enumerate(classes) if group.holds(span)]
        given = block.one("age", group)
        only = ~np.isnan(given) & np.isnan(values[..., inside]).all(-1)
        if not inside or not only.any():
            continue
        if not _is_fertile(group):
            # Missing would count as zero here, so the births go to the age nearest 15-49.
            i = inside[0] if group.first > REPRODUCTIVE_AGES[1] else inside[-1]
            years = 1 if is_count(block.name) or group.open else len(inside)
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
    outer = [i for i in groups if not _is_fertile(spans[i])]
    if not groups or groups != outer or len(spans) < 5 or set(groups) - {0, len(spans) - 1}:
        return block
    values = block.along("age").copy()
    for i in groups:
        old, years = spans[i], spans[i].width
        spans[i] = Span(old.first, ABOVE) if i else Span(BELOW, old.last)
        # The group's share of the TFR is kept: all its births, over one year's women.
        if block.name.startswith(("exposure", "women")):
            values[..., i] /= years
        elif block.name.startswith(("asfr", "intensity")) and block.name != "asfr_share":
            values[..., i] *= years
        log.assumed.append(f"ages {old} count as the open age {old.first if i else old.last}")
    return block.with_axis("age", spans, values)


def _without_holes(block: Block, zero: bool) -> Block:
    """Add the ages that the table skips, as missing values or as zeros."""
    spans = block.axes["age"]
    whole = spans[:1]
    for one, other, typical in zip(spans, spans[1:], nominal(spans), strict=False):
        gap, width = other.first - one.last - 1, typical.width
        step = gap if gap % width else width
        whole += [Span(a, a + step - 1) for a in range(one.last + 1, other.first, step)] + [other]
    if whole == spans:
        return block
    values = block.pick("age", whole)
    seen = ~np.isnan(values).all(-1, keepdims=True)
    empty = np.array([zero and span not in spans for span in whole]) & seen
    return block.with_axis("age", whole, np.where(empty, 0, values))


def split_orders(block: Block, names: set[str], options: Options, log: Log) -> list[Block]:
    """A variable by order, and its total if the table has one. `names` are all the variables."""
    if "order" not in block.axes:
        return [block]
    stem = block.name.removesuffix("_by_order").removesuffix("_by_parity")
    by_order = BY_PARITY.get(stem, f"{stem}_by_order" if stem in ("tfr", "ccf") else block.name)
    values = block.along("order")
    most, least = np.fmax.reduce(values, -1), np.fmin.reduce(values, -1)
    # In a long table, a total is often repeated on the row of each order.
    may_repeat = block.name in ("exposure", "women") or f"{block.name}_by_order" in names
    if may_repeat and np.array_equal(most, least, equal_nan=True):
        return [block.without("order", most)]
    found = []
    if TOTAL in block.axes["order"]:
        found.append(block.without("order", block.one("order", TOTAL), stem))
    classes = _order_classes(block)
    if not classes:
        return found
    if stem in _ADDITIVE:
        check_totals(block, "order", classes, log)
    parts = block.pick("order", classes)
    for i, span in enumerate(classes):
        inside = [other for other in finest(block, "order") if span.holds(other)]
        if inside and stem in _ADDITIVE:
            added = block.pick("order", inside).sum(-1)
            parts[..., i] = np.where(np.isnan(parts[..., i]), added, parts[..., i])
    parts, apart = _settle_unknown(block, "order", parts, stem, options, log)
    found = [other for other in found + apart if other.name != by_order]
    return [*found, replace(block.with_axis("order", classes, parts), name=by_order)]


def adds_up(blocks: list[Block]) -> bool:
    """Whether these are a total and its orders, with births of unknown age, and agree exactly."""
    if len(blocks) != 2 or "order" not in blocks[1].axes or "unknown" in blocks[0].name:
        return False
    difference = np.nan_to_num(blocks[1].along("order").sum(-1) - blocks[0].values)
    return UNKNOWN in blocks[0].axes.get("age", []) and bool(np.abs(difference).max() < 1e-6)


def _order_classes(block: Block) -> list[Span]:
    """The finest orders, or a wider open class if some populations have only that."""
    classes = finest(block, "order")
    for span in (span for span in block.spans("order")[::-1] if span.last == ABOVE):
        inside = [other for other in classes if span.holds(other)]
        only = ~np.isnan(block.one("order", span)) & np.isnan(block.pick("order", inside)).all(-1)
        if inside and (inside[-1].last != ABOVE or only.any()):
            classes = [other for other in classes if other not in inside] + [span]
    if classes[-1:] == [Span(9, 9)] and len(classes) > 1 and classes[-2].last < 7:
        raise FertError(
            f"{block.source}: birth order 9 follows {classes[-2]}, so it may be a code. Pass "
            'relabel={"9": "unknown"} if it is, or else add the orders between.'
        )
    for i, span in enumerate(classes):
        if span.last not in (span.first, ABOVE):
            if classes[-1].last == ABOVE and block.name.partition("_")[0] in _ADDITIVE:
                return [*classes[:i], Span(span.first, ABOVE)]
            raise FertError(
                f"{block.source}: birth orders {span} are one class, but only the last class can "
                'hold several. If no births are above it, open it, as in relabel={"4-5": "4+"}.'
            )
    return classes


def finest(block: Block, dim: str, spans: Sequence[Span] | None = None) -> list[Span]:
    """The classes that hold no other, in rising order. The rest are totals of these."""
    spans = block.spans(dim) if spans is None else spans
    kept = sorted(span for span in spans if not any(span.holds(other) for other in spans))
    for one, other in pairwise(kept):
        if other.first <= one.last:
            raise FertError(
                f"{block.source}: {dim} {one} overlaps {dim} {other}. Correct one with relabel=, "
                "or leave it out with ignore=."
            )
    return kept


def nominal(spans: Sequence[Span]) -> list[Span]:
    """The classes with each open one as wide as its neighbour."""
    closed = [span for span in spans if not span.open] or [Span(0, 0)]
    young, old = closed[0].width - 1, closed[-1].width - 1
    spans = [Span(max(0, s.last - young), s.last) if s.first == BELOW else s for s in spans]
    return [Span(s.first, s.first + old) if s.last == ABOVE else s for s in spans]


def check_totals(block: Block, dim: str, parts: Sequence[Span], log: Log) -> None:
    """Compare each total and subtotal with the `parts` that it holds."""
    widths = dict(zip(parts, (span.width for span in nominal(parts)), strict=True))
    for total in block.axes[dim]:
        inside = [span for span in parts if total.holds(span)]
        if not inside or total in parts:
            continue
        values = block.pick(dim, inside)
        given = block.one(dim, total)
        if dim == "age" and not is_count(block.name) and block.name != "asfr_share":
            # A rate for several ages is their sum, like the TFR, or else a mean of them.
            most, least = np.fmax.reduce(values, -1), np.fmin.reduce(values, -1)
            mean = (given <= most * 1.01) & (given >= least * 0.99)
            given = np.where(mean | (given < 0.001), np.nan, given)
            values = values * np.array([widths[span] for span in inside])
        elif total == TOTAL:
            given = given - np.nan_to_num(block.one(dim, UNKNOWN))
        covered = total == TOTAL or sum(widths[s] for s in inside) > total.last - total.first
        compare(block, dim, str(total), values, given, log, whole=covered)


def compare(
    block: Block,
    dim: str,
    label: str,
    parts: np.ndarray,
    total: np.ndarray,
    log: Log,
    whole: bool = True,
) -> None:
    """Note where `parts`, along their last axis, do not make `total`."""
    added = np.nansum(parts, axis=-1)
    slack = (_ROUNDING if is_count(block.name) else 0.0005) * np.sqrt(parts.shape[-1]) * 1.5
    over = added > total * (1 + _EXCESS) + slack
    under = (added < total * (1 - _SHORTFALL) - slack) & ~np.isnan(parts).any(axis=-1) & whole
    wrong = np.flatnonzero(over | under)
    if wrong.size:
        i, more = int(wrong[0]), f" (and {wrong.size - 1} more like it)" if wrong.size > 1 else ""
        net = " less the unknown" if label == "total" and UNKNOWN in block.axes[dim] else ""
        place = ", ".join([block.source, *block.without(dim, total).place(i)])
        log.doubts.append(
            f"{place}: {block.name} by {dim} add up to {added.ravel()[i]:.10g}, but "
            f"the table gives {total.ravel()[i]:.10g} for {dim} {label!r}{net}{more}. The "
            "parts are kept as they are: check them against the source."
        )
