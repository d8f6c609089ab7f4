"""Figures that others have printed for three surveys."""

import numpy as np
import pandas as pd
import pytest

import xfert
from tests.support import shared
from xfert import FertWarning


@pytest.fixture(scope="module")
def dhs():
    return xfert.read_histories(shared("surveys/dhs_model_zzir.csv"))


def recent(h, **options):
    return h.fert.tabulate(window=36, age_width=5, **options)


def tfr(h):
    return recent(h).fert.tfr()


def test_dhs_rates(dhs):
    rates = [0.11901592, 0.20736603, 0.21553394, 0.18803561, 0.12494212, 0.06044451, 0.02828233]
    assert recent(dhs).fert.rates().asfr.values == pytest.approx(rates, abs=5e-9)
    assert tfr(dhs) == pytest.approx(4.718102, abs=5e-7)
    by_residence = recent(dhs, by="v025").fert.tfr().sel(v025=["urban", "rural"])
    assert by_residence.values == pytest.approx([3.508184, 5.702618], abs=5e-7)


def test_dhs_mothers_alone():
    women = pd.read_csv(shared("surveys/dhs_model_zzir.csv"))
    with pytest.warns(FertWarning, match="mothers only"):
        mothers = xfert.read_histories(women[women.v201 > 0])
    assert tfr(mothers) == pytest.approx(6.02, abs=0.005)


def linearised(h):
    """The TFR's standard error by Taylor series, which is how the printed one was made."""
    counts = recent(h, by="cluster")
    births, exposure = counts.births.sum("cluster"), counts.exposure.sum("cluster")
    effect = (5 * (counts.births - births / exposure * counts.exposure) / exposure).sum("age")
    strata = effect.to_series().groupby(h.stratum.groupby(h.cluster).first().to_series())
    return np.sqrt((strata.var() * strata.size()).sum())


def test_dhs_standard_error(dhs):
    """The printed 0.1949 takes the four regions as strata, and not the file's 27."""
    regions = dhs.assign(stratum=dhs.v024)
    assert linearised(regions) == pytest.approx(0.1949, abs=5e-5)
    assert regions.fert.standard_error(tfr) == pytest.approx(0.1949, rel=0.05)
    domains = dhs.assign(stratum=dhs.v024 + dhs.v025)
    assert domains.fert.standard_error(tfr) == pytest.approx(0.1949, rel=0.05)


def test_dhs_standard_error_in_its_own_strata(dhs):
    with pytest.warns(FertWarning, match="one cluster"):
        error = dhs.fert.standard_error(tfr)
    assert error == pytest.approx(linearised(dhs), rel=0.05)
    assert error == pytest.approx(0.184891, abs=5e-7)
    with pytest.warns(FertWarning, match="one cluster"):
        assert dhs.fert.survey_rates().tfr_se == pytest.approx(0.184891, abs=5e-7)


def test_the_jackknife_of_dhs_reports(dhs):
    rates = dhs.fert.survey_rates(method="unstratified", by="v025", total=True)
    assert rates.tfr.values == pytest.approx([5.702618, 3.508184, 4.718102], abs=5e-7)
    assert rates.tfr_se.sel(v025="total") == pytest.approx(0.217022, abs=5e-7)
    assert dhs.fert.standard_error(tfr, method="unstratified") == pytest.approx(0.217022, abs=5e-7)


def test_the_general_rates_that_dhs_rates_prints():
    """Its errors are linearised, which differs for towns: one cluster has 37% of their weight."""
    h = xfert.read_histories(shared("surveys/dhsrates_EMIR70.csv"))
    rates = h.fert.survey_rates(by="v025", total=True)
    assert 1000 * rates.gfr.values == pytest.approx([97.851, 63.971, 91.983], abs=5e-4)
    assert 1000 * rates.gfr_se.values[::2] == pytest.approx([4.127, 4.19], rel=0.02)
    assert rates.gfr_deft.values[::2] == pytest.approx([1.25, 1.497], rel=0.04)


@pytest.mark.filterwarnings("ignore:.*(number of children differs|a year but no month)")
def test_nsfg_with_the_coarse_dates_of_its_later_waves():
    women, births = (
        pd.read_csv(shared(f"surveys/nsfg2002_{n}.csv")) for n in ("women", "pregnancies")
    )
    true = xfert.read_histories(women, births=births).fert.survey_rates()
    years = births.assign(datend=(births.datend - 1) // 12 + 1900)
    coarse = xfert.read_histories(women.drop(columns="cmbirth"), births=years).fert.survey_rates()
    assert [float(true.tfr), float(coarse.tfr)] == pytest.approx([2.183, 2.190], abs=5e-4)


def test_ever_married_sample():
    path = shared("surveys/dhsrates_EMIR70.csv")
    h = xfert.read_histories(path)
    counts = recent(h)
    general = counts.births.sum() / counts.exposure.sel(age=slice(15, 44)).sum()
    assert 1000 * general == pytest.approx(91.983, abs=5e-4)
    assert tfr(h) == pytest.approx(2.403971, abs=5e-7)
    assert tfr(xfert.read_histories(path, all_women_factor=False)) == pytest.approx(2.919, abs=5e-4)
    urban = xfert.read_histories(
        pd.read_csv(path).query("v025 == 'urban'"), all_women_factor="awfactu"
    )
    assert recent(h, by="v025").fert.tfr().sel(v025="urban") == pytest.approx(float(tfr(urban)))


def test_nsfg_parities_at_40_to_44():
    women, births = (shared(f"surveys/nsfg2002_{name}.csv") for name in ("women", "pregnancies"))
    with pytest.warns(FertWarning, match="lines 527, 4265, 5341: the number of children differs"):
        h = xfert.read_histories(women, births=births)
    # The printed ages are the survey's own `ager`, which for 4% is a year below that of the dates.
    women = h.fert.tabulate(window=12, ages=(15, 49), by="ager").women.sel(ager=slice(40, 44))
    counts = women.sum(["ager", "age", "duration"])
    shares = (100 * counts / counts.sum()).values
    assert shares == pytest.approx([15.0, 18.0, 31.6, 20.7, 14.8], abs=0.05)
