"""Birth histories simulated from intensities."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfert.core.ages import reproductive_ages, require_early_start
from xfert.core.arguments import number, whole
from xfert.core.dataset import lexis_of, population_dims, require_parities, time_of, widths
from xfert.core.histories import make_histories, months_from_years
from xfert.core.limits import LABELS
from xfert.core.prepare import prepare
from xfert.errors import FertError, choose
from xfert.kernels import simulate as kernels
from xfert.lexis.rates import holds_all_orders, variable
from xfert.measures.increments import LATE_AGE
from xfert.schema import COORDINATES, REPRODUCTIVE_AGES, TRIANGLES

_MOST_BIRTHS, _MOST_WOMEN = 48, 20_000_000
#: Women are simulated this many at a time, so that room for `_MOST_BIRTHS` each stays small.
_BLOCK = 2**15
#: The date of interview for intensities that belong to no year.
_ANY_YEAR = 2020


def simulate_histories(
    ds: xr.Dataset,
    *,
    size: int = 10_000,
    seed: int = 0,
    interview: float | None = None,
    born: tuple[int, int] | None = None,
    twins: float = 0.0,
    precision: str = "exact",
) -> xr.Dataset:
    """Simulate birth histories, in the layout that `read_histories` gives.

    Births are drawn in continuous time, with the intensity constant within each cell of the
    dataset's Lexis shape, so `tabulate` in that shape gives the intensities back. The first and
    the last period or cohort stand for all earlier and later ones. Nobody dies or migrates.

    Parameters
    ----------
    ds
        `intensity`, or the counts behind it, by age and parity, and optionally by duration and by
        period or cohort. The last parity goes on for ever unless `parity_open` says that it is
        closed. Any other dimension, such as `country`, becomes a column. Lazy data are computed.
    size
        How many women to simulate for each population.
    seed
        With a population's labels, it fixes that population's histories.
    interview
        The end of observation, in decimal years: 2020.0 is the start of 2020. By default, the end
        of the last period or of the last cohort's ages, and 2020.0 if there is neither.
    born
        The first and the last year of birth, over which women are spread evenly. By default, the
        dataset's cohorts, or else the women who are aged 15-49 at interview.
    twins
        The share of deliveries that are twins. They come on top of the intensities.
    precision
        ``"month"`` keeps only the month of each date, as most surveys do.

    Returns
    -------
    xarray.Dataset
        One row a `woman`, with `born`, `interview` and `child_born`, marked as simulated.

    Examples
    --------
    >>> import xfert
    >>> h = xfert.example().sel(country="Sim-North").fert.simulate_histories(size=500, seed=1)
    >>> h.sizes["woman"], h.child_born.dims
    (500, ('woman', 'birth'))
    """
    ds = prepare(ds)
    choose("precision", precision, ("exact", "month"))
    _check_options(size, seed, twins)
    intensity = variable(ds, "intensity", "Simulating histories", duration=True).compute()
    require_parities(intensity, "Simulating histories")
    require_early_start(intensity, "Simulated histories")
    populations = math.prod(intensity.sizes[dim] for dim in population_dims(intensity))
    if int(size) * populations > _MOST_WOMEN:
        raise FertError(
            f"size={size:,} in each of {populations:,} populations is above the limit of "
            f"{_MOST_WOMEN:,} women in all. Simulate fewer at a time, with other seeds."
        )
    grid = _Grid.of(intensity)
    end = _interview(intensity, interview)
    first, last = _birth_dates(intensity, born, end)
    labels = _population_labels(intensity)
    women, births = [], []
    for i, cells in enumerate(grid.populations):
        names = sorted(str(values[i]) for values in labels.values())
        rng = np.random.default_rng([seed, *(zlib.crc32(name.encode()) for name in names)])
        women.append(rng.uniform(first, last, size))
        births += grid.draw(cells, women[-1], end, float(twins), rng, ", ".join(names))
    width = max(block.shape[1] for block in births)
    padded = [np.pad(b, ((0, 0), (0, width - b.shape[1])), constant_values=np.nan) for b in births]
    dates = [months_from_years(d) for d in (np.concatenate(women), end, np.concatenate(padded))]
    histories = make_histories(
        *(np.floor(date) if precision == "month" else date for date in dates),
        precision=precision,
        attrs={"simulated": "birth histories drawn from intensities", "seed": seed, "twins": twins},
    )
    if grid.late_unknown:
        histories.attrs["assumed"] = f"unknown intensities from age {LATE_AGE} are zero"
    return histories.assign({name: ("woman", v.repeat(size)) for name, v in labels.items()})


@dataclass(frozen=True)
class _Grid:
    """Intensities as the kernel reads them, on single years of age and time."""

    #: Shape (population, time, age, triangle, parity, duration).
    populations: np.ndarray
    first_year: int
    first_age: int
    cells: int
    #: Whether unknown intensities at ages 45-49 were counted as zero.
    late_unknown: bool

    @classmethod
    def of(cls, intensity: xr.DataArray) -> "_Grid":
        time, shape = time_of(intensity) or "period", lexis_of(intensity)
        if "duration" in intensity.dims:
            duration = intensity["duration"].values
            if not np.array_equal(duration, np.arange(duration.size)):
                raise FertError("'duration' must run 0, 1, 2, ... in single years.")
        if shape == "triangle":
            intensity = intensity.sel(triangle=list(TRIANGLES))
        core = [time, "age", "triangle", "parity", "duration"]
        full = intensity.variable.set_dims([*population_dims(intensity), *core])
        values = full.values.astype(np.float64).reshape(-1, *full.shape[-5:])
        reproductive_age, late = reproductive_ages(intensity), intensity["age"].values >= LATE_AGE
        unknown = np.isnan(values) & _has_data(values)
        values = np.where(unknown & (late | ~reproductive_age)[:, None, None, None], 0.0, values)
        # The childless have no duration.
        unknown[..., 0, 1:] = False
        late_unknown = bool(unknown[:, :, reproductive_age & late].any())
        values = values.repeat(widths(intensity), axis=2)
        first_year = 0
        if time in intensity.dims:
            years, width = intensity[time].values, widths(intensity, time)
            if (years[:-1] + width[:-1] != years[1:]).any():
                raise FertError(
                    f"Simulating histories needs every {time} from the first to the last, but "
                    "some are left out. Interpolate them."
                )
            values, first_year = values.repeat(width, axis=1), int(years[0])
        if not holds_all_orders(intensity):
            values = np.concatenate([values, np.zeros_like(values[..., :1, :])], axis=-2)
        cells = kernels.BY_COHORT * (time == "cohort") + kernels.TRIANGLES * (shape == "triangle")
        cells += kernels.REACHED * (shape == "period-cohort")
        return cls(values, first_year, int(intensity["age"][0]), cells, late_unknown)

    def draw(
        self,
        values: np.ndarray,
        born: np.ndarray,
        end: float,
        twins: float,
        rng: np.random.Generator,
        name: str,
    ) -> list[np.ndarray]:
        """The births of one population's women, in blocks of (woman, birth)."""
        whose = f" for {name}" if name else ""
        known = np.flatnonzero(_has_data(values))
        if not known.size:
            raise FertError(f"There are no intensities{whose}. Select the populations with some.")
        values = np.ascontiguousarray(values[known[0] : known[-1] + 1])
        origin = (self.first_year + int(known[0]), self.first_age, self.cells)
        blocks, where = [], np.zeros(3, dtype=np.int64)
        for start in range(0, born.size, _BLOCK):
            block = born[start : start + _BLOCK]
            births = np.full((block.size, _MOST_BIRTHS), np.nan)
            outcome = kernels.draw_births(values, *origin, twins, block, end, rng, births, where)
            if outcome == kernels.UNKNOWN_CELL:
                raise FertError(
                    "The intensity{} is unknown in {}, at age {} and parity {}. Fill it in, or "
                    "choose other cohorts or an earlier interview.".format(whose, *where)
                )
            if outcome == kernels.TOO_MANY:
                raise FertError(
                    f"A woman had more than {_MOST_BIRTHS} births{whose}. Intensities must be "
                    "births per woman-year, not per 1,000."
                )
            blocks.append(births[:, : (~np.isnan(births)).any(axis=0).sum()].copy())
        return blocks


