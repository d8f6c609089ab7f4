"""Birth histories as checked, bare arrays, and the options that functions on them share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.histories import INSTANT, by_month, prepare_histories
from xfert.core.labels import provenance
from xfert.errors import FertError, warn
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

    @property
    def births_end(self) -> np.ndarray:
        """Births before this date count: the last month is left out, but the last day is not."""
        return self.exit if self.monthly else self.exit + INSTANT


def lives_of(h: xr.Dataset, by: By, purpose: str, *, reached: bool = False) -> Lives:
    """Load and check birth histories, grouped by the columns `by`.

    With `reached`, the ages of their extent count from the start of each woman's year of birth.
    """
    h = prepare_histories(h, purpose)
    names: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    born, interview = _floats(h, "born"), _floats(h, "interview")
    entry = np.fmax(born, _floats(h, "entry")) if "entry" in h else born
    exit = np.fmin(interview, _floats(h, "exit")) if "exit" in h else interview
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
    weights, coords = _weights(h)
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
    )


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


def column(h: xr.Dataset, name: str, argument: str) -> np.ndarray:
    """The values of a variable that has one for each woman."""
    if not isinstance(name, str) or name not in h.variables or h[name].dims != ("woman",):
        present = ", ".join(str(n) for n, v in h.variables.items() if v.dims == ("woman",))
        raise FertError(
            f"{argument}={name!r} is not a column of the histories, which have {present}."
        )
    return h[name].values


def codes_of(h: xr.Dataset, name: str, argument: str) -> tuple[np.ndarray, np.ndarray]:
    """Each woman's position among the sorted labels of a column, and those labels."""
    codes, labels = pd.factorize(column(h, name, argument), sort=True)
    if (codes < 0).any():
        raise FertError(
            f"{name!r} is missing for {(codes < 0).sum()} women, first at position "
            f"{np.argmax(codes < 0)}. Give them a label with h[{name!r}].fillna(...), or leave "
            f"them out with h.dropna('woman', subset=[{name!r}])."
        )
    labels = np.asarray(labels)
    return codes, labels.astype(str) if labels.dtype.kind == "O" else labels


def _floats(h: xr.Dataset, name: str) -> np.ndarray:
    values = h[name].values
    if set(h[name].dims) - {"woman"} or values.dtype.kind not in "iuf":
        raise FertError(f"{name!r} must hold one number for each woman, as read_histories gives.")
    if values.shape != (h.sizes["woman"],):
        values = np.broadcast_to(values, h.sizes["woman"])
    return np.require(values, np.float64, ["C", "W"])


def _weights(h: xr.Dataset) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    if "weight" not in h or set(h["weight"].dims) <= {"woman"}:
        weights = _floats(h, "weight")[None] if "weight" in h else np.ones((1, h.sizes["woman"]))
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
        group = group * len(labels[name]) + codes
    return group, labels


def _factor(h: xr.Dataset, names: list[str]) -> np.ndarray | None:
    """The all-women factor: the one that a lone grouping column names as its own, if any."""
    if "all_women_factor" not in h:
        return None
    own = h[names[0]].attrs.get("all_women_factor") if len(names) == 1 else None
    if names and own not in h:
        warn(
            f"The all-women factor is that of the whole sample, but the share who have married "
            f"may differ by {', '.join(names)}. If the groups have their own factor, assign it to "
            f"'all_women_factor' and set h[{names[0]!r}].attrs['all_women_factor'] to that name."
        )
    factor = _floats(h, str(own) if own in h else "all_women_factor")
    if not 1 <= factor.min() <= factor.max() < np.inf:
        raise FertError("The all-women factor must be 1 or more for every woman. Correct it.")
    return factor
