"""Passing over the lines of a large text file, and keeping only those that may be wanted."""

import re
from collections.abc import Sequence

import numpy as np

from xfert.core.limits import ARCHIVE_BYTES, FILE_BYTES, check_bytes
from xfert.errors import FertError
from xfert.io.sources import Source

#: Files of this size are filtered, in pieces of this size.
LARGE = 2**22
#: Lines that are kept at either end, for the headings and the notes.
_ENDS = 200


def lines_with(source: Source, wanted: Sequence[Sequence[str]]) -> tuple[bytes, np.ndarray]:
    """The lines that hold one text of each list, and their numbers. More may be kept."""
    first, *others = (re.compile(b"|".join(map(_pattern, texts))) for texts in wanted)
    kept, numbers = list[bytes](), list[int]()
    size = read = count = 0
    with source.open() as file:
        piece = file.read(LARGE) + file.readline(LARGE)
        while piece:
            after = file.read(LARGE) + file.readline(LARGE)
            check_bytes(read := read + len(piece), ARCHIVE_BYTES, source)
            lines, lowered = piece.split(b"\n"), piece.lower()
            if after and lines[-1]:
                raise FertError(
                    f"{source} has a line above the limit of {LARGE:,} bytes. Check it."
                )
            total = len(lines) - (not lines[-1])
            ends = np.cumsum([len(line) + 1 for line in lines])
            hits = np.searchsorted(ends, [hit.start() for hit in first.finditer(lowered)], "right")
            chosen = {
                i for i in set(hits.tolist()) if all(p.search(lines[i].lower()) for p in others)
            }
            chosen |= set(range(0 if count else min(_ENDS, total)))
            chosen |= set(range(max(total - _ENDS, 0), total) if len(after) < LARGE else ())
            for i in sorted(chosen):
                if len(after) >= LARGE and count + i >= _ENDS and lines[i].count(b'"') % 2:
                    raise FertError(
                        f"{source}, line {count + i + 1}: a cell runs over several lines, so the "
                        "file cannot be filtered while it is read. Save it without such cells."
                    )
                kept.append(lines[i])
                numbers.append(count + i + 1)
                size += len(lines[i])
            check_bytes(size, FILE_BYTES, f"The selection from {source}")
            count, piece, ended = count + total, after, not lines[-1]
    return b"\n".join(kept) + b"\n" * ended, np.array(numbers)


def _pattern(text: str) -> bytes:
    """A text in any case and spacing. Letters outside ASCII match in any encoding."""
    parts = re.findall(r"[!#-~]+", text.lower()) if text.isascii() else []
    if parts:
        return rb"[^!#-~]+".join(re.escape(part.encode()) for part in parts) + rb"(?![a-z0-9])"
    # An accent may be stored apart from its letter, and then that letter is in ASCII.
    longest = max(re.findall(r"[!#-~]+", text.lower()), key=len, default="")
    return re.escape(longest.encode()) or (rb"[\x80-\xff]+" if text.strip() else rb"(?m:^).")
