"""Modules from the posterior's summary, and how firmly each gene belongs to its own."""

from dataclasses import dataclass

import numpy as np

from genefactor.posterior.fitted import Fitted
from genefactor.settings import NetworkSettings
from genefactor.stages.network.clustering import Clustering
from genefactor.stages.network.communities import cores
from genefactor.stages.network.confidence import confidence
from genefactor.stages.network.edges import Edges
from genefactor.stages.network.eigengenes import without_strays
from genefactor.stages.network.similarity import Geometry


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
    """Cluster the graph, and keep the genes that follow their module's eigengene."""
    cluster = Clustering(fitted.expression.n_genes, edges.pairs, settings, threshold)
    labels = cluster(mean, edges.table["weight"].to_numpy(), settings.seed)
    signs = cluster.signs(labels, mean.specific)
    labels = without_strays(fitted.tiles, labels, signs, threshold, settings.min_size)
    core = cores(labels, mean.specific * signs[:, None])
    return Modules(labels, confidence(fitted, labels, edges, settings, threshold), core, signs)
