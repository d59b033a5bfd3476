"""Places in the plane for the nodes of a graph. The same graph always gets the same places."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

_STRESS_STEPS = 300
_EMBEDDING_STEPS = 600
_REPELLERS = 5


def network_layout(size: int, a: np.ndarray, b: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Nodes x 2, with distances near those of the shortest paths along edges of these lengths.

    This is stress majorisation (Gansner, Koren and North 2004), from classical scaling.
    """
    wanted = shortest_path(sparse.csr_matrix((lengths, (a, b)), (size, size)), directed=False)
    joined = np.isfinite(wanted)
    wanted[~joined] = 0.7 * wanted[joined].max() + (lengths.mean() if len(a) else 1)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    points = np.random.default_rng(0).normal(0, 0.01 * wanted.mean(), (size, 2))  # parts twins
    points += vectors[:, -2:] * np.sqrt(values[-2:].clip(0))
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_STRESS_STEPS):
        pulls = weights * wanted / cdist(points, points).clip(1e-9)
        points = inverse @ (np.diag(pulls.sum(axis=1)) - pulls) @ points
    return points @ np.linalg.svd(points.T @ points)[0]  # the longest way lies across


def spread_out(points: np.ndarray, share: float) -> np.ndarray:
    """The points in the unit square, at least `share` of an even grid's spacing apart."""
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-9)
    least = share / np.sqrt(len(points))
    for _ in range(_STRESS_STEPS):
        distances = cdist(points, points).clip(1e-9)
        pushes = (least - distances).clip(0) / distances
        np.fill_diagonal(pushes, 0)
        points = (points + 0.4 * (np.diag(pushes.sum(axis=1)) - pushes) @ points).clip(0, 1)
    return points


def neighbor_embedding(start: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """Move the points of a large graph, each of which has an edge, towards their neighbours.

    These are UMAP's forces with a Cauchy kernel: in each step a point is drawn to one of its
    neighbours, and pushed from a few points at random.
    """
    rng, size = np.random.default_rng(0), len(start)
    points = (start[:, 0] + 1j * start[:, 1]).astype(np.complex64)
    first, degree = graph.indptr[:-1], np.diff(graph.indptr)
    for rate in np.linspace(1, 0, _EMBEDDING_STEPS).tolist():
        gap = points[graph.indices[first + rng.integers(degree)]] - points
        move = 2 * gap / (1 + np.abs(gap) ** 2)
        shuffled = points[rng.permutation(size)]
        for shift in range(_REPELLERS):
            gap = points - np.roll(shuffled, shift)
            squared = gap.real**2 + gap.imag**2
            move += gap * (1 / ((0.05 + squared) * (1 + squared)))
        points += rate * move
    return np.column_stack([points.real, points.imag])


def strongest_links(strength: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a symmetric matrix that are above 0, and among either end's `most` largest."""
    rank = np.argsort(np.argsort(-strength, axis=1, kind="stable"), axis=1)
    a, b = np.nonzero(np.triu((np.minimum(rank, rank.T) < most) & (strength > 0), 1))
    return a, b
