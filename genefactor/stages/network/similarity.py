"""The similarity that ranks a gene's neighbours and weights its edges, free of copy number."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from genefactor.machine import slices
from genefactor.posterior.draws import LowRank
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.measures import vectors_of
from genefactor.posterior.tiles import row_dots
from genefactor.stages.network.positions import genome_windows

# Undamped, a few broad factors decide every neighbourhood. So an axis of the correlation matrix
# with eigenvalue e counts (1 + e)^-power times: 0 would be plain correlation, and 1 whitening.
_NEIGHBOUR_DAMPING = 0.375
_MODULE_DAMPING = 0.75
_POSITIONAL = 0.15  # of an axis's variance, that lies between windows of the genome
_ABOVE_CHANCE = 1.5
# Copy number spans arms, unlike a cluster such as the MHC. So its presence is judged on thirds of
# chromosomes, by the sum of the positional axes' shares or by the largest.
_COARSE_WINDOWS, _FINE_WINDOWS = 3, 20
_SEVERAL_ARMS, _ONE_ARM = 1.0, 0.55
_ONLY_DOSAGE = 0.1  # neighbours that correlate less, given copy number, share nothing else
_GENES_AT_ONCE = 4096


@dataclass(frozen=True)
class CopyNumber:
    """The directions in which a fit's loadings follow the genome. Genes are in stored order."""

    axes: int
    chromosome: np.ndarray  # a code for each gene; for an unplaced one, that which it follows best
    dosage: np.ndarray  # (genes, k): a gene's loadings times its row are its response to its region
    direction: np.ndarray  # (genes, k): the loadings of one unit of that response

    def removed_from(self, model: LowRank) -> LowRank:
        """The correlations given each gene's own region. The model must face the summary."""
        response = np.einsum("ij,ij->i", model.loadings, self.dosage)
        rest = model.loadings - response[:, None] * self.direction
        return standardised(rest, model.noise, model.rho)


def find_copy_number(fitted: Fitted, positions: pd.DataFrame) -> CopyNumber | None:
    """None unless the cohort has broad changes. `positions` are in the input's order."""
    stored = np.argsort(fitted.input_order)
    loadings = fitted.residuals.refitted
    whitening = damping(loadings, 1)
    whitened = loadings @ whitening
    coarse = genome_windows(positions, _COARSE_WINDOWS)[0][stored]
    broad = _positional_axes(whitened, coarse)[0] if coarse.any() else np.zeros(0)
    if broad.sum() < _SEVERAL_ARMS and broad.max(initial=0) < _ONE_ARM:
        return None
    window, chromosome = genome_windows(positions, _FINE_WINDOWS)
    shares, basis, means = _positional_axes(whitened, window := window[stored])
    directions = unit_rows(means @ basis @ basis.T)
    # A window may straddle a breakpoint, so a gene takes the one of its chromosome that fits best.
    best = np.empty_like(window)
    for genes in slices(0, len(window), _GENES_AT_ONCE):
        own = chromosome[window[genes], None]
        fit = np.abs(whitened[genes] @ directions.T)
        best[genes] = np.where((own == 0) | (own == chromosome[1:]), fit, -1).argmax(axis=1)
    dosage, direction = directions @ whitening.T, directions @ np.linalg.inv(whitening)
    return CopyNumber(len(shares), chromosome[1:][best], dosage[best], direction[best])


