"""Reading progression schedules from a dataset, and changing them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.ages import fill_outer_ages, select_ages
from xfert.core.apply import apply, guard
from xfert.core.arguments import number
from xfert.core.dataset import last_parity_open, lexis_of, require_parities, require_single_years
from xfert.core.labels import collect, label, provenance
from xfert.core.prepare import prepare, tidy
from xfert.errors import FertError
from xfert.lexis.rates import variable
from xfert.lexis.shapes import in_periods
from xfert.models.feeney.from_rates import has_rates, progression_of
from xfert.schema import REPRODUCTIVE_AGES, Status

Setting = float | Sequence[float] | xr.DataArray

#: A schedule may stop being known from these intervals: age 45, and 11 years after a birth.
_LATE_AGE, _LATE_INTERVAL = 45, 11
#: More first births than this for each person born can only have been counted for each woman.
_MOST_FIRST_BIRTHS = 0.55


@dataclass(frozen=True)
class Schedules:
    """ψ over `parity` and `interval`, both from 0. Lotka's model is the case of one order."""

    psi: xr.DataArray
    open_last: bool
    by_order: bool
    #: The name of the variable that they came from.
    origin: str


def feeney_schedules(
    ds: xr.Dataset, sex_ratio: float = 1.05, survival: float | xr.DataArray | None = None
) -> Schedules:
    """The dataset's `progression` on every interval from 0, or else that of its rates by order."""
    origin = "progression"
    if "progression" in ds and "interval" in ds["progression"].dims:
        refuse_survival(survival, origin)
        psi = guard(ds["progression"])
    elif has_rates(ds):
        alive = 1.0 if survival is None else survival
        alive = number("survival", alive, 0, 1, hint="It is of the girls who live to childbearing.")
        psi, origin = progression_of(ds, girls_share(sex_ratio) * alive), "asfr_by_order"
    else:
        raise FertError(
            "Feeney's model needs 'progression', over 'parity' and 'interval', but the dataset "
            f"has {list(ds.data_vars)}. Estimate it from birth histories, add rates by order, or "
            "use method='lotka' with rates by age."
        )
    require_parities(psi, "Feeney's model")
    open_last = last_parity_open(psi)
    if open_last and psi.sizes["parity"] == 1:
        raise FertError("Parity 0 cannot be the open class, because its interval is an age.")
    return Schedules(_from_zero(psi, "interval"), open_last, True, origin)


def lotka_schedules(
    ds: xr.Dataset, sex_ratio: float, survival: float | xr.DataArray | None
) -> Schedules:
    """The net maternity function: `maternity` if the dataset has it, or else made from rates."""
    origin = "maternity" if "maternity" in ds else "asfr"
    if origin == "maternity":
        refuse_survival(survival, origin)
        if "age" not in ds["maternity"].dims:
            raise FertError("'maternity' needs a dimension 'age', the age reached in the year.")
        require_single_years(ds, "Lotka's model", periods=False)
        phi = guard(ds["maternity"])
    else:
        phi = _net_maternity(ds, girls_share(sex_ratio), 1.0 if survival is None else survival)
    attached = [name for name, c in phi.coords.items() if name != "age" and "age" in c.dims]
    phi = phi.drop_vars([*attached, "parity", "order", "parity_open"], errors="ignore")
    psi = _from_zero(phi, "age").rename(age="interval").expand_dims("parity")
    return Schedules(psi, False, False, origin)


def refuse_survival(survival: object, origin: str) -> None:
    """Deaths must not be counted twice."""
    if survival is not None:
        raise FertError(
            f"{origin!r} is counted for each person born, so it allows for deaths already. "
            "survival= goes with rates by age."
        )


def girls_share(sex_ratio: float) -> float:
    """The share of girls among births."""
    number("sex_ratio", sex_ratio, 0.5, 2, hint="It is boys born for each girl, such as 1.05.")
    return 1 / (1 + sex_ratio)


