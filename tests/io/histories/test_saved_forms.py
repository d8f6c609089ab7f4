"""However a file of histories was saved, it reads the same, or is refused by a FertError."""

import datetime
import gzip
import random
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

from tests.io.forms import damage, write
from tests.support import ROOT
from xfert import FertError, FertWarning, read_histories
from xfert.core.histories import months_from_dates, months_from_years

#: How each kind of date is written, and the century month that it stands for.
KINDS = {
    "cmc": lambda day: [(day.year - 1900) * 12 + day.month] * 2,
    "iso": lambda day: (day.isoformat(), float(months_from_dates(day))),
    "day first": lambda day: (f"{day:%d.%m.%Y}", float(months_from_dates(day))),
    "years": lambda day: (year := round(day.toordinal() / 365.25, 5), months_from_years(year)),
}


def sample(rng, kind, size=25):
    """Rows of cells with their header, and the dates and weights that they hold."""
    rows, truth = (
        [["id", "region", "born", "interview", "weight", "birth1", "birth2", "birth3"]],
        [],
    )
    interview = datetime.date(2020, 1, 25)
    for i in range(size):
        born = datetime.date(1965, 1, 1) + datetime.timedelta(rng.randrange(5000))
        births = [born + datetime.timedelta(rng.randrange(6000, 14000)) for _ in range(i % 4)]
        cells, months = zip(*map(KINDS[kind], [born, interview, *births]), strict=True)
        weight, empty = round(rng.uniform(0.1, 3000), 5), 3 - len(births)
        region = rng.choice(["Süd", "Nord, Ost"])
        rows.append([i + 1, region, *cells[:2], weight, *cells[2:], *[None] * empty])
        truth.append([*months[:2], weight, *sorted(months[2:]), *[np.nan] * empty])
    return rows, np.array(truth, dtype=float)


@pytest.mark.parametrize("seed", range(50))
def test_round_trip(seed, tmp_path):
    rng = random.Random(seed)
    rows, truth = sample(rng, rng.choice(list(KINDS)))
    regions, births = [row[1] for row in rows[1:]], None
    if rng.random() < 0.4:
        long = [[row[0], date] for row in rows[1:] for date in row[5:] if date is not None]
        rng.shuffle(long)
        births = write([["mother", "date"], *long], tmp_path, "births", rng)
        rows = [row[:5] for row in rows]
    order = rng.sample(range(len(rows[0])), len(rows[0]))
    rows[0] = list(map(rng.choice([str.upper, str.title, str]), rows[0]))
    rows = [[row[j] for j in order] for row in rows]
    if rng.random() < 0.4:
        rows = [["Survey of 2020, women aged 15-49"], [], *rows, [], ["Source: simulated, 2021"]]
    h = read_histories(write(rows, tmp_path, "women", rng), births=births)
    found = np.column_stack([h.born, h.interview, h.weight, h.child_born])
    np.testing.assert_array_equal(found, truth)
    assert next(h[n] for n in h if n.lower() == "region").values.tolist() == regions


def frame_of(kind, size=25):
    rows, _ = sample(random.Random(0), kind, size)
    return pd.DataFrame(rows[1:], columns=rows[0])


SAME = {
    "a line for Excel": lambda text: "sep=,\n" + text,
    "a code fence": lambda text: f"```csv\n{text}```\n",
    "export details": lambda text: "Exported:,2024-01-31\nRows:,25\n\n" + text,
    "names of groups of columns": lambda text: "Woman,,,,,Births,,\n" + text,
    "an empty last column": lambda text: text.replace("\n", ",\n"),
    "rows of separators": lambda text: text + ",,,,,,,\n" * 2,
    "names as words": lambda text: text.replace("birth", "Birth "),
    "two kinds of line end": lambda text: text.replace("\n", "\r\n", 5),
    "accents stored apart": lambda text: text.replace("ü", "u\u0308", 3),
    "no-break spaces": lambda text: text.replace(" ", "\xa0", 3),
}


