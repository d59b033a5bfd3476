"""Starting a local Dask cluster, or joining the user's."""

import asyncio
import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security, rpc

from genefactor.errors import ClusterError
from genefactor.machine import Budget, process_wide
from genefactor.settings import Resources
from genefactor.stages.fit.checks import ANSWER_SECONDS, check_cluster, scheduler_of
from genefactor.stages.fit.local_worker import DASK_SETTINGS, LOOPBACK, NO_DASHBOARD

_CONNECT_SECONDS = 10
_JOIN_SECONDS = 15  # for the first worker of the user's cluster
_LAUNCH_SECONDS = 120  # for our own processes, which may be importing from a slow disk


@dataclass(frozen=True)
class Seat:
    """A worker, and what a window may use there."""

    address: str
    threads: int
    memory: int


@dataclass(frozen=True)
class Cluster:
    """A connection, and a way to learn which workers there are now."""

    client: Client
    seats: Callable[[], list[Seat]]
    in_process: bool = False


@contextmanager
def connect(resources: Resources, budget: Budget, out: Path) -> Iterator[Cluster]:
    """The cluster that the options ask for. One that is started here ends with the block."""
    with ExitStack() as stack:
        if resources.client is None:
            stack.enter_context(_quiet_dask())
        if resources.client is None and resources.scheduler is None:
            yield _start(stack, resources, budget)
            return
        client = resources.client or stack.enter_context(_join(str(resources.scheduler)))
        if not isinstance(client, Client) or client.asynchronous or client.status != "running":
            raise ClusterError("client= must be an open, synchronous distributed.Client.")
        checked: set[str] = set()

        def seats() -> list[Seat]:
            found = _foreign_seats(client, resources, budget)
            if joined := {seat.address for seat in found} - checked:
                check_cluster(client, sorted(joined), out.resolve())
                checked.update(joined)
            return found

        seats()
        yield Cluster(client, seats)


@process_wide
def _quiet_dask() -> Iterator[None]:
    """Dask logs every connection, and every fault that a run survives or explains itself."""
    with ExitStack() as stack:
        for name in ("distributed", "distributed.client", "distributed.gc", "tornado.application"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


@process_wide
def _local_settings() -> Iterator[None]:
    with dask.config.set(DASK_SETTINGS):
        yield


def _start(stack: ExitStack, resources: Resources, budget: Budget) -> Cluster:
    with _local_settings():
        local = LocalCluster(
            n_workers=0 if resources.workers else 1,
            threads_per_worker=budget.threads,
            processes=False,
            memory_limit=0,
            silence_logs=False,
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs=NO_DASHBOARD,
            **LOOPBACK,
        )
    local.loop.asyncio_loop.set_exception_handler(_report_unless_disconnected)  # type: ignore[union-attr]
    client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
    if not resources.workers:
        alone = [Seat(w.address, budget.threads, budget.memory) for w in local.workers.values()]
        return Cluster(client, lambda: alone, in_process=True)
    # By default the processes share the machine's memory; an explicit limit is for each.
    memory = budget.memory // (1 if resources.memory else resources.workers)
    processes = _Processes(client, resources.workers, budget.threads, memory)
    stack.callback(processes.stop)
    return Cluster(client, processes.seats)


def _report_unless_disconnected(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Closing a cluster can leave timeouts and broken connections in its loop."""
    if not isinstance(context.get("exception"), OSError):
        loop.default_exception_handler(context)


class _Processes:
    """Local worker processes. One that has died is replaced."""

    def __init__(self, client: Client, count: int, threads: int, memory: int) -> None:
        self._client, self._memory = client, memory
        self._threads = [max((threads + i) // count, 1) for i in range(count)]
        self._running = [self._launch(threads) for threads in self._threads]

    def seats(self) -> list[Seat]:
        for index, process in enumerate(self._running):
            if process.poll() is not None:
                process.communicate()
                self._running[index] = self._launch(self._threads[index])
        deadline = time.monotonic() + _LAUNCH_SECONDS
        while True:
            alive = {process.pid for process in self._running if process.poll() is None}
            workers = {a: w for a, w in _workers(self._client).items() if w["name"] in alive}
            if len(workers) == len(alive) or time.monotonic() > deadline:
                break
            time.sleep(0.05)
        if not workers:
            raise ClusterError(
                "The worker processes did not start, perhaps for lack of memory. "
                "Leave out --workers to sample in this process."
            )
        return [Seat(name, found["nthreads"], self._memory) for name, found in workers.items()]

    def stop(self) -> None:
        for process in self._running:
            process.kill()
            process.communicate()

    def _launch(self, threads: int) -> subprocess.Popen[bytes]:
        module, address = "genefactor.stages.fit.local_worker", self._client.scheduler.address  # type: ignore[union-attr]
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, address, str(threads)],
            stdin=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers
        )


def _join(scheduler: str) -> Client:
    remedy = "Give the address that `dask scheduler` printed, or its --scheduler-file."
    address = scheduler
    if os.path.isfile(scheduler):  # noqa: PTH113  (Path.is_file raises for a long name)
        try:
            address = json.loads(Path(scheduler).read_bytes())["address"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ClusterError(f"{scheduler} is not a Dask scheduler file. {remedy}") from error
    elif ":" not in scheduler:
        raise ClusterError(f"--scheduler {scheduler} is no file and no HOST:PORT. {remedy}")
    try:
        with ThreadPoolExecutor(1) as pool:  # a notebook's thread already has an event loop
            pool.submit(asyncio.run, _greet(address)).result()
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # another kind of server may answer with anything
        cause = str(error) or f"waited {_CONNECT_SECONDS} s"
        raise ClusterError(f"No Dask scheduler answers at {address} ({cause}). {remedy}") from error


async def _greet(address: str) -> None:
    """A Client waits for ever on a port that is open but is not a live scheduler's."""
    server = rpc(address, connection_args=Security().get_connection_args("client"))
    try:
        kind = (await asyncio.wait_for(server.identity(), _CONNECT_SECONDS))["type"]
    finally:
        await server.close_rpc()
    if kind in ("Worker", "Nanny"):
        raise ValueError("that is a worker")


def _foreign_seats(client: Client, resources: Resources, budget: Budget) -> list[Seat]:
    deadline = time.monotonic() + _JOIN_SECONDS
    while not (workers := _workers(client)):
        if time.monotonic() > deadline:
            raise ClusterError(
                f"The Dask cluster has no workers after {_JOIN_SECONDS} s, or only some that are "
                "paused for lack of memory. Start some with `dask worker`, or wait for queued jobs "
                "(`client.wait_for_workers`), then repeat."
            )
        time.sleep(0.2)
    seats, left = [], resources.threads or sys.maxsize
    for address, found in workers.items():
        threads = min(found["nthreads"], left)
        left -= threads
        own_limit = not resources.memory and (found["memory_limit"] or 0) // 2
        seats.append(Seat(address, threads, own_limit or budget.memory))
    return [seat for seat in seats if seat.threads]


def _workers(client: Client) -> dict[str, Any]:
    """Those that take work: one that is paused or retiring would keep the others waiting."""
    with scheduler_of(client) as scheduler:
        identity = client.sync(scheduler.identity, n_workers=-1, callback_timeout=ANSWER_SECONDS)
    workers = sorted(identity["workers"].items())
    return {name: found for name, found in workers if found["status"] == "running"}
