"""`xfert info`."""

import argparse
import textwrap

from xfert.cli.inputs import add_input_arguments, read_input
from xfert.core.dataset import is_histories, overview, population_dims
from xfert.io.netcdf import population_chunks
from xfert.measures.check import check
from xfert.report.survey import description


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    ds = read_input(args, strict=False)
    if is_histories(ds):
        print(description(ds))
        return
    print(overview(ds))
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
