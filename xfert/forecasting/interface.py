"""The one interface behind `complete`, `forecast` and `backtest`.

A method has two halves. Its `setup` sees labelled, possibly lazy data, checks its options and
returns a `Plan`, without computing anything. The plan's `project` then runs inside each chunk, on
plain arrays: it gets a `History` and returns a `Projection`. Everything else is shared: finding
each population's jump-off, Lexis shapes, keeping observed cells, totals, flags and quantiles.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from xfert.core.ages import exact_age_of, lag_of


@dataclass(frozen=True)
class Data:
    """The labelled data that a method's `setup` sees. They may be lazy: compute nothing."""

    #: The caller's dataset, checked, in its own Lexis shape.
    source: xr.Dataset
    #: `asfr` and, if there are orders, `asfr_by_order`, in the cells of the `History`.
    rates: xr.Dataset
    #: Brings a dataset from the shape of `source` to the cells of `rates`.
    convert: Callable[[xr.Dataset], xr.Dataset]
    #: Whether the rates are a TFR without ages, which stands as the rate at one age.
    tfr_alone: bool = False

    @cached_property
    def ds(self) -> xr.Dataset:
        """Everything in `source`, such as exposure, in the cells of `rates`."""
        return self.convert(self.source)


@dataclass(frozen=True)
class History:
    """What is known of a batch of populations that share a jump-off. Do not write to it.

    Rates are NaN where they are unknown, and in the future. The first years or cohorts may be
    wholly NaN, and how many are depends on the other populations, so a result must not. Unknown
    rates outside ages 15-49 are already zero. Orders that end up to five years before the total
    are already carried to the jump-off, as the total times their latest shares.
    """

    #: Rates of shape (batch, time, age). Some orders without a total give their sum.
    asfr: np.ndarray
    #: Rates of shape (batch, time, age, parity), or None. A population without orders is NaN.
    asfr_by_order: np.ndarray | None
    #: Consecutive years that end at the jump-off or, by cohort, consecutive cohorts that end at
    #: the youngest one wanted. In `forecast` that one may have no observed age.
    time: np.ndarray
    #: Consecutive single years of age.
    age: np.ndarray
    #: The last calendar year that the data touch.
    jump_off: int
    #: How many years after the jump-off are wanted.
    horizon: int
    #: The cells: "period-age", "period-cohort" or "cohort-age". A cohort-age cell counts under
    #: the later of its two years, so that in every shape year = cohort + age + `lag`.
    lexis: str
    #: Whether the orders start at the first and add up to `asfr`.
    all_orders: bool = False
    #: Whether the last order includes all higher ones.
    open_last: bool = False
    #: The plan's `inputs`, each of shape (batch, *dimensions).
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def lag(self) -> int:
        """The year of a cell, less its cohort and its age."""
        return lag_of(self.lexis)

    @property
    def exact_age(self) -> np.ndarray:
        """The mean exact age of each cell."""
        return exact_age_of(self.age, self.lexis)

    @property
    def years(self) -> np.ndarray:
        """The calendar years to project."""
        return self.jump_off + 1 + np.arange(self.horizon)

    @property
    def ages_seen(self) -> np.ndarray:
        """By cohort: how many ages of each lie in the past. The rest are to be projected."""
        return (self.jump_off - self.lag - self.time - self.age[0] + 1).clip(0, self.age.size)


@dataclass(frozen=True)
class Draws:
    """The randomness of some sample paths of one population. A method must use no other."""

    size: int
    #: The population's own stream.
    rng: np.random.Generator
    #: ``common(first, count)`` gives standard normals by calendar year, from `first`, and by path.
    #: They are the same for every population, in whichever dataset or chunk it is.
    common: Callable[[int, int], np.ndarray]


#: ``sample(i, draws, by_order)`` gives sample paths for population `i` of the batch: rates of shape
#: (draws, time, age), and (draws, time, age, parity) or None. They have the time axis of the
#: projection. The second is ignored unless `by_order` is true. Quantiles of every measure are taken
#: from these paths.
Sampler = Callable[[int, Draws, bool], tuple[np.ndarray, np.ndarray | None]]


@dataclass(frozen=True)
class Projection:
    """Future rates, in the cells of the history, and NaN where the method cannot give them.

    By period the time axis is `History.years`. By cohort it is `History.time`, and only the cells
    after the jump-off are read.
    """

    #: Shape (batch, time, age). If None, it is the sum of the orders.
    asfr: np.ndarray | None = None
    #: Shape (batch, time, age, parity). If None, unfinished cohorts are missing by order.
    asfr_by_order: np.ndarray | None = None
    #: `Status` codes of shape (batch,) or, by cohort, (batch, cohort). They apply to unfinished
    #: cohorts, and those about assumed totals to all. Faults of the data, such as a gap in a
    #: cohort's past, are flagged without them.
    status: np.ndarray | None = None
    #: The same for the orders. By cohort it may also be (batch, cohort, parity).
    status_by_order: np.ndarray | None = None
    #: The plan's `extras`, each of shape (batch, *dimensions).
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)
    sample: Sampler | None = None


@dataclass(frozen=True)
class Plan:
    """A method with its options settled."""

    #: Runs inside a chunk. Bind options to a module-level function with `functools.partial`.
    project: Callable[[History], Projection]
    #: Further arrays for `History.inputs`, each with the dimensions that `project` needs. Other
    #: dimensions tell populations apart, and may be new ones, such as `scenario`. An input whose
    #: dimensions start with "period" or "cohort" is put on `History.time`, by label, with NaN
    #: where it has none; for a path into the future, give that dimension another name.
    inputs: Mapping[str, tuple[xr.DataArray, Sequence[str]]] = field(default_factory=dict)
    #: Further results, which hold floats, each with its dimensions: "age" and "parity", after the
    #: time axis of the projection if it has one. One along "cohort" is returned by `complete`, one
    #: along "period" by `forecast`, and any other by both. `schema.RESULTS` describes them.
    extras: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: The settings, for the attributes of the result.
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    """A way to project fertility rates."""

    name: str
    #: ``setup(data: Data, *, option=default, ...) -> Plan``. Its keyword-only arguments are the
    #: method's options. It raises `FertError` for a bad option, or data that it cannot use at all.
    setup: Callable[..., Plan]
    #: By "period", it gets the input's own cells, year by year. By "cohort", it gets the very
    #: cells that `complete` returns, which are cohort-age cells if the input was squares.
    layout: Literal["period", "cohort"] = "period"
    #: ``fit(ds) -> model``, for a method that learns from data and has the option `model`. The
    #: back-test calls it at each jump-off, on the years up to then.
    fit: Callable[[xr.Dataset], Any] | None = None
    #: Whether its projections have `sample`, and so give quantiles and sample paths.
    samples: bool = False
    #: Whether its total can depend on the orders. If not, a back-test of totals leaves them out.
    uses_orders: bool = True
    #: Whether it needs nothing but rates by period, so that it can project a TFR that comes without
    #: ages, and go on from a known one.
    tfr_alone: bool = False
    #: ``adapt(plan, data) -> Plan`` changes the plan that `setup` made.
    adapt: Callable[[Plan, Data], Plan] | None = None
