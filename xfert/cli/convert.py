"""`xfert convert`."""

import argparse
from pathlib import Path

import xarray as xr

from xfert.cli.inputs import add_input_arguments, check_input, check_output, read_input
from xfert.errors import FertError
from xfert.io.atomic import check_suffix
from xfert.io.detect import local_paths
from xfert.io.export import to_table
from xfert.io.hfd.files import is_hfd_name
from xfert.io.hfd.writer import to_hfd
from xfert.io.netcdf import to_netcdf
from xfert.io.sources import with_inputs
from xfert.lexis.shapes import to_cohort, to_lexis, to_period
from xfert.lexis.split_ages import split_ages
from xfert.schema import SHAPES

_ARRAYS = (".nc", ".nc4", ".zarr")
_TABLES = (".csv", ".tsv", ".xlsx", ".csv.gz", ".tsv.gz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a .nc, .zarr, .csv, .tsv or .xlsx file; with --hfd, a folder",
    )
    parser.add_argument("--hfd", action="store_true", help="write text files in HFD's layout")
    parser.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark of CSV output"
    )
    parser.add_argument(
        "--across", metavar="DIM", help="write a wide table, such as with age across"
    )
    parser.add_argument("--split-ages", action="store_true", help="split groups to single years")
    parser.add_argument("--to-lexis", choices=SHAPES, metavar="SHAPE", help="convert to this shape")
    parser.add_argument("--by", choices=("period", "cohort"), help="lay the data out this way")


def run(args: argparse.Namespace) -> None:
    check_input(args)
    name = Path(args.output).name.lower()
    if not args.hfd:
        if not name.endswith((*_ARRAYS, *_TABLES)):
            known = ", ".join((*_ARRAYS, *_TABLES))
            raise FertError(
                f"The format of {args.output} is not known. End its name in {known}, or pass --hfd "
                "for a folder of text files."
            )
        check_output(args.output, args, "a table" if name.endswith(_TABLES) else "NetCDF or Zarr")
    else:
        _check_folder(args)
    if args.decimal and (args.hfd or not name.endswith(_TABLES)):
        raise FertError("--decimal is for CSV and TSV output. For input, use --read decimal=...")
    if args.across and (args.hfd or not name.endswith(_TABLES)):
        raise FertError("--across is for tables as output. For input, use --read across=...")
    data = read_input(args)
    ds = with_inputs(_transform(data, args), data)
    if args.hfd:
        to_hfd(ds, args.output)
    elif name.endswith(_TABLES):
        to_table(ds, args.output, across=args.across, decimal=args.decimal or ".")
    else:
        to_netcdf(ds, args.output)
    print(f"Wrote {args.output}.")


def _check_folder(args: argparse.Namespace) -> None:
    """Refuse a folder in which HFD's names could replace an input."""
    check_suffix(args.output, "a folder of text files")
    folder = Path(args.output).expanduser().resolve()
    for given in (path.resolve() for path in local_paths(args.paths)):
        if folder == (given.parent if is_hfd_name(given.name) else given):
            raise FertError(
                f"{args.output} holds the input, which would be replaced. Choose another."
            )


def _transform(ds: xr.Dataset, args: argparse.Namespace) -> xr.Dataset:
    ds = split_ages(ds) if args.split_ages else ds
    ds = to_lexis(ds, args.to_lexis) if args.to_lexis else ds
    return {"period": to_period, "cohort": to_cohort}[args.by](ds) if args.by else ds
