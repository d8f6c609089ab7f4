"""`xfert run` on a survey."""

import argparse
import os
from pathlib import Path

import xarray as xr

from xfert.core.arguments import whole
from xfert.errors import FertError, collected_warnings, warn
from xfert.io.sources import as_paths
from xfert.pipeline.survey import survey_results, write_results
from xfert.report.survey import summary, write_survey_report

_FOR_RATES = ("model", "method", "ppr", "quantiles", "until", "workers", "scheduler")


def add_survey_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a survey")
    group.add_argument("--by", metavar="COLUMN", help="also give the rates of each group, as v025")
    group.add_argument(
        "--window", type=int, metavar="MONTHS", help="the months before interview (default: 36)"
    )


def run_survey(h: xr.Dataset, args: argparse.Namespace, earlier: list[str]) -> None:
    """Compute, write and print a survey's results. `earlier` are the reader's warnings."""
    for name in _FOR_RATES:
        if getattr(args, name) is not None:
            raise FertError(f"--{name} is for tables of rates, and this is a survey. Leave it out.")
    window = 36 if args.window is None else whole("--window", args.window, 1, 1200)
    names = {str(name).lower(): str(name) for name in h.data_vars}
    by = args.by if args.by is None or args.by in h else names.get(args.by.lower(), args.by)
    with collected_warnings() as warnings:
        groups = survey_results(h, window=window, by=by)
    for message in warnings:
        warn(message)
    write_results(groups, args.output)
    if args.report:
        # The page is for others, who need not see the folders of this computer.
        for folder in {path.parent for path in as_paths(args.paths)} - {Path()}:
            earlier = [message.replace(f"{folder}{os.sep}", "") for message in earlier]
        write_survey_report(h, groups, args.report, list(dict.fromkeys(earlier + warnings)))
    print(summary(groups), end="\n\n")
    for line in groups["/"].attrs.get("skipped", "").splitlines():
        print(f"Skipped. {line}")
    if "simulated" in h.attrs:
        print("These data are simulated.")
    print(f"Wrote {args.output}.")
    if args.report:
        print(f"Wrote {args.report}.")
