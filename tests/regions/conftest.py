import numpy as np
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def regions():
    """Makes simulated regions that wander about a common fall, with their rates as `truth`."""

    def make(count=12, births=150, years=25, memory=0.95, seed=0):
        rng, age = np.random.default_rng(seed), np.arange(15, 50)
        level = rng.normal(0, 0.15, (count, years))
        for t in range(1, years):
            level[:, t] = memory * level[:, t - 1] + (1 - memory**2) ** 0.5 * level[:, t]
        peak = rng.normal(28, 1, (count, 1)) + 0.1 * np.arange(years)
        shape = np.exp(-(((age - peak[..., None]) / 5.5) ** 2) / 2)
        shape /= shape.sum(axis=2, keepdims=True)
        truth = 1.8 * np.exp(level - 0.01 * np.arange(years))[..., None] * shape
        exposure = np.ones(truth.shape) * np.reshape(births, (-1, 1, 1)) / 1.6
        arrays = {"births": rng.poisson(truth * exposure), "exposure": exposure, "truth": truth}
        return xr.Dataset(
            {name: (("region", "period", "age"), a) for name, a in arrays.items()},
            {
                "region": [f"R{i}" for i in range(count)],
                "period": 1996 + np.arange(years),
                "age": age,
            },
        ).fert.declare(lexis="period-age")

    return make
