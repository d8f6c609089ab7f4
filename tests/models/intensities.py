"""Made-up intensities by age, parity and duration, as a known truth."""

import numpy as np
import xarray as xr

from xfert.core.dataset import parity_coords


def truth(lexis="period-age", delay=0.0):
    """First births peak at age 26 + `delay`, which may be a DataArray."""
    age, parity, duration = (
        xr.DataArray(labels, [(dim, labels)])
        for dim, labels in [("age", range(15, 50)), ("parity", range(4)), ("duration", range(7))]
    )
    first = 0.16 * np.exp(-(((age - 26 - delay) / 6.5) ** 2))
    spacing = duration.copy(data=[0.06, 0.6, 1, 0.8, 0.6, 0.4, 0.15])
    later = parity.copy(data=[0, 0.45, 0.2, 0.15]) * spacing / (1 + np.exp((age - 40) / 2))
    ds = xr.where(parity == 0, first, later).to_dataset(name="intensity")
    ds = ds.assign_coords(lexis=lexis, **parity_coords(4, open_last=True))
    return ds.transpose(..., "age", "parity", "duration")


def postponing():
    """First births get later by 0.2 years a year until 2019, and then nothing changes."""
    period = xr.DataArray(range(1990, 2020), [("period", range(1990, 2020))])
    return truth(delay=0.2 * (period - 1990))


def tabulated(histories, **options):
    """Counts in the cells of `truth`."""
    return histories.fert.tabulate(last_parity=3, last_duration=6, ages=(15, 49), **options)
