"""The rates of the last observed year, for methods by cohort that must leave from them."""

import numpy as np

from xfert.core.dataset import lexis_of, time_of
from xfert.forecasting.engine import Input
from xfert.forecasting.interface import Data, History
from xfert.lexis.rates import find
from xfert.lexis.shapes import in_periods
from xfert.lexis.shear import shear_cells


def square_inputs(data: Data) -> tuple[dict[str, Input], np.ndarray | None]:
    """The data's own squares and their years, if the cohorts' cells are means of two of them.

    The last such cell is half a year behind the last square.
    """
    if lexis_of(data.rates) != "cohort-age" or time_of(data.source) != "period":
        return {}, None
    squares, inputs = in_periods(data.source), {}
    for name, more in (("asfr", []), ("asfr_by_order", ["parity"])):
        rate = find(squares, name, check=False) if name in data.rates else None
        if rate is not None and "period" in rate.dims:
            inputs["square " + name] = rate.rename(period="year"), ["year", "age", *more]
    return inputs, squares["period"].values


def last_cells(history: History, rates: np.ndarray, later: int = 0) -> np.ndarray:
    """Of `rates` by cohort, those of the jump-off year or a `later` one, as (batch, age, ...)."""
    step = -(history.age + history.lag)
    return shear_cells(rates, history.time, np.array([history.jump_off + later]), step)[:, 0]


def last_squares(history: History, name: str, years: np.ndarray | None) -> np.ndarray:
    """The jump-off year's squares of `square_inputs`, and where there are none, its cells."""
    cells = last_cells(history, getattr(history, name))
    squares = history.inputs.get("square " + name)
    if squares is None or years is None or history.jump_off not in years:
        return cells
    squares = squares[:, np.searchsorted(years, history.jump_off)]
    return np.where(np.isnan(squares), cells, squares)
