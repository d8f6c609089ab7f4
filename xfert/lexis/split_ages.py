"""Splitting age groups into single years."""

import functools
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
import xarray as xr

from xfert.core.ages import age_range, exact_ages
from xfert.core.apply import apply
from xfert.core.assemble import put
from xfert.core.dataset import lexis_of, open_ages, widths
from xfert.core.labels import mark_estimated, stamp
from xfert.core.prepare import prepare
from xfert.lexis.rates import RATE_OF, find, holds_all_orders, stored_cells

#: What the attribute `estimated` says of the result.
_NOTE = "single years of age from age groups"
#: The mean exact ages at which the prior is fitted.
AGES = np.arange(12, 56) + 0.5
_PATTERNS = 24
#: The penalty on third differences with which schedules are graduated before they are learnt from,
#: and the age at which it starts. The steep rise before that age is real.
_STIFFNESS, _HEAPED_FROM = 2.0, 23
#: The room for smooth shapes that the patterns lack, such as those of single birth orders.
_FREEDOM = 0.05


@dataclass(frozen=True)
class Prior:
    mean: np.ndarray
    covariance: np.ndarray


class _Splitter:
    """Splits the variables of one dataset, so that they stay consistent with each other."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds, self.width = ds, widths(ds)
        first, last = age_range(ds)
        self.age = np.arange(first, last + 1)
        self.exact = self.age + exact_ages(ds)[0] - first - (self.width[0] - 1) / 2
        self.years = xr.DataArray(np.repeat(self.width, self.width), dims="age")
        self.cache: dict[str, xr.DataArray] = {}

    def split(self, name: str, array: xr.DataArray) -> xr.DataArray:
        repeated = self._bare(array).isel(age=np.repeat(np.arange(self.width.size), self.width))
        if name in RATE_OF:
            return repeated * self._shares(RATE_OF[name])
        if name in ("asfr", "asfr_by_order"):
            return repeated * self._shares(name) * self.years
        if name != "intensity":
            return repeated * self._women(name) if "parity" in array.dims else repeated / self.years
        if "exposure_by_parity" in self.ds and self._guide("asfr_by_order") is not None:
            births, women = self._shares("asfr_by_order"), self._women("exposure_by_parity")
            return repeated * births / women * self._for_cohort_sizes(births, women)
        return repeated * self._curve(self._totals(array), smooth_prior(self.exact)) * self.years

    def _shares(self, rate: str) -> xr.DataArray:
        if rate not in self.cache:
            guide = self._guide(rate)
            assert guide is not None
            shares = self._curve(guide, schedule_prior(self.exact, shipped_patterns()))
            if rate != "asfr" and holds_all_orders(self.ds):
                both = ["parity", "age"]
                inputs = [(shares, both), (guide.rename(age="group"), ["parity", "group"])]
                (shares,) = apply(
                    _rake, [*inputs, (self._shares("asfr"), ["age"])], [both], width=self.width
                )
            self.cache[rate] = shares
        return self.cache[rate]

    def _women(self, name: str) -> xr.DataArray:
        """Each age's share of a group's women at each parity. Women of all parities stay even."""
        if name not in self.cache:
            women = self._bare(stored_cells(self.ds, "Splitting ages")[name])
            women = women if "parity" in women.dims else women.expand_dims("parity")
            both, sizes = ["parity", "age"], {"age": self.age.size}
            prior = smooth_prior(self.exact)
            (shares,) = apply(
                _by_parity, [(women, both)], [both], sizes=sizes, width=self.width, prior=prior
            )
            self.cache[name] = shares if "parity" in self.ds.dims else shares.squeeze("parity")
        return self.cache[name]

    def _for_cohort_sizes(self, births: xr.DataArray, women: xr.DataArray) -> xr.DataArray | float:
        """The factor that a group's intensities need, since its ages are not equally numerous."""
        if not {"asfr_by_order", "exposure"} <= set(self.ds):  # rates would be derived from them
            return 1.0
        sizes = self._curve(self._bare(self.ds["exposure"]), smooth_prior(self.exact))
        inputs = [(shares, ["age"]) for shares in (births, women, sizes)]
        return apply(_size_factor, inputs, [["age"]], width=self.width)[0]

    def _guide(self, rate: str) -> xr.DataArray | None:
        """Each group's total of `rate`, or of the births where the rate is not known."""
        given = find(self.ds, rate)
        births = find(self.ds, next(name for name in RATE_OF if RATE_OF[name] == rate))
        counts = None if births is None else self._bare(births)
        if given is None:
            return counts
        totals = self._totals(given)
        return totals if counts is None else totals.where(totals.notnull().any("age"), counts)

    def _curve(self, totals: xr.DataArray, prior: Prior) -> xr.DataArray:
        inputs, sizes = [(totals, ["age"])], {"age": self.age.size}
        return apply(within_groups, inputs, [["age"]], sizes=sizes, width=self.width, prior=prior)[
            0
        ]

    def _totals(self, rate: xr.DataArray) -> xr.DataArray:
        return self._bare(rate) * xr.DataArray(self.width, dims="age")

    @staticmethod
    def _bare(array: xr.DataArray) -> xr.DataArray:
        return array.drop_vars(["age", "age_width", "age_open"], errors="ignore")


