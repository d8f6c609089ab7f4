"""Reading a URL as a file: a download to a temporary folder, within limits of time and size."""

import contextlib
import re
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote, unquote, urlsplit, urlunsplit

from xfert._version import __version__
from xfert.core.limits import ARCHIVE_BYTES, FILE_BYTES, check_bytes
from xfert.errors import FertError
from xfert.io.sources import Source, find_sources

#: Seconds that a server may stay silent, and that a whole download may take.
SILENCE, TIME_LIMIT = 30.0, 600.0


@dataclass(frozen=True)
class _Download(Source):
    """A downloaded file, which messages call by its address."""

    address: str = ""

    def __str__(self) -> str:
        return f"{self.member} in {self.address}" if self.member else self.address

    @property
    def name(self) -> str:
        return str(self)


def is_url(path: object) -> bool:
    """Whether `path` is an http or https address."""
    return isinstance(path, str) and bool(re.match(r"(?i)https?://", path))


@contextlib.contextmanager
def downloaded(url: str, large: bool = False) -> Iterator[list[Source]]:
    """The files at `url`, until the block ends. A `large` one will be filtered while it is read."""
    import http.client

    # A password or a key in the address stays out of messages and attributes.
    address = re.sub(r"(?<=://)[^/]*@|[?#].*", "", url)
    with tempfile.TemporaryDirectory(prefix="xfert-") as folder:
        try:
            suffix = PurePosixPath(unquote(urlsplit(url).path)).suffix.lower()
            path = Path(folder, "download" + suffix * (suffix == ".zip"))
            _fetch(url, path, address, ARCHIVE_BYTES if large else FILE_BYTES)
            found = find_sources(path)
        except FertError as error:
            raise FertError(
                re.sub(re.escape(folder) + r".download(\.zip)?", lambda _: address, str(error))
            ) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = getattr(error, "code", None) or getattr(error, "reason", error)
            problem = f"the server answered {reason}" if isinstance(reason, int) else reason
            raise FertError(
                f"{address} cannot be downloaded ({problem}). Check the address and the "
                "connection, or download the file and give its path."
            ) from None
        yield [_Download(s.path, s.member, s.named, s.size, address) for s in found]


def _fetch(url: str, path: Path, address: str, limit: int) -> None:
    from urllib import request

    # These handlers know no other scheme, so no redirection can lead to a local file or to FTP.
    opener = request.OpenerDirector()
    kinds = ["Proxy", "Unknown", "HTTP", "HTTPS", "HTTPDefaultError", "HTTPRedirect"]
    for handler in (
        *(getattr(request, f"{kind}Handler") for kind in kinds),
        request.HTTPErrorProcessor,
    ):
        opener.add_handler(handler())
    opener.addheaders = [("User-Agent", f"xfert/{__version__}")]
    parts: Any = urlsplit(url)
    if parts.username:
        raise ValueError("an address with a password is not supported")
    safe = [quote(part, safe="%/:=&?~+!$,;'@()*[]") for part in parts[2:4]]
    end = time.monotonic() + TIME_LIMIT
    with (
        opener.open(urlunsplit((*parts[:2], *safe, "")), timeout=SILENCE) as answer,
        path.open("wb") as file,
    ):
        stated = int(answer.headers.get("Content-Length") or 0)
        check_bytes(stated, limit, address)
        while piece := answer.read1(2**20):
            check_bytes(file.tell() + len(piece), limit, address)
            if time.monotonic() > end:
                raise TimeoutError(f"it passed the limit of {TIME_LIMIT:g} seconds")
            file.write(piece)
        if file.tell() < stated:
            raise OSError(f"it ended after {file.tell():,} of {stated:,} bytes")
