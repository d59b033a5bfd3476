"""The steps from a weighted graph to modules, for one run or for a consensus."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from genefactor.stages.network import communities
from genefactor.stages.network.louvain import louvain
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import Geometry

_FREE_REASSIGNMENTS = 2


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
