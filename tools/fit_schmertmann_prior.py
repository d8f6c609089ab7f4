"""Rebuild the shipped prior of ``method="schmertmann"``.

    python -m tools.fit_schmertmann_prior HFD

HFD is a folder of all-country files with cohort-age and period-cohort rates.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

import xfert
from xfert.forecasting.backtest.cases import without_sums
from xfert.forecasting.methods.schmertmann import SHIPPED, fit_prior

_SIGNIFICANT = np.vectorize(lambda value: float(f"{value:.9g}"))


def build(path: Path) -> dict[str, Any]:
    """A prior for completed ages and one for ages reached, as plain values."""
    priors = {}
    for lexis in ("cohort-age", "period-cohort"):
        prior = fit_prior(without_sums(xfert.read_hfd(path, lexis=lexis), None))
        rounded = prior.copy(data={name: _SIGNIFICANT(array) for name, array in prior.items()})
        priors[prior.attrs["ages"]] = rounded.to_dict()
    return priors


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the shipped Schmertmann prior.")
    parser.add_argument("path", type=Path, help="HFD's all-country files")
    parser.add_argument("-o", "--output", type=Path, default=SHIPPED)
    args = parser.parse_args()
    args.output.write_text(json.dumps(build(args.path)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
