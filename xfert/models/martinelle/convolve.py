"""Later births from first births."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, reproductive_ages, require_early_start, select_ages
from xfert.core.apply import apply, refuse_impossible
from xfert.core.arguments import as_path, describe_path, match
from xfert.core.dataset import (
    last_parity_open,
    parity_coords,
    population_dims,
    require_single_years,
    time_of,
)
from xfert.core.labels import collect, flag, label
from xfert.core.prepare import prepare
from xfert.core.status import coverage
from xfert.errors import FertError
from xfert.kernels.convolve import chain
from xfert.kernels.martinelle import PRINTED_ORDERS
from xfert.lexis.rates import variable
from xfert.measures.summary import schedule
from xfert.models.martinelle.schedules import Schedules, Tables, describe_schedules, read_schedules
from xfert.schema import Status

Ratios = Sequence[float] | np.ndarray | xr.DataArray
PARITY_COORDS = ("parity", "order", "parity_open")


def convolve(
    ds: xr.Dataset,
    *,
    ppr: Ratios,
    schedules: xr.Dataset | None = None,
    form: str = "integral",
    ages: Ages = None,
) -> xr.Dataset:
    """Each cohort's later births, from its first births and assumed progression ratios.

    Order follows order by equation 1 of Martinelle (1989), in the form that keeps births exactly:

        f(p+1, x) = π(p) F(p) Σ_d δ(p, d; x−d) [Φ(p, G(x−d)) − Φ(p, G(x−d−1))]

    F(p) is the final total of order p, and G(x) the share of it that has happened by age x.

    Parameters
    ----------
    ds
        First births by single years of age, in any Lexis shape. Other orders are not used.
    ppr
        `ppr[p]` is the ratio from parity p, and each gives one order. The first births are kept,
        so `ppr[0]` is not used. A DataArray over `parity` may also vary by cohort, country,
        scenario or any other dimension.
    schedules
        Φ and δ, in the form of ``xfert.example("martinelle")``, which is the default.
        `fit_schedules` fits them to the data.
    form
        ``"printed"`` weights each age by φ at its mean relative age, as the paper does. Totals
        are then only close to π(p) F(p).
    ages
        The first and the last age of the cohort's life, by default those in the dataset.

    Returns
    -------
    xarray.Dataset
        `asfr_by_order`, in the cells that `to_cohort` gives, and `status`. Relative age needs
        the final total, so the later orders of an unfinished cohort are missing: `complete`
        projects those.

    Examples
    --------
    >>> import xfert
    >>> later = xfert.example().fert.convolve(ppr=[0.86, 0.82, 0.39, 0.23])
    >>> later.fert.progression_ratios().max(["country", "cohort"]).values[1:].round(9)
    array([0.82, 0.39, 0.23])
    """
    rates = cohort_rates(ds, ages, "The convolution")
    given = ratios(ppr)
    orders = given.sizes["parity"]
    if not isinstance(ppr, xr.DataArray) and np.isnan(given.values[1:]).any():
        raise FertError("convolve has no default ratios. Give a number for each after the first.")
    if "cohort" in given.dims and "cohort" not in rates.coords:
        raise FertError("ppr varies by cohort, but the data have none. Select one cohort of it.")
    is_open = last_parity_open(rates) and int(rates["order"][-1]) == orders
    assumed = given.where(given["parity"] > 0)
    assumed = guard_ratios(assumed, open_last=is_open or orders > PRINTED_ORDERS)
    out, status = by_cohort(
        _later_orders,
        _first_births(rates),
        match("ppr", assumed, rates, ["cohort"], optional=True),
        schedules,
        form,
    )
    settings = {
        "method": "martinelle",
        "ppr": describe_ratios(given),
        "schedules": describe_schedules(schedules),
        "form": form,
        "ages": age_text(rates),
    }
    status = name_lack_of_orders(status, rates, ds)
    out = out.assign_coords(parity_coords(orders, open_last=is_open))
    return collect(
        label(out, "asfr_by_order", rates, **settings), flag(status), like=rates, **settings
    )


def _first_births(rates: xr.DataArray) -> xr.DataArray:
    """The first order, or all if the kernel can then read it in place and save a copy."""
    if rates.chunks is None and rates.dtype == np.float64:
        values = rates.variable.transpose(..., "age", "parity").values
        if values.flags.c_contiguous and values.flags.writeable:
            return rates
    return rates.isel(parity=slice(1))


def cohort_rates(ds: xr.Dataset, ages: Ages, purpose: str) -> xr.DataArray:
    """Rates by cohort, single age and order, from the first. Their values may be unchecked."""
    ds = prepare(ds)
    if "asfr_by_order" in ds and time_of(ds) == "cohort":
        rates = select_ages(variable(ds, "asfr_by_order", purpose, check=False), ages)
    else:
        rates = schedule(ds, "cohort", True, ages, purpose)
    if "parity" not in rates.coords or np.ravel(rates["parity"])[0] != 0:
        raise FertError(
            f"{purpose} needs first births. Compute on all orders, and select from the result."
        )
    if "parity" not in rates.dims:
        attached = {
            n: ("parity", [rates[n].item()]) for n in PARITY_COORDS[1:] if n in rates.coords
        }
        rates = rates.expand_dims("parity", axis=-1).assign_coords(attached)
    if "parity_open" in rates.coords and np.ravel(rates["parity_open"])[0]:
        raise FertError(f"{purpose} needs first births on their own, but all orders are one class.")
    require_single_years(rates, purpose)
    require_early_start(rates, purpose)
    return rates


def needed_ages(rates: xr.DataArray) -> np.ndarray:
    """Which ages must be known for a cohort to be finished."""
    if not (needed := reproductive_ages(rates)).any():
        raise FertError("The data hold no age within 15-49. Include the childbearing ages.")
    return needed


def observed_part(rates: np.ndarray, needed: np.ndarray) -> tuple[np.ndarray, ...]:
    """Rates with ages last: with zero for unknown, how many ages can be used, and the status."""
    rates = np.array(refuse_impossible(rates, "asfr_by_order"), order="C")
    known = ~np.isnan(rates)
    status, end = coverage(known, needed), np.flatnonzero(needed)[-1] + 1
    reached = end - known[..., end - 1 :: -1].argmax(-1)
    seen = np.where(status == Status.OK, needed.size, reached * (status == Status.UNFINISHED))
    return np.fmax(rates, 0.0, out=rates), seen, status


def _later_orders(
    rates: np.ndarray, ppr: np.ndarray, tables: Tables, needed: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Fill `out` from the first births, `rates[:, :, 0]`, and return the status."""
    doubtful, status = np.empty(len(rates), bool), np.zeros(len(rates), np.int8)
    chain(rates, ppr, *tables, out, doubtful)
    if (at := np.flatnonzero(doubtful)).size:
        own = coverage(~np.isnan(refuse_impossible(out[at, 0], "asfr_by_order")), needed)
        out[at[own != Status.OK], 1:] = np.nan
        unassumed = np.isnan(out[at, 1:, 0]).any(-1)
        status[at] = np.where((own == Status.OK) & unassumed, Status.NO_DATA, own)
    return status


