"""Modules: the vote of many clusterings, and how likely each gene is to stay with its own."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from genefactor.machine import in_order
from genefactor.posterior.draws import LowRank
from genefactor.posterior.fitted import Fitted
from genefactor.stages.network import communities
from genefactor.stages.network.cautions import rests_on_outliers
from genefactor.stages.network.communities import by_size, members
from genefactor.stages.network.edges import Edges
from genefactor.stages.network.eigengenes import Eigengenes, eigengenes, without_strays
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import (
    CopyNumber,
    Geometry,
    geometry,
    standardised,
    summary_geometry,
)
from genefactor.stages.network.submodules import average_linkage

_VOTERS = 20
_SAME_COMMUNITY = 0.25  # the mean Jaccard index between the versions of one module
_QUORUM = 0.3  # of the clusterings, which must have a version of a module
# Another sample gives a gene other neighbours. A random few of its edges mimic that, and are quick.
_EDGES_OF_A_VOTER, _EDGES_OF_A_REBUILD = 20, 10  # for each gene
_WITHIN_CHROMOSOMES = 0.9  # of a module's edges
_REASSIGNMENTS = 2
_REBUILDS = 20
# A large sample shows structure that a fit to a small one takes for noise, so it lies further from
# the posterior's mean than a draw does. The ratio is calibrated by analysis/calibration.py.
_WIDENING = 1.5


@dataclass(frozen=True)
class Modules:
    """Each gene's module and whether it is core, in stored order, with the eigengenes."""

    labels: np.ndarray
    core: np.ndarray
    eigengenes: Eigengenes
    dissolved: int  # modules that rested on a few samples


def find_modules(
    fitted: Fitted,
    edges: Edges,
    settings: NetworkSettings,
    threshold: float,
    copy_number: CopyNumber | None,
) -> Modules:
    """Cluster the graph. Keep the genes that follow their module's eigengene, and the modules that
    hold without their most extreme samples."""
    mean = summary_geometry(fitted, settings.measure, copy_number)
    cluster, weight = Clustering(mean, settings, threshold), edges.table["weight"].to_numpy()
    labels = cluster.voted(edges.pairs, weight, fitted.budget.threads)
    signs = cluster.signs(labels, mean.module_vectors)
    labels = without_strays(fitted.tiles, labels, signs, threshold, settings.min_size)
    fragile = rests_on_outliers(fitted.tiles, members(labels)[:, 1:] * signs[:, None])
    labels = by_size(labels * np.append(False, ~fragile)[labels], settings.min_size)
    core = communities.cores(labels, mean.module_vectors * signs[:, None])
    return Modules(labels, core, eigengenes(fitted.tiles, labels, signs), int(fragile.sum()))


