"""Modules from the posterior's summary, and how firmly each gene belongs to its own."""

from dataclasses import dataclass

import igraph
import numpy as np

from genefactor.network import communities
from genefactor.network.edges import Edges, weights
from genefactor.network.similarity import Geometry, geometry
from genefactor.posterior.draws import LowRank
from genefactor.posterior.fitted import Fitted
from genefactor.settings import NetworkSettings

_REBUILDS = 20


@dataclass(frozen=True)
class Modules:
    """One entry for each gene, in stored order."""

    labels: np.ndarray
    confidence: np.ndarray


def find_modules(
    fitted: Fitted, mean: Geometry, edges: Edges, settings: NetworkSettings, threshold: float
) -> Modules:
    """Cluster the graph, then again with its edges scored by single draws."""
    genes = fitted.expression.n_genes
    graph = igraph.Graph(genes)
    graph.add_edges(edges.pairs.T)

    def cluster(model: LowRank, weight: np.ndarray, seed: int) -> np.ndarray:
        ties = communities.adjacency(genes, edges.pairs, weight)
        ties.eliminate_zeros()
        labels = communities.leiden(graph, weight, settings.resolution, seed)
        labels = communities.regroup(labels, ties, settings.min_size)
        vectors = model.loadings
        if settings.unsigned:
            vectors = vectors * communities.oriented(labels, vectors)[:, None]
        labels = communities.merge_alike(labels, vectors, threshold / 2)
        return communities.by_size(labels, settings.min_size)

    labels = cluster(fitted.mean, edges.table["weight"].to_numpy(), settings.seed)
    agreements = []
    for number, draw in enumerate(fitted.draws.whole(_REBUILDS), 1):
        drawn = geometry(draw, fitted.expression.bounds, settings.measure)
        value = drawn.measure(*edges.pairs)
        holds = ((np.abs(value) if settings.unsigned else value) > threshold) | (
            edges.residual != 0
        )
        weight = weights(drawn, edges.pairs, edges.residual, settings.unsigned) * holds
        agreements.append(_stays(labels, cluster(draw, weight, settings.seed + number)))
    return Modules(labels, np.mean(agreements, axis=0, dtype=np.float32))


def _stays(labels: np.ndarray, rebuilt: np.ndarray) -> np.ndarray:
    """Whether each gene is in the rebuilt module that holds the most of its own module."""
    overlap = (communities.members(labels).T @ communities.members(rebuilt)).toarray()
    overlap[:, 0] = 0
    match = np.where(overlap.any(axis=1), overlap.argmax(axis=1), -1)
    match[0] = 0
    return rebuilt == match[labels]