@pytest.mark.parametrize("kind", ["cmc", "iso"])
@pytest.mark.parametrize("change", SAME)
def test_saved_another_way(change, kind, tmp_path):
    text = frame_of(kind).to_csv(index=False)
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    (tmp_path / "b.csv").write_bytes(SAME[change](text).encode())
    assert read_histories(tmp_path / "b.csv").equals(read_histories(tmp_path / "a.csv"))


def test_dates_that_a_spreadsheet_shows_as_numbers():
    frame = frame_of("iso").drop(columns=["birth2", "birth3"])
    for name in ("born", "interview", "birth1"):
        frame[name] = (pd.to_datetime(frame[name]) - pd.Timestamp("1899-12-30")).dt.days
    with pytest.raises(FertError, match=r"look like days.*Format the cells as dates"):
        read_histories(frame)


def test_a_lost_column_of_births():
    for frame in (frame_of("cmc").drop(columns="birth2"), frame_of("cmc").assign(birth2=np.nan)):
        with pytest.warns(FertWarning, match="numbered 2 is absent or empty"):
            read_histories(frame)


def test_a_decimal_mark_that_nothing_settles(tmp_path):
    (tmp_path / "a.csv").write_text("born;interview;weight;birth1\n961;1441;1.250;1300\n")
    with pytest.raises(FertError, match=r"\(C2\).*could be 1.25 or 1250.*decimal="):
        read_histories(tmp_path / "a.csv")
    assert read_histories(tmp_path / "a.csv", decimal=",").weight == 1250


@pytest.mark.parametrize("form", [*KINDS, "births", "stata", "parquet"])
def test_damage_ends_in_a_result_or_a_fert_error(form, tmp_path):
    rng, path = random.Random(form), tmp_path / "damaged"
    frame, options = frame_of(form if form in KINDS else "cmc", 12), {"path": path}
    if form == "births":
        options = {"path": frame.iloc[:, :5], "births": path}
        frame = frame.melt("id", ["birth1", "birth2"], value_name="date").dropna()
    if form == "stata":
        frame = frame.astype({"region": "category"})
        frame.to_stata(path, write_index=False, time_stamp=datetime.datetime(2020, 1, 1))
    else:
        getattr(frame, "to_parquet" if form == "parquet" else "to_csv")(path, index=False)
    content, refused = path.read_bytes(), 0
    for _ in range(60):
        path.write_bytes(damage(content, rng))
        with warnings.catch_warnings(action="ignore", category=FertWarning):
            try:
                h = read_histories(**options)
            except FertError:
                refused += 1
            else:
                assert h.fert.tabulate(ages=(0, 130), last_duration=0).exposure.sum() >= 0
    assert refused > 5


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
import xfert
for path in sys.argv[1:]:
    try:
        xfert.read_histories(path)
    except xfert.FertError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_refusals_fit_in_two_gibibytes(tmp_path):
    (tmp_path / "endless.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 200)
    (tmp_path / "lines.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**22) * 15)
    frame_of("cmc").to_stata(tmp_path / "a.dta", write_index=False)
    stata = gzip.compress((tmp_path / "a.dta").read_bytes())
    (tmp_path / "a.dta").write_bytes(stata + gzip.compress(b"0" * 2**24) * 200)
    same = np.zeros(11_000_000, np.int8)
    pd.DataFrame(dict.fromkeys(["v011", "v008", "b3_01"], same)).to_parquet(tmp_path / "a.parquet")
    files = list(tmp_path.iterdir())
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *files], capture_output=True, text=True, cwd=ROOT
    )
    assert ["limit" in line for line in run.stdout.splitlines()] == [True] * len(files), run


def test_a_mistyped_year_is_named():
    frame = frame_of("years")
    frame.loc[3, "born"] = 19999.5
    with pytest.raises(FertError, match="row 3: born is not a date from 1400 to 2300"):
        read_histories(frame)


def test_memory_grows_in_proportion(tmp_path):
    def peak(size):
        frame_of("iso", size).to_csv(tmp_path / "a.csv", index=False)
        tracemalloc.start()
        read_histories(tmp_path / "a.csv")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(25)
    assert peak(4000) < 10.5 * peak(400)
