"""The chosen samples' raw values, as row blocks that can be read again and again, or pooled."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from genefactor.errors import InputError
from genefactor.inputs import Reopen
from genefactor.machine import Budget, Result, slices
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
THREAD_BYTES = 2**28  # of the memory, four times the buffers of one block or chunk
_TASK_BYTES = 2**27  # those with a task's results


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
            here = replace(self.budget, remote=None)
            yield from here.map(lambda placed: function(*placed), rest, THREAD_BYTES)

    def map_columns(
        self,
        function: Callable[[slice, Block], Result],
        columns: np.ndarray,
        *,
        as_sparse: bool = False,
    ) -> Iterator[Result]:
        """`map` over a float64 copy of some columns, which `function` may change."""
        return self.map(lambda at, block: function(at, take(block, columns, as_sparse=as_sparse)))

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
    with file.open("wb") as pooled:
        for batch in slices(0, len(sizes), max(rows.budget.memory // (64 * rows.n_genes), 1)):
            size = sizes[batch]
            total, missing = sums = np.zeros((2, len(size), rows.n_genes))
            for touched, parts in rows.map(partial(_level_sums, levels - batch.start, len(size))):
                for whole, part in zip(sums, parts, strict=False):
                    whole[touched] += part.toarray() if sparse.issparse(part) else part
            observed = np.where(size > missing, size - missing, np.nan)
            pooled.write((total / (observed / size if add else observed)).data)
    rows.release()

    def read(height: int) -> Iterator[np.ndarray]:
        with file.open("rb") as pooled:
            for _ in range(0, len(sizes), height):
                yield np.fromfile(pooled, count=height * rows.n_genes).reshape(-1, rows.n_genes)

    return Rows(read, rows.n_genes, np.ones(len(sizes), bool), rows.budget)


def _level_sums(
    levels: np.ndarray, count: int, at: slice, block: Block
) -> tuple[np.ndarray, list[Block]]:
    """The levels below `count` that a block touches, their sums, and any missing values' count."""
    members = np.flatnonzero((levels[at] >= 0) & (levels[at] < count))
    touched, codes = np.unique(levels[at][members], return_inverse=True)
    if not len(members):
        return touched, []
    shape = (len(touched), block.shape[0])
    indicator = sparse.csr_array((np.ones(len(members)), (codes, members)), shape=shape)
    values, gaps = entries(block), np.isnan(entries(block))
    parts = [zero_filled(values), gaps] if gaps.any() else [values]
    return touched, [indicator @ with_entries(block, part.astype(np.float64)) for part in parts]
