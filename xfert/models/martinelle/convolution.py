"""Later births from first births."""

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_text
from xfert.core.labels import collect, flag, label
from xfert.core.structure import last_parity_open, parity_coords
from xfert.errors import FertError
from xfert.kernels.martinelle import PRINTED_ORDERS
from xfert.kernels.martinelle_chain import convolve_chain
from xfert.models.martinelle.assumptions import (
    Ratios,
    describe_ratios,
    guard_ratios,
    match,
    ratios,
)
from xfert.models.martinelle.cohorts import cohort_rates, name_lack_of_orders, spread
from xfert.models.martinelle.schedules import describe_schedules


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
