"""Least squares of many columns on one variable, adjusted for a basis.

Everything follows from cross-products, so a million samples never need a dense design matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from genefactor.stages.traits.variables import Variable

# A direction with less than this share of its squared length left counts as explained.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Regression:
    """m columns regressed on the d design columns of a variable, after the basis."""

    samples: int
    rank: int  # what the variable adds to the basis; 0 if it is wholly confounded
    residual_df: int
    total: np.ndarray  # m: sums of squares left by the basis; NaN for a column that has none
    explained: np.ndarray  # m: the part that the variable explains
    coefficients: np.ndarray  # d x m
    gram: np.ndarray  # d x d: cross-products of the adjusted design
    inverse: np.ndarray  # d x d: a generalised inverse of `gram`

    @property
    def is_testable(self) -> bool:
        return self.rank > 0 and self.residual_df > 0

    @property
    def share(self) -> np.ndarray:
        """Partial R squared."""
        return np.clip(self.explained / self.total, 0, 1)

    @property
    def adjusted_share(self) -> np.ndarray:
        """Partial R squared less what so many levels explain by chance."""
        return 1 - (1 - self.share) * (self.rank + self.residual_df) / self.residual_df

    @property
    def p_values(self) -> np.ndarray:
        """The F test of the whole variable."""
        return special.betainc(self.residual_df / 2, self.rank / 2, 1 - self.share)

    def contrast(self, level: int, reference: int) -> tuple[np.ndarray, np.ndarray] | None:
        """A difference of adjusted means and its t test, or None if the basis absorbs it."""
        weights = np.zeros(len(self.gram))
        weights[[level, reference]] = 1, -1
        solved = self.inverse[level] - self.inverse[reference]
        if not np.allclose(self.gram @ solved, weights, atol=1e-5):
            return None
        difference = self.coefficients[level] - self.coefficients[reference]
        residual = self.total * (1 - self.share)
        with np.errstate(invalid="ignore"):
            kept = residual / (residual + difference**2 / (weights @ solved))
        return difference, special.betainc(self.residual_df / 2, 0.5, kept)


def regress(values: np.ndarray, variable: Variable, basis: np.ndarray) -> Regression:
    """Fit values (n x m) on basis (n x r, any rank) and the variable, where that is observed."""
    design, observed = variable.design(), variable.observed
    scale = np.einsum("ij,ij->j", values, values)
    if not observed.all():
        rows = np.flatnonzero(observed)
        values, design, basis = values[rows], design[rows], basis[rows]

    basis_gram = basis.T @ basis
    whiten = _inverse_root(basis_gram, np.full(len(basis_gram), basis_gram.diagonal().max()))
    values_on_basis = whiten.T @ (basis.T @ values)
    design_on_basis = design.T @ basis @ whiten

    lengths = (design * design).sum(axis=0)
    gram = np.diag(lengths) - design_on_basis @ design_on_basis.T
    root = _inverse_root(gram, lengths)
    scores = root.T @ (design.T @ values - design_on_basis @ values_on_basis)
    total = np.einsum("ij,ij->j", values, values) - (values_on_basis**2).sum(axis=0)
    return Regression(
        samples=len(values),
        rank=root.shape[1],
        residual_df=len(values) - whiten.shape[1] - root.shape[1],
        total=np.where(total > _TOLERANCE * scale, total, np.nan),
        explained=(scores**2).sum(axis=0),
        coefficients=root @ scores,
        gram=gram,
        inverse=root @ root.T,
    )


def _inverse_root(gram: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """W with Wᵀ gram W = I, over the directions that are not negligible against `lengths`."""
    scale = lengths**-0.5
    eigenvalues, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = eigenvalues > _TOLERANCE
    return scale[:, None] * vectors[:, kept] / np.sqrt(eigenvalues[kept])
