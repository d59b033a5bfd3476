"""Dask: starting or joining a cluster, checking it, and mapping over tiles on it.

Dask is slow to import, so this module loads the others only when a cluster is first used.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from genefactor.machine import Item, Result, budget
from genefactor.progress import Listener, ignore
from genefactor.settings.general import Resources

if TYPE_CHECKING:
    from genefactor.cluster.connection import Connection


class Cluster:
    """The workers that a command's options ask for, from their first use to the command's end.

    Stages reach them through `budget.map`. Runs that go side by side share one cluster: pass it as
    their `client`, and give them folders within this one's. With `connection`, it is a part of
    a cluster that is already open.
    """

    def __init__(
        self,
        resources: Resources,
        folder: Path,
        listener: Listener = ignore,
        connection: Connection | None = None,
    ) -> None:
        self._resources, self._folder, self._listener = resources, folder, listener
        self._lock, self._stack = threading.Lock(), ExitStack()
        self._connection = connection
        ways = resources.workers, resources.scheduler, resources.client
        self.has_workers = any(way is not None for way in ways)  # outside this process
        if isinstance(resources.client, Cluster):
            self.has_workers = resources.client.has_workers
        elif connection:
            self.has_workers = not connection.in_process
        self.budget = replace(budget(resources.threads, resources.memory), remote=self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.has_workers = False  # results that outlive the command go on in this process
        self._stack.close()

    @property
    def libraries(self) -> dict[str, list[str]]:
        """The versions that the workers of a user's cluster had, if one was used."""
        if isinstance(self._resources.client, Cluster):
            return self._resources.client.libraries
        return self._connection.libraries if self._connection else {}

    @contextmanager
    def connected(self) -> Iterator[Connection]:
        """The workers, checked. If there are none, one in this process lasts for the block."""
        outer = self._resources.client
        if self.has_workers or (outer if isinstance(outer, Cluster) else self)._connection:
            yield self._connect()
            return
        from genefactor.cluster.local import start_cluster

        with start_cluster(self._resources, self.budget) as connection:
            yield connection

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], task_bytes: int
    ) -> Iterator[Result]:
        """`Budget.map`, on the workers."""
        from genefactor.cluster.connection import map_in_order

        return map_in_order(self._connect(), function, items, task_bytes)

    def _connect(self) -> Connection:
        from genefactor.cluster.joining import join_cluster
        from genefactor.cluster.local import start_cluster

        resources = self._resources
        if isinstance(resources.client, Cluster):
            return resources.client._connect()
        with self._lock:
            if self._connection is None:
                self._connection = self._stack.enter_context(
                    start_cluster(resources, self.budget)
                    if resources.workers
                    else join_cluster(resources, self.budget, self._folder, self._listener)
                )
            return self._connection
