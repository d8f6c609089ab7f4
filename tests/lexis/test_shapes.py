import itertools

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way, hfd_table, shared
from xfert.schema import SHAPES


def bell(age):
    return 0.13 * np.exp(-0.5 * ((age - 30) / 4.5) ** 2)


@pytest.fixture(scope="module")
def triangles():
    rng = np.random.default_rng(1)
    dims = ("country", "period", "age", "triangle")
    exposure = rng.uniform(400, 600, (2, 45, 35, 2))
    orders = rng.uniform(0, 20, (*exposure.shape, 3))
    return (
        xr.Dataset(
            {
                "births": (dims, orders.sum(-1)),
                "births_by_order": ((*dims, "parity"), orders),
                "exposure": (dims, exposure),
            },
            {
                "country": ["A", "B"],
                "period": range(1960, 2005),
                "age": range(15, 50),
                "triangle": ["lower", "upper"],
                "parity": range(3),
            },
        )
        .fert.declare(lexis="triangle", parity_open=True)
        .fert.rates()
    )


@pytest.mark.parametrize(
    ("lexis", "cell", "upper"),
    [
        ("period-age", {"period": 1990, "age": 30}, {"period": 1990, "age": 30}),
        ("period-cohort", {"period": 1990, "age": 30}, {"period": 1990, "age": 29}),
        ("cohort-age", {"cohort": 1960, "age": 30}, {"period": 1991, "age": 30}),
    ],
)
def test_triangles_are_added_and_then_divided(triangles, lexis, cell, upper):
    both = [
        triangles.sel(period=1990, age=30, triangle="lower"),
        triangles.sel(**upper, triangle="upper"),
    ]
    births, exposure = (sum(t[name].values for t in both) for name in ("births", "exposure"))
    result = triangles.fert.to_lexis(lexis)
    np.testing.assert_allclose(result.births.sel(cell), births)
    np.testing.assert_allclose(result.asfr.sel(cell), births / exposure)
    assert "estimated" not in result.attrs


@pytest.mark.parametrize(("source", "target"), list(itertools.permutations(SHAPES, 2)))
def test_every_conversion_keeps_births_and_orders(triangles, source, target):
    # With no births in the outer years, none falls in a cell that lacks a triangle.
    quiet = triangles.drop_vars(["asfr", "asfr_by_order"])
    inner = (quiet.period > 1962) & (quiet.period < 2002)
    quiet = quiet.assign({name: quiet[name] * inner for name in ("births", "births_by_order")})
    result = quiet.fert.rates().fert.to_lexis(source).fert.to_lexis(target)
    np.testing.assert_allclose(result.births.sum(), quiet.births.sum())
    for total in ("births", "asfr"):
        parts = result[f"{total}_by_order"].sum("parity", skipna=False)
        xr.testing.assert_allclose(parts, result[total], check_dim_order=False)
    xr.testing.assert_allclose(result.births / result.exposure, result.asfr)
    assert result.births.min() >= 0
    assert result.lexis == result.asfr.attrs["lexis"] == target
    assert ("estimated" in result.asfr.attrs) == (source != "triangle")


def test_squares_become_ages_reached_without_flattening_the_peak():
    age = np.arange(15, 50)
    fine = np.linspace(0.0005, 0.9995, 1000)
    squares = xr.Dataset({"asfr": ("age", bell(age[:, None] + fine).mean(1))}, {"age": age})
    reached = squares.fert.declare(lexis="period-age").fert.to_lexis("period-cohort")
    truth = (bell(age[:, None] + fine) * (1 - fine) + bell(age[:, None] - 1 + fine) * fine).mean(1)
    # The plain mean of two squares is off by 5e-4 at the peak. Age 15 lacks the births at 14.
    np.testing.assert_allclose(reached.asfr.sel(age=age[1:]), truth[1:], rtol=0, atol=6e-5)


def test_a_cell_that_lacks_a_triangle_is_missing(triangles):
    cohorts = triangles.drop_sel(period=1990).fert.to_lexis("cohort-age").asfr.sel(age=30)
    assert cohorts.sel(cohort=[1959, 1960, 1974]).isnull().all()
    assert cohorts.sel(cohort=[1958, 1961, 1973]).notnull().all()
    part = triangles.sel(age=slice(25, 30)).fert.to_lexis("period-cohort")
    assert part.age.values.tolist() == [26, 27, 28, 29, 30]


def test_the_layouts_undo_each_other(triangles):
    reached = triangles.fert.to_lexis("period-cohort")
    by_cohort = reached.fert.to_cohort()
    assert (by_cohort.asfr.sel(cohort=1960, age=30) == reached.asfr.sel(period=1990, age=30)).all()
    xr.testing.assert_equal(by_cohort.fert.to_period().sel(period=reached.period), reached)


def test_the_diagonal_relabels_squares(simulated):
    diagonal = simulated.fert.to_cohort(method="diagonal")
    assert diagonal.lexis == "period-age"
    np.testing.assert_array_equal(
        diagonal.asfr.sel(cohort=1960, age=30), simulated.asfr.sel(period=1990, age=30)
    )


def test_women_on_1_january_go_to_their_own_cohort(simulated):
    ds = simulated[["births"]].assign(women=simulated.exposure)
    np.testing.assert_array_equal(
        ds.fert.to_cohort().women.sel(cohort=1959, age=30), ds.women.sel(period=1990, age=30)
    )


def test_groups_are_refused_with_the_cure(simulated):
    with pytest.raises(xfert.FertError, match="split_ages"):
        simulated.fert.group_ages().fert.to_cohort()


def test_same_every_way(triangles, simulated):
    assert_same_every_way(xfert.to_cohort, triangles)
    assert_same_every_way(lambda ds: ds.fert.to_lexis("period-cohort"), simulated[["asfr"]])
    assert_same_every_way(xfert.to_period, simulated[["births", "exposure"]].fert.to_cohort())


@pytest.mark.parametrize(
    ("lexis", "code"), [("period-age", "RR"), ("period-cohort", "VV"), ("cohort-age", "VH")]
)
def test_east_germany_from_triangles_is_hfds_own(east_germany, lexis, code):
    table = hfd_table(f"east-germany-2019/DEUTEasfr{code}.txt")
    published = table.ASFR.to_numpy().reshape(-1, 44)
    ours = east_germany.fert.to_lexis(lexis).asfr.squeeze("country")
    ours = ours.sel(cohort=table.Cohort.unique()) if code == "VH" else ours
    np.testing.assert_allclose(ours.transpose(..., "age"), published, atol=6e-6, rtol=0)


def test_the_error_of_cohorts_from_squares():
    folders = [shared("hfd/triangles"), shared("hfd/sweden-2023")]
    real = xfert.read_hfd(folders, lexis="triangle")
    truth = real.fert.to_lexis("cohort-age").fert.ccf(ages=(15, 44))
    squares = real.fert.to_lexis("period-age")

    def error(view):
        errors = abs(view.fert.ccf(ages=(15, 44)) / truth - 1) * 100
        return round(float(errors.mean()), 2)

    assert truth.count() == 243
    assert error(squares.fert.to_cohort(method="diagonal")) == 0.59
    assert error(squares[["asfr"]].fert.to_cohort()) == 0.19
    assert error(squares.fert.to_cohort()) <= 0.19
