"""Running every chain to its end, one window after another, and surviving lost workers.

A chain takes only as many workers as make it faster. No result depends on which they are.
"""

import math
import pickle
import secrets
import threading
import time
from collections.abc import Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from genefactor.cluster.connection import (
    ANSWER_SECONDS,
    Connection,
    WorkerSlot,
    divide_slots,
    scheduler_of,
)
from genefactor.errors import ClusterError, StoreError
from genefactor.machine import Budget
from genefactor.model.start import factors_in_use
from genefactor.progress import Advanced, Decided, Listener
from genefactor.stages.fit.chain import Coordinator, Plan, Stretch, make_plan
from genefactor.stages.fit.data import cached_genes, forget, write_root
from genefactor.stages.fit.options import ChainLength
from genefactor.stages.fit.window import (
    ExchangePlugin,
    Task,
    WorkerResult,
    handler_name,
    pruned,
    run_window,
)
from genefactor.store.expression import Expression
from genefactor.store.fit import (
    Ledger,
    Window,
    open_root,
    read_coordinator,
    write_coordinator,
    write_ledger,
)

_RESULT_SECONDS = 30  # for a result that is ready, whose worker may have died with it
_WIND_DOWN_SECONDS = 5
_POLL_SECONDS = 0.25
_MOST_RETRIES = 3  # of one window

Running = dict[int, tuple[int, "Attempt"]]  # for each chain, its team of workers and its window

# Rough costs, from analysis/scheduler_cost.py. An iteration's time is flat near its least.
_FLOPS = 6e10  # of one thread
_WORKER_SECONDS = 1.2e-3  # that the scheduler spends on each worker in each iteration
_LINK_BYTES_PER_SECOND = 1.25e9
_DISK_BYTES_PER_SECOND = 5e8


@dataclass(frozen=True)
class SamplingSession:
    """What all the windows of one command share."""

    id: str
    plan: Plan
    length: ChainLength
    expression_path: Path
    fit_path: Path
    pruned_at: tuple[int, ...]
    client: Client
    changed: threading.Event  # set whenever a worker's part ends

    def ask(self, action: str, seconds: float = ANSWER_SECONDS, **arguments: Any) -> Any:
        """Call this run's plugin in the scheduler."""
        with scheduler_of(self.client) as scheduler:
            handler = getattr(scheduler, handler_name(self.id))
            reply = self.client.sync(
                handler, action=action, arguments=arguments, callback_timeout=seconds
            )
            if reply is None:
                raise ConnectionError("it has forgotten this run")
        return reply[0]


class WorkerLostError(Exception):
    """A worker died during the window, which can be tried again."""


