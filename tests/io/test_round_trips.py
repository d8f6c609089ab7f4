"""Random data in random forms are read back equal, and damaged files never crash a parser."""

import contextlib
import itertools
import os
import random
import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.io.forms import damage, write
from xfert.io.detect import read_any

#: Set XFERT_ROUNDS to a larger number for a longer search.
ROUNDS = int(os.environ.get("XFERT_ROUNDS", 1))

NAMES = {
    "country": ["country", "Country", "GEO"],
    "region": ["region", "Region"],
    "period": ["year", "Year", "TIME_PERIOD", "Calendar year"],
    "age": ["age", "AGE", "Age of mother", "age_group"],
    "order": ["order", "Birth order"],
    "births": ["births", "Live births", "BIRTHS"],
    "asfr": ["asfr", "Fertility rate", "Births per 1,000 women"],
}


def random_table(rng):
    """Rows of cells, and the variable's name, values and labels that they hold."""
    width, first, variable = (
        rng.choice([1, 5]),
        rng.choice([15, 20]),
        rng.choice(["births", "asfr"]),
    )
    labels = {
        "country": rng.sample(["Sweden", "Österreich", "Korea, Rep.", "NA"], rng.randint(1, 3)),
        "region": ["North", "South"],
        "period": sorted(rng.sample(range(1990, 2000), rng.randint(2, 4))),
        "age": list(range(first, first + width * rng.randint(3, 6), width)),
        "order": list(range(1, rng.randint(3, 5))),
    }
    labels = {dim: x for dim, x in labels.items() if dim == "age" or rng.random() < 0.55}
    numbers = np.random.default_rng(rng.getrandbits(32))
    values = numbers.uniform(
        0, 5000 if variable == "births" else 0.05, [*map(len, labels.values())]
    )
    values = np.where(numbers.random(values.shape) < 0.05, np.nan, values.round(5))
    ages = rng.choice(
        ["{}", "Y{}", "{} years"] if width == 1 else ["{}-{}", "Y{}-{}", "{} to {} years"]
    )
    orders = rng.choice([["1", "2", "3", "4"], ["First", "Second", "Third", "Fourth"]])
    texts = {dim: list(x) for dim, x in labels.items()}
    texts["age"] = [ages.format(age, age + width - 1) for age in labels["age"]]
    if "order" in labels:
        texts["order"] = orders[: len(labels["order"])]
        texts["order"][-1] += rng.choice(["+", " or more"])
    shown = values
    if variable == "births" and rng.random() < 0.5:
        for dim in {"age", "order"} & set(labels):
            axis = list(labels).index(dim)
            shown = np.concatenate([shown, shown.sum(axis, keepdims=True)], axis)
            texts[dim].append("Total")
    name = rng.choice(NAMES[variable])
    shown = shown * (1000 if "1,000" in name else 1)
    across = rng.choice([None, *(dim for dim in ("period", "age", "order") if dim in labels)])
    across = across if len(labels) > 1 else None
    down = rng.sample([dim for dim in labels if dim != across], len(labels) - bool(across))
    mark = rng.choice([None, "..", ":", "NA", "."])
    body = []
    for index in itertools.product(*(range(len(texts[dim])) for dim in down)):
        at = dict(zip(down, index, strict=True))
        cells = np.ravel(shown[tuple(at.get(dim, slice(None)) for dim in labels)]).tolist()
        body.append([texts[d][i] for d, i in at.items()] + [mark if v != v else v for v in cells])
    if rng.random() < 0.5:
        rng.shuffle(body)
    header = [rng.choice(NAMES[dim]) for dim in down] + (texts[across] if across else [name])
    title = [[f"Table 3: {name}"], []] if across or rng.random() < 0.5 else []
    footer = [[], ["Source: simulated, 2024"], ["1 Provisional."]] if rng.random() < 0.5 else []
    variable += "_by_order" if "order" in labels else ""
    return [*title, header, *body, *footer], variable, values, labels


@pytest.mark.parametrize("seed", range(6 * ROUNDS))
def test_random_tables_are_read_back(seed, tmp_path):
    for case in range(20):
        rng = random.Random(20 * seed + case)
        rows, variable, values, labels = random_table(rng)
        path = write(rows, tmp_path, f"case{case}", rng)
        array = xfert.read_table(path)[variable]
        if "order" in labels:
            assert array.parity_open[-1], path
            array = array.swap_dims(parity="order")
        assert array.size == values.size, path
        assert_allclose(
            array.sel(labels).transpose(*labels), values, rtol=0, atol=1e-9, err_msg=str(path)
        )


def small(shape="period-age"):
    ds = xfert.example().sel(period=[2010, 2011]).isel(country=[0, 1], age=slice(10, 14))
    ds = ds[["births", "births_by_order", "exposure"]].drop_vars("age_open", errors="ignore")
    if shape == "triangle":
        ds = xr.concat([ds * 0.4, ds * 0.6], "triangle").assign_coords(triangle=["lower", "upper"])
    return (ds.rename(period="cohort") if shape == "cohort-age" else ds).fert.declare(lexis=shape)


