"""`xfert info`."""

import argparse

from xfert.cli.inputs import add_input_arguments, read_input
from xfert.core.overview import overview
from xfert.measures.checks import check


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    ds = read_input(args, strict=False)
    print(overview(ds))
    if "country" in ds.dims:
        print(f"\nCountries: {', '.join(map(str, ds['country'].values))}")
    print(f"\n{check(ds)}")
