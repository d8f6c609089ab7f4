"""Later births from first births."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text, core_ages, require_early_start, select_ages
from xfert.core.apply import apply
from xfert.core.dataset import (
    last_parity_open,
    parity_coords,
    population_dims,
    prepare,
    require_single_years,
    time_of,
)
from xfert.core.labels import collect, flag, label
from xfert.errors import FertError
from xfert.kernels.convolve import convolve_chain
from xfert.kernels.martinelle import IMPOSSIBLE, PRINTED_ORDERS
from xfert.lexis.rates import variable
from xfert.measures.summary import schedule
from xfert.models.martinelle.assumptions import (
    Ratios,
    describe_ratios,
    guard_ratios,
    match,
    ratios,
)
from xfert.models.martinelle.schedules import Schedules, describe_schedules, read_schedules
from xfert.schema import Status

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
    out, status = spread(
        convolve_chain,
        _first_births(rates),
        match(assumed, rates, "ppr", ["cohort"]),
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
