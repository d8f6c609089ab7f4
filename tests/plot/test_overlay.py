"""Several populations on one axes, nested bands, matplotlib's keywords, and the source."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import same_color

import xfert
from tests.plot.reading import dashed, edges, labelled, legend, note, points


@pytest.fixture(scope="module")
def two(simulated):
    ds = simulated[["asfr", "asfr_by_order"]].sel(country=["Sim-North", "Sim-West"])
    return ds.assign_coords(country=["GBRTENW", "SWE"])


@pytest.mark.parametrize(
    ("name", "chosen"),
    [("tfr", {}), ("ccf", {}), ("tfr", {"order": 2}), ("age_schedules", {"period": 2000})],
)
def test_each_country_gets_its_own_main_line_and_its_name(two, name, chosen):
    _, ax = plt.subplots()
    lines = getattr(two.sel(chosen).fert.plot, name)(hue="country", ax=ax)
    assert legend(ax) == ["England and Wales", "Sweden"]
    assert len({line.get_color() for line in lines}) == len(lines) == 2
    alone = getattr(two.sel(chosen).sel(country="SWE").fert.plot, name)()[0]
    assert points(labelled(lines, "Sweden")) == pytest.approx(points(alone))
    assert alone.axes.get_title("left").startswith("Sweden")


def test_orders_as_colours_and_countries_as_panels(two):
    figure = two.fert.plot.tfr(hue="order", col="country")
    expected = two.asfr_by_order.sel(country="SWE", order=2, period=2000).sum()
    assert points(labelled(figure.axes[1].lines, "order 2"))[2000] == pytest.approx(expected)


def test_scenarios_share_their_past(two):
    sweden = two[["asfr"]].sel(country="SWE")
    paths = [sweden.fert.forecast(until=2030, method="period", tfr={2030: t}) for t in (1.2, 2.2)]
    both = xr.concat(paths, xr.Variable("scenario", ["low", "high"]))
    lines = both.fert.plot.tfr(hue="scenario")
    assert legend(lines[0].axes) == ["observed", "low", "high"]
    assert points(labelled(lines, "high"))[2030] == pytest.approx(2.2)
    assert max(points(labelled(lines, "observed"))) == 2020


def test_bands_nest():
    year, levels = np.arange(2000, 2004), [0.025, 0.25, 0.5, 0.75, 0.975]
    spread = xr.DataArray(np.outer(levels, [0, 0, 1, 2]), [("quantile", levels), ("period", year)])
    ds = xr.Dataset({"tfr": spread.sel(quantile=0.5, drop=True), "tfr_quantile": spread})
    ax = ds.fert.plot.tfr()[0].axes
    assert legend(ax) == ["TFR", "95% interval", "50% interval"]
    np.testing.assert_allclose(
        [edges(a, 2003) for a in ax.collections[:2]], [[0.05, 1.95], [0.5, 1.5]]
    )


def test_keywords_reach_the_lines_and_a_forecast_stays_dashed(two):
    future = two[["asfr"]].sel(country="SWE").fert.forecast(until=2030, method="freeze")
    lines = future.fert.plot.tfr(color="red", lw=3, linestyle="-.", label="mine", figsize=(4, 3))
    line = labelled(lines, "mine")
    assert same_color(line.get_color(), "red") and line.get_linestyle() == "-."
    assert dashed(lines, line).get_linewidth() == 3
    assert not same_color(labelled(lines, "CCF at the mean age").get_color(), "red")
    assert tuple(line.figure.get_size_inches()) == (4, 3)
    with pytest.raises(xfert.FertError, match="colour"):
        future.fert.plot.tfr(colour="red")


def test_a_background_and_two_more_pictures_on_one_axes(two):
    many = two.sel(country="SWE", drop=True).expand_dims(region=np.arange(12))
    with pytest.raises(xfert.FertError, match="12 colours"):
        many.fert.plot.tfr(hue="region")
    _, ax = plt.subplots()
    many.fert.plot.tfr(hue="region", ax=ax, color="0.8", label="regions")
    lines = [two.isel(country=[i]).fert.plot.tfr(hue="country", ax=ax)[0] for i in (0, 1)]
    assert legend(ax) == ["regions", "England and Wales", "Sweden"]
    assert lines[0].get_color() != lines[1].get_color()
    assert note(ax) == "Simulated data."


def test_a_picture_without_lines_has_no_hue(two):
    with pytest.raises(xfert.FertError, match="Pass col='country'"):
        two.fert.plot.lexis(hue="country")


def test_the_source_stands_under_the_picture(two):
    ds = two.sel(period=2000, country="SWE").drop_attrs().assign_attrs(source="An office")
    shown = [note(ds.fert.plot.age_schedules(source=s)[0].axes) for s in (True, "Mine", False)]
    assert shown == ["Source: An office.", "Source: Mine.", ""]
