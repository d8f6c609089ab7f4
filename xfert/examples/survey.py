"""A simulated survey of birth histories, stratified and clustered."""

import numpy as np
import xarray as xr

from xfert.core.dataset import parity_coords
from xfert.histories.simulate import simulate_histories

_CLUSTERS, _WOMEN_IN_CLUSTER = 160, 40
_INTERVIEW = 2020.0
#: Each stratum's residence, weight, and fertility relative to the whole. Towns are oversampled.
_STRATA = {
    "north-urban": ("urban", 0.6, 0.75),
    "north-rural": ("rural", 1.3, 1.05),
    "south-urban": ("urban", 0.7, 0.85),
    "south-rural": ("rural", 1.4, 1.2),
}


def build() -> xr.Dataset:
    """6,400 women aged 15-49 at the start of 2020, with first births getting later."""
    rng = np.random.default_rng(1983)
    stratum = np.resize(list(_STRATA), _CLUSTERS)
    residence, weight, level = map(np.array, zip(*(_STRATA[s] for s in stratum), strict=True))
    cluster = [("cluster", np.arange(1, _CLUSTERS + 1))]
    by_cluster = xr.DataArray(level * rng.gamma(40, 1 / 40, _CLUSTERS), cluster)
    weight = weight * rng.uniform(0.8, 1.2, _CLUSTERS)
    histories = simulate_histories(
        (by_cluster * _intensity()).to_dataset(name="intensity"),
        size=_WOMEN_IN_CLUSTER,
        interview=_INTERVIEW,
        twins=0.012,
        precision="month",
    )
    row = histories["cluster"].values - 1
    return histories.assign(
        weight=(
            "woman",
            (weight / weight.mean())[row],
            {"long_name": "sample weight", "units": "1"},
        ),
        stratum=("woman", stratum[row]),
        residence=("woman", residence[row]),
    ).assign_attrs(simulated="a made-up survey of birth histories", source="xfert simulation")


def _intensity() -> xr.DataArray:
    period = xr.DataArray(np.arange(1985, 2020, 5), dims="period")
    age = xr.DataArray(np.arange(14, 50), dims="age")
    parity = xr.DataArray(np.arange(5), dims="parity")
    duration = xr.DataArray(np.arange(9), dims="duration")
    peak = 26 + 0.08 * (period - 1985)
    first = 0.17 * np.exp(-(((age - peak) / xr.where(age < peak, 7, 10)) ** 2))
    spacing = duration.copy(data=[0.03, 0.6, 1, 0.9, 0.7, 0.5, 0.38, 0.28, 0.13])
    level = parity.copy(data=[0, 0.44, 0.2, 0.15, 0.15]) * (1 - 0.006 * (period - 1985))
    later = level * spacing / (1 + np.exp((age - 39) / 2.2))
    return xr.where(parity == 0, first, later).assign_coords(
        period=period,
        period_width=xr.full_like(period, 5),
        age=age,
        duration=duration,
        lexis="period-age",
        **parity_coords(parity.size, open_last=True),
    )
