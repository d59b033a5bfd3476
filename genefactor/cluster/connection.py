"""An open connection to a Dask scheduler, and the workers behind it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any

from distributed import Client
from distributed.client import ClosedClientError

from genefactor.errors import ClusterError
from genefactor.machine import process_wide

ANSWER_SECONDS = 120  # after which a scheduler counts as lost


@dataclass(frozen=True)
class WorkerSlot:
    """A worker, and the threads and memory that a command may use there."""

    address: str
    threads: int
    memory: int


@dataclass(frozen=True)
class Connection:
    """A client, and a way to learn which workers there are now: at least one, or an error."""

    client: Client
    slots: Callable[[], list[WorkerSlot]]
    in_process: bool = False


def divide_slots(slots: list[WorkerSlot], count: int) -> list[list[WorkerSlot]]:
    """So many disjoint parts: sets of workers or, if those are too few, shares of one's threads."""
    if len(slots) >= count:
        return [slots[part::count] for part in range(count)]
    turns = [slot for turn in range(count) for slot in slots if turn < slot.threads]
    homes = list(islice(cycle(turns), count))
    return [[replace(home, threads=max(home.threads // homes.count(home), 1))] for home in homes]


@contextmanager
def scheduler_of(client: Client) -> Iterator[Any]:
    """For calls that need the scheduler: its loss becomes a message with a remedy."""
    try:
        if client.status != "running":
            raise ConnectionError("the connection has closed")
        yield client.scheduler
    except (OSError, ClosedClientError) as error:
        raise ClusterError(
            f"The Dask scheduler was lost ({str(error) or 'no answer'}). Start it again and repeat "
            "the command: it resumes from its last checkpoint."
        ) from error


def running_workers(client: Client) -> dict[str, Any]:
    """Those that take work: one that is paused or retiring would keep the others waiting."""
    with scheduler_of(client) as scheduler:
        identity = client.sync(scheduler.identity, n_workers=-1, callback_timeout=ANSWER_SECONDS)
    workers = sorted(identity["workers"].items())
    return {name: found for name, found in workers if found["status"] == "running"}


@process_wide
def quiet_dask() -> Iterator[None]:
    """Dask logs every connection, and every fault that a run survives or explains itself."""
    with ExitStack() as stack:
        for name in ("distributed", "distributed.client", "distributed.gc", "tornado.application"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
