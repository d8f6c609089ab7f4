"""One rule for how much of a cohort is seen, and one for which flag wins."""

import itertools

import numpy as np
import pytest

from xfert.core.status import coverage, gravest_of
from xfert.schema import Status


@pytest.mark.parametrize(
    ("ages", "status"),
    [
        (".xxx.", "OK"),
        (".....", "NO_DATA"),
        ("x....", "UNFINISHED"),
        (".xx..", "UNFINISHED"),
        ("..xxx", "NOT_SEEN_FROM_START"),
        ("....x", "NOT_SEEN_FROM_START"),
        (".x.x.", "GAP_IN_DATA"),
    ],
)
def test_coverage(ages, status):
    known, needed = np.array([[c == "x" for c in ages]]), np.array([0, 1, 1, 1, 0], bool)
    assert coverage(known, needed).tolist() == [Status[status]]
    of_period = status if status in ("OK", "NO_DATA") else "GAP_IN_DATA"
    assert coverage(known, needed, cohort=False).tolist() == [Status[of_period]]


def test_any_flag_beats_ok_and_their_order_does_not_matter():
    pairs = np.array(list(itertools.product(Status, repeat=2)))
    winner = gravest_of(pairs)
    assert (winner == gravest_of(pairs[:, 1], pairs[:, 0])).all()
    assert ((winner == pairs[:, 0]) | (winner == pairs[:, 1])).all()
    assert ((winner == Status.OK) == (pairs == Status.OK).all(axis=1)).all()


def test_every_call_sees_a_cohort_alike(simulated):
    ds = simulated.sel(country="Sim-West").fert.to_cohort()
    table = ds.fert.fertility_table().status
    assert set(table.values) >= {Status.OK, Status.NOT_SEEN_FROM_START, Status.UNFINISHED}
    for other in (ds.fert.cohort_timing(), ds.fert.convolve(ppr=[0.9, 0.8])):
        np.testing.assert_array_equal(other.status, table)
