"""The chosen samples' raw values, as row blocks that can be read again and again, or pooled."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from genefactor.errors import InputError
from genefactor.inputs import Reopen
from genefactor.machine import Budget, Result, in_order, slices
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
from genefactor.normalize.survey import Survey, combine, survey_block

_BLOCKS_PER_TASK = 16  # a worker opens the input once for these
_THREAD_BYTES = 2**26  # the buffers of one block or chunk
_TASK_BYTES = 2**27  # the same with a task's results


def thread_count(budget: Budget) -> int:
    """How many threads of this process have room for their buffers."""
    return max(min(budget.threads, budget.memory // (4 * _THREAD_BYTES)), 1)


class Rows:
    """Some rows of a matrix. After a pass here they stay in memory, if they fit in a quarter."""

    def __init__(
        self,
        read: Callable[[int], Iterable[Block]],
        n_genes: int,
        chosen: np.ndarray,
        budget: Budget,
        reopen: Reopen | None = None,
    ) -> None:
        self.n_genes, self.budget = n_genes, budget
        self._read, self._chosen, self._reopen = read, chosen, reopen
        self.recoding = Recoding()
        self._cache: list[Block] | None = None

    def __iter__(self) -> Iterator[Block]:
        return self._stream() if self._cache is None else iter(self._cache)

    def map(self, function: Callable[[slice, Block], Result]) -> Iterator[Result]:
        """`function` of each block's place and values, in order.

        A cluster's workers read a large input themselves. From the first block that one of them
        cannot read, this process takes over. `Budget.map` says what `function` may be.
        """
        done = 0
        for results in self._on_workers(function):
            if results is None:
                self._reopen = None
                break
            done += len(results)
            yield from results
        if not done or self._reopen is None:
            rest = islice(_placed(self, 0), done, None)
            yield from in_order(lambda placed: function(*placed), rest, thread_count(self.budget))

    def map_columns(
        self,
        function: Callable[[slice, Block], Result],
        columns: np.ndarray,
        *,
        as_sparse: bool = False,
    ) -> Iterator[Result]:
        """`map` over a float64 copy of some columns, which `function` may change."""
        return self.map(lambda at, block: function(at, take(block, columns, as_sparse=as_sparse)))

    def row(self, index: int, columns: np.ndarray) -> np.ndarray:
        """A float64 copy of some columns of one chosen row."""

        def if_within(at: slice, block: Block) -> np.ndarray | None:
            return (
                take(block[[index - at.start]], columns)[0] if at.start <= index < at.stop else None
            )

        return next(row for row in self.map(if_within) if row is not None)

    def survey(self, recoding: Recoding | None = None) -> Survey:
        """The statistics of the values, or of what a further recoding would make of them."""
        recode = recoding or Recoding()
        return combine(self.map(lambda _, block: survey_block(recode(block))), self.n_genes)

    def narrow(self, kept: np.ndarray) -> None:
        """Keep only the chosen rows where `kept` is true."""
        self._chosen = self._chosen.copy()
        self._chosen[self._chosen] = kept
        self.release()

    def recode(self, recoding: Recoding) -> None:
        """From now on, recode the values as they are read."""
        self.recoding = recoding
        self.release()

    def release(self) -> None:
        """Give back the memory."""
        self._cache = None

    def _stream(self) -> Iterator[Block]:
        cache, size, room = [], 0, self.budget.memory // 4
        raw = self._read(block_rows(self.n_genes))
        for block in _chosen_rows(raw, self._chosen, self.recoding):
            size += entries(block).nbytes + (block.indices.nbytes if sparse.issparse(block) else 0)
            cache.append(block)
            if size > room:
                cache.clear()
            yield block
        if size <= room:
            self._cache = cache

    def _on_workers(self, function: Callable[[slice, Block], Any]) -> Iterable[list[Any] | None]:
        height, remote = block_rows(self.n_genes), self.budget.remote
        tasks = slices(0, len(self._chosen), _BLOCKS_PER_TASK * height)
        if self._reopen is None or len(tasks) == 1 or not (remote and remote.has_workers):
            return ()
        work = partial(_read_and_apply, function, self._reopen, self.recoding, height)
        before = np.concatenate([[0], np.cumsum(self._chosen)])
        items = [(rows, self._chosen[rows], int(before[rows.start])) for rows in tasks]
        return self.budget.map(work, [item for item in items if item[1].any()], _TASK_BYTES)


def _read_and_apply(
    function: Callable[[slice, Block], Result],
    reopen: Reopen,
    recoding: Recoding,
    height: int,
    task: tuple[slice, np.ndarray, int],
) -> list[Result] | None:
    """On a worker: the results for some of the input's rows, or None if it cannot read them.

    The user's process then reads them, and reports any fault of the input in its usual words.
    """
    rows, chosen, first = task
    with suppress(InputError), reopen() as read:
        raw = (read(part.start, part.stop) for part in slices(rows.start, rows.stop, height))
        return [function(*placed) for placed in _placed(_chosen_rows(raw, chosen, recoding), first)]
    return None


def _chosen_rows(raw: Iterable[Block], chosen: np.ndarray, recoding: Recoding) -> Iterator[Block]:
    for at, block in _placed(raw, 0):
        if chosen[at].all():
            yield recoding(canonical(block))
        elif chosen[at].any():
            yield recoding(canonical(block)[np.flatnonzero(chosen[at])])


def _placed(blocks: Iterable[Block], start: int) -> Iterator[tuple[slice, Block]]:
    for block in blocks:
        yield slice(start, start + block.shape[0]), block
        start += block.shape[0]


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
