"""Averaging samples within subjects, so that a test counts subjects as its replicates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.stages.traits.design import StudyDesign
from genefactor.stages.traits.linear import LeastSquares, inverse_root
from genefactor.stages.traits.variables import Variable

MOST_REPEATS = 12  # values of a numeric trait for each subject; beyond that they are not visits
AMPLE_DF = 10
# A covariate with less of its variance between the averages is estimated well within them.
MOSTLY_WITHIN = 0.2


@dataclass(frozen=True)
class Averaging:
    """Samples averaged into u groups, each a subject or one level of a subject."""

    subjects: int
    groups: np.ndarray  # of each tested sample
    sizes: np.ndarray  # u: samples in each group
    blocks: sparse.csr_array  # u x blocks: the subjects of a paired test, or else one for all
    nuisance: np.ndarray  # u x r: the groups' means
    trait: sparse.csr_array  # u x d: the groups' means
    slopes: np.ndarray  # r x r: from cross-products within groups to the slopes estimated there

    def cross_products(
        self, sums: np.ndarray, on_nuisance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For `LeastSquares.solve`, from responses' sums by group and their products by sample."""
        slopes = self.slopes @ (on_nuisance - self.nuisance.T @ sums)
        means = _centred(sums / self.sizes[:, None] - self.nuisance @ slopes, self.blocks)
        return self.nuisance.T @ means, self.trait.T @ means, np.einsum("ij,ij->j", means, means)


def average(
    variable: Variable, design: StudyDesign, *, paired: bool
) -> tuple[np.ndarray, Averaging, LeastSquares]:
    """The samples that a test uses, their groups, and the fit to the groups' means."""
    assert design.subject is not None
    rows = np.flatnonzero(variable.observed & design.included)
    owners = _codes(design.subject.values[rows])
    groups = owners
    if paired:
        groups = _codes(_conditions(variable, rows, owners) * (owners.max() + 1) + owners)
        # A subject with one group says nothing about differences within subjects.
        kept = np.bincount(groups)[groups] < np.bincount(owners)[owners]
        rows, groups, owners = rows[kept], _codes(groups[kept]), _codes(owners[kept])
    sizes = np.bincount(groups)
    blocks = np.zeros(len(sizes), np.intp)
    blocks[groups] = owners if paired else 0
    by_block, to_means = indicators(blocks), (indicators(groups) / sizes).tocsr()

    by_sample, trait = design.nuisance[rows], (to_means.T @ variable.design()[rows]).tocsr()
    nuisance = by_sample.cross(to_means).T
    centred, squares = _centred(nuisance, by_block), (trait.T @ trait).toarray()
    in_blocks = by_block.T @ trait
    trait_gram = squares - ((in_blocks.T / np.bincount(blocks)) @ in_blocks).toarray()

    def fit(whiten: np.ndarray) -> LeastSquares:
        df = len(sizes) - by_block.shape[1]
        return LeastSquares.of(whiten, centred.T @ trait, trait_gram, squares.diagonal(), df)

    gram, length = centred.T @ centred, (nuisance**2).sum(axis=0).max()
    plan, slopes = fit(inverse_root(gram, length)), np.zeros_like(gram)
    if plan.residual_df < AMPLE_DF:
        # Each averaged covariate costs a subject: depth and cell types would use up six donors.
        between, slopes = _split_covariates(by_sample.gram(), nuisance, centred, sizes)
        gram = between.T @ gram @ between
        plan = fit(between @ inverse_root(gram, gram.diagonal()))
    return rows, Averaging(owners.max() + 1, groups, sizes, by_block, nuisance, trait, slopes), plan


def within_share(variable: Variable, subject: Variable, rows: np.ndarray) -> float:
    """The share of a trait's variance that lies within subjects: 0 if each has one value."""
    trait, by_subject = variable.design()[rows], indicators(_codes(subject.values[rows]))
    squares = (trait**2).sum()
    total = squares - (trait.sum(axis=0) ** 2).sum() / max(len(rows), 1)
    within = squares - (((by_subject.T @ trait) ** 2).sum(axis=1) / by_subject.sum(axis=0)).sum()
    return float(within / total) if within > 1e-9 * squares else 0.0


def indicators(codes: np.ndarray) -> sparse.csr_array:
    """Rows x groups, with a 1 for each row's group."""
    shape = len(codes), codes.max(initial=-1) + 1
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape)


def _conditions(variable: Variable, rows: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """What is compared within each subject: levels, visits, or its lower and upper samples."""
    values = variable.values[rows]
    conditions, subjects = _codes(values), owners.max() + 1
    if variable.levels or len(pd.unique(conditions * subjects + owners)) <= MOST_REPEATS * subjects:
        return conditions
    # Every cell has its own value, and would count as a replicate again.
    means = np.bincount(owners, values) / np.bincount(owners)
    return (values > means[owners]).astype(np.intp)


def _split_covariates(
    gram: np.ndarray, means: np.ndarray, centred: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The directions to fit between groups, and `Averaging.slopes` for those to fit within."""
    within = gram - (means.T * sizes) @ means
    between = (centred.T * sizes) @ centred
    whiten = inverse_root(within + between, gram.diagonal().max())
    shares, vectors = np.linalg.eigh(whiten.T @ between @ whiten)
    directions, inside = whiten @ vectors, shares < MOSTLY_WITHIN
    slopes = (directions[:, inside] / (1 - shares[inside])) @ directions[:, inside].T
    return directions[:, ~inside], slopes


def _centred(values: np.ndarray, blocks: sparse.csr_array) -> np.ndarray:
    return values - blocks @ ((blocks.T @ values) / blocks.sum(axis=0)[:, None])


def _codes(values: np.ndarray) -> np.ndarray:
    return pd.factorize(values)[0]
