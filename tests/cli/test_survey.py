"""The command line gives a survey the library's answers."""

import pandas as pd
import pytest
import xarray as xr

import xfert
from tests.io.histories.test_surveys_as_distributed import BORN, MOTHER, OWN, dhs, truncated, women
from xfert.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(line.split()) == status
        return "".join(capsys.readouterr())

    return command


def test_info(command):
    dhs(v025=OWN["id"] % 2).to_stata("IR.DTA", write_index=False)
    printed = command("info IR.DTA")
    for words in ("names of DHS", "800, aged 15-", "160 clusters in 4 strata", "v025", "2020-01"):
        assert words in printed
    assert "weights      none" in command("info IR.DTA --read weight=false")


def test_two_files_in_either_order(command):
    women("born interview weight - - - id").to_csv("women.csv", index=False)
    pd.DataFrame({"id": MOTHER + 1, "b3": BORN}).to_csv("births.csv", index=False)
    assert command("info women.csv births.csv") == command("info births.csv women.csv")
    dhs().to_csv("a.csv", index=False)
    assert "one survey at a time" in command("info a.csv a.csv", 2)


def test_run(command, tmp_path):
    others = pd.DataFrame({f"S{i}": OWN["id"] % 2 for i in range(200)})
    dhs(v020=1).join(others).to_csv("a.csv", index=False)
    printed = command(f"run {tmp_path}/a.csv -o out.nc --by s7 --window 60 --report out.html")
    h = xfert.read_histories(dhs(S7=OWN["id"] % 2))
    rates, stored = (
        h.fert.survey_rates(window=60, by="S7", total=True),
        xfert.open_dataset("out.nc"),
    )
    for name in ("asfr", "tfr", "tfr_se", "gfr_deft", "ceb"):
        xr.testing.assert_allclose(stored[name].variable, rates[name].variable)
    table = h.fert.tabulate(window=60, ages=(15, 49), last_parity=6).fert.duration_table()
    parity = xfert.open_dataset("out.nc", group="parity")
    assert parity.padtfr == pytest.approx(float(table.padtfr)) and 0 < parity.padtfr_se < 0.5
    assert xfert.open_dataset("out.nc", group="trends").sizes["window"] == 4
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    for words in (f"{float(rates.tfr[-1]):.2f}", "ever-married", "PADTFR"):
        assert words in printed and words in page
    assert str(tmp_path) not in page


def test_truncated_histories_skip_what_they_lack(command):
    truncated().to_csv("a.csv", index=False)
    printed = command("run a.csv -o out.nc --report out.html")
    assert "Skipped. Earlier periods, PADTFR" in printed and "All women: PATFR" in printed


def test_a_survey_too_small_for_anything(command):
    dhs()[:3].drop(columns=["v021", "v022"]).to_csv("a.csv", index=False)
    assert "TFR" in command("run a.csv -o out.nc --report out.html")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.csv --until 2050", "--until is for tables of rates"),
        ("a.csv --by v999", "is not a column"),
        ("a.csv --window 0", "--window must be"),
        ("a.csv --read per=1000", "not an option for a survey"),
        ("a.csv --countries SWE", "no Lexis shape or countries"),
        ("--example --by v025", "for a survey"),
    ],
)
def test_options_that_do_not_fit(command, line, message):
    dhs().to_csv("a.csv", index=False)
    assert message in command(f"run {line} -o out.nc", 2)
