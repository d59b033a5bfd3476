"""The kept draws of all chains, read one block of genes at a time, and their mean covariance.

Genes are standardised and in stored order. The covariance of all of them is never held whole.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from genefactor.machine import Budget, in_order, slices
from genefactor.store.fit import (
    UNIT,
    Goal,
    Summary,
    finished_goal,
    open_draws,
    read_coordinator,
    read_ledger,
)

Result = TypeVar("Result")
LOG_LIKELIHOOD, RHO, FACTORS = range(3)  # the columns of a trace

_CACHED_SHARE = 0.3  # of the memory
_MOST_CACHED_BYTES = 2**29  # reading again is cheap, so even ample memory is not filled
_SPAN = 4  # blocks in one task on a cluster
_BYTES_IN_USE = 8  # for each stored number of a block that a thread works on

_LIKELIHOOD_RANK = 1024


@dataclass(frozen=True)
class DrawBlock:
    """Consecutive genes of one group, in every draw."""

    group: int
    genes: slice  # stored positions
    unit: np.ndarray  # int16 (genes, k, draws): loadings over the gene's standard deviation
    variance: np.ndarray  # (genes, draws)
    noise: np.ndarray  # (genes, draws)

    def loadings(
        self, scale: np.ndarray | float = 1.0, rows: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Float32 (genes, k * draws): unit loadings times `scale`, which is (genes, draws)."""
        factor = np.broadcast_to(scale / UNIT, self.variance.shape).astype(np.float32)
        scaled = self.unit[rows] * factor[rows, None, :]
        return scaled.reshape(len(scaled), -1)


@dataclass(frozen=True)
class LowRank:
    """One correlation matrix: `loadings @ loadings.T`, times ρ between groups, off the diagonal."""

    loadings: np.ndarray  # (genes, k)
    noise: np.ndarray  # the share of each gene's variance that is noise
    rho: float


