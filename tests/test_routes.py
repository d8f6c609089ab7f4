"""One population, sent by every route through every call, gets one answer."""

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import ROOT, nothing_computed
from tests.surface import assert_same, calls
from xfert.cli import main

CALLS = calls()
COUNTS = ["births", "births_by_order", "exposure", "exposure_by_parity"]
#: These join the populations, or load the data, on purpose.
JOINING, EAGER = {"backtest", "aggregate"}, {"backtest"}


@pytest.fixture(scope="module")
def everyone():
    ds = xfert.example().sel(country=["Sim-East", "Sim-West"], period=slice(1965, None))
    drawn = np.random.default_rng(0).poisson(ds.births_by_order.fillna(0))
    births = ds.births_by_order.copy(data=drawn).where(ds.births_by_order.notnull())
    exposure = ds.exposure_by_parity.round(2)
    totals = {
        "births": births.sum("parity", skipna=False).fillna(ds.births.round()),
        "exposure": exposure.sum("parity", skipna=False).fillna(ds.exposure).round(2),
    }
    return ds.assign(births_by_order=births, exposure_by_parity=exposure, **totals)[COUNTS]


@pytest.fixture(scope="module")
def west(everyone):
    return everyone.sel(country=["Sim-West"])


@pytest.fixture(scope="module")
def routes(everyone, west, tmp_path_factory):
    folder = tmp_path_factory.mktemp("routes")
    for name in ("a.nc", "a.zarr"):
        west.fert.to_netcdf(folder / name)
    west.fert.to_table(folder / "a.csv")
    west.fert.to_hfd(folder / "hfd")
    rates, years = west.fert.rates(), west.period.values
    return {
        "rates beside the counts": rates,
        "rates with exposure": rates.drop_vars(["births", "births_by_order"]),
        "transposed and reversed": west.transpose(*list(west.dims)[::-1]).isel(
            age=slice(None, None, -1)
        ),
        "among others": everyone,
        "yearly dates": west.assign_coords(period=[np.datetime64(f"{y}-07-01") for y in years]),
        "NetCDF": xfert.open_dataset(folder / "a.nc"),
        "Zarr": xfert.open_dataset(folder / "a.zarr"),
        "CSV": xfert.read_table(folder / "a.csv"),
        "HFD's text": xfert.read_hfd(folder / "hfd").assign_coords(country=["Sim-West"]),
    }


def answer(call, ds):
    """The result, or None if the call refuses these data."""
    try:
        return call(ds)
    except xfert.FertError:
        return None


@pytest.mark.parametrize("name", CALLS)
def test_every_route_gives_one_answer(name, west, routes):
    call = CALLS[name]
    if (expected := answer(call, west)) is None:
        assert all(answer(call, ds) is None for ds in routes.values())
        return
    for route, ds in routes.items():
        if route == "among others" and name in JOINING:
            continue
        try:
            assert_same(call(ds), expected)
        except AssertionError as error:
            raise AssertionError(f"by the route {route!r}: {error}") from None
    stale = routes["rates beside the counts"]
    stale = stale.assign(2 * stale[["asfr", "asfr_by_order", "intensity"]])
    with pytest.warns(xfert.FertWarning, match="not births over exposure"):
        assert_same(call(stale), expected)
    if name not in JOINING:
        stacked = call(west.expand_dims(variant=["a"]).stack(both=["variant", "country"]))
        assert_same(stacked.unstack("both").squeeze("variant", drop=True), expected)
    if name not in EAGER:
        with nothing_computed():
            lazy = call(west.chunk(country=1, period=30))
        assert_same(lazy.compute(), expected)


@pytest.mark.parametrize(
    "name",
    [
        "tfr",
        "ccf",
        "childlessness",
        "tempo_adjust",
        "decompose",
        "complete",
        "forecast",
        "cohort_timing",
    ],
)
def test_the_same_cells_in_either_layout_give_one_answer(name, west):
    by_period = west.fert.to_lexis("period-cohort")
    assert_same(
        CALLS[name](by_period.fert.to_cohort()),
        CALLS[name](by_period).drop_vars("observed", errors="ignore"),
    )


@pytest.mark.parametrize("lexis", ["period-age", "triangle", "cohort-age"])
def test_the_command_line_gives_the_librarys_answer(lexis, everyone, tmp_path):
    ds = everyone.fert.to_lexis(lexis)
    ds.fert.to_netcdf(tmp_path / "in.nc")
    out = tmp_path / "out.nc"
    assert main(["run", str(tmp_path / "in.nc"), "--until", "2025", "-o", str(out)]) == 0
    root = xfert.open_dataset(out)
    layers, done = ds.fert.decompose(), ds.fert.complete()
    for expected in (
        ds.fert.tfr().to_dataset(),
        ds.fert.tempo_adjust()[["adjusted_tfr"]],
        layers[["patfr", "quantum", "tempo_effect", "parity_effect"]],
        done.drop_dims("age"),
        ds.fert.recuperation()[["trough", "lasting_loss"]],
        ds.fert.cohort_timing()[["before"]].rename(before="fertility_before_27"),
    ):
        assert_same(root, expected)
    assert_same(xfert.open_dataset(out, group="completed"), done)
    assert_same(xfert.open_dataset(out, group="forecast"), ds.fert.forecast(until=2025))
    with xr.open_datatree(out) as tree:
        assert_same(tree["period_rates"].fert.tfr().to_dataset(), ds.fert.tfr().to_dataset())
        assert set(tree.children) == {"period_rates", "completed", "forecast"}


def test_a_run_forecasts_grouped_years_as_the_library_does(west, tmp_path):
    rates = west.fert.rates()[["asfr"]].sel(period=slice(1980, 2019), age=slice(15, 49))
    grouped = rates.fert.group_ages().coarsen(period=5, coord_func="min").mean()
    grouped = grouped.fert.declare(period_width=5)
    grouped.fert.to_netcdf(tmp_path / "in.nc")
    assert main(["run", str(tmp_path / "in.nc"), "--until", "2030", "-o", f"{tmp_path}/o.nc"]) == 0
    expected = grouped.fert.split_periods().fert.split_ages().fert.forecast(until=2030)
    assert_same(xfert.open_dataset(tmp_path / "o.nc", group="forecast"), expected)


@pytest.mark.parametrize("saved", [False, True])
def test_a_run_takes_a_model_by_name_or_from_its_file(saved, tmp_path):
    model = ROOT / "tests/forecasting/pooled/saved/model-v1.nc" if saved else "hfd-2014"
    argv = ["run", "--example", "--countries", "Sim-West", "--model", str(model)]
    assert main([*argv, "-o", f"{tmp_path}/o.nc"]) == 0
    done = (
        xfert.example()
        .sel(country=["Sim-West"])
        .fert.complete(model=xr.load_dataset(model) if saved else model)
    )
    assert_same(xfert.open_dataset(tmp_path / "o.nc"), done[["ccf"]])
