"""A scratch copy of the matrix that is written by rows and read by chunks of the store."""

from collections.abc import Iterator
from itertools import product
from typing import BinaryIO

import numpy as np

from genefactor.machine import slices
from genefactor.normalize.ranks import normal_scores, rank_knots
from genefactor.store.chunking import Chunking


class Spool:
    """Float32 values in a file, tile after tile, each tile a row-major matrix of all samples.

    Plain reads and writes, unlike a memory map, keep the file out of the process's memory and
    turn a full disk into an ordinary error.
    """

    def __init__(self, file: BinaryIO, chunking: Chunking, *, has_gaps: bool) -> None:
        self.chunking = chunking
        self.has_gaps = has_gaps  # whether missing values are kept as NaN, and not set to the mean
        self._file = file

    def chunks(self) -> Iterator[tuple[slice, slice]]:
        """Every tile and band, in the file's order."""
        return product(self.chunking.tiles, self.chunking.bands)

    def write(self, tile: slice, rows: slice, values: np.ndarray) -> None:
        """Store some rows of a tile."""
        self._seek(tile, rows)
        self._file.write(np.ascontiguousarray(values, dtype=np.float32).data)

    def read(self, tile: slice, rows: slice) -> np.ndarray:
        """Some rows of a tile."""
        self._seek(tile, rows)
        values = np.empty((rows.stop - rows.start, tile.stop - tile.start), np.float32)
        self._file.readinto(values.data)  # type: ignore[attr-defined]
        return values

    def _seek(self, tile: slice, rows: slice) -> None:
        before = tile.start * self.chunking.n_samples + rows.start * (tile.stop - tile.start)
        self._file.seek(4 * before)


def rank_tile(spool: Spool, tile: slice, budget: int) -> tuple[np.ndarray, np.ndarray]:
    """Replace a tile by its centred normal scores. Returns each gene's knots and mean score."""
    chunking, width = spool.chunking, tile.stop - tile.start
    step = max(budget // (4 * chunking.n_samples), 1)
    knots, means = [], []
    for part in slices(0, width, step):
        genes = np.empty((part.stop - part.start, chunking.n_samples), np.float32)
        for band in chunking.bands:
            genes[:, band] = spool.read(tile, band)[:, part].T
        for values in genes:
            knots.append(rank_knots(values).copy())
            scores = normal_scores(values, knots[-1])
            means.append(np.nanmean(scores))
            scores -= means[-1]
            values[:] = scores if spool.has_gaps else np.nan_to_num(scores)
        for band in chunking.bands:
            chunk = spool.read(tile, band)
            chunk[:, part] = genes[:, band].T
            spool.write(tile, band, chunk)
        del genes, values
    return np.array(knots), np.array(means)
