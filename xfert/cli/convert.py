"""`xfert convert`."""

import argparse
from pathlib import Path

import xarray as xr

from xfert.cli.inputs import add_input_arguments, check_output, read_input
from xfert.errors import FertError
from xfert.io.export import to_table
from xfert.io.hfd.writer import to_hfd
from xfert.io.netcdf import to_netcdf
from xfert.lexis.graduation import split_ages
from xfert.lexis.shapes import to_cohort, to_lexis, to_period
from xfert.schema import SHAPES

_ARRAYS = (".nc", ".nc4", ".zarr")
_TABLES = (".csv", ".tsv", ".xlsx")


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
    parser.add_argument("--split-ages", action="store_true", help="split groups to single years")
    parser.add_argument("--to-lexis", choices=SHAPES, metavar="SHAPE", help="convert to this shape")
    parser.add_argument("--by", choices=("period", "cohort"), help="lay the data out this way")


def run(args: argparse.Namespace) -> None:
    suffix = Path(args.output).suffix.lower()
    if not args.hfd:
        if suffix not in (*_ARRAYS, *_TABLES):
            known = ", ".join((*_ARRAYS, *_TABLES))
            raise FertError(f"The format of {args.output} is not known. End its name in {known}.")
        check_output(args.output, args)
    elif Path(args.output).resolve() in {_folder(Path(given)) for given in args.paths}:
        raise FertError(f"{args.output} holds the input, which would be replaced. Choose another.")
    ds = _transform(read_input(args), args)
    if args.hfd:
        to_hfd(ds, args.output)
    elif suffix in _TABLES:
        to_table(ds, args.output)
    else:
        to_netcdf(ds, args.output)
    print(f"Wrote {args.output}.")


def _folder(path: Path) -> Path | None:
    """The folder in which an input has text files."""
    return (
        path.resolve()
        if path.is_dir()
        else path.resolve().parent
        if path.suffix == ".txt"
        else None
    )


def _transform(ds: xr.Dataset, args: argparse.Namespace) -> xr.Dataset:
    ds = split_ages(ds) if args.split_ages else ds
    ds = to_lexis(ds, args.to_lexis) if args.to_lexis else ds
    return {"period": to_period, "cohort": to_cohort}[args.by](ds) if args.by else ds
