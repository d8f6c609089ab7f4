"""Runs to report on."""

from xfert.pipeline.inputs import Inputs
from xfert.pipeline.results import results_of


def run(ds, method="freeze", **options):
    return results_of(Inputs(ds, ds), method=method, options=options)
