"""R with RᵀR = YᵀY, which stands in for Y when samples outnumber genes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from genefactor.machine import Budget, slices
from genefactor.model.algebra import cholesky
from genefactor.store.arrays import read
from genefactor.store.expression import Expression
from genefactor.store.fit import ROOT_CHUNK, writing_root

_BLOCK_ELEMENTS = 2**23  # of YᵀY held at once; up to 2,800 genes take one pass over the data
_ROW_ELEMENTS = 2**21
_RIDGE = 1e-5  # a share of each variance, so that copies of a gene leave YᵀY positive definite


def write_root(expression: Expression, fit_path: Path, budget: Budget) -> None:
    """A Cholesky factorisation by blocks of columns, so that YᵀY is never held whole."""
    genes = expression.n_genes
    blocks = slices(0, genes, max(_BLOCK_ELEMENTS // genes // ROOT_CHUNK, 1) * ROOT_CHUNK)
    with writing_root(fit_path, genes) as root:
        for number, block in enumerate(blocks):
            column = _cross_products(expression, block, budget)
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
