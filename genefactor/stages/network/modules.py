"""Modules from the posterior's summary, with their cores and eigengenes."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from genefactor.posterior.draws import LowRank
from genefactor.posterior.fitted import Fitted
from genefactor.stages.network import communities
from genefactor.stages.network.communities import cores, louvain
from genefactor.stages.network.edges import Edges
from genefactor.stages.network.eigengenes import Eigengenes, eigengenes, without_strays
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import Geometry, geometry

_FREE_REASSIGNMENTS = 2
_REBUILDS = 20
# A large sample shows structure that a fit to a small one takes for noise, so it lies further from
# the posterior's mean than a draw does. The ratio is calibrated by analysis/calibration.py.
_WIDENING = 2.5
# Another sample gives a gene other neighbours. A random few of its edges mimic that, and are quick.
_EDGES_PER_GENE = 10


@dataclass(frozen=True)
class Modules:
    """Each gene's module and whether it is core, in stored order, with the eigengenes."""

    labels: np.ndarray
    core: np.ndarray
    eigengenes: Eigengenes


def find_modules(
    fitted: Fitted, edges: Edges, settings: NetworkSettings, threshold: float
) -> Modules:
    """Cluster the graph, and keep the genes that follow their module's eigengene."""
    mean = geometry(fitted.mean, fitted.expression.bounds, settings.measure)
    cluster = Clustering(fitted.expression.n_genes, edges.pairs, settings, threshold)
    labels = cluster(mean, edges.table["weight"].to_numpy(), settings.seed)
    signs = cluster.signs(labels, mean.module_vectors)
    labels = without_strays(fitted.tiles, labels, signs, threshold, settings.min_size)
    core = cores(labels, mean.module_vectors * signs[:, None])
    return Modules(labels, core, eigengenes(fitted.tiles, labels, signs))


@dataclass(frozen=True)
class Clustering:
    """Clusters one graph. Modules are numbered 1, 2, ... by size, and 0 is none."""

    genes: int
    pairs: np.ndarray  # the edges, (2, m)
    settings: NetworkSettings
    threshold: float

    def __call__(self, model: Geometry, weight: np.ndarray, seed: int) -> np.ndarray:
        """Each gene's module."""
        adjacency = communities.adjacency(self.genes, self.pairs, weight)
        labels = self._communities(communities.leiden, adjacency, model, seed)
        specific = self._oriented(labels, model.module_vectors)
        labels = communities.reassign(labels, adjacency, specific, self.settings.unsigned)
        return communities.by_size(labels, self.settings.min_size)

    def rebuild(self, model: Geometry, weight: np.ndarray, seed: int) -> np.ndarray:
        """The same for a sample of the edges, so a gene may join a module that it has no edge to.

        The genes of modules that rest on direct pairs stay, as loadings do not represent those.
        """
        adjacency = communities.adjacency(self.genes, self.pairs, weight)
        labels = self._communities(louvain, adjacency, model, seed)
        within = communities.mean_within(labels, self._oriented(labels, model.loadings))
        free = (labels > 0) & (within[labels] > self._weakest)
        for _ in range(_FREE_REASSIGNMENTS):
            specific = self._oriented(labels, model.module_vectors)
            nearest = communities.nearest_centres(labels, specific, self.settings.unsigned)
            labels = np.where(free, nearest, labels)
        return communities.by_size(labels, self.settings.min_size)

    def signs(self, labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """−1 for each gene that opposes its unsigned module, and else 1."""
        if self.settings.unsigned:
            return communities.module_signs(labels, vectors)
        return np.ones(len(labels), np.float32)

    @property
    def _weakest(self) -> float:
        """A module whose mean correlation under the factors is below this rests on direct pairs."""
        return self.threshold / 2

    def _communities(
        self, method: communities.Method, adjacency: sparse.csr_array, model: Geometry, seed: int
    ) -> np.ndarray:
        labels = method(adjacency, self.settings.resolution, seed)
        labels = communities.regroup(labels, adjacency, self.settings.min_size, seed, method)
        plain = self._oriented(labels, model.loadings)
        return communities.merge_alike(labels, plain, self._weakest)

    def _oriented(self, labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return vectors * self.signs(labels, vectors)[:, None] if self.settings.unsigned else vectors


def confidence(
    fitted: Fitted, labels: np.ndarray, edges: Edges, settings: NetworkSettings, threshold: float
) -> np.ndarray:
    """The share of the rebuilds in which each gene stays with its module."""
    context = fitted.mean, fitted.expression.bounds, settings, threshold
    degree = np.bincount(edges.pairs.reshape(-1)).astype(np.float32)
    chance = _EDGES_PER_GENE / degree[edges.pairs].min(axis=0)
    rebuild = partial(_rebuild, *context, edges.pairs.astype(np.int32), edges.residual, chance)
    agreements = [stays(labels, rebuilt) for rebuilt in fitted.map_draws(rebuild, _REBUILDS)]
    return np.asarray(np.mean(agreements, axis=0, dtype=np.float32))


def stays(labels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each gene is in the other module that holds the most of its own module."""
    overlap = (communities.members(labels).T @ communities.members(other)).toarray()
    overlap[:, 0] = 0
    match = np.where(overlap.any(axis=1), overlap.argmax(axis=1), -1)
    match[0] = 0
    return other == match[labels]


def _rebuild(
    mean: LowRank,
    bounds: np.ndarray,
    settings: NetworkSettings,
    threshold: float,
    pairs: np.ndarray,
    residual: np.ndarray,
    chance: np.ndarray,
    number: int,
    draw: LowRank,
) -> np.ndarray:
    """The modules under one draw, on a graph that keeps each edge with its `chance`."""
    drawn = geometry(_widened(draw, mean), bounds, settings.measure)
    rng = np.random.default_rng([settings.seed, number])
    kept = np.flatnonzero(rng.random(len(chance), np.float32) < chance)
    value = drawn.measure(*pairs[:, kept])
    holds = (np.abs(value) if settings.unsigned else value) > threshold
    kept = kept[holds | (residual[kept] != 0)]
    weight = drawn.weights(pairs[:, kept], residual[kept], settings.unsigned)
    cluster = Clustering(len(draw.noise), pairs[:, kept], settings, threshold)
    return cluster.rebuild(drawn, weight, int(rng.integers(2**31)))


def _widened(draw: LowRank, mean: LowRank) -> LowRank:
    """The draw, moved further from the mean. Loadings are fixed only up to rotation, so the mean
    is first turned to face it."""
    left, _, right = np.linalg.svd(mean.loadings.T @ draw.loadings, full_matrices=False)
    turn = left @ right * np.float32(_WIDENING - 1)
    loadings = np.float32(_WIDENING) * draw.loadings - mean.loadings @ turn
    variance = np.einsum("ij,ij->i", loadings, loadings) + draw.noise
    loadings /= np.sqrt(variance)[:, None]
    return LowRank(loadings, draw.noise / variance, draw.rho)
