"""`xfert run`."""

import argparse
import contextlib
import sys
from typing import Any

from xfert.cli.inputs import (
    add_input_arguments,
    check_input,
    check_output,
    listed,
    read_input,
    reader_options,
)
from xfert.errors import FertError
from xfert.forecasting.registry import METHODS
from xfert.io.detect import is_hfd
from xfert.io.hfd.reader import Download
from xfert.io.netcdf import write_groups
from xfert.pipeline.inputs import Inputs, from_hfd
from xfert.pipeline.schedule import run_all
from xfert.report.text import text_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT.nc", help="a NetCDF file, or a .zarr store"
    )
    parser.add_argument(
        "--method",
        choices=METHODS,
        metavar="NAME",
        help=f"how to complete cohorts (default: pooled): {', '.join(METHODS)}",
    )
    parser.add_argument(
        "--ppr",
        nargs="+",
        metavar="RATIO",
        help="progression ratios from parity 0, such as .86 .82 .39; implies --method martinelle",
    )
    parser.add_argument(
        "--quantiles",
        nargs="+",
        metavar="P",
        help="add quantiles of the projections, such as .1 .9",
    )


def run(args: argparse.Namespace) -> None:
    check_input(args)
    check_output(args.output, args)
    options = {name: _numbers(name, args) for name in ("ppr", "quantiles") if getattr(args, name)}
    method = args.method or ("martinelle" if args.ppr else "pooled")
    inputs = _read(args)
    with _progress():
        groups = run_all(inputs, method=method, options=options)
    write_groups(groups, args.output, action=f"run, method {method}")
    root = groups["/"]
    print(text_table(root), end="\n\n")
    for line in root.attrs.get("skipped", "").splitlines():
        print(f"Skipped. {line}")
    if "simulated" in root.attrs:
        print("These data are simulated.")
    print(f"Wrote {args.output}" + (f", completed by {method!r}." if "ccf" in root else "."))


def _numbers(name: str, args: argparse.Namespace) -> list[float]:
    given = listed(getattr(args, name)) or []
    try:
        return [float(text) for text in given]
    except ValueError:
        raise FertError(f"--{name} takes numbers, not {' '.join(given)}.") from None


def _read(args: argparse.Namespace) -> Inputs:
    if args.paths and not args.lexis and is_hfd(args.paths):
        options = reader_options(args)
        if unknown := set(options) - {"census", "mix_releases", "decimal"}:
            raise FertError(f"{unknown.pop()} is not an option for HFD files. Leave it out.")
        return from_hfd(Download(args.paths, listed(args.countries), **options))
    ds = read_input(args)
    return Inputs(ds, ds)


def _progress() -> contextlib.AbstractContextManager[Any]:
    from dask.diagnostics import ProgressBar

    return ProgressBar(out=sys.stderr) if sys.stderr.isatty() else contextlib.nullcontext()
