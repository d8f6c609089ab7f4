"""From blocks with a table's own labels to arrays in xfert's data model."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xfert.errors import FertError
from xfert.io.tables.blocks import Block
from xfert.io.tables.classes import compare, nominal
from xfert.io.tables.labels import ABOVE, BELOW, READERS, TOTAL, UNKNOWN, Span, is_total
from xfert.io.tables.names import is_count
from xfert.io.tables.options import Log
from xfert.schema import TRIANGLES


def settle_sex(block: Block, log: Log) -> Block:
    """Keep the women of a population, and the children of both sexes among births."""
    if "sex" not in block.axes:
        return block
    held, births = block.axes["sex"], block.name.startswith("births")
    if births and "total" not in held and {"male", "female"} <= set(held):
        return block.without("sex", block.along("sex").sum(-1))
    people = block.name.startswith(("women", "exposure"))
    choices = ["female"] if people else ["total", "female"] if births else ["female", "total"]
    chosen = next((sex for sex in choices if sex in held), None)
    if chosen is None:
        raise FertError(
            f"{block.source} has {block.name} only for sex {held[:4]}. Export "
            f"{'the females' if people else 'both sexes'}, or give their label with relabel=."
        )
    if births and chosen == "female":
        log.assumed.append('sex "female" is that of the mothers, so these are all births')
    return block.without("sex", block.pick("sex", [chosen])[..., 0])


def drop_totals(block: Block, counts: bool, log: Log) -> Block:
    """Check and drop the totals over years and, where there are `counts` to add up, regions."""
    for dim, labels in block.axes.items():
        if dim in ("age", "order", "triangle"):
            continue
        totals = [
            x
            for x in labels
            if (x in (TOTAL, UNKNOWN) if dim in READERS else counts and is_total(x))
        ]
        rest = [label for label in labels if label not in totals]
        if totals and not rest and dim in READERS:
            raise FertError(f"{block.source} has no {dim} but the total. Export it by {dim}.")
        if totals and rest:
            if is_count(block.name):
                given = block.pick(dim, totals[:1])[..., 0]
                compare(block, dim, str(totals[0]), block.pick(dim, rest), given, log)
            log.ignored.append(f"{dim} {str(totals[0])!r}")
            block = block.with_axis(dim, rest, block.pick(dim, rest))
    return block


def settle_years(block: Block, declared: bool, log: Log) -> Block:
    """Sort the years, and give each period its true last year: 1950-1955 ends with 1954."""
    for dim in set(block.axes) & {"period", "cohort", "duration", "interval"}:
        spans = sorted(block.axes[dim])
        if dim in ("duration", "interval"):
            block = block.with_axis(dim, spans, block.pick(dim, spans))
            continue
        kept = [span for span in spans if not any(span.holds(other) for other in spans)]
        for span in (span for span in spans if span not in kept):
            inside = [other for other in kept if span.holds(other)]
            if sum(last - first + 1 for first, last in inside) < span.last - span.first:
                raise FertError(
                    f"{block.source}: {dim} {span} overlaps {inside[0]}. Drop one with ignore=."
                )
            log.ignored.append(f"{dim} {span}")
        shared = any(one.last == other.first for one, other in pairwise(kept))
        fives = not declared and all((last - first) % 5 == 0 for first, last in kept)
        years = [Span(a, max(a, b - 1)) if shared or fives else Span(a, b) for a, b in kept]
        for one, other in pairwise(years):
            if other.first <= one.last:
                raise FertError(
                    f"{block.source}: {dim} {one} overlaps {other}. Choose with select=."
                )
        if dim == "cohort" and any(first != last for first, last in years):
            log.assumed.append("each group of cohorts is labelled by its first year")
        block = block.with_axis(dim, years, block.pick(dim, kept))
    return block


def to_array(block: Block) -> xr.DataArray:
    """The block with xfert's dimensions and coordinates."""
    if "triangle" in block.axes:
        block = block.with_axis("triangle", TRIANGLES, block.pick("triangle", TRIANGLES))
    coords: dict[str, Any] = {}
    for dim, labels in block.axes.items():
        if dim == "order":
            coords["parity"] = [span.first - 1 for span in labels]
            if labels[-1].last == ABOVE:
                coords["parity_open"] = ("parity", [span.last == ABOVE for span in labels])
        elif dim in READERS:
            spans = nominal(labels)
            coords[dim] = [span.first for span in spans]
            widths = [last - first + 1 for first, last in spans]
            if dim in ("age", "period") and max(widths) > 1:
                coords[f"{dim}_width"] = (dim, widths)
            opened = [span.first == BELOW or span.last == ABOVE for span in labels]
            if dim == "age" and any(opened):
                coords["age_open"] = (dim, opened)
        else:
            coords[dim] = as_labels(labels)
    dims = ["parity" if dim == "order" else dim for dim in block.axes]
    return xr.DataArray(
        np.ascontiguousarray(block.values).reshape(block.values.shape), coords, dims, block.name
    )


def as_labels(texts: list[str]) -> np.ndarray:
    """Numbers if all the texts are numbers that would be written back the same way."""
    for kind in (int, float):
        try:
            numbers = [kind(text) for text in texts]
        except ValueError:
            continue
        if [str(n).removesuffix(".0") for n in numbers] == texts and all(
            abs(n) < 2**62 for n in numbers
        ):
            return np.array(numbers)
    return np.array(texts)
