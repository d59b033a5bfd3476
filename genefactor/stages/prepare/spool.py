"""A scratch copy of the matrix that is written by rows and read by chunks of the store."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from io import BufferedRandom
from itertools import product
from pathlib import Path

import numpy as np

from genefactor.machine import Result, in_order, slices
from genefactor.normalize.ranks import normal_scores, rank_knots
from genefactor.store.chunking import Chunking


@dataclass(frozen=True)
class Spool:
    """Float32 values in a file, tile after tile, each tile a row-major matrix of all samples.

    Plain reads and writes, unlike a memory map, keep the file out of the process's memory and
    turn a full disk into an ordinary error.
    """

    path: Path
    chunking: Chunking
    has_gaps: bool  # whether missing values are kept as NaN, and not set to the mean
    threads: int

    def map(
        self, function: Callable[[slice, slice], Result]
    ) -> Iterator[tuple[slice, slice, Result]]:
        """Every tile and band in the file's order, with `function` of them, run on threads."""
        chunks = product(self.chunking.tiles, self.chunking.bands)
        return in_order(lambda chunk: (*chunk, function(*chunk)), chunks, self.threads)

    def write(self, tile: slice, rows: slice, values: np.ndarray) -> None:
        """Store some rows of a tile."""
        with self._opened_at(tile, rows) as file:
            file.write(np.ascontiguousarray(values, dtype=np.float32).data)

    def read(self, tile: slice, rows: slice) -> np.ndarray:
        """Some rows of a tile."""
        values = np.empty((rows.stop - rows.start, tile.stop - tile.start), np.float32)
        with self._opened_at(tile, rows) as file:
            file.readinto(values.data)
        return values

    def rank(self, tile: slice, budget: int) -> tuple[np.ndarray, np.ndarray]:
        """Replace a tile by its centred normal scores. Returns each gene's knots and mean score."""
        chunking, width = self.chunking, tile.stop - tile.start
        step = max(budget // (4 * chunking.n_samples), 1)
        knots, means = [], []
        for part in slices(0, width, step):
            genes = np.empty((part.stop - part.start, chunking.n_samples), np.float32)
            for band in chunking.bands:
                genes[:, band] = self.read(tile, band)[:, part].T
            for values in genes:
                knots.append(rank_knots(values).copy())
                scores = normal_scores(values, knots[-1])
                means.append(np.nanmean(scores))
                scores -= means[-1]
                values[:] = scores if self.has_gaps else np.nan_to_num(scores)
            for band in chunking.bands:
                chunk = self.read(tile, band)
                chunk[:, part] = genes[:, band].T
                self.write(tile, band, chunk)
            del genes, values
        return np.array(knots), np.array(means)

    def _opened_at(self, tile: slice, rows: slice) -> BufferedRandom:
        """A handle of the caller's own, so that threads share no position."""
        before = tile.start * self.chunking.n_samples + rows.start * (tile.stop - tile.start)
        file = self.path.open("r+b")
        file.seek(4 * before)
        return file
