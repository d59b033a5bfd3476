"""Louvain's communities (Blondel et al. 2008), for the rebuilds behind `confidence`.

They need no more than a good partition, and igraph would take most of their time: it copies each
graph edge by edge, and holds the GIL.
"""

import numpy as np
from scipy import sparse

from genefactor.model.simd import kernel
from genefactor.stages.network.communities import members

_MOST_SWEEPS = 10


def louvain(adjacency: sparse.csr_array, resolution: float, seed: int) -> np.ndarray:
    """Communities by modularity, numbered from 1."""
    rng, labels = np.random.default_rng(seed), np.arange(adjacency.shape[0])
    while adjacency.nnz:
        starts, neighbours = adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.int32)
        order = rng.permutation(adjacency.shape[0])
        strength = adjacency.sum(axis=1, dtype=np.float64)
        found = _move_nodes(starts, neighbours, adjacency.data, strength, order, resolution)
        distinct, found = np.unique(found, return_inverse=True)
        if len(distinct) == len(found):
            break
        labels, merging = found[labels], members(found)
        adjacency = merging.T.tocsr() @ (adjacency @ merging)
    return labels + 1


@kernel
def _move_nodes(
    starts: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    strength: np.ndarray,
    order: np.ndarray,
    resolution: float,
) -> np.ndarray:
    """From a community for each node, move nodes to their neighbours' while modularity rises."""
    community, volume, pull = np.arange(len(order)), strength.copy(), np.zeros(len(order))
    unsettled, expected = np.ones(len(order), np.bool_), resolution / strength.sum()
    for _ in range(_MOST_SWEEPS):
        for node in order[unsettled[order]]:
            own, around = community[node], neighbours[starts[node] : starts[node + 1]]
            for place, other in enumerate(around):
                pull[community[other]] += weights[starts[node] + place] * (other != node)
            volume[own] -= strength[node]
            cost = expected * strength[node]
            best, most = own, pull[own] - cost * volume[own]
            for other in around:
                candidate = community[other]
                gain = pull[candidate] - cost * volume[candidate]
                if gain > most:
                    best, most = candidate, gain
            community[node] = best
            volume[best] += strength[node]
            unsettled[node], pull[own] = False, 0
            for other in around:
                pull[community[other]] = 0
                unsettled[other] |= best != own and community[other] != best
    return community
