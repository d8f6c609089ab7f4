"""Zarr stores and classic NetCDF as they lie on disk: whether they are whole, and whose they are.

Both formats read lost data as the fill value, often zero, so their libraries never complain.
"""

import json
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from xfert.errors import FertError, warn
from xfert.schema import INPUTS

VERSION_ATTRIBUTE = "xfert_format_version"

#: A file in each array's folder, with the number of chunks of every array in the group. As an
#: attribute it would be copied to other stores, where chunks of fill values may be left out.
_COUNTS = "xfert-chunks.json"
_CHUNK = re.compile(r"c|(c[./])?\d+([./]\d+)*")
#: What file managers leave in any folder.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
#: Bytes in a value of each of classic NetCDF's types.
_WIDTHS = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def is_zarr(path: Path) -> bool:
    """Whether `path` is a Zarr store."""
    return os.path.isfile(path / "zarr.json") or os.path.isfile(path / ".zgroup")


def foreign_part(group: Path) -> str | None:
    """The name of something in a folder that is no part of a store that xfert wrote."""
    entries = sorted(entry for entry in group.iterdir() if entry.name not in _LITTER)
    if entries and VERSION_ATTRIBUTE not in _metadata(group).get("attributes", {}):
        return "a Zarr store" if is_zarr(group) else entries[0].name
    ours = _counts(group)
    for entry in (entry for entry in entries if entry.name != "zarr.json"):
        kind = None if entry.is_symlink() else _metadata(entry).get("node_type")
        if kind == "group":
            if foreign_part(entry):
                return entry.name
        elif kind != "array" or (ours and entry.name not in ours):
            return entry.name
        elif others := set(_files(entry)) - {"zarr.json", _COUNTS, *_chunks(entry)}:
            return f"{entry.name}/{min(others)}"
    return None


def seal(group: Path) -> None:
    """Check that a new store has every chunk, and record their number for `check_store`."""
    counts = {}
    for entry in (entry for entry in group.iterdir() if entry.is_dir()):
        metadata = _metadata(entry)
        if metadata.get("node_type") == "group":
            seal(entry)
            continue
        counts[entry.name], chunks = _expected(metadata), _chunks(entry)
        if len(chunks) < counts[entry.name]:
            raise OSError(f"chunks of {entry.name} did not reach the disk")
        for name in set(_files(entry)) - {"zarr.json", *chunks}:  # left by a worker that died
            (entry / name).unlink()
    for name in counts:
        (group / name / _COUNTS).write_text(json.dumps(counts))


def check_store(store: Path, group: str | None) -> None:
    """Refuse a store that has lost chunks, or warn if they may only have been left out."""
    folder = store / (group or "").strip("/")
    if not folder.is_dir():
        return
    counts = _counts(folder)
    lost = [n for n in counts if not _metadata(folder / n) or len(_chunks(folder / n)) < counts[n]]
    for entry in (entry for entry in folder.iterdir() if entry.name not in counts):
        metadata = _metadata(entry)
        if "shape" not in metadata or len(_chunks(entry)) >= _expected(metadata):
            continue
        if metadata.get("dimension_names") == [entry.name] and metadata["shape"][0] > 1:
            if not _chunks(entry):  # labels are never all the same
                lost.append(entry.name)
        elif entry.name in INPUTS and metadata.get("fill_value") == 0:
            warn(
                f"{store} lacks chunks of {entry.name}, which are read as zeros. Zarr leaves out "
                "chunks of zeros, but so does a copy that was cut short: check the data."
            )
    if lost:
        raise FertError(f"{store} is not whole: it has lost chunks of {lost[0]}. Copy it again.")


def _json(file: Path) -> dict[str, Any]:
    try:
        content = json.loads(file.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _metadata(node: Path) -> dict[str, Any]:
    """What Zarr 3 says of a group or an array, or Zarr 2 of an array."""
    if old := _json(node / ".zarray"):
        return old | {"dimension_names": _json(node / ".zattrs").get("_ARRAY_DIMENSIONS")}
    return _json(node / "zarr.json")


def _counts(group: Path) -> dict[str, int]:
    return next(filter(None, map(_json, group.glob(f"*/{_COUNTS}"))), {})


def _expected(metadata: dict[str, Any]) -> int:
    grid = metadata.get("chunk_grid", {}).get("configuration", {})
    steps = grid.get("chunk_shape") or metadata.get("chunks") or metadata["shape"]
    sizes = zip(metadata["shape"], steps, strict=True)
    return math.prod(-(-size // max(1, step)) for size, step in sizes)


def _files(array: Path) -> Iterator[str]:
    for folder, _, names in os.walk(array):
        inner = Path(folder).relative_to(array)
        yield from ((inner / name).as_posix() for name in names if name not in _LITTER)


def _chunks(array: Path) -> list[str]:
    return list(filter(_CHUNK.fullmatch, _files(array)))


def check_classic(path: Path) -> None:
    """Refuse a classic NetCDF file that is shorter than its header says. HDF5 checks its own."""
    with path.open("rb") as file:
        magic, size = file.read(4), os.fstat(file.fileno()).st_size
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return
        try:
            needed = _classic_size(file, magic[3])
        except (EOFError, LookupError, OverflowError, ValueError, OSError):
            needed = size + 1
    if size < needed:
        raise FertError(f"{path} is not a whole NetCDF file: it is cut off. Get a new copy of it.")


def _classic_size(file: BinaryIO, version: int) -> int:
    """Where the last value ends, by Unidata's specification of the formats CDF-1, 2 and 5."""
    count_width = 8 if version == 5 else 4

    def number(width: int = count_width) -> int:
        if len(content := file.read(width)) < width:
            raise EOFError
        return int.from_bytes(content)

    def skip(width: int) -> None:
        file.seek(_padded(number() * width), os.SEEK_CUR)

    def named(read: Callable[[], Any]) -> list[Any]:
        number(4)
        items = []
        for _ in range(number()):
            skip(1)
            items.append(read())
        return items

    def attribute() -> None:
        skip(_WIDTHS[number(4)])

    def variable() -> tuple[int, int, bool]:
        shape = [dims[number()] for _ in range(number())]
        named(attribute)
        size = _WIDTHS[number(4)] * math.prod(filter(None, shape))
        number()
        return number(4 if version == 1 else 8), size, 0 in shape

    records = number()
    if records == 256**count_width - 1:  # a stream, whose length is not stated
        records = 0
    dims = named(number)
    named(attribute)
    variables = named(variable)
    sizes = [size for _, size, by_record in variables if by_record]
    step = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    ends = (start + size + by_record * (records - 1) * step for start, size, by_record in variables)
    return max(ends, default=0)


def _padded(size: int) -> int:
    return size + -size % 4
