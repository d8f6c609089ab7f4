"""Recompute HFD's indicators from HFD's inputs, and print the largest differences.

    python -m tools.compare_hfd DATA_FOLDER

Every folder below DATA_FOLDER that holds HFD files is one download. Published values are read
with pandas, not with xfert. The exit status is 1 if any value is missed or differs by too much.
"""

import argparse
import functools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xfert
from xfert.core.dataset import parity_coords

_KEYS = {"Code": "country", "Year": "period", "Cohort": "cohort", "Age": "age", "x": "age"}
_ORDERS = ("1", "2", "3", "4", "5p")
_RADIX = 10_000
#: Half the last printed digit, and a little for the five-decimal rates behind it.
_RATE, _AGE, _TABLE_AGE = 0.0006, 0.006, 0.007
#: Half the last digit of a rate that is printed with five decimals, and with three.
_FIVE, _THREE = 0.000005, 0.0005

Allowed = float | xr.DataArray


@dataclass(frozen=True)
class Row:
    """One published file, or some of its columns, against xfert's values."""

    download: str
    published: str
    inputs: str
    values: int
    missed: int
    largest: float
    #: The largest difference as a share of what rounding allows for that value.
    share: float

    @property
    def agrees(self) -> bool:
        return self.missed == 0 and self.share <= 1


