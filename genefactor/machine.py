"""The cores and memory that a run may use, and sharing work between the cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from genefactor.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_LEAST_MEMORY = 2**24
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # one entry for each open `one_blas_thread`; the first holds the limit


@dataclass(frozen=True)
class Budget:
    """What this process may use."""

    threads: int
    memory: int  # bytes


def budget(threads: int | None = None, memory: int | str | None = None) -> Budget:
    """The user's limits, or else those of the machine, the container and the batch job."""
    from dask.system import cpu_count

    return Budget(threads or cpu_count(), _usual_memory() if memory is None else _bytes(memory))


def _usual_memory() -> int:
    from dask.system import cpu_count
    from distributed.system import memory_limit

    limits = [memory_limit()]
    for variable, count in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", cpu_count())):
        megabytes = os.environ.get(variable, "")
        if megabytes.isdigit() and int(megabytes):
            limits.append(int(megabytes) * count * 2**20)
    return min(limits) // 2


def _bytes(size: int | str) -> int:
    from dask.utils import parse_bytes

    try:
        count = int(parse_bytes(size))
    except (ValueError, TypeError, AttributeError, OverflowError):
        count = 0
    if count < _LEAST_MEMORY:
        raise InputError(f"--memory cannot be {size!r}. Give 17MB or more, such as 500MB or 8GB.")
    return count


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to the calling thread, so that rounding never depends on the number of cores.

    The limit is global to the process, so only the last of overlapping users lifts it.
    """
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with _blas_lock:
        _blas_limits.append(None if _blas_limits else threadpool_limits(1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if limit is not None:
                limit.restore_original_limits()


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """`map` on threads. It runs only a little ahead, so few results are held at once."""
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def slices(start: int, stop: int, step: int) -> list[slice]:
    """Consecutive slices of at most `step` that cover the range."""
    return [slice(low, min(low + step, stop)) for low in range(int(start), int(stop), step)]
