"""Repeated gene ids, and one gene under two spellings."""

import re
from collections.abc import Iterable

import numpy as np

from genefactor.normalize.survey import Survey

_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d+)\.\d+$", re.IGNORECASE)


def best_copies(ids: np.ndarray, found: Survey) -> np.ndarray:
    """One column for each id that is not empty, sorted by id: the copy with the highest mean."""
    names, codes = np.unique(ids, return_inverse=True)
    mean = np.where(found.observed > 0, found.mean, -np.inf)
    # The lesser keys keep the input's order from breaking a tie.
    order = np.lexsort((-found.nonzero, found.low, -found.high, -mean, codes))
    best = order[np.searchsorted(codes[order], np.arange(len(names)))]
    return best[names != ""]


def unversioned(gene: str) -> str:
    """An Ensembl id without its version; any other id as it is."""
    return _ENSEMBL_VERSION.sub(r"\1", gene)


def locate(wanted: Iterable[str], available: np.ndarray) -> np.ndarray:
    """The position of each wanted id, or -1. An exact match beats one of another version."""
    positions = {unversioned(gene): i for i, gene in enumerate(available)}
    positions |= {gene: i for i, gene in enumerate(available)}
    found = [positions.get(gene, positions.get(unversioned(gene), -1)) for gene in wanted]
    return np.array(found, dtype=np.intp)
