"""Each module's mean pattern, the genes that follow it, and every gene's correlation with it.

The eigengene is the plain mean of the standardised genes. Their first principal component would
not do: where a broad pattern cuts across a module, that component is the broad pattern.
"""

from dataclasses import dataclass
from itertools import product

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
        own = own_membership(_membership(tiles, _summing(columns, signs)), columns)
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
    signs = (signs * majority[labels]).astype(np.float32)
    summing = _summing(labels, signs)
    sums = tiles.scores(summing)
    squares = np.maximum(np.einsum("ij,ij->j", sums, sums, dtype=np.float64), 1e-12)
    scale = np.sqrt((len(sums) - 1) / squares).astype(np.float32)
    sums *= scale
    weights = signs * np.append(np.float32(0), scale)[labels]
    membership = _membership(tiles, summing)
    if tiles.expression.quality["missing"].any():
        membership = np.clip(membership / np.sqrt(_share_seen(tiles, sums)), -1, 1)
    return Eigengenes(sums, membership, weights)


def _share_seen(tiles: Tiles, scores: np.ndarray) -> np.ndarray:
    """Genes x scores: of the score's variance, the share in the samples that measured the gene.

    A gap is stored as 0, which would weaken the gene's correlation.
    """
    seen = np.full((tiles.expression.n_genes, scores.shape[1]), 1e-6, np.float32)
    for band, tile in product(tiles.bands, range(len(tiles))):
        seen[tiles.genes(tile)] += (tiles.read(band, tile) != 0).T @ scores[band] ** 2
    return seen / (len(scores) - 1)


def own_membership(membership: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each gene's correlation with its own module's eigengene, and 0 without a module."""
    own = np.zeros(len(labels), np.float32)
    own[labels > 0] = membership[labels > 0, labels[labels > 0] - 1]
    return own


def _summing(labels: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Genes x modules: expression times this gives each module's sum."""
    return members(labels)[:, 1:].multiply(signs.astype(np.float32)[:, None]).toarray()


def _membership(tiles: Tiles, summing: np.ndarray) -> np.ndarray:
    products = tiles.gram_times(summing)
    squares = np.maximum(np.einsum("ij,ij->j", summing, products), 1e-12)
    return np.clip(products / np.sqrt(squares * tiles.expression.dof), -1, 1).astype(np.float32)
