"""Simulated populations whose timing and quantum are known in closed form."""

import numpy as np
import xarray as xr

import xfert

SHAPES = ["triangle", "period-age", "cohort-age", "period-cohort"]


def bell(age, mean, spread=3.0):
    return np.exp(-0.5 * ((age - mean) / spread) ** 2) / (spread * np.sqrt(2 * np.pi))


def cohorts(quantum=2.0, mean=27.0, first=1900, size=80):
    """Cohort-age rates. `quantum` and `mean` are numbers, or one for each cohort."""
    age = np.arange(15, 50)
    quantum, mean = (np.broadcast_to(v, size)[:, None] for v in (quantum, mean))
    pattern = bell(age + 0.5, mean)
    rate = quantum * pattern / pattern.sum(1, keepdims=True)
    coords = {"cohort": first + np.arange(size), "age": age, "lexis": "cohort-age"}
    return xr.Dataset({"asfr": (("cohort", "age"), rate)}, coords)


def surface(lexis, quantum=lambda c: 2.0, mean=lambda c: 27.0, spread=3.0):
    """The years 1920-2020 of one population, with each triangle integrated over a fine grid."""
    period, age = np.arange(1920, 2021), np.arange(12, 53)
    grid = (np.arange(24) + 0.5) / 24
    lower = (grid[:, None] < grid).sum(1) + 0.5
    halves = []
    for lag, weight in enumerate((lower, 24 - lower)):
        born = (period[:, None] - age - lag)[..., None]
        rate = quantum(born) * bell(age[:, None] + grid, mean(born) + 0.0 * born, spread)
        halves.append(rate @ weight / 24**2)
    dims = ("period", "age", "triangle")
    births = 1000 * np.stack(halves, -1)
    ds = xr.Dataset(
        {"births": (dims, births), "exposure": (dims, np.full_like(births, 500))},
        {"period": period, "age": age, "triangle": ["lower", "upper"], "lexis": "triangle"},
    )
    return xfert.to_lexis(ds, lexis)


def until(ds, year):
    """Cohort-age rates as they were known at the end of `year`."""
    return ds.where(ds.cohort + ds.age < year)


def three_countries():
    """The simulated example, cut to three countries and their rates."""
    return xfert.example()[["asfr", "asfr_by_order"]].sel(
        country=["Sim-Isle", "Sim-North", "Sim-West"], parity=[0, 1]
    )
