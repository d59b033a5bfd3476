"""The choice of matrix in an AnnData whose X has been scaled, as by `scanpy.pp.scale`."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from genefactor.inputs import Matrix
from genefactor.machine import Budget
from genefactor.normalize.blocks import block_rows, canonical, entries
from genefactor.normalize.survey import Survey
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.rows import Rows

_COUNTS_NAME = re.compile(r"count|umi|^raw$", re.IGNORECASE)


def open_unscaled(
    open_layer: Callable[[str | None], Matrix], settings: PrepareSettings, budget: Budget
) -> Matrix:
    """The matrix that the options name, or the counts or `.raw` in place of a scaled X.

    Scaling hides which genes vary and how deep each cell is. Bulk samples keep their X unless
    genes are to be ranked, because it may hold a batch correction that the other layers lack.
    """
    matrix = open_layer(settings.layer)
    names = [name for name in matrix.layers if _COUNTS_NAME.search(name)]
    if settings.layer is not None or settings.normalize == "none" or not names:
        return matrix
    if not _may_be_scaled(matrix) or not _survey(matrix, budget).scaled:
        return matrix
    # A layer has only X's genes, often the variable ones, and `.raw` may have all.
    others = {name: open_layer(name) for name in names}
    for name in sorted(names, key=lambda name: -len(others[name].genes)):
        found = _survey(others[name], budget)
        if not found.scaled and (found.single_cell or settings.top_genes is not None):
            decision = (
                f"X holds scaled values, so the unscaled ones in {name!r} were used instead. "
                "--layer X keeps the scaled ones."
            )
            return replace(others[name], decisions=(decision, *others[name].decisions))
    return matrix


def _may_be_scaled(matrix: Matrix) -> bool:
    """A glance that spares counts and logarithms a pass. Scaling need not centre the genes."""
    first = canonical(next(matrix.row_blocks(block_rows(len(matrix.genes)))))
    return "std" in matrix.genes or bool(np.any(entries(first) < 0))


def _survey(matrix: Matrix, budget: Budget) -> Survey:
    everyone = np.ones(len(matrix.samples), bool)
    return Rows(matrix.row_blocks, len(matrix.genes), everyone, budget, matrix.reopen).survey()
