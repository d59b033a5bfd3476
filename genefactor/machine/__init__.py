"""The cores and memory that a run may use, and sharing work between the cores."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from ctypes import CDLL
from dataclasses import dataclass, field
from functools import cache, wraps
from typing import Any, Protocol, TypeVar

from genefactor.errors import InputError
from genefactor.machine.limits import save_address_space, usable_cores, usable_memory

Item = TypeVar("Item")
Result = TypeVar("Result")

_LEAST_MEMORY = 2**24
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"


class Remote(Protocol):
    """Workers outside this process."""

    has_workers: bool

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], task_bytes: int
    ) -> Iterator[Result]:
        """`Budget.map`, on the workers."""


@dataclass(frozen=True)
class Budget:
    """What this process may use, and the cluster that helps it."""

    threads: int
    memory: int  # bytes
    remote: Remote | None = field(default=None, compare=False, repr=False)

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], task_bytes: int = 1
    ) -> Iterator[Result]:
        """`function` of each item, in order: on the command's cluster, or else on threads.

        For example, `sum(budget.map(lambda tile: tiles.read(band, tile) @ w[tile], range(n)))`.

        - `function` returns its result and changes nothing. It may be run twice.
        - On a cluster it is pickled, with all that it refers to, and sent once to each worker.
          `Expression`, `Draws`, `Tiles` and `Fitted` travel as their paths. Any `Budget` becomes
          the worker's own, with one thread.
        - A task there costs milliseconds, so an item should be worth 50 ms or more, and its result
          small. Cut the items by the data alone, or the bits will depend on the workers.
        - `task_bytes` is the memory that one call needs. It limits how many run at once.
        """
        if self.remote and self.remote.has_workers:
            return self.remote.map(function, items, task_bytes)
        return in_order(function, items, max(min(self.threads, self.memory // task_bytes), 1))


def budget(threads: int | None = None, memory: int | str | None = None) -> Budget:
    """The user's limits, or else those of the machine, the container and the batch job."""
    save_address_space()
    return Budget(
        threads or usable_cores(), usable_memory() // 2 if memory is None else _bytes(memory)
    )


def _bytes(size: int | str) -> int:
    from dask.utils import parse_bytes

    try:
        count = int(parse_bytes(size))
    except (ValueError, TypeError, AttributeError, OverflowError):
        count = 0
    if count < _LEAST_MEMORY:
        raise InputError(f"--memory cannot be {size!r}. Give 17MB or more, such as 500MB or 8GB.")
    return count


def process_wide(
    setting: Callable[[], Iterator[None]],
) -> Callable[[], AbstractContextManager[None]]:
    """`contextmanager` for a global setting: the first user makes it, and the last undoes it."""
    lock, held, users = threading.Lock(), ExitStack(), 0

    @wraps(setting)
    def shared() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                held.enter_context(contextmanager(setting)())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    held.close()

    return contextmanager(shared)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to the calling thread, so that rounding never depends on the number of cores.

    OpenBLAS has one limit for the process; MKL, OpenMP and Accelerate have one for each thread.
    """
    with _one_for_the_process(), _one_for_this_thread():
        yield


@process_wide
def _one_for_the_process() -> Iterator[None]:
    """Set and undone on a passing thread: the last caller to leave may not be the first to come."""
    with ThreadPoolExecutor(1) as aside:
        limit = aside.submit(_blas().limit, limits=1).result()
    yield
    with ThreadPoolExecutor(1) as aside:
        aside.submit(limit.restore_original_limits).result()


@contextmanager
def _one_for_this_thread() -> Iterator[None]:
    with _blas().limit(limits=1), ExitStack() as stack:
        # threadpoolctl does not know Accelerate, which has this setting from macOS 15.
        if sys.platform == "darwin" and hasattr(library := CDLL(_ACCELERATE), "BLASSetThreading"):
            stack.callback(library.BLASSetThreading, library.BLASGetThreading())
            library.BLASSetThreading(1)
        yield


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class Threads(ThreadPoolExecutor):
    """A pool whose every call has `one_blas_thread`."""

    def submit(
        self, function: Callable[..., Result], /, *given: Any, **named: Any
    ) -> Future[Result]:
        return super().submit(one_blas_thread()(function), *given, **named)


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """`map` on this process's threads. It runs only a little ahead, so few results are held."""
    if threads == 1:
        yield from map(one_blas_thread()(function), items)
        return
    with Threads(threads) as pool:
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


def _revive_pools() -> None:
    """A forked child inherits Dask's and Zarr's global pools without their threads, and would wait
    on them for ever. Neither library offers a way to renew them."""
    for name, module in list(sys.modules.items()):
        for pool in (
            list(vars(module).values()) if name.startswith(("distributed.", "zarr.")) else ()
        ):
            if type(pool) is ThreadPoolExecutor and not all(t.is_alive() for t in pool._threads):
                ThreadPoolExecutor.__init__(pool, pool._max_workers)


if sys.platform != "win32":
    _revive_pools()  # this may be a child already
    os.register_at_fork(after_in_child=_revive_pools)
