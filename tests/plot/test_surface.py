import numpy as np
import pytest
import xarray as xr

import xfert
from tests.plot.reading import note


def cells(mesh):
    """Each polygon's corners, with the value that colours it."""
    shapes = (frozenset(map(tuple, path.vertices.tolist())) for path in mesh.get_paths())
    return dict(zip(shapes, mesh.get_array().tolist(), strict=True))


def one_cell(lexis, **time):
    coords = {name: [label] for name, label in time.items()} | {"age": [25]}
    return xr.DataArray([[0.1]], coords).to_dataset(name="asfr").fert.declare(lexis=lexis)


SQUARE = {(2000, 25), (2001, 25), (2001, 26), (2000, 26)}
REACHED = {(2000, 24), (2001, 25), (2001, 26), (2000, 25)}


@pytest.mark.parametrize(
    ("lexis", "time", "corners"),
    [
        ("period-age", {"period": 2000}, SQUARE),
        ("period-age", {"cohort": 1975}, SQUARE),
        ("period-cohort", {"period": 2000}, REACHED),
        ("period-cohort", {"cohort": 1975}, REACHED),
        ("cohort-age", {"cohort": 1975}, {(2000, 25), (2001, 25), (2002, 26), (2001, 26)}),
    ],
)
def test_a_cell_has_its_true_shape(lexis, time, corners):
    mesh = one_cell(lexis, **time).fert.plot.lexis()
    assert cells(mesh) == {frozenset(corners): 0.1}
    assert mesh.axes.get_aspect() == 1


def test_triangles_are_found_by_label():
    coords = {"triangle": ["upper", "lower"], "age": [25], "period": [2000]}
    ds = xr.DataArray([[[0.2]], [[0.1]]], coords).to_dataset(name="asfr")
    assert cells(ds.fert.declare(lexis="triangle").fert.plot.lexis()) == {
        frozenset({(2000, 25), (2001, 25), (2001, 26)}): 0.1,
        frozenset({(2000, 25), (2001, 26), (2000, 26)}): 0.2,
    }


def test_groups_cover_all_their_years_and_missing_cells_are_blank():
    rates = xr.DataArray([[0.1, np.nan]], {"period": [2000], "age": [20, 25]})
    ds = rates.to_dataset(name="asfr").fert.declare(lexis="period-age", age_width=5, period_width=3)
    drawn = cells(ds.fert.plot.lexis())
    assert {min(c) for c in drawn} == {(t, x) for t in range(2000, 2003) for x in range(20, 25)}
    assert set(drawn.values()) == {0.1}


def test_a_selected_order_is_never_drawn_from_the_total(west):
    year = west.sel(period=2000)
    mesh = year.sel(order=2).fert.plot.lexis()
    np.testing.assert_allclose(mesh.get_array(), year.asfr_by_order.sel(order=2))
    assert mesh.axes.get_title("left") == "Sim-West, order 2"
    panel = year.fert.plot.lexis(col="order").axes[1]
    np.testing.assert_allclose(panel.collections[0].get_array(), mesh.get_array())


def test_only_projected_cells_are_hatched(west):
    future = west.sel(period=slice(2015, None)).fert.forecast(until=2023, method="freeze")
    ax = future.fert.plot.lexis().axes
    (hatched,) = ax.patches
    assert hatched.get_hatch()
    assert hatched.get_path().get_extents().intervalx.tolist() == [2021, 2024]
    assert note(ax) == "Simulated data. Hatched cells are projected."


def test_panels_share_one_scale_from_zero(simulated):
    ds = simulated.sel(period=[1960, 2000])
    *panels, bar = ds.fert.plot.lexis(col="country").axes
    assert {ax.collections[0].get_clim() for ax in panels} == {(0, float(ds.asfr.max()))}
    assert bar.get_ylabel() == "Births per woman-year"


def test_differences_are_centred_on_zero_and_a_cut_scale_says_so():
    change = xfert.example("frejka-sardon").fert.cohort_differences()
    mesh = change.fert.plot.lexis(variable="difference")
    assert mesh.get_clim()[0] == -mesh.get_clim()[1] == -abs(change.difference).max()
    assert mesh.colorbar.extend == "neither"
    assert change.fert.plot.lexis(variable="difference", vmax=0.01).colorbar.extend == "max"


def test_what_is_no_surface_is_refused(west):
    with pytest.raises(xfert.FertError, match="variable='tfr' is not known"):
        west.fert.plot.lexis(variable="tfr")
    with pytest.raises(xfert.FertError, match="age_schedules"):
        west.sel(period=2000, drop=True).fert.plot.lexis()
    with pytest.raises(xfert.FertError, match=r"ds.sel\(order=1\)"):
        west.fert.plot.lexis(variable="intensity")
