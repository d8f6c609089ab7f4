"""Birth orders: totals, open classes and births of unknown order."""

from dataclasses import replace

import numpy as np

from xfert.errors import FertError
from xfert.io.tables.blocks import Block
from xfert.io.tables.classes import check_totals, finest
from xfert.io.tables.labels import ABOVE, TOTAL, UNKNOWN, Span
from xfert.io.tables.options import Log, Options
from xfert.schema import BY_PARITY

_ADDITIVE = ("births", "asfr", "exposure", "women", "tfr", "ccf")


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
        found.append(block.without("order", block.pick("order", [TOTAL])[..., 0], stem))
    classes = _classes(block)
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
    unknown = block.pick("order", [UNKNOWN])[..., 0]
    if options.unknown == "keep" and UNKNOWN in block.axes["order"]:
        found.append(block.without("order", unknown, f"{stem}_unknown_order"))
    elif (unknown > 0).any() and stem in _ADDITIVE:
        parts = _spread(block, parts, unknown)
        log.assumed.append(f"{stem} of unknown order are spread in proportion")
    if by_order == stem:
        found = [other for other in found if other.name != stem]
    return [*found, replace(block.with_axis("order", classes, parts), name=by_order)]


def adds_up(blocks: list[Block]) -> bool:
    """Whether these are a total and its orders, with births of unknown age, and agree exactly."""
    if len(blocks) != 2 or "order" not in blocks[1].axes or "unknown" in blocks[0].name:
        return False
    difference = np.nan_to_num(blocks[1].along("order").sum(-1) - blocks[0].values)
    return UNKNOWN in blocks[0].axes.get("age", []) and bool(np.abs(difference).max() < 1e-6)


def _classes(block: Block) -> list[Span]:
    """The finest orders, or a wider open class if some populations have only that."""
    classes = finest(block, "order")
    for span in sorted(
        (s for s in block.axes["order"] if s.last == ABOVE and s != TOTAL), reverse=True
    ):
        inside = [other for other in classes if span.holds(other)]
        if inside:
            given = ~np.isnan(block.pick("order", [span])[..., 0])
            if (
                inside[-1].last != ABOVE
                or (given & np.isnan(block.pick("order", inside)).all(-1)).any()
            ):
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


def _spread(block: Block, parts: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Share out the unknown as the known are, or, at an age with none known, as all ages are."""
    weights = np.nan_to_num(parts)
    if "age" in block.axes:
        overall = weights.sum(axis=block.axis("age"), keepdims=True)
        weights = np.where(weights.sum(-1, keepdims=True) > 0, weights, overall)
    known = weights.sum(-1, keepdims=True)
    stated = block.pick("order", [TOTAL]) - unknown[..., None]
    known = np.where(np.isnan(parts).any(-1, keepdims=True), np.fmax(known, stated), known)
    extra = np.nan_to_num(unknown)[..., None]
    # Where no birth has a known order, the orders are missing, not zero.
    return parts + np.where(extra > 0, extra * weights / np.where(known > 0, known, np.nan), 0)
