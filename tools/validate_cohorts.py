"""HFD's cohort timing beside Frejka and Sardon's: python -m tools.validate_cohorts HFD_PATH"""

import sys
from importlib import resources

import numpy as np
import pandas as pd

import xfert

CODES = {
    "Sweden": "SWE",
    "England & Wales": "GBRTENW",
    "Portugal": "PRT",
    "Bulgaria": "BGR",
    "Slovenia": "SVN",
    "Lithuania": "LTU",
    "United States": "USA",
}
COHORTS = [1930, 1940, 1950, 1960, 1965]
COLUMNS = ["Country", "Cohort", "Before 27", "After 27", "% before", "Mean age", "Shift ratio"]
#: Printed births before 27 of the cohorts of 1970 and 1975, in the order of `CODES`.
YOUNG = {
    1970: [0.689, 0.766, 0.707, 1.205, 0.868, 1.114, 1.067],
    1975: [0.483, 0.686, 0.587, 0.924, 0.617, 0.955, 0.997],
}
#: Sweden's printed runs of deficit and surplus, by the later cohort.
RUNS = {
    1940: "15-19 +0.014, 20-21 -0.003, 22-27 +0.104, 28-43 -0.188, 44-49 +0.001",
    1950: "15-18 +0.013, 19-29 -0.194, 30-49 +0.133",
    1960: "15-25 -0.279, 26-49 +0.315",
}
MARKS = {"postponement": "{:.0f}", "advancement": "({:.0f})", "both fall": "D", "both rise": "R"}


def printed(name):
    path = resources.files("xfert") / "data" / "printed" / f"frejka_sardon_{name}.csv"
    return pd.read_csv(path, index_col="country", dtype=str).fillna("–")


def finished(ds):
    """Each cohort that HFD has to its end, or nearly."""
    yield COLUMNS
    options = {"cohorts": COHORTS, "max_estimated": 0.05}
    timing, shift = ds.fert.cohort_timing(**options), ds.fert.shift_ratio(**options)
    parts, shares, ages, ratios = map(
        printed, ["ccfr_at_27", "share_by_27", "mean_age", "shift_ratios"]
    )
    for country, code in CODES.items():
        for base, cohort in zip([None, *COHORTS], COHORTS, strict=False):
            one, pair = (result.sel(country=code, cohort=cohort) for result in (timing, shift))
            if np.isnan(one.ccf):
                continue
            ratio = MARKS.get(pair.kind.item(), "–").format(pair.ratio.item())
            pairs = (
                (f"{one.before:.3f}", parts.at[country, f"before_{cohort}"]),
                (f"{one.after:.3f}", parts.at[country, f"after_{cohort}"]),
                (f"{100 * one.share_before:.1f}", shares.at[country, f"percent_{cohort}"]),
                (f"{one.cohort_mean_age:.1f}", ages.at[country, f"mean_age_{cohort}"]),
                (ratio, ratios.at[country, f"ratio_{base}_{cohort}"] if base else "–"),
            )
            mark = "†" if one.status else ""
            yield [country, f"{cohort}{mark}", *map(" / ".join, pairs)]


def unfinished(ds):
    """Births before 27 of the paper's youngest cohorts."""
    yield ["Country", *map(str, YOUNG)]
    before = ds.fert.cohort_timing(cohorts=list(YOUNG)).before
    for i, (country, code) in enumerate(CODES.items()):
        ours = before.sel(country=code)
        yield [country, *(f"{ours.sel(cohort=c):.3f} / {YOUNG[c][i]:.3f}" for c in YOUNG)]


def runs(ds):
    """Sweden's runs of deficit and surplus, from rates by age reached."""
    yield ["Cohorts", "HFD", "Printed"]
    result = ds.sel(country="SWE").fert.cohort_differences(cohorts=COHORTS, ages=(15, 49))
    for cohort, text in RUNS.items():
        table = result.sel(cohort=cohort).to_dataframe().groupby("run").first()
        ours = (
            f"{run.run_first_age:.0f}-{run.run_last_age:.0f} {run.run_total:+.3f}"
            for run in table.itertuples()
        )
        yield [f"{cohort - 10}-{cohort}", ", ".join(ours), text]


def tables(path):
    """The comparisons, as Markdown tables."""
    completed, reached = (xfert.read_hfd(path, lexis=s) for s in ("cohort-age", "period-cohort"))
    for header, *rows in (finished(completed), unfinished(completed), runs(reached)):
        lines = [header, ["---"] * len(header), *rows]
        yield "\n".join("| " + " | ".join(line) + " |" for line in lines)


if __name__ == "__main__":
    print(*tables(*sys.argv[1:]), sep="\n\n")
