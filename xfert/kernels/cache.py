"""numba's cache on disk, made proof against damage and against edits in other files."""

import contextlib
import enum
import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core import event
from numba.core.caching import IndexDataCacheFile


class CheckedFiles(IndexDataCacheFile):
    """An entry that is damaged, or was made for another key, counts as absent and is rebuilt."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((self._source_stamp, key, data))
        with contextlib.suppress(OSError):  # a full disk costs only the next compilation
            super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        # Damaged machine code would crash the process, so it is checked before numba sees it.
        with contextlib.suppress(Exception):
            digest, content = super().load(key)
            if hashlib.sha256(content).digest() == digest:
                stamp, made_for, data = pickle.loads(content)
                return data if (stamp, made_for) == (self._source_stamp, key) else None
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # a damaged pickle can raise anything
            return {}


def protect(dispatcher: Any) -> None:
    """Give a cached function `CheckedFiles`, stamped with all that is compiled into it."""
    if (cache := getattr(dispatcher, "_cache", None)) is None:  # NUMBA_DISABLE_JIT
        return
    stamp = hashlib.sha256(b"\0".join(_ingredients(dispatcher.py_func, set()))).digest()
    cache._cache_file = CheckedFiles(cache.cache_path, cache._impl.filename_base, stamp)


def is_empty(dispatcher: Any) -> bool:
    """Whether a function has `CheckedFiles`, with no usable entry."""
    files = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    return isinstance(files, CheckedFiles) and not files._load_index()


@functools.cache
def listen(callback: Callable[[], object]) -> None:
    """Have `callback` called as numba begins to compile anything."""

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            callback()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def _ingredients(function: Callable[..., Any], seen: set[Any]) -> Iterator[bytes]:
    """The files of a kernel and its helpers, and their constants, from whichever module."""
    if function in seen:
        return
    code, namespace = function.__code__, function.__globals__
    if code.co_filename not in seen:
        with contextlib.suppress(OSError):
            yield Path(code.co_filename).read_bytes()
    seen.update((function, code.co_filename))
    names = list(_names(code))
    values = [namespace.get(name) for name in names]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        values += [vars(module).get(name) for name in names]
    for value in (*values, function.__defaults__):
        if hasattr(value, "py_func"):
            yield from _ingredients(value.py_func, seen)  # type: ignore[union-attr]
        else:
            yield from _constant(value)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _constant(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, tuple | enum.EnumMeta):
        for item in value:
            yield from _constant(item)
    elif isinstance(value, int | float | str | np.generic | enum.Enum):
        yield repr(value).encode()
