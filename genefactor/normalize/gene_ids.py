"""Repeated gene ids."""

import numpy as np

from genefactor.normalize.survey import Survey


def best_copies(ids: np.ndarray, found: Survey) -> np.ndarray:
    """One column for each id that is not empty, sorted by id: the copy with the highest mean."""
    names, codes = np.unique(ids, return_inverse=True)
    mean = np.where(found.observed > 0, found.mean, -np.inf)
    # The lesser keys keep the input's order from breaking a tie.
    order = np.lexsort((-found.nonzero, found.low, -found.high, -mean, codes))
    best = order[np.searchsorted(codes[order], np.arange(len(names)))]
    return best[names != ""]
