"""The consensus modules' eigengenes in each run, and the genes that follow them in a quorum."""

from dataclasses import dataclass

import numpy as np

from genefactor.stages.network.communities import by_size
from genefactor.stages.network.eigengenes import eigengenes, own_membership
from genefactor.stages.runs import AlignedRun, Alignment


@dataclass(frozen=True)
class ModulesInRun:
    """The consensus modules, measured in the samples of one run."""

    scores: np.ndarray  # (samples, modules); NaN for a module of which the run has no gene
    membership: np.ndarray  # of each listed gene, after orientation; NaN if the run lacks it


def in_one_run(aligned: AlignedRun, labels: np.ndarray, signs: np.ndarray) -> ModulesInRun:
    """The mean of the genes that the run has. `signs` orients them alike in every run."""
    fitted, stored = aligned.run.fitted, aligned.positions[aligned.present]
    own_labels = np.zeros(fitted.expression.n_genes, np.int64)
    own_signs = np.ones(len(own_labels), np.float32)
    own_labels[stored], own_signs[stored] = labels[aligned.present], signs[aligned.present]
    found = eigengenes(fitted.tiles, own_labels, own_signs)

    # `eigengenes` turns each module to the majority of this run's genes, which may not be all.
    turned = np.sign(np.bincount(own_labels, found.weights * own_signs)).astype(np.float32)
    scores = np.full((fitted.expression.n_samples, labels.max()), np.nan, np.float32)
    scores[:, : own_labels.max()] = found.scores * np.where(turned, turned, np.nan)[1:]
    membership = own_membership(found.membership, own_labels) * turned[own_labels] * own_signs
    return ModulesInRun(scores, np.where(aligned.present, membership[aligned.positions], np.nan))


def without_strays(
    shared: Alignment,
    labels: np.ndarray,
    signs: np.ndarray,
    thresholds: np.ndarray,
    quorum: int,
    min_size: int,
) -> tuple[np.ndarray, np.ndarray, list[ModulesInRun]]:
    """The modules less the genes whose membership exceeds the threshold in too few runs, the
    genes' signs with most of each module positive, and the modules in each run.

    Each removal moves the eigengenes, so this repeats until no gene leaves.
    """
    while True:
        signs = signs * np.where(np.bincount(labels, signs) < 0, -1, 1)[labels]
        found = [in_one_run(aligned, labels, signs) for aligned in shared.runs]
        follows = np.array([run.membership for run in found]) > thresholds[:, None]
        strays = (labels > 0) & (follows.sum(axis=0) < quorum)
        if not strays.any():
            return labels, signs, found
        labels = by_size(labels * ~strays, min_size)
