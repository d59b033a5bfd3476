"""--aggregate: the raw values of each level, summed or averaged."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from genefactor.machine import slices
from genefactor.normalize.blocks import Block, entries, with_entries, zero_filled
from genefactor.stages.prepare.rows import Rows


def pool(rows: Rows, levels: np.ndarray, file: Path, *, add: bool) -> Rows:
    """One row for each level: the sum or the mean of its samples, written to `file`.

    A missing value counts as the mean of the level's others.
    """
    sizes = np.bincount(levels)[:, None]
    step = max(rows.budget.memory // (64 * rows.n_genes), 1)
    with file.open("wb") as pooled:
        for batch in slices(0, len(sizes), step):
            size = sizes[batch]
            total, missing = _level_sums(rows, levels - batch.start, len(size))
            observed = np.subtract(size, missing, out=missing)
            observed[observed == 0] = np.nan
            total /= np.divide(observed, size, out=observed) if add else observed
            pooled.write(total.data)
            del total, missing, observed
    rows.release()

    def read(height: int) -> Iterator[np.ndarray]:
        with file.open("rb") as pooled:
            for _ in range(0, len(sizes), height):
                yield np.fromfile(pooled, count=height * rows.n_genes).reshape(-1, rows.n_genes)

    return Rows(read, rows.n_genes, np.ones(len(sizes), bool), rows.budget)


def _level_sums(rows: Rows, levels: np.ndarray, count: int) -> np.ndarray:
    """The sums and the numbers of missing values of levels 0 to `count` - 1."""
    sums = np.zeros((2, count, rows.n_genes))
    for touched, parts in rows.map(partial(_block_sums, levels, count)):
        for total, part in zip(sums, parts, strict=False):
            total[touched] += part.toarray() if sparse.issparse(part) else part
    return sums


def _block_sums(
    levels: np.ndarray, count: int, at: slice, block: Block
) -> tuple[np.ndarray, list[Block]]:
    """The levels that a block touches, their sums and, if it has any, their missing values."""
    members = np.flatnonzero((levels[at] >= 0) & (levels[at] < count))
    touched, codes = np.unique(levels[at][members], return_inverse=True)
    if not len(members):
        return touched, []
    shape = (len(touched), block.shape[0])
    indicator = sparse.csr_array((np.ones(len(members)), (codes, members)), shape=shape)
    values, gaps = entries(block), np.isnan(entries(block))
    parts = [zero_filled(values), gaps] if gaps.any() else [values]
    return touched, [indicator @ with_entries(block, part.astype(np.float64)) for part in parts]
