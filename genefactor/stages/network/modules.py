"""Modules from the posterior's summary, and how firmly each gene belongs to its own."""

from dataclasses import dataclass

import numpy as np

from genefactor.machine import in_order
from genefactor.posterior.draws import LowRank
from genefactor.posterior.fitted import Fitted
from genefactor.settings import NetworkSettings
from genefactor.stages.network import communities
from genefactor.stages.network.clustering import Clustering
from genefactor.stages.network.edges import Edges
from genefactor.stages.network.eigengenes import without_strays
from genefactor.stages.network.similarity import Geometry, geometry

_REBUILDS = 20


@dataclass(frozen=True)
class Modules:
    """One entry for each gene, in stored order."""

    labels: np.ndarray
    confidence: np.ndarray
    core: np.ndarray
    signs: np.ndarray  # −1 for a gene that opposes its unsigned module, else 1


def find_modules(
    fitted: Fitted, mean: Geometry, edges: Edges, settings: NetworkSettings, threshold: float
) -> Modules:
    """Cluster the graph, then again with its edges scored by single draws."""
    cluster = Clustering(fitted.expression.n_genes, edges.pairs, settings, threshold)
    labels = cluster(mean, edges.table["weight"].to_numpy(), settings.seed)
    signs = cluster.signs(labels, mean.specific)
    labels = without_strays(fitted.tiles, labels, signs, threshold, settings.min_size)

    def rebuild(numbered: tuple[int, LowRank]) -> np.ndarray:
        drawn = geometry(numbered[1], fitted.expression.bounds, settings.measure)
        value = drawn.measure(*edges.pairs)
        holds = (np.abs(value) if settings.unsigned else value) > threshold
        weight = drawn.weights(edges.pairs, edges.residual, settings.unsigned)
        weight *= holds | (edges.residual != 0)
        # A second pass would matter less than the seed does.
        return _stays(labels, cluster(drawn, weight, settings.seed + numbered[0], passes=1))

    # igraph clusters one graph at a time, so a second thread can only prepare the next.
    draws, threads = enumerate(fitted.single_draws(_REBUILDS), 1), min(fitted.draws.threads, 2)
    agreements = list(in_order(rebuild, draws, threads))
    confidence = np.asarray(np.mean(agreements, axis=0, dtype=np.float32))
    core = communities.cores(labels, mean.specific * signs[:, None])
    return Modules(labels, confidence, core, signs)


def _stays(labels: np.ndarray, rebuilt: np.ndarray) -> np.ndarray:
    """Whether each gene is in the rebuilt module that holds the most of its own module."""
    overlap = (communities.members(labels).T @ communities.members(rebuilt)).toarray()
    overlap[:, 0] = 0
    match = np.where(overlap.any(axis=1), overlap.argmax(axis=1), -1)
    match[0] = 0
    return rebuilt == match[labels]
