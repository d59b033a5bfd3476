"""One window of iterations: what each worker does, and the scheduler's plugin where they meet.

A window loads its state by path and writes a new one, so Dask may safely run it twice. A task for
each iteration would cost more than the iteration, so workers call the plugin's handler instead.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from inspect import isawaitable
from pathlib import Path
from typing import Any

import numpy as np
from distributed import SchedulerPlugin, get_worker, secede
from distributed.protocol import pickle

from genefactor.machine import Threads, in_order, one_blas_thread
from genefactor.model.genes import Panels, State
from genefactor.model.start import Signal, keep_factors
from genefactor.stages.fit.chain import (
    Coordinator,
    Exchange,
    GroupSampler,
    Plan,
    Stretch,
    Subtotal,
    run_stretch,
    start_chain,
)
from genefactor.stages.fit.data import forget, load_groups
from genefactor.store.fit import (
    DrawWriter,
    Window,
    read_states,
    write_states,
    writing_draws,
)

_DRAW_SHARE = 0.1  # of the memory, for draws that wait to be written
_MOST_WAITING_BYTES = 2**28
_REPORT_SECONDS = 0.5


@dataclass(frozen=True)
class Task:
    """One worker's part of a window."""

    run: str
    stretch: Stretch
    expression_path: Path
    fit_path: Path
    previous: Window | None  # None asks for the starting state
    coordinator: Coordinator | None  # for a worker that holds every group, to run it itself
    window: Window
    groups: range
    threads: int
    memory: int


@dataclass(frozen=True)
class WorkerResult:
    """What one worker's part returns."""

    factors: int
    signals: list[Signal]  # of each group, if the window prunes
    coordinator: Coordinator | None  # if the worker ran it itself


class AbandonedError(Exception):
    """The window was given up, or the scheduler cannot be reached."""


def run_window(task: Task) -> WorkerResult | None:
    """Sample and checkpoint. Returns None if the window was given up."""
    secede()  # windows wait for each other, so none may wait for a free slot
    try:
        with one_blas_thread(), ExitStack() as stack:
            return _sample(task, task.previous, stack) if task.previous else _start(task)
    except AbandonedError:
        return None


def _start(task: Task) -> WorkerResult:
    plan, report = task.stretch.plan, _reporter(task)

    def each(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        for result in in_order(function, items, task.threads):
            report(0)
            yield result

    coordinator, states = start_chain(plan, task.stretch.chain, _data(task), each)
    write_states(task.fit_path / task.window.name, 0, states)
    return WorkerResult(plan.factors, [], coordinator)


def _sample(task: Task, previous: Window, stack: ExitStack) -> WorkerResult:
    plan, folder = task.stretch.plan, task.fit_path / task.window.name
    states = read_states(task.fit_path, previous, task.groups)

    def sampler(own: tuple[Panels, State]) -> GroupSampler:
        return plan.model.Group(plan.problem, own[0], pruned(own[1], previous))

    made = in_order(sampler, zip(_data(task), states, strict=True), task.threads)
    samplers = dict(zip(task.groups, made, strict=True))
    writers = _draw_writers(task, samplers, stack) if task.window.draws else {}

    def record(iteration: int, group: int) -> None:
        writers[group].add(samplers[group].draw(), 1 / samplers[group].genes.gather("precision"))

    each: Any = map
    if min(task.threads, len(samplers)) > 1:
        each = stack.enter_context(Threads(task.threads)).map
    coordinator = deepcopy(task.coordinator)  # the task may be run again
    exchange = _within_task(task, coordinator) if coordinator else _through_scheduler(task)
    signals = run_stretch(task.stretch, samplers, exchange, record, each)
    write_states(folder, task.groups.start, (sampler.state() for sampler in samplers.values()))
    return WorkerResult(samplers[task.groups.start].genes.factors, signals, coordinator)


def _data(task: Task) -> list[Panels]:
    paths = task.expression_path, task.fit_path
    return load_groups(task.run, *paths, task.stretch.plan, task.groups, task.memory)


def pruned(state: State, window: Window) -> State:
    """A state from the end of a window, as the next one begins with it."""
    return state if window.kept is None else keep_factors(state, np.array(window.kept))


def _draw_writers(
    task: Task, samplers: dict[int, GroupSampler], stack: ExitStack
) -> dict[int, DrawWriter]:
    count, folder = len(task.window.draws), task.fit_path / task.window.name
    shapes = [(s.genes.count, s.genes.factors, count) for s in samplers.values()]
    room = min(_DRAW_SHARE * task.memory, _MOST_WAITING_BYTES)
    depth = max(int(room // sum(2 * genes * k for genes, k, _ in shapes)), 1)
    writers = stack.enter_context(
        writing_draws(folder, task.groups.start, shapes, depth, task.stretch.plan.problem.dof)
    )
    return dict(zip(samplers, writers, strict=True))


def _through_scheduler(task: Task) -> Exchange:
    def exchange(subtotals: list[Subtotal]) -> Callable[[], np.ndarray]:
        raw = [(start, stop, total.tobytes()) for start, stop, total in subtotals]
        answer = _call(task, "exchange", sums=raw)
        return lambda: np.frombuffer(answer(), np.float32)

    return exchange


def _within_task(task: Task, coordinator: Coordinator) -> Exchange:
    report = _reporter(task)

    def exchange(subtotals: list[Subtotal]) -> Callable[[], np.ndarray]:
        report(coordinator.done)
        return coordinator.exchange(subtotals).view

    return exchange


def _reporter(task: Task) -> Callable[[int], None]:
    """Now and then a task that works alone tells its progress, and learns whether to stop."""
    due = 0.0

    def report(done: int) -> None:
        nonlocal due
        if time.monotonic() > due:
            _call(task, "report", done=done)()
            due = time.monotonic() + _REPORT_SECONDS

    return report


def _call(task: Task, action: str, **arguments: Any) -> Callable[[], Any]:
    """Send to this run's plugin. Returns a function that waits for its answer."""
    worker: Any = get_worker()
    call = getattr(worker.scheduler, handler_name(task.run))(
        action=action, arguments={"key": task.window.name, **arguments}
    )
    with suppress(RuntimeError):  # the worker's loop has closed
        return partial(_answer, asyncio.run_coroutine_threadsafe(call, worker.loop.asyncio_loop))
    raise AbandonedError


def _answer(future: Future[Any]) -> Any:
    with suppress(OSError, RuntimeError, CancelledError):  # the connection or the worker closed
        if (reply := future.result()) and reply[0] is not None:
            return reply[0]
    raise AbandonedError


def handler_name(run: str) -> str:
    """The name of a run's plugin and of its handler."""
    return f"genefactor_{run}"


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
        answer = getattr(self, f"_{action}")(**arguments)
        # In a list, because Dask answers None for a missing handler.
        return [await answer if isawaitable(answer) else answer]

    def _open(self, key: str, coordinator: bytes, workers: list[str]) -> None:
        barrier = self._barriers[key] = _Barrier(pickle.loads(coordinator), workers)
        for worker in set(workers) - set(self._scheduler.workers):
            barrier.abort("lost", worker)

    def _status(self, key: str) -> tuple[int, tuple[str, str] | None]:
        return self._barriers[key].coordinator.done, self._barriers[key].failure

    def _finish(self, key: str) -> bytes:
        return pickle.dumps(self._barriers.pop(key).coordinator)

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
        call = {"op": "run", "function": pickle.dumps(forget), "wait": True}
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
