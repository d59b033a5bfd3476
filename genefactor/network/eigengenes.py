"""Each module's first principal component, and every gene's correlation with it."""

from dataclasses import dataclass

import numpy as np

from genefactor.network.communities import members, oriented
from genefactor.posterior.fitted import Fitted

_MOST_PASSES = 30
_SETTLED = 1e-5  # one minus the cosine between successive weights


@dataclass(frozen=True)
class Eigengenes:
    """Genes are in stored order."""

    scores: np.ndarray  # (samples, modules), with unit variance
    membership: np.ndarray  # (genes, modules)
    weights: np.ndarray  # of each gene in its own module's eigengene


def eigengenes(fitted: Fitted, labels: np.ndarray, unsigned: bool) -> Eigengenes:
    """The eigengene of every module.

    All modules share each pass of a power iteration over the stored data. An eigengene rises with
    its genes; in an unsigned module, with most of them.
    """
    expression, tiles = fitted.expression, fitted.tiles
    inside = members(labels)[:, 1:]
    assigned = np.flatnonzero(labels)
    weights = oriented(labels, fitted.mean.loadings) if unsigned else np.ones(len(labels), "f")
    scores = np.empty((expression.n_samples, inside.shape[1]), np.float32)
    membership = np.zeros(inside.shape, np.float32)
    used = weights
    for _ in range(_MOST_PASSES if assigned.size else 0):
        membership[:], used = 0, weights
        spread = inside.multiply(weights[:, None]).toarray()
        for band in tiles.bands:
            scores[band] = tiles.project(band, spread)
            membership += tiles.back_project(band, scores[band])
        own = np.zeros(len(labels), np.float32)
        own[assigned] = membership[assigned, labels[assigned] - 1] / expression.dof
        lengths = np.sqrt(inside.T @ own**2)
        cosines = inside.T @ (own * weights) / (lengths * np.sqrt(inside.T @ weights**2))
        weights = own / np.append(np.float32(1), lengths)[labels]
        if cosines.min() > 1 - _SETTLED:
            break
    squares = np.einsum("ij,ij->j", scores, scores, dtype=np.float64)
    rising = np.where(inside.T @ weights < 0, -1, 1)
    scale = (rising * np.sqrt((expression.n_samples - 1) / squares)).astype(np.float32)
    membership *= (rising / np.sqrt(squares * expression.dof)).astype(np.float32)
    used = used * np.append(np.float32(0), scale)[labels]
    return Eigengenes(scores * scale, np.clip(membership, -1, 1, out=membership), used)
