"""The cores and memory that a batch job, a container or `ulimit` allows; sharing work between the
cores; and locks on files."""

import errno
import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from ctypes import CDLL
from dataclasses import dataclass, field
from functools import cache, wraps
from pathlib import Path
from typing import Any, Protocol, TypeVar

from genefactor.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_LEAST_MEMORY = 2**24
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"

_CGROUP_LIST, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_JOB_CORES = ("NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")  # Grid Engine, PBS and LSF

# Address space that holds no data: the libraries, and a thread's stack and BLAS buffers.
_LIBRARY_SPACE, _THREAD_SPACE = 850 * 10**6, 100 * 10**6
_LEAST_SPACE = _LIBRARY_SPACE + 3 * _THREAD_SPACE
_M_ARENA_MAX = -8  # from glibc's malloc.h
_REFUSED_SPACE = ("can't start new thread", "failed to map segment", "bad_alloc")

# NFS without its lock daemon, Lustre mounted without flock, and some FUSE and SMB mounts.
# 524 is Linux's internal ENOTSUPP, which Cray's DVS lets out.
NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, 524}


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


def usable_cores() -> int:
    """The least of what affinity, the batch job and every enclosing cgroup allow."""
    import psutil

    own = psutil.Process()  # macOS has no affinity
    limits = [len(own.cpu_affinity()) if hasattr(own, "cpu_affinity") else os.cpu_count()]
    limits += [_slurm_cores(), *map(_variable, _JOB_CORES)]
    for group in _cgroups("cpu"):
        quota = _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        )
        if quota and quota[0] > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    if space := address_space():  # threads may take half of what is spare
        limits.append(max((space - _LIBRARY_SPACE) // 2 // _THREAD_SPACE, 1))
    return min(filter(None, limits))


def usable_memory() -> int:
    """The least, in bytes, of the machine's, the batch job's and every enclosing cgroup's."""
    import psutil

    per_core = _variable("SLURM_MEM_PER_CPU") * (_slurm_cores() or usable_cores())
    per_node = _variable("SLURM_MEM_PER_NODE")
    limits = [psutil.virtual_memory().total, per_node * 2**20, per_core * 2**20]
    for group in _cgroups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group, name)
    if space := address_space():
        limits.append(space - _LIBRARY_SPACE)
    return min(filter(None, limits))


def address_space() -> int | None:
    """The bytes that `ulimit -v` allows, if it is set. Grid Engine's h_vmem sets it too."""
    if sys.platform != "linux":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def save_address_space() -> None:
    """Under `ulimit -v`, reserve no more than is used, and refuse a limit that no run fits."""
    if not (space := address_space()):
        return
    if space < _LEAST_SPACE:
        raise InputError(
            f"`ulimit -v` allows {space / 1e9:.2f} GB of address space, and genefactor's libraries "
            f"need {_LEAST_SPACE / 1e9:.2f} GB. Raise that limit, or the job's virtual memory."
        )
    share_one_heap()


def share_one_heap() -> None:
    """glibc gives each thread its own, which reserves 64 MB and keeps what it frees to itself.

    This holds for the whole process, so a user's is otherwise left alone.
    """
    import ctypes

    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether the system refused memory. Threads and imports do not say so by MemoryError."""
    refused = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
    return refused or any(text in str(error) for text in _REFUSED_SPACE)


def _slurm_cores() -> int:
    """The job's cores on this node, or this task's if `srun` has started several. 0 if unknown."""
    if _variable("SLURM_STEP_NUM_TASKS") > _variable("SLURM_STEP_NUM_NODES") > 0:
        return _variable("SLURM_CPUS_PER_TASK") or 1
    return _variable("SLURM_CPUS_ON_NODE")


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's cgroup and all above it, in version 1 or 2. Dask looks at one level only."""
    with suppress(OSError):
        for line in _CGROUP_LIST.read_text(errors="replace").splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (_CGROUP_ROOT / controllers / each for each in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """The numbers in a cgroup's files. There are none if one is absent, or says "max"."""
    try:
        return [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []


@contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[bool]:
    """Hold the lock, and give False if this file system has none. Raises TimeoutError if taken.

    A marker file would be no substitute: one left by a killed job would refuse its resubmission.
    """
    from filelock import FileLock  # brings asyncio, which `--help` can do without

    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=-1 if wait else 0, fallback_to_soft=False))
            is_held = True
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            is_held = False
        yield is_held
