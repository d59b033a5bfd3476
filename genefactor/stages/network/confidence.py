"""How likely each gene is to stay with its module in a large independent sample.

The modules are rebuilt from posterior draws, each of which stands for such a sample.
"""

from functools import partial

import numpy as np

from genefactor.posterior.draws import LowRank
from genefactor.posterior.fitted import Fitted
from genefactor.stages.network import communities
from genefactor.stages.network.clustering import Clustering
from genefactor.stages.network.edges import Edges
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import geometry

_REBUILDS = 20
# A large sample shows structure that a fit to a small one takes for noise, so it lies further from
# the posterior's mean than a draw does. The ratio is calibrated by analysis/calibration.py.
_WIDENING = 2.5
# Another sample gives a gene other neighbours. A random few of its edges mimic that, and are quick.
_EDGES_PER_GENE = 10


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
