"""Least squares of many responses on one trait, with errors that come from the data.

The variance is CR2, clustered by subject, with Satterthwaite's degrees of freedom (Bell and
McCaffrey 2002; Pustejovsky and Tipton 2018). Several columns are tested by the ratio of their
sum of squares to its estimated variance, with Box's correction, as in Brown and Forsythe's test.
That is ANOVA's F in a balanced design, so it keeps the power that Hotelling's test loses.
Everything but the last step depends only on the design, and is worked out once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from genefactor.machine import slices

_TOLERANCE = 1e-9  # a direction with less than this share of its squared length left is explained
_AMPLE_DF = 10
_MOSTLY_WITHIN = 0.2  # a covariate with less of its variance between units is fitted within them
_FULL_WEIGHT = 20  # units; a subject with more, such as cells along a pseudotime, weighs no more
_MOST_ROBUST_COLUMNS = 200  # the robust variance costs their square, for each response
_BLOCK = 4_000_000  # numbers held at once


@dataclass(frozen=True)
class Units:
    """What a model takes as observations: samples, or means within a subject and a design cell."""

    rows: np.ndarray  # the samples that are used
    groups: np.ndarray  # the unit of each of those
    owners: np.ndarray  # the subject of each unit, ascending from 0
    averaging: sparse.csr_array  # units x all samples

    @classmethod
    def of(cls, used: np.ndarray, subject: np.ndarray | None, cells: list[np.ndarray]) -> Units:
        """One unit for each subject and combination of `cells`; without subjects, each sample."""
        rows = np.flatnonzero(used)
        by_row = groups = np.arange(len(rows)) if subject is None else _codes(subject[rows])
        for values in cells if subject is not None else ():
            groups = _codes(groups * len(rows) + _codes(values[rows]))
        sizes = np.bincount(groups)
        owners = np.zeros(len(sizes), np.intp)
        owners[groups] = by_row
        averaging = sparse.csr_array((1 / sizes[groups], (groups, rows)), (len(sizes), len(used)))
        return cls(rows, groups, owners, averaging)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of units of each subject."""
        return np.bincount(self.owners)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each subject's sum of units x columns."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes)

    def weighted(self, means: np.ndarray, paired: bool) -> np.ndarray:
        """Units x columns as they are fitted: if `paired`, less their subject's mean."""
        if paired:
            means = means - (self.totals(means) / self.sizes[:, None])[self.owners]
        if self.sizes.max() > _FULL_WEIGHT:
            means = means * np.minimum(_FULL_WEIGHT / self.sizes, 1)[self.owners, None] ** 0.5
        return means


class Estimate(NamedTuple):
    """One hypothesis, tested on each of m responses."""

    size: np.ndarray  # a difference of means, or a partial correlation
    strength: np.ndarray  # partial R squared, less what so many columns explain by chance
    p_values: np.ndarray


class Hypothesis(NamedTuple):
    """That some combinations of the trait's orthonormal columns are all 0."""

    weights: np.ndarray  # rank x k
    expected: float  # their summed robust variance, if the errors have variance 1
    df: float  # of that estimate; NaN if the design cannot give it


class _Subjects(NamedTuple):
    """The m subjects that have s units, each in the a axes of its own part of the design."""

    units: np.ndarray  # m x s
    rows: np.ndarray  # m x a x columns
    leverage: np.ndarray  # m x a
    inflation: np.ndarray  # m x a: CR2's factor, and 0 where the fit leaves no residual
    axes: np.ndarray  # m x s x a