def settle(psi: np.ndarray, open_last: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Schedules (batch, parity, interval) without NaN, whether each is usable, and its status.

    Unknown values count as zero outside ages 15-49 at parity 0, and from where a schedule stops
    being known if that is late enough. A schedule that cannot be used comes back as zeros.
    """
    unknown, interval = np.isnan(psi), np.arange(psi.shape[-1])
    empty = unknown.all(axis=(1, 2))
    unknown[:, 0] &= (interval >= REPRODUCTIVE_AGES[0]) & (interval <= REPRODUCTIVE_AGES[1])
    late = interval >= np.where(np.arange(psi.shape[1]) == 0, _LATE_AGE, _LATE_INTERVAL)[:, None]
    gap = (unknown & ~late).any(axis=(1, 2))
    psi = np.nan_to_num(psi)
    ratios = psi.sum(axis=-1)
    endless = open_last & (ratios[:, -1] >= 1)
    barren = ~psi[:, 0, 1:].any(axis=-1)
    impossible = endless | (psi[:, 0, 0] > 0)
    per_woman = (ratios[:, 0] > _MOST_FIRST_BIRTHS) & (psi.shape[1] > 1)
    status = np.select(
        [empty, gap, impossible, barren, per_woman, unknown.any(axis=(1, 2))],
        [
            Status.NO_DATA,
            Status.GAP_IN_DATA,
            Status.INCONSISTENT_DATA,
            Status.TOO_FEW_BIRTHS,
            Status.INCONSISTENT_DATA,
            Status.LATE_AGES_UNKNOWN,
        ],
    ).astype(np.int8)
    usable = ~(empty | gap | impossible)
    return psi * usable[:, None, None], usable, status


def later_longer_fewer(
    ds: xr.Dataset, *, later: Setting = 0.0, longer: Setting = 1.0, fewer: Setting = 1.0
) -> xr.Dataset:
    """Change the progression schedules for a scenario, as in Feeney (1983).

    Each interval's births are taken to be spread evenly over the year around it, so moving them
    keeps every progression ratio. A setting can be a DataArray, over `scenario` for example.

    Parameters
    ----------
    ds
        A dataset with `progression`, or with the rates by order that give it. Its variables that
        do not lie along `interval` are kept.
    later
        Years by which first births are put off. It can be a fraction, or negative.
    longer
        The factor that stretches the intervals between births.
    fewer
        The factor on the progression ratios of mothers. As a sequence, or over `parity`, it
        gives one factor for each parity from 0, and so can change childlessness too.

    Returns
    -------
    xarray.Dataset
        `ds` with the new `progression`, and without `maternity`, which would no longer match it.
        The old one is kept as `past_progression`, so that `project_births` applies the change only
        to those who have not yet progressed.

    Examples
    --------
    >>> import xfert
    >>> policy = xfert.example("feeney").fert.later_longer_fewer(later=3, longer=1.5, fewer=0.8)
    >>> round(float(policy.fert.stable_population().nrr), 2)
    0.9
    """
    ds = tidy(ds)
    psi = feeney_schedules(ds).psi
    mothers = psi["parity"] > 0
    shift = _setting("later", later, psi, lowest=-REPRODUCTIVE_AGES[0] + 5)
    stretch = _setting("longer", longer, psi, lowest=0.1)
    scale = _setting("fewer", fewer, psi, lowest=0)
    shift, stretch = shift.where(~mothers, 0.0), stretch.where(mothers, 1.0)
    scale = scale if "parity" in scale.dims else scale.where(mothers, 1.0)
    reach = (psi.sizes["interval"] - 0.5) * stretch + shift
    size = max(math.ceil(float(reach.max()) + 0.5), psi.sizes["interval"])
    (moved,) = apply(
        _move,
        [(psi, ["parity", "interval"]), *((x, ["parity"]) for x in (shift, stretch, scale))],
        [["parity", "interval"]],
        sizes={"interval": size},
        size=size,
    )
    given = {"later": later, "longer": longer, "fewer": fewer}
    settings = {name: np.ravel(value).astype(float) for name, value in given.items()}
    moved = label(
        moved.assign_coords(interval=np.arange(size)),
        "progression",
        ds,
        **provenance(psi),
        **settings,
    )
    past = past_schedules(ds, psi).reindex(interval=np.arange(size), fill_value=0.0)
    rest = ds.drop_dims("interval", errors="ignore").drop_vars("maternity", errors="ignore")
    return rest.assign(collect(moved, label(past, "past_progression", psi)))


def past_schedules(ds: xr.Dataset, psi: xr.DataArray) -> xr.DataArray:
    """The schedules that held until now: `past_progression` if there is one, and else `psi`."""
    return (
        _from_zero(guard(ds["past_progression"]), "interval") if "past_progression" in ds else psi
    )


def _setting(name: str, value: Setting, psi: xr.DataArray, lowest: float) -> xr.DataArray:
    parity = psi["parity"].values
    if not isinstance(value, xr.DataArray):
        plain = np.asarray(value)
        if plain.shape not in ((), parity.shape) or (plain.ndim and name == "later"):
            per_parity = "" if name == "later" else f"one for each of the {parity.size} parities, "
            raise FertError(f"{name} must be a number, {per_parity}or a DataArray, not {value!r}.")
        value = xr.DataArray(plain, dims=["parity"] * plain.ndim)
    if value.dtype.kind not in "iuf" or not ((value >= lowest) & (value <= 50)).all():
        raise FertError(f"{name} must hold numbers from {lowest} to 50, not {value.values}.")
    if "parity" in value.dims and not np.array_equal(value["parity"], parity):
        raise FertError(f"{name} must have a value for each parity from 0 to {parity[-1]}.")
    return value.astype(float).compute()


def _move(
    psi: np.ndarray, shift: np.ndarray, stretch: np.ndarray, scale: np.ndarray, *, size: int
) -> np.ndarray:
    """Read the cumulated schedule where the edges of the new intervals came from."""
    known, usable, _ = settle(psi, open_last=False)
    edges = (np.arange(size) + 0.5 - shift[..., None]) / stretch[..., None]
    # Interval 0 is only half a year wide, because no interval is negative.
    place = np.where(edges < 0.5, 2 * edges, edges + 0.5).clip(0, psi.shape[-1])
    cell = np.minimum(place.astype(np.int64), psi.shape[-1] - 1)
    after = np.take_along_axis(known.cumsum(axis=-1), cell, axis=-1)
    reached = after - (cell + 1 - place) * np.take_along_axis(known, cell, axis=-1)
    moved = np.diff(reached, axis=-1, prepend=0.0)
    moved[moved < 1e-15] = 0.0  # rounding, which would lengthen the history that is needed
    return np.where(usable[:, None, None], moved * scale[..., None], np.nan)


def _from_zero(array: xr.DataArray, dim: str) -> xr.DataArray:
    labels = array[dim].values
    if labels[0] < 0 or (np.diff(labels) != 1).any():
        raise FertError(
            f"{dim!r} must run in single years, from 0 or later, with none left out. Reindex "
            "it, with 0 where there are no births."
        )
    array = array.drop_vars("lexis", errors="ignore").astype(np.float64)
    return array.reindex({dim: np.arange(labels[-1] + 1)}, fill_value=0.0)


def _net_maternity(ds: xr.Dataset, girls: float, survival: float | xr.DataArray) -> xr.DataArray:
    """Births by age reached for each person born. A completed age lies in two ages reached."""
    data = in_periods(prepare(ds))
    require_single_years(data, "Lotka's model", periods=False)
    if "parity" in data.coords and "parity" not in data.dims:
        raise FertError("Lotka's model needs all births, but one birth order is selected.")
    rate = fill_outer_ages(select_ages(variable(data, "asfr", "Lotka's model"), None))
    alive = xr.DataArray(survival)
    if "age" in alive.dims:
        alive = alive.reindex(age=rate["age"].values)
    if alive.dtype.kind not in "iuf" or not ((alive >= 0) & (alive <= 1)).all():
        raise FertError("survival must be a share from 0 to 1, for every age of the rates.")
    with xr.set_options(arithmetic_join="left"):
        phi = rate * alive * girls
    if lexis_of(data) == "period-cohort":
        return phi
    age = np.arange(phi["age"].values[0], phi["age"].values[-1] + 2)
    phi = phi.drop_vars(["age_open", "age_width"], errors="ignore").reindex(age=age, fill_value=0.0)
    return (phi + phi.shift(age=1, fill_value=0.0)) / 2
