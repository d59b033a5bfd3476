"""Streaming over the prepared matrix, in pieces whose shape does not depend on the memory."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from genefactor.machine import Budget, in_order, slices
from genefactor.model.simd import f32
from genefactor.posterior.blockwise import blocks_to_hold, visit_pairs
from genefactor.posterior.offload import offload
from genefactor.store.arrays import read
from genefactor.store.chunking import SparseChunk
from genefactor.store.expression import Expression
from genefactor.store.fit import ROOT_CHUNK, has_root, open_root

_TILE_ELEMENTS = 2**21
_KEPT_SHARE = 0.05  # of the memory: a matrix as small as this is read only once
_MOST_KEPT_BYTES = 2**27


class Tiles:
    """The stored matrix in bands of samples and tiles of genes, each tile within one group."""

    def __init__(self, expression: Expression, budget: Budget, fit: Path | None = None) -> None:
        self.expression, self.budget, self._fit = expression, budget, fit
        self.bands, bounds, step = self._grid()
        height, entries = self.bands[0].stop, self._n_entries()
        width = step * (1 if entries else min(max(_TILE_ELEMENTS // (step * height), 1), 4))
        self._places = [
            (group, genes)
            for group in range(len(bounds) - 1)
            for genes in slices(0, bounds[group + 1] - bounds[group], width)
        ]
        self.block_bounds = np.array(
            [*(bounds[m] + genes.start for m, genes in self._places), bounds[-1]]
        )
        size = 4 * width * height
        self.held = blocks_to_hold(budget.memory, size)
        self.task_bytes = 8 * size + 16 * width**2  # with the products of two tiles
        self.threads = max(min(budget.threads, budget.memory // (8 * size)), 1)
        whole = 8 * entries if entries else 4 * self.bands[-1].stop * expression.n_genes
        self._small = whole <= min(_KEPT_SHARE * budget.memory, _MOST_KEPT_BYTES)
        self._kept: dict[tuple[int, int], Any] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.expression, self.budget, self._fit and self._fit.resolve())

    def __len__(self) -> int:
        return len(self._places)

    @cached_property
    def condensed(self) -> "Tiles":
        """Rows with the same YᵀY, for all that needs only that: no more of them than genes."""
        if self._fit and has_root(self._fit):
            return _RootTiles(self.expression, self.budget, self._fit)
        return self

    def genes(self, tile: int) -> slice:
        """A tile's stored positions."""
        return slice(int(self.block_bounds[tile]), int(self.block_bounds[tile + 1]))

    def read(self, band: slice, tile: int) -> np.ndarray:
        """Samples x genes, for one of `bands`."""
        values = self._stored(band, tile)
        if isinstance(values, SparseChunk):
            return values.dense()
        # A copy, or NumPy would round a tile's product with itself another way than in less memory.
        return values.copy() if self._small else values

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

    def scores(self, weights: np.ndarray) -> np.ndarray:
        """`Y @ weights`, band by band on the cluster."""
        scores = np.empty((self.bands[-1].stop, weights.shape[1]), f32)
        parts = offload(self.budget, partial(self.project, weights=weights), self.bands)
        for band, part in zip(self.bands, parts, strict=True):
            scores[band] = part
        return scores

    def gram_times(self, weights: np.ndarray) -> np.ndarray:
        """`Y.T @ Y @ weights` in float64. Its cost stops growing once samples outnumber genes."""
        rows = self.condensed
        terms = offload(
            self.budget, lambda at: rows.back_project(at, rows.project(at, weights)), rows.bands
        )
        return sum(terms, np.zeros(weights.shape))

    def project(self, band: slice, weights: np.ndarray) -> np.ndarray:
        """`Y[band] @ weights`."""
        terms = in_order(
            lambda tile: self._stored(band, tile) @ weights[self.genes(tile)],
            range(len(self)),
            self.threads,
        )
        return sum(terms, np.zeros((band.stop - band.start, weights.shape[1]), f32))

    def back_project(self, band: slice, scores: np.ndarray) -> np.ndarray:
        """`Y[band].T @ scores`."""
        terms = in_order(lambda t: self._stored(band, t).T @ scores, range(len(self)), self.threads)
        return np.concatenate(list(terms))

    def _stored(self, band: slice, tile: int) -> Any:
        if (band.start, tile) in self._kept:
            return self._kept[band.start, tile]
        values = self._load(*self._places[tile], band)
        if self._small:
            self._kept[band.start, tile] = values
        return values

    def _grid(self) -> tuple[list[slice], np.ndarray, int]:
        """The bands, the bounds that no tile crosses, and the width of a chunk."""
        stored = self.expression
        return slices(0, stored.n_samples, stored.row_chunk), stored.bounds, stored.gene_chunk

    def _n_entries(self) -> int | None:
        return self.expression.n_entries

    def _load(self, group: int, genes: slice, band: slice) -> np.ndarray | SparseChunk:
        if self.expression.n_entries:
            return self.expression.sparse_chunk(group, genes.start, band.start)
        return self.expression.block(group, genes, band)


class _RootTiles(Tiles):
    """The triangular square root of YᵀY that the fit used."""

    def _grid(self) -> tuple[list[slice], np.ndarray, int]:
        genes = self.expression.n_genes
        return [slice(0, genes)], np.array([0, genes]), ROOT_CHUNK

    def _n_entries(self) -> None:
        return None

    def _load(self, group: int, genes: slice, band: slice) -> np.ndarray:
        assert self._fit
        return read(open_root(self._fit), (band, genes))
