"""The modules of a consensus, measured in each run, and how far each run's own are shared."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import has_enough_genes
from genefactor.stages.consensus.edges import SharedEdges
from genefactor.stages.network.cautions import rests_on_outliers
from genefactor.stages.network.communities import by_size, members
from genefactor.stages.network.eigengenes import eigengenes, own_membership
from genefactor.stages.network.modules import Clustering
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import Geometry
from genefactor.stages.runs import AlignedRun, Alignment, sharing, strengths


@dataclass(frozen=True)
class ModulesInRun:
    """The consensus modules, measured in the samples of one run."""

    scores: np.ndarray  # (samples, modules); NaN for a module of which the run has too few genes
    membership: np.ndarray  # of each listed gene, after orientation; NaN if the run lacks it


def shared_modules(
    shared: Alignment,
    edges: SharedEdges,
    mean: Geometry,
    settings: NetworkSettings,
    thresholds: np.ndarray,
    quorum: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's module, and its sign there. Most of a module's genes are positive.

    A gene leaves if its membership exceeds the threshold in too few runs, not counting those in
    which its module rests on outliers. That moves the eigengenes, so it repeats until none leaves.
    """
    cluster = Clustering(mean, settings, float(thresholds.mean()))
    labels = cluster.voted(edges.links, edges.link_weight, shared.runs[0].run.fitted.budget.threads)
    first, second = labels[edges.pairs]
    has_an_edge = np.isin(labels, first[first == second])
    labels = by_size(labels * has_an_edge, settings.min_size)
    signs = cluster.signs(labels, mean.module_vectors)
    while True:
        signs = signs * np.where(np.bincount(labels, signs) < 0, -1, 1)[labels]
        membership = np.array([in_one_run(run, labels, signs).membership for run in shared.runs])
        follows = membership > thresholds[:, None]
        follows &= [~_rests_on_outliers(run, labels, signs) for run in shared.runs]
        strays = (labels > 0) & (follows.sum(axis=0) < quorum)
        if not strays.any():
            return labels, signs
        labels = by_size(labels * ~strays, settings.min_size)


def _rests_on_outliers(aligned: AlignedRun, labels: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """For each gene, whether its module does so in this run."""
    tiles, genes = aligned.run.fitted.tiles, aligned.present & (labels > 0)
    places = aligned.positions[genes], labels[genes] - 1
    weights = sparse.csc_array((signs[genes], places), (tiles.expression.n_genes, labels.max()))
    return np.append(False, rests_on_outliers(tiles, weights))[labels]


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
    scores[:, ~has_enough_genes(np.bincount(labels, aligned.present), np.bincount(labels))[1:]] = (
        np.nan
    )
    membership = own_membership(found.membership, own_labels) * turned[own_labels] * own_signs
    return ModulesInRun(scores, np.where(aligned.present, membership[aligned.positions], np.nan))


def strength_table(
    labels: np.ndarray,
    edges: SharedEdges,
    found: dict[str, ModulesInRun],
    holds: dict[str, np.ndarray],
) -> pd.DataFrame:
    """For each module in each run: its genes there, their mean correlation, and its edges' fate."""
    modules = pd.RangeIndex(1, labels.max() + 1, name="module")
    first, second = labels[edges.pairs]
    tables = []
    for name, run in found.items():
        membership = pd.Series(run.membership).groupby(labels)
        size, holding = membership.count(), pd.Series(holds.get(name), range(len(first)), float)
        columns = {
            "run": name,
            "genes": size,
            # The genes' mean membership is the standard deviation of their mean.
            "mean_r": (size * membership.mean() ** 2 - 1) / (size - 1).where(size > 1),
            "edges_holding": holding.groupby(first * (first == second)).mean(),
        }
        tables.append(pd.DataFrame(columns, modules).reset_index())
    return pd.concat(tables).sort_values("module", kind="stable", ignore_index=True)


def specific_table(
    everything: Alignment, consensus: np.ndarray, thresholds: np.ndarray, votes: np.ndarray
) -> pd.DataFrame:
    """A row for each module of each run. `consensus` is the consensus module of every gene."""
    runs, tables = everything.runs, []
    for number, (own, test) in enumerate(strengths(runs, "module")):
        run, others = runs[number].run, votes & (np.arange(len(runs)) != number)
        table = run.about("module").join(sharing(own[others], test[others], thresholds[others]))
        common = (
            abs(runs[number].signs(run.stored.sets["module"])).T @ members(consensus)
        ).toarray()
        common[:, 0] = 0
        best, share = common.argmax(axis=1), common.max(axis=1) / table["size"]
        tables.append(table.assign(run=run.name, consensus_module=best, overlap=share))
    return pd.concat(tables, ignore_index=True)
