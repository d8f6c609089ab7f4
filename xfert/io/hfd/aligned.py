"""The rows of an HFD file as it is published: in columns that line up, so read as one array."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

#: Floats by the name of their column, and a Categorical under "code".
Table = dict[str, Any]

LABEL_COLUMNS = ("year", "cohort", "age", "ardy", "x")

_SPACE, _POINT, _ZERO = b" .0"
#: A block of this size stays in the processor's cache.
_BLOCK_BYTES = 2**20
#: Lines differ in length only by their country's code.
_LONGEST_CODE = 60
#: A whole number of this many digits is exact as a float, so each value is correctly rounded.
_MOST_DIGITS = 15


def read_aligned(body: bytes, columns: Sequence[str], counts: bool) -> Table | None:
    """Each column of the lines in `body`, or None unless every character is where HFD puts it.

    In a file of `counts`, three decimals could be a group of thousands, and give None too.
    """
    # Blocks of equal size, so that a last line that is cut off never stands alone.
    parts = len(body) // _BLOCK_BYTES + 1
    cuts = [body.find(b"\n", len(body) * i // parts) + 1 or len(body) for i in range(1, parts)]
    blocks = []
    for start, end in itertools.pairwise([0, *cuts, len(body)]):
        if (block := _read_block(body[start:end], columns, counts)) is None:
            return None
        blocks.append(block)
    if len(blocks) == 1:
        return blocks[0]
    join: dict[str, Any] = {"code": pd.api.types.union_categoricals}
    return {name: join.get(name, np.concatenate)([b[name] for b in blocks]) for name in columns}


def _read_block(body: bytes, columns: Sequence[str], counts: bool) -> Table | None:
    characters = _characters(body)
    if characters is None:
        return None
    lowest, highest = characters.min(axis=1), characters.max(axis=1)
    blank = (lowest == highest) & np.isin(lowest, list(b" \r"))
    edges = np.flatnonzero(np.diff(~blank, prepend=False, append=False))
    if edges.size != 2 * len(columns):
        return None
    table: Table = {}
    for name, start, end in zip(columns, edges[::2], edges[1::2], strict=True):
        field = characters[start:end]
        if name in LABEL_COLUMNS and len(field) > 1 and not field[-1].tobytes().strip(b" +-"):
            field = field[:-1]  # open ages and cohorts, such as 12- and 1939+, count as their bound
        column = _codes(field) if name == "code" else _numbers(field, counts)
        if column is None:
            return None
        table[name] = column
    return table


def _characters(body: bytes) -> np.ndarray | None:
    """The characters by place and line, with the lines set flush right."""
    end = len(body) - len(body[-4096:]) + len(body[-4096:].rstrip(b"\r\n"))
    closing = b"\r\n" if b"\r" in body[:4096] else b"\n"
    text = np.frombuffer(
        b"".join([b" " * _LONGEST_CODE, memoryview(body)[:end], closing]), np.uint8
    )
    ends = np.flatnonzero(text == 10)
    lengths = np.diff(ends, prepend=_LONGEST_CODE - 1) - 1
    width, shortest = int(lengths.max()), int(lengths.min())
    if width - shortest > min(_LONGEST_CODE, shortest) or not shortest:
        return None
    lines = np.lib.stride_tricks.sliding_window_view(text, width)
    characters = np.empty((width, ends.size), np.uint8)
    for i in range(0, ends.size, 2048):  # in blocks that stay in the processor's cache
        characters[:, i : i + 2048] = lines[ends[i : i + 2048] - width].T
    for place in range(width - shortest):
        characters[place, lengths < width - place] = _SPACE
    return characters


def _codes(field: np.ndarray) -> pd.Categorical | None:
    starts = np.flatnonzero(np.append(True, (field[:, 1:] != field[:, :-1]).any(axis=0)))
    texts = [code.tobytes().strip(b" ").decode("latin-1") for code in field[:, starts].T]
    if not all(text.isascii() and text.replace("_", "a").isalnum() for text in set(texts)):
        return None
    index, codes = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(
        np.repeat(index, np.diff(starts, append=field.shape[1])), codes
    )


def _numbers(field: np.ndarray, counts: bool) -> np.ndarray | None:
    """Numbers with their points in one place. A lone point in the last place is missing."""
    missing = (field[-1] == _POINT) & (field[:-1] == _SPACE).all(axis=0)
    point = field[:, missing.argmin()].tobytes().find(b".", 0, -1)
    whole = len(field) if point < 0 else point
    decimals = max(0, len(field) - whole - 1)
    if not whole or whole + decimals > _MOST_DIGITS or (counts and decimals == 3):
        return None
    digits = field - _ZERO
    is_digit = digits < 10
    sound = is_digit.copy()
    # Spaces can only lead, and the last place before the point has a digit.
    sound[: whole - 1] = (is_digit[: whole - 1] & is_digit[1:whole]) | (
        field[: whole - 1] == _SPACE
    )
    if point >= 0:
        sound[point] = field[point] == _POINT
    if not (sound.all(axis=0) | missing).all():
        return None
    digits *= is_digit
    number: np.ndarray = np.zeros(field.shape[1], np.int32 if whole + decimals < 10 else np.int64)
    for place in (place for place in range(len(field)) if place != point):
        number *= 10
        number += digits[place]
    values = number / 10.0**decimals
    values[missing] = np.nan
    return values
