"""What a worker does: one window of iterations for its consecutive groups.

A window loads its state by path and writes a new one, so Dask may safely run it twice.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from distributed import get_worker, secede

from genefactor.machine import Threads, in_order, one_blas_thread
from genefactor.model.genes import Panels, State
from genefactor.model.start import Signal, keep_factors
from genefactor.stages.fit.chain import (
    Coordinator,
    Exchange,
    GroupSampler,
    Stretch,
    Subtotal,
    run_stretch,
    start_chain,
)
from genefactor.stages.fit.data import load_groups
from genefactor.stages.fit.exchange import handler_name
from genefactor.store.windows import (
    DrawWriter,
    Window,
    read_coordinator,
    read_states,
    write_states,
    writing_draws,
)

_DRAW_SHARE = 0.1  # of the memory, for draws that wait to be written
_MOST_WAITING_BYTES = 2**26
_REPORT_SECONDS = 0.2


@dataclass(frozen=True)
class Task:
    """One worker's part of a window."""

    run: str
    stretch: Stretch
    expression_path: Path
    fit_path: Path
    previous: Window | None  # None asks for the starting state
    window: Window
    groups: range
    threads: int
    memory: int


@dataclass(frozen=True)
class WorkerResult:
    """What one worker's part returns."""

    factors: int
    signals: list[Signal]  # of each group, if the window prunes
    coordinator: Coordinator | None  # if the worker held every group, and so ran it itself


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


def coordinator_after(fit_path: Path, window: Window) -> State:
    """The coordinator's state with which the next window begins."""
    return _pruned(read_coordinator(fit_path, window)[0], window)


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
        return plan.model.Group(plan.problem, own[0], _pruned(own[1], previous))

    made = in_order(sampler, zip(_data(task), states, strict=True), task.threads)
    samplers = dict(zip(task.groups, made, strict=True))
    writers = _draw_writers(task, samplers, stack) if task.window.draws else {}

    def record(iteration: int, group: int) -> None:
        writers[group].add(samplers[group].draw(), 1 / samplers[group].genes.gather("precision"))

    each: Any = map
    if min(task.threads, len(samplers)) > 1:
        each = stack.enter_context(Threads(task.threads)).map
    coordinator, exchange = None, _through_scheduler(task)
    if len(samplers) == plan.groups:  # a round trip would cost a tenth of an iteration
        state = coordinator_after(task.fit_path, previous)
        coordinator = Coordinator(plan, task.stretch.chain, previous.stop, state, task.window.draws)
        exchange = _within_task(task, coordinator)
    signals = run_stretch(task.stretch, samplers, exchange, record, each)
    write_states(folder, task.groups.start, (sampler.state() for sampler in samplers.values()))
    return WorkerResult(samplers[task.groups.start].genes.factors, signals, coordinator)


def _data(task: Task) -> list[Panels]:
    paths = task.expression_path, task.fit_path
    return load_groups(task.run, *paths, task.stretch.plan, task.groups, task.memory)


def _pruned(state: State, window: Window) -> State:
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
        if (answer := future.result()) is not None:
            return answer
    raise AbandonedError
