"""The one way that kernels are compiled."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

F = TypeVar("F", bound=Callable[..., Any])

_LOCK = threading.RLock()


class _Kernel:
    """Stands in for a function until its first call, so that importing xfert skips numba."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self._options = {"nogil": True, "error_model": "numpy", **options}
        self._dispatcher: Any = None
        self._ready = False

    def _jit(self) -> Any:
        if self._dispatcher is None:
            import numba

            from xfert.kernels.cache import protect

            try:
                self._dispatcher = numba.njit(cache=True, **self._options)(self.py_func)
            except RuntimeError:  # no folder for the cache is writable
                self._dispatcher = numba.njit(**self._options)(self.py_func)
            else:
                protect(self._dispatcher)
        return self._dispatcher

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not self._ready:
            with _LOCK:
                self._jit()
                _resolve(self.py_func.__globals__)
                self._ready = True
        return self._dispatcher(*args, **kwargs)


def _resolve(namespace: dict[str, Any]) -> None:
    """Put numba's own functions in a module, where it looks for a kernel's helpers."""
    found = {name: value for name, value in list(namespace.items()) if isinstance(value, _Kernel)}
    for value in found.values():
        if value.py_func.__globals__ is not namespace:
            _resolve(value.py_func.__globals__)
    # All at once: another thread can call one as soon as it is there, without the lock.
    namespace.update({name: value._jit() for name, value in found.items()})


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
