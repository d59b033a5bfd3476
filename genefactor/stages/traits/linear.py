"""Least squares of many responses on one trait, adjusted for nuisance columns.

Everything follows from cross-products, so a million samples never need a dense design matrix.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

# A direction with less than this share of its squared length left counts as explained.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Columns:
    """A design matrix: dense columns, then sparse ones such as the indicators of levels."""

    dense: np.ndarray
    indicators: sparse.csr_array

    @property
    def width(self) -> int:
        return self.dense.shape[1] + self.indicators.shape[1]

    def __getitem__(self, rows: np.ndarray) -> Columns:
        return Columns(self.dense[rows], self.indicators[rows])

    def cross(self, other: np.ndarray | sparse.csr_array) -> np.ndarray:
        """The transpose of these columns, times `other`."""
        lower = self.indicators.T @ other
        return np.vstack(
            [self.dense.T @ other, lower.toarray() if sparse.issparse(lower) else lower]
        )

    def gram(self) -> np.ndarray:
        return np.hstack([self.cross(self.dense), self.cross(self.indicators)])


class Estimate(NamedTuple):
    """One hypothesis, tested on each of m responses."""

    size: np.ndarray  # a difference of means or a correlation
    share: np.ndarray  # partial R squared
    df: int
    residual_df: int

    @property
    def p_values(self) -> np.ndarray:
        """The F test, which for one degree of freedom is the two-sided t test."""
        return special.betainc(self.residual_df / 2, self.df / 2, 1 - self.share)

    @property
    def adjusted_share(self) -> np.ndarray:
        """Partial R squared less what so many levels explain by chance."""
        chance = (self.df + self.residual_df) / self.residual_df
        return np.maximum(1 - (1 - self.share) * chance, 0)


@dataclass(frozen=True)
class LeastSquares:
    """What a fit needs that does not depend on the responses: r nuisance and d trait columns."""

    whiten: np.ndarray  # r x rank: makes the nuisance columns orthonormal
    overlap: np.ndarray  # d x rank: the trait's columns on those
    gram: np.ndarray  # d x d: cross-products of the trait's columns, after adjustment
    root: np.ndarray  # d x rank: `root @ root.T` is a generalised inverse of `gram`
    lengths: np.ndarray  # d: squared lengths of the trait's columns, before adjustment
    residual_df: int

    @classmethod
    def of(
        cls, whiten: np.ndarray, cross: np.ndarray, gram: np.ndarray, lengths: np.ndarray, df: int
    ) -> LeastSquares:
        """From nuisance x trait (`cross`) and trait x trait (`gram`), with `df` to spend."""
        overlap = cross.T @ whiten
        gram = gram - overlap @ overlap.T
        root = inverse_root(gram, lengths)
        return cls(whiten, overlap, gram, root, lengths, df - whiten.shape[1] - root.shape[1])

    @property
    def rank(self) -> int:
        """What the trait adds to the nuisance columns; 0 if it is wholly confounded."""
        return self.root.shape[1]

    @property
    def is_testable(self) -> bool:
        return self.rank > 0 and self.residual_df > 0

    def separates(self, level: int, reference: int | None) -> bool:
        """Whether a level's difference from `reference`, or from all others, can be estimated."""
        if not self.is_testable:
            return False
        if reference is None:
            return bool(self.gram[level, level] > _TOLERANCE * self.lengths[level] > 0)
        weights = np.zeros(len(self.gram))
        weights[[level, reference]] = 1, -1
        solved = self.root @ (self.root[level] - self.root[reference])
        return np.allclose(self.gram @ solved, weights, atol=1e-5)

    def solve(
        self, on_nuisance: np.ndarray, on_trait: np.ndarray, squares: np.ndarray, scale: np.ndarray
    ) -> Regression:
        """Fit responses from their cross-products. `scale` is the size of a typical `squares`."""
        whitened = self.whiten.T @ on_nuisance
        total = squares - (whitened**2).sum(axis=0)
        total = np.where(total > _TOLERANCE * scale, total, np.nan)
        on_trait = on_trait - self.overlap @ whitened
        return Regression(self, total, on_trait, self.root.T @ on_trait)


@dataclass(frozen=True)
class Regression:
    """m responses fitted on a trait. One that the nuisance columns explain wholly gives NaN."""

    plan: LeastSquares
    total: np.ndarray  # m: sums of squares after adjustment
    on_trait: np.ndarray  # d x m: cross-products with the trait's columns, after adjustment
    coordinates: np.ndarray  # rank x m: the same on orthonormal columns

    def whole(self) -> Estimate:
        """The test of the whole trait. Its size is the partial multiple correlation."""
        share = np.clip((self.coordinates**2).sum(axis=0) / self.total, 0, 1)
        return Estimate(np.sqrt(share), share, self.plan.rank, self.plan.residual_df)

    def contrast(self, level: int, reference: int) -> Estimate:
        """A difference of adjusted means, tested within the fit of all levels."""
        weights = self.plan.root[level] - self.plan.root[reference]
        difference = weights @ self.coordinates
        explained = difference**2 / (weights @ weights)
        residual = np.maximum(self.total - (self.coordinates**2).sum(axis=0), 0)
        with np.errstate(invalid="ignore"):
            share = explained / (explained + residual)
        return Estimate(difference, share, 1, self.plan.residual_df)

    def alone(self, column: int) -> Estimate:
        """The fit on one of the trait's columns: a slope, or a level against all others."""
        slope = self.on_trait[column] / self.plan.gram[column, column]
        share = np.clip(slope * self.on_trait[column] / self.total, 0, 1)
        return Estimate(slope, share, 1, self.plan.residual_df + self.plan.rank - 1)


def inverse_root(gram: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    """W with Wᵀ gram W = I, over the directions that are not negligible against `lengths`."""
    scale = np.where(lengths > 0, lengths, np.inf) ** -0.5 * np.ones(len(gram))
    eigenvalues, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = eigenvalues > _TOLERANCE
    return scale[:, None] * vectors[:, kept] / np.sqrt(eigenvalues[kept])
