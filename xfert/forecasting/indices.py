"""Indices that rest on a projection: the fertility ageing effect, and ex-ante timing."""

from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import Ages, age_range, lag_of, reproductive_ages, sum_ages
from xfert.core.apply import ratio
from xfert.core.arguments import Path, span
from xfert.core.dataset import lexis_of
from xfert.core.labels import collect, flag, label
from xfert.core.prepare import prepare
from xfert.core.status import gravest
from xfert.errors import FertError
from xfert.forecasting.complete import complete
from xfert.forecasting.engine import known_by
from xfert.forecasting.inputs import series
from xfert.forecasting.methods.postponement import CONTINUES, FIRST_BIRTHS_ONLY, STOPS
from xfert.forecasting.registry import MethodLike
from xfert.lexis.shapes import to_lexis
from xfert.measures.summary import schedule
from xfert.schema import Status
from xfert.tempo.pace import Smoothing

_PURPOSE = "The ex-ante timing index"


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
    for name, method in (("ageing_effect", FIRST_BIRTHS_ONLY), ("net_ageing_effect", CONTINUES)):
        going = complete(ds, method=method, gamma=gamma, delta=delta, **shared)
        change = (going["ccf_by_order"] - base) * later
        arrays += [
            label(change.sum("parity", skipna=False), name, stops),
            label(change, f"{name}_by_order", stops),
        ]
    status = flag(gravest(going["status_by_order"], over=("parity",)))
    return collect(*arrays, status, **going.attrs).assign_attrs(method="kohler-ortega")


def ex_ante_timing(
    ds: xr.Dataset,
    *,
    method: MethodLike = "pooled",
    periods: tuple[int, int] | None = None,
    by_order: bool = False,
    ages: Ages = None,
    **options: Any,
) -> xr.Dataset:
    """The timing index of each year, as it could have been known at the end of that year.

    It is Σ f(x, t)/CCF(t − x) over ages x, like Ryder's index in `translate_cohorts`, but each
    CCF is completed from the data up to t alone (Butz and Ward 1979, as Ortega and Kohler 2002
    describe it). So it reaches the latest year, and later events do not rewrite it. It is below 1
    while births are postponed. A year needs every cohort aged 15-49 in it to have been seen from
    its start, which takes 35 years of data, or fewer with narrower `ages`.

    Parameters
    ----------
    ds
        Rates, or births with exposure, by single years, in any Lexis shape.
    method, **options
        As for `complete`. A fitted model is used as it is, and not refitted for each year.
    periods
        The first and the last year of the result. Each year takes one completion.
    by_order
        Give one index for each birth order.
    ages
        The first and the last age at which births count.

    Returns
    -------
    xarray.Dataset
        By period: `tfr`; `timing_index`; `quantum_index`, the first over the second; and `status`.

    Examples
    --------
    >>> import xfert
    >>> west = xfert.example().sel(country="Sim-West")
    >>> (west.fert.ex_ante_timing(periods=(1995, 1996)).timing_index < 1).values
    array([ True,  True])
    """
    ds = series(ds, _PURPOSE)
    if lexis_of(ds) == "triangle":
        ds = to_lexis(ds, "period-cohort")
    rate = schedule(ds, "period", by_order, ages, _PURPOSE)
    lag = lag_of(lexis_of(ds))
    rate = rate.sel(period=_years(rate, periods))
    suffix = "_by_order" if by_order else ""
    own = suffix if "parity" in rate.dims else ""
    cells = []
    for year in rate["period"].values.tolist():
        done = complete(known_by(ds, year, lag), method=method, ages=age_range(rate), **options)
        cells.append(_of_mothers(done, year, own))
    ccf, codes = (xr.concat(each, rate["period"].variable) for each in zip(*cells, strict=True))

    tfr = sum_ages(rate)
    index = sum_ages(ratio(rate, ccf))
    status, explained = gravest(codes, over=("age",)), ccf.isnull().any("age")
    status = status.where(index.notnull() | explained, Status.TOO_FEW_BIRTHS.value)
    status = status.where(tfr.notnull(), Status.NO_DATA.value)
    order = [dim for dim in rate.dims if dim != "age"]

    def named(array: xr.DataArray, name: str, **attrs: str) -> xr.DataArray:
        return label(array.transpose(..., *order), name + suffix, rate, **attrs)

    shares = "sum of the shares of their projected CCF that cohorts had in the year"
    return collect(
        named(tfr, "tfr"),
        named(index, "timing_index", long_name=shares),
        named(ratio(tfr, index), "quantum_index"),
        flag(status.transpose(..., *order), "status" + suffix),
        **done.attrs,
    )


def _years(rate: xr.DataArray, periods: tuple[int, int] | None) -> np.ndarray:
    """`periods`, or else the years in which the oldest cohort can have been seen from its start."""
    have, reproductive = rate["period"].values, rate["age"].values[reproductive_ages(rate)]
    if periods is None:
        length = np.ptp(reproductive) if reproductive.size else 0
        return have[have >= min(have[0] + length, have[-1])]
    first, last = span("periods", periods)
    if not (years := have[(have >= first) & (have <= last)]).size:
        raise FertError(f"periods={periods} lies outside the data, {have[0]}-{have[-1]}.")
    return years


def _of_mothers(done: xr.Dataset, year: int, suffix: str) -> tuple[xr.DataArray, xr.DataArray]:
    """By age in `year`, the CCF and the status of the cohort. A square takes the mean of its two.

    Ages outside 15-49 borrow the nearest cohort within.
    """
    age = done["age"].values
    reproductive = age[reproductive_ages(done)] if reproductive_ages(done).any() else age
    born = year - age.clip(reproductive[0], reproductive[-1])
    ccf, status = done["ccf" + suffix], done["status" + suffix]

    def at(array: xr.DataArray, cohorts: np.ndarray, fill: float) -> xr.DataArray:
        cells = array.reindex(cohort=cohorts, fill_value=fill).drop_vars(["cohort", "lexis"])
        return cells.rename(cohort="age").assign_coords(age=age)

    older = born - lag_of(lexis_of(done))
    values = [at(ccf, cohorts, np.nan) for cohorts in (born, older)]
    codes = [at(status, cohorts, Status.NO_DATA.value) for cohorts in (born, older)]
    # The younger cohort of a square may be too young to have been seen in a whole cell.
    seen = codes[0] != Status.NO_DATA
    mean = (values[0].where(seen, values[1]) + values[1]) / 2
    return mean, codes[0].where(seen & values[1].notnull(), codes[1])