class Download:
    """A folder of HFD files, for one country or for all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        names = {path.stem: path for path in folder.glob("*.txt")}
        self.files = {n.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ_"): path for n, path in names.items()}

    def has(self, *kinds: str) -> bool:
        return all(kind in self.files for kind in kinds)

    def read(self, *kinds: str) -> xr.Dataset:
        census = any(kind in ("mic", "pftc") for kind in kinds)
        return xfert.read_hfd([self.files[kind] for kind in kinds], census=census)

    @functools.cache  # noqa: B019
    def printed(self, kind: str) -> xr.Dataset:
        path = self.files[kind]
        table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".").rename(columns=_KEYS)
        if "country" not in table:
            table["country"] = path.stem.removesuffix(kind)
        if "age" in table:
            table["age"] = table["age"].astype(str).str.rstrip("+-").astype(int)
        keys = [key for key in dict.fromkeys(_KEYS.values()) if key in table]
        return table.set_index(keys).to_xarray()

    def by_order(self, kind: str, pattern: str, labels: tuple[str, ...] = _ORDERS) -> xr.DataArray:
        columns = self.printed(kind)[[pattern.format(label) for label in labels]]
        return columns.to_dataarray("parity").assign_coords(parity=np.arange(len(labels)))

    def row(
        self, name: str, inputs: str, ours: xr.DataArray, theirs: xr.DataArray, allowed: Allowed
    ) -> Row:
        ours = ours.reset_coords(drop=True).reindex_like(theirs)
        gap = abs(ours - theirs)
        missed = int((theirs.notnull() & ours.isnull()).sum())
        # A value for which no allowance can be worked out is allowed nothing.
        shares = (gap / allowed).reindex_like(gap).fillna(gap / 1e-300)
        largest, share = float(gap.max()), float(shares.max())
        return Row(self.folder.name, name, inputs, int(theirs.count()), missed, largest, share)


def summaries(hfd: Download) -> Iterator[Row]:
    for name, column, function, allowed in (
        ("tfrRR", "TFR", xfert.tfr, _RATE),
        ("mabRR", "MAB", xfert.mean_age, _AGE),
        ("sdmabRR", "sdMAB", xfert.sd_age, _AGE),
        ("tfrVH", "CCF", xfert.ccf, _RATE),
        ("mabVH", "CMAB", xfert.mean_age, _AGE),
    ):
        rates = f"asfr{name[-2:]}"
        if hfd.has(name, rates):
            yield hfd.row(
                name, rates, function(hfd.read(rates)), hfd.printed(name)[column], allowed
            )


def period_tables(hfd: Download) -> Iterator[Row]:
    for c in ("", "c"):
        source = f"mi{c}" if hfd.has(f"mi{c}") else f"pft{c}"
        if not hfd.has(source):
            continue
        table = xfert.fertility_table(hfd.read(source)[["intensity"]])
        inputs = source if source.startswith("mi") else f"m of {source}"
        for kind, column, name, allowed in (
            (f"patfr{c}", "PATFR", "patfr", _RATE),
            (f"pmab{c}", "TMAB", "mean_age", _TABLE_AGE),
        ):
            if hfd.has(kind):
                yield hfd.row(kind, inputs, table[name], hfd.printed(kind)[column], allowed)
                theirs = hfd.by_order(kind, column + "{}")
                yield hfd.row(
                    f"{kind} by order", inputs, table[f"{name}_by_order"], theirs, allowed
                )
        if hfd.has(f"pft{c}"):
            yield from _columns(hfd, f"pft{c}", inputs, table)


def cohort_tables(hfd: Download) -> Iterator[Row]:
    if hfd.has("cft", "birthsTR", "birthsTRbo", "exposTR"):
        counts = hfd.read("birthsTRbo", "exposTR").fert.to_lexis("cohort-age")
        yield from _columns(hfd, "cft", "birthsTRbo, exposTR", xfert.fertility_table(counts))
    elif hfd.has("cft"):
        # HFD leaves an intensity blank where nobody is at risk, but also beyond a cohort's age.
        seen = hfd.printed("cft")["m1x"].notnull()
        rates = hfd.by_order("cft", "m{}x").fillna(0.0).where(seen).to_dataset(name="intensity")
        rates = rates.assign_coords(lexis="cohort-age", **parity_coords(5, open_last=True))
        yield from _columns(hfd, "cft", "m of cft", xfert.fertility_table(rates))


def _columns(hfd: Download, kind: str, inputs: str, table: xr.Dataset) -> Iterator[Row]:
    """The columns of a table, counted per 10,000 women, and its intensities and probabilities."""
    parities = ("0", "1", "2", "3", "4")
    counts = {
        "l": (table["parity_share"], parities),
        "b": (table["table_births"], _ORDERS),
        "Sb": (table["cumulated_fertility_by_order"].shift(age=1, fill_value=0.0), _ORDERS),
    }
    if kind != "cft":
        counts["L"] = (table["table_exposure"], parities)
    ours = xr.Dataset({name: column * _RADIX for name, (column, _) in counts.items()})
    theirs = xr.Dataset({n: hfd.by_order(kind, n + "{}x", of) for n, (_, of) in counts.items()})
    # Each year of age can add the rounding of one rate.
    carried = _FIVE * (theirs["age"] - theirs["age"][0] + 1)
    name = f"{kind}: {', '.join(counts)} per 10,000"
    yield hfd.row(name, inputs, ours.to_dataarray(), theirs.to_dataarray(), 0.5 + carried * _RADIX)
    women = table["parity_share"].reset_coords(drop=True)
    for letter, column in (("q", "birth_probability"), ("m", "intensity")):
        rate = hfd.by_order(kind, letter + "{}x")
        if kind != "cft" and letter == "q":
            yield hfd.row(f"{kind}: q", inputs, table[column], rate, 2.01 * _FIVE)
        elif letter == "q" or not inputs.startswith("m"):
            # A cohort's rate is a ratio of births to women, and both carry rounding.
            allowed = _FIVE * (1 + (1 + rate) / women)
            many = theirs["l"] >= _RADIX / 100
            for cells, which in ((many, "1% or more"), (~many, "under 1%")):
                name = f"cft: {letter}, {which} at risk"
                yield hfd.row(name, inputs, table[column], rate.where(cells), allowed)


def progression(hfd: Download) -> Iterator[Row]:
    if hfd.has("pprVHbo", "ccfrVHbo"):
        ours = xfert.progression_ratios(hfd.read("ccfrVHbo"))
        theirs = hfd.by_order("pprVHbo", "PPR{}", ("0_1", "1_2", "2_3", "3_4"))
        # Both totals of a ratio are rounded to three decimals, and so is the ratio.
        below = theirs.cumprod("parity", skipna=False).shift(parity=1, fill_value=1.0)
        yield hfd.row("pprVHbo", "ccfrVHbo", ours, theirs, _THREE * (1 + (1 + theirs) / below))


def adjusted(hfd: Download) -> Iterator[Row]:
    if not hfd.has("adjtfrRRbo"):
        return
    total, orders = hfd.printed("adjtfrRRbo")["adjTFR"], hfd.by_order("adjtfrRRbo", "adjTFR{}")
    for kinds in (("birthsRRbo", "exposRR"), ("mi", "exposRRpa"), ("cpfrRRbo",)):
        if not hfd.has(*kinds):
            continue
        ours = xfert.tempo_adjust(hfd.read(*kinds)).reset_coords(drop=True)
        slack = xr.zeros_like(orders)
        if kinds[0] != "birthsRRbo":
            rates = hfd.read(*kinds).fert.rates()
            mean = rates.fert.mean_age(by_order=True).reset_coords(drop=True)
            errors = (_conditional_errors if kinds[0] == "mi" else _cumulative_errors)(hfd, mean)
            slack = _propagated(*errors, ours).reindex_like(orders)
        # The conditional rates cover fewer years than the indicator does.
        covered = _covered(hfd).reindex_like(total, fill_value=False) if kinds[0] == "mi" else True
        for name, suffix, theirs, allowed in (
            ("adjtfrRRbo", "", total, slack.sum("parity")),
            ("adjtfrRRbo by order", "_by_order", orders, slack),
        ):
            if (theirs := theirs.where(covered)).count():
                value = ours[f"adjusted_tfr{suffix}"]
                yield hfd.row(name, ", ".join(kinds), value, theirs, _RATE + allowed)


def _covered(hfd: Download) -> xr.DataArray:
    """The years that, like both their neighbours, have conditional rates at all ages to 49."""
    known = hfd.printed("mi")["m1x"].sel(age=slice(15, 49)).notnull().all("age")
    return (
        known & known.shift(period=1, fill_value=False) & known.shift(period=-1, fill_value=False)
    )


def _cumulative_errors(hfd: Download, mean: xr.DataArray) -> tuple[float, xr.DataArray]:
    """How far rounded cumulative rates can move an order's total, and its moment about the mean."""
    age = hfd.printed("cpfrRRbo")["age"].values
    return _THREE, _THREE * (age.size + age[-1] - mean)


