"""The built-in methods by name."""

from collections.abc import Callable
from typing import Any

from xfert.errors import choose
from xfert.forecasting import pooled
from xfert.forecasting.interface import Method
from xfert.forecasting.methods import (
    intensities,
    lesthaeghe,
    martinelle,
    mcdonald_kippen,
    postponement,
    schmertmann,
    trends,
)
from xfert.forecasting.methods.custom import from_callable

METHODS = {
    method.name: method
    for method in (
        pooled.METHOD,
        trends.FREEZE,
        trends.MGC,
        trends.PERIOD,
        intensities.METHOD,
        postponement.STOPS,
        postponement.CONTINUES,
        martinelle.METHOD,
        lesthaeghe.METHOD,
        mcdonald_kippen.METHOD,
        schmertmann.METHOD,
    )
}

MethodLike = str | Method | Callable[..., Any]


def resolve(method: MethodLike) -> Method:
    """The method that a name or a plain function stands for."""
    if isinstance(method, Method):
        return method
    if callable(method):
        return from_callable(method)
    return METHODS[choose("method", method, METHODS)]
