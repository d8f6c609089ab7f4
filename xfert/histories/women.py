"""Birth histories as checked, bare arrays, and the options that functions on them share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xfert.core.histories import INSTANT, by_month, codes_of, prepare_histories, samples_of
from xfert.core.labels import provenance
from xfert.core.limits import LABELS, check_grid
from xfert.errors import FertError, warn
from xfert.histories.design import Jackknife
from xfert.kernels.tabulate import extent
from xfert.schema import DIMENSIONS

By = str | Sequence[str] | None
Pair = tuple[int, int] | None


class Extent(NamedTuple):
    """The range of the women's dates, and of their ages in months."""

    first_born: float
    last_born: float
    last_exit: float
    #: Infinite if there are no births.
    youngest_mother: float
    oldest_mother: float
    oldest: float


@dataclass(frozen=True)
class Lives:
    """The women of a histories Dataset. Each is observed from `entry` to `exit`.

    `weights` has one row for each combination of the dimensions that ``weight`` has beside
    `woman`. `group` is each woman's flat position among the labels of the grouping columns.
    `coords` holds the labels of both, in that order.

    With a `jackknife` there is one row of weights, and the first of `coords` is ``replicate``. A
    table is then summed for each of its units, and the replicates are made from those sums.
    """

    born: np.ndarray
    interview: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    births: np.ndarray
    weights: np.ndarray
    factor: np.ndarray | None
    group: np.ndarray
    groups: int
    coords: dict[str, np.ndarray]
    monthly: bool
    extent: Extent
    attrs: dict[str, Any]
    #: Where a truncated history starts, or else NaN. Earlier `births` stand in for undated ones.
    known_from: np.ndarray | None = None
    jackknife: Jackknife | None = None

    @property
    def births_end(self) -> np.ndarray:
        """Births before this date count: the last month is left out, but the last day is not."""
        return self.exit if self.monthly else self.exit + INSTANT


def lives_of(
    h: xr.Dataset, by: By, purpose: str, *, reached: bool = False, by_unit: bool = False
) -> Lives:
    """Load and check birth histories, grouped by the columns `by`.

    With `reached`, the ages of their extent count from the start of each woman's year of birth.
    `by_unit` says that the caller can work with a jackknife, if the histories carry one.
    """
    h = prepare_histories(h, purpose)
    names: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    born, interview = floats(h, "born"), floats(h, "interview")
    entry = np.fmax(born, floats(h, "entry")) if "entry" in h else born
    exit = np.fmin(interview, floats(h, "exit")) if "exit" in h else interview
    if ("entry" in h or "exit" in h) and (never := entry > exit).any():
        raise FertError(
            f"{never.sum()} women enter after they leave, first at position {never.argmax()}. "
            "Correct 'entry' and 'exit', or leave these women out."
        )
    births = np.require(h["child_born"].values, np.float64, ["C", "W"])
    wrong, *ranges = extent(born, interview, exit, births, reached)
    if wrong >= 0:
        raise FertError(
            f"The woman at position {wrong} has impossible dates: born {born[wrong]:g}, "
            f"interview {interview[wrong]:g}, births {births[wrong].tolist()}. Births must rise, "
            "and lie between the two. xfert.read_histories sorts them and names every fault."
        )
    known_from = floats(h, "known_from") if "known_from" in h else None
    if known_from is not None:
        entry = np.fmin(np.fmax(entry, known_from), exit)
        births = _with_undated(h, births, np.fmax(known_from - 1, born))
    weights, coords = _weights(h)
    jackknife = Jackknife.attached(h) if by_unit and not coords else None
    if jackknife:
        coords = {"replicate": np.arange(jackknife.factor.size)}
    group, labels = _groups(h, names)
    return Lives(
        born=born,
        interview=interview,
        entry=entry,
        exit=exit,
        births=births,
        weights=weights,
        factor=_factor(h, names),
        group=group,
        groups=int(np.prod([len(values) for values in labels.values()])),
        coords=coords | labels,
        monthly=by_month(h),
        extent=Extent(*ranges),
        attrs=provenance(h),
        known_from=known_from,
        jackknife=jackknife,
    )


def _with_undated(h: xr.Dataset, births: np.ndarray, date: np.ndarray) -> np.ndarray:
    """The births with the undated ones put first, at `date`, so that parities are true."""
    earlier = np.nan_to_num(floats(h, "earlier_births")) if "earlier_births" in h else np.zeros(1)
    if not 0 <= earlier.min() <= earlier.max() <= LABELS["parity"][1]:
        raise FertError("'earlier_births' must be each woman's number of undated births.")
    undated = np.arange(int(earlier.max())) < earlier[:, None]
    return np.sort(np.column_stack([np.where(undated, date[:, None], np.nan), births]), axis=1)


