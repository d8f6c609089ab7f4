"""Runs to report on."""

from xfert.pipeline.results import results_of


def run(ds, method="freeze", until=None, **options):
    return results_of(ds, method=method, options=options, until=until)
