"""The time since the last birth, inferred from each cohort's births by order."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xfert.core.ages import is_reproductive, lag_of
from xfert.core.apply import apply, guard, ratio
from xfert.core.arguments import match
from xfert.core.assemble import put
from xfert.core.dataset import last_parity_open, lexis_of, time_of
from xfert.core.labels import add_estimate, derived_by, label, provenance, stamp
from xfert.core.prepare import prepare, tidy
from xfert.errors import FertError
from xfert.kernels.durations import follow
from xfert.lexis.rates import find, stored_cells, variable
from xfert.lexis.shapes import to_lexis
from xfert.lexis.shear import shear
from xfert.measures.increments import as_float
from xfert.measures.parity_exposure import can_estimate, has_counts, parity_exposure

Profile = Sequence[float] | xr.DataArray | xr.Dataset | None
Input = tuple[xr.DataArray, list[str]]

PROFILE = "duration_profile"
INFERRED = "durations inferred from each cohort's births by order"
_PURPOSE = "Inferring durations"
_YEARLY, _CELL = ["period", "age", "parity"], ["age", "parity", "duration"]

#: The profiles that a fit starts from: to the second birth, and to later ones, of which more are
#: twins. Their shape was chosen for its forecasts of HFD's cohort rates up to 2011.
_STANDARD = np.array(
    [
        [0.03, 0.5, 1, 0.8, 0.5, 0.33, 0.22, 0.16, 0.12, 0.1, 0.07],
        [0.2, 0.8, 1, 0.85, 0.65, 0.5, 0.35, 0.25, 0.2, 0.15, 0.06],
    ]
)
#: What a fit adds to the log of a profile, or takes from it, to make intervals longer or shorter.
_LONGER = np.interp(range(11), [0, 1, 2, 3, 5], [-0.6, -0.8, 0, 0.5, 0.9])
#: One unit of it must explain this share of the yearly changes to be worth its cost.
_PENALTY = 0.25
_FIT_YEARS, _FIT_AGES, _STEP = 30, (14, 40), 0.1


class Durations(NamedTuple):
    """One population's mothers by duration. All but the last two are by (year, *`_CELL`)."""

    #: Each duration's share of the parity's exposure, and its intensity over the parity's.
    exposure: np.ndarray
    relative: np.ndarray
    #: The share of the cohort at each parity and completed duration, as the cell ends.
    women: np.ndarray
    profile: np.ndarray
    #: The population's place in its batch, and the years that it has rates for.
    where: tuple[int, slice]


def infer_durations(ds: xr.Dataset, *, profile: Profile = None) -> xr.Dataset:
    """Divide each parity's women, births and intensities by the time since the last birth.

    The women at parity j and duration d are the cohort's earlier births of order j that have not
    gone on. Their intensity is m(x, t) g(d). Along each cohort, a cell's births of order j enter
    at d = 0, and those of order j + 1 leave in proportion to exposure × g, which settles m. Summed
    over duration, the result is that of `parity_exposure`, so observed rates come back exactly.

    Parameters
    ----------
    ds
        Rates or births by order for consecutive years, in any Lexis shape. Durations that it has
        are replaced. For a short series, call ``parity_exposure(assume_start=True)`` first.
    profile
        g, on any scale, by completed years from 0 with an open last class: a sequence, or a
        DataArray over `duration` and optionally `parity` and populations. Counts by duration, as
        ``h.fert.tabulate()`` gives them, supply their own. By default it is fitted to each
        population's last 30 years, and drawn towards a standard where they say little.

    Returns
    -------
    xarray.Dataset
        `ds` with `exposure_by_parity`, `intensity`, `women` and any `births_by_order` by
        `duration`, and g as `duration_profile`. Without counts, they are for one woman at each
        age. The attribute `estimated` says that they are inferred.

    Examples
    --------
    >>> import xfert
    >>> rates = xfert.example()[["asfr_by_order"]].sel(country="Sim-West")
    >>> rates.fert.infer_durations().intensity.dims
    ('period', 'age', 'parity', 'duration')
    """
    ds = without_durations(prepare(ds))
    variable(ds, "asfr_by_order", _PURPOSE, check=False)
    full = parity_exposure(ds)
    cells = to_lexis(full, "period-age") if lexis_of(full) == "triangle" else full
    inputs, settings = history_of(cells, profile)
    size = inputs[-1][0].sizes["profile duration"]
    *arrays, fitted = apply(
        _infer, inputs, [["period", *_CELL]] * 3 + [_CELL[1:]], sizes={"duration": size}, **settings
    )
    lived, relative, women = (
        _like(array, cells, lag=1 if name == "women" else lag_of(lexis_of(cells)))
        for name, array in zip(Durations._fields, arrays, strict=False)
    )
    exposure = variable(full, "exposure_by_parity")
    results = {
        "exposure_by_parity": exposure * lived,
        "intensity": variable(full, "intensity") * relative,
        "women": _counted(women, cells),
    }
    if has_counts(full):
        results["births_by_order"] = variable(full, "births_by_order") * (lived * relative)
    origin = add_estimate(provenance(exposure), INFERRED, "infer_durations")
    order = [*exposure.dims, ...]
    results = {
        name: label(array.transpose(*order, missing_dims="ignore"), name, **origin)
        for name, array in results.items()
    }
    results[PROFILE] = label(fitted.where(fitted["parity"] > 0), PROFILE, **origin)
    result = put(full, results).assign_coords(duration=np.arange(size))
    result.attrs = add_estimate(result.attrs, INFERRED, "infer_durations")
    return stamp(result, lexis_of(full))