class Attempt:
    """A window in progress."""

    def __init__(
        self, run: SamplingSession, chain: int, previous: Window | None, slots: list[WorkerSlot]
    ) -> None:
        """With no previous window, the first worker alone makes the starting state."""
        plan, done, stop, state = run.plan, 0, 0, {}
        if previous:
            state = pruned(read_coordinator(run.fit_path, previous)[0], previous)
            done = previous.stop
            stop = min(plan.next_stop(done, run.pruned_at), run.length.iterations)
        else:
            slots = slots[:1]
        parts = share_groups(plan.groups, [slot.threads for slot in slots])
        working = [
            (s, range(*p)) for s, p in zip(slots, pairwise(parts), strict=True) if p[0] < p[1]
        ]
        draws = list(run.length.kept_in(done, stop))
        # A fresh name: a worker that was given up may still be writing under an older one.
        name = f"chain-{chain}-{stop:06d}-{secrets.token_hex(4)}"
        self.window = Window(name, stop, sorted(set(parts)), draws)
        self.done, self._run = done, run
        stretch = Stretch(plan, chain, range(done + 1, stop + 1), draws, stop in run.pruned_at)

        workers = [slot.address for slot, _ in working]
        coordinator = Coordinator(plan, chain, done, state, draws)
        run.ask("open", key=name, coordinator=pickle.dumps(coordinator), workers=workers)
        own = coordinator if len(workers) == 1 else None  # a round trip is a tenth of an iteration
        self._futures: list[Future] = []
        self._outcomes: dict[Future, WorkerResult] = {}
        for slot, groups in working:
            task = Task(
                run.id, stretch, run.expression_path, run.fit_path, previous, own,
                self.window, groups, slot.threads, slot.memory,
            )  # fmt: skip
            key = f"genefactor-{run.id}-{name}-{groups.start}"
            with scheduler_of(run.client):
                future = run.client.submit(
                    run_window, task, key=key, workers=[slot.address], retries=0
                )
            future.add_done_callback(lambda _: run.changed.set())
            self._futures.append(future)

    def poll(self) -> Window | None:
        """The finished window, or None while it runs."""
        self.done, failure = self._run.ask("status", key=self.window.name)
        if failure and failure[0] == "error":
            raise RuntimeError(f"The sampler's coordinator failed: {failure[1]}")
        if failure:
            raise WorkerLostError(f"worker {failure[1]}")
        for future in self._futures:
            if future.done() and future not in self._outcomes:
                self._outcomes[future] = _outcome(future)
        if len(self._outcomes) < len(self._futures):
            return None
        return self._checkpoint([self._outcomes[future] for future in self._futures])

    def abandon(self, *, wait: bool) -> None:
        """Stop the workers. With `wait`, give them a moment to finish writing to the folder."""
        with suppress(ClusterError), scheduler_of(self._run.client):
            self._run.ask("drop", _WIND_DOWN_SECONDS, key=self.window.name)
            deadline = time.monotonic() + _WIND_DOWN_SECONDS * wait
            while time.monotonic() < deadline and not all(f.done() for f in self._futures):
                time.sleep(0.02)
            self._run.client.cancel(self._futures)

    def _checkpoint(self, outcomes: list[WorkerResult]) -> Window:
        for future in self._futures:
            future.release()  # or Dask would compute it again when its worker dies
        in_scheduler = pickle.loads(self._run.ask("finish", key=self.window.name))
        coordinator = outcomes[0].coordinator or in_scheduler
        trace = np.array([(*row, outcomes[0].factors) for row in coordinator.trace]).reshape(-1, 3)
        write_coordinator(self._run.fit_path / self.window.name, coordinator.state, trace)
        signals = [signal for outcome in outcomes for signal in outcome.signals]
        problem = self._run.plan.problem
        kept = factors_in_use(signals, problem.dof, problem.genes).tolist() if signals else None
        return replace(self.window, kept=kept)


def _outcome(future: Future) -> WorkerResult:
    """What one worker's part returned. Its own errors, such as a full disk, are raised."""
    outcome = None
    with suppress(KilledWorker, CancelledError, CommClosedError, TimeoutError):
        outcome = future.result(timeout=_RESULT_SECONDS)
    if outcome is None:
        raise WorkerLostError("a worker")
    return outcome


def sample(
    expression: Expression,
    path: Path,
    ledger: Ledger,
    connection: Connection,
    budget: Budget,
    listener: Listener,
) -> Ledger:
    """Go on from this ledger until every chain has its goal's iterations."""
    groups = len(expression.bounds) - 1
    shape = expression.dof, expression.n_genes, groups
    plan = make_plan(ledger.goal.settings, *shape, cells=expression.single_cell)
    if plan.uses_root:
        try:
            open_root(path)
        except StoreError:
            write_root(expression, path, budget)
    paths = expression.path.resolve(), path.resolve()
    client, pruned_at = connection.client, tuple(ledger.pruned_at)
    run = SamplingSession(
        secrets.token_hex(6), plan, ledger.goal.length, *paths, pruned_at, client, threading.Event()
    )
    running: Running = {}
    try:
        with scheduler_of(client):
            client.register_plugin(ExchangePlugin(run.id, client.id, plan))
        return _run_chains(run, ledger, connection, running, listener)
    finally:
        for _, attempt in running.values():
            attempt.abandon(wait=True)
        with suppress(ClusterError):
            run.ask("leave", _WIND_DOWN_SECONDS)
        forget(run.id)