def split_ages(ds: xr.Dataset) -> xr.Dataset:
    """Split age groups into single years, keeping each group's total and staying non-negative.

    Rates take the most likely curve that has the groups' totals, judged by the shapes of real
    schedules in the Human Fertility Database, after Schmertmann (2014). Exposure and women are
    spread evenly within a group, so that both the TFR and the births stay as they were, and
    their shares by parity change smoothly with age. Intensities alone also allow for the unequal
    sizes of a group's cohorts, so that a fertility table comes near that of single ages, and they
    can differ from the even counts' by a few per cent. Orders still add up to the total.
    Durations are pooled, and the result is marked as `estimated`.

    Examples
    --------
    >>> import xarray as xr, xfert
    >>> grouped = xr.Dataset(
    ...     {"asfr": ("age", [0.01, 0.05, 0.11, 0.12, 0.06, 0.01, 0.0])},
    ...     coords={"age": range(15, 50, 5)},
    ... ).fert.declare(lexis="period-age", age_width=5)
    >>> single = grouped.fert.split_ages()
    >>> single.sizes["age"], round(float(single.fert.tfr()), 6)
    (35, 1.8)
    """
    ds = prepare(ds)
    cells = stored_cells(ds, "Splitting ages")
    if (widths(ds) == 1).all():
        return ds.drop_vars("age_width", errors="ignore")
    splitter = _Splitter(ds)
    rest = ds.drop_dims([dim for dim in ("age", "duration") if dim in ds.dims])
    result = put(
        rest.drop_vars("age_width", errors="ignore"),
        {
            name: splitter.split(name, array).assign_attrs(array.attrs)
            for name, array in cells.items()
        },
    )
    result = result.assign_coords(age=splitter.age)
    if "age_open" in ds.coords:
        is_open = np.zeros(splitter.age.size, bool)
        is_open[[0, -1]] = open_ages(ds)[[0, -1]]
        result = result.assign_coords(age_open=("age", is_open))
    return mark_estimated(stamp(result, lexis_of(ds)), _NOTE, "split_ages")


def within_groups(totals: np.ndarray, width: np.ndarray, prior: Prior) -> np.ndarray:
    """Each single age's share of its group, for rows of group totals.

    It is the mode of the prior given the totals, by Gauss-Newton steps. Unknown groups are left
    to the prior.
    """
    member = np.repeat(np.eye(width.size), width, axis=1)
    known = ~np.isnan(totals)
    totals = np.nan_to_num(totals)
    totals = totals / totals.sum(1, keepdims=True).clip(min=1e-300)
    roots = np.cbrt(totals / width) @ member
    noise = np.where(known, 1e-14, 1e6)[:, None] * np.eye(width.size)
    for _ in range(8):
        slope = member * 3 * roots.clip(min=1e-3)[:, None] ** 2
        miss = totals - roots.clip(min=0) ** 3 @ member.T
        miss += np.einsum("nga,na->ng", slope, roots - prior.mean)
        gain = slope @ prior.covariance
        weights = np.linalg.solve(gain @ slope.transpose(0, 2, 1) + noise, miss[..., None])
        roots = prior.mean + np.einsum("nga,ng->na", gain, weights[..., 0])
    curve = roots.clip(min=1e-3) ** 3
    return curve / (curve @ member.T @ member)