def resaved(path, rng):
    """An HFD file's cells as a spreadsheet holds them."""
    title, date, *lines = path.read_text().splitlines()
    minus, whole_title = rng.random() < 0.5, rng.random() < 0.5

    def typed(cell):
        if cell[-1] in "+-" and minus:
            return int(cell[-1] + cell[:-1])
        return (
            int(cell)
            if cell.isdigit()
            else float(cell)
            if cell[-1].isdigit() and "." in cell
            else cell
        )

    top = [[title], [date]] if whole_title else [title.split(), date.split()]
    footer = [[], ["Source: simulated"]] if rng.random() < 0.3 else []
    return top + [list(map(typed, line.split())) for line in lines] + footer


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_hfd_files_are_read_back_after_a_spreadsheet(seed, tmp_path):
    rng = random.Random(seed)
    ds = small(list(xfert.schema.SHAPES)[seed % 4])
    ds = ds.assign_coords(age_open=("age", [True, False, False, True]))
    files = ds.fert.to_hfd(tmp_path / "clean")
    clean = xfert.read_hfd(files)
    assert clean.lexis == ds.lexis
    for name in ds.data_vars:
        wanted = ds[name].sortby("country").transpose(*clean[name].dims)
        assert_allclose(clean[name], wanted, rtol=0, atol=1e-4)
    copies = [write(resaved(file, rng), tmp_path, file.stem, rng) for file in files]
    xr.testing.assert_identical(read_any(copies), clean)


def survives(reader, path, content, rng, rounds):
    for _ in range(rounds):
        path.write_bytes(damage(content, rng))
        with contextlib.suppress(xfert.FertError), warnings.catch_warnings():
            warnings.simplefilter("ignore", xfert.FertWarning)
            result = reader(path)
            assert isinstance(result, xr.Dataset)
            if rng.random() < 0.2:
                result.fert.check()


@pytest.mark.parametrize("seed", range(15 * ROUNDS))
def test_fuzz_of_tables_workbooks_and_archives(seed, tmp_path):
    rng = random.Random(seed)
    path = write(random_table(rng)[0], tmp_path, "table", rng)
    survives(xfert.read_table, path, path.read_bytes(), rng, 15)


SAMPLES = [
    "freq,unit,age,agedef,geo\\TIME_PERIOD\t2020 \t2021 \nA,NR,TOTAL,COMPLET,SE\t0.3 \t: \n"
    "A,NR,Y20,COMPLET,SE\t0.1 b\t0.1 \nA,NR,Y21,COMPLET,SE\t0.2 \t: p\n"
    "A,NR,Y_GE22,COMPLET,SE\t0 \t0 \n",
    "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,age,Age class,geo,Place,TIME_PERIOD,Time,"
    "OBS_VALUE,Value\n"
    + "".join(
        f"dataflow,X,Live births,{age},-,SE,Sweden,2020,,5,\n" for age in ("Y20", "Y21", "UNK")
    ),
    "Live births;;;\n;;Birth order;;\n;;First child;;Second or further child;\n"
    '2023;under 15 years;.;;-;\n;15 years;18;e;4;e\n;age unknown;1;;.;\n____\n"Age:\nreached"\n',
    "year,age,TOTAL,B1,B2+,UNK,women_1jan\n2020,20,9,5,3,1,100\n2020,21,9,5,4,0,110\n"
    "2021,20,8,5,3,0,105\n2021,21,9,5,4,0,100\n",
    "year,age,cohort,births,exposure\n2020,20,2000,1,9\n2020,20,1999,2,9\n2020,21,1999,1,9\n",
    "country,period,age,parity,age_width,age_open,parity_open,lexis,asfr\n"
    + "".join(
        f"A,2020,{a},{p},5,{a > 15},{p > 0},period-age,0.1\n" for a in (15, 20) for p in (0, 1)
    ),
]


@pytest.mark.parametrize("seed", range(len(SAMPLES) * ROUNDS))
def test_fuzz_of_office_formats(seed, tmp_path):
    path, content = tmp_path / "table.csv", SAMPLES[seed % len(SAMPLES)].encode()
    path.write_bytes(content)
    assert xfert.read_table(path).data_vars
    survives(lambda p: read_any([p]), path, content, random.Random(seed), 40)


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_fuzz_of_hfd_files(seed, tmp_path):
    rng = random.Random(seed)
    path = rng.choice(small(list(xfert.schema.SHAPES)[seed % 4]).fert.to_hfd(tmp_path))
    if seed % 8 > 3:
        path = write(resaved(path, rng), tmp_path, path.stem, rng)
    survives(xfert.read_hfd, path, path.read_bytes(), rng, 25)
