"""Dividing one cluster among runs that go side by side."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from genefactor.cluster import Cluster
from genefactor.cluster.connection import Connection, WorkerSlot, divide_slots
from genefactor.machine import Budget
from genefactor.settings.general import Resources

# Each run also computes in this process, where they share its memory and Python's lock.
_MOST_AT_ONCE = 8
_BYTES_PER_RUN = 2**29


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
