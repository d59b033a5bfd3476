"""A scratch copy of the normalised genes, written by rows and read by chunks of the store.

That of single cells stays sparse from the input to the store.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from io import BufferedRandom
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from genefactor.machine import Budget, Result, slices
from genefactor.normalize.blocks import Block
from genefactor.normalize.transform import normal_scores, rank_knots
from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.genes import Scaling
from genefactor.stages.prepare.rows import THREAD_BYTES
from genefactor.store.arrays import Chunking, SparseChunk, packed, unpacked

Chunk = Any  # samples x genes: an array, in which NaN is a gap, or a SparseChunk
Step = Callable[[slice, slice, Chunk], Result]  # of a chunk's tile, band and values

_MOST_FILLED = 0.5  # beyond this, entries take nearly the room of the dense matrix
_SPARSE_BANDS_IN_A_TASK = 8


@dataclass(frozen=True)
class _DenseFile:
    """Float32 values, tile after tile, each tile a row-major matrix of all samples.

    Plain reads and writes, unlike a memory map, keep the file out of the process's memory and
    turn a full disk into an ordinary error.
    """

    path: Path
    n_samples: int

    def read(self, tile: slice, rows: slice) -> np.ndarray:
        values = np.empty((rows.stop - rows.start, tile.stop - tile.start), np.float32)
        with self._opened_at(tile, rows) as file:
            file.readinto(values.data)
        return values

    def write(self, tile: slice, rows: slice, values: np.ndarray) -> None:
        with self._opened_at(tile, rows) as file:
            file.write(np.ascontiguousarray(values, dtype=np.float32).data)

    def _opened_at(self, tile: slice, rows: slice) -> BufferedRandom:
        """A handle of the caller's own, so that threads share no position."""
        file = self.path.open("r+b")
        file.seek(4 * (tile.start * self.n_samples + rows.start * (tile.stop - tile.start)))
        return file


@dataclass(frozen=True)
class _SparseFiles:
    """A file with each chunk's entries, and two factors whose product is what the zeros became."""

    path: Path
    left: np.ndarray
    right: np.ndarray

    def read(self, tile: slice, band: slice) -> SparseChunk:
        with np.load(f"{self.path}.{band.start}.{tile.start}.npz") as arrays:
            entries = unpacked(arrays, band.stop - band.start)
        return SparseChunk(entries, self.left[band], self.right[:, tile])

    def write(self, tile: slice, band: slice, values: Block) -> None:
        arrays = packed(sparse.csc_array(values))
        np.savez(f"{self.path}.{band.start}.{tile.start}.npz", allow_pickle=False, **arrays)


