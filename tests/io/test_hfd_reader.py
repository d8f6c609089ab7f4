"""The files written here are simulated, in HFD's layout."""

import zipfile

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import hfd_table, shared

AGES = ["12-", *map(str, range(13, 55)), "55+"]


def write(folder, name, columns, cell, *, years=(2000, 2001), date="01/02/2020", lead=""):
    rows = [f"{lead}{y}  {age}  {cell(y, i + 12)}" for y in years for i, age in enumerate(AGES)]
    header = f"{'Code ' if lead else ''}Year Age {columns}"
    path = folder / name
    path.write_text("\n".join(["Simland, simulated", f"Last modified: {date}", header, *rows, ""]))
    return path


def births(folder, **options):
    return write(folder, "SIMbirthsRR.txt", "Total", lambda y, x: f"{x}.25", **options)


def exposure(folder, **options):
    return write(folder, "SIMexposRR.txt", "Exposure", lambda y, x: "1000.00", **options)


def test_each_year_comes_from_its_most_precise_source(tmp_path):
    births(tmp_path), exposure(tmp_path)
    write(tmp_path, "SIMasfrRR.txt", "ASFR", lambda y, x: "0.07000", years=(2001, 2002))
    write(
        tmp_path, "SIMcpfrRR.txt", "CPFR", lambda y, x: f"{(x - 12) / 100:.3f}", years=(2002, 2004)
    )
    (tmp_path / "notes.txt").write_text("Not data")
    ds = xfert.read_hfd(tmp_path).sel(country="SIM")
    np.testing.assert_allclose(ds.asfr.sel(age=30), [0.03025, 0.03025, 0.07, np.nan, 0.01])
    assert ds.asfr_source.values.tolist() == [1, 1, 2, 0, 5]
    assert ds.age[ds.age_open].values.tolist() == [12, 55]


def test_blank_intensities_are_zero_unless_the_whole_age_is_unknown(tmp_path):
    path = write(
        tmp_path, "mi.txt", "m1x m2x m3x m4x m5px",
        lambda y, x: ". . . . ." if x > 46 else "0.10000 0.20000 . . .", lead="SIM ",
    )  # fmt: skip
    intensity = xfert.read_hfd(path).intensity.sel(country="SIM", period=2000)
    assert intensity.sel(age=20).values.tolist() == [0.1, 0.2, 0, 0, 0]
    assert intensity.sel(age=47).isnull().all()


def test_a_zip_reads_like_its_folder(tmp_path):
    files = [births(tmp_path), exposure(tmp_path)]
    with zipfile.ZipFile(tmp_path / "SIM.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"SIM/{file.name}")
    xr.testing.assert_identical(xfert.read_hfd(tmp_path / "SIM.zip"), xfert.read_hfd(files))


def test_releases_are_mixed_only_on_request(tmp_path):
    births(tmp_path), exposure(tmp_path, date="03/04/2021")
    with pytest.raises(xfert.FertError, match=r"two releases.*01/02/2020.*03/04/2021"):
        xfert.read_hfd(tmp_path)
    assert "03/04/2021" in xfert.read_hfd(tmp_path, mix_releases=True).attrs["source"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: text.index("2001  31")], "line 66: .*cut off"),
        (lambda text: text[: text.index("2001  31") + 8], "line 67: .*cut off"),
        (lambda text: text[:-2], "line 91: .*cut off"),
        (lambda text: text[: text.index("2000  12-")], "line 3: no rows"),
        (lambda text: text.replace("2000  14  ", "2000  13  "), "line 6: .*duplicate of line 5"),
        (lambda text: text.replace("2001  20  20.25", "2001  20  -3.00"), "line 56: .*negative"),
        (lambda text: text.replace("2001  20  20.25", "2001  20  many"), "line 56: 'many'"),
        (lambda text: text.replace("2001  20 ", "19999  20 "), "line 56: .*19999"),
        (lambda text: "<!DOCTYPE html><html><title>Log in</title></html>", "line 1: .*login"),
        (lambda text: "", "line 1: .*empty"),
    ],
)
def test_damage_is_named_by_file_and_line(tmp_path, damage, message):
    path = births(tmp_path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(xfert.FertError, match=f"SIMbirthsRR.txt, {message}"):
        xfert.read_hfd(tmp_path)


def test_what_is_not_there_is_named(tmp_path):
    with pytest.raises(xfert.FertError, match="no HFD output files"):
        xfert.read_hfd(tmp_path)
    births(tmp_path)
    with pytest.raises(xfert.FertError, match="no files in the 'triangle' Lexis shape"):
        xfert.read_hfd(tmp_path, lexis="triangle")
    with pytest.raises(xfert.FertError, match=r"for XYZ\. Choose among: SIM"):
        xfert.read_hfd(tmp_path, countries=["XYZ"])


def test_every_real_file_opens_with_values():
    files = sorted(shared("hfd").glob("*/*.txt"))
    assert len(files) >= 104
    for file in files:
        ds = xfert.read_hfd(file)
        assert "country" in ds.dims
        assert any(array.notnull().any() for array in ds.data_vars.values()), file


def test_folders_give_the_shape_with_the_most_birth_orders(
    pooled, sweden, east_germany, cohort_orders
):
    shapes = [ds.lexis.item() for ds in (pooled, sweden, east_germany, cohort_orders)]
    assert shapes == ["period-age", "period-age", "triangle", "cohort-age"]
    assert pooled.sizes["country"] == 31
    assert pooled.asfr_by_order.notnull().any(["period", "age", "parity"]).sum() == 27


def test_real_orders_add_to_hfds_totals(pooled):
    table = hfd_table("pooled-2014/tfrRRbo.txt").dropna(subset="TFR1")
    where = {"country": xr.DataArray(table.Code), "period": xr.DataArray(table.Year)}
    theirs = table[["TFR1", "TFR2", "TFR3", "TFR4", "TFR5p"]].to_numpy()
    np.testing.assert_allclose(
        pooled.fert.tfr(by_order=True).sel(where), theirs, rtol=0, atol=0.002
    )


def test_an_indicator_file_has_the_names_of_results():
    ds = xfert.read_hfd(shared("hfd/east-germany-2019/DEUTEtfrRRbo.txt")).sel(country="DEUTE")
    table = hfd_table("east-germany-2019/DEUTEtfrRRbo.txt").set_index("Year")
    np.testing.assert_array_equal(ds.tfr.sel(period=table.index.values), table.TFR)
    np.testing.assert_array_equal(
        ds.tfr_to_40_by_order.sel(order=2, period=table.index.values), table.TFR40_2
    )


def test_half_cells_beside_east_germanys_gap_are_missing():
    folder = shared("hfd/east-germany-2019")
    alone = xfert.read_hfd(folder / "DEUTEbirthsVHbo.txt").births_by_order.sum(
        "parity", skipna=False
    )
    assert abs(alone - xfert.read_hfd(folder / "DEUTEbirthsVH.txt").births).max() < 0.05
    assert alone.sel(cohort=1960, age=29).isnull().all()


def test_census_files_are_read_only_on_request(pooled):
    census = xfert.read_hfd(shared("hfd/pooled-2014"), census=True)
    named = xfert.read_hfd(shared("hfd/pooled-2014/mic.txt"))
    assert census.intensity.count() == named.intensity.count() < pooled.intensity.count()
