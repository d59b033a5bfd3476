"""Streaming over the prepared matrix, in pieces whose shape does not depend on the memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from genefactor.machine import Budget, Item, Result, in_order, slices
from genefactor.model.simd import f32, summing_kernel
from genefactor.store.arrays import SparseChunk, read
from genefactor.store.expression import Expression
from genefactor.store.fit import ROOT_CHUNK, has_root, open_root

_TILE_ELEMENTS = 2**21
_KEPT_SHARE = 0.05  # of the memory: a matrix as small as this is read only once
_MOST_KEPT_BYTES = 2**27
Loaded = TypeVar("Loaded")
_MOST_HELD_BYTES = 2**28
# Each share reads the stores again, so more of them would spend their time on that.
_MOST_SHARES = 8
_TASK_BYTES = 2**29  # twice the most that a task holds of the draws or the data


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

    def times(self, values: np.ndarray, band: slice, tile: int) -> np.ndarray:
        """`values.T @ read(band, tile)`."""
        stored = self._stored(band, tile)
        if isinstance(stored, SparseChunk):
            return np.ascontiguousarray((stored.T @ values).T)
        return values.T @ stored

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
        """The function `visit_pairs`, with the tiles as its blocks."""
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


def visit_pairs(
    a: np.ndarray,
    b: np.ndarray,
    bounds: np.ndarray,
    load: Callable[[int], Loaded],
    visit: Callable[[Loaded, Loaded, np.ndarray, np.ndarray, np.ndarray], None],
    held: int,
    threads: int,
) -> None:
    """Call `visit(block_a, block_b, rows_a, rows_b, which)` for the pairs of each two blocks.

    `bounds` are the blocks', and `which` indexes `a` and `b`. `held` blocks stay loaded while
    the others stream past them.
    """
    low, high = np.minimum(a, b), np.maximum(a, b)
    numbers = np.arange(len(bounds) - 1, dtype=np.min_scalar_type(len(bounds)))  # sort by radix
    owner = np.repeat(numbers, np.diff(bounds))
    first, second = owner[low], owner[high]
    needed = np.flatnonzero(np.bincount(first))

    def stream(resident: dict[int, Loaded], pairs: np.ndarray) -> None:
        number = int(second[pairs[0]])
        other = resident[number] if number in resident else load(number)
        for which in _runs(pairs, first[pairs]):
            own = int(first[which[0]])
            visit(
                resident[own], other, low[which] - bounds[own], high[which] - bounds[number], which
            )

    for start in range(0, len(needed), held):
        batch = needed[start : start + held].tolist()
        resident = dict(zip(batch, in_order(load, batch, threads), strict=True))
        pairs = np.flatnonzero((first >= batch[0]) & (first <= batch[-1]))
        pairs = pairs[np.lexsort((first[pairs], second[pairs]))]
        for _ in in_order(partial(stream, resident), _runs(pairs, second[pairs]), threads):
            pass
        resident.clear()


def blocks_to_hold(memory: int, block_bytes: int) -> int:
    """How many blocks `visit_pairs` may keep loaded."""
    return max(int(min(0.3 * memory, _MOST_HELD_BYTES) // block_bytes), 1)


@summing_kernel
def row_dots(one: np.ndarray, two: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`one[left[i]] @ two[right[i]]` for every i, without gathering the rows."""
    dots = np.empty(len(left), f32)
    for pair in range(len(left)):
        x, y, total = one[left[pair]], two[right[pair]], f32(0)
        for i in range(len(x)):
            total += x[i] * y[i]
        dots[pair] = total
    return dots


def _runs(items: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    return np.split(items, np.flatnonzero(np.diff(keys)) + 1)


def offload(
    budget: Budget, function: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    """`function` of each item, in order: on the cluster, or else here, one after another."""
    if _has_cluster(budget) and len(items) > 1:
        return budget.map(function, items, _TASK_BYTES)
    return map(function, items)


def map_shares(
    budget: Budget, function: Callable[[np.ndarray], Result], work: np.ndarray, least: int
) -> Iterator[Result]:
    """`function` of consecutive shares of `work`'s last axis; without a cluster, of the whole.

    So the results must not depend on the cuts. A share is at least `least` long.
    """
    count = min(work.shape[-1] // least, _MOST_SHARES) if _has_cluster(budget) else 1
    return offload(budget, function, np.array_split(work, max(count, 1), axis=-1))


def _has_cluster(budget: Budget) -> bool:
    return budget.remote is not None and budget.remote.has_workers
