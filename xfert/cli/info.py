"""`xfert info`."""

import argparse
import textwrap

from xfert.cli.inputs import add_input_arguments, read_input
from xfert.core.dataset import overview, population_dims
from xfert.measures.check import check


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    ds = read_input(args, strict=False)
    print(overview(ds))
    for dim in population_dims(ds):
        print(_line(dim, ", ".join(map(str, ds[dim].values))))
    if "ignored" in ds.attrs:
        print(_line("left out", ds.attrs["ignored"]))
    print(f"\n{check(ds)}")


def _line(name: str, text: str) -> str:
    indents = {"initial_indent": f"  {name:<12} ", "subsequent_indent": " " * 15}
    return textwrap.fill(text, 100, max_lines=12, **indents)  # type: ignore[arg-type]
