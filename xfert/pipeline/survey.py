"""All that a run gives for a survey: its rates, their trend, and the measures by parity."""

import functools

import xarray as xr

from xfert.core.histories import samples_of
from xfert.core.labels import provenance
from xfert.errors import FertError, collected_warnings, warn
from xfert.histories.duration_table import duration_table, period_progression
from xfert.histories.standard_error import standard_error
from xfert.histories.survey_rates import survey_rates
from xfert.histories.tabulate import tabulate
from xfert.io.netcdf import BlockWriter
from xfert.io.sources import PathLike
from xfert.measures.fertility_table import fertility_table

#: The windows of a DHS report's table of trends.
_TRENDS = [(1, 60), (61, 120), (121, 180), (181, 240)]
#: All births above this parity share one ratio, which suits a TFR of 7 as well as one of 1.5.
_LAST_PARITY = 6


def survey_results(h: xr.Dataset, *, window: int, by: str | None) -> dict[str, xr.Dataset]:
    """The groups of the run's file. What cannot be computed is named in the root's `skipped`."""
    if by is None and (pooled := samples_of(h).max() + 1) > 1:
        warn(
            f"The file pools {pooled} surveys, and the results mix them. Tell them apart with --by."
        )
    groups = {"/": survey_rates(h, window=window, by=by, total=by is not None)}
    first, last = map(int, groups["/"].attrs["ages"].split("-"))
    whole, skipped = "known_from" not in h, []
    if whole:
        with collected_warnings():  # they are those of the rates
            groups["trends"] = survey_rates(h, window=_TRENDS, ages=(first, last))
    else:
        skipped.append("Earlier periods, PADTFR and PDTFR: the histories are truncated.")
    measure = functools.partial(_by_parity, window=window, ages=(first, last), durations=whole)
    try:
        if not whole and "earlier_births" not in h:
            raise FertError("they need each woman's number of children ever born.")
        with collected_warnings():
            errors = standard_error(h, measure)
        errors = errors.rename({name: f"{name}_se" for name in errors.data_vars})
        groups["parity"] = measure(h).assign(errors.data_vars)
    except FertError as error:
        skipped.append(f"Measures by parity: {error}")
    described = {name: h.attrs[name] for name in ("recognised", "columns") if name in h.attrs}
    groups["/"].attrs |= described | ({"skipped": "\n".join(skipped)} if skipped else {})
    return groups


def write_results(groups: dict[str, xr.Dataset], path: PathLike) -> None:
    with BlockWriter(xr.Dataset(), path, action="run, on a survey") as writer:
        writer.write({}, groups)


def _by_parity(h: xr.Dataset, *, window: int, ages: tuple[int, int], durations: bool) -> xr.Dataset:
    counts = tabulate(
        h, window=window, ages=ages, last_parity=_LAST_PARITY, last_duration=10 * durations
    )
    tables = {"patfr": fertility_table(counts)}
    if durations:
        tables |= {"padtfr": duration_table(counts), "pdtfr": period_progression(counts)}
    parts = {"": "", "_ppr": "ppr", "_status": "status"}
    result = {n + end: table[v or n] for n, table in tables.items() for end, v in parts.items()}
    return xr.Dataset(result, attrs=provenance(h) | {"window": window})
