"""Making rows independent and complete: replicates pooled, subjects whitened, gaps predicted.

The model takes each row for a fresh draw. Where rows share each gene's noise, chance correlations
among the few distinct ones look certain, and become modules. `values` are samples x standardised
genes, and `groups` numbers each sample's group from 0.
"""

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.linalg import null_space, orth, svdvals
from scipy.spatial.distance import squareform

COPY = 0.9  # the correlation of near copies
_ALIKE = 0.2
_OWN = 0.35  # the correlation that a group must keep
_OWN_TO_COPIES = 0.6
_FEWEST_GENES = 50
_LARGEST_GROUP = 200
_MOST_WITNESSES = 20
_RANK = 1e-6  # the least singular value of a basis that counts


def replicate_groups(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the first of its near copies, and the first of its looser group.

    Unrelated samples with like scores on a few strong factors correlate highly too. Replicates also
    share what no other sample has, so a group must stay correlated once the samples that are most
    like it are regressed out. A part of a true group loses that correlation to the rest of the
    group, so along the samples' tree it peaks at the whole.
    """
    n, genes = values.shape
    copies, groups = np.arange(n), np.arange(n)
    if genes < _FEWEST_GENES or n < 3:
        return copies, groups
    unit = values - values.mean(axis=1, keepdims=True)
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-30)
    correlation = unit @ unit.T
    tree = linkage(np.maximum(1 - squareform(correlation, checks=False), 0), "average")
    members, peak = [[sample] for sample in range(n)], [_OWN] * n
    largest = np.clip(n // 4, 3, _LARGEST_GROUP)
    for one, two, distance, size in tree[tree[:, 2] < 1 - _ALIKE]:
        members.append(group := members[int(one)] + members[int(two)])
        peak.append(max(peak[int(one)], peak[int(two)]))
        own = _own_correlation(correlation, group, genes) if size <= largest else 0
        if own > _OWN_TO_COPIES and distance < 1 - COPY:
            copies[group] = min(group)
        if own > peak[-1]:
            groups[group], peak[-1] = min(group), own
    return copies, groups[copies]


def _own_correlation(correlation: np.ndarray, group: list[int], genes: int) -> float:
    """The group's mean correlation, given the other samples that are most like it."""
    likeness = np.abs(correlation[group]).sum(axis=0)
    likeness[group] = -1
    # Centred samples sum to zero, so all the others together would explain the group.
    count = min(_MOST_WITNESSES, (len(correlation) - len(group)) // 2, genes // 5)
    witnesses = np.argsort(-likeness)[:count]
    across = correlation[np.ix_(witnesses, group)]
    among = correlation[np.ix_(witnesses, witnesses)] + 1e-5 * np.eye(count)
    left = correlation[np.ix_(group, group)] - across.T @ np.linalg.solve(among, across)
    return float((left.sum() - left.trace()) / (len(group) - 1) / max(left.trace(), 1e-4))


def pooled(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's mean."""
    shares = 1 / np.bincount(groups)[groups]
    return sparse.csr_array((shares, (groups, np.arange(len(groups))))) @ values


def whitened(values: np.ndarray, groups: np.ndarray, correlation: float) -> np.ndarray:
    """Uncorrelated rows, from rows that have this correlation within each group."""
    kept = (1 + np.bincount(groups) * correlation / (1 - correlation)) ** -0.5
    return values - ((1 - kept)[:, None] * pooled(values, groups))[groups]


def spanned(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what pooling or whitening left of one."""
    return orth(columns, _RANK)


def standardized(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The residuals after an orthonormal basis, with variance 1."""
    residuals = values - basis @ (basis.T @ values)
    variance = np.sum(residuals**2, axis=0) / (basis.shape[0] - basis.shape[1])
    return residuals / np.sqrt(np.maximum(variance, 1e-30))


def noise_correlation(values: np.ndarray, basis: np.ndarray, groups: np.ndarray) -> float:
    """The correlation within groups of the genes' own noise, apart from modules and `basis`.

    Modules that differ between subjects are no reason to whiten. So the noise between and within
    groups is compared by the lower eigenvalues of equally many contrasts of each kind.
    """
    kinds = _contrasts(values, basis, groups)
    if not (count := min(*map(len, kinds), values.shape[1] // 2)):
        return 0.0
    spaced = (rows[np.arange(count) * len(rows) // count] for rows in kinds)
    between, within = (np.quantile(svdvals(rows), 0.25) ** 2 for rows in spaced)
    excess = max(between / max(within, 1e-4 * between, 1e-30) - 1, 0)
    return float(excess / (excess + np.exp(np.log(np.bincount(groups)).mean())))


def co_expression(values: np.ndarray, basis: np.ndarray, groups: np.ndarray) -> list[float]:
    """The evidence of correlations between and within groups: a pair's mean χ², less chance's 1."""
    genes, evidence = values.shape[1], []
    for rows in _contrasts(values, basis, groups):
        unit = rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-30)
        squares = np.sum((unit @ unit.T) ** 2) - genes
        evidence.append(float(len(rows) * squares / (genes * (genes - 1)) - 1))
    return evidence


def _contrasts(values: np.ndarray, basis: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """Orthonormal contrasts of the rows, between and within the groups, free of `basis`."""
    sizes = np.bincount(groups)
    means = (groups == np.arange(len(sizes))[:, None]) / np.sqrt(sizes)[:, None]
    between = null_space((means @ basis).T, _RANK).T @ (means @ values)
    return [between, null_space(np.vstack([means, basis.T]), _RANK).T @ values]


def completed(values: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """Centred samples x genes, with each gap (a 0) predicted from the gene's own predictor.

    A prediction lacks noise, so it would raise the correlations that a 0 lowers. So the residuals
    of the observed values are stretched by as much as the predictions add to the fit.
    """
    seen = values != 0
    predictors = predictors - (predictors * seen).sum(axis=0) / seen.sum(axis=0)
    squares = ((predictors * seen) ** 2).sum(axis=0).clip(1e-12)
    fitted = predictors * ((values * predictors).sum(axis=0) / squares)
    stretch = np.clip((predictors**2).sum(axis=0) / squares, 1, 1 / seen.mean(axis=0))
    return fitted + (values - fitted) * seen * np.sqrt(stretch)
