"""Running every chain to its end, one window after another, and surviving lost workers."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from genefactor.cluster.connection import Connection, WorkerSlot, scheduler_of
from genefactor.errors import ClusterError, StoreError
from genefactor.machine import Budget
from genefactor.progress import Advanced, Decided, Listener
from genefactor.stages.fit import data
from genefactor.stages.fit.assignment import assign_workers, by_preference
from genefactor.stages.fit.attempt import Attempt, SamplingSession, WorkerLostError
from genefactor.stages.fit.exchange import ExchangePlugin
from genefactor.stages.fit.plan import Plan, make_plan
from genefactor.stages.fit.root import write_root
from genefactor.store.expression import Expression
from genefactor.store.fit import Ledger, open_root, write_ledger
from genefactor.store.windows import Window

_POLL_SECONDS = 0.25
_MOST_RETRIES = 3  # of one window

Running = dict[int, tuple[int, Attempt]]  # for each chain, its team of workers and its window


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
            f"Lost a worker {count} times in a row (last: {lost}), most likely for lack of memory. "
            "Lower --memory or give the workers more, and repeat the command to resume."
        )
    listener(Decided(f"Lost {lost}; going back to the last checkpoint."))


def _commit(path: Path, ledger: Ledger, chain: int, window: Window) -> Ledger:
    chains = [
        [*windows, window] if i == chain else windows for i, windows in enumerate(ledger.chains)
    ]
    ledger = replace(ledger, chains=chains)
    write_ledger(path, ledger)
    return ledger
