"""Kernels: functions that Numba compiles, most of which run across a strip of genes in SIMD.

Numba is slow to import, so that waits for the first call. Its cache notices a change only in a
kernel's own file, so each kernel gets a folder that is named by a digest of everything compiled
into it. A cache that fails counts as a miss.
"""

import hashlib
import inspect
import pickle
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

LANES = 64  # genes side by side in a strip. 100 factors of them fit the first-level cache
f32 = np.float32
_configuring = threading.Lock()


class Kernel:
    """`numba.njit(function, **options)` with a safe cache. Other kernels may call it."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._function, self._options, self.digest = function, options, _digest(function)

    @cached_property
    def uncached(self) -> Any:
        import numba
        from numba.extending import typeof_impl

        # As a callee, a kernel's code is cached within its caller's.
        typeof_impl.register(Kernel, lambda callee, context: typeof_impl(callee.uncached, context))
        return numba.njit(self._function, **self._options)

    @cached_property
    def compiled(self) -> Any:
        """The function, cached in the first place that can be written, if there is one."""
        import numba

        config: Any = numba.config
        beside = Path(inspect.getfile(self._function)).with_name("__pycache__")
        uncached = self.uncached
        with _configuring:
            configured = config.CACHE_DIR
            for place in filter(None, (configured, beside, user_cache_path("genefactor"))):
                config.CACHE_DIR = folder = str(Path(place, f"kernel-{self.digest}"))
                try:
                    with suppress(RuntimeError):  # Numba found no folder at all
                        compiled: Any = numba.njit(self._function, cache=True, **self._options)
                        if compiled.stats.cache_path.startswith(folder):  # not its own choice
                            return compiled
                finally:
                    config.CACHE_DIR = configured
        return uncached

    def __call__(self, *arguments: Any) -> Any:
        compiled = self.compiled
        try:
            return compiled(*arguments)
        except OSError:  # a full disk, or another user's file
            pass
        except Exception:
            import numba

            has_run = tuple(map(numba.typeof, arguments)) in compiled.signatures
            if has_run or compiled is self.uncached:
                raise
            shutil.rmtree(compiled.stats.cache_path, ignore_errors=True)  # damaged: start afresh
        self.compiled = self.uncached
        return self.uncached(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__


def _digest(function: Callable[..., Any]) -> str:
    """Of the function's file, this one, and the constants and kernels that it imports."""
    parts: list[object] = [
        Path(file).read_bytes() for file in (inspect.getfile(function), __file__)
    ]
    for value in function.__globals__.values():
        if isinstance(value, Kernel):
            parts.append(value.digest)
        elif isinstance(value, int | float | tuple | np.generic | np.ndarray):
            parts.append(value)
    return hashlib.sha256(b"".join(map(pickle.dumps, parts))).hexdigest()[:16]


# NumPy's error model drops the test for division by zero, which would stop vectorisation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
Decorator = Callable[[Callable[..., Any]], Kernel]
kernel: Decorator = partial(Kernel, nogil=True, **_OPTIONS)
summing_kernel: Decorator = partial(
    Kernel, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
)
inlined: Decorator = partial(Kernel, forceinline=True, **_OPTIONS)


@inlined
def log(x: Any) -> Any:
    """The natural logarithm of a positive, normal float32. libm's does not vectorise."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa in [1/√2, √2)
    mantissa = np.int32(bits - np.int32(exponent << 23)).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    z = s * s
    series = f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * (f32(2 / 7) + z * f32(2 / 9))))
    return s * series + f32(exponent) * f32(0.6931471805599453)


def to_strips(values: np.ndarray) -> np.ndarray:
    """(rows, genes) as (strips, rows, LANES), the last strip padded with zeros."""
    strips = aligned_strips(-(-values.shape[1] // LANES), len(values))
    for number, strip in enumerate(strips):
        part = values[:, number * LANES : (number + 1) * LANES]
        strip[:, : part.shape[1]] = part
    return strips


def from_strips(strips: np.ndarray, genes: int) -> np.ndarray:
    """The values that `to_strips` was given."""
    return strips.transpose(1, 0, 2).reshape(strips.shape[1], -1)[:, :genes]


def aligned_strips(count: int, rows: int) -> np.ndarray:
    """Zeros of shape (count, rows, LANES) whose rows start on cache lines."""
    size = count * rows * LANES
    spare = np.zeros(size + 16, f32)
    offset = -spare.ctypes.data % 64 // 4
    return spare[offset : offset + size].reshape(count, rows, LANES)
