"""How the prepared matrix is cut into chunks."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from genefactor.machine import slices

_MOST_CHUNK_ROWS = 4096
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


def _even_piece(total: int, most: int) -> int:
    """The size of the fewest equal pieces, so that little of the last chunk is padding."""
    return -(-total // -(-total // most))