def without_durations(ds: xr.Dataset) -> xr.Dataset:
    """Prepared data summed over duration, less the women that `infer_durations` made up."""
    if "duration" not in ds.dims:
        return ds
    if "women" in ds and derived_by(ds["women"], "infer_durations"):
        ds = ds.drop_vars("women")
    return put(ds.drop_dims("duration"), stored_cells(ds, _PURPOSE))


def with_own_profile(ds: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray | None]:
    """A series that `infer_durations` made, as it was before, and its profile. Other data stay."""
    if PROFILE not in ds or not can_estimate(ds):
        return ds, None
    return without_durations(ds), ds[PROFILE]


def history_of(cells: xr.Dataset, profile: Profile) -> tuple[list[Input], dict[str, Any]]:
    """The arrays and the settings for `each_population`, from data with exposure by parity."""
    if not can_estimate(cells) or cells.sizes["parity"] < 2:
        raise FertError(
            f"{_PURPOSE} needs each cohort's earlier births: rates of every order from the first, "
            "by single years of age from 16 or younger, for a series of single years. Add those, "
            "or tabulate birth histories."
        )
    rate, exposure = (as_float(variable(cells, n)) for n in ("asfr_by_order", "exposure_by_parity"))
    everyone = find(cells, "exposure", check=False)
    share = exposure if everyone is None else ratio(exposure, everyone)
    arrays = [array.reset_coords(drop=True) for array in (rate, share)]
    if time_of(cells) == "cohort":
        arrays = [a if "cohort" in a.dims else a.expand_dims("cohort") for a in arrays]
        arrays = [shear(array, "period", lag=lag_of(lexis_of(cells))) for array in arrays]
    settings = {
        "years": arrays[0]["period"].values,
        "age": rate["age"].values,
        "lexis": lexis_of(cells),
        "open_last": last_parity_open(cells),
    }
    given = _given(profile, rate), ["parity", "profile duration"]
    return [*((array, _YEARLY) for array in arrays), given], settings


def _given(profile: Profile, rate: xr.DataArray) -> xr.DataArray:
    """The caller's profile on the parities of `rate`. It is NaN where one is to be fitted."""
    wanted = (
        "profile must be numbers by completed years since the last birth, from 0: a sequence, a "
        "DataArray over 'duration', or counts by duration from h.fert.tabulate()."
    )
    array: Any = np.full(_STANDARD.shape[1], np.nan) if profile is None else profile
    if isinstance(array, xr.Dataset):
        array = _measured(array, rate)
    elif not isinstance(array, xr.DataArray):
        if np.ndim(array) != 1:
            raise FertError(wanted)
        array = xr.DataArray(array, [("duration", np.arange(len(array)))])
    if array.dtype.kind not in "iuf" or array.sizes.get("duration", 0) < 2:
        raise FertError(wanted)
    array = array.assign_coords(duration=array["duration"].values)
    array = guard(tidy(array.astype(float).to_dataset(name="profile"))["profile"])
    if array["duration"][-1] != array.sizes["duration"] - 1 or array["duration"][0] != 0:
        raise FertError(f"{wanted} Its durations have a hole, or start late.")
    array = array.squeeze([d for d in ("period", "cohort") if array.sizes.get(d) == 1])
    if unused := {"period", "cohort", "age", "triangle"} & set(array.dims):
        raise FertError(f"profile cannot vary by {min(unused)}. Select one, or average them.")
    array = match("profile", array.reset_coords(drop=True), rate, optional=True)
    parity = rate["parity"].values
    if "parity" in array.dims:  # the last stands for all higher ones
        array = array.reindex(parity=parity, method="ffill")
    else:
        array = array.expand_dims(parity=parity)
    return array.drop_vars("duration").rename(duration="profile duration")


