"""Correlation and partial correlation, both as dot products of a vector for each gene.

Genes of different groups use only the first k entries, which come from the shared X. The split
model adds k entries that come from each group's own Z.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from genefactor.posterior.draws import DrawBlock, Draws, LowRank
from genefactor.store.fit import UNIT


@dataclass(frozen=True)
class Inverse:
    """Woodbury's identity for several draws: with W = Ω^(-1/2) L, the whitened inverse is
    `I - (W S)(W S)ᵀ - blockdiag((W T)(W T)ᵀ)`, and `maps[m]` is group m's [S, T], (draws, k, ·)."""

    maps: list[np.ndarray]

    def vectors(self, group: int, loadings: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Partial correlation's vectors, from loadings (draws, genes, k) and noise shares."""
        mapped = (loadings / np.sqrt(noise)[..., None]) @ self.maps[min(group, len(self.maps) - 1)]
        diagonal = np.maximum(1 - (mapped**2).sum(axis=-1, keepdims=True), 1e-6)
        return mapped / np.sqrt(diagonal)


def invert(terms: Iterable[tuple[int, np.ndarray]], rho: np.ndarray) -> Inverse:
    """From (group, WᵀW) for consecutive blocks of genes, each (draws, k, k)."""
    joint, sums = bool((rho == 1).all()), {}  # type: bool, dict[int, np.ndarray]
    for group, term in terms:
        key = 0 if joint else group
        sums[key] = sums.get(key, 0) + term.astype(np.float64)
    identity, rho = np.eye(sums[0].shape[-1]), rho[:, None, None]
    private = [np.linalg.inv(identity + (1 - rho) * a) for a in sums.values()]
    pooled = identity + rho * sum(a @ m for a, m in zip(sums.values(), private, strict=True))
    shared = np.sqrt(rho) * np.linalg.inv(np.linalg.cholesky(pooled)).mT
    if joint:
        return Inverse([shared.astype(np.float32)])
    parts = ([m @ shared, np.sqrt(1 - rho) * np.linalg.cholesky(m)] for m in private)
    return Inverse([np.concatenate(part, axis=-1, dtype=np.float32) for part in parts])


def information(loadings: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Lᵀ Ω⁻¹ L, for one draw or a stack of them."""
    return (loadings / noise[..., None]).mT @ loadings


def vectors_of(model: LowRank, bounds: np.ndarray, measure: str) -> np.ndarray:
    """Each gene's vector under one model."""
    rho, loadings, noise = np.array([model.rho]), model.loadings[None], model.noise[None]
    if measure == "correlation":
        return _coupled(loadings, rho)[0]
    groups = [(loadings[:, a:b], noise[:, a:b]) for a, b in pairwise(bounds)]
    inverse = invert(enumerate(information(*group) for group in groups), rho)
    return np.concatenate([inverse.vectors(m, *group)[0] for m, group in enumerate(groups)])


@dataclass(frozen=True)
class BlockVectors:
    """A block's vectors in every draw."""

    group: int
    vectors: np.ndarray  # (genes, k or 2k, draws), in multiples of 1/UNIT
    weights: np.ndarray  # (genes, draws), with a mean square of 1: a draw's weight in the estimate


class DrawVectors:
    """Turns blocks of draws into vectors."""

    def __init__(self, draws: Draws, measure: str) -> None:
        self._draws, self._inverse = draws, None
        if measure == "partial":
            terms = draws.map(lambda block: (block.group, information(*_by_draw(block))))
            self._inverse = invert(terms, draws.rho)

    def block(self, number: int) -> BlockVectors:
        """The vectors of one block."""
        block, rho = self._draws.block(number), self._draws.rho
        if self._inverse is not None:
            # These may exceed 1 for a gene that the others determine, so they stay floats.
            vectors = self._inverse.vectors(block.group, *_by_draw(block)) * np.float32(UNIT)
            vectors = np.ascontiguousarray(vectors.transpose(1, 2, 0))
            return BlockVectors(block.group, vectors, np.ones_like(block.variance))
        vectors = block.unit
        if (rho < 1).any():
            coupled = _coupled(vectors.transpose(2, 0, 1), rho)
            vectors = np.ascontiguousarray(coupled.transpose(1, 2, 0))
        # These weights make the estimate the correlation of the posterior-mean covariance.
        weights = np.sqrt(block.variance / block.variance.mean(axis=1, keepdims=True))
        return BlockVectors(block.group, vectors, weights)


def _coupled(loadings: np.ndarray, rho: np.ndarray) -> np.ndarray:
    if (rho == 1).all():
        return loadings
    shares = np.sqrt([rho, 1 - rho]).astype(np.float32)[:, :, None, None]
    return np.concatenate([loadings * share for share in shares], axis=-1)


def _by_draw(block: DrawBlock) -> tuple[np.ndarray, np.ndarray]:
    loadings = np.ascontiguousarray(block.unit.transpose(2, 0, 1)) * np.float32(1 / UNIT)
    return loadings, (block.noise / block.variance).T
