"""The tests of a comparison: of a set's preservation, of two sets' overlap, of an edge's change.

Preservation is that of Langfelder, Luo, Oldham and Horvath (2011), "Is my network module preserved
and reproducible?", with the adjacency |r|⁶ and genefactor's eigengene: the mean of the genes.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import log_ndtr, ndtr, ndtri

from genefactor.posterior.pairs import fisher_z
from genefactor.posterior.tiles import Tiles
from genefactor.significance import benjamini_hochberg, upper_tail

MODERATE, STRONG = 2, 10  # the paper's bars for Zsummary
_FEWEST_TO_DENY = 10  # with fewer shared genes, a low Z shows nothing
_MOST_GENES = 500  # a larger set is represented by a random part
_LONGEST_PROFILE = 1000
_DENSITY = 4  # the first statistics measure density, and the rest connectivity
_ROUNDING = 1e-5


class Verdict(StrEnum):
    """What a set's statistics come to."""

    STRONGLY = "strongly preserved"
    MODERATELY = "moderately preserved"
    NOT_PRESERVED = "not preserved"
    UNTESTED = "not testable"


class _Pattern:
    """A set's correlations in its own run, and its genes' signs in the eigengene."""

    def __init__(self, profiles: np.ndarray, orientation: np.ndarray) -> None:
        self.size, self._orientation = len(profiles), orientation
        correlation, adjacency = _network(profiles)
        self._pairs = self.size * (self.size - 1)
        self._signs = np.sign(correlation)
        self._degree = adjacency.sum(axis=1)
        self._membership = _membership(correlation, orientation)
        self._centred = correlation - correlation.sum() / self._pairs
        np.fill_diagonal(self._centred, 0)
        self._centred /= max(np.linalg.norm(self._centred), _ROUNDING)

    def statistics(self, correlation: np.ndarray, adjacency: np.ndarray) -> list[float]:
        """How dense a test network's leading genes are, and how like the set."""
        correlation = np.ascontiguousarray(correlation[: self.size, : self.size])
        degree = adjacency[: self.size, : self.size].sum(axis=1)
        membership = _membership(correlation, self._orientation)
        scatter = np.vdot(correlation, correlation) - correlation.sum() ** 2 / self._pairs
        return [
            np.vdot(self._signs, correlation) / self._pairs,
            degree.sum() / self._pairs,
            membership @ membership / self.size,  # the variance that the eigengene explains
            abs(self._orientation @ membership) / self.size,
            _agreement(self._degree, degree),
            abs(_agreement(self._membership, membership)),
            np.vdot(self._centred, correlation) / np.sqrt(max(scatter, _ROUNDING)),
        ]


