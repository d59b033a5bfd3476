"""The similarity that ranks a gene's neighbours and weights its edges."""

from dataclasses import dataclass

import numpy as np

from genefactor.posterior.draws import LowRank
from genefactor.posterior.measures import vectors_of
from genefactor.posterior.tiles import row_dots

# Undamped, a few broad factors decide every neighbourhood. So an axis of the correlation matrix
# with eigenvalue e counts (1 + e)^-power times: 0 would be plain correlation, and 1 whitening.
_NEIGHBOUR_DAMPING = 0.375
_MODULE_DAMPING = 0.75


@dataclass(frozen=True)
class Geometry:
    """Genes as vectors under one model: the summary of the posterior, or one draw."""

    measure_vectors: np.ndarray  # dot products are the measure; see `posterior.measures`
    neighbour_vectors: np.ndarray  # dot products are the similarity
    module_vectors: np.ndarray  # damped further, to tell neighbouring modules apart
    loadings: np.ndarray
    groups: np.ndarray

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
        """The similarity of pairs, kept positive for clustering.

        The residual correlation of a direct pair closes that share of the gap to 1.
        """
        similarity = row_dots(self.neighbour_vectors, self.neighbour_vectors, pairs[0], pairs[1])
        similarity = np.maximum(np.abs(similarity) if unsigned else similarity, np.float32(1e-6))
        return similarity + (np.abs(residual) if unsigned else residual.clip(0)) * (1 - similarity)


def geometry(model: LowRank, bounds: np.ndarray, measure: str) -> Geometry:
    """The vectors of one model.

    The similarity ignores ρ, which would favour neighbours from a gene's own random group.
    """

    def damped(power: float) -> np.ndarray:
        return model.loadings @ damping(model.loadings, power)

    if measure == "partial":
        ranked = vectors_of(LowRank(model.loadings, model.noise, 1.0), bounds, measure)
    else:
        ranked = unit_rows(damped(_NEIGHBOUR_DAMPING))
    measured = np.ascontiguousarray(vectors_of(model, bounds, measure))
    return Geometry(measured, ranked, damped(_MODULE_DAMPING), model.loadings, gene_groups(bounds))


def gene_groups(bounds: np.ndarray) -> np.ndarray:
    """The group of each stored position."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def damping(loadings: np.ndarray, power: float) -> np.ndarray:
    """The map (k, k) under which an axis with eigenvalue e counts (1 + e)^-power times."""
    strengths, axes = np.linalg.eigh((loadings.T @ loadings).astype(np.float64))
    return (axes * (1 + strengths) ** (-power / 2)).astype(np.float32)


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Each row scaled to length 1."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), np.float32(1e-12))
