"""The cases of a back-test, and the data as they stood at each jump-off."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.ages import fill_outer_ages, select_ages
from xfert.core.dataset import lexis_of, population_dims, time_of
from xfert.errors import FertError
from xfert.forecasting.engine import incidence, known_by, rates_in
from xfert.forecasting.interface import Data
from xfert.lexis.rates import rates as with_rates
from xfert.lexis.rates import variable
from xfert.lexis.shapes import in_periods, to_cohort
from xfert.lexis.shear import shear

PURPOSE = "A back-test"
#: HFD's populations that are sums of others, each with its parts.
_SUMS = {"DEUTNP": ("DEUTW", "DEUTE"), "GBR_NP": ("GBRTENW", "GBR_SCO", "GBR_NIR")}


@dataclass(frozen=True)
class Cases:
    """Arrays by population, `jump_off` and `age` at the jump-off. NaN is no case."""

    #: Births per woman over all the ages that are scored, and up to the jump-off.
    truth: xr.DataArray
    so_far: xr.DataArray
    ages: tuple[int, int]
    order: int | None


@dataclass(frozen=True)
class Archive:
    """Data in the cells of the back-test, where cohort + age is the year."""

    ds: xr.Dataset
    rates: xr.Dataset

    @classmethod
    def of(cls, ds: xr.Dataset, exclude: Sequence[str] | None) -> "Archive":
        ds = without_sums(ds, exclude)
        ds = ds if lexis_of(ds) == "cohort-age" else in_periods(ds)
        ds = with_rates(ds.compute())
        return cls(ds, rates_in(incidence(ds, PURPOSE)))

    def at(self, year: int) -> "Archive":
        """What was known at the end of `year`."""
        ds = known_by(self.ds, year)
        same = all(name in self.ds for name in self.rates.data_vars)
        return Archive(ds, ds[list(self.rates.data_vars)] if same else known_by(self.rates, year))

    def data(self, layout: str, orders: bool) -> Data:
        """The data for a method that works by `layout`."""
        rates = self.rates if orders else self.rates[["asfr"]]
        if layout == "period" or time_of(rates) == "cohort":
            return Data(self.ds, rates, _unchanged)
        moved = {name: shear(array, "cohort") for name, array in rates.data_vars.items()}
        return Data(self.ds, xr.Dataset(moved, attrs=rates.attrs), _along_diagonal)

    def cases(
        self,
        order: int | None,
        ages: tuple[int, int],
        jump_off_ages: np.ndarray,
        jump_offs: np.ndarray | None,
        history: int,
    ) -> Cases:
        """Every cohort seen at all `ages`, at jump-offs that follow `history` full years."""
        rate = select_ages(self._scored(order), ages)
        by_year = rate if "period" in rate.dims else shear(rate, "period")
        years = np.arange(by_year["period"].values[0], by_year["period"].values[-1] + 1)
        by_year = fill_outer_ages(by_year.reindex(period=years))
        full = by_year.notnull().all("age").cumsum("period")
        ready = full - full.shift(period=history, fill_value=0) == history
        ready = ready.assign_coords(period=years).rename(period="jump_off")
        if jump_offs is not None:
            ready = ready.isel(jump_off=np.isin(years, jump_offs))

        by_cohort = shear(by_year, "cohort")
        born = ready["jump_off"].values[:, None] - jump_off_ages
        grid = {"jump_off": ready["jump_off"].values, "age": jump_off_ages}
        row = xr.Variable(list(grid), born - by_cohort["cohort"].values[0])
        column = xr.Variable("age", jump_off_ages - rate["age"].values[0])
        cumulated = by_cohort.cumsum("age", skipna=False).rename(age="x").variable
        truth, so_far = (cumulated.isel(cohort=row, x=at) for at in (-1, column))
        truth = truth.where(ready.variable & (truth > 0))

        dims = (*population_dims(rate), "jump_off", "age")
        coords = {n: c for n, c in rate.coords.items() if c.ndim and set(c.dims) <= set(dims[:-2])}
        some = truth.notnull().any([dim for dim in dims if dim != "jump_off"]).values
        arrays = [xr.DataArray(v.transpose(*dims), coords | grid) for v in (truth, so_far)]
        return Cases(arrays[0].isel(jump_off=some), arrays[1].isel(jump_off=some), ages, order)

    def _scored(self, order: int | None) -> xr.DataArray:
        if order is None:
            return variable(self.ds, "asfr", PURPOSE, check=False)
        orders = variable(self.ds, "asfr_by_order", f"{PURPOSE} by order", check=False)
        present = np.ravel(orders["order"].values).tolist()
        if order not in present:
            raise FertError(f"order={order} is not in the data, whose orders are {present}.")
        return orders.sel(parity=order - 1) if "parity" in orders.dims else orders


def without_sums(ds: xr.Dataset, exclude: Sequence[str] | None) -> xr.Dataset:
    """`ds` without `exclude`, or by default without the countries that others add up to."""
    if "country" not in ds.indexes:
        return ds
    present = ds["country"].values
    if exclude is None:
        exclude = [whole for whole, parts in _SUMS.items() if np.isin(parts, present).any()]
    elif unknown := [name for name in np.ravel(exclude) if name not in present]:
        raise FertError(f"`exclude` names {unknown[0]}, which is not a country of the data.")
    dropped = np.isin(present, exclude)
    if dropped.all():
        raise FertError("`exclude` leaves no country to test on.")
    return ds.isel(country=~dropped) if dropped.any() else ds


def _unchanged(ds: xr.Dataset) -> xr.Dataset:
    return ds


def _along_diagonal(ds: xr.Dataset) -> xr.Dataset:
    return to_cohort(ds, method="diagonal" if lexis_of(ds) == "period-age" else "parallelogram")