def _positional_axes(
    whitened: np.ndarray, window: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The axes along which genes differ by their window, far beyond chance: their shares of
    variance between windows, an orthonormal basis (k, axes), and each window's mean."""
    placed, sizes = whitened[window > 0], np.bincount(window)[1:]
    means = pd.DataFrame(placed).groupby(window[window > 0]).mean().to_numpy(np.float32)
    centre, factors = placed.mean(axis=0), placed.shape[1]
    between = ((means - centre).T * sizes) @ (means - centre)
    total = (placed - centre).T @ (placed - centre) + 1e-2 * np.eye(factors)
    shares, axes = eigh(between, total)
    chance = (np.sqrt(len(sizes)) + np.sqrt(factors)) ** 2 / len(placed)  # Marchenko and Pastur
    kept = shares > max(_POSITIONAL, _ABOVE_CHANCE * chance)
    return shares[kept], np.linalg.qr(axes[:, kept])[0].astype(np.float32), means


def standardised(loadings: np.ndarray, noise: np.ndarray, rho: float) -> LowRank:
    """The correlation matrix of these loadings and noise variances."""
    variance = np.einsum("ij,ij->i", loadings, loadings) + noise
    return LowRank(loadings / np.sqrt(variance)[:, None], noise / variance, rho)


@dataclass(frozen=True)
class Geometry:
    """Genes as vectors under one model: the summary of the posterior, or one draw."""

    measure_vectors: np.ndarray  # dot products are the measure; see `posterior.measures`
    neighbour_vectors: np.ndarray  # dot products are the similarity
    module_vectors: np.ndarray  # damped further, to tell neighbouring modules apart
    loadings: np.ndarray
    groups: np.ndarray
    chromosome: np.ndarray | None = None  # of each gene, if copy number was taken out

    @property
    def factors(self) -> int:
        """How many entries of `measure_vectors` count between groups."""
        return self.loadings.shape[1]

    def measure(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The correlation or partial correlation of pairs."""
        values = row_dots(self.measure_vectors, self.measure_vectors, a, b)
        if self.measure_vectors.shape[1] > self.factors:
            apart = np.flatnonzero(self.groups[a] != self.groups[b])
            shared = np.ascontiguousarray(self.measure_vectors[:, : self.factors])
            values[apart] = row_dots(shared, shared, a[apart], b[apart])
        return values

    def measure_tile(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The same for every row against every column."""
        one, two, k = self.measure_vectors[rows], self.measure_vectors[columns], self.factors
        values = one[:, :k] @ two[:, :k].T
        if one.shape[1] > k:
            together = self.groups[rows, None] == self.groups[columns]
            values += (one[:, k:] @ two[:, k:].T) * together
        return values

    def weights(self, pairs: np.ndarray, residual: np.ndarray, unsigned: bool) -> np.ndarray:
        """The similarity of pairs: positive, but 0 for those that only copy number joins.

        The residual correlation of a direct pair closes that share of the gap to 1, unless it may
        be a focal change of copy number.
        """
        similarity = row_dots(self.neighbour_vectors, self.neighbour_vectors, pairs[0], pairs[1])
        similarity = np.maximum(np.abs(similarity) if unsigned else similarity, np.float32(1e-6))
        closed = (np.abs(residual) if unsigned else residual.clip(0)) * (1 - similarity)
        if self.chromosome is not None:
            near = np.flatnonzero(np.equal(*self.chromosome[pairs]))
            rest = row_dots(self.loadings, self.loadings, pairs[0, near], pairs[1, near])
            similarity[near] *= np.abs(rest) > _ONLY_DOSAGE
            closed[near] = 0
        return similarity + closed


def summary_geometry(fitted: Fitted, measure: str, copy_number: CopyNumber | None) -> Geometry:
    """The vectors of a whole fit, whose similarity rests on the refitted loadings."""
    mean = fitted.mean
    steady = LowRank(fitted.residuals.refitted, mean.noise, mean.rho)
    return geometry(mean, fitted.expression.bounds, measure, copy_number, steady)


def geometry(
    model: LowRank,
    bounds: np.ndarray,
    measure: str,
    copy_number: CopyNumber | None = None,
    steady: LowRank | None = None,
) -> Geometry:
    """The vectors of one model; those of the similarity from `steady`, if it is given.

    The similarity ignores ρ, which would favour neighbours from a gene's own random group.
    """
    if copy_number:
        model, steady = copy_number.removed_from(model), steady and copy_number.removed_from(steady)
    loadings = (steady or model).loadings
    strengths, axes = np.linalg.eigh((loadings.T @ loadings).astype(np.float64))
    turned, growth = loadings @ axes.astype(np.float32), (1 + strengths).astype(np.float32)
    if measure == "partial":
        ranked = vectors_of(LowRank(model.loadings, model.noise, 1.0), bounds, measure)
    else:
        ranked = unit_rows(turned * growth ** (-_NEIGHBOUR_DAMPING / 2))
    return Geometry(
        np.ascontiguousarray(vectors_of(model, bounds, measure)),
        ranked,
        turned * growth ** (-_MODULE_DAMPING / 2),
        np.ascontiguousarray(model.loadings),
        gene_groups(bounds),
        copy_number.chromosome if copy_number else None,
    )


def gene_groups(bounds: np.ndarray) -> np.ndarray:
    """The group of each stored position."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def damping(loadings: np.ndarray, power: float) -> np.ndarray:
    """The map (k, k) under which an axis with eigenvalue e counts (1 + e)^-power times."""
    strengths, axes = np.linalg.eigh((loadings.T @ loadings).astype(np.float64))
    return (axes * (1 + strengths) ** (-power / 2)).astype(np.float32)


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Each row scaled to length 1."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return vectors / np.maximum(lengths, np.float32(1e-12))[:, None]
