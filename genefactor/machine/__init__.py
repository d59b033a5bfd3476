"""The cores and memory that a run may use, and sharing work between the cores."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import wraps
from typing import Protocol, TypeVar

from genefactor.errors import InputError
from genefactor.machine.limits import save_address_space, usable_cores, usable_memory

Item = TypeVar("Item")
Result = TypeVar("Result")

_LEAST_MEMORY = 2**24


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


@process_wide
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to the calling thread, so that rounding never depends on the number of cores."""
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """`map` on this process's threads. It runs only a little ahead, so few results are held."""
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
