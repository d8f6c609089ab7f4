"""The errors and warnings that xfert raises."""

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from types import FrameType, ModuleType

_PACKAGE = os.path.dirname(__file__) + os.sep
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


class FertError(ValueError):
    """Input that xfert cannot use. The message names the cause and the cure."""


class FertWarning(UserWarning):
    """A result that is computed, but may not mean what it seems to."""


class MissingExtraError(FertError, ImportError):
    """An optional dependency is not installed."""


def warn(message: str) -> None:
    """Issue a `FertWarning` that points at the caller's own line, outside xfert."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FertWarning, stacklevel=level)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings instead, so that a worker can send them back to the user."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def choose(argument: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, and otherwise raise an error that lists them."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise FertError(f"{argument}={value!r} is not known. Choose one of {listed}.")
    return value


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}. Install xfert with its {extra!r} extra, "
            f'xfert[{extra}]: in a checkout, pip install ".[{extra}]".'
        ) from error
