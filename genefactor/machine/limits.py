"""The limits that a batch job, a container or `ulimit` sets on this process."""

import errno
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from genefactor.errors import InputError

_CGROUP_LIST, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_JOB_CORES = ("NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")  # Grid Engine, PBS and LSF

# Address space that holds no data: the libraries, and a thread's stack and BLAS buffers.
_LIBRARY_SPACE, _THREAD_SPACE = 850 * 10**6, 100 * 10**6
_LEAST_SPACE = _LIBRARY_SPACE + 3 * _THREAD_SPACE
_M_ARENA_MAX = -8  # from glibc's malloc.h
_REFUSED_SPACE = ("can't start new thread", "failed to map segment", "bad_alloc")


def usable_cores() -> int:
    """The least of what affinity, the batch job and every enclosing cgroup allow."""
    from dask.system import cpu_count

    limits = [cpu_count(), _slurm_cores(), *map(_variable, _JOB_CORES)]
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
    """Under `ulimit -v`, reserve no more than is used, and refuse a limit that no run fits.

    glibc reserves 64 MB for each thread's allocations, which is half of a small run's space.
    """
    if not (space := address_space()):
        return
    if space < _LEAST_SPACE:
        raise InputError(
            f"`ulimit -v` allows {space / 1e9:.2f} GB of address space, and genefactor's libraries "
            f"need {_LEAST_SPACE / 1e9:.2f} GB. Raise that limit, or the job's virtual memory."
        )
    import ctypes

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
