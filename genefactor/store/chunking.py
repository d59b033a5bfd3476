"""How the prepared matrix is cut into chunks, and the form of a sparse one."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from genefactor.machine import slices

_MOST_CHUNK_ROWS = 4096  # a sparse chunk's rows are stored in 16 bits
_MOST_CHUNK_GENES = 256


@dataclass(frozen=True)
class Chunking:
    """The grid of chunks. It follows from the shape and the groups' `bounds` alone."""

    n_samples: int
    bounds: np.ndarray

    @property
    def row_chunk(self) -> int:
        """Rows in a chunk."""
        return _even_piece(self.n_samples, _MOST_CHUNK_ROWS)

    @property
    def gene_chunk(self) -> int:
        """Genes in a chunk: a multiple of 16."""
        largest = int(np.diff(self.bounds).max())
        return -(-_even_piece(largest, _MOST_CHUNK_GENES) // 16) * 16

    @cached_property
    def bands(self) -> list[slice]:
        """The rows of each chunk."""
        return slices(0, self.n_samples, self.row_chunk)

    @cached_property
    def tiles(self) -> list[slice]:
        """The stored positions of each chunk."""
        width = self.gene_chunk
        return [tile for a, b in pairwise(self.bounds.tolist()) for tile in slices(a, b, width)]

    def within_group(self, tile: slice) -> tuple[int, slice]:
        """A tile's group, and its place there."""
        group = int(np.searchsorted(self.bounds, tile.start, side="right")) - 1
        first = int(self.bounds[group])
        return group, slice(tile.start - first, tile.stop - first)


@dataclass(frozen=True)
class SparseChunk:
    """The matrix `entries + left @ right`.

    Centring fills a sparse matrix. But what its zeros become has low rank, even after weights,
    covariates and Pearson residuals, so only the counted values need an entry.
    """

    entries: Any  # a sparse array
    left: np.ndarray
    right: np.ndarray

    @property
    def T(self) -> "SparseChunk":
        """The transpose."""
        return SparseChunk(self.entries.T, self.right.T, self.left.T)

    def __matmul__(self, other: Any) -> np.ndarray:
        other = other.toarray() if sparse.issparse(other) else other
        return self.entries @ other + np.dot(self.left, self.right @ other)

    def dense(self) -> np.ndarray:
        """Every value, with each column's side by side in memory."""
        values = np.dot(self.right.T, self.left.T)
        values += self.entries.T.toarray()
        return values.T


def packed(entries: sparse.csc_array) -> dict[str, np.ndarray]:
    """A chunk's entries as they are stored: six bytes each."""
    return {
        "starts": entries.indptr.astype(np.int32),
        "rows": entries.indices.astype(np.uint16),
        "values": entries.data.astype(np.float32),
    }


def unpacked(arrays: Any, rows: int) -> sparse.csc_array:
    """What `packed` was given."""
    places = arrays["rows"].astype(np.int32), arrays["starts"]
    return sparse.csc_array((arrays["values"], *places), (rows, len(places[1]) - 1))


def _even_piece(total: int, most: int) -> int:
    """The size of the fewest equal pieces, so that little of the last chunk is padding."""
    return -(-total // -(-total // most))
