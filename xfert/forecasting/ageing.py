"""The fertility ageing effect of Kohler and Ortega."""

from typing import Any

import xarray as xr

from xfert.core.ages import Ages
from xfert.core.labels import collect, flag, label
from xfert.core.structure import prepare
from xfert.errors import FertError
from xfert.forecasting.completion import complete
from xfert.forecasting.methods.paths import Path
from xfert.forecasting.methods.postponement import CONTINUES, FIRST_BIRTHS_ONLY, STOPS
from xfert.schema import Status
from xfert.tempo.pace import Smoothing

_LONG_NAMES = {
    "ageing_effect": "change in later births when only first births go on being postponed",
    "net_ageing_effect": "change in later births when every order goes on being postponed",
}


def fertility_ageing(
    ds: xr.Dataset,
    *,
    quantum: Path | None = None,
    gamma: Path | None = None,
    delta: Path | None = None,
    smoothing: Smoothing = None,
    ages: Ages = None,
) -> xr.Dataset:
    """The later births that cohorts lose because their first births are postponed further.

    A woman who becomes a mother later meets the lower intensities of older ages. This is the
    fertility ageing effect (Ortega and Kohler 2002). It is measured as births of the second and
    higher orders, less those under ``"postponement-stops"``, so a loss is negative.

    Parameters
    ----------
    ds
        Rates by birth order and single years, in any Lexis shape.
    quantum, gamma, delta, smoothing
        As for ``complete(method="postponement-continues")``. By default γ and δ keep their latest
        estimates.
    ages
        The first and the last age at which births count.

    Returns
    -------
    xarray.Dataset
        By cohort, in births per woman: `ageing_effect`, when only first births go on being
        postponed; `net_ageing_effect`, when each order does at its own pace, which can make up
        the loss; the `_by_order` form of both, which is zero for first births; and `status`.

    Examples
    --------
    >>> import xfert
    >>> west = xfert.example().sel(country="Sim-West")
    >>> effect = west.fert.fertility_ageing(gamma=0.2, delta=0).ageing_effect
    >>> round(effect.sel(cohort=2000).item(), 2)
    -0.15
    """
    if prepare(ds).sizes.get("parity", 1) < 2:
        raise FertError("The fertility ageing effect needs first births and later orders.")
    shared: dict[str, Any] = {"ages": ages, "quantum": quantum, "smoothing": smoothing}
    stops = complete(ds, method=STOPS, **shared)
    base, later = stops["ccf_by_order"], stops["parity"] > 0
    arrays = []
    for name, method in zip(_LONG_NAMES, (FIRST_BIRTHS_ONLY, CONTINUES), strict=True):
        going = complete(ds, method=method, gamma=gamma, delta=delta, **shared)
        change, text = (going["ccf_by_order"] - base) * later, _LONG_NAMES[name]
        arrays += [
            label(change.sum("parity", skipna=False), name, stops, units="1", long_name=text),
            label(change, f"{name}_by_order", stops, units="1", long_name=f"{text}, by order"),
        ]
    codes = going["status_by_order"]
    fault = codes.where(codes != Status.FALLBACK_METHOD, Status.OK.value).max("parity")
    status = flag(fault.where(fault != Status.OK, codes.max("parity")))
    return collect(*arrays, status, **going.attrs).assign_attrs(method="kohler-ortega")
