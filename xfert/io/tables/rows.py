"""The text of each row's labels, and which rows are read."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xfert.errors import FertError
from xfert.io.cells.numerals import Kind
from xfert.io.tables.columns import Column
from xfert.io.tables.labels import READERS, is_summary
from xfert.io.tables.names import says_age_reached
from xfert.io.tables.options import Log, Options, same


@dataclass
class Key:
    """Labels in one dimension, as an index into the distinct ones."""

    index: np.ndarray
    labels: list[Any]

    def mapped(self, function: Callable[[Any], Any]) -> "Key":
        """The key with each label changed. Labels that become equal are merged."""
        distinct: dict[Any, int] = {}
        moved = [distinct.setdefault(function(label), len(distinct)) for label in self.labels]
        return Key(np.array(moved, np.int64)[self.index], list(distinct))

    def at(self, rows: np.ndarray) -> "Key":
        """The key of some rows, without the labels that they do not use."""
        index, used = pd.factorize(self.index[rows])
        return Key(index, [self.labels[i] for i in used])

    def pair(self, other: "Key") -> "Key":
        """A key whose labels are the pairs that occur."""
        size = len(other.labels)
        index, used = pd.factorize(self.index.astype(np.int64) * size + other.index)
        return Key(index, [(self.labels[i // size], other.labels[i % size]) for i in used.tolist()])

    def settles(self, other: "Key") -> bool:
        """Whether each of these labels goes with only one of the other's."""
        return len(self.pair(other).labels) == len(self.labels)

    def where(self, test: Callable[[Any], object]) -> np.ndarray:
        """The rows whose label passes `test`."""
        return np.array([bool(test(label)) for label in self.labels])[self.index]


Texts = list[tuple[Column, Key]]


def read_texts(columns: Sequence[Column], options: Options) -> Texts:
    """Each column's labels, with the blanks that stand for the label above, or a total, filled."""
    texts = []
    innermost = max((c.place for c in columns if c.role in READERS), default=0)
    totalled: np.ndarray | bool = False
    for column in sorted(columns, key=lambda column: column.place):
        index, cells = column.sheet.column(column.place)
        blank = column.kinds == Kind.EMPTY
        if column.role != "aside" and _is_written_once(index, blank, column.place < innermost):
            index = index[np.maximum.accumulate(np.where(blank, 0, np.arange(blank.size)))]
        elif column.role in READERS:
            index, cells = np.where(blank & totalled, len(cells), index), [*cells, "Total"]
        key = _tidied(Key(index, cells), options)
        totalled = totalled | key.where(lambda text: text.lower().endswith("total"))
        texts.append((column, key))
    return texts


def _is_written_once(index: np.ndarray, blank: np.ndarray, outer: bool) -> bool:
    """Whether a column gives its label only on the first of a block of rows."""
    repeats = ((index[1:] == index[:-1]) & ~blank[1:]).any()
    return bool(not blank[0] and not repeats and (outer or 2 * blank.sum() >= blank.size))


def _tidied(key: Key, options: Options) -> Key:
    spelling: dict[str, str] = {}

    def tidy(text: str) -> str:
        text = options.relabelled(text)
        text = text[1:] if re.match("'[=+@-]", text) else text
        return spelling.setdefault(text.casefold(), text)

    return key.mapped(tidy)


def choose_rows(texts: Texts, valued: np.ndarray, options: Options, log: Log) -> np.ndarray:
    """The rows that are selected and not ignored, without summaries and spacers."""
    keep = np.ones(len(valued), bool)
    for column, key in texts:
        keep &= ~_left_out(column, key, valued, options, log)
        if column.role == "lexis" and len({says_age_reached(t) for t in key.labels}) > 1:
            keep &= key.where(says_age_reached) == (options.lexis == "period-cohort")
    for name, wanted in options.select.items():
        named = [pair for pair in texts if same(name, pair[0].name)]
        twins = [
            pair for pair in texts if name in (pair[0].role, "year" * (pair[0].role == "period"))
        ]
        if found := twins if name == "country" and twins else named or twins:
            log.used.add(f"select={name!r}")
            wanted = list(wanted) if isinstance(wanted, list | tuple | set | range) else [wanted]
            keep &= np.any([_matches(key, wanted) for _, key in found], axis=0)
            if not keep.any():
                raise FertError(
                    f"{found[0][0].sheet.name} has no rows left with {name} {wanted[:8]}. Choose "
                    f"among {found[0][1].labels[:60]}."
                )
    if not keep.any():
        raise FertError("No rows are left to read. Change lexis=, select= or ignore=.")
    return np.flatnonzero(keep)


def _left_out(
    column: Column, key: Key, valued: np.ndarray, options: Options, log: Log
) -> np.ndarray:
    labels = []
    if column.role == "age":
        labels = [text for text in key.labels if is_summary(text)]
    for given in options.ignore:
        if found := [text for text in key.labels if same(text, given)]:
            log.used.add(f"ignore={given!r}")
            labels += found
    log.ignored += labels
    spacers = ~valued & key.where(lambda text: not text) if column.role in READERS else False
    return key.where(set(labels).__contains__) | spacers


def _matches(key: Key, wanted: list[Any]) -> np.ndarray:
    return key.where(lambda text: any(same(text, one) for one in wanted))
