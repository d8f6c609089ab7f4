"""The working tree's times as shares of another commit's, through public calls only."""

import contextlib
import functools
import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness import Figure, race, real_data

ROOT = Path(__file__).resolve().parents[1]
#: Targets hold only against the first release. A call without one should be no slower.
FIRST_RELEASE = "d7a767f"
_TARGETS = {
    "`xfert run`, the first time": 0.45,
    "`xfert run`, later": 0.7,
    "`xfert run` with the report": 0.6,
    "`tfr` of one country": 0.5,
    "`ccf` of one country": 0.5,
    "`fertility_table` of one country": 0.5,
    "`decompose` of one country": 0.5,
    "Horiuchi's decomposition of a change in PATFR": 0.25,
    "`complete` by Martinelle, 1,000 populations": 0.5,
}


def calls(quick: bool) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each call's name and the call. Its data are made only when its turn has come."""
    import xfert
    from benchmarks.scale import countries

    path = None if quick else real_data("hfd/pooled-2014")
    ds = xfert.read_hfd(path) if path else xfert.example()
    one = ds.sel(country="SWE" if path else "Sim-West")
    for name in ("tfr", "ccf", "fertility_table", "decompose"):
        yield f"`{name}` of one country", getattr(one.fert, name)
    change = functools.partial(one.fert.decompose_change, method="horiuchi", periods=(1990, 2005))
    yield "Horiuchi's decomposition of a change in PATFR", change
    yield "`complete` of all countries", ds.fert.complete
    yield "The same with quantiles", lambda: ds.fert.complete(quantiles=[0.1, 0.9])
    yield "`backtest` of freeze and mgc", lambda: ds.fert.backtest(methods=["freeze", "mgc"])
    if path:
        yield "`read_hfd`", lambda: xfert.read_hfd(path)
    many = countries(8 if quick else 1000)
    cohorts = many.fert.to_cohort()
    yield (
        "`complete` by Martinelle, 1,000 populations",
        lambda: cohorts.fert.complete(method="martinelle"),
    )
    yield "`convolve`, 1,000 populations", lambda: cohorts.fert.convolve(ppr=[0.9, 0.8, 0.4])
    yield "Bongaarts-Feeney, 1,000 populations", many.fert.tempo_adjust
    rates = many.fert.parity_exposure()[["intensity"]]
    yield "`fertility_table`, 1,000 populations", rates.fert.fertility_table
    yield "The same, totals only", lambda: rates.fert.fertility_table(by_age=False)
    yield (
        "Kohler-Ortega, 1,000 populations",
        lambda: rates.fert.tempo_adjust(method="kohler-ortega"),
    )
    histories = xfert.example("histories")
    yield "`tabulate`", histories.fert.tabulate


def serve(quick: bool) -> None:
    """Print each call's name. Then time it for each line "again", until a line "next"."""
    warnings.simplefilter("ignore")
    for name, call in calls(quick):
        print(name, flush=True)
        while input() == "again":
            start = time.perf_counter()
            call()
            print(time.perf_counter() - start, flush=True)
    print(flush=True)


def run(commit: str, quick: bool) -> Iterator[Figure]:
    """The figures of the commands, and then of the calls. The two trees take turns."""

    def git(*argv: str) -> bytes:
        done = subprocess.run(["git", "-C", ROOT, *argv], capture_output=True)
        if done.returncode:
            raise SystemExit(f"git cannot find {commit}: {done.stderr.decode().strip()}")
        return done.stdout

    first = git("rev-parse", "--verify", commit).decode().startswith(FIRST_RELEASE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit, "xfert"))) as archive:
            archive.extractall(folder / "theirs", filter="data")
        trees = {"ours": ROOT, "theirs": folder / "theirs"}
        inherited = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
        sides = [
            inherited
            | {
                "PYTHONPATH": f"{tree}{os.pathsep}{ROOT}",
                "NUMBA_CACHE_DIR": f"{folder}/{side} cache",
            }
            for side, tree in trees.items()
        ]
        for what, (ours, theirs) in itertools.chain(
            _commands(sides, folder, quick), _calls(sides, quick)
        ):
            target = _TARGETS.get(what) if first else None
            yield Figure(
                f"{what}: {_text(ours)} for {_text(theirs)}", ours / theirs, at_most=target
            )


def _text(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _commands(
    sides: list[dict[str, str]], folder: Path, quick: bool
) -> Iterator[tuple[str, list[float]]]:
    data = None if quick else real_data("hfd/pooled-2014")
    job = ["-m", "xfert", "run", str(data or "--example"), "-o", f"{folder}/out.nc"]

    def seconds(side: dict[str, str], *argv: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-P", *argv], env=side, check=True, capture_output=True)
        return time.perf_counter() - start

    for side in sides:  # as installing would
        seconds(side, "-m", "compileall", "-q", side["PYTHONPATH"].split(os.pathsep)[0] + "/xfert")
    yield "`xfert run`, the first time", [seconds(side, *job) for side in sides]
    for name, more in ((", later", []), (" with the report", ["--report", f"{folder}/out.html"])):
        runs = (functools.partial(seconds, side, *job, *more) for side in sides)
        yield f"`xfert run`{name}", race(*runs, rounds=1 if quick else 2)


def _calls(sides: list[dict[str, str]], quick: bool) -> Iterator[tuple[str, list[float]]]:
    argv = [sys.executable, "-P", "-m", "benchmarks.against", *["--quick"] * quick]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def ask(server: subprocess.Popen, line: str | None) -> str:
        if line:
            print(line, file=server.stdin, flush=True)
        return server.stdout.readline().strip()

    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(subprocess.Popen(argv, env=side, **pipes)) for side in sides]
        names = [ask(server, None) for server in servers]
        while all(names):
            times: list[list[float]] = []
            while len(times) < 3 or (len(times) < 30 and sum(map(sum, times[1:])) < 2 - 2 * quick):
                times.append([float(ask(server, "again")) for server in servers])
            yield names[0], [min(side) for side in zip(*times[1:], strict=True)]
            names = [ask(server, "next") for server in servers]


if __name__ == "__main__":
    serve("--quick" in sys.argv)
