"""The fertility table of a survey's report."""

import functools
import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.arguments import number, span, whole
from xfert.core.histories import prepare_histories, samples_of
from xfert.core.labels import describe, describe_coords, flag, provenance, storable
from xfert.core.limits import LABELS, check_grid
from xfert.errors import FertError, warn
from xfert.histories.design import Design, design_of
from xfert.histories.tabulate import Window, default_ages, window_of
from xfert.histories.women import By, Lives, Pair, floats, lives_of, whole_groups
from xfert.schema import Status

#: DHS reports bracket a figure that rests on less than the first of these, and withhold one that
#: rests on less than the second: unweighted woman-years for a rate, and women for a mean.
_FEW_YEARS, _FEW_WOMEN = (250, 125), (50, 25)
#: The GFR's denominator ends at this age, and so do the ages that can make a TFR thin.
_GENERAL_END = 45
#: The oldest women are always missing from the start of a window. Beyond this many months, as in
#: DHS's tables of trends, the rate is marked.
_USUAL_TRUNCATION = 36
#: The share of women who are taken to lie within the survey's age limit.
_WITHIN_LIMIT = 0.995
#: The long name of what each suffix holds, and its units if they are not the measure's.
_PARTS = {
    "se": ("standard error of {}", None),
    "low": ("lower limit of the interval of {}", None),
    "high": ("upper limit of the interval of {}", None),
    "deft": ("root of the design effect of {}", "1"),
    "n": ("unweighted denominator of {}", "1"),
    "mark": ("how a report prints {}", "1"),
}
_OTHERS = {
    "unweighted_births": {"long_name": "unweighted live births", "units": "1"},
    "table": {"long_name": "figures as a report prints them, with rates per 1,000"},
}


class Mark(IntEnum):
    """How a report prints a figure: as it is, in [], in (), as an asterisk, or as a dash."""

    OK = 0
    TRUNCATED = 1
    THIN = 2
    TOO_THIN = 3
    NO_DATA = 4


_FORMS = dict(zip(Mark, ("{}", "[{}]", "({})", "*", "-"), strict=True))


@dataclass(frozen=True)
class _Ratios:
    """Ratios of weighted sums over women, along the last axis, for each group."""

    value: np.ndarray
    #: The value in each replicate, less `value`.
    shifts: np.ndarray
    #: By woman: the change in her group's ratio for each unit of her weight.
    effect: np.ndarray

    def summed(self, width: int) -> "_Ratios":
        """`width` times the sum of the ratios."""
        value, shifts = (width * a.sum(axis=-1, keepdims=True) for a in (self.value, self.shifts))
        return _Ratios(value, shifts, width * self.effect.sum(axis=0, keepdims=True))


