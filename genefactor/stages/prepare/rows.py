"""The chosen samples' raw values, as row blocks that can be read again and again."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from genefactor.machine import slices
from genefactor.normalize.blocks import (
    Block,
    block_rows,
    canonical,
    entries,
    take,
    with_entries,
    zero_filled,
)
from genefactor.normalize.recoding import Recoding


class Rows:
    """Some rows of a matrix. After the first pass they stay in memory, if they fit the budget."""

    def __init__(
        self,
        read: Callable[[int], Iterable[Block]],
        n_genes: int,
        chosen: np.ndarray,
        budget: int,
    ) -> None:
        self.n_genes = n_genes
        self._read, self._chosen, self._budget = read, chosen, budget
        self._recoding = Recoding()
        self._cache: list[Block] | None = None

    def __iter__(self) -> Iterator[Block]:
        return self._stream() if self._cache is None else iter(self._cache)

    def placed(self) -> Iterator[tuple[slice, Block]]:
        """Each block with its place among the chosen rows."""
        start = 0
        for block in self:
            yield slice(start, start + block.shape[0]), block
            start += block.shape[0]

    def columns(
        self, columns: np.ndarray, *, as_sparse: bool = False
    ) -> Iterator[tuple[slice, Block]]:
        """Each block's place, and a float64 copy of some of its columns."""
        return ((at, take(block, columns, as_sparse=as_sparse)) for at, block in self.placed())

    def narrow(self, kept: np.ndarray) -> None:
        """Keep only the chosen rows where `kept` is true."""
        self._chosen = self._chosen.copy()
        self._chosen[self._chosen] = kept
        self.release()

    def recode(self, recoding: Recoding) -> None:
        """From now on, recode the values as they are read."""
        self._recoding = recoding
        self.release()

    def release(self) -> None:
        """Give back the memory."""
        self._cache = None

    def _stream(self) -> Iterator[Block]:
        cache, size, start = [], 0, 0
        for raw in self._read(block_rows(self.n_genes)):
            chosen = self._chosen[start : start + raw.shape[0]]
            start += raw.shape[0]
            if not chosen.any():
                continue
            block = canonical(raw) if chosen.all() else canonical(raw)[np.flatnonzero(chosen)]
            block = self._recoding(block)
            size += entries(block).nbytes + (block.indices.nbytes if sparse.issparse(block) else 0)
            cache.append(block)
            if size > self._budget:
                cache.clear()
            yield block
        if size <= self._budget:
            self._cache = cache


def pool(rows: Rows, levels: np.ndarray, file: Path, *, add: bool, budget: int) -> Rows:
    """One row for each level: the sum or the mean of its samples, written to `file`.

    A missing value counts as the mean of the level's others.
    """
    sizes = np.bincount(levels)[:, None]
    step = max(budget // (16 * rows.n_genes), 1)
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

    return Rows(read, rows.n_genes, np.ones(len(sizes), bool), budget)


def _level_sums(rows: Rows, levels: np.ndarray, count: int) -> np.ndarray:
    """The sums and the numbers of missing values of levels 0 to `count` - 1."""
    sums = np.zeros((2, count, rows.n_genes))
    for at, block in rows.placed():
        members = np.flatnonzero((levels[at] >= 0) & (levels[at] < count))
        if not len(members):
            continue
        touched, codes = np.unique(levels[at][members], return_inverse=True)
        shape = (len(touched), block.shape[0])
        indicator = sparse.csr_array((np.ones(len(members)), (codes, members)), shape=shape)
        values = entries(block)
        for total, part in zip(sums, (zero_filled(values), np.isnan(values)), strict=True):
            if part.any():
                added = indicator @ with_entries(block, part.astype(np.float64))
                total[touched] += added.toarray() if sparse.issparse(added) else added
    return sums
