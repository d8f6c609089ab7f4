import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.support import assert_close
from xfert import FertError


@pytest.fixture
def ds(simulated):
    return simulated.isel(country=[0, 1]).sel(period=[2010, 2011])


@pytest.mark.parametrize("name", ["out.csv", "out.tsv.gz", "out.xlsx", "commas.csv"])
def test_tables_are_read_back(ds, tmp_path, name):
    ds.fert.to_table(tmp_path / name, decimal="," if "commas" in name else ".")
    assert_close(xfert.read_table(tmp_path / name), ds)


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds[["births", "exposure"]].fert.group_ages(age_width=5).fert.rates(),
        lambda ds: ds[["asfr"]].fert.to_lexis("triangle"),
        lambda ds: ds[["asfr"]].rename(period="cohort").fert.declare(lexis="period-cohort"),
        lambda ds: ds[["asfr"]].assign_coords(period=[1990, 1995], period_width=("period", [5, 5])),
        lambda ds: ds[["asfr"]].expand_dims(scenario=["low", "Total"], draw=[0, 1, 2]),
        lambda ds: ds[["asfr_by_order"]].isel(parity=[1, 2]),
    ],
)
def test_every_kind_of_data_is_read_back(ds, tmp_path, change):
    ds = change(ds)
    ds.fert.to_table(tmp_path / "out.csv")
    assert_close(xfert.read_table(tmp_path / "out.csv"), ds)


RESULTS = {
    "a forecast": lambda ds: ds[["asfr"]].fert.forecast(until=2025, method="freeze"),
    "a completion": lambda ds: ds[["asfr_by_order"]].fert.complete(method="freeze"),
    "a fertility table": lambda ds: ds.sel(period=[2000]).fert.fertility_table(),
    "a measure by order": lambda ds: ds.fert.tfr(by_order=True).to_dataset(),
    "quantiles": lambda ds: xr.Dataset({
        "tfr": (tfr := ds.fert.tfr()),
        "tfr_quantile": tfr * xr.DataArray([0.9, 1.1], {"quantile": [0.1, 0.9]}),
    }),
    "labels that ride along": lambda ds: ds[["asfr"]].assign_coords(
        code=("country", ["01", "02"]), scenario="low"
    ),
}  # fmt: skip


@pytest.mark.parametrize("kind", RESULTS)
def test_results_are_read_back(simulated, tmp_path, kind):
    result = RESULTS[kind](simulated.isel(country=[0, 1]).sel(period=slice(1975, None)))
    for across, decimal in ((None, "."), (None, ","), ("country", ",")):
        xfert.to_table(result, tmp_path / "out.csv", across=across, decimal=decimal)
        back = xfert.read_table(tmp_path / "out.csv")
        assert set(back.data_vars) == set(result.data_vars)
        for name, array in result.reset_coords(drop=True).items():
            found = back[name].reset_coords(drop=True)
            assert_close(found, array)


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
@pytest.mark.parametrize("across", ["age", "country", "period", "order"])
def test_wide_tables_are_read_back(ds, tmp_path, across, name):
    ds = ds[["births", "births_by_order", "exposure"]].fert.group_ages(age_width=5)
    ds.fert.to_table(tmp_path / name, across=across)
    assert_close(xfert.read_table(tmp_path / name), ds)


def test_the_wide_table_has_years_down(ds, tmp_path):
    tfr = ds.fert.tfr()
    xfert.to_table(tfr, tmp_path / "tfr.csv", across="country")
    table = pd.read_csv(tmp_path / "tfr.csv", index_col=[0, 1]).loc["tfr"]
    assert (table.index.tolist(), list(table)) == ([2010, 2011], tfr.country.values.tolist())
    assert_allclose(table, tfr.T)
    with pytest.raises(FertError, match="across"):
        xfert.to_table(tfr, tmp_path / "tfr.csv", across="age")


def test_stacked_populations_are_written_apart(ds, tmp_path):
    tfr = ds.fert.tfr().expand_dims(scenario=["a", "b"])
    xfert.to_table(tfr.stack(both=["scenario", "country"]), tmp_path / "tfr.csv")
    assert_allclose(xfert.read_table(tmp_path / "tfr.csv").tfr.transpose(*tfr.dims), tfr)


def test_the_table_is_tidy(ds, tmp_path):
    tfr = ds.fert.tfr()
    xfert.to_table(tfr.chunk(), tmp_path / "tfr.csv")
    table = pd.read_csv(tmp_path / "tfr.csv")
    assert list(table) == ["country", "period", "tfr"]
    assert_allclose(table.tfr, tfr.values.ravel())
    xfert.to_table(tfr[0, 0], tmp_path / "one.csv")
    assert_allclose(pd.read_csv(tmp_path / "one.csv").tfr, tfr[0, 0])


