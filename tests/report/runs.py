"""Runs to report on."""

from xfert.pipeline.inputs import Inputs
from xfert.pipeline.schedule import run_all


def run(ds, method="freeze", **options):
    return run_all(Inputs(ds, ds), method=method, options=options)
