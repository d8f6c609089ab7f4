"""The wall times of back-tests, and of completing every country's cohorts."""

import time

import xfert
from benchmarks.harness import Figure, race, real_data


def run(quick: bool) -> list[Figure]:
    path = None if quick else real_data("hfd/pooled-2014")
    ds = xfert.read_hfd(path) if path else xfert.example()
    where = path.name if path else "the simulated example"
    jump_offs = [1990, 2000] if quick else None
    plain, completion, first = race(
        lambda: ds.fert.backtest(methods=["freeze", "mgc"], jump_offs=jump_offs),
        ds.fert.complete,
        lambda: ds.fert.complete(model="hfd-2014"),
        rounds=1 if quick else 5,
    )
    ds.fert.backtest(methods=["pooled"], jump_offs=[1990])
    start = time.perf_counter()
    scores = ds.fert.backtest(methods=["pooled"], jump_offs=jump_offs)
    pooled = time.perf_counter() - start
    cases = f"{int(scores['cases']):,} cases of {where}"
    return [
        Figure(f"`complete` on {where}", completion, "s"),
        Figure("`complete`: time of the default model over hfd-2014", completion / first),
        Figure(f"`backtest` of freeze and mgc, {cases}", plain, "s"),
        Figure(f"`backtest` of pooled, refitted and with intervals, {cases}", pooled, "s"),
    ]
