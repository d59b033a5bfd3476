"""Dropping factors that no gene uses. It breaks the chain's invariance, so burn-in only."""

import numpy as np

from genefactor.model.genes import State

# Both in standard errors of one loading. Spare factors score 0 to 10 and drift, so each round drops
# about half of them; the weakest modules that the data can show at all score 13 or more.
_CHANCE = 2.0
_NEGLIGIBLE = 6.0
_BINS = 64


def column_strength(mean_loadings: np.ndarray, precision: np.ndarray, dof: int) -> np.ndarray:
    """From mean loadings (k, genes): the largest in each bin of genes, in standard errors.

    The result is (k, bins), and those of several groups combine by their maximum.
    """
    sizes = np.abs(mean_loadings * np.sqrt(dof * precision))
    padded = np.pad(sizes, ((0, 0), (0, -sizes.shape[1] % _BINS)))
    # Each group starts at an arbitrary bin, or very small ones would all share the first few.
    offset = int(_BINS * precision[0]) % _BINS
    return np.roll(padded.reshape(len(sizes), -1, _BINS).max(axis=1), offset, axis=1)


def factors_in_use(strength: np.ndarray) -> np.ndarray:
    """The factors to keep: always at least one.

    A factor's largest loading does not count. Spare factors often take over the noise of a single
    gene, which correlates it with nothing.
    """
    others = np.sort(strength, axis=1)[:, :-1]
    score = np.sqrt(np.maximum(others**2 - _CHANCE**2, 0).sum(axis=1))
    kept = np.flatnonzero(score >= _NEGLIGIBLE)
    return kept if kept.size else np.argmax(others[:, -1], keepdims=True)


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
