"""Arithmetic on a block of samples x genes, dense or CSR. NaN is a missing value."""

from typing import Any

import numpy as np
from scipy import sparse

Block = Any  # a C-ordered ndarray, or a csr_array without repeated entries

_BLOCK_ELEMENTS = 2**20


def block_rows(n_genes: int) -> int:
    """Samples in a block. Sums round block by block, so this follows from the shape alone."""
    return max(_BLOCK_ELEMENTS // max(n_genes, 1), 1)


def canonical(block: Any) -> Block:
    """A reader's block as floats, in the layout that fixes the order of sums."""
    dtype = np.float32 if block.dtype == np.float32 else np.float64
    if not sparse.issparse(block):
        return np.ascontiguousarray(block, dtype=dtype)
    block = sparse.csr_array(block, dtype=dtype)
    if not block.has_canonical_format:
        block = block.copy()
        block.sum_duplicates()
    return block


def take(block: Block, columns: np.ndarray, *, as_sparse: bool = False) -> Block:
    """A float64 copy of some columns, in the form asked for whatever the block's own."""
    if not sparse.issparse(block):
        taken = block.take(columns, axis=1).astype(np.float64, copy=False)
        return sparse.csr_array(taken) if as_sparse else taken
    taken = block[:, columns].astype(np.float64, copy=False)
    return taken.sorted_indices() if as_sparse else taken.toarray()


def entries(block: Block) -> np.ndarray:
    """The stored values, as a view."""
    return block.data if sparse.issparse(block) else block


def sum_by_gene(block: Block, values: np.ndarray) -> np.ndarray:
    """Column sums of `values`, which are laid out as `entries(block)`.

    Both forms add row after row, so they agree bit for bit.
    """
    if sparse.issparse(block):
        return np.bincount(block.indices, values, minlength=block.shape[1])
    return values.sum(axis=0, dtype=np.int32 if values.dtype == bool else np.float64)


def sum_by_sample(block: Block, values: np.ndarray) -> np.ndarray:
    """Row sums of `values`, which are laid out as `entries(block)`."""
    if sparse.issparse(block):
        return with_entries(block, values) @ np.ones(block.shape[1])
    return values.sum(axis=1, dtype=np.int32 if values.dtype == bool else np.float64)


def reduce_by_sample(block: Block, values: np.ndarray, how: np.ufunc, start: float) -> np.ndarray:
    """Each row's `np.minimum` or `np.maximum` of `start` and `values`, laid out as the entries."""
    if not sparse.issparse(block):
        return how.reduce(values, axis=1, initial=start)
    result, filled = np.full(block.shape[0], start, values.dtype), np.diff(block.indptr) > 0
    result[filled] = how(how.reduceat(values, block.indptr[:-1][filled]), start)
    return result


def by_entry(block: Block, by_sample: np.ndarray) -> np.ndarray:
    """A number for each sample, in a form that broadcasts against `entries(block)`."""
    if sparse.issparse(block):
        return np.repeat(by_sample, np.diff(block.indptr))
    return by_sample[:, None]


def with_entries(block: Block, values: np.ndarray) -> Block:
    """A block of the same form that stores other values."""
    if sparse.issparse(block):
        return sparse.csr_array((values, block.indices, block.indptr), shape=block.shape)
    return values


def zero_filled(values: np.ndarray) -> np.ndarray:
    """`values` with 0 for NaN; not a copy unless one is missing."""
    gaps = np.isnan(values)
    return np.where(gaps, 0, values) if gaps.any() else values
