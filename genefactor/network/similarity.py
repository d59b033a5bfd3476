"""The similarity that ranks a gene's neighbours and weights its edges."""

from dataclasses import dataclass

import numpy as np

from genefactor.posterior.blockwise import row_dots
from genefactor.posterior.draws import LowRank
from genefactor.posterior.measures import information, vectors_of

_DAMPING = 0.25


@dataclass(frozen=True)
class Geometry:
    """Genes as vectors under one model: the summary of the posterior, or one draw."""

    measured: np.ndarray  # dot products are the measure; see `posterior.measures`
    ranked: np.ndarray  # dot products are the similarity
    unexplained: np.ndarray  # the standard deviation that `ranked` leaves to each gene's noise
    groups: np.ndarray
    factors: int

    def measure(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The correlation or partial correlation of pairs."""
        values = row_dots(self.measured, self.measured, a, b)
        if self.measured.shape[1] > self.factors:
            apart = np.flatnonzero(self.groups[a] != self.groups[b])
            shared = np.ascontiguousarray(self.measured[:, : self.factors])
            values[apart] = row_dots(shared, shared, a[apart], b[apart])
        return values

    def measure_tile(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The same for every row against every column."""
        one, two, k = self.measured[rows], self.measured[columns], self.factors
        values = one[:, :k] @ two[:, :k].T
        if one.shape[1] > k:
            together = self.groups[rows, None] == self.groups[columns]
            values += (one[:, k:] @ two[:, k:].T) * together
        return values

    def similarity(self, a: np.ndarray, b: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The similarity of pairs. A direct pair adds the correlation of its residuals."""
        direct = residual * self.unexplained[a] * self.unexplained[b]
        return row_dots(self.ranked, self.ranked, a, b) + direct


def geometry(model: LowRank, bounds: np.ndarray, measure: str) -> Geometry:
    """The vectors of one model.

    The similarity ignores ρ, which would favour neighbours from a gene's own random group.
    """
    if measure == "partial":
        ranked = vectors_of(LowRank(model.loadings, model.noise, 1.0), bounds, measure)
        unexplained = np.ones(len(ranked), np.float32)
    else:
        ranked, unexplained = damped(model)
    groups = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    measured = np.ascontiguousarray(vectors_of(model, bounds, measure))
    return Geometry(measured, ranked, unexplained, groups, model.loadings.shape[1])


def damped(model: LowRank) -> tuple[np.ndarray, np.ndarray]:
    """Correlation's vectors with the strongest factors turned down, and the noise left to each.

    Undamped, a few broad factors decide every neighbourhood.
    """
    strengths, axes = np.linalg.eigh(information(model.loadings, model.noise).astype(np.float64))
    shrink = (1 + np.maximum(strengths, 0)) ** -_DAMPING
    vectors = model.loadings / np.sqrt(model.noise)[:, None] @ (axes * np.sqrt(shrink)).astype("f")
    # The mean is over all directions in gene space, and those without a factor are not damped.
    noise = np.float32(1 - (1 - shrink).sum() / len(vectors))
    length = np.sqrt(np.einsum("ij,ij->i", vectors, vectors) + noise)
    return vectors / length[:, None], np.sqrt(noise) / length