def _measured(counts: xr.Dataset, rate: xr.DataArray) -> xr.DataArray:
    """The profile of counts by duration, net of age. Groups that `rate` lacks are pooled."""
    counts = prepare(counts)
    pair = [find(counts, name, duration=True) for name in ("births_by_order", "exposure_by_parity")]
    if lexis_of(counts) == "period-cohort" or any(
        a is None or "duration" not in a.dims for a in pair
    ):
        raise FertError(
            "A Dataset as profile needs births and exposure by completed duration. Make them "
            "with h.fert.tabulate(), in any Lexis shape but 'period-cohort'."
        )
    kept = {*_CELL, *rate.dims} - {"period", "cohort"}
    inputs = [(a.sum([d for d in a.dims if d not in kept]), _CELL) for a in pair if a is not None]
    return apply(_net_of_age, inputs, [_CELL[1:]])[0]


def _net_of_age(births: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """g in the Poisson model m(x) g(d), by proportional fitting. Three births' weight of the
    lower parities' profile steadies each duration."""
    profile = np.ones((len(births), *births.shape[2:]))
    for j in range(1, births.shape[2]):
        top, bottom = births[:, :, j], exposure[:, :, j]
        weight = np.where(births[:, :, j].any(axis=(1, 2)), 3.0 if j > 1 else 1e-9, 1.0)[:, None]
        g = before = profile[:, j - 1]
        for _ in range(30):
            m = top.sum(axis=2) / np.maximum((bottom * g[:, None]).sum(axis=2), 1e-300)
            expected = (bottom * m[..., None]).sum(axis=1)
            g = (top.sum(axis=1) + weight) / (expected + weight / np.maximum(before, 1e-9))
        profile[:, j] = g
    return profile


def each_population(
    rates: np.ndarray,
    shares: np.ndarray,
    given: np.ndarray,
    *,
    years: np.ndarray,
    age: np.ndarray,
    lexis: str,
    open_last: bool,
) -> Iterator[Durations]:
    """The durations of each population that has rates. The arguments are `history_of`'s."""
    needed = is_reproductive(age)
    for i, known in enumerate(~np.isnan(rates[:, :, needed, 0]).all(axis=2)):
        if not known.any():
            continue
        span = slice(known.argmax(), known.size - known[::-1].argmax())
        # Years that the labels skip are a gap like any other.
        at = years[span] - years[span][0]
        f, w = np.full((2, at[-1] + 1, *rates.shape[2:]), np.nan)
        at = slice(None) if at.size == len(f) else at
        f[at], w[at] = rates[i, span], shares[i, span]
        f[:, ~needed] = np.nan_to_num(f[:, ~needed])
        g = _profile(given[i], f, w, age, open_last)
        lived, women = (a[0, at] for a in follow(f, w, _by_reached(g)[None], open_last))
        if lexis == "period-cohort":  # durations stay as reached, and the last two classes join
            risk = _join_last(lived * _by_reached(g))
            lived = _join_last(lived)
            own = np.where(lived > 0, risk / np.maximum(lived, 1e-300), _by_reached(g)[:, :-1])
        else:  # half of the year is lived before the anniversary, and half after it
            lived[..., 1:-1] /= 2
            lived, own = lived[..., :-1] + lived[..., 1:], g
        relative = own / (lived * own).sum(axis=-1, keepdims=True)
        leaving = f[at] * (np.arange(f.shape[2]) < f.shape[2] - open_last)
        closing = w[at] - leaving / 2
        closing[..., 1:] += leaving[..., :-1] / 2
        women = women[..., :-1] * closing.clip(min=0)[..., None]
        yield Durations(lived, relative, women, g, (i, span))


def _by_reached(g: np.ndarray) -> np.ndarray:
    """The profile for arrivals, and for a year that begins at each completed duration."""
    return np.concatenate([g[..., :1], (g[..., :-1] + g[..., 1:]) / 2, g[..., -1:]], axis=-1)


def _join_last(values: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, np.arange(values.shape[-1] - 1), axis=-1)


def _profile(
    given: np.ndarray, f: np.ndarray, w: np.ndarray, age: np.ndarray, open_last: bool
) -> np.ndarray:
    """g by parity and duration, with a peak of 1."""
    g, unknown = given.copy(), np.isnan(given[1:])
    if unknown.all() and g.shape[1] == _STANDARD.shape[1]:
        ages = (age >= _FIT_AGES[0]) & (age <= _FIT_AGES[1])
        g = _fit(f[-_FIT_YEARS:, ages], w[-_FIT_YEARS:, ages], open_last)
    elif unknown.any() or not g[1:].any(axis=1).all():
        raise FertError(
            "profile must have a value for every duration, and one above 0, at each parity from "
            "1. Fill it in, or leave profile out to have it fitted."
        )
    g[0] = 1.0
    # Births that come before anyone is at risk, such as twins, need somewhere to come from.
    return np.maximum(g / g.max(axis=1, keepdims=True), 1e-3)


def _fit(f: np.ndarray, w: np.ndarray, open_last: bool) -> np.ndarray:
    """The profile under which m changes least from year to year, beyond what a trend at each age
    and the change in first births explain. It takes one penalised Gauss-Newton step."""
    standard = _STANDARD[(np.arange(f.shape[2]) > 1).astype(int)]
    trials = _by_reached(standard * np.exp(np.outer([0, _STEP], _LONGER))[:, None])
    trials[:, 0] = 1.0
    risk = np.einsum("btxjd,bjd->btxj", follow(f, w, trials, open_last)[0], trials)
    with np.errstate(all="ignore"):
        change = np.diff(np.log(f / (w * risk)), axis=1)
        weight = f[1:] * f[:-1] / (f[1:] + f[:-1])  # the inverse of a Poisson variance
    usable = np.isfinite(change).all(axis=0)
    change, weight = np.where(usable, change, 0.0), np.where(usable, weight, 0.0)
    first, total = change[0, ..., :1], weight[..., :1].sum(axis=1, keepdims=True)
    of_year = (first * weight[..., :1]).sum(axis=1, keepdims=True) / np.maximum(total, 1e-300)
    trends = np.vander(np.linspace(-1, 1, f.shape[1]), 3).T[..., None]
    terms = np.array(np.broadcast_arrays((change[1] - change[0]) / _STEP, first, of_year, *trends))
    penalty = np.where(np.arange(len(terms)) == 0, _PENALTY, 1e-7)
    spread = (weight * change[0] ** 2).sum(axis=(0, 1)) + 1e-9
    normal = np.einsum("atxj,btxj->jab", terms * weight, terms)
    slope = np.einsum("atxj,txj->ja", terms, weight * change[0])
    step = np.linalg.solve(normal + spread[:, None, None] * np.diag(penalty), -slope[..., None])
    return standard * np.exp(step[:, 0] * _LONGER)


def on_new_year(women: np.ndarray, lexis: str) -> np.ndarray:
    """The `women` of `Durations` by completed age on the 1 January that follows the cell's start.

    A square's diagonal ends at a birthday, so two of them meet in each age. A cohort-age cell has
    that day in its middle, and is not for this function.
    """
    if lexis == "period-cohort":
        return women
    younger = np.concatenate([women[..., :1, :, :], women[..., :-1, :, :]], axis=-3)
    return (women + younger) / 2


def _infer(
    rates: np.ndarray, shares: np.ndarray, given: np.ndarray, **settings: Any
) -> tuple[np.ndarray, ...]:
    lived, relative, women = np.full((3, *rates.shape, given.shape[-1]), np.nan)
    profile, lexis = np.full(given.shape, np.nan), settings["lexis"]
    for one in each_population(rates, shares, given, **settings):
        lived[one.where], relative[one.where] = one.exposure, one.relative
        profile[one.where[0]] = one.profile
        if lexis == "cohort-age":
            women[one.where] = one.exposure * shares[one.where][..., None]
        else:
            women[one.where] = on_new_year(one.women, lexis)
    women[np.isnan(shares)] = np.nan
    if lexis != "cohort-age":  # a year's last day is the next year's first
        women[:, 1:] = women[:, :-1].copy()
        women[:, np.diff(settings["years"], prepend=-1) != 1] = np.nan
    return lived, relative, women, profile


def _like(array: xr.DataArray, cells: xr.Dataset, lag: int) -> xr.DataArray:
    """A result of `_infer` in the layout of `cells`."""
    if time_of(cells) == "period":
        return array
    array = shear(array, "cohort", np.atleast_1d(cells["cohort"].values), lag=lag)
    return array if "cohort" in cells.dims else array.squeeze("cohort")


def _counted(shares: xr.DataArray, cells: xr.Dataset) -> xr.DataArray:
    """Women on 1 January, from their shares: the data's own, or as many as the exposure implies."""
    if "women" in cells:
        women = guard(cells["women"])
        within = ["duration"] if "parity" in women.dims else ["parity", "duration"]
        return women * ratio(shares, shares.sum(within, skipna=False))
    size = find(cells, "exposure")
    if size is None:
        return shares
    if lexis_of(cells) == "cohort-age":
        return shares * size
    # The same women in the year before, and in this one, by the age that they then have.
    reached = lexis_of(cells) == "period-cohort"
    before = size.shift(period=1) if time_of(cells) == "period" else size
    after = size.shift(age=-1) if reached else size
    if time_of(cells) == "cohort" and not reached:
        after = size.shift(cohort=-1)
    return shares * (before + after.fillna(before)) / 2
