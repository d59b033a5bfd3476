"""What the factors leave unexplained. Small tight gene sets get no factor, and show up here.

The residuals are R = Y Σ⁻¹ Ω = Y − F Sᵀ, with F the factors' conditional means. Their
cross-product is Yᵀ Y plus a low-rank term, so R itself is never held.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtri

from genefactor.machine import Result, slices
from genefactor.model.simd import f32, kernel
from genefactor.posterior.measures import information
from genefactor.posterior.tiles import Tiles, row_dots
from genefactor.store.fit import Summary

_FAMILY_ERROR = 0.05
_NULL_GENES = 256
_TIGHT = 0.8
_TILES_IN_A_TASK = 8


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
        cross = tiles.gram_times(self._weights)
        gram = dof * uncertain + self._weights.T @ cross
        # One step of EM: the loadings that the data give the summary's factors. They are free of
        # the Monte Carlo error that a few dozen draws leave in each gene's own.
        values, axes = np.linalg.eigh(gram * dof)
        self.refitted = (cross @ (axes / np.sqrt(values) @ axes.T)).astype(f32)
        # Rᵀ R / dof = Yᵀ Y / dof + S Hᵀ + H Sᵀ
        self._half = ((self._loadings @ gram / 2 - cross) / dof).astype(f32)
        variance = 1 + 2 * np.einsum("ij,ij->i", self._loadings, self._half)
        self._sd = np.sqrt(np.maximum(variance, 1e-4))

        self.dof = self._null_dof()
        pairs = genes * (genes - 1) / 2
        self.critical = _critical(pairs, self.dof)
        # Pairs that are tight beyond doubt are few, so their residuals make a far smaller family.
        self._tight = max(_TIGHT, _critical(pairs, dof - 2))
        self._critical_if_tight = _critical(min(genes, pairs), self.dof)

    def screen(self, select: Callable[[np.ndarray, np.ndarray], Result]) -> Iterator[Result]:
        """`select(pairs, correlations)` of the significant pairs, a few tiles at a time."""
        tiles = self.tiles.condensed
        step = _TILES_IN_A_TASK if len(tiles.bands) == 1 else 1
        tasks = [
            (one, others)
            for one in range(len(tiles) if math.isfinite(self.critical) else 0)
            for others in slices(one, len(tiles), step)
        ]
        return tiles.budget.map(
            lambda task: select(*self._suspects(*task)), tasks, tiles.task_bytes
        )

    def confirmed(
        self, a: np.ndarray, b: np.ndarray, pearson: np.ndarray, error: np.ndarray
    ) -> np.ndarray:
        """Each direct pair's residual correlation, and 0 for the other pairs.

        A pair must pass without its most influential sample too, or heavy tails fool the test.
        Among many samples, `error`, the jackknife's, stands in for the most that one can move it.
        """
        covariance = pearson + row_dots(self._loadings, self._half, a, b)
        covariance += row_dots(self._half, self._loadings, a, b)
        correlation = np.clip(covariance / (self._sd[a] * self._sd[b]), -1, 1)
        critical = np.where(np.abs(pearson) > self._tight, self._critical_if_tight, self.critical)
        suspected = np.flatnonzero((np.abs(correlation) > critical) & (a != b))
        full, weakest = correlation[suspected], np.ones(len(suspected), f32)

        def visit(*blocks_and_rows: np.ndarray) -> None:
            *arguments, which = blocks_and_rows
            weakest[which] = np.minimum(weakest[which], _without_one(*arguments, full[which]))

        band, *others = self.tiles.bands
        if others:
            weakest = np.abs(full) - (error / (self._sd[a] * self._sd[b]))[suspected]
        elif suspected.size:
            load = partial(self._by_gene, band, self.tiles.project(band, self._weights))
            self.tiles.visit_pairs(a[suspected], b[suspected], load, visit)
        result = np.zeros(len(a), f32)
        result[suspected] = np.where(weakest > critical[suspected], full, 0)
        return result

    def _suspects(self, one: int, others: slice) -> tuple[np.ndarray, np.ndarray]:
        tiles, pairs, values = self.tiles.condensed, [], []
        rows = tiles.genes(one)
        read_one = lru_cache(1)(lambda number: tiles.read(tiles.bands[number], one))
        for two in range(others.start, others.stop):
            terms = (tiles.times(read_one(n), band, two) for n, band in enumerate(tiles.bands))
            columns = tiles.genes(two)
            i, j, found = _beyond(
                self._low_rank_term(rows, columns),
                sum(terms, next(terms)),
                self.expression.dof,
                self._sd[rows],
                self._sd[columns],
                self.critical,
            )
            ends = np.array([i + rows.start, j + columns.start])
            pairs.append(ends[:, ends[0] < ends[1]])
            values.append(found[ends[0] < ends[1]])
        return np.hstack(pairs), np.concatenate(values)

    def _low_rank_term(self, rows: slice, columns: slice) -> np.ndarray:
        """A tile of S Hᵀ + H Sᵀ."""
        left = np.hstack([self._loadings[rows], self._half[rows]])
        return left @ np.hstack([self._half[columns], self._loadings[columns]]).T

    def _null_dof(self) -> float:
        """The precision of a residual correlation's z, from the pairs among some random genes.

        Shrinkage makes a factor cost less than a whole degree of freedom, so it lies between
        n − k − 3 and n − 3.
        """
        most, tiles = self.expression.dof - 2, self.tiles.condensed
        some = slice(0, min(tiles.genes(0).stop, _NULL_GENES))
        bands = (tiles.read(band, 0)[:, some] for band in tiles.bands)
        products = sum(values.T @ values for values in bands) / self.expression.dof
        covariance = products + self._low_rank_term(some, some)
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
