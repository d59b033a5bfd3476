"""A scratch copy of the normalised genes, written by rows and read by chunks of the store.

That of single cells stays sparse from the input to the store.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from io import BufferedRandom
from itertools import chain, product
from pathlib import Path

import numpy as np
from scipy import sparse

from genefactor.machine import Budget, Result, in_order, slices
from genefactor.normalize.blocks import Block
from genefactor.normalize.transform import normal_scores, rank_knots
from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.genes import GeneChoice, Scaling, partition
from genefactor.stages.prepare.options import Notes, PrepareSettings
from genefactor.stages.prepare.rows import thread_count
from genefactor.store.arrays import Chunking, SparseChunk, packed, unpacked
from genefactor.store.expression import ExpressionWriter

_MOST_FILLED = 0.5  # beyond this, entries take nearly the room of the dense matrix
_BANDS_IN_A_TASK = 8
_TASK_BYTES = 2**27


@dataclass(frozen=True)
class Spool:
    """Float32 values in a file, tile after tile, each tile a row-major matrix of all samples.

    Plain reads and writes, unlike a memory map, keep the file out of the process's memory and
    turn a full disk into an ordinary error.
    """

    path: Path
    chunking: Chunking
    has_gaps: bool  # whether missing values are kept as NaN, and not set to the mean
    threads: int

    def map(
        self, function: Callable[[slice, slice], Result]
    ) -> Iterator[tuple[slice, slice, Result]]:
        """Every tile and band in the file's order, with `function` of them, run on threads."""
        chunks = product(self.chunking.tiles, self.chunking.bands)
        return in_order(lambda chunk: (*chunk, function(*chunk)), chunks, self.threads)

    def write(self, tile: slice, rows: slice, values: np.ndarray) -> None:
        """Store some rows of a tile."""
        with self._opened_at(tile, rows) as file:
            file.write(np.ascontiguousarray(values, dtype=np.float32).data)

    def read(self, tile: slice, rows: slice) -> np.ndarray:
        """Some rows of a tile."""
        values = np.empty((rows.stop - rows.start, tile.stop - tile.start), np.float32)
        with self._opened_at(tile, rows) as file:
            file.readinto(values.data)
        return values

    def rank(self, tile: slice, budget: int) -> tuple[np.ndarray, np.ndarray]:
        """Replace a tile by its centred normal scores. Returns each gene's knots and mean score."""
        chunking, width = self.chunking, tile.stop - tile.start
        step = max(budget // (4 * chunking.n_samples), 1)
        knots, means = [], []
        for part in slices(0, width, step):
            genes = np.empty((part.stop - part.start, chunking.n_samples), np.float32)
            for band in chunking.bands:
                genes[:, band] = self.read(tile, band)[:, part].T
            for values in genes:
                knots.append(rank_knots(values).copy())
                scores = normal_scores(values, knots[-1])
                means.append(np.nanmean(scores))
                scores -= means[-1]
                values[:] = scores if self.has_gaps else np.nan_to_num(scores)
            for band in chunking.bands:
                chunk = self.read(tile, band)
                chunk[:, part] = genes[:, band].T
                self.write(tile, band, chunk)
            del genes, values
        return np.array(knots), np.array(means)

    def _opened_at(self, tile: slice, rows: slice) -> BufferedRandom:
        """A handle of the caller's own, so that threads share no position."""
        before = tile.start * self.chunking.n_samples + rows.start * (tile.stop - tile.start)
        file = self.path.open("r+b")
        file.seek(4 * before)
        return file


@dataclass(frozen=True)
class SparseSpool(Spool):
    """A folder with each chunk's entries, and the two factors that go with all of them."""

    budget: Budget
    background: list[np.ndarray]

    def map(
        self, function: Callable[[slice, slice], Result]
    ) -> Iterator[tuple[slice, slice, Result]]:
        """As for any spool, but on the cluster if there is one."""
        tiles, bands = self.chunking.tiles, self.chunking.bands
        runs = [bands[run] for run in slices(0, len(bands), _BANDS_IN_A_TASK)]
        tasks = [[(tile, band) for band in run] for tile in tiles for run in runs]
        return chain.from_iterable(
            self.budget.map(lambda task: [(*at, function(*at)) for at in task], tasks, _TASK_BYTES)
        )

    def read(self, tile: slice, rows: slice) -> np.ndarray:
        """One whole chunk."""
        left, right = self.background
        return SparseChunk(self.entries(tile, rows), left[rows], right[:, tile]).dense()

    def entries(self, tile: slice, band: slice) -> sparse.csc_array:
        """One chunk's entries."""
        with np.load(self._file(tile, band)) as arrays:
            return unpacked(arrays, band.stop - band.start)

    def write(self, tile: slice, rows: slice, values: Block) -> None:
        """Replace one chunk's entries."""
        np.savez(self._file(tile, rows), allow_pickle=False, **packed(values))

    def rank(self, tile: slice, budget: int) -> tuple[np.ndarray, np.ndarray]:
        """A gene's zeros share one score, which becomes its background."""
        bands = self.chunking.bands
        parts = [self.entries(tile, band) for band in bands]
        knots, means = [], []
        for gene in range(tile.stop - tile.start):
            values = np.zeros(self.chunking.n_samples, np.float32)
            owns = [slice(*part.indptr[gene : gene + 2]) for part in parts]
            for band, part, own in zip(bands, parts, owns, strict=True):
                values[band][part.indices[own]] = part.data[own]
            knots.append(rank_knots(values).copy())
            scores = normal_scores(np.append(values, 0), knots[-1])
            for band, part, own in zip(bands, parts, owns, strict=True):
                part.data[own] = scores[band][part.indices[own]] - scores[-1]
            means.append(scores[:-1].mean())
            self.background[1][0, tile.start + gene] = scores[-1] - means[-1]
        for band, part in zip(bands, parts, strict=True):
            self.write(tile, band, part)
        return np.array(knots), np.array(means)

    def even_out(
        self, basis: np.ndarray, effects: np.ndarray, weights: np.ndarray, limits: np.ndarray
    ) -> None:
        """Replace the values by their residuals, with each cell weighted and each gene clipped."""
        left, right = self._less(basis, effects)
        left *= weights[:, None]

        def evened(tile: slice, band: slice) -> sparse.csc_array:
            entries = self.entries(tile, band)
            entries.data *= weights[band][entries.indices]
            values = SparseChunk(entries, left[band], right[:, tile]).dense().T
            limit = limits[tile].astype(np.float32)
            over = np.flatnonzero(np.abs(values) > limit[:, None])
            genes, cells = np.divmod(over, values.shape[1])
            cut = np.copysign(limit[genes], values.flat[over]) - values.flat[over]
            return entries + sparse.csc_array((cut, (cells, genes)), entries.shape)

        for tile, band, entries in self.map(evened):
            self.write(tile, band, entries)
        self.background[:] = left, right

    def store(
        self, basis: np.ndarray, effects: np.ndarray, scale: np.ndarray, writer: ExpressionWriter
    ) -> None:
        """Write the standardised residuals."""

        def scaled(tile: slice, band: slice) -> sparse.csc_array:
            entries = self.entries(tile, band)
            entries.data /= np.repeat(scale[tile], np.diff(entries.indptr))
            return entries

        left, right = self._less(basis, effects)
        writer.put_sparse(scaled, left, right / scale)

    def _less(self, basis: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The background of the residuals."""
        left, right = self.background
        return (
            np.hstack([left, basis], dtype=np.float32),
            np.vstack([right, -effects], dtype=np.float32),
        )

    def _file(self, tile: slice, band: slice) -> Path:
        return self.path / f"{band.start}.{tile.start}.npz"


def stays_sparse(cohort: Cohort, columns: np.ndarray) -> bool:
    """Whether these genes of the input are kept sparse. The values decide, not their storage."""
    found = cohort.survey
    is_whole = (found.observed[columns] == found.n_samples).all()
    filled = found.nonzero[columns].mean() / found.n_samples
    return bool(cohort.single_cell and is_whole and filled <= _MOST_FILLED)


def spool_cells(
    path: Path,
    cohort: Cohort,
    columns: np.ndarray,
    chunking: Chunking,
    scaling: Scaling,
    expected: np.ndarray,
    mean: np.ndarray,
) -> tuple[SparseSpool, np.ndarray]:
    """The spool of the normalised values less `mean`, and each cell's mean before that."""
    transform, by = scaling.transform, scaling.multipliers
    left, right = np.ones((len(by), 1)), np.zeros((1, len(columns)))
    if transform.pearson:
        left, right = transform.of_zeros(by, expected)
    level = left @ right.mean(axis=1)
    right[0] -= mean  # the first term is the constant
    path.mkdir(exist_ok=True)
    background = [left.astype(np.float32), right.astype(np.float32)]
    spool = SparseSpool(path.resolve(), chunking, False, 1, cohort.rows.budget, background)

    def normalize(at: slice, raw: Block) -> Block:
        raw.eliminate_zeros()
        return transform.above_zero(raw, by[at], expected).astype(np.float32)

    blocks, waiting = cohort.rows.map_columns(normalize, columns, as_sparse=True), []
    for band in chunking.bands:
        height = band.stop - band.start
        while sum(block.shape[0] for block in waiting) < height:
            waiting.append(next(blocks))
        whole = sparse.vstack(waiting, format="csr")
        entries, waiting = whole[:height].tocsc(), [whole[height:]]
        level[band] += entries @ np.ones(len(columns)) / len(columns)
        for tile in chunking.tiles:
            spool.write(tile, band, entries[:, tile])
    return spool, level


@dataclass(frozen=True)
class Spooled:
    """The chosen genes, normalised and in stored order."""

    spool: Spool
    columns: np.ndarray  # each stored gene's column in the input
    by_sample: dict[str, np.ndarray]


def spool_genes(
    path: Path,
    cohort: Cohort,
    choice: GeneChoice,
    scaling: Scaling,
    means: np.ndarray,
    settings: PrepareSettings,
    notes: Notes,
) -> Spooled:
    """Partition the genes and spool their normalised values: centred, unless they await ranking."""
    order, bounds = partition(len(choice.columns), settings.groups, settings.seed, notes)
    columns, n = choice.columns[order], len(cohort.samples)
    has_gaps = bool((cohort.survey.observed[columns] < n).any())
    mean, expected = means[columns], scaling.transform.expected(choice.ids[columns])
    ranked, chunking = settings.normalize == "rank", Chunking(n, bounds)
    if stays_sparse(cohort, columns):
        folder, centre = path.with_suffix(".sparse"), mean * (not ranked)
        cells, level = spool_cells(folder, cohort, columns, chunking, scaling, expected, centre)
        return Spooled(cells, columns, {"mean_value": level, "missing": np.zeros(n)})
    path.touch()
    spool = Spool(path, chunking, has_gaps, thread_count(cohort.rows.budget))

    def normalize(at: slice, raw: np.ndarray) -> tuple[slice, np.ndarray, np.ndarray, np.ndarray]:
        values = scaling.transform.apply(raw, scaling.multipliers[at], expected)
        gaps = np.isnan(values)
        centred = values - mean if ranked else np.subtract(values, mean, out=values)
        centred[gaps] = 0
        stored = (values if ranked else centred).astype(np.float32)
        if has_gaps:
            stored[gaps] = np.nan
        return at, stored, centred.mean(axis=1), np.count_nonzero(gaps, axis=1)

    level, missing = np.zeros((2, n))
    for at, stored, *measures in cohort.rows.map_columns(normalize, columns):
        level[at], missing[at] = measures
        for tile in spool.chunking.tiles:
            spool.write(tile, at, stored[:, tile])
    by_sample = {"mean_value": level + mean.mean(), "missing": missing / len(columns)}
    return Spooled(spool, columns, by_sample)
