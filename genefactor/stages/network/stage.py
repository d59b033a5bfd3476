"""The network stage: its steps in order, and its results in the input's order of genes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from genefactor.gene_sets import table_name
from genefactor.inputs import fingerprint
from genefactor.inputs.genes.positions import COLUMNS, no_positions
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.offload import offload
from genefactor.progress import Said
from genefactor.stages.declaration import Plan, Request, Stage
from genefactor.stages.network import methods
from genefactor.stages.network.cautions import cautions
from genefactor.stages.network.confidence import confidence
from genefactor.stages.network.edges import Edges, find_edges
from genefactor.stages.network.eigengenes import own_membership
from genefactor.stages.network.modules import find_modules
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.positions import find_positions, loci
from genefactor.stages.network.similarity import gene_groups
from genefactor.stages.network.tables import TABLES
from genefactor.stages.network.views import find_views
from genefactor.store.network import NETWORK, StageResult, gene_sets_in

_PARTITION_EXCESS = 0.1  # of the way from chance to lying wholly within the groups


def _plan(request: Request) -> Plan:
    settings, expression = request.settings, request.expression
    threshold = settings.threshold_for(expression.single_cell, expression.n_genes)
    resolved = {"threshold": threshold} if settings.threshold is None else {}
    file = settings.positions if settings.positions != "none" else None
    inputs: dict[str, Any] = {"positions": fingerprint(file)} if file else {}
    positions, source = _positions(request, file, inputs.get("positions"))
    inputs["genome"] = [source, int(pd.util.hash_pandas_object(positions).sum())]
    return Plan(
        lambda run: build_network(run.fitted, settings, positions, source), inputs, resolved
    )


def _positions(request: Request, file: str | None, key: str | None) -> tuple[pd.DataFrame, str]:
    """--gene-map and --organism count only when given with this stage, so `enrich` never changes
    the modules. What they gave stays until they, or other positions, are given again."""
    genes, earlier = request.expression.genes.sort_values("input_position"), request.earlier
    naming = {name: request.given.get(name) for name in ("gene_map", "organism")}
    if earlier and "positions" in earlier and not any(naming.values()):
        stored, inputs = earlier.table("positions"), earlier.provenance.inputs
        same_genes = stored["gene"].tolist() == genes["gene"].tolist()
        if same_genes and inputs.get("positions") == key and (file or "chromosome" not in genes):
            return stored[COLUMNS], inputs["genome"][0]
    return find_positions(genes, file, **naming)


def build_network(
    fitted: Fitted,
    settings: NetworkSettings,
    positions: pd.DataFrame | None = None,
    source: str = "",
) -> StageResult:
    """Edges and gene sets of a fit. Genes are rows in the input's order, or their indices."""
    expression, order = fitted.expression, fitted.input_order
    positions = no_positions(len(order)) if positions is None else positions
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
    genes = pd.DataFrame(table).iloc[order].reset_index(drop=True)
    decisions: list[Said] = [
        methods.of_edges(edges.table, settings, threshold),
        methods.of_modules(genes["module"], settings, threshold),
    ]
    warnings = []
    if fitted.settings.factor_sets(len(expression.bounds) - 1) > 1 and labels.any():
        groups = gene_groups(expression.bounds)
        measured, follows = _partition_effect(labels, edges.pairs, groups, fitted.mean.rho)
        decisions.append(measured)
        if follows:
            warnings.append(
                f"The {' and '.join(follows)} follow the partition. {measured} "
                "Fit again with --model joint --overwrite, which does not depend on it."
            )
    decisions.append(methods.of_other_kinds(views_in_words, expression.single_cell))
    parts = {
        "edges": _edge_table(edges, np.argsort(order)),
        "modules": genes,
        "eigengenes": found.scores,
        "membership": found.membership[order],
        "weights": found.weights[order],  # of each gene in its module's eigengene
        "positions": positions.assign(gene=fitted.ids[order]),
        **views,
    }
    for kind, sets in gene_sets_in(parts).items():
        notes = {"locus": loci(sets, positions), "caution": cautions(sets, fitted.tiles)}
        parts[table_name(kind, "notes")] = pd.DataFrame(notes, dtype=object)
    return StageResult(parts, decisions, warnings)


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


STAGE = Stage("network", NetworkSettings, 3, NETWORK, "Modules", TABLES, _plan)
