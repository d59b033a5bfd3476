"""Dropping factors that no gene uses. It breaks the chain's invariance, so burn-in only."""

import numpy as np

from genefactor.model.genes import State

# In standard errors of one loading. Shrinkage holds a spare factor's mean loadings well below it.
_NEGLIGIBLE = 1.5


def column_strength(mean_loadings: np.ndarray, precision: np.ndarray, dof: int) -> np.ndarray:
    """For each factor, the largest mean loading (k, genes) of any gene, in standard errors."""
    return np.abs(mean_loadings * np.sqrt(dof * precision)).max(axis=1)


def factors_in_use(strength: np.ndarray) -> np.ndarray:
    """The factors to keep: always at least one."""
    return np.flatnonzero(strength >= min(_NEGLIGIBLE, strength.max()))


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
