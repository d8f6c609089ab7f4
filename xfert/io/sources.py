"""Finding input files in folders and archives, and decoding them. Nothing is unpacked to disk."""

import codecs
import gzip
import os
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from xfert.errors import FertError
from xfert.io.limits import FILE_BYTES

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]

_UNREADABLE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Source:
    """One input: a file, a gzipped file, or a `member` of a zip archive."""

    path: Path
    member: str | None = None
    #: Whether the user named this very file, rather than a folder or archive that holds it.
    named: bool = False

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        """The file's own name, without folders or ".gz"."""
        return (PurePosixPath(self.member).name if self.member else self.path.name).removesuffix(
            ".gz"
        )

    def head(self, size: int) -> bytes:
        """The first `size` bytes, unpacked."""
        try:
            if self.member:
                with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as member:
                    return member.read(size)
            with self.path.open("rb") as file:
                if file.peek(2)[:2] == b"\x1f\x8b":
                    return gzip.GzipFile(fileobj=file).read(size)
                return file.read(min(size, os.fstat(file.fileno()).st_size or size))
        except _UNREADABLE as error:
            raise FertError(f"{self} cannot be read ({error}). Get a new copy of it.") from None

    def read(self) -> bytes:
        """The whole content, unpacked."""
        content = self.head(FILE_BYTES + 1)
        if len(content) > FILE_BYTES:
            raise FertError(
                f"{self} holds more than {FILE_BYTES // 2**20} MiB, the limit for one file. "
                "Split it, or export fewer rows."
            )
        return content


def as_paths(paths: Paths) -> list[Path]:
    """One path or several, as a list of paths that exist."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise FertError("No input was given. Pass a file, a folder or a zip archive.")
    found = [Path(path).expanduser() for path in given]
    for path in found:
        if not path.exists():
            raise FertError(f"{path} does not exist. Check the path.")
    return found


def find_sources(paths: Paths) -> list[Source]:
    """Every file in `paths`, looking inside folders and zip archives. Hidden files are left out."""
    sources = []
    for path in as_paths(paths):
        inside = (p for p in path.rglob("*") if p.is_file() and _visible(p.relative_to(path).parts))
        for file in sorted(inside) if path.is_dir() else [path]:
            sources += (
                _members(file)
                if file.suffix.lower() == ".zip"
                else [Source(file, None, file == path)]
            )
    return sources


def decode(content: bytes) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16 or Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _members(path: Path) -> list[Source]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    except _UNREADABLE as error:
        raise FertError(
            f"{path} is not a whole zip archive ({error}). Download it again."
        ) from None
    return [Source(path, name) for name in sorted(names) if _visible(PurePosixPath(name).parts)]


def _visible(parts: tuple[str, ...]) -> bool:
    return not any(part.startswith((".", "__MACOSX")) for part in parts)
