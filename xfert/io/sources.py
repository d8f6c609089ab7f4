"""Finding input files in folders and archives, and decoding them. Nothing is unpacked to disk."""

import codecs
import contextlib
import functools
import glob
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import xarray as xr

from xfert.core.limits import ARCHIVE_BYTES, ARCHIVE_FILES, FILE_BYTES, check_bytes
from xfert.errors import FertError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
T = TypeVar("T")

_UNREADABLE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)
_GZIP = b"\x1f\x8b"
#: Western text never has four accented letters in a row, nor three of Shift JIS's pairs.
_OTHER_SCRIPT = re.compile(
    rb"([\xa1-\xfe])(?!\1)[\xa1-\xfe]{3}|(?:[\x81-\x84\x88-\x9f][\x40-\x90\xa1-\xfc]){3}"
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Source:
    """One input: a file, a gzipped file, or a `member` of a zip archive."""

    path: Path
    member: str | None = None
    #: Whether the user named this very file, rather than a folder or archive that holds it.
    named: bool = False
    #: The unpacked size that the archive states for a member.
    size: int = 0

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        """The file's own name, without folders or ".gz"."""
        return (PurePosixPath(self.member).name if self.member else self.path.name).removesuffix(
            ".gz"
        )

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        """The content as a binary file, unpacked as it is read."""
        try:
            with contextlib.ExitStack() as stack:
                file: Any = stack.enter_context(self.path.open("rb"))
                if self.member:
                    file = stack.enter_context(zipfile.ZipFile(file)).open(self.member)
                yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
        except FertError:
            raise
        except _UNREADABLE as error:
            raise read_error(self, error) from None

    def head(self, size: int) -> bytes:
        """The first `size` bytes, unpacked."""
        with self.open() as file:
            stored = 0 if isinstance(file, gzip.GzipFile) else self.size or self.path.stat().st_size
            return file.read(min(size, stored + 1 if stored else size))

    def read(self) -> bytes:
        """The whole content, unpacked."""
        check_bytes(self.size, FILE_BYTES, self)
        content = self.head(FILE_BYTES + 1)
        check_bytes(len(content), FILE_BYTES, self)
        return content


def read_error(where: object, error: Exception) -> FertError:
    """The message for a file that the system refused to give, or that is damaged."""
    cure = "Get a new copy of it."
    if isinstance(error, PermissionError):
        cure = "Get the right to read it, or close it in the program that has it open."
    return FertError(
        f"{where} cannot be read ({getattr(error, 'strerror', None) or error}). {cure}"
    )


def remember(ds: xr.Dataset, source: str, files: Iterable[Source]) -> xr.Dataset:
    """Name the `source` of `ds`, and put the paths where xarray's own readers do.

    That is ``encoding["source"]``, which goes into no file. Several paths make a tuple.
    """
    ds.attrs = {"source": source.encode(errors="replace").decode(), **ds.attrs}
    return _read_from(ds, sorted({str(file.path.absolute()) for file in files}))


def inputs_of(data: object) -> list[str]:
    """The files in ``encoding["source"]`` of a dataset or any of its variables."""
    sources = [encoding.get("source", ()) for encoding in _encodings(data)]
    distinct = {id(source): source for source in sources}.values()
    files = (f for s in distinct for f in (s if isinstance(s, tuple | list) else [s]))
    return list(dict.fromkeys(file for file in files if isinstance(file, str)))


def with_inputs(result: T, data: object) -> T:
    """`result` with the input files of the `data` that it was computed from."""
    return _read_from(result, inputs_of(data))


@functools.cache
def keeping_inputs(function: Callable[..., Any]) -> Callable[..., Any]:
    """A public function of a dataset, whose result knows the files that the dataset came from."""

    @functools.wraps(function)
    def public(ds: Any, *args: Any, **kwargs: Any) -> Any:
        return with_inputs(function(ds, *args, **kwargs), ds)

    public.__module__ = "xfert"  # where pickle must find it
    return public


def _read_from(data: T, files: list[str]) -> T:
    source = files[0] if len(files) == 1 else tuple(files)
    for encoding in _encodings(data) if files else ():
        encoding.setdefault("source", source)
    return data


def _encodings(data: object) -> list[dict[Any, Any]]:
    if isinstance(data, xr.Dataset):
        return [data.encoding, *(data.variables[name].encoding for name in data.data_vars)]
    return [data.encoding] if isinstance(data, xr.DataArray) else []


def as_paths(paths: Paths) -> list[Path]:
    """One path or several, as a list of paths that exist. Wildcards are expanded."""
    many = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | io.IOBase)
    given: list[Any] = list(paths) if many else [paths]  # type: ignore[arg-type]
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise FertError(f"Expected the path of a file, not {type(item).__name__}.")
    if not given:
        raise FertError("No input was given. Pass a file, a folder or a zip archive.")
    return [match for path in given for match in _matches(Path(path).expanduser())]


