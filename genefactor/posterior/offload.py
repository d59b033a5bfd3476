"""Sending work to the command's cluster, where that work would use this process's threads itself.

`Budget.map` would run several such calls side by side here, each with all the threads and memory.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from genefactor.machine import Budget, Item, Result

# Each share reads the stores again, so more of them would spend their time on that.
_MOST_SHARES = 8
_TASK_BYTES = 2**29  # twice the most that a task holds of the draws or the data


def offload(
    budget: Budget, function: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    """`function` of each item, in order: on the cluster, or else here, one after another."""
    if _has_cluster(budget) and len(items) > 1:
        return budget.map(function, items, _TASK_BYTES)
    return map(function, items)


def map_shares(
    budget: Budget, function: Callable[[np.ndarray], Result], work: np.ndarray, least: int
) -> Iterator[Result]:
    """`function` of consecutive shares of `work`'s last axis; without a cluster, of the whole.

    So the results must not depend on the cuts. A share is at least `least` long.
    """
    count = min(work.shape[-1] // least, _MOST_SHARES) if _has_cluster(budget) else 1
    return offload(budget, function, np.array_split(work, max(count, 1), axis=-1))


def _has_cluster(budget: Budget) -> bool:
    return budget.remote is not None and budget.remote.has_workers
