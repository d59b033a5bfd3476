"""Louvain's communities against igraph's."""

import igraph
import numpy as np
import pytest
from scipy.spatial import KDTree

from genefactor.stages.network.communities import adjacency, louvain


@pytest.mark.parametrize(("seed", "resolution"), list(enumerate([0.5, 1.0, 2.5, 6.0])))
def test_modularity_is_about_that_of_igraph(seed, resolution):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((400, 4))
    pairs = np.array(list(KDTree(points).query_pairs(1.2))).T
    weights = rng.uniform(0.2, 1, pairs.shape[1]).astype(np.float32)
    graph, matrix = igraph.Graph(400, pairs.T.tolist()), adjacency(400, pairs, weights)
    leiden = graph.community_leiden("modularity", weights.tolist(), resolution).membership
    ours, theirs = (
        graph.modularity(labels, weights.tolist(), resolution)
        for labels in (louvain(matrix, resolution, seed).tolist(), leiden)
    )
    assert ours == pytest.approx(theirs, abs=0.05)


def test_genes_without_edges_stay_alone():
    triangle = adjacency(5, np.array([[0, 0, 1], [1, 2, 2]]), np.ones(3, np.float32))
    assert louvain(triangle, 1.0, 0).tolist() == [1, 1, 1, 2, 3]
    assert louvain(triangle[3:, 3:], 1.0, 0).tolist() == [1, 2]