def _matches(path: Path) -> list[Path]:
    """The file of this name, or else those that match it: Windows' shells expand no wildcards."""
    try:
        path.stat()
    except PermissionError as error:
        raise read_error(path, error) from None
    except (OSError, ValueError):
        # Brackets are common in the names of folders, so they are first taken as they stand.
        name = str(path)
        patterns = (name.replace("[", "[[]"), name) if re.search(r"[*?[]", name) else ()
        for pattern in patterns:
            if found := [file for file in map(Path, glob.glob(pattern)) if _visible((file.name,))]:
                return sorted(found)
        problem = "matches no file" if re.search(r"[*?]", name) else "does not exist"
        raise FertError(f"{path} {problem}. Check the path.") from None
    return [path]


def find_sources(paths: Paths) -> list[Source]:
    """Every file in `paths`, looking inside folders and zip archives. Hidden files are left out."""
    sources = []
    for path in as_paths(paths):
        for file in sorted(_inside(path)) if path.is_dir() else [path]:
            members = _members(file) if _may_be_zip(file, file == path) else None
            sources += [Source(file, None, file == path)] if members is None else members
    return sources


def _inside(folder: Path) -> Iterator[Path]:
    """The visible files at any depth. One that is passed over could hide a whole country."""
    try:
        for entry in (entry for entry in folder.iterdir() if _visible((entry.name,))):
            if entry.is_file():
                yield entry
            elif entry.is_dir() and not entry.is_symlink():
                yield from _inside(entry)
    except OSError as error:
        raise read_error(folder, error) from None


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" line ends, from `encoding`, or else UTF-8, UTF-16, UTF-32 or Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is not None:
        try:
            text = content.decode(encoding)
        except (LookupError, TypeError, UnicodeError) as error:
            raise FertError(f"encoding={encoding!r} does not fit ({error}). Try another.") from None
    elif marked:
        text = content.decode(marked, "replace")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            # Byte by byte, since files that were joined or edited can be partly UTF-8.
            text = content.decode("utf-8", "surrogateescape")
            for stray in set(re.findall("[\udc80-\udcff]", text)):
                letter = bytes([ord(stray) - 0xDC00]).decode("cp1252", "replace")
                text = text.replace(stray, letter)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def check_script(content: bytes, where: object) -> None:
    """Refuse text in a code page for another script, which Windows-1252 would garble."""
    if content.isascii() or b"\0" in content[:4] or content.startswith(tuple(_MARKS)):
        return
    try:
        content.decode()
    except UnicodeDecodeError:
        if found := _OTHER_SCRIPT.search(content):
            line = content.count(b"\n", 0, found.start()) + 1
            raise FertError(
                f"{where}, line {line}: the text is neither UTF-8 nor in a Western code page. Pass "
                'its encoding, such as encoding="cp1251", "gbk" or "cp932", or save it as UTF-8.'
            ) from None


def _may_be_zip(file: Path, named: bool) -> bool:
    if file.suffix.lower() == ".zip":
        return True
    return named and file.is_file() and zipfile.is_zipfile(file)


def _members(path: Path) -> list[Source] | None:
    """The files in an archive, or None if it is a workbook, which is a zip archive too."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    except PermissionError as error:
        raise read_error(path, error) from None
    except _UNREADABLE as error:
        raise FertError(
            f"{path} is not a whole zip archive ({error}). Download it again."
        ) from None
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        return None
    check_bytes(sum(entry.file_size for entry in entries), ARCHIVE_BYTES, path)
    if len(entries) > ARCHIVE_FILES:
        raise FertError(f"{path} has more than the limit of {ARCHIVE_FILES:,} files. Split it.")
    # Python unpacks the other methods a whole block at a time, however large that turns out.
    if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
        raise FertError(f"{path} is not compressed in the usual way (deflate). Unpack it first.")
    sizes = {entry.filename: entry.file_size for entry in entries}
    names = [name for name in sorted(sizes) if name and _visible(PurePosixPath(name).parts)]
    return [Source(path, name, size=sizes[name]) for name in names]


def _visible(parts: tuple[str, ...]) -> bool:
    # Excel keeps a file such as ~$rates.xlsx beside each workbook that it has open.
    return not any(part.startswith((".", "__MACOSX", "~$")) for part in parts)
