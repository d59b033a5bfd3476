"""The X/ρ task. It lives on the scheduler, and meets a chain's workers once in every iteration.

A task for each iteration would cost more than the iteration, so workers call a handler instead.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np
from distributed import SchedulerPlugin
from distributed.protocol import pickle

from genefactor.machine import one_blas_thread
from genefactor.model.genes import State
from genefactor.model.variates import COORDINATOR, stream
from genefactor.stages.fit import data, tree
from genefactor.stages.fit.plan import COORDINATORS, Plan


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


class _Meeting:
    """One attempt at one window of one chain."""

    def __init__(self, chain: int, done: int, state: State, workers: list[str]) -> None:
        self.chain, self.done, self.state, self.workers = chain, done, state, workers
        self.trace: list[tuple[float, float]] = []
        self.failure: tuple[str, str] | None = None  # "lost" or "error", and the detail
        self.arrived: list[tree.Subtotal] = []
        self.reply: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()

    def release(self, reply: bytes | None) -> None:
        """Wake every waiting worker. None tells it to give the window up."""
        waiting, self.reply = self.reply, asyncio.get_running_loop().create_future()
        waiting.set_result(reply)

    def abort(self, kind: str, detail: str) -> None:
        self.failure = self.failure or (kind, detail)
        self.release(None)


# The coordinators whose scheduler runs in this process, by run.
HERE: dict[str, "Coordinator"] = {}


class Coordinator(SchedulerPlugin):
    """Serves one run, and removes every trace of itself when that run or its client ends."""

    def __init__(self, run: str, client: str, plan: Plan) -> None:
        self.name, self._run, self._client, self._plan = handler_name(run), run, client, plan
        self._meetings: dict[str, _Meeting] = {}

    def start(self, scheduler: Any) -> None:  # type: ignore[override]
        self._scheduler, self._held = scheduler, ExitStack()
        self._held.enter_context(one_blas_thread())
        self._pool = ThreadPoolExecutor(self._plan.settings.chains, "genefactor-coordinator")
        scheduler.handlers[self.name] = self._handle
        HERE[self._run] = self

    def answer(self, key: str, sums: list[tree.Subtotal]) -> bytes | None:
        """The exchange for a worker in this process that holds every group. It has nobody to wait
        for, and a round trip through the socket would cost a tenth of its iteration."""
        meeting = self._meetings.get(key)
        return None if meeting is None or meeting.failure else self._step(meeting, sums)

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        for meeting in self._meetings.values():
            if worker in meeting.workers:
                meeting.abort("lost", worker)

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._leave()

    async def close(self) -> None:
        self._leave()

    async def _handle(self, action: str, arguments: dict[str, Any]) -> Any:
        if action == "exchange":
            return await self._exchange(**arguments)
        actions: dict[str, Callable[..., Any]] = {
            "open": self._open,
            "status": self._status,
            "finish": self._finish,
            "drop": self._drop,
            "leave": self._leave,
        }
        return {"answer": actions[action](**arguments)}  # Dask answers None for a missing handler

    def _open(self, key: str, chain: int, done: int, state: Any, workers: list[str]) -> None:
        meeting = self._meetings[key] = _Meeting(chain, done, from_wire(state), workers)
        for worker in set(workers) - set(self._scheduler.workers):
            meeting.abort("lost", worker)

    def _status(self, key: str) -> tuple[int, tuple[str, str] | None]:
        return self._meetings[key].done, self._meetings[key].failure

    def _finish(self, key: str) -> Any:
        meeting = self._meetings.pop(key)
        return to_wire(meeting.state), meeting.trace

    def _drop(self, key: str) -> None:
        if meeting := self._meetings.pop(key, None):
            meeting.release(None)

    def _leave(self) -> None:
        if self._scheduler.handlers.pop(self.name, None) is None:
            return
        del HERE[self._run]
        for key in list(self._meetings):
            self._drop(key)
        self._scheduler.remove_plugin(self.name)
        self._pool.shutdown(wait=False)
        self._held.close()
        self._farewell = asyncio.ensure_future(self._free_workers())

    async def _free_workers(self) -> None:
        call = {"op": "run", "function": pickle.dumps(data.forget), "wait": True}
        await self._scheduler.broadcast(
            msg={**call, "args": pickle.dumps((self._run,))}, on_error="ignore"
        )

    async def _exchange(self, key: str, sums: list[tuple[int, int, bytes]]) -> bytes | None:
        meeting = self._meetings.get(key)
        if meeting is None or meeting.failure:
            return None
        reply = meeting.reply
        meeting.arrived += [(low, high, np.frombuffer(raw, np.float32)) for low, high, raw in sums]
        if sum(high - low for low, high, _ in meeting.arrived) == self._plan.groups:
            arrived, meeting.arrived = meeting.arrived, []
            loop = asyncio.get_running_loop()
            try:
                answer = await loop.run_in_executor(self._pool, self._step, meeting, arrived)
                meeting.release(answer)
            except Exception as error:  # the driver reports it; no worker may be left waiting
                meeting.abort("error", repr(error))
        return await asyncio.shield(reply)

    def _step(self, meeting: _Meeting, arrived: list[tree.Subtotal]) -> bytes:
        plan = self._plan
        ((_, _, message),) = tree.merge(sorted(arrived, key=lambda part: part[0]), plan.groups)
        if not np.isfinite(message).all():
            raise FloatingPointError("the groups' message is not finite")
        rng = stream(plan.settings.seed, meeting.chain, meeting.done + 1, COORDINATOR)
        coordinate = COORDINATORS[plan.settings.model]
        meeting.state, reply, trace = coordinate(rng, plan.problem, meeting.state, message)
        meeting.trace.append(trace)
        meeting.done += 1
        return reply.tobytes()
