"""Dropping factors that no gene uses. It breaks the chain's invariance, so burn-in only."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from genefactor.model.genes import State

AVERAGED_ITERATIONS = 8  # over more, factors rotate; over fewer, the draws' own noise counts
_LARGEST = 64  # loadings of a factor that are examined one by one


@dataclass(frozen=True)
class Signal:
    """What pruning needs to know of one group's signal-to-noise ratios, λ² over the noise."""

    largest: np.ndarray  # (k, _LARGEST) or fewer
    total: np.ndarray  # (k,): their sum over the group's genes
    log_total: np.ndarray  # (k,): the sum of ln(1 + ratio)


def group_signal(mean_loadings: np.ndarray, precision: np.ndarray) -> Signal:
    """From a group's mean loadings (k, genes) and its noise precisions."""
    ratios = np.square(mean_loadings, dtype=np.float64) * precision
    return Signal(_largest(ratios), ratios.sum(axis=1), np.log1p(ratios).sum(axis=1))


def factors_in_use(signals: Sequence[Signal], dof: int, genes: int) -> np.ndarray:
    """The factors that gain more likelihood than chance would: always at least one.

    Over independent genes, a factor on m genes gains −n ln det R in deviance, for their correlation
    matrix R. That is 0 for a spare factor that takes over one gene's noise. Chance gains up to 1
    for each loading, and 2 ln C(p, m) by the choice of genes. A factor stays if its m strongest
    genes beat that for some m, or if all its genes do.
    """
    largest = _largest(np.hstack([signal.largest for signal in signals]))
    total = np.column_stack([largest.cumsum(axis=1), sum(s.total for s in signals)])
    logs = np.column_stack([np.log1p(largest).cumsum(axis=1), sum(s.log_total for s in signals)])
    m = np.append(np.arange(1, largest.shape[1] + 1), genes)
    chance = m + 2 * (gammaln(genes + 1) - gammaln(m + 1) - gammaln(genes - m + 1))
    score = (dof * (logs - np.log1p(total)) / chance).max(axis=1)
    return np.flatnonzero(score >= 1) if score.max() >= 1 else np.argmax(score, keepdims=True)


def _largest(ratios: np.ndarray) -> np.ndarray:
    return -np.sort(-ratios, axis=1)[:, :_LARGEST]


def keep_factors(state: State, kept: np.ndarray) -> State:
    """A coordinator's or a group's state with only those factors."""
    pruned = dict(state)
    for name in state.keys() & {"loadings", "local"}:
        pruned[name] = state[name][kept]
    if "columns" in state:
        pruned["columns"] = state["columns"][:, kept]
    if "factors" in state:
        pruned["factors"] = np.array([len(kept)])
    if "gamma" in state:
        gamma = state["gamma"][kept]
        strongest = np.argsort(-(gamma**2).sum(axis=0), kind="stable")[: -(-len(kept) // 2)]
        pruned["gamma"] = np.ascontiguousarray(gamma[:, np.sort(strongest)])
    return pruned