@dataclass(frozen=True)
class Spool:
    """The values on disk, and the steps that change each chunk as it is read."""

    files: _DenseFile | _SparseFiles
    chunking: Chunking
    budget: Budget
    has_gaps: bool
    steps: tuple[Step[Chunk], ...] = ()

    @property
    def is_sparse(self) -> bool:
        """Whether the chunks are `SparseChunk`s."""
        return isinstance(self.files, _SparseFiles)

    def then(self, step: Step[Chunk]) -> "Spool":
        """The same with one more step, which may overwrite the values that it is given."""
        return replace(self, steps=(*self.steps, step))

    def map(self, function: Step[Result]) -> Iterator[tuple[slice, slice, Result]]:
        """Every tile and band in the store's order, with `function` of its chunk."""

        def work(tile: slice, band: slice) -> tuple[slice, slice, Result]:
            values = self.files.read(tile, band)
            for step in self.steps:
                values = step(tile, band, values)
            return tile, band, function(tile, band, values)

        tiles, bands = self.chunking.tiles, self.chunking.bands
        runs = slices(0, len(bands), _SPARSE_BANDS_IN_A_TASK if self.is_sparse else 1)
        tasks = [[(tile, band) for band in bands[run]] for tile in tiles for run in runs]
        done = self.budget.map(lambda task: [work(*at) for at in task], tasks, THREAD_BYTES)
        return chain.from_iterable(done)

    def summed(self, function: Step[np.ndarray], *, by_sample: bool = False) -> np.ndarray:
        """The chunks' results, with a row for each gene (or sample), added in order."""
        totals: dict[int, Any] = {}
        for tile, band, part in self.map(function):
            first = (band if by_sample else tile).start
            totals[first] = totals.get(first, 0) + part
        return np.concatenate(list(totals.values()))

    def rank(self, tile: slice) -> tuple[np.ndarray, np.ndarray]:
        """Replace a tile by its normal scores, less that of a zero, so that zeros stay zeros.

        Returns each gene's knots, and the score that was taken away.
        """
        n, bands, knots, shifts = self.chunking.n_samples, self.chunking.bands, [], []
        for part in slices(0, tile.stop - tile.start, max(self.budget.memory // (16 * n), 1)):
            genes = np.empty((part.stop - part.start, n), np.float32)
            for band in bands:
                genes[:, band] = dense(self.files.read(tile, band))[:, part].T
            for values in genes:
                knots.append(rank_knots(values).copy())
                scores = normal_scores(np.append(values, 0), knots[-1])
                values[:] = scores[:-1] - scores[-1]
                shifts.append(scores[-1])
            for band in bands:
                chunk = dense(self.files.read(tile, band))
                chunk[:, part] = genes[:, band].T
                self.files.write(tile, band, chunk)
            del genes, values
        return np.array(knots), np.array(shifts)


def spool_genes(
    path: Path,
    cohort: Cohort,
    scaling: Scaling,
    columns: np.ndarray,
    expected: np.ndarray,
    chunking: Chunking,
    shift: np.ndarray,
) -> Spool:
    """Spool some columns of the input, normalised and less `shift`.

    Their values decide whether they stay sparse, not the input's storage.
    """
    found, rows, transform, by = cohort.survey, cohort.rows, scaling.transform, scaling.multipliers
    has_gaps = bool((found.observed[columns] < len(by)).any())

    def normalized(at: slice, raw: np.ndarray) -> tuple[slice, np.ndarray]:
        return at, (transform.apply(raw, by[at], expected) - shift).astype(np.float32)

    def above_zero(at: slice, raw: Block) -> Block:
        raw.eliminate_zeros()
        return transform.above_zero(raw, by[at], expected).astype(np.float32)

    if has_gaps or not cohort.single_cell or found.nonzero[columns].mean() > _MOST_FILLED * len(by):
        path.touch()
        file = _DenseFile(path, len(by))
        for at, values in rows.map_columns(normalized, columns):
            for tile in chunking.tiles:
                file.write(tile, at, values[:, tile])
        # Dense chunks cost more to send to a cluster than to work on.
        return Spool(file, chunking, replace(rows.budget, remote=None), has_gaps)

    left, right = np.ones((len(by), 1)), np.zeros((1, len(columns)))
    if transform.pearson:
        left, right = transform.of_zeros(by, expected)
    right[0] -= shift  # the first term is the constant
    files = _SparseFiles(path.resolve(), left.astype(np.float32), right.astype(np.float32))
    blocks, waiting = rows.map_columns(above_zero, columns, as_sparse=True), list[Block]()
    for band in chunking.bands:
        height = band.stop - band.start
        while sum(block.shape[0] for block in waiting) < height:
            waiting.append(next(blocks))
        whole = sparse.vstack(waiting, format="csr")
        entries, waiting = whole[:height].tocsc(), [whole[height:]]
        for tile in chunking.tiles:
            files.write(tile, band, entries[:, tile])
    return Spool(files, chunking, rows.budget, has_gaps)


def dense(values: Chunk) -> np.ndarray:
    """Every value of a chunk."""
    return values.dense() if isinstance(values, SparseChunk) else values


def less(values: Chunk, left: np.ndarray, right: np.ndarray) -> Chunk:
    """`values - left @ right`."""
    if not isinstance(values, SparseChunk):
        product = np.dot(left, right)
        return np.subtract(values, product, out=product)
    left = np.hstack([values.left, left], dtype=np.float32)
    return SparseChunk(values.entries, left, np.vstack([values.right, -right], dtype=np.float32))


def divided(values: Chunk, by_gene: np.ndarray) -> Chunk:
    """The values over a number for each gene. Overwrites them."""
    if not isinstance(values, SparseChunk):
        return np.divide(values, by_gene, out=values)
    values.entries.data /= np.repeat(by_gene, np.diff(values.entries.indptr))
    return replace(values, right=(values.right / by_gene).astype(np.float32))


def evened_cells(values: SparseChunk, weights: np.ndarray, limits: np.ndarray) -> SparseChunk:
    """As `fitted.evened`. Only a value that is clipped gains an entry."""
    values.entries.data *= weights[values.entries.indices]
    values = replace(values, left=(values.left * weights[:, None]).astype(np.float32))
    by_gene, limits = values.dense().T, limits.astype(np.float32)
    over = np.flatnonzero(np.abs(by_gene) > limits[:, None])
    genes, cells = np.divmod(over, len(weights))
    cut = np.copysign(limits[genes], by_gene.flat[over]) - by_gene.flat[over]
    cuts = sparse.csc_array((cut, (cells, genes)), values.entries.shape)
    return replace(values, entries=values.entries + cuts)


def squares(values: Chunk) -> np.ndarray:
    """Each column's sum of squares."""
    if not isinstance(values, SparseChunk):
        return np.einsum("ij,ij->j", values, values)
    left, right = values.left.astype(np.float64), values.right.astype(np.float64)
    crossed = 2 * (values.entries.T @ left) + right.T @ (left.T @ left)
    own = values.entries.power(2, np.float64).T @ np.ones(len(left))
    return own + np.einsum("ji,ij->j", crossed, right)
