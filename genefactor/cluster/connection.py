"""An open connection to a Dask scheduler, and dividing its workers among runs."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

from distributed import Client
from distributed.client import ClosedClientError

from genefactor.cluster import Cluster
from genefactor.errors import ClusterError
from genefactor.machine import Budget, process_wide
from genefactor.settings.general import Resources

ANSWER_SECONDS = 40  # after which a scheduler counts as lost

# Each run also computes in this process, where they share its memory and Python's lock.
_MOST_AT_ONCE = 8
_BYTES_PER_RUN = 2**29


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
    libraries: dict[str, list[str]] = field(default_factory=dict)  # versions on a user's workers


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


class SharedCluster:
    """Each run under way has an equal part of the workers, which grows as the others end."""

    def __init__(self, connection: Connection, budget: Budget, folder: Path, runs: int) -> None:
        self._connection, self._budget, self._folder = connection, budget, folder
        self._lock, self._under_way = threading.Lock(), list[object]()
        threads = sum(slot.threads for slot in connection.slots())
        self.at_once = max(min(runs, threads, budget.memory // _BYTES_PER_RUN, _MOST_AT_ONCE), 1)

    @contextmanager
    def part(self) -> Iterator[Resources]:
        """One run's resources, for as long as it is under way."""
        run = object()
        connection = replace(self._connection, slots=partial(self._slots, run))
        with self._lock:
            self._under_way.append(run)
        try:
            yield Resources(
                threads=max(self._budget.threads // self.at_once, 1),
                memory=self._budget.memory // self.at_once,
                client=Cluster(Resources(), self._folder, connection=connection),
            )
        finally:
            with self._lock:
                self._under_way.remove(run)

    def _slots(self, run: object) -> list[WorkerSlot]:
        with self._lock:
            parts = divide_slots(self._connection.slots(), len(self._under_way))
            own = parts[self._under_way.index(run)]
        sharers = Counter(slot.address for part in parts for slot in part)
        return [replace(slot, memory=slot.memory // sharers[slot.address]) for slot in own]
