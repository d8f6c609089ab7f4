"""Birth histories for tests: awkward ones, and simulated ones whose intensities are known."""

import functools

import numpy as np
import xarray as xr

from xfert.core.dataset import parity_coords
from xfert.core.histories import make_histories

NAN = float("nan")


def month(year, number=1):
    """A century-month code."""
    return 12 * (year - 1900) + number


def awkward(seed, precision, size=40):
    """A register in which dates often meet: twins, birthdays, New Year, entry and exit."""
    rng = np.random.default_rng(seed)
    step = 3 if precision == "month" else 1.5

    def dates(low, high, shape=size):
        plain = rng.integers(0, 3 if precision == "month" else 48, shape) * (
            rng.random(shape) < 0.5
        )
        return 1.0 * step * rng.integers(low // step, high // step, shape) + plain * (
            1 if precision == "month" else 1 / 32
        )

    born, interview = 1 + dates(780, 1260), 1 + dates(1428, 1452)
    births = born[:, None] + dates(156, 400, (size, 1)) + dates(0, 60, (size, 7)).cumsum(axis=1)
    births[:, 1] = np.where(rng.random(size) < 0.2, births[:, 0], births[:, 1])
    births[:, 2] = np.where(rng.random(size) < 0.2, interview, births[:, 2])
    births[(births > interview[:, None]) | (np.arange(7) >= rng.integers(0, 8, (size, 1)))] = NAN
    entry = np.where(rng.random(size) < 0.3, 1 + dates(1200, 1380), NAN)
    entry = np.where((rng.random(size) < 0.1) & (births[:, 0] < 1380), births[:, 0], entry)
    exit = np.where(rng.random(size) < 0.3, 1 + dates(1386, 1440), NAN)
    return make_histories(
        born,
        interview,
        births,
        precision=precision,
        weight=rng.integers(1, 9, size) / 4,
        entry=entry,
        exit=exit,
        region=rng.choice(["north", "south"], size),
    )


def true_intensity(*, by_age=True, by_duration=True, lexis="period-age"):
    """Intensities by age, parity and duration, the same in every year."""
    age = xr.DataArray(np.arange(15, 50), dims="age")
    parity = xr.DataArray(np.arange(4), dims="parity")
    duration = xr.DataArray(np.arange(7), dims="duration")
    spacing = duration.copy(data=[0.1, 0.8, 1, 0.8, 0.6, 0.4, 0.2] if by_duration else [0.5] * 7)
    later = parity.copy(data=[0, 0.36, 0.2, 0.16]) * spacing
    later = later / (1 + by_age * np.exp((age - 38) / 3))
    intensity = xr.where(parity == 0, 0.13 * np.exp(-(((age - 27) / 8) ** 2)), later)
    coords = {"age": age, "duration": duration, **parity_coords(4, open_last=True)}
    intensity = intensity.assign_coords(coords).transpose("age", "parity", "duration")
    return intensity.to_dataset(name="intensity").assign_coords(lexis=lexis)


@functools.cache
def survey(*, precision="exact", size=100_000, **shape):
    """Simulated women aged 15-49 at the start of 2020."""
    return true_intensity(**shape).fert.simulate_histories(size=size, precision=precision)


@functools.cache
def finished(**shape):
    """100,000 simulated women, who are all over 50."""
    return true_intensity(**shape).fert.simulate_histories(size=100_000, born=(1950, 1959), seed=1)


def parities(h):
    """Each woman's number of births."""
    return h.child_born.count("birth").values


def large_families():
    """Intensities that give about seven births a woman, at short intervals."""
    ds = true_intensity().reindex(parity=range(15)).assign_coords(parity_coords(15, open_last=True))
    spacing = ds.duration.copy(data=[0.03, 0.4, 0.6, 0.55, 0.42, 0.33, 0.15])
    first = 0.25 * ((ds.age - 14.5) / 5).clip(0, 1)
    intensity = xr.where(ds.parity == 0, first, spacing) * ((48 - ds.age) / 12).clip(0, 1)
    return ds.assign(intensity=intensity.transpose("age", "parity", "duration"))
