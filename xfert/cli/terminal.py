"""What reaches the terminal: no control character, and nothing that its code page lacks."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from xfert.kernels.jit import ON_COMPILE

#: Control characters other than the end of a line, and the marks that reorder a line.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str, stream: Any) -> str:
    """`text` with escapes such as \\x1b for what `stream` would obey, or cannot encode."""
    text = _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class _Plain:
    """A stream that writes only `printable` text."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(printable(text, self.stream))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextlib.contextmanager
def plain_output() -> Iterator[None]:
    """Make `printable` all that is printed within, whichever command prints it."""
    out: Any = _Plain(sys.stdout)
    err: Any = _Plain(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        yield


@contextlib.contextmanager
def compile_notice() -> Iterator[None]:
    """Say, once, why the command takes longer than it will next time."""
    notices = ["xfert: compiling its kernels. That takes some seconds, the first time only."]

    def tell() -> None:
        if notices:
            print("\n" * sys.stderr.isatty() + notices.pop(), file=sys.stderr, flush=True)

    ON_COMPILE.append(tell)
    try:
        yield
    finally:
        ON_COMPILE.remove(tell)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """A function that draws the share done as a bar, if there is a terminal to draw on."""
    stream = sys.stderr.stream if isinstance(sys.stderr, _Plain) else sys.stderr

    def draw(share: float) -> None:
        if stream.isatty():
            print(f"\r[{'#' * round(40 * share):40}] {share:4.0%}", end="", file=stream, flush=True)

    try:
        yield draw
    finally:
        if stream.isatty():
            print(file=stream)
