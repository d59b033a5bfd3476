"""The steps from a weighted graph to modules, for one run or for a consensus."""

import igraph
import numpy as np

from genefactor.settings import NetworkSettings
from genefactor.stages.network import communities
from genefactor.stages.network.similarity import Geometry


class Clustering:
    """Clusters one graph, whose edges `pairs` are (2, m), under any weights."""

    def __init__(
        self, genes: int, pairs: np.ndarray, settings: NetworkSettings, threshold: float
    ) -> None:
        self._pairs, self._settings, self._threshold = pairs, settings, threshold
        self._graph = igraph.Graph(genes)
        self._graph.add_edges(pairs.T)

    def __call__(
        self,
        model: Geometry,
        weight: np.ndarray,
        seed: int,
        passes: int = communities.LEIDEN_PASSES,
    ) -> np.ndarray:
        """Each gene's module: 1, 2, ... by size, or 0."""
        settings = self._settings
        adjacency = communities.adjacency(self._graph.vcount(), self._pairs, weight)
        labels = communities.leiden(self._graph, weight, settings.resolution, seed, passes)
        labels = communities.regroup(labels, adjacency, settings.min_size, seed)
        plain = self._oriented(labels, model.plain)
        labels = communities.merge_alike(labels, plain, self._threshold / 2)
        specific = self._oriented(labels, model.specific)
        labels = communities.reassign(labels, adjacency, specific, settings.unsigned)
        return communities.by_size(labels, settings.min_size)

    def regardless_of_edges(self, labels: np.ndarray, model: Geometry) -> np.ndarray:
        """Move each gene to the nearest centre of any module.

        The genes of modules that rest on direct pairs stay, as the vectors know nothing of those.
        """
        within = communities.mean_within(labels, self._oriented(labels, model.plain))
        specific = self._oriented(labels, model.specific)
        nearest = communities.nearest_centres(labels, specific, self._settings.unsigned)
        moved = np.where((labels > 0) & (within[labels] > self._threshold / 2), nearest, labels)
        return communities.by_size(moved, self._settings.min_size)

    def signs(self, labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """−1 for each gene that opposes its unsigned module, and else 1."""
        if self._settings.unsigned:
            return communities.oriented(labels, vectors)
        return np.ones(len(labels), np.float32)

    def _oriented(self, labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        if not self._settings.unsigned:
            return vectors
        return vectors * communities.oriented(labels, vectors)[:, None]
