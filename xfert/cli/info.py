"""`xfert info`."""

import argparse
import textwrap

from xfert.cli.inputs import add_input_arguments, check_input, read_input, reader_options
from xfert.core.dataset import is_histories, population_dims
from xfert.core.describe import overview
from xfert.errors import FertError
from xfert.io.netcdf import population_chunks
from xfert.io.tables.reader import read_table
from xfert.measures.check import check
from xfert.report.survey import description


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--step",
        choices=("cells", "tidy"),
        help="show a table's cells, or the labels that each value was given, and stop",
    )


def run(args: argparse.Namespace) -> None:
    if args.step:
        check_input(args)
        table = read_table(args.paths, step=args.step, **reader_options(args))
        print(table.to_string(max_rows=60, min_rows=60, max_cols=12, max_colwidth=30))
        return
    try:
        ds = read_input(args, strict=False)
    except FertError as error:
        print(*getattr(error, "__notes__", ()), sep="\n", end="\n" * hasattr(error, "__notes__"))
        raise
    if is_histories(ds):
        print(description(ds))
        return
    print(overview(ds))
    for line in ds.encoding.get("layout", "").splitlines()[:10]:
        print(_line("found", line))
    for dim in population_dims(ds):
        print(_line(dim, ", ".join(map(str, ds[dim].values[:1000]))))
    if "ignored" in ds.attrs:
        print(_line("left out", ds.attrs["ignored"]))
    if ds.chunks:  # too large for the memory
        first = {dim: slice(size) for dim, size in population_chunks(ds, 2**21).items()}
        ds = ds.isel({dim: first[dim] for dim in population_dims(ds) if dim in first}).compute()
        sizes = " × ".join(f"{ds.sizes[dim]:,}" for dim in population_dims(ds))
        print(f"\nOnly the first {sizes} populations are checked. Name others with --countries.")
    print(f"\n{check(ds)}")


def _line(name: str, text: str) -> str:
    indents = {"initial_indent": f"  {name:<12} ", "subsequent_indent": " " * 15}
    return textwrap.fill(text, 100, max_lines=12, **indents)  # type: ignore[arg-type]
