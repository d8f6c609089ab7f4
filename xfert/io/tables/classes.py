"""Choosing, among the ages or orders of a table, those that count each birth once."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from xfert.errors import FertError
from xfert.io.tables.blocks import Block
from xfert.io.tables.labels import ABOVE, BELOW, TOTAL, UNKNOWN, Span
from xfert.io.tables.names import is_count
from xfert.io.tables.options import Log

#: Parts may fall short of their total by this share, as when the outermost ages are left out.
_SHORTFALL = 0.02
#: They may pass it by this share, and by this many each, from rounding.
_EXCESS, _ROUNDING = 0.005, 2.0


def finest(block: Block, dim: str, spans: Sequence[Span] | None = None) -> list[Span]:
    """The classes that hold no other, in rising order. The rest are totals of these."""
    spans = [s for s in block.axes[dim] if s not in (TOTAL, UNKNOWN)] if spans is None else spans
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
    closed = [span for span in spans if span.first != BELOW and span.last != ABOVE] or [Span(0, 0)]
    young, old = (span.last - span.first for span in (closed[0], closed[-1]))
    return [
        Span(max(0, last - young), last)
        if first == BELOW
        else Span(first, first + old if last == ABOVE else last)
        for first, last in spans
    ]


def check_totals(block: Block, dim: str, parts: Sequence[Span], log: Log) -> None:
    """Compare each total and subtotal with the `parts` that it holds."""
    widths = dict(zip(parts, (last - first + 1 for first, last in nominal(parts)), strict=True))
    for total in block.axes[dim]:
        inside = [span for span in parts if total.holds(span)]
        if not inside or total in parts:
            continue
        values = block.pick(dim, inside)
        given = block.pick(dim, [total])[..., 0]
        if dim == "age" and not is_count(block.name) and block.name != "asfr_share":
            # A rate for several ages is their sum, like the TFR, or else a mean of them.
            mean = (given <= np.fmax.reduce(values, -1) * 1.01) & (
                given >= np.fmin.reduce(values, -1) * 0.99
            )
            given = np.where(mean | (given < 0.001), np.nan, given)
            values = values * np.array([widths[span] for span in inside])
        elif total == TOTAL:
            given = given - np.nan_to_num(block.pick(dim, [UNKNOWN])[..., 0])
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
        log.doubts.append(
            f"{block.place(dim, i)}: {block.name} by {dim} add up to {added.ravel()[i]:.10g}, but "
            f"the table gives {total.ravel()[i]:.10g} for {dim} {label!r}{net}{more}. The "
            "parts are kept as they are: check them against the source."
        )
