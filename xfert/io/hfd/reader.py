"""Choosing among the files of an HFD download, and naming the indicators in it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.dataset import parity_coords
from xfert.core.labels import describe, describe_coords, label
from xfert.errors import FertError, choose, warn
from xfert.io.hfd.files import BY_AGE, FIRST_ORDER, HfdFile, identify
from xfert.io.hfd.rows import Rows, parse
from xfert.io.hfd.schedules import (
    ORDERS,
    Grid,
    read_schedules,
    with_added_triangles,
    with_parity_exposure,
)
from xfert.io.sources import Paths, as_paths, find_sources, remember
from xfert.schema import SHAPES

_NAMES = {
    "tfr": "tfr",
    "ccf": "ccf",
    "mab": "mean_age",
    "cmab": "cohort_mean_age",
    "sdmab": "sd_age",
    "sdcmab": "cohort_sd_age",
    "adjtfr": "adjusted_tfr",
    "patfr": "patfr",
    "tmab": "table_mean_age",
    "cbr": "crude_birth_rate",
    "total": "total_births",
}

SOURCE = (
    "Human Fertility Database, Max Planck Institute for Demographic Research and Vienna "
    "Institute of Demography, humanfertility.org"
)

_PERIOD_SHAPES = ("triangle", "period-age", "period-cohort")


class Download:
    """The HFD files at some paths. Each is parsed once, and only if it is needed.

    Unless `strict`, every file is parsed, and its faults are left for `check` to report.
    """

    def __init__(
        self,
        path: Paths,
        countries: str | Sequence[str] | None = None,
        *,
        census: bool = False,
        mix_releases: bool = False,
        decimal: str | None = None,
        strict: bool = True,
    ) -> None:
        if decimal is not None:
            choose("decimal", decimal, (".", ","))
        self.faults: list[str] | None = None if strict else []
        paths = as_paths(path)
        self.place = ", ".join(map(str, paths))
        found = [file for file in self._each(identify, find_sources(paths)) if file]
        self.files = _by_estimate(found, census)
        if not self.files:
            kind = "census-based HFD files" if found else "HFD output files, such as asfrRR.txt,"
            raise FertError(f"There are no {kind} in {self.place}. Check the path.")
        wanted = [countries] if isinstance(countries, str) else countries
        if not (
            wanted is None
            or (isinstance(wanted, Iterable) and all(isinstance(c, str) for c in wanted))
        ):
            raise FertError(f'countries must be codes, such as ["SWE"], not {countries!r}.')
        self.wanted = None if wanted is None else list(dict.fromkeys(wanted))
        if self.wanted == []:
            raise FertError("countries is empty. Name some, or leave it out to read all.")
        self.mix_releases, self.decimal = mix_releases, decimal
        self._parsed: dict[HfdFile, Rows] = {}
        self._releases: dict[str, HfdFile] = {}
        if not strict:
            self._each(lambda file: self._parse([file]), self.files)
            self.files = [
                f for f in self.files if f in self._parsed or not self._is_wanted(f.country)
            ]

    def _each(self, step: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """The results of `step`. Unless strict, an item that fails is a fault, unless all do."""
        results = []
        for item in items:
            try:
                results.append(step(item))
            except FertError as error:
                if self.faults is None:
                    raise
                self.faults.append(str(error))
        if self.faults and not any(results):
            raise FertError("\n".join(self.faults))
        return results

    def shapes(self) -> list[str]:
        """The Lexis shapes in which there are files by age."""
        return [shape for shape in SHAPES if self._by_age(shape)]

    def read(self, lexis: str | None = None) -> xr.Dataset:
        """The data in one shape. Countries that lack it are reported."""
        if lexis is not None:
            choose("lexis", lexis, SHAPES)
        if self.shapes():
            lexis = lexis or self.default_shape()
            files = self._by_age(lexis)
        else:
            files = [file for file in self.files if lexis in (None, file.shape)]
        if not files:
            present = ", ".join(sorted({repr(file.shape) for file in self.files}))
            raise FertError(
                f"{self.place} has no files in the {lexis!r} Lexis shape, only {present}. Read one "
                f"of those, and convert it with ds.fert.to_lexis({lexis!r})."
            )
        parsed = self._parse([*files, *self._supplements(lexis)])
        countries = self._countries(parsed, lexis)
        parsed = [rows for rows in parsed if not set(rows.countries).isdisjoint(countries)]
        release = self._release(parsed, countries)
        ds = (
            _joined(parsed, countries, lexis)
            if self.shapes()
            else read_indicators(parsed, countries)
        )
        ours = all(rows.file.from_xfert for rows in parsed)
        if self.faults:
            ds.attrs["faults"] = "\n".join(dict.fromkeys(self.faults))
        source = f"{'Files written by xfert' if ours else SOURCE}; last modified {release}"
        return remember(ds, source, [file.source for file in self.files])

    def default_shape(self) -> str:
        """The period shape with the most countries, then years with birth order, then rates."""
        shapes = [shape for shape in _PERIOD_SHAPES if self._by_age(shape)]
        if len(shapes) < 2:
            return shapes[0] if shapes else "cohort-age"
        return max(
            shapes,
            key=lambda shape: (
                len(self._codes(shape)),
                self._years_by_order(shape),
                self._has_rates(shape),
            ),
        )

    def _codes(self, shape: str) -> set[str | None]:
        files = (*self._by_age(shape), *(self._supplements(shape) if shape == "period-age" else ()))
        return {file.country for file in files if self._is_wanted(file.country)}

    def _supplements(self, shape: str | None) -> list[HfdFile]:
        """Files of another shape that give, with nothing estimated, what this shape's lack."""
        own = self._by_age(shape) if shape else []
        codes = {file.country for file in own}
        if shape == "triangle" and any(file.kind == "expos" for file in own):
            squares = [f for f in self._by_age("period-age") if f.country in codes]
            if any(file.kind in ("exposRRpa", "pft") for file in squares):
                return [f for f in squares if f.kind in ("exposRRpa", "pft", "expos")]
        elif shape == "period-age" and own and None not in codes:
            triangles = [f for f in self._by_age("triangle") if f.kind in ("births", "expos")]
            return [f for f in triangles if f.country and f.country not in codes]
        return []

    def _by_age(self, shape: str) -> list[HfdFile]:
        return [file for file in self.files if file.shape == shape and file.kind in BY_AGE]

    def _has_rates(self, shape: str) -> bool:
        kinds = {file.kind for file in self._by_age(shape)}
        return bool(kinds & {"asfr", "cpfr", "pft"}) or {"births", "expos"} <= kinds

    def _years_by_order(self, shape: str) -> int:
        years: set[tuple[str, int]] = set()
        files = [f for f in self._by_age(shape) if f.by_order and f.kind != "exposRRpa"]
        for rows in self._parse(files):
            first = next(filter(FIRST_ORDER.fullmatch, rows.file.columns))
            keys = (rows.country * 10_000 + rows.time)[~np.isnan(rows.column(first))]
            for key in keys[np.diff(keys, prepend=-1) != 0].tolist():
                years.add((rows.countries[key // 10_000], key % 10_000))
        return sum(self._is_wanted(country) for country, _ in years)

    def _is_wanted(self, country: str | None) -> bool:
        return (
            country is None or self.wanted is None or country.upper() in map(str.upper, self.wanted)
        )

    def _parse(self, files: Sequence[HfdFile]) -> list[Rows]:
        files = [file for file in files if self._is_wanted(file.country)]
        for file in files:
            if file not in self._parsed:
                self._parsed[file] = parse(file, self.decimal, self.faults)
        return [self._parsed[file] for file in files]

    def _countries(self, parsed: Sequence[Rows], lexis: str | None) -> list[str]:
        present = {country.upper(): country for rows in parsed for country in rows.countries}
        elsewhere = {
            f.country for f in self.files if f.country and f.country.upper() not in present
        }
        if self.wanted is None:
            if elsewhere:
                warn(
                    f"{', '.join(sorted(elsewhere))}: left out, for lack of files in the {lexis!r} "
                    "Lexis shape. Read them apart, or choose another shape with lexis=."
                )
            return sorted(present.values())
        absent = [country for country in self.wanted if country.upper() not in present]
        if absent:
            shape = f" in the {lexis!r} Lexis shape" if lexis else ""
            raise FertError(
                f"{self.place} has no data{shape} for {', '.join(absent)}. Choose among: "
                f"{', '.join(sorted({*present.values(), *elsewhere}))}."
            )
        return list(dict.fromkeys(present[c.upper()] for c in self.wanted if c not in absent))

    def _release(self, parsed: Sequence[Rows], countries: Sequence[str]) -> str:
        """The dates of the files. One country's must agree, in all the shapes that are read."""
        dates: dict[str, set[str]] = {}
        for rows in parsed:
            for country in sorted(set(rows.countries) & set(countries)):
                file, first = rows.file, self._releases.setdefault(country, rows.file)
                if file.release != first.release and not self.mix_releases:
                    message = (
                        f"{country} comes in two releases: {first.source} ({first.release}) and "
                        f"{file.source} ({file.release}). HFD revises past years, so read one "
                        "release at a time, or pass mix_releases=True."
                    )
                    if self.faults is None:
                        raise FertError(message)
                    self.faults += [] if len(dates) > 1 else [message]
                dates.setdefault(file.release, set()).add(country)
        if len(dates) == 1:
            return next(iter(dates))
        return ", ".join(f"{date} ({' '.join(sorted(present))})" for date, present in dates.items())


def read_hfd(
    path: Paths,
    lexis: str | None = None,
    countries: str | Sequence[str] | None = None,
    *,
    census: bool = False,
    mix_releases: bool = False,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read output files of the Human Fertility Database, by country or for all countries.

    The rates of each country and year come from the most precise file that has all their ages:
    counts, rates, conditional rates with parity exposure, fertility tables, then differences of
    cumulative rates. `asfr_source` and `asfr_by_order_source` say which. Indicator files, such as
    tfrRR, are read when no file by age is given.

    Parameters
    ----------
    path
        A file, a folder, a zip archive, or a list of them.
    lexis
        The Lexis shape to read. By default, the period shape with the most countries, and
        then the most years with birth order, the finest first; or else cohort-age cells.
    countries
        HFD codes, such as ``["SWE", "USA"]``. By default, all.
    census
        Use the census-based parity files (mic, pftc, exposRRpac) in place of the ordinary ones.
    mix_releases
        Accept files of one country with different "Last modified" dates.
    decimal
        The decimal mark, ``"."`` or ``","``, of files saved again from a spreadsheet, if their
        numbers do not show it.

    Returns
    -------
    Dataset
        Counts and rates by `country`, `period` or `cohort`, `age` and `parity`.

    Examples
    --------
    >>> import tempfile, xfert
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = xfert.example()[["births", "exposure"]].fert.to_hfd(folder)
    ...     ds = xfert.read_hfd(folder, countries="SIM_WEST")
    >>> ds.lexis.item(), ds.asfr.dims
    ('period-age', ('country', 'period', 'age'))
    """
    download = Download(path, countries, census=census, mix_releases=mix_releases, decimal=decimal)
    return download.read(lexis)


def _joined(parsed: Sequence[Rows], countries: Sequence[str], lexis: str | None) -> xr.Dataset:
    """The files of the shape `lexis`, with their supplements."""
    own = [rows for rows in parsed if rows.file.shape == lexis]
    ds = read_schedules(own, countries) if own else xr.Dataset()
    if not (others := [rows for rows in parsed if rows.file.shape != lexis]):
        return ds
    more = read_schedules(others, countries)
    if lexis == "triangle":
        return with_parity_exposure(ds, more)
    return with_added_triangles(ds, more)


def _by_estimate(files: list[HfdFile], census: bool) -> list[HfdFile]:
    """Keep the census-based or the ordinary estimate of parity. Naming a file asks for it."""
    if not census and not any(file.census and file.source.named for file in files):
        return [file for file in files if not file.census]
    if not any(file.census for file in files):
        return []
    twinned = ("mi", "pft", "exposRRpa", "patfr", "pmab")
    return [file for file in files if file.census or file.kind not in twinned]


def read_indicators(files: Sequence[Rows], countries: Sequence[str]) -> xr.Dataset:
    """One dataset from indicator files. A name that ends in `_to_40` stops at the 40th birthday."""
    arrays: dict[str, xr.DataArray] = {}
    for kind, time, by_order in sorted(
        {(r.file.kind, r.file.time, r.file.by_order) for r in files}
    ):
        alike = [
            r
            for r in files
            if (r.file.kind, r.file.time, r.file.by_order) == (kind, time, by_order)
        ]
        grid = Grid(alike, countries)
        for name, (columns, attrs) in _contents(alike[0].file.columns).items():
            values = xr.DataArray(grid.gather(kind, columns), grid.axes, [*grid.axes, "parity"])
            if len(columns) == 1:
                values = values.squeeze("parity")
            else:
                values = values.assign_coords(parity=range(len(columns)))
            values = arrays[name].combine_first(values) if name in arrays else values
            arrays[name] = label(values, name, None, **attrs)
    aligned = xr.align(*arrays.values(), join="outer")
    ds = xr.Dataset(dict(zip(arrays, aligned, strict=True))).sel(country=list(countries))
    if "parity" in ds.dims:
        size = ds.sizes["parity"]
        ds = ds.assign_coords(parity_coords(size, open_last=size == len(ORDERS)))
    shapes = {rows.file.shape for rows in files}
    return describe_coords(ds.assign_coords(lexis=shapes.pop()) if len(shapes) == 1 else ds)


def _contents(columns: Sequence[str]) -> dict[str, tuple[list[str], dict[str, str]]]:
    """The variables in a file, each with its columns and its attributes."""
    ratios = [column for column in columns if column.startswith("ppr")]
    found: dict[str, tuple[list[str], dict[str, str]]] = {"ppr": (ratios, {})} if ratios else {}
    for stem, name in _NAMES.items():
        units, about = (describe(name)[key] for key in ("units", "long_name"))
        for column, prefix, suffix, note in (
            (stem, "b" if stem == "total" else stem, "", ""),
            (f"{stem}40", f"{stem}40_", "_to_40", ", to age 40"),
        ):
            if column in columns:
                found[name + suffix] = [column], {"units": units, "long_name": about + note}
            if prefix + ORDERS[0] in columns:
                attrs = {"units": units, "long_name": f"{about}{note}, by order"}
                found[f"{name}{suffix}_by_order"] = [prefix + order for order in ORDERS], attrs
    return found
