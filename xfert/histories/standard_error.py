"""Sampling errors of any measure of birth histories."""

import warnings
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.arguments import number, whole
from xfert.core.histories import prepare_histories
from xfert.core.labels import storable
from xfert.errors import FertError, FertWarning, choose, warn
from xfert.histories.women import codes_of, column

Result = xr.DataArray | xr.Dataset
Measure = Callable[[xr.Dataset], Any]

#: The factor on the sum of squares, for each method and a number of replicate weights.
_SCALES: dict[str, Callable[[int], float]] = {
    "jackknife": lambda n: (n - 1) / n,
    "brr": lambda n: 1 / n,
    "bootstrap": lambda n: 1 / (n - 1),
}
#: Women without clusters are dealt at random into this many groups.
_GROUPS = 100
#: The most replicates, and the most weights, that are passed to a measure at once.
_BATCH, _BATCH_WEIGHTS = 32, 2**23


@dataclass(frozen=True)
class _Replicates:
    weight: Callable[[int], np.ndarray]
    #: Each replicate's factor in the sum of squares.
    scales: np.ndarray
    design: str


def standard_error(
    ds: xr.Dataset,
    measure: Measure,
    *,
    method: str = "jackknife",
    replicate_weights: Sequence[str] | None = None,
    scale: float | None = None,
    seed: int = 0,
) -> Result:
    """The standard error of any measure, from its values under other weights.

    The jackknife leaves out each ``cluster`` in turn, and raises the other weights in its
    ``stratum`` by n/(n − 1), for a stratum of n clusters. The variance is Σ (n − 1)/n (θ_r − θ)².
    Women without clusters are dealt at random into 100 groups.

    Parameters
    ----------
    ds
        Birth histories, as `read_histories` gives them.
    measure
        A function from histories to a number, a DataArray or a Dataset, which uses ``weight``.
        For a part of the sample, select or group inside it, so that every cluster counts.
    method, replicate_weights
        Columns of the survey's own replicate weights, on the scale of ``weight``, and how they
        were made. For R of them, Σ (θ_r − θ)² is multiplied by (R − 1)/R for ``"jackknife"``,
        1/R for ``"brr"`` and 1/(R − 1) for ``"bootstrap"``.
    scale
        Another multiplier for `replicate_weights`, such as 4/R for Fay's method with ρ = ½.
    seed
        For the random groups.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The errors, in the form of the measure, without its flags. One is missing where the
        measure is missing for any replicate.

    Examples
    --------
    >>> import xfert
    >>> def tfr(h):
    ...     return h.fert.tabulate(window=36, age_width=5).fert.tfr()
    >>> 0.02 < float(xfert.example("histories").fert.standard_error(tfr)) < 0.2
    True
    """
    h = prepare_histories(ds, "A standard error").compute()
    choose("method", method, _SCALES)
    if not callable(measure):
        raise FertError(
            "measure must be a function of the histories, such as "
            "lambda h: h.fert.tabulate(window=36).fert.tfr()."
        )
    own = column(h, "weight", "weight") if "weight" in h else np.ones(h.sizes["woman"])
    if replicate_weights is not None:
        replicates = _given(h, replicate_weights, method, scale)
    elif method != "jackknife" or scale is not None:
        raise FertError("method and scale describe replicate_weights. Name those columns too.")
    else:
        replicates = _jackknife(h, own, whole("seed", seed, 0, 2**63))
    h = h.assign(weight=("woman", own))
    estimate = _numbers(measure(h))
    count = replicates.scales.size
    size = int(np.clip(_BATCH_WEIGHTS // own.size, 2, _BATCH))
    variance: Any = 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FertWarning)  # the estimate has given them already
        run = _together if _carries_replicates(h, measure, replicates) else _one_by_one
        for first in range(0, count, size):
            batch = range(first, min(first + size, count))
            weights = [replicates.weight(r) for r in batch]
            try:
                values = run(h, measure, weights)
            except FertError:  # so many replicates at once can pass the limit on a grid
                run, values = _one_by_one, _one_by_one(h, measure, weights)
            squares = (values - estimate) ** 2 * xr.DataArray(
                replicates.scales[batch], dims="replicate"
            )
            variance = variance + squares.sum("replicate", skipna=False)
    parts = variance.values() if isinstance(variance, xr.Dataset) else [variance]
    if all((part == 0).all() for part in parts):
        warn(
            "The measure does not change with 'weight', so its error shows as 0. Make it use that."
        )
    settings = {"error_method": method, "replicates": count, "design": replicates.design}
    return _labelled(variance**0.5, estimate, storable(settings))


def _given(h: xr.Dataset, names: Sequence[str], method: str, scale: float | None) -> _Replicates:
    if isinstance(names, str) or not isinstance(names, Sized) or len(names) < 2:
        raise FertError(f"replicate_weights must list two or more columns, not {names!r}.")
    weights = [column(h, name, "replicate_weights") for name in names]
    if any(weight.dtype.kind not in "iuf" for weight in weights):
        raise FertError("replicate_weights must be columns of numbers.")
    for name, weight in zip(names, weights, strict=True):
        if not (weight >= 0).all():
            raise FertError(f"The replicate weight {name!r} is missing or negative for some women.")
    if scale is not None:
        number("scale", scale, positive=True)
    scales = np.full(len(names), scale or _SCALES[method](len(names)))
    return _Replicates(weights.__getitem__, scales, "replicate weights")


def _jackknife(h: xr.Dataset, weight: np.ndarray, seed: int) -> _Replicates:
    if "cluster" in h:
        cluster, design = codes_of(h, "cluster", "cluster")[0], "clusters"
    else:
        cluster = np.random.default_rng(seed).permutation(weight.size) % _GROUPS
        design = "random groups"
    stratum = np.zeros_like(cluster)
    if "cluster" in h and "stratum" in h:
        stratum, design = codes_of(h, "stratum", "stratum")[0], "clusters within strata"
    # Clusters may be numbered afresh in each stratum.
    _, first, cluster = np.unique(stratum * (cluster.max() + 1) + cluster, True, True)
    if first.size < 2:
        raise FertError("The jackknife needs two or more clusters, but there is one.")
    stratum = _joined(np.bincount(stratum[first]))[stratum]
    home = stratum[first]
    sizes = np.bincount(home)[home]

    def without(r: int) -> np.ndarray:
        raised = np.where(stratum == home[r], sizes[r] / (sizes[r] - 1), 1.0)
        return weight * raised * (cluster != r)

    return _Replicates(without, (sizes - 1) / sizes, design)


def _joined(clusters: np.ndarray) -> np.ndarray:
    """New numbers for the strata, in which one with a single cluster joins its neighbour."""
    if (clusters > 1).all():
        return np.arange(clusters.size)
    warn(
        f"There is one cluster only in {(clusters == 1).sum()} of the {clusters.size} strata. "
        "Such a stratum is joined to the next in order, which tends to overstate the error. Set "
        "'stratum' yourself to join them otherwise."
    )
    numbers, current, clusters_in = np.zeros_like(clusters), 0, 0
    for i, count in enumerate(clusters):
        numbers[i], clusters_in = current, clusters_in + count
        if clusters_in > 1:
            current, clusters_in = current + 1, 0
    return np.minimum(numbers, current - 1)


def _numbers(value: Any) -> Result:
    """A measure's result as labelled floats, without its flags."""
    if isinstance(value, xr.Dataset):
        flags = [
            n for n, v in value.items() if v.dtype.kind not in "iuf" or "flag_values" in v.attrs
        ]
        return value.drop_vars(flags).compute()
    if isinstance(value, xr.DataArray) or np.asarray(value).dtype.kind in "iuf":
        return xr.DataArray(value).compute()
    raise FertError(f"measure must return numbers, not {type(value).__name__}.")


def _together(h: xr.Dataset, measure: Measure, weights: list[np.ndarray]) -> Result:
    values = _numbers(measure(h.assign(weight=(("replicate", "woman"), np.stack(weights)))))
    return values.drop_vars("replicate", errors="ignore")


def _one_by_one(h: xr.Dataset, measure: Measure, weights: list[np.ndarray]) -> Result:
    values: list[Any] = [_numbers(measure(h.assign(weight=("woman", w)))) for w in weights]
    return xr.concat(values, "replicate", coords="minimal", compat="override", join="outer")


def _carries_replicates(h: xr.Dataset, measure: Measure, replicates: _Replicates) -> bool:
    """Whether the measure keeps a `replicate` dimension of the weights apart, which is faster."""
    weights = [h["weight"].values, replicates.weight(0), replicates.weight(1)]
    expected = _one_by_one(h, measure, weights)
    try:
        values, expected = xr.broadcast(_together(h, measure, weights), expected)
        xr.testing.assert_allclose(values, expected, rtol=1e-10, atol=0, check_dim_order=False)
    except Exception:  # the measure is the user's own, and may fail in any way on a new dimension
        return False
    return True


def _labelled(error: Result, estimate: Result, settings: dict[str, Any]) -> Result:
    if isinstance(estimate, xr.Dataset):
        errors = {n: _labelled(error[n], array, settings) for n, array in estimate.items()}
        return estimate.assign(errors).assign_attrs(settings)
    meaning = estimate.attrs.get("long_name", estimate.name or "the measure")
    attrs = {**estimate.attrs, **settings, "long_name": f"standard error of {meaning}"}
    error = error.broadcast_like(estimate).reindex_like(estimate).transpose(*estimate.dims)
    return estimate.copy(data=error.values).assign_attrs({"units": "1"} | attrs)
