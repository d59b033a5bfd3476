"""Data with a known covariance, Λ Λᵀ + diag(noise)."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Truth:
    """A factor model."""

    loadings: np.ndarray  # (genes, factors)
    noise: np.ndarray  # variances, (genes,)
    modules: np.ndarray  # the planted module of each gene, or 0

    def covariance(self) -> np.ndarray:
        """The dense covariance matrix."""
        return self.loadings @ self.loadings.T + np.diag(self.noise)

    def sample(self, rng: np.random.Generator, samples: int) -> np.ndarray:
        """A float32 matrix, samples x genes."""
        genes, factors = self.loadings.shape
        values = rng.standard_normal((samples, genes), np.float32)
        values *= np.sqrt(self.noise).astype(np.float32)
        values += rng.standard_normal((samples, factors), np.float32) @ self.loadings.T.astype("f")
        return values


def planted_modules(rng: np.random.Generator, genes: int, sizes: list[int]) -> Truth:
    """One factor per module, with loadings U(0.6, 1.4) and unit noise. Other genes are noise."""
    modules = np.repeat(np.arange(len(sizes) + 1), [genes - sum(sizes), *sizes])
    modules = rng.permutation(modules)
    member = modules[:, None] == np.arange(1, len(sizes) + 1)
    return Truth(member * rng.uniform(0.6, 1.4, (genes, 1)), np.ones(genes), modules)


def paper_design(rng: np.random.Generator, genes: int, factors: int) -> Truth:
    """The simulation of Sabnis et al.: ⌈ln p⌉ loadings U(0.1, 3) in each column, noise 0.5."""
    loadings = np.zeros((genes, factors))
    count = math.ceil(math.log(genes))
    for column in loadings.T:
        column[rng.choice(genes, count, replace=False)] = rng.uniform(0.1, 3, count)
    return Truth(loadings, np.full(genes, 0.5), np.zeros(genes, int))


def dense_design(rng: np.random.Generator, genes: int, factors: int) -> Truth:
    """Half the loadings zero and the rest N(0, 0.5²), with noise variances U(0.5, 5)."""
    loadings = rng.normal(0, 0.5, (genes, factors)) * (rng.random((genes, factors)) < 0.5)
    return Truth(loadings, rng.uniform(0.5, 5, genes), np.zeros(genes, int))
