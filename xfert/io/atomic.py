"""Writing a file so that it is either whole or not there."""

import contextlib
import glob
import os
import platform
import shutil
import uuid
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from xfert.errors import FertError
from xfert.io.sources import PathLike


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a hidden name beside `path` to write a file or folder to, then rename it to `path`.

    If anything fails, an existing `path` is untouched and the hidden file is removed.
    """
    target = check_writable(path)
    stem = f".{target.name[:100]}.{zlib.crc32(platform.node().encode()):08x}"
    _sweep(target.parent, stem)
    draft = target.with_name(f"{stem}.{os.getpid()}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield draft
        _install(draft, target)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        _remove(draft)


def write_error(path: PathLike, error: Exception) -> FertError:
    """The message for a write that the system refused."""
    return FertError(
        f"{path} could not be written ({getattr(error, 'strerror', None) or error}). Nothing was "
        "changed. Check that the folder is writable and the disk is not full."
    )


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output that cannot be written or is an input. Returns it with links resolved."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FertError(f"{path} cannot be written: its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise FertError(f"{path} cannot be written: its folder is read-only. Choose another.")
    if target.exists():
        if not target.is_file() and not is_zarr(target):
            raise FertError(f"{path} exists and is not an ordinary file. Give a file's name.")
        if any(Path(given).exists() and target.samefile(given) for given in inputs):
            raise FertError(f"{path} is also an input. Write to another name.")
    return target


def is_zarr(path: Path) -> bool:
    """Whether `path` is a Zarr store."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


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


def _install(draft: Path, target: Path) -> None:
    if draft.is_file():
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    if not (draft.is_dir() and target.is_dir()):
        os.replace(draft, target)
        return
    # A folder cannot be renamed over another, so the old one steps aside first.
    old = draft.with_suffix(".old")
    target.rename(old)
    try:
        draft.rename(target)
    except OSError:
        old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)
