"""Checks of the numbers that callers pass."""

import numbers
from typing import Any

import numpy as np

from xfert.errors import FertError


def whole(argument: str, value: Any, lowest: int) -> int:
    """`value` as an integer, if it is one and at least `lowest`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < lowest:
        raise FertError(f"{argument} must be a whole number, {lowest} or more, not {value!r}.")
    return int(value)


def probabilities(argument: str, values: Any) -> tuple[float, ...]:
    """`values` as distinct numbers between 0 and 1."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        array = np.array([])
    inside = array.ndim == 1 and array.size and ((array > 0) & (array < 1)).all()
    if not inside or np.unique(array).size < array.size:
        raise FertError(
            f"{argument} must be distinct probabilities between 0 and 1, such as [0.8, 0.95], "
            f"not {values!r}."
        )
    return tuple(array.tolist())


def pair(argument: str, value: Any) -> tuple[int, int]:
    """`value` as a first and a last whole year."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise FertError(f"{argument} must be (first, last) in whole years, not {value!r}.")
    first = whole(argument, value[0], 0)
    return first, whole(f"The end of {argument}", value[1], first)
