"""What a worker does: one window of iterations for its consecutive groups.

A window loads its state by path and writes a new one, so Dask may safely run it twice.
"""

import asyncio
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from distributed import get_worker, secede

from genefactor.machine import one_blas_thread
from genefactor.model.pruning import column_strength, keep_factors
from genefactor.model.variates import stream
from genefactor.stages.fit import tree
from genefactor.stages.fit.coordinator import HERE, handler_name
from genefactor.stages.fit.data import load_groups
from genefactor.stages.fit.plan import GROUPS, Plan
from genefactor.store.windows import DrawWriter, Window, read_states, write_states, writing_draws

_DRAW_SHARE = 0.1  # of the memory, for draws that wait to be written
_MOST_WAITING_BYTES = 2**27


@dataclass(frozen=True)
class Task:
    """One worker's part of a window."""

    run: str
    plan: Plan
    expression_path: Path
    fit_path: Path
    chain: int
    previous: Window
    window: Window
    prunes: bool
    groups: range
    threads: int
    memory: int


class AbandonedError(Exception):
    """The coordinator gave the window up, or cannot be reached."""


def run_window(task: Task) -> np.ndarray | None:
    """Sample and checkpoint. Returns each factor's strength, or None if the window was given up."""
    secede()  # windows wait for each other, so none may wait for a free slot
    try:
        with one_blas_thread(), ExitStack() as stack:
            return _sample(task, stack)
    except AbandonedError:
        return None


class _Sampler:
    """One group, and what the window records of it."""

    def __init__(self, task: Task, number: int, group: Any) -> None:
        self.task, self.number, self.group = task, number, group
        self.writer: DrawWriter | None = None
        self._loading_sum: Any = 0.0
        # The first half of a window still shows the effect of the last pruning.
        middle = (task.previous.stop + task.window.stop) // 2
        self._watched = range(task.window.stop, middle, -2) if task.prunes else range(0)

    def subtotal(self) -> tree.Subtotal:
        return self.number, self.number + 1, self.group.message()

    def advance(self, iteration: int, reply: np.ndarray) -> tree.Subtotal:
        task, genes = self.task, self.group.genes
        self.group.step(
            stream(task.plan.settings.seed, task.chain, iteration, self.number + 1), reply
        )
        if self.writer and iteration in task.window.draws:
            self.writer.add(self.group.draw(), 1 / genes.gather("precision"))
        if iteration in self._watched:
            self._loading_sum += genes.gather("loadings")
        return self.subtotal()

    def strength(self) -> np.ndarray:
        genes = self.group.genes
        if not self._watched:
            return np.zeros(genes.factors)
        mean = self._loading_sum / len(self._watched)
        return column_strength(mean, genes.gather("precision"), genes.problem.dof)


def _sample(task: Task, stack: ExitStack) -> np.ndarray:
    samplers, folder = _load(task), task.fit_path / task.window.name
    if task.window.draws:
        count = len(task.window.draws)
        shapes = [(s.group.genes.count, s.group.genes.factors, count) for s in samplers]
        room = min(_DRAW_SHARE * task.memory, _MOST_WAITING_BYTES)
        depth = max(int(room // sum(2 * genes * k for genes, k, _ in shapes)), 1)
        writers = stack.enter_context(writing_draws(folder, task.groups.start, shapes, depth))
        for sampler, writer in zip(samplers, writers, strict=True):
            sampler.writer = writer
    each: Any = map
    if min(task.threads, len(samplers)) > 1:
        each = stack.enter_context(ThreadPoolExecutor(task.threads, "genefactor-group")).map

    sums = tree.merge(each(_Sampler.subtotal, samplers), task.plan.groups)
    for iteration in range(task.previous.stop + 1, task.window.stop + 1):
        advance = partial(_Sampler.advance, iteration=iteration, reply=_exchange(task, sums))
        sums = tree.merge(each(advance, samplers), task.plan.groups)
    write_states(folder, task.groups.start, (sampler.group.state() for sampler in samplers))
    return np.max([sampler.strength() for sampler in samplers], axis=0)


def _load(task: Task) -> list[_Sampler]:
    plan, kept = task.plan, task.previous.kept
    data = load_groups(
        task.run, task.expression_path, task.fit_path, plan, task.groups, task.memory
    )
    states = read_states(task.fit_path, task.previous, task.groups)
    samplers = []
    for number, panels, state in zip(task.groups, data, states, strict=True):
        pruned = state if kept is None else keep_factors(state, np.array(kept))
        group = GROUPS[plan.settings.model](plan.problem, panels, pruned)
        samplers.append(_Sampler(task, number, group))
    return samplers


def _exchange(task: Task, sums: list[tree.Subtotal]) -> np.ndarray:
    coordinator = HERE.get(task.run) if len(task.groups) == task.plan.groups else None
    reply = coordinator.answer(task.window.name, sums) if coordinator else _call(task, sums)
    if reply is None:
        raise AbandonedError
    return np.frombuffer(reply, np.float32)


def _call(task: Task, sums: list[tree.Subtotal]) -> bytes | None:
    worker: Any = get_worker()
    raw = [(start, stop, total.tobytes()) for start, stop, total in sums]
    call = getattr(worker.scheduler, handler_name(task.run))(
        action="exchange", arguments={"key": task.window.name, "sums": raw}
    )
    try:
        return asyncio.run_coroutine_threadsafe(call, worker.loop.asyncio_loop).result()
    except (OSError, RuntimeError, CancelledError):  # the connection or the worker closed
        return None
