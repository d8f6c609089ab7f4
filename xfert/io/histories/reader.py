"""Reading birth histories."""

import datetime
import numbers
import os
from collections.abc import Sequence
from typing import Literal

import xarray as xr

from xfert.core.histories import one_date
from xfert.errors import choose
from xfert.io.histories import roles
from xfert.io.histories.assembly import Options, assemble
from xfert.io.histories.dates import CALENDARS, UNITS
from xfert.io.histories.records import Table, open_records
from xfert.io.sources import find_sources, remember

Column = str | Literal[False] | None


def read_histories(
    path: Table,
    *,
    births: Table | None = None,
    born: str | None = None,
    interview: str | float | datetime.date | None = None,
    child_born: str | Sequence[str] | None = None,
    weight: Column = None,
    all_women_factor: Column = None,
    entry: Column = None,
    exit: Column = None,
    cluster: Column = None,
    stratum: Column = None,
    id: str | tuple[str, str] | None = None,
    columns: Sequence[str] | None = None,
    dates: str | None = None,
    calendar: str | None = None,
    no_birth: float | str | Sequence[float | str] | None = None,
    invalid: str = "raise",
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read one row a woman, or a table of women with a table of their births.

    The names of DHS and NSFG are recognised, and so are columns named like the arguments. Pass
    False for a column that is recognised but should not be used. The result's `columns`
    attribute says which were taken, and `assumed` what was inferred.

    Parameters
    ----------
    path
        The women: a DataFrame, or a CSV, Excel, Stata or Parquet file, also in gzip or zip.
    births
        A table with one row a birth, if the births are not columns of `path`. A column named
        ``babies`` counts the children of a delivery.
    born, interview
        The columns of her date of birth, and of the date up to which her history is known.
        `interview` can be one date for all: a decimal year, a date, or ``"2020-07-01"``.
    child_born
        The columns of her births, in any order: a list, a prefix or a pattern such as
        ``"kid*"``. With `births`, that table's column of dates.
    weight, all_women_factor
        Columns. DHS's are divided by 1,000,000 and by 100.
    entry, exit
        Columns of the dates between which a register observed her. Empty cells mean her birth
        and `interview`, which by default is the last exit. Earlier births count for parity.
    cluster, stratum
        The columns of the sample design, for `standard_error`.
    id
        The column that links the two tables, or its name in each.
    columns
        The other columns to keep. By default all, unless there are more than 100.
    dates
        ``"cmc"`` (century-month codes), ``"years"`` (decimal), ``"yyyymm"``, ``"yyyymmdd"``, or
        a form such as ``"%d/%m/%Y"``. By default it is told from the values.
    calendar
        ``"gregorian"``, or for century-month codes ``"ethiopian"``, ``"nepali"`` or ``"persian"``.
    no_birth
        Codes that mean no birth, beside an empty cell.
    invalid
        ``"drop"`` leaves out women with impossible values, with a warning in place of the error.
    decimal, sheet, encoding
        The decimal mark, the workbook's sheet and the text's encoding, where they are in doubt.

    Returns
    -------
    xarray.Dataset
        By `woman`: `born`, `interview`, and `child_born` in rising order along `birth`, all in
        century months, 12 × (year − 1900) + month; then the other columns. The coordinate
        `precision` is ``"month"`` if the dates have no days, and otherwise ``"exact"``.

    Examples
    --------
    >>> import pandas as pd
    >>> women = pd.DataFrame({"dob": [1985.2, 1990.7], "kid1": [2012.4, None]})
    >>> h = read_histories(women, born="dob", interview=2020.0, child_born="kid")
    >>> dict(h.sizes)
    {'woman': 2, 'birth': 1}
    """
    options = _options(dates, calendar, no_birth, invalid)
    women = open_records(path, "The DataFrame", decimal, sheet, encoding)
    ids = id if isinstance(id, tuple | list) and len(id) == 2 else (id, id)
    one_interview = None
    if interview is not None and roles.locate(women, interview) is None:
        if isinstance(interview, str) and not interview[:4].isdigit():
            roles.locate(women, interview, "interview")
        one_interview = interview
    given: dict[str, object] = {
        "born": born,
        "interview": interview if one_interview is None else False,
        "entry": entry,
        "exit": exit,
        "weight": weight,
        "all_women_factor": all_women_factor,
        "cluster": cluster,
        "stratum": stratum,
        "id": ids[0],
    }
    found = roles.find_roles(women, roles.WOMEN, given)
    table, table_roles = None, {}
    if births is None:
        dated = roles.child_columns(women, child_born)
    else:
        table = open_records(births, "The DataFrame of births", decimal, None, encoding)
        given = {"child_born": child_born, "id": ids[1]}
        table_roles = roles.find_roles(table, roles.BIRTHS, given)
        dated = [roles.require(table, table_roles, "child_born", "children's dates of birth")]
        for records, present in ((women, found), (table, table_roles)):
            roles.require(records, present, "id", "women's identifiers")
    roles.require(women, found, "born", "women's dates of birth")
    if one_interview is None and "exit" not in found:
        roles.require(women, found, "interview", "dates of interview")
    layout = roles.Layout(women, found, dated, table, table_roles)
    h = assemble(layout, options, columns, _one_interview(one_interview, options))
    paths = (file for file in (path, births) if isinstance(file, str | os.PathLike))
    files = [source for file in paths for source in find_sources(file)]
    return remember(h, ", ".join(file.name for file in files), files) if files else h


def _options(dates: str | None, calendar: str | None, no_birth: object, invalid: str) -> Options:
    if dates is not None and "%" not in str(dates):
        choose("dates", dates, (*UNITS, "%d/%m/%Y", "%m/%d/%Y"))
    codes = no_birth if isinstance(no_birth, list | tuple | set | range) else [no_birth]
    return Options(
        dates=dates,
        calendar=calendar and choose("calendar", calendar, CALENDARS),
        no_birth=None if no_birth is None else list(codes),
        drop=choose("invalid", invalid, ("raise", "drop")) == "drop",
    )


def _one_interview(date: object, options: Options) -> float | None:
    """One date for all, in century months. A number below any year is a century-month code."""
    if isinstance(date, numbers.Real) and (options.dates == "cmc" or 0 < float(date) < 1700):
        return float(date) + CALENDARS[options.calendar or "gregorian"]
    return None if date is None else one_date(date, "interview")
