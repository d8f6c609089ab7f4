"""The progression functions and birth intervals printed by Martinelle (1989)."""

import xarray as xr

from xfert.models.martinelle.printed import printed_schedules


def build() -> xr.Dataset:
    """Tables 1 and 2 of the paper, in the form that `schedules=` takes."""
    return printed_schedules().copy(deep=True)
