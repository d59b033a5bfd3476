"""What the samplers read in every iteration: panels of each group's genes.

When samples outnumber genes, those are panels of R, with RᵀR = YᵀY, which stands in for Y.
"""

import math
import operator
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from genefactor.machine import Budget, slices
from genefactor.model.genes import Panels, cholesky
from genefactor.model.simd import kernel
from genefactor.stages.fit.chain import Plan
from genefactor.store.arrays import SparseChunk, read
from genefactor.store.expression import Expression, open_expression
from genefactor.store.fit import ROOT_CHUNK, open_root, writing_root

_PANEL_ELEMENTS = 2**22
_MOST_FILLED = 0.2  # of a sparse store's values; beyond it, dense products are as quick
_CACHED_SHARE = 0.4  # of the memory; the rest is for states, draws and panels in passing

# Kept between windows: for each run, the panels of the groups that this process last sampled.
_cache: dict[str, dict[int, Panels]] = {}
_loading = threading.Lock()  # chains that run side by side share one copy

_BLOCK_ELEMENTS = 2**23  # of YᵀY held at once; up to 2,800 genes take one pass over the data
_ROW_ELEMENTS = 2**21
_BANDS_IN_A_TASK = 8
_RIDGE = 1e-5  # a share of each variance, so that copies of a gene leave YᵀY positive definite


class _SparsePanel:
    """Cells' values, which `np.matmul` multiplies without filling in their zeros."""

    def __init__(self, chunk: SparseChunk) -> None:
        self._by_cell, self.T = replace(chunk, entries=chunk.entries.tocsr()), chunk.T
        self.shape = chunk.entries.shape

    def __len__(self) -> int:
        return int(self.shape[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.T.T.dense()

    def __array_ufunc__(self, ufunc: np.ufunc, _: str, one: Any, two: Any, out: Any) -> Any:
        if ufunc is not np.matmul:
            return NotImplemented
        out[0][:] = self._by_cell @ two if one is self else (self.T @ one.T).T
        return out[0]


class _StoredPanels(Sequence[np.ndarray]):
    """Panels that are read from disk whenever they are asked for."""

    def __init__(self, expression: Expression, group: int, rows: int, root: Any, fold: Any) -> None:
        self._expression, self._group, self._root, self._fold = expression, group, root, fold
        self._offset, stop = expression.bounds[group : group + 2]
        width = min(max(2 ** ((_PANEL_ELEMENTS // rows).bit_length() - 1), 16), 1024)
        filled = (expression.n_entries or math.inf) / (rows * expression.n_genes)
        self._is_sparse = root is None and filled <= _MOST_FILLED
        width = 4 * expression.gene_chunk if self._is_sparse else width
        self._slices = slices(0, stop - self._offset, int(width))

    def __len__(self) -> int:
        return len(self._slices)

    def __getitem__(self, index: Any) -> Any:
        genes = self._slices[index]
        if self._root is not None:
            columns = slice(self._offset + genes.start, self._offset + genes.stop)
            return read(self._root, (slice(columns.stop), columns))  # it is triangular
        fold, rank = self._fold, self._fold.shape[1]
        if not self._is_sparse:
            values = self._expression.block(self._group, genes)
            return values[rank:] - fold @ values[:rank]
        whole = self._expression.sparse_block(self._group, genes)
        left = np.hstack([whole.left[rank:] - fold @ whole.left[:rank], -fold])
        right = np.vstack([whole.right, whole.entries[:rank].toarray()])
        return _SparsePanel(SparseChunk(whole.entries[rank:], left, right))


def folding_matrix(basis: np.ndarray) -> np.ndarray:
    """V such that `y[r:] - V @ y[:r]` are the coordinates of y in the complement of `basis`.

    This is a block Householder reflection, applied to a y that is orthogonal to the r columns of
    `basis`. It turns n residuals into n − r independent rows.
    """
    rank = basis.shape[1]
    left, values, right = np.linalg.svd(basis[:rank])
    return (basis[rank:] @ (right.T / (1 + values)) @ left.T).astype(np.float32)


def cached_genes(plan: Plan, memory: int) -> float:
    """How many genes' data a worker keeps in memory."""
    return _CACHED_SHARE * memory / (4 * plan.problem.rows)


def load_groups(
    run: str, expression_path: Path, fit_path: Path, plan: Plan, groups: range, memory: int
) -> list[Panels]:
    """The panels of each group: in memory while they fit, and else on disk."""
    with _loading:
        held = {group: data for group, data in _cache.pop(run, {}).items() if group in groups}
        if len(held) < len(groups):
            expression, rows = open_expression(expression_path).modelled, plan.problem.rows
            root = open_root(fit_path) if plan.uses_root else None
            fold = None if plan.uses_root else folding_matrix(expression.basis)
            for group in groups:
                stored = _StoredPanels(expression, group, rows, root, fold)
                genes = int(expression.bounds[group + 1] - expression.bounds[groups.start])
                fits = genes <= cached_genes(plan, memory)
                held[group] = list(held.get(group, stored)) if fits else stored
        _cache[run] = held
    return [held[group] for group in groups]


def forget(run: str) -> None:
    """Free what this process holds for a run."""
    _cache.pop(run, None)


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
