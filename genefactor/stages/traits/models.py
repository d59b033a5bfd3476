"""The linear model of one trait under a study design, fitted to responses band by band.

Without subjects, each sample is an observation. With them, samples are first averaged: by subject
for a trait of the subject, and by subject and level for a paired test, where subjects are blocks.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from genefactor.machine import slices
from genefactor.stages.traits.design import StudyDesign
from genefactor.stages.traits.linear import Columns, LeastSquares, Regression, inverse_root
from genefactor.stages.traits.subjects import Averaging, average, indicators, within_share
from genefactor.stages.traits.variables import Variable

PAIRED_SHARE = 0.2  # of a trait's variance must lie within subjects, for its test to be paired
_BAND = 4096

Pairing = Literal["independent", "subjects", "paired"]


@dataclass(frozen=True, eq=False)
class Model:
    """One trait on the samples in `rows`."""

    kind: Pairing
    rows: np.ndarray  # ascending
    nuisance: Columns  # of all samples
    trait: sparse.csr_array  # of `rows`
    plan: LeastSquares
    averaging: Averaging | None = None

    @property
    def replicates(self) -> int:
        """The number of independent samples or subjects."""
        return self.averaging.subjects if self.averaging else len(self.rows)


@dataclass(frozen=True)
class Fits:
    """Several models, fitted to the same responses."""

    regressions: dict[Model, Regression]
    spread: np.ndarray  # each response's standard deviation over all samples


def model_of(variable: Variable, design: StudyDesign) -> Model:
    """The model that suits the trait: paired if it varies enough within subjects."""
    rows = np.flatnonzero(variable.observed & design.included)
    if design.subject is None:
        nuisance, trait = design.nuisance[rows], variable.design()[rows]
        gram, squares = nuisance.gram(), (trait.T @ trait).toarray()
        whiten = inverse_root(gram, gram.diagonal().max())
        plan = LeastSquares.of(
            whiten, nuisance.cross(trait), squares, squares.diagonal(), len(rows)
        )
        return Model("independent", rows, design.nuisance, trait, plan)
    if within_share(variable, design.subject, rows) >= PAIRED_SHARE:
        paired = subject_model(variable, design, "paired")
        if paired.plan.is_testable:
            return paired
    return subject_model(variable, design, "subjects")


def subject_model(variable: Variable, design: StudyDesign, kind: Pairing) -> Model:
    """The model on subjects' means, or the paired one."""
    rows, averaging, plan = average(variable, design, paired=kind == "paired")
    return Model(kind, rows, design.nuisance, variable.design()[rows], plan, averaging)


def fit_scores(models: Sequence[Model], scores: np.ndarray) -> Fits:
    """Fit each column of `scores` (samples x m)."""
    bands = ((rows, scores[rows]) for rows in slices(0, len(scores), _BAND))
    return fit_bands(models, bands, scores.shape[1])


def fit_bands(
    models: Sequence[Model], bands: Iterable[tuple[slice, np.ndarray]], width: int
) -> Fits:
    """Fit `width` centred responses, given as consecutive bands of samples."""
    sums = [_Sums(model, width) for model in models]
    squares, samples = np.zeros(width), 0
    for band, stored in bands:
        values = np.ascontiguousarray(stored, np.float64)
        squares += np.einsum("ij,ij->j", values, values)
        samples += len(values)
        for own in sums:
            own.add(band.start, values)
    variance = squares / (samples - 1)
    return Fits({own.model: own.solve(variance) for own in sums}, np.sqrt(variance))


class _Sums:
    """The cross-products that one model needs, added up over bands of samples."""

    def __init__(self, model: Model, width: int) -> None:
        self.model = model
        groups = len(model.averaging.sizes) if model.averaging else model.trait.shape[1]
        self.by_group = np.zeros((groups, width))
        self.on_nuisance = np.zeros((model.nuisance.width, width))
        self.squares = np.zeros(width)

    def add(self, first: int, values: np.ndarray) -> None:
        model = self.model
        part = slice(*np.searchsorted(model.rows, (first, first + len(values))))
        rows = model.rows[part]
        if len(rows) < len(values):
            values = values[rows - first]
        self.on_nuisance += model.nuisance[rows].cross(values)
        if model.averaging:
            present, groups = np.unique(model.averaging.groups[part], return_inverse=True)
            self.by_group[present] += indicators(groups).T @ values
        else:
            self.by_group += model.trait[part].T @ values
            self.squares += np.einsum("ij,ij->j", values, values)

    def solve(self, variance: np.ndarray) -> Regression:
        averaging, plan = self.model.averaging, self.model.plan
        if averaging:
            products = averaging.cross_products(self.by_group, self.on_nuisance)
            return plan.solve(*products, variance * len(self.by_group))
        scale = variance * len(self.model.rows)
        return plan.solve(self.on_nuisance, self.by_group, self.squares, scale)
