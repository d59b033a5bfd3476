"""The posterior-mean covariance of the standardised genes, in stored order, never held whole."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, solve_triangular

from genefactor.machine import in_order
from genefactor.posterior.draws import DrawBlock, Draws
from genefactor.store.fit import Summary

_LIKELIHOOD_RANK = 1024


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


@dataclass(frozen=True)
class Gaussian:
    """N(0, L Lᵀ + diag(noise))."""

    loadings: np.ndarray
    noise: np.ndarray

    def marginal(self, genes: np.ndarray) -> "Density":
        """The density of some genes."""
        sd = np.sqrt(self.noise[genes].astype(np.float64))
        whitened = self.loadings[genes] / sd[:, None]
        root = cho_factor(np.eye(whitened.shape[1]) + whitened.T @ whitened, lower=True)[0]
        log_root = np.log(sd).sum() + np.log(root.diagonal()).sum()
        constant = -log_root - len(sd) * math.log(2 * math.pi) / 2
        return Density(sd, solve_triangular(root, whitened.T, lower=True).T, constant)


@dataclass(frozen=True)
class Density:
    """A Gaussian, factored by Woodbury's identity."""

    sd: np.ndarray
    explained: np.ndarray
    constant: float

    def log_at(self, rows: np.ndarray) -> np.ndarray:
        """The log density of each row."""
        whitened = rows / self.sd
        squares = (whitened**2).sum(axis=1) - ((whitened @ self.explained) ** 2).sum(axis=1)
        return self.constant - squares / 2


def mean_gaussian(draws: Draws, summary: Summary) -> Gaussian:
    """The posterior-mean covariance with its rank cut to 1,024; what is cut joins the diagonal."""
    genes, sd = len(summary.noise), np.sqrt(summary.noise)[:, None]
    probe = np.random.default_rng(0).standard_normal((genes, min(genes, _LIKELIHOOD_RANK)), "f")
    seed = (summary.loadings / sd)[:, : probe.shape[1]]
    probe[:, : seed.shape[1]] = seed + 1e-6 * probe[:, : seed.shape[1]]
    basis = np.linalg.qr(probe)[0]
    loadings = nystrom(basis, common_times(draws, basis / sd) / sd) * sd
    rest = summary.variance - np.einsum("ij,ij->i", loadings, loadings)
    return Gaussian(loadings, np.maximum(rest, summary.noise))


def _coupling(draws: Draws) -> np.ndarray:
    """ρ for each column of `DrawBlock.loadings`."""
    return np.tile(draws.rho, draws.factors).astype(np.float32)
