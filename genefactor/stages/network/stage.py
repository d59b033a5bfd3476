"""The network stage: its steps in order, and its results in the input's order of genes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from genefactor.model.models import factor_sets
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.offload import offload
from genefactor.settings import NetworkSettings
from genefactor.stages.network.confidence import confidence
from genefactor.stages.network.edges import Edges, find_edges
from genefactor.stages.network.eigengenes import own_membership
from genefactor.stages.network.modules import find_modules
from genefactor.stages.network.similarity import gene_groups
from genefactor.stages.network.views import Parts, find_views

_PARTITION_EXCESS = 0.1  # of the way from chance to lying wholly within the groups


@dataclass(frozen=True)
class Network:
    """Genes are rows in the input's order, or indices of those rows."""

    edges: pd.DataFrame  # a, b, then the columns of edges.tsv.gz
    modules: pd.DataFrame  # module, membership, confidence, hub_rank, core
    eigengenes: np.ndarray
    membership: np.ndarray
    weights: np.ndarray  # of each gene in its module's eigengene
    views: Parts  # the submodules and programs
    decisions: list[str]
    warnings: list[str]


def build_network(fitted: Fitted, settings: NetworkSettings) -> Network:
    """Edges, modules and eigengenes of a finished fit."""
    expression, order = fitted.expression, fitted.input_order
    threshold = settings.threshold_for(expression.single_cell, expression.n_genes)
    edges = find_edges(fitted, settings, threshold)
    steps: list[Callable[[Fitted, Edges], Any]] = [
        partial(find_modules, settings=settings, threshold=threshold),
        find_views,
    ]
    modules, (views, views_in_words) = offload(
        fitted.budget, lambda step: step(fitted, edges), steps
    )
    labels, found = modules.labels, modules.eigengenes
    stability = confidence(fitted, labels, edges, settings, threshold)
    fitted.release()

    own = own_membership(found.membership, labels)
    strength = pd.Series(np.abs(own))
    rank = strength.groupby(labels).rank(method="first", ascending=False).to_numpy(np.int64)
    table = {
        "module": labels,
        "membership": own,
        "confidence": stability,
        "hub_rank": rank * (labels > 0),
        "core": modules.core.astype(np.int64),
    }
    decisions = [
        f"{len(edges.table):,} edges have a {settings.measure} probably above {threshold:g}"
        f"{' in size' if settings.unsigned else ''}; {np.count_nonzero(edges.residual):,} of them "
        "are direct pairs, which no factor explains.",
        f"{labels.max():,} modules hold {np.count_nonzero(labels):,} of {len(labels):,} genes.",
    ]
    warnings = []
    if factor_sets(fitted.settings.model, len(expression.bounds) - 1) > 1 and labels.any():
        groups = gene_groups(expression.bounds)
        measured, follows = _partition_effect(labels, edges.pairs, groups, fitted.mean.rho)
        decisions.append(measured)
        if follows:
            warnings.append(
                f"The {' and '.join(follows)} follow the partition. {measured} "
                "Fit again with --model joint --overwrite, which does not depend on it."
            )
    decisions.append(views_in_words)
    return Network(
        _edge_table(edges, np.argsort(order)),
        pd.DataFrame(table).iloc[order].reset_index(drop=True),
        found.scores,
        found.membership[order],
        found.weights[order],
        views,
        decisions,
        warnings,
    )


def _edge_table(edges: Edges, input_position: np.ndarray) -> pd.DataFrame:
    a, b = np.sort(input_position[edges.pairs], axis=0).astype(np.int32)
    table = pd.concat([pd.DataFrame({"a": a, "b": b}), edges.table], axis=1)
    return table.iloc[np.lexsort((b, a))].reset_index(drop=True)


def _partition_effect(
    labels: np.ndarray, pairs: np.ndarray, groups: np.ndarray, rho: float
) -> tuple[str, list[str]]:
    """How far the network follows the random groups, in words, and which parts do so too far.

    Merging can mend modules whose edges all lie within the groups, so both are measured.
    """
    counts = np.zeros((labels.max() + 1, groups.max() + 1))
    np.add.at(counts, (labels, groups), 1)

    def together(rows: np.ndarray) -> float:
        sizes = rows.sum(axis=1)
        return float((rows * (rows - 1)).sum() / (sizes * (sizes - 1)).sum())

    chance = together(counts.sum(axis=0, keepdims=True))
    found = {"edges": np.equal(*groups[pairs]).mean(), "modules": together(counts[1:])}
    measured = (
        f"With rho = {rho:.2f}, {found['edges']:.0%} of the edges and {found['modules']:.0%} of "
        "the pairs of genes that share a module lie within one group of the random partition, "
        f"against {chance:.0%} by chance."
    )
    bar = chance + _PARTITION_EXCESS * (1 - chance)
    return measured, [part for part, share in found.items() if share > bar]
