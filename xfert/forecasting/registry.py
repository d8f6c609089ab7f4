"""The built-in methods by name, and the checking of a method's options."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from xfert.errors import FertError, choose
from xfert.forecasting.interface import Data, Method, Plan
from xfert.forecasting.methods.custom import from_callable

#: Where each method stands within `xfert.forecasting`. It is imported on first use.
METHODS = {
    "pooled": ("pooled", "METHOD"),
    "freeze": ("methods.trends", "FREEZE"),
    "mgc": ("methods.trends", "MGC"),
    "period": ("methods.trends", "PERIOD"),
    "intensities": ("methods.intensities", "METHOD"),
    "postponement-stops": ("methods.postponement", "STOPS"),
    "postponement-continues": ("methods.postponement", "CONTINUES"),
    "martinelle": ("methods.martinelle", "METHOD"),
    "lesthaeghe": ("methods.lesthaeghe", "METHOD"),
    "mcdonald-kippen": ("methods.mcdonald_kippen", "METHOD"),
    "schmertmann": ("methods.schmertmann", "METHOD"),
}

MethodLike = str | Method | Callable[..., Any]


def resolve(method: MethodLike) -> Method:
    """The method that a name or a plain function stands for."""
    if isinstance(method, Method):
        return method
    if callable(method):
        return from_callable(method)
    module, name = METHODS[choose("method", method, METHODS)]
    return getattr(importlib.import_module(f"xfert.forecasting.{module}"), name)


def plan(method: Method, data: Data, options: Mapping[str, Any]) -> Plan:
    """Set `method` up, or say which of `options` it does not have."""
    parameters = list(inspect.signature(method.setup).parameters.values())[1:]
    known = [p.name for p in parameters]
    unknown = [name for name in options if name not in known]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        held = f"Its options are {', '.join(known)}." if known else "It takes no options."
        raise FertError(f"method={method.name!r} has no option {unknown[0]!r}. {held}")
    return method.setup(data, **options)
