"""Which workers each chain takes: only as many as make it faster. No result depends on it."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from genefactor.cluster.connection import WorkerSlot, divide_slots
from genefactor.stages.fit.chain import Plan
from genefactor.stages.fit.data import cached_genes

# Rough costs, from analysis/scheduler_cost.py. An iteration's time is flat near its least.
_FLOPS = 6e10  # of one thread
_WORKER_SECONDS = 1.2e-3  # that the scheduler spends on each worker in each iteration
_LINK_BYTES_PER_SECOND = 1.25e9
_DISK_BYTES_PER_SECOND = 5e8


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
