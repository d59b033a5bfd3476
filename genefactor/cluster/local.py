"""A Dask cluster on this machine: one worker in this process, or several in their own.

A worker process is `python -m genefactor.cluster.local`, with its orders as input. Unlike
`multiprocessing`, that never imports the user's script, which so needs no main guard.
"""

import asyncio
import logging
import os
import pickle
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from distributed import Client, LocalCluster, Security, Worker

from genefactor.cluster.connection import Connection, WorkerSlot, quiet_dask, running_workers
from genefactor.errors import ClusterError
from genefactor.machine import Budget, process_wide, save_address_space
from genefactor.settings.general import Resources

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_LAUNCH_SECONDS = 55  # the processes may be importing from a slow disk

# Dask's profilers sample every thread, and take the GIL from the samplers to do it.
_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": None,  # a suspended run has not lost its workers
    "distributed.scheduler.idle-timeout": None,
    "distributed.worker.lifetime.duration": None,  # a user's is meant for batch jobs
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
# Dask serves HTTP on every interface unless it is given an address, even with no dashboard.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@contextmanager
def start_cluster(resources: Resources, budget: Budget) -> Iterator[Connection]:
    """A cluster that listens on loopback only, and ends with the block."""
    try:
        encrypted = dask.config.get("distributed.comm.require-encryption")
        security = Security.temporary() if encrypted else Security()
    except ImportError as error:
        raise ClusterError(
            "Your Dask configuration requires encryption, and making a certificate needs another "
            "package: pip install cryptography"
        ) from error
    with quiet_dask(), ExitStack() as stack:
        with _local_settings():
            local: Any = LocalCluster(
                n_workers=0 if resources.workers else 1,
                threads_per_worker=budget.threads,
                processes=False,
                memory_limit=0,
                silence_logs=False,
                dashboard_address=None,
                worker_dashboard_address=None,
                scheduler_kwargs=_NO_DASHBOARD,
                **_on_loopback(security),
            )
        local.loop.asyncio_loop.set_exception_handler(_report_unless_disconnected)
        client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
        if resources.workers:
            # By default the processes share the machine's memory; an explicit limit is for each.
            memory = budget.memory // (1 if resources.memory else resources.workers)
            processes = _Processes(client, resources.workers, budget.threads, memory)
            stack.callback(processes.stop)
            yield Connection(client, processes.slots)
        else:
            slot = WorkerSlot(local.workers[0].address, budget.threads, budget.memory)
            yield Connection(client, lambda: [slot], in_process=True)


@process_wide
def _local_settings() -> Iterator[None]:
    with dask.config.set(_DASK_SETTINGS):
        yield


def _report_unless_disconnected(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Closing a cluster can leave timeouts and broken connections in its loop."""
    if not isinstance(context.get("exception"), OSError):
        loop.default_exception_handler(context)


class _Processes:
    """Local worker processes. One that has died is replaced.

    Each is known by a name of ours: behind a launcher, Python's process id is not the child's.
    """

    def __init__(self, client: Client, count: int, threads: int, memory: int) -> None:
        self._client, self._memory, self._lock = client, memory, threading.Lock()
        self._running: dict[str, tuple[subprocess.Popen[bytes], int]] = {}  # with its threads
        for index in range(count):
            self._launch(max((threads + index) // count, 1))

    def slots(self) -> list[WorkerSlot]:
        with self._lock:
            for name in self._running.keys() - self._alive():
                process, threads = self._running.pop(name)
                process.communicate()
                self._launch(threads)
            deadline = time.monotonic() + _LAUNCH_SECONDS
            while True:
                alive = self._alive()
                slots = [
                    WorkerSlot(address, found["nthreads"], self._memory)
                    for address, found in running_workers(self._client).items()
                    if found["name"] in alive
                ]
                if len(slots) == len(alive) or time.monotonic() > deadline:
                    break
                time.sleep(0.05)
        if not slots:
            raise ClusterError(
                "The worker processes did not start, perhaps for lack of memory. "
                "Leave out --workers to compute in this process."
            )
        return slots

    def stop(self) -> None:
        for process, _ in self._running.values():
            process.kill()
            process.communicate()  # closes its input, which ends a worker behind a launcher

    def _alive(self) -> set[str]:
        return {name for name, (process, _) in self._running.items() if process.poll() is None}

    def _launch(self, threads: int) -> None:
        name, client = f"local-{secrets.token_hex(4)}", self._client
        path = os.pathsep.join(map(str, sys.path))
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            bufsize=0,
            stdin=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": path, **dict.fromkeys(_BLAS_THREADS, "1")},
            start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers
        )
        self._running[name] = process, threads
        orders = client.scheduler.address, name, threads, client.security  # type: ignore[union-attr]
        with suppress(BrokenPipeError):  # it has died already, which `slots` reports
            process.stdin.write(pickle.dumps(orders))  # type: ignore[union-attr]


def _on_loopback(security: Security) -> dict[str, Any]:
    """The options that keep a scheduler or a worker to this machine."""
    protocol = "tls://" if security.require_encryption else "tcp://"
    return {"host": "127.0.0.1", "protocol": protocol, "security": security}


def _exit_with_parent(pipe: int) -> None:
    """The parent holds our standard input open for as long as it lives, however it dies."""
    os.read(pipe, 1)
    os._exit(0)


async def _serve(address: str, name: str, threads: int, security: Security) -> None:
    options = {**_on_loopback(security), **_NO_DASHBOARD, "memory_limit": 0, "death_timeout": 60}
    async with Worker(address, nthreads=threads, name=name, **options) as worker:
        await worker.finished()


if __name__ == "__main__":
    orders = pickle.load(sys.stdin.buffer)  # a key among them must not show in the command line
    save_address_space()
    # On Windows, loading SciPy looks at the standard input, and waits while that is being read.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_exit_with_parent, args=(pipe,), daemon=True).start()
    logging.disable(logging.CRITICAL)  # errors reach the user through the run's futures
    with _local_settings():
        asyncio.run(_serve(*orders))
