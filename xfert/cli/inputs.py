"""The arguments that say what to read, which all commands share."""

import argparse
import ast
from pathlib import Path
from typing import Any

import xarray as xr

from xfert.errors import FertError
from xfert.examples import example
from xfert.io.atomic import check_suffix, check_writable
from xfert.io.detect import is_hfd, local_paths, read_any, select_countries
from xfert.io.hfd.files import is_hfd_file
from xfert.io.sources import Source
from xfert.io.tables.reader import is_table_name
from xfert.schema import INPUTS, SHAPES


def add_input_arguments(parser: argparse.ArgumentParser, lexis_help: str | None = None) -> None:
    """Add the paths, `--example`, `--countries`, `--lexis` and the options for tables."""
    group = parser.add_argument_group("input")
    group.add_argument(
        "paths",
        nargs="*",
        metavar="PATH",
        help="HFD files, folders or zips; tables or their URLs; a survey; NetCDF or Zarr",
    )
    group.add_argument("--example", action="store_true", help="use the simulated countries")
    group.add_argument(
        "--countries", nargs="+", metavar="CODE", help="only these, such as SWE USA or SWE,USA"
    )
    group.add_argument(
        "--lexis",
        choices=SHAPES,
        metavar="SHAPE",
        help=lexis_help
        or f"the Lexis shape of a table, or the HFD files to use: {', '.join(SHAPES)}",
    )
    group.add_argument(
        "--read",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an argument of the reader, such as per=1000, rows=9:56 or weight=wt (repeatable)",
    )


def read_input(args: argparse.Namespace, **options: Any) -> xr.Dataset:
    """The dataset that the arguments name."""
    check_input(args)
    if args.example:
        return select_countries(example(), listed(args.countries))
    options = {"lexis": args.lexis, **reader_options(args), **options}
    return read_any(args.paths, countries=listed(args.countries), **options)


def check_input(args: argparse.Namespace) -> None:
    """Refuse no input, or two kinds of it."""
    if bool(args.paths) == args.example:
        raise FertError("Give either the paths to read, or --example for simulated data.")
    if args.example and (args.read or args.lexis):
        raise FertError("--read and --lexis say how to read files. Leave them out with --example.")


def check_output(path: str, args: argparse.Namespace, content: str = "NetCDF or Zarr") -> None:
    """Refuse, before any work is done, an output that cannot be written or is an input."""
    check_suffix(path, content)
    inputs = local_paths(args.paths)
    target = check_writable(path, inputs)
    for folder in (given.resolve() for given in inputs if given.is_dir()):
        if target.is_relative_to(folder) and _is_data(target, folder):
            raise FertError(f"{path} is part of the input {folder}. Write to another name.")


def listed(values: list[str] | None) -> list[str] | None:
    """Arguments that may be separated by spaces or by commas."""
    return values and [
        part.strip() for value in values for part in value.split(",") if part.strip()
    ]


def reader_options(args: argparse.Namespace) -> dict[str, Any]:
    """The `--read` arguments as keywords. A value is a Python literal, or else text."""
    options = {}
    for setting in args.read:
        name, equals, text = setting.partition("=")
        if not equals:
            raise FertError(f"--read takes NAME=VALUE, such as per=1000, not {setting!r}.")
        try:
            value = ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError):
            value = {"true": True, "false": False}.get(text.lower(), text)
        name = name.strip().replace("-", "_")
        if name in ("step", "path", "paths", "countries", "lexis"):
            raise FertError(f"{name} has an argument of its own, outside --read. See --help.")
        # A column's name stays text, as in births=2020, but a year can be given as a number.
        options[name] = (
            text if name in (*INPUTS, "header", "rows", "columns") and text != "[]" else value
        )
    return options


def _is_data(path: Path, folder: Path) -> bool:
    """Whether a file in an input folder would be read with it."""
    if not path.is_file():
        return False
    if path.suffix.lower() == ".zip" or is_hfd_file(Source(path)):
        return True
    return is_table_name(path.name.removesuffix(".gz")) and not is_hfd([folder])
