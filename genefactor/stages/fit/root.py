"""R with RᵀR = YᵀY, which stands in for Y when samples outnumber genes."""

import math
import operator
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from genefactor.machine import Budget, slices
from genefactor.model.genes import cholesky
from genefactor.model.simd import kernel
from genefactor.store.arrays import read
from genefactor.store.expression import Expression
from genefactor.store.fit import ROOT_CHUNK, writing_root

_BLOCK_ELEMENTS = 2**23  # of YᵀY held at once; up to 2,800 genes take one pass over the data
_ROW_ELEMENTS = 2**21
_BANDS_IN_A_TASK = 8
_RIDGE = 1e-5  # a share of each variance, so that copies of a gene leave YᵀY positive definite


def write_root(expression: Expression, fit_path: Path, budget: Budget) -> None:
    """A Cholesky factorisation by blocks of columns, so that YᵀY is never held whole."""
    genes = expression.n_genes
    blocks = slices(0, genes, max(_BLOCK_ELEMENTS // genes // ROOT_CHUNK, 1) * ROOT_CHUNK)
    with writing_root(fit_path, genes) as root:
        for number, block in enumerate(blocks):
            products = _sparse_products if expression.n_entries else _cross_products
            column = products(expression, block, budget)
            for earlier in blocks[:number]:
                known = read(root, (slice(None), earlier)).astype(np.float64)
                column[earlier] -= known[: earlier.start].T @ column[: earlier.start]
                column[earlier] = solve_triangular(known[earlier], column[earlier], trans="T")
            own = column[block] - column[: block.start].T @ column[: block.start]
            own[np.diag_indices_from(own)] += _RIDGE * expression.dof
            column[block] = cholesky(own).T
            root[:, block] = np.pad(column.astype(np.float32), ((0, genes - block.stop), (0, 0)))


def _cross_products(expression: Expression, block: slice, budget: Budget) -> np.ndarray:
    """`Y[:, :block.stop].T @ Y[:, block]`, summed in order over stripes of samples."""
    step = max(_ROW_ELEMENTS // expression.n_genes, 256)
    height = expression.row_chunk * math.ceil(step / expression.row_chunk)
    total = np.zeros((block.stop, block.stop - block.start))

    def product(rows: slice) -> Any:
        stripe = expression.columns(np.arange(block.stop), rows)
        pieces = (stripe[part].astype(np.float64) for part in slices(0, len(stripe), step))
        return sum(piece.T @ piece[:, block] for piece in pieces)

    # Four times a task's own need: the rest of the memory is for its results, which wait in line.
    needed = 4 * (block.stop * (4 * height + 8 * step) + 2 * total.nbytes)
    for term in budget.map(product, slices(0, expression.n_samples, height), needed):
        total += term
    return total


def _sparse_products(expression: Expression, block: slice, budget: Budget) -> np.ndarray:
    """The same for Y = S + U V. With C = SᵀU + VᵀUᵀU/2, YᵀY is SᵀS + C V + (C V)ᵀ."""
    shape = block.stop, block.stop - block.start
    places = [
        (group, left)
        for group, (start, stop) in enumerate(pairwise(expression.bounds.tolist()))
        for left in range(0, min(stop, block.stop) - start, expression.gene_chunk)
    ]

    def product(tops: range) -> np.ndarray:
        total, half = np.zeros(shape), np.zeros(())
        for top in tops:
            chunks = [expression.sparse_chunk(*place, top) for place in places]
            entries = sparse.hstack([chunk.entries for chunk in chunks], format="csc")
            right = np.hstack([chunk.right for chunk in chunks], dtype=np.float64)
            left = chunks[0].left.astype(np.float64)
            _add_products(total, *_unsigned(entries), *_unsigned(entries[:, block].tocsr()))
            half = half + entries.T @ left + right.T @ (left.T @ left) / 2
        both = np.hstack([half, right.T])[: block.stop]
        total += both @ np.vstack([right[:, block], half[block].T])
        return total

    tops = range(0, expression.n_samples, expression.row_chunk)
    tasks = [tops[run] for run in slices(0, len(tops), _BANDS_IN_A_TASK)]
    needed = 4 * 2 * 8 * math.prod(shape) + 40 * (expression.n_entries or 0) // len(tops)
    return reduce(operator.iadd, budget.map(product, tasks, needed), np.zeros(shape))


def _unsigned(entries: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Numba tests every signed index for a minus sign."""
    return entries.indptr.astype(np.uint32), entries.indices.astype(np.uint32), entries.data


@kernel
def _add_products(
    total: np.ndarray,
    gene_starts: np.ndarray,
    cells: np.ndarray,
    values: np.ndarray,
    cell_starts: np.ndarray,
    partners: np.ndarray,
    their_values: np.ndarray,
) -> None:
    """Add a CSC matrix's transpose times a CSR one. SciPy's sparse result takes far longer."""
    for gene in range(len(total)):
        sums = total[gene]
        for entry in range(gene_starts[gene], gene_starts[gene + 1]):
            cell, value = cells[entry], np.float64(values[entry])
            for other in range(cell_starts[cell], cell_starts[cell + 1]):
                sums[partners[other]] += value * their_values[other]
