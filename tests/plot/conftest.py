import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def west(simulated):
    return simulated.sel(country="Sim-West")


@pytest.fixture(scope="session")
def done(west):
    """Sim-West completed from 2020, the year in which the 1990 cohort turns 30."""
    return west.fert.complete(quantiles=[0.1, 0.9], draws=40)
