"""What the model's public functions share: their input, and the way to a kernel."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, core_ages, require_early_start, select_ages
from xfert.core.blocks import apply
from xfert.core.structure import population_dims, prepare, require_single_years, time_of
from xfert.errors import FertError
from xfert.kernels.martinelle import IMPOSSIBLE
from xfert.lexis.derive import variable
from xfert.measures.summary import schedule
from xfert.models.martinelle.schedules import Schedules, read_schedules
from xfert.schema import Status

PARITY_COORDS = ("parity", "order", "parity_open")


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
        riders = {n: ("parity", [rates[n].item()]) for n in PARITY_COORDS[1:] if n in rates.coords}
        rates = rates.expand_dims("parity", axis=-1).assign_coords(riders)
    if "parity_open" in rates.coords and np.ravel(rates["parity_open"])[0]:
        raise FertError(f"{purpose} needs first births on their own, but all orders are one class.")
    require_single_years(rates, purpose)
    require_early_start(rates, purpose)
    return rates


def core_span(rates: xr.DataArray) -> tuple[int, int]:
    """The slice of ages that must be known for a cohort to be finished."""
    core = np.flatnonzero(core_ages(rates))
    if not core.size:
        raise FertError("The data hold no age within 15-49. Include the childbearing ages.")
    return int(core[0]), int(core[-1]) + 1


def name_lack_of_orders(status: xr.DataArray, rates: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """`status`, with the reason for populations that have births in total but none by order."""
    totals = [ds[name] for name in ("asfr", "births") if name in ds]
    if not totals or (status.chunks is None and not (status.values == Status.NO_DATA).any()):
        return status

    def has(array: xr.DataArray) -> xr.DataArray:
        within = set(array.dims) - set(population_dims(rates))
        return array.notnull().any(list(within)).reset_coords(drop=True)

    return status.where(has(rates) | ~has(totals[0]), Status.NO_BIRTH_ORDER.value)


def spread(
    kernel: Callable[..., None],
    rates: xr.DataArray,
    ppr: xr.DataArray,
    schedules: xr.Dataset | None,
    form: str,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Run a kernel that gives one order for each ratio. Returns unlabelled orders, and status."""
    source, varying = read_schedules(schedules, form, rates)
    by_cohort = any(labels[0].size > 1 for labels in source.labels.values())
    if by_cohort and "cohort" not in rates.coords:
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
        span=core_span(rates),
    )
    return out, status


def _chunk(
    rates: np.ndarray,
    ppr: np.ndarray,
    *varying: np.ndarray,
    kernel: Callable[..., None],
    source: Schedules,
    names: tuple[str, ...],
    cohorts: np.ndarray,
    ages: np.ndarray,
    span: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    lead, orders = rates.shape[:-2], ppr.shape[-1]
    tables = source.tables(dict(zip(names, varying, strict=True)), lead[0], cohorts, ages, orders)
    out, status = np.empty((*lead, orders, ages.size)), np.empty(lead, np.int8)
    kernel(
        rates.astype(np.float64, copy=False).reshape(-1, *rates.shape[-2:]),
        ppr.reshape(-1, orders),
        *tables,
        *span,
        out.reshape(-1, orders, ages.size),
        status.reshape(-1),
    )
    if (status == IMPOSSIBLE).any():
        raise FertError(
            "'asfr_by_order' holds a negative or infinite value. Correct it, or use NaN if it is "
            "unknown. ds.fert.check() shows where it is."
        )
    return out.swapaxes(-1, -2), status
