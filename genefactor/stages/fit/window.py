"""What a worker does: one window of iterations for its consecutive groups.

A window loads its state by path and writes a new one, so Dask may safely run it twice.
"""

import asyncio
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from distributed import get_worker, secede

from genefactor.machine import one_blas_thread
from genefactor.model.genes import State
from genefactor.model.models import GroupSampler
from genefactor.model.pruning import Signal, keep_factors
from genefactor.stages.fit.chain import Coordinator, Exchange, Stretch, run_stretch
from genefactor.stages.fit.data import load_groups
from genefactor.stages.fit.exchange import handler_name
from genefactor.stages.fit.tree import Subtotal
from genefactor.store.windows import (
    DrawWriter,
    Window,
    read_coordinator,
    read_states,
    write_states,
    writing_draws,
)

_DRAW_SHARE = 0.1  # of the memory, for draws that wait to be written
_MOST_WAITING_BYTES = 2**27
_REPORT_SECONDS = 0.2


@dataclass(frozen=True)
class Task:
    """One worker's part of a window."""

    run: str
    stretch: Stretch
    expression_path: Path
    fit_path: Path
    previous: Window
    window: Window
    groups: range
    threads: int
    memory: int


@dataclass(frozen=True)
class Outcome:
    """What one worker's part returns."""

    factors: int
    signals: list[Signal]  # of each group, if the window prunes
    coordinator: Coordinator | None  # if the worker held every group, and so ran it itself


class AbandonedError(Exception):
    """The window was given up, or the scheduler cannot be reached."""


def run_window(task: Task) -> Outcome | None:
    """Sample and checkpoint. Returns None if the window was given up."""
    secede()  # windows wait for each other, so none may wait for a free slot
    try:
        with one_blas_thread(), ExitStack() as stack:
            return _sample(task, stack)
    except AbandonedError:
        return None


def coordinator_after(fit_path: Path, window: Window) -> State:
    """The coordinator's state with which the next window begins."""
    return _pruned(read_coordinator(fit_path, window)[0], window)


def _sample(task: Task, stack: ExitStack) -> Outcome:
    plan, samplers, folder = task.stretch.plan, _load(task), task.fit_path / task.window.name
    writers = _draw_writers(task, samplers, stack) if task.window.draws else {}

    def record(iteration: int, group: int) -> None:
        if iteration in task.window.draws:
            writers[group].add(
                samplers[group].draw(), 1 / samplers[group].genes.gather("precision")
            )

    each: Any = map
    if min(task.threads, len(samplers)) > 1:
        each = stack.enter_context(ThreadPoolExecutor(task.threads, "genefactor-group")).map
    coordinator, exchange = None, _through_scheduler(task)
    if len(samplers) == plan.groups:  # a round trip would cost a tenth of an iteration
        state = coordinator_after(task.fit_path, task.previous)
        coordinator = Coordinator(plan, task.stretch.chain, task.previous.stop, state)
        exchange = _within_task(task, coordinator)
    signals = run_stretch(task.stretch, samplers, exchange, record, each)
    write_states(folder, task.groups.start, (sampler.state() for sampler in samplers.values()))
    return Outcome(samplers[task.groups.start].genes.factors, signals, coordinator)


def _load(task: Task) -> dict[int, GroupSampler]:
    plan = task.stretch.plan
    data = load_groups(
        task.run, task.expression_path, task.fit_path, plan, task.groups, task.memory
    )
    states = read_states(task.fit_path, task.previous, task.groups)
    return {
        group: plan.model.Group(plan.problem, panels, _pruned(state, task.previous))
        for group, panels, state in zip(task.groups, data, states, strict=True)
    }


def _pruned(state: State, window: Window) -> State:
    return state if window.kept is None else keep_factors(state, np.array(window.kept))


def _draw_writers(
    task: Task, samplers: dict[int, GroupSampler], stack: ExitStack
) -> dict[int, DrawWriter]:
    count, folder = len(task.window.draws), task.fit_path / task.window.name
    shapes = [(s.genes.count, s.genes.factors, count) for s in samplers.values()]
    room = min(_DRAW_SHARE * task.memory, _MOST_WAITING_BYTES)
    depth = max(int(room // sum(2 * genes * k for genes, k, _ in shapes)), 1)
    writers = stack.enter_context(writing_draws(folder, task.groups.start, shapes, depth))
    return dict(zip(samplers, writers, strict=True))


def _through_scheduler(task: Task) -> Exchange:
    def exchange(subtotals: list[Subtotal]) -> np.ndarray:
        raw = [(start, stop, total.tobytes()) for start, stop, total in subtotals]
        return np.frombuffer(_call(task, "exchange", sums=raw), np.float32)

    return exchange


def _within_task(task: Task, coordinator: Coordinator) -> Exchange:
    """The coordinator's own exchange, which now and then asks whether it is still wanted."""
    report, due = partial(_call, task, "report"), 0.0

    def exchange(subtotals: list[Subtotal]) -> np.ndarray:
        nonlocal due
        if time.monotonic() > due:
            report(done=coordinator.done)
            due = time.monotonic() + _REPORT_SECONDS
        return coordinator.exchange(subtotals)

    return exchange


def _call(task: Task, action: str, **arguments: Any) -> Any:
    worker: Any = get_worker()
    call = getattr(worker.scheduler, handler_name(task.run))(
        action=action, arguments={"key": task.window.name, **arguments}
    )
    try:
        reply = asyncio.run_coroutine_threadsafe(call, worker.loop.asyncio_loop).result()
    except (OSError, RuntimeError, CancelledError):  # the connection or the worker closed
        reply = None
    if reply is None:
        raise AbandonedError
    return reply
