"""Print the benchmarks as a Markdown table: python -m benchmarks [--against COMMIT | AREA ...]"""

import argparse
import importlib
import os
import pkgutil
import platform
from importlib.metadata import version
from pathlib import Path

# Baselines and kernels are compared on one thread each. This must precede NumPy's import.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from benchmarks import against
from benchmarks.harness import Figure, real_data

_NOT_AREAS = ("__main__", "against", "harness")


def hardware() -> str:
    """The machine and the versions that matter."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.processor() or platform.machine())
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "xarray", "dask"))
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}; "
        f"Python {platform.python_version()}, {versions}."
    )


def row(figure: Figure) -> str:
    """A line of the table."""
    bounds = {"≥": figure.at_least, "≤": figure.at_most}
    target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None)
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    unit = figure.unit if figure.unit == "×" else f" {figure.unit}"
    return f"| {figure.name} | {value}{unit} | {target}{'' if figure.met else ', missed'} |"


def main() -> None:
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    areas = [module.name for module in found if module.name not in _NOT_AREAS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"among {', '.join(areas)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, whose ratios are off")
    parser.add_argument("--against", metavar="COMMIT", help="the time as a share of that commit's")
    args = parser.parse_args()
    if unknown := set(args.areas) - set(areas):
        parser.error(f"{unknown.pop()} is not among {', '.join(areas)}")
    print(hardware())
    if real_data("hfd/pooled-2014") is None:
        print("The HFD files are absent, so all data are simulated.")
    print("\n| Benchmark | Measured | Target |\n|---|--:|---|")
    for figure in against.run(args.against, args.quick) if args.against else ():
        print(row(figure), flush=True)
    for area in args.areas or areas * (not args.against):
        for figure in importlib.import_module(f"benchmarks.{area}").run(args.quick):
            print(row(figure), flush=True)


if __name__ == "__main__":
    main()
