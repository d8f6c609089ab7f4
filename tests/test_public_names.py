"""The names that programs rely on. A line of public_names.txt may gain names, but lose none.

`python -m tests.test_public_names` writes the file again.
"""

import inspect
import pickle
import pkgutil
from pathlib import Path

import xfert
from xfert.accessor import FertAccessor, FertPlots
from xfert.cli import build_parser
from xfert.forecasting.registry import METHODS, resolve

PINNED = Path(__file__).with_name("public_names.txt")


def members(cls):
    return {name: value for name, value in vars(cls).items() if not name.startswith("_")}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def results():
    """What the functions that return a Dataset give by default."""
    ds = xfert.example().sel(country=["Sim-West"]).fert
    h = xfert.example("histories").fert
    feeney = xfert.example("feeney").fert
    spread = {"quantiles": [0.5], "draws": 2}
    return {
        "backtest": ds.backtest(methods=["freeze"], jump_offs=[1990]),
        "cohort_differences": ds.cohort_differences(reference=1950),
        "cohort_timing": ds.cohort_timing(),
        "compare_cohorts": ds.compare_cohorts(reference=1950),
        "complete": ds.complete(**spread),
        "convolve": ds.convolve(ppr=[0.9, 0.8]),
        "decompose": ds.decompose(),
        "decompose_change": ds.decompose_change(periods=(1990, 2000)),
        "fertility_table": ds.fertility_table(),
        "forecast": ds.forecast(until=2025, **spread),
        "parity_cohorts": h.parity_cohorts(),
        "project_structure": h.tabulate().fert.project_structure(until=2030),
        "recuperation": ds.recuperation(),
        "shift_ratio": ds.shift_ratio(),
        "stable_population": feeney.stable_population(),
        "standardised_tfr": ds.standardised_tfr(reference=1950),
        "tabulate": h.tabulate(),
        "tempo_adjust": ds.tempo_adjust(),
        "translate_cohorts": ds.translate_cohorts(),
    }


def surface():
    for name in xfert.__all__:
        member = getattr(xfert, name)
        yield f"xfert.{name}{signature(member) if inspect.isfunction(member) else ''}"
    for name in members(FertPlots):
        yield f"plot.{name}{signature(getattr(FertPlots, name))}"
    for name in METHODS:
        yield f"method {name}{signature(resolve(name).setup)}"
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        yield f"command {name}: {' '.join(sorted(command._option_string_actions))}"
    for name, result in results().items():
        yield f"result {name}: {' '.join(sorted(result.variables))}"


def test_the_public_names_are_pinned():
    assert list(surface()) == PINNED.read_text(encoding="utf-8").splitlines()


def test_every_function_of_a_dataset_is_on_the_accessor_with_keyword_options():
    functions = {n: f for n in xfert.__all__ if inspect.isfunction(f := getattr(xfert, n))}
    bound = {n: method.__wrapped__ for n, method in members(FertAccessor).items() if n != "plot"}
    assert bound == {n: f for n, f in functions.items() if "ds" in signature(f).parameters}
    for name, function in bound.items():
        options = [p for p in signature(function).parameters.values() if p.default is not p.empty]
        assert all(p.kind is p.KEYWORD_ONLY for p in options), name


def test_a_function_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(xfert.tfr)) is xfert.tfr


def test_no_top_module_hides_a_function():
    assert not {module.name for module in pkgutil.iter_modules(xfert.__path__)} & set(xfert.__all__)


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", encoding="utf-8")
