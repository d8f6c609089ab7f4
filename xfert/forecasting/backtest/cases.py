"""The cases of a back-test, and the data as they stood at each jump-off."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import fill_outer_ages, select_ages
from xfert.core.dataset import lexis_of, time_of
from xfert.errors import FertError
from xfert.forecasting.engine import incidence, known_by, rates_in
from xfert.forecasting.inputs import is_tfr_alone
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
    """Arrays by population, `jump_off`, and `age` at the jump-off or `horizon`. NaN is no case."""

    #: Births per woman over all the ages that are scored, and up to the jump-off.
    truth: xr.DataArray
    so_far: xr.DataArray
    ages: tuple[int, int]
    order: int | None

    @property
    def along(self) -> str:
        """The dimension that tells a jump-off's cases apart."""
        return str(self.truth.dims[-1])

    def cells(self, age: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The future cells of each case in turn: the case, the horizon, and the place in `age`."""
        labels, scored = (
            self.truth[self.along].values,
            (age >= self.ages[0]) & (age <= self.ages[1]),
        )
        if self.along == "horizon":
            case, at = np.nonzero(np.broadcast_to(scored, (labels.size, age.size)))
            return case, labels[case], at
        case, at = np.nonzero(scored & (age > labels[:, None]))
        return case, age[at] - labels[case], at


@dataclass(frozen=True)
class Archive:
    """Data in the cells of the back-test, where cohort + age is the year."""

    ds: xr.Dataset
    rates: xr.Dataset

    @classmethod
    def of(cls, ds: xr.Dataset, exclude: Sequence[str] | None, by_year: bool) -> "Archive":
        ds = without_sums(ds, exclude)
        ds = ds if lexis_of(ds) == "cohort-age" and not by_year else in_periods(ds)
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
            return Data(self.ds, rates, _unchanged, is_tfr_alone(self.ds))
        moved = {name: shear(array, "cohort") for name, array in rates.data_vars.items()}
        return Data(
            self.ds, xr.Dataset(moved, attrs=rates.attrs), _along_diagonal, is_tfr_alone(self.ds)
        )

    def cohort_cases(
        self,
        order: int | None,
        ages: tuple[int, int],
        jump_off_ages: np.ndarray,
        jump_offs: np.ndarray | None,
        history: int,
    ) -> Cases:
        """Every cohort seen at all `ages`, at jump-offs that follow `history` full years."""
        by_year, ready = self._by_year(order, ages, jump_offs, history)
        by_cohort = shear(by_year, "cohort")
        born = ready["jump_off"].values[:, None] - jump_off_ages
        row = xr.Variable(["jump_off", "age"], born - by_cohort["cohort"].values[0])
        column = xr.Variable("age", jump_off_ages - by_year["age"].values[0])
        cumulated = by_cohort.cumsum("age", skipna=False).rename(age="x").variable
        truth, so_far = (cumulated.isel(cohort=row, x=at) for at in (-1, column))
        return Cases(*_labelled(truth, so_far, ready, {"age": jump_off_ages}), ages, order)

    def period_cases(
        self,
        order: int | None,
        ages: tuple[int, int],
        horizons: np.ndarray,
        jump_offs: np.ndarray | None,
        history: int,
    ) -> Cases:
        """Every full year that lies one of `horizons` after a jump-off."""
        by_year, ready = self._by_year(order, ages, jump_offs, history)
        tfr = by_year.sum("age", skipna=False).variable.pad(period=(0, horizons[-1]))
        due = ready["jump_off"].values[:, None] + horizons - by_year["period"].values[0]
        truth = tfr.isel(period=xr.Variable(["jump_off", "horizon"], due))
        return Cases(*_labelled(truth, truth * 0, ready, {"horizon": horizons}), ages, order)

    def _by_year(
        self, order: int | None, ages: tuple[int, int], jump_offs: np.ndarray | None, history: int
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """The scored rates in consecutive years, and whether each jump-off has its history."""
        rate = select_ages(self._scored(order), ages)
        by_year = rate if "period" in rate.dims else shear(rate, "period")
        years = np.arange(by_year["period"].values[0], by_year["period"].values[-1] + 1)
        by_year = fill_outer_ages(by_year.reindex(period=years))
        full = by_year.notnull().all("age").cumsum("period")
        ready = full - full.shift(period=history, fill_value=0) == history
        ready = ready.assign_coords(period=years).rename(period="jump_off")
        return by_year, ready if jump_offs is None else ready.isel(
            jump_off=np.isin(years, jump_offs)
        )

    def _scored(self, order: int | None) -> xr.DataArray:
        if order is None:
            return variable(self.ds, "asfr", PURPOSE, check=False)
        orders = variable(self.ds, "asfr_by_order", f"{PURPOSE} by order", check=False)
        present = np.ravel(orders["order"].values).tolist()
        if order not in present:
            raise FertError(f"order={order} is not in the data, whose orders are {present}.")
        return orders.sel(parity=order - 1) if "parity" in orders.dims else orders


def _labelled(
    truth: xr.Variable, so_far: xr.Variable, ready: xr.DataArray, along: dict[str, np.ndarray]
) -> tuple[xr.DataArray, xr.DataArray]:
    """Both arrays at the jump-offs that have a case."""
    truth = truth.where(ready.variable & (truth > 0))
    populations = [str(dim) for dim in ready.dims if dim != "jump_off"]
    dims = (*populations, "jump_off", *along)
    coords: dict[Any, Any] = {
        n: c for n, c in ready.coords.items() if c.ndim and set(c.dims) <= set(populations)
    }
    coords |= {"jump_off": ready["jump_off"].values, **along}
    some = truth.notnull().any([*populations, *along]).values
    first, second = (xr.DataArray(v.transpose(*dims), coords) for v in (truth, so_far))
    return first.isel(jump_off=some), second.isel(jump_off=some)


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
