"""Where a chain's workers meet once in every iteration: a plugin in the Dask scheduler.

A task for each iteration would cost more than the iteration, so workers call a handler instead.
"""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from distributed import SchedulerPlugin
from distributed.protocol import pickle

from genefactor.machine import Threads, one_blas_thread
from genefactor.model.genes import State
from genefactor.stages.fit import data
from genefactor.stages.fit.chain import Coordinator, Plan, Subtotal


def handler_name(run: str) -> str:
    """The name of a run's plugin and of its handler."""
    return f"genefactor_{run}"


def to_wire(state: State) -> dict[str, Any]:
    """A state as plain values: the scheduler does not deserialise anything else."""
    return {name: (array.dtype.str, array.shape, array.tobytes()) for name, array in state.items()}


def from_wire(wire: dict[str, Any]) -> State:
    """The state that `to_wire` was given."""
    return {
        name: np.frombuffer(raw, dtype).reshape(shape).copy()
        for name, (dtype, shape, raw) in wire.items()
    }


class _Barrier:
    """Holds the workers of one window until the messages of all have arrived."""

    def __init__(self, coordinator: Coordinator, workers: list[str]) -> None:
        self.coordinator, self.workers = coordinator, workers
        self.failure: tuple[str, str] | None = None  # "lost" or "error", and the detail
        self.arrived: list[Subtotal] = []
        self.reply: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()

    def release(self, reply: bytes | None) -> None:
        """Wake every waiting worker. None tells it to give the window up."""
        waiting, self.reply = self.reply, asyncio.get_running_loop().create_future()
        waiting.set_result(reply)

    def abort(self, kind: str, detail: str) -> None:
        self.failure = self.failure or (kind, detail)
        self.release(None)


class ExchangePlugin(SchedulerPlugin):
    """Serves one run, and removes every trace of itself when that run or its client ends."""

    def __init__(self, run: str, client: str, plan: Plan) -> None:
        self.name, self._run, self._client, self._plan = handler_name(run), run, client, plan
        self._barriers: dict[str, _Barrier] = {}

    def start(self, scheduler: Any) -> None:  # type: ignore[override]
        self._scheduler, self._held = scheduler, ExitStack()
        self._held.enter_context(one_blas_thread())
        self._pool = Threads(self._plan.settings.chains)
        scheduler.handlers[self.name] = self._handle

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        for barrier in self._barriers.values():
            if worker in barrier.workers:
                barrier.abort("lost", worker)

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._leave()

    async def close(self) -> None:
        self._leave()

    async def _handle(self, action: str, arguments: dict[str, Any]) -> Any:
        if action == "exchange":
            return await self._exchange(**arguments)
        if action == "report":
            return self._report(**arguments)
        actions: dict[str, Callable[..., Any]] = {
            "open": self._open,
            "status": self._status,
            "finish": self._finish,
            "drop": self._drop,
            "leave": self._leave,
        }
        return {"answer": actions[action](**arguments)}  # Dask answers None for a missing handler

    def _open(
        self, key: str, chain: int, done: int, draws: list[int], state: Any, workers: list[str]
    ) -> None:
        coordinator = Coordinator(self._plan, chain, done, from_wire(state), draws)
        barrier = self._barriers[key] = _Barrier(coordinator, workers)
        for worker in set(workers) - set(self._scheduler.workers):
            barrier.abort("lost", worker)

    def _status(self, key: str) -> tuple[int, tuple[str, str] | None]:
        return self._barriers[key].coordinator.done, self._barriers[key].failure

    def _finish(self, key: str) -> Any:
        coordinator = self._barriers.pop(key).coordinator
        return to_wire(coordinator.state), coordinator.trace

    def _drop(self, key: str) -> None:
        if barrier := self._barriers.pop(key, None):
            barrier.release(None)

    def _leave(self) -> None:
        if self._scheduler.handlers.pop(self.name, None) is None:
            return
        for key in list(self._barriers):
            self._drop(key)
        self._scheduler.remove_plugin(self.name)
        self._pool.shutdown(wait=False)
        self._held.close()
        # The event loop holds a task only weakly.
        self._cleanup = asyncio.ensure_future(self._free_workers())

    async def _free_workers(self) -> None:
        call = {"op": "run", "function": pickle.dumps(data.forget), "wait": True}
        await self._scheduler.broadcast(
            msg={**call, "args": pickle.dumps((self._run,))}, on_error="ignore"
        )

    def _report(self, key: str, done: int) -> bool | None:
        """Note the progress of a worker that is its own coordinator. None tells it to give up."""
        barrier = self._barriers.get(key)
        if barrier is None or barrier.failure:
            return None
        barrier.coordinator.done = done
        return True

    async def _exchange(self, key: str, sums: list[tuple[int, int, bytes]]) -> bytes | None:
        barrier = self._barriers.get(key)
        if barrier is None or barrier.failure:
            return None
        reply = barrier.reply
        barrier.arrived += [(low, high, np.frombuffer(raw, np.float32)) for low, high, raw in sums]
        if sum(high - low for low, high, _ in barrier.arrived) == self._plan.groups:
            arrived, barrier.arrived = barrier.arrived, []
            loop, step = asyncio.get_running_loop(), barrier.coordinator.exchange
            try:
                barrier.release((await loop.run_in_executor(self._pool, step, arrived)).tobytes())
            except Exception as error:  # the driver reports it; no worker may be left waiting
                barrier.abort("error", repr(error))
        return await asyncio.shield(reply)
