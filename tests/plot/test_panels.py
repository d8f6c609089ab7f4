"""What all pictures share."""

import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xfert
from tests.plot.reading import note
from tests.support import nothing_computed
from xfert.accessor import FertPlots

PICTURES = [name for name in dir(FertPlots) if not name.startswith("_")]
OPTIONS = {"cohort_differences": {"reference": 1960}}


@pytest.fixture(scope="module")
def sources(simulated):
    """Data of two countries for each picture."""
    names = ["Sim-North", "Sim-West"]
    two = simulated.sel(country=names)
    past = xr.DataArray(np.full((2, 51), 1e3), {"country": names, "period": range(1920, 1971)})
    usa = xfert.example("feeney").expand_dims(country=names).assign(births=past)
    one_year = ("lexis", "age_schedules", "parity_distribution", "remaining_intensity")
    return (
        dict.fromkeys(PICTURES, two)
        | dict.fromkeys(one_year, two.sel(period=2000))
        | dict.fromkeys(("convergence", "progression"), usa)
        | {"backtest": two.fert.backtest(methods=["freeze"], jump_offs=[1990])}
    )


def draw(ds, name, **options):
    return getattr(ds.fert.plot, name)(**OPTIONS.get(name, {}), **options)


def shown(ax):
    areas = [path.vertices for area in ax.collections for path in area.get_paths()]
    return np.concatenate([line.get_xydata() for line in ax.lines] + areas)


@pytest.mark.parametrize("name", PICTURES)
def test_a_panel_is_the_picture_of_that_country_alone(sources, name):
    ds = sources[name]
    before = ds.copy(deep=True)
    figure = draw(ds, name, col="country")
    assert [ax.get_title("left")[:8] for ax in figure.axes[:2]] == ["Sim-Nort", "Sim-West"]
    assert "(" in figure.axes[0].get_xlabel() or figure.axes[0].get_xlabel() == "Year"
    _, ax = plt.subplots()
    alone = ds.sel(country=["Sim-West"]).transpose(*reversed(list(ds.dims))).chunk()
    drawn = draw(alone, name, ax=ax)
    assert {artist.axes for artist in np.ravel(drawn)} == {ax}
    np.testing.assert_allclose(shown(ax), shown(figure.axes[1]), rtol=0, atol=1e-9)
    assert len(plt.get_fignums()) == 2
    xr.testing.assert_identical(ds, before)


@pytest.mark.parametrize("name", sorted(set(PICTURES) - {"backtest"}))
def test_a_dimension_left_over_is_named_before_anything_is_drawn(sources, name):
    with pytest.raises(xfert.FertError, match=r"ds.sel\(country='Sim-West'\), or pass col='coun"):
        draw(sources[name], name)
    assert not plt.get_fignums()


def test_all_that_is_left_over_is_named_without_computing(simulated):
    with nothing_computed(), pytest.raises(xfert.FertError, match="'country' and 71 labels of 'pe"):
        simulated.chunk().fert.plot.age_schedules()


def test_bad_panels_are_refused(simulated, west):
    with pytest.raises(xfert.FertError, match="Choose one of 'country'"):
        simulated.fert.plot.lexis(col="region")
    with pytest.raises(xfert.FertError, match="would make 71 panels"):
        west.fert.plot.age_schedules(col="period")
    with pytest.raises(xfert.FertError, match="one for each panel: 5 here"):
        simulated.fert.plot.lexis(col="country", ax=plt.subplots()[1])


def test_panels_go_on_the_axes_given_and_an_empty_one_says_so(simulated):
    figure, axes = plt.subplots(1, 5)
    assert simulated.sel(period=1960).fert.plot.age_schedules(col="country", ax=axes) is figure
    assert [bool(ax.lines) for ax in axes] == [False, False, True, True, True]
    assert axes[1].texts[0].get_text() == "no data"
    assert figure.axes[2].get_legend() is not None


def test_simulated_data_are_marked(simulated, west):
    assert note(west.fert.plot.lexis().axes) == "Simulated data."
    assert simulated.fert.plot.lexis(col="country").get_supxlabel() == "Simulated data."
    assert "imulated" not in note(xfert.example("feeney").fert.plot.progression()[0].axes)


def test_dollar_signs_are_not_mathematics(west):
    name = r"$\nonsense{ to US$"
    mesh = west.sel(period=2000).assign_coords(country=name).fert.plot.lexis()
    text = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        mesh.figure.savefig(text, format="svg")
    assert name in text.getvalue()


@pytest.mark.parametrize("name", PICTURES)
def test_without_matplotlib_the_extra_is_named(sources, name, monkeypatch):
    for module in ("matplotlib", "matplotlib.colors"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xfert.FertError, match=r"xfert\[plot\]"):
        draw(sources[name], name, col="country")


@pytest.mark.parametrize("name", PICTURES)
def test_data_that_lack_what_is_drawn_get_a_fert_error(name):
    with pytest.raises(xfert.FertError):
        draw(xr.Dataset({"price": ("period", [1.0, 2.0])}, {"period": [2000, 2001]}), name)
