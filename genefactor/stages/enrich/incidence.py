"""Sparse 0/1 matrices, in which a pair counts once however often it is given."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse


def incidence(pairs: ArrayLike, shape: tuple[int, int]) -> sparse.csr_array:
    """True at each (row, column). Sums and products of such matrices stay boolean."""
    rows, columns = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


def columns_of(matrix: sparse.csr_array, row: int) -> np.ndarray:
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
