"""Joining a Dask cluster that the user has started."""

import asyncio
import json
import os
import secrets
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security, rpc

from genefactor.cluster.checks import check_cluster, check_pythons
from genefactor.cluster.connection import (
    Connection,
    WorkerSlot,
    quiet_dask,
    running_workers,
    scheduler_of,
)
from genefactor.errors import ClusterError
from genefactor.machine import Budget
from genefactor.progress import Decided, Listener
from genefactor.settings.general import Resources

_CONNECT_SECONDS = 10
_JOIN_SECONDS = 15  # for the first worker, unless the cluster has jobs in a queue


@contextmanager
def join_cluster(
    resources: Resources, budget: Budget, folder: Path, listener: Listener
) -> Iterator[Connection]:
    """The user's cluster. Each worker is checked before its first task."""
    with ExitStack() as stack:
        if (client := resources.client) is None:
            stack.enter_context(quiet_dask())
            client = stack.enter_context(_client_of(str(resources.scheduler)))
        if not isinstance(client, Client) or client.asynchronous or client.status != "running":
            raise ClusterError("client= must be an open, synchronous distributed.Client.")
        check_pythons(client)
        # An adaptive cluster starts a worker for this task, and keeps one for its result.
        with scheduler_of(client):
            demand = client.submit(int, key=f"genefactor-demand-{secrets.token_hex(4)}")
        stack.callback(demand.release)
        checked: set[str] = set()

        def slots() -> list[WorkerSlot]:
            workers = running_workers(client) or _first_workers(client, listener)
            found = _slots(workers, resources, budget)
            if joined := {slot.address for slot in found} - checked:
                check_cluster(client, sorted(joined), folder.resolve())
                checked.update(joined)
            return found

        slots()
        yield Connection(client, slots)


def _client_of(scheduler: str) -> Client:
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


def _first_workers(client: Client, listener: Listener) -> dict[str, Any]:
    """Wait for a worker: briefly, or for as long as the cluster has jobs in a queue."""
    deadline, announced = time.monotonic() + _JOIN_SECONDS, False
    while not (workers := running_workers(client)):
        if _has_queued_jobs(client):
            if not announced:
                listener(Decided("Waiting for the cluster's queued jobs to start."))
            deadline, announced = time.monotonic() + _JOIN_SECONDS, True
        elif time.monotonic() > deadline:
            raise ClusterError(
                f"The Dask cluster has no workers after {_JOIN_SECONDS} s, or only some that are "
                "paused for lack of memory. Start some with `dask worker`, or wait for queued "
                "jobs (`client.wait_for_workers`), then repeat."
            )
        time.sleep(0.2)
    return workers


def _has_queued_jobs(client: Client) -> bool:
    """Whether the client's cluster manager, if it has one, expects workers that have not come."""
    return bool(getattr(client.cluster, "plan", ())) and not client.cluster.observed


def _slots(workers: dict[str, Any], resources: Resources, budget: Budget) -> list[WorkerSlot]:
    slots, left = [], resources.threads or sys.maxsize
    for address, found in workers.items():
        threads = min(found["nthreads"], left)
        left -= threads
        limit = found["memory_limit"]
        memory = limit // 2 if limit and not resources.memory else budget.memory
        slots.append(WorkerSlot(address, threads, memory))
    return [slot for slot in slots if slot.threads]
