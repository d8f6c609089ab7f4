"""Standard errors of any measure, of birth histories or of counts."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.arguments import whole
from xfert.core.counts import COUNTS_OF
from xfert.core.dataset import is_histories
from xfert.core.histories import prepare_histories
from xfert.core.prepare import as_dataset, prepare
from xfert.errors import FertError, collected_warnings, warn
from xfert.histories.design import Design, Jackknife, design_of
from xfert.regions.chance import exact_variance, redrawn
from xfert.regions.counts import counts_of, in_persons, is_smoothed, require_exposure

Result = xr.DataArray | xr.Dataset
Measure = Callable[[xr.Dataset], Any]
#: The values of a measure for the replicates from one number up to another.
Run = Callable[[int, int], Result]

#: The most replicates that a measure gets at once, as a jackknife or as rows of weights, and the
#: most weights in those rows.
_UNITS, _ROWS, _WEIGHTS = 2000, 32, 2**23
#: The most cells of redrawn births that a measure gets at once.
_CELLS = 2**22


def standard_error(
    ds: xr.Dataset,
    measure: Measure,
    *,
    method: str = "jackknife",
    replicate_weights: Sequence[str] | None = None,
    scale: float | None = None,
    draws: int = 400,
    seed: int = 0,
) -> Result:
    """The standard error of any measure, of birth histories or of births with exposure.

    Counts of births are taken to be Poisson, and exposure to be exact. `tfr` and `mean_age`, also
    under `functools.partial`, have formulas. Any other measure is repeated on redrawn births.

    For histories, the jackknife leaves out each ``cluster`` in turn, and raises the others in its
    ``stratum`` by n/(n − 1), for a stratum of n clusters. The variance is Σ (n − 1)/n (θ_r − θ)².
    Women without clusters are dealt at random into about 100 groups. Pooled surveys share no
    strata or clusters. A measure that starts with `tabulate` or `parity_cohorts` is worked from
    the clusters' totals, and any other is repeated on all the women for each cluster.

    Parameters
    ----------
    ds
        Birth histories, as `read_histories` gives them, or births with exposure.
    measure
        A function from `ds` to a number, a DataArray or a Dataset. For histories it must use
        ``weight``, and select or group any part of the sample itself, so that every cluster counts.
    method
        ``"unstratified"`` is the jackknife of DHS reports, which ignores the strata.
    replicate_weights
        Columns of the survey's own replicate weights, on the scale of ``weight``. `method` says
        how they were made. For R of them, Σ (θ_r − θ)² is multiplied by (R − 1)/R for
        ``"jackknife"``, 1/R for ``"brr"`` and 1/(R − 1) for ``"bootstrap"``.
    scale
        Another multiplier for `replicate_weights`, such as 4/R for Fay's method with ρ = ½.
    draws
        How often counts are redrawn. The error is itself good to 1 / √(2 × draws).
    seed
        For the random groups, and the redrawn births.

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
    >>> xfert.example().fert.standard_error(xfert.tfr).dims
    ('country', 'period')
    """
    if not callable(measure):
        raise FertError(
            "measure must be a function of the data, such as xfert.tfr for counts, or "
            "lambda h: h.fert.tabulate(window=36).fert.tfr()."
        )
    ds = as_dataset(ds)
    if not is_histories(ds) and "age" in ds.coords:
        if method != "jackknife" or replicate_weights is not None or scale is not None:
            raise FertError(
                "method, replicate_weights and scale describe a survey, but these are counts. "
                "Leave them out, or pass the birth histories."
            )
        return _of_counts(prepare(ds), measure, whole("draws", draws, 2), whole("seed", seed, 0))
    h = prepare_histories(ds, "A standard error").compute()
    return _of_histories(h, measure, design_of(h, method, replicate_weights, scale, seed))


def _of_counts(ds: xr.Dataset, measure: Measure, draws: int, seed: int) -> Result:
    counts = counts_of(ds, "A standard error")
    require_exposure(counts, "A standard error")
    counts = in_persons(counts)
    if is_smoothed(ds):
        warn(
            "These rates are smoothed, but this is the error that raw rates would have. Use "
            "smooth's own tfr_se and quantiles, or smooth inside the measure."
        )
    if any("unweighted" in str(name) for name in ds.data_vars):
        warn(
            "These counts come from a survey, so this error overlooks its weights and clusters. "
            "Call standard_error on the histories, and tabulate inside the measure."
        )
    settings: dict[str, Any] = {"error_method": "poisson", "design": "Poisson births"}
    if (variance := exact_variance(counts, measure)) is not None:
        estimate = measure(ds)
        return _labelled((variance**0.5).where(estimate.notnull()), estimate, settings)
    counts = ds.drop_vars(COUNTS_OF, errors="ignore").assign(counts.data_vars).compute()
    estimate = _numbers(measure(counts))

    def together(first: int, end: int) -> Result:
        return _numbers(measure(redrawn(counts, seed, range(first, end))))

    def one_by_one(first: int, end: int) -> Result:
        others = redrawn(counts, seed, range(first, end))
        return _joined([measure(others.isel(replicate=r)) for r in range(end - first)])

    size = max(1, _CELLS // max(array.size for array in counts.values()))
    total: Any = 0.0
    squares: Any = 0.0
    with collected_warnings():  # the estimate has given them already
        run = together if _agree(lambda: together(0, 2), lambda: one_by_one(0, 2)) else one_by_one
        for first in range(0, draws, size):
            gaps = run(first, min(first + size, draws)) - estimate
            total = total + gaps.sum("replicate", skipna=False)
            squares = squares + (gaps**2).sum("replicate", skipna=False)
    error = ((squares - total**2 / draws).clip(min=0) / (draws - 1)) ** 0.5
    if _all_zero(error):
        warn(
            "The measure does not change with the births, so its error shows as 0. Make it use "
            "its argument, and not a stored result."
        )
    return _labelled(error, estimate, settings | {"replicates": draws})


def _of_histories(h: xr.Dataset, measure: Measure, design: Design) -> Result:
    h = h.assign(weight=("woman", design.weight))
    estimate = _numbers(measure(h))
    variance: Any = 0.0
    first, count = 0, design.scales.size
    with collected_warnings():  # the estimate has given them already
        ways = _ways(h, measure, design)
        run, size = next(ways)
        while first < count:
            end = min(first + size, count)
            try:
                values = run(first, end)
            except FertError:  # so many replicates at once can pass the limit on a grid
                if (way := next(ways, None)) is None:
                    raise
                run, size = way
                continue
            scales = xr.DataArray(design.scales[first:end], dims="replicate")
            variance = variance + ((values - estimate) ** 2 * scales).sum("replicate", skipna=False)
            first = end
    if _all_zero(variance):
        warn(
            "The measure does not change with 'weight', so its error shows as 0. Make it use that."
        )
    return _labelled(variance**0.5, estimate, design.settings)


def _ways(h: xr.Dataset, measure: Measure, design: Design) -> Iterator[tuple[Run, int]]:
    """The ways to replicate that suit the measure, fastest first, each with a size of batch.

    A way suits if it gives the same as plain weights, in a trial that touches every kind of woman.
    """
    units = np.random.default_rng(0).integers(0, 4, design.weight.size)
    trial = Jackknife(units, np.array([0, 0, 1, 1]), np.array([0, 2]), np.array([2.0, 3.0]))
    weights = [design.weight * trial.multiplier(r) for r in range(2)]

    def suits(run: Callable[[], Result]) -> bool:
        return _agree(run, lambda: _one_by_one(h, measure, weights))

    def rows(first: int, end: int) -> list[np.ndarray]:
        return [design.weights(r) for r in range(first, end)]

    if (jackknife := design.jackknife) and suits(lambda: _from_totals(h, measure, trial)):
        size = _UNITS
        while size > 2:
            yield lambda first, end: _from_totals(h, measure, jackknife.part(first, end)), size
            size //= 2
    size = int(np.clip(_WEIGHTS // design.weight.size, 2, _ROWS))
    if suits(lambda: _together(h, measure, weights)):
        yield lambda first, end: _together(h, measure, rows(first, end)), size
    yield lambda first, end: _one_by_one(h, measure, rows(first, end)), size


def _agree(fast: Callable[[], Result], plain: Callable[[], Result]) -> bool:
    """Whether a measure gives for several replicates at once what it gives for each alone."""
    try:
        values = fast()
        xr.testing.assert_allclose(
            *xr.broadcast(values, plain()), rtol=1e-9, atol=0, check_dim_order=False
        )
    except Exception:  # the measure is the user's own, and may fail in any way on a new dimension
        return False
    return "replicate" in values.dims


def _all_zero(error: Result) -> bool:
    parts = error.values() if isinstance(error, xr.Dataset) else [error]
    return all((part == 0).all() for part in parts)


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


def _from_totals(h: xr.Dataset, measure: Measure, jackknife: Jackknife) -> Result:
    return _numbers(measure(jackknife.attach(h))).drop_vars("replicate", errors="ignore")


def _together(h: xr.Dataset, measure: Measure, weights: list[np.ndarray]) -> Result:
    values = _numbers(measure(h.assign(weight=(("replicate", "woman"), np.stack(weights)))))
    return values.drop_vars("replicate", errors="ignore")


def _one_by_one(h: xr.Dataset, measure: Measure, weights: list[np.ndarray]) -> Result:
    return _joined([measure(h.assign(weight=("woman", w))) for w in weights])


def _joined(results: list[Any]) -> Result:
    values: list[Any] = [_numbers(result) for result in results]
    return xr.concat(values, "replicate", coords="minimal", compat="override", join="outer")


def _labelled(error: Result, estimate: Result, settings: dict[str, Any]) -> Result:
    if isinstance(estimate, xr.Dataset):
        errors = {n: _labelled(error[n], array, settings) for n, array in estimate.items()}
        return estimate.assign(errors).assign_attrs(settings)
    meaning = estimate.attrs.get("long_name", estimate.name or "the measure")
    attrs = {**estimate.attrs, **settings, "long_name": f"standard error of {meaning}"}
    error = error.broadcast_like(estimate).reindex_like(estimate).transpose(*estimate.dims)
    return estimate.copy(data=error.data).assign_attrs({"units": "1"} | attrs)
