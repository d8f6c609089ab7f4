"""Completing cohorts: the model of first births, and later births order by order."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, fill_outer_ages
from xfert.core.apply import apply, guard, ratio
from xfert.core.arguments import as_path, describe_path, match, number
from xfert.core.dataset import parity_coords
from xfert.core.labels import collect, flag, label
from xfert.errors import FertError
from xfert.kernels.martinelle import LAGS, complete_orders, frozen_births
from xfert.models.martinelle.convolve import (
    PARITY_COORDS,
    cohort_rates,
    name_lack_of_orders,
    needed_ages,
    observed_part,
)
from xfert.models.martinelle.schedules import Tables
from xfert.models.years import fading
from xfert.schema import REPRODUCTIVE_AGES, Status


@dataclass(frozen=True)
class Completion:
    """The settings: the yearly rise of P(x), its ceiling, the bound on scaling, and the years
    over which the latest intensities give way to the model."""

    rise: float = 0.015
    ceiling: float = 0.2
    max_scale: float = 3.0
    blend: int = 0

    def __post_init__(self) -> None:
        fading(self.blend, 1)
        number("rise", self.rise, 0, 1)
        number("ceiling", self.ceiling, 0.01, 1)
        if self.max_scale != np.inf:
            number("max_scale", self.max_scale, 1)

    def populations(
        self,
        rates: np.ndarray,
        ages: np.ndarray,
        ages_seen: np.ndarray,
        given: np.ndarray,
        tables: Tables,
        open_last: bool,
        newer: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Complete `rates` (population, cohort, age, order) of consecutive cohorts.

        `given` holds the assumed ratios, NaN where the default applies, and broadcasts to
        (population, cohort, order). `newer` (population, age, order) is by how much the latest
        rates have changed since their cells. Returns the rates, ratios used and status by order.
        """
        rates = np.require(rates, np.float64, ["C", "W"])
        batch, cohorts, size, orders = rates.shape
        shape = (batch, cohorts, orders)
        seen = np.array(ages_seen, dtype=np.int64)
        frozen_total, timing = np.empty(shape), np.empty((*shape, size))
        ahead = timing[:, np.searchsorted(-seen, -size, side="right") :]
        ahead[:] = 0.0  # that of older cohorts is never read
        frozen_births(
            rates, seen, open_last, int((ages <= REPRODUCTIVE_AGES[1]).sum()), frozen_total, timing
        )
        if newer is not None and self.blend and newer.any():
            ahead += np.ascontiguousarray(newer.swapaxes(1, 2))[:, None]
            np.maximum(ahead, 0.0, out=ahead)
        out, ppr, status = self.cohorts(
            rates.reshape(-1, size, orders),
            int(ages[0]),
            np.tile(seen, batch),
            np.array(np.broadcast_to(given, shape), order="C").reshape(-1, orders),
            frozen_total.reshape(-1, orders),
            timing.reshape(-1, orders, size),
            tables,
            open_last,
        )
        return out.reshape(rates.shape), ppr.reshape(shape), status.reshape(shape)

    def cohorts(
        self,
        rates: np.ndarray,
        first_age: int,
        ages_seen: np.ndarray,
        given: np.ndarray,
        frozen_total: np.ndarray,
        timing: np.ndarray,
        tables: Tables,
        open_last: bool,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Complete separate cohorts, with the arguments and results of `complete_orders`."""
        out = np.empty(rates.shape)
        ppr, status = np.empty(given.shape), np.empty(given.shape, np.int8)
        fade = fading(self.blend, rates.shape[1])
        settings = float(self.rise), float(self.ceiling), float(self.max_scale), fade
        known = rates, ages_seen, given, frozen_total, timing
        complete_orders(*known, *tables, first_age, open_last, *settings, out, ppr, status)
        return out, ppr, status


def project_first_births(
    ds: xr.Dataset,
    *,
    childlessness: float | xr.DataArray,
    rise: float = 0.015,
    ceiling: float = 0.2,
    max_scale: float = 3.0,
    ages: Ages = None,
) -> xr.Dataset:
    """Each cohort's remaining first births, given the share who will stay childless.

    This is the model of Martinelle (1989, section 6.1). With λ the final childlessness and q(x)
    the share who are mothers, f(x) = (1 − λ − q(x−1)) P(x). It is solved for P at the cohort's
    own last observed age. P then rises yearly to a ceiling, and the projected rates are scaled so
    that they end at 1 − λ.

    Parameters
    ----------
    ds
        First births by single years of age, in any Lexis shape.
    childlessness
        λ: a share, or a DataArray over cohort, country, scenario or any other dimension.
    rise, ceiling
        The yearly rise of P, and its limit. A P that is already higher stays as it is.
    max_scale
        A cohort aged 30 or more gets at most this many times the first births that would follow
        from its last rate with P at the ceiling. A shortfall is flagged.
    ages
        As in `convolve`.

    Returns
    -------
    xarray.Dataset
        `asfr_by_order` for first births, `observed`, `first_birth_probability` (P, as the
        observed and projected rates imply it), the `childlessness` reached, and `status`.

    Examples
    --------
    >>> import xfert
    >>> north = xfert.example().sel(country="Sim-North")
    >>> first = north.fert.project_first_births(childlessness=0.14)
    >>> round(float(first.childlessness.sel(cohort=1990)), 9)
    0.14
    """
    completion = Completion(rise, ceiling, max_scale)
    rates = guard(cohort_rates(ds, ages, "The model of first births").isel(parity=0))
    rates = rates.drop_vars(PARITY_COORDS, errors="ignore")
    assumed = as_path("childlessness", childlessness, ["cohort"]).reset_coords(drop=True)
    assumed = match("childlessness", assumed, rates, ["cohort"], optional=True)
    first, seen, status = apply(
        _chunk,
        [(rates, ["age"]), (assumed, [])],
        [["age"], ["age"], []],
        dtypes=[np.float64, bool, np.int8],
        completion=completion,
        first_age=int(rates["age"][0]),
        needed=needed_ages(rates),
    )
    to_come = fill_outer_ages(first).isel(age=slice(None, None, -1)).cumsum("age", skipna=False)
    to_come = to_come.assign_coords(age=first["age"].values[::-1]).isel(age=slice(None, None, -1))
    settings = {
        "method": "martinelle",
        "childlessness": describe_path(childlessness),
        "ages": age_text(rates),
        "rise": rise,
        "ceiling": ceiling,
        "max_scale": max_scale,
    }
    by_order = first.expand_dims("parity", axis=-1).assign_coords(parity_coords(1, open_last=False))
    chance = ratio(first, to_come).where(to_come.isel(age=0, drop=True).notnull())
    return collect(
        label(by_order, "asfr_by_order", rates, **settings),
        label(seen, "observed", rates),
        label(chance, "first_birth_probability", rates),
        label(1 - to_come.isel(age=0, drop=True), "childlessness", rates, **settings),
        flag(name_lack_of_orders(status, rates, ds)),
        like=rates,
        **settings,
    )


def _chunk(
    rates: np.ndarray,
    childless: np.ndarray,
    *,
    completion: Completion,
    first_age: int,
    needed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if ((childless < 0) | (childless > 1)).any():
        raise FertError("childlessness must be a share from 0 to 1, not a per cent.")
    rates = rates.astype(np.float64, copy=False)
    known, seen, fault = observed_part(rates, needed)
    mothers = 1 - childless[:, None]
    unused = Tables(np.zeros_like(seen), np.zeros((1, 1, 3)), np.zeros((1, 1, LAGS, 1)), False)
    frozen_total, timing = np.full_like(mothers, np.nan), np.empty((0, 0, 0))
    out, _, status = completion.cohorts(
        known[..., None], first_age, seen, mothers, frozen_total, timing, unused, False
    )
    usable = np.isin(fault, (Status.OK, Status.UNFINISHED))
    observed = ~np.isnan(rates)
    projected = usable[:, None] & (np.arange(rates.shape[1]) >= seen[:, None]) & ~observed
    status = np.where(np.isnan(childless), Status.NO_DATA, status[:, 0])
    return (
        np.where(projected, out[..., 0], rates),
        observed,
        np.where(usable, status, fault).astype(np.int8),
    )
