"""The random division of genes into groups."""

import numpy as np

from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import GENES_PER_GROUP


def partition(
    n_genes: int, groups: int | None, seed: int, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """A permutation of the genes, and the offsets that cut it into groups of near-equal size."""
    most = n_genes // 2
    if groups is None:
        groups = 2
        while n_genes > groups * GENES_PER_GROUP:
            groups *= 2
        groups = min(groups, most)
    elif groups > most:
        raise notes.refusal(
            f"--groups {groups} leaves fewer than 2 of its {n_genes:,} usable genes in a group. "
            f"Give at most {most:,}, or drop the option."
        )
    bounds = np.arange(groups + 1, dtype=np.int64) * n_genes // groups
    return np.random.default_rng(seed).permutation(n_genes), bounds
