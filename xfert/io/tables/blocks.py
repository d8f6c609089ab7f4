"""Records on a grid whose axes still hold the table's own labels, totals and all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xfert.core.limits import CLASSES, check_grid
from xfert.errors import FertError
from xfert.io.tables.frame import Key
from xfert.io.tables.labels import READERS, TOTAL, UNKNOWN, Span, proper
from xfert.io.tables.meanings import Records
from xfert.io.tables.names import is_count
from xfert.io.tables.options import LISTED, Log, Options
from xfert.schema import DIMENSIONS, INPUTS, VARIABLES

#: With fewer births a year than this, a population can have a year of none.
_FEW_BIRTHS = 10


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

    def one(self, dim: str, label: Any) -> np.ndarray:
        return self.pick(dim, [label])[..., 0]

    def only(self, dim: str, labels: Sequence[Any]) -> "Block":
        return self.with_axis(dim, labels, self.pick(dim, labels))

    def spans(self, dim: str) -> list[Span]:
        """The classes of `dim` in rising order, without the total and the unknown."""
        return sorted(filter(proper, self.axes.get(dim, [])))

    def schedule_is(self, marks: np.ndarray) -> np.ndarray:
        """For each population and year, whether all its cells are marked."""
        within = tuple(self.axis(dim) for dim in ("age", "order", "triangle") if dim in self.axes)
        return np.all(marks, axis=within, keepdims=True)

    def place(self, flat: int) -> list[str]:
        """The labels of one cell, for a message."""
        index = np.unravel_index(flat, self.values.shape)
        return [f"{d} {labels[i]}" for (d, labels), i in zip(self.axes.items(), index, strict=True)]


def to_block(name: str, parts: Sequence[Records], options: Options, log: Log) -> Block:
    """Put the records of one variable, from one table or several, on a grid."""
    keys = _joined_keys(name, parts)
    source = " and ".join(dict.fromkeys(part.sheet.name for part in parts))
    sizes = {dim: len(key.labels) for dim, key in keys.items()}
    check_grid(sizes, source)
    dim = max(READERS, key=lambda dim: sizes.get(dim, 0))
    if sizes.get(dim, 0) > CLASSES:
        raise FertError(
            f"{source} has {sizes[dim]:,} different labels of {dim}, above the limit of "
            f"{CLASSES:,}. Check that its column is the right one."
        )
    values = np.concatenate([_scaled(part) for part in parts])
    flat = np.zeros(len(values), np.int64)
    for key in keys.values():
        flat = flat * len(key.labels) + key.index
    grid = np.full(list(sizes.values()), np.nan)
    known = np.flatnonzero(~np.isnan(values))[::-1]
    grid.ravel()[flat[known]] = values[known]
    block = Block(name, {dim: key.labels for dim, key in keys.items()}, grid, source)
    if not block.spans("age") and name in VARIABLES and "age" in VARIABLES[name].dims:
        raise FertError(
            f"{source} has {name}, but not by age. If a column holds the mothers' ages, name it "
            'with age="...".'
        )
    if "order" not in keys and name in INPUTS and "parity" in VARIABLES[name].dims:
        raise FertError(f'{source} has {name}, but no orders. Name their column with order="...".')
    _find_duplicates(parts, flat, values, block, log)
    faults = (
        f"{_where(parts, i)}: {name} cannot be negative. For a code of missing, pass "
        f'relabel={{"{values[i]:g}": ""}}.'
        for i in np.flatnonzero(values < 0)[:LISTED].tolist()
    )
    log.add_faults(faults, int((values < 0).sum()))
    if "age" in keys and not all(part.declared for part in parts):
        _find_odd_ages(name, parts, keys["age"], values, log)
        if is_count(name) and options.decimal is None:
            _find_lost_thousands(block, parts, flat, log)
    dashes = np.concatenate([part.dashes for part in parts])
    if options.dash is None and dashes.any():
        _settle_dashes(block, parts, flat, dashes, log)
    if name.startswith(("births", "asfr")) and "age" in keys:
        return _settle_absent(block, flat, options, log)
    return block


def _settle_absent(block: Block, flat: np.ndarray, options: Options, log: Log) -> Block:
    """Make zeros of the cells that have no row, if the user says so, or else suggest it."""
    absent = np.ones(block.values.shape, bool)
    absent.ravel()[flat] = False
    for dim, labels in block.axes.items():
        # A total without a row is not zero, and nor is a group whose single ages are given.
        parts = [
            not ((dim in READERS and any(map(x.holds, labels))) or x == "total") for x in labels
        ]
        np.moveaxis(absent, block.axis(dim), -1)[..., ~np.array(parts)] = False
    seen = ~block.schedule_is(np.isnan(block.values))
    if options.absent == "missing":
        gaps, ones = np.count_nonzero(absent & seen), np.count_nonzero(block.values == 1)
        if gaps > 2 < ones and block.name.startswith("births") and not (block.values == 0).any():
            log.doubts.append(
                f"{block.source} has no row for {gaps:,} cells, which are missing. It has "
                'counts of 1 but none of 0, so if it leaves out empty cells, pass absent="zero".'
            )
        return block
    # A year without any row is empty only where births are so few that chance can explain it.
    summed = ("period", "cohort", "age", "order", "triangle")
    rest = tuple(block.axis(dim) for dim in summed if dim in block.axes)
    usual = np.nansum(block.values, rest, keepdims=True) / seen.sum(rest, keepdims=True).clip(1)
    few = (usual < _FEW_BIRTHS) & block.name.startswith("births")
    block.values[absent & (seen | few)] = 0
    log.assumed.append("cells that have no row are zero")
    if (absent & ~(seen | few)).any():
        log.assumed.append(
            "a population's year without any row is missing, unless its births are few"
        )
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
            if dim not in part.keys and dim not in ("order", "age", "sex"):
                raise FertError(
                    f"{part.sheet.name} has {name} without a {dim}, which other columns or tables "
                    "have. Add it, or read them apart."
                )
            total = "total" if dim == "sex" else TOTAL
            key = part.keys.get(dim) or Key.constant(total, len(part.values))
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


def _find_duplicates(
    parts: Sequence[Records], flat: np.ndarray, values: np.ndarray, block: Block, log: Log
) -> None:
    first = np.empty(block.values.size, np.int32)
    first[flat[::-1]] = np.arange(len(flat))[::-1]
    later = np.flatnonzero(first[flat] != np.arange(len(flat)))
    # Tables may overlap where they agree, and so may the totals of two sets of columns.
    part = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    kept = block.values.ravel()[flat[later]]
    agrees = np.isnan(values[later]) | np.isclose(values[later], kept, 1e-9, 0)
    later = later[~(agrees & (part[later] != part[first[flat[later]]]))]
    faults = []
    for i in later[:LISTED]:
        key = ", ".join(block.place(flat[i])) or "the table"
        earlier = _where(parts, first[flat[i]]).removeprefix(f"{block.source}, ")
        faults.append(
            f"{_where(parts, i)}: duplicate key. {block.name} for {key} is also at {earlier}. Name "
            f'the right column, as in {block.name}="...", or the rows with rows=.'
        )
    log.add_faults(faults, len(later))


def _find_odd_ages(
    name: str, parts: Sequence[Records], age: Key, values: np.ndarray, log: Log
) -> None:
    """Find births at ages that can only be codes, such as 1 for 15-19 or 99 for unknown."""
    odd = age.where(lambda s: s != UNKNOWN and (s.last < 8 or s.first > 80)) & (values > 0)
    if name.startswith(("births", "asfr", "intensity")) and odd.any():
        label = age.labels[age.index[odd.argmax()]]
        log.faults.append(
            f"{_where(parts, int(odd.argmax()))}: nobody gives birth at age {label}. If it is a "
            f'code, say what for, as in relabel={{"{label}": "15-19"}} or {{"{label}": "unknown"}}.'
        )


def _find_lost_thousands(
    block: Block, parts: Sequence[Records], flat: np.ndarray, log: Log
) -> None:
    """Find 1.23 beside 980: a spreadsheet took the point of 1.230 for a decimal one."""
    counts = block.pick("age", block.spans("age"))
    wrong = np.zeros(counts.shape, bool)
    for here, beside in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
        small, large = counts[..., here], counts[..., beside]
        whole = (large >= 400) & (large < 1000) & (large == np.round(large))
        wrong[..., here] |= whole & (small > 1) & (small < large / 300) & (small != np.round(small))
    if wrong.any() and (cells := np.flatnonzero(_at_ages(block, wrong)[flat])).size:
        log.faults.append(
            f"{_where(parts, cells[0])}: {block.values.ravel()[flat[cells[0]]]:g} stands beside "
            "hundreds, so a spreadsheet may have taken its thousands separator for a decimal mark. "
            "Export the table again, or pass decimal= to read it as it is."
        )


def _at_ages(block: Block, marks: np.ndarray) -> np.ndarray:
    """Marks along the ages in rising order, for each cell of the block."""
    marked = block.with_axis("age", block.spans("age"), marks)
    return marked.only("age", block.axes["age"]).values.ravel() == 1


def _settle_dashes(
    block: Block, parts: Sequence[Records], flat: np.ndarray, dashes: np.ndarray, log: Log
) -> None:
    """Keep dashes as zero only where zero is believable."""
    dashed = np.zeros(block.values.shape, bool)
    dashed.ravel()[flat[dashes]] = True
    # A population and year with nothing but dashes was not observed.
    unseen = block.schedule_is(dashed | np.isnan(block.values)) & dashed
    block.values[unseen] = np.nan
    if unseen.any():
        log.assumed.append("a year with only dashes is missing")
    if not (dashed & ~unseen).any():
        return
    log.assumed.append("a dash is zero")
    if "age" not in block.axes:
        return
    values = np.nan_to_num(block.pick("age", block.spans("age")))
    least = 20 if is_count(block.name) else 0.005
    large = values > np.maximum(values.max(axis=-1, keepdims=True, initial=0) / 10, least)
    between = (large.cumsum(-1) > 0) & (large[..., ::-1].cumsum(-1)[..., ::-1] > 0)
    cells = np.flatnonzero(dashes & _at_ages(block, between)[flat])
    if cells.size:
        log.faults.append(
            f"{_where(parts, cells[0])}: a dash can mean zero or missing, and this one lies "
            'between large values. Pass dash="zero" or dash="missing".'
        )
