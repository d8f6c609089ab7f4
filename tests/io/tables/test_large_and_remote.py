"""Filtering while reading, on a small file that counts as large, and URLs on a local server."""

import contextlib
import gzip
import http.server
import threading

import pytest
import xarray as xr

import xfert
from xfert import FertError
from xfert.cli import main

NAMES = ["Niger", "Nigeria", '"Korea, Rep."', "Côte Vuë", *(f"Land {i}" for i in range(60))]
ROWS = [
    f"{n},{y},{a},{i + a}"
    for i, n in enumerate(NAMES[::-1])
    for y in range(2000, 2010)
    for a in (20, 21)
]
TEXT = "\n".join(
    [
        "Location,Time,Age,Births",
        *ROWS,
        *(f"Far,{y},20,1" for y in range(1700, 2000)),
        "Note: age reached\n",
    ]
)
SMALL = b"age,births\n20,1\n21,2\n"


@pytest.fixture
def large(monkeypatch):
    """Let a few kilobytes count as large, and the whole of `TEXT` as too large."""

    def large():
        for module in ("cells.streaming", "tables.steps"):
            monkeypatch.setattr(f"xfert.io.{module}.LARGE", 2000)
        monkeypatch.setattr("xfert.io.sources.FILE_BYTES", 10_000)

    return large


@pytest.mark.parametrize("wanted", ["niger", "Korea, Rep.", "CÔTE VUË", ["Land 1", "Nigeria"]])
def test_select_filters_while_reading(tmp_path, large, wanted):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(TEXT.encode()))
    select = {"country": wanted, "year": range(2003, 2008)}
    whole = xfert.read_table(tmp_path / "t.csv.gz", select=select)
    large()
    xr.testing.assert_identical(xfert.read_table(tmp_path / "t.csv.gz", select=select), whole)
    assert whole.lexis == "period-cohort"
    with pytest.raises(FertError, match=r"limit.*select="):
        xfert.read_table(tmp_path / "t.csv.gz")


def test_a_fault_among_filtered_rows_keeps_its_line(tmp_path, large):
    (tmp_path / "t.csv").write_text(TEXT.replace(ROWS[700], ROWS[700] + "x1"))
    large()
    with pytest.raises(FertError, match="line 702, column 4"):
        xfert.read_table(tmp_path / "t.csv", select={"Location": ROWS[700].split(",")[0]})


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.partition("?")[0]
        if path == "/silent":
            self.server.released.wait(10)
            return
        moved = {"/moved": "/t.csv", "/local": "file:///nowhere.csv"}.get(path)
        self.send_response(302 if moved else 404 if path == "/absent" else 200)
        length = {"/short": 999, "/huge": 10**12}.get(path)
        for name, value in {"Location": moved, "Content-Length": length}.items():
            if value:
                self.send_header(name, str(value))
        self.end_headers()
        with contextlib.suppress(OSError):
            self.wfile.write({"/t.gz": gzip.compress(SMALL), "/long": SMALL * 99}.get(path, SMALL))

    def log_message(self, *args):
        pass


@pytest.fixture
def address(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.released = threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.released.set()
        server.shutdown()


@pytest.mark.parametrize("path", ["/t.csv", "/t.gz", "/moved", "/födda 1.csv"])
def test_a_url_is_read_as_a_file(address, path):
    ds = xfert.read_table(f"{address}{path}?key=secret")
    assert ds.births.values.tolist() == [1, 2]
    assert ds.source == address + path


def test_the_command_line_takes_a_url(address, tmp_path):
    assert main(["convert", f"{address}/t.csv", "-o", str(tmp_path / "t.nc")]) == 0
    assert xfert.open_dataset(tmp_path / "t.nc").births.sum() == 3


@pytest.mark.parametrize(
    ("path", "limits", "message"),
    [
        ("/absent", {}, "answered 404"),
        ("/local", {}, "answered 302"),
        ("/short", {}, "ended after 21 of 999 bytes"),
        ("/huge", {}, "limit of 256 MiB"),
        ("/long", {"FILE_BYTES": 100}, "limit"),
        ("/silent", {"SILENCE": 0.05}, "timed out"),
        ("/t.csv", {"TIME_LIMIT": -1}, "limit of -1 seconds"),
    ],
)
def test_downloads_that_fail(address, monkeypatch, path, limits, message):
    for name, value in limits.items():
        monkeypatch.setattr(f"xfert.io.urls.{name}", value)
    with pytest.raises(FertError, match=f"{address}{path}.*{message}"):
        xfert.read_table(address + path)
