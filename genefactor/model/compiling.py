"""Kernels compiled by Numba, whose machine code is kept for the next process.

Numba's cache notices a change only in a kernel's own file. So each kernel gets a folder that is
named by a digest of everything compiled into it. A cache that fails counts as a miss.
"""

import hashlib
import inspect
import pickle
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import typeof_impl
from platformdirs import user_cache_path

_configuring = threading.Lock()


class Kernel:
    """`numba.njit(function, **options)` with a safe cache. Other kernels may call it."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.digest, self.uncached = _digest(function), numba.njit(function, **options)
        self.compiled = _cached(function, options, self.digest) or self.uncached

    def __call__(self, *arguments: Any) -> Any:
        compiled = self.compiled
        try:
            return compiled(*arguments)
        except OSError:  # a full disk, or another user's file
            pass
        except Exception:
            has_run = tuple(map(numba.typeof, arguments)) in compiled.signatures
            if has_run or compiled is self.uncached:
                raise
            shutil.rmtree(compiled.stats.cache_path, ignore_errors=True)  # damaged: start afresh
        self.compiled = self.uncached
        return self.uncached(*arguments)

    def __reduce__(self) -> str:
        return self.uncached.__qualname__


@typeof_impl.register(Kernel)
def _as_callee(kernel: Kernel, context: Any) -> Any:
    return typeof_impl(kernel.uncached, context)  # its code is cached within its caller's


def _digest(function: Callable[..., Any]) -> str:
    """Of the function's file, the options' file, and the constants and kernels that it imports."""
    files = Path(inspect.getfile(function)), Path(__file__).with_name("simd.py")
    parts: list[object] = [numba.__version__, *(file.read_bytes() for file in files)]
    for value in function.__globals__.values():
        if isinstance(value, Kernel):
            parts.append(value.digest)
        elif isinstance(value, int | float | tuple | np.generic | np.ndarray):
            parts.append(value)
    return hashlib.sha256(b"".join(map(pickle.dumps, parts))).hexdigest()[:16]


def _cached(function: Callable[..., Any], options: dict[str, Any], digest: str) -> Any:
    """The function, cached in the first place that can be written, or None."""
    config: Any = numba.config
    with _configuring:
        configured = config.CACHE_DIR
        beside = Path(inspect.getfile(function)).with_name("__pycache__")
        for place in filter(None, (configured, beside, user_cache_path("genefactor"))):
            config.CACHE_DIR = folder = str(Path(place, f"kernel-{digest}"))
            try:
                with suppress(RuntimeError):  # Numba found no folder at all
                    compiled = numba.njit(function, cache=True, **options)
                    if compiled.stats.cache_path.startswith(folder):  # not one of its own choice
                        return compiled
            finally:
                config.CACHE_DIR = configured
    return None