def name_lack_of_orders(status: xr.DataArray, rates: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """`status`, with the reason for populations that have births in total but none by order."""
    totals = [ds[name] for name in ("asfr", "births") if name in ds]
    if not totals or (status.chunks is None and not (status.values == Status.NO_DATA).any()):
        return status

    def has(array: xr.DataArray) -> xr.DataArray:
        within = set(array.dims) - set(population_dims(rates))
        return array.notnull().any(list(within)).reset_coords(drop=True)

    return status.where(has(rates) | ~has(totals[0]), Status.NO_BIRTH_ORDER.value)


def by_cohort(
    kernel: Callable[..., np.ndarray],
    rates: xr.DataArray,
    ppr: xr.DataArray,
    schedules: xr.Dataset | None,
    form: str,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Run a kernel that gives one order for each ratio. Returns unlabelled orders, and status."""
    source, varying = read_schedules(schedules, form, rates)
    varies = any(labels[0].size > 1 for labels in source.labels.values())
    if varies and "cohort" not in rates.coords:
        raise FertError("The schedules vary by cohort, but the data have none. Select one cohort.")
    # Varying schedules are laid out once for each population, so its cohorts stay together.
    time = ["cohort"] if "cohort" in rates.dims and not source.constant else []
    if time and "cohort" not in ppr.dims:
        ppr = ppr.expand_dims(cohort=rates["cohort"].values)
    labelled = "cohort" in rates.coords and not source.constant
    bare = rates.drop_vars(PARITY_COORDS, errors="ignore").rename(parity="observed")
    out, status = apply(
        _chunk,
        [
            (bare, [*time, "age", "observed"]),
            (ppr.drop_vars(PARITY_COORDS, errors="ignore"), [*time, "parity"]),
            *varying.values(),
        ],
        [[*time, "age", "parity"], time],
        dtypes=[np.float64, np.int8],
        kernel=kernel,
        source=source,
        names=tuple(varying),
        cohorts=np.atleast_1d(rates["cohort"].values) if labelled else np.zeros(1),
        ages=rates["age"].values,
        needed=needed_ages(rates),
    )
    return out, status


def _chunk(
    rates: np.ndarray,
    ppr: np.ndarray,
    *varying: np.ndarray,
    kernel: Callable[..., np.ndarray],
    source: Schedules,
    names: tuple[str, ...],
    cohorts: np.ndarray,
    ages: np.ndarray,
    needed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    lead, orders = rates.shape[:-2], ppr.shape[-1]
    tables = source.tables(dict(zip(names, varying, strict=True)), lead[0], cohorts, ages, orders)
    out = np.empty((*lead, orders, ages.size))
    flat = rates.astype(np.float64, copy=False).reshape(-1, *rates.shape[-2:])
    status = kernel(
        flat, ppr.reshape(-1, orders), tables, needed, out.reshape(-1, orders, ages.size)
    )
    return out.swapaxes(-1, -2), status.reshape(lead)


def ratios(ppr: Ratios) -> xr.DataArray:
    """`ppr` as floats over a `parity` dimension that runs from 0, with NaN where none is given."""
    if not isinstance(ppr, xr.DataArray):
        try:
            values = np.array(ppr, dtype=np.float64)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 1 or not values.size:
            raise FertError(
                "ppr must hold one progression ratio for each parity from 0, such as [0.86, 0.82, "
                f"0.39, 0.23], or be a DataArray with a 'parity' dimension. It is {ppr!r}."
            )
        return xr.DataArray(values, {"parity": np.arange(values.size)}, "parity")
    if "parity" not in ppr.dims and "parity" in ppr.coords and ppr["parity"].ndim == 0:
        ppr = ppr.expand_dims("parity")
    ppr = as_path("ppr", ppr, ["parity", "cohort"]).reset_coords(drop=True)
    if "parity" not in ppr.dims:
        raise FertError(f"ppr needs a 'parity' dimension, but its dimensions are {ppr.dims}.")
    return ppr.reindex(parity=np.arange(ppr["parity"].values[-1] + 1), copy=False)


def for_orders(ppr: xr.DataArray, orders: int) -> xr.DataArray:
    """Ratios for exactly the orders of the data, with NaN past those that are given."""
    if ppr.sizes["parity"] > orders:
        raise FertError(
            f"ppr has {ppr.sizes['parity']} ratios, but the data have only {orders} birth orders. "
            "Give at most one ratio for each."
        )
    return ppr.reindex(parity=np.arange(orders), copy=False)


def guard_ratios(ppr: xr.DataArray, *, open_last: bool) -> xr.DataArray:
    """Refuse ratios that no cohort could have: now if in memory, or else in the chunk."""
    ppr = ppr.transpose(..., "parity")
    if ppr.chunks is None:
        _refuse_impossible(ppr.values, open_last)
        return ppr
    whole = ppr.chunk(parity=-1).data
    return ppr.copy(data=whole.map_blocks(_refuse_impossible, open_last, meta=whole._meta))


def _refuse_impossible(values: np.ndarray, open_last: bool) -> np.ndarray:
    closed = values[..., : values.shape[-1] - open_last]
    wrong = np.concatenate([closed[closed > 1], values[(values < 0) | (values == np.inf)]])
    if wrong.size:
        raise FertError(
            f"ppr holds {wrong[0]:g}. A progression ratio is a share from 0 to 1, not a per cent. "
            "Only that of an open last order, such as 5+, may pass 1."
        )
    return values


def describe_ratios(ppr: xr.DataArray) -> np.ndarray | str:
    """The ratios as an attribute records them."""
    if ppr.ndim == 1 and ppr.chunks is None:
        return ppr.values.copy()
    return describe_path(ppr)
