"""The one way that kernels are compiled."""

import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast, overload

F = TypeVar("F", bound=Callable[..., Any])

_LOCK = threading.RLock()
#: Called whenever a kernel is in no cache, and so is compiled.
ON_COMPILE: list[Callable[[], object]] = []


class _Kernel:
    """A function that is compiled on its first call, so that importing xfert skips numba."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self._options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "no_cfunc_wrapper": True,
            **options,
        }
        self._called = False

    @functools.cached_property
    def dispatcher(self) -> Any:
        """numba's function for calls from Python."""
        import numba

        from xfert.kernels.cache import listen, protect

        listen(_announce)
        try:
            dispatcher = numba.njit(cache=True, **self._options)(self.py_func)
        except RuntimeError:  # no folder for the cache is writable
            return numba.njit(**self._options)(self.py_func)
        protect(dispatcher)
        return dispatcher

    @functools.cached_property
    def _inner(self) -> Any:
        import numba

        options = {"no_cpython_wrapper": True, **self._options}
        return numba.njit(**options)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """What numba takes this for in another kernel: a version with no entry from Python."""
        return self._inner._numba_type_

    @property
    def targetoptions(self) -> dict[str, Any]:
        """Where numba looks for ``inline="always"``."""
        return self._options

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._called:
            return self.dispatcher(*args, **kwargs)
        with _LOCK:
            dispatcher, self._called = self.dispatcher, True
        with _no_collection():
            return dispatcher(*args, **kwargs)


def _announce() -> None:
    for callback in list(ON_COMPILE):
        callback()


def awaits_cache(function: Any) -> bool:
    """Whether a kernel could be kept on disk, but is not there yet."""
    from xfert.kernels.cache import is_empty

    return is_empty(function.dispatcher)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Compiling makes so many objects that searching them for garbage takes a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function with numba on first use: serial, without the GIL, and cached.

    Parallelism is left to dask, because parallel numba under dask's threads can abort the
    process. The cache's key covers helpers and constants from other modules too.
    `options` go to `numba.njit`; never pass a fastmath flag that assumes away NaN.
    """
    if function is None:
        return lambda decorated: _Kernel(decorated, options)
    return cast(Any, _Kernel(function, options))
