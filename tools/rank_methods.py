"""The ranking of docs/accuracy.md: python -m tools.rank_methods HFD

The folder must have birth orders and exposure by parity, which some methods need.
"""

import sys

import xfert
from tools.validate_pooled import show
from xfert.forecasting.registry import METHODS

#: This method has no forecast of its own: on a level path of the TFR, it is "freeze".
_NEEDS_PATH = "period"


def main(path: str) -> None:
    methods = [name for name in METHODS if name != _NEEDS_PATH]
    scores = xfert.read_hfd(path).fert.backtest(methods=methods, jump_offs=range(1971, 2012, 2))
    errors = scores.mean_error.to_series().sort_values()
    rows = ([f"`{name}`", f"{error / errors['freeze']:.2f}"] for name, error in errors.items())
    show(["Method", "Share of freeze's error"], rows)
    print(f"\n{int(scores.cases):,} cases that every method can forecast. Coverage:")
    print(scores.coverage.to_pandas().dropna().round(2))


if __name__ == "__main__":
    main(*sys.argv[1:])
