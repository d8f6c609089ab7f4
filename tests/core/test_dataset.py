import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xfert
from tests.support import nothing_computed
from xfert import FertError


def flat(**coords):
    coords = {"period": [2000, 2001], "age": range(15, 50), **coords}
    return xr.Dataset({"asfr": xr.DataArray(0.05, coords, list(coords))})


def test_a_shape_is_never_guessed():
    with pytest.raises(FertError, match=r"'asfr'.*declare\(lexis"):
        flat().fert.tfr()


@pytest.mark.parametrize(
    "mix",
    [
        lambda a, b: a + b,
        lambda a, b: xr.concat([a, b], "region", coords="different", compat="equals"),
        lambda a, b: a.assign(asfr=b.asfr),
    ],
    ids=["arithmetic", "concat", "assign"],
)
def test_mixing_shapes_ends_in_an_error(mix):
    mixed = mix(*(flat().fert.declare(lexis=shape) for shape in ("period-age", "period-cohort")))
    with pytest.raises(FertError, match="to_lexis"):
        mixed.fert.tfr()


def test_the_shape_survives_arithmetic():
    doubled = flat().fert.declare(lexis="period-age") * 2
    np.testing.assert_allclose(doubled.fert.tfr(), 3.5)


@pytest.mark.parametrize(
    ("coords", "message"),
    [
        ({"age": [15, 16, 18]}, "hole"),
        ({"age": [15, 16, 16]}, "more than once"),
        ({"age": [15.5, 16.5]}, "whole numbers"),
        ({"age": ["15-19", "20-24"]}, "whole numbers"),
        ({"cohort": [1970]}, "both a period and a cohort"),
        ({"triangle": ["lower", "upper"]}, "lexis='triangle'"),
    ],
)
def test_faults_of_structure_raise_at_once(coords, message):
    with nothing_computed(), pytest.raises(FertError, match=message):
        flat(**coords).chunk().assign_coords(lexis="period-age").fert.tfr()


@pytest.mark.parametrize("value", [-1.0, np.inf])
def test_impossible_values_name_the_variable_and_wait_for_the_chunk(simulated, value):
    ds = simulated[["births", "exposure"]].copy(deep=True)
    ds["births"][0, 30, 10] = value
    with pytest.raises(FertError, match="'births' holds"):
        ds.fert.tfr()
    with nothing_computed():
        lazy = ds.chunk(country=1).fert.tfr()
    with pytest.raises(FertError, match="'births' holds"):
        lazy.compute()


def test_declare_maps_names_and_counts_orders_from_one():
    mine = xr.Dataset(
        {"f": (("year", "x", "rank"), np.full((1, 35, 3), 0.02))},
        coords={"year": [2000.0], "x": range(49, 14, -1), "rank": [1, 2, 3]},
    )
    ds = mine.fert.declare(
        lexis="period-age", asfr="f", period="year", age="x", order="rank", parity_open=True
    )
    assert ds.parity.values.tolist() == [0, 1, 2]
    assert ds.asfr_by_order.attrs["lexis"] == "period-age"
    assert ds.fert.tfr().item() == pytest.approx(2.1)
    assert ds.sel(order=1).fert.tfr().item() == pytest.approx(0.7)
    assert list(mine.data_vars) == ["f"]
    assert not mine.f.attrs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lexis": "squares"}, "Choose one of"),
        ({"lexis": "period-age", "births": "b"}, "not in the dataset"),
        ({"lexis": "period-age", "rate": "asfr"}, "Choose one of"),
        ({"lexis": "period-age", "age_width": 0}, "positive whole number"),
        ({"lexis": "period-age", "age_open": 30}, "end ages"),
        ({"lexis": "cohort-age"}, "laid out by cohort"),
    ],
)
def test_declare_refuses(options, message):
    with pytest.raises(FertError, match=message):
        flat().fert.declare(**options)


def test_one_order_is_never_answered_from_the_total(simulated):
    first = simulated.fert.tfr(by_order=True).sel(order=1)
    xr.testing.assert_allclose(simulated.sel(order=1).fert.tfr(), first)
    with pytest.raises(FertError, match="totals are not used"):
        simulated[["asfr", "intensity"]].sel(order=1).fert.tfr()


def test_some_orders_are_not_taken_for_all(simulated):
    with pytest.raises(FertError, match="not all the births"):
        simulated[["asfr_by_order"]].sel(parity=[0, 1]).fert.tfr()


def test_the_repr_shows_what_was_recognised_and_what_is_wrong(simulated):
    with nothing_computed():
        text = repr(simulated.chunk().fert)
    assert all(part in text for part in ("period-age", "0 to 4+", "country (5)", "simulated"))
    assert "declare" in repr(flat().fert)
    assert "none" in repr(xr.Dataset().fert)


def test_birth_histories_are_recognised_and_sent_to_tabulate():
    histories = xfert.example("histories")
    assert f"birth histories of {histories.sizes['woman']:,} women" in repr(histories.fert)
    with pytest.raises(xfert.FertError, match="tabulate"):
        histories.fert.tfr()


def test_the_repr_says_how_an_undeclared_last_order_is_taken(simulated):
    assert "parity_open=True" in repr(simulated.drop_vars("parity_open").fert)
    assert "parity_open=True" not in repr(simulated.fert)


@pytest.mark.parametrize("name", ["period", "time"])
@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2000", periods=3, freq="YS"),
        pd.date_range("2000", periods=3, freq="YE"),
        pd.period_range("2000", periods=3, freq="Y"),
        xr.date_range("2000", periods=3, freq="YS", use_cftime=True),
    ],
)
def test_yearly_dates_are_periods(name, labels):
    rates = xr.DataArray(0.05, [(name, labels), ("age", range(15, 50))])
    rates = rates.assign_coords(lexis="period-age")
    tfr = rates.fert.tfr()
    assert tfr.period.values.tolist() == [2000, 2001, 2002]
    np.testing.assert_allclose(tfr, 1.75)
    assert rates.isel({name: 1}).fert.tfr().period == 2001


def test_monthly_dates_are_refused():
    months = pd.date_range("2000", periods=24, freq="MS")
    rates = xr.DataArray(0.05, [("period", months), ("age", range(15, 50))])
    with pytest.raises(xfert.FertError, match="resample"):
        rates.assign_coords(lexis="period-age").fert.tfr()


def test_a_data_array_is_read_by_its_name(simulated):
    expected = simulated.fert.tfr()
    for rates in (simulated.asfr, simulated.births / simulated.exposure):
        xr.testing.assert_allclose(rates.fert.tfr(), expected)
    table = simulated.intensity.fert.fertility_table()
    xr.testing.assert_allclose(table.patfr, simulated[["intensity"]].fert.fertility_table().patfr)
    with pytest.raises(xfert.FertError, match="exposure"):
        simulated.births.fert.tfr()
    with pytest.raises(xfert.FertError, match=r"rename\('intensity'\)"):
        (simulated.births_by_order / simulated.exposure_by_parity).fert.tfr()
