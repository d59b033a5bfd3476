"""Streaming over the prepared matrix, in pieces whose shape does not depend on the memory."""

from collections.abc import Callable

import numpy as np

from genefactor.machine import Budget, in_order, slices
from genefactor.model.simd import f32
from genefactor.posterior.blockwise import blocks_to_hold, visit_pairs
from genefactor.store.expression import Expression

_TILE_ELEMENTS = 2**21
_KEPT_SHARE = 0.05  # of the memory: a matrix as small as this is read only once
_MOST_KEPT_BYTES = 2**27


class Tiles:
    """The stored matrix in bands of samples and tiles of genes, each tile within one group."""

    def __init__(self, expression: Expression, budget: Budget) -> None:
        self.expression, bounds, step = expression, expression.bounds, expression.gene_chunk
        self.budget = budget
        self.bands = slices(0, expression.n_samples, expression.row_chunk)
        width = step * min(max(_TILE_ELEMENTS // (step * expression.row_chunk), 1), 4)
        self._places = [
            (group, genes)
            for group in range(len(bounds) - 1)
            for genes in slices(0, bounds[group + 1] - bounds[group], width)
        ]
        self.block_bounds = np.array(
            [*(bounds[m] + genes.start for m, genes in self._places), bounds[-1]]
        )
        size = 4 * width * expression.row_chunk
        self.held = blocks_to_hold(budget.memory, size)
        self.task_bytes = 8 * size + 16 * width**2  # with the products of two tiles
        self.threads = max(min(budget.threads, budget.memory // (8 * size)), 1)
        room = min(_KEPT_SHARE * budget.memory, _MOST_KEPT_BYTES)
        self._small = 4 * expression.n_samples * expression.n_genes <= room
        self._kept: dict[tuple[int, int], np.ndarray] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Tiles, (self.expression, self.budget)

    def __len__(self) -> int:
        return len(self._places)

    def genes(self, tile: int) -> slice:
        """A tile's stored positions."""
        return slice(int(self.block_bounds[tile]), int(self.block_bounds[tile + 1]))

    def read(self, band: slice, tile: int) -> np.ndarray:
        """Samples x genes, for one of `bands`."""
        if not self._small:
            return self.expression.block(*self._places[tile], band)
        if (band.start, tile) not in self._kept:
            self._kept[band.start, tile] = self.expression.block(*self._places[tile], band)
        # A copy, or NumPy would round a tile's product with itself another way than in less memory.
        return self._kept[band.start, tile].copy()

    def by_gene(self, band: slice, tile: int) -> np.ndarray:
        """Genes x samples, with each gene's values side by side in memory."""
        return np.ascontiguousarray(self.read(band, tile).T)

    def visit_pairs(
        self,
        a: np.ndarray,
        b: np.ndarray,
        load: Callable[[int], np.ndarray],
        visit: Callable[..., None],
    ) -> None:
        """`blockwise.visit_pairs`, with the tiles as its blocks."""
        visit_pairs(a, b, self.block_bounds, load, visit, self.held, self.threads)

    def project(self, band: slice, weights: np.ndarray) -> np.ndarray:
        """`Y[band] @ weights`."""
        terms = in_order(
            lambda tile: self.read(band, tile) @ weights[self.genes(tile)],
            range(len(self)),
            self.threads,
        )
        return sum(terms, np.zeros((band.stop - band.start, weights.shape[1]), f32))

    def back_project(self, band: slice, scores: np.ndarray) -> np.ndarray:
        """`Y[band].T @ scores`."""
        terms = in_order(lambda t: self.read(band, t).T @ scores, range(len(self)), self.threads)
        return np.concatenate(list(terms))
