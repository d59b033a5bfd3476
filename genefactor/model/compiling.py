"""Compiling kernels with Numba, and keeping the machine code for the next process.

`njit(cache=True)` will not do. It raises at import where no folder can be written, and it keeps a
kernel's old code when only a function or a constant from another file has changed.
"""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `njit(**options)`, which caches wherever a folder can be written."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = njit(**options)(function)
        with suppress(RuntimeError):  # no such folder: each process compiles for itself
            compiled._cache = _Cache(function)
        return compiled

    return decorate


class _Cache(FunctionCache):
    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        # Numba's options are declared in simd.py, so every kernel depends on that file.
        digest = hashlib.sha256(Path(__file__).with_name("simd.py").read_bytes())
        for ingredient in _ingredients(self._py_func):
            digest.update(ingredient)
        return *super()._index_key(*arguments), digest.hexdigest()

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError):  # such as another user's file
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):  # such as a home folder that is over its quota
            super().save_overload(*arguments)


def _ingredients(function: Any) -> Iterator[bytes]:
    """What is compiled into a function: its file, its constants, and the same of its callees."""
    yield Path(inspect.getfile(function)).read_bytes()
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float | tuple | np.generic | np.ndarray):
            yield pickle.dumps(value)
        elif inspect.isfunction(callee := getattr(value, "__wrapped__", None)):
            yield from _ingredients(callee) if callee is not function else ()
