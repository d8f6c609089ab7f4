"""What may be replaced, and writing so that an output is either whole or not there."""

import contextlib
import errno
import glob
import os
import platform
import shutil
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from xfert.errors import FertError
from xfert.io.sources import PathLike
from xfert.io.stores import foreign_part, is_zarr

#: The suffixes by which people and programs know each format. Any other suffix promises nothing.
_SUFFIXES = {
    "NetCDF or Zarr": ".nc .zarr .nc4 .cdf .netcdf .h5 .hdf5",
    "a web page": ".html .htm",
    "a table": ".csv .tsv .txt .tab .xlsx .xls .xlsm .ods .parquet .feather .px",
    "an archive": ".zip .gz .bz2 .xz .zst .tar .tgz .7z",
    "another program's data": ".json .xml .dta .sav .sas7bdat .rds .rda .rdata .mat .npy .npz .pkl",
    "a document or a picture": ".pdf .doc .docx .md .png .jpg .jpeg .svg",
    "a program": ".py .ipynb .r .do",
}
#: Seconds between tries to rename. On Windows, virus scanners hold each new file for a moment.
_PAUSES = (0.05, 0.15, 0.5)


def check_suffix(path: PathLike, content: str) -> None:
    """Refuse a name whose suffix promises something else than `content`."""
    name = Path(path).name.lower()
    suffix = Path(name.removesuffix(".gz") if content == "a table" else name).suffix
    promised = next((kind for kind, ends in _SUFFIXES.items() if suffix in ends.split()), content)
    if promised != content:
        ends = " or ".join(_SUFFIXES.get(content, "").split()[:2])
        cure = f"End the name in {ends}." if ends else "Leave out the suffix."
        if promised == "a table":
            cure += " Tables are written by to_table and 'xfert convert'."
        raise FertError(f"{path} is named as {promised}, but would be {content}. {cure}")


def names_store(path: PathLike) -> bool:
    """Whether an output's name asks for a Zarr store."""
    return Path(path).suffix.lower() == ".zarr"


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output that cannot or may not be replaced. Returns it with links resolved."""
    try:
        target = Path(path).expanduser().resolve()
        if not target.parent.is_dir():
            raise FertError(f"{path} cannot be written: its folder does not exist. Create it.")
        if not os.access(target.parent, os.W_OK):
            raise FertError(f"{path} cannot be written: its folder is read-only. Choose another.")
        for given in (Path(given).expanduser() for given in inputs if os.path.exists(given)):
            _check_apart(path, target, given.resolve())
        if target.exists():
            _check_replaceable(path, target)
    except (OSError, RuntimeError) as error:  # a loop of links is a RuntimeError
        raise write_error(path, error) from None
    return target


def _check_apart(path: PathLike, target: Path, given: Path) -> None:
    if target.exists() and target.samefile(given):
        raise FertError(f"{path} is also an input. Write to another name.")
    if names_store(path) and given.is_relative_to(target):
        raise FertError(f"{path} holds the input {given.name}. Write to another name.")
    if target.is_relative_to(given) and is_zarr(given):
        raise FertError(f"{path} is part of the input {given}. Write to another name.")


def _check_replaceable(path: PathLike, target: Path) -> None:
    if not names_store(path):
        if not target.is_file():
            raise FertError(f"{path} exists and is not an ordinary file. Give a file's name.")
        # A rename would ignore that it is read-only, and find only at the end that it is held.
        target.open("r+b").close()
    elif not target.is_dir():
        raise FertError(f"{path} is a file, and a Zarr store is a folder. Give another name.")
    elif part := foreign_part(target):
        raise FertError(
            f"{path} holds {part}, which xfert did not write, so it is not replaced. Write to "
            "another name, or remove it yourself."
        )
    elif not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


def write_error(path: PathLike, error: Exception) -> FertError:
    """The message for a write that the system refused."""
    cure = "Check that the folder is writable and the disk is not full."
    if isinstance(error, PermissionError):
        cure = "It is read-only, or open in another program. Close it there, or give another name."
    return FertError(
        f"{path} could not be written ({getattr(error, 'strerror', None) or error}). Nothing was "
        f"changed. {cure}"
    )


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a hidden name beside `path` to write a file or folder to, then rename it to `path`.

    If anything fails, an existing `path` is untouched and the hidden file is removed.
    """
    with replacing_all([path]) as (draft,):
        yield draft


@contextlib.contextmanager
def replacing_all(paths: Sequence[PathLike]) -> Iterator[list[Path]]:
    """`replacing` for several outputs, of which all or none are replaced."""
    targets = [check_writable(path) for path in paths]
    drafts = [_draft(target) for target in targets]
    try:
        yield drafts
        for path in paths:  # the work may have taken hours
            check_writable(path)
        _install(drafts, targets)
    except OSError as error:
        named = (p for p, t in zip(paths, targets, strict=True) if str(t) == str(error.filename))
        raise write_error(next(named, paths[0]), error) from None
    finally:
        for draft in drafts:
            _remove(draft)


def _draft(target: Path) -> Path:
    short = os.fsencode(target.name)[:100].decode(errors="ignore")
    stem = f".{short}.{zlib.crc32(platform.node().encode()):08x}"
    _sweep(target.parent, stem)
    return target.with_name(f"{stem}.{os.getpid()}.{uuid.uuid4().hex[:8]}.part")


def _remove(draft: Path) -> None:
    if draft.is_dir():
        shutil.rmtree(draft, ignore_errors=True)
    with contextlib.suppress(OSError):
        draft.unlink()


def _sweep(folder: Path, stem: str) -> None:
    """Remove the drafts of this file that processes on this host left when they were killed."""
    if os.name != "posix":  # elsewhere, signal 0 is not a harmless question
        return
    for draft in folder.glob(f"{glob.escape(stem)}.*.part"):
        try:
            os.kill(int(draft.name.split(".")[-3]), 0)
        except ProcessLookupError:
            _remove(draft)
        except (OSError, ValueError, OverflowError):
            continue


def _install(drafts: list[Path], targets: list[Path]) -> None:
    pairs = list(zip(drafts, targets, strict=True))
    for draft, target in pairs:
        if draft.is_file():
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
    if len(pairs) == 1 and drafts[0].is_file():
        _rename(*pairs[0])
        return
    # No one rename replaces a folder or several files, so the old ones step aside first.
    moves = [(target, draft.with_suffix(".old")) for draft, target in pairs if target.exists()]
    done: list[tuple[Path, Path]] = []
    try:
        for move in (*moves, *pairs):
            done.append(move)
            _rename(*move)
    except BaseException:
        for before, after in reversed(done):
            if not before.exists():
                _rename(after, before)
        raise
    for _, old in moves:
        _remove(old)


def _rename(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    os.replace(source, target)
