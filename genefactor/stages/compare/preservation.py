"""Whether a module's genes are still co-expressed, and in the same pattern, in other samples.

The statistics and their summary are those of Langfelder, Luo, Oldham and Horvath (2011), "Is my
network module preserved and reproducible?", with the adjacency |r|⁶. The eigengene is
genefactor's: the mean of the standardised genes.
"""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
import pandas as pd
from scipy.special import ndtr

MODERATE, STRONG = 2, 10  # the paper's bars for Zsummary
_FEWEST_GENES = 5
_FEWEST_TO_DENY = 10  # with fewer shared genes, a low Z shows nothing
_MOST_GENES = 500  # a larger module is represented by a random part
_DENSITY = 4  # the first statistics measure density, and the rest connectivity
_ROUNDING = 1e-5


class Verdict(StrEnum):
    """What a module's statistics come to."""

    STRONGLY = "strongly preserved"
    MODERATELY = "moderately preserved"
    NOT_PRESERVED = "not preserved"
    UNTESTED = "not testable"


class _Pattern:
    """A module's correlations in its own run, and its genes' signs in the eigengene."""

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
        self.mean_correlation = float(np.abs(correlation).sum() / self._pairs)

    def statistics(self, correlation: np.ndarray, adjacency: np.ndarray) -> list[float]:
        """How dense a test network's leading genes are, and how like the module."""
        correlation = np.ascontiguousarray(correlation[: self.size, : self.size])
        degree = adjacency[: self.size, : self.size].sum(axis=1)
        membership = _membership(correlation, self._orientation)
        scatter = np.vdot(correlation, correlation) - correlation.sum() ** 2 / self._pairs
        return [
            np.vdot(self._signs, correlation) / self._pairs,
            degree.sum() / self._pairs,
            membership @ membership / self.size,  # the variance that the eigengene explains
            self._orientation @ membership / self.size,
            _agreement(self._degree, degree),
            _agreement(self._membership, membership),
            np.vdot(self._centred, correlation) / np.sqrt(max(scatter, _ROUNDING)),
        ]


def preservation_table(
    members: Sequence[np.ndarray],
    orientation: np.ndarray,
    own: np.ndarray,
    test: np.ndarray,
    permutations: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A row for each module, given as rows of `own` and `test`, the genes' profiles in two runs.

    The null gives the module's places in the test network to random genes. One random network
    serves all modules at once, each taking as many of its leading genes as it needs.
    """
    names = ["z_summary", "z_density", "z_connectivity", "p_value"]
    names += ["own_mean_r", "test_mean_r", "retained", "median_rank"]
    table = pd.DataFrame(np.nan, range(len(members)), names)
    testable = [row for row, genes in enumerate(members) if len(genes) >= _FEWEST_GENES]
    if not testable:
        return table
    chosen = [rng.permutation(members[row])[:_MOST_GENES] for row in testable]
    patterns = [_Pattern(own[genes], orientation[genes]) for genes in chosen]
    observed = np.array(
        [p.statistics(*_network(test[genes])) for p, genes in zip(patterns, chosen, strict=True)]
    )
    null, largest = np.empty((permutations, *observed.shape)), max(map(len, chosen))
    for draw in null:
        network = _network(test[rng.choice(len(test), largest, replace=False)])
        draw[:] = [pattern.statistics(*network) for pattern in patterns]

    # A statistic that no permutation moves, as when one module holds every gene, says nothing.
    centre, spread = null.mean(axis=0), null.std(axis=0, ddof=1)
    z = pd.DataFrame(
        (observed - centre) / np.where(spread > _ROUNDING * abs(centre), spread, np.nan)
    )
    z_summary, *halves = _summarized(z)
    before, after = np.array([pattern.mean_correlation for pattern in patterns]), observed[:, 0]
    median_rank = _summarized(pd.DataFrame(observed).rank(ascending=False))[0]
    table.iloc[testable] = np.column_stack(
        [z_summary, *halves, ndtr(-z_summary), before, after, after / before, median_rank]
    )
    return table


def _summarized(statistics: pd.DataFrame) -> list[np.ndarray]:
    """The mean of the density's median and the connectivity's, then those two medians."""
    parts = statistics.iloc[:, :_DENSITY], statistics.iloc[:, _DENSITY:]
    medians = pd.concat([part.median(axis=1) for part in parts], axis=1)
    return [medians.mean(axis=1).to_numpy(), *medians.to_numpy().T]


def verdict(z_summary: float, significant: bool, shared: int) -> Verdict:
    """A module's verdict, given how many of its genes both runs have."""
    if significant and z_summary >= MODERATE:
        return Verdict.STRONGLY if z_summary >= STRONG else Verdict.MODERATELY
    return Verdict.NOT_PRESERVED if shared >= _FEWEST_TO_DENY else Verdict.UNTESTED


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