def _run_chains(
    run: SamplingSession,
    ledger: Ledger,
    connection: Connection,
    running: Running,
    listener: Listener,
) -> Ledger:
    settings, iterations = ledger.goal.settings, ledger.goal.length.iterations
    losses = [0] * settings.chains
    while not ledger.is_sampled:
        last = [windows[-1] if windows else None for windows in ledger.chains]
        reached = [window.stop if window else 0 for window in last]
        waiting = [c for c, stop in enumerate(reached) if stop < iterations and c not in running]
        if waiting:
            teams = _teams(run, connection)
            free = sorted(set(range(len(teams))) - {team for team, _ in running.values()})
            for chain, team in zip(waiting, free, strict=False):
                running[chain] = team, Attempt(run, chain, last[chain], teams[team])
        run.changed.wait(_POLL_SECONDS)
        run.changed.clear()
        for chain, (_, attempt) in list(running.items()):
            try:
                if window := attempt.poll():
                    ledger, losses[chain] = _commit(run.fit_path, ledger, chain, window), 0
                    del running[chain]
            except WorkerLostError as lost:
                del running[chain]
                attempt.abandon(wait=False)
                losses[chain] += 1
                _note_loss(lost, losses[chain], listener)
        done = sum(
            running[chain][1].done if chain in running else windows[-1].stop
            for chain, windows in enumerate(ledger.chains)
            if windows
        )
        listener(Advanced(done, settings.chains * iterations))
    return ledger


def _teams(run: SamplingSession, connection: Connection) -> list[list[WorkerSlot]]:
    slots = connection.slots()
    with scheduler_of(run.client):
        tasks = run.client.processing()
    return assign_workers(run.plan, by_preference(slots, tasks, run.id))


def _note_loss(lost: WorkerLostError, count: int, listener: Listener) -> None:
    if count > _MOST_RETRIES:
        raise ClusterError(
            f"Lost a worker {count} times in a row (last: {lost}), most likely for lack of memory, "
            "or because a worker's lifetime or walltime is too short. Lower --memory or give the "
            "workers more, and repeat the command to resume."
        )
    listener(Decided(f"Lost {lost}; going back to the last checkpoint."))


def _commit(path: Path, ledger: Ledger, chain: int, window: Window) -> Ledger:
    chains = [
        [*windows, window] if i == chain else windows for i, windows in enumerate(ledger.chains)
    ]
    ledger = replace(ledger, chains=chains)
    write_ledger(path, ledger)
    return ledger


def share_groups(groups: int, threads: list[int]) -> list[int]:
    """Bounds that give each worker consecutive groups in proportion to its threads."""
    return [0, *np.ceil(np.cumsum(threads) * groups / sum(threads)).astype(int).tolist()]


def iteration_seconds(plan: Plan, slots: list[WorkerSlot]) -> float:
    """An estimate: the slowest worker's groups, then the scheduler's turn with every worker."""
    rows, genes, k = plan.problem.rows, plan.problem.genes / plan.groups, plan.factors
    group_seconds = (4 * rows + 3 * k) * genes * k / _FLOPS
    reading_seconds = 4 * rows / _DISK_BYTES_PER_SECOND  # of a gene that is not cached
    shares = [b - a for a, b in pairwise(share_groups(plan.groups, [s.threads for s in slots]))]
    slowest = max(
        math.ceil(groups / slot.threads) * group_seconds
        + max(groups * genes - cached_genes(plan, slot.memory), 0) * reading_seconds
        for slot, groups in zip(slots, shares, strict=True)
    )
    exchange = _WORKER_SECONDS + 2 * 4 * (rows + k) * k / _LINK_BYTES_PER_SECOND
    return slowest + (len(slots) * exchange if len(slots) > 1 else 0)


def assign_workers(plan: Plan, slots: list[WorkerSlot]) -> list[list[WorkerSlot]]:
    """The workers of each chain that runs at once, taken from the front of `slots`."""
    chains, threads = plan.settings.chains, sum(slot.threads for slot in slots)

    def fastest(offered: list[WorkerSlot]) -> list[WorkerSlot]:
        counts = range(1, min(len(offered), plan.groups) + 1)
        return min((offered[:n] for n in counts), key=lambda team: iteration_seconds(plan, team))

    def teams(count: int) -> list[list[WorkerSlot]]:
        return [fastest(part) for part in divide_slots(slots, count)]

    def total_seconds(option: list[list[WorkerSlot]]) -> float:
        return math.ceil(chains / len(option)) * max(iteration_seconds(plan, t) for t in option)

    return min(map(teams, range(1, min(chains, threads) + 1)), key=total_seconds)


def by_preference(
    slots: list[WorkerSlot], tasks: Mapping[str, list[str]], run: str
) -> list[WorkerSlot]:
    """The workers least busy with other work first, and equal ones in an order of the run's own."""

    def rank(slot: WorkerSlot) -> tuple[int, int, int]:
        others = sum(run not in str(key) for key in tasks.get(slot.address, ()))
        return others, -slot.threads, hash((run, slot.address))

    return sorted(slots, key=rank)
