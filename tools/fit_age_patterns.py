"""Refit the age patterns that `split_ages` uses: python -m tools.fit_age_patterns HFD_PATH"""

import sys
from pathlib import Path

import numpy as np

import xfert
from xfert.lexis.split_ages import AGES, fit_patterns

#: Sums of other populations in HFD.
AGGREGATES = ["DEUTNP", "GBR_NP"]


def schedules(ds):
    """Every whole schedule of period rates, one to a row."""
    rates = ds["asfr"].drop_sel(country=AGGREGATES, errors="ignore").transpose(..., "age")
    rows = rates.values.reshape(-1, AGES.size)
    return rows[~np.isnan(rows).any(1)]


def main(path):
    ds = xfert.read_hfd(path, lexis="period-age")
    rows = schedules(ds)
    header = (
        "Exact age, then the mean and the patterns of the cube roots of a schedule's shares.\n"
        f"Fitted by tools/fit_age_patterns.py to {len(rows)} schedules from the\n{ds.source}."
    )
    target = Path(xfert.__file__).parent / "data" / "age_patterns.csv"
    np.savetxt(target, np.column_stack([AGES, fit_patterns(rows)]), "%.6g", ",", header=header)


if __name__ == "__main__":
    main(*sys.argv[1:])
