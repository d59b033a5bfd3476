"""Modules from the posterior's summary, with their cores and eigengenes."""

from dataclasses import dataclass

import numpy as np

from genefactor.posterior.fitted import Fitted
from genefactor.stages.network.clustering import Clustering
from genefactor.stages.network.communities import cores
from genefactor.stages.network.edges import Edges
from genefactor.stages.network.eigengenes import Eigengenes, eigengenes, without_strays
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import geometry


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
