"""The genes of each module by rank, and the edges among the first few."""

import numpy as np

from genefactor.results.stored import StoredRun


def ranked_members(results: StoredRun) -> dict[int, np.ndarray]:
    """Each module's rows in `results.modules`, first hub first."""
    labels = results.modules["module"].to_numpy()
    order = np.lexsort((results.modules["hub_rank"], labels))
    pieces = np.split(order, np.cumsum(np.bincount(labels))[:-1])
    return dict(enumerate(pieces[1:], start=1))


def hub_rows(results: StoredRun, count: int) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each module, the rows of its first `count` hubs and of the edges among them."""
    hubs = {module: rows[:count] for module, rows in ranked_members(results).items()}
    hub_of = np.zeros(len(results.modules), np.int32)
    for module, rows in hubs.items():
        hub_of[rows] = module
    a, b = (hub_of[end] for end in results.edge_ends)
    inside = np.flatnonzero((a == b) & (a > 0))
    owner = a[inside]
    return {module: (rows, inside[owner == module]) for module, rows in hubs.items()}
