"""Fixtures that every test can use."""

import os

# Tests run in several processes, and threads inside each would only compete.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import xfert  # noqa: E402
from tests.support import shared  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def pooled():
    return xfert.read_hfd(shared("hfd/pooled-2014"))


@pytest.fixture(scope="session")
def cohort_orders():
    return xfert.read_hfd(shared("hfd/cohort-orders"))


@pytest.fixture(scope="session")
def east_germany():
    return xfert.read_hfd(shared("hfd/east-germany-2019"))


@pytest.fixture(scope="session")
def sweden():
    return xfert.read_hfd(shared("hfd/sweden-2023"))


@pytest.fixture(scope="session")
def simulated():
    return xfert.example()


@pytest.fixture(autouse=True)
def same_whether_compiled_or_not(monkeypatch):
    """What a command prints, and how long it takes, must not depend on the tests before it."""
    monkeypatch.setattr("xfert.cli.terminal.ON_COMPILE", [])
    monkeypatch.setattr("xfert.pipeline.precompile.awaits_cache", lambda kernel: False)