class Model:
    """A trait's columns, after the nuisance columns. Both are given for all samples.

    `paired` gives each subject its own level. `pooled` takes one variance for all units.
    """

    def __init__(
        self,
        units: Units,
        nuisance: np.ndarray,
        trait: sparse.csr_array,
        *,
        paired: bool = False,
        pooled: bool = False,
    ) -> None:
        self.units, self.paired = units, paired
        means, columns = units.averaging @ nuisance, (units.averaging @ trait).toarray()
        scale = (units.weighted(means, False) ** 2).sum(axis=0).max()
        lengths = (units.weighted(columns, False) ** 2).sum(axis=0)
        free = len(units.owners) - paired * len(units.sizes)
        others, self._within = orthonormal(units.weighted(means, paired), scale), None
        if free - others.shape[1] - trait.shape[1] < _AMPLE_DF and len(means) < len(units.rows):
            # Each averaged covariate costs a unit: depth and cell types would use up six donors.
            between, self._within = _split_covariates(units, nuisance, means)
            others = orthonormal(
                units.weighted(means @ between, paired), len(means) / len(nuisance)
            )
        columns = units.weighted(columns, paired)
        columns -= others @ (others.T @ columns)
        self._root = _inverse_root(columns.T @ columns, lengths)
        own = columns @ self._root
        self._loadings = own.T @ columns  # rank x the trait's columns
        self._basis, self.rank = np.hstack([own, others]), own.shape[1]
        self.residual_df = free - self._basis.shape[1]
        self.pooled = pooled or self.rank > _MOST_ROBUST_COLUMNS
        is_used = units.sizes > paired  # a subject with one unit says nothing about changes
        self.replicates = int(is_used.sum())
        self.samples = int(is_used[units.owners[units.groups]].sum())

    @property
    def is_testable(self) -> bool:
        return self.rank > 0 and self.residual_df > 0 and not np.isnan(self.whole.df)

    @cached_property
    def whole(self) -> Hypothesis:
        """No effect of the trait. Levels of very few samples weigh less, or their uncertain
        variance would take the power from the comparison of the large ones."""
        if self.pooled or self.rank == 1:
            return self._hypothesis(np.eye(self.rank))
        gram = np.zeros((self.rank, self.rank))
        for part in self._subjects:
            weight = (1 - part.leverage).clip(min=0) / (1 + (_AMPLE_DF - 1) * part.leverage)
            rows = (part.rows[..., : self.rank] * weight[..., None] ** 0.5).reshape(-1, self.rank)
            gram += rows.T @ rows
        values, vectors = np.linalg.eigh(gram)
        return self._hypothesis(vectors * np.sqrt(values.clip(min=0)))

    def contrast(self, level: int, reference: int | None) -> Hypothesis | None:
        """A level against the reference, or against all others. None if that is confounded."""
        own = self._loadings[:, level]
        if reference is None:
            is_known = own @ own > 1e-6
            return self._hypothesis(own[:, None] / (own @ own)) if is_known else None
        wanted = np.zeros(len(self._root))
        wanted[[level, reference]] = 1, -1
        weights = wanted @ self._root
        is_known = np.allclose(weights @ self._loadings, wanted, atol=1e-5)
        return self._hypothesis(weights[:, None]) if is_known else None

    def test(self, values: np.ndarray, contrasts: list[Hypothesis], rising: int) -> list[Estimate]:
        """The whole trait and then each contrast, for samples x m `values`.

        A trait of one column has the sign of its column `rising`.
        """
        means = self.units.averaging @ values
        if self._within:
            means -= self._within[0] @ (self._within[1] @ values[self.units.rows])
        floor = _TOLERANCE * (self.units.weighted(means, False) ** 2).sum(axis=0)
        means = self.units.weighted(means, self.paired)
        fitted = self._basis.T @ means
        residuals, effects = means - self._basis @ fitted, fitted[: self.rank]
        left, explained = (residuals**2).sum(axis=0), (effects**2).sum(axis=0)
        left[left + explained <= floor] = np.nan  # the nuisance columns explain it wholly
        hypotheses = [self.whole, *contrasts]
        found: list[Estimate] = []
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.pooled:
                variances = np.outer([h.expected for h in hypotheses], left / self.residual_df)
                limits = np.full((2, len(left)), np.inf)
            else:
                variances, limits = self._variances(residuals, hypotheses)
            for (weights, expected, df), variance in zip(hypotheses, variances, strict=True):
                sizes, gram = weights.T @ effects, weights.T @ weights
                squares = (sizes**2).sum(axis=0) / np.trace(gram)
                most = np.trace(gram) ** 2 / (gram**2).sum()
                df1 = np.fmax(np.fmin(limits[0], most), 1)
                df2 = df if found else np.minimum(df * df1 / most, np.fmin(limits[1], np.inf))
                p_values = special.fdtrc(df1, df2, squares * expected / variance)
                columns = len(gram)
                own = explained if columns > 1 else squares
                share = own / (own + left)
                strength = np.maximum(1 - (1 - share) * (1 + columns / self.residual_df), 0)
                size = sizes[0] if found else np.sqrt(share)
                if not found and columns == 1:
                    size *= np.sign(effects[0] * self._loadings[0, rising])
                found.append(Estimate(size + 0 * left, strength, p_values + 0 * left))
        return found

    @cached_property
    def _subjects(self) -> list[_Subjects]:
        sizes, parts = self.units.sizes, []
        for size in np.unique(sizes):
            units = (np.cumsum(sizes) - sizes)[sizes == size, None] + np.arange(size)
            if sizes.max() == 1:
                rows, axes = self._basis[:, None], np.ones((len(units), 1, 1))
            else:
                axes, lengths, directions = np.linalg.svd(self._basis[units], full_matrices=False)
                rows = lengths[..., None] * directions
            leverage = np.einsum("mar,mar->ma", rows, rows)
            inflation = np.where(leverage < 1 - 1e-6, 1 - leverage, np.inf) ** -0.5
            parts.append(_Subjects(units, rows, leverage, inflation, axes))
        return parts

    def _hypothesis(self, weights: np.ndarray) -> Hypothesis:
        """With the mean and Satterthwaite's degrees of freedom of its robust variance."""
        nominal, width = float((weights**2).sum()), self._basis.shape[1]
        if self.pooled:
            return Hypothesis(weights, nominal, self.residual_df)
        expected, squares, shared = 0.0, 0.0, np.zeros((width, width))
        for _, rows, leverage, inflation, _ in self._subjects:
            own = rows[..., : self.rank] @ weights * (inflation > 0)[..., None]
            gram = np.einsum("mak,mbk->mab", own, own)
            inflated = gram * inflation[:, :, None] * inflation[:, None]
            expected += (own**2).sum()
            if rows.size * width > 100 * _BLOCK:  # a bound, which is exact for plain groups
                squares += (gram * inflated).sum()
                continue
            squares += (gram**2 - inflated**2 * leverage[:, :, None] * leverage[:, None]).sum()
            shared += rows.reshape(-1, width).T @ (inflated @ rows).reshape(-1, width)
        # A level of one sample has no residual, so its share of the variance is not seen.
        is_seen = expected > max(0.75 * nominal, _TOLERANCE * (len(weights.T) > 1))
        df = expected**2 / (squares + (shared**2).sum()) if is_seen else np.nan
        return Hypothesis(weights, expected, df)

    def _variances(
        self, residuals: np.ndarray, hypotheses: list[Hypothesis]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Hypotheses x responses, and upper limits for the first one's two degrees of freedom."""
        whole, singles = hypotheses[0].weights, [h.weights for h in hypotheses[1:]]
        # In the coordinates of `whole`, the subjects' influences need no further product.
        contrasts = np.linalg.pinv(whole, 1e-7) @ np.hstack([whole[:, :0], *singles])
        rows = [part.rows[..., : self.rank] @ whole for part in self._subjects]
        variances, shapes = [], []
        step = max(_BLOCK // (self.rank * max(len(self.units.sizes), self.rank)), 1)
        for chunk in slices(0, residuals.shape[1], step):
            covariance, own = np.zeros((chunk.stop - chunk.start, self.rank, self.rank)), 0.0
            for part, weights in zip(self._subjects, rows, strict=True):
                errors = np.einsum("jms,msa->jma", residuals[:, chunk].T[:, part.units], part.axes)
                influence = np.einsum("jma,mak->jmk", errors * part.inflation, weights, order="C")
                covariance += influence.transpose(0, 2, 1) @ influence
                own += (np.einsum("jmk,jmk->jm", influence, influence) ** 2).sum(axis=1)
            total = np.trace(covariance, axis1=1, axis2=2)
            variances.append([total, *((covariance @ contrasts) * contrasts).sum(axis=1).T])
            squares = (covariance**2).sum(axis=(1, 2))
            if self.units.sizes.max() == 1:
                # Products of different samples give Box's correction without bias. If a few
                # samples hold most of the variance, they also limit its degrees of freedom.
                limit = np.maximum(3 * total**2 / own - 2, 1) if self.rank > 1 else total + np.inf
            else:  # among few subjects that is too noisy; a third of their own products steadies it
                own, limit = own * 2 / 3, total + np.inf
            shapes.append([(total**2 - own) / (squares - own).clip(min=0), limit])
        return np.hstack(variances), np.hstack(shapes)


def orthonormal(columns: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    """A basis of the directions that are not negligible against these squared lengths."""
    return columns @ _inverse_root(columns.T @ columns, lengths)


def _inverse_root(gram: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    scale = np.where(lengths > 0, lengths, np.inf) ** -0.5 * np.ones(len(gram))
    eigenvalues, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = eigenvalues > _TOLERANCE
    return scale[:, None] * vectors[:, kept] / np.sqrt(eigenvalues[kept])


def _split_covariates(
    units: Units, nuisance: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The directions to fit between units. Of the rest, the means and the map to the slopes."""
    used = nuisance[units.rows]
    whiten = _inverse_root(used.T @ used, (used**2).sum(axis=0).max())
    within = (used - means[units.groups]) @ whiten
    shares, vectors = np.linalg.eigh(within.T @ within)
    inside = shares > 1 - _MOSTLY_WITHIN
    slopes = (within @ vectors[:, inside] / shares[inside]).T
    return whiten @ vectors[:, ~inside], (means @ whiten @ vectors[:, inside], slopes)


def _codes(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]
