"""Rank all methods of completion, and find the default's weak spots.

    python -m tools.rank_methods HFD [--update docs/accuracy.md]

It prints the two tables of docs/accuracy.md. With --update it also puts them in that page, in
place of its last two tables.
"""

import argparse
import re
from pathlib import Path

import numpy as np
import xarray as xr

import xfert
from xfert.forecasting.registry import METHODS

#: This method has no forecast of its own: on a level path of the TFR, it is "freeze".
_NEEDS_PATH = "period"
_WORST = 3
#: A group with fewer cases is not listed.
_FEWEST = 30


def markdown(head: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))


def ranking(scores: dict[str, xr.Dataset]) -> str:
    """All methods on the cases that all can forecast, and on every case where they can."""
    errors = xr.Dataset({name: s["error"] for name, s in scores.items()})
    shared = errors.where(errors.to_array().notnull().all("variable"))
    size, every = abs(shared), int(errors["freeze"].count())
    rows = []
    for name in sorted(scores, key=lambda name: float(size[name].mean())):
        own, whole = scores[name], scores[name]["cases"] == every
        figures = [size[name].mean(), size[name].mean() / size["freeze"].mean()]
        figures += [size[name].median(), size[name].quantile(0.9)]
        cover = own["coverage"].values if "coverage" in own else []
        rows.append(
            [
                f"`{name}`",
                *(f"{float(figure):.2f}" for figure in figures),
                f"{float(shared[name].mean()):+.2f}",
                f"{float(own['mean_error']):.3f}" if whole else "",
                " / ".join(f"{100 * share:.0f}" for share in cover),
            ]
        )
    head = ["Method", f"Mean, {int(size['freeze'].count()):,} shared cases", "Share of freeze"]
    head += ["Median", "90th percentile", "Bias", f"Mean, all {every:,} cases"]
    return markdown([*head, "80% / 95% intervals cover"], rows)


def weak_spots(scores: dict[str, xr.Dataset]) -> str:
    """The default's worst countries, jump-offs and age against freeze, and its largest errors."""
    ours = scores["pooled"]
    inside = (ours["lower"] <= ours["truth"]) & (ours["truth"] <= ours["upper"])
    cases = xr.Dataset({name: abs(scores[name]["error"]) for name in ("pooled", "freeze", "mgc")})
    cases = cases.assign(bias=ours["error"], cover=100.0 * inside.sel(level=0.8, drop=True))
    table = cases.to_dataframe().dropna().reset_index()
    start = table["jump_off"] // 5 * 5
    table["years"] = "jump-offs " + start.astype(str) + "-" + (start + 4).astype(str)
    table["aged"] = "aged " + table["age"].astype(str)
    rows = []
    for title, keys, count in (
        ("Least gain", ["country"], _WORST),
        ("Least gain", ["years"], 2),
        ("Largest error", ["aged"], 1),
        ("Largest error", ["country", "years"], _WORST),
    ):
        groups = table.groupby(keys)
        means = groups[list(cases.data_vars)].mean().assign(cases=groups.size())
        means = means[means["cases"] >= _FEWEST]
        key = means["pooled"] / (means["freeze"] if title == "Least gain" else 1)
        for label, row in means.loc[key.nlargest(count).index].iterrows():
            errors = [f"{row[name]:.2f}" for name in ("pooled", "freeze", "mgc")]
            where = [title, ", ".join(np.ravel(label)), f"{row['cases']:,.0f}"]
            rows.append([*where, *errors, f"{row['bias']:+.2f}", f"{row['cover']:.0f}"])
    head = ["Kind", "Where", "Cases", "`pooled`", "`freeze`", "`mgc`", "Bias of `pooled`"]
    return markdown([*head, "Its 80% interval covers"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="Rank all methods of completion.")
    parser.add_argument("path", help="HFD's all-country files")
    parser.add_argument("--update", type=Path, metavar="PAGE", help="put the tables in this page")
    args = parser.parse_args()
    ds = xfert.read_hfd(args.path)
    scores = {
        name: xfert.backtest(ds, methods=[name]).squeeze("forecaster", drop=True)
        for name in METHODS
        if name != _NEEDS_PATH
    }
    tables = [ranking(scores), weak_spots(scores)]
    print(*tables, sep="\n")
    if args.update:
        parts = re.split(r"((?:^\|.*\n)+)", args.update.read_text(encoding="utf-8"), flags=re.M)
        parts[-4], parts[-2] = tables
        args.update.write_text("".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
