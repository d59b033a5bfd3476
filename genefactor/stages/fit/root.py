"""R with RᵀR = YᵀY, which stands in for Y when samples outnumber genes."""

import math
from pathlib import Path

import numpy as np
from scipy.linalg import solve_triangular

from genefactor.machine import in_order, slices
from genefactor.model.algebra import cholesky
from genefactor.store.arrays import read
from genefactor.store.expression import Expression
from genefactor.store.fit import ROOT_CHUNK, writing_root

_BLOCK_ELEMENTS = 2**23  # of YᵀY held at once; up to 2,800 genes take one pass over the data
_ROW_ELEMENTS = 2**21
_RIDGE = 1e-5  # a share of each variance, so that copies of a gene leave YᵀY positive definite


def write_root(expression: Expression, fit_path: Path, threads: int) -> None:
    """A Cholesky factorisation by blocks of columns, so that YᵀY is never held whole."""
    genes = expression.n_genes
    blocks = slices(0, genes, max(_BLOCK_ELEMENTS // genes // ROOT_CHUNK, 1) * ROOT_CHUNK)
    with writing_root(fit_path, genes) as root:
        for number, block in enumerate(blocks):
            column = _cross_products(expression, block, threads)
            for earlier in blocks[:number]:
                known = read(root, (slice(None), earlier)).astype(np.float64)
                column[earlier] -= known[: earlier.start].T @ column[: earlier.start]
                column[earlier] = solve_triangular(known[earlier], column[earlier], trans="T")
            own = column[block] - column[: block.start].T @ column[: block.start]
            own[np.diag_indices_from(own)] += _RIDGE * expression.dof
            column[block] = cholesky(own).T
            root[:, block] = np.pad(column.astype(np.float32), ((0, genes - block.stop), (0, 0)))


def _cross_products(expression: Expression, block: slice, threads: int) -> np.ndarray:
    """`Y[:, :block.stop].T @ Y[:, block]`, summed in an order that the chunks do not affect."""
    step = max(_ROW_ELEMENTS // expression.n_genes, 256)
    height = step * math.ceil(expression.row_chunk / step)

    def product(values: np.ndarray) -> np.ndarray:
        precise = values.astype(np.float64)
        return precise.T @ precise[:, block]

    stripes = (
        expression.columns(np.arange(block.stop), rows)
        for rows in slices(0, expression.n_samples, height)
    )
    pieces = (stripe[rows] for stripe in stripes for rows in slices(0, len(stripe), step))
    total = np.zeros((block.stop, block.stop - block.start))
    for term in in_order(product, pieces, min(threads, 4)):
        total += term
    return total