def _rake(
    shares: np.ndarray, totals: np.ndarray, goal: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Adjust the orders' shares of their groups until, together, they follow the shares `goal`."""
    starts = width.cumsum() - width
    births = np.repeat(totals, width, axis=2)
    wanted = goal[:, None] * births.sum(1, keepdims=True)
    for _ in range(300):
        reached = (shares * births).sum(1, keepdims=True)
        shares = shares * np.divide(wanted, reached, np.ones_like(reached), where=reached > 0)
        shares /= np.repeat(np.add.reduceat(shares, starts, axis=2), width, axis=2)
    return shares


def _by_parity(women: np.ndarray, width: np.ndarray, prior: Prior) -> np.ndarray:
    """Each single age's share of its group, for `women` by parity and group.

    Childless women are mostly at a group's young end and mothers at its old end. So the share of
    women at each parity follows a smooth curve, and the parities add up to the same at every age.
    """
    everyone = women.sum(axis=1, keepdims=True)
    parts = women / np.where(everyone > 0, everyone, np.nan)
    shares = within_groups((parts * width).reshape(-1, width.size), width, prior)
    even = np.broadcast_to(np.repeat(1 / width, width), (len(women), width.sum()))
    shares = _rake(shares.reshape(*women.shape[:2], -1), np.nan_to_num(parts), even, width)
    return np.where(np.repeat(np.isnan(parts), width, axis=2), even[:, None], shares)


def _size_factor(
    births: np.ndarray, women: np.ndarray, sizes: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """A group's rate is too high if its most fertile ages are also its largest cohorts."""
    at_risk, born = (np.add.reduceat(a * sizes, width.cumsum() - width, 1) for a in (women, births))
    return np.repeat(at_risk / born, width, axis=1)


def fit_patterns(schedules: np.ndarray) -> np.ndarray:
    """The mean and the main patterns of variation of schedules at `AGES`, one to a column."""
    roots = np.cbrt(schedules / schedules.sum(1, keepdims=True))
    # Old schedules are heaped at round ages, and high fertility would be given their heaps.
    bends = np.diff(np.eye(AGES.size), 3, axis=0)[AGES[1:-2] > _HEAPED_FROM]
    roots = np.linalg.solve(np.eye(AGES.size) + _STIFFNESS * bends.T @ bends, roots.T).T
    _, size, patterns = np.linalg.svd(roots - roots.mean(0), full_matrices=False)
    scaled = patterns[:_PATTERNS].T * size[:_PATTERNS] / np.sqrt(len(roots) - 1)
    return np.column_stack([roots.mean(0), scaled])


@functools.cache
def shipped_patterns() -> np.ndarray:
    with (files("xfert") / "data" / "age_patterns.csv").open() as file:
        return np.loadtxt(file, delimiter=",")[:, 1:]


def schedule_prior(ages: np.ndarray, patterns: np.ndarray) -> Prior:
    """The prior at any exact ages."""
    columns = np.column_stack([np.interp(ages, AGES, column) for column in patterns.T])
    mean, variation = columns[:, 0], columns[:, 1:]
    taper = np.sqrt(mean / patterns[:, 0].max())
    smooth = _FREEDOM**2 * _smoothness(ages) * np.outer(taper, taper)
    return Prior(mean, variation @ variation.T + np.outer(mean, mean) + smooth)


def smooth_prior(ages: np.ndarray) -> Prior:
    """A prior that only expects smoothness, for intensities, which need not fall to zero."""
    return Prior(np.full(ages.size, ages.size ** (-1 / 3)), _smoothness(ages))


def _smoothness(ages: np.ndarray) -> np.ndarray:
    """A Matérn 5/2 correlation, with a range of 15 years."""
    distance = np.sqrt(5) * np.abs(np.subtract.outer(ages, ages)) / 15
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