class Draws:
    """The draws of the finished fit, or of `goal`. Missing factors of a chain are zero."""

    def __init__(
        self, path: Path, bounds: np.ndarray, budget: Budget, goal: Goal | None = None
    ) -> None:
        ledger = read_ledger(path)
        self._path, self._goal = path.resolve(), goal or finished_goal(path)
        self.settings, self.length = self._goal.settings, self._goal.length
        self.bounds, self.budget = bounds, budget
        self.pruned, kept = bool(ledger.pruned_at), self.length.kept
        chains = [[w for w in chain if w.stop <= self.length.iterations] for chain in ledger.chains]
        self.traces = np.array(
            [np.concatenate([read_coordinator(path, w)[1] for w in c]) for c in chains]
        )  # (chains, iterations, 3)
        self.rho = self.traces[:, np.array(kept) - 1, RHO].reshape(-1)
        self.count, self.factors = len(self.rho), int(self.traces[:, -1, FACTORS].max())
        self._windows = [
            (open_draws(path, window), np.flatnonzero(np.isin(window.draws, kept)))
            for chain in chains
            for window in chain
            if any(iteration in kept for iteration in window.draws)
        ]
        self._places = [
            (group, genes)
            for group, stored in enumerate(self._windows[0][0])
            for genes in stored.chunks()
        ]
        starts = [bounds[group] + genes.start for group, genes in self._places]
        self.block_bounds = np.array([*starts, bounds[-1]])
        self.block_bytes = 2 * int(np.diff(self.block_bounds).max()) * self.factors * self.count
        self._cache: dict[int, DrawBlock] = {}
        room = min(_CACHED_SHARE * budget.memory, _MOST_CACHED_BYTES)
        self._most_cached = int(room // self.block_bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Draws, (self._path, self.bounds, self.budget, self._goal)

    def __len__(self) -> int:
        return len(self._places)

    def block(self, number: int) -> DrawBlock:
        """One block of genes."""
        if number in self._cache:
            return self._cache[number]
        group, genes = self._places[number]
        size, start = genes.stop - genes.start, 0
        unit = np.zeros((size, self.factors, self.count), np.int16)
        variances = np.empty((2, size, self.count), np.float32)
        for stored, wanted in self._windows:
            loadings, spreads = stored[group].read(genes)
            into = slice(start, start := start + len(wanted))
            every = len(wanted) == loadings.shape[2]
            unit[:, : loadings.shape[1], into] = loadings if every else loadings[:, :, wanted]
            variances[:, :, into] = spreads[:, :, wanted]
        block = DrawBlock(
            group, slice(*self.block_bounds[number : number + 2].tolist()), unit, *variances
        )
        if number < self._most_cached:
            self._cache[number] = block
        return block

    def forget(self) -> None:
        """Free the blocks that are held in memory."""
        self._cache.clear()

    @property
    def threads(self) -> int:
        """How many blocks can be worked on at once."""
        room = self.budget.memory // (_BYTES_IN_USE * self.block_bytes)
        return max(min(self.budget.threads, room), 1)

    def map(
        self, function: Callable[[DrawBlock], Result], numbers: Iterable[int] | None = None
    ) -> Iterator[Result]:
        """`function` of every block, or of those named, in order."""
        numbers = range(len(self)) if numbers is None else numbers
        return in_order(lambda number: function(self.block(number)), numbers, self.threads)

    def map_spans(self, function: Callable[[list[DrawBlock]], Result]) -> Iterator[Result]:
        """`function` of a few consecutive blocks at a time, in order, through `Budget.map`."""
        return self.budget.map(
            lambda span: function([self.block(number) for number in range(len(self))[span]]),
            slices(0, len(self), _SPAN),
            (_SPAN + _BYTES_IN_USE) * self.block_bytes,
        )

    def evenly_spaced(self, count: int) -> np.ndarray:
        """The numbers of up to `count` draws."""
        return np.unique(np.linspace(0, self.count - 1, count).round().astype(int))

    def as_models(self, chosen: np.ndarray) -> Iterator[LowRank]:
        """The draws of these numbers, each for all genes."""
        genes = int(self.bounds[-1])
        room = min(_CACHED_SHARE * self.budget.memory, _MOST_CACHED_BYTES / 4)
        for batch in slices(0, len(chosen), max(int(room // (2 * genes * self.factors)), 1)):
            picked = chosen[batch]
            unit = np.empty((len(picked), genes, self.factors), np.int16)
            noise = np.empty((len(picked), genes), np.float32)
            for block in self.map(lambda block: block):
                unit[:, block.genes] = block.unit[:, :, picked].transpose(2, 0, 1)
                noise[:, block.genes] = (block.noise / block.variance)[:, picked].T
            for loadings, share, rho in zip(unit, noise, self.rho[picked], strict=True):
                yield LowRank(loadings * np.float32(1 / UNIT), share, float(rho))


def dense(draws: Draws, summary: Summary, positions: np.ndarray) -> np.ndarray:
    """The covariance of some genes, which must be distinct."""
    owner = np.searchsorted(draws.block_bounds, positions, side="right") - 1
    numbers = np.unique(owner).tolist()
    result = np.empty((len(positions), len(positions)))

    def load(number: int) -> tuple[np.ndarray, int, np.ndarray]:
        block, where = draws.block(number), np.flatnonzero(owner == number)
        rows = positions[where] - block.genes.start
        return where, block.group, block.loadings(np.sqrt(block.variance / draws.count), rows)

    def fill(index: int) -> None:
        rows, group, own = load(numbers[index])
        coupled = own * _coupling(draws)
        for columns, other_group, other in map(load, numbers[: index + 1]):
            product = (own if group == other_group else coupled) @ other.T
            if columns[0] == rows[0]:
                product = (product + product.T) / 2
            result[np.ix_(rows, columns)], result[np.ix_(columns, rows)] = product, product.T

    for _ in in_order(fill, range(len(numbers)), draws.threads):
        pass
    np.fill_diagonal(result, summary.variance[positions])
    return result


def common_times(draws: Draws, vectors: np.ndarray) -> np.ndarray:
    """(The covariance less its noise) @ `vectors`, which are (genes, m)."""
    vectors = vectors.astype(np.float32)

    def loadings(block: DrawBlock) -> np.ndarray:
        return block.loadings(np.sqrt(block.variance / draws.count))

    def projected(numbers: list[int] | None) -> np.ndarray:
        terms = draws.map(lambda block: loadings(block).T @ vectors[block.genes], numbers)
        return sum(terms, np.zeros((draws.factors * draws.count, vectors.shape[1]), np.float32))

    def expand(inner: np.ndarray, block: DrawBlock) -> np.ndarray:
        return loadings(block) @ inner

    rho = _coupling(draws)[:, None]
    shared = rho * projected(None)
    owner = np.searchsorted(draws.bounds, draws.block_bounds[:-1], side="right") - 1
    parts: list[np.ndarray] = []
    for group in range(len(draws.bounds) - 1):
        numbers = np.flatnonzero(owner == group).tolist()
        inner = shared + (1 - rho) * projected(numbers) if (rho < 1).any() else shared
        parts += draws.map(partial(expand, inner), numbers)
    return np.concatenate(parts)


def nystrom(basis: np.ndarray, image: np.ndarray) -> np.ndarray:
    """S with S Sᵀ ≈ M, from `image` = M @ `basis` for a positive semidefinite M."""
    core = (basis.T @ image).astype(np.float64)
    values, axes = np.linalg.eigh((core + core.T) / 2)
    weights = np.maximum(values, max(1e-6 * values[-1], 1e-30)) ** -0.5
    return image @ (axes * np.where(values > 1e-6 * values[-1], weights, 0)).astype(image.dtype)


def log_density(loadings: np.ndarray, noise: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The log density of rows under N(0, L Lᵀ + diag(noise)), by Woodbury's identity."""
    sd = np.sqrt(noise.astype(np.float64))
    whitened = loadings / sd[:, None]
    root = np.linalg.cholesky(np.eye(whitened.shape[1]) + whitened.T @ whitened)
    explained = np.linalg.solve(root, whitened.T).T / sd[:, None]
    constant = np.log(2 * np.pi * sd**2).sum() / 2 + np.log(root.diagonal()).sum()
    return lambda rows: (
        (np.square(rows @ explained).sum(axis=1) - np.square(rows / sd).sum(axis=1)) / 2 - constant
    )


def mean_model(draws: Draws, summary: Summary) -> tuple[np.ndarray, np.ndarray]:
    """The mean covariance as loadings of rank 1,024 at most, and noise, which has what is cut."""
    genes, sd = len(summary.noise), np.sqrt(summary.noise)[:, None]
    probe = np.random.default_rng(0).standard_normal((genes, min(genes, _LIKELIHOOD_RANK)), "f")
    seed = (summary.loadings / sd)[:, : probe.shape[1]]
    probe[:, : seed.shape[1]] = seed + 1e-6 * probe[:, : seed.shape[1]]
    basis = np.linalg.qr(probe)[0]
    loadings = nystrom(basis, common_times(draws, basis / sd) / sd) * sd
    rest = summary.variance - np.einsum("ij,ij->i", loadings, loadings)
    return loadings, np.maximum(rest, summary.noise)


def _coupling(draws: Draws) -> np.ndarray:
    """ρ for each column of `DrawBlock.loadings`."""
    return np.tile(draws.rho, draws.factors).astype(np.float32)