def test_periods_and_cohorts_are_not_crossed(tmp_path):
    ds = xr.Dataset(
        {"tfr": ("period", [1.5, 1.6]), "ccf": ("cohort", [2.0])},
        {"period": [2000, 2001], "cohort": [1960]},
    )
    xfert.to_table(ds, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().split()
    assert lines == ["period,cohort,tfr,ccf", "2000,,1.5,", "2001,,1.6,", ",1960,,2.0"]
    xfert.to_table(ds, tmp_path / "out.xlsx")
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").sheetnames == ["period", "cohort"]


def test_formulas_stay_text(ds, tmp_path):
    ds = ds[["asfr"]].assign_coords(country=["=1+1", "@A1"]).assign_attrs(note="=2+2")
    for name in ("out.csv", "out.xlsx"):
        ds.fert.to_table(tmp_path / name)
        assert xfert.read_table(tmp_path / name).country.values.tolist() == ["=1+1", "@A1"]
    assert set(pd.read_csv(tmp_path / "out.csv").country) == {"'=1+1", "'@A1"}
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.active["A2"].value == "=1+1"
    assert not any(cell.data_type == "f" for page in book for row in page for cell in row)


def test_inputs_and_old_files_are_safe(ds, tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    ds.fert.to_table(path)
    before = path.read_bytes()
    with pytest.raises(FertError, match="also an input"):
        xfert.read_table(path).fert.to_table(path)

    def full(self, file, **options):
        file.write("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", full)
    with pytest.raises(FertError, match="No space left"):
        ds.fert.to_table(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(FertError, match="must end in"):
        ds.fert.to_table(tmp_path / "out.doc")


def test_hfd_layout_is_what_r_expects(ds, tmp_path):
    """R's readers skip two lines, split at white space, and stop at quotes and #."""
    ds = ds.assign_coords(country=["Côte d'Ivoire", "#2"])
    ds.update(ds[["asfr", "births", "asfr_by_order", "births_by_order"]].where(ds.age != 30))
    for file in ds.fert.to_hfd(tmp_path):
        _, date, *lines = file.read_text(encoding="utf-8").splitlines()
        assert date.startswith("Last modified: ")
        assert len({len(line.split()) for line in lines}) == 1
        assert not set("'\"#") & set("".join(lines))
    table = pd.read_csv(tmp_path / "asfrRR.txt", sep=r"\s+", skiprows=2, na_values=".")
    assert list(table) == ["Code", "Year", "Age", "ASFR"]
    assert_allclose(table.ASFR, ds.asfr.values.ravel(), rtol=0, atol=1e-10)
    back = xfert.read_hfd(tmp_path).sel(country=["CÔTE_D_IVOIRE", "_2"])
    assert_allclose(back.intensity, ds.intensity, rtol=0, atol=1e-10)
    assert "Human Fertility Database" not in back.source


def test_results_and_cohort_views_in_hfd_layout(simulated, tmp_path):
    one = simulated[["asfr"]].isel(country=0)
    xfert.to_hfd(one.fert.tfr(), tmp_path / "tfr")
    assert_allclose(xfert.read_hfd(tmp_path / "tfr").tfr[0], one.fert.tfr().dropna("period"), 1e-9)
    reached = one.isel(period=slice(-6, -2)).fert.declare(lexis="period-cohort")
    reached.fert.to_cohort().fert.to_hfd(tmp_path / "vv")
    assert_allclose(xfert.read_hfd(tmp_path / "vv").asfr[0], reached.asfr, rtol=0, atol=1e-10)
    reached.isel(period=0).fert.to_hfd(tmp_path / "year")
    assert_allclose(
        xfert.read_hfd(tmp_path / "year").asfr[0, 0], reached.asfr[0], rtol=0, atol=1e-10
    )


def test_hfd_refusals_leave_nothing(ds, tmp_path):
    folder = tmp_path / "out"
    with pytest.raises(FertError, match="no column for 'draw'"):
        ds.assign(asfr=ds.asfr.expand_dims(draw=[1, 2])).fert.to_hfd(folder)
    assert not folder.exists()
    ds.fert.to_hfd(folder)
    with pytest.raises(FertError, match="holds other HFD files"):
        ds[["asfr"]].fert.to_hfd(folder)
    with pytest.raises(FertError, match="also an input"):
        xfert.read_hfd(folder).fert.to_hfd(folder)
    with pytest.warns(xfert.FertWarning, match="left out"):
        ds[["asfr", "asfr_by_order"]].isel(parity=[0, 1]).fert.to_hfd(tmp_path / "two")
