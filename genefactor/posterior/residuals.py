"""What the factors leave unexplained. Small tight gene sets get no factor, and show up here.

The residuals are R = Y Σ⁻¹ Ω = Y − F Sᵀ, with F the factors' conditional means. Their
cross-product is Yᵀ Y plus a low-rank term, so R itself is never held.
"""

import math
from functools import partial

import numpy as np
from scipy.special import ndtri

from genefactor.model.simd import f32, kernel
from genefactor.posterior.blockwise import row_dots
from genefactor.posterior.measures import information
from genefactor.posterior.tiles import Tiles
from genefactor.store.fit import Summary

_FAMILY_ERROR = 0.05
_NULL_GENES = 256
_TIGHT = 0.8


def score_weights(loadings: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that take samples to their factors' means, and the factors' covariance."""
    precision = np.eye(loadings.shape[1]) + information(loadings.astype(np.float64), noise)
    covariance = np.linalg.inv(precision)
    return (loadings / noise[:, None] @ covariance).astype(f32), covariance


class Residuals:
    """The residual correlations, less what the model expects of them, and their test."""

    def __init__(self, tiles: Tiles, summary: Summary) -> None:
        self.tiles, self.expression = tiles, tiles.expression
        dof, genes = self.expression.dof, self.expression.n_genes
        self._loadings = summary.loadings * np.sqrt(summary.variance)[:, None]
        self._weights, uncertain = score_weights(self._loadings, summary.noise)
        cross, gram = np.zeros(self._loadings.shape), dof * uncertain
        for band in tiles.bands:
            scores = tiles.project(band, self._weights)
            cross += tiles.back_project(band, scores)
            gram += scores.T @ scores
        # Rᵀ R / dof = Yᵀ Y / dof + S Hᵀ + H Sᵀ
        half = ((self._loadings @ gram / 2 - cross) / dof).astype(f32)
        self._left, self._right = (
            np.hstack([self._loadings, half]),
            np.hstack([half, self._loadings]),
        )
        self._sd = np.sqrt(np.maximum(1 + np.einsum("ij,ij->i", self._left, self._right), 1e-4))

        self.dof = self._null_dof()
        pairs = genes * (genes - 1) / 2
        self.critical = _critical(pairs, self.dof)
        # Pairs that are tight beyond doubt are few, so their residuals make a far smaller family.
        self._tight = max(_TIGHT, _critical(pairs, dof - 2))
        self._critical_if_tight = _critical(min(genes, pairs), self.dof)

    def suspects(self, one: slice, two: slice, products: np.ndarray) -> tuple[np.ndarray, ...]:
        """From a tile of YᵀY, the rows, columns and values of the significant residual pairs."""
        values = self._left[one] @ self._right[two].T
        return _beyond(
            values, products, self.expression.dof, self._sd[one], self._sd[two], self.critical
        )

    def confirmed(self, a: np.ndarray, b: np.ndarray, pearson: np.ndarray) -> np.ndarray:
        """Each direct pair's residual correlation, and 0 for the other pairs.

        A pair must pass without its most influential sample too, or heavy tails fool the test.
        """
        covariance = pearson + row_dots(self._left, self._right, a, b)
        correlation = np.clip(covariance / (self._sd[a] * self._sd[b]), -1, 1)
        critical = np.where(np.abs(pearson) > self._tight, self._critical_if_tight, self.critical)
        suspected = np.flatnonzero((np.abs(correlation) > critical) & (a != b))
        full, weakest = correlation[suspected], np.ones(len(suspected), f32)

        def visit(*blocks_and_rows: np.ndarray) -> None:
            *arguments, which = blocks_and_rows
            weakest[which] = np.minimum(weakest[which], _without_one(*arguments, full[which]))

        for band in self.tiles.bands if suspected.size else ():
            scores = self.tiles.project(band, self._weights)
            load = partial(self._by_gene, band, scores)
            self.tiles.visit_pairs(a[suspected], b[suspected], load, visit)
        result = np.zeros(len(a), f32)
        result[suspected] = np.where(weakest > critical[suspected], full, 0)
        return result

    def _null_dof(self) -> float:
        """The precision of a residual correlation's z, from the pairs among some random genes.

        Shrinkage makes a factor cost less than a whole degree of freedom, so it lies between
        n − k − 3 and n − 3.
        """
        most = self.expression.dof - 2
        some = slice(0, min(self.tiles.genes(0).stop, _NULL_GENES))
        bands = (self.expression.block(0, some, band) for band in self.tiles.bands)
        products = sum(values.T @ values for values in bands) / self.expression.dof
        covariance = products + self._left[some] @ self._right[some].T
        pairs = np.triu_indices(some.stop, 1)
        correlations = (covariance / np.outer(self._sd[some], self._sd[some]))[pairs]
        variance = max(float(np.mean(np.arctanh(correlations.clip(-0.99, 0.99)) ** 2)), 1 / most)
        return max(1 / variance, most - self._loadings.shape[1])

    def _by_gene(self, band: slice, scores: np.ndarray, tile: int) -> np.ndarray:
        """Genes x samples: the residuals, scaled to unit length."""
        genes = self.tiles.genes(tile)
        length = self._sd[genes, None] * f32(math.sqrt(self.expression.dof))
        return (self.tiles.by_gene(band, tile) - self._loadings[genes] @ scores.T) / length


def _critical(tests: float, dof: float) -> float:
    """The least significant correlation: Bonferroni, two-sided, on Fisher's z."""
    return math.tanh(-ndtri(_FAMILY_ERROR / (2 * tests)) / math.sqrt(dof)) if dof > 2 else math.inf


@kernel
def _beyond(
    values: np.ndarray,
    products: np.ndarray,
    dof: int,
    one: np.ndarray,
    two: np.ndarray,
    critical: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, columns, found = [], [], []
    share, limit = f32(1 / dof), f32(min(critical, 2.0))
    for i in range(values.shape[0]):
        hits, own = 0, one[i]
        for j in range(values.shape[1]):
            values[i, j] = (values[i, j] + products[i, j] * share) / (own * two[j])
            hits += abs(values[i, j]) > limit
        for j in range(values.shape[1] if hits else 0):
            if abs(values[i, j]) > limit:
                rows.append(i)
                columns.append(j)
                found.append(values[i, j])
    return np.array(rows, np.int64), np.array(columns, np.int64), np.array(found, f32)


@kernel
def _without_one(
    one: np.ndarray, two: np.ndarray, left: np.ndarray, right: np.ndarray, full: np.ndarray
) -> np.ndarray:
    """The least that each correlation, taken as positive, becomes when one sample is left out."""
    weakest = np.ones(len(left), f32)
    for pair in range(len(left)):
        x, y, sign = one[left[pair]], two[right[pair]], np.sign(full[pair])
        for i in range(len(x)):
            rest = max((1 - x[i] * x[i]) * (1 - y[i] * y[i]), 1e-12)
            weakest[pair] = min(weakest[pair], sign * (full[pair] - x[i] * y[i]) / math.sqrt(rest))
    return weakest
