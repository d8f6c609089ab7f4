"""Simulated countries, from birth intensities by age, parity and time since the last birth.

Cohorts move through Lexis triangles, half a year at a time. Births carry Poisson noise.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.dataset import parity_coords
from xfert.core.labels import stamp
from xfert.lexis.rates import rates

_AGES = np.arange(14, 51)
_PARITIES = 5
#: Classes of time since the last birth, in half years. The last is open.
_DURATIONS = 24


@dataclass(frozen=True)
class _Country:
    years: tuple[int, int]
    #: The first year with birth order, if there is any.
    orders_from: int | None
    cohort_size: float
    #: The age at which the first-birth intensity peaks, before and after postponement.
    peak: tuple[float, float]
    #: The year in which postponement is fastest, and about a quarter of the years that it takes.
    postponement: tuple[float, float]
    #: The share who would become mothers, before and after.
    mothers: tuple[float, float]
    #: The level of second births, and of later ones, before and after.
    second: tuple[float, float]
    later: tuple[float, float]


_COUNTRIES = {
    "Sim-East": _Country(
        (1965, 2019), 1965, 70e3, (23.5, 29.5), (2000, 5), (0.92, 0.8), (0.22, 0.18), (0.06, 0.06)
    ),
    "Sim-Isle": _Country(
        (1970, 2017), None, 9e3, (25, 30), (1995, 9), (0.91, 0.87), (0.34, 0.3), (0.17, 0.13)
    ),
    "Sim-North": _Country(
        (1955, 2020), 1955, 55e3, (25.5, 31.5), (1984, 8), (0.89, 0.87), (0.3, 0.38), (0.11, 0.11)
    ),
    "Sim-South": _Country(
        (1960, 2018), 1975, 280e3, (26.5, 33), (1992, 7), (0.9, 0.78), (0.27, 0.2), (0.1, 0.05)
    ),
    "Sim-West": _Country(
        (1950, 2020), 1950, 350e3, (25, 31), (1990, 13), (0.88, 0.83), (0.33, 0.32), (0.15, 0.1)
    ),
}


def build() -> xr.Dataset:
    """The simulated countries, in Lexis squares."""
    countries = [_observe(c, np.random.default_rng(i)) for i, c in enumerate(_COUNTRIES.values())]
    ds = xr.concat(countries, "country", join="outer").assign_coords(country=list(_COUNTRIES))
    ds = ds.assign_coords(parity_coords(_PARITIES, open_last=True))
    ds.attrs = {
        "source": "Simulated by xfert. These are not real countries",
        "simulated": "from a model of births by age, parity and duration",
    }
    return rates(stamp(ds, "period-age"))


def _observe(country: _Country, rng: np.random.Generator) -> xr.Dataset:
    """What a statistical office would publish: noisy counts, for some of the years."""
    period = np.arange(country.years[0], country.years[1] + 1)
    cohort = np.arange(period[0] - _AGES[-1] - 1, period[-1] - _AGES[0] + 1)
    size = country.cohort_size * (1 + 0.1 * np.sin(cohort / 4.5 + rng.uniform(0, 6)))
    rows, age = period[:, None] - _AGES - cohort[0], np.arange(_AGES.size)
    births, exposure = (
        sum((cells * size[:, None, None, None])[rows - half, age, half] for half in (0, 1))
        for cells in _live(country, cohort, rng)
    )
    dims = ("period", "age", "parity")
    ds = xr.Dataset(
        {
            "births_by_order": (dims, np.asarray(rng.poisson(births), dtype=float)),
            "exposure_by_parity": (dims, exposure),
        },
        {"period": period, "age": _AGES},
    )
    totals = ds.sum("parity").rename(births_by_order="births", exposure_by_parity="exposure")
    return totals.assign(ds.where(ds["period"] >= (country.orders_from or np.inf)))


def _live(country: _Country, cohort: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Births and years lived per woman, each by cohort, age, triangle and parity."""
    # Good and bad years move all births together, and fade slowly.
    years = np.arange(cohort[0], cohort[-1] + _AGES[-1] + 2)
    mood = np.convolve(rng.normal(0, 0.016, years.size), 0.85 ** np.arange(30))[: years.size]
    women = np.zeros((cohort.size, _PARITIES, _DURATIONS))
    women[:, 0, 0] = 1
    result = np.zeros((2, cohort.size, _AGES.size, 2, _PARITIES))
    for i, age in enumerate(_AGES):
        for half in (0, 1):
            year = cohort + age + half
            intensity = _intensity(country, age + (1 + half) / 3, year)
            moving = women * -np.expm1(-intensity * np.exp(mood[year - years[0], None, None]) / 2)
            born, before, staying = moving.sum(-1), women.sum(-1), women - moving
            women = np.zeros_like(women)
            women[..., 1:] = staying[..., :-1]
            women[..., -1] += staying[..., -1]
            women[:, 1:, 0] = born[:, :-1]
            women[:, -1, 0] += born[:, -1]
            result[:, :, i, half] = born, (before + women.sum(-1)) / 4
    return result


def _intensity(country: _Country, age: float, year: np.ndarray) -> np.ndarray:
    """Intensities at an exact age, by year, parity and duration."""
    progress = 1 / (1 + np.exp((country.postponement[0] - year) / country.postponement[1]))

    def now(pair: tuple[float, float]) -> np.ndarray:
        return pair[0] + (pair[1] - pair[0]) * progress

    fecundity = 1 / (1 + np.exp((age - 40.5) / 1.7))
    deviation = 0.24 + 0.07 * progress
    curve = np.exp(-0.5 * (np.log((age - 9) / (now(country.peak) - 9)) / deviation) ** 2)
    area = (now(country.peak) - 9) * deviation * np.sqrt(2 * np.pi) * (1 - 0.12 * progress)
    since = (np.arange(_DURATIONS) + 1) / 2
    spacing = (since / 2.8) ** 2 * np.exp(2 - 2 * since / 2.8) * (since > 0.5) + 0.08 * (since > 1)
    intensity = np.empty((year.size, _PARITIES, _DURATIONS))
    intensity[:, 0] = (-np.log(1 - now(country.mothers)) * curve / area)[:, None]
    intensity[:, 1] = now(country.second)[:, None] * spacing
    intensity[:, 2:] = now(country.later)[:, None, None] * spacing * np.array([[1], [0.8], [1.1]])
    return intensity * fecundity
