"""Simulated schedules whose quantum, shift and composition are known."""

import numpy as np
import xarray as xr

import xfert
from xfert.core.dataset import parity_coords

AGES = np.arange(12, 56)
YEARS = np.arange(1980, 2001)


def dataset(lexis="period-age", period=YEARS, **variables):
    """Arrays of (period, age, parity) as a dataset whose last parity is open."""
    parities = next(iter(variables.values())).shape[-1]
    coords = {"period": period, "age": AGES, "lexis": lexis}
    cells = {name: (("period", "age", "parity"), values) for name, values in variables.items()}
    return xr.Dataset(cells, coords | parity_coords(parities, open_last=True))


def moving(quantum, gamma, delta, mean=(28, 30, 31), spread=4.0, years=YEARS):
    """Normal curves that shift by γ and stretch by δ a year, times 1 − r."""
    quantum, gamma, delta, mean = (np.asarray(v, float) for v in (quantum, gamma, delta, mean))
    t, x = (years - years.mean())[:, None, None], AGES[:, None] + 0.5
    centre, deviation = mean + gamma * t, spread * np.exp(delta * t)
    curve = np.exp(-0.5 * ((x - centre) / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))
    return quantum * curve * (1 - gamma - delta * (x - centre))


def lived(intensity, years, steps=20):
    """Births and exposure of the cohorts that live through `intensity(exact age, time)`.

    Women are born at every instant and followed in small steps, so no table convention is used.
    """
    births, exposure = np.zeros((2, years.size, AGES.size, 3))
    born = np.arange((years[0] - AGES[-1] - 1) * steps, (years[-1] - AGES[0] + 1) * steps)
    women = np.zeros((born.size, 3))
    women[:, 0] = 1 / steps
    for step in range(AGES[0] * steps, (AGES[-1] + 1) * steps):
        rate = intensity((step + 0.5) / steps, (born + step + 0.5) / steps) / steps
        middle = _moved(women, women * rate / 2)
        women = _moved(women, middle * rate)
        year = (born + step) // steps - years[0]
        seen = (year >= 0) & (year < years.size)
        cell = (year[seen], step // steps - AGES[0])
        np.add.at(births, cell, (middle * rate)[seen])
        np.add.at(exposure, cell, middle[seen] / steps)
    return dataset(period=years, births_by_order=births * 1e8, exposure_by_parity=exposure * 1e8)


def _moved(women, births):
    women = women.copy()
    women[:, :-1] -= births[:, :-1]
    women[:, 1:] += births[:, :-1]
    return women


def bell(age, total, mean, spread):
    return total * np.exp(-0.5 * ((age - mean) / spread) ** 2) / (spread * np.sqrt(2 * np.pi))


def small():
    """Three of the simulated countries: two with birth order for different years, one without."""
    chosen = {"country": ["Sim-East", "Sim-Isle", "Sim-South"], "period": slice(1968, 1983)}
    return xfert.example().sel(chosen)
