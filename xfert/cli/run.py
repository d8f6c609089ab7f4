"""`xfert run`."""

import argparse
import contextlib
from typing import Any

import xarray as xr

from xfert.cli.inputs import (
    add_input_arguments,
    check_input,
    check_output,
    listed,
    read_input,
    reader_options,
)
from xfert.cli.survey import add_survey_arguments, run_survey
from xfert.cli.terminal import progress_bar
from xfert.core.dataset import is_histories
from xfert.errors import FertError, collected_warnings, warn
from xfert.forecasting.pooled.model import SHIPPED
from xfert.forecasting.registry import METHODS, resolve
from xfert.io.atomic import check_writable
from xfert.io.detect import is_dataset, select_countries
from xfert.io.histories.sniff import is_survey
from xfert.io.netcdf import open_dataset, open_unread
from xfert.io.sources import as_paths
from xfert.pipeline.precompile import compiling_beside
from xfert.pipeline.schedule import check_workers, cluster, run_to_file
from xfert.report.overview import text_table, with_forecast
from xfert.report.page import write_report

_REPORT_QUANTILES = [0.1, 0.9]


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
        "--model", metavar="NAME", help=f"for pooled: {', '.join(SHIPPED)}, or a saved model's file"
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
    parser.add_argument(
        "--until", type=int, metavar="YEAR", help="also forecast each year up to this one"
    )
    parser.add_argument("--report", metavar="OUT.html", help="also write a page with charts")
    add_survey_arguments(parser)
    where = parser.add_argument_group("where to compute (default: threads)")
    either = where.add_mutually_exclusive_group()
    either.add_argument("--workers", type=int, metavar="N", help="on N new local processes")
    either.add_argument("--scheduler", metavar="ADDRESS", help="on a running dask cluster")


def run(args: argparse.Namespace) -> None:
    check_input(args)
    check_output(args.output, args)
    options: dict[str, Any] = {
        name: _numbers(name, args) for name in ("ppr", "quantiles") if getattr(args, name)
    }
    method = args.method or ("martinelle" if args.ppr else "pooled")
    if args.model:
        options["model"] = args.model if "." not in args.model else open_dataset(args.model)
        check_writable(args.output, [args.model])
    check_workers(args.workers)
    if args.report:
        _check_report(args)
        if resolve(method).samples:
            options.setdefault("quantiles", _REPORT_QUANTILES)
    with contextlib.ExitStack() as stack:
        if not args.scheduler:
            stack.enter_context(compiling_beside(method))
        with collected_warnings() as warnings:
            inputs = _read(args, stack)
        for message in warnings:
            warn(message)
        if is_histories(inputs):
            return run_survey(inputs.load(), args, warnings)
        if args.by or args.window is not None:
            raise FertError("--by and --window are for a survey's birth histories. Leave them out.")
        stack.enter_context(cluster(address=args.scheduler, workers=args.workers))
        progress = stack.enter_context(progress_bar())
        run_to_file(
            inputs, args.output, method=method, options=options, until=args.until, progress=progress
        )
    names = ["period_rates"] * bool(args.report) + ["forecast"] * (args.until is not None)
    with contextlib.ExitStack() as stack:
        groups = {name: stack.enter_context(open_unread(args.output, name)) for name in names}
        groups["/"] = stack.enter_context(open_unread(args.output))
        if args.report:  # first, since printing ends the program if its reader has gone
            write_report(groups, args.report)
        _show(groups, args.output, method)
    if args.report:
        print(f"Wrote {args.report}.")


def _show(groups: dict[str, xr.Dataset], output: str, method: str) -> None:
    root = groups["/"]
    print(text_table(with_forecast(root, groups.get("forecast"))), end="\n\n")
    some = any(root[name].notnull().any() for name in ("ccf", "ccf_by_order") if name in root)
    for line in root.attrs.get("skipped", "").splitlines():
        print(f"Skipped. {line}")
    if "simulated" in root.attrs:
        print("These data are simulated.")
    ending = f", completed by {method!r}." if some else ". No cohort could be completed."
    print(f"Wrote {output}{ending}")


def _check_report(args: argparse.Namespace) -> None:
    if check_writable(args.report) == check_writable(args.output):
        raise FertError("--report and --output name the same file. Give each its own.")
    check_output(args.report, args, "a web page")
    if check_writable(args.report).is_relative_to(check_writable(args.output)):
        raise FertError("--report lies inside the store of --output. Put it beside the store.")


def _numbers(name: str, args: argparse.Namespace) -> list[float]:
    given = listed(getattr(args, name)) or []
    try:
        return [float(text) for text in given]
    except ValueError:
        raise FertError(f"--{name} takes numbers, not {' '.join(given)}.") from None


def _read(args: argparse.Namespace, stack: contextlib.ExitStack) -> xr.Dataset:
    paths = as_paths(args.paths) if args.paths else []
    if len(paths) == 1 and is_dataset(paths[0]) and not (args.lexis or args.read):
        ds = select_countries(stack.enter_context(open_unread(paths[0])), listed(args.countries))
    elif args.by and is_survey(paths, reader_options(args)):
        ds = read_input(args, columns=[args.by])
    else:
        ds = read_input(args)
    return ds