def _conditional_errors(hfd: Download, mean: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The same for five-decimal intensities. A blank one can hide a birth for each woman."""
    women = hfd.by_order("exposRRpa", "E{}x", ("0", "1", "2", "3", "4p"))
    blank = hfd.by_order("mi", "m{}x").isnull()
    blank = blank.reindex_like(women, fill_value=True)
    error = women.clip(min=1).where(blank, _FIVE * women) / women.sum("parity")
    if hfd.has("asfrRR"):
        # Where exposure by parity is unknown, an order can lack all the births of that age.
        error = error.fillna(hfd.printed("asfrRR")["ASFR"])
    return error.sum("age"), (error * abs(error["age"] + 0.5 - mean)).sum("age")


def _propagated(total: Allowed, moment: xr.DataArray, ours: xr.Dataset) -> xr.DataArray:
    """The most that those errors can move TFR / (1 − r), to first order."""
    tfr, kept = ours["tfr_by_order"], 1 - ours["pace"]
    mean = moment / tfr
    return total / kept + tfr / kept**2 * (mean.shift(period=1) + mean.shift(period=-1)) / 2


def exposure(hfd: Download) -> Iterator[Row]:
    if hfd.has("exposRRpa", "birthsTRbo", "exposTR"):
        ours = hfd.read("birthsTRbo", "exposTR").fert.parity_exposure().fert.to_lexis("period-age")
        theirs = hfd.by_order("exposRRpa", "E{}x", ("0", "1", "2", "3", "4p"))
        shares = ours["exposure_by_parity"] / ours["exposure"], theirs / theirs.sum("parity")
        yield hfd.row("exposRRpa, as shares", "birthsTRbo, exposTR", *shares, 5e-5)


def compare(data: Path) -> list[Row]:
    """Every comparison that the downloads below `data` allow."""
    checks = (summaries, exposure, period_tables, cohort_tables, progression, adjusted)
    downloads = map(Download, sorted({path.parent for path in data.rglob("*.txt")}))
    return [row for hfd in downloads for check in checks for row in check(hfd)]


def as_markdown(rows: list[Row]) -> str:
    lines = [
        "| Download | Published | From | Values | Missed | Largest difference | Of allowed |",
        "|---|---|---|--:|--:|--:|--:|",
    ]
    for row in rows:
        largest = np.format_float_positional(row.largest, 2, fractional=False, trim="-")
        cells = (row.download, row.published, row.inputs, f"{row.values:,}", row.missed, largest)
        lines.append(f"| {' | '.join(map(str, cells))} | {row.share:.0%} |")
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path, help="a folder with HFD downloads below it")
    rows = compare(parser.parse_args().data)
    if not rows:
        parser.error("the folder holds no HFD indicator together with its inputs")
    print(as_markdown(rows))
    return 0 if all(row.agrees for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
