"""Rates from counts, and any variable from those that imply it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xfert.core.apply import add_parities, cellwise, guard, over, ratio
from xfert.core.assemble import Frame, put
from xfert.core.counts import COUNTS_OF
from xfert.core.dataset import last_parity_open, lexis_of, parities_from_zero, selected_parity
from xfert.core.labels import add_note, label, provenance, stamp
from xfert.core.prepare import prepare
from xfert.core.stocks import exposure_from_women
from xfert.errors import FertError
from xfert.schema import BY_PARITY, INPUTS

#: The woman-years that each rate is measured against, and the rate that each count of births gives.
EXPOSURE_OF = {rate: exposure for rate, (_, exposure) in COUNTS_OF.items()}
RATE_OF = {"births": "asfr", "births_by_order": "asfr_by_order"}

_NEEDS = {
    "asfr": "'asfr', or 'births' with 'exposure' or 'women', or these for all birth orders",
    "asfr_by_order": "rates by birth order: 'asfr_by_order', or 'births_by_order' with "
    "'exposure', or 'intensity' with 'exposure_by_parity'",
    "intensity": "rates by birth order and parity: 'intensity', or 'births_by_order' with "
    "'exposure_by_parity'. ds.fert.parity_exposure() estimates that from cohort rates by order",
    "births": "'births', or 'asfr' with 'exposure'",
    "births_by_order": "births by birth order: 'births_by_order', or 'asfr_by_order' with "
    "'exposure'",
    "exposure": "'exposure', or 'women' on 1 January of consecutive years",
    "exposure_by_parity": "'exposure_by_parity', or 'women' by parity on 1 January of consecutive "
    "years. ds.fert.parity_exposure() estimates it from cohort rates by order",
}


def rates(ds: xr.Dataset) -> xr.Dataset:
    """Add `asfr`, `asfr_by_order` and `intensity`, where the data imply them.

    Rates that have no counts beside them are kept. A rate is missing where there is no exposure,
    except that an intensity is zero where women of that age exist and none is at the parity.
    Exposure that is estimated from `women` on 1 January is added too.

    Examples
    --------
    >>> import xarray as xr, xfert
    >>> counts = xr.Dataset(
    ...     {"births": ("age", [50, 80]), "exposure": ("age", [1000, 1000])},
    ...     coords={"age": [25, 26], "lexis": "period-age"},
    ... )
    >>> counts.fert.rates().asfr.values
    array([0.05, 0.08])
    """
    ds = prepare(ds)
    wanted = ["asfr_by_order", "intensity"] + (["asfr"] if selected_parity(ds) is None else [])
    found = {name: find(ds, name, duration=name == "intensity") for name in wanted}
    if all(array is None for array in found.values()):
        raise _lacking(ds, "asfr", "Computing rates")
    if "women" in ds:
        found |= {n: find(ds, n, duration=True) for n in ("exposure", "exposure_by_parity")}
    added = {name: array for name, array in found.items() if array is not None and name not in ds}
    return stamp(put(ds, added), lexis_of(ds))


def variable(
    ds: xr.Dataset, name: str, purpose: str = "This", *, duration: bool = False, check: bool = True
) -> xr.DataArray:
    """One count or rate of a prepared dataset, derived if need be, or an error that says how.

    Durations are pooled unless `duration` is true. After ``ds.sel(order=...)`` a total is answered
    by that order. `check` refuses negative and infinite values, at the cost of reading them.
    """
    array = find(ds, name, duration=duration, check=check)
    if array is None:
        raise _lacking(ds, name, purpose)
    return array


def find(
    ds: xr.Dataset, name: str, *, duration: bool = False, check: bool = True
) -> xr.DataArray | None:
    """Like `variable`, but None if the data do not imply it."""
    if name in ("asfr", "births") and selected_parity(ds) is not None:
        name = BY_PARITY[name]
    return _Deriver(ds, check).get(name, duration)


def stored_cells(
    ds: xr.Dataset, purpose: str, *, duration: bool = False
) -> dict[str, xr.DataArray]:
    """Every count and rate by age that a prepared dataset holds itself, and its `women`."""
    cells = {}
    for name in INPUTS:
        if name in ds.data_vars and "age" in ds.variables[name].dims:
            array = find(ds, name, duration=duration)
            if array is None:
                raise FertError(
                    f"{purpose} pools durations, and 'intensity' cannot be pooled without "
                    "'exposure_by_parity' by duration. Add that, or drop 'intensity'."
                )
            cells[name] = array
    if not cells:
        raise FertError(
            f"{purpose} needs counts or rates by age. The dataset has {list(ds.data_vars)}. "
            "If yours have other names, map them with ds.fert.declare(...)."
        )
    return cells


def holds_all_orders(ds: xr.Dataset | xr.DataArray) -> bool:
    """Whether the orders add up to the total: none is left out, and the last is not closed."""
    return parities_from_zero(ds) and ("parity_open" not in ds.coords or last_parity_open(ds))


def _lacking(ds: xr.Dataset, name: str, purpose: str) -> FertError:
    names = ", ".join(map(repr, ds.data_vars)) or "no variables"
    cure = "If yours have other names, map them with ds.fert.declare(...)."
    if name in ("asfr", "births") and selected_parity(ds) is not None:
        name = BY_PARITY[name]
        cure = (
            "One birth order is selected, so totals are not used. If yours were by order, call "
            "ds.fert.declare() before selecting."
        )
    elif name.startswith("asfr") and _only_births(ds):
        cure = f"Read the file of women or exposure together with that of births. {cure}"
    elif name == "asfr" and "parity" in ds.dims and not holds_all_orders(ds):
        cure = (
            "These orders are not all the births: use by_order=True, and add them if you mean to."
        )
    return FertError(f"{purpose} needs {_NEEDS[name]}. The dataset has {names}. {cure}")


def _only_births(ds: xr.Dataset) -> bool:
    inputs = {name for name in INPUTS if name in ds.data_vars}
    return bool(inputs) and inputs <= set(RATE_OF)


class _Deriver:
    """Searches the identities between variables, without going round in a circle."""

    def __init__(self, ds: xr.Dataset, check: bool) -> None:
        self.ds, self.check = ds, check
        self.pending: set[str] = set()
        self.origin = provenance(ds)

    def get(self, name: str, duration: bool = False) -> xr.DataArray | None:
        if name in self.pending:
            return None
        self.pending.add(name)
        array = next((a for a in self._ways(name, duration) if a is not None), None)
        self.pending.remove(name)
        if array is None:
            return None
        if "duration" in array.dims and not duration:
            array = array.sum("duration", skipna=False)
        return label(array, name, **self.origin)

    def _stored(self, name: str) -> xr.DataArray | None:
        if name not in self.ds.data_vars:
            return None
        array = Frame.of(self.ds).array(self.ds.variables[name], name)
        self.origin |= provenance(array)
        return guard(array) if self.check else array

    def _ways(self, name: str, duration: bool) -> Iterator[xr.DataArray | None]:
        stored = self._stored(name)
        if name != "intensity" or stored is None or duration or "duration" not in stored.dims:
            yield stored
        if name == "asfr":
            yield self._per_woman("births")
        if name in BY_PARITY and holds_all_orders(self.ds):
            parts = self.get(BY_PARITY[name])
            yield None if parts is None else add_parities(parts)
        if name == "births":
            yield self._product("asfr", "exposure")
        elif name == "births_by_order":
            yield self._product("asfr_by_order", "exposure")
            yield self._product("intensity", "exposure_by_parity", duration=True)
        elif name == "asfr_by_order":
            yield self._per_woman("births_by_order")
        elif name == "intensity":
            yield self._intensity(duration)
        elif name.startswith("exposure"):
            yield self._from_women(by_parity=name == "exposure_by_parity")

    def _per_woman(self, births: str) -> xr.DataArray | None:
        top, bottom = self.get(births), self.get("exposure")
        return None if top is None or bottom is None else ratio(top, bottom)

    def _product(self, rate: str, exposure: str, duration: bool = False) -> xr.DataArray | None:
        left = self._stored(rate)
        if left is None:
            return None
        right = self.get(exposure, duration and "duration" in left.dims)
        if right is None or ("duration" in left.dims and "duration" not in right.dims):
            return None
        return cellwise(lambda rate, years: np.where(years != 0, rate * years, 0.0), left, right)

    def _intensity(self, duration: bool) -> xr.DataArray | None:
        births, exposure = (
            self.get(n, duration) for n in ("births_by_order", "exposure_by_parity")
        )
        if births is None or exposure is None:
            return None
        if ("duration" in births.dims) != ("duration" in exposure.dims):
            return self._intensity(False)
        everyone = self.get("exposure")
        if everyone is None:
            everyone = exposure.sum([d for d in ("parity", "duration") if d in exposure.dims])
        return cellwise(_intensity, births, exposure, everyone)

    def _from_women(self, by_parity: bool) -> xr.DataArray | None:
        women = self._stored("women")
        if women is None or "period" not in women.dims or women.sizes["period"] < 2:
            return None
        # After one parity is selected, nothing shows whether `women` was cut down with the rest.
        if selected_parity(self.ds) is not None or by_parity != ("parity" in women.dims):
            return None
        self.origin = add_note(self.origin, "estimated", "exposure from women on 1 January")
        if "duration" in women.dims:
            women = women.sum("duration", skipna=False)
        return exposure_from_women(women)


def _intensity(births: np.ndarray, exposure: np.ndarray, everyone: np.ndarray) -> np.ndarray:
    nobody = (exposure == 0) & (births == 0) & (everyone > 0)
    return np.where(nobody, 0.0, over(births, exposure))
