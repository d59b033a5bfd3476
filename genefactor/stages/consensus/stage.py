"""The steps of a consensus, in order."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import counted
from genefactor.gene_sets import GeneSets
from genefactor.stages.consensus.edges import SharedEdges, mean_geometry, shared_edges
from genefactor.stages.consensus.eigengenes import ModulesInRun, without_strays
from genefactor.stages.consensus.inherited import network_settings, thresholds_of
from genefactor.stages.consensus.options import ConsensusSettings
from genefactor.stages.consensus.pooling import mean_of_best
from genefactor.stages.consensus.specific import specific_table
from genefactor.stages.network.clustering import Clustering
from genefactor.stages.network.communities import by_size
from genefactor.stages.network.similarity import geometry
from genefactor.stages.runs import Alignment, FinishedRun, align
from genefactor.stages.runs.caveats import caveats, measure_notes

_FEWEST_GENES = 10
_LEAST_SHARE = 0.05  # of the smallest run's genes; less is ids that match by accident


@dataclass(frozen=True)
class SharedNetwork:
    """The consensus, before traits and enrichment. The tables are as the files of their names."""

    modules: pd.DataFrame
    edges: pd.DataFrame
    strength: pd.DataFrame
    specific: pd.DataFrame
    gene_sets: dict[str, GeneSets]  # the same modules, with each run's eigengenes as their scores
    settings: dict[str, Any]  # in effect
    runs: list[dict[str, Any]]  # as in run.json
    decisions: list[str]
    warnings: list[str]


def find_consensus(runs: Sequence[FinishedRun], given: ConsensusSettings) -> SharedNetwork:
    """What a quorum of the runs share."""
    settings, differences = network_settings(runs, given)
    quorum, thresholds = given.quorum_among(len(runs)), thresholds_of(runs, settings)
    everything = align(runs)
    shared = everything.in_at_least(quorum)
    by_accident = _LEAST_SHARE * min(len(run.genes) for run in runs)
    shared.require(max(_FEWEST_GENES, settings.min_size, by_accident), "for a consensus")
    geometries = [
        geometry(run.fitted.mean, run.fitted.expression.bounds, "correlation") for run in runs
    ]
    mean = mean_geometry(shared, geometries)
    edges = shared_edges(shared, geometries, mean, settings, thresholds, quorum)
    cluster = Clustering(len(shared.genes), edges.links, settings, float(thresholds.mean()))
    labels = cluster(mean, edges.link_weight, settings.seed)
    first, second = labels[edges.pairs]
    has_an_edge = np.isin(labels, first[first == second])
    labels = by_size(labels * has_an_edge, settings.min_size)
    signs = cluster.signs(labels, mean.module_vectors)
    labels, signs, found = without_strays(
        shared, labels, signs, thresholds, quorum, settings.min_size
    )

    in_each = np.nan_to_num([run.membership for run in found], nan=-1)
    membership = (mean_of_best(in_each, quorum) * signs).astype(np.float32)
    label_of_any = np.zeros(len(everything.genes), np.int64)
    label_of_any[everything.coverage >= quorum] = labels
    where = "every run" if quorum == len(runs) else f"at least {quorum} of the {len(runs)} runs"
    decisions = [
        f"{len(shared.genes):,} genes, matched by {shared.matched_by}, are in {where}.",
        *measure_notes(shared),
        *differences,
        f"{counted(len(edges.table), 'edge')} probably hold in {where}.",
        f"{counted(labels.max(), 'module')} hold {np.count_nonzero(labels):,} of the genes.",
    ]
    return SharedNetwork(
        _gene_table(shared.genes, labels, membership),
        _edge_table(shared.genes, edges),
        _strength_table(shared, labels, edges, found),
        specific_table(everything, label_of_any, thresholds, settings.seed),
        {
            run.name: GeneSets.from_labels("module", labels, own.scores, membership)
            for run, own in zip(runs, found, strict=True)
        },
        {"quorum": quorum, **asdict(settings)},
        [
            run.describe() | {"threshold": t}
            for run, t in zip(runs, thresholds.tolist(), strict=True)
        ],
        decisions,
        caveats(shared) + ([] if labels.any() else [_nothing_shared(quorum)]),
    )


def _nothing_shared(quorum: int) -> str:
    text = "The runs share no module; specific.tsv says how each run's own fare in the others."
    if quorum > 2:
        text += " A lower --quorum finds those that only some of the runs share."
    return text


def _gene_table(genes: pd.DataFrame, labels: np.ndarray, membership: np.ndarray) -> pd.DataFrame:
    rank = pd.Series(np.abs(membership)).groupby(labels).rank(method="first", ascending=False)
    own = {
        "module": labels,
        "membership": np.where(labels > 0, membership, np.float32(0)),
        "hub_rank": rank.to_numpy(np.int64) * (labels > 0),
    }
    return genes[["gene"]].assign(**own).join(genes.filter(["symbol"]))


def _edge_table(genes: pd.DataFrame, edges: SharedEdges) -> pd.DataFrame:
    a, b = genes["gene"].to_numpy(object)[edges.pairs]
    return pd.DataFrame({"gene_a": a, "gene_b": b}).join(edges.table)


def _strength_table(
    shared: Alignment, labels: np.ndarray, edges: SharedEdges, found: list[ModulesInRun]
) -> pd.DataFrame:
    """For each module in each run: its genes there, their mean correlation, and its edges' fate."""
    modules = pd.RangeIndex(1, labels.max() + 1, name="module")
    first, second = labels[edges.pairs]
    tables = []
    for aligned, run, holds in zip(shared.runs, found, edges.holds, strict=True):
        membership = pd.Series(run.membership).groupby(labels)
        size = membership.count()
        columns = {
            "run": aligned.run.name,
            "genes": size,
            # The genes' mean membership is the standard deviation of their mean.
            "mean_r": (size * membership.mean() ** 2 - 1) / (size - 1).where(size > 1),
            "edges_holding": pd.Series(holds).groupby(first * (first == second)).mean(),
        }
        tables.append(pd.DataFrame(columns, modules).reset_index())
    return pd.concat(tables).sort_values("module", kind="stable", ignore_index=True)
