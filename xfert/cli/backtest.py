"""`xfert backtest`: score methods on cohorts or years whose outcome is known."""

import argparse

import pandas as pd
import xarray as xr

from xfert.cli.inputs import add_input_arguments, check_output, listed, read_input
from xfert.core.limits import LABELS
from xfert.errors import FertError
from xfert.forecasting.backtest.protocol import backtest
from xfert.forecasting.registry import METHODS
from xfert.io.netcdf import to_netcdf

_ERRORS = {"mean_error": "mean", "median_error": "median", "p90_error": "90th", "bias": "bias"}
_GROUPS = {
    "age": "age at the jump-off",
    "horizon": "years ahead",
    "country": "country",
    "jump_off": "jump-off",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--methods",
        "--method",
        nargs="+",
        default=["freeze", "mgc", "pooled"],
        metavar="NAME",
        help=f"default: freeze mgc pooled. Any of {', '.join(METHODS)}",
    )
    parser.add_argument("--measure", choices=["ccf", "childlessness", "tfr"], default="ccf")
    parser.add_argument("--order", type=int, help="score only the births of this order")
    for name, text in (
        ("--jump-offs", "the first and the last year to forecast from (default: from 1970)"),
        ("--ages", "the ages at which births count (default: 15 40, or all for the TFR)"),
        ("--horizons", "the fewest and the most years ahead, for the TFR (default: 1 10)"),
    ):
        parser.add_argument(name, nargs=2, type=int, metavar=("FIRST", "LAST"), help=text)
    parser.add_argument(
        "--by",
        nargs="+",
        choices=["age", "horizon", "country", "jump-off"],
        default=["age", "horizon"],
        help="the tables to print after the ranking (default: age, or horizon for the TFR)",
    )
    parser.add_argument("--no-intervals", action="store_true", help="score no intervals")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the intervals")
    parser.add_argument("-o", "--output", metavar="OUT.nc", help="write every score and case")


def run(args: argparse.Namespace) -> int:
    if args.output:
        check_output(args.output, args)
    span, (low, high) = args.jump_offs, LABELS["period"]
    if span and not all(low <= year <= high for year in span):
        raise FertError(f"--jump-offs takes years from {low} to {high}, not {span[0]} {span[1]}.")
    scores = backtest(
        read_input(args),
        methods=listed(args.methods) or [],
        measure=args.measure,
        order=args.order,
        jump_offs=span and range(span[0], span[1] + 1),
        ages=args.ages and tuple(args.ages),
        horizons=args.horizons and tuple(args.horizons),
        levels=None if args.no_intervals else (0.8, 0.95),
        seed=args.seed,
        # Countries that are asked for by name are all kept.
        exclude=() if args.countries else None,
    )
    if args.output:
        to_netcdf(scores, args.output)
    print(*tables(scores, [name.replace("-", "_") for name in args.by]), sep="\n\n")
    return 0


def tables(scores: xr.Dataset, groups: list[str]) -> list[str]:
    """The ranking, the intervals, and the errors by each of `groups`, as text."""
    scores = scores.sortby("mean_error")
    ranking = scores[list(_ERRORS)].to_pandas()[list(_ERRORS)].rename(columns=_ERRORS)
    texts = [_heading(scores), _text(ranking, 3)]
    if "coverage" in scores:
        intervals = scores[["coverage", "width", "interval_score"]].dropna("forecaster")
        frame = intervals.to_dataframe(["forecaster", "level"]).rename(
            index="{:.0%}".format, level=1
        )
        texts.append("Intervals\n" + _text(frame.assign(coverage=frame["coverage"] * 100), 2))
    for dim in (dim for dim in groups if dim in scores.dims):
        parts = {name: scores[f"{name}_by_{dim}"].to_pandas().T for name in ("mean_error", "bias")}
        frame = pd.concat(parts, axis=1).rename(columns={"mean_error": "mean error"}, level=0)
        frame.insert(0, ("cases", ""), scores[f"cases_by_{dim}"].values)
        texts.append(f"By {_GROUPS[dim]}\n" + _text(frame[frame["cases"] > 0], 2))
    return texts


def _heading(scores: xr.Dataset) -> str:
    ages, order = scores.attrs.get("ages"), scores.attrs.get("order")
    what = f"births of order {order}" if order else "completed fertility"
    if scores.attrs["measure"] == "tfr":
        what = f"the TFR of order {order}" if order else "the TFR"
    what += f" at ages {ages}" if ages else ""
    text = f"Absolute error in {what}, as a percentage of the true value"
    if scores.attrs["measure"] == "childlessness":
        text = f"Absolute error in childlessness after ages {ages}, in percentage points"
    years = scores["jump_off"].values[scores["cases_by_jump_off"].values > 0]
    lines = [text, f"{int(scores['cases']):,} cases, jump-offs {years[0]}-{years[-1]}"]
    if "cases_by_country" in scores:
        lines[1] += f", countries: {int((scores['cases_by_country'] > 0).sum())}"
    if "simulated" in scores.attrs:
        lines.append("The data are simulated.")
    for method, count in scores["cases_dropped"].to_pandas().items():
        if count:
            lines.append(f"{count:,} cases are left out for all, because {method} has no forecast.")
    return "\n".join(lines)


def _text(frame: pd.DataFrame, decimals: int) -> str:
    frame = frame.rename_axis(index=[None] * frame.index.nlevels)
    frame = frame.rename_axis(columns=[None] * frame.columns.nlevels)
    return frame.to_string(float_format=f"{{:.{decimals}f}}".format)
