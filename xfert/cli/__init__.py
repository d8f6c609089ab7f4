"""The `xfert` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import gc
import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from xfert._version import __version__
from xfert.cli.terminal import compile_notice, plain_output, printable
from xfert.errors import FertError, FertWarning

_COMMANDS = {
    "run": "compute every result that the data allow, and write them to one file",
    "convert": "write the data in another format or Lexis shape",
    "backtest": "compare completion methods on cohorts whose outcome is known",
    "info": "show what the data hold, and every problem in them",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, printable(f"xfert: error: {message}. See '{self.prog} --help'.\n", sys.stderr))


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    parser = _Parser(prog="xfert", description="Parity-aware fertility demography.")
    parser.add_argument("--version", action="version", version=f"xfert {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        module = importlib.import_module(f"{__name__}.{name}")
        about = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=about, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(handler=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Bad input gives one message and status 2."""
    if argv is None:  # the process is this command's own, and its modules are never garbage
        gc.freeze()
        gc.set_threshold(100_000)
    args = build_parser().parse_args(argv)
    with plain_output(), compile_notice():
        status = _run(args)
    if argv is None:
        gc.freeze()
    return status


def _run(args: argparse.Namespace) -> int:
    in_main_thread = threading.current_thread() is threading.main_thread()
    # A request to stop unwinds like any error, so that half-written files are removed.
    before = signal.signal(signal.SIGTERM, _stop) if in_main_thread else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FertWarning)
            warnings.showwarning = _WarningPrinter()
            status = args.handler(args) or 0
        sys.stdout.flush()
        return int(status)
    except FertError as error:
        print(f"xfert: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"xfert: error: {where}{error.strerror or error}.", file=sys.stderr)
        return 2
    except MemoryError:
        print("xfert: error: the memory is full. Choose fewer --countries.", file=sys.stderr)
        return 2
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def _stop(number: int, frame: object) -> NoReturn:
    raise SystemExit(128 + number)


class _WarningPrinter:
    """Prints each warning once, without the source line."""

    def __init__(self) -> None:
        self.seen: set[str] = set()

    def __call__(self, message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if str(message) not in self.seen:
            self.seen.add(str(message))
            print(f"xfert: warning: {message}", file=sys.stderr)
