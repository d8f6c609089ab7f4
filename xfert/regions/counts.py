"""The births and woman-years behind a dataset, whichever of them it stores."""

import numpy as np
import xarray as xr

from xfert.core.apply import after, apply, warn_where
from xfert.core.counts import COUNTS_OF
from xfert.core.dataset import Labelled, population_dims, selected_parity, time_of
from xfert.core.labels import derived_by
from xfert.errors import FertError
from xfert.lexis.rates import find
from xfert.schema import DERIVED_BY, DIMENSIONS, PARITY_EXPOSURE

#: Of Poisson counts, a fifth have a squared second difference under this share of its variance.
_STEADY = 0.06
_FEWEST_TIMES, _FEWEST_CELLS = 3, 30
#: No country has had this many thousands of births in a year.
_MOST_THOUSANDS = 40_000


def counts_of(ds: xr.Dataset, purpose: str) -> xr.Dataset:
    """The counts of a prepared dataset, and nothing else. Rates without exposure are refused."""
    if ds.attrs.get(PARITY_EXPOSURE) == "cumulated_per_woman":
        ds = ds.drop_vars(["exposure", "exposure_by_parity"], errors="ignore")
    names = ["births_by_order", "exposure", "exposure_by_parity"]
    names = names if selected_parity(ds) is not None else ["births", *names]
    found = {n: array for n in names if (array := find(ds, n, duration=True)) is not None}
    for rate, (births, exposure) in COUNTS_OF.items():
        if rate not in ds.data_vars or births not in ds.data_vars or exposure not in found:
            continue
        # Rates may cover years for which the births were not kept.
        implied = ds[rate] * found[exposure]
        if births in found and set(implied.dims) == set(found[births].dims):
            found[births] = found[births].fillna(implied)
    has_rates = any(rate in ds.data_vars for rate in COUNTS_OF)
    if not found or (has_rates and not {"exposure", "exposure_by_parity"} & set(found)):
        raise FertError(
            f"{purpose} needs births with exposure, because rates do not say how many women they "
            f"rest on. The dataset has {list(ds.data_vars)}. Add 'exposure' or 'women', as by "
            "reading their file together with this one."
        )
    return xr.Dataset(found, attrs=ds.attrs)


def require_exposure(counts: xr.Dataset, purpose: str) -> None:
    """Refuse counts that give no rates."""
    if "exposure" not in counts or not {"births", "births_by_order"} & set(counts.data_vars):
        raise FertError(
            f"{purpose} needs births with exposure, but the dataset has only "
            f"{list(counts.data_vars)}. Read the files of births and of women together."
        )


def population_dim(ds: xr.Dataset, argument: str, dim: object) -> str:
    """`dim`, if it is a dimension that tells populations apart."""
    if not isinstance(dim, str) or dim not in population_dims(ds):
        raise FertError(
            f"{argument}={dim!r} is not a dimension that tells populations apart. The dataset has "
            f"{population_dims(ds) or 'none'}. Name one, or join populations with xarray.concat."
        )
    return dim


def is_smoothed(obj: Labelled) -> bool:
    """Whether the rates came from `smooth`."""
    return derived_by(obj, "smooth")


def in_persons(counts: xr.Dataset) -> xr.Dataset:
    """`counts`, with a warning if they seem to be in thousands. It waits for lazy data."""
    name = "births" if "births" in counts else "births_by_order"
    births, time = counts[name], str(time_of(counts))
    if births.sizes.get(time, 0) < _FEWEST_TIMES or DERIVED_BY in counts.attrs | births.attrs:
        return counts
    cells = [time, *(dim for dim in DIMENSIONS if dim in births.dims and dim != time)]
    (scaled,) = apply(_seem_scaled, [(births.astype(np.float64), cells)], [[]], dtypes=[bool])
    check = warn_where(
        scaled.variable,
        "The births are few, not whole, and far steadier than chance allows, as if in thousands. "
        "Their chance is then overstated. If so, multiply births and exposure by 1,000.",
    )
    return counts.assign({name: after(births.variable, check)})


def _seem_scaled(births: np.ndarray) -> np.ndarray:
    """Decimals prove nothing, since HFD's births have them. Lack of Poisson noise does."""
    births = births.reshape(*births.shape[:2], -1)
    bend = np.diff(births, 2, axis=1) ** 2
    chance = births[:, 2:] + 4 * births[:, 1:-1] + births[:, :-2]
    seen, axes = chance > 0, (1, 2)
    steady = (seen & (bend < _STEADY * chance)).sum(axes) > 0.5 * seen.sum(axes)
    broken = (abs(births - births.round()) > 1e-6).sum(axes) > 0.5 * (births > 0).sum(axes)
    few = np.nansum(births, axis=2).max(axis=1) < _MOST_THOUSANDS
    return np.asarray(steady & broken & few & (seen.sum(axes) >= _FEWEST_CELLS))
