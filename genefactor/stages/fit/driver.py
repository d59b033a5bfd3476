"""Running every chain to its end, one window after another, and surviving lost workers."""

import secrets
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from genefactor.cluster.connection import ANSWER_SECONDS, Connection, WorkerSlot, scheduler_of
from genefactor.errors import ClusterError, StoreError
from genefactor.machine import Budget
from genefactor.model.start import factors_in_use
from genefactor.progress import Advanced, Decided, Listener
from genefactor.stages.fit import data
from genefactor.stages.fit.assignment import assign_workers, by_preference, share_groups
from genefactor.stages.fit.chain import Plan, Stretch, make_plan
from genefactor.stages.fit.exchange import ExchangePlugin, from_wire, handler_name, to_wire
from genefactor.stages.fit.options import ChainLength
from genefactor.stages.fit.root import write_root
from genefactor.stages.fit.window import Task, WorkerResult, coordinator_after, run_window
from genefactor.store.expression import Expression
from genefactor.store.fit import Ledger, open_root, write_ledger
from genefactor.store.windows import Window, write_coordinator

_RESULT_SECONDS = 30  # for a result that is ready, whose worker may have died with it
_WIND_DOWN_SECONDS = 5

_POLL_SECONDS = 0.25
_MOST_RETRIES = 3  # of one window

Running = dict[int, tuple[int, "Attempt"]]  # for each chain, its team of workers and its window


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

    def ask(self, action: str, **arguments: Any) -> Any:
        """Call this run's plugin in the scheduler."""
        with scheduler_of(self.client) as scheduler:
            handler = getattr(scheduler, handler_name(self.id))
            reply = self.client.sync(
                handler, action=action, arguments=arguments, callback_timeout=ANSWER_SECONDS
            )
            if reply is None:
                raise ConnectionError("it has forgotten this run")
        return reply["answer"]


class WorkerLostError(Exception):
    """A worker died during the window, which can be tried again."""


def _window_name(chain: int, stop: int) -> str:
    """A fresh name: a worker that was given up may still be writing under an older one."""
    return f"chain-{chain}-{stop:06d}-{secrets.token_hex(4)}"


class Attempt:
    """A window in progress."""

    def __init__(
        self, run: SamplingSession, chain: int, previous: Window | None, slots: list[WorkerSlot]
    ) -> None:
        """With no previous window, the first worker alone makes the starting state."""
        plan, done, stop, state = run.plan, 0, 0, {}
        if previous:
            done, state = previous.stop, coordinator_after(run.fit_path, previous)
            stop = min(plan.next_stop(done, run.pruned_at), run.length.iterations)
        else:
            slots = slots[:1]
        parts = share_groups(plan.groups, [slot.threads for slot in slots])
        working = [
            (s, range(*p)) for s, p in zip(slots, pairwise(parts), strict=True) if p[0] < p[1]
        ]
        draws = list(run.length.kept_in(done, stop))
        self.window = Window(_window_name(chain, stop), stop, sorted(set(parts)), draws)
        self.done, self._run = done, run
        stretch = Stretch(plan, chain, range(done + 1, stop + 1), draws, stop in run.pruned_at)

        workers = [slot.address for slot, _ in working]
        barrier = {"key": self.window.name, "chain": chain, "done": done, "draws": draws}
        run.ask("open", **barrier, state=to_wire(state), workers=workers)
        self._futures: list[Future] = []
        self._outcomes: dict[Future, WorkerResult] = {}
        for slot, groups in working:
            task = Task(
                run.id, stretch, run.expression_path, run.fit_path, previous, self.window,
                groups, slot.threads, slot.memory,
            )  # fmt: skip
            key = f"genefactor-{run.id}-{self.window.name}-{groups.start}"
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
            self._run.ask("drop", key=self.window.name)
            deadline = time.monotonic() + _WIND_DOWN_SECONDS * wait
            while time.monotonic() < deadline and not all(f.done() for f in self._futures):
                time.sleep(0.02)
            self._run.client.cancel(self._futures)

    def _checkpoint(self, outcomes: list[WorkerResult]) -> Window:
        for future in self._futures:
            future.release()  # or Dask would compute it again when its worker dies
        wire, trace = self._run.ask("finish", key=self.window.name)
        state = from_wire(wire)
        if own := outcomes[0].coordinator:
            state, trace = own.state, own.trace
        traced = np.array([(*row, outcomes[0].factors) for row in trace]).reshape(-1, 3)
        write_coordinator(self._run.fit_path / self.window.name, state, traced)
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
    plan = make_plan(ledger.goal.settings, expression.dof, expression.n_genes, groups)
    if plan.uses_root:
        try:
            open_root(path)
        except StoreError:
            write_root(expression, path, budget)
    with _coordinated(plan, expression.path, path, ledger, connection) as run:
        running: Running = {}
        try:
            return _run_chains(run, ledger, connection, running, listener)
        finally:
            for _, attempt in running.values():
                attempt.abandon(wait=True)


@contextmanager
def _coordinated(
    plan: Plan, expression_path: Path, path: Path, ledger: Ledger, connection: Connection
) -> Iterator[SamplingSession]:
    paths = expression_path.resolve(), path.resolve()
    client, pruned_at = connection.client, tuple(ledger.pruned_at)
    run = SamplingSession(
        secrets.token_hex(6), plan, ledger.goal.length, *paths, pruned_at, client, threading.Event()
    )
    try:
        with scheduler_of(client):
            client.register_plugin(ExchangePlugin(run.id, client.id, plan))
        yield run
    finally:
        with suppress(ClusterError):
            run.ask("leave")
        data.forget(run.id)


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