@dataclass(frozen=True)
class _Sample:
    lives: Lives
    design: Design
    #: The factor on the sum of squares, by replicate and group.
    scales: np.ndarray
    #: Half the width of an interval, in standard errors.
    reach: float
    #: The age, in months, at which the sample ends.
    limit: int

    def sums(self, values: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """By group and column, from `values` by column and woman."""
        group, groups = self.lives.group, self.lives.groups
        return np.stack([np.bincount(group, row * weight, groups) for row in values], axis=-1)

    def replicated(self, values: np.ndarray) -> np.ndarray:
        """The weighted `sums` in each replicate."""
        jackknife, groups = self.design.jackknife, self.lives.groups
        if jackknife is None:
            return np.stack([self.sums(values, weight) for weight in self.design.given])
        cell, size = jackknife.unit * groups + self.lives.group, jackknife.stratum.size * groups
        totals = np.stack([np.bincount(cell, row * self.design.weight, size) for row in values], -1)
        return jackknife.replicate(totals.reshape(-1, groups, len(values)))

    def ratios(self, above: np.ndarray, below: np.ndarray) -> _Ratios:
        top, bottom = (self.sums(values, self.design.weight) for values in (above, below))
        value, group = _ratio(top, bottom), self.lives.group
        shifts = _ratio(self.replicated(above), self.replicated(below)) - value
        effect = (above - value.T[:, group] * below) * _ratio(1.0, bottom).T[:, group]
        return _Ratios(value, shifts, effect)

    def figures(
        self, name: str, ratios: _Ratios, n: np.ndarray, mark: np.ndarray
    ) -> dict[str, np.ndarray]:
        """A measure with its error, and that error against a simple random sample's of women.

        Where nobody had a birth the replicates all agree, which says nothing of the error.
        """
        value, weight = ratios.value, self.design.weight
        error = np.sqrt(np.einsum("rg,rgk->gk", self.scales, ratios.shifts**2))
        error = np.where(value > 0, error, np.nan)
        return {
            name: value,
            f"{name}_se": error,
            f"{name}_low": np.maximum(value - self.reach * error, 0),
            f"{name}_high": value + self.reach * error,
            f"{name}_deft": _ratio(error, np.sqrt(self.sums(ratios.effect**2, weight) * self.mean)),
            f"{name}_n": n,
            f"{name}_mark": np.where(np.isnan(value), Mark.NO_DATA, mark).astype(np.int8),
        }

    @functools.cached_property
    def mean(self) -> np.ndarray:
        """Each group's weight over its number of women less one."""
        weight = self.design.weight[None]
        return _ratio(self.sums(weight), self.sums(weight > 0) - 1)


def survey_rates(
    ds: xr.Dataset,
    *,
    window: Window | Sequence[Window] = 36,
    by: By = None,
    total: bool = False,
    ages: Pair = None,
    age_width: int = 5,
    marital: bool = False,
    level: float = 0.95,
    method: str = "jackknife",
    replicate_weights: Sequence[str] | None = None,
    scale: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Rates by age, the TFR, the GFR and mean children ever born, with their sampling errors.

    Parameters
    ----------
    ds
        Birth histories, as `read_histories` gives them.
    window
        Months before each woman's interview: ``36``, or ``(37, 72)`` for the three years before
        those. A list such as ``[(1, 60), (61, 120)]`` makes a `window` dimension.
    by, total
        One or more columns, each of which becomes a dimension. With one, `total` adds the label
        ``"total"`` for all women.
    ages, age_width
        The first and the last age, by default 15-49 as far as the sample goes, and the years
        in each group. A survey lacks the older ages of earlier windows, so limit `ages` for a TFR.
    marital
        Count only the time and births since the first marriage, which is the variable `married`.
        Children ever born are then those of ever-married women.
    level
        The coverage of the normal intervals. DHS's two standard errors are 0.9545.
    method, replicate_weights, scale, seed
        As in `standard_error`. As in DHS reports, ``"unstratified"`` counts for each group only
        the clusters in which it has women.

    Returns
    -------
    xarray.Dataset
        `asfr`, `tfr`, `gfr` (births over woman-years below age 45), and children ever born at
        interview as `ceb`, `ceb_by_age` and `ceb_from_40`. Each also has `_se`, `_low`, `_high`,
        `_deft` (the root of the design effect), `_n` (unweighted woman-years, or women) and
        `_mark`. `table` holds the figures as a report prints them, with rates per 1,000: in ()
        if they rest on under 250 woman-years or 50 women, as * if on under 125 or 25, and in []
        if the survey's upper age limit cuts into them.

    Examples
    --------
    >>> import xfert
    >>> rates = xfert.example("histories").fert.survey_rates(by="residence", total=True)
    >>> rates.table.to_pandas().columns.tolist()
    ['rural', 'urban', 'total']
    """
    h = prepare_histories(ds, "A survey's rates")
    width = whole("age_width", age_width, 1, 100)
    if not 0 < number("level", level, 0, 1, hint="Give a share, such as 0.95.") < 1:
        raise FertError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    several = isinstance(window, list | tuple) and any(isinstance(w, list | tuple) for w in window)
    windows: list[Any] = list(window) if several else [window]  # type: ignore[arg-type]
    if None in windows:
        raise FertError("window must be months before the interview, such as 36 or (37, 72).")
    design = design_of(h, method, replicate_weights, scale, seed)
    married = _marriages(h) if marital else None
    h = h.drop_vars("all_women_factor", errors="ignore") if marital else h
    lives = lives_of(h, by, "A survey's rates")
    if total and len(lives.coords) != 1:
        raise FertError("total=True adds a label to one grouping column. Name one with by=.")
    # A few women have a birthday between being listed and interviewed, and pass the age limit.
    limit = np.quantile(lives.exit - lives.born, _WITHIN_LIMIT, method="higher")
    limit = 12 * math.ceil(limit / 12)
    if ages is None:
        ages = default_ages(lives.extent._replace(oldest=limit), width if width > 1 else 5)
    ages = whole_groups("ages", span("ages", ages, *LABELS["age"]), width)
    edges = np.arange(ages[0], ages[1] + 2, width)
    reach = statistics.NormalDist().inv_cdf((1 + level) / 2)

    def figures(lives: Lives) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        sizes = {"replicates": design.scales.size, "groups": lives.groups, "ages": edges.size}
        check_grid(sizes, "A survey's rates")
        sample = _Sample(lives, design, _scales(design, lives, method), reach, limit)
        each = [_rates(sample, window_of(lives, w), edges, married) for w in windows]
        rates = {name: np.stack([one[name] for one in each], axis=1) for name in each[0]}
        return rates, _children(sample, edges, married)

    rates, children = figures(lives)
    coords = dict(lives.coords)
    if total:
        more = figures(lives_of(h, None, "A survey's rates"))
        rates, children = (
            {name: np.concatenate([groups[name], all_women[name]]) for name in groups}
            for groups, all_women in zip((rates, children), more, strict=True)
        )
        coords = {dim: np.append(labels.astype(str), "total") for dim, labels in coords.items()}
    if not rates["asfr_n"].any():
        raise FertError(f"No woman was observed at ages {ages[0]}-{ages[1]} in window={window}.")
    names = [f"{w[0]}-{w[1]}" if isinstance(w, list | tuple) else f"1-{w}" for w in windows]
    settings = {"window": ", ".join(names), "ages": f"{ages[0]}-{ages[1]}", "marital": marital}
    settings |= {"level": level, **design.settings}
    if clash := set(coords) & {"window", "row", "table", "status", *rates, *children}:
        name = clash.pop()
        raise FertError(f"by={name!r} would clash with a name in the result. Rename the column.")
    result = _dataset(rates, children, coords, names if several else None, edges)
    return _labelled(result.assign_attrs(lives.attrs), settings)


def _marriages(h: xr.Dataset) -> np.ndarray:
    """The dates of first marriage, which are infinite for women who are not to count."""
    married = floats(h, "married") if "married" in h else np.full(h.sizes["woman"], np.nan)
    if not np.bincount(samples_of(h), np.isfinite(married)).all():
        raise FertError(
            "Marital rates need each woman's date of first marriage, in every survey. Name its "
            "column in read_histories, with married=."
        )
    if unknown := int(np.isinf(married).sum()):
        warn(f"{unknown:,} women are left out of the marital rates: their marriage has no date.")
    return np.where(np.isfinite(married), married, np.inf)


def _scales(design: Design, lives: Lives, method: str) -> np.ndarray:
    if method != "unstratified" or design.jackknife is None:
        return np.broadcast_to(design.scales[:, None], (design.scales.size, lives.groups))
    stratum = design.jackknife.stratum
    present = np.zeros((stratum.size, lives.groups))
    present[design.jackknife.unit, lives.group] = 1
    clusters = np.add.reduceat(present, np.flatnonzero(np.diff(stratum, prepend=-1)))[stratum]
    return present * (1 - 1 / np.maximum(clusters, 1))


def _rates(
    sample: _Sample, window: tuple[float, float], edges: np.ndarray, married: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Every figure of one window, by group and then age. Time counts as in `tabulate`."""
    lives, width = sample.lives, int(edges[1] - edges[0])
    opens, closes = (
        np.maximum(lives.interview - window[0], lives.entry),
        lives.interview - window[1],
    )
    opens = opens if married is None else np.maximum(opens, married)
    stop, last = np.minimum(closes, lives.exit), np.minimum(closes, lives.births_end)
    young, old = (np.minimum(opens, stop) - lives.born) / 12, (stop - lives.born) / 12

    def lived(bounds: np.ndarray) -> np.ndarray:
        return np.diff(np.clip(bounds[:, None], young, old), axis=0)

    woman, k = np.nonzero((lives.births >= opens[:, None]) & (lives.births < last[:, None]))
    age = ((lives.births[woman, k] - lives.born[woman]) // 12 - edges[0]).astype(np.int64) // width
    inside = (age >= 0) & (age < edges.size - 1)
    births = np.zeros((edges.size - 1, lives.born.size))
    np.add.at(births, (age[inside], woman[inside]), 1.0)
    years, factor = lived(edges), 1.0 if lives.factor is None else lives.factor
    general = lived(np.minimum(edges[[0, -1]], _GENERAL_END))
    by_age = sample.ratios(births, years * factor)
    overall = sample.ratios(births.sum(axis=0, keepdims=True), general * factor)

    n, n_general = sample.sums(years), sample.sums(general)
    highest = sample.limit - window[0] + _USUAL_TRUNCATION
    cut, early = 12 * edges[1:] > highest, edges[:-1] < max(_GENERAL_END, edges[1])
    thinnest = n[:, early].min(axis=1, keepdims=True) * 5 / width
    return {
        **sample.figures("asfr", by_age, n, _mark(n, cut)),
        **sample.figures(
            "tfr", by_age.summed(width), n.sum(1, keepdims=True), _mark(thinnest, cut[early].any())
        ),
        **sample.figures("gfr", overall, n_general, _mark(n_general, cut[early].any())),
        "births": sample.sums(births, sample.design.weight),
        "exposure": sample.sums(years * factor, sample.design.weight),
        "unweighted_births": sample.sums(births),
    }


def _children(
    sample: _Sample, edges: np.ndarray, married: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Mean children ever born, among the women who were there at the interview."""
    lives, figures = sample.lives, dict[str, np.ndarray]()
    there = (lives.exit == lives.interview) & (married is None or married <= lives.interview)
    age = np.where(there, (lives.interview - lives.born) // 12, -1)
    children = np.count_nonzero(lives.births == lives.births, axis=1)
    ends = edges[[0, -1]]
    for name, bounds in {"ceb": ends, "ceb_by_age": edges, "ceb_from_40": ends.clip(40)}.items():
        women = (age >= bounds[:-1, None]) & (age < bounds[1:, None])
        means = sample.ratios(
            women * children, women * (1 if lives.factor is None else lives.factor)
        )
        n = sample.sums(women)
        figures |= sample.figures(name, means, n, _mark(n, False, _FEW_WOMEN))
    return figures


def _ratio(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.nan)


def _mark(n: np.ndarray, truncated: Any, few: tuple[int, int] = _FEW_YEARS) -> np.ndarray:
    """Counts are rounded first, as a report's are."""
    n, otherwise = np.round(n), np.where(truncated, Mark.TRUNCATED, Mark.OK)
    return np.where(n < few[1], Mark.TOO_THIN, np.where(n < few[0], Mark.THIN, otherwise))


def _dataset(
    rates: dict[str, np.ndarray],
    children: dict[str, np.ndarray],
    coords: dict[str, np.ndarray],
    windows: list[str] | None,
    edges: np.ndarray,
) -> xr.Dataset:
    """The arrays with their labels. The last axis of each is age, or has one entry."""
    axes: dict[str, Any] = coords | ({"window": windows} if windows else {}) | {"age": edges[:-1]}
    variables = {}
    for name, values in (rates | children).items():
        dims = [*coords, *(["window"] if windows and name in rates else [])]
        aged = name.startswith(("asfr", "ceb_by_age", "births", "exposure", "unweighted"))
        dims += ["age"] * aged
        variables[name] = dims, values.reshape([len(axes[dim]) for dim in dims])
    if (width := edges[1] - edges[0]) > 1:
        axes["age_width"] = "age", np.full(edges.size - 1, width)
    rows = [f"{a}-{b - 1}" if width > 1 else str(a) for a, b in itertools.pairwise(edges)]
    texts = [_printed(rates, name) for name in ("asfr", "tfr", "gfr")]
    means = {"CEB": "ceb"} | ({f"CEB 40-{edges[-1] - 1}": "ceb_from_40"} if edges[-1] > 40 else {})
    texts += [
        np.broadcast_to(_printed(children, n)[:, None], texts[1].shape) for n in means.values()
    ]
    dims = variables["tfr"][0]
    table = np.moveaxis(np.concatenate(texts, axis=-1), -1, 0)
    variables["table"] = ["row", *dims], table.reshape(-1, *variables["tfr"][1].shape)
    return xr.Dataset(
        variables, axes | {"row": [*rows, "TFR", "GFR", *means], "lexis": "period-age"}
    )


def _printed(figures: dict[str, np.ndarray], name: str) -> np.ndarray:
    per, form = (1000, ".0f") if name in ("asfr", "gfr") else (1, ".2f")
    values, marks = figures[name], figures[f"{name}_mark"]
    pairs = zip(values.ravel().tolist(), marks.ravel().tolist(), strict=True)
    return np.reshape([_FORMS[mark].format(f"{per * v:{form}}") for v, mark in pairs], values.shape)


def _labelled(result: xr.Dataset, settings: dict[str, Any]) -> xr.Dataset:
    for name, variable in result.variables.items():
        if name in result.coords:
            continue
        base, _, part = str(name).rpartition("_")
        if part in _PARTS:
            about = describe(base)
            words, units = _PARTS[part]
            units = "year" if part == "n" and base in ("asfr", "tfr", "gfr") else units
            attrs = {
                "long_name": words.format(about["long_name"]),
                "units": units or about["units"],
            }
        else:
            attrs = describe(str(name)) or _OTHERS[str(name)]
        if part == "mark":
            attrs = flag(result[name], flags=Mark, long_name=attrs["long_name"]).attrs
        elif "age" in variable.dims:
            attrs = attrs | {"lexis": "period-age"}
        variable.attrs = attrs | provenance(result)
    mark, seen = result.variables["tfr_mark"], result.variables["tfr_n"].values > 0
    status = np.select(
        [~seen, mark.values == Mark.NO_DATA, mark.values >= Mark.THIN, mark.values > Mark.OK],
        [Status.NO_DATA, Status.GAP_IN_DATA, Status.TOO_FEW_BIRTHS, Status.END_OF_SERIES],
        Status.OK,
    )
    result["status"] = flag(xr.DataArray(status, dims=mark.dims))
    return describe_coords(result.assign_attrs(storable(settings)))
