"""Joining a Dask cluster that the user has started, and making sure that it can do the work."""

import asyncio
import hashlib
import json
import os
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Client, Security, rpc

import genefactor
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

_LIBRARIES = ("distributed", "numba", "numpy", "scipy", "zarr")
_CONNECT_SECONDS = 10
_JOIN_SECONDS = 15  # for the first worker, unless the cluster has jobs in a queue
_QUEUED = (
    "Waiting for the cluster's queued jobs to start. Dask cannot see a job that fails before its "
    "worker joins, so if the queue is empty, stop this run and read the jobs' logs."
)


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
        jobs = _Jobs(client)
        # An adaptive cluster starts a worker for this task, and keeps one for its result.
        with scheduler_of(client):
            demand = client.submit(int, key=f"genefactor-demand-{secrets.token_hex(4)}")
        stack.callback(demand.release)
        checked: set[str] = set()
        libraries: dict[str, list[str]] = {}

        def slots() -> list[WorkerSlot]:
            workers = _some_workers(client, jobs, listener)
            found = _slots(workers, resources, budget)
            if joined := {slot.address for slot in found} - checked:
                for name, version in check_cluster(client, sorted(joined), folder.resolve()):
                    libraries[name] = sorted({*libraries.get(name, ()), version})
                checked.update(joined)
            return found

        slots()
        yield Connection(client, slots, libraries=libraries)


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


class _Jobs:
    """Tells a cluster manager's queued jobs from those that have ended: it lists both alike."""

    def __init__(self, client: Client) -> None:
        self._cluster, self.begun = client.cluster, set[Any]()
        with scheduler_of(client):
            events: Any = client.get_events("all")
        lost = sum(event["action"] == "remove-worker" for _, event in events)
        if lost >= len(listed := self.queued()):  # Dask's log does not say whose they were
            self.begun |= listed

    def queued(self) -> set[Any]:
        """The workers that were asked for, and have not been seen."""
        self.begun |= getattr(self._cluster, "observed", set())
        return getattr(self._cluster, "requested", set()) - self.begun


def _some_workers(client: Client, jobs: _Jobs, listener: Listener) -> dict[str, Any]:
    """Wait for a worker: briefly, or for as long as the cluster has jobs in a queue."""
    deadline, announced = time.monotonic() + _JOIN_SECONDS, False
    while not (workers := running_workers(client)):
        if jobs.queued():
            if not announced:
                listener(Decided(_QUEUED))
            deadline, announced = time.monotonic() + _JOIN_SECONDS, True
        elif time.monotonic() > deadline:
            cause = "its jobs have ended, as at their walltime" if jobs.begun else "none has joined"
            raise ClusterError(
                f"The Dask cluster has no workers after {_JOIN_SECONDS} s: {cause}, or all are "
                "paused for lack of memory. Start some, wait for them (`client.wait_for_workers`), "
                "and repeat the command: it resumes from its last checkpoint."
            )
        time.sleep(0.2)
    jobs.begun |= {found["name"] for found in workers.values()}
    return workers


def _slots(workers: dict[str, Any], resources: Resources, budget: Budget) -> list[WorkerSlot]:
    slots, left = [], resources.threads or sys.maxsize
    for address, found in workers.items():
        threads = min(found["nthreads"], left)
        left -= threads
        limit = found["memory_limit"]
        memory = limit // 2 if limit and not resources.memory else budget.memory
        slots.append(WorkerSlot(address, threads, memory))
    return [slot for slot in slots if slot.threads]


@cache
def software() -> str:
    """This genefactor's version, with a hash of its code."""
    package, code = Path(genefactor.__file__).parent, hashlib.sha256()
    for source in sorted(package.rglob("*.py"), key=Path.as_posix):
        code.update(source.read_text(encoding="utf-8").encode())
    return f"{genefactor.__version__} (code {code.hexdigest()[:8]})"


def check_pythons(client: Client) -> None:
    """Refuse another Python before any code is sent: foreign bytecode crashes its receiver."""
    with scheduler_of(client):
        versions: Any = client.get_versions()
    found = {f"worker {address}": about for address, about in versions["workers"].items()}
    ours = "{}.{}".format(*sys.version_info)
    for name, about in {"scheduler": versions["scheduler"], **found}.items():
        theirs = ".".join(about["host"]["python"].split(".")[:2])
        if theirs != ours:
            raise ClusterError(
                f"The Dask {name} runs Python {theirs}, and this is Python {ours}. Start the "
                "scheduler and every worker from this environment, or from a copy of it."
            )


def check_cluster(client: Client, workers: list[str], folder: Path) -> list[tuple[str, str]]:
    """Refuse a scheduler or workers that lack this genefactor, and workers that cannot use OUT.

    Returns the names and versions of the workers' libraries.
    """
    check_pythons(client)
    with tempfile.NamedTemporaryFile(dir=folder, prefix=".probe-") as marker, scheduler_of(client):
        probe = _probe(marker.name)
        found = {"scheduler": (client.run_on_scheduler(probe)[0], True)}
        for address, answer in client.run(probe, workers=workers, on_error="ignore").items():
            found[f"worker {address}"] = answer
    for name, (theirs, sees) in found.items():
        if theirs != software():
            raise ClusterError(
                f"The Dask {name} has {theirs}, and this is genefactor {software()}. Install the "
                "same genefactor for the scheduler and every worker, and restart them."
            )
        if not sees:
            raise ClusterError(
                f"The Dask {name} cannot see, or cannot write to, {folder}. Put OUT (in Python, "
                "out=) on a file system that every worker has at the same path."
            )
    with scheduler_of(client):
        versions: Any = client.get_versions(packages=_LIBRARIES)
    return [(n, str(w["packages"][n])) for w in versions["workers"].values() for n in _LIBRARIES]


def _probe(marker: str) -> Callable[[], tuple[str, bool]]:
    # A local function travels by value, so it runs where genefactor is missing.
    def probe() -> tuple[str, bool]:
        import importlib
        import os

        try:
            theirs = importlib.import_module("genefactor.cluster.joining").software()
        except Exception as error:
            theirs = f"no usable genefactor ({error})"
        folder = os.path.dirname(marker)  # noqa: PTH120
        return theirs, os.access(marker, os.F_OK) and os.access(folder, os.W_OK)

    return probe
