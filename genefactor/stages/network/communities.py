"""Communities of a graph, refined into modules. Labels are 1, 2, ... by size, and 0 for none."""

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.machine import slices
from genefactor.model.simd import kernel
from genefactor.stages.network.similarity import unit_rows

_SAME_MODULE = 0.95  # correlation between two modules, as a share of that within them
_REGROUPING_RESOLUTION = 0.5  # parts two modules that stray edges join, and splits neither
_CORE_QUANTILE = 0.9  # within a module, beyond which a gene is always core
_GENES_AT_ONCE = 4096
_MOST_SWEEPS = 6


def adjacency(genes: int, pairs: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """The symmetric matrix of edge weights."""
    half = sparse.csr_array((weights, tuple(pairs.astype(np.int32))), shape=(genes, genes))
    return half + half.T.tocsr()  # the sum drops the zeros


def by_size(labels: np.ndarray, min_size: int) -> np.ndarray:
    """Number the large enough communities from the largest, and give the rest 0."""
    sizes = np.bincount(labels, minlength=1)
    sizes[0] = 0
    order = np.argsort(-sizes, kind="stable")[: (sizes >= min_size).sum()]
    numbers = np.zeros(len(sizes), np.int64)
    numbers[order] = np.arange(1, len(order) + 1)
    return numbers[labels]


def members(labels: np.ndarray) -> sparse.csr_array:
    """Genes x (modules + 1), with a 1 in each gene's column. Column 0 stands for no module."""
    genes = len(labels)
    shape = (genes, labels.max() + 1)
    return sparse.csr_array((np.ones(genes, np.float32), labels, np.arange(genes + 1)), shape)


def regroup(
    labels: np.ndarray, adjacency: sparse.csr_array, min_size: int, seed: int
) -> np.ndarray:
    """Undo shattering: a high resolution breaks a module up when there are only a few.

    Genes of undersized communities are clustered again, coarsely. A gene that is still
    left over joins the module it is most tied to, if most of its weight goes to modules.
    """
    labels = by_size(labels, min_size)
    left = np.flatnonzero(labels == 0)
    if left.size:
        among = adjacency[left][:, left]
        labels[left] = labels.max() + louvain(among, _REGROUPING_RESOLUTION, seed)
    labels = by_size(labels, min_size)
    left = np.flatnonzero(labels == 0)
    if left.size and labels.any():
        pull = adjacency[left] @ members(labels)
        inward = pull[:, 1:]
        joins = inward.sum(axis=1) > pull.sum(axis=1) / 2
        labels[left[joins]] = 1 + inward.argmax(axis=1).reshape(-1)[joins]
    return labels


def nearest_centres(labels: np.ndarray, vectors: np.ndarray, unsigned: bool) -> np.ndarray:
    """For every gene, the module along whose centre it lies furthest."""
    centres, nearest = _centres(labels, vectors)[1:], np.zeros_like(labels)
    for genes in slices(0, len(labels) if labels.any() else 0, _GENES_AT_ONCE):
        along = vectors[genes] @ centres.T
        nearest[genes] = 1 + (np.abs(along) if unsigned else along).argmax(axis=1)
    return nearest


def cores(labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The half of all genes in modules that lie furthest along their module's centre, and the
    best tenth of every module. So a tight module is mostly core, and a loose one hardly."""
    if not labels.any():
        return labels > 0
    along = np.einsum("ij,ij->i", vectors, _centres(labels, vectors)[labels])
    place = pd.Series(along).groupby(labels).rank(pct=True).to_numpy()
    return (labels > 0) & ((along > np.median(along[labels > 0])) | (place > _CORE_QUANTILE))


def _centres(labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(unit_rows(members(labels).T @ vectors))


def module_signs(labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """±1 for each gene, so that the genes of an unsigned module all point the same way."""
    signs = np.ones(len(labels), np.float32)
    for module in range(1, labels.max() + 1):
        own = vectors[labels == module]
        along = own @ np.linalg.eigh(own.T @ own)[1][:, -1]
        signs[labels == module] = np.where(along * along.sum() < 0, -1, 1)
    return signs


def mean_within(labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For each label, the mean dot product between two of its genes."""
    sizes = np.bincount(labels)
    return _summed_products(labels, vectors).diagonal() / np.maximum(sizes * (sizes - 1), 1)


def _summed_products(labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Labels x labels: the sum of the dot products between their genes, but for each gene's own."""
    sums = (members(labels).T @ vectors).astype(np.float64)
    return sums @ sums.T - np.diag(np.bincount(labels, np.einsum("ij,ij->i", vectors, vectors)))


def merge_alike(labels: np.ndarray, vectors: np.ndarray, weakest: float) -> np.ndarray:
    """Merge modules whose genes correlate as well between them as within them.

    Modules whose own mean correlation is below `weakest` rest on direct pairs, which the
    loadings do not represent, so they stay as they are.
    """
    products, sizes = _summed_products(labels, vectors)[1:, 1:], np.bincount(labels)[1:]
    target = np.arange(len(sizes))
    while len(sizes) > 1:
        mean = products / np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
        within = np.where(mean.diagonal() > weakest, mean.diagonal(), np.inf)
        likeness = np.triu(mean / np.sqrt(np.outer(within, within)), 1)
        one, two = np.unravel_index(likeness.argmax(), likeness.shape)
        if likeness[one, two] < _SAME_MODULE:
            break
        products[one] += products[two]
        products[:, one] += products[:, two]
        products[two], products[:, two] = 0, 0
        sizes[one], sizes[two] = sizes[one] + sizes[two], 0
        target[target == two] = one
    return np.append(0, target + 1)[labels]


def louvain(adjacency: sparse.csr_array, resolution: float, seed: int) -> np.ndarray:
    """Communities by modularity (Blondel et al. 2008), numbered from 1.

    A run needs 40 of these. igraph copies each graph edge by edge, and holds the GIL.
    """
    rng, labels = np.random.default_rng(seed), np.arange(adjacency.shape[0])
    while adjacency.nnz:
        starts, neighbours = (v.astype(np.uint32) for v in (adjacency.indptr, adjacency.indices))
        order = rng.permutation(adjacency.shape[0]).astype(np.uint32)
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
    # Indices are unsigned, which spares Numba the test for negative ones.
    community, volume = np.arange(len(order)).astype(np.uint32), strength.copy()
    pull, touched = np.zeros(len(order), np.float32), np.empty(len(order) + 1, np.uint32)
    unsettled, expected = np.ones(len(order), np.bool_), resolution / strength.sum()
    for _ in range(_MOST_SWEEPS):
        for node in order[unsettled[order]]:
            own, count = community[node], 0
            for edge in range(starts[node], starts[node + 1]):
                touched[count] = candidate = community[neighbours[edge]]
                weight = weights[edge] * (neighbours[edge] != node)
                count += (pull[candidate] == 0) & (weight > 0)
                pull[candidate] += weight
            volume[own] -= strength[node]
            cost = expected * strength[node]
            best, most = own, pull[own] - cost * volume[own]
            for candidate in touched[:count]:
                gain, pull[candidate] = pull[candidate] - cost * volume[candidate], 0
                if gain > most:
                    best, most = candidate, gain
            community[node], unsettled[node] = best, False
            volume[best] += strength[node]
            for edge in range(starts[node], starts[node + 1] if best != own else starts[node]):
                unsettled[neighbours[edge]] |= community[neighbours[edge]] != best
    return community
