"""Each run's own modules, and how far the other runs share them."""

from enum import StrEnum

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.stages.runs import AlignedRun, Alignment
from genefactor.stages.runs.profiles import WEAKENED_BELOW, profiles

_FEWEST_GENES = 5
_LOST_BELOW = 0.25  # the share of a module's mean correlation that another run retains


class Sharing(StrEnum):
    """How a run's module fares in the other runs that have its genes."""

    SHARED = "shared"  # weakened in none
    PARTLY = "partly shared"
    SPECIFIC = "specific"  # lost in all, and its mean correlation within their thresholds
    UNTESTED = "not testable"


def specific_table(
    everything: Alignment, consensus: np.ndarray, thresholds: np.ndarray, seed: int
) -> pd.DataFrame:
    """A row for each module of each run. `consensus` is the consensus module of every gene."""
    runs = everything.runs
    own, test = _mean_correlations(runs, seed)
    tables = []
    for number, aligned in enumerate(runs):
        others = np.arange(len(runs)) != number
        summary = aligned.run.summary.reset_index(drop=True)
        parts = [
            summary[["module", "size"]],
            _sharing(own[number][others], test[number][others], thresholds[others]),
            _best_match(aligned.labels, consensus, summary["size"].to_numpy()),
            summary[["hubs", "label"]].astype(object),
        ]
        tables.append(pd.concat(parts, axis=1))
        tables[-1].insert(0, "run", aligned.run.name)
    return pd.concat(tables, ignore_index=True)


def _mean_correlations(
    runs: list[AlignedRun], seed: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each run, two arrays of runs x its modules: the mean correlation of a module's genes in
    its own samples and in that run's, over the genes that both have."""
    own, test = ([np.empty((len(runs), len(a.run.summary))) for a in runs] for _ in range(2))
    for number, aligned in enumerate(runs):  # one run's data at a time
        present, rng = aligned.present, np.random.default_rng(seed)
        vectors = profiles(aligned.run.fitted.tiles, aligned.positions[present], rng)
        for index, other in enumerate(runs):
            test[index][number] = _within_modules(vectors, other, other.labels, present)
            own[number][index] = _within_modules(
                vectors, aligned, aligned.labels * other.present, present
            )
    return own, test


def _within_modules(
    vectors: np.ndarray, owner: AlignedRun, labels: np.ndarray, present: np.ndarray
) -> np.ndarray:
    """The mean product of two unit `vectors`, one for each present gene, within each module."""
    labels, count = labels[present], len(owner.run.summary) + 1
    places = labels, np.arange(len(labels))
    sums = sparse.csr_array((owner.signs[present], places), (count, len(labels))) @ vectors
    sizes = np.bincount(labels, minlength=count)
    pairs = np.where(sizes >= _FEWEST_GENES, sizes * (sizes - 1), np.nan)
    return ((np.einsum("ij,ij->i", sums, sums) - sizes) / pairs)[1:]


def _sharing(own: np.ndarray, test: np.ndarray, thresholds: np.ndarray) -> pd.DataFrame:
    """The verdicts, from mean correlations that are other runs x modules."""
    retained = test / np.where(own > 0, own, np.nan)
    tested, holds = np.isfinite(retained), retained >= WEAKENED_BELOW
    remains = (retained >= _LOST_BELOW) | (test > thresholds[:, None])
    status = np.select(
        [~tested.any(axis=0), (holds == tested).all(axis=0), remains.any(axis=0)],
        [Sharing.UNTESTED.value, Sharing.SHARED.value, Sharing.PARTLY.value],
        Sharing.SPECIFIC.value,
    )
    columns = {
        "status": status.astype(object),
        "runs": 1 + holds.sum(axis=0),
        "own_mean_r": pd.DataFrame(own).mean(),
        "others_mean_r": pd.DataFrame(test).mean(),
        "least_retained": pd.DataFrame(retained).min(),
        "most_retained": pd.DataFrame(retained).max(),
    }
    return pd.DataFrame(columns)


def _best_match(labels: np.ndarray, consensus: np.ndarray, sizes: np.ndarray) -> pd.DataFrame:
    """The consensus module that holds the most of each module, and what share that is."""
    overlap = np.zeros((len(sizes) + 1, consensus.max() + 1))
    np.add.at(overlap, (labels, consensus), consensus > 0)
    best = {"consensus_module": overlap.argmax(axis=1)[1:], "overlap": overlap.max(axis=1)[1:]}
    return pd.DataFrame(best).assign(overlap=best["overlap"] / sizes)
