"""Each module's mean pattern, the genes that follow it, and every gene's correlation with it.

The eigengene is the plain mean of the standardised genes. Their first principal component would
not do: where a broad pattern cuts across a module, that component is the broad pattern.
"""

from dataclasses import dataclass

import numpy as np

from genefactor.posterior.tiles import Tiles
from genefactor.stages.network.communities import by_size, members


@dataclass(frozen=True)
class Eigengenes:
    """The eigengenes, and every gene's correlation with each, in stored order."""

    scores: np.ndarray  # (samples, modules), with unit variance
    membership: np.ndarray  # (genes, modules)
    weights: np.ndarray  # of each gene in its own module's eigengene


def without_strays(
    tiles: Tiles, labels: np.ndarray, signs: np.ndarray, threshold: float, min_size: int
) -> np.ndarray:
    """The modules, less the genes whose correlation with their eigengene is at most `threshold`.

    Each removal moves the eigengene, so the modules that lost genes are checked again.
    """
    labels, unchecked = labels.copy(), labels > 0
    while unchecked.any():
        columns = by_size(labels * unchecked, 1)
        own = own_membership(_oriented_means(tiles, columns, signs).membership, columns)
        strays = unchecked & (own * signs <= threshold)
        shrunk = labels[strays]
        labels[strays] = 0
        labels[np.bincount(labels)[labels] < min_size] = 0
        unchecked = np.isin(labels, shrunk)
    return by_size(labels, min_size)


def eigengenes(tiles: Tiles, labels: np.ndarray, signs: np.ndarray) -> Eigengenes:
    """The eigengene of every module. `signs` is −1 for the genes that enter it reversed.

    An eigengene rises with its genes; in an unsigned module, with most of them.
    """
    majority = np.where(np.bincount(labels, signs) < 0, -1, 1)
    return _oriented_means(tiles, labels, signs * majority[labels])


def own_membership(membership: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each gene's correlation with its own module's eigengene, and 0 without a module."""
    own = np.zeros(len(labels), np.float32)
    own[labels > 0] = membership[labels > 0, labels[labels > 0] - 1]
    return own


def _oriented_means(tiles: Tiles, labels: np.ndarray, signs: np.ndarray) -> Eigengenes:
    samples, dof = tiles.expression.n_samples, tiles.expression.dof
    signs = signs.astype(np.float32)
    summing = members(labels)[:, 1:].multiply(signs[:, None]).toarray()
    sums, products = np.empty((samples, summing.shape[1]), np.float32), np.zeros_like(summing)
    for band in tiles.bands if labels.any() else ():
        sums[band] = tiles.project(band, summing)
        products += tiles.back_project(band, sums[band])
    squares = np.maximum(np.einsum("ij,ij->j", sums, sums, dtype=np.float64), 1e-12)
    scale = np.sqrt((samples - 1) / squares).astype(np.float32)
    products /= np.sqrt(squares * dof).astype(np.float32)
    sums *= scale
    weights = signs * np.append(np.float32(0), scale)[labels]
    return Eigengenes(sums, np.clip(products, -1, 1, out=products), weights)