@dataclass(frozen=True)
class Clustering:
    """Clusters graphs of one model's genes. Modules are numbered 1, 2, ... by size; 0 is none."""

    model: Geometry
    settings: NetworkSettings
    threshold: float

    def voted(self, pairs: np.ndarray, weight: np.ndarray, threads: int) -> np.ndarray:
        """Each gene's module, by the vote of clusterings of random shares of the edges."""
        pairs, weight = pairs[:, weight > 0], weight[weight > 0]
        chance = _chance_of_each(pairs, _EDGES_OF_A_VOTER)

        def voter(number: int) -> np.ndarray:
            rng = np.random.default_rng([self.settings.seed, number, 1])
            kept = np.flatnonzero(rng.random(len(chance), np.float32) < chance)
            return self.once(pairs[:, kept], weight[kept], rng)

        labels = vote(list(in_order(voter, range(_VOTERS), threads)))
        return by_size(labels * ~self._are_remnants(labels, pairs)[labels], self.settings.min_size)

    def _are_remnants(self, labels: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """The modules that are only what is left of copy number: weak, and joined by position."""
        if self.model.chromosome is None:
            return np.zeros(labels.max() + 1, bool)
        inside = labels[pairs[0]] * np.equal(*labels[pairs])
        surplus = np.equal(*self.model.chromosome[pairs]) - _WITHIN_CHROMOSOMES
        within = communities.mean_within(labels, self._oriented(labels, self.model.loadings))
        return (np.bincount(inside, surplus, len(within)) > 0) & (within < 2 * self.threshold)

    def once(self, pairs: np.ndarray, weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Communities, of which alike ones are merged, and whose genes move to the nearest centre.

        A module whose mean correlation under the factors is below half the threshold rests on
        direct pairs, which loadings do not represent. It stays as it is.
        """
        model, settings, seed = self.model, self.settings, int(rng.integers(2**31))
        adjacency = communities.adjacency(len(model.loadings), pairs, weight)
        labels = communities.louvain(adjacency, settings.resolution, seed)
        labels = communities.regroup(labels, adjacency, settings.min_size, seed)
        weakest = self.threshold / 2
        labels = communities.merge_alike(labels, self._oriented(labels, model.loadings), weakest)
        within = communities.mean_within(labels, self._oriented(labels, model.loadings))
        free = (labels > 0) & (within[labels] > weakest)
        for _ in range(_REASSIGNMENTS):
            specific = self._oriented(labels, model.module_vectors)
            nearest = communities.nearest_centres(labels, specific, settings.unsigned)
            labels = np.where(free, nearest, labels)
        return by_size(labels, settings.min_size)

    def signs(self, labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """−1 for each gene that opposes its unsigned module, and else 1."""
        if self.settings.unsigned:
            return communities.module_signs(labels, vectors)
        return np.ones(len(labels), np.float32)

    def _oriented(self, labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return vectors * self.signs(labels, vectors)[:, None] if self.settings.unsigned else vectors


def vote(clusterings: list[np.ndarray]) -> np.ndarray:
    """For each gene, the module to which most clusterings give it; 0 if most give it none.

    A module is a group of their communities, by average linkage on the Jaccard index.
    """
    inside = sparse.hstack([members(labels)[:, 1:] for labels in clusterings], format="csr")
    shared, sizes = sparse.triu(inside.T @ inside, 1, format="coo"), inside.sum(axis=0)
    jaccard = shared.data / (sizes[shared.row] + sizes[shared.col] - shared.data)
    module, no_vectors = np.arange(len(sizes)), np.zeros((len(sizes), 1), np.float32)
    for merges in average_linkage(no_vectors, np.array(shared.coords), jaccard, _SAME_COMMUNITY):
        module = merges.cluster
    module = by_size(module + 1, int(_QUORUM * len(clusterings)))
    labels = np.zeros(inside.shape[0], np.int64)
    if module.any():
        votes = (inside @ members(module)[:, 1:]).tocoo()
        order = np.lexsort((votes.col, -votes.data))
        genes, most = np.unique(votes.row[order], return_index=True)
        labels[genes] = 1 + votes.col[order[most]]
    return np.asarray(labels * (inside.sum(axis=1) >= len(clusterings) / 2))


def confidence(
    fitted: Fitted,
    labels: np.ndarray,
    edges: Edges,
    settings: NetworkSettings,
    threshold: float,
    copy_number: CopyNumber | None,
) -> np.ndarray:
    """The share of the rebuilds in which each gene stays with its module.

    Each rebuild takes one posterior draw, which stands for a large independent sample.
    """
    used = edges.table["weight"].to_numpy() > 0
    pairs = edges.pairs[:, used].astype(np.int32)
    context = fitted.mean, fitted.expression.bounds, settings, threshold, copy_number
    chance = _chance_of_each(pairs, _EDGES_OF_A_REBUILD)
    rebuild = partial(_rebuild, *context, pairs, edges.residual[used], chance)
    agreements = [stays(labels, rebuilt) for rebuilt in fitted.map_draws(rebuild, _REBUILDS)]
    return np.asarray(np.mean(agreements, axis=0, dtype=np.float32))


def stays(labels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each gene is in the other module that holds the most of its own module."""
    overlap = (members(labels).T @ members(other)).toarray()
    overlap[:, 0] = 0
    match = np.where(overlap.any(axis=1), overlap.argmax(axis=1), -1)
    match[0] = 0
    return other == match[labels]


def _chance_of_each(pairs: np.ndarray, per_gene: int) -> np.ndarray:
    """That an edge is in a random share, which leaves a gene with few edges all of them."""
    degree = np.bincount(pairs.reshape(-1)).astype(np.float32)
    return per_gene / degree[pairs].min(axis=0)


def _rebuild(
    mean: LowRank,
    bounds: np.ndarray,
    settings: NetworkSettings,
    threshold: float,
    copy_number: CopyNumber | None,
    pairs: np.ndarray,
    residual: np.ndarray,
    chance: np.ndarray,
    number: int,
    draw: LowRank,
) -> np.ndarray:
    """The modules under one draw, on a graph that keeps each edge with its `chance`."""
    drawn = geometry(_widened(draw, mean), bounds, settings.measure, copy_number)
    rng = np.random.default_rng([settings.seed, number])
    kept = np.flatnonzero(rng.random(len(chance), np.float32) < chance)
    value = drawn.measure(*pairs[:, kept])
    holds = (np.abs(value) if settings.unsigned else value) > threshold
    kept = kept[holds | (residual[kept] != 0)]
    weight = drawn.weights(pairs[:, kept], residual[kept], settings.unsigned)
    return Clustering(drawn, settings, threshold).once(pairs[:, kept], weight, rng)


def _widened(draw: LowRank, mean: LowRank) -> LowRank:
    """The draw, moved further from the mean. Loadings are fixed only up to rotation, so it is first
    turned to face the mean."""
    left, _, right = np.linalg.svd(draw.loadings.T @ mean.loadings, full_matrices=False)
    loadings = draw.loadings @ (left @ right * np.float32(_WIDENING))
    loadings -= np.float32(_WIDENING - 1) * mean.loadings
    return standardised(loadings, draw.noise, draw.rho)