def _has_data(values: np.ndarray) -> np.ndarray:
    """Which periods or cohorts have any intensity."""
    return ~np.isnan(values).all(axis=(-4, -3, -2, -1), keepdims=True)


def _check_options(size: int, seed: int, twins: float) -> None:
    whole("size", size, 1, _MOST_WOMEN, hint="It is the number of women to simulate.")
    whole("seed", seed)
    number("twins", twins, 0, 1, hint="Give a share, such as 0.015.")


def _interview(intensity: xr.DataArray, interview: float | None) -> float:
    if interview is not None:
        hint = "Give a decimal year, such as 2020.5."
        return number("interview", interview, *LABELS["period"], hint=hint)
    time = time_of(intensity)
    if time is None:
        return float(_ANY_YEAR)
    end = np.max(intensity[time].values + widths(intensity, time))
    return float(end + (time == "cohort") * np.max(intensity["age"].values + widths(intensity)))


def _birth_dates(
    intensity: xr.DataArray, born: tuple[int, int] | None, end: float
) -> tuple[float, float]:
    """The span of the women's own dates of birth."""
    if born is None and time_of(intensity) != "cohort":
        return end - REPRODUCTIVE_AGES[1] - 1, end - REPRODUCTIVE_AGES[0]
    pair = np.ravel(intensity["cohort"].values)[[0, -1]] if born is None else np.asarray(born)
    low = LABELS["cohort"][0]
    if pair.shape != (2,) or pair.dtype.kind not in "iu" or not low <= pair[0] <= pair[1]:
        raise FertError(f"born must be (first, last), such as (1950, 1999), not {born!r}.")
    if pair[1] + 1 > end:
        raise FertError(
            f"Cohort {pair[1]} is not wholly born by the interview in {end:g}. Choose earlier "
            "cohorts or a later interview."
        )
    return float(pair[0]), float(pair[1] + 1)


def _population_labels(intensity: xr.DataArray) -> dict[str, np.ndarray]:
    """Every label that tells populations apart, with one value for each population."""
    sizes = {dim: intensity.sizes[dim] for dim in population_dims(intensity)}
    names = {*sizes, *(str(n) for n, c in intensity.coords.items() if set(c.dims) <= set(sizes))}
    return {
        name: intensity[name].variable.set_dims(sizes).values.ravel()
        for name in sorted(names - set(COORDINATES))
    }
