"""An open connection to a Dask scheduler: dividing its workers among runs, and mapping on them."""

import io
import logging
import pickle
import secrets
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError

from genefactor.cluster import Cluster
from genefactor.errors import ClusterError
from genefactor.machine import Budget, Item, Result, one_blas_thread, process_wide
from genefactor.settings.general import Resources

ANSWER_SECONDS = 40  # after which a scheduler counts as lost

# Each run also computes in this process, where they share its memory and Python's lock.
_MOST_AT_ONCE = 8
_BYTES_PER_RUN = 2**29

_PATIENCE_SECONDS = 1  # after which the workers are counted again
_NO_MORE: Any = object()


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


@process_wide
def _sending_much() -> Iterator[None]:
    """Dask advises scattering large arguments, but scattered data are lost with their worker."""
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"}):
        yield


class _Pickler(cloudpickle.Pickler):
    """Leaves out every budget: a worker has its own."""

    def persistent_id(self, value: object) -> str | None:
        return "budget" if isinstance(value, Budget) else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, packed: bytes, memory: int) -> None:
        super().__init__(io.BytesIO(packed))
        self._budget = Budget(1, memory)

    def persistent_load(self, _: object) -> Budget:
        return self._budget


def _pack(value: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


def _unpack(packed: bytes, memory: int) -> Any:
    return _Unpickler(packed, memory).load()


def _apply(function: Callable[[Any], Any], item: bytes, memory: int) -> Any:
    with one_blas_thread():
        return function(_unpack(item, memory))


class _Dispatcher:
    """Hands items to the workers that have room. The function reaches each worker once."""

    def __init__(self, connection: Connection, function: Any, task_bytes: int) -> None:
        self._connection, self._task_bytes = connection, task_bytes
        self.changed = threading.Event()  # set whenever a task ends
        self._room: dict[WorkerSlot, int] = {}  # how many tasks each may run at once
        self._functions: dict[WorkerSlot, Future] = {}
        self._tasks: dict[WorkerSlot, list[Future]] = {}
        self.count_workers()
        self._packed = self._submit(None, bytes, _pack(function))

    def count_workers(self) -> None:
        self._room = {
            slot: max(min(slot.threads, slot.memory // self._task_bytes), 1)
            for slot in self._connection.slots()
        }

    def free_slot(self, waiting: int) -> WorkerSlot | None:
        """The least busy worker, unless all are full or too many results wait to be fetched."""
        for slot in self._room:
            self._tasks[slot] = [task for task in self._tasks.get(slot, ()) if not task.done()]
        slot = min(self._room, key=lambda slot: len(self._tasks[slot]) / self._room[slot])
        has_room = len(self._tasks[slot]) < self._room[slot]
        return slot if has_room and waiting < 2 * sum(self._room.values()) else None

    def start(self, slot: WorkerSlot, item: Any) -> Future:
        if slot not in self._functions:
            self._functions[slot] = self._submit(slot, _unpack, self._packed, slot.memory)
        task = self._submit(slot, _apply, self._functions[slot], _pack(item), slot.memory)
        task.add_done_callback(lambda _: self.changed.set())
        self._tasks[slot].append(task)
        return task

    def release(self, pending: Iterable[Future]) -> None:
        for future in (*pending, *self._functions.values(), self._packed):
            future.release()

    def _submit(self, slot: WorkerSlot | None, function: Any, *arguments: Any) -> Future:
        """Only prefers the worker, so that Dask runs the task elsewhere if that one is lost."""
        client, key = self._connection.client, f"genefactor-tile-{secrets.token_hex(8)}"
        where: Any = {"workers": [slot.address], "allow_other_workers": True} if slot else {}
        with scheduler_of(client), _sending_much():
            return client.submit(function, *arguments, key=key, **where)


def map_in_order(
    connection: Connection,
    function: Callable[[Item], Result],
    items: Iterable[Item],
    task_bytes: int,
) -> Iterator[Result]:
    """`function` of each item, in order. `Budget.map` says what it may be."""
    dispatcher, remaining = _Dispatcher(connection, function, task_bytes), iter(items)
    pending: deque[Future] = deque()
    try:
        while True:
            dispatcher.changed.clear()
            while slot := dispatcher.free_slot(len(pending)):
                if (item := next(remaining, _NO_MORE)) is _NO_MORE:
                    break
                pending.append(dispatcher.start(slot, item))
            if not pending:
                return
            if pending[0].done() and (fetched := _fetch(pending[0])):
                pending.popleft().release()
                yield fetched.pop()
            elif not dispatcher.changed.wait(_PATIENCE_SECONDS):
                dispatcher.count_workers()  # replaces a local worker, or finds the cluster gone
    finally:
        dispatcher.release(pending)


def _fetch(future: Future) -> list[Any]:
    """The task's result in a list, which is empty if its worker has just been lost with it."""
    try:
        with suppress(TimeoutError, CommClosedError):
            return [future.result(timeout=10 * _PATIENCE_SECONDS)]
    except KilledWorker as error:
        raise ClusterError(
            "Several workers died on the same task, most likely for lack of memory. Lower "
            "--memory or give the workers more, and repeat the command to resume."
        ) from error
    except CancelledError as error:
        raise ClusterError(
            "The Dask scheduler was lost or restarted. Repeat the command to resume."
        ) from error
    return []
