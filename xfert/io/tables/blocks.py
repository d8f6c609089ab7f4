"""Records on a grid whose axes still hold the table's own labels, totals and all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xfert.errors import FertError
from xfert.io.limits import check_grid
from xfert.io.tables.keys import Key
from xfert.io.tables.labels import TOTAL, UNKNOWN
from xfert.io.tables.options import Log, Options
from xfert.io.tables.records import Records, is_count
from xfert.schema import DIMENSIONS

#: Faults of one kind that a message lists before it only counts the rest.
_LISTED = 5


@dataclass(frozen=True)
class Block:
    """One variable, with a list of labels for each axis of `values`."""

    name: str
    axes: dict[str, list[Any]]
    values: np.ndarray
    source: str

    def axis(self, dim: str) -> int:
        return list(self.axes).index(dim)

    def along(self, dim: str) -> np.ndarray:
        """The values with `dim` last."""
        return np.moveaxis(self.values, self.axis(dim), -1)

    def with_axis(self, dim: str, labels: Sequence[Any], values: np.ndarray) -> "Block":
        """A block with new labels of `dim`, from values that have it last."""
        axes = {**self.axes, dim: list(labels)}
        return replace(self, axes=axes, values=np.moveaxis(values, -1, self.axis(dim)))

    def without(self, dim: str, values: np.ndarray, name: str | None = None) -> "Block":
        axes = {other: labels for other, labels in self.axes.items() if other != dim}
        return Block(name or self.name, axes, values, self.source)

    def pick(self, dim: str, labels: Sequence[Any]) -> np.ndarray:
        """The values at some labels, with `dim` last. Absent labels are missing."""
        position = {label: i for i, label in enumerate(self.axes[dim])}
        index = np.array([position.get(label, -1) for label in labels], np.int64)
        return np.where(index >= 0, self.along(dim)[..., index], np.nan)

    def place(self, dim: str, flat: int) -> str:
        """The labels of one series along `dim`, for a message."""
        others = {other: labels for other, labels in self.axes.items() if other != dim}
        index = np.unravel_index(flat, [len(labels) for labels in others.values()])
        named = [f"{d} {labels[i]}" for (d, labels), i in zip(others.items(), index, strict=True)]
        return ", ".join([self.source, *named])


def to_block(name: str, parts: Sequence[Records], options: Options, log: Log) -> Block:
    """Put the records of one variable, from one table or several, on a grid."""
    keys = _joined_keys(name, parts)
    source = " and ".join(dict.fromkeys(part.sheet.name for part in parts))
    sizes = {dim: len(key.labels) for dim, key in keys.items()}
    check_grid(sizes, source)
    values = np.concatenate([_scaled(part) for part in parts])
    flat = np.zeros(len(values), np.int64)
    for key in keys.values():
        flat = flat * len(key.labels) + key.index
    grid = np.full(list(sizes.values()), np.nan)
    known = np.flatnonzero(~np.isnan(values))[::-1]
    grid.ravel()[flat[known]] = values[known]
    block = Block(name, {dim: key.labels for dim, key in keys.items()}, grid, source)
    _find_duplicates(parts, flat, values, block, log)
    negative = np.flatnonzero(values < 0)
    _report(
        log,
        [f"{_where(parts, i)}: {name} cannot be negative. Correct it." for i in negative[:_LISTED]],
        len(negative),
    )
    dashes = np.concatenate([part.dashes for part in parts])
    if options.dash is None and dashes.any():
        _settle_dashes(block, parts, flat, dashes, log)
    return block


def _scaled(part: Records) -> np.ndarray:
    per = part.meaning.per or 1
    return part.values / per if per >= 1 else part.values * (1 / per)


def _joined_keys(name: str, parts: Sequence[Records]) -> dict[str, Key]:
    dims = list(dict.fromkeys(dim for part in parts for dim in part.keys))
    rank = {dim: i for i, dim in enumerate(DIMENSIONS)} | {"order": DIMENSIONS.index("parity")}
    joined = {}
    for dim in sorted(dims, key=lambda dim: rank.get(dim, -1)):
        labels: list[Any] = []
        index = []
        for part in parts:
            if dim not in part.keys and dim not in ("order", "age"):
                raise FertError(
                    f"{part.sheet.name} has {name} without a {dim}, which other columns or tables "
                    "have. Add it, or read them apart."
                )
            key = part.keys.get(dim) or Key(np.zeros(len(part.values), np.int64), [TOTAL])
            index.append(key.index + len(labels))
            labels += key.labels
        joined[dim] = Key(np.concatenate(index), labels).mapped(lambda same: same)
    return joined


def _where(parts: Sequence[Records], i: int) -> str:
    for part in parts:
        if i < len(part.values):
            break
        i -= len(part.values)
    return part.where(i)


def _report(log: Log, faults: list[str], count: int) -> None:
    if count > len(faults):
        faults[-1] += f" There are {count - len(faults):,} more like it."
    log.faults += faults


def _find_duplicates(
    parts: Sequence[Records], flat: np.ndarray, values: np.ndarray, block: Block, log: Log
) -> None:
    first = np.empty(block.values.size, np.int32)
    first[flat[::-1]] = np.arange(len(flat))[::-1]
    later = np.flatnonzero(first[flat] != np.arange(len(flat)))
    # Tables may overlap where they agree, and so may the totals of two sets of columns.
    part = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    agrees = np.isnan(values[later]) | np.isclose(
        values[later], block.values.ravel()[flat[later]], 1e-9, 0
    )
    later = later[~(agrees & (part[later] != part[first[flat[later]]]))]
    faults = []
    for i in later[:_LISTED]:
        index = np.unravel_index(flat[i], block.values.shape)
        key = ", ".join(
            f"{d} {labels[j]}" for (d, labels), j in zip(block.axes.items(), index, strict=True)
        )
        earlier = _where(parts, first[flat[i]]).removeprefix(f"{block.source}, ")
        faults.append(
            f"{_where(parts, i)}: duplicate key. {block.name} for {key or 'the table'} is also at "
            f'{earlier}. Remove one, or name the right column, as in {block.name}="...".'
        )
    _report(log, faults, len(later))


def _settle_dashes(
    block: Block, parts: Sequence[Records], flat: np.ndarray, dashes: np.ndarray, log: Log
) -> None:
    """Keep dashes as zero only where zero is believable."""
    dashed = np.zeros(block.values.shape, bool)
    dashed.ravel()[flat[dashes]] = True
    # A population and year with nothing but dashes was not observed.
    within = tuple(block.axis(dim) for dim in ("age", "order", "triangle") if dim in block.axes)
    unseen = (dashed | np.isnan(block.values)).all(axis=within, keepdims=True) & dashed
    block.values[unseen] = np.nan
    if unseen.any():
        log.assumed.append("a year with only dashes is missing")
    if not (dashed & ~unseen).any():
        return
    log.assumed.append("a dash is zero")
    if "age" not in block.axes:
        return
    ages = sorted(span for span in block.axes["age"] if span not in (TOTAL, UNKNOWN))
    values = np.nan_to_num(block.pick("age", ages))
    least = np.maximum(
        values.max(axis=-1, keepdims=True, initial=0) / 10, 20 if is_count(block.name) else 0.005
    )
    large = values > least
    between = (
        np.logical_or.accumulate(large, -1)
        & np.logical_or.accumulate(large[..., ::-1], -1)[..., ::-1]
    )
    odd = block.with_axis("age", ages, between.astype(float))
    doubtful = np.moveaxis(odd.pick("age", block.axes["age"]) == 1, -1, block.axis("age"))
    cells = np.flatnonzero(dashes & doubtful.ravel()[flat])
    if cells.size:
        log.faults.append(
            f"{_where(parts, cells[0])}: a dash can mean zero or missing, and this one lies between "
            'large values. Pass dash="zero" or dash="missing".'
        )
