"""Each module's first principal component, and every gene's correlation with it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from genefactor.posterior.draws import LowRank
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.tiles import Tiles
from genefactor.stages.network.communities import members, oriented

_MOST_PASSES = 30
_SETTLED = 5e-4  # what an axis leaves of its own image, as a share of its eigenvalue


@dataclass(frozen=True)
class Eigengenes:
    """Genes are in stored order."""

    scores: np.ndarray  # (samples, modules), with unit variance
    membership: np.ndarray  # (genes, modules)
    weights: np.ndarray  # of each gene in its own module's eigengene


def eigengenes(fitted: Fitted, labels: np.ndarray, unsigned: bool) -> Eigengenes:
    """The eigengene of every module.

    An eigengene rises with its genes; in an unsigned module, with most of them.
    """
    expression, tiles = fitted.expression, fitted.tiles
    if not labels.any():
        scores, membership = (np.empty((n, 0), "f") for n in (expression.n_samples, len(labels)))
        return Eigengenes(scores, membership, np.zeros(len(labels), np.float32))

    def times_gram(axes: np.ndarray) -> np.ndarray:
        moving = np.flatnonzero(axes)
        columns = np.zeros_like(labels)
        columns[moving] = 1 + np.unique(labels[moving], return_inverse=True)[1]
        return _pass(tiles, columns, axes)[1][np.arange(len(labels)), columns - 1]

    weights = leading_axes(times_gram, labels, _guess(fitted.mean, labels, unsigned))
    scores, membership = _pass(tiles, labels, weights)
    squares = np.einsum("ij,ij->j", scores, scores, dtype=np.float64)
    rising = np.where(np.bincount(labels, weights)[1:] < 0, -1, 1)
    scale = (rising * np.sqrt((expression.n_samples - 1) / squares)).astype(np.float32)
    membership *= (rising / np.sqrt(squares * expression.dof)).astype(np.float32)
    weights *= np.append(np.float32(0), scale)[labels]
    return Eigengenes(scores * scale, np.clip(membership, -1, 1, out=membership), weights)


def leading_axes(
    multiply: Callable[[np.ndarray], np.ndarray], labels: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The leading eigenvector of each module's block of a matrix, all in one vector.

    This is Lanczos's method, with every `multiply`, a pass over the data, shared by all modules.
    Power iteration would stall in a module whose first two components are about as strong.
    """
    unsettled = [np.flatnonzero(labels == module) for module in range(1, labels.max() + 1)]
    basis, images = np.zeros((2, _MOST_PASSES + 1, len(labels)), np.float32)
    axes = np.zeros(len(labels), np.float32)
    for genes in unsettled:
        basis[0, genes] = start[genes] / np.linalg.norm(start[genes])
    for done in range(1, _MOST_PASSES + 1):
        images[done - 1] = multiply(basis[done - 1])
        modules, unsettled = unsettled, []
        for genes in modules:
            tried, seen = (part[:done, genes].astype(np.float64) for part in (basis, images))
            values, vectors = np.linalg.eigh(tried @ seen.T)
            axes[genes], image = vectors[:, -1] @ tried, vectors[:, -1] @ seen
            left = image - (tried @ image) @ tried
            if (length := np.linalg.norm(left)) > _SETTLED * values[-1]:
                left -= (tried @ left) @ tried  # what rounding has left along the basis
                basis[done, genes] = left / length
                unsettled.append(genes)
        if not unsettled:
            break
    return axes


def _pass(tiles: Tiles, labels: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each module's weighted sum of its genes, and every gene's product with those sums."""
    spread = members(labels)[:, 1:].multiply(weights[:, None]).toarray()
    scores = np.empty((tiles.expression.n_samples, spread.shape[1]), np.float32)
    products = np.zeros_like(spread)
    for band in tiles.bands:
        scores[band] = tiles.project(band, spread)
        products += tiles.back_project(band, scores[band])
    return scores, products


def _guess(model: LowRank, labels: np.ndarray, unsigned: bool) -> np.ndarray:
    """The leading axes under the model, which cost no pass over the data and save several."""
    member = members(labels)

    def times_correlation(axes: np.ndarray) -> np.ndarray:
        sums = member.multiply(axes[:, None]).T @ model.loadings
        return np.einsum("ij,ij->i", model.loadings, sums[labels]) + model.noise * axes

    signs = oriented(labels, model.loadings) if unsigned else np.ones(len(labels), np.float32)
    return leading_axes(times_correlation, labels, signs)
