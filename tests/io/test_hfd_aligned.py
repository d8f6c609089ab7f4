"""The fast reading of aligned columns, against Python's own reading of each word."""

import random

import numpy as np
import pytest

from tests.io.forms import damage
from xfert.io.hfd.rows import read_aligned

COLUMNS = ("code", "year", "age", "total")


def lines(rng):
    decimals, end = rng.choice([0, 2, 5, 10]), rng.choice(["\n", "\r\n"])
    rows = []
    for code in ("SIM", "SIM_WEST", "SIMB"):
        for age in ("12-", "13 ", "55+"):
            value = "." if rng.random() < 0.2 else f"{10 ** rng.uniform(-3, 4):.{decimals}f}"
            rows.append(f"{code}  2000   {age} {value:>17}{end}")
    return "".join(rows).encode()


def assert_as_split(table, body):
    code, *numbers = zip(*map(str.split, body.decode("latin-1").strip().split("\n")), strict=True)
    assert list(table["code"]) == list(code)
    for name, words in zip(COLUMNS[1:], numbers, strict=True):
        wanted = [np.nan if word == "." else float(word.rstrip("+-")) for word in words]
        np.testing.assert_array_equal(table[name], wanted)


@pytest.mark.parametrize("seed", range(8))
def test_numbers_are_exact_and_damage_is_declined_or_read_as_written(seed):
    rng = random.Random(seed)
    body = lines(rng)
    assert_as_split(read_aligned(body, COLUMNS, counts=True), body)
    for _ in range(200):
        at = rng.randrange(len(body))
        typo = body[:at] + rng.choice(" .-+,09e").encode() + body[at + 1 :]
        for changed in (typo, damage(body, rng)):
            if table := read_aligned(changed, COLUMNS, counts=True):
                assert_as_split(table, changed)


def test_a_large_file_is_read_in_blocks():
    body = lines(random.Random(0)) * 8000
    assert len(body) > 2**21
    assert_as_split(read_aligned(body, COLUMNS, counts=True), body)
    assert read_aligned(body[:-3], COLUMNS, counts=True) is None


def test_counts_with_three_decimals_are_left_to_the_careful_reader():
    body = b"SIM 2000 20 1.234\nSIM 2000 21 2.345\n"
    assert read_aligned(body, COLUMNS, counts=True) is None
    assert read_aligned(body, COLUMNS, counts=False)["total"].tolist() == [1.234, 2.345]