def profiles(tiles: Tiles, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Genes x at most 1,000 columns, with rows whose dot products are the data's correlations.

    More samples than that are summed into the columns with random signs (a count sketch). That
    blurs a correlation by about 0.03 and, unlike a subsample, leaves out no rare kind of cell.
    """
    count = tiles.expression.n_samples
    if count <= _LONGEST_PROFILE:
        values = np.ascontiguousarray(tiles.expression.columns(positions).T)
    else:
        signs = rng.choice(np.array([-1, 1], np.float32), count)
        places = np.arange(count), rng.permutation(count) % _LONGEST_PROFILE
        sketch = sparse.csr_array((signs, places))
        values = np.zeros((tiles.expression.n_genes, _LONGEST_PROFILE), np.float32)
        for band in tiles.bands:
            summing = sketch[band].T
            for tile in range(len(tiles)):
                values[tiles.genes(tile)] += (summing @ tiles.read(band, tile)).T
        values = values[positions]
    values /= np.sqrt(np.einsum("ij,ij->i", values, values))[:, None]
    return values


def preservation_table(
    signs: sparse.csc_array, own: np.ndarray, test: np.ndarray, permutations: int, seed: int
) -> pd.DataFrame:
    """A row for each column of `signs`, genes x sets. `own` and `test` are two runs' `profiles`.

    The null gives a set's places in the test network to random genes. One random network serves
    all sets at once, each taking as many of its leading genes as it needs.
    """
    columns = ["z_summary", "z_density", "z_connectivity", "median_rank"]
    if not signs.shape[1]:
        return pd.DataFrame(columns=[*columns, "p_value"], dtype=float)
    rng, patterns, statistics = np.random.default_rng(seed), [], []
    for start, stop in pairwise(signs.indptr):
        chosen = rng.permutation(np.arange(start, stop))[:_MOST_GENES]
        patterns.append(_Pattern(own[signs.indices[chosen]], signs.data[chosen]))
        statistics.append(patterns[-1].statistics(*_network(test[signs.indices[chosen]])))
    observed, largest = np.array(statistics), max(pattern.size for pattern in patterns)
    null = np.empty((permutations, *observed.shape))
    for draw in null:
        network = _network(test[rng.choice(len(test), largest, replace=False)])
        draw[:] = [pattern.statistics(*network) for pattern in patterns]

    # A statistic that no permutation moves, as when one module holds every gene, says nothing.
    centre, spread = null.mean(axis=0), null.std(axis=0, ddof=1)
    spread = np.where(spread > _ROUNDING * abs(centre), spread, np.nan)
    z = pd.DataFrame((observed - centre) / spread)
    halves = z.iloc[:, :_DENSITY].median(axis=1), z.iloc[:, _DENSITY:].median(axis=1)
    z_summary = pd.concat(halves, axis=1).mean(axis=1)
    median_rank = pd.DataFrame(observed).rank(ascending=False).median(axis=1)
    table = pd.concat([z_summary, *halves, median_rank], axis=1, keys=columns)
    return table.assign(p_value=ndtr(-z_summary))


def verdict(z_summary: float, significant: bool, shared: int) -> Verdict:
    """A set's verdict, given how many of its genes both runs have."""
    if significant and z_summary >= MODERATE:
        return Verdict.STRONGLY if z_summary >= STRONG else Verdict.MODERATELY
    can_deny = shared >= _FEWEST_TO_DENY and not np.isnan(z_summary)
    return Verdict.NOT_PRESERVED if can_deny else Verdict.UNTESTED


def _network(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Correlations and adjacencies, with zeros on their diagonals."""
    correlation = profiles @ profiles.T
    np.fill_diagonal(correlation, 0)
    squared = correlation * correlation
    return correlation, squared * squared * squared


def _membership(correlation: np.ndarray, orientation: np.ndarray) -> np.ndarray:
    """Each gene's correlation with the mean of the oriented genes."""
    covariance = correlation @ orientation + orientation
    return covariance / np.sqrt(max(covariance @ orientation, _ROUNDING))


def _agreement(one: np.ndarray, two: np.ndarray) -> float:
    """Pearson's correlation, or 0 if either side is constant."""
    one, two = one - one.mean(dtype=np.float64), two - two.mean(dtype=np.float64)
    lengths = np.sqrt((one @ one) * (two @ two))
    return float(one @ two / lengths) if lengths else 0.0


def overlap_table(one: sparse.csr_array, other: sparse.csr_array) -> pd.DataFrame:
    """A row for each two sets with a gene in common, from two masks of shared genes x sets.

    The test is Fisher's, one-sided. Sets without a common gene have no row, but count as tests.
    """
    common = (one.T.astype(np.int64) @ other.astype(np.int64)).tocoo()
    sizes = one.sum(axis=0), other.sum(axis=0)
    size_one, size_other = sizes[0][common.row], sizes[1][common.col]
    p_values = upper_tail(common.data, size_one, size_other, one.shape[0])
    columns = {
        "one": common.row.astype(np.int64) + 1,
        "other": common.col.astype(np.int64) + 1,
        "overlap": common.data,
        "size_one": size_one,
        "size_other": size_other,
        "jaccard": common.data / (size_one + size_other - common.data),
        "p_value": p_values,
        "fdr": benjamini_hochberg(p_values, math.prod(map(np.count_nonzero, sizes))),
    }
    return pd.DataFrame(columns).sort_values(["one", "p_value", "other"], ignore_index=True)


@dataclass(frozen=True)
class Evidence:
    """What one run says about each pair."""

    correlation: np.ndarray  # the posterior's
    pearson: np.ndarray
    spread: np.ndarray  # the standard error of Fisher's z
    threshold: float  # what the run's edges had to exceed


def change_test(one: Evidence, other: Evidence, tested: float) -> tuple[np.ndarray, np.ndarray]:
    """z, positive where `other` is higher, and its p-value. `tested` is the share of all pairs."""
    first, second = (fisher_z(side.correlation.astype(np.float64)) for side in (one, other))
    # Posteriors shrink by different amounts, so a change counts only as far as the data show it.
    plain = fisher_z(other.pearson.astype(np.float64)) - fisher_z(one.pearson.astype(np.float64))
    change = np.clip(second - first, np.minimum(plain, 0), np.maximum(plain, 0))
    error = np.hypot(one.spread, other.spread)
    z = change / error

    # The winner's curse: a pair is here because its stronger side passed a threshold. The
    # precision-weighted mean is independent of z if nothing changed, and given that mean,
    # passing takes a |z| of `needed`. So the null is a normal truncated there.
    pooled = (first * other.spread**2 + second * one.spread**2) / error**2
    stronger = np.abs(first) > np.abs(second)
    bar = np.arctanh(np.where(stronger, one.threshold, other.threshold))
    needed = (bar - pooled * np.sign(np.where(stronger, first, second))) * error
    needed /= np.where(stronger, one.spread, other.spread) ** 2
    # No selection costs more than testing every pair of genes would.
    needed = np.clip(needed, 0, -ndtri(tested / 2))
    return z, np.exp(np.minimum(log_ndtr(-np.abs(z)) - log_ndtr(-needed), 0))