def year_of(months: np.ndarray | float) -> np.ndarray:
    """The calendar year of century months."""
    return np.floor((np.asarray(months) - 1) / 12).astype(np.int64) + 1900


def new_year(year: Any) -> Any:
    """The century month at which a calendar year starts."""
    return (year - 1900) * 12.0 + 1


def whole_groups(argument: str, pair: tuple[int, int], width: int) -> tuple[int, int]:
    """`pair`, if the years from its first to its last fill groups of `width`."""
    if (pair[1] - pair[0] + 1) % width:
        raise FertError(
            f"{argument}={pair} does not divide into groups of {width} years. Both ends are "
            "included, as in (15, 49)."
        )
    return pair


def floats(h: xr.Dataset, name: str) -> np.ndarray:
    """A variable as one number for each woman."""
    values = h[name].values
    if set(h[name].dims) - {"woman"} or values.dtype.kind not in "iuf":
        raise FertError(f"{name!r} must hold one number for each woman, as read_histories gives.")
    if values.shape != (h.sizes["woman"],):
        values = np.broadcast_to(values, h.sizes["woman"])
    return np.require(values, np.float64, ["C", "W"])


def _weights(h: xr.Dataset) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    if "weight" not in h or set(h["weight"].dims) <= {"woman"}:
        weights = floats(h, "weight")[None] if "weight" in h else np.ones((1, h.sizes["woman"]))
        coords = {}
    else:
        weight = h["weight"].broadcast_like(h["born"]).transpose(..., "woman")
        coords = {str(dim): weight[dim].values for dim in weight.dims[:-1]}
        weights = np.require(weight.values, np.float64, ["C", "W"]).reshape(-1, weight.shape[-1])
    if not 0 <= weights.min() <= weights.max() < np.inf:
        raise FertError("'weight' holds a missing, negative or infinite value. Correct it.")
    return weights, coords


def _groups(h: xr.Dataset, names: list[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    group, labels = np.zeros(h.sizes["woman"], dtype=np.int64), dict[str, np.ndarray]()
    for name in names:
        if name in (*DIMENSIONS, "order", "lexis", "women", "births", "exposure", *labels):
            raise FertError(
                f"by={name!r} would clash with a name in the result. Rename the column, with "
                f"h.rename({name}=...)."
            )
        codes, labels[name] = codes_of(h, name, "by")
        check_grid({by: len(values) for by, values in labels.items()}, "Grouping")
        group = group * len(labels[name]) + codes
    return group, labels


def _factor(h: xr.Dataset, names: list[str]) -> np.ndarray | None:
    """The all-women factor: the one that a lone grouping column names as its own, if any.

    A pooled sample without any factor is one of all women.
    """
    if "all_women_factor" not in h:
        return None
    factor = floats(h, "all_women_factor")
    if names or np.isnan(factor).any():
        sample = samples_of(h)

        def lacking(values: np.ndarray) -> np.ndarray:
            return (np.bincount(sample, ~np.isnan(values)) == 0)[sample]

        factor = np.where(lacking(factor), 1.0, factor)
        cutting = [name for name in names if _cuts(codes_of(h, name, "by")[0], sample)]
        own = h[cutting[0]].attrs.get("all_women_factor") if len(cutting) == 1 else None
        theirs = floats(h, str(own)) if own in h else np.full(factor.size, np.nan)
        if cutting and (factor[lacking(theirs)] > 1).any():
            warn(
                "The all-women factor is that of the whole sample, but the share who have married "
                f"may differ by {', '.join(cutting)}. If the groups have their own factor, assign "
                f"it to 'all_women_factor' and set h[{cutting[0]!r}].attrs['all_women_factor'] to "
                "that name."
            )
        factor = np.where(lacking(theirs), factor, theirs)
    if not 1 <= factor.min() <= factor.max() < np.inf:
        raise FertError("The all-women factor must be 1 or more for every woman. Correct it.")
    return factor


def _cuts(group: np.ndarray, sample: np.ndarray) -> bool:
    """Whether groups are anything but whole samples of a pool."""
    of_sample = np.zeros(sample.max() + 1, group.dtype)
    of_sample[sample] = group
    return not sample.any() or bool((of_sample[sample] != group).any())
